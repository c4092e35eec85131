//! Computing expressions, a column at a time.

use quadrille_algebra::{Evaluator, Expr, ExprForm, Term, Variable};

use crate::demand::{Demand, RowProducer};
use crate::error::Flow;
use crate::expressions::scalar::Reads;
use crate::rows::projection::Projection;
use crate::rows::{ColumnSlice, RowBatch, RowSink};
use crate::session::Session;

pub fn run(
    session: &Session<'_>,
    input: &RowProducer<'_>,
    expressions: &[Expr],
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let wanted: Vec<&Expr> = demand.columns.iter().map(|&column| &expressions[column]).collect();
    let is_computed = |expr: &&Expr| !matches!(expr.form, ExprForm::Term(_));
    let projection =
        Projection::of(wanted.iter().flat_map(|expr| expr.variables()).map(|variable| variable.0));
    let reads = Reads::of(wanted.iter().copied().filter(is_computed));
    let source = |column: usize| expressions[column].variable().map(|variable| variable.0);
    let filters = &demand.filters.renamed(source);
    let tagged = &Vec::from_iter(
        demand.tagged.iter().filter_map(|&(column, tags)| Some((source(column)?, tags))),
    );
    let has_costly_rows = demand.has_costly_rows || reads.has_strings();
    input(
        Demand { columns: projection.columns(), filters, tagged, has_costly_rows, ..demand },
        &|rows| {
            let column = |variable: Variable| rows.columns[projection.place(variable.0)];
            let compute = |evaluator: &Evaluator<'_>| {
                evaluator.all_values(wanted.iter().copied().filter(is_computed))
            };
            reads.evaluate(session, &column, rows.len, compute, |vectors: Vec<_>, range| {
                let constant = |expr: &&Expr| match expr.form {
                    ExprForm::Term(Term::Constant(index)) => {
                        Ok(vec![session.code_of(index)?; range.len()])
                    }
                    _ => Ok(Vec::new()),
                };
                let constants = wanted.iter().map(constant).collect::<Flow<Vec<_>>>()?;
                rows.pass_range(range, |rows| {
                    let mut vectors = vectors.iter();
                    let columns =
                        wanted.iter().zip(&constants).filter_map(|(expr, codes)| match expr.form {
                            ExprForm::Term(Term::Variable(variable)) => {
                                Some(rows.columns[projection.place(variable.0)])
                            }
                            ExprForm::Term(_) => Some(ColumnSlice::Codes(codes)),
                            _ => vectors.next().map(ColumnSlice::Values),
                        });
                    sink(&RowBatch { columns: columns.collect(), ..*rows })
                })
            })
        },
    )
}
