//! What a load says of the columns of a relation, and of files that share its name by accident.
//! Columns that have the same trouble share a line.

use std::collections::BTreeMap;
use std::fmt::Display;

use quadrille_value::text::{excerpt, printable};
use quadrille_value::{Column, Kind};

use crate::IngestError;
use crate::types::{Collision, Spoiled, broken_limit};
use crate::warnings::{listed, listed_names};

/// `text` as one word of a shell.
fn quoted(text: &str) -> String {
    format!("'{}'", printable(text).replace('\'', "'\\''"))
}

/// The option that gives some of a relation's columns these types.
fn types_option<'c>(
    relation: &str,
    types: impl Iterator<Item = (&'c Column, impl Display)>,
) -> String {
    let item = |(column, kind): (&Column, _)| match column.name() {
        name if name.contains([',', '(', ')']) => format!("`{name}`:{kind}"),
        name => format!("{name}:{kind}"),
    };
    format!(
        "--types {}",
        quoted(&format!("{relation}={}", Vec::from_iter(types.map(item)).join(",")))
    )
}

fn named<'c>(relation: &str, columns: impl ExactSizeIterator<Item = &'c Column>) -> String {
    let plural = if columns.len() == 1 { "" } else { "s" };
    format!("column{plural} {} of `{}`", listed_names(columns.map(Column::name)), excerpt(relation))
}

/// The warnings for columns that a few odd cells have turned to text.
pub fn spoiled(relation: &str, columns: &[Column], spoiled: &[(usize, Spoiled)]) -> Vec<String> {
    let mut by_word = BTreeMap::<_, Vec<_>>::new();
    for (column, why) in spoiled {
        let word = &why.first.text;
        let may_be_null = why.is_one_word && !word.contains(|c: char| c.is_ascii_digit());
        by_word.entry(may_be_null.then_some(word)).or_default().push((&columns[*column], why));
    }
    let warning = |(word, alike): (Option<&String>, Vec<(&Column, &Spoiled)>)| {
        let Spoiled { kind, first, has_other_unit, .. } = alike[0].1;
        let limit = if kind.is_instant() { broken_limit(&first.text) } else { "" };
        let fault = match has_other_unit {
            true => "lacks the unit of other cells".to_owned(),
            false => format!("is not {kind}{limit}"),
        };
        let cure = match word {
            Some(word) => format!("If it stands for no value, give --null {}", quoted(word)),
            None => format!(
                "To have it otherwise, give {}, with --null or --skip-bad-rows for cells that \
                 still do not fit",
                types_option(relation, alike.iter().map(|(column, why)| (*column, why.cure)))
            ),
        };
        format!(
            "{}: \"{}\" {fault}, so {} became text, which does not join or sort as {kind} \
             does. {cure}",
            first.place,
            first.text,
            named(relation, alike.iter().map(|pair| pair.0)),
        )
    };
    by_word.into_iter().map(warning).collect()
}

/// The warning for the columns in which two cells are one value.
pub fn merged(
    relation: &str,
    columns: &[Column],
    cells: &BTreeMap<usize, Collision>,
) -> Option<String> {
    let (&column, merge) = cells.first_key_value()?;
    let [first, second] = merge.cells.each_ref().map(|cell| excerpt(cell));
    let all = || cells.keys().map(|&column| &columns[column]);
    Some(format!(
        "cells that differ are one value in {}, such as \"{first}\" and \"{second}\" as {}. \
         To keep them apart, give {}",
        named(relation, all()),
        Kind::of(&columns[column]),
        types_option(relation, all().map(|column| (column, "text")))
    ))
}

/// The warning for the `columns` in which something was `assumed`, if there are any.
pub fn assumed(relation: &str, columns: Vec<&Column>, assumed: &str) -> Option<String> {
    (!columns.is_empty()).then(|| format!("in {}, {assumed}", named(relation, columns.into_iter())))
}

/// The warning for columns of digits that became text, to join with a `partner`. Each is given as
/// its relation and its name. `why` is what made the partner text, if it was only a few cells.
pub fn joined(partner: [&str; 2], why: Option<&Spoiled>, columns: &[[&str; 2]]) -> String {
    let example =
        why.map(|Spoiled { first, .. }| format!(", such as \"{}\" ({})", first.text, first.place));
    let qualified =
        |[relation, column]: [&str; 2]| format!("`{}.{}`", excerpt(relation), excerpt(column));
    let [relation, column] = columns[0];
    format!(
        "the digits of {} are stored as text, to join with the codes of {}{}; to keep numbers, declare them, as in {}",
        listed(columns.iter().copied().map(qualified)),
        qualified(partner),
        example.unwrap_or_default(),
        types_option(relation, [(&Kind::default().column(column), "int")].into_iter())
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
        "{first} and {second} both go into `{}`, since a relation is named after its sheet, its \
         table, or its file up to the first dot. To load them apart, give each as NAME=FILE",
        excerpt(relation)
    )
}

/// The error for two such files that have different columns.
pub fn collision(relation: &str, labels: [&str; 2], problem: impl Display) -> IngestError {
    IngestError::Input(format!("{problem}; {}", share_a_name(relation, labels)))
}
