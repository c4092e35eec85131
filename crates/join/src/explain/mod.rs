//! The plan of a query, for a person to read.

mod moves;
mod rule;
mod spell;

use std::fmt::Write;

use parking_lot::Mutex;
use quadrille_format::text::printable;
use quadrille_query::{Definition, Kind};

use self::spell::{list, number};
use crate::answer::conclude;
use crate::answer::run::Run;
use crate::error::Outcome;
use crate::trace::Trace;
use crate::{JoinError, Request, Strategy};

impl Request<'_> {
    /// Describes how the answer would be found, or only counted if `counting`.
    /// With `analyze` the query is run, and what happened is added.
    pub fn explain(&self, counting: bool, analyze: bool) -> Result<String, JoinError> {
        let cheaper = counting.then(|| self.query_to_count()).flatten();
        let request = Request { query: cheaper.as_ref().unwrap_or(self.query), ..*self };
        let mut context = request.context()?;
        let mut text = String::new();
        let mut totals = String::new();
        let mut trace = None;
        if analyze {
            context.trace = Some(Mutex::default());
            let rows = if counting {
                request.count_in(&context)
            } else {
                request.rows_in(&context, &|_| true)
            }?;
            let stats = context.stats(rows);
            let pages = self.store.image().pages_touched();
            let [rows, nodes, work, pages, bytes] =
                [stats.rows, stats.nodes, stats.work, pages, stats.peak_bytes]
                    .map(|count| number(count as f64));
            let time = stats.elapsed.as_secs_f64() * 1e3;
            totals = format!(
                "actual: {rows} rows, {nodes} nodes, {pages} pages, {work} steps of work, \
                 {bytes} bytes at peak, {time:.3} ms\n"
            );
            trace = context.trace.take().map(Mutex::into_inner);
        }
        // Derived relations have sizes only once they are built, which only `analyze` may pay for.
        let context = request.context()?;
        let run =
            if analyze { Run::start(request, &context) } else { Run::bind(request, &context) };
        conclude(run.and_then(|run| describe(&run, counting, trace.as_ref(), &mut text)))?;
        Ok(text + &totals)
    }
}

fn describe(run: &Run<'_>, counting: bool, trace: Option<&Trace>, out: &mut String) -> Outcome {
    let query = run.request.query;
    let options = run.request.options;
    let memory = &run.context.memory;
    let strategy = if options.strategy == Strategy::Auto { "auto" } else { "lockstep" };
    let threads = memory.threads;
    let scratch = number(memory.scratch as f64);
    let _ =
        writeln!(out, "strategy {strategy}, threads {threads}, {scratch} bytes of scratch each");
    for definition in &query.derived {
        let _ = writeln!(out, "materialise {}", heading(definition));
        rule::describe_all(run, definition, false, trace, out)?;
    }
    let _ = writeln!(out, "{} {}", if counting { "count" } else { "list" }, heading(&query.answer));
    rule::describe_all(run, &query.answer, counting, trace, out)?;
    if !counting && !run.request.order().is_empty() {
        let keys = run.request.order().iter().map(|key| {
            format!(
                "{}{}",
                printable(query.answer.columns[key.column].name()),
                if key.descending { " desc" } else { "" }
            )
        });
        let _ = writeln!(out, "sort by {}", list(keys));
    }
    if let Some(limit) = run.request.limit() {
        let _ = writeln!(out, "stop after {} rows", number(limit as f64));
    }
    if let Some(shard) = options.shard {
        let _ = writeln!(out, "keep shard {} of {}", shard.index, shard.count);
    }
    Ok(())
}

fn heading(definition: &Definition) -> String {
    let columns =
        list(definition.columns.iter().map(|column| printable(column.name()).into_owned()));
    let treatment = match definition.kind {
        Kind::Set => ", without repeats",
        Kind::Bag => "",
        Kind::Groups(_) => ", in groups",
    };
    format!("{}({columns}){treatment}", printable(&definition.name))
}
