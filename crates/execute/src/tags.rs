//! Tags: small numbers that stand for the strings of a carried column while rows are told apart.
//!
//! Rows with equal tags have equal strings. So rows can be grouped by their tags first, and only
//! the groups need their strings read. If a column has palettes, the first strings that are met are
//! numbered, and a row's tag is found without decoding anything. Any other row is tagged by its row
//! number, which pays where a join repeats that row.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::RwLock;
use quadrille_algebra::{Expr, Operator, Source, Variable};
use quadrille_format::{Code, Kind, Vector};
use quadrille_reader::{CarriedColumn, ColumnReader};

use crate::error::Flow;
use crate::rows::{Data, Rows};
use crate::session::Session;
use crate::table::{ABSENT, KeyTable};

/// The most strings that are numbered. The tags of rows follow.
const MAX_NUMBERED: u32 = 1 << 12;
/// Row numbers are worth using as tags if the join reads a relation this many times as large.
const REPEATS: u64 = 2;

/// The tags of one carried column.
pub struct Tags<'t> {
    session: &'t Session<'t>,
    column: CarriedColumn<'t>,
    numbered: Option<RwLock<KeyTable>>,
    /// Whether a string has been refused a number. No other gets one after that.
    is_full: AtomicBool,
}

/// Some columns of an operator that are asked for as tags.
pub type Tagged<'t> = [(usize, &'t Tags<'t>)];

impl<'t> Tags<'t> {
    /// Tags for those of some `columns` of `tree` that can have them, and would gain by it.
    pub fn find(
        session: &'t Session<'t>,
        tree: &Operator,
        columns: &[usize],
    ) -> Flow<Vec<(usize, Self)>> {
        let mut found = Vec::new();
        for &column in columns {
            found.extend(Self::new(session, tree, column)?.map(|tags| (column, tags)));
        }
        Ok(found)
    }

    fn new(session: &'t Session<'t>, mut tree: &Operator, mut column: usize) -> Flow<Option<Self>> {
        while let (Operator::Compute(input, all), Some(source)) = (tree, tree.source_of(column)) {
            if all.iter().flat_map(Expr::variables).filter(|&own| own == Variable(source)).count()
                > 1
            {
                return Ok(None);
            }
            (tree, column) = (input, source);
        }
        let Operator::Join(join) = tree else { return Ok(None) };
        let Some(fetch) = join.fetch(join.head[column]) else { return Ok(None) };
        let rows = fetch.record.root.rows;
        if !fetch.kind().is_string() || rows > (u32::MAX - MAX_NUMBERED).into() {
            return Ok(None);
        }
        let column = session.carried(fetch);
        let table = || session.table(&[Some(fetch.kind())], 0).into();
        let numbered = column.has_palettes()?.then(table);
        let is_repeated = join.atoms.iter().any(
            |own| matches!(&own.source, Source::Stored(own) if own.root.rows >= REPEATS * rows),
        );
        Ok((numbered.is_some() || is_repeated).then_some(Self {
            session,
            column,
            numbered,
            is_full: AtomicBool::new(false),
        }))
    }

    /// The tag of each of `rows`. `reader` reads this column, and does nothing else.
    pub fn of(&self, reader: &mut ColumnReader<'_>, rows: &[Code]) -> Flow<Vec<Code>> {
        let by_row = |row: &Code| Code(row.0 + MAX_NUMBERED);
        let Some(table) = &self.numbered else { return Ok(rows.iter().map(by_row).collect()) };
        let room = self.session.budget.scratch.batch_bytes();
        let numbers = reader.translate(rows, room, &mut |strings, out| -> Flow {
            let column = [Data::Values(strings)];
            let mut numbers = table.read().find(&column, strings.len());
            let fits = |own: &KeyTable| {
                own.len() < MAX_NUMBERED as usize && own.bytes() + strings.bytes() < 2 * room
            };
            if numbers.contains(&ABSENT) {
                let mut table = (!self.is_full.load(Relaxed)).then(|| table.write());
                numbers = match &mut table {
                    Some(own) if !self.is_full.fetch_or(!fits(own), Relaxed) && fits(own) => {
                        own.number(&column, strings.len())
                    }
                    Some(own) => own.find(&column, strings.len()),
                    None => self
                        .numbered
                        .iter()
                        .flat_map(|own| own.read().find(&column, strings.len()))
                        .collect(),
                };
            }
            out.extend(numbers);
            Ok(())
        })?;
        let tag = |(number, row): (u32, &Code)| {
            if number < MAX_NUMBERED { Code(number) } else { by_row(row) }
        };
        Ok(numbers.into_iter().zip(rows).map(tag).collect())
    }

    /// The strings of some first `tags`: at least one, and about `most_bytes` at most.
    fn strings(
        &self,
        reader: &mut ColumnReader<'_>,
        tags: &[Code],
        most_bytes: usize,
    ) -> Flow<Vector> {
        let (mut out, table) =
            (Vector::new(self.column.kind()), self.numbered.as_ref().map(RwLock::read));
        let known = table.as_ref().map(|own| own.rows().columns[0]);
        for run in tags.chunk_by(|a, b| a.0.min(b.0) >= MAX_NUMBERED) {
            match known {
                _ if out.heap().len() > most_bytes => break,
                Some(Data::Values(known)) if run[0].0 < MAX_NUMBERED => {
                    out.push_from(known, run[0].0 as usize)
                }
                _ => {
                    _ = reader.read(
                        &Vec::from_iter(run.iter().map(|own| Code(own.0 - MAX_NUMBERED))),
                        most_bytes,
                        &mut out,
                    )?
                }
            }
        }
        Ok(out)
    }
}

/// For each of `rows`, which have these `columns`, whether all its tags are numbers of strings. A
/// row that has the same strings then has the same tags.
pub fn are_exact((tagged, columns): (&Tagged<'_>, &[usize]), rows: &Rows<'_>) -> Vec<bool> {
    let mut verdicts = vec![true; rows.len];
    for place in
        (0..columns.len()).filter(|&place| tagged.iter().any(|own| own.0 == columns[place]))
    {
        verdicts
            .iter_mut()
            .zip(rows.codes(place))
            .for_each(|(own, tag)| *own &= tag.0 < MAX_NUMBERED);
    }
    verdicts
}

/// For some `columns` of `tree`, the type of each that comes as values when some are `tagged`.
pub fn kinds(
    session: &Session<'_>,
    tree: &Operator,
    (tagged, columns): (&Tagged<'_>, &[usize]),
) -> Vec<Option<Kind>> {
    let kind = |&column: &usize| {
        session.query.value_kind(tree, column).filter(|_| tagged.iter().all(|own| own.0 != column))
    };
    columns.iter().map(kind).collect()
}

/// Passes `rows`, which have these `columns`, to `take` with strings in place of the tags. That is
/// done a batch at a time, and `take` is told the number of each one's first row.
pub fn resolve(
    session: &Session<'_>,
    (tagged, columns): (&Tagged<'_>, &[usize]),
    rows: &Rows<'_>,
    mut take: impl FnMut(&Rows<'_>, usize) -> Flow,
) -> Flow {
    let tags_of = |column: &usize| tagged.iter().find(|own| own.0 == *column).map(|own| own.1);
    let mut readers: Vec<_> = columns
        .iter()
        .map(|own| tags_of(own).map(|tags| (tags, session.reader(tags.column, tagged.len()))))
        .collect();
    let most_bytes = session.budget.scratch.batch_bytes();
    let (most_rows, mut first) = (session.budget.scratch.batch_rows(columns.len()), 0);
    let mut step = most_rows;
    while first < rows.len {
        let (mut part, mut strings) = (first..rows.len.min(first + step), Vec::new());
        for (place, own) in readers.iter_mut().enumerate() {
            let read = own.as_mut().map(|(tags, reader)| {
                tags.strings(reader, &rows.codes(place)[part.clone()], most_bytes / tagged.len())
            });
            strings.push(read.transpose()?.inspect(|own| part.end = first + own.len()));
        }
        rows.pass_range(part.clone(), |own| take(&own.with_values(&strings), first))?;
        (first, step) = (part.end, most_rows.min(2 * part.len()));
        session.context.check()?;
    }
    Ok(())
}
