//! The plan of a search: one level for each variable, saying what binding it involves.

use quadrille_query::{Operator, Variable};

use super::table::Table;
use crate::engine::Filter;
use crate::engine::cell::Cell;
use crate::engine::domain::Domain;

/// One column of a table. As its earlier variables are bound, its rows narrow to one stretch.
pub struct Link<'t> {
    pub column: &'t [u32],
    /// The stretch that agrees with the variables bound so far.
    pub rows: &'t [u32],
    /// Where that stretch starts in the column.
    pub start: usize,
    /// The level that sets the stretch.
    pub set_at: usize,
    pub longest: usize,
    pub then: Then,
    pub positive: bool,
}

/// What follows from finding a label in a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Then {
    /// Nothing: this is the table's last column, and a stretch of it has no label twice.
    Done,
    /// This is the last column, and each repeat of the label is one more match.
    Repeats,
    /// The rows with the label are the stretch of this link.
    Narrows(usize),
}

/// The first column of a table, which is looked up by slot.
pub struct Opening<'t> {
    pub offsets: &'t [u32],
    pub then: Then,
    pub positive: bool,
}

/// When the count of all that follows a level can be reused.
#[derive(Clone, Copy)]
pub struct Memo {
    /// The count depends on this level's label, and on no later one; `None` if on none at all.
    pub key: Option<usize>,
    /// Otherwise it depends only on this level and those before.
    pub scope: Option<usize>,
    pub entries: usize,
}

/// What binding one variable involves.
pub struct Level<'t> {
    pub variable: Variable,
    pub domain: &'t Domain<'t>,
    /// Whether its labels are slots, and not codes.
    pub indexed: bool,
    pub openings: Vec<Opening<'t>>,
    /// The positive links whose stretches all hold the label, oldest first.
    pub lists: Vec<usize>,
    /// The links in which a label must be looked up once it is chosen.
    pub lookups: Vec<usize>,
    /// Earlier variables that this one's code must compare so with.
    pub bounds: Vec<(Operator, Variable)>,
    /// Earlier variables that it must differ from.
    pub holes: Vec<Variable>,
    pub filters: Vec<&'t Filter>,
    /// Whether anything reads the variable's code.
    pub decoded: bool,
    /// Whether every candidate is a match that later levels need not know of.
    pub is_end: bool,
    /// Whether its lists are intersected by marking, which takes lists without repeats.
    pub marks: bool,
    /// The most candidates that it can have.
    pub most: usize,
    pub memo: Option<Memo>,
    /// Whether binding it only picks the one list that the last level then counts against marks.
    pub only_picks_list: bool,
}

pub struct Plan<'t> {
    pub levels: Vec<Level<'t>>,
    pub links: Vec<Link<'t>>,
    /// The levels before this one are enumerated, and the rest only counted.
    pub enumerated: usize,
}

/// The words in one entry of a memo: a stamp and a count.
pub const MEMO_WORDS: usize = 4;

impl<'t> Plan<'t> {
    pub fn new(
        cell: &'t Cell<'t>,
        order: &[Variable],
        indexed: &[bool],
        words: &'t [u32],
        tables: &[Table<'_>],
    ) -> Self {
        let mut depth_of = vec![None; cell.domains.len()];
        order.iter().enumerate().for_each(|(depth, variable)| depth_of[variable.0] = Some(depth));
        let levels =
            order.iter().map(|&variable| Level::new(cell, variable, indexed[variable.0])).collect();
        let enumerated = order
            .iter()
            .rposition(|variable| cell.join.kept[variable.0])
            .map_or(0, |last| last + 1);
        let mut plan = Self { levels, links: Vec::new(), enumerated };

        // For each level, the last level that depends on its label.
        let mut needed_until: Vec<usize> = (0..order.len()).collect();
        let mut tie = |variables: &mut dyn Iterator<Item = Variable>| {
            let depths: Vec<usize> =
                variables.filter_map(|variable| depth_of[variable.0]).collect();
            let last = depths.iter().copied().max().unwrap_or(0);
            depths.iter().for_each(|&depth| needed_until[depth] = needed_until[depth].max(last));
            depths
        };
        for table in tables {
            let depths = tie(&mut table.shape.variables.iter().map(|&(variable, _)| variable));
            plan.add_table(table, &depths, cell.atoms[table.shape.index].atom.is_positive(), words);
        }
        for (filter, variables) in cell.crossing() {
            plan.add_filter(filter, &tie(&mut variables.iter().copied()));
        }
        for depth in 0..order.len() {
            plan.complete(depth, &needed_until);
        }
        plan.fuse_last_two();
        plan
    }

    /// Finds out whether the last level but one [`only_picks_list`](Level::only_picks_list).
    fn fuse_last_two(&mut self) {
        let depth = self.levels.len().saturating_sub(2);
        let [.., level, last] = &mut self.levels[..] else { return };
        let [.., older, newest] = last.lists[..] else { return };
        let picks_newest = matches!(
            level.openings[..],
            [Opening { positive: true, then, .. }] if then == Then::Narrows(newest)
        );
        let plain = level.lookups.is_empty() && !level.decoded && level.domain.counts().is_none();
        let older_stay = self.links[older].set_at < depth;
        level.only_picks_list =
            picks_newest && plain && older_stay && last.counts_marks() && last.memo.is_none();
    }

    fn add_table(&mut self, table: &Table<'_>, depths: &[usize], positive: bool, words: &'t [u32]) {
        let first_link = self.links.len();
        let then = |column: usize| match column + 1 < depths.len() {
            true => Then::Narrows(first_link + column),
            false if table.shape.repeats => Then::Repeats,
            false => Then::Done,
        };
        self.levels[depths[0]].openings.push(Opening {
            offsets: &words[table.offsets.clone()],
            then: then(0),
            positive,
        });
        for (column, pair) in (1..).zip(depths.windows(2)) {
            let (level, link) = (&mut self.levels[pair[1]], self.links.len());
            if positive {
                level.lists.push(link);
            }
            if !positive || then(column) != Then::Done {
                level.lookups.push(link);
            }
            let labels = &words[table.columns + (column - 1) * table.rows..][..table.rows];
            let (set_at, longest) = (pair[0], table.longest);
            self.links.push(Link {
                column: labels,
                rows: &[],
                start: 0,
                set_at,
                longest,
                then: then(column),
                positive,
            });
        }
    }

    fn add_filter(&mut self, filter: &'t Filter, depths: &[usize]) {
        depths.iter().for_each(|&depth| self.levels[depth].decoded = true);
        let Some(level) = depths.iter().max().map(|&last| &mut self.levels[last]) else { return };
        let comparison = match *filter {
            Filter::Codes(left, operator, right) if left == level.variable => {
                Some((operator, right))
            }
            Filter::Codes(left, operator, _) => Some((operator.mirrored(), left)),
            _ => None,
        };
        match comparison {
            Some((Operator::NotEqual, other)) => level.holes.push(other),
            Some(bound) => level.bounds.push(bound),
            None => level.filters.push(filter),
        }
    }

    fn complete(&mut self, depth: usize, needed_until: &[usize]) {
        let mut inputs = (0..depth).rev().filter(|&earlier| needed_until[earlier] >= depth);
        let (last, before) = (inputs.next(), inputs.next());
        let skipped = |from: Option<usize>, to: usize| from.map_or(0, |from| from + 1) < to;
        let memo = match last {
            _ if depth < self.enumerated => None,
            Some(key) if skipped(before, key) && self.levels[key].indexed => Some(Memo {
                key: last,
                scope: before,
                entries: self.levels[key].domain.slots as usize,
            }),
            _ => skipped(last, depth).then_some(Memo { key: None, scope: last, entries: 1 }),
        };

        let (level, links) = (&mut self.levels[depth], &self.links);
        level.lists.sort_by_key(|&link| links[link].set_at);
        level.marks =
            level.lists.len() > 1 && level.lists.iter().all(|&link| links[link].then == Then::Done);
        level.most = level.lists.iter().map(|&link| links[link].longest).min().unwrap_or(0);
        let unchecked =
            level.openings.is_empty() && level.lookups.is_empty() && level.filters.is_empty();
        level.is_end = unchecked && needed_until[depth] == depth;
        // A memo would cost more than taking the length of one list.
        let trivial = level.is_end
            && depth + 1 == needed_until.len()
            && level.lists.len() == 1
            && level.domain.counts().is_none();
        level.memo = memo.filter(|_| !trivial);
    }

    /// The words of scratch that the search needs,
    /// after dropping the memos that would pass `limit`.
    pub fn reserve(&mut self, limit: usize) -> usize {
        let mut words: usize =
            self.levels.iter().map(|level| level.words(&self.links).iter().sum::<usize>()).sum();
        for level in self.levels.iter_mut().rev() {
            level.memo = level.memo.filter(|memo| words + MEMO_WORDS * memo.entries <= limit);
            words += level.memo.map_or(0, |memo| MEMO_WORDS * memo.entries);
        }
        words
    }
}

impl<'t> Level<'t> {
    fn new(cell: &'t Cell<'t>, variable: Variable, indexed: bool) -> Self {
        Self {
            variable,
            domain: cell.domain(variable),
            indexed,
            openings: Vec::new(),
            lists: Vec::new(),
            lookups: Vec::new(),
            bounds: Vec::new(),
            holes: Vec::new(),
            filters: Vec::new(),
            decoded: cell.join.kept[variable.0],
            is_end: false,
            marks: false,
            most: 0,
            memo: None,
            only_picks_list: false,
        }
    }

    /// How many of its labels stand for codes less than `code`, and whether one stands for it.
    #[inline(always)]
    pub fn locate(&self, code: u32) -> (u64, bool) {
        match self.domain {
            _ if !self.indexed => (code.into(), true),
            domain if code < domain.span.min => (0, false),
            domain if code > domain.span.max => (domain.slots, false),
            domain => {
                let (slot, present) = domain.find(code);
                (slot.into(), present)
            }
        }
    }

    /// Whether, as the last level, its count is that of the marks in its newest list.
    #[inline(always)]
    pub fn counts_marks(&self) -> bool {
        self.marks && self.is_end && !self.decoded && self.domain.counts().is_none()
    }

    /// The words for the code of each slot, for the candidates, for the marks, and for the lists
    /// of what is marked.
    pub fn words(&self, links: &[Link<'_>]) -> [usize; 4] {
        let slots = self.domain.slots as usize;
        let codes =
            if self.indexed && self.decoded && self.domain.keys().is_some() { slots } else { 0 };
        let candidates = if self.lists.is_empty() { 0 } else { self.most + 1 };
        let stages = if self.marks { self.lists.len() - 1 } else { 0 };
        let stage_list = self.lists.first().map_or(0, |&link| links[link].longest + 1);
        [codes, candidates, usize::from(self.marks) * slots.div_ceil(4), stages * stage_list]
    }
}
