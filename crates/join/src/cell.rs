//! The cell: a box of the search space, and what is left to join inside it.

use quadrille_algebra::{Comparison, Variable};
use quadrille_format::Span;
use quadrille_reader::PageError;

use crate::atom::{CodeTerm, TrieAtom};
use crate::domain::Domain;
use crate::filter::{Filter, Scoped};
use crate::goal::Goal;
use crate::join::TrieQuery;
use crate::runtime::scratch::TableSize;
use crate::start::Probed;

/// An atom that a cell has yet to join, and what is known of its size there.
#[derive(Clone, Copy)]
pub struct CellAtom<'a> {
    pub atom: &'a TrieAtom<'a>,
    /// The rows of the subtrees that were seen to meet the cell: the most that a scan reads.
    pub touched: u64,
    /// The logarithm of the share of its variables' combinations that are rows.
    pub log_density: f64,
    /// Whether a scan has counted the rows that pass the key sets, here or in a cell above.
    pub measured: bool,
    /// Whether it has been scanned in this very cell.
    pub scanned: bool,
    /// Whether it has proved to have too many rows for one key to be looked up.
    pub fans_out: bool,
}

/// A box of the search space. The matches of a join are those of its cells, which are disjoint; so
/// cells are also what threads take, and what is halved when memory runs short.
///
/// The triangles `e(a,b), e(b,c), e(a,c)` over codes 0 to 7 start as the cell `a, b, c ∈ 0..=7`.
/// A split on `a` leaves `a ∈ 0..=3` and `a ∈ 4..=7`: in the first, `e(a,b)` and `e(a,c)` have only
/// the upper half of their quadtree left. If those rows use only `b ∈ {2, 6}`, a probe makes that
/// the domain of `b`, and `e(b,c)` is down to two lines of its grid.
#[derive(Clone)]
pub struct Cell<'a> {
    pub join: &'a TrieQuery<'a>,
    pub goal: &'a Goal,
    pub domains: Vec<Domain>,
    pub atoms: Vec<CellAtom<'a>>,
    /// The filters not yet known to hold.
    pub filters: Vec<&'a Scoped<'a>>,
    /// How many matches each match of what is left stands for; `u64::MAX` after an overflow.
    pub weight: u64,
    /// The splits above this cell.
    pub depth: usize,
    /// Whether no other cell can give a row of the output that this one gives.
    pub is_whole: bool,
}

/// The part that a variable plays in what is left of a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// It has one code.
    Fixed,
    /// Only one atom knows of it, so it can be summed away with that atom.
    Private,
    /// It stands in at most one atom, but the output or a filter across atoms needs it.
    Needed,
    /// It stands in several atoms.
    Joined,
}

impl<'a> Cell<'a> {
    /// The whole search space.
    pub fn root(join: &'a TrieQuery<'a>, goal: &'a Goal) -> Self {
        let member = |atom: &'a TrieAtom<'a>| {
            let root = atom.trie.root();
            let sides = root
                .bounds()
                .iter()
                .zip(&atom.arguments)
                .filter(|(_, argument)| **argument != CodeTerm::Any);
            let log_volume: f64 =
                sides.map(|(bounds, _)| (bounds.span().len() as f64).log2()).sum();
            let (log_density, measured) = match join.start.probed.get(&atom.position) {
                Some(&Probed::Reduced(log_density)) => (log_density, true),
                _ => ((root.rows() as f64).log2() - log_volume, false),
            };
            CellAtom {
                atom,
                touched: root.rows(),
                log_density,
                measured,
                scanned: false,
                fans_out: false,
            }
        };
        Self {
            join,
            goal,
            domains: join.start.domains.clone(),
            atoms: join.atoms.iter().map(member).collect(),
            filters: join.filters.iter().collect(),
            weight: join.start.weight,
            depth: 0,
            is_whole: true,
        }
    }

    #[inline]
    pub fn domain(&self, variable: Variable) -> &Domain {
        &self.domains[variable.0]
    }

    /// The variables that can still vary.
    pub fn open(&self) -> impl Iterator<Item = Variable> {
        (0..self.domains.len()).map(Variable).filter(|&variable| self.domain(variable).is_open())
    }

    /// The atoms that are not negated.
    pub fn positive(&self) -> impl Iterator<Item = &CellAtom<'a>> {
        self.atoms.iter().filter(|member| member.atom.is_positive())
    }

    /// The open variables of `atom`, each with its column.
    pub fn open_in(&self, atom: &'a TrieAtom<'a>) -> impl Iterator<Item = (Variable, usize)> {
        atom.variables.iter().copied().filter(|&(variable, _)| self.domain(variable).is_open())
    }

    /// Whether the rows of `atom` alone decide a filter on `variables`.
    pub fn covers(&self, atom: &TrieAtom<'_>, variables: &[Variable]) -> bool {
        variables
            .iter()
            .all(|&variable| !self.domain(variable).is_open() || atom.column_of(variable).is_some())
    }

    /// The filters that no single atom decides.
    pub fn crossing(&self) -> impl Iterator<Item = &'a Scoped<'a>> {
        let covered = |variables| self.positive().any(|member| self.covers(member.atom, variables));
        self.filters.iter().copied().filter(move |scoped| !covered(&scoped.variables))
    }

    /// The role of each variable.
    pub fn roles(&self) -> Vec<Role> {
        // For each variable, the atoms that hold it, and whether one of them is positive.
        let mut uses = vec![(0usize, false); self.domains.len()];
        for member in &self.atoms {
            for (variable, _) in &member.atom.variables {
                let (atoms, grounded) = &mut uses[variable.0];
                (*atoms, *grounded) = (*atoms + 1, *grounded | member.atom.is_positive());
            }
        }
        self.goal.awaited.iter().for_each(|variable| uses[variable.0].0 += 2);
        // A variable whose positive atoms have all been folded stands in its key set instead.
        let role = |(variable, (atoms, grounded)): (usize, (usize, bool))| match atoms {
            _ if !self.domains[variable].is_open() => Role::Fixed,
            _ if atoms + usize::from(!grounded) > 1 => Role::Joined,
            _ if self.goal.kept[variable] => Role::Needed,
            _ => Role::Private,
        };
        let mut roles: Vec<Role> = uses.into_iter().enumerate().map(role).collect();
        for variable in self.crossing().flat_map(|scoped| &scoped.variables) {
            if roles[variable.0] == Role::Private {
                roles[variable.0] = Role::Needed;
            }
        }
        roles
    }

    /// Whether a finish binds a variable. A private one only adds to the weights of its atom's rows,
    /// unless other atoms have been folded into it.
    pub fn must_bind(&self, roles: &[Role], variable: Variable) -> bool {
        let holder = || self.atoms.iter().find(|member| member.atom.column_of(variable).is_some());
        let has_folds = |member: &CellAtom<'_>| {
            self.domain(variable).counts().is_some() && member.atom.copies != Some(variable)
        };
        match roles[variable.0] {
            Role::Fixed => false,
            Role::Private => holder().is_none_or(has_folds),
            Role::Needed | Role::Joined => true,
        }
    }

    /// The size of the table that a finish makes of `atom`.
    pub fn table_size(&self, roles: &[Role], atom: &'a TrieAtom<'a>) -> TableSize {
        let (mut width, mut has_row_number, mut has_copies) = (0, false, false);
        let tail = atom.tail();
        let (mut hides_key, mut hides_tail) = (false, false);
        let mut hide =
            |column| *(if Some(column) == tail { &mut hides_tail } else { &mut hides_key }) = true;
        (0..atom.arguments.len())
            .filter(|&column| atom.arguments[column] == CodeTerm::Any)
            .for_each(&mut hide);
        for (variable, column) in self.open_in(atom) {
            if self.must_bind(roles, variable) {
                width += 1;
                has_row_number |= atom.row_number() == Some(variable);
            } else if atom.copies == Some(variable) {
                has_copies = true;
            } else {
                hide(column);
            }
        }
        // A scan yields rows that agree on all keys but one in the order of that one, and all rows in
        // the order of their numbers.
        let keys = width - usize::from(has_row_number);
        TableSize {
            width,
            has_copies,
            repeats: (hides_key || hides_tail) && !has_row_number,
            is_sorted_by_counting: keys < 2 || keys == 2 && !hides_key,
        }
    }

    /// The logarithm of the number of combinations of the variables of `atom`.
    pub fn log_volume(&self, atom: &TrieAtom<'_>) -> f64 {
        atom.variables.iter().map(|&(variable, _)| self.domain(variable).log_slots).sum()
    }

    /// About how many rows of an atom lie in the cell.
    pub fn expected(&self, member: &CellAtom<'_>) -> f64 {
        (member.log_density + self.log_volume(member.atom)).exp2().min(member.touched as f64)
    }

    /// About how many matches the cell has, if its atoms are independent.
    pub fn expected_matches(&self) -> f64 {
        let log_volume: f64 = self.domains.iter().map(|domain| domain.log_slots).sum();
        (self.positive().map(|member| member.log_density).sum::<f64>() + log_volume).exp2()
    }

    /// The cell's part in which `variable` lies in `span`.
    pub fn part(&self, variable: Variable, span: Span) -> Self {
        let is_whole = self.is_whole && self.goal.kept[variable.0];
        let mut part = Self { depth: self.depth + 1, is_whole, ..self.clone() };
        part.domains[variable.0].narrow(span);
        part
    }

    /// Records that a scan has found `rows` rows of an atom under the present domains.
    pub fn measure(&mut self, index: usize, rows: f64) {
        let member = self.atoms[index];
        let log_density = rows.log2() - self.log_volume(member.atom);
        self.atoms[index] = CellAtom { log_density, measured: true, scanned: true, ..member };
    }

    /// Takes out an atom that has been folded into `targets`, with the other variables and the
    /// filters that it has settled.
    pub fn remove_folded(&mut self, index: usize, targets: &[Variable]) {
        let atom = self.atoms.remove(index).atom;
        if atom.is_positive() {
            let mut filters = std::mem::take(&mut self.filters);
            filters.retain(|scoped| !self.covers(atom, &scoped.variables));
            self.filters = filters;
            let variables = atom.variables.iter().map(|&(variable, _)| variable);
            variables
                .filter(|variable| !targets.contains(variable))
                .for_each(|variable| self.close(variable));
        }
    }

    /// Stops a variable from varying, once nothing that is left reads it.
    pub fn close(&mut self, variable: Variable) {
        self.domains[variable.0] = Domain::point(self.domain(variable).span.min);
    }

    /// Draws the cheap conclusions from the domains. Returns false if the cell has no match.
    pub fn propagate(&mut self) -> Result<bool, PageError> {
        for Scoped { filter, .. } in &self.filters {
            if let Filter::Codes(left, Comparison::Less | Comparison::AtMost, right) = *filter {
                let floor = self.domain(left).span.min;
                let ceiling = self.domain(right).span.max;
                self.domains[left.0].narrow(Span { max: ceiling, ..Span::ALL });
                self.domains[right.0].narrow(Span { min: floor, ..Span::ALL });
            }
        }
        for domain in self.domains.iter_mut().filter(|domain| !domain.is_open()) {
            if domain.slots == 0 {
                return Ok(false);
            }
            self.weight = self.weight.saturating_mul(domain.counts().map_or(1, |counts| counts[0]));
            (domain.tally, domain.first) = (None, 0);
        }
        for index in (0..self.filters.len()).rev() {
            let Scoped { filter, variables } = self.filters[index];
            let verdict = if variables.iter().any(|&variable| self.domain(variable).is_open()) {
                filter.decide(&|variable| self.domain(variable).span)
            } else {
                Some(filter.holds(&|variable| self.domain(variable).span.min)?)
            };
            match verdict {
                Some(false) => return Ok(false),
                Some(true) => drop(self.filters.swap_remove(index)),
                None => {}
            }
        }
        Ok(true)
    }
}
