//! Values that are written in the query, and parameters.

use quadrille_algebra::{CastTarget, Checked, Expr, QueryError, SourceRange};
use quadrille_value::Value;
use quadrille_value::text::{excerpt, parse_bytes};
use sqlparser::ast::{self, DataType, DateTimeField, Interval, TypedString};

use crate::lowering::SqlLowering;
use crate::refusal::{refuse_any, unsupported};

/// The name of the parameter that `expr` is, if it is one.
pub fn parameter_name(expr: &ast::Expr) -> Option<&str> {
    match expr {
        ast::Expr::Value(ast::ValueWithSpan { value: ast::Value::Placeholder(name), .. }) => {
            Some(bare(name))
        }
        _ => None,
    }
}

fn bare(name: &str) -> &str {
    name.trim_start_matches(['?', '$', ':', '@'])
}

/// The type that `data_type` names.
pub fn target(data_type: &DataType, place: &SourceRange) -> Checked<CastTarget> {
    CastTarget::named(&data_type.to_string(), place)
}

impl SqlLowering<'_> {
    pub fn literal(&mut self, value: &ast::Value, place: &SourceRange) -> Checked<Expr> {
        let value: Value<'static> = match value {
            ast::Value::Placeholder(name) => return self.binder.parameter(bare(name), place),
            ast::Value::Number(digits, false) => return self.number("", digits, place),
            ast::Value::SingleQuotedString(text)
            | ast::Value::EscapedStringLiteral(text)
            | ast::Value::UnicodeStringLiteral(text)
            | ast::Value::NationalStringLiteral(text)
            | ast::Value::DollarQuotedString(ast::DollarQuotedString { value: text, .. }) => {
                text.clone().into()
            }
            ast::Value::HexStringLiteral(digits)
                if digits.len() % 2 == 0 && digits.chars().all(|c| c.is_ascii_hexdigit()) =>
            {
                parse_bytes(&format!("\\x{digits}")).into()
            }
            ast::Value::Boolean(truth) => (*truth).into(),
            ast::Value::Null => Value::Null,
            other => return Err(unsupported(place, &format!("`{}`", excerpt(&other.to_string())))),
        };
        Ok(Expr::value(value, place))
    }

    /// The number with this `sign` and these digits, which may be hexadecimal, octal or binary.
    pub fn number(&mut self, sign: &str, digits: &str, place: &SourceRange) -> Checked<Expr> {
        let mut digits = digits.to_ascii_lowercase().replace('_', "");
        for (prefix, radix) in [("0x", 16), ("0o", 8), ("0b", 2)] {
            let whole =
                digits.strip_prefix(prefix).and_then(|rest| u128::from_str_radix(rest, radix).ok());
            digits = whole.map_or(digits, |number| number.to_string());
        }
        self.binder.numeral(&[sign, &digits].concat(), place)
    }

    pub fn typed(
        &mut self,
        TypedString { data_type, value, uses_odbc_syntax: _ }: &TypedString,
        place: &SourceRange,
    ) -> Checked<Expr> {
        let text = value
            .value
            .clone()
            .into_string()
            .ok_or_else(|| QueryError::at(place, "expected text after the type"))?;
        self.binder.typed(text, target(data_type, place)?, place)
    }

    /// `INTERVAL '1 day'`, `INTERVAL '1' DAY` or `INTERVAL (n) DAY`.
    pub fn interval(&mut self, interval: &Interval, place: &SourceRange) -> Checked<Expr> {
        let Interval {
            value,
            leading_field,
            leading_precision,
            last_field,
            fractional_seconds_precision,
        } = interval;
        let features = [
            (last_field.is_some(), "an interval from one unit TO another"),
            (
                leading_precision.or(*fractional_seconds_precision).is_some(),
                "an interval with a precision",
            ),
        ];
        refuse_any(place, &features)?;
        let (count, kind) = (self.expression(value)?, CastTarget::named("interval", place)?);
        match (count.known(), leading_field) {
            (Some(Value::Text(text)), None) => self.binder.typed(text.to_string(), kind, place),
            (Some(Value::Text(text)), Some(unit)) => {
                // The unit would also cut off whatever is finer than itself.
                let is_whole = text.trim().parse::<i64>().is_ok();
                let are_seconds =
                    *unit == DateTimeField::Second && text.trim().parse::<f64>().is_ok();
                refuse_any(
                    place,
                    &[(!is_whole && !are_seconds, "a unit after anything but a whole number")],
                )?;
                self.binder.typed(format!("{text} {unit}"), kind, place)
            }
            (_, Some(unit)) => {
                let one = self.binder.typed(format!("1 {unit}"), kind, place)?;
                self.binder.call("*", vec![one, count], place)
            }
            (_, None) => {
                Err(QueryError::at(place, "an interval needs a unit, as in INTERVAL '3 days'"))
            }
        }
    }
}
