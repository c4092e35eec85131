//! Finding the matches of some rows in the table of a hash join.
//!
//! The candidates of a row are a range of the table's positions. They are listed as pairs only if that is
//! needed. Where one side shows no column, the other's rows are given a weight instead. Where one match is
//! enough, a row stops at its first.

use std::ops::Range;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use quadrille_algebra::Variable;
use quadrille_plan::{JoinKind, LEFT, RIGHT};
use quadrille_value::Vector;

use super::pairs::{Joined, Pairing, Picked};
use crate::error::Flow;
use crate::expressions::checks::Check;
use crate::key_table::ABSENT;
use crate::key_table::join_table::JoinTable;
use crate::rows::RowBatch;

pub struct Prober<'p> {
    pairing: &'p Pairing<'p>,
    table: &'p JoinTable,
    held: RowBatch<'p>,
    checks: Vec<&'p (Check, Vec<Variable>)>,
    method: Method,
    /// Which positions have had a match, if the table is the left of a join that asks.
    matched: Option<Matched>,
}

/// What is done with the candidates of a row.
enum Method {
    /// They are listed, and tested.
    List,
    /// All of them match, and only their weight matters. This has the sum of the weights before each position.
    Weigh(Vec<u128>),
    /// The same the other way round. This has how the weight of the rows that match changes at each position.
    Accumulate(Mutex<Vec<i128>>),
}

/// For each position, itself if it has had no match; or else a later one, with only matched ones between.
struct Matched(Vec<AtomicU32>);

impl Matched {
    fn has(&self, position: usize) -> bool {
        self.0[position].load(Relaxed) as usize != position
    }

    /// Writing only what changes spares the other threads' caches.
    fn add(&self, position: usize) {
        if !self.has(position) {
            self.0[position].store(position as u32 + 1, Relaxed);
        }
    }

    /// The first position from `start` on that has had no match. The way there is halved for the next time.
    fn skip(&self, mut start: usize) -> usize {
        while self.has(start) {
            let further = self.0[self.0[start].load(Relaxed) as usize].load(Relaxed);
            if further != self.0[start].load(Relaxed) {
                self.0[start].store(further, Relaxed);
            }
            start = further as usize;
        }
        start
    }
}

/// One batch of rows on its way through the table.
struct ProbeBatch<'b> {
    payload: &'b RowBatch<'b>,
    /// For each row, whether it has had a match, if it is of the left of a join that asks.
    is_matched: Vec<bool>,
    /// The pairs that are still to be tested: a row of the batch, and a position of the table.
    rows: Vec<usize>,
    positions: Vec<usize>,
}

impl<'p> Prober<'p> {
    pub fn new(pairing: &'p Pairing<'p>, table: &'p JoinTable) -> Self {
        let (kind, held, checks) =
            (pairing.join.kind, table.payload.rows(), pairing.checks_after(table));
        let is_marked = table.side == LEFT && kind != JoinKind::Inner;
        let are_ranges = table.lists.is_some()
            && checks.is_empty()
            && table.band.iter().all(|band| band.tree.is_none());
        let method = if are_ranges && !is_marked && !pairing.shows(table.side) {
            let weights =
                (0..held.len).map(|position| u128::from(held.weight(table.row_at(position))));
            let sums =
                weights.scan(0, |sum, weight| Some(*sum + weight).inspect(|&next| *sum = next));
            Method::Weigh([0].into_iter().chain(sums).collect())
        } else if are_ranges
            && kind == JoinKind::Inner
            && !pairing.shows(1 - table.side)
            && pairing.demand.limit_hint.is_none()
        {
            Method::Accumulate(vec![0; held.len + 1].into())
        } else {
            Method::List
        };
        let matched =
            is_marked.then(|| Matched((0..=held.len as u32).map(AtomicU32::new).collect()));
        Self { pairing, table, held, checks, method, matched }
    }

    /// Joins some `rows` of keys and payload with the table.
    pub fn probe(&self, rows: &RowBatch<'_>) -> Flow {
        let (pairing, table, side) = (self.pairing, self.table, 1 - self.table.side);
        let (keys, payload) = &rows.split(pairing.keys());
        let numbers = table.keys.find(&keys.columns, rows.len);
        let found = pairing
            .session
            .context
            .kernel
            .positions(&Vec::from_iter(numbers.iter().map(|&number| number != ABSENT)));
        let is_marked = side == LEFT && pairing.join.kind != JoinKind::Inner;
        let is_matched = vec![false; if is_marked { rows.len } else { 0 }];
        let mut probe = ProbeBatch { payload, is_matched, rows: Vec::new(), positions: Vec::new() };
        if table.lists.is_none() {
            (probe.positions, probe.rows) =
                (found.iter().map(|&row| numbers[row] as usize).collect(), found);
            self.settle(&mut probe, true)?;
        } else {
            let mut candidates = Vec::from_iter(
                found.into_iter().map(|row| (row, table.positions(numbers[row] as usize))),
            );
            self.narrow(payload, &mut candidates)?;
            match &self.method {
                Method::List => self.list(&mut probe, candidates)?,
                Method::Weigh(sums) => self.weigh(&mut probe, &candidates, sums)?,
                Method::Accumulate(changes) => {
                    let changes = &mut *changes.lock();
                    for (row, Range { start, end }) in candidates {
                        changes[start] += i128::from(payload.weight(row));
                        changes[end] -= i128::from(payload.weight(row));
                    }
                }
            }
        }
        if is_marked { self.emit_marked(payload, &probe.is_matched, |row| row) } else { Ok(()) }
    }

    /// Keeps of the `candidates` of some rows of a `payload` those that lie in the band.
    fn narrow(&self, payload: &RowBatch<'_>, candidates: &mut Vec<(usize, Range<usize>)>) -> Flow {
        let Some(band) = &self.table.band else { return Ok(()) };
        for &bound in &band.bounds {
            let values = self.pairing.ordinals(bound.place, 1 - self.table.side, payload)?;
            candidates.retain_mut(|(row, positions)| {
                *positions = band.narrow(positions.clone(), bound, (&values, *row));
                positions.start < positions.end
            });
        }
        Ok(())
    }

    fn weigh(
        &self,
        probe: &mut ProbeBatch<'_>,
        candidates: &[(usize, Range<usize>)],
        sums: &[u128],
    ) -> Flow {
        let rows = Vec::from_iter(candidates.iter().map(|(row, _)| *row));
        rows.iter().for_each(|&row| {
            probe.is_matched.get_mut(row).into_iter().for_each(|mark| *mark = true)
        });
        if !self.pairing.join.kind.shows_right() {
            return Ok(());
        }
        let weight = |(_, range): &(_, Range<usize>)| {
            (sums[range.end] - sums[range.start]).try_into().unwrap_or(u64::MAX)
        };
        let factors =
            &Vec::from_iter(candidates.iter().filter(|_| self.pairing.demand.weighted).map(weight));
        self.pairing.emit(Joined {
            factors,
            ..Joined::of_one(1 - self.table.side, Picked::ascending(probe.payload, &rows))
        })
    }

    /// Lists the pairs of some rows and their `candidates`.
    fn list(&self, probe: &mut ProbeBatch<'_>, mut candidates: Vec<(usize, Range<usize>)>) -> Flow {
        let (pairing, side) = (self.pairing, 1 - self.table.side);
        let tree = self.table.band.as_ref().and_then(|band| band.tree.as_ref());
        let bounds: Option<Vector> =
            tree.map(|tree| pairing.ordinals(tree.bound.place, side, probe.payload)).transpose()?;
        let needs_one = !pairing.join.kind.shows_right();
        let matched = self.matched.as_ref().filter(|_| needs_one);
        let capacity =
            pairing.session.budget.scratch.batch_rows(pairing.demand.columns.len().max(2));
        // A row that needs only one match tries one candidate, then two more, then four.
        let mut step = if needs_one && side == LEFT { 1 } else { usize::MAX };
        while !candidates.is_empty() {
            for (row, Range { start, end }) in &mut candidates {
                let mut left = step;
                while left > 0 {
                    *start = matched.map_or(*start, |matched| matched.skip(*start));
                    *start = tree
                        .zip(bounds.as_ref())
                        .map_or(*start, |(tree, bounds)| tree.next(*start..*end, (bounds, *row)));
                    let neighbours = if matched.is_some() || tree.is_some() { 1 } else { left };
                    let taken =
                        end.saturating_sub(*start).min(neighbours).min(capacity - probe.rows.len());
                    if taken == 0 {
                        break;
                    }
                    probe.rows.extend(std::iter::repeat_n(*row, taken));
                    probe.positions.extend(*start..*start + taken);
                    (*start, left) = (*start + taken, left - taken);
                    if probe.rows.len() == capacity {
                        self.settle(probe, false)?;
                    }
                }
            }
            self.settle(probe, false)?;
            candidates.retain(|(row, positions)| {
                positions.start < positions.end && probe.is_matched.get(*row) != Some(&true)
            });
            step = step.saturating_mul(2);
        }
        Ok(())
    }

    /// Tests the pairs so far, notes those that match, and passes them on. `is_once` says that no row of the
    /// batch is in two.
    fn settle(&self, probe: &mut ProbeBatch<'_>, is_once: bool) -> Flow {
        let ProbeBatch { payload, is_matched, rows, positions } = probe;
        self.pairing.session.spend(rows.len())?;
        for check in &self.checks {
            if !rows.is_empty() {
                let passed = self.with_pairs(payload, rows, positions, is_once, |pairs| {
                    self.pairing.passing(pairs, check)
                })?;
                [*rows, *positions] =
                    [&*rows, &*positions].map(|all| passed.iter().map(|&pair| all[pair]).collect());
            }
        }
        if let Some(matched) = &self.matched {
            positions.iter().for_each(|&position| matched.add(position));
        } else if !is_matched.is_empty() {
            rows.iter().for_each(|&row| is_matched[row] = true);
        }
        if self.pairing.join.kind.shows_right() {
            self.with_pairs(payload, rows, positions, is_once, |pairs| self.pairing.emit(pairs))?;
        }
        rows.clear();
        positions.clear();
        Ok(())
    }

    /// Passes `take` the pairs of some `rows` of a `payload` and some `positions` of the table.
    fn with_pairs<T>(
        &self,
        payload: &RowBatch<'_>,
        rows: &[usize],
        positions: &[usize],
        is_once: bool,
        take: impl FnOnce(Joined<'_>) -> T,
    ) -> T {
        let listed = self
            .table
            .lists
            .as_ref()
            .map(|_| Vec::from_iter(positions.iter().map(|&at| self.table.row_at(at))));
        let probing =
            if is_once { Picked::ascending(payload, rows) } else { Picked::any(payload, rows) };
        let mut sides =
            [Some(Picked::any(&self.held, listed.as_deref().unwrap_or(positions))), Some(probing)];
        if self.table.side == RIGHT {
            sides.reverse();
        }
        take(Joined { sides, len: rows.len(), factors: &[], marks: &[] })
    }

    /// Passes on what the join gives for some rows of the left beside their pairs, given the `marks` that say
    /// which have a match. `row_of` says where each is in a `payload`.
    fn emit_marked(
        &self,
        payload: &RowBatch<'_>,
        marks: &[bool],
        row_of: impl Fn(usize) -> usize,
    ) -> Flow {
        let kind = self.pairing.join.kind;
        let is_given =
            |&place: &usize| kind == JoinKind::Mark || marks[place] == (kind == JoinKind::Semi);
        let rows = Vec::from_iter((0..marks.len()).filter(is_given).map(row_of));
        let picked = if self.table.side == LEFT {
            Picked::any(payload, &rows)
        } else {
            Picked::ascending(payload, &rows)
        };
        self.pairing.emit(Joined { marks, ..Joined::of_one(LEFT, picked) })
    }

    /// Passes on what had to wait for all the probes.
    pub fn finish(self) -> Flow {
        let Self { pairing, table, ref held, .. } = self;
        let (session, batch_rows) = (
            pairing.session,
            pairing.session.budget.scratch.batch_rows(pairing.demand.columns.len()),
        );
        if let Some(matched) = &self.matched {
            return session.parallel_ranges(held.len, batch_rows, &|positions| {
                let marks = Vec::from_iter(positions.clone().map(|position| matched.has(position)));
                pairing.session.spend(marks.len())?;
                self.emit_marked(held, &marks, |place| table.row_at(positions.start + place))
            });
        }
        let Method::Accumulate(changes) = &self.method else { return Ok(()) };
        let mut sums = std::mem::take(&mut *changes.lock());
        sums.iter_mut().fold(0, |sum, change| {
            *change += sum;
            *change
        });
        session.parallel_ranges(held.len, batch_rows, &|positions| {
            pairing.session.spend(positions.len())?;
            let matching = positions.filter(|&position| sums[position] > 0);
            let rows = Vec::from_iter(matching.clone().map(|position| table.row_at(position)));
            let weight = |position: usize| sums[position].try_into().unwrap_or(u64::MAX);
            let factors = &Vec::from_iter(matching.filter(|_| pairing.demand.weighted).map(weight));
            pairing.emit(Joined { factors, ..Joined::of_one(table.side, Picked::any(held, &rows)) })
        })
    }
}
