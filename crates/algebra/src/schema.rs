//! What a front end may ask of the database.

use std::sync::Arc;

use quadrille_format::catalog::RelationEntry;
use quadrille_value::ValueSet;

/// The stored relations that a query may name.
pub trait Schema: Sync {
    /// The relation with exactly this name.
    fn relation(&self, name: &str) -> Option<Arc<RelationEntry>>;
    /// The names of all relations. This reads the whole catalog.
    fn names(&self) -> Vec<String>;
    /// Whether every integer among the keys is certain to have a float of the same value.
    fn integers_fit_floats(&self) -> bool;
    /// Whether a column of a relation has a null. In a file without statistics this may read the column.
    fn has_null(&self, record: &RelationEntry, column: usize) -> bool;
    /// Whether a relation may have a row with one of some values in each of some columns. If it says
    /// no, that is certain.
    fn may_have(&self, record: &RelationEntry, values: &[(usize, ValueSet)]) -> bool;
}
