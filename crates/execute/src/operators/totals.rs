//! The aggregates of one variable over one group.

use quadrille_algebra::Function;
use quadrille_format::{Code, Type, Value};

use crate::error::{ExecuteError, Flow};
use crate::universe::Universe;

/// What has been seen of a variable in a group. Counts stay at `u64::MAX` once they overflow.
#[derive(Clone, Default)]
pub struct Totals {
    rows: u64,
    /// The rows whose value is not null.
    values: u64,
    least: Option<Code>,
    greatest: Option<Code>,
    /// The sum of the whole numbers.
    whole: i128,
    /// The sum of the other numbers, and the rounding error that it has lost.
    float: f64,
    lost: f64,
    infinite: bool,
}

fn overflow<T>(what: &'static str) -> Flow<T> {
    Err(ExecuteError::Overflow(what).into())
}

fn count(rows: u64) -> Flow<Value<'static>> {
    i64::try_from(rows).map(Value::Int).or_else(|_| overflow(TOO_MANY))
}

const TOO_MANY: &str = "a count does not fit a 64-bit integer";

impl Totals {
    /// Takes in `weight` rows that have `code`, if a variable is aggregated. `text` is scratch.
    pub fn add(
        &mut self,
        universe: &Universe<'_>,
        code: Option<Code>,
        weight: u64,
        text: &mut Vec<u8>,
    ) -> Flow {
        self.rows = self.rows.saturating_add(weight);
        let Some(code) = code.filter(|&code| Some(code) != universe.null()) else { return Ok(()) };
        self.values = self.values.saturating_add(weight);
        if universe.compare(code, *self.least.get_or_insert(code))?.is_lt() {
            self.least = Some(code);
        }
        if universe.compare(code, *self.greatest.get_or_insert(code))?.is_gt() {
            self.greatest = Some(code);
        }
        match universe.value(code, text)? {
            // This cannot saturate before `values` does: each is a 64-bit count of 64-bit integers.
            Value::Int(int) => {
                self.whole = self.whole.saturating_add(i128::from(int) * i128::from(weight));
            }
            Value::Float(float) => {
                self.add_float(float * weight as f64);
                self.infinite |= !float.is_finite();
            }
            _ => {}
        }
        Ok(())
    }

    /// Neumaier's compensated summation.
    fn add_float(&mut self, term: f64) {
        let sum = self.float;
        let (larger, smaller) = if sum.abs() >= term.abs() { (sum, term) } else { (term, sum) };
        self.float = sum + term;
        self.lost += larger - self.float + smaller;
    }

    /// The number of rows.
    pub fn rows(&self) -> Flow<Value<'static>> {
        count(self.rows)
    }

    /// The result of `function`, for a column of type `kind`. Text is assembled in `text`.
    pub fn result<'t>(
        &self,
        universe: &Universe<'_>,
        function: Function,
        kind: Type,
        text: &'t mut Vec<u8>,
    ) -> Flow<Value<'t>> {
        let extreme = if function == Function::Min { self.least } else { self.greatest };
        match (function, extreme) {
            (Function::Count, _) => count(self.values),
            (_, None) => Ok(Value::Null),
            (Function::Min | Function::Max, Some(code)) => Ok(universe.value(code, text)?),
            _ if self.values == u64::MAX => overflow(TOO_MANY),
            (Function::Sum, _) if kind == Type::Int => match i64::try_from(self.whole) {
                Ok(sum) => Ok(Value::Int(sum)),
                Err(_) => overflow("a sum does not fit a 64-bit integer"),
            },
            _ if self.infinite => Ok(Value::Float(self.float)),
            _ => match self.whole as f64 + self.float + self.lost {
                sum if !sum.is_finite() => overflow("a sum does not fit a 64-bit float"),
                sum if function == Function::Avg => Ok(Value::Float(sum / self.values as f64)),
                sum => Ok(Value::Float(sum)),
            },
        }
    }
}
