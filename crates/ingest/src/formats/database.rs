//! A relation of an existing database.

use quadrille_format::catalog::Record;
use quadrille_format::{Batch, Column};
use quadrille_kernel::Kernel;
use quadrille_reader::{RangeScan, Store};

use super::source::{Facts, Source};
use crate::error::{At, Stop};
use crate::intake::Intake;
use crate::types::Entry;

pub struct Stored<'a> {
    store: &'a Store,
    record: &'a Record,
    facts: Facts,
}

impl<'a> Stored<'a> {
    pub fn new(store: &'a Store, record: &'a Record) -> Self {
        let facts = Facts::of(
            "a database",
            "row",
            record.columns.iter().map(|column| (column.name(), Some(column.kind()))),
        );
        Self {
            store,
            record,
            facts: Facts { layout: Some(record.layout.spell(&record.columns)), ..facts },
        }
    }
}

impl Source for Stored<'_> {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn read(&self, intake: &Intake<'_>) -> Result<(), Stop> {
        let label = intake.label;
        let dictionary = self.store.dictionary();
        let columns = &self.record.columns;
        let everything = vec![None; columns.len()];
        let mut scan =
            RangeScan::new(Kernel::detect(), dictionary, self.store.trie(self.record), &everything)
                .at(label)?;
        let mut batch = Batch::new(columns.iter().map(Column::kind));
        let mut number = 0u64;
        intake.take(|rows| {
            while scan.next_batch(&mut batch).at(label)? {
                let mut cells = Vec::new();
                for row in 0..batch.rows {
                    cells.clear();
                    cells.extend(batch.vectors.iter().map(|vector| Entry::Value(vector.get(row))));
                    number += 1;
                    rows.push(&cells, &number)?;
                }
            }
            Ok(intake.load.settings.progress.advance(self.record.root.size)?)
        })
    }
}
