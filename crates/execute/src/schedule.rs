//! What can be said before a query runs of how often, and how deep, each view will be run.

use quadrille_algebra::{Measure, Operator, Query};

/// A view that may be run more often than this is run once, whole. Views that each read the one
/// before twice would otherwise take exponential time.
const MAX_USES: usize = 64;
/// So is a view that would be run under more views than this, which bounds the stack.
const MAX_DEPTH: usize = 32;

/// When a view is run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Timing {
    /// For the keys of its only use.
    Once,
    /// For the keys of each use. If one needs all of it, the later ones share that.
    Repeatedly,
    /// Whole, before the answer.
    First,
}

pub struct Schedule {
    /// For each view of the query.
    pub timings: Vec<Timing>,
    /// The most stages that hold rows at once.
    pub stages: usize,
    /// The most tries of views that are held at once.
    pub tries: usize,
}

impl Schedule {
    /// The schedule for running `answer` on the views of `query`.
    pub fn new(query: &Query, answer: &Operator) -> Self {
        let count = query.views.len();
        let mut uses = Uses { query, times: vec![0; count], depths: vec![0; count], atoms: 0 };
        uses.add(answer, 1, 0);
        let mut timings = vec![Timing::First; count];
        for (index, view) in query.views.iter().enumerate().rev() {
            match (uses.times[index], uses.depths[index]) {
                (times @ ..=MAX_USES, depth @ ..=MAX_DEPTH) => {
                    timings[index] = if times > 1 { Timing::Repeatedly } else { Timing::Once };
                    uses.add(&view.tree, times, depth);
                }
                _ => uses.add(&view.tree, 1, 0),
            }
        }

        // A view's rows are sorted into a trie, and that drops its repeats as well.
        let (mut of_views, mut most) = (Vec::new(), 0);
        for (view, &timing) in query.views.iter().zip(&timings) {
            let is_distinct = matches!(view.tree, Operator::Distinct(_));
            let has_values =
                (0..view.columns.len()).any(|own| query.value_kind(&view.tree, own).is_some());
            let own = stages(&view.tree, &of_views) + usize::from(!is_distinct || has_values);
            most = most.max(own);
            of_views.push(if timing == Timing::First { 0 } else { own });
        }
        Self { timings, stages: most.max(stages(answer, &of_views)), tries: uses.atoms + count }
    }
}

struct Uses<'q> {
    query: &'q Query,
    times: Vec<usize>,
    depths: Vec<usize>,
    atoms: usize,
}

impl Uses<'_> {
    /// Counts the uses of views in a tree that is run this many `times`, at this `depth`.
    fn add(&mut self, tree: &Operator, times: usize, depth: usize) {
        let times = match tree {
            Operator::Join(join) => {
                let views = || join.atoms.iter().filter_map(|atom| atom.view());
                let count = views().count();
                self.atoms += count;
                for view in views() {
                    self.times[view] = self.times[view].saturating_add(times);
                    self.depths[view] = self.depths[view].max(depth + count);
                }
                return;
            }
            Operator::Group(input, measures) => {
                times.saturating_mul(passes(self.query, input, measures).len())
            }
            _ => times,
        };
        tree.inputs().iter().for_each(|input| self.add(input, times, depth));
    }
}

/// The stages that hold rows at once while a tree runs, given those that each view takes.
fn stages(tree: &Operator, of_views: &[usize]) -> usize {
    let below = tree.inputs().iter().map(|input| stages(input, of_views)).max().unwrap_or(0);
    match tree {
        Operator::Join(join) => {
            join.atoms.iter().filter_map(|atom| Some(of_views[atom.view()?])).max().unwrap_or(0)
        }
        Operator::Union(_) | Operator::Limit(..) => below,
        _ => below + 1,
    }
}

/// The columns that each run of a group's `input` aggregates: one that comes as codes, or all that
/// come as values. There is at least one run.
pub fn passes(query: &Query, input: &Operator, measures: &[Measure]) -> Vec<Vec<usize>> {
    let aggregated = measures.iter().filter_map(|measure| match *measure {
        Measure::Of(_, column, _) => Some(column),
        _ => None,
    });
    let mut columns: Vec<usize> = aggregated.collect();
    columns.sort_unstable();
    columns.dedup();
    let (values, codes): (Vec<_>, Vec<_>) =
        columns.into_iter().partition(|&column| query.value_kind(input, column).is_some());
    let mut passes: Vec<Vec<usize>> = codes.into_iter().map(|column| vec![column]).collect();
    if passes.is_empty() || !values.is_empty() {
        passes.push(values);
    }
    passes
}
