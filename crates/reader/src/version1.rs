//! The code that is needed only to read files of format 1.
//!
//! Its pages, tries and dictionary are those of format 2, without the kinds of block and of value
//! that came later. But its catalog has a simpler record, and its RDF terms all have the keys of
//! their spellings.

use quadrille_format::catalog::{RelationEntry, STARTS_GROUP, take_name};
use quadrille_format::{Layout, TrieRoot};
use quadrille_value::bits::Fields;
use quadrille_value::{Kind, Malformed, Type, Value};
use zerocopy::little_endian::U64;

/// Its number in the header.
pub const VERSION: u32 = 1;

/// Reads the record in `bytes`.
pub fn parse_record(bytes: &[u8]) -> Result<RelationEntry, Malformed> {
    let mut fields = Fields(bytes);
    let name = take_name(&mut fields)?.to_owned();
    let [offset, size, rows] = fields.read::<[U64; 3]>()?.map(U64::get);
    let arity = usize::from(fields.read::<u8>()?);
    let (mut columns, mut bounds) = (Vec::new(), Vec::new());
    for _ in 0..arity {
        let name = take_name(&mut fields)?;
        let kind = Kind::numbered(fields.read()?).filter(|kind| kind.number() <= Type::Term as u8);
        columns.push(kind.ok_or(Malformed("a column has no known type"))?.column(name));
        bounds.push(fields.read()?);
    }
    let groups = fields.bytes(arity)?.chunk_by(|_, next| next & STARTS_GROUP == 0);
    let groups =
        groups.map(|group| group.iter().map(|byte| usize::from(byte & !STARTS_GROUP)).collect());
    let layout = Layout::of_columns(groups.collect(), arity, false)
        .ok_or(Malformed("a layout does not name each column once"))?;
    RelationEntry {
        offset,
        ..RelationEntry::new(name, columns, layout, TrieRoot { size, rows, bounds })
    }
    .checked()
}

/// The value whose key stands for `value` in the dictionary.
pub fn stored_form<'v>(value: &'v Value<'_>) -> Value<'v> {
    if let Value::Term(term) = value { Value::from(&**term) } else { value.borrowed() }
}
