//! Refusing a query that is too large to run.

use quadrille_format::MAX_ARITY;
use quadrille_format::text::excerpt;

use crate::error::{Checked, QueryError};
use crate::join::Atom;
use crate::limits::MAX_STEPS;
use crate::operator::Operator;
use crate::query::Query;

/// Fails if a row would pass through too many operators.
pub fn check_steps(query: &Query) -> Checked<()> {
    let mut of_views = Vec::new();
    for view in &query.views {
        of_views.push(limit_steps(steps(&view.tree, &of_views))?);
    }
    limit_steps(steps(&query.answer.tree, &of_views)).map(drop)
}

/// A `count` of steps, if it is within the limit.
pub fn limit_steps(count: usize) -> Checked<usize> {
    let refusal = || {
        let what = "expressions, subqueries and outer joins that build on each other";
        QueryError::new(format!("{what} take more steps than the limit of {MAX_STEPS}"))
    };
    (count <= MAX_STEPS).then_some(count).ok_or_else(refusal)
}

fn steps(tree: &Operator, of_views: &[usize]) -> usize {
    let attached = if let Operator::Attach(_, own) = tree { of_views[own.view] } else { 0 };
    1 + attached + tree.inputs().iter().map(|input| steps(input, of_views)).max().unwrap_or(0)
}

/// Fails if a view that a join reads is too wide for a trie.
pub fn check_widths(query: &Query) -> Checked<()> {
    let users = query.views.iter().chain((!query.views.is_empty()).then_some(&query.answer));
    let atoms = users.flat_map(|user| user.tree.leaves()).flat_map(|join| &join.atoms);
    for view in atoms.filter_map(Atom::view).map(|index| &query.views[index]) {
        let most = MAX_ARITY - usize::from(view.has_copies());
        if view.columns.len() > most {
            let name = excerpt(&view.name);
            return Err(QueryError::new(format!(
                "`{name}` must be materialised, and has more columns than the limit of {most}"
            )));
        }
    }
    Ok(())
}
