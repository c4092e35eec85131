//! Making a view independent of the query around it.
//!
//! The subquery of `orders o WHERE price > (SELECT avg(price) FROM orders WHERE customer = o.customer)`
//! is the view `Aggregate(Join[inputs(c), orders(c, p)])`, which has rows only for the customers that it
//! is given. But `orders` binds `c` too. Without `inputs(c)` the view has a row for every customer,
//! and the planner may join it in any order.

use quadrille_functions::Risk;

use crate::join::{Atom, Join, Source};
use crate::query::LogicalQuery;

/// Takes the inputs from every view that can do without.
pub fn decorrelate(query: &mut LogicalQuery) {
    let mut risks = Vec::new();
    for index in 0..=query.views.len() {
        let (earlier, later) = query.views.split_at_mut(index);
        let view = later.first_mut().unwrap_or(&mut query.answer);
        view.tree.visit_leaves(&mut |join| {
            for atom in join.atoms.iter_mut().filter(|atom| atom.is_positive()) {
                atom.inputs = atom.view().map_or(0, |view| earlier[view].inputs);
            }
        });
        risks.push(view.tree.risk(&risks));
        // It will be run for values that nothing asks about, so it must not fail on those. And no
        // filter passes a limit.
        let is_safe = view.inputs > 0 && risks[index] < Risk::Invalid && !view.tree.has_limit();
        if is_safe && view.tree.leaves().into_iter().all(binds_inputs) {
            view.inputs = 0;
            view.tree.visit_leaves(&mut |join| {
                join.atoms.retain(|atom| !is_inputs(atom));
                join.tidy();
            });
        }
    }
}

fn is_inputs(atom: &Atom) -> bool {
    matches!(atom.source, Source::OuterKeys)
}

/// Whether one of its own atoms binds all the inputs of `join`. Where several do that together, their
/// join may have far more rows than the inputs would leave it.
fn binds_inputs(join: &Join) -> bool {
    let inputs = || join.atoms.iter().filter(|atom| is_inputs(atom)).flat_map(Atom::variables);
    let mut free = join.atoms.iter().filter(|atom| !is_inputs(atom) && !atom.is_dependent());
    free.any(|atom| {
        atom.is_positive() && inputs().all(|input| atom.variables().any(|bound| bound == input))
    })
}
