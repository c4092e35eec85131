//! The order of the hash joins.
//!
//! Every way to join up to [`MAX_EXHAUSTIVE`] inputs is weighed, by dynamic programming over their
//! subsets. Where there are more, the two whose join has the fewest rows are joined first, until so many
//! are left. Two inputs are joined only if something relates them, or nothing relates either to any other.

use quadrille_algebra::Variable;

use crate::estimate::Estimate;

const MAX_EXHAUSTIVE: usize = 9;

/// A condition on several inputs.
pub struct Predicate {
    pub variables: Vec<Variable>,
    /// The share of the pairs that pass it.
    pub share: f64,
    /// Whether a hash join finds those without trying the others.
    pub is_indexed: bool,
}

/// One join of an order. The leaves are numbered first, and then each join in turn.
pub struct JoinStep {
    pub inputs: [usize; 2],
    pub rows: f64,
}

/// A leaf, or a join of several.
#[derive(Clone)]
struct JoinTree {
    number: usize,
    estimate: Estimate,
}

impl Predicate {
    /// Whether it can be tested on the join of two inputs, and on neither alone.
    fn spans(&self, sides: [&Estimate; 2]) -> bool {
        let has = |side: usize, variable: &Variable| sides[side].variables.contains_key(variable);
        let lacks = |side: usize| !self.variables.iter().all(|variable| has(side, variable));
        lacks(0)
            && lacks(1)
            && self.variables.iter().all(|variable| has(0, variable) || has(1, variable))
    }
}

fn are_related(sides @ [left, right]: [&Estimate; 2], predicates: &[Predicate]) -> bool {
    left.variables.keys().any(|variable| right.variables.contains_key(variable))
        || predicates.iter().any(|predicate| predicate.spans(sides))
}

/// What is expected of the join of two inputs, if the cheaper side builds.
#[derive(Clone, Copy)]
struct JoinEstimate {
    rows: f64,
    cost: f64,
    sunk_cost: f64,
}

impl JoinEstimate {
    fn of(both @ [left, right]: [&Estimate; 2], predicates: &[Predicate]) -> Self {
        let (keys, spanning) =
            (left.shared(right), predicates.iter().filter(|test| test.spans(both)));
        let tried: f64 =
            spanning.clone().filter(|test| test.is_indexed).map(|test| test.share).product();
        let rows =
            left.sides(right, &keys).pairs() * spanning.map(|test| test.share).product::<f64>();
        let [first, second] = [0, 1].map(|build| {
            let (mut sides, sunk) = (left.sides(right, &keys), both[1 - build].sunk_cost);
            sides.costs[1 - build] -= sunk;
            let cost = sunk + sides.hash_join(build, true, tried);
            Self { rows: rows.max(1.0), cost, sunk_cost: sunk + sides.table(build) }
        });
        if first.cost <= second.cost { first } else { second }
    }

    fn estimate(self, [left, right]: [&Estimate; 2]) -> Estimate {
        Estimate { sunk_cost: self.sunk_cost, ..left.clone().joined(right, self.rows, self.cost) }
    }
}

/// The joins that bring some `leaves` together, each after those of its inputs.
pub fn of(leaves: Vec<Estimate>, predicates: &[Predicate]) -> Vec<JoinStep> {
    let (count, mut merges) = (leaves.len(), Vec::new());
    let mut inputs = Vec::from_iter(
        leaves.into_iter().enumerate().map(|(number, estimate)| JoinTree { number, estimate }),
    );
    while inputs.len() > MAX_EXHAUSTIVE {
        let [first, second] = smallest_join(&inputs, predicates);
        let (right, left) = (inputs.remove(second), inputs.remove(first));
        let sides = [&left.estimate, &right.estimate];
        let weight = JoinEstimate::of(sides, predicates);
        inputs.insert(
            first,
            JoinTree { number: count + merges.len(), estimate: weight.estimate(sides) },
        );
        merges.push(JoinStep { inputs: [left.number, right.number], rows: weight.rows });
    }
    let best = best_of_subsets(&inputs, predicates);
    add_merges(&best, best.len() - 1, &inputs, count, &mut merges);
    merges
}

/// The places of the two `inputs` to join first.
fn smallest_join(inputs: &[JoinTree], predicates: &[Predicate]) -> [usize; 2] {
    let pairs = (0..inputs.len()).flat_map(|a| (a + 1..inputs.len()).map(move |b| [a, b]));
    let sides = |pair: [usize; 2]| pair.map(|place| &inputs[place].estimate);
    let smallest = |pairs: &mut dyn Iterator<Item = [usize; 2]>| {
        let weighed = pairs.map(|pair| (JoinEstimate::of(sides(pair), predicates).rows, pair));
        weighed.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, pair)| pair)
    };
    let related = smallest(&mut pairs.clone().filter(|&pair| are_related(sides(pair), predicates)));
    related.or_else(|| smallest(&mut pairs.clone())).unwrap_or([0, 1])
}

/// The cheapest join of a set of inputs, which has a bit for each.
struct BestJoin {
    estimate: Estimate,
    /// The set on its left; 0 for a single input.
    left: usize,
}

/// For each set of `inputs`, its cheapest join, if it may be joined before the others.
fn best_of_subsets(inputs: &[JoinTree], predicates: &[Predicate]) -> Vec<Option<BestJoin>> {
    let related_to = |input: &JoinTree| {
        let is_related =
            |&place: &usize| are_related([&input.estimate, &inputs[place].estimate], predicates);
        (0..inputs.len()).filter(is_related).fold(0, |set, place| set | 1 << place)
    };
    let related = Vec::from_iter(inputs.iter().map(related_to));
    let neighbours = |set: usize| {
        (0..inputs.len())
            .filter(|place| set >> place & 1 == 1)
            .fold(0, |all, place| all | related[place])
            & !set
    };
    let mut best: Vec<Option<BestJoin>> = vec![None];
    for set in 1usize..1 << inputs.len() {
        if set.is_power_of_two() {
            best.push(Some(BestJoin {
                estimate: inputs[set.ilog2() as usize].estimate.clone(),
                left: 0,
            }));
            continue;
        }
        // The left has the first input, since the order of two sides is chosen later.
        let subsets = std::iter::successors(Some(set), |&left| {
            Some((left - 1) & set).filter(|&next| next != 0)
        });
        let splits = subsets
            .skip(1)
            .filter(|left| left & set & set.wrapping_neg() != 0)
            .filter_map(|left| {
                let sides = [&best[left].as_ref()?.estimate, &best[set ^ left].as_ref()?.estimate];
                let is_allowed =
                    neighbours(left) & set != 0 || neighbours(left) | neighbours(set ^ left) == 0;
                is_allowed.then(|| (JoinEstimate::of(sides, predicates), left, sides))
            });
        let cheapest = splits.min_by(|a, b| a.0.cost.total_cmp(&b.0.cost));
        best.push(
            cheapest
                .map(|(weight, left, sides)| BestJoin { estimate: weight.estimate(sides), left }),
        );
    }
    best
}

/// Adds the joins of a `set` of some inputs to `merges`, and returns the number of the last. There are so
/// many `leaves`.
fn add_merges(
    best: &[Option<BestJoin>],
    set: usize,
    inputs: &[JoinTree],
    leaves: usize,
    merges: &mut Vec<JoinStep>,
) -> usize {
    let Some(BestJoin { estimate, left: left @ 1.. }) = &best[set] else {
        return inputs[set.ilog2() as usize].number;
    };
    let inputs = [*left, set ^ left].map(|side| add_merges(best, side, inputs, leaves, merges));
    merges.push(JoinStep { inputs, rows: estimate.rows });
    leaves + merges.len() - 1
}
