//! Running the views of a join for batches of keys, and then the join itself.
//!
//! Take `d(a, c) :- e(a, b), e(b, c).` and `q(x, y) :- e(5, x), d(x, y).` Scanning `e(5, x)` gives
//! a key set for `x`. The view `d` is run with that as the domain of its first column, so it reads
//! only the leaves that hold those keys. Its rows become a temporary trie, and the join goes on
//! from where the scan left it.

use std::ops::ControlFlow;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use quadrille_algebra::{Condition, Term, Variable};
use quadrille_join::{Domain, InitialDomains, Strategy};
use quadrille_plan::{PhysicalOperator, TrieSource, Triejoin};

use super::batches::{Cuts, KeyBatches, first_batch_cost};
use super::bound::{BoundTriejoin, ViewProgress};
use super::estimate;
use super::materialise::{materialise, rows_that_fit};
use super::views::Views;
use crate::demand::origin::Origin;
use crate::demand::{Demand, PushedFilters};
use crate::error::Flow;
use crate::rows::{RowBatch, RowSink};
use crate::session::schedule::Timing;

/// Under a limit, finding keys may cost this many first batches. That allows for a lookup.
const BATCHES_FOR_KEYS: f64 = 64.0;
/// The most columns of a view that are weighed for being cut into batches.
const MAX_CANDIDATES: usize = 4;

/// Passes what is demanded of the rows of a `join`, which comes with the id of its node, to `sink`.
pub fn run(
    views: Views<'_>,
    join: (usize, &Triejoin),
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let (bound, mut progress) = BoundTriejoin::new(views.session, join, demand);
    for (position, view) in Vec::from_iter(bound.pending(&progress)) {
        progress.tries.extend(views.ready(view)?.map(|trie| (position, trie)));
    }
    let outer = join.1.atoms.iter().position(|atom| matches!(atom.source, TrieSource::OuterKeys));
    if let (Some(position), Some(keys)) = (outer, demand.outer_keys) {
        let (session, columns) = (views.session, Vec::from_iter(0..keys.columns.len()));
        let fill = |sink: &RowSink<'_>| {
            keys.in_batches(session.budget.scratch, 0..keys.len, |rows, _| sink(rows))
        };
        progress.tries.extend(
            materialise(session, &columns, usize::MAX, fill)?.map(|trie| (position, trie.into())),
        );
    }
    Resolver { views, bound, sink, has_row: AtomicBool::new(false) }
        .solve(progress, Cuts::of_join(demand.is_batch))
}

struct Resolver<'a> {
    views: Views<'a>,
    bound: BoundTriejoin<'a>,
    sink: &'a RowSink<'a>,
    has_row: AtomicBool,
}

/// An atom whose view has yet to be run.
#[derive(Clone, Copy)]
struct PendingAtom {
    position: usize,
    view: usize,
}

impl Resolver<'_> {
    /// Runs the views that are left, and then the join. It lies within these `cuts`.
    fn solve(&self, mut progress: ViewProgress, cuts: Cuts) -> Flow {
        if progress.start.is_empty() {
            return Ok(());
        }
        let pending = self.bound.pending(&progress);
        let mut pending: Vec<_> =
            pending.map(|(position, view)| PendingAtom { position, view }).collect();
        if pending.is_empty() {
            return self.join(&progress);
        }
        // A negated view can give no keys to the others, so it waits for theirs.
        let is_positive = |atom: &PendingAtom| self.bound.join.atoms[atom.position].is_positive();
        if pending.iter().any(is_positive) {
            pending.retain(is_positive);
        }
        if self.may_find_keys(&pending, &progress) {
            let Some(start) = self.find_keys(&pending, &progress)? else { return Ok(()) };
            progress.start = start;
        }
        let next = match pending[..] {
            [only] => only,
            _ => self.cheapest(&pending, &progress.start)?.0,
        };

        let timing = self.views.session.schedule.timings[next.view];
        let is_shared = timing != Timing::EachRound && (cuts.is_batch() || timing != Timing::Once);
        let is_whole = is_shared && !self.is_selective(next, &progress.start);
        let may_cut = cuts.allow_more() && self.cuttable(next, &progress.start).next().is_some();
        if let Some(first) =
            self.first_batch_cost().filter(|_| may_cut && (!cuts.is_batch() || !is_whole))
            && let share @ ..1.0 = first / self.cost(next, &progress.start)?
        {
            return self.solve_in_batches(next, &progress, KeyBatches::new, share, cuts);
        }
        let most_rows = self.most_rows(next.view, self.views.width(next.view), may_cut);
        if is_whole && let Some(trie) = self.views.whole(next.view, most_rows)? {
            progress.tries.push((next.position, trie));
        } else if self.run_view(next, &mut progress, cuts.is_batch(), may_cut)?.is_none() {
            // Groups that cannot be cut go first, or they would all be found again for each batch.
            let is_whole_group = |other: &&PendingAtom| {
                self.has_groups(other.view)
                    && self.cuttable(**other, &progress.start).next().is_none()
            };
            let Some(&groups) = pending.iter().find(is_whole_group) else {
                return self.solve_in_batches(next, &progress, KeyBatches::less_than, 1.0, cuts);
            };
            self.run_view(groups, &mut progress, cuts.is_batch(), false)?;
        }
        self.solve(progress, cuts)
    }

    /// Runs a join whose atoms all have their tries.
    fn join(&self, progress: &ViewProgress) -> Flow {
        let Some((join, goal)) = self.bound.translate(progress)? else { return Ok(()) };
        let stop = Mutex::new(None);
        let pass = |rows: &RowBatch<'_>| {
            if self.bound.is_yes_or_no {
                self.has_row.store(true, Relaxed);
            }
            (self.sink)(rows)
        };
        quadrille_join::run(&self.views.session.context, &join, &goal, &|matches| {
            let flow = match &self.bound {
                BoundTriejoin { fetcher: Some(fetcher), .. } => {
                    fetcher.pass(&matches.into(), &pass)
                }
                BoundTriejoin { finished: Some(finished), .. } if matches.is_final => {
                    finished(&matches.into())
                }
                _ => pass(&matches.into()),
            };
            match flow {
                Err(cause) => _ = stop.lock().get_or_insert(cause),
                Ok(()) if self.is_answered() => {}
                Ok(()) => return ControlFlow::Continue(()),
            }
            ControlFlow::Break(())
        })?;
        stop.into_inner().map_or(Ok(()), Err)
    }

    /// Whether one row is all that is wanted, and that has come.
    fn is_answered(&self) -> bool {
        self.has_row.load(Relaxed)
    }

    /// Whether some atom that has its trie shares a variable with a view that can use keys on it.
    fn may_find_keys(&self, pending: &[PendingAtom], progress: &ViewProgress) -> bool {
        let grounded = self.bound.grounded(progress);
        let mut columns = pending.iter().flat_map(|atom| self.bound.key_columns(atom.position));
        self.views.session.context.strategy == Strategy::Auto
            && columns.any(|(_, term)| term.variable().is_some_and(|variable| grounded[variable.0]))
    }

    /// Probes the atoms that have their tries, at no more cost than running a view without keys.
    /// `None` if they have no match.
    fn find_keys(
        &self,
        pending: &[PendingAtom],
        progress: &ViewProgress,
    ) -> Flow<Option<InitialDomains>> {
        let Some((join, goal)) = self.bound.translate(progress)? else { return Ok(None) };
        let under_limit =
            self.first_batch_cost().map_or(f64::INFINITY, |first| BATCHES_FOR_KEYS * first);
        let most_cost = self.cheapest(pending, &progress.start)?.1.min(under_limit);
        Ok(quadrille_join::semijoin_reduce(&self.views.session.context, &join, &goal, most_cost)?)
    }

    /// The view that costs least to run, and its cost.
    fn cheapest(
        &self,
        pending: &[PendingAtom],
        start: &InitialDomains,
    ) -> Flow<(PendingAtom, f64)> {
        pending.iter().try_fold((pending[0], f64::INFINITY), |best, &atom| {
            let cost = self.cost(atom, start)?;
            Ok(if cost < best.1 { (atom, cost) } else { best })
        })
    }

    fn cost(
        &self,
        PendingAtom { position, view }: PendingAtom,
        start: &InitialDomains,
    ) -> Flow<f64> {
        let filters = self.bound.filters_for(position, start);
        estimate::cost(self.views.session, self.views.tree(view), &filters)
    }

    /// What the first batch should cost, if only a few rows are wanted.
    fn first_batch_cost(&self) -> Option<f64> {
        let wanted = if self.bound.is_yes_or_no { 1 } else { self.bound.limit_hint? };
        Some(first_batch_cost(wanted))
    }

    fn origin(&self, view: usize, column: usize) -> Option<Origin<'_>> {
        Origin::of(self.views.session.plan, self.views.tree(view), column)
    }

    /// Whether the keys are likely to leave out much of the view.
    fn is_selective(
        &self,
        PendingAtom { position, view }: PendingAtom,
        start: &InitialDomains,
    ) -> bool {
        let PushedFilters { conditions, domains, value_filters, partitions, .. } =
            self.bound.filters_for(position, start);
        let halves = |(column, domain): &(usize, Domain)| {
            self.origin(view, *column).map_or(domain.is_key_set(), |origin| {
                let mut inside = domain.clone();
                inside.narrow(origin.span());
                2 * inside.slots <= origin.span().len()
            })
        };
        let is_on_keys = |condition: &Condition| {
            condition.has_variable(|variable| self.views.tree(view).source_of(variable.0).is_some())
        };
        conditions.iter().any(is_on_keys)
            || partitions.is_some()
            || !value_filters.is_empty()
            || domains.iter().any(halves)
    }

    /// Runs a view for the keys in `progress`, and adds it to that. Returns the rows of its trie,
    /// of which a key set has none. `None` if it `must_fit` in memory, and does not.
    fn run_view(
        &self,
        PendingAtom { position, view }: PendingAtom,
        progress: &mut ViewProgress,
        is_batch: bool,
        must_fit: bool,
    ) -> Flow<Option<u64>> {
        let atom = &self.bound.join.atoms[position];
        let weighted = self.bound.weighted && atom.is_positive();
        let is_needed = |&column: &usize| weighted || atom.terms[column] != Term::Any;
        let columns: Vec<usize> = (0..atom.terms.len()).filter(is_needed).collect();
        let filters = &self.bound.filters_for(position, &progress.start);
        let demand = Demand { is_batch, ..Demand::of(&columns, filters) };
        if let [column] = columns[..]
            && let Term::Variable(Variable(variable)) = atom.terms[column]
            && atom.is_positive()
            && self.views.session.context.strategy == Strategy::Auto
            && let Some(domain) =
                self.views.key_set(view, demand, &progress.start.domains[variable])?
        {
            progress.start.domains[variable] = domain;
            progress.in_domains.push(position);
            return Ok(Some(0));
        }
        let most_rows = self.most_rows(view, columns.len(), must_fit);
        let Some(trie) = self.views.trie(view, demand, most_rows)? else { return Ok(None) };
        let rows = trie.root.rows;
        progress.tries.push((position, trie));
        Ok(Some(rows))
    }

    /// The rows of this many `columns` at which a view is given up, if it `must_fit` in memory.
    fn most_rows(&self, view: usize, columns: usize, must_fit: bool) -> usize {
        // Groups come only once all their work is done, and that would be lost.
        let may_give_up = must_fit && !self.has_groups(view);
        if may_give_up { rows_that_fit(self.views.session, columns) } else { usize::MAX }
    }

    fn has_groups(&self, view: usize) -> bool {
        self.views.tree(view).has(&|operator| matches!(operator, PhysicalOperator::Aggregate(_)))
    }

    /// The variables that a view can be cut into batches on, each with the codes that are expected.
    fn cuttable(
        &self,
        next: PendingAtom,
        start: &InitialDomains,
    ) -> impl Iterator<Item = (Variable, Domain)> {
        self.bound.key_columns(next.position).filter_map(move |(column, term)| {
            let variable = term.variable()?;
            let mut expected = start.domains[variable.0].clone();
            expected.narrow(self.origin(next.view, column)?.span());
            (expected.slots > 1).then_some((variable, expected))
        })
    }

    /// Solves the join for one batch of a variable's codes after another, which `cut` makes from those
    /// codes and a `share` of them.
    fn solve_in_batches(
        &self,
        next: PendingAtom,
        progress: &ViewProgress,
        cut: fn(Domain, f64, Cuts) -> KeyBatches,
        share: f64,
        cuts: Cuts,
    ) -> Flow {
        let within = |variable: Variable, batches: &KeyBatches| {
            let span = batches.current()?;
            let mut part = ViewProgress { is_cut: true, ..progress.clone() };
            part.start.domains[variable.0].narrow(span);
            Some(part)
        };
        let mut candidates = Vec::new();
        for (variable, expected) in self.cuttable(next, &progress.start).take(MAX_CANDIDATES) {
            let batches = cut(expected, share, cuts);
            let first = within(variable, &batches).map(|part| self.cost(next, &part.start));
            candidates.push((variable, batches, first.transpose()?.unwrap_or(0.0)));
        }
        let cheapest = candidates.into_iter().min_by(|a, b| a.2.total_cmp(&b.2));
        let (variable, mut batches, _) = cheapest.expect("a view is cut only if it can be");

        let room = rows_that_fit(self.views.session, self.views.width(next.view)) as u64;
        while let Some(mut part) = within(variable, &batches) {
            let Some(rows) = self.run_view(next, &mut part, true, batches.can_shrink())? else {
                batches.shrink();
                continue;
            };
            self.solve(part, batches.cuts())?;
            batches.advance(|times| rows.saturating_mul(times) <= room);
            if self.is_answered() {
                break;
            }
        }
        Ok(())
    }
}
