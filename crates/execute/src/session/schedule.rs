//! What can be said before a query runs of how often, and how deep, each view will be run.

use std::collections::BTreeMap;

use quadrille_algebra::Measure;
use quadrille_plan::{Node, PhysicalAtom, PhysicalOperator, Plan, passes};

/// A view that may be run more often than this is run once, whole. Views that each read the one
/// before twice would otherwise take exponential time.
const MAX_USES: usize = 64;

/// So is a view that would be run under more operators than this, which bounds the stack.
const MAX_DEPTH: usize = 640;

/// A view takes the stack of this many operators.
const VIEW_DEPTH: usize = 16;

/// An aggregate with more groups than this may want to borrow memory.
const MANY_GROUPS: f64 = 1e5;

/// When a view is run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Timing {
    /// For the keys of its only use.
    Once,
    /// For the keys of each use. If one needs all of it, the later ones share that.
    Repeatedly,
    /// Whole, before the answer: for triejoins, for other operators, or for both.
    First { as_trie: bool, as_rows: bool },
    /// Before the answer, for its one row, which nothing else reads.
    Subquery,
    /// By its recursion, whose rule it is, or a part of one that changes from round to round.
    EachRound,
}

pub struct Schedule {
    /// For each view of the plan.
    pub timings: Vec<Timing>,
    /// How often each recursion may be read. One that is read once gives its rows as it finds them.
    pub readings: BTreeMap<usize, usize>,
    /// The most stages that hold rows at once.
    pub stages: usize,
    /// The most tries that are made and held at once.
    pub tries: usize,
    /// Whether there is any hash join, window, or aggregate that keeps values or many groups, or any view whose rows are kept.
    pub has_tables: bool,
    /// The most triejoins that run inside the sinks of others.
    pub nested_joins: usize,
    /// The most operators that run inside each other, with a view counting as several.
    pub depth: usize,
}

/// How one view is read.
#[derive(Clone, Copy, Default)]
struct ViewUse {
    times: usize,
    depth: usize,
    as_trie: bool,
    as_rows: bool,
    as_rule: bool,
}

impl Schedule {
    /// The schedule for running `answer` on the views of `plan`.
    pub fn new(plan: &Plan, answer: &Node) -> Self {
        let (timings, readings) = (vec![Timing::Subquery; plan.views.len()], BTreeMap::new());
        let mut schedule = Self {
            timings,
            readings,
            stages: 0,
            tries: 0,
            has_tables: false,
            nested_joins: 0,
            depth: 0,
        };
        let mut uses = vec![ViewUse::default(); plan.views.len()];
        schedule.add(answer, (1, 0), &mut uses);
        for (index, root) in plan.views.iter().map(|view| &view.root).enumerate().rev() {
            let ViewUse { times, depth, as_trie, as_rows, as_rule } = uses[index];
            let (timing, times) = match times {
                0 => (Timing::Subquery, None),
                _ if as_rule || root.reads_round => (Timing::EachRound, Some(times)),
                // Its rows are kept, so it is run once however often it is read.
                _ if matches!(root.operator, PhysicalOperator::Fixpoint(..)) => {
                    (Timing::Once, Some(if depth > MAX_DEPTH { times.max(2) } else { times }))
                }
                _ if times > MAX_USES || depth > MAX_DEPTH => {
                    (Timing::First { as_trie, as_rows }, None)
                }
                // Two runs of it need not give the same rows, so it is kept even for one reader.
                1 if !root.may_vary() => (Timing::Once, Some(1)),
                _ => (Timing::Repeatedly, Some(times)),
            };
            schedule.timings[index] = timing;
            schedule.add(root, times.map_or((1, 0), |times| (times, depth)), &mut uses);
        }

        // What is run before the answer holds nothing while its readers run.
        let mut is_first = Vec::from_iter(
            schedule.timings.iter().map(|timing| matches!(timing, Timing::First { .. })),
        );
        for root in plan.roots_with(answer).filter(|_| !schedule.readings.is_empty()) {
            root.visit(&mut |node| {
                if let PhysicalOperator::Fixpoint(recursion, _) = &node.operator
                    && schedule.readings.get(&recursion.id) > Some(&1)
                {
                    recursion.views().for_each(|view| is_first[view] = true);
                }
            });
        }
        // A view's rows are sorted into a trie, and that drops its repeats as well.
        let (mut stages_of, mut nested_in) = (Vec::new(), Vec::new());
        for ((view, is_first), used) in plan.views.iter().zip(is_first).zip(&uses) {
            let is_sorted = used.as_rule
                || used.as_trie && !matches!(view.root.operator, PhysicalOperator::Distinct);
            let encodes =
                used.as_rule && view.root.columns.iter().any(|column| column.value_type.is_some());
            let stages = deepest(&view.root, &stages_of, &stages)
                + usize::from(is_sorted)
                + usize::from(encodes);
            schedule.stages = schedule.stages.max(stages);
            let nested = deepest(&view.root, &nested_in, &nested_joins);
            schedule.nested_joins = schedule.nested_joins.max(nested);
            stages_of.push(if is_first { 0 } else { stages });
            nested_in.push(if is_first { 0 } else { nested });
        }
        // The runs of all recursions share one more stage.
        schedule.stages = schedule.stages.max(deepest(answer, &stages_of, &stages))
            + usize::from(!schedule.readings.is_empty());
        schedule.tries += uses.iter().filter(|used| used.as_trie || used.as_rule).count();
        schedule.nested_joins =
            schedule.nested_joins.max(deepest(answer, &nested_in, &nested_joins));
        schedule
    }

    /// Adds to the `uses` of views those under a `node` that is run so many `times`, at this `depth`.
    fn add(&mut self, node: &Node, (mut times, depth): (usize, usize), uses: &mut [ViewUse]) {
        self.depth = self.depth.max(depth);
        let read = |used: &mut ViewUse, views: usize| {
            (used.times, used.depth) =
                (used.times.saturating_add(times), used.depth.max(depth + VIEW_DEPTH * views));
        };
        match &node.operator {
            PhysicalOperator::Triejoin(join) => {
                let views = || join.atoms.iter().filter_map(PhysicalAtom::view);
                self.tries += join.atoms.iter().filter(|atom| atom.record().is_none()).count();
                for view in views() {
                    read(&mut uses[view], views().count());
                    uses[view].as_trie = true;
                }
            }
            &PhysicalOperator::View(view) => {
                read(&mut uses[view], 1);
                (uses[view].as_rows, self.has_tables) = (true, true);
            }
            PhysicalOperator::HashJoin(join) => {
                self.has_tables = true;
                // The other side may be run for each of several tables, inside the sink of the one that builds.
                let streamed =
                    if join.is_lazy { Some(&join.build) } else { join.under_limit.as_ref() };
                let first = streamed.map_or(0, |build| build.side);
                self.add(&node.inputs[first], (times, depth + 1), uses);
                let again = streamed.map_or((times, depth + 1), |_| {
                    (times.max(2), depth + 1 + node.inputs[first].depth)
                });
                return self.add(&node.inputs[1 - first], again, uses);
            }
            PhysicalOperator::Fixpoint(recursion, _) => {
                let readings = self.readings.entry(recursion.id).or_default();
                *readings = readings.saturating_add(times);
                // What a rule reads is thus kept for the later rounds, and a lower stratum is run first.
                for view in recursion.views() {
                    let depth =
                        uses[view].depth.max(VIEW_DEPTH + if times > 1 { 0 } else { depth });
                    uses[view] = ViewUse { times: 2, depth, as_rule: true, ..uses[view] };
                }
            }
            PhysicalOperator::Aggregate(measures) => {
                self.has_tables |= node.rows > MANY_GROUPS
                    || measures
                        .iter()
                        .filter_map(Measure::aggregate)
                        .any(|aggregate| aggregate.function.is_holistic() || aggregate.is_distinct);
                times = times.saturating_mul(if measures.len() > 1 {
                    passes(&node.inputs[0], measures).len()
                } else {
                    1
                })
            }
            PhysicalOperator::Window(_) => self.has_tables = true,
            _ => {}
        }
        node.inputs.iter().for_each(|input| self.add(input, (times, depth + 1), uses));
    }
}

/// The stages in which `node` itself holds rows.
fn stages(node: &Node) -> usize {
    let lacks_codes = |input: &Node| {
        input
            .columns
            .iter()
            .zip(&node.columns)
            .any(|(from, to)| from.value_type.is_some() && to.value_type.is_none())
    };
    match &node.operator {
        PhysicalOperator::Aggregate(measures) => {
            let summaries = || measures.iter().filter_map(Measure::aggregate);
            // One group takes no room, unless it gathers its values.
            let has_table = measures.iter().any(|measure| measure.key().is_some())
                || summaries().any(|aggregate| aggregate.function.is_holistic());
            usize::from(has_table) + usize::from(summaries().any(|aggregate| aggregate.is_distinct))
        }
        PhysicalOperator::Distinct | PhysicalOperator::Sort(_) | PhysicalOperator::Window(_) => 1,
        PhysicalOperator::Union => node.inputs.iter().any(lacks_codes).into(),
        PhysicalOperator::Stack(_) => {
            node.inputs[0].columns.iter().any(|column| column.value_type.is_some()).into()
        }
        PhysicalOperator::Triejoin(join) => join
            .atoms
            .iter()
            .any(|atom| matches!(atom.source, quadrille_plan::TrieSource::OuterKeys))
            .into(),
        _ => 0,
    }
}

/// The triejoins that `node` itself runs inside the sinks of others.
fn nested_joins(node: &Node) -> usize {
    matches!(&node.operator, PhysicalOperator::HashJoin(join) if join.is_lazy || join.under_limit.is_some())
        .into()
}

/// The most of something that is in use at once while `node` runs, given what each node and each
/// view takes.
fn deepest(node: &Node, of_views: &[usize], takes: &impl Fn(&Node) -> usize) -> usize {
    let below = node.inputs.iter().map(|input| deepest(input, of_views, takes));
    let below = match &node.operator {
        PhysicalOperator::HashJoin(join) if join.is_lazy || join.under_limit.is_some() => {
            below.sum()
        }
        PhysicalOperator::Triejoin(join) => {
            join.atoms.iter().filter_map(|atom| Some(of_views[atom.view()?])).max().unwrap_or(0)
        }
        &PhysicalOperator::View(view) => of_views[view],
        PhysicalOperator::Fixpoint(recursion, _) => {
            recursion.views().map(|view| of_views[view]).max().unwrap_or(0)
        }
        _ => below.max().unwrap_or(0),
    };
    below + takes(node)
}
