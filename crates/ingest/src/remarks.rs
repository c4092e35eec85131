//! What a load says of the columns of a relation, and of files that share its name by accident.

use quadrille_format::text::excerpt;
use quadrille_format::{Column, Kind, Type};

use crate::IngestError;
use crate::types::Verdict;

/// The option that gives one of a relation's `columns` another type.
fn types_option(relation: &str, columns: &[Column], column: usize, kind: Kind) -> String {
    let mut types: Vec<_> = columns.iter().map(|own| Kind::of(own).to_string()).collect();
    types[column] = kind.to_string();
    format!("--types '{}={}'", excerpt(relation), types.join(","))
}

/// The warning for a column, if a few odd cells have turned it to text.
pub fn spoiled(
    relation: &str,
    columns: &[Column],
    column: usize,
    verdict: &Verdict,
) -> Option<String> {
    let Verdict::Spoiled(kind, example) = verdict else { return None };
    let option = types_option(relation, columns, column, *kind);
    let (relation, column) = (excerpt(relation), excerpt(columns[column].name()));
    Some(format!(
        "{}: \"{}\" is not {kind}, so column `{column}` of `{relation}` is text and will not join \
         with {kind} columns. To keep it {kind}, give {option}, with --null or --skip-bad-rows for \
         such cells; or use --types to make the columns that it joins text too",
        example.place, example.text,
    ))
}

/// The warning for a column in which two `cells` are one value.
pub fn merged(relation: &str, columns: &[Column], column: usize, cells: &[String; 2]) -> String {
    let option = types_option(relation, columns, column, Type::Text.into());
    let (kind, name) = (Kind::of(&columns[column]), excerpt(columns[column].name()));
    let [first, second] = cells.each_ref().map(|own| excerpt(own));
    format!(
        "\"{first}\" and \"{second}\" in column `{name}` of `{}` are one value as {kind}. \
         To keep them apart, give {option}",
        excerpt(relation)
    )
}

/// The warning for a `cell` that another file's decimal mark would make a thousand times as much.
pub fn disputed(place: &str, cell: &str) -> String {
    format!(
        "{place}: \"{cell}\" was read with a decimal point, though another file has commas; --decimal comma reads all alike"
    )
}

/// Says that two files, by their `labels`, give their name to one relation.
pub fn share_a_name(relation: &str, [first, second]: [&str; 2]) -> String {
    format!(
        "{first} and {second} both go into `{}`, since a relation is named after its file up to the \
         first dot. To load them apart, give each as NAME=FILE",
        excerpt(relation)
    )
}

/// The error for two such files that have different columns.
pub fn collision(
    relation: &str,
    labels: [&str; 2],
    problem: impl std::fmt::Display,
) -> IngestError {
    IngestError::Input(format!("{problem}; {}", share_a_name(relation, labels)))
}
