//! Quotients and means that are rounded.
//!
//! A numeric has the digits of a float, and `round(a / b, 8)` may ask for more. So a quotient of exact
//! numbers that is rounded, or cast to an exact type, is computed as a decimal with one place to spare.

use quadrille_functions::{FUNCTIONS, MAX_ADDED_PLACES};
use quadrille_value::decimal::MAX_DIGITS;
use quadrille_value::{Kind, Value};

use super::state::QueryBinder;
use crate::error::Checked;
use crate::expression::{Expr, ExprForm, Operation};

const ROUNDINGS: [&str; 5] = ["round", "trunc", "floor", "ceil", "ceiling"];

/// The places that a call rounds its first argument to, if it does so and the query says how many.
pub(super) fn places_of_call(name: &str, arguments: &[Expr]) -> Option<u8> {
    let places = match arguments.get(1).map(Expr::known) {
        _ if !ROUNDINGS.contains(&name) || arguments.is_empty() => return None,
        None => 0,
        Some(Some(&Value::Int(places))) => places.max(0),
        Some(_) => return None,
    };
    u8::try_from(places).ok().filter(|&places| places <= MAX_ADDED_PLACES)
}

/// The argument of `expr`, if that rounds a numeric to a known number of places.
pub(super) fn rounded_numeric(expr: &Expr) -> Option<&Expr> {
    let rounds = match &expr.form {
        ExprForm::Apply(Operation::Function(function), arguments) => {
            places_of_call(function.names[0], arguments).is_some()
        }
        ExprForm::Apply(Operation::Cast(_), _) => expr.kind.is_exact_number(),
        _ => false,
    };
    expr.arguments().first().filter(|argument| rounds && argument.kind == Kind::NUMERIC)
}

impl QueryBinder<'_> {
    /// `number`, in a form that can be rounded to so many `places` without error if it is a quotient.
    pub(super) fn before_rounding(&self, number: Expr, places: u8) -> Checked<Expr> {
        match FUNCTIONS.iter().find(|function| function.names == ["#quotient"]) {
            Some(function) if number.is_exact_quotient() && places < MAX_DIGITS => {
                let (operands, kind) = (number.arguments(), Kind::widest_decimal(places + 1));
                self.apply(Operation::Function(function), operands.to_vec(), kind, &number.place)
            }
            _ => Ok(number),
        }
    }

    /// The same `rounding`, of a `quotient` in place of its [`rounded_numeric`].
    pub(super) fn round_instead(&mut self, rounding: &Expr, quotient: Expr) -> Checked<Expr> {
        match &rounding.form {
            ExprForm::Apply(Operation::Function(function), arguments) => {
                let arguments = [&[quotient], &arguments[1..]].concat();
                self.call(function.names[0], arguments, &rounding.place)
            }
            &ExprForm::Apply(Operation::Cast(conversion), _) => {
                self.convert(quotient, rounding.kind, conversion)
            }
            _ => Ok(rounding.clone()),
        }
    }
}
