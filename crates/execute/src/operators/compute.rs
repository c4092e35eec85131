//! Computing expressions, a column at a time.

use quadrille_algebra::Expression;
use quadrille_format::{Type, Vector};

use crate::demand::{Demand, Input};
use crate::error::Flow;
use crate::rows::{Data, RowSink, Rows};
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
    let source = |&(Expression::Column(source) | Expression::ToFloat(source)): &Expression| source;
    let columns: Vec<usize> = wanted.iter().map(source).collect();
    let keys = demand.keys.renamed(|column| expressions[column].copied_column());
    input(Demand { columns: &columns, keys: &keys, ..demand }, &|rows| {
        let mut floats = vec![Vector::new(Type::Float); wanted.len()];
        let mut columns = rows.columns.clone();
        for (place, floats) in floats.iter_mut().enumerate() {
            if let Expression::ToFloat(_) = wanted[place] {
                session.universe.decode(rows.codes(place), floats)?;
                columns[place] = Data::Values(floats);
            }
        }
        sink(&Rows { columns, ..*rows })
    })
}
