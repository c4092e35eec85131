//! Survey: shrink a new cell to where every atom has rows, without reading a leaf.

use quadrille_algebra::Variable;
use quadrille_format::Span;
use quadrille_reader::Subtree;

use super::worker::Worker;
use crate::atom::TrieAtom;
use crate::cell::{Cell, CellAtom};
use crate::choose::next_move::MoveResult;
use crate::filter::Filter;
use crate::runtime::error::Outcome;
use crate::runtime::meter::NODE_WORK;
use crate::runtime::trace::Event;
use crate::scan::AtomSelection;

/// A lone atom that is expected to have fewer rows than this is a lookup, and is not surveyed.
const MAX_LOOKUP_ROWS: u64 = 20_000;
/// A survey opens no more nodes once it has seen this many subtrees, and one more for each row of
/// the smallest atom. Probing that atom then costs less than knowing the others better.
const MIN_SUBTREES: u64 = 1 << 8;

/// What the inner nodes alone say of an atom's rows in a cell.
struct Survey {
    /// The rows of the subtrees that meet the cell.
    touched: u64,
    /// About how many of those lie in its spans and pass its filters.
    inside: f64,
    /// For each column, a span that holds them all.
    hull: Vec<Span>,
}

/// The same as [`run`], unless the cell has one atom that is looked up, counted, or streamed by its row numbers.
/// Those have no choice to make, and a survey would be much of their cost.
pub fn run_unless_lookup<'a>(worker: &mut Worker<'a>, cell: &mut Cell<'a>) -> Outcome<MoveResult> {
    cell.join.note(Event::Cell(cell.depth), 1);
    let [only] = cell.atoms[..] else { return run(worker, cell) };
    let side = |variable| cell.domain(variable).span;
    let share: f64 = cell.filters.iter().map(|scoped| scoped.filter.share(&side)).product();
    let is_counted =
        cell.goal.weighted && !cell.goal.kept.contains(&true) && cell.filters.is_empty();
    let is_streamed = only.atom.row_number().is_some_and(|number| cell.goal.kept[number.0])
        && cell.goal.limit_hint.is_none()
        && !cell.filters.iter().any(|scoped| lists_keys(&scoped.filter, only.atom));
    if cell.depth == 0 && cell.expected(&only) * share < MAX_LOOKUP_ROWS as f64 {
        let (touched, log_density) =
            (only.touched.min(MAX_LOOKUP_ROWS), only.log_density + share.log2());
        cell.atoms[0] = CellAtom { touched, log_density, ..only };
    } else if !(is_streamed || is_counted && cell.depth == 0) {
        return run(worker, cell);
    }
    worker.meter.spend(NODE_WORK).map(|()| MoveResult::Surveyed)
}

/// Whether a `filter` leaves only some spans of a key of `atom`, as `IN` does.
fn lists_keys(filter: &Filter<'_>, atom: &TrieAtom<'_>) -> bool {
    matches!(*filter, Filter::Within(variable, _) if atom.row_number() != Some(variable))
}

/// Surveys each atom, and records its size in `cell`.
pub fn run<'a>(worker: &mut Worker<'a>, cell: &mut Cell<'a>) -> Outcome<MoveResult> {
    worker.meter.spend(NODE_WORK * (cell.atoms.len() + cell.domains.len()) as u64)?;
    let fewest = cell.positive().map(|member| cell.expected(member) as u64).min().unwrap_or(0);
    for index in (0..cell.atoms.len()).rev() {
        let member = cell.atoms[index];
        let selection = AtomSelection::new(cell, member.atom);
        let Some(survey) = Survey::of(worker, &selection, MIN_SUBTREES + fewest)? else {
            return Ok(MoveResult::OverAllowance);
        };
        if survey.touched == 0 {
            if member.atom.is_positive() {
                return Ok(MoveResult::Done);
            }
            cell.atoms.remove(index);
            continue;
        }
        let mut log_box = 0.0;
        for &(variable, column) in &member.atom.variables {
            let domain = &mut cell.domains[variable.0];
            if member.atom.is_positive() {
                domain.narrow(survey.hull[column]);
            }
            if domain.slots == 0 {
                return Ok(MoveResult::Done);
            }
            log_box += (domain.span.len() as f64).log2();
        }
        // A survey does not see key sets, so what a scan has counted is worth more.
        let log_density = if member.measured {
            member.log_density.min(survey.inside.log2() - cell.log_volume(member.atom))
        } else {
            survey.inside.log2() - log_box
        };
        cell.atoms[index] =
            CellAtom { touched: survey.touched, log_density, scanned: false, ..member };
    }
    Ok(MoveResult::Surveyed)
}

impl Survey {
    /// `None` if the join's allowance runs out first.
    fn of<'a>(
        worker: &mut Worker<'a>,
        selection: &AtomSelection<'_, 'a>,
        most_subtrees: u64,
    ) -> Outcome<Option<Self>> {
        let Worker { meter, scanner, .. } = worker;
        let enough_work = meter.work() + most_subtrees;
        let hull = vec![Span::EMPTY; selection.atom.arguments.len()];
        let mut survey = Self { touched: 0, inside: 0.0, hull };
        meter.context().kernel.tuned(
            #[inline(always)]
            || {
                let descent = scanner.descend(selection, None)?;
                while !meter.is_overdrawn()
                    && let Some(subtree) = descent.next_subtree()
                {
                    meter.spend(1)?;
                    let bounds = subtree.bounds();
                    if subtree.is_leaf()
                        || meter.work() > enough_work
                        || descent.encloses(bounds) && selection.passes_all(bounds)
                    {
                        survey.add(subtree, descent.spans(), selection);
                    } else {
                        descent.enter(
                            subtree,
                            #[inline(always)]
                            |bounds| selection.admits(bounds),
                        )?;
                    }
                }
                meter.nodes += descent.nodes();
                Ok((!meter.is_overdrawn()).then_some(survey))
            },
        )
    }

    /// Takes in a subtree that meets the box whose sides are `spans`.
    #[inline(always)]
    fn add(&mut self, subtree: Subtree<'_>, spans: &[Span], selection: &AtomSelection<'_, '_>) {
        let bounds = subtree.bounds();
        let side = |column: Variable| spans[column.0].meet(bounds[column.0].span());
        let mut inside = subtree.rows() as f64;
        for ((hull, span), bounds) in self.hull.iter_mut().zip(spans).zip(bounds) {
            let part = span.meet(bounds.span());
            *hull = hull.hull(part);
            if part != bounds.span() {
                inside *= part.len() as f64 / bounds.span().len() as f64;
            }
        }
        for scoped in &selection.filters {
            inside *= scoped.filter.share(&side);
        }
        self.touched = self.touched.saturating_add(subtree.rows());
        self.inside += inside;
    }
}
