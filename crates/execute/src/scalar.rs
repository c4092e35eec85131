//! Giving the rows of an operator to the evaluator of expressions.

use std::borrow::Cow;
use std::ops::Range;

use quadrille_algebra::{Evaluator, Expr, Halt, Variable};
use quadrille_format::{Kind, Vector};

use crate::error::Flow;
use crate::rows::Data;
use crate::session::Session;

/// Text is decoded this many rows at a time, until a batch is large enough.
const TEXT_ROWS: usize = 16;
/// A batch whose results are too large is cut into this many.
const PIECES: usize = 8;

/// What some expressions read: each variable, in each type.
pub struct Reads(Vec<(Variable, Kind)>);

impl Reads {
    pub fn of<'e>(expressions: impl IntoIterator<Item = &'e Expr>) -> Self {
        let mut reads = Vec::new();
        for expr in expressions {
            expr.each_term(&mut |term, kind| {
                reads.extend(
                    term.variable().map(|own| (own, kind)).filter(|own| !reads.contains(own)),
                );
            });
        }
        Self(reads)
    }

    /// Has `compute` make something of this many `rows`, and passes that to `take`. Where strings
    /// are long, that is done for a range of the rows at a time.
    pub fn evaluate<'d, T>(
        &self,
        session: &Session<'_>,
        (column, rows): (&impl Fn(Variable) -> Data<'d>, usize),
        compute: impl Fn(&Evaluator<'_>) -> Result<T, Halt>,
        mut take: impl FnMut(T, Range<usize>) -> Flow,
    ) -> Flow {
        let most_bytes = session.budget.scratch.batch_bytes();
        let (mut start, mut step) = (0, rows);
        while start < rows {
            let (mut range, mut columns) = (start..rows.min(start + step), Vec::new());
            for &(variable, kind) in &self.0 {
                let vector = read(session, column(variable), range.clone(), kind, most_bytes)?;
                range.end = range.end.min(start + vector.len());
                columns.push((variable, vector));
            }
            let constants = &session.constants;
            match compute(&Evaluator {
                kernel: session.context.kernel,
                known: &[],
                constants,
                columns: &columns,
                rows: range.len(),
                most_bytes,
            }) {
                Err(Halt::TooLarge) => step = range.len().div_ceil(PIECES),
                result => {
                    start = range.end;
                    take(result?, range)?;
                }
            }
            if start < rows {
                session.context.check()?;
            }
        }
        Ok(())
    }
}

/// Some `rows` of a column as values of `kind`; only the first of them, if those have `most_bytes`.
///
/// A variable that joins columns of two types may be read before that join has been tested. A value
/// that the type lacks is then null, and its row is dropped later.
pub fn read<'d>(
    session: &Session<'_>,
    data: Data<'d>,
    rows: Range<usize>,
    kind: Kind,
    most_bytes: usize,
) -> Flow<Cow<'d, Vector>> {
    let (mut out, mut text) = (Vector::new(kind), Vec::new());
    let step = if kind.is_string() { TEXT_ROWS } else { rows.len().max(1) };
    match data {
        Data::Values(values) if values.kind() == kind && rows.start == 0 => {
            return Ok(Cow::Borrowed(values));
        }
        _ => {}
    }
    for start in rows.clone().step_by(step) {
        let (part, done) = (start..rows.end.min(start + step), out.len());
        if !matches!(data, Data::Codes(codes) if session.universe.decode(&codes[part.clone()], &mut out).is_ok())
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
