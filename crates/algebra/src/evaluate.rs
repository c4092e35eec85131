//! Computing an expression for a batch of rows, one operation at a time.
//!
//! Every argument is computed for every row, even the results of a `CASE` that the row does not
//! take. That keeps the loops plain. A row that fails only carries a note of it, and the operations
//! that choose among their arguments drop the notes of those that they did not choose.

use std::borrow::Cow;

use quadrille_functions::{Argument, Call, Fault, Meter};
use quadrille_kernel::Kernel;
use quadrille_value::{Kind, Value, Vector};

use crate::apply::{is, is_needed, run};
use crate::display::spell_value;
use crate::error::QueryError;
use crate::expression::{Expr, ExprForm, Operation};
use crate::term::{Term, Variable};

/// A part of an expression is looked for among this many of the results before it.
const RECALLED_RESULTS: usize = 16;
/// The most bytes of constants that one call of a function may read, over all its rows.
const MAX_CONSTANT_BYTES: usize = 1 << 24;

/// Computes expressions for one batch of rows.
#[derive(Clone, Copy)]
pub struct Evaluator<'e> {
    /// The instructions that its loops may use.
    pub kernel: Kernel,
    /// Some expressions whose values are known already: those that it is given, and those that it has just computed.
    pub known: [&'e [(&'e Expr, Vector)]; 2],
    /// The value of each of the query's constants.
    pub constants: &'e [Value<'e>],
    /// Each variable, in each type that it is read as.
    pub columns: &'e [(Variable, Cow<'e, Vector>)],
    /// The number of rows.
    pub rows: usize,
    /// The most bytes that the strings of one column may take, if it has several rows.
    pub most_bytes: usize,
    /// Counts its steps, and may stop it.
    pub meter: &'e Meter<'e>,
}

/// Why a batch has no result.
#[derive(Debug)]
pub enum EvaluationError {
    /// Its strings take too much room. Fewer rows at a time will do.
    TooLarge,
    /// It has been given up.
    Stopped,
    /// A result does not fit its type.
    Overflow(QueryError),
    /// An operation is not defined for its arguments.
    Invalid(QueryError),
}

impl From<EvaluationError> for QueryError {
    fn from(halt: EvaluationError) -> Self {
        match halt {
            EvaluationError::TooLarge => Self::new("a string is too long"),
            EvaluationError::Stopped => Self::new("a constant takes too long to compute"),
            EvaluationError::Overflow(error) | EvaluationError::Invalid(error) => error,
        }
    }
}

/// The values of an expression.
struct Evaluated<'e> {
    vector: Cow<'e, Vector>,
    is_constant: bool,
    /// The rows that have failed, each with the part that did so. They are null.
    failures: Vec<(usize, Fault, &'e Expr)>,
}

impl Evaluated<'_> {
    fn argument(&self) -> Argument<'_> {
        Argument::new(&self.vector, self.is_constant)
    }
}

impl<'e> Evaluator<'e> {
    /// An evaluator of expressions that have no variables.
    pub fn of_constants(constants: &'e [Value<'e>], meter: &'e Meter<'e>) -> Self {
        Self {
            kernel: Kernel::PORTABLE,
            known: [&[]; 2],
            constants,
            columns: &[],
            rows: 1,
            most_bytes: usize::MAX,
            meter,
        }
    }

    /// The value of `expr` in the first row.
    pub fn value(&self, expr: &'e Expr) -> Result<Value<'static>, EvaluationError> {
        Ok(self.values(expr)?.get(0).into_owned())
    }

    /// Why `expr` fails in some row, if it does.
    pub(crate) fn fault(&self, expr: &'e Expr) -> Option<Fault> {
        Some(self.evaluate(expr).ok()?.failures.first()?.1)
    }

    /// The values of each of some expressions. One that is part of a later one is computed once.
    pub fn all_values(
        &self,
        all: impl Iterator<Item = &'e Expr>,
    ) -> Result<Vec<Vector>, EvaluationError> {
        let mut known = Vec::new();
        for expr in all {
            let recalled = &known[known.len().saturating_sub(RECALLED_RESULTS)..];
            known.push((
                expr,
                Evaluator { known: [self.known[0], recalled], ..*self }.values(expr)?,
            ));
        }
        Ok(known.into_iter().map(|(_, values)| values).collect())
    }

    fn values(&self, expr: &'e Expr) -> Result<Vector, EvaluationError> {
        let column = self.evaluate(expr)?;
        self.raise(column.failures.first())?;
        if !column.is_constant {
            return Ok(column.vector.into_owned());
        }
        if self.rows > 1 && column.vector.heap().len() * self.rows > self.most_bytes {
            return Err(EvaluationError::TooLarge);
        }
        let mut copies = Vector::new(expr.kind);
        copies.extend_from(&column.vector, std::iter::repeat_n(0, self.rows));
        Ok(copies)
    }

    /// For each row, whether all `conditions` are true. A row that one of them excludes cannot fail
    /// in another.
    pub fn holds(&self, conditions: &'e [Expr]) -> Result<Vec<bool>, EvaluationError> {
        let (mut holds, mut failures) = (vec![true; self.rows], Vec::new());
        for condition in conditions {
            let column = self.evaluate(condition)?;
            let has_failed: Vec<_> =
                column.failures.iter().map(|failure| holds[failure.0]).collect();
            let argument = column.argument();
            match column.vector.words_or_zeros().filter(|_| !column.is_constant) {
                Some(words) => {
                    holds.iter_mut().zip(words).for_each(|(holds, &word)| *holds &= word as u8 == 1)
                }
                None => {
                    (0..).zip(&mut holds).for_each(|(row, holds)| *holds &= is(true, argument, row))
                }
            }
            column
                .failures
                .iter()
                .zip(has_failed)
                .for_each(|(failure, held)| holds[failure.0] = held);
            failures.extend(column.failures);
        }
        self.raise(failures.iter().find(|failure| holds[failure.0]))?;
        Ok(holds)
    }

    fn raise(&self, failure: Option<&(usize, Fault, &'e Expr)>) -> Result<(), EvaluationError> {
        let Some(&(row, fault, expr)) = failure else { return Ok(()) };
        let ExprForm::Apply(operation, arguments) = &expr.form else { return Ok(()) };
        let spell = |part| Ok(spell_value(&self.evaluate(part)?.argument().get(row), part.kind));
        let call = operation
            .spell(expr.kind, &arguments.iter().map(spell).collect::<Result<Vec<_>, _>>()?);
        Err(match fault {
            Fault::Overflow => {
                let message = format!("overflow: {call} does not fit the type {}", expr.kind);
                EvaluationError::Overflow(QueryError::at(&expr.place, message))
            }
            Fault::Stopped => EvaluationError::Stopped,
            Fault::Invalid(reason) => {
                EvaluationError::Invalid(QueryError::at(&expr.place, format!("{reason}: {call}")))
            }
        })
    }

    fn evaluate(&self, expr: &'e Expr) -> Result<Evaluated<'e>, EvaluationError> {
        let ExprForm::Apply(operation, arguments) = &expr.form else {
            return Ok(self.leaf(expr, false));
        };
        if let Some((_, known)) =
            self.known.into_iter().flatten().find(|(shared, _)| *shared == expr)
        {
            return Ok(Evaluated {
                vector: Cow::Borrowed(known),
                is_constant: false,
                failures: Vec::new(),
            });
        }
        let compares = matches!(
            operation,
            Operation::Compare(_) | Operation::Same | Operation::Among | Operation::IsNull
        );
        let mut columns = Vec::with_capacity(arguments.len());
        for argument in arguments.iter() {
            let is_leaf = !matches!(argument.form, ExprForm::Apply(..));
            columns.push(if is_leaf {
                self.leaf(argument, compares)
            } else {
                self.evaluate(argument)?
            });
        }
        self.apply(expr, *operation, &columns)
    }

    /// A constant that `is_compared` may be of another type than it was expected to be.
    fn leaf(&self, expr: &'e Expr, is_compared: bool) -> Evaluated<'e> {
        let value = match &expr.form {
            ExprForm::Value(value) => value,
            ExprForm::Term(Term::Constant(index)) => &self.constants[*index],
            _ => {
                let is_wanted = |column: &&(Variable, Cow<'_, Vector>)| {
                    Some(column.0) == expr.variable() && column.1.kind() == expr.kind
                };
                let (_, vector) =
                    self.columns.iter().find(is_wanted).expect("every variable is given");
                return Evaluated {
                    vector: Cow::Borrowed(vector),
                    is_constant: false,
                    failures: Vec::new(),
                };
            }
        };
        let holding = |kind: Kind| {
            Some(Vector::new(kind)).and_then(|mut vector| vector.push(value).then_some(vector))
        };
        let vector =
            holding(expr.kind).or_else(|| holding(Kind::of_value(value)).filter(|_| is_compared));
        let vector = vector.unwrap_or_else(|| {
            let mut null = Vector::new(expr.kind);
            null.push_null();
            null
        });
        Evaluated { vector: Cow::Owned(vector), is_constant: true, failures: Vec::new() }
    }

    #[inline(never)]
    fn apply(
        &self,
        expr: &'e Expr,
        operation: Operation,
        columns: &[Evaluated<'e>],
    ) -> Result<Evaluated<'e>, EvaluationError> {
        let arguments: Vec<_> = columns.iter().map(Evaluated::argument).collect();
        let is_constant = columns.iter().all(|column| column.is_constant);
        let rows = if is_constant { 1 } else { self.rows };
        let bytes = |is_constant: bool| -> usize {
            let alike = columns.iter().filter(|column| column.is_constant == is_constant);
            alike.map(|column| column.vector.heap().len()).sum()
        };
        if matches!(operation, Operation::Function(_))
            && rows.saturating_sub(1) * bytes(true) > MAX_CONSTANT_BYTES
        {
            return Err(EvaluationError::TooLarge);
        }
        self.meter.read(bytes(true) + bytes(false)).or(Err(EvaluationError::Stopped))?;
        let (out, most_bytes, meter) = (Vector::new(expr.kind), self.most_bytes, self.meter);
        let mut call = Call {
            kernel: self.kernel,
            arguments: &arguments,
            rows,
            out,
            faults: Vec::new(),
            most_bytes,
            meter,
        };
        run(operation, &mut call);
        if meter.is_stopped() {
            return Err(EvaluationError::Stopped);
        }
        let Call { out: mut vector, faults, .. } = call;
        if vector.len() < rows {
            return Err(EvaluationError::TooLarge);
        }

        let mut failures = Vec::new();
        for (place, column) in columns.iter().enumerate() {
            failures.extend(
                column
                    .failures
                    .iter()
                    .filter(|failure| is_needed(operation, &arguments, place, failure.0)),
            );
        }
        for (row, fault) in faults {
            let rows = if is_constant { 0..self.rows } else { row..row + 1 };
            failures.extend(rows.map(|row| (row, fault, expr)));
        }
        if !failures.is_empty() {
            let mut has_failed = vec![false; self.rows];
            failures.retain(|failure: &(usize, _, _)| {
                !std::mem::replace(&mut has_failed[failure.0], true)
            });
            let mut marked = Vector::new(expr.kind);
            for (row, &has_failed) in has_failed[..rows].iter().enumerate() {
                match operation {
                    _ if !has_failed => marked.push_from(&vector, row),
                    Operation::Lenient => marked.push_word(1),
                    _ => marked.push_null(),
                }
            }
            vector = marked;
            failures.retain(|_| operation != Operation::Lenient);
        }
        Ok(Evaluated { vector: Cow::Owned(vector), is_constant, failures })
    }
}
