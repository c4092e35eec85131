//! A trie that a query makes of a view's rows, and the paths that it is made from.

use std::io;

use quadrille_format::{Layout, TrieRoot, as_words};
use quadrille_join::Lease;
use quadrille_kernel::Kernel;
use quadrille_reader::{Image, Trie};
use quadrille_spill::{Collected, Overflow, weight_of, weight_words};

use super::RowBatch;
use crate::error::{ExecuteError, Flow};

/// Some columns of some rows of a view, in memory if they are few and in a temporary file if not.
pub struct TemporaryTrie {
    /// The view's column in each of the trie's. If the trie has one more, that numbers the copies
    /// of a row, or stands in for having no column at all.
    pub columns: Vec<usize>,
    pub image: Image,
    pub layout: Layout,
    pub root: TrieRoot,
    pub _lease: Lease,
}

impl TemporaryTrie {
    pub fn trie(&self) -> Trie<'_> {
        Trie::new(&self.image, 0, &self.layout, &self.root)
    }
}

/// The bytes written to `stream`, to read in place, and how many of them are in memory.
pub fn image_of(stream: Overflow) -> io::Result<(Image, usize)> {
    match stream.finish()? {
        Collected::Memory(bytes) => {
            let held = bytes.capacity();
            Ok((Image::from_bytes(bytes), held))
        }
        Collected::File(file) => Ok((Image::map_owned(file)?, 0)),
    }
}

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
