//! What Tab completes.

use quadrille::Database;
use quadrille_value::text::printable;
use rustyline::completion::Completer;
use rustyline::{Context, Helper, Highlighter, Hinter, Validator};

use crate::failure::Failure;

const COMMANDS: [&str; 12] = [
    ".count",
    ".explain",
    ".analyze",
    ".info",
    ".map",
    ".param",
    ".dataset",
    ".union-graph",
    ".format",
    ".timer",
    ".help",
    ".quit",
];

/// The names of the relations and of the commands.
#[derive(Helper, Highlighter, Hinter, Validator)]
pub struct Completions(Vec<String>);

impl Completer for Completions {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        position: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        let start =
            line[..position].trim_end_matches(|c: char| c == '_' || c.is_alphanumeric()).len();
        let start = if &line[..start] == "." { 0 } else { start };
        let word = &line[start..position];
        let fits = |name: &&String| {
            name.trim_start_matches('`').starts_with(word)
                && name.starts_with('.') == word.starts_with('.')
        };
        Ok((start, self.0.iter().filter(fits).cloned().collect()))
    }
}

pub fn names(database: &Database) -> Result<Completions, Failure> {
    let spell = |name: &str| {
        if name.chars().all(|c| c == '_' || c.is_alphanumeric()) {
            name.to_owned()
        } else {
            format!("`{}`", printable(name))
        }
    };
    let relations = database.relations()?;
    Ok(Completions(
        relations
            .iter()
            .map(|relation| spell(relation.name()))
            .chain(COMMANDS.map(str::to_owned))
            .collect(),
    ))
}
