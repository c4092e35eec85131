//! The lines about the operators around the joins.

use std::fmt::Write;

use quadrille_algebra::{
    Expr, Keep, Limit, Measure, Recursion, RowCount, SortKey, Term, Values, WindowFunction,
    WindowOperation,
};
use quadrille_join::Strategy;
use quadrille_plan::{Fetch, HashJoin, JoinKind, LEFT, Node, PhysicalOperator, RIGHT, ViewPlan};
use quadrille_value::Type;
use quadrille_value::text::printable;

use super::display::{self, JoinPrinter, list, number};
use super::join::describe;
use crate::aggregate::group_table::GroupPlan;
use crate::demand::{Demand, PushedFilters};
use crate::error::ExecuteError;
use crate::operators::ordered_walk;
use crate::session::Session;
use crate::session::analysis::OperatorStats;
use crate::session::schedule::Timing;

/// Describes how the rows of `answer` are found, or only counted if `counting`.
pub fn plan(session: &Session<'_>, answer: &Node, counting: bool) -> Result<String, ExecuteError> {
    let Session { options, budget, .. } = session;
    let strategy = if options.strategy == Strategy::Auto { "auto" } else { "lockstep" };
    let (threads, scratch) = (budget.threads, number(budget.scratch.0 as f64));
    let out = format!("strategy {strategy}, threads {threads}, {scratch} bytes of scratch each\n");
    let mut plan = PlanWriter { session, out, strata: Vec::new() };
    for (index, (view, &timing)) in
        session.plan.views.iter().zip(&session.schedule.timings).enumerate()
    {
        let (verb, when) = match timing {
            _ if matches!(view.root.operator, PhysicalOperator::Round(_)) => continue,
            _ if matches!(view.root.operator, PhysicalOperator::Fixpoint(..)) => {
                ("materialise", "whole")
            }
            Timing::EachRound => ("run", "in the rounds of its recursion"),
            Timing::First { .. } => ("materialise", "whole"),
            Timing::Subquery => ("run", "first"),
            _ if is_read_as_rows(session, answer, index) => ("keep", "once it is needed"),
            _ => ("materialise", "for each batch of keys"),
        };
        let _ = writeln!(plan.out, "{verb} {}, {when}", heading(view));
        plan.operator(&view.root, &Vec::from_iter(0..view.columns.len()), false, 1)?;
    }
    let _ = writeln!(
        plan.out,
        "{} {}",
        if counting { "count" } else { "list" },
        heading(&session.plan.answer)
    );
    plan.operator(answer, &Vec::from_iter(0..if counting { 0 } else { answer.width() }), true, 1)?;
    if let Some(shard) = options.shard {
        let _ = writeln!(plan.out, "keep shard {} of {}", shard.index, shard.count);
    }
    Ok(plan.out)
}

/// Whether some node under `answer` or in a view reads the rows of a `view`, and not its trie.
fn is_read_as_rows(session: &Session<'_>, answer: &Node, view: usize) -> bool {
    let reads_it = |operator: &PhysicalOperator| matches!(*operator, PhysicalOperator::View(other) if other == view);
    session.plan.roots_with(answer).any(|root| root.has(&reads_it))
}

fn heading(view: &ViewPlan) -> String {
    let columns = view.columns.iter().map(|column| printable(column.name()).into_owned());
    format!("{}({})", printable(&view.name), list(columns))
}

struct PlanWriter<'p> {
    session: &'p Session<'p>,
    out: String,
    /// The recursions that have been described.
    strata: Vec<usize>,
}

impl PlanWriter<'_> {
    /// Describes `node`, when these of its columns are demanded, and their repeats perhaps counted.
    fn operator(
        &mut self,
        node: &Node,
        columns: &[usize],
        weighted: bool,
        depth: usize,
    ) -> Result<(), ExecuteError> {
        let (session, indent) = (self.session, "  ".repeat(depth));
        if let PhysicalOperator::Fixpoint(recursion, _) = &node.operator
            && !self.strata.contains(&recursion.id)
        {
            self.strata.push(recursion.id);
        }
        let actual = match session.analysis.tally(node) {
            None => String::new(),
            // A recursion that is read as a trie passes no rows on. Its history says what it found.
            Some(OperatorStats { runs: 0, .. })
                if matches!(node.operator, PhysicalOperator::Fixpoint(..)) =>
            {
                String::new()
            }
            Some(OperatorStats { runs: 0, .. }) => "; not run".into(),
            Some(OperatorStats { runs, rows, time, .. }) => {
                let (rows, time) = (display::counted(rows as f64, "row"), time.as_secs_f64() * 1e3);
                let runs = if runs == 1 { String::new() } else { format!(" in {runs} runs") };
                format!("; {rows}{runs}, {time:.3} ms")
            }
        };
        let _ = writeln!(
            self.out,
            "{indent}{}  [estimate {}{actual}]",
            self.line(node),
            number(node.rows)
        );
        self.order(node, &indent);
        let (columns, weighted) = match &node.operator {
            PhysicalOperator::Triejoin(join) => {
                let filters = PushedFilters::default();
                let demand = Demand { weighted, ..Demand::of(columns, &filters) };
                return describe(session, node.id, join, demand, &indent, &mut self.out);
            }
            PhysicalOperator::Fixpoint(recursion, _) => {
                self.history(recursion, &indent);
                return Ok(());
            }
            PhysicalOperator::Aggregate(measures) => {
                (Some(GroupPlan::new(&node.inputs[0], measures, columns).columns(0)), true)
            }
            PhysicalOperator::Project(expressions) => {
                let read = columns.iter().flat_map(|&column| expressions[column].variables());
                (Some(read.map(|column| column.0).collect()), weighted)
            }
            PhysicalOperator::Distinct => (None, false),
            PhysicalOperator::Filter(_)
            | PhysicalOperator::HashJoin(_)
            | PhysicalOperator::Stack(_)
            | PhysicalOperator::Repeat(..) => (None, weighted),
            PhysicalOperator::Window(_) => (None, true),
            _ => (Some(columns.to_vec()), weighted),
        };
        node.inputs.iter().try_for_each(|input| {
            let columns = columns.clone().unwrap_or_else(|| (0..input.width()).collect());
            self.operator(input, &columns, weighted, depth + 1)
        })
    }

    /// Says how the first rows of an order are found, if `node` takes those.
    fn order(&mut self, node: &Node, indent: &str) {
        let (input, order @ [first, ..], Some(Limit { take: Some(_), per: 0, .. })) =
            node.arrangement()
        else {
            return;
        };
        let filters = PushedFilters::default();
        let line = match (
            ordered_walk::find(self.session, input, order, true, Demand::of(&[0], &filters)),
            input.triejoin_of(first.column),
        ) {
            (Some(walk), _) => {
                let printer = JoinPrinter {
                    session: self.session,
                    names: &JoinPrinter::names_in(walk.join.1),
                };
                format!(
                    "walk {} in order, and sort one box of it at a time",
                    printer.atom(walk.atom)
                )
            }
            (None, Some((_, join, term)))
                if let Some(fetch) = join.fetch(term).filter(|fetch| {
                    let Fetch { record, column, .. } = fetch;
                    join.is_scan()
                        && record.layout.place_of(*column).is_none()
                        && record.index(*column).is_none()
                }) =>
            {
                format!(
                    "`{}` is in no order; {}",
                    printable(fetch.record.columns[fetch.column].name()),
                    display::remedy(&fetch.record, fetch.column)
                )
            }
            _ => return,
        };
        let _ = writeln!(self.out, "{indent}  {line}");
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
        for view in history.chained {
            let rule = printable(&self.session.plan.views[view].name);
            let _ = writeln!(
                self.out,
                "{indent}  actual chain of look-ups, in place of a triejoin: {rule}"
            );
        }
        for (member, (all, first)) in recursion.members.iter().zip(history.new_rows) {
            let more = if first.len() < history.rounds { " + …" } else { "" };
            let first =
                Vec::from_iter(first.iter().take(history.rounds).map(|&rows| number(rows as f64)))
                    .join(" + ");
            let _ = writeln!(
                self.out,
                "{indent}  actual new rows of {}: {} = {first}{more}",
                printable(&member.name),
                number(all as f64)
            );
        }
    }

    /// What a hash `join` does, whose left has so many columns. `printer` has the names of both sides.
    fn hash_join(join: &HashJoin, width: usize, printer: JoinPrinter<'_, '_>) -> String {
        let kind = match join.kind {
            JoinKind::Inner => "",
            JoinKind::Left => "left ",
            JoinKind::Semi => "semi ",
            JoinKind::Anti => "anti ",
            JoinKind::Mark => "mark ",
        };
        let compared = |columns: [usize; 2], symbol: String| {
            format!(
                "{} {symbol} {}",
                printer.names[columns[LEFT]],
                printer.names[width + columns[RIGHT]]
            )
        };
        let keys = join.keys.iter().map(|key| compared(key.columns, "=".into()));
        let orders = join
            .inequalities
            .iter()
            .map(|order| compared(order.columns, order.comparison.to_string()));
        let others = join.residual.iter().map(|condition| printer.condition(condition));
        let conditions = list(
            join.guard
                .map(|column| printer.names[column].clone())
                .into_iter()
                .chain(keys)
                .chain(orders)
                .chain(others),
        );
        let (on, dependent) = (
            if conditions.is_empty() { "" } else { " on " },
            if join.outer_keys > 0 { "dependent " } else { "" },
        );
        let side = if join.build.side == LEFT { "left" } else { "right" };
        format!("{dependent}{kind}hash join{on}{conditions}, building the {side}")
    }

    /// What one node does.
    fn line(&self, node: &Node) -> String {
        let (session, names) = (self.session, self.names_below(node));
        let printer = JoinPrinter { session, names: &names };
        let order = |keys: &[SortKey]| {
            list(keys.iter().map(|key| {
                format!("{}{}", names[key.column], if key.descending { " desc" } else { "" })
            }))
        };
        let count = |count: RowCount| match count {
            RowCount::Fixed(rows) => number(rows as f64),
            RowCount::Constant(index) => session.constants[index].to_string(),
        };
        match &node.operator {
            PhysicalOperator::Triejoin(join) => {
                JoinPrinter { session, names: &JoinPrinter::names_in(join) }.join(join)
            }
            PhysicalOperator::HashJoin(join) => {
                Self::hash_join(join, node.inputs[LEFT].width(), printer)
            }
            PhysicalOperator::View(view) => {
                format!("read {}", printable(&session.plan.views[*view].name))
            }
            PhysicalOperator::OuterKeys => "the outer keys".into(),
            PhysicalOperator::Values(Values::List(index, _)) => {
                format!("the list ${}", printable(&session.plan.parameters[*index].name))
            }
            PhysicalOperator::Values(Values::Written(all, width)) => {
                display::counted((all.len() / width) as f64, "written row")
            }
            PhysicalOperator::Project(all) if all.iter().all(|expr| expr.variable().is_some()) => {
                format!("keep {}", list(self.names(node)))
            }
            PhysicalOperator::Project(all) => {
                format!(
                    "compute {}",
                    list(
                        all.iter()
                            .filter(|expr| expr.variable().is_none())
                            .map(|expr| printer.expression(expr))
                    )
                )
            }
            PhysicalOperator::Filter(all) => {
                format!("filter {}", list(all.iter().map(|condition| printer.condition(condition))))
            }
            PhysicalOperator::Fixpoint(recursion, member) => {
                let stratum =
                    1 + self.strata.iter().position(|&id| id == recursion.id).unwrap_or(0);
                let kept = match recursion.members[*member].keep {
                    Keep::Distinct => "each row once".into(),
                    Keep::All => "all copies".into(),
                    Keep::Least(column) => format!("the least of column {}", column + 1),
                    Keep::Greatest(column) => format!("the greatest of column {}", column + 1),
                };
                let names = list(
                    recursion.members.iter().map(|member| printable(&member.name).into_owned()),
                );
                format!("stratum {stratum}: fixpoint of {names}, keeping {kept}")
            }
            PhysicalOperator::Round(_) => "the rows of one round".into(),
            PhysicalOperator::Union => "union".into(),
            PhysicalOperator::Distinct => "drop repeats".into(),
            PhysicalOperator::Repeat(column, kind) if *kind == Type::List => {
                format!("unnest {}", names[*column])
            }
            PhysicalOperator::Repeat(column, _) => format!("repeat {} times", names[*column]),
            PhysicalOperator::Window(window) => {
                let clause = |words: &str, items: String| {
                    if items.is_empty() { items } else { format!(", {words} {items}") }
                };
                let partition = clause(
                    "for each",
                    list(window.partition.iter().map(|&key| names[key].clone())),
                );
                let top = window.top.map(count).unwrap_or_default();
                let functions = list(self.names(node).split_off(names.len()));
                format!(
                    "window {functions}{partition}{}{}",
                    clause("by", order(&window.order)),
                    clause("up to rank", top)
                )
            }
            PhysicalOperator::Stack(lists) => format!("make {} rows of each", lists.len()),
            PhysicalOperator::Aggregate(_) => format!("aggregate {}", list(self.names(node))),
            PhysicalOperator::Sort(keys) => format!("sort by {}", order(keys)),
            PhysicalOperator::Limit(Limit { skip, take, per }) => {
                let parts = [
                    (*per > 0).then(|| format!("for each {}", list(names[..*per].to_vec()))),
                    skip.map(|rows| format!("skip {} rows", count(rows))),
                    take.map(|rows| format!("stop after {} rows", count(rows))),
                ];
                list(parts.into_iter().flatten())
            }
        }
    }

    /// What to call each column that the operator of `node` reads.
    fn names_below(&self, node: &Node) -> Vec<String> {
        let inputs = if matches!(node.operator, PhysicalOperator::HashJoin(_)) { 2 } else { 1 };
        node.inputs.iter().take(inputs).flat_map(|input| self.names(input)).collect()
    }

    /// What to call each column of `node`.
    fn names(&self, node: &Node) -> Vec<String> {
        let (session, names) = (self.session, self.names_below(node));
        match &node.operator {
            PhysicalOperator::Triejoin(join) => {
                let printer = JoinPrinter { session, names: &JoinPrinter::names_in(join) };
                join.head.iter().map(|&term| printer.term(term)).collect()
            }
            PhysicalOperator::Values(_)
            | PhysicalOperator::OuterKeys
            | PhysicalOperator::Fixpoint(..)
            | PhysicalOperator::Round(_)
            | PhysicalOperator::Stack(..) => {
                (1..=node.width()).map(|number| format!("column{number}")).collect()
            }
            // A constant of the first part is no name for what the others have there.
            PhysicalOperator::Union if let Some(first) = node.inputs[0].triejoin() => {
                let name = |(place, (name, term)): (usize, (String, &Term))| match term {
                    Term::Constant(_) => format!("column{}", place + 1),
                    _ => name,
                };
                names.into_iter().zip(&first.head).enumerate().map(name).collect()
            }
            PhysicalOperator::Project(all) => {
                let short = |expr: &Expr| JoinPrinter { session, names: &names }.short(expr);
                all.iter().map(short).collect()
            }
            PhysicalOperator::HashJoin(join) if join.kind == JoinKind::Mark => {
                names.into_iter().take(node.width() - 1).chain(["mark".into()]).collect()
            }
            PhysicalOperator::HashJoin(_) => names.into_iter().take(node.width()).collect(),
            PhysicalOperator::View(view) => session.plan.views[*view]
                .columns
                .iter()
                .map(|column| printable(column.name()).into_owned())
                .collect(),
            PhysicalOperator::Aggregate(measures) => {
                measures.iter().map(|measure| measured(measure, &names)).collect()
            }
            PhysicalOperator::Repeat(..) => {
                names.into_iter().chain(["ordinality", "element"].map(String::from)).collect()
            }
            PhysicalOperator::Window(window) => {
                let name = |function: &WindowFunction| match &function.operation {
                    WindowOperation::Aggregate(measure) => measured(measure, &names),
                    other @ (WindowOperation::Shifted { value, .. }
                    | WindowOperation::Nth { value, .. }) => {
                        format!("{}({})", other.name(), names[*value])
                    }
                    other => format!("{}()", other.name()),
                };
                names.iter().cloned().chain(window.functions.iter().map(name)).collect()
            }
            _ => names,
        }
    }
}

/// What to call a `measure` of columns that have these `names`.
fn measured(measure: &Measure, names: &[String]) -> String {
    match measure {
        Measure::Key(column) => names[*column].clone(),
        Measure::Rows => "count()".into(),
        Measure::Of(aggregate) => {
            let distinct = if aggregate.is_distinct { "distinct " } else { "" };
            format!("{}({distinct}{})", aggregate.function.name(), names[aggregate.column])
        }
    }
}
