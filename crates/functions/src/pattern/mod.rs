//! Regular expressions, for every language.
//!
//! A [`PatternParser`] reads a [`PatternDialect`] into a tree of [`PatternNode`]s, and a [`Pattern`] holds the `automaton`
//! of that tree. Running it (`search`) costs nothing to set up, counts each step, and can find the
//! longest match and its `groups`, as PostgreSQL does. The `regex-automata` crate is many times
//! faster, but is slow to compile, cannot be stopped, and knows only Perl's order. So it takes over
//! once an expression has run for as long as compiling takes, on texts that cannot hold it up.

mod automaton;
mod compiled;
mod groups;
mod parser;
pub(crate) mod postgres;
mod search;
mod tree;

pub use compiled::{MatchCursor, MatchPreference, Pattern};
pub use parser::{BACK_REFERENCE, MALFORMED, PatternDialect, PatternParser};
pub use tree::PatternNode;
