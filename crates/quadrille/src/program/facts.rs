//! Reading Soufflé's files of facts.
//!
//! Nothing is detected, as it is in a load. A line is a row, a cell is all that stands between two
//! delimiters, and an empty cell is an empty symbol.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;
use quadrille_rules::{Channel, DeclaredRelation, Transfer};
use quadrille_value::text::{excerpt, label_of};
use quadrille_value::{Column, Type, Value};

use crate::build::{BuildOptions, Builder};
use crate::database::Database;
use crate::error::{Error, ErrorKind, Result};

const MAX_LINE_BYTES: u64 = 16 << 20;

/// The one column of a relation that has none. It has a row if the relation holds.
pub fn stand_in() -> Column {
    Column::new("holds", Type::Bool)
}

/// A temporary database of the inputs among some `relations`, whose files are in a `folder`.
pub fn load(
    folder: &Path,
    relations: &[DeclaredRelation],
    options: &BuildOptions,
) -> Result<Database> {
    let scratch = options
        .settings()?
        .space
        .folder
        .subfolder()
        .map_err(|error| Error::new(ErrorKind::Io(error.kind()), error))?;
    let path = scratch.path().join("facts.qdr");
    let mut builder = Builder::create(&path, options.clone().keep_duplicates(false))?;
    for relation in relations.iter().filter(|relation| !relation.inputs.is_empty()) {
        let column = |(place, (_, primitive)): (usize, &(_, quadrille_rules::Primitive))| {
            Column::new(format!("c{place}"), primitive.held_as())
        };
        let mut columns = Vec::from_iter(relation.columns.iter().enumerate().map(column));
        columns.extend(columns.is_empty().then(stand_in));
        let open = |input| Facts::open(folder, relation, input);
        let files: Vec<_> = relation.inputs.iter().map(open).collect::<Result<_>>()?;
        let mut failure = None;
        let rows = files
            .into_iter()
            .flatten()
            .map_while(|row| row.map_err(|error| failure = Some(error)).ok());
        builder.add_rows(&relation.name, &columns, rows)?;
        failure.map_or(Ok(()), Err)?;
    }
    builder.finish()?;
    // The mapping outlives the file's name.
    Database::open(&path)
}

/// The rows of one file.
struct Facts<'r> {
    relation: &'r DeclaredRelation,
    transfer: &'r Transfer,
    label: String,
    lines: Box<dyn BufRead>,
    line: String,
    number: u64,
}

impl<'r> Facts<'r> {
    fn open(folder: &Path, relation: &'r DeclaredRelation, transfer: &'r Transfer) -> Result<Self> {
        let path = match &transfer.channel {
            Channel::File(Some(name)) => folder.join(name),
            _ => folder.join(format!("{}.facts", relation.name)),
        };
        let open = || -> io::Result<Box<dyn BufRead>> {
            let mut file = BufReader::new(File::open(&path)?);
            Ok(match file.fill_buf()? {
                [0x1f, 0x8b, ..] => Box::new(BufReader::new(MultiGzDecoder::new(file))),
                _ => Box::new(file),
            })
        };
        let lines = open().map_err(|error| Error::in_file(&path, &error))?;
        Ok(Self {
            relation,
            transfer,
            label: label_of(&path),
            lines,
            line: String::new(),
            number: 0,
        })
    }

    /// Reads the next line, and with it any that a quoted cell goes on in. False at the end.
    fn advance(&mut self) -> io::Result<bool> {
        self.line.clear();
        let mut is_open = false;
        loop {
            self.number += 1;
            let start = self.line.len();
            let read =
                (&mut self.lines).take(MAX_LINE_BYTES - start as u64).read_line(&mut self.line)?;
            if self.line.len() as u64 == MAX_LINE_BYTES {
                return Err(io::Error::other("it is longer than the limit of 16 MiB"));
            }
            is_open = self.transfer.is_quoted
                && ends_in_quotes(&self.line[start..], is_open, &self.transfer.delimiter);
            if read == 0 || !is_open {
                return Ok(!self.line.is_empty());
            }
        }
    }

    fn row(&self) -> Result<Vec<Value<'static>>, String> {
        let line = self.line.strip_suffix('\n').unwrap_or(&self.line);
        let mut rest = Some(line.strip_suffix('\r').unwrap_or(line));
        let Transfer { cells, .. } = self.transfer;
        let Some(&last) = cells.iter().max() else { return Ok(vec![true.into()]) };
        let mut row = vec![Value::Null; cells.len()];
        for place in 0..=last {
            let text =
                rest.ok_or_else(|| format!("it has {place} cells, and needs {}", last + 1))?;
            let cell;
            (cell, rest) = first_cell(text, self.transfer)?;
            for column in (0..cells.len()).filter(|&column| cells[column] == place) {
                let (name, primitive) = &self.relation.columns[column];
                let misfit = || {
                    format!(
                        "`{}` is no {}, which `{}` needs",
                        excerpt(&cell),
                        primitive.name(),
                        excerpt(name)
                    )
                };
                let text =
                    if primitive.held_as() == Type::Text { &cell } else { cell.trim_ascii() };
                row[column] = primitive.parse(text).ok_or_else(misfit)?.into_owned();
            }
        }
        Ok(row)
    }
}

impl Iterator for Facts<'_> {
    type Item = Result<Vec<Value<'static>>>;

    fn next(&mut self) -> Option<Self::Item> {
        let row = match self.advance() {
            Ok(false) => return None,
            Ok(true) if self.number == 1 && self.transfer.has_header => return self.next(),
            Ok(true) => self.row(),
            Err(error) => Err(error.to_string()),
        };
        let Self { label, number, .. } = self;
        Some(row.map_err(|problem| {
            Error::new(ErrorKind::Input, format_args!("{label}, line {number}: {problem}"))
        }))
    }
}

/// Whether a `line` ends inside a quoted cell, given whether it starts in one. Only a cell's first character opens one.
fn ends_in_quotes(line: &str, mut is_open: bool, delimiter: &str) -> bool {
    let mut has_just_closed = false;
    for (number, piece) in line.split_inclusive('"').enumerate() {
        let Some(before) = piece.strip_suffix('"') else { break };
        let opens =
            before.ends_with(delimiter) || before.is_empty() && (number == 0 || has_just_closed);
        (has_just_closed, is_open) = (is_open, !is_open && opens);
    }
    is_open
}

/// The first cell of `text`, in which a comma between square brackets is no delimiter, and the rest.
fn outside_brackets<'t>(
    text: &'t str,
    delimiter: &str,
) -> Result<(Cow<'t, str>, Option<&'t str>), String> {
    let mut depth = 0usize;
    for (place, character) in text.char_indices() {
        match character {
            _ if depth == 0
                && let Some(rest) = text[place..].strip_prefix(delimiter) =>
            {
                return Ok((text[..place].into(), Some(rest)));
            }
            '[' => depth += 1,
            ']' => depth = depth.checked_sub(1).ok_or("a bracket is never opened")?,
            _ => {}
        }
    }
    if depth == 0 { Ok((text.into(), None)) } else { Err("a bracket is never closed".into()) }
}

/// The first cell of `text`, and what follows its delimiter if it has one.
fn first_cell<'t>(
    text: &'t str,
    transfer: &Transfer,
) -> Result<(Cow<'t, str>, Option<&'t str>), String> {
    let delimiter = &*transfer.delimiter;
    if !transfer.is_quoted && delimiter.contains(',') {
        return outside_brackets(text, delimiter);
    }
    if !(transfer.is_quoted && text.starts_with('"')) {
        let split = match delimiter.as_bytes() {
            &[byte] => text.split_once(char::from(byte)),
            _ => text.split_once(delimiter),
        };
        return Ok(split.map_or((text.into(), None), |(cell, rest)| (cell.into(), Some(rest))));
    }
    let mut end = 0;
    while text[end..].starts_with('"') {
        end += 2 + text[end + 1..].find('"').ok_or("a quote is never closed")?;
    }
    let rest = (end < text.len()).then(|| {
        text[end..].strip_prefix(delimiter).ok_or("a quoted cell goes on after its quote")
    });
    Ok((text[1..end - 1].replace("\"\"", "\"").into(), rest.transpose()?))
}
