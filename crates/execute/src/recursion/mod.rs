//! Recursion: semi-naive evaluation of a `fixpoint`, or a `closure` where it is a closure.
//!
//! Each member of a fixpoint is a `relation`. A rule is run as its plan says, unless its atoms form a `acyclic`.
//! Then a `chain` joins them, with the tables of `lookups`. Those and a walk `key_scan` the stored relations.

mod acyclic;
mod chain;
mod closure;
pub mod fixpoint;
mod key_scan;
mod lookups;
mod relation;
mod report;
