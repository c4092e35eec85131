//! The catalog: one record for each relation, sorted by name, and a directory of their offsets.

use zerocopy::IntoBytes;
use zerocopy::little_endian::U64;

use crate::bits::{Fields, put_varint};
use crate::leaf::MAX_ROWS;
use crate::{Column, Layout, MAX_COLUMNS, Malformed, TrieRoot, Type};

/// Marks a column that starts a group of the layout.
const STARTS_GROUP: u8 = 0x80;

/// All that the file says of one relation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// The relation's name.
    pub name: String,
    /// Its columns.
    pub columns: Vec<Column>,
    /// The order of its bits.
    pub layout: Layout,
    /// The offset of its trie.
    pub offset: u64,
    /// The trie's size, rows and bounds.
    pub root: TrieRoot,
}

fn put_name(name: &str, out: &mut Vec<u8>) {
    put_varint(name.len(), out);
    out.extend_from_slice(name.as_bytes());
}

fn take_name<'a>(fields: &mut Fields<'a>) -> Result<&'a str, Malformed> {
    let len = fields.varint()?;
    str::from_utf8(fields.bytes(len)?).map_err(|_| Malformed("a name is not UTF-8"))
}

/// The catalog of `records`, to be written at `offset`: the directory, then the records.
pub fn encode(records: &[Record], offset: u64) -> Vec<u8> {
    let start = offset + 8 * (records.len() as u64 + 1);
    let mut directory = start.to_le_bytes().to_vec();
    let mut body = Vec::new();
    for record in records {
        record.encode(&mut body);
        directory.extend((start + body.len() as u64).to_le_bytes());
    }
    [directory, body].concat()
}

impl Record {
    fn encode(&self, out: &mut Vec<u8>) {
        put_name(&self.name, out);
        for number in [self.offset, self.root.size, self.root.rows] {
            out.extend(number.to_le_bytes());
        }
        out.push(self.columns.len() as u8);
        for (column, bounds) in self.columns.iter().zip(&self.root.bounds) {
            put_name(column.name(), out);
            out.push(column.kind() as u8);
            out.extend_from_slice(bounds.as_bytes());
        }
        for group in self.layout.groups() {
            out.push(group[0] | STARTS_GROUP);
            out.extend_from_slice(&group[1..]);
        }
    }

    /// Reads only the name of the record in `bytes`.
    pub fn parse_name(bytes: &[u8]) -> Result<&str, Malformed> {
        take_name(&mut Fields(bytes))
    }

    /// Reads the record in `bytes`.
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut fields = Fields(bytes);
        let name = take_name(&mut fields)?.to_owned();
        let [offset, size, rows] = fields.read::<[U64; 3]>()?.map(U64::get);
        let arity = usize::from(fields.read::<u8>()?);
        // Every leaf takes a byte for each column.
        if arity > MAX_COLUMNS || rows.div_ceil(MAX_ROWS as u64) > size {
            return Err(Malformed("a relation claims too many columns or rows"));
        }
        let (mut columns, mut bounds) = (Vec::new(), Vec::new());
        for _ in 0..arity {
            let name = take_name(&mut fields)?;
            let kind = Type::ALL.get(usize::from(fields.read::<u8>()?));
            columns.push(Column::new(name, *kind.ok_or(Malformed("a column has no known type"))?));
            bounds.push(fields.read()?);
        }
        let groups = fields.bytes(arity)?.chunk_by(|_, next| next & STARTS_GROUP == 0);
        let groups = groups.map(|group| group.iter().map(|byte| byte & !STARTS_GROUP).collect());
        let layout = Layout::from_groups(groups.collect())
            .ok_or(Malformed("a layout does not name each column once"))?;
        Ok(Self { name, columns, layout, offset, root: TrieRoot { size, rows, bounds } })
    }
}
