//! What a build did.

use quadrille_value::Column;
use quadrille_writer::{TableBuilder, Written};

/// What a build read and wrote.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// The relations, by name.
    pub relations: Vec<RelationReport>,
    /// What was assumed or left out, and how to choose otherwise. Show these to the user.
    pub warnings: Vec<String>,
    /// The size of the file; 0 if none was written.
    pub bytes: u64,
}

/// What a build did with one relation.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RelationReport {
    /// Its name.
    pub name: String,
    /// Its columns.
    pub columns: Vec<Column>,
    /// Its keys and the order of their bits. The other columns are carried.
    pub layout: String,
    /// Whether the keys were chosen from its rows, since it is wide and was given no layout.
    pub has_inferred_keys: bool,
    /// The rows read, duplicates included.
    pub rows_read: u64,
    /// The bad rows left out.
    pub rows_skipped: u64,
    /// The rows stored; 0 if no file was written.
    pub rows: u64,
    /// The bytes of its trie, its carried columns and its indexes; 0 if no file was written.
    pub bytes: u64,
    /// What was found out about its files, such as their delimiter.
    pub detected: Vec<String>,
}

impl RelationReport {
    pub(super) fn new(table: &TableBuilder, rows_read: u64) -> Self {
        Self {
            name: table.name().to_owned(),
            columns: table.columns().to_vec(),
            layout: String::new(),
            has_inferred_keys: table.has_inferred_keys(),
            rows_read,
            rows_skipped: 0,
            rows: 0,
            bytes: 0,
            detected: Vec::new(),
        }
    }
}

impl Report {
    /// Fills in the layouts of `tables`, which are in the order of the relations' names.
    pub(super) fn with_layouts(mut self, tables: &[TableBuilder]) -> Self {
        self.relations.sort_by(|a, b| a.name.cmp(&b.name));
        for (relation, table) in self.relations.iter_mut().zip(tables) {
            relation.layout = table.layout().spell(table.columns());
        }
        self
    }

    pub(super) fn completed(mut self, written: &Written) -> Self {
        for (relation, record) in self.relations.iter_mut().zip(&written.records) {
            (relation.rows, relation.bytes) = (record.rows(), record.size());
        }
        Self { bytes: written.bytes, ..self }
    }
}
