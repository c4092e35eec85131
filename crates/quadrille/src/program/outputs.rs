//! Writing the outputs of a program: as Soufflé's files, on the console, or as a new database.

use std::collections::BTreeSet;
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use flate2::write::GzEncoder;
use quadrille_rules::{Channel, DeclaredRelation, OutputColumns, Primitive, Transfer};
use quadrille_spill::{AtomicFile, TempFile};
use quadrille_value::text::{excerpt, url_of};
use quadrille_value::{Column, Type, Value, floats};

use super::facts::stand_in;
use crate::build::{BuildOptions, Builder};
use crate::error::{Error, ErrorKind, Result};
use crate::row::{Batch, Row};
use crate::run::Run;

/// What Soufflé prints above and below the rows of a relation.
const RULE: &str = "===============";

pub enum Destination {
    /// For each relation, a file for each of its outputs.
    Files(Vec<Vec<StagedOutput>>),
    Database(Box<Builder>),
}

/// Where the text of one output waits until all are complete.
pub enum StagedOutput {
    File(PathBuf, AtomicFile),
    Console(TempFile),
}

pub fn is_database(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "qdr")
}

pub fn failed_on_console(error: io::Error) -> Error {
    Error::new(ErrorKind::Io(error.kind()), format_args!("cannot write the output: {error}"))
}

impl Destination {
    /// Starts the outputs of some `relations` at `path`, so that one that cannot be written fails before any work.
    pub fn open(
        path: &Path,
        relations: &[DeclaredRelation],
        options: &BuildOptions,
    ) -> Result<Self> {
        if url_of(path).is_some() {
            return Err(Error::in_file(path, &io::Error::other("nothing can be written to a URL")));
        }
        if is_database(path) {
            return Ok(Self::Database(Builder::create(path, options.clone())?.into()));
        }
        let (temporary, mut taken) = (options.settings()?.space.folder, BTreeSet::new());
        let mut open = |relation: &DeclaredRelation, transfer: &Transfer| {
            let file = match &transfer.channel {
                Channel::File(name) if path != Path::new("-") => {
                    let extension = if transfer.is_compressed { "csv.gz" } else { "csv" };
                    path.join(
                        name.clone().unwrap_or_else(|| format!("{}.{extension}", relation.name)),
                    )
                }
                _ => {
                    return temporary
                        .create()
                        .map(StagedOutput::Console)
                        .map_err(failed_on_console);
                }
            };
            std::fs::create_dir_all(path).map_err(|error| Error::in_file(path, &error))?;
            let problem = match file.metadata() {
                _ if !taken.insert(file.clone()) => "two outputs have this name",
                Ok(known) if !known.is_file() => "an output can replace only a plain file",
                _ => {
                    let started =
                        AtomicFile::create(&file).map_err(|error| Error::in_file(&file, &error))?;
                    return Ok(StagedOutput::File(file, started));
                }
            };
            Err(Error::in_file(&file, &io::Error::other(problem)))
        };
        let sinks = |relation: &DeclaredRelation| {
            relation.outputs.iter().map(|transfer| open(relation, transfer)).collect()
        };
        relations.iter().map(sinks).collect::<Result<_>>().map(Self::Files)
    }

    /// Writes the answer of `run`, which has each of the `relations` in its `slots`. Returns their sizes.
    pub fn write(
        self,
        run: Run,
        relations: &[DeclaredRelation],
        slots: &[OutputColumns],
        console: &mut dyn Write,
    ) -> Result<Vec<u64>> {
        match self {
            Self::Files(sinks) => write_files(sinks, &run, relations, slots, console),
            Self::Database(builder) => write_database(*builder, run, relations, slots),
        }
    }
}

fn number_of(value: &Value<'_>) -> u64 {
    if let Value::Int(number) = value { *number as u64 } else { 0 }
}

fn write_database(
    mut builder: Builder,
    run: Run,
    relations: &[DeclaredRelation],
    slots: &[OutputColumns],
) -> Result<Vec<u64>> {
    let (mut sizes, mut rows) = (vec![0; relations.len()], run.order_by("1").rows()?.peekable());
    for (number, (relation, slots)) in relations.iter().zip(slots).enumerate() {
        let is_its = |row: &Result<Row>| {
            row.as_ref().is_ok_and(|row| number_of(&row.values()[0]) == number as u64)
        };
        let mut its_rows = std::iter::from_fn(|| rows.next_if(is_its)?.ok());
        match slots {
            OutputColumns::Nowhere => {}
            OutputColumns::Size(slot) => {
                sizes[number] = its_rows.next().map_or(0, |row| number_of(&row.values()[*slot]))
            }
            OutputColumns::Rows(slots) => {
                let column = |(name, primitive): &(String, Primitive)| match primitive {
                    Primitive::Float => Column::new(name, Type::Float32),
                    _ => Column::new(name, primitive.held_as()),
                };
                let mut columns = Vec::from_iter(relation.columns.iter().map(column));
                columns.extend(slots.is_empty().then(stand_in));
                let cells = its_rows.inspect(|_| sizes[number] += 1).map(|row| {
                    let cell = move |&slot: &usize| match row.values()[slot].clone() {
                        Value::Float(float) => Value::Float(floats::from_single(float as f32)),
                        value => value,
                    };
                    slots.iter().map(cell).chain(slots.is_empty().then_some(true.into()))
                });
                builder.add_rows(&relation.name, &columns, cells)?;
            }
        }
    }
    rows.next().transpose()?;
    builder.finish().map(|_| sizes)
}

fn write_files(
    mut sinks: Vec<Vec<StagedOutput>>,
    run: &Run,
    relations: &[DeclaredRelation],
    slots: &[OutputColumns],
    console: &mut dyn Write,
) -> Result<Vec<u64>> {
    for (relation, sinks) in relations.iter().zip(&mut sinks) {
        for (transfer, sink) in relation.outputs.iter().zip(sinks) {
            sink.write(
                transfer,
                &header(relation, transfer, matches!(sink, StagedOutput::Console(_))),
            )?;
        }
    }
    let written = Mutex::new((sinks, vec![0; relations.len()], None));
    let lock = || written.lock().unwrap_or_else(PoisonError::into_inner);
    let write = |batch: &Batch| -> Result<()> {
        let mut start = 0;
        while start < batch.len() {
            let tag = batch.value(start, 0);
            let end =
                (start..batch.len()).find(|&row| batch.value(row, 0) != tag).unwrap_or(batch.len());
            let number = number_of(&tag) as usize;
            match &slots[number] {
                OutputColumns::Nowhere => {}
                OutputColumns::Size(slot) => {
                    lock().1[number] = number_of(&batch.value(start, *slot))
                }
                OutputColumns::Rows(slots) => {
                    for (output, transfer) in relations[number].outputs.iter().enumerate() {
                        let mut text = Vec::new();
                        (start..end)
                            .try_for_each(|row| spell_row(batch, row, slots, transfer, &mut text))
                            .map_err(|symbol| unwritable(&relations[number].name, &symbol))?;
                        lock().0[number][output].write(transfer, &text)?;
                    }
                    lock().1[number] += (end - start) as u64;
                }
            }
            start = end;
        }
        Ok(())
    };
    run.for_each_batch(|batch| write(batch).map_err(|error| lock().2 = Some(error)).is_ok())?;
    let (sinks, sizes, failure) = written.into_inner().unwrap_or_else(PoisonError::into_inner);
    failure.map_or(Ok(()), Err)?;
    sinks.into_iter().flatten().try_for_each(|sink| sink.finish(console)).map(|()| sizes)
}

impl StagedOutput {
    fn write(&mut self, transfer: &Transfer, text: &[u8]) -> Result<()> {
        match self {
            Self::Console(file) => file.write_all(text).map_err(failed_on_console),
            Self::File(path, file) => {
                let written = if transfer.is_compressed {
                    // Streams of gzip that follow each other are read as one.
                    let mut stream = GzEncoder::new(file.file(), flate2::Compression::fast());
                    stream.write_all(text).and_then(|()| stream.try_finish())
                } else {
                    file.file().write_all(text)
                };
                written.map_err(|error| Error::in_file(path, &error))
            }
        }
    }

    fn finish(self, console: &mut dyn Write) -> Result<()> {
        match self {
            Self::File(path, file) => {
                file.commit(true).map_err(|error| Error::in_file(&path, &error))
            }
            Self::Console(mut file) => {
                let copied = file.rewind().and_then(|()| io::copy(&mut file, console));
                copied.and_then(|_| writeln!(console, "{RULE}")).map_err(failed_on_console)
            }
        }
    }
}

/// What stands before the rows of an output.
fn header(relation: &DeclaredRelation, transfer: &Transfer, is_on_console: bool) -> Vec<u8> {
    let names = Vec::from_iter(relation.columns.iter().map(|column| &*column.0));
    let names =
        if transfer.has_header { names.join(&transfer.delimiter) + "\n" } else { String::new() };
    match is_on_console {
        true => format!("---------------\n{}\n{names}{RULE}\n", relation.name).into(),
        false => names.into(),
    }
}

fn unwritable(relation: &str, symbol: &str) -> Error {
    let (relation, symbol) = (excerpt(relation), excerpt(symbol));
    Error::new(
        ErrorKind::Query,
        format!(
            "\"{symbol}\" in `{relation}` has a delimiter or a line end, so its file could not be read \
         back; give the output `rfc4180=true`, or write to a database"
        ),
    )
}

/// Whether a `symbol` without quotes is read back whole, from a cell that `is_last` in its row or is not.
fn is_read_back(
    symbol: &str,
    Transfer { channel, delimiter, .. }: &Transfer,
    is_last: bool,
) -> bool {
    let runs_into_next = || match is_last {
        true => symbol.ends_with('\r'),
        false => {
            delimiter.len() > 1
                && format!("{symbol}{delimiter}").find(delimiter) != Some(symbol.len())
        }
    };
    *channel == Channel::Console
        || !(symbol.contains('\n') || symbol.contains(delimiter) || runs_into_next())
}

/// Appends one `row`. The error is a symbol that would be read back as several cells or rows.
fn spell_row(
    batch: &Batch,
    row: usize,
    slots: &[usize],
    transfer: &Transfer,
    out: &mut Vec<u8>,
) -> Result<(), String> {
    for (column, &slot) in slots.iter().enumerate() {
        if column > 0 {
            out.extend_from_slice(transfer.delimiter.as_bytes());
        }
        match batch.value(row, slot) {
            Value::Int(int) => out.extend_from_slice(itoa::Buffer::new().format(int).as_bytes()),
            Value::Float(float) => out.extend(spell_float(float).bytes()),
            Value::Text(text) if transfer.is_quoted => {
                out.extend(format!("\"{}\"", text.replace('"', "\"\"")).bytes())
            }
            Value::Text(text) if !is_read_back(&text, transfer, column + 1 == slots.len()) => {
                return Err(text.into());
            }
            Value::Text(text) => out.extend_from_slice(text.as_bytes()),
            other => out.extend(other.to_string().bytes()),
        }
    }
    out.extend_from_slice(if slots.is_empty() { b"()\n" } else { b"\n" });
    Ok(())
}

/// A float with nine significant digits, as C's `%.9g` gives it.
fn spell_float(float: f64) -> String {
    let scientific = format!("{float:.8e}");
    let Some((digits, Ok(exponent))) =
        scientific.split_once('e').map(|(digits, exponent)| (digits, exponent.parse::<i32>()))
    else {
        return scientific.to_lowercase();
    };
    let trimmed = |digits: &str| match digits.contains('.') {
        true => digits.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => digits.to_owned(),
    };
    match exponent {
        -4..9 => trimmed(&format!("{float:.*}", (8 - exponent) as usize)),
        _ => format!("{}e{exponent:+03}", trimmed(digits)),
    }
}
