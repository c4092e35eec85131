//! A relation that is being filled: its declaration, its waiting rows, and the limits on them.

use std::collections::BTreeSet;

use parking_lot::Mutex;
use quadrille_format::catalog::{RelationEntry, Statistics};
use quadrille_format::{Layout, MAX_ARITY, MAX_COLUMNS, MAX_NAME_BYTES, MAX_TEXT_BYTES, TrieRoot};
use quadrille_spill::Spool;
use quadrille_value::text::{excerpt, suggest};
use quadrille_value::{Column, Kind, Type, Vector, VectorBatch, calendar};

use crate::WriteError;
use crate::choose_keys::{self, KeyCandidate, TableProfile};
use crate::pending_rows::PendingRows;
use crate::sketch::Sketch;
use crate::staged::StagedColumn;

/// The loader chooses the keys of a table with more columns than this.
const MAX_NARROW_COLUMNS: usize = 4;

/// A sort holds less than 4 GiB at a time. Only a row of many long texts makes a batch this large.
const MAX_ROW_BYTES: usize = 1 << 30;

/// A relation's record is read whole when it is first used, so it keeps only this many prefixes.
const MAX_PREFIXES: usize = 1024;

/// Where a table's layout comes from.
#[derive(Clone, Copy, Debug)]
pub enum KeyChoice<'t> {
    /// This text.
    Given(&'t str),
    /// All columns are interleaved, if a trie can have so many. Otherwise the keys are chosen.
    All,
    /// The same for a table of up to four columns. The keys of a wider one are chosen.
    Chosen,
}

/// The rows of one relation, waiting to be written. Threads may append to it at once.
pub struct TableBuilder {
    name: String,
    columns: Vec<Column>,
    /// `None` until the keys have been chosen.
    layout: Option<Layout>,
    is_chosen: bool,
    pub(crate) keeps_repeats: bool,
    /// The carried columns that are stored as codes, and the columns that get an index. Both ascend.
    pub(crate) coded: Vec<usize>,
    pub(crate) indexed: Vec<usize>,
    /// The columns that are sketched.
    candidates: Vec<usize>,
    appended: Mutex<Appended>,
}

#[derive(Default)]
struct Appended {
    rows: u64,
    bytes: u64,
    sketches: Vec<Sketch>,
    nulls: Vec<u64>,
    /// If all columns are keys, those of each batch in turn. If not, the batches whole.
    staged: Vec<StagedColumn>,
    row_batches: Vec<PendingRows>,
    prefixes: BTreeSet<(String, String)>,
}

impl TableBuilder {
    /// An empty relation, which keeps or drops repeated rows.
    pub fn new(
        name: &str,
        columns: Vec<Column>,
        keys: KeyChoice<'_>,
        keeps_repeats: bool,
    ) -> Result<Self, WriteError> {
        let invalid = |problem: String| WriteError::Invalid { relation: excerpt(name), problem };
        let count = columns.len();
        if !(1..=MAX_COLUMNS).contains(&count) {
            return Err(WriteError::Limit(format!(
                "relation `{}` has {count} columns; a relation has 1 to {MAX_COLUMNS}",
                excerpt(name)
            )));
        }
        let mut names: Vec<&str> = columns.iter().map(Column::name).collect();
        if let Some(bad) =
            names.iter().chain([&name]).find(|name| !(1..=MAX_NAME_BYTES).contains(&name.len()))
        {
            return Err(invalid(format!(
                "the name `{}` must have 1 to {MAX_NAME_BYTES} bytes",
                excerpt(bad)
            )));
        }
        names.sort_unstable();
        if let Some(twice) = names.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(invalid(format!("two columns are called `{}`", excerpt(twice[0]))));
        }
        let layout = match keys {
            KeyChoice::Given(text) => {
                Some(Layout::parse(text, &columns).map_err(|error| invalid(error.to_string()))?)
            }
            KeyChoice::All => (count <= MAX_ARITY).then(|| Layout::interleaved(count)),
            KeyChoice::Chosen => (count <= MAX_NARROW_COLUMNS).then(|| Layout::interleaved(count)),
        };
        let candidates = choose_keys::candidates(&columns);
        let sketches = vec![Sketch::default(); candidates.len()];
        Ok(Self {
            name: name.to_owned(),
            columns,
            is_chosen: layout.is_none(),
            layout,
            keeps_repeats,
            coded: Vec::new(),
            indexed: Vec::new(),
            candidates,
            appended: Mutex::new(Appended {
                sketches,
                nulls: vec![0; count],
                ..Appended::default()
            }),
        })
    }

    /// The same table, which is to have an index on each column with one of these `names`.
    pub fn with_indexes(mut self, names: &[String]) -> Result<Self, WriteError> {
        let invalid =
            |problem: String| WriteError::Invalid { relation: excerpt(&self.name), problem };
        for name in names {
            let Some(column) = self.columns.iter().position(|column| column.name() == name) else {
                let hint = suggest(name, self.columns.iter().map(Column::name));
                return Err(invalid(format!(
                    "there is no column `{}` to index{hint}",
                    excerpt(name)
                )));
            };
            self.indexed.push(column);
        }
        self.indexed.sort_unstable();
        self.indexed.dedup();
        // An index leads to row numbers.
        if let Some(layout) = self.layout.as_mut().filter(|_| !names.is_empty()) {
            let too_many = || {
                invalid(format!("it has an index, so it can have at most {} keys", MAX_ARITY - 1))
            };
            *layout = layout.numbered().ok_or_else(too_many)?;
        }
        Ok(self)
    }

    /// Sorts `tables` by name, now that they have all their rows. Chooses the keys of those that were given
    /// none, and the carried columns that are stored as codes.
    pub fn settle(tables: &mut [Self]) {
        tables.sort_by(|a, b| a.name.cmp(&b.name));
        let profiles = Vec::from_iter(
            tables.iter().map(|table| TableProfile::new(table.rows(), table.candidates())),
        );
        let choose = |(index, table): (usize, &Self)| {
            table.layout.clone().unwrap_or_else(|| {
                let others = Vec::from_iter(profiles[..index].iter().chain(&profiles[index + 1..]));
                choose_keys::choose(&table.columns, &profiles[index], &others)
            })
        };
        let layouts: Vec<Layout> = tables.iter().enumerate().map(choose).collect();
        let coded = choose_keys::references(&profiles, &layouts);
        for ((table, layout), coded) in tables.iter_mut().zip(layouts).zip(coded) {
            (table.layout, table.coded) = (Some(layout), coded);
        }
    }

    fn candidates(&self) -> Vec<KeyCandidate<'_>> {
        let sketches = self.appended.lock().sketches.clone();
        let candidate =
            |(&place, sketch)| KeyCandidate { place, column: &self.columns[place], sketch };
        self.candidates.iter().zip(sketches).map(candidate).collect()
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its columns.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// Its layout, once [`TableBuilder::settle`] has been called.
    pub fn layout(&self) -> &Layout {
        self.layout.as_ref().expect("keys are chosen before they are used")
    }

    /// The columns whose values go to the dictionary: the keys in the order of the trie, and then any others
    /// that are coded or indexed.
    pub(crate) fn encoded(&self) -> Vec<usize> {
        let needs_codes =
            |column: &usize| self.coded.contains(column) || self.indexed.contains(column);
        let others = self.layout().carried(self.columns.len()).filter(needs_codes);
        self.layout().keys().iter().copied().chain(others).collect()
    }

    /// Whether its keys are chosen from its rows.
    pub fn has_inferred_keys(&self) -> bool {
        self.is_chosen
    }

    /// The rows taken so far, duplicates included.
    pub fn rows(&self) -> u64 {
        self.appended.lock().rows
    }

    /// About the bytes that sorting them holds.
    pub(crate) fn bytes(&self) -> u64 {
        self.appended.lock().bytes
    }

    /// Counts and sketches the rows of `batch`, whose types are the table's, but does not keep
    /// them. Refuses a value that the format cannot hold.
    pub fn observe(&self, batch: &VectorBatch) -> Result<(), WriteError> {
        for (vector, column) in batch.vectors.iter().zip(&self.columns) {
            if let Some(problem) = misfit(vector) {
                let (relation, column) = (excerpt(&self.name), excerpt(column.name()));
                return Err(WriteError::Limit(format!(
                    "relation `{relation}`, column `{column}`: {problem}"
                )));
            }
        }
        if batch.bytes() > MAX_ROW_BYTES {
            let name = excerpt(&self.name);
            return Err(WriteError::Limit(format!(
                "relation `{name}`: a row is longer than 1 GiB"
            )));
        }
        let mut branches: Vec<_> =
            self.appended.lock().sketches.iter().map(Sketch::branch).collect();
        for (branch, &place) in branches.iter_mut().zip(&self.candidates) {
            branch.add(&batch.vectors[place]);
        }
        let appended = &mut *self.appended.lock();
        appended.sketches.iter_mut().zip(branches).for_each(|(all, branch)| all.merge(branch));
        for (nulls, vector) in appended.nulls.iter_mut().zip(&batch.vectors) {
            *nulls += vector.nulls().iter().filter(|&&is_null| is_null).count() as u64;
        }
        appended.rows += batch.rows as u64;
        Ok(())
    }

    pub(crate) fn append(&self, batch: &VectorBatch, spool: &Spool) -> Result<(), WriteError> {
        self.observe(batch)?;
        if batch.rows == 0 {
            return Ok(());
        }
        if self.layout.as_ref().is_some_and(|layout| !layout.is_numbered()) {
            let staged = batch.vectors.iter().map(|vector| StagedColumn::new(vector, spool));
            let staged = staged.collect::<Result<Vec<_>, _>>()?;
            let appended = &mut *self.appended.lock();
            appended.bytes += (size_of::<u32>() * batch.rows * staged.len()) as u64;
            appended.staged.extend(staged);
        } else {
            let pending_rows = PendingRows::new(batch, spool)?;
            let appended = &mut *self.appended.lock();
            appended.bytes += batch.bytes() as u64;
            appended.row_batches.push(pending_rows);
        }
        Ok(())
    }

    /// Its entry in the catalog, as if it stood at offset 0.
    pub(crate) fn record(&self, root: TrieRoot) -> RelationEntry {
        let mut prefixes = Vec::from_iter(self.appended.lock().prefixes.iter().cloned());
        // The IRIs of a prefix are kept all or none, so that a disagreement is never hidden.
        if let Some((cut, _)) = prefixes.get(MAX_PREFIXES).cloned() {
            prefixes.retain(|(prefix, _)| *prefix != cut);
        }
        let (name, columns, layout) =
            (self.name.clone(), self.columns.clone(), self.layout().clone());
        let counted = |&nulls: &u64| Statistics { distinct: 0, nulls };
        let mut statistics = Vec::from_iter(self.appended.lock().nulls.iter().map(counted));
        for KeyCandidate { place, sketch, .. } in self.candidates() {
            statistics[place].distinct = (sketch.distinct() as u64).min(root.rows);
        }
        RelationEntry { prefixes, statistics, ..RelationEntry::new(name, columns, layout, root) }
    }

    /// Notes that a file of RDF declares `prefix` for `iri`. Of too many, the first by name are kept.
    pub fn declare_prefix(&self, prefix: &str, iri: &str) {
        if prefix.len().max(iri.len()) <= MAX_NAME_BYTES {
            let prefixes = &mut self.appended.lock().prefixes;
            prefixes.insert((prefix.to_owned(), iri.to_owned()));
            if prefixes.len() > MAX_PREFIXES + 1 {
                prefixes.pop_last();
            }
        }
    }

    /// Removes what has been appended. Only one of the two lists is in use.
    pub(crate) fn take_rows(&self) -> (Vec<StagedColumn>, Vec<PendingRows>) {
        let Appended { staged, row_batches, .. } = &mut *self.appended.lock();
        (std::mem::take(staged), std::mem::take(row_batches))
    }
}

/// What is wrong with some value of `vector`.
fn misfit(vector: &Vector) -> Option<String> {
    let (kind, mut rows): (Kind, _) = (vector.kind(), 0..vector.len());
    match kind.base {
        _ if kind.is_string() => {
            let is_long = |row| vector.string(row).len() > MAX_TEXT_BYTES;
            (vector.bytes() > MAX_TEXT_BYTES && rows.any(is_long))
                .then(|| "a text is longer than 16 MiB".into())
        }
        Type::Date => rows
            .any(|row| calendar::midnight(vector.word(row) as i32).is_none())
            .then(|| "a date is more than 292,000 years from 1970".into()),
        Type::Time if !vector.has_valid_words() => Some("a time of day is past midnight".into()),
        Type::Decimal if !vector.has_valid_words() => Some(format!("a number does not fit {kind}")),
        _ => None,
    }
}
