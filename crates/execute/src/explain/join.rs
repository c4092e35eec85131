//! The lines about one join: its atoms, its bound, its expansion order, its moves, and what
//! happened.

use std::fmt::Write;

use quadrille_algebra::{Condition, Term, Variable};
use quadrille_format::carried::BLOCK_ROWS;
use quadrille_format::catalog::RelationEntry;
use quadrille_join::{Event, Goal, PlannedMove, Preview, Strategy};
use quadrille_plan::{TrieSource, Triejoin};
use quadrille_value::text::printable;

use super::display::{self, JoinPrinter, counted, list, number};
use crate::demand::Demand;
use crate::error::ExecuteError;
use crate::session::Session;
use crate::triejoin::BoundTriejoin;

pub fn describe(
    session: &Session<'_>,
    id: usize,
    join: &Triejoin,
    demand: Demand<'_>,
    indent: &str,
    out: &mut String,
) -> Result<(), ExecuteError> {
    let printer = JoinPrinter { session, names: &JoinPrinter::names_in(join) };
    let mut report = JoinReport { printer, join, indent, out };
    report.body();
    let (bound, progress) = BoundTriejoin::new(session, (id, join), demand);
    if join.atoms.iter().any(|atom| matches!(atom.source, TrieSource::OuterKeys)) {
        report.line("moves: chosen for each batch of outer keys");
    } else if session.plan.subqueries().count() > 0 && session.analysis.trace(id).is_none() {
        report.line("moves: chosen once the subqueries are known");
    } else if bound.pending(&progress).next().is_some() {
        report.line(match session.context.strategy {
            Strategy::Auto => {
                "moves: probe the stored atoms for keys, run the views for those, and go on"
            }
            _ => "moves: run the views, and then split on each component in turn",
        });
    } else if let Some((translated, goal)) =
        bound.translate(&progress)?.filter(|(translated, _)| !translated.is_empty())
    {
        report.bound(&translated, &goal);
        report.expansion(quadrille_join::expansion(&translated, &goal));
        if session.context.strategy == Strategy::Auto {
            report.moves(quadrille_join::preview(&session.context, &translated, &goal)?);
        } else {
            report.line("moves: split on each component in turn");
        }
    } else {
        report.line("no match is possible: a constant, a range or a relation rules all out");
    }
    for (event, times) in session.analysis.trace(id).map(|trace| trace.counts()).unwrap_or_default()
    {
        report.line(&format!("actual {}: {}", report.event(event), number(times as f64)));
    }
    Ok(())
}

struct JoinReport<'r, 'a> {
    printer: JoinPrinter<'r, 'a>,
    join: &'r Triejoin,
    indent: &'r str,
    out: &'r mut String,
}

impl JoinReport<'_, '_> {
    fn line(&mut self, text: &str) {
        let _ = writeln!(self.out, "{}  {text}", self.indent);
    }

    fn atom(&self, position: usize) -> String {
        self.printer.atom(&self.join.atoms[position])
    }

    fn variables(&self, variables: &[Variable]) -> String {
        list(variables.iter().map(|&variable| self.printer.variable(variable)))
    }

    fn body(&mut self) {
        let (printer, join) = (self.printer, self.join);
        for atom in &join.atoms {
            let storage = match &atom.source {
                TrieSource::Stored(record) => {
                    let (rows, layout) =
                        (record.root.rows as f64, record.layout.spell(&record.columns));
                    format!("{}, layout {}", counted(rows, "row"), printable(&layout))
                }
                TrieSource::View(_) => "a view, whose rows become a quadtree or a key set".into(),
                TrieSource::OuterKeys => "a quadtree of one batch".into(),
            };
            self.line(&format!("atom {}: {storage}", printer.atom(atom)));
        }
        let fetched: Vec<_> = (join.joined()..).map(Variable).zip(&join.fetched).collect();
        for same_row in fetched.chunk_by(|a, b| a.1.row == b.1.row) {
            let variables = list(same_row.iter().map(|&(variable, _)| printer.variable(variable)));
            self.line(&format!(
                "fetch by row number {}: {variables}",
                printer.variable(same_row[0].1.row)
            ));
        }
        if let Some((record, column)) = scanned_for_lookup(join) {
            self.line(&format!("every row is tested; {}", display::remedy(record, column)));
        }
    }

    fn bound(&mut self, join: &quadrille_join::TrieQuery<'_>, goal: &Goal) {
        let (cover, positions) = quadrille_join::bound(join, goal);
        let weights = positions.into_iter().zip(&cover.weights).map(|(position, weight)| {
            format!("{} {}", self.atom(position), (weight * 1e3).round() / 1e3)
        });
        self.line(&format!("AGM bound: {} matches; cover {}", number(cover.bound), list(weights)));
    }

    /// Writes the components as sets of variables, with a sequence that repeats written once.
    fn expansion(&mut self, components: Vec<Vec<Variable>>) {
        let variables =
            components.iter().flatten().map(|variable| variable.0 + 1).max().unwrap_or(0);
        let spell = |mut bits: Vec<Variable>| {
            bits.sort_unstable();
            // The join numbers its wildcards where the fetched variables would be.
            let name = |variable: Variable| {
                if variable.0 < self.join.joined() {
                    self.printer.variable(variable)
                } else {
                    "_".into()
                }
            };
            let parts = bits.chunk_by(|a, b| a == b).map(|same| match same.len() {
                1 => name(same[0]),
                bits => format!("{bits} bits of {}", name(same[0])),
            });
            format!("{{{}}}", list(parts))
        };
        let components: Vec<String> = components.into_iter().map(spell).collect();
        let (mut rest, mut phrases) = (&components[..], Vec::new());
        while !rest.is_empty() {
            let times = |period: usize| {
                rest.chunks_exact(period).take_while(|chunk| **chunk == rest[..period]).count()
            };
            let period =
                (1..=variables.min(rest.len() / 2)).find(|&period| times(period) > 1).unwrap_or(1);
            let (sequence, times) = (rest[..period].join(" then "), times(period));
            phrases.push(if times > 1 {
                format!("({sequence}) for {times} bits")
            } else {
                sequence
            });
            rest = &rest[period * times..];
        }
        let order = if phrases.is_empty() { "none".into() } else { phrases.join(" then ") };
        self.line(&format!("expansion order: {order}"));
    }

    fn moves(&mut self, preview: Option<Preview>) {
        let Some(Preview { matches, moves, .. }) = preview else {
            return self.line("moves: none, since the inner nodes show that there is no match");
        };
        self.line(&format!("estimated matches, if the atoms are independent: {}", number(matches)));
        self.line("moves:");
        moves.iter().for_each(|planned| self.line(&format!("  {}", self.planned(planned))));
    }

    fn planned(&self, planned: &PlannedMove) -> String {
        let fold = |what: String, targets: &[Variable]| match targets {
            [] => format!("fold {what} away"),
            _ => format!("fold {what} into {}", self.variables(targets)),
        };
        match *planned {
            PlannedMove::Probe { atom, ref targets, folds: true, rows } => {
                format!("probe: {}, about {}", fold(self.atom(atom), targets), counted(rows, "row"))
            }
            PlannedMove::Probe { atom, ref targets, rows, .. } => {
                let (targets, atom) = (self.variables(targets), self.atom(atom));
                format!("probe: reduce {targets} by {atom}, about {}", counted(rows, "row"))
            }
            PlannedMove::LookUp(ref steps) => {
                let steps = steps.iter().map(|&(atom, key)| {
                    format!("{} by {}", self.atom(atom), self.printer.variable(key))
                });
                format!("look up: {}, for each match of the rest", list(steps))
            }
            PlannedMove::FoldPart { ref atoms, anchor } => {
                let atoms = list(atoms.iter().map(|&atom| self.atom(atom)));
                format!("{}, and go on", fold(format!("the join of {atoms}"), anchor.as_slice()))
            }
            PlannedMove::Stream { atom, rows } => {
                format!("stream: {}, about {}", self.atom(atom), counted(rows, "row"))
            }
            PlannedMove::Split(variable) => {
                format!(
                    "split: on {} first, until each cell fits the scratch",
                    self.printer.variable(variable)
                )
            }
            PlannedMove::Finish(ref order) if order.is_empty() => {
                "finish: nothing is left to bind".into()
            }
            PlannedMove::Finish(ref order) => format!("finish: bind {}", self.variables(order)),
            PlannedMove::Lockstep => "lockstep: split on each component in turn".into(),
        }
    }

    fn event(&self, event: Event) -> String {
        let name = |variable| self.printer.variable(variable);
        match event {
            Event::Cell(depth) | Event::Prefix(depth, None) => format!("cells at level {depth}"),
            Event::Prefix(bits, Some((variable, bit))) => {
                format!("cells at level {bits} (bit {bit} of {})", name(variable))
            }
            Event::Split(variable) => format!("splits on {}", name(variable)),
            Event::Reduce(position) => format!("reduces by {}", self.atom(position)),
            Event::Fold(position) => format!("folds of {}", self.atom(position)),
            Event::LookUp(position) => format!("loads to look up {}", self.atom(position)),
            Event::FoldPart => "folds of several atoms".into(),
            Event::Stream => "cells streamed".into(),
            Event::Finish => "cells finished".into(),
            Event::OverAllowance => "moves stopped at the allowance".into(),
            Event::Lockstep => "cells left to lockstep".into(),
            Event::LockstepWork => "steps of work in lockstep".into(),
            Event::Bound(variable) => format!("bindings of {}", name(variable)),
            Event::Row => "rows passed on".into(),
        }
    }
}

/// A relation and a column of it, if `join` reads all of that relation to find some values of that column.
fn scanned_for_lookup(join: &Triejoin) -> Option<(&RelationEntry, usize)> {
    let [atom] = &join.atoms[..] else { return None };
    let record =
        atom.record().filter(|record| !atom.is_index && record.root.rows > BLOCK_ROWS as u64)?;
    let tests = join.conditions.iter().filter(|test| !test.computes() && !test.is_not_null());
    let tested = Vec::from_iter(tests.filter_map(Condition::only_variable).map(Term::Variable));
    let is_given = |key: usize| {
        matches!(atom.terms[key], Term::Constant(_)) || tested.contains(&atom.terms[key])
    };
    let keys = record.layout.keys();
    // The count of repeats is fetched as a column past the last, which no index can have.
    let fetched = tested.iter().filter_map(|&term| Some(join.fetch(term)?.column));
    let carried = fetched.filter(|&column| column < record.columns.len());
    let mut columns =
        carried.chain((0..keys.len()).filter(|&key| is_given(key)).map(|key| keys[key]));
    let is_sought = record.layout.leading().any(is_given);
    columns
        .find(|&column| !is_sought && record.index(column).is_none())
        .map(|column| (&**record, column))
}
