//! Inner nodes: six bits of the path at once.
//!
//! A node branches on one *digit*, six bits of the path. A child covers an aligned range of digits,
//! so sparse neighbours share one leaf, and the node's bitmap has one bit for each child: the
//! digit of its first row. A subtree is contiguous: the children in order, then the node.

use quadrille_kernel::read_bits;
use quadrille_value::Malformed;
use quadrille_value::bits::{Fields, pack, width};
use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::{Code, Span};

/// The bits of the path that a node branches on.
pub const DIGIT_BITS: usize = 6;

/// The digit of `path` at `level`. Bits past the end of the path are zero.
pub fn digit(path: &[u32], level: usize) -> u32 {
    let depth = level * DIGIT_BITS;
    let word = |index: usize| u64::from(path.get(index).copied().unwrap_or(0));
    let window = word(depth / 32) << 32 | word(depth / 32 + 1);
    (window << (depth % 32) >> (64 - DIGIT_BITS)) as u32
}

/// The least and greatest code of one column in a subtree, as stored.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(C)]
pub struct Bounds([U32; 2]);

impl Bounds {
    /// The codes between the bounds.
    #[inline(always)]
    pub fn span(self) -> Span {
        Span { min: Code(self.0[0].get()), max: Code(self.0[1].get()) }
    }
}

impl From<Span> for Bounds {
    fn from(span: Span) -> Self {
        Self([span.min.0.into(), span.max.0.into()])
    }
}

/// The last bytes of a node, which say how long the rest is.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Trailer {
    bitmap: U64,
    level: U16,
    end_width: u8,
    rows_width: u8,
}

impl Trailer {
    /// The trailer's size in bytes.
    pub const SIZE: usize = size_of::<Self>();

    /// Reads the trailer at the start of `bytes`.
    #[inline]
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let trailer: Self = Fields(bytes).read()?;
        if trailer.children() < 2 || trailer.end_width > 64 || trailer.rows_width > 64 {
            return Err(Malformed("a node has too few children or too wide a field"));
        }
        Ok(trailer)
    }

    #[inline]
    fn children(self) -> usize {
        self.bitmap.get().count_ones() as usize
    }

    #[inline]
    fn parts(self, arity: usize) -> [usize; 3] {
        let packed = |width: u8| quadrille_value::bits::packed_len(self.children(), width.into());
        let bounds = self.children() * arity * size_of::<Bounds>();
        [bounds, packed(self.end_width), packed(self.rows_width)]
    }

    /// The size of the whole node, trailer included.
    #[inline]
    pub fn node_size(self, arity: usize) -> usize {
        self.parts(arity).iter().sum::<usize>() + Self::SIZE
    }
}

/// What a parent records of a child, while it is being written.
#[derive(Clone, Debug)]
pub(crate) struct Child {
    pub first_path: Vec<u32>,
    pub size: u64,
    pub rows: u64,
    pub spans: Vec<Span>,
}

/// Appends the node over `children`, and returns it as a child for its own parent.
pub(crate) fn encode(level: usize, children: &[Child], out: &mut Vec<u8>) -> Child {
    let start = out.len();
    let mut node = Child { size: 0, rows: 0, ..children[0].clone() };
    let mut bitmap = 0u64;
    let mut ends = Vec::new();
    let mut rows = Vec::new();
    for child in children {
        bitmap |= 1 << digit(&child.first_path, level);
        node.size += child.size;
        node.rows += child.rows;
        ends.push(node.size);
        rows.push(node.rows);
        for (hull, &span) in node.spans.iter_mut().zip(&child.spans) {
            *hull = hull.hull(span);
            out.extend_from_slice(Bounds::from(span).as_bytes());
        }
    }
    let (end_width, rows_width) = (width(node.size), width(node.rows));
    pack(ends, end_width, out);
    pack(rows, rows_width, out);
    let trailer = Trailer {
        bitmap: bitmap.into(),
        level: (level as u16).into(),
        end_width: end_width as u8,
        rows_width: rows_width as u8,
    };
    out.extend_from_slice(trailer.as_bytes());
    node.size += (out.len() - start) as u64;
    node
}

/// An inner node, read in place.
#[derive(Clone, Copy, Debug)]
pub struct InnerNode<'a> {
    trailer: Trailer,
    bounds: &'a [Bounds],
    ends: &'a [u8],
    rows: &'a [u8],
}

impl<'a> InnerNode<'a> {
    /// Reads the node at the start of `bytes`, which ends with `trailer`.
    #[inline]
    pub fn parse(bytes: &'a [u8], trailer: Trailer, arity: usize) -> Result<Self, Malformed> {
        let [bounds, ends, _] = trailer.parts(arity);
        let mut fields = Fields(bytes);
        let bounds = <[Bounds]>::ref_from_bytes(fields.bytes(bounds)?).unwrap_or_default();
        let from_ends = fields.0;
        fields.bytes(ends)?;
        Ok(Self { trailer, bounds, ends: from_ends, rows: fields.0 })
    }

    /// Which digit of the path the node branches on. All its rows agree on the bits before that.
    #[inline]
    pub fn level(&self) -> usize {
        self.trailer.level.get().into()
    }

    /// One bit for each child, at the digit of its first row.
    #[inline]
    pub fn bitmap(&self) -> u64 {
        self.trailer.bitmap.get()
    }

    /// The bounds of every column of the first child, then of the second, and so on.
    #[inline]
    pub fn bounds(&self) -> &'a [Bounds] {
        self.bounds
    }

    /// The bytes taken by the first `children` children.
    #[inline(always)]
    pub fn size_before(&self, children: usize) -> u64 {
        running_total(self.ends, self.trailer.end_width, children)
    }

    /// The rows in the first `children` children.
    #[inline(always)]
    pub fn rows_before(&self, children: usize) -> u64 {
        running_total(self.rows, self.trailer.rows_width, children)
    }
}

#[inline(always)]
fn running_total(totals: &[u8], width: u8, count: usize) -> u64 {
    count
        .checked_sub(1)
        .map_or(0, |last| read_bits(totals, last * usize::from(width), width.into()))
}
