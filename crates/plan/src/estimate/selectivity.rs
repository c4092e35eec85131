//! The share of rows that pass a condition.

use std::borrow::Cow;

use quadrille_algebra::{
    Comparison, Condition, Constant, Evaluator, Expr, ExprForm, Operation, Term, Variable,
};
use quadrille_functions::Meter;
use quadrille_kernel::Kernel;
use quadrille_value::{Test, Value, ValueSet, Vector};

/// The share that is taken to pass an inequality, a test for null, and any other expression.
const IN_RANGE: f64 = 1.0 / 3.0;
const NULL: f64 = 0.1;
const TRUE: f64 = 0.25;

/// The steps and the bytes of strings that the planner spends on one expression.
const MAX_STEPS: usize = 1 << 20;
const MAX_BYTES: usize = 1 << 20;

/// The values of those constants of a query that are the same in every run.
pub struct KnownConstants {
    /// The others are null here.
    values: Vec<Value<'static>>,
    is_known: Vec<bool>,
}

/// The values of some variables in the rows of a sample.
pub type Sampled<'s> = [(Variable, Cow<'s, Vector>)];

impl KnownConstants {
    pub fn new(constants: &[Constant]) -> Self {
        let (mut known, meter) =
            (Self { values: Vec::new(), is_known: Vec::new() }, Meter::bounded(MAX_STEPS));
        for constant in constants {
            let value = match constant {
                Constant::Value(value) => Some(value.clone()),
                Constant::Computed(expr) if known.has_all(&holds(expr)) => {
                    Evaluator::of_constants(&known.values, &meter).value(expr).ok()
                }
                _ => None,
            };
            known.is_known.push(value.is_some());
            known.values.push(value.unwrap_or(Value::Null));
        }
        known
    }

    pub fn get(&self, index: usize) -> Option<&Value<'static>> {
        self.is_known[index].then(|| &self.values[index])
    }

    /// Whether it knows all the constants of `condition`.
    pub fn has_all(&self, condition: &Condition) -> bool {
        !condition.has_term(&|term| matches!(term, Term::Constant(index) if !self.is_known[index]))
    }

    /// The one variable of `condition` and the values that pass, if that is all there is to it.
    pub fn value_set(&self, condition: &Condition) -> Option<(Variable, ValueSet)> {
        let variable = condition.only_variable().filter(|_| self.has_all(condition))?;
        Some((variable, condition.value_set(&self.values)?))
    }

    /// For each of so many `rows` of a `sample`, whether it passes `condition`, whose constants are known.
    pub fn verdicts(
        &self,
        condition: &Condition,
        sample: &Sampled<'_>,
        rows: usize,
    ) -> Option<Vec<bool>> {
        let column =
            |variable| sample.iter().find(|column| column.0 == variable).map(|column| &*column.1);
        let mut verdicts = Vec::new();
        match condition {
            _ if let Some((variable, set)) = self.value_set(condition) => {
                let values = column(variable)?;
                Test::new(set, values.kind()).run(Kernel::detect(), values, rows, &mut verdicts);
            }
            Condition::Compare(left, comparison, right) => {
                let value = |term: &Term, row: usize| match *term {
                    Term::Constant(index) => Some(self.values[index].borrowed()),
                    _ => Some(column(term.variable()?)?.get(row)),
                };
                let holds =
                    |row| Some(comparison.holds_of(&value(left, row)?, &value(right, row)?));
                return (0..rows).map(holds).collect();
            }
            &Condition::IsNull(Term::Constant(index)) => {
                verdicts.resize(rows, self.values[index] == Value::Null);
            }
            Condition::Holds(expr) => {
                let mut is_typed = true;
                expr.each_term(&mut |term, kind| {
                    is_typed &=
                        term.variable().is_none_or(|v| column(v).is_some_and(|c| c.kind() == kind));
                });
                let meter = &Meter::bounded(MAX_STEPS);
                let constants = Evaluator::of_constants(&self.values, meter);
                let evaluator =
                    Evaluator { columns: sample, rows, most_bytes: MAX_BYTES, ..constants };
                return is_typed.then(|| evaluator.holds(std::slice::from_ref(expr)).ok())?;
            }
            Condition::Not(inner) => {
                verdicts.extend(self.verdicts(inner, sample, rows)?.iter().map(|holds| !holds));
            }
            Condition::All(parts) | Condition::Any(parts) => {
                let neutral = matches!(condition, Condition::All(_));
                verdicts.resize(rows, neutral);
                for part in parts {
                    let pairs = verdicts.iter_mut().zip(self.verdicts(part, sample, rows)?);
                    pairs.filter(|pair| pair.1 != neutral).for_each(|pair| *pair.0 = !neutral);
                }
            }
            Condition::CompareTerm(..) | Condition::IsNull(_) => return None,
        }
        Some(verdicts)
    }

    /// A guess at the share of rows that pass `condition`, given each variable's `distinct` values.
    pub fn guess(&self, condition: &Condition, distinct: &dyn Fn(Variable) -> f64) -> f64 {
        let compares = |comparison: Comparison| {
            let equal = 1.0 / condition.variables().into_iter().map(distinct).fold(2.0, f64::max);
            match comparison {
                Comparison::Equal => equal,
                Comparison::NotEqual => 1.0 - equal,
                _ => IN_RANGE,
            }
        };
        let is_settled = !condition.has_variable(|_| true) && self.has_all(condition);
        let parts = condition.parts().iter().map(|part| self.guess(part, distinct));
        match condition {
            _ if is_settled && let Some(verdicts) = self.verdicts(condition, &[], 1) => {
                u8::from(verdicts[0]).into()
            }
            _ if condition.is_not_null() => 1.0,
            Condition::Compare(_, comparison, _) | Condition::CompareTerm(_, comparison, ..) => {
                compares(*comparison)
            }
            Condition::IsNull(_) => NULL,
            Condition::Holds(expr) => match expr.form {
                ExprForm::Apply(Operation::Compare(comparison), _) => compares(comparison),
                _ => TRUE,
            },
            Condition::Not(_) => (1.0 - parts.product::<f64>()).max(NULL),
            // That two values are both null adds nothing to their being equal.
            Condition::All(parts)
                if parts.iter().all(|part| matches!(part, Condition::IsNull(_))) =>
            {
                u8::from(parts.is_empty()).into()
            }
            Condition::All(_) => parts.product(),
            // An alternative on parameters alone, as in `$name IS NULL OR name = $name`, is a way out that is seldom taken.
            Condition::Any(all) => {
                let is_way_out =
                    |part: &Condition| !part.has_variable(|_| true) && !self.has_all(part);
                let has_rest = !all.iter().all(is_way_out);
                all.iter()
                    .zip(parts)
                    .filter(|(part, _)| !(has_rest && is_way_out(part)))
                    .map(|(_, share)| share)
                    .sum::<f64>()
                    .min(1.0)
            }
        }
    }
}

fn holds(expr: &Expr) -> Condition {
    Condition::Holds(Box::new(expr.clone()))
}
