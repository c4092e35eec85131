//! The lower layer: a relation's trie, one bit at a time.

use std::fmt;

use quadrille_kernel::Kernel;
use quadrille_reader::Trie;

use crate::{Database, Result};

/// A place in a relation's trie: the rows whose bits start with some prefix.
///
/// Each value has a [`Code`](crate::Code) of [`Database::code_bits`] bits, and the relation's
/// layout says in which order the bits of a row's codes come. Every call here is a bounded number
/// of operations, and none allocates.
///
/// ```
/// # #[cfg(feature = "write")] {
/// # use quadrille::*;
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("grid.qdr");
/// # let mut builder = Builder::create(&path, BuildOptions::new())?;
/// # let columns = [Column::new("a", Type::Int), Column::new("b", Type::Int)];
/// // The values 0 to 3 get two-bit codes, and the layout `(a,b)` alternates between the columns.
/// builder.add_rows("r", &columns, [[0, 1], [1, 1], [2, 0], [3, 0], [3, 3]])?;
/// # builder.finish()?;
/// let relation = Database::open(&path)?.relation("r")?;
/// let mut cursor = relation.cursor()?;
/// assert_eq!((cursor.next_bit(), cursor.rows()), (Some((0, 1)), 5));
///
/// cursor.descend(false)?; // a < 2
/// assert_eq!((cursor.children(), cursor.rows()), ([true, false], 2)); // and then b < 2
///
/// cursor.ascend();
/// cursor.descend(true)?; // a >= 2
/// cursor.descend(false)?; // b < 2
/// assert_eq!(cursor.rows(), 2);
/// # }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Cursor<'r> {
    database: &'r Database,
    inner: quadrille_reader::Cursor<'r>,
}

impl<'r> Cursor<'r> {
    pub(crate) fn new(database: &'r Database, trie: Trie<'r>) -> Result<Self> {
        let inner = quadrille_reader::Cursor::new(Kernel::detect(), trie, database.code_bits());
        Ok(Self { database, inner: inner.map_err(|damage| database.damaged(damage))? })
    }

    /// The number of bits in the prefix.
    #[inline]
    pub fn depth(&self) -> usize {
        self.inner.depth()
    }

    /// The column that the next step fixes a bit of, and which bit of its code, 0 being the lowest.
    /// `None` when the prefix is a whole row.
    #[inline]
    pub fn next_bit(&self) -> Option<(usize, u32)> {
        self.inner.next_bit()
    }

    /// Whether any row continues with a 0, and whether any continues with a 1.
    #[inline]
    pub fn children(&self) -> [bool; 2] {
        self.inner.children()
    }

    /// The number of rows that start with the prefix.
    #[inline]
    pub fn rows(&self) -> u64 {
        self.inner.rows()
    }

    /// Extends the prefix by `bit`. Returns false, and stays, if no row continues that way.
    #[inline]
    pub fn descend(&mut self, bit: bool) -> Result<bool> {
        self.inner.descend(bit).map_err(|damage| self.database.damaged(damage))
    }

    /// Shortens the prefix by one bit. Returns false at the root.
    #[inline]
    pub fn ascend(&mut self) -> bool {
        self.inner.ascend()
    }
}

impl fmt::Debug for Cursor<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Cursor")
            .field("depth", &self.depth())
            .field("rows", &self.rows())
            .finish()
    }
}
