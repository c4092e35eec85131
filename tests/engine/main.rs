//! Tests of the library, through its public interface.

mod building;
mod comparisons;
mod damage;
mod golden;
mod language;
mod limits;
mod lookups;
mod optimality;
mod paper;
mod random;
mod real_data;
mod running;
mod sql;
