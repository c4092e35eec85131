//! Finish: decode what is left of the atoms into the thread's fixed scratch, and join it there.
//!
//! `load` has `table` lay each atom's rows out in the order in which the variables are bound, and
//! `loops` plans one loop for each variable. `binder` finds a loop's candidates, with `candidates` and `bars`,
//! and binds them. `list` runs the loops that the output needs, and `count` the rest; both keep a
//! `memo` of what would otherwise be found again. A `merger` adds up the matches that give one row, `tail`
//! lists the last loops a column at a time, and `unequal` counts loops that must differ.

mod bars;
mod binder;
mod candidates;
mod count;
mod list;
mod load;
mod loops;
mod memo;
mod merger;
mod state;
mod table;
mod tail;
mod unequal;

pub use load::run;
