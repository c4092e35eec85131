//! Carried columns: values that stand beside a trie, in the order of its rows.
//!
//! The last column of such a trie is the *row number*. The rows are cut into *blocks*, at the same
//! places for all columns. Each column is its blocks, and then a directory of them:
//!
//! ```text
//! column      | block | block | ... | entry | entry | ...
//! entry       | where the block ends: u64 | least: i64 | greatest: i64 |
//! block       | symbol table, now and then | length of the head: varint | head | heap |
//! ```
//!
//! The head has the numbers, and the heap the strings, so one string is read without the others.

mod decode;
mod encode;
mod packed;
mod picks;

use zerocopy::little_endian::{I64, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub use self::decode::{BlockSections, CarriedBlock, HeapExtent};
pub use self::encode::encode;
pub use self::picks::{Picks, Unpacker};

/// The most rows in a block. More would save on the directory, but widen the bounds of each, and
/// make a lookup read more.
pub const BLOCK_ROWS: usize = 2048;
/// In a column of strings, a block whose number is a multiple of this starts with the symbol table
/// for itself and those that follow. Fewer tables would follow a drift in the text less closely.
pub const BLOCKS_PER_TABLE: u64 = 64;

/// A block's entry in the directory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct BlockEntry {
    /// Where it ends, counted from the start of the column.
    pub end: U64,
    /// The least [abbreviated key](quadrille_value::zone_map) of its values. If all are null, this is the greater.
    pub least: I64,
    /// The greatest.
    pub greatest: I64,
}

#[cfg(test)]
mod tests {
    use quadrille_value::{Kind, Type, Value, Vector};

    use super::*;
    use crate::Code;
    use crate::symbols::{Compressor, Symbols, table_of};

    /// The size of the block of `values`, having checked that it gives them back.
    fn size(kind: impl Into<Kind>, values: impl Iterator<Item = Value<'static>>) -> usize {
        let mut vector = Vector::new(kind);
        values.for_each(|value| assert!(vector.push(&value)));
        let (table, mut bytes) = (table_of(&[b"number "]), Vec::new());
        encode(&vector, || Some(Compressor::new(&table)), &mut bytes);

        let frame = BlockSections::parse(&bytes).unwrap();
        let head = (&bytes[frame.head.start..], frame.head.len());
        let block = CarriedBlock::parse(head, vector.len(), vector.kind()).unwrap();
        let mut back = Vector::new(vector.kind());
        if !vector.kind().is_string() {
            let unpacker = &mut Unpacker::default();
            unpacker.kernel = quadrille_kernel::Kernel::detect();
            for step in [100, 3, 1] {
                let rows = || (0..vector.len()).step_by(step);
                let (codes, mut wanted) = (
                    Vec::from_iter(rows().map(|row| Code(row as u32))),
                    Vector::new(vector.kind()),
                );
                wanted.extend_from(&vector, rows());
                back.clear();
                block.read_words(Picks::of(&codes, 0), unpacker, &mut back);
                assert_eq!(back, wanted);
            }
        }
        for row in back.len()..vector.len() {
            let Some(HeapExtent { extent, is_compressed }) =
                block.place(row).map(|slot| block.string(slot))
            else {
                back.push_null();
                continue;
            };
            let mut text =
                bytes[frame.head.end..][extent.start as usize..extent.end as usize].to_vec();
            if is_compressed {
                let codes = std::mem::take(&mut text);
                Symbols::parse(&table).unwrap().expand(&codes, usize::MAX, &mut text).unwrap();
            }
            assert!(back.push_string(&text));
        }
        assert_eq!(back, vector);
        bytes.len()
    }

    #[test]
    fn each_encoding_gives_its_values_back_from_about_the_bits_that_they_need() {
        let rows = || 0..BLOCK_ROWS as i64;
        let bits = |bytes: usize| bytes * 8 / BLOCK_ROWS;
        let scattered = |row: i64| row * 7919 % 256;
        assert_eq!(bits(size(Type::Int, rows().map(|row| (1000 + 7 * row).into()))), 0);
        assert_eq!(bits(size(Type::Int, rows().map(|row| (scattered(row) * 100).into()))), 8);
        let extremes = |row: i64| [i64::MIN, 5, i64::MAX, 7][row as usize % 4].into();
        assert_eq!(bits(size(Type::Int, rows().map(extremes))), 2);
        let cents = |row| (row % 9 > 0).then(|| scattered(row) as f64 / 100.0).into();
        assert_eq!(bits(size(Type::Float, rows().map(cents))), 9);
        assert!(bits(size(Type::Float, rows().map(|row| (row as f64).sin().into()))) <= 64);
        let long = |row| Value::Decimal(10i128.pow(37) + i128::from(scattered(row)), 2);
        assert_eq!(bits(size(Kind::widest_decimal(2), rows().map(long))), 8);
        assert_eq!(
            bits(size(Type::Text, rows().map(|row| ["yes", "no"][row as usize % 2].into()))),
            1
        );
        let numbered = |row| format!("number {}", 1000 + row).into();
        assert_eq!(bits(size(Type::Text, rows().map(numbered))), 8 * 9);
        assert_eq!(bits(size(Type::Bytes, rows().map(|_| Value::Null))), 0);
    }
}
