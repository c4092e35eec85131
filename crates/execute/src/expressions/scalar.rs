//! Giving the rows of an operator to the evaluator of expressions.

use std::borrow::Cow;
use std::ops::Range;

use quadrille_algebra::{EvaluationError, Evaluator, Expr, Risk, Variable};
use quadrille_functions::Meter;
use quadrille_value::{Kind, Vector};

use crate::error::Flow;
use crate::rows::ColumnSlice;
use crate::rows::repeated::Repeated;
use crate::session::Session;
use crate::session::cancel_check::CancelCheck;

/// Text has no fixed size, so it is decoded this many rows at a time until a batch is large enough.
pub const TEXT_ROWS: usize = 16;
/// A batch whose results are too large is cut into this many.
const PIECES: usize = 8;

/// The most parts of expressions that are computed apart for one variable.
const MAX_PARTS: usize = 8;

/// What some expressions read: each variable, in each type.
pub struct Reads {
    all: Vec<ReadVariable>,
}

struct ReadVariable {
    variable: Variable,
    kind: Kind,
    /// If it is a string, the largest parts of the expressions that read nothing else and cannot fail.
    /// Where its codes repeat, those are computed once for each.
    parts: Vec<Expr>,
    /// Whether it is read outside those too.
    is_bare: bool,
}

impl Reads {
    pub fn of<'e>(expressions: impl IntoIterator<Item = &'e Expr>) -> Self {
        let mut reads = Self { all: Vec::new() };
        expressions.into_iter().for_each(|expr| reads.add(expr));
        reads
    }

    fn add(&mut self, expr: &Expr) {
        let (mut first, mut is_alone) = (None, true);
        expr.each_term(&mut |term, kind| {
            is_alone &= term
                .variable()
                .is_none_or(|variable| *first.get_or_insert((variable, kind)) == (variable, kind));
        });
        let Some((variable, kind)) = first else { return };
        let place = self
            .all
            .iter()
            .take_while(|read| (read.variable, read.kind) != (variable, kind))
            .count();
        self.all.extend((place == self.all.len()).then(|| ReadVariable {
            variable,
            kind,
            parts: Vec::new(),
            is_bare: false,
        }));
        let ReadVariable { parts, is_bare, .. } = &mut self.all[place];
        if expr.variable().is_some() {
            *is_bare = true;
        } else if !is_alone
            || !kind.is_string()
            || expr.risk() > Risk::None
            || parts.len() == MAX_PARTS
        {
            expr.arguments().iter().for_each(|argument| self.add(argument));
        } else if !parts.contains(expr) {
            parts.push(expr.clone());
        }
    }

    /// Whether they read any string.
    pub fn has_strings(&self) -> bool {
        self.all.iter().any(|read| read.kind.is_string())
    }

    /// Has `compute` make something of this many `rows`, and passes that to `take`. Where strings
    /// are long, that is done for a range of the rows at a time.
    pub fn evaluate<'d, T>(
        &self,
        session: &Session<'_>,
        column: &impl Fn(Variable) -> ColumnSlice<'d>,
        rows: usize,
        compute: impl Fn(&Evaluator<'_>) -> Result<T, EvaluationError>,
        mut take: impl FnMut(T, Range<usize>) -> Flow,
    ) -> Flow {
        let most_bytes = session.budget.scratch.batch_bytes();
        let (mut start, mut step) = (0, rows);
        let cancel_check = CancelCheck::new(&session.context);
        let watch = || cancel_check.has_stopped();
        let meter = &Meter::watched(&watch);
        while start < rows {
            let (mut range, mut columns, mut known) =
                (start..rows.min(start + step), Vec::new(), Vec::new());
            let (kernel, constants) = (session.context.kernel, &session.constants);
            let evaluator = Evaluator {
                kernel,
                known: [&[]; 2],
                constants,
                columns: &[],
                rows: 0,
                most_bytes,
                meter,
            };
            for input in &self.all {
                let data = column(input.variable);
                if let Some((vector, parts)) =
                    input.once_each(session, evaluator, data, range.clone())?
                {
                    columns.extend(vector.map(|vector| (input.variable, Cow::Owned(vector))));
                    known.extend(input.parts.iter().zip(parts));
                } else {
                    let vector = read(session, data, range.clone(), input.kind, most_bytes)?;
                    range.end = range.end.min(start + vector.len());
                    columns.push((input.variable, vector));
                }
            }
            known.iter_mut().for_each(|(_, vector)| vector.truncate(range.len()));
            match compute(&Evaluator {
                known: [&known, &[]],
                columns: &columns,
                rows: range.len(),
                ..evaluator
            }) {
                Err(EvaluationError::TooLarge) => step = range.len().div_ceil(PIECES),
                result => {
                    start = range.end;
                    take(cancel_check.outcome(result)?, range)?;
                }
            }
            if start < rows {
                session.check()?;
            }
        }
        Ok(())
    }
}

impl ReadVariable {
    /// For some `rows` of strings whose codes repeat: their values, if they are read bare, and those of the
    /// parts. `None` if they are other rows, or take too much room.
    fn once_each(
        &self,
        session: &Session<'_>,
        evaluator: Evaluator<'_>,
        data: ColumnSlice<'_>,
        rows: Range<usize>,
    ) -> Flow<Option<(Option<Vector>, Vec<Vector>)>> {
        let (ColumnSlice::Codes(codes), true) = (data, self.kind.is_string()) else {
            return Ok(None);
        };
        let Some(repeated) = Repeated::of(&codes[rows]) else { return Ok(None) };
        let (rows, most_bytes) = (repeated.codes.len(), evaluator.most_bytes);
        let values =
            read(session, ColumnSlice::Codes(&repeated.codes), 0..rows, self.kind, most_bytes)?;
        let (columns, spread) =
            (&[(self.variable, values)], |results: &Vector| repeated.spread(results, most_bytes));
        let all = || {
            let bare = if self.is_bare { Some(spread(&columns[0].1)?) } else { None };
            let parts =
                Evaluator { columns, rows, ..evaluator }.all_values(self.parts.iter()).ok()?;
            Some((bare, parts.iter().map(spread).collect::<Option<_>>()?))
        };
        Ok((columns[0].1.len() == rows).then(all).flatten())
    }
}

/// Some `rows` of a column as values of `kind`; only the first of them, if those have `most_bytes`.
///
/// A variable that joins columns of two types may be read before that join has been tested. A value
/// that the type lacks is then null, and its row is dropped later.
pub fn read<'d>(
    session: &Session<'_>,
    data: ColumnSlice<'d>,
    rows: Range<usize>,
    kind: Kind,
    most_bytes: usize,
) -> Flow<Cow<'d, Vector>> {
    let (mut out, mut text) = (Vector::new(kind), Vec::new());
    let step = if kind.is_string() { TEXT_ROWS } else { rows.len().max(1) };
    match data {
        ColumnSlice::Values(values) if values.kind() == kind && rows.start == 0 => {
            return Ok(Cow::Borrowed(values));
        }
        ColumnSlice::Values(values)
            if rows.start == 0
                && let Some(retyped) = values.retyped(kind) =>
        {
            return Ok(Cow::Owned(retyped));
        }
        _ => {}
    }
    for start in rows.clone().step_by(step) {
        let (part, done) = (start..rows.end.min(start + step), out.len());
        if !matches!(data, ColumnSlice::Codes(codes) if session.dictionary.decode(&codes[part.clone()], &mut out).is_ok())
        {
            out.truncate(done);
            for row in part {
                if !out.push(&session.value_at(data, row, &mut text)?) {
                    out.push_null();
                }
            }
        }
        if out.heap().len() > most_bytes {
            break;
        }
    }
    Ok(Cow::Owned(out))
}
