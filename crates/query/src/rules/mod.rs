//! The rule language: `syntax` reads the text, `program` orders its rules, `clause` checks each.

mod clause;
mod program;
mod syntax;

pub use program::parse;
pub use syntax::{is_name_char, skip_blanks};
