//! The plan of one rule: its atoms, its bound, its expansion order, and what happened.

use std::collections::BTreeMap;
use std::fmt::Write;

use quadrille_format::text::printable;
use quadrille_query::{Condition, Definition, Kind, Source};

use super::spell::{Speller, list, number};
use crate::Strategy;
use crate::answer::groups::Groups;
use crate::answer::run::Run;
use crate::engine::cell::Cell;
use crate::engine::lockstep::program::{Bit, Program};
use crate::engine::{Goal, agm};
use crate::error::Outcome;
use crate::trace::{Event, Trace};

pub fn describe_all(
    run: &Run<'_>,
    definition: &Definition,
    counting: bool,
    trace: Option<&Trace>,
    out: &mut String,
) -> Outcome {
    for rule in &definition.rules {
        let (output, weighted) = match &definition.kind {
            Kind::Groups(measures) => {
                (Groups::new(run, definition, measures).output(rule, 0), true)
            }
            Kind::Bag if counting => (Vec::new(), true),
            _ => (rule.head.clone(), false),
        };
        let mut report = Report { spell: Speller { run, rule }, out };
        report.body();
        if trace.is_none()
            && rule.atoms.iter().any(|atom| matches!(atom.source, Source::Derived(_)))
        {
            report.line("moves: chosen once the relations above are built");
            continue;
        }
        let Some(join) = run.join(rule, Goal { output: &output, weighted, enough: None })? else {
            report.line("no match is possible: a constant, a range or a relation rules all out");
            continue;
        };
        let root = Cell::root(&join);
        let program = Program::new(&root, &run.request.options.variable_order);
        report.bound(&root);
        report.expansion(&program);
        if run.request.options.strategy == Strategy::Auto {
            report.moves(&join)?;
        } else {
            report.line("moves: split on each component in turn");
        }
        if let Some(events) = trace.and_then(|trace| trace.of(rule)) {
            report.events(events, &program);
        }
    }
    Ok(())
}

/// The lines about one rule.
pub struct Report<'r, 'a> {
    pub spell: Speller<'r, 'a>,
    out: &'r mut String,
}

impl Report<'_, '_> {
    pub fn line(&mut self, text: &str) {
        let _ = writeln!(self.out, "    {text}");
    }

    pub fn atom(&self, position: usize) -> String {
        self.spell.atom(&self.spell.rule.atoms[position])
    }

    fn body(&mut self) {
        let (spell, rule) = (self.spell, self.spell.rule);
        // That a joined variable is not null goes without saying.
        let implied = |condition: &Condition| match condition {
            Condition::Not(inner) => matches!(**inner, Condition::IsNull(_)),
            _ => false,
        };
        let conditions = rule
            .conditions
            .iter()
            .filter(|condition| !implied(condition))
            .map(|condition| spell.condition(condition));
        let _ = writeln!(
            self.out,
            "  join {}",
            list(rule.atoms.iter().map(|atom| spell.atom(atom)).chain(conditions))
        );
        for atom in &rule.atoms {
            let storage = match &atom.source {
                Source::Stored(record) => {
                    format!(
                        "{} rows, layout {}",
                        number(record.root.rows as f64),
                        printable(&record.layout.spell(&record.columns))
                    )
                }
                Source::Derived(_) => "materialised, all columns interleaved".into(),
            };
            self.line(&format!("atom {}: {storage}", spell.atom(atom)));
        }
    }

    fn bound(&mut self, root: &Cell<'_>) {
        let cover = agm::cover_of(root);
        let atoms = root.positive().zip(&cover.weights);
        let weights = atoms.map(|(live, weight)| {
            format!("{} {}", self.atom(live.atom.position), (weight * 1e3).round() / 1e3)
        });
        let text = format!("AGM bound: {} matches; cover {}", number(cover.bound), list(weights));
        self.line(&text);
    }

    /// Writes the components as sets of variables, with a sequence that repeats written once.
    fn expansion(&mut self, program: &Program<'_>) {
        let spell = |bits: &Vec<Bit>| {
            let mut variables: Vec<_> = bits.iter().map(|bit| bit.variable).collect();
            variables.sort_unstable();
            let parts = variables.chunk_by(|a, b| a == b).map(|same| match same.len() {
                1 => self.spell.variable(same[0]),
                bits => format!("{bits} bits of {}", self.spell.variable(same[0])),
            });
            format!("{{{}}}", list(parts))
        };
        let components: Vec<String> = program.components.iter().map(spell).collect();
        let (mut rest, mut phrases) = (&components[..], Vec::new());
        while !rest.is_empty() {
            let times = |period: usize| {
                rest.chunks_exact(period).take_while(|chunk| **chunk == rest[..period]).count()
            };
            let period = (1..=program.variables.min(rest.len() / 2))
                .find(|&period| times(period) > 1)
                .unwrap_or(1);
            let sequence = rest[..period].join(" then ");
            let times = times(period);
            phrases.push(if times > 1 {
                format!("({sequence}) for {times} bits")
            } else {
                sequence
            });
            rest = &rest[period * times..];
        }
        self.line(&format!(
            "expansion order: {}",
            if phrases.is_empty() { "none".into() } else { phrases.join(" then ") }
        ));
    }

    fn events(&mut self, events: &BTreeMap<Event, u64>, program: &Program<'_>) {
        for (event, &times) in events {
            let what = match *event {
                Event::Cell(depth) => format!("cells at level {depth}"),
                Event::Level(0) => "cells at level 0".into(),
                Event::Level(level) => match program.levels.get(level - 1) {
                    Some(bit) => format!(
                        "cells at level {level} (bit {} of {})",
                        bit.index,
                        self.spell.variable(bit.variable)
                    ),
                    None => format!("cells at level {level}"),
                },
                Event::Split(variable) => format!("splits on {}", self.spell.variable(variable)),
                Event::Reduce(position) => format!("reduces by {}", self.atom(position)),
                Event::Fold(position) => format!("folds of {}", self.atom(position)),
                Event::Stream => "cells streamed".into(),
                Event::Finish => "cells finished".into(),
                Event::Bound(variable) => format!("bindings of {}", self.spell.variable(variable)),
                Event::Row => "rows passed on".into(),
            };
            self.line(&format!("actual {what}: {}", number(times as f64)));
        }
    }
}
