//! Whole statements: a query, or `SHOW`, `DESCRIBE` or `SUMMARIZE`.

use quadrille_algebra::limits::on_stack;
use quadrille_algebra::{Checked, LogicalQuery, OrderItem, QueryBinder};

use crate::lowering::SqlLowering;
use crate::parse::{StatementKind, Tokenized, parse, tokenize};
use crate::query::Arranged;

/// The parser's tree is walked and dropped recursively, and a chain of operators is as deep as it
/// is long. So a query that may be deeper than this is translated on a stack that has room for it.
const SHALLOW: usize = 64;
const STACK_PER_LEVEL: usize = 32 << 10;

/// The query that some SQL spells.
pub fn translate(text: &str, binder: QueryBinder<'_>) -> Checked<LogicalQuery> {
    let Tokenized { tokens, kind, depth, source } = tokenize(text)?;
    let lower = || {
        let statement = parse(tokens, text, &source)?;
        let (named, frames) = Default::default();
        let mut lowering = SqlLowering {
            source,
            binder,
            named,
            wanted: None,
            retries: 0,
            draws: 0,
            outer_row: None,
            frames,
            depth: 0,
        };
        if kind == StatementKind::Query {
            let Arranged { relation, order, limit, place } =
                lowering.arranged("select", &statement)?;
            return lowering.binder.answer(relation.table, order, limit, &place);
        }
        let (table, place) = (lowering.query(&statement)?, &(0..text.len()));
        let mut rows = if kind == StatementKind::Describe {
            lowering.describe(&table, place)
        } else {
            lowering.summarize(table, place)
        }?;
        let position = rows.fields.pop().map(|field| OrderItem {
            expr: field.expr,
            descending: false,
            nulls_first: false,
        });
        lowering.binder.answer(rows, position.into_iter().collect(), None, place)
    };
    if depth <= SHALLOW { lower() } else { on_stack((SHALLOW + depth) * STACK_PER_LEVEL, lower) }
}
