//! Tests of the library, through its public interface.

mod building;
mod carried;
mod comparisons;
mod damage;
mod decomposition;
mod golden;
mod language;
mod limits;
mod lockstep;
mod lookups;
mod manual;
mod optimality;
mod paper;
mod parameters;
mod random;
mod real_data;
mod recursion;
mod running;
mod scripts;
mod sparql;
mod sql;
mod types;
mod views;
mod whole_queries;
