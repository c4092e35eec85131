//! A relation of an existing database.

use quadrille_format::catalog::RelationEntry;
use quadrille_kernel::Kernel;
use quadrille_reader::{ColumnPredicate, RangeScan, Store};
use quadrille_value::{Kind, Type, Value, Vector, VectorBatch};

use super::source::{FileFacts, RowSource};
use crate::error::{At, PassEnd};
use crate::intake::Intake;
use crate::part::TermScope;
use crate::types::RawCell;

pub struct StoredRelation<'a> {
    store: &'a Store,
    record: &'a RelationEntry,
    scope: &'a TermScope,
    facts: FileFacts,
}

impl<'a> StoredRelation<'a> {
    pub fn new(store: &'a Store, record: &'a RelationEntry, scope: &'a TermScope) -> Self {
        let facts = FileFacts::of(
            "a database",
            "row",
            record.columns.iter().map(|column| (column.name(), Some(Kind::of(column)))),
        );
        let layout = store.has_chosen_layout(record).then(|| record.layout.spell(&record.columns));
        let indexes =
            record.indexes.iter().map(|index| record.columns[index.column].name().into()).collect();
        Self { store, record, scope, facts: FileFacts { layout, indexes, ..facts } }
    }

    fn cell<'v>(&self, vector: &'v Vector, row: usize) -> RawCell<'v> {
        RawCell::Value(match vector.get(row) {
            Value::Text(term) | Value::Term(term)
                if vector.kind() == Type::Term
                    && let Some(renamed) = self.scope.rename(&term) =>
            {
                renamed.into()
            }
            value => value,
        })
    }
}

impl RowSource for StoredRelation<'_> {
    fn facts(&self) -> &FileFacts {
        &self.facts
    }

    fn read(&self, intake: &Intake<'_>) -> Result<(), PassEnd> {
        let label = intake.label;
        for (prefix, iri) in &self.record.prefixes {
            intake.declare_prefix(prefix, self.scope.move_iri(iri).as_deref().unwrap_or(iri));
        }
        let columns = &self.record.columns;
        let everything = vec![ColumnPredicate::Any; columns.len()];
        let mut scan =
            RangeScan::new(Kernel::detect(), self.store, self.record, &everything).at(label)?;
        let mut batch = VectorBatch::new(columns.iter().map(Kind::of));
        let mut number = 0u64;
        intake.take(|rows| {
            while scan.next_batch(&mut batch).at(label)? {
                let mut cells = Vec::new();
                for row in 0..batch.rows {
                    cells.clear();
                    cells.extend(batch.vectors.iter().map(|vector| self.cell(vector, row)));
                    number += 1;
                    rows.push(&cells, &number)?;
                }
            }
            Ok(intake.load.settings.progress.advance(self.record.size())?)
        })
    }
}
