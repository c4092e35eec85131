//! Tags: small numbers that stand for the strings of a carried column while rows are told apart.
//!
//! Rows with equal tags have equal strings. So rows can be grouped by their tags first, and only
//! the groups need their strings read. If a column has palettes, the first strings that are met are
//! numbered, and a row's tag is found without decoding anything. Any other row is tagged by its row
//! number, which pays where a join repeats that row.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::RwLock;
use quadrille_algebra::{Condition, Expr};
use quadrille_format::Code;
use quadrille_plan::{LEFT, Node, PhysicalOperator, RIGHT};
use quadrille_reader::{CarriedColumn, ColumnReader};
use quadrille_value::{Kind, Vector};

use crate::error::Flow;
use crate::key_table::{ABSENT, KeyTable};
use crate::rows::{ColumnSlice, RowBatch};
use crate::session::Session;

/// The most strings that are numbered. The tags of rows follow.
const MAX_NUMBERED: u32 = 1 << 12;
/// Row numbers are worth using as tags if a join repeats each row this often.
const REPEATS: f64 = 2.0;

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
    /// Tags for those of some `columns` of `node` that can have them, and would gain by it.
    pub fn find(
        session: &'t Session<'t>,
        node: &Node,
        columns: &[usize],
    ) -> Flow<Vec<(usize, Self)>> {
        let mut found = Vec::new();
        for &column in columns {
            found.extend(Self::new(session, node, column)?.map(|tags| (column, tags)));
        }
        Ok(found)
    }

    fn new(session: &'t Session<'t>, mut node: &Node, mut column: usize) -> Flow<Option<Self>> {
        let all_rows = node.rows;
        while let Some(([input], source)) =
            node.source_of(column).filter(|_| only_copies(node, column))
        {
            (node, column) = (input, source);
        }
        let Some(join) = node.triejoin() else { return Ok(None) };
        let Some(fetch) = join.fetch(join.head[column]) else { return Ok(None) };
        let rows = fetch.record.root.rows;
        if !fetch.value_type().is_some_and(Kind::is_string)
            || rows > (u32::MAX - MAX_NUMBERED).into()
        {
            return Ok(None);
        }
        let column = session.carried(fetch);
        let table = || session.table(&[fetch.value_type()], 0).into();
        let numbered = column.has_palettes()?.then(table);
        let is_larger = |other: u64| other as f64 >= REPEATS * rows as f64;
        let is_repeated = all_rows >= REPEATS * node.rows
            || join
                .atoms
                .iter()
                .filter_map(|atom| atom.record())
                .any(|other| is_larger(other.root.rows));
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
            let column = [ColumnSlice::Values(strings)];
            let mut numbers = table.read().find(&column, strings.len());
            let fits = |table: &KeyTable| {
                table.len() < MAX_NUMBERED as usize && table.bytes() + strings.bytes() < 2 * room
            };
            if numbers.contains(&ABSENT) {
                let mut table = (!self.is_full.load(Relaxed)).then(|| table.write());
                numbers = match &mut table {
                    Some(table) if !self.is_full.fetch_or(!fits(table), Relaxed) && fits(table) => {
                        table.number(&column, strings.len())
                    }
                    Some(table) => table.find(&column, strings.len()),
                    None => self
                        .numbered
                        .iter()
                        .flat_map(|table| table.read().find(&column, strings.len()))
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
        let known = table.as_ref().map(|table| table.rows().columns[0]);
        for run in tags.chunk_by(|a, b| a.0.min(b.0) >= MAX_NUMBERED) {
            match known {
                _ if out.heap().len() > most_bytes => break,
                Some(ColumnSlice::Values(known)) if run[0].0 < MAX_NUMBERED => {
                    out.push_from(known, run[0].0 as usize)
                }
                _ => {
                    _ = reader.read(
                        &Vec::from_iter(run.iter().map(|tag| Code(tag.0 - MAX_NUMBERED))),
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
pub fn are_exact((tagged, columns): (&Tagged<'_>, &[usize]), rows: &RowBatch<'_>) -> Vec<bool> {
    let mut verdicts = vec![true; rows.len];
    for place in
        (0..columns.len()).filter(|&place| tagged.iter().any(|entry| entry.0 == columns[place]))
    {
        verdicts
            .iter_mut()
            .zip(rows.codes(place))
            .for_each(|(verdict, tag)| *verdict &= tag.0 < MAX_NUMBERED);
    }
    verdicts
}

/// Whether `node` passes a `column` on without looking at its values.
fn only_copies(node: &Node, column: usize) -> bool {
    let is_tested = |conditions: &[Condition]| {
        conditions.iter().any(|test| test.has_variable(|v| v.0 == column))
    };
    match &node.operator {
        PhysicalOperator::Project(expressions) => {
            let read = expressions.iter().flat_map(Expr::variables);
            read.filter(|&read| Some(read) == expressions[column].variable()).count() == 1
        }
        PhysicalOperator::Filter(conditions) => !is_tested(conditions),
        PhysicalOperator::HashJoin(join) => {
            let compared = join
                .keys
                .iter()
                .map(|key| key.columns)
                .chain(join.inequalities.iter().map(|order| order.columns));
            let mut compared = compared
                .flat_map(|columns| [columns[LEFT], node.inputs[LEFT].width() + columns[RIGHT]]);
            !compared.any(|other| other == column) && !is_tested(&join.residual)
        }
        _ => false,
    }
}

/// Those of some `tagged` columns of `node` that come from an `input`, as columns of that.
pub fn below<'t>(tagged: &Tagged<'t>, node: &Node, input: &Node) -> Vec<(usize, &'t Tags<'t>)> {
    tagged
        .iter()
        .filter_map(|&(column, tags)| Some((node.column_of(input, column)?, tags)))
        .collect()
}

/// For some `columns` of `node`, the type of each that comes as values when some are `tagged`.
pub fn value_types(node: &Node, tagged: &Tagged<'_>, columns: &[usize]) -> Vec<Option<Kind>> {
    let value_type = |&column: &usize| {
        node.value_type(column).filter(|_| tagged.iter().all(|(other, _)| *other != column))
    };
    columns.iter().map(value_type).collect()
}

/// Passes `rows`, which have these `columns`, to `take` with strings in place of the tags. That is
/// done a batch at a time, and `take` is told the number of each one's first row.
pub fn resolve(
    session: &Session<'_>,
    (tagged, columns): (&Tagged<'_>, &[usize]),
    rows: &RowBatch<'_>,
    mut take: impl FnMut(&RowBatch<'_>, usize) -> Flow,
) -> Flow {
    let tags_of =
        |column: &usize| tagged.iter().find(|entry| entry.0 == *column).map(|entry| entry.1);
    let mut readers: Vec<_> = columns
        .iter()
        .map(|column| tags_of(column).map(|tags| (tags, session.reader(tags.column, tagged.len()))))
        .collect();
    let most_bytes = session.budget.scratch.batch_bytes();
    let (most_rows, mut first) = (session.budget.scratch.batch_rows(columns.len()), 0);
    let mut step = most_rows;
    while first < rows.len {
        let (mut part, mut strings) = (first..rows.len.min(first + step), Vec::new());
        for (place, tagged_reader) in readers.iter_mut().enumerate() {
            let read = tagged_reader.as_mut().map(|(tags, reader)| {
                tags.strings(reader, &rows.codes(place)[part.clone()], most_bytes / tagged.len())
            });
            strings.push(read.transpose()?.inspect(|vector| part.end = first + vector.len()));
        }
        rows.pass_range(part.clone(), |part_rows| take(&part_rows.with_values(&strings), first))?;
        (first, step) = (part.end, most_rows.min(2 * part.len()));
        session.check()?;
    }
    Ok(())
}
