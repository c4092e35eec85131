//! A leaf as masks: the rows that have a given code, without looking at any row.

use std::ops::Range;

use quadrille_format::{Code, Span};
use quadrille_kernel::{Block, Kernel, Mask, PLANES};
use quadrille_reader::{LeafRows, PageError, Subtree};

/// The bits of a code that one table tells apart. More would save ANDs in each lookup, and would
/// double the table with each bit.
const TABLE_BITS: usize = 4;
const TABLE_MASKS: usize = 1 << TABLE_BITS;

/// For each value of four bits of a code, the rows that have it.
#[repr(align(32))]
struct MaskTable([Mask; TABLE_MASKS]);

impl MaskTable {
    /// The table of `rows`, given those that have each of the four bits set.
    #[inline(always)]
    fn new(rows: Mask, planes: &[Mask; TABLE_BITS]) -> Self {
        let pairs = |low: Mask, high: Mask| [rows - low - high, low - high, high - low, low & high];
        let (low, high) = (pairs(planes[0], planes[1]), pairs(planes[2], planes[3]));
        let mut masks = [Mask::default(); TABLE_MASKS];
        for (value, mask) in masks.iter_mut().enumerate() {
            *mask = low[value % 4] & high[value / 4];
        }
        Self(masks)
    }
}

/// A decoded leaf, with tables for some of its columns.
///
/// A leaf's codes differ only in their low bits. If a column lies in `0x700..=0x7ff`, it has two
/// tables, and the rows with the code `0x7a3` are `first[0x3] & second[0xa]`.
pub struct MaskedLeaf<'a> {
    pub rows: LeafRows<'a>,
    tables: Vec<MaskTable>,
    /// For each column, its tables, from the lowest bits up.
    tables_of: Vec<Range<usize>>,
}

impl<'a> MaskedLeaf<'a> {
    pub fn new(kernel: Kernel, arity: usize) -> Self {
        Self {
            rows: LeafRows::new(kernel, arity),
            tables: Vec::new(),
            tables_of: vec![0..0; arity],
        }
    }

    /// The most bytes that a leaf takes, if `tabled` of its columns have codes of `width` bits.
    pub fn bytes(arity: usize, tabled: usize, width: u32) -> usize {
        let tables = tabled * (width as usize).div_ceil(TABLE_BITS);
        size_of::<Self>() + (arity + 1) * size_of::<Block>() + tables * size_of::<MaskTable>()
    }

    /// Turns to `leaf`, with the rows live whose codes lie in `spans`, and with no tables.
    #[inline(always)]
    pub fn open(&mut self, leaf: Subtree<'a>, spans: &[Span]) -> Result<(), PageError> {
        self.tables.clear();
        self.tables_of.fill(0..0);
        self.rows.open_within(leaf, spans)
    }

    /// Makes the tables of `column`, whose codes lie in `bounds`.
    #[inline(always)]
    pub fn add_tables(&mut self, kernel: Kernel, column: usize, bounds: Span) {
        self.rows.decode(column);
        let varying =
            (bounds.min.0 ^ bounds.max.0).checked_ilog2().map_or(0, |bit| bit as usize + 1);
        let (first, live) = (self.tables.len(), self.rows.live());
        self.tables.reserve_exact(varying.div_ceil(TABLE_BITS));
        for lowest in (0..varying).step_by(PLANES) {
            let planes = kernel.planes(self.rows.block(column), self.rows.rows(), lowest as u32);
            for planes in planes.as_chunks().0.iter().take((varying - lowest).div_ceil(TABLE_BITS))
            {
                self.tables.push(MaskTable::new(live, planes));
            }
        }
        self.tables_of[column] = first..self.tables.len();
    }

    /// The tables of `column`.
    #[inline(always)]
    pub fn column(&self, column: usize) -> MaskedColumn<'_> {
        MaskedColumn(&self.tables[self.tables_of[column].clone()])
    }
}

/// The tables of one column of a leaf.
#[derive(Clone, Copy)]
pub struct MaskedColumn<'l>(&'l [MaskTable]);

impl MaskedColumn<'_> {
    /// Those of `rows` that have `code`, which must lie in the column's bounds.
    #[inline(always)]
    pub fn rows_with(self, code: Code, mut rows: Mask) -> Mask {
        let mut bits = code.0 as usize;
        for MaskTable(masks) in self.0 {
            rows &= masks[bits % TABLE_MASKS];
            bits /= TABLE_MASKS;
        }
        rows
    }

    /// Those of `rows` that have the code of one of the `wanted` places in `codes`.
    #[inline(always)]
    pub fn rows_with_any(self, codes: &[Code], wanted: Mask, rows: Mask) -> Mask {
        #[inline(always)]
        fn union(column: MaskedColumn<'_>, codes: &[Code], wanted: Mask, rows: Mask) -> Mask {
            let mut found = Mask::default();
            wanted.for_each(
                #[inline(always)]
                |place| found = found | column.rows_with(codes[place], rows),
            );
            found
        }
        // Knowing the number of tables lets the compiler unroll the lookup.
        match self.0.len() {
            1 => union(Self(&self.0[..1]), codes, wanted, rows),
            2 => union(Self(&self.0[..2]), codes, wanted, rows),
            3 => union(Self(&self.0[..3]), codes, wanted, rows),
            _ => union(self, codes, wanted, rows),
        }
    }
}
