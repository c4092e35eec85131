//! The database as a front end sees it.

use std::sync::{Arc, OnceLock};

use quadrille_algebra::Schema;
use quadrille_format::BitOrder;
use quadrille_format::catalog::RelationEntry;
use quadrille_kernel::Kernel;
use quadrille_reader::{ColumnPredicate, PageError, RangeScan, Store, WaitLimit};
use quadrille_value::{Value, ValueSet};

/// Every integer up to this, and down to its negative, has a float of the same value.
const MAX_EXACT_INT: i64 = 1 << f64::MANTISSA_DIGITS;

/// Damage that it meets on the way outranks what the front end concludes.
pub struct Catalog<'a> {
    store: &'a Store,
    damage: OnceLock<PageError>,
    /// That of the caller, since a long query is read on another thread.
    limit: WaitLimit,
}

impl<'a> Catalog<'a> {
    pub fn new(store: &'a Store) -> Self {
        Self { store, damage: OnceLock::new(), limit: WaitLimit::current() }
    }

    pub fn into_damage(self) -> Option<PageError> {
        self.damage.into_inner()
    }

    /// After one failure nothing more is read, since each try may wait long for a server.
    fn unless_damaged<T: Default>(&self, read: impl FnOnce() -> Result<T, PageError>) -> T {
        if self.damage.get().is_some() {
            return T::default();
        }
        self.limit
            .apply(read)
            .inspect_err(|&damage| _ = self.damage.set(damage))
            .unwrap_or_default()
    }

    /// Whether some row that matches a `pattern` also has such `values`.
    fn has_row(
        &self,
        record: &RelationEntry,
        pattern: &mut [ColumnPredicate],
        values: &[(usize, ValueSet)],
    ) -> Result<bool, PageError> {
        let [(column, set), later @ ..] = values else {
            return RangeScan::new(Kernel::detect(), self.store, record, pattern)?.has_row();
        };
        for ranks in self.store.dictionary().ranks(set)? {
            pattern[*column] = ColumnPredicate::Ranks(ranks);
            if self.has_row(record, pattern, later)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl Schema for Catalog<'_> {
    fn relation(&self, name: &str) -> Option<Arc<RelationEntry>> {
        self.unless_damaged(|| self.store.relation(name))
    }

    fn names(&self) -> Vec<String> {
        self.unless_damaged(|| self.store.names()).into_iter().map(str::to_owned).collect()
    }

    fn integers_fit_floats(&self) -> bool {
        let find = |int| self.store.dictionary().find(&Value::Int(int));
        let is_empty = |least, greatest| {
            let (least, greatest) = (find(least)?, find(greatest)?);
            Ok(least.rank == greatest.rank && !greatest.present)
        };
        self.unless_damaged(|| is_empty(i64::MIN, -MAX_EXACT_INT - 1))
            && self.unless_damaged(|| is_empty(MAX_EXACT_INT + 1, i64::MAX))
    }

    fn has_null(&self, record: &RelationEntry, column: usize) -> bool {
        let scan = || {
            let mut pattern = vec![ColumnPredicate::Any; record.columns.len()];
            pattern[column] = ColumnPredicate::Values(ValueSet::only(&Value::Null));
            self.unless_damaged(|| self.has_row(record, &mut pattern, &[]))
        };
        record.statistics.get(column).map_or_else(scan, |counted| counted.nulls > 0)
    }

    fn may_have(&self, record: &RelationEntry, values: &[(usize, ValueSet)]) -> bool {
        // Only where the values are spans of keys do the bounds of subtrees tell at once.
        let (dictionary, mut pattern) =
            (self.store.dictionary(), vec![ColumnPredicate::Any; record.columns.len()]);
        let has_spans = dictionary.orders_literals()
            && dictionary.shape().bit_order == BitOrder::Msb
            && record.carried.is_none();
        !has_spans || self.unless_damaged(|| self.has_row(record, &mut pattern, values))
    }
}
