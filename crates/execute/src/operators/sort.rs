//! Ordering rows, and keeping only the first if no more are wanted.
//!
//! What is sorted is a record of a row's sort keys, then the row, then the row's length. Since the
//! row is part of the record, ties come out in the same order every time.

use std::cmp::Ordering;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use quadrille_algebra::SortKey;
use quadrille_join::Lease;
use quadrille_spill::KeySorter;
use quadrille_value::{Kind, Type, key};

use super::top_n::top_n_filters;
use crate::demand::{Demand, Input, RowProducer};
use crate::dictionary::query_dictionary::QueryDictionary;
use crate::error::Flow;
use crate::rows::{ColumnSlice, RowBatch, RowSink};
use crate::session::Session;

/// Passes on the rows of `input` in an `order`. At `most` so many need come.
pub fn run(
    session: &Session<'_>,
    input: Input<'_>,
    order: &[SortKey],
    most: Option<u64>,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    if demand.columns.is_empty() {
        return input.run(demand, sink);
    }
    let top_n = match (order.first(), most) {
        (Some(&key), Some(rows @ 1..)) => top_n_filters(session, input.node, key, rows, demand)?,
        _ => Vec::new(),
    };
    let mut top_n = top_n.iter();
    let sorted = loop {
        let filters = top_n.next().map(|filter| &filter.filters);
        let (sorted, rows) = collect(
            session,
            input.rows,
            (order, most),
            Demand { filters: filters.unwrap_or(demand.filters), ..demand },
        )?;
        if filters.is_none() || Some(rows) >= most {
            break sorted;
        }
    };
    emit(session, sorted, &input.node.value_types(demand.columns), sink)
}

/// The same, from one run of the input.
pub fn sorted(
    session: &Session<'_>,
    input: Input<'_>,
    order: (&[SortKey], Option<u64>),
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    emit(
        session,
        collect(session, input.rows, order, demand)?.0,
        &input.node.value_types(demand.columns),
        sink,
    )
}

/// Passes on the rows of a sort, which have values of these `types` or else codes.
fn emit(
    session: &Session<'_>,
    (sorter, _lease): (KeySorter, Lease),
    types: &[Option<Kind>],
    sink: &RowSink<'_>,
) -> Flow {
    let (mut buffer, mut pace) = (session.buffer(types, sink), session.pacer());
    sorter.on_threads(session.budget.threads).finish(|record| -> Flow {
        let Some((rest, len)) = record.split_last_chunk() else { return Ok(()) };
        pace(1)?;
        buffer.push_bytes(&rest[rest.len() - u32::from_ne_bytes(*len) as usize..])
    })?;
    buffer.flush()
}

/// Puts the records of the rows of `input` in a sort, and returns how many rows came.
fn collect(
    session: &Session<'_>,
    input: &RowProducer<'_>,
    (order, most): (&[SortKey], Option<u64>),
    demand: Demand<'_>,
) -> Flow<((KeySorter, Lease), u64)> {
    let mut columns = demand.columns.to_vec();
    let mut place_of = |key: &SortKey| {
        columns.iter().position(|&column| column == key.column).unwrap_or_else(|| {
            columns.push(key.column);
            columns.len() - 1
        })
    };
    let order: Vec<SortKey> =
        order.iter().map(|key| SortKey { column: place_of(key), ..*key }).collect();
    let shown: Vec<usize> = (0..demand.columns.len()).collect();

    let wanted = most.and_then(|rows| rows.try_into().ok()).unwrap_or(usize::MAX);
    let held =
        Mutex::new((KeySorter::new(wanted, &session.stage()), session.context.memory.lease()));
    let count = AtomicU64::new(0);
    input(Demand { columns: &columns, limit_hint: None, ..demand }, &|rows| {
        let cutoff = held.lock().0.cutoff().map(<[u8]>::to_vec);
        let first = order.first().zip(cutoff.as_deref());
        let hopeful = first.and_then(|(key, cutoff)| not_after(session, key, rows, cutoff));
        if hopeful.as_ref().is_some_and(Vec::is_empty) {
            return Ok(());
        }
        _ = count.fetch_update(Relaxed, Relaxed, |seen| Some(seen.saturating_add(rows.total())));
        let (shown, mut records, mut ends) = (rows.project(&shown), Vec::new(), vec![0]);
        for row in hopeful.unwrap_or_else(|| (0..rows.len).collect()) {
            for key in &order {
                write_key(&session.dictionary, key, rows.columns[key.column], row, &mut records)?;
            }
            let keys_end = records.len();
            shown.write(row, &mut records);
            records.extend(((records.len() - keys_end) as u32).to_ne_bytes());
            ends.push(records.len());
        }
        let (sorter, lease) = &mut *held.lock();
        ends.windows(2).try_for_each(|ends| sorter.push(&records[ends[0]..ends[1]]))?;
        lease.set(sorter.bytes());
        Ok(())
    })?;

    Ok((held.into_inner(), count.into_inner()))
}

/// Those of `rows` whose first `key` does not come after that of the record `cutoff`, if that is
/// quick to tell. Under a limit, this spares most rows their records.
fn not_after(
    Session { dictionary, context, .. }: &Session<'_>,
    key: &SortKey,
    rows: &RowBatch<'_>,
    cutoff: &[u8],
) -> Option<Vec<usize>> {
    let (&flag, prefix) = cutoff.split_first()?;
    let prefix: Vec<u8> =
        prefix.iter().take(9).map(|&byte| if key.descending { !byte } else { byte }).collect();
    let is_early = |order: Ordering| if key.descending { order.is_ge() } else { order.is_le() };
    let (all, mut verdicts) = (0..rows.len, Vec::with_capacity(rows.len));
    match (rows.columns[key.column], &prefix[..]) {
        _ if flag != u8::from(key.nulls_first) => return None,
        (ColumnSlice::Values(values), [_, framed @ ..])
            if matches!(values.kind().base, Type::Text | Type::Bytes) =>
        {
            // A frame starts as its string does, up to the first byte that ends it or is escaped.
            let start = &framed[..framed.iter().take_while(|&&byte| byte > 1).count()];
            let is_hopeful = |text: &[u8]| is_early(text.iter().take(start.len()).cmp(start));
            verdicts.extend(all.map(|row| values.is_null(row) || is_hopeful(values.string(row))));
        }
        (ColumnSlice::Values(values), [1, word @ ..]) => {
            let (words, bound) =
                (values.narrow_words()?, i64::from_be_bytes(*word.first_chunk()?) ^ i64::MIN);
            let flip = -i64::from(key.descending);
            verdicts.resize(rows.len, false);
            context.kernel.tuned(
                #[inline(always)]
                || {
                    for (verdict, word) in verdicts.iter_mut().zip(words) {
                        *verdict = word ^ flip <= bound ^ flip;
                    }
                },
            );
        }
        (ColumnSlice::Codes(codes), _) => {
            let (bound, null) = (u32::from_be_bytes(*prefix.first_chunk()?), dictionary.null());
            let is_hopeful = |code| {
                Some(code) == null
                    || dictionary.stored_rank(code).is_none_or(|rank| is_early(rank.cmp(&bound)))
            };
            verdicts.extend(all.map(|row| is_hopeful(codes[row])));
        }
        _ => return None,
    }
    Some(context.kernel.positions(&verdicts))
}

/// Appends bytes that sort as one `row` of a `column` does under a `key`.
pub fn write_key(
    dictionary: &QueryDictionary<'_>,
    key: &SortKey,
    column: ColumnSlice<'_>,
    row: usize,
    out: &mut Vec<u8>,
) -> Flow {
    let is_null = match column {
        ColumnSlice::Codes(codes) => Some(codes[row]) == dictionary.null(),
        ColumnSlice::Values(values) => values.is_null(row),
    };
    out.push(u8::from(is_null != key.nulls_first));
    let start = out.len();
    match column {
        // A value that the query has made comes just before the stored value of its rank.
        ColumnSlice::Codes(codes) => match dictionary.stored_rank(codes[row]) {
            Some(rank) => out.extend(rank.to_be_bytes().into_iter().chain([1])),
            None => {
                let place = dictionary.place(codes[row])?;
                out.extend(place.rank.to_be_bytes().into_iter().chain([0]));
                key::frame(&place.key, out);
            }
        },
        ColumnSlice::Values(values) if values.kind().is_string() => {
            key::frame(&key::of(&values.get(row)), out)
        }
        // A byte for the length keeps the common words short, and in order with the long ones.
        ColumnSlice::Values(values) => match i64::try_from(values.word(row)) {
            Ok(word) => out.extend([1].into_iter().chain((word ^ i64::MIN).to_be_bytes())),
            Err(_) => {
                out.push(if values.word(row) < 0 { 0 } else { 2 });
                out.extend(values.word(row).to_be_bytes());
            }
        },
    }
    if key.descending {
        out[start..].iter_mut().for_each(|byte| *byte = !*byte);
    }
    Ok(())
}
