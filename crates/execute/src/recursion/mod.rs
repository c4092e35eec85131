//! Recursive queries.
//!
//! `fixpoint` runs semi-naive evaluation, and keeps each recursive relation in a `relation`. If a
//! rule is `acyclic`, a `chain` runs it as an index nested-loop join on the tables of `lookups`.
//! `closure` computes a transitive closure by breadth-first search. Chains and closures read stored
//! relations through a `key_scan`.

mod acyclic;
mod chain;
mod closure;
pub mod fixpoint;
mod key_scan;
mod lookups;
mod relation;
mod report;
