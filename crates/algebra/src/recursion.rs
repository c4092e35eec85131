//! Relations that are defined in terms of each other.
//!
//! Their rules are ordinary views. Each recursive atom of a rule reads a placeholder view, a
//! [`RecursiveInput`], which the executor fills with the new, the old or all rows of its relation.

/// Some relations that depend on each other: one stratum of a program.
#[derive(Clone, Debug)]
pub struct Recursion {
    /// What tells it from the query's others.
    pub id: usize,
    /// The relations.
    pub members: Vec<Member>,
    /// Present if it is one set, and its rules only ever change one column of a row.
    pub closure: Option<ClosureSteps>,
}

/// The recursive rules of a closure, as steps from one value of a column to another.
#[derive(Clone, Copy, Debug)]
pub struct ClosureSteps {
    /// The column. The others say where the walk has started.
    pub column: usize,
    /// The entry of [`LogicalQuery::views`](crate::LogicalQuery::views) that has each step: from where, and to where.
    pub view: usize,
}

/// One relation of a [`Recursion`].
#[derive(Clone, Debug)]
pub struct Member {
    /// Its name, for plans and messages.
    pub name: String,
    /// The number of its columns.
    pub width: usize,
    /// Which of the rows of its rules it has.
    pub keep: Keep,
    /// The ways to get a row.
    pub rules: Vec<Rule>,
}

/// Which of the rows that its rules give a relation has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keep {
    /// Each once.
    Distinct,
    /// All copies. Its rules read one relation at most.
    All,
    /// Of those that agree on the other columns, the one that is least in this one.
    Least(usize),
    /// The same with the greatest.
    Greatest(usize),
}

/// A view that gives rows of a [`Member`].
#[derive(Clone, Debug)]
pub struct Rule {
    /// An entry of [`LogicalQuery::views`](crate::LogicalQuery::views).
    pub view: usize,
    /// The [`RecursiveInput::slot`] of each of its recursive atoms, and the member that this reads.
    pub reads: Vec<(usize, usize)>,
}

/// The rows that one recursive atom sees in one run of its rule.
#[derive(Clone, Copy, Debug)]
pub struct RecursiveInput {
    /// What tells the atom from the query's others.
    pub slot: usize,
    /// The number of columns.
    pub width: usize,
    /// Whether no row repeats.
    pub is_set: bool,
}

impl Keep {
    /// The column of which only the best value is kept, if any.
    pub fn best(self) -> Option<usize> {
        if let Self::Least(column) | Self::Greatest(column) = self { Some(column) } else { None }
    }
}

impl Recursion {
    /// The views that it runs.
    pub fn views(&self) -> impl Iterator<Item = usize> {
        self.rules().map(|rule| rule.view).chain(self.closure.map(|walk| walk.view))
    }
    /// The same, to be changed.
    pub fn views_mut(&mut self) -> impl Iterator<Item = &mut usize> {
        let rules = self.members.iter_mut().flat_map(|member| &mut member.rules);
        rules.map(|rule| &mut rule.view).chain(self.closure.as_mut().map(|walk| &mut walk.view))
    }

    /// The rules of all its members.
    pub fn rules(&self) -> impl Iterator<Item = &Rule> {
        self.members.iter().flat_map(|member| &member.rules)
    }
}
