//! The plan of a finish: nested loops, one for each variable.
//!
//! The loops that the output needs are *listed*, each inside the one before. The others are
//! *counted*. Each of those runs inside the last loop that it depends on, its parent, and the
//! counts of one parent's children multiply.

use quadrille_algebra::{Comparison, Variable};
use quadrille_format::Code;

use super::memo::MemoPlan;
use super::table::ScratchTable;
use crate::cell::Cell;
use crate::choose::graph::{Separator, VariableGraph};
use crate::domain::Domain;
use crate::filter::Filter;

/// The most loops that are counted together by inclusion and exclusion, which has a term for each
/// way to cut them into sets.
pub const MAX_UNEQUAL: usize = 6;

/// One column of a table. As its earlier variables are bound, its rows narrow to one stretch.
pub struct TableColumn<'t> {
    pub column: &'t [u32],
    /// The stretch that agrees with the variables bound so far.
    pub rows: &'t [u32],
    /// Where that stretch starts in the column.
    pub start: usize,
    /// The loop that sets the stretch.
    pub set_at: usize,
    pub longest: usize,
    pub then: AfterMatch,
    pub positive: bool,
    /// In a table's last column, the weight of each row. Empty if all are 1.
    pub weights: &'t [u32],
    pub heaviest: u32,
    /// The place in the stretch after that of the label last weighed.
    next: usize,
}

impl<'t> TableColumn<'t> {
    /// The weights of the stretch, if it has any.
    #[inline(always)]
    pub fn stretch_weights(&self) -> &'t [u32] {
        self.weights.get(self.start..self.start + self.rows.len()).unwrap_or_default()
    }

    /// Multiplies the `weights` of some ascending `labels` of the stretch by its own.
    #[inline(always)]
    pub fn weigh(&self, labels: &[u32], weights: &mut [u64]) {
        let (mut rows, mut factors) = (self.rows, self.stretch_weights());
        for (label, weight) in labels.iter().zip(weights) {
            if rows.first() != Some(label) {
                let skipped = rows.partition_point(|other| other < label);
                (rows, factors) = (&rows[skipped..], &factors[skipped..]);
            }
            // A label can be missed only in a forged leaf, whose rows are out of order.
            let Some((&factor, later)) = factors.split_first() else { return };
            *weight = weight.saturating_mul(factor.into());
            (rows, factors) = (&rows[1..], later);
        }
    }

    /// The weight of a label that the stretch has. It takes no search if they are asked for in order.
    #[inline(always)]
    pub fn weight_of(&mut self, label: u32) -> u64 {
        if self.rows.get(self.next) != Some(&label) {
            self.next = self.rows.partition_point(|&other| other < label);
        }
        self.next += 1;
        self.weights.get(self.start + self.next - 1).map_or(0, |&weight| weight.into())
    }
}

/// What follows from finding a label in a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AfterMatch {
    /// Nothing: this is the table's last column, and a stretch of it has no label twice.
    Done,
    /// The rows with the label are the stretch of this link.
    Narrows(usize),
}

/// The first column of a table, which is looked up by slot.
pub struct FirstColumn<'t> {
    pub offsets: &'t [u32],
    pub then: AfterMatch,
    pub positive: bool,
}

/// What binding one variable involves.
pub struct Loop<'t> {
    pub variable: Variable,
    pub domain: &'t Domain,
    /// Whether its labels are slots, and not codes.
    pub indexed: bool,
    pub openings: Vec<FirstColumn<'t>>,
    /// The positive links whose stretches all hold the label, oldest first.
    pub lists: Vec<usize>,
    /// Those of them that have weights.
    pub weighted: Vec<usize>,
    /// The links in which a label must be looked up once it is chosen.
    pub lookups: Vec<usize>,
    /// The last links of negated atoms, whose labels are taken out of its candidates.
    pub negated: Vec<usize>,
    /// Earlier variables that this one's code must compare so with.
    pub bounds: Vec<(Comparison, Variable)>,
    /// Earlier variables that it must differ from.
    pub unequal: Vec<Variable>,
    pub filters: Vec<&'t Filter<'t>>,
    /// Whether anything reads the variable's code.
    pub decoded: bool,
    /// Whether every candidate is a match that later loops need not know of.
    pub is_end: bool,
    /// Whether it is counted, and its count is that of a range of its slots.
    pub is_summed: bool,
    /// Whether its lists are intersected by marking.
    pub marks: bool,
    /// Whether its marks also keep the weights of the lists that they are made of.
    pub weighs_marks: bool,
    /// The most candidates that it can have.
    pub most: usize,
    /// The counted loops that run once for each of its labels.
    pub counted: Vec<usize>,
    /// Itself and all the loops inside it, if they must all differ, and nothing else ties them.
    pub all_unequal: Vec<usize>,
    /// The loops far inside it that have all their lists once it is bound, and may have no candidate.
    pub foreseen: Vec<usize>,
    /// How to remember its count or, if it is listed, that it has run.
    pub memo: Option<MemoPlan>,
    /// Whether binding it only picks the one list whose marked labels its only child then counts.
    pub only_picks_list: bool,
}

pub struct LoopNest<'t> {
    pub loops: Vec<Loop<'t>>,
    pub links: Vec<TableColumn<'t>>,
    /// How many of the loops are listed. They come first.
    pub listed: usize,
}

impl<'t> LoopNest<'t> {
    pub fn new(
        cell: &'t Cell<'t>,
        order: &[Variable],
        indexed: &[bool],
        words: &'t [u32],
        tables: &[ScratchTable<'_>],
    ) -> Self {
        let mut depth_of = vec![None; cell.domains.len()];
        order.iter().enumerate().for_each(|(depth, variable)| depth_of[variable.0] = Some(depth));
        let loops =
            order.iter().map(|&variable| Loop::new(cell, variable, indexed[variable.0])).collect();
        let last_kept = order.iter().rposition(|variable| cell.goal.kept[variable.0]);
        let listed = last_kept.map_or(0, |last| last + 1);
        let mut nest = Self { loops, links: Vec::new(), listed };
        for table in tables {
            let variables = table.held.variables.iter();
            let depths: Vec<_> =
                variables.filter_map(|(variable, _)| depth_of[variable.0]).collect();
            nest.add_table(table, &depths, cell.atoms[table.held.index].atom.is_positive(), words);
        }
        for scoped in cell.crossing() {
            let depths: Vec<_> =
                scoped.variables.iter().filter_map(|variable| depth_of[variable.0]).collect();
            nest.add_filter(&scoped.filter, &depths);
        }

        let inputs = VariableGraph::of(cell).inputs(order);
        nest.arrange(&inputs);
        (listed..order.len()).rev().for_each(|depth| nest.find_unequal(depth, &inputs[depth]));
        if !cell.goal.weighted {
            nest.remember_visits(cell, &inputs);
        }
        (listed.saturating_sub(1)..order.len()).for_each(|depth| nest.fuse_with_child(depth));
        nest
    }

    /// Hangs each counted loop on its parent, and settles how each loop finds its candidates.
    fn arrange(&mut self, inputs: &[Separator]) {
        let (mut is_read, mut sizes) = (vec![false; inputs.len()], vec![1; inputs.len()]);
        for depth in (0..inputs.len()).rev() {
            let (level, links) = (&mut self.loops[depth], &self.links);
            // A count of 0 saves the counts after it, so those of the fewest loops go first.
            level.counted.sort_by_key(|&child| sizes[child]);
            sizes[depth] += level.counted.iter().map(|&child| sizes[child]).sum::<usize>();
            level.lists.sort_by_key(|&link| links[link].set_at);
            level.marks = level.lists.len() > 1;
            level.most = level.lists.iter().map(|&link| links[link].longest).min().unwrap_or(0);
            if !level.lists.is_empty() {
                let is_last =
                    |link: &TableColumn<'_>| !link.positive && link.then == AfterMatch::Done;
                level.negated =
                    level.lookups.extract_if(.., |&mut link| is_last(&links[link])).collect();
            }
            let unchecked =
                level.openings.is_empty() && level.lookups.is_empty() && level.filters.is_empty();
            level.is_end = unchecked && !is_read[depth];
            // Products of weights must fit a word, and their sums then fit two.
            let mut heaviest = level.lists.iter().map(|&link| links[link].heaviest);
            level.weighs_marks = !level.weighted.is_empty()
                && level.marks
                && level.is_end
                && heaviest.try_fold(1, u32::checked_mul).is_some();
            level.is_summed = level.is_end && level.lists.is_empty() && depth >= self.listed.max(1);

            // A loop that depends on none runs inside the first, and is remembered.
            let parent = inputs[depth].last().unwrap_or(0);
            is_read[parent] = true;
            if depth >= self.listed.max(1) {
                let outer = if parent < self.listed { parent } else { inputs[parent].len() };
                self.remember_count(depth, inputs[depth].clone(), outer + 1);
                self.loops[parent].counted.insert(0, depth);
            }
        }
    }

    /// Finds out whether a counted loop starts some that are [all unequal](Loop::all_unequal), and
    /// whether it should be [foreseen](Loop::foreseen).
    fn find_unequal(&mut self, depth: usize, inputs: &Separator) {
        let level = &self.loops[depth];
        let is_plain = level.openings.is_empty()
            && level.lookups.is_empty()
            && level.filters.is_empty()
            && level.bounds.is_empty()
            && level.weighted.is_empty()
            && level.negated.is_empty();
        if !is_plain || !level.decoded {
            return;
        }
        let inner = match level.counted[..] {
            [] => Some(&[][..]),
            [child] => Some(&self.loops[child].all_unequal[..])
                .filter(|all| (1..MAX_UNEQUAL).contains(&all.len())),
            _ => None,
        };
        // Marking every slot of one loop for each short list of another would cost more than it saves.
        let differs = |&other: &usize| {
            let other = &self.loops[other];
            other.unequal.contains(&level.variable)
                && other.lists.is_empty() == level.lists.is_empty()
        };
        let all = inner.filter(|all| all.iter().all(differs)).map(|all| [&[depth], all].concat());
        if let [_, .., newest] = level.lists[..]
            && let set_at = self.links[newest].set_at
            && !level.unequal.is_empty()
            && inputs.last() > Some(set_at)
        {
            self.loops[set_at].foreseen.push(depth);
        }
        self.loops[depth].all_unequal = all.unwrap_or_default();
    }

    /// Gives a counted loop a memo, if it has fewer `inputs` than the loops that vary around it.
    fn remember_count(&mut self, depth: usize, mut inputs: Separator, varying: usize) {
        let level = &self.loops[depth];
        // A memo would cost more than taking the length of one list, and hashing several labels
        // about as much as running an innermost loop again.
        let is_trivial =
            level.is_end && level.lists.len() + level.negated.len() <= 1 && !level.has_weights();
        if level.counted.is_empty() {
            inputs.keep_keys(1);
        }
        if inputs.len() < varying && !is_trivial {
            self.loops[depth].memo = self.memo_for(inputs);
        }
    }

    /// Gives a listed loop a memo, if it can come round to the same rows of the output again.
    fn remember_visits(&mut self, cell: &Cell<'_>, inputs: &[Separator]) {
        let is_kept = |depth: &usize| cell.goal.kept[self.loops[*depth].variable.0];
        let kept = Separator { scope: 0, keys: (0..self.listed).filter(is_kept).collect() };
        if kept.len() == self.listed {
            return;
        }
        for depth in 1..self.listed {
            let mut read = Separator::default();
            inputs[depth..self.listed]
                .iter()
                .chain([&kept])
                .for_each(|read_there| read.add(read_there, depth));
            if read.len() < depth {
                self.loops[depth].memo = self.memo_for(read);
            }
        }
    }

    fn memo_for(&self, inputs: Separator) -> Option<MemoPlan> {
        let labels = |level: &Loop<'_>| if level.indexed { level.domain.slots } else { 1 << 32 };
        MemoPlan::new(inputs, |depth| labels(&self.loops[depth]))
    }

    /// Finds out whether a loop [`only_picks_list`](Loop::only_picks_list).
    fn fuse_with_child(&mut self, depth: usize) {
        let level = &self.loops[depth];
        let [child] = level.counted[..] else { return };
        let child = &self.loops[child];
        let [.., older, newest] = child.lists[..] else { return };
        let picks_newest = matches!(
            level.openings[..],
            [FirstColumn { positive: true, then, .. }] if then == AfterMatch::Narrows(newest)
        );
        let plain = level.lookups.is_empty() && level.foreseen.is_empty() && !level.decoded;
        let older_stay = self.links[older].set_at < depth;
        self.loops[depth].only_picks_list =
            picks_newest && plain && older_stay && child.counts_marks() && child.memo.is_none();
    }

    fn add_table(
        &mut self,
        table: &ScratchTable<'_>,
        depths: &[usize],
        positive: bool,
        words: &'t [u32],
    ) {
        let first_link = self.links.len();
        let then = |column: usize| match column + 1 < depths.len() {
            true => AfterMatch::Narrows(first_link + column),
            false => AfterMatch::Done,
        };
        self.loops[depths[0]].openings.push(FirstColumn {
            offsets: &words[table.offsets.clone()],
            then: then(0),
            positive,
        });
        for (column, pair) in (1..).zip(depths.windows(2)) {
            let (level, link) = (&mut self.loops[pair[1]], self.links.len());
            if positive {
                level.lists.push(link);
            }
            if !positive || then(column) != AfterMatch::Done {
                level.lookups.push(link);
            }
            let stored =
                |column: usize| &words[table.columns + (column - 1) * table.rows..][..table.rows];
            let heaviest = if then(column) == AfterMatch::Done { table.heaviest } else { 1 };
            level.weighted.extend((heaviest > 1).then_some(link));
            let (set_at, longest) = (pair[0], table.longest);
            self.links.push(TableColumn {
                column: stored(column),
                rows: &[],
                start: 0,
                set_at,
                longest,
                then: then(column),
                positive,
                weights: if heaviest > 1 { stored(column + 1) } else { &[] },
                heaviest,
                next: 0,
            });
        }
    }

    fn add_filter(&mut self, filter: &'t Filter<'t>, depths: &[usize]) {
        depths.iter().for_each(|&depth| self.loops[depth].decoded = true);
        let Some(last) = depths.iter().max().map(|&last| &mut self.loops[last]) else { return };
        let comparison = match *filter {
            Filter::Codes(left, comparison, right) if left == last.variable => {
                Some((comparison, right))
            }
            Filter::Codes(left, comparison, _) => Some((comparison.mirrored(), left)),
            _ => None,
        };
        match comparison {
            Some((Comparison::NotEqual, other)) => last.unequal.push(other),
            Some(bound) => last.bounds.push(bound),
            None => last.filters.push(filter),
        }
    }

    /// The words of scratch that the loops need. Memos get what is left of `limit`, the smallest
    /// first. Among equals they are spread evenly, since the work is exponential in the longest
    /// stretch of loops that have none.
    pub fn reserve(&mut self, limit: usize) -> usize {
        let mut words: usize = self.loops.iter().flat_map(|level| level.words(&self.links)).sum();
        let memos = self.loops.iter_mut().filter_map(|level| level.memo.as_mut());
        let mut memos: Vec<(usize, _)> = memos.enumerate().collect();
        memos.sort_by_key(|(place, memo)| (memo.entries, place.reverse_bits()));
        for (_, memo) in memos {
            words += memo.reserve(limit.saturating_sub(words));
        }
        words
    }
}

impl<'t> Loop<'t> {
    fn new(cell: &'t Cell<'t>, variable: Variable, indexed: bool) -> Self {
        Self {
            variable,
            domain: cell.domain(variable),
            indexed,
            openings: Vec::new(),
            lists: Vec::new(),
            weighted: Vec::new(),
            lookups: Vec::new(),
            negated: Vec::new(),
            bounds: Vec::new(),
            unequal: Vec::new(),
            filters: Vec::new(),
            decoded: cell.goal.kept[variable.0],
            is_end: false,
            is_summed: false,
            marks: false,
            weighs_marks: false,
            most: 0,
            counted: Vec::new(),
            all_unequal: Vec::new(),
            foreseen: Vec::new(),
            memo: None,
            only_picks_list: false,
        }
    }

    /// How many of its labels stand for codes less than `code`, and whether one stands for it.
    #[inline(always)]
    pub fn locate(&self, code: Code) -> (u64, bool) {
        match self.domain {
            _ if !self.indexed => (code.0.into(), true),
            domain if code < domain.span.min => (0, false),
            domain if code > domain.span.max => (domain.slots, false),
            domain => {
                let (slot, present) = domain.find(code);
                (slot.into(), present)
            }
        }
    }

    /// Whether a label may stand for several matches.
    #[inline(always)]
    pub fn has_weights(&self) -> bool {
        !self.weighted.is_empty() || self.domain.counts().is_some()
    }

    /// Whether its count is that of the marks in its newest list.
    #[inline(always)]
    pub fn counts_marks(&self) -> bool {
        self.marks
            && self.is_end
            && !self.decoded
            && self.negated.is_empty()
            && self.domain.counts().is_none()
            && (self.weighted.is_empty() || self.weighs_marks)
    }

    /// The words for the code of each slot, for the candidates, for the marks, for the lists
    /// of what is marked, for the weights of the marks, and for the anti-join bitmaps.
    pub fn words(&self, links: &[TableColumn<'_>]) -> [usize; 6] {
        let slots = self.domain.slots as usize;
        let codes =
            if self.indexed && self.decoded && self.domain.keys().is_some() { slots } else { 0 };
        let candidates = if self.lists.is_empty() { 0 } else { self.most + 1 };
        let stages = if self.marks { self.lists.len() - 1 } else { 0 };
        let stage_list = self.lists.first().map_or(0, |&link| links[link].longest + 1);

        let [marks, bitmaps] =
            [self.marks.into(), self.negated.len()].map(|arrays: usize| arrays * slots.div_ceil(4));
        [
            codes,
            candidates,
            marks,
            stages * stage_list,
            usize::from(self.weighs_marks) * slots,
            bitmaps,
        ]
    }
}
