//! Repeating each row as often as one of its columns says, or once for each element of a list.

use quadrille_value::{Kind, Type, list};

use crate::demand::{Demand, Input};
use crate::error::Flow;
use crate::expressions::scalar::read;
use crate::rows::projection::Projection;
use crate::rows::{OwnedColumn, RowBatch, RowSink};
use crate::session::Session;

/// Repeats the rows of `input` by a `column` of this `kind`. Where nothing is demanded
/// that tells the copies apart, they stay one row with a weight.
pub fn run(
    session: &Session<'_>,
    input: Input<'_>,
    column: usize,
    kind: Kind,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let (width, is_list) = (input.node.width(), kind == Type::List);
    let copied = Projection::of(demand.columns.iter().copied().filter(|&shown| shown < width));
    let columns = &[copied.columns(), &[column]].concat();
    let place = |&shown: &usize| {
        shown.checked_sub(width).map_or(copied.place(shown), |added| columns.len() - 1 + added)
    };
    let shown = Vec::from_iter(demand.columns.iter().map(place));
    let filters = &demand.filters.renamed(|column| (column < width).then_some(column));
    input.run(Demand { columns, filters, ..demand }, &|rows| {
        let (rows, source) = rows.split(columns.len() - 1);
        let source = read(session, source.columns[0], 0..rows.len, kind, usize::MAX)?;
        let frames = |row| list::frames(if is_list { source.string(row) } else { &[] });
        let copies =
            |row| if is_list { frames(row).count() as u64 } else { source.word(row).max(0) as u64 };
        if shown.iter().all(|&place| place < rows.columns.len()) {
            let weights = Vec::from_iter(
                (0..rows.len).map(|row| rows.weight(row).saturating_mul(copies(row))),
            );
            let kept = Vec::from_iter((0..rows.len).filter(|&row| weights[row] > 0));
            return RowBatch { weights: &weights, ..rows.project(&shown) }.pass_only(&kept, sink);
        }
        let added = [Some(Type::Int.into()), Some(kind.element())];
        let value_types = Vec::from_iter(rows.columns.iter().map(|data| data.kind()).chain(added));
        let pass = |made: &RowBatch<'_>| session.check().and_then(|()| sink(&made.project(&shown)));
        let mut buffer = session.buffer(&value_types, &pass);
        for row in 0..rows.len {
            let (mut frames, weight) = (frames(row), rows.weight(row));
            let (mut made, wanted) = (0, copies(row));
            while made < wanted {
                let room = if weight == 1 { buffer.sure_room() } else { 1 };
                let more = (wanted - made).min(room as u64) as usize;
                if let [kept @ .., OwnedColumn::Values(ordinals), OwnedColumn::Values(elements)] =
                    &mut buffer.columns[..]
                {
                    for (kept, &data) in kept.iter_mut().zip(&rows.columns) {
                        kept.extend(data, std::iter::repeat_n(row, more));
                    }
                    ordinals.extend_words((0..more).map(|step| (made + step as u64 + 1) as i64));
                    match is_list {
                        true => (0..more).for_each(|_| elements.push_frame(frames.next())),
                        false => (0..more).for_each(|_| elements.push_null()),
                    }
                }
                made += more as u64;
                if weight == 1 { buffer.end_rows(more) } else { buffer.end_weighted_row(weight) }?;
            }
        }
        buffer.flush()
    })
}
