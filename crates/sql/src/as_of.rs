//! The condition of an `ASOF JOIN`: equalities, and one inequality.

use quadrille_algebra::{
    Checked, Comparison, Expr, Field, Join, OpenQuery, QueryError, SourceRange, Variable,
};
use sqlparser::ast::{self, BinaryOperator};

use crate::expression::{comparison_of, unwrapped};
use crate::lowering::SqlLowering;
use crate::predicate::operands;
use crate::refusal::unsupported;

/// A value of the left side, how it compares, and a value of the right.
pub type SideComparison = (Expr, Comparison, Expr);

impl SqlLowering<'_> {
    /// The links in a `condition`, where the variables of the `right` side start at `first`. What concerns
    /// one side alone is required of that: of `right`, or else in `on`.
    pub fn links(
        &mut self,
        condition: &ast::Expr,
        first: Variable,
        [right, on]: [&mut Join; 2],
    ) -> Checked<Vec<SideComparison>> {
        let reads = |expr: &Expr| {
            [false, true]
                .map(|is_right| expr.variables().iter().any(|&used| (used >= first) == is_right))
        };
        let (mut links, mut parts) = (Vec::new(), vec![condition]);
        while let Some(part) = parts.pop().map(unwrapped) {
            let mut subqueries = Join::default();
            let test = match part {
                ast::Expr::BinaryOp { op: op @ BinaryOperator::And, .. } => {
                    parts.extend(operands(part, op));
                    continue;
                }
                _ => self.at(&mut subqueries, |lowering| lowering.expression(part))?,
            };
            let place = &self.place(part);
            if !subqueries.atoms.is_empty() {
                return Err(unsupported(place, "a subquery in the condition of ASOF JOIN"));
            }
            match reads(&test) {
                [false, true] => self.binder.require(right, test)?,
                [_, false] => self.binder.require(on, test)?,
                [true, true] => {
                    let refusal = || {
                        unsupported(
                            place,
                            "in ASOF JOIN, a condition on both sides that is no plain comparison",
                        )
                    };
                    let ast::Expr::BinaryOp { left, op, right } = part else {
                        return Err(refusal());
                    };
                    let comparison = comparison_of(op)
                        .filter(|&known| known != Comparison::NotEqual)
                        .ok_or_else(refusal)?;
                    let (left, right) = (self.value(left)?, self.value(right)?);
                    links.push(match [&left, &right].map(reads) {
                        [[_, false], [false, _]] => (left, comparison, right),
                        [[false, _], [_, false]] => (right, comparison.mirrored(), left),
                        _ => return Err(refusal()),
                    });
                }
            }
        }
        Ok(links)
    }

    /// Requires in `on` that each match of `left` meets only the nearest row of `right` that some `links` allow.
    pub fn nearest(
        &mut self,
        links: Vec<SideComparison>,
        left: &mut Join,
        right: &mut OpenQuery,
        on: &mut Join,
        place: &SourceRange,
    ) -> Checked<()> {
        let (equal, ordered): (Vec<_>, Vec<_>) =
            links.into_iter().partition(|link| link.1 == Comparison::Equal);
        let Ok([ordered]) = <[SideComparison; 1]>::try_from(ordered) else {
            return Err(QueryError::at(
                place,
                "ASOF JOIN needs just one inequality between its sides, such as a.time >= b.time",
            ));
        };
        let mut partition = Vec::new();
        for (left, comparison, key) in equal {
            let test = self.binder.compare(left, comparison, key.clone(), place)?;
            self.binder.require(on, test)?;
            right.fields.push(Field { name: String::new(), expr: key.clone() });
            partition.push(key);
        }
        let test = self.binder.as_of((left, right), partition, ordered, place)?;
        self.binder.require(on, test)
    }
}
