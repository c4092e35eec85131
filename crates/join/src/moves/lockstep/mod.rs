//! Radix Triejoin by splitting alone: each atom has a cursor on its trie, and no key set is built.
//!
//! The paper fixes one bit at a step, and asks every atom whether it has a row with that prefix.
//! A stored trie answers for many bits at once, so there are two larger steps.
//!
//! - At an inner node, the cell is split into the node's children, which fixes the six bits of its
//!   digit. The children's stored bounds say which of them meet the other atoms.
//! - In a leaf, a cursor is a mask of rows, which can be narrowed on any column. All the remaining
//!   bits of a variable are fixed at once, by one AND on the mask of each atom that holds it.
//!
//! `search` is the place to start. It takes the atoms down to their leaves with `splits`, in the
//! order that `choice` picks, and then follows a `program` of steps on the masks. `cursors` is the
//! state that both change, and `order` is the paper's order of bits, on which the bound rests.

mod cache;
mod choice;
mod components;
mod cursors;
mod hypergraph;
mod leaf;
mod order;
mod program;
mod search;
mod splits;

pub use order::expansion;
pub use search::run;
