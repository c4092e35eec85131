//! Values: columns, literals, parameters and aggregates. There is no arithmetic.

use quadrille_algebra::{Function, Operand, QueryError, coerce, number};
use quadrille_format::text::excerpt;
use quadrille_format::{Type, Value, calendar};
use sqlparser::ast::{
    self, DataType, DuplicateTreatment, Expr, FunctionArg, FunctionArgExpr, FunctionArgumentList,
    FunctionArguments, UnaryOperator,
};

use crate::lowering::Lowering;
use crate::refusal::{Lowered, refuse_any, unsupported};

/// What a column of a `SELECT` list or a key of `ORDER BY` computes.
#[derive(Clone, Debug)]
pub enum Item {
    Plain(Operand),
    /// `count(*)` has no operand.
    Aggregate(Function, Option<Operand>),
}

/// How a message names an expression that cannot be used.
pub fn describe(expr: &Expr) -> String {
    match expr {
        Expr::BinaryOp { op, .. } => format!("the operator {op} here"),
        Expr::UnaryOp { op, .. } => format!("the operator {op} here"),
        Expr::Function(function) => {
            format!("the function {} here", excerpt(&function.name.to_string()))
        }
        Expr::Case { .. } => "CASE".into(),
        Expr::Cast { .. } => "CAST".into(),
        Expr::Like { .. } => "LIKE".into(),
        Expr::ILike { .. } => "ILIKE".into(),
        Expr::In { .. } => "IN with a subquery (use EXISTS)".into(),
        Expr::Subquery(_) => "a subquery as a value".into(),
        other => format!("`{}`", excerpt(&other.to_string())),
    }
}

impl Lowering<'_> {
    pub fn operand(&mut self, expr: &Expr) -> Lowered<Operand> {
        Ok(self.named_operand(expr)?.0)
    }

    /// An operand, and the name of its column if it is one.
    fn named_operand(&mut self, expr: &Expr) -> Lowered<(Operand, Option<String>)> {
        let place = self.place(expr);
        let (qualifier, name) = match expr {
            Expr::Nested(inner) => return self.named_operand(inner),
            Expr::Identifier(name) => (None, name),
            Expr::CompoundIdentifier(parts) if parts.len() == 2 => (Some(&parts[0]), &parts[1]),
            _ => {
                return literal(expr)
                    .unwrap_or_else(|| Err(format!("{} is not supported", describe(expr))))
                    .map(|operand| (operand, None))
                    .map_err(|problem| QueryError::at(&place, problem));
            }
        };
        self.column(qualifier, name, &place).map(|(operand, name)| (operand, Some(name)))
    }

    /// An item, and the name that its column gets by default.
    pub fn item(&mut self, expr: &Expr) -> Lowered<(Item, Option<String>)> {
        let Expr::Function(ast::Function {
            name,
            uses_odbc_syntax,
            parameters,
            args,
            within_group,
            filter,
            null_treatment,
            over,
        }) = expr
        else {
            return self.named_operand(expr).map(|(operand, name)| (Item::Plain(operand), name));
        };
        let place = self.place(expr);
        let (
            Some(function),
            FunctionArguments::List(FunctionArgumentList { duplicate_treatment, args, clauses }),
        ) = (Function::named(&self.simple_name(name)?.value), args)
        else {
            return Err(unsupported(
                &place,
                &format!("the function {}", excerpt(&name.to_string())),
            ));
        };
        let decorated = *uses_odbc_syntax
            || *parameters != FunctionArguments::None
            || null_treatment.is_some()
            || !clauses.is_empty();
        let features = [
            (over.is_some(), "OVER"),
            (filter.is_some(), "FILTER"),
            (!within_group.is_empty(), "WITHIN GROUP"),
            (
                *duplicate_treatment == Some(DuplicateTreatment::Distinct),
                "DISTINCT in an aggregate (aggregate over a SELECT DISTINCT)",
            ),
            (decorated, "this form of an aggregate"),
        ];
        refuse_any(&place, &features)?;
        match &args[..] {
            [] | [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)]
                if function == Function::Count =>
            {
                Ok((Item::Aggregate(function, None), Some("count".into())))
            }
            [FunctionArg::Unnamed(FunctionArgExpr::Expr(argument))] => {
                let (operand, name) = self.named_operand(argument)?;
                let name = name
                    .map_or(function.name().into(), |name| format!("{}_{name}", function.name()));
                Ok((Item::Aggregate(function, Some(operand)), Some(name)))
            }
            _ => Err(QueryError::at(&place, format!("{} takes one column", function.name()))),
        }
    }
}

/// The constant or parameter that `expr` spells, or what is wrong with it; `None` if it is neither.
fn literal(expr: &Expr) -> Option<Result<Operand, String>> {
    let numeral =
        |text: String| number(&text).ok_or_else(|| format!("`{}` is not a number", excerpt(&text)));
    let value = match expr {
        Expr::Value(value) => match &value.value {
            ast::Value::Placeholder(name) => {
                return Some(Ok(Operand::Parameter(
                    name.trim_start_matches(['?', '$', ':', '@']).to_owned(),
                )));
            }
            ast::Value::Number(digits, false) => numeral(digits.clone()),
            ast::Value::SingleQuotedString(text) => Ok(text.clone().into()),
            ast::Value::Boolean(value) => Ok(Value::Bool(*value)),
            ast::Value::Null => Ok(Value::Null),
            _ => return None,
        },
        Expr::UnaryOp { op: op @ (UnaryOperator::Minus | UnaryOperator::Plus), expr } => {
            match &**expr {
                Expr::Value(ast::ValueWithSpan {
                    value: ast::Value::Number(digits, false),
                    ..
                }) => numeral(format!("{op}{digits}")),
                _ => return None,
            }
        }
        Expr::TypedString(typed) => {
            match (&typed.data_type, typed.value.value.clone().into_string()?) {
                (DataType::Date, text) => calendar::parse_date(&text)
                    .map(Value::Date)
                    .ok_or_else(|| format!("'{}' is not a date", excerpt(&text))),
                (DataType::Timestamp(None, _), text) => coerce(text.into(), Type::Timestamp.into()),
                (DataType::Uuid, text) => coerce(text.into(), Type::Uuid.into()),
                _ => return None,
            }
        }
        _ => return None,
    };
    Some(value.map(Operand::Value))
}
