//! The lines about the operators around the joins.

use std::fmt::Write;

use quadrille_algebra::{
    Count, Expr, Keep, Measure, Operator, Recursion, Sign, Term, Values, View, Window,
};
use quadrille_format::text::printable;
use quadrille_join::Strategy;

use super::join::describe;
use super::spell::{self, Speller, list, number};
use crate::analysis::Tally;
use crate::demand::{Demand, Keys};
use crate::error::ExecuteError;
use crate::operators::group_table::Grouping;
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
    let out = format!("strategy {strategy}, threads {threads}, {scratch} bytes of scratch each\n");
    let mut plan = Plan { session, out, strata: Vec::new() };
    for (view, &timing) in query.views.iter().zip(&session.schedule.timings) {
        let (verb, when) = match timing {
            _ if matches!(view.tree, Operator::Round(_)) => continue,
            _ if matches!(view.tree, Operator::Fixpoint(..)) => ("materialise", "whole"),
            Timing::EachRound => ("run", "in the rounds of its recursion"),
            Timing::First => ("materialise", "whole"),
            Timing::Total => ("run", "first"),
            Timing::Attached => ("run", "for each batch of rows"),
            _ => ("materialise", "for each batch of keys"),
        };
        let _ = writeln!(plan.out, "{verb} {}, {when}", heading(view, view.columns.len()));
        plan.operator(&view.tree, (&Vec::from_iter(0..view.columns.len()), false), 1)?;
    }
    let _ = writeln!(
        plan.out,
        "{} {}",
        if counting { "count" } else { "list" },
        heading(&query.answer, query.visible)
    );
    plan.operator(
        answer,
        (&Vec::from_iter(0..if counting { 0 } else { answer.width() }), true),
        1,
    )?;
    if let Some(shard) = options.shard {
        let _ = writeln!(plan.out, "keep shard {} of {}", shard.index, shard.count);
    }
    Ok(plan.out)
}

fn heading(view: &View, width: usize) -> String {
    let columns = view.columns[..width].iter().map(|column| printable(column.name()).into_owned());
    format!("{}({})", printable(&view.name), list(columns))
}

struct Plan<'p> {
    session: &'p Session<'p>,
    out: String,
    /// The recursions that have been described.
    strata: Vec<usize>,
}

impl Plan<'_> {
    /// Describes `tree`, when these of its columns are demanded, and their repeats perhaps counted.
    fn operator(
        &mut self,
        tree: &Operator,
        (columns, counted): (&[usize], bool),
        depth: usize,
    ) -> Result<(), ExecuteError> {
        let (session, indent) = (self.session, "  ".repeat(depth));
        if let Operator::Fixpoint(own, _) = tree
            && !self.strata.contains(&own.id)
        {
            self.strata.push(own.id);
        }
        let _ = write!(self.out, "{indent}{}", self.line(tree));
        match session.analysis.tally(tree) {
            None => {}
            // A recursion that is read as a trie passes no rows on. Its history says what it found.
            Some(Tally { runs: 0, .. }) if matches!(tree, Operator::Fixpoint(..)) => {}
            Some(Tally { runs: 0, .. }) => self.out.push_str("  [not run]"),
            Some(Tally { runs, rows, time, .. }) => {
                let (rows, time) = (spell::counted(rows as f64, "row"), time.as_secs_f64() * 1e3);
                let runs = if runs == 1 { String::new() } else { format!(" in {runs} runs") };
                let _ = write!(self.out, "  [{rows}{runs}, {time:.3} ms]");
            }
        }
        self.out.push('\n');
        let all = |input: &Operator| Vec::from_iter(0..input.width());
        let (columns, counted) = match tree {
            Operator::Join(join) => {
                let keys = Keys::default();
                return describe(
                    session,
                    join,
                    Demand { counted, ..Demand::of(columns, &keys) },
                    &indent,
                    &mut self.out,
                );
            }
            Operator::Group(input, measures) => {
                (Grouping::new(session.query, input, measures, columns).columns(0), true)
            }
            Operator::Compute(_, own) => (
                columns
                    .iter()
                    .flat_map(|&column| own[column].variables())
                    .map(|own| own.0)
                    .collect(),
                counted,
            ),
            Operator::Fixpoint(own, _) => {
                self.history(own, &indent);
                return Ok(());
            }
            Operator::Distinct(input) => (all(input), false),
            Operator::Filter(input, _) | Operator::Attach(input, _) | Operator::Stack(input, _) => {
                (all(input), counted)
            }
            _ => (columns.to_vec(), counted),
        };
        tree.inputs()
            .iter()
            .try_for_each(|input| self.operator(input, (&columns, counted), depth + 1))
    }

    /// Describes how a recursion went, if it has been run.
    fn history(&mut self, recursion: &Recursion, indent: &str) {
        let Some(history) = self.session.recursions.histories.lock().remove(&recursion.id) else {
            return;
        };
        let _ = writeln!(self.out, "{indent}  actual rounds: {}", number(history.rounds as f64));
        if let Some(steps) = history.steps {
            let _ = writeln!(
                self.out,
                "{indent}  actual steps remembered, to walk from each start: {}",
                number(steps as f64)
            );
        }
        for (member, (all, first)) in recursion.members.iter().zip(history.new_rows) {
            let more = if first.len() < history.rounds { " + …" } else { "" };
            let first =
                Vec::from_iter(first.iter().take(history.rounds).map(|&own| number(own as f64)))
                    .join(" + ");
            let _ = writeln!(
                self.out,
                "{indent}  actual new rows of {}: {} = {first}{more}",
                printable(&member.name),
                number(all as f64)
            );
        }
    }

    /// What one operator does.
    fn line(&self, tree: &Operator) -> String {
        let session = self.session;
        let names = tree.inputs().first().map(|input| self.names(input)).unwrap_or_default();
        let spell = Speller { session, names: &names };
        match tree {
            Operator::Join(join) => Speller { session, names: &Speller::names_in(join) }.join(join),
            Operator::Values(Values::List(index, _)) => {
                format!("the list ${}", printable(&session.query.parameters[*index].name))
            }
            Operator::Values(Values::Written(all, width)) => {
                spell::counted((all.len() / width) as f64, "written row")
            }
            Operator::Compute(_, all) if all.iter().all(|own| own.variable().is_some()) => {
                format!("keep {}", list(self.names(tree)))
            }
            Operator::Compute(_, all) => {
                format!(
                    "compute {}",
                    list(
                        all.iter()
                            .filter(|own| own.variable().is_none())
                            .map(|own| spell.expression(own))
                    )
                )
            }
            Operator::Filter(_, all) => {
                format!("filter {}", list(all.iter().map(|own| spell.condition(own))))
            }
            Operator::Attach(_, own) => {
                let verb = match own.sign {
                    Sign::Optional => "attach any rows of",
                    Sign::Marked => "mark what has a row in",
                    _ => "attach the rows of",
                };
                let view = &session.query.views[own.view];
                let added = view.columns[own.keys.len()..]
                    .iter()
                    .map(|own| printable(own.name()).into_owned());
                let spell =
                    Speller { session, names: &Vec::from_iter(names.iter().cloned().chain(added)) };
                let guard = own.guard.map(|column| names[column].clone());
                let tests =
                    list(guard.into_iter().chain(own.tests.iter().map(|own| spell.condition(own))));
                let (name, keys) =
                    (printable(&view.name), list(own.keys.iter().map(|&key| names[key].clone())));
                format!(
                    "{verb} {name}({keys}){}{tests}",
                    if tests.is_empty() { "" } else { ", where " }
                )
            }
            Operator::Fixpoint(own, member) => {
                let stratum = 1 + self.strata.iter().position(|&id| id == own.id).unwrap_or(0);
                let kept = match own.members[*member].keep {
                    Keep::Distinct => "each row once".into(),
                    Keep::All => "all copies".into(),
                    Keep::Least(column) => format!("the least of column {}", column + 1),
                    Keep::Greatest(column) => format!("the greatest of column {}", column + 1),
                };
                let names = list(own.members.iter().map(|own| printable(&own.name).into_owned()));
                format!("stratum {stratum}: fixpoint of {names}, keeping {kept}")
            }
            Operator::Round(_) => "the rows of one round".into(),
            Operator::Union(_) => "union".into(),
            Operator::Distinct(_) => "drop repeats".into(),
            Operator::Repeat(_, column) => format!("repeat {} times", names[*column]),
            Operator::Stack(_, lists) => format!("make {} rows of each", lists.len()),
            Operator::Group(..) => format!("group into {}", list(self.names(tree))),
            Operator::Sort(_, keys) => {
                let keys = keys.iter().map(|key| {
                    format!("{}{}", names[key.column], if key.descending { " desc" } else { "" })
                });
                format!("sort by {}", list(keys))
            }
            Operator::Limit(_, Window { skip, take, per }) => {
                let count = |count: Count| match count {
                    Count::Fixed(rows) => number(rows as f64),
                    Count::Constant(index) => session.constants[index].to_string(),
                };
                let parts = [
                    (*per > 0).then(|| format!("for each {}", list(names[..*per].to_vec()))),
                    skip.map(|own| format!("skip {} rows", count(own))),
                    take.map(|own| format!("stop after {} rows", count(own))),
                ];
                list(parts.into_iter().flatten())
            }
        }
    }

    /// What to call each column of `tree`.
    fn names(&self, tree: &Operator) -> Vec<String> {
        let session = self.session;
        let names = tree.inputs().first().map(|input| self.names(input)).unwrap_or_default();
        match tree {
            Operator::Join(join) => {
                let spell = Speller { session, names: &Speller::names_in(join) };
                join.head.iter().map(|&term| spell.term(term)).collect()
            }
            Operator::Values(_)
            | Operator::Fixpoint(..)
            | Operator::Round(_)
            | Operator::Stack(..) => {
                (1..=tree.width()).map(|number| format!("column{number}")).collect()
            }
            // A constant of the first part is no name for what the others have there.
            Operator::Union(parts) if let [Operator::Join(first), ..] = &parts[..] => {
                let name = |(place, (name, term)): (usize, (String, &Term))| match term {
                    Term::Constant(_) => format!("column{}", place + 1),
                    _ => name,
                };
                names.into_iter().zip(&first.head).enumerate().map(name).collect()
            }
            Operator::Compute(_, all) => {
                let short = |own: &Expr| Speller { session, names: &names }.short(own);
                all.iter().map(short).collect()
            }
            Operator::Attach(_, own) if own.sign == Sign::Marked => {
                names.into_iter().chain(["mark".into()]).collect()
            }
            Operator::Attach(_, own) => {
                let added = session.query.views[own.view].columns[own.keys.len()..].iter();
                names
                    .into_iter()
                    .chain(added.map(|column| printable(column.name()).into_owned()))
                    .take(tree.width())
                    .collect()
            }
            Operator::Group(_, measures) => {
                let name = |measure: &Measure| match measure {
                    Measure::Key(column) => names[*column].clone(),
                    Measure::Rows => "count()".into(),
                    Measure::Of(own) => {
                        format!(
                            "{}({}{})",
                            own.function.name(),
                            if own.is_distinct { "distinct " } else { "" },
                            names[own.column]
                        )
                    }
                };
                measures.iter().map(name).collect()
            }
            _ => names,
        }
    }
}
