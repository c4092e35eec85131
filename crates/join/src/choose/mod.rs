//! Choosing what to do with a cell. Nothing here scans an atom or changes the join: it works from
//! the sizes that the cell records, and every cost is in the one unit of `cost`.
//!
//! `next_move` picks the move. `probe`, `look_up`, `part`, `split` and `lockstep` each say whether and
//! how theirs should be made, and `order` in which order a finish binds the variables. They draw on
//! `forecast` for sizes, on `model` for the cost of an order, and on `graph` for how the variables
//! are tied together. `simulate` plays the choices through, for `explain` and for the executor.

mod cost;
pub mod forecast;
pub mod graph;
pub mod lockstep;
pub mod look_up;
mod model;
pub mod next_move;
pub mod order;
pub mod part;
pub mod probe;
pub mod simulate;
pub mod split;
