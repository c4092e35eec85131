//! Giving rows in the order of some keys of a trie, without sorting them all.
//!
//! The trie's inner nodes cut it into [boxes](OrderedBoxes) that follow each other in that order. The input is run
//! for one box at a time, as for any batch of keys, and only the rows of one box are sorted. So a limit stops the
//! walk, whatever filters and joins lie between. If those drop rows, the boxes grow.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use quadrille_algebra::{SortKey, Term, Variable};
use quadrille_format::{Code, Span};
use quadrille_join::{Domain, TrieQuery};
use quadrille_plan::{Node, OrderedWalk, PhysicalOperator};
use quadrille_reader::{CountedBox, End, OrderKey, OrderedBoxes, PageError};

use super::{limit, sort};
use crate::demand::{Demand, Input, PushedFilters, RowProducer};
use crate::error::Flow;
use crate::rows::{ColumnSlice, RowBatch, RowSink};
use crate::session::Session;
use crate::triejoin::BoundTriejoin;

/// Each box has at most this many times the rows of the last.
const MAX_GROWTH: u64 = 16;
/// Where many rows are wanted, a box is to give this many. They are then sorted in the cache.
const BATCH_ROWS: u64 = 1 << 15;

/// The walk of `node` in some `order`, if the plan has one that suits the `demand` and the codes.
pub fn find<'n>(
    session: &Session<'_>,
    node: &'n Node,
    order: &[SortKey],
    is_limited: bool,
    demand: Demand<'_>,
) -> Option<OrderedWalk<'n>> {
    let is_free = demand.outer_keys.is_none() && !demand.columns.is_empty();
    let mut walk = is_free.then(|| node.walk(order, is_limited))??;
    walk.break_ties(node, order, demand.columns);
    let is_ordered = |&(_, column): &(_, usize)| {
        session.dictionary.is_ordered(walk.atom.record()?.root.bounds[column].span()).then_some(())
    };
    walk.keys.iter().try_for_each(is_ordered).map(|()| walk)
}

/// Passes on those rows of `input` whose numbers in some `order` are `wanted`.
pub fn run(
    session: &Session<'_>,
    input: Input<'_>,
    walk: &OrderedWalk<'_>,
    order: &[SortKey],
    wanted: Range<u64>,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let (&OrderedWalk { join: (node, join), atom, .. }, no_filters) =
        (walk, PushedFilters::default());
    let (mut bound, progress) =
        BoundTriejoin::new(session, (node.id, join), Demand::of(&[], &no_filters));
    // A fetcher would read the zone maps of all blocks, where a few boxes may be enough.
    let tests_late = bound.fetcher.take().is_some();
    let Some((translated, _)) = bound.translate(&progress)? else { return Ok(()) };
    let mut boxes = boxes(session, walk, &translated)?;
    let is_scan = gives_each_row(input.node, walk);
    let has_every_row = is_scan && translated.is_box() && !tests_late;
    let wants_one_code =
        wanted == (0..1) && demand.columns == [walk.keys[0].0.column] && demand.filters.is_empty();
    if has_every_row
        && wants_one_code
        && let Some(code) = boxes.first_code()?
    {
        count_work(session, &mut boxes);
        return sink(&RowBatch {
            columns: vec![ColumnSlice::Codes(&[code])],
            weights: &[],
            len: 1,
        });
    }
    let skipped = if has_every_row { boxes.skip(wanted.start)? } else { 0 };
    let (boxes, wanted) = (Mutex::new(boxes), wanted.start - skipped..wanted.end - skipped);
    let tighten = |spans: &mut [Span]| {
        for (column, variable) in
            atom.terms.iter().enumerate().filter_map(|(at, term)| Some((at, term.variable()?)))
        {
            let place = |variable: Variable| {
                atom.terms.iter().position(|&term| term == Term::Variable(variable))
            };
            let side = |variable| {
                place(variable).map_or_else(|| translated.span(variable), |at| spans[at])
            };
            spans[column] = translated.span_within(variable, &side).meet(spans[column]);
        }
    };
    let in_order = |demand: Demand<'_>, sink: &RowSink<'_>| {
        let (mut given, mut box_rows) = (0u64, wanted.end.min(BATCH_ROWS));
        while let Some((spans, counted)) = next(session, &boxes, box_rows, &tighten)? {
            let (more, left) = (AtomicU64::new(0), wanted.end.saturating_sub(given));
            // A hash join then builds its table of the few rows in the box, and looks the others up.
            let limit_hint = input
                .node
                .has(&|operator| matches!(operator, PhysicalOperator::HashJoin(_)))
                .then_some(box_rows);
            let pass = |rows: &RowBatch<'_>| {
                more.fetch_add(rows.total().min(left), Relaxed);
                sink(rows)
            };
            let shown = demand.columns.len();
            let in_box = |demand: Demand<'_>, to_sort: &RowSink<'_>| {
                within(input.rows, walk, &spans, Demand { limit_hint, ..demand }, &|rows| {
                    let (key, _) = walk.keys[0];
                    let is_whole_box = is_scan && counted == Some(rows.len as u64);
                    let codes = rows.codes(place_of(key, demand));
                    match is_whole_box.then(|| order_of(codes, key)).flatten() {
                        Some(places) => pass_in_order(&rows.split(shown).0, &places, &pass),
                        None => to_sort(rows),
                    }
                })
            };
            sort::sorted(
                session,
                Input { rows: &in_box, ..input },
                (order, Some(left)),
                demand,
                &pass,
            )?;
            let more = more.into_inner();
            given = given.saturating_add(more);
            // Twice what the last box suggests, so that the next is likely to be the last.
            let needed = wanted
                .end
                .saturating_sub(given)
                .min(BATCH_ROWS / 2)
                .saturating_mul(box_rows)
                .saturating_mul(2);
            let growth = if wanted.end - wanted.start > BATCH_ROWS { 1 } else { 2 };
            box_rows = (needed / more.max(1))
                .clamp(box_rows.saturating_mul(growth), box_rows.saturating_mul(MAX_GROWTH));
        }
        Ok(())
    };
    limit::run(&in_order, wanted.clone(), 0, demand, sink)
}

/// The boxes of the rows of the atom of a `walk` that may be in a match of its `join`.
fn boxes<'s>(
    session: &Session<'s>,
    walk: &OrderedWalk<'s>,
    join: &TrieQuery<'_>,
) -> Result<OrderedBoxes<'s>, PageError> {
    let Session { dictionary, context, store, .. } = session;
    let span = |&term: &Term| {
        term.variable().map_or_else(|| session.span_of(term), |variable| Ok(join.span(variable)))
    };
    let key = |&(SortKey { descending, nulls_first, .. }, column): &(SortKey, usize)| OrderKey {
        column,
        descending,
        displaced_null: dictionary.null().filter(|_| nulls_first == descending),
    };
    let trie = store.trie(walk.atom.record().expect("only stored atoms are walked"));
    let spans = walk.atom.terms.iter().map(span).collect::<Result<Vec<_>, PageError>>()?;
    Ok(OrderedBoxes::new(
        context.kernel,
        trie,
        walk.keys.iter().map(key).collect(),
        spans.into_iter(),
    ))
}

/// The next of some `boxes`, which has about so many `rows`, with their count if known.
fn next(
    session: &Session<'_>,
    boxes: &Mutex<OrderedBoxes<'_>>,
    rows: u64,
    tighten: &dyn Fn(&mut [Span]),
) -> Flow<Option<CountedBox>> {
    let boxes = &mut *boxes.lock();
    let next = boxes.next(End::Front, rows, tighten)?;
    count_work(session, boxes);
    Ok(next)
}

/// Counts what has been read to find some `boxes`.
fn count_work(session: &Session<'_>, boxes: &mut OrderedBoxes<'_>) {
    let (nodes, work) = boxes.take_visited();
    session.context.nodes.fetch_add(nodes, Relaxed);
    session.context.work.fetch_add(work, Relaxed);
}

/// Whether `root` has one row for each row of the atom of a `walk` that passes the conditions on that.
fn gives_each_row(
    mut root: &Node,
    &OrderedWalk { join: (node, join), atom, .. }: &OrderedWalk<'_>,
) -> bool {
    while let PhysicalOperator::Project(_) = root.operator {
        root = &root.inputs[0];
    }
    let is_once = |(place, term): (usize, &Term)| {
        term.variable().is_none() || !atom.terms[..place].contains(term)
    };
    root.id == node.id
        && join.atoms.len() == 1
        && atom.copies.is_none()
        && atom.terms.iter().enumerate().all(is_once)
}

/// Where the column of a `key` is among those that are demanded.
fn place_of(key: SortKey, demand: Demand<'_>) -> usize {
    demand.columns.iter().take_while(|&&column| column != key.column).count()
}

/// The places of some `codes` in the order of their `key`. `None` if there is a tie, which the sort must break.
fn order_of(codes: &[Code], key: SortKey) -> Option<Vec<usize>> {
    let mut places = Vec::from_iter(0..codes.len());
    places.sort_unstable_by_key(|&place| codes[place]);
    let are_distinct = places.is_sorted_by(|&a, &b| codes[a] < codes[b]);
    if key.descending {
        places.reverse();
    }
    are_distinct.then_some(places)
}

/// Passes on all of some `rows`, in the order of their `places`.
fn pass_in_order(rows: &RowBatch<'_>, places: &[usize], sink: &RowSink<'_>) -> Flow {
    if places.is_sorted() { sink(rows) } else { rows.pass_picked(places, sink) }
}

/// Passes on the rows of `input` that lie in the box of a `walk`. The `demand` has the columns of its keys.
fn within(
    input: &RowProducer<'_>,
    walk: &OrderedWalk<'_>,
    spans: &[Span],
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let mut filters = demand.filters.clone();
    for &(key, column) in &walk.keys {
        let mut domain = Domain::ALL;
        domain.narrow(spans[column]);
        filters.domains.push((key.column, domain));
    }
    input(Demand { filters: &filters, ..demand }, &|rows: &RowBatch<'_>| {
        let mut inside = Vec::from_iter(0..rows.len);
        for &(key, column) in &walk.keys {
            let codes = rows.codes(place_of(key, demand));
            inside.retain(|&row| spans[column].contains(codes[row]));
        }
        rows.pass_only(&inside, sink)
    })
}
