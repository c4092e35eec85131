//! Rows of codes as paths, on their way through a sort and into a temporary trie.

use quadrille_format::{Layout, as_words};
use quadrille_kernel::Kernel;
use quadrille_spill::{weight_of, weight_words};

use super::RowBatch;
use crate::error::{ExecuteError, Flow};

/// The path of each of `rows`, and after it its weight if they are `weighted`. Rows of no columns get zeros.
pub fn weave(kernel: Kernel, layout: &Layout, rows: &RowBatch<'_>, weighted: bool) -> Vec<u32> {
    let mut words = vec![0; layout.arity() * rows.len];
    if !rows.columns.is_empty() {
        let columns =
            Vec::from_iter((0..layout.arity()).map(|column| as_words(rows.codes(column))));
        layout.weave(kernel, &columns, &mut words);
    }
    if !weighted {
        return words;
    }
    let paths = words.chunks(layout.arity()).enumerate();
    paths
        .flat_map(|(row, path)| path.iter().copied().chain(weight_words(rows.weight(row))))
        .collect()
}

/// Gives `each` copy of a weighted `row`: its path of `arity` words, and then the copy's number.
pub fn for_each_copy(row: &[u32], arity: usize, mut each: impl FnMut(&[u32]) -> Flow) -> Flow {
    let too_many =
        |_| ExecuteError::overflow("a subquery or a recursion repeats one row too often");
    let mut path = row[..=arity].to_vec();
    (0..u32::try_from(weight_of(row)).map_err(too_many)?).try_for_each(|copy| {
        path[arity] = copy;
        each(&path)
    })
}
