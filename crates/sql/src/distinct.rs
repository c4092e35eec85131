//! `DISTINCT` and `UNION`, which take rows for the same if they are equal.

use quadrille_algebra::{Checked, Grouping, OpenQuery, SourceRange};
use quadrille_value::Type;

use crate::lowering::SqlLowering;

/// Whether two rows of `table` can be equal and yet not the same, as `1 day` and `24 hours` are.
fn has_intervals(table: &OpenQuery) -> bool {
    table.fields.iter().any(|field| field.expr.kind == Type::Interval)
}

impl SqlLowering<'_> {
    /// One of each set of equal rows of `table`.
    pub fn distinct(&mut self, mut table: OpenQuery, place: &SourceRange) -> Checked<OpenQuery> {
        if !has_intervals(&table) {
            return self.binder.distinct(table, place);
        }
        let (mut grouping, below) = (Grouping::default(), std::mem::take(&mut table.body));
        grouping.keys.clone_from(&table.fields);
        self.binder.group(below, grouping, table, place)
    }

    /// The union of `first` with each of the `later` tables in turn. Each of those says whether the
    /// rows so far are then to be distinct, and where it is written.
    pub fn unite(
        &mut self,
        mut first: OpenQuery,
        mut later: Vec<(OpenQuery, bool, SourceRange)>,
        place: &SourceRange,
    ) -> Checked<OpenQuery> {
        if let Some(last) = later.iter().rposition(|&(_, is_distinct, _)| is_distinct)
            && later.iter().map(|(table, ..)| table).chain([&first]).any(has_intervals)
        {
            let united = self.binder.unite_tables(first, later.drain(..=last).collect(), place)?;
            first = self.distinct(united, place)?;
        }
        self.binder.unite_tables(first, later, place)
    }
}
