//! What can be said before a query runs of how often, and how deep, each view will be run.

use std::collections::BTreeMap;

use quadrille_algebra::{Aggregate, Measure, Operator, Query, View};

use crate::passes::passes;

/// A view that may be run more often than this is run once, whole. Views that each read the one
/// before twice would otherwise take exponential time.
const MAX_USES: usize = 64;
/// So is a view that would be run under more operators than this, which bounds the stack.
const MAX_DEPTH: usize = 640;
/// A view takes the stack of this many operators.
const VIEW_DEPTH: usize = 16;

/// When a view is run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Timing {
    /// For the keys of its only use.
    Once,
    /// For the keys of each use. If one needs all of it, the later ones share that.
    Repeatedly,
    /// Whole, before the answer.
    First,
    /// Before the answer, for its one row, which no atom reads.
    Total,
    /// For batches of another operator's rows. It gets no trie.
    Attached,
    /// By its recursion, whose rule it is, or a part of one that changes from round to round.
    EachRound,
}

pub struct Schedule {
    /// For each view of the query.
    pub timings: Vec<Timing>,
    /// How often each recursion may be read. One that is read once gives its rows as it finds them.
    pub readings: BTreeMap<usize, usize>,
    /// The most stages that hold rows at once.
    pub stages: usize,
    /// The most tries of views that are held at once.
    pub tries: usize,
    /// The most joins that run inside the sinks of others.
    pub nested_joins: usize,
    /// The most operators that run inside each other, with a view counting as several.
    pub depth: usize,
}

impl Schedule {
    /// The schedule for running `answer` on the views of `query`.
    pub fn new(query: &Query, answer: &Operator) -> Self {
        let count = query.views.len();
        let (times, depths, is_attached) = (vec![0; count], vec![0; count], vec![false; count]);
        let mut uses = Uses {
            query,
            times,
            depths,
            is_attached,
            atoms: 0,
            deepest: 0,
            readings: BTreeMap::new(),
        };
        let in_rounds = in_rounds(query, answer);
        uses.add(answer, 1, 0);
        let mut timings = vec![Timing::First; count];
        for (index, view) in query.views.iter().enumerate().rev() {
            match (uses.times[index], uses.depths[index]) {
                (0, _) => {
                    timings[index] = Timing::Total;
                    uses.add(&view.tree, 1, 0);
                }
                (times, depth) if uses.is_attached[index] => {
                    timings[index] = Timing::Attached;
                    uses.add(&view.tree, times, depth);
                }
                (times, depth) if in_rounds[index] => {
                    timings[index] = Timing::EachRound;
                    uses.add(&view.tree, times, depth);
                }
                // Its rows are kept, so it is run once however often it is read.
                (times, depth) if matches!(view.tree, Operator::Fixpoint(..)) => {
                    timings[index] = Timing::Once;
                    uses.add(
                        &view.tree,
                        if depth > MAX_DEPTH { times.max(2) } else { times },
                        depth,
                    );
                }
                // Two runs of a limit need not keep the same rows.
                (times @ ..=MAX_USES, depth @ ..=MAX_DEPTH) if !view.tree.has_limit() => {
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
            let has_stage = matches!(view.tree, Operator::Group(..));
            let encodes = usize::from(has_values && !is_distinct && !has_stage);
            let own =
                stages(&view.tree, &of_views) + usize::from(!is_distinct || has_values) + encodes;
            most = most.max(own);
            of_views.push(if timing == Timing::First { 0 } else { own });
        }
        let mut nested = Vec::new();
        query.views.iter().for_each(|view| nested.push(nested_joins(&view.tree, &nested)));
        let (stages, tries) = (most.max(stages(answer, &of_views)), uses.atoms + count);
        // The runs of all recursions share one more stage.
        let (stages, readings) = (stages + usize::from(!uses.readings.is_empty()), uses.readings);
        let (nested_joins, depth) = (nested_joins(answer, &nested), uses.deepest);
        Self { timings, readings, stages, tries, nested_joins, depth }
    }
}

/// For each view, whether it is the rule of a recursion, or reads the rows of a round.
fn in_rounds(query: &Query, answer: &Operator) -> Vec<bool> {
    let mut marks: Vec<bool> = Vec::new();
    for View { tree, .. } in &query.views {
        marks.push(tree.has(&|own| match own {
            Operator::Round(_) => true,
            Operator::Join(join) => {
                join.atoms.iter().filter_map(|atom| atom.view()).any(|view| marks[view])
            }
            Operator::Attach(_, own) => marks[own.view],
            _ => false,
        }));
    }
    for tree in query.trees_with(answer) {
        tree.visit(&mut |own| {
            if let Operator::Fixpoint(own, _) = own {
                own.views().for_each(|view| marks[view] = true);
            }
        });
    }
    marks
}

struct Uses<'q> {
    query: &'q Query,
    times: Vec<usize>,
    depths: Vec<usize>,
    is_attached: Vec<bool>,
    atoms: usize,
    deepest: usize,
    readings: BTreeMap<usize, usize>,
}

impl Uses<'_> {
    /// Counts the uses of views in a tree that is run this many `times`, at this `depth`.
    fn add(&mut self, tree: &Operator, times: usize, depth: usize) {
        self.deepest = self.deepest.max(depth);
        let times = match tree {
            Operator::Join(join) => {
                let views = || join.atoms.iter().filter_map(|atom| atom.view());
                let count = views().count();
                self.atoms += count;
                for view in views() {
                    self.times[view] = self.times[view].saturating_add(times);
                    self.depths[view] = self.depths[view].max(depth + VIEW_DEPTH * count);
                }
                return;
            }
            Operator::Attach(_, own) => {
                self.is_attached[own.view] = true;
                self.times[own.view] = self.times[own.view].saturating_add(times.max(2));
                self.depths[own.view] = self.depths[own.view].max(depth + VIEW_DEPTH);
                times
            }
            Operator::Fixpoint(own, _) => {
                let readings = self.readings.entry(own.id).or_default();
                *readings = readings.saturating_add(times);
                // What a rule reads is thus kept for the later rounds, and a lower stratum is run first.
                for view in own.views() {
                    self.times[view] = 2;
                    self.depths[view] =
                        self.depths[view].max(VIEW_DEPTH + if times > 1 { 0 } else { depth });
                }
                return;
            }
            Operator::Group(input, measures) => {
                times.saturating_mul(passes(self.query, input, measures).len())
            }
            _ => times,
        };
        tree.inputs().iter().for_each(|input| self.add(input, times, depth + 1));
    }
}

/// The stages that hold rows at once while a tree runs, given those that each view takes.
fn stages(tree: &Operator, of_views: &[usize]) -> usize {
    deepest(tree, of_views, &|own| match own {
        Operator::Group(_, all) => {
            let summaries = || all.iter().filter_map(Measure::summary);
            // One group takes no room, unless it gathers text.
            let has_table = all.iter().any(|own| own.key().is_some())
                || summaries().any(|own| own.function == Aggregate::StringAgg);
            usize::from(has_table) + usize::from(summaries().any(|own| own.is_distinct))
        }
        Operator::Attach(..) | Operator::Distinct(_) | Operator::Sort(..) => 1,
        // Its parts may need codes for their values.
        Operator::Union(all) => usize::from(!all.iter().all(Operator::is_only_joins)),
        Operator::Stack(input, _) => usize::from(!input.is_only_joins()),
        _ => 0,
    })
}

/// The joins that run inside the sinks of others while a tree runs, given those of each view.
fn nested_joins(tree: &Operator, of_views: &[usize]) -> usize {
    deepest(tree, of_views, &|own| matches!(own, Operator::Attach(..)).into())
}

/// The most of something that is in use at once while a tree runs, given what each operator and each
/// view takes.
fn deepest(tree: &Operator, of_views: &[usize], takes: &impl Fn(&Operator) -> usize) -> usize {
    let below =
        tree.inputs().iter().map(|input| deepest(input, of_views, takes)).max().unwrap_or(0);
    let views = match tree {
        Operator::Join(join) => {
            join.atoms.iter().filter_map(|atom| Some(of_views[atom.view()?])).max()
        }
        Operator::Attach(_, own) => Some(of_views[own.view]),
        Operator::Fixpoint(own, _) => own.views().map(|view| of_views[view]).max(),
        _ => None,
    };
    below + takes(tree) + views.unwrap_or(0)
}
