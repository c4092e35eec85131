//! The meaning of a program, by nested loops.

use std::collections::{BTreeMap, BTreeSet};

use super::data::{Data, Row};
use super::program::{Output, Program, Rule, Term};

/// The oracle gives up on a program after this many steps. Entering a loop costs a step for each
/// row of its relation, and a match costs many.
const MAX_STEPS: u64 = 25_000_000;
const MATCH_STEPS: u64 = 1000;

/// `None` is unbound, and `Some(None)` null.
type Bindings = [Option<Option<i64>>; 6];

struct Relation {
    rows: Vec<Row>,
    /// For each column and each value in it, the rows that have that.
    by_value: BTreeMap<(usize, Option<i64>), Vec<Row>>,
}

impl Relation {
    fn new(rows: &BTreeSet<Row>) -> Self {
        let mut by_value = BTreeMap::<_, Vec<Row>>::new();
        for row in rows {
            for key in row.iter().copied().enumerate() {
                by_value.entry(key).or_default().push(row.clone());
            }
        }
        Self { rows: rows.iter().cloned().collect(), by_value }
    }

    /// Some rows, among which are all that fit `terms`.
    fn candidates(&self, terms: &[Term], bindings: &Bindings) -> &[Row] {
        let values = terms.iter().map(|&term| value(term, bindings));
        let known = values.enumerate().filter(|(_, value)| value.is_some());
        let lists = known.map(|key| self.by_value.get(&key).map_or(&[][..], Vec::as_slice));
        lists.min_by_key(|rows| rows.len()).unwrap_or(&self.rows)
    }
}

pub fn evaluate(data: &Data, program: &Program) -> Option<BTreeSet<Row>> {
    let mut relations = Vec::from_iter(data.relations.iter().map(|(_, rows)| Relation::new(rows)));
    let mut steps = 0;
    for rules in &program.definitions {
        let mut rows = BTreeSet::new();
        for rule in rules {
            let mut matches = Vec::new();
            search(rule, &relations, 0, [None; 6], &mut matches, &mut steps)?;
            rows.extend(heads(rule, &matches));
        }
        relations.push(Relation::new(&rows));
    }
    relations.pop().map(|answer| BTreeSet::from_iter(answer.rows))
}

fn value(term: Term, bindings: &Bindings) -> Option<i64> {
    match term {
        Term::Variable(variable) => bindings[variable].flatten(),
        Term::Constant(number) => Some(number),
        Term::Any => None,
    }
}

fn extended(terms: &[Term], row: &Row, mut bindings: Bindings) -> Option<Bindings> {
    for (&term, &cell) in terms.iter().zip(row) {
        match term {
            Term::Any => {}
            Term::Variable(variable) if bindings[variable].is_none() => {
                bindings[variable] = Some(cell);
            }
            _ if cell.is_some() && cell == value(term, &bindings) => {}
            _ => return None,
        }
    }
    Some(bindings)
}

/// Adds one match for each way to pick a row of each positive atom.
fn search(
    rule: &Rule,
    relations: &[Relation],
    next: usize,
    bindings: Bindings,
    matches: &mut Vec<Bindings>,
    steps: &mut u64,
) -> Option<()> {
    let Some(atom) = rule.atoms.get(next) else {
        let holds = |&(left, operator, right): &(Term, &str, Term)| {
            value(left, &bindings).zip(value(right, &bindings)).is_some_and(|(a, b)| match operator
            {
                "<" => a < b,
                "<=" => a <= b,
                ">" => a > b,
                ">=" => a >= b,
                "=" => a == b,
                _ => a != b,
            })
        };
        *steps += MATCH_STEPS;
        matches.extend(rule.comparisons.iter().all(holds).then_some(bindings));
        return (*steps < MAX_STEPS).then_some(());
    };
    let relation = &relations[atom.relation];
    *steps += relation.rows.len() as u64;
    (*steps < MAX_STEPS).then_some(())?;
    let rows = relation.candidates(&atom.terms, &bindings);
    let mut fitting = rows.iter().filter_map(|row| extended(&atom.terms, row, bindings));
    match atom.negated {
        true if fitting.next().is_some() => Some(()),
        true => search(rule, relations, next + 1, bindings, matches, steps),
        false => fitting
            .try_for_each(|bindings| search(rule, relations, next + 1, bindings, matches, steps)),
    }
}

fn heads(rule: &Rule, matches: &[Bindings]) -> Vec<Row> {
    let plain = |output: &Output| if let Output::Plain(term) = output { Some(*term) } else { None };
    let keys: Vec<Term> = rule
        .head
        .iter()
        .filter_map(plain)
        .filter(|term| matches!(term, Term::Variable(_)))
        .collect();
    let mut groups: BTreeMap<Row, Vec<Bindings>> = BTreeMap::new();
    if keys.is_empty() && rule.head.iter().any(|output| plain(output).is_none()) {
        groups.insert(Vec::new(), Vec::new());
    }
    for bindings in matches {
        groups
            .entry(keys.iter().map(|&key| value(key, bindings)).collect())
            .or_default()
            .push(*bindings);
    }
    let cell = |output: &Output, group: &[Bindings]| match *output {
        Output::Plain(term) => value(term, group.first().unwrap_or(&[None; 6])),
        Output::Count => Some(group.len() as i64),
        Output::Of(function, variable) => {
            let values = || group.iter().filter_map(|bindings| bindings[variable].flatten());
            match function {
                "min" => values().min(),
                "max" => values().max(),
                "sum" => values().reduce(|a, b| a + b),
                _ => values()
                    .reduce(|a, b| a + b)
                    .map(|sum| (sum as f64 / values().count() as f64).to_bits() as i64),
            }
        }
    };
    groups
        .values()
        .map(|group| rule.head.iter().map(|output| cell(output, group)).collect())
        .collect()
}
