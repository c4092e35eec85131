//! A trie that a query has made of a view's rows.

use std::io;

use quadrille_format::{Layout, TrieRoot};
use quadrille_join::Lease;
use quadrille_reader::{Image, Trie};
use quadrille_spill::{Collected, Overflow};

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
