//! Leapfrog Triejoin (Veldhuizen) on sorted arrays,
//! with one index for each atom in the query's order.

use std::cmp::Reverse;

use crate::pattern::Pattern;

/// One level of a trie: the values under each parent, and where each value's children start.
#[derive(Default)]
struct TrieLevel {
    values: Vec<u32>,
    starts: Vec<u32>,
}

/// What binding one variable involves.
#[derive(Default)]
struct Step {
    /// The trie levels that hold it. The next trie level, if the atom has one, follows each.
    levels: Vec<usize>,
    /// Earlier steps whose values it must exceed, and those it must stay below.
    above: Vec<usize>,
    below: Vec<usize>,
}

/// A pattern with its indexes built.
pub struct Leapfrog {
    levels: Vec<TrieLevel>,
    steps: Vec<Step>,
}

#[derive(Clone)]
struct State {
    /// For each trie level, the values under the present binding.
    ranges: Vec<(usize, usize)>,
    /// For each trie level, how far the intersection has come.
    positions: Vec<usize>,
    bound: Vec<u32>,
}

/// The first place from `at` whose value is at least `wanted`, by galloping.
#[inline(always)]
fn seek(values: &[u32], mut at: usize, wanted: u32) -> usize {
    let mut step = 1;
    while at + step <= values.len() && values[at + step - 1] < wanted {
        (at, step) = (at + step, 2 * step);
    }
    at + values[at..values.len().min(at + step - 1)].partition_point(|&value| value < wanted)
}

/// Each next variable is the one tied most to those before it, then the one in the most atoms.
fn variable_order(pattern: &Pattern) -> Vec<usize> {
    let mut order = Vec::new();
    loop {
        let atoms = |variable: usize| {
            pattern
                .atoms
                .iter()
                .map(|(_, variables)| variables)
                .filter(move |variables| variables.contains(&variable))
        };
        let ties = |variable: usize| {
            atoms(variable)
                .filter(|variables| variables.iter().any(|other| order.contains(other)))
                .count()
        };
        let free = (0..pattern.variables).filter(|variable| !order.contains(variable));
        match free
            .max_by_key(|&variable| (ties(variable), atoms(variable).count(), Reverse(variable)))
        {
            Some(next) => order.push(next),
            None => return order,
        }
    }
}

impl Leapfrog {
    /// Builds the indexes, given the rows of each relation.
    pub fn new<'r>(pattern: &Pattern, rows_of: impl Fn(&str) -> &'r [Vec<u32>]) -> Self {
        let order = variable_order(pattern);
        let step_of = |variable: usize| {
            order.iter().position(|&other| other == variable).expect("every variable is ordered")
        };
        let mut join =
            Self { levels: Vec::new(), steps: order.iter().map(|_| Step::default()).collect() };
        for &(small, large) in &pattern.less {
            let (small, large) = (step_of(small), step_of(large));
            if small < large {
                join.steps[large].above.push(small);
            } else {
                join.steps[small].below.push(large);
            }
        }
        for (relation, variables) in &pattern.atoms {
            let first_column =
                |variable: &usize| variables.iter().position(|other| other == variable);
            let columns: Vec<usize> = order.iter().filter_map(first_column).collect();
            let repeats_agree = |row: &&Vec<u32>| {
                variables.iter().zip(*row).all(|(variable, &value)| {
                    first_column(variable).is_some_and(|column| row[column] == value)
                })
            };
            let mut rows: Vec<&Vec<u32>> = rows_of(relation).iter().filter(repeats_agree).collect();
            rows.sort_unstable_by(|a, b| {
                columns.iter().map(|&column| a[column]).cmp(columns.iter().map(|&column| b[column]))
            });
            (join.levels.len()..).zip(&columns).for_each(|(level, &column)| {
                join.steps[step_of(variables[column])].levels.push(level);
            });
            join.levels.extend(trie(&rows, &columns));
        }
        join
    }

    /// The number of matches.
    pub fn count(&self, threads: usize) -> u64 {
        let ranges = self.levels.iter().map(|level| (0, level.values.len())).collect();
        let state = State {
            ranges,
            positions: vec![0; self.levels.len()],
            bound: vec![0; self.steps.len()],
        };
        // Threads share the values of the first variable, as its shortest list has them.
        let Some(&shortest) =
            self.steps[0].levels.iter().min_by_key(|&&level| self.levels[level].values.len())
        else {
            return 0;
        };
        let firsts = &self.levels[shortest].values;
        if threads == 1 {
            return self.walk(0, (0, u32::MAX), &mut state.clone());
        }
        crate::sum_on_threads(
            threads,
            firsts.len(),
            || state.clone(),
            |state, index| self.walk(0, (firsts[index], firsts[index]), state),
        )
    }

    /// Counts the matches of the steps from `depth` on,
    /// with the first one's value in `least..=most`.
    fn walk(&self, depth: usize, (least, most): (u32, u32), state: &mut State) -> u64 {
        let step = &self.steps[depth];
        let least = step
            .above
            .iter()
            .map(|&earlier| i64::from(state.bound[earlier]) + 1)
            .fold(least.into(), i64::max);
        let most = step
            .below
            .iter()
            .map(|&earlier| i64::from(state.bound[earlier]) - 1)
            .fold(most.into(), i64::min);
        if least > most {
            return 0;
        }
        let mut wanted = least as u32;
        let most = most as u32;
        let is_last = depth + 1 == self.steps.len();
        let list =
            |level: usize, state: &State| &self.levels[level].values[..state.ranges[level].1];
        if let (&[only], true) = (&step.levels[..], is_last) {
            let values =
                &list(only, state)[seek(list(only, state), state.ranges[only].0, wanted)..];
            return if most == u32::MAX { values.len() } else { seek(values, 0, most + 1) } as u64;
        }
        step.levels.iter().for_each(|&level| state.positions[level] = state.ranges[level].0);
        let (mut count, mut agreeing) = (0, 0);
        for &level in step.levels.iter().cycle() {
            let values = list(level, state);
            state.positions[level] = seek(values, state.positions[level], wanted);
            let Some(&found) = values.get(state.positions[level]).filter(|&&found| found <= most)
            else {
                break;
            };
            agreeing = if found == wanted { agreeing + 1 } else { 1 };
            wanted = found;
            if agreeing < step.levels.len() {
                continue;
            }
            count += if is_last { 1 } else { self.open(depth, found, state) };
            if found == most {
                break;
            }
            (wanted, agreeing) = (found + 1, 0);
        }
        count
    }

    fn open(&self, depth: usize, value: u32, state: &mut State) -> u64 {
        state.bound[depth] = value;
        for &level in &self.steps[depth].levels {
            if let Some(&[start, end]) =
                self.levels[level].starts.get(state.positions[level]..state.positions[level] + 2)
            {
                state.ranges[level + 1] = (start as usize, end as usize);
            }
        }
        self.walk(depth + 1, (0, u32::MAX), state)
    }
}

/// The levels of the trie of `rows`, which are sorted by `columns`. The last has no starts.
fn trie(rows: &[&Vec<u32>], columns: &[usize]) -> Vec<TrieLevel> {
    let mut levels: Vec<TrieLevel> = columns.iter().map(|_| TrieLevel::default()).collect();
    let close = |levels: &mut [TrieLevel], depth: usize| {
        if let Some(next) = levels.get(depth + 1).map(|next| next.values.len() as u32) {
            levels[depth].starts.push(next);
        }
    };
    for (index, row) in rows.iter().enumerate() {
        let shared = index.checked_sub(1).map_or(0, |previous| {
            columns.iter().take_while(|&&column| rows[previous][column] == row[column]).count()
        });
        for depth in shared..columns.len() {
            close(&mut levels, depth);
            levels[depth].values.push(row[columns[depth]]);
        }
    }
    (0..columns.len()).for_each(|depth| close(&mut levels, depth));
    levels
}
