//! The catalog: one record for each relation, sorted by name, and a directory of their offsets.

use std::sync::LazyLock;

use quadrille_value::bits::{Fields, put_varint};
use quadrille_value::{Column, Kind, Malformed, Type};
use zerocopy::IntoBytes;
use zerocopy::little_endian::U64;

use crate::carried::BLOCK_ROWS;
use crate::leaf::MAX_ROWS;
use crate::node::Bounds;
use crate::{Layout, MAX_COLUMNS, TrieRoot};

/// Marks a key that starts a group of the layout.
pub const STARTS_GROUP: u8 = 0x80;

/// All that the file says of one relation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RelationEntry {
    /// The relation's name.
    pub name: String,
    /// Its columns.
    pub columns: Vec<Column>,
    /// Which of them are keys, and the order of their bits.
    pub layout: Layout,
    /// The offset of its trie.
    pub offset: u64,
    /// The trie's size, rows and bounds.
    pub root: TrieRoot,
    /// What follows the trie, if that numbers its rows.
    pub carried: Option<Carried>,
    /// How often each row is there, if all columns are keys and some row repeats.
    pub copies: Option<CountColumn>,
    /// The prefixes that its RDF files declared, each with its IRI, in order. Files that disagree
    /// give a prefix several.
    pub prefixes: Vec<(String, String)>,
    /// For each column, what the loader has counted; empty before format 3.
    pub statistics: Vec<Statistics>,
    /// The indexes that were declared for it.
    pub indexes: Vec<Index>,
    /// Some of its rows, if it has many.
    pub sample: Option<Sample>,
}

/// What the loader has counted of one column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Statistics {
    /// About how many distinct values it has; 0 if they were not counted.
    pub distinct: u64,
    /// The nulls that were loaded, even those of duplicates that were dropped.
    pub nulls: u64,
}

/// An ordinary trie of the code that each row has in one column, and the row's number.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Index {
    /// The column of the relation.
    pub column: usize,
    /// The offset of the trie, from the start of the relation's.
    pub offset: u64,
    /// Its size, rows and bounds.
    pub root: TrieRoot,
}

/// Rows from even steps through a relation. Every column is carried here, and a key as its codes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sample {
    /// How many they are.
    pub rows: u64,
    /// Where their columns are.
    pub columns: Carried,
}

/// The count column of a relation that repeats rows.
///
/// Its trie holds each row once, with one more column that says how many copies the row has. The
/// record's own layout and root leave that column out, so whatever wants a set never sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CountColumn {
    /// The number of copies that each code of the column stands for. Code 0 stands for one.
    pub counts: Vec<u64>,
    /// The rows of the relation, with all their copies.
    pub rows: u64,
    /// The layout of the trie with the column.
    pub layout: Layout,
    /// Its root with the column.
    pub root: TrieRoot,
}

/// How a record says that its relation repeats rows.
const NO_REPEATS: u8 = 0;
const MARKED_REPEATS: u8 = 1;
const COUNTED_REPEATS: u8 = 2;
/// No row repeats and all columns are keys, but the rows are numbered for an index.
const NUMBERED_SET: u8 = 3;

/// Where a relation's carried columns are. Offsets count from the start of its trie.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Carried {
    /// The number of blocks in each column.
    pub blocks: u64,
    /// The offset of the first row number of each block, and then the number of rows.
    pub starts: u64,
    /// For each column of the relation, where it is unless it is a key. If some row repeats, one
    /// more column follows, which is null for the first copy of each row and true for the others.
    pub places: Vec<Option<CarriedPlace>>,
}

/// Where a carried column is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CarriedPlace {
    /// The offset of its first block.
    pub blocks: u64,
    /// The offset of its directory.
    pub directory: u64,
    /// Whether it holds the codes of its values, as integers.
    pub is_coded: bool,
}

impl Carried {
    /// The offset of its end.
    fn end(&self) -> u64 {
        self.starts.saturating_add(4 * (self.blocks + 1))
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let places = self.places.iter().flatten().flat_map(|place| [place.blocks, place.directory]);
        out.extend([self.blocks, self.starts].into_iter().chain(places).flat_map(u64::to_le_bytes));
    }

    /// Reads the places of some `columns`, of which there are so many in all.
    fn parse(
        fields: &mut Fields<'_>,
        columns: impl Iterator<Item = usize>,
        count: usize,
    ) -> Result<Self, Malformed> {
        let [blocks, starts] = fields.read::<[U64; 2]>()?.map(U64::get);
        let mut places = vec![None; count];
        for column in columns {
            let [blocks, directory] = fields.read::<[U64; 2]>()?.map(U64::get);
            places[column] = Some(CarriedPlace { blocks, directory, is_coded: false });
        }
        Ok(Self { blocks, starts, places })
    }

    /// Whether its blocks can hold so many `rows`.
    fn can_hold(&self, rows: u64) -> bool {
        rows <= u32::MAX.into() && (rows.div_ceil(BLOCK_ROWS as u64)..=rows).contains(&self.blocks)
    }
}

impl Index {
    /// The layout of its trie: the code, and then the row number.
    pub fn layout() -> Layout {
        static LAYOUT: LazyLock<Layout> = LazyLock::new(|| Layout::interleaved_then_one(1));
        LAYOUT.clone()
    }
}

fn put_name(name: &str, out: &mut Vec<u8>) {
    put_varint(name.len() as u64, out);
    out.extend_from_slice(name.as_bytes());
}

/// Reads a name: its length, and its UTF-8.
pub fn take_name<'a>(fields: &mut Fields<'a>) -> Result<&'a str, Malformed> {
    let len = fields.length()?;
    str::from_utf8(fields.bytes(len)?).map_err(|_| Malformed("a name is not UTF-8"))
}

fn take_column(fields: &mut Fields<'_>) -> Result<Column, Malformed> {
    let (name, mut kind) = (take_name(fields)?, Kind::numbered(fields.read()?));
    let is_list = kind.is_some_and(|kind| kind == Type::List);
    if is_list {
        kind = Kind::numbered(fields.read()?).filter(|&element| element != Type::List);
    }
    if kind.is_some_and(|kind| kind == Type::Decimal) {
        kind = Kind::decimal(fields.read()?, fields.read()?);
    }
    let kind = kind.ok_or(Malformed("a column has no known type"))?;
    Ok(if is_list { kind.list() } else { kind }.column(name))
}

/// Reads the count column of a trie that has this `layout` and `root` without it.
fn take_copies(
    fields: &mut Fields<'_>,
    layout: &Layout,
    root: &TrieRoot,
) -> Result<CountColumn, Malformed> {
    let (bounds, rows): (Bounds, _) = (fields.read()?, fields.varint()?);
    let counts = (0..fields.length()?).map(|_| fields.varint()).collect::<Result<Vec<_>, _>>()?;
    let is_sound = counts.first() == Some(&1) && !counts.contains(&0) && !layout.is_numbered();
    let layout = layout
        .with_count_column()
        .filter(|_| is_sound)
        .ok_or(Malformed("a relation's copies are miscounted"))?;
    let root = TrieRoot { bounds: [&root.bounds[..], &[bounds]].concat(), ..*root };
    Ok(CountColumn { counts, rows, layout, root })
}

fn take_prefixes(fields: &mut Fields<'_>) -> Result<Vec<(String, String)>, Malformed> {
    (0..fields.length()?)
        .map(|_| Ok((take_name(fields)?.to_owned(), take_name(fields)?.to_owned())))
        .collect()
}

/// The catalog of `records`, to be written at `offset`: the directory, then the records.
pub fn encode(records: &[RelationEntry], offset: u64) -> Vec<u8> {
    let start = offset + 8 * (records.len() as u64 + 1);
    let mut directory = start.to_le_bytes().to_vec();
    let mut body = Vec::new();
    for record in records {
        record.encode(&mut body);
        directory.extend((start + body.len() as u64).to_le_bytes());
    }
    [directory, body].concat()
}

impl RelationEntry {
    /// The record of a relation that is nothing but a trie, at offset 0.
    pub fn new(name: String, columns: Vec<Column>, layout: Layout, root: TrieRoot) -> Self {
        Self {
            name,
            columns,
            layout,
            offset: 0,
            root,
            carried: None,
            copies: None,
            prefixes: Vec::new(),
            statistics: Vec::new(),
            indexes: Vec::new(),
            sample: None,
        }
    }

    /// The index on a `column`, if there is one, as a relation of that column and the row number.
    pub fn index(&self, column: usize) -> Option<Self> {
        let Index { offset, root, .. } =
            self.indexes.iter().find(|index| index.column == column)?;
        let name = format!("{}#{}", self.name, self.columns[column].name());
        let columns = vec![self.columns[column].clone(), Column::new("#row", Type::Int)];
        Some(Self {
            offset: self.offset.saturating_add(*offset),
            statistics: vec![self.statistics[column], Statistics { distinct: root.rows, nulls: 0 }],
            ..Self::new(name, columns, Index::layout(), root.clone())
        })
    }

    /// Whether a `column` is carried as its codes.
    pub fn is_coded(&self, column: usize) -> bool {
        let place = self.carried.as_ref().and_then(|carried| *carried.places.get(column)?);
        place.is_some_and(|place| place.is_coded)
    }

    /// Whether a `column` is stored as codes: in the trie, or beside it.
    pub fn has_codes(&self, column: usize) -> bool {
        self.layout.place_of(column).is_some() || self.is_coded(column)
    }

    /// Whether it holds triples or quads of RDF. A column of graphs that are all null may have no type.
    pub fn is_rdf(&self) -> bool {
        let is_term = |(place, column): (usize, &Column)| {
            column.kind() == Type::Term || place == 3 && column.kind() == Type::Null
        };
        (3..=4).contains(&self.columns.len()) && self.columns.iter().enumerate().all(is_term)
    }

    /// The bytes in its trie, its carried columns, its indexes and its sample.
    pub fn size(&self) -> u64 {
        let columns = self.carried.iter().chain(self.sample.as_ref().map(|sample| &sample.columns));
        let indexes = self.indexes.iter().map(|index| index.offset.saturating_add(index.root.size));
        columns.map(Carried::end).chain(indexes).fold(self.root.size, u64::max)
    }

    /// Its rows, with each copy of one that repeats.
    pub fn rows(&self) -> u64 {
        self.copies.as_ref().map_or(self.root.rows, |copies| copies.rows)
    }

    /// Whether some row is there more than once.
    pub fn has_repeats(&self) -> bool {
        self.copies.is_some() || self.repeat_column().is_some()
    }

    /// The number of the column that marks the later copies of a row, if its trie numbers each copy.
    pub fn repeat_column(&self) -> Option<usize> {
        let count = self.columns.len();
        self.carried.as_ref().filter(|carried| carried.places.len() > count).map(|_| count)
    }

    /// The kind of a column, which may be the [`repeat_column`](Self::repeat_column).
    pub fn kind(&self, column: usize) -> Kind {
        self.columns.get(column).map_or(Type::Bool.into(), Kind::of)
    }

    fn encode(&self, out: &mut Vec<u8>) {
        put_name(&self.name, out);
        for number in [self.offset, self.root.size, self.root.rows] {
            out.extend(number.to_le_bytes());
        }
        put_varint(self.columns.len() as u64, out);
        for column in &self.columns {
            put_name(column.name(), out);
            out.push(Kind::of(column).number());
            let element = column.element();
            out.extend(element.as_ref().map(|element| Kind::of(element).number()));
            out.extend(
                element.as_ref().unwrap_or(column).digits().into_iter().flat_map(<[u8; 2]>::from),
            );
        }
        out.push(self.layout.keys().len() as u8);
        for group in self.layout.key_groups() {
            for (place, column) in group.into_iter().enumerate() {
                out.push(if place == 0 { STARTS_GROUP } else { 0 });
                put_varint(column as u64, out);
            }
        }
        out.push(match self.repeat_column() {
            Some(_) => MARKED_REPEATS,
            None if self.copies.is_some() => COUNTED_REPEATS,
            None if self.layout.is_numbered() && self.layout.keys().len() == self.columns.len() => {
                NUMBERED_SET
            }
            None => NO_REPEATS,
        });
        out.extend_from_slice(self.root.bounds.as_bytes());
        self.carried.iter().for_each(|carried| carried.encode(out));
        if let Some(CountColumn { counts, rows, root, .. }) = &self.copies {
            out.extend_from_slice(root.bounds[self.layout.arity()].as_bytes());
            [*rows, counts.len() as u64]
                .iter()
                .chain(counts)
                .for_each(|&number| put_varint(number, out));
        }
        put_varint(self.prefixes.len() as u64, out);
        for (prefix, iri) in &self.prefixes {
            put_name(prefix, out);
            put_name(iri, out);
        }
        for (column, &Statistics { distinct, nulls }) in self.statistics.iter().enumerate() {
            out.push(self.is_coded(column).into());
            [distinct, nulls].into_iter().for_each(|count| put_varint(count, out));
        }
        put_varint(self.indexes.len() as u64, out);
        for Index { column, offset, root } in &self.indexes {
            put_varint(*column as u64, out);
            out.extend([*offset, root.size].into_iter().flat_map(u64::to_le_bytes));
            out.extend_from_slice(root.bounds.as_bytes());
        }
        put_varint(self.sample.as_ref().map_or(0, |sample| sample.rows), out);
        self.sample.iter().for_each(|sample| sample.columns.encode(out));
    }

    /// Reads only the name of the record in `bytes`.
    pub fn parse_name(bytes: &[u8]) -> Result<&str, Malformed> {
        take_name(&mut Fields(bytes))
    }

    /// Reads the record in `bytes`.
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let fields = &mut Fields(bytes);
        let name = take_name(fields)?.to_owned();
        let [offset, size, rows] = fields.read::<[U64; 3]>()?.map(U64::get);
        let count = fields.length()?;
        if count > MAX_COLUMNS {
            return Err(Malformed("a relation claims too many columns"));
        }
        let columns = (0..count).map(|_| take_column(fields)).collect::<Result<Vec<_>, _>>()?;
        let mut groups = Vec::<Vec<usize>>::new();
        for _ in 0..fields.read::<u8>()? {
            let (starts_group, column) = (fields.read::<u8>()? == STARTS_GROUP, fields.length()?);
            match groups.last_mut().filter(|_| !starts_group) {
                Some(group) => group.push(column),
                None => groups.push(vec![column]),
            }
        }
        let repeats = fields.read::<u8>()?;
        let layout =
            Layout::of_columns(groups, count, matches!(repeats, MARKED_REPEATS | NUMBERED_SET))
                .ok_or(Malformed("a layout repeats a column, or names none or too many"))?;
        let bounds = (0..layout.arity()).map(|_| fields.read()).collect::<Result<_, _>>()?;
        let with_marks = count + usize::from(repeats == MARKED_REPEATS);
        let carried = layout
            .is_numbered()
            .then(|| Carried::parse(fields, layout.carried(with_marks), with_marks))
            .transpose()?;
        let root = TrieRoot { size, rows, bounds };
        let copies = (repeats == COUNTED_REPEATS)
            .then(|| take_copies(fields, &layout, &root))
            .transpose()?;
        let mut record = Self { offset, carried, copies, ..Self::new(name, columns, layout, root) };
        // A record of format 2 ends here.
        if !fields.0.is_empty() {
            record.prefixes = take_prefixes(fields)?;
            record.take_statistics(fields)?;
            record.take_indexes(fields)?;
            record.take_sample(fields)?;
        }
        record.checked()
    }

    fn take_statistics(&mut self, fields: &mut Fields<'_>) -> Result<(), Malformed> {
        for column in 0..self.columns.len() {
            let is_coded = fields.read::<u8>()? == 1;
            let place = self.carried.as_mut().and_then(|carried| carried.places[column].as_mut());
            place.into_iter().for_each(|place| place.is_coded = is_coded);
            self.statistics
                .push(Statistics { distinct: fields.varint()?, nulls: fields.varint()? });
        }
        Ok(())
    }

    fn take_indexes(&mut self, fields: &mut Fields<'_>) -> Result<(), Malformed> {
        for _ in 0..fields.length()? {
            let (column, [offset, size]) =
                (fields.length()?, fields.read::<[U64; 2]>()?.map(U64::get));
            let root = TrieRoot {
                size,
                rows: self.root.rows,
                bounds: fields.read::<[Bounds; 2]>()?.into(),
            };
            if column >= self.columns.len() || !self.layout.is_numbered() {
                return Err(Malformed("an index is on no column, or on rows without numbers"));
            }
            self.indexes.push(Index { column, offset, root });
        }
        Ok(())
    }

    fn take_sample(&mut self, fields: &mut Fields<'_>) -> Result<(), Malformed> {
        let (rows @ 1.., count) = (fields.varint()?, self.columns.len()) else { return Ok(()) };
        let mut columns = Carried::parse(fields, 0..count, count)?;
        for (column, place) in columns.places.iter_mut().flatten().enumerate() {
            place.is_coded = self.has_codes(column);
        }
        self.sample = Some(Sample { rows, columns });
        Ok(())
    }

    /// The record, if its counts are possible.
    pub fn checked(self) -> Result<Self, Malformed> {
        let rows = self.root.rows;
        let least_size =
            self.indexes.iter().map(|index| index.root.size).fold(self.root.size, u64::min);
        // Every leaf takes a byte for each column.
        let is_possible = rows.div_ceil(MAX_ROWS as u64) <= least_size
            && self.carried.iter().all(|carried| carried.can_hold(rows))
            && self.sample.iter().all(|sample| {
                sample.rows <= BLOCK_ROWS as u64 && sample.columns.can_hold(sample.rows)
            });
        is_possible.then_some(self).ok_or(Malformed("a relation claims too many rows or blocks"))
    }
}
