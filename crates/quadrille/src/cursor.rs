//! The lower layer: a relation's trie, by the bits of its rows.

use std::fmt;

use quadrille_format::node::DIGIT_BITS;
use quadrille_kernel::Kernel;
use quadrille_reader::Trie;

use crate::{Database, Error, ErrorKind, Result};

/// A place in a relation's trie: the rows whose bits start with some prefix.
///
/// Each value has a [`Code`](crate::Code) of [`Database::code_bits`] bits, and the relation's
/// layout says in which order the bits of a row's keys come. Carried columns are not walked, so
/// several rows may share all their bits. Every call here is a bounded number of operations, and
/// none allocates.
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

    /// Which values the next `bits` bits have, where `bits` is from 1 to 6. Bit `i` of this *child
    /// bitmap* is set if some row continues with the bits of `i`, highest first.
    ///
    /// If fewer bits are left of a row, the missing ones read as zero. A whole row has no children.
    ///
    /// The work is bounded, but grows with `bits`: the children may lie in `2^(bits - 1)` leaves,
    /// and each of those is decoded.
    pub fn child_bitmap(&mut self, bits: u32) -> Result<u64> {
        self.inner.child_bitmap(checked(bits)?).map_err(|damage| self.database.damaged(damage))
    }

    /// Extends the prefix by the `bits` bits of `child`, and returns the
    /// [child bitmap](Cursor::child_bitmap) of as many bits from there. Returns `None`, and stays,
    /// if no row continues that way. [`ascend`](Cursor::ascend) goes back one bit at a time.
    ///
    /// The AND of two bitmaps has the children that two relations share, which is the step of
    /// Radix Triejoin.
    ///
    /// ```
    /// # #[cfg(feature = "write")] {
    /// # use quadrille::*;
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("grid.qdr");
    /// # let mut builder = Builder::create(&path, BuildOptions::new())?;
    /// # let columns = [Column::new("a", Type::Int), Column::new("b", Type::Int)];
    /// builder.add_rows("r", &columns, [[0, 1], [1, 1], [2, 0], [3, 0], [3, 3]])?;
    /// builder.add_rows("s", &columns, [[0, 2], [2, 1], [3, 0]])?;
    /// # builder.finish()?;
    /// # let database = Database::open(&path)?;
    /// let (r, s) = (database.relation("r")?, database.relation("s")?);
    /// let (mut r, mut s) = (r.cursor()?, s.cursor()?);
    ///
    /// // Two bits, one of a and one of b, name a quadrant. Only quadrant 0b10 has rows of both.
    /// assert_eq!((r.child_bitmap(2)?, s.child_bitmap(2)?), (0b1101, 0b0110));
    ///
    /// // In it, both have child 0b10, which is the row (3, 0).
    /// assert_eq!((r.descend_by(2, 0b10)?, s.descend_by(2, 0b10)?), (Some(0b0101), Some(0b0110)));
    /// assert_eq!(r.descend_by(2, 0b01)?, None);
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn descend_by(&mut self, bits: u32, child: u32) -> Result<Option<u64>> {
        self.inner.descend_by(checked(bits)?, child).map_err(|damage| self.database.damaged(damage))
    }

    /// Shortens the prefix by one bit. Returns false at the root.
    #[inline]
    pub fn ascend(&mut self) -> bool {
        self.inner.ascend()
    }
}

/// `bits`, if a step can take so many.
fn checked(bits: u32) -> Result<u32> {
    if (1..=DIGIT_BITS as u32).contains(&bits) {
        return Ok(bits);
    }
    let message = format!("a cursor's step takes 1 to {DIGIT_BITS} bits, not {bits}");
    Err(Error::new(ErrorKind::Query, message))
}

impl fmt::Debug for Cursor<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Cursor")
            .field("depth", &self.depth())
            .field("rows", &self.rows())
            .finish()
    }
}
