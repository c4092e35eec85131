//! Dropping the views that nothing reads.

use crate::query::LogicalQuery;

/// Keeps only the views that the answer needs.
pub fn drop_unused_views(query: &mut LogicalQuery) {
    if query.views.is_empty() {
        return;
    }
    let mut used = vec![false; query.views.len()];
    query.subqueries().for_each(|(_, view, _)| used[view] = true);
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
    query.renumber_scalar_aggregates(&places);
}
