//! Dropping the views that nothing reads.

use quadrille_format::MAX_ARITY;
use quadrille_format::text::excerpt;

use crate::error::QueryError;
use crate::join::Source;
use crate::operator::Operator;
use crate::query::{Query, View};

/// Keeps only the views that the answer needs, and fails if one is too wide for a trie.
pub fn drop_unused_views(query: &mut Query) -> Result<(), QueryError> {
    if query.views.is_empty() {
        return Ok(());
    }
    let mut used = vec![false; query.views.len()];
    for index in (0..=used.len()).rev() {
        if used.get(index) != Some(&false) {
            let joins = query.views.get(index).unwrap_or(&query.answer).tree.leaves();
            let read =
                joins.into_iter().flat_map(|join| &join.atoms).filter_map(|atom| atom.view());
            read.for_each(|earlier| used[earlier] = true);
        }
    }
    let mut kept = used.iter();
    query.views.retain(|_| kept.next() == Some(&true));
    for view in query.views.iter_mut().chain([&mut query.answer]) {
        renumber(&mut view.tree, &used);
    }
    query.views.iter().try_for_each(check_width)
}

fn renumber(tree: &mut Operator, used: &[bool]) {
    if let Operator::Join(join) = tree {
        for atom in &mut join.atoms {
            if let Source::View(index) = &mut atom.source {
                *index = used[..*index].iter().filter(|&&used| used).count();
            }
        }
    }
    tree.inputs_mut().iter_mut().for_each(|input| renumber(input, used));
}

fn check_width(view: &View) -> Result<(), QueryError> {
    // Computed rows may repeat, and their trie numbers the copies in one more column.
    let most = MAX_ARITY - usize::from(matches!(view.tree, Operator::Compute(..)));
    if view.columns.len() <= most {
        return Ok(());
    }
    let name = excerpt(&view.name);
    Err(QueryError::new(format!(
        "`{name}` must be materialised, and has more columns than the limit of {most}"
    )))
}
