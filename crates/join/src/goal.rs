//! What is wanted of a join.

use quadrille_algebra::Variable;

use crate::atom::CodeTerm;

/// What the stage after a join needs of it.
///
/// Unless the goal is weighted, a row may come once for several matches, or several times. But
/// under [`Strategy::Auto`](crate::Strategy::Auto), no row comes twice if the output has every
/// variable, and a [set](Goal::as_set) is asked for.
pub struct Goal {
    /// What to give for each match.
    pub(crate) output: Vec<CodeTerm>,
    /// For each variable, whether its codes must be told apart.
    pub(crate) kept: Vec<bool>,
    /// The variables that will be joined with more atoms than the join has yet.
    pub(crate) awaited: Vec<Variable>,
    /// Whether each row must say how many matches it stands for.
    pub(crate) weighted: bool,
    /// How many rows will probably do, if not all.
    pub(crate) limit_hint: Option<u64>,
    /// Whether no row may come twice.
    pub(crate) is_set: bool,
    /// Whether rows are worth making [final](crate::Matches::is_final).
    pub(crate) merges: bool,
    /// Whether much work is done on each row.
    pub(crate) is_dear: bool,
}

impl Goal {
    /// The goal of giving `output` for the matches of a join with this many variables.
    pub fn new(variables: usize, output: Vec<CodeTerm>, weighted: bool) -> Self {
        let mut kept = vec![false; variables];
        for variable in output.iter().filter_map(|argument| argument.variable()) {
            kept[variable.0] = true;
        }
        Self {
            output,
            kept,
            awaited: Vec::new(),
            weighted,
            limit_hint: None,
            is_set: false,
            merges: false,
            is_dear: false,
        }
    }

    /// The same goal. If `merges`, the next stage would bring equal rows together, so the join may
    /// do that for it.
    #[must_use]
    pub fn merging(self, merges: bool) -> Self {
        Self { merges, ..self }
    }

    /// The same goal. If `is_set`, it has every variable, and the next stage relies on no row coming twice.
    #[must_use]
    pub fn as_set(self, is_set: bool) -> Self {
        Self { is_set: is_set && !self.weighted && !self.kept.contains(&false), ..self }
    }

    /// The same goal, for a stage that will probably want no more than `enough` rows.
    #[must_use]
    pub fn with_limit_hint(self, enough: Option<u64>) -> Self {
        Self { limit_hint: enough, ..self }
    }

    /// The same goal, for a stage that may do much work on each row.
    #[must_use]
    pub fn with_costly_rows(self, is_dear: bool) -> Self {
        Self { is_dear, ..self }
    }

    /// The same goal, for a join that has yet to get atoms or filters on the `awaited` variables.
    #[must_use]
    pub fn awaiting(self, awaited: Vec<Variable>) -> Self {
        Self { awaited, ..self }
    }

    /// Whether one match is all that the output can tell apart.
    pub(crate) fn is_yes_or_no(&self) -> bool {
        !self.weighted && !self.kept.contains(&true)
    }

    /// How many rows will probably do, if not all.
    pub(crate) fn rows_wanted(&self) -> Option<u64> {
        if self.is_yes_or_no() { Some(1) } else { self.limit_hint }
    }
}
