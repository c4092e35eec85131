//! The levels after the last output variable, which are counted and not listed.
//!
//! Counting multiplies where levels are independent, and remembers counts that will be asked for
//! again.

use quadrille_query::Variable;

use super::{Candidates, Search};
use crate::error::Outcome;

impl Search<'_, '_, '_> {
    /// The matches of the levels from `depth` on; if only their existence matters, some or none.
    #[inline(always)]
    pub(super) fn count(&mut self, depth: usize) -> Outcome<u64> {
        let Some(level) = self.levels.get(depth) else { return Ok(1) };
        let Some(memo) = level.memo else { return self.count_afresh(depth) };
        let entry = memo.key.map_or(0, |key| self.states[key].label as usize);
        let stamp = memo.scope.map_or(1, |scope| self.stamps[scope]);
        let [known_stamp, known_count]: [u64; 2] =
            zerocopy::transmute!(self.states[depth].memo[entry]);
        if known_stamp == stamp {
            return Ok(known_count);
        }
        let count = self.count_afresh(depth)?;
        self.states[depth].memo[entry] = zerocopy::transmute!([stamp, count]);
        Ok(count)
    }

    #[inline(always)]
    fn count_afresh(&mut self, depth: usize) -> Outcome<u64> {
        // The innermost loop of most cyclic counts: the last level, against marks.
        let (level, state) = (&self.levels[depth], &mut self.states[depth]);
        if level.counts_marks() && depth + 1 == self.levels.len() {
            let list = self.links[level.lists[level.lists.len() - 1]].rows;
            if let Some(work) = state.marks.prepare(level, &self.links, &self.stamps, list.len()) {
                self.meter.spend((work + list.len()) as u64)?;
                return Ok(state.marks.count(list) as u64);
            }
        }
        self.count_by_candidates(depth)
    }

    fn count_by_candidates(&mut self, depth: usize) -> Outcome<u64> {
        self.kernel.tuned(
            #[inline(always)]
            || {
                self.with_candidates(
                    depth,
                    #[inline(always)]
                    |search, candidates| match candidates {
                        Candidates::List(list) if search.levels[depth].is_end => {
                            match search.weigh(depth, list)? {
                                0 => Ok(0),
                                own => Ok(own.saturating_mul(search.count(depth + 1)?)),
                            }
                        }
                        Candidates::List(list) if search.levels[depth].only_picks_list => {
                            search.count_last_two(depth, list)
                        }
                        candidates => search.descend_all(depth, candidates, 1),
                    },
                )
            },
        )
    }

    /// The innermost loop of triangles and cliques: each label picks a list,
    /// whose marks are counted.
    #[inline(always)]
    fn count_last_two(&mut self, depth: usize, labels: &[u32]) -> Outcome<u64> {
        let offsets = self.levels[depth].openings[0].offsets;
        let last = &self.levels[depth + 1];
        let column = self.links[last.lists[last.lists.len() - 1]].column;
        let marks = &mut self.states[depth + 1].marks;
        let Some(mut work) = marks.update(last, &self.links, &self.stamps, labels.len()) else {
            return self.descend_all(depth, Candidates::List(labels), 1);
        };
        let (mut total, longest) = (0, marks.longest_to_read());
        for &label in labels {
            let list =
                &column[offsets[label as usize] as usize..offsets[label as usize + 1] as usize];
            let (count, read) = if list.len() <= longest {
                (marks.count(list), list.len())
            } else {
                marks.count_by_search(list)
            };
            (total, work) = (total + count, work + 1 + read);
        }
        self.states[depth].bindings += labels.len() as u64;
        self.meter.spend(work as u64).map(|()| total as u64)
    }

    /// The matches that the labels of a level stand for, without binding them.
    #[inline(always)]
    fn weigh(&mut self, depth: usize, labels: &[u32]) -> Outcome<u64> {
        let (level, state) = (&self.levels[depth], &self.states[depth]);
        let is_hole = |label: u32| {
            level.holes.iter().any(|other| self.codes[other.0] == state.code(level, label))
        };
        if state.counts.is_some() {
            let weights = labels
                .iter()
                .filter(|&&label| !is_hole(label))
                .map(|&label| state.weight(level, label));
            let total = weights.fold(0, u64::saturating_add);
            return self.meter.spend(labels.len() as u64).map(|()| total);
        }
        let removes = |&(index, hole): &(usize, &Variable)| {
            let code = self.codes[hole.0];
            let (label, present) = level.locate(code);
            present
                && level.holes[..index].iter().all(|other| self.codes[other.0] != code)
                && labels.binary_search(&(label as u32)).is_ok()
        };
        let removed = level.holes.iter().enumerate().filter(removes).count();
        Ok(labels.len().saturating_sub(removed) as u64)
    }
}
