//! Reading the rows of a subplan whose first column has one of the given keys.
//!
//! A thin round asks for a few keys, and making their key set and planning a join would cost more
//! than the reading. So if the subplan just scans a stored relation, its trie is descended with the
//! sorted keys themselves.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use quadrille_algebra::{Condition, Term};
use quadrille_format::catalog::RelationEntry;
use quadrille_format::{Code, Span};
use quadrille_join::Domain;
use quadrille_plan::Node;
use quadrille_reader::{Bounds, LeafScan, ScanStep};

use crate::demand::{Demand, PushedFilters};
use crate::error::Flow;
use crate::rows::{ColumnSlice, RowBatch, RowSink};
use crate::session::Session;

/// Past this many keys, a key set is faster to test than they are to search, and threads can share the probe.
const MAX_SORTED_KEYS: usize = 1 << 9;
/// The rows of leaves that are read between looks at the clock.
const WORK_PER_CHECK: u64 = 1 << 16;

/// Passes the rows of any tree to a sink.
pub type Evaluate = fn(&Session<'_>, &Node, Demand<'_>, &RowSink<'_>) -> Flow;

pub struct KeyScan<'p> {
    session: &'p Session<'p>,
    evaluate: Evaluate,
    node: Node,
    columns: Vec<usize>,
    /// Whether it matters how often each row comes.
    weighted: bool,
    scan: Option<BoxScan>,
}

/// A tree that gives some columns of the rows of a trie that lie in a box.
struct BoxScan {
    record: Arc<RelationEntry>,
    spans: Vec<Span>,
    /// The trie's column for each of the tree's.
    columns: Vec<usize>,
    /// Those of the trie that must not be null.
    valued: Vec<usize>,
}

impl<'p> KeyScan<'p> {
    /// The probe of a tree whose columns all come as codes.
    pub fn new(
        session: &'p Session<'p>,
        node: Node,
        evaluate: Evaluate,
        weighted: bool,
    ) -> Flow<Self> {
        let scan = BoxScan::of(session, &node, weighted)?;
        Ok(Self { session, evaluate, columns: (0..node.width()).collect(), node, weighted, scan })
    }

    /// Passes just the rows that start with one of some ascending `keys` to `sink`.
    pub fn run(&self, keys: &[Code], sink: &RowSink<'_>) -> Flow {
        let session = self.session;
        if let Some(scan) = self.scan.as_ref().filter(|_| keys.len() <= MAX_SORTED_KEYS) {
            return session.analysis.watch(&self.node, sink, |sink| scan.run(session, keys, sink));
        }

        let domain = match keys {
            &[only] => Some(Domain::point(only)),
            _ => session.key_set(keys, &Domain::ALL),
        };
        let Some(domain) = domain else {
            return keys.chunks(keys.len().div_ceil(2)).try_for_each(|half| self.run(half, sink));
        };
        // Other operators than the triejoin may give rows that were not asked for.
        let asked = |rows: &RowBatch<'_>| {
            rows.pass_only(
                &Vec::from_iter((0..rows.len).filter(|&row| domain.has(rows.codes(0)[row]))),
                sink,
            )
        };
        let filters =
            PushedFilters { domains: vec![(0, domain.clone())], ..PushedFilters::default() };
        let demand = Demand { weighted: self.weighted, ..Demand::of(&self.columns, &filters) };
        (self.evaluate)(
            session,
            &self.node,
            demand,
            if self.node.is_only_triejoins() { sink } else { &asked },
        )
    }
}

impl BoxScan {
    fn of(session: &Session<'_>, node: &Node, weighted: bool) -> Flow<Option<Self>> {
        let Some(join) = node.triejoin().filter(|join| join.fetched.is_empty()) else {
            return Ok(None);
        };
        let [atom] = &join.atoms[..] else { return Ok(None) };
        let column_of = |term: Term| {
            atom.terms.iter().position(|&other| other == term && term.variable().is_some())
        };
        let valued = |condition: &Condition| {
            column_of(Term::Variable(
                condition.only_variable().filter(|_| condition.is_not_null())?,
            ))
        };
        let has_repeats = atom
            .terms
            .iter()
            .enumerate()
            .any(|(column, &term)| column_of(term).is_some_and(|first| first < column));
        let (Some(record), Some(columns), Some(valued)) = (
            atom.record().filter(|record| {
                atom.is_positive() && !has_repeats && !(weighted && record.copies.is_some())
            }),
            join.head.iter().copied().map(column_of).collect(),
            join.conditions.iter().map(valued).collect(),
        ) else {
            return Ok(None);
        };
        let spans =
            atom.terms.iter().map(|&term| session.span_of(term)).collect::<Result<_, _>>()?;
        Ok(Some(Self { record: record.clone(), spans, columns, valued }))
    }

    fn run(&self, session: &Session<'_>, keys: &[Code], sink: &RowSink<'_>) -> Flow {
        let (context, key, null) = (&session.context, self.columns[0], session.dictionary.null());
        let (mut leaves, mut out) =
            (LeafScan::new(context.kernel, self.spans.len()), vec![Vec::new(); self.columns.len()]);
        let spans = self.spans.iter().enumerate().map(|(column, &span)| match keys {
            &[only] if column == key => Span::point(only),
            _ => span,
        });
        let from = |span: Span| &keys[keys.partition_point(|&key| key < span.min)..];
        let has_key = |bounds: &[Bounds]| {
            from(bounds[key].span()).first().is_some_and(|&next| next <= bounds[key].span().max)
        };
        let mut work = 0;
        let flush = |out: &mut [Vec<Code>], work: &mut u64| {
            context.work.fetch_add(std::mem::take(work), Relaxed);
            let rows = RowBatch {
                columns: out.iter().map(|codes| ColumnSlice::Codes(codes)).collect(),
                weights: &[],
                len: out[0].len(),
            };
            if rows.len > 0 {
                sink(&rows)?;
            }
            out.iter_mut().for_each(Vec::clear);
            Flow::Ok(context.check()?)
        };
        let most_rows = session.budget.scratch.batch_rows(out.len());
        context.kernel.tuned(
            #[inline(always)]
            || {
                leaves.restart().start(session.store.trie(&self.record), spans)?;
                loop {
                    let subtree = match leaves.advance(has_key, |_| false)? {
                        ScanStep::Leaf(subtree) => subtree,
                        ScanStep::End => return Flow::Ok(()),
                        _ => continue,
                    };
                    let (leaf, span) = (&mut leaves.leaf, subtree.bounds()[key].span());
                    if keys.len() > 1 {
                        leaf.keep_among(
                            key,
                            &from(span)[..from(span).partition_point(|&key| key <= span.max)],
                        );
                    }
                    for (&column, null) in
                        self.valued.iter().filter_map(|column| Some((column, null?)))
                    {
                        if subtree.bounds()[column].span().contains(null) {
                            leaf.decode(column);
                            leaf.keep(leaf.live().filter(|row| leaf.codes(column)[row] != null));
                        }
                    }
                    let live = leaf.live();
                    for (&column, out) in
                        self.columns.iter().zip(&mut out).filter(|_| !live.is_empty())
                    {
                        leaf.decode(column);
                        live.for_each(|row| out.push(leaf.codes(column)[row]));
                    }
                    work += subtree.rows();
                    if out[0].len() >= most_rows || work >= WORK_PER_CHECK {
                        flush(&mut out, &mut work)?;
                    }
                }
            },
        )?;
        context.nodes.fetch_add(leaves.visited(), Relaxed);
        flush(&mut out, &mut work)
    }
}
