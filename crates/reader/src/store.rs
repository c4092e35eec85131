//! An open database: its header, and its catalog read on demand.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::RwLock;
use quadrille_format::catalog::RelationEntry;
use quadrille_format::dictionary::DictionaryShape;
use quadrille_format::page::{Header, PageNumber};
use quadrille_value::Malformed;

use crate::search_cache::SearchCache;
use crate::{CarriedColumn, Dictionary, Image, OpenError, PageError, Trie, version1};

/// The most of a remote catalog, and of the top of a remote dictionary, that is fetched unasked.
const FIRST_BYTES: u64 = 1 << 17;

/// A database file. Opening reads the header alone.
pub struct Store {
    image: Image,
    header: Header,
    shape: DictionaryShape,
    hints: SearchCache,
    /// The relations used so far.
    opened: RwLock<BTreeMap<String, Arc<RelationEntry>>>,
}

impl Store {
    /// Opens the database in `image`.
    pub fn open(image: Image) -> Result<Self, OpenError> {
        let (image, header) = image.into_database()?;
        let shape = DictionaryShape::parse(&header.dictionary)
            .map_err(|problem| PageError::at(0, problem))?;
        if header.relations.get() > image.size() / 8 {
            return Err(PageError::at(0, Malformed("the header claims too many relations")).into());
        }
        if image.is_remote() {
            // Nearly every query starts with these, so they share its first round trip.
            let (catalog, end) = (header.catalog.get(), header.table().offset());
            image.request(catalog..end.min(catalog.saturating_add(FIRST_BYTES)));
            let dictionary = Dictionary::new(&image, shape, header.version());
            dictionary.request_top(FIRST_BYTES);
        }
        Ok(Self { image, header, shape, hints: SearchCache::default(), opened: RwLock::default() })
    }

    /// The file's bytes.
    pub fn image(&self) -> &Image {
        &self.image
    }

    /// The version of the file's format.
    pub fn version(&self) -> u32 {
        self.header.version()
    }

    /// Whether the layout of `record` may have been asked for. Format 1 could not carry columns, so its
    /// default says nothing of what the keys should be.
    pub fn has_chosen_layout(&self, record: &RelationEntry) -> bool {
        self.version() != version1::VERSION
            || record.layout != quadrille_format::Layout::interleaved(record.columns.len())
    }

    /// A digest of the contents.
    pub fn id(&self) -> [u8; 16] {
        self.header.id()
    }

    /// The dictionary.
    pub fn dictionary(&self) -> Dictionary<'_> {
        Dictionary::new(&self.image, self.shape, self.version()).with_hints(&self.hints)
    }

    /// The trie of a relation of this database, without any count column.
    pub fn trie<'a>(&'a self, record: &'a RelationEntry) -> Trie<'a> {
        self.counted_trie(record).projected(&record.layout)
    }

    /// The same with its count column, if it has one.
    pub fn counted_trie<'a>(&'a self, record: &'a RelationEntry) -> Trie<'a> {
        match &record.copies {
            Some(copies) => Trie::new(&self.image, record.offset, &copies.layout, &copies.root),
            None => Trie::new(&self.image, record.offset, &record.layout, &record.root),
        }
    }

    /// A column of a relation of this database, unless it is a key.
    pub fn carried(&self, record: &RelationEntry, column: usize) -> Option<CarriedColumn<'_>> {
        CarriedColumn::new(&self.image, record, record.carried.as_ref()?, column)
    }

    /// The relation called `name`, found by binary search on first use.
    pub fn relation(&self, name: &str) -> Result<Option<Arc<RelationEntry>>, PageError> {
        if let Some(record) = self.opened.read().get(name) {
            return Ok(Some(record.clone()));
        }
        let (mut low, mut high) = (0, self.header.relations.get());
        while low < high {
            let middle = low.midpoint(high);
            match self.parse(middle, RelationEntry::parse_name)?.cmp(name) {
                std::cmp::Ordering::Less => low = middle + 1,
                std::cmp::Ordering::Greater => high = middle,
                std::cmp::Ordering::Equal => {
                    let record = Arc::new(self.record(middle)?);
                    self.opened.write().insert(name.to_owned(), record.clone());
                    return Ok(Some(record));
                }
            }
        }
        Ok(None)
    }

    /// The names of the relations.
    pub fn names(&self) -> Result<Vec<&str>, PageError> {
        self.request_catalog();
        (0..self.header.relations.get())
            .map(|index| self.parse(index, RelationEntry::parse_name))
            .collect()
    }

    /// Every relation, by name.
    pub fn relations(&self) -> Result<Vec<RelationEntry>, PageError> {
        self.request_catalog();
        let mut records: Vec<RelationEntry> = Vec::new();
        for index in 0..self.header.relations.get() {
            let record = self.record(index)?;
            if records.last().is_some_and(|previous| previous.name >= record.name) {
                return Err(PageError::at(
                    self.header.catalog.get(),
                    Malformed("the catalog is out of order"),
                ));
            }
            records.push(record);
        }
        Ok(records)
    }

    fn request_catalog(&self) {
        if self.image.is_remote() {
            self.image.request(self.header.catalog.get()..self.header.table().offset());
        }
    }

    fn record(&self, index: u64) -> Result<RelationEntry, PageError> {
        let is_old = self.version() == version1::VERSION;
        let parse = if is_old { version1::parse_record } else { RelationEntry::parse };
        self.parse(index, |bytes| {
            let record = parse(bytes)?;
            // This bounds its rows too, so that no sum of them overflows.
            let fits = record.offset.saturating_add(record.root.size) <= self.image.size();
            fits.then_some(record).ok_or(Malformed("a relation runs past the end of the file"))
        })
    }

    fn parse<'a, T>(
        &'a self,
        index: u64,
        parse: impl FnOnce(&'a [u8]) -> Result<T, Malformed>,
    ) -> Result<T, PageError> {
        let (offset, bytes) = self.image.read_entry(self.header.catalog.get(), index, 0)?;
        parse(bytes).map_err(|problem| PageError::at(offset, problem))
    }

    /// What `page` holds, in words, as far as the intact pages can tell.
    pub fn contents_of(&self, page: PageNumber) -> Vec<String> {
        if page.0 == 0 || page >= self.header.table() {
            return vec![if page.0 == 0 { "the header" } else { "checksums" }.into()];
        }
        let touches = |start: u64, size: u64| {
            size > 0
                && (PageNumber::at(start)..=PageNumber::at(start.saturating_add(size - 1)))
                    .contains(&page)
        };
        let mut contents = Vec::new();
        if touches(self.shape.blocks, self.dictionary().size()) {
            contents.push("the dictionary".into());
        }
        let records = self.relations().unwrap_or_default();
        let owners = records.iter().filter(|record| touches(record.offset, record.size()));
        contents.extend(owners.map(|record| format!("relation `{}`", record.name)));
        if page >= PageNumber::at(self.header.catalog.get()) {
            contents.push("the catalog".into());
        }
        contents
    }
}
