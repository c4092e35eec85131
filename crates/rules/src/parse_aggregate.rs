//! Reading an aggregate that has a body of its own: `count : { e(x, _) }` or `max y : e(x, y)`.

use quadrille_algebra::{Aggregate, Checked, QueryError};

use crate::formula::{Formula, Size};
use crate::syntax::{Aggregation, Expression, ExpressionForm, Identifier};
use crate::tokens::{Precedence, RuleParser};

fn function(name: &str) -> Option<Aggregate> {
    match name {
        "count" | "sum" | "min" | "max" => Aggregate::named(name),
        "mean" => Some(Aggregate::Avg),
        _ => None,
    }
}

impl<'t> RuleParser<'t> {
    fn is_at_colon(&self) -> bool {
        self.rest.starts_with(':') && !self.rest.starts_with(":-") && !self.rest.starts_with("::")
    }

    /// The aggregate that `name` starts, if it does and no parenthesis follows it.
    pub fn aggregation(&mut self, name: &Identifier<'t>) -> Checked<Option<ExpressionForm<'t>>> {
        let Some(function) = function(&name.text) else { return Ok(None) };
        let target = match function {
            Aggregate::Count if self.is_at_colon() => None,
            Aggregate::Count => return Ok(None),
            _ if self.is_at_operand() || self.is_souffle && self.rest.starts_with('-') => {
                Some(self.value(Precedence::Comparison)?)
            }
            _ => return Ok(None),
        };
        self.aggregated(name, function, target).map(Some)
    }

    /// A `call`; or the aggregate that it has turned out to start, as in `max (x + 1) : r(x)`.
    pub fn call_or_aggregation(&mut self, call: ExpressionForm<'t>) -> Checked<ExpressionForm<'t>> {
        match call {
            ExpressionForm::Call(mut call)
                if let Some(function) =
                    function(&call.name.text).filter(|&function| function != Aggregate::Count)
                    && call.arguments.len() == 1
                    && (self.is_souffle || self.is_at_colon()) =>
            {
                let first = call.arguments.remove(0).value;
                let target = self.operations(call.name.place.end, first, Precedence::Comparison)?;
                self.aggregated(&call.name, function, Some(target))
            }
            call => Ok(call),
        }
    }

    /// The colon and the body of an aggregate.
    fn aggregated(
        &mut self,
        name: &Identifier<'t>,
        function: Aggregate,
        target: Option<Expression<'t>>,
    ) -> Checked<ExpressionForm<'t>> {
        self.expect(":")?;
        self.descend()?;
        let body = match self.eat("{") {
            true => self.disjunction().and_then(|body| self.expect("}").map(|()| body))?,
            false => Formula::Leaf(self.primary("an atom or `{`")?),
        };
        self.depth -= 1;
        let place = name.place.start..self.end_of_token;
        let Ok([body]) = <[_; 1]>::try_from(body.branches(None, &place, &mut Size::default())?)
        else {
            return Err(QueryError::at(&place, "the body of an aggregate cannot have `;`"));
        };
        let (result, outer, rounding) = Default::default();
        let aggregation = Aggregation {
            function,
            target,
            body,
            place,
            result,
            outer,
            counts_wildcards: true,
            rounding,
        };
        Ok(ExpressionForm::Aggregate(aggregation.into()))
    }
}
