//! Functions that give rows: `unnest`, `generate_series` and their like.

use quadrille_functions::Conversion;
use quadrille_value::interval::IntervalParts;
use quadrille_value::{Kind, Type, Value};

use super::state::QueryBinder;
use super::table::OpenQuery;
use crate::error::{Checked, QueryError, SourceRange};
use crate::expression::Expr;
use crate::join::Join;
use crate::operator::Operator;
use crate::term::Term;

/// The call of a function that gives several rows for each.
#[derive(Clone)]
pub struct TableFunctionCall {
    /// The number of those rows, or a list with an element for each.
    pub source: Expr,
    /// The variables that stand for the number of a row, from 1, and for its element.
    added: [Expr; 2],
    /// What the function gives in a row.
    pub value: Expr,
}

impl TableFunctionCall {
    /// The names of such functions.
    pub const NAMES: [&str; 7] = [
        "unnest",
        "generate_series",
        "range",
        "json_array_elements",
        "jsonb_array_elements",
        "json_array_elements_text",
        "jsonb_array_elements_text",
    ];

    /// `expr`, with each of its random numbers drawn anew for each row that this gives.
    pub fn redraw(&self, expr: &Expr) -> Expr {
        expr.replaced(&|part| part.redrawn([part.clone(), self.ordinal()].into_iter()))
    }

    /// The number of a row, from 1.
    pub fn ordinal(&self) -> Expr {
        self.added[0].clone()
    }
}

impl QueryBinder<'_> {
    fn expansion_of(&mut self, source: Expr, place: &SourceRange) -> TableFunctionCall {
        let added = [("ordinality", Type::Int.into()), ("element", source.kind.element())];
        let added =
            added.map(|(name, kind)| Expr::term(Term::Variable(self.variable(name)), kind, place));
        TableFunctionCall { source, value: added[1].clone(), added }
    }

    /// The call of the function that has one of the [names](TableFunctionCall::NAMES).
    pub fn expansion(
        &mut self,
        name: &str,
        mut arguments: Vec<Expr>,
        place: &SourceRange,
    ) -> Checked<TableFunctionCall> {
        let list = match (name, &arguments[..]) {
            ("generate_series", [_, _] | [_, _, _]) => return self.series(arguments, false, place),
            ("range", [_] | [_, _] | [_, _, _]) => {
                arguments.splice(0..0, (arguments.len() == 1).then(|| Expr::value(0, place)));
                return self.series(arguments, true, place);
            }
            ("unnest", [list]) if matches!(list.kind.base, Type::List | Type::Null) => {
                self.settle(list.clone())
            }
            ("unnest", [other]) => {
                return Err(QueryError::at(
                    place,
                    format!("unnest needs a list, and this is {}", other.kind),
                ));
            }
            (_, [_]) if name.starts_with("json") => {
                self.call(&["#", &name.replace("jsonb", "json")].concat(), arguments, place)?
            }
            _ => {
                return Err(QueryError::at(
                    place,
                    format!("{name} cannot take {} arguments", arguments.len()),
                ));
            }
        };
        Ok(self.expansion_of(list, place))
    }

    /// The values from a start to an end by a step. If it `is_open`, the end is not among them.
    fn series(
        &mut self,
        mut arguments: Vec<Expr>,
        is_open: bool,
        place: &SourceRange,
    ) -> Checked<TableFunctionCall> {
        arguments.resize(3, Expr::value(1, place));
        let is_time =
            arguments.iter().any(|given| given.kind.is_instant() || given.kind == Type::Interval);
        let kinds = if is_time {
            let ends = arguments.iter().map(|given| given.kind).filter(|kind| kind.is_instant());
            let kind =
                ends.fold(Kind::from(Type::Timestamp), |all, kind| all.common(kind).unwrap_or(all));
            [kind, kind, Type::Interval.into()]
        } else {
            let numbers =
                arguments.iter().map(Expr::operand_kind).filter(|kind| kind.is_exact_number());
            [numbers.fold(Kind::from(Type::Int), |all, kind| all.common(kind).unwrap_or(all)); 3]
        };
        let mut all = Vec::new();
        for (given, kind) in arguments.into_iter().zip(kinds) {
            if !given.is_given_text()
                && given.operand_kind().common(kind).is_none_or(Kind::is_float)
            {
                let wanted = "a series has exact numbers, or two instants and an interval";
                return Err(QueryError::at(
                    &given.place,
                    format!("{wanted}, and this is {}", given.kind),
                ));
            }
            all.push(self.coerced(given, kind)?);
        }
        let (start, step) = (all[0].clone(), all[2].clone());
        if is_open {
            // The end moves towards the start, by the least step that its type has.
            let forwards = match is_time {
                true => self.equality_key(step.clone())?,
                false => step.clone(),
            };
            let backwards = self.call("-", vec![forwards], place)?;
            let way = self.call("sign", vec![backwards], place)?;
            let way = self.convert(way, Type::Int.into(), Conversion::Cast)?;
            let end = self.call("#adjacent", vec![all[1].clone(), way.clone(), way], place)?;
            let is_null = self.is_null(all[1].clone(), place)?;
            all[1] = self.case(vec![(is_null, Expr::value(Value::Null, place))], end, place)?;
        }
        // Months differ in length, so each such step starts where the last has ended.
        let months = step
            .known()
            .and_then(|step| kinds[2].word(step))
            .map(|word| IntervalParts::of_word(word).months);
        if is_time && months != Some(0) {
            let list = self.call("#series", all, place)?;
            return Ok(self.expansion_of(list, place));
        }
        let count = self.call("#steps", all, place)?;
        let series = self.expansion_of(count, place);
        let steps = self.call("-", vec![series.ordinal(), Expr::value(1, place)], place)?;
        let distance = self.call("*", vec![step, steps], place)?;
        Ok(TableFunctionCall { value: self.call("+", vec![start, distance], place)?, ..series })
    }

    /// The rows that an `expansion` makes of each row of `table`, whose columns may use its value.
    pub fn expand(
        &mut self,
        table: OpenQuery,
        expansion: &TableFunctionCall,
        place: &SourceRange,
    ) -> Checked<OpenQuery> {
        let TableFunctionCall { source, added, .. } = expansion;
        self.extend(table, vec![source.clone()], added, place, |tree, inputs| {
            Operator::Repeat(Box::new(tree), inputs, source.kind)
        })
    }

    /// The same for the matches of a `body`, all of whose variables stay in use.
    pub fn expand_body(
        &mut self,
        body: Join,
        expansion: &TableFunctionCall,
        place: &SourceRange,
    ) -> Checked<Join> {
        let table = OpenQuery::of_all("unnest", body, place);
        Ok(self.expand(table, expansion, place)?.body)
    }

    /// Each row of `table`, as often as its number of `copies` says.
    pub(super) fn repeat(
        &mut self,
        table: OpenQuery,
        copies: Expr,
        place: &SourceRange,
    ) -> Checked<OpenQuery> {
        let expansion = self.expansion_of(copies, place);
        self.expand(table, &expansion, place)
    }
}
