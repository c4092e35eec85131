//! Dropping the views that nothing reads, and refusing those that are left if they are too large.

use quadrille_format::MAX_ARITY;
use quadrille_format::text::excerpt;

use crate::error::QueryError;
use crate::join::Atom;
use crate::limits::MAX_STEPS;
use crate::operator::Operator;
use crate::query::Query;

/// Keeps only the views that the answer needs.
pub fn drop_unused_views(query: &mut Query) {
    if query.views.is_empty() {
        return;
    }
    let mut used = vec![false; query.views.len()];
    query.totals().for_each(|(_, view, _)| used[view] = true);
    for index in (0..=used.len()).rev() {
        if used.get(index) != Some(&false) {
            let tree = &query.views.get(index).unwrap_or(&query.answer).tree;
            tree.views().into_iter().for_each(|earlier| used[earlier] = true);
        }
    }
    let mut kept = used.iter();
    query.views.retain(|_| kept.next() == Some(&true));
    let before = |count: &mut usize, &used: &bool| {
        Some(std::mem::replace(count, *count + usize::from(used)))
    };
    let places: Vec<usize> = used.iter().scan(0, before).collect();
    for view in query.views.iter_mut().chain([&mut query.answer]) {
        view.tree.renumber_views(&places);
    }
    query.renumber_totals(&places);
}

/// Fails if a row would pass through too many operators.
pub fn check_steps(query: &Query) -> Result<(), QueryError> {
    let mut of_views = Vec::new();
    for view in &query.views {
        of_views.push(limit_steps(steps(&view.tree, &of_views))?);
    }
    limit_steps(steps(&query.answer.tree, &of_views)).map(drop)
}

/// A `count` of steps, if it is within the limit.
pub fn limit_steps(count: usize) -> Result<usize, QueryError> {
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
pub fn check_widths(query: &Query) -> Result<(), QueryError> {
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
