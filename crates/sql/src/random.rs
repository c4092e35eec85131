//! Which rows get a random number of their own.
//!
//! `random()` is drawn for each row of its block. A subquery that uses no outer column is run once, so its
//! numbers are the same for all outer rows. A correlated one draws anew for each outer row, even for equal ones.

use quadrille_algebra::limits::{MAX_RULES, check_limit};
use quadrille_algebra::{Checked, Expr, Join, OpenQuery, SourceRange};

use crate::lowering::SqlLowering;

impl SqlLowering<'_> {
    /// A random number for each row of the block.
    pub fn random(&mut self, place: &SourceRange) -> Checked<Expr> {
        self.draws += 1;
        let mut identity = Vec::from_iter(self.outer_row.clone());
        if let Some(frame) = self.frames.last_mut() {
            let body = frame.below.as_mut().unwrap_or(&mut frame.site.body);
            identity.extend(self.binder.identity(body, place)?);
            for column in frame.ranges.iter().flat_map(|range| &range.columns) {
                if !column.qualified.is_constant() && !identity.contains(&column.qualified) {
                    identity.push(column.qualified.clone());
                }
            }
        }
        self.binder.random(identity, place)
    }

    /// Has `lower` lower a subquery. It stands in an expression, or else is lateral to the `left` of its `FROM`.
    ///
    /// Only then is it known whether it is correlated and draws random numbers. If so it is lowered again, with one
    /// more input: a random number of the outer row.
    pub fn for_each_outer_row(
        &mut self,
        left: Option<&mut Join>,
        place: &SourceRange,
        lower: impl Fn(&mut Self) -> Checked<OpenQuery>,
    ) -> Checked<OpenQuery> {
        let with_row = |lowering: &mut Self, row: Option<Expr>| {
            let around = std::mem::replace(&mut lowering.outer_row, row);
            let table = lower(lowering);
            lowering.outer_row = around;
            table
        };
        let (draws, ranges) =
            (self.draws, self.frames.last().map_or(0, |frame| frame.ranges.len()));
        let mut table = with_row(self, None)?;
        if self.draws == draws || table.inputs().is_empty() {
            return Ok(table);
        }
        self.retries += 1;
        check_limit(self.retries, MAX_RULES, "correlated subqueries with random numbers", place)?;
        self.frame().ranges.truncate(ranges);
        let draw = |lowering: &mut Self| {
            let number = lowering.random(place)?;
            Checked::Ok(
                lowering.at_site(|binder, site| binder.copy(&mut site.body, &number, "row")),
            )
        };
        let row = match left {
            Some(body) => self.at(body, draw),
            None => draw(self),
        }?;
        with_row(self, Some(row))
    }
}
