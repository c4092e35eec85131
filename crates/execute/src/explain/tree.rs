//! The lines about the operators around the joins.

use std::fmt::Write;

use quadrille_algebra::{Operator, View};
use quadrille_format::text::printable;
use quadrille_join::Strategy;

use super::join::describe;
use super::spell::{list, number};
use crate::demand::{Demand, Keys};
use crate::error::ExecuteError;
use crate::operators::group::Grouping;
use crate::schedule::Timing;
use crate::session::Session;

/// Describes how the rows of `answer` are found, or only counted if `counting`.
pub fn plan(
    session: &Session<'_>,
    answer: &Operator,
    counting: bool,
) -> Result<String, ExecuteError> {
    let Session { query, options, budget, .. } = session;
    let strategy = if options.strategy == Strategy::Auto { "auto" } else { "lockstep" };
    let (threads, scratch) = (budget.threads, number(budget.scratch.0 as f64));
    let mut out =
        format!("strategy {strategy}, threads {threads}, {scratch} bytes of scratch each\n");
    for (view, &timing) in query.views.iter().zip(&session.schedule.timings) {
        let when = if timing == Timing::First { "whole" } else { "for each batch of keys" };
        let _ = writeln!(out, "materialise {}, {when}", heading(view, &view.tree));
        let columns: Vec<usize> = (0..view.tree.width()).collect();
        joins(session, &view.tree, &columns, false, &mut out)?;
    }

    let (tree, order, limit) = answer.arrangement();
    let _ = writeln!(
        out,
        "{} {}",
        if counting { "count" } else { "list" },
        heading(&query.answer, tree)
    );
    let columns: Vec<usize> = (0..if counting { 0 } else { tree.width() }).collect();
    joins(session, tree, &columns, true, &mut out)?;
    if !counting && !order.is_empty() {
        let keys = order.iter().map(|key| {
            let name = printable(query.answer.columns[key.column].name());
            format!("{name}{}", if key.descending { " desc" } else { "" })
        });
        let _ = writeln!(out, "sort by {}", list(keys));
    }
    if let Some(limit) = limit {
        let _ = writeln!(out, "stop after {} rows", number(limit as f64));
    }
    if let Some(shard) = options.shard {
        let _ = writeln!(out, "keep shard {} of {}", shard.index, shard.count);
    }
    Ok(out)
}

fn heading(view: &View, tree: &Operator) -> String {
    let columns = list(view.columns.iter().map(|column| printable(column.name()).into_owned()));
    let treatment = match tree {
        Operator::Distinct(_) => ", without repeats",
        Operator::Group(..) => ", in groups",
        Operator::Compute(..) => ", with values cast to other types",
        _ => "",
    };
    format!("{}({columns}){treatment}", printable(&view.name))
}

/// Describes the joins under `tree`, when these of its columns are demanded.
fn joins(
    session: &Session<'_>,
    tree: &Operator,
    columns: &[usize],
    counted: bool,
    out: &mut String,
) -> Result<(), ExecuteError> {
    let (columns, counted) = match tree {
        Operator::Join(join) => {
            let demand =
                Demand { columns, counted, enough: None, keys: &Keys::default(), is_batch: false };
            return describe(session, join, demand, out);
        }
        Operator::Group(input, measures) => {
            (Grouping::new(session.query, input, measures, columns).columns(0), true)
        }
        Operator::Compute(input, _) => ((0..input.width()).collect(), counted),
        Operator::Distinct(_) => ((0..tree.width()).collect(), false),
        _ => (columns.to_vec(), counted),
    };
    tree.inputs().iter().try_for_each(|input| joins(session, input, &columns, counted, out))
}
