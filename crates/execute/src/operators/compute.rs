//! Computing expressions, a column at a time.

use quadrille_algebra::Expression;
use quadrille_format::rdf::{self, Literal};
use quadrille_format::{Kind, Type, Value, Vector};

use crate::demand::{Demand, Input};
use crate::error::{ExecuteError, Flow};
use crate::rows::{Data, RowSink};
use crate::session::Session;

pub fn run(
    session: &Session<'_>,
    input: &Input<'_>,
    expressions: &[Expression],
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let wanted: Vec<Expression> =
        demand.columns.iter().map(|&column| expressions[column]).collect();
    let source = |&(Expression::Column(source) | Expression::Cast(source, _)): &Expression| source;
    let columns: Vec<usize> = wanted.iter().map(source).collect();
    let keys = demand.keys.renamed(|column| expressions[column].copied_column());
    input(Demand { columns: &columns, keys: &keys, ..demand }, &|rows| {
        let compute = |(&expression, &data): (&Expression, &Data<'_>)| match expression {
            Expression::Column(_) => Ok(None),
            Expression::Cast(_, kind) => cast(session, data, rows.len, kind).map(Some),
        };
        let computed = wanted.iter().zip(&rows.columns).map(compute).collect::<Flow<Vec<_>>>()?;
        sink(&rows.with_values(&computed))
    })
}

fn cast(session: &Session<'_>, data: Data<'_>, rows: usize, kind: Kind) -> Flow<Vector> {
    let (mut out, mut text) = (Vector::new(kind), Vec::new());
    for row in 0..rows {
        let value = match session.value_at(data, row, &mut text)? {
            Value::Text(text) if kind == Type::Term => rdf::term_of(text),
            Value::Text(term) | Value::Term(term) if !kind.is_string() => {
                let value = Literal::of(&term).map(|literal| literal.value);
                value.filter(|value| kind.word(value).is_some()).unwrap_or(Value::Null)
            }
            other => kind.rounded(other),
        };
        if !out.push(&value) {
            return Err(
                ExecuteError::Overflow("a number does not fit the decimals of its union").into()
            );
        }
    }
    Ok(out)
}
