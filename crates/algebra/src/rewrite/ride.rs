//! Letting aggregates ride on folds: aggregating one side of a join before it meets the rest.
//!
//! `q(a, sum(d)) :- e(a, b), e(b, c), e(c, d).` would list every path. But the paths from `b` on
//! have the same sum for every `a`. So a view gives each `b` that *partial* sum, the view is attached
//! to `e(a, b)`, and the partial sums are merged. The view is treated in the same way, so each atom is
//! read once.

use std::collections::BTreeSet;

use quadrille_format::{Column, Kind, Type, Value};

use super::near::is_star;
use crate::aggregate::Aggregate;
use crate::expression::{Expr, Form};
use crate::join::{Atom, Join, Sign, Source};
use crate::operator::{Attachment, Measure, Operator, Summary};
use crate::query::{Query, View};
use crate::term::{Term, Variable};

/// The most views that lie inside each other, and the most that one group has side by side.
const MAX_DEPTH: usize = 8;
const MAX_SIDES: usize = 4;
/// In a larger join, looking for sides would take too long.
const MAX_ATOMS: usize = 32;

/// Rewrites every group of a join that gains by it.
pub fn ride(query: &mut Query) {
    query.rebuild(ride_in);
}

fn ride_in(tree: &mut Operator, views: &mut Vec<View>) {
    tree.inputs_mut().iter_mut().for_each(|input| ride_in(input, views));
    if let Some(other) = Grouped::of(tree).and_then(|own| own.rewritten(views, MAX_DEPTH)) {
        *tree = other;
    }
}

/// The groups of a join.
struct Grouped {
    join: Join,
    /// The columns that the measures read, in terms of the join's variables.
    columns: Vec<Expr>,
    measures: Vec<Measure>,
}

/// The variables that meet the rest of a join, and the keys of its groups, only through an `anchor`.
#[derive(PartialEq)]
struct Side {
    anchor: Variable,
    variables: BTreeSet<Variable>,
}

fn plain(term: Term) -> Expr {
    Expr::term(term, Kind::default(), &(0..0))
}

/// The operator that gives some `columns` for each match of `join`.
fn projected(mut join: Join, mut columns: Vec<Expr>) -> Operator {
    let term = |own: &Expr| if let Form::Term(term) = own.form { Some(term) } else { None };
    if let Some(head) = columns.iter().map(term).collect() {
        join.head = head;
        join.tidy();
        return Operator::Join(join);
    }
    let head = with_head(&mut join, &mut columns, None);
    Operator::Compute(Box::new(head), columns)
}

/// `join`, with a head of any `first` variable and then of those in `columns`, which are put in terms of that.
fn with_head(join: &mut Join, columns: &mut [Expr], first: Option<Variable>) -> Operator {
    join.head = first.into_iter().map(Term::Variable).collect();
    for column in columns {
        column.visit_terms(&mut |term| {
            if term.variable().is_some() {
                let place = join.head.iter().take_while(|&own| own != term).count();
                join.head.extend((place == join.head.len()).then_some(*term));
                *term = Term::Variable(Variable(place));
            }
        });
    }
    join.tidy();
    Operator::Join(std::mem::take(join))
}

impl Grouped {
    fn of(tree: &Operator) -> Option<Self> {
        let Operator::Group(input, measures) = tree else { return None };
        let (join, mut columns) = match &**input {
            Operator::Join(join) => (join, Vec::from_iter((0..join.head.len()).map(Expr::column))),
            Operator::Compute(input, all) if let Operator::Join(join) = &**input => {
                (join, all.clone())
            }
            _ => return None,
        };
        let summaries = || measures.iter().filter_map(Measure::summary);
        let can_merge = |own: &Summary| !own.is_distinct && own.function != Aggregate::StringAgg;
        if !(2..=MAX_ATOMS).contains(&join.atoms.len())
            || summaries().count() == 0
            || !summaries().all(can_merge)
        {
            return None;
        }
        let in_join =
            &mut |term: &mut Term| *term = term.variable().map_or(*term, |own| join.head[own.0]);
        columns.iter_mut().for_each(|own| own.visit_terms(in_join));
        Some(Self { join: join.clone(), columns, measures: measures.clone() })
    }

    fn key_columns(&self) -> impl Iterator<Item = &Expr> {
        self.measures.iter().filter_map(Measure::key).map(|key| &self.columns[key])
    }

    /// The largest side that has all the variables of a `column`.
    fn side_of(&self, column: usize, views: &[View]) -> Option<Side> {
        let Join { atoms, conditions, variables, .. } = &self.join;
        let (read, keys) = (
            self.columns[column].variables(),
            Vec::from_iter(self.key_columns().flat_map(Expr::variables)),
        );
        let ties = atoms
            .iter()
            .map(|own| own.variables().collect())
            .chain(conditions.iter().map(|own| own.variables()));
        let ties: Vec<Vec<Variable>> = ties.collect();
        let side = |anchor: Variable| {
            let (mut found, mut known) =
                (BTreeSet::from_iter(read.iter().copied().filter(|&own| own != anchor)), 0);
            while known < found.len() {
                known = found.len();
                for tie in &ties {
                    let touches = tie.iter().any(|own| found.contains(own));
                    found.extend(tie.iter().filter(|&&own| touches && own != anchor));
                }
            }
            let side = Side { anchor, variables: found };
            let holds_anchor =
                |own: &&Atom| own.is_positive() && own.variables().any(|own| own == anchor);
            let (inside, outside): (Vec<&Atom>, Vec<_>) =
                atoms.iter().filter(holds_anchor).partition(|own| side.has(own));
            let is_given = |own: &Atom| matches!(own.source, Source::Keys);
            // An atom that only selects the anchor's codes repeats no match of the side.
            let repeats = |own: &&Atom| {
                !is_given(own)
                    && own.terms.iter().any(|own| {
                        !matches!(own, Term::Constant(_)) && own.variable() != Some(anchor)
                    })
            };
            let is_apart = !keys.iter().any(|own| side.variables.contains(own))
                && !atoms.iter().any(|own| is_given(own) && side.has(own));
            // Nor is there anything to gain from a view of groups that has one row for each code.
            let is_single = |atom: &Atom| {
                let tree = atom.view().map(|own| &views[own].tree);
                matches!(tree, Some(own @ Operator::Group(..)) if (0..atom.terms.len()).all(|column| own.source_of(column).is_none() || atom.terms[column].variable() == Some(anchor)))
            };
            let fans_out = !atoms.iter().filter(|own| side.has(own)).all(is_single);
            // Nor from one triple, whose predicate most often gives its subject one value.
            let mut own_atoms = atoms.iter().filter(|own| side.has(own));
            let is_attribute = own_atoms.next().is_some_and(|own| is_property_of(own, anchor))
                && own_atoms.next().is_none();
            (is_apart
                && fans_out
                && !is_attribute
                && !inside.is_empty()
                && outside.iter().any(repeats))
            .then_some(side)
        };
        (0..variables.len()).map(Variable).filter_map(side).max_by_key(|own| own.variables.len())
    }

    /// The same groups, if some aggregate rides. The views for that go at most to this `depth`.
    fn rewritten(&self, views: &mut Vec<View>, depth: usize) -> Option<Operator> {
        // Without keys, the join itself folds all that one variable is not in.
        let read =
            self.measures.iter().filter_map(Measure::summary).map(|own| &self.columns[own.column]);
        let has_codes = |own: &Expr| {
            own.variable().is_some_and(|own| self.join.atoms.iter().all(|atom| !carries(atom, own)))
        };
        let is_folded = self.key_columns().count() == 0
            && (read.clone().all(has_codes)
                || read.clone().flat_map(Expr::variables).collect::<BTreeSet<_>>().len() < 2);
        if depth == 0 || is_folded || is_star(&self.join) {
            return None;
        }
        // Each branch of a union gives some of the columns, and nulls in the others.
        let (mut sides, mut riders, mut others) =
            (Vec::new(), Vec::<Vec<usize>>::new(), Vec::new());
        for (place, own) in self
            .measures
            .iter()
            .enumerate()
            .filter_map(|(place, own)| Some((place, own.summary()?)))
        {
            match self
                .side_of(own.column, views)
                .filter(|own| sides.len() < MAX_SIDES || sides.contains(own))
            {
                Some(side) if let Some(known) = sides.iter().position(|own| *own == side) => {
                    riders[known].push(place)
                }
                Some(side) => (sides.push(side), riders.push(vec![place])).0,
                None => others.push(place),
            }
        }
        riders.first_mut()?.extend(
            (0..self.measures.len()).filter(|&own| matches!(self.measures[own], Measure::Rows)),
        );
        let is_rider = |place: usize| riders.iter().any(|own| own.contains(&place));
        let measures: Vec<Measure> = (0..self.measures.len())
            .map(|place| {
                if is_rider(place) {
                    self.measures[place].merging(place)
                } else {
                    self.measures[place].on(place)
                }
            })
            .collect();
        let column = |(place, own): (usize, &Measure), is_given: bool| match own {
            Measure::Key(column) => self.columns[*column].clone(),
            Measure::Of(own) if is_given => self.columns[own.column].clone(),
            Measure::Of(own) if !is_rider(place) => {
                Expr::new(Form::Value(Value::Null), own.kind, &own.place)
            }
            _ => Expr::new(
                Form::Value(Value::Null),
                own.partial().summary().map_or(Type::Int.into(), Summary::result),
                &(0..0),
            ),
        };
        let columns = |given: &[usize]| {
            Vec::from_iter(
                self.measures.iter().enumerate().map(|own| column(own, given.contains(&own.0))),
            )
        };
        let mut branches: Vec<_> = sides
            .iter()
            .zip(&riders)
            .map(|(side, own)| self.branch((side, own), columns(&[]), (views, depth)))
            .collect();
        branches
            .extend((!others.is_empty()).then(|| projected(self.join.clone(), columns(&others))));
        Some(Operator::Group(Box::new(Operator::union(branches)), measures))
    }

    /// The rest of the join, with a view of a `side` attached. That gives the partial results of the
    /// measures that are its `riders`, which take their places among the `columns`.
    fn branch(
        &self,
        (side, riders): (&Side, &[usize]),
        mut columns: Vec<Expr>,
        (views, depth): (&mut Vec<View>, usize),
    ) -> Operator {
        let (mut rest, anchor) = (self.join.clone(), Term::Variable(side.anchor));
        let atoms = Atom::keys(&[anchor])
            .into_iter()
            .chain(rest.atoms.extract_if(.., |own| side.has(own)))
            .collect();
        let conditions = rest
            .conditions
            .extract_if(.., |own| own.has_variable(|own| side.variables.contains(&own)))
            .collect();
        let join = Join { atoms, conditions, variables: rest.variables.clone(), ..Join::default() };
        let mut inner =
            Self { join, columns: vec![plain(anchor)], measures: vec![Measure::Key(0)] };
        for own in riders.iter().map(|&place| &self.measures[place]) {
            inner.measures.push(own.partial().on(inner.columns.len()));
            inner.columns.extend(own.summary().map(|own| self.columns[own.column].clone()));
        }
        let name = |own: &Measure| own.summary().map_or("count", |own| own.function.name());
        let names = [&*rest.variables[side.anchor.0]]
            .into_iter()
            .chain(inner.measures[1..].iter().map(name));
        let shown = names.map(|name| Column::new(name, Type::Null)).collect();
        let tree = inner.rewritten(views, depth - 1);
        let tree = tree.unwrap_or_else(|| {
            Operator::Group(Box::new(projected(inner.join, inner.columns)), inner.measures)
        });
        views.push(View {
            name: format!("partial totals {}", views.len() + 1),
            columns: shown,
            inputs: 1,
            tree,
        });

        let input = with_head(&mut rest, &mut columns, Some(side.anchor));
        let widths = [input.width(), input.width() + riders.len()];
        (widths[0]..)
            .zip(riders)
            .for_each(|(column, &place)| columns[place] = Expr::column(column));
        let attachment = Attachment {
            view: views.len() - 1,
            keys: vec![0],
            tests: Vec::new(),
            guard: None,
            sign: Sign::Positive,
            widths,
        };
        Operator::Compute(Box::new(Operator::Attach(Box::new(input), attachment)), columns)
    }
}

impl Side {
    fn has(&self, atom: &Atom) -> bool {
        atom.variables().any(|own| self.variables.contains(&own))
    }
}

/// Whether `atom` is a triple of RDF with this `subject` and a constant predicate.
fn is_property_of(atom: &Atom, subject: Variable) -> bool {
    atom.is_triple()
        && atom.terms[0] == Term::Variable(subject)
        && matches!(atom.terms[1], Term::Constant(_))
}

fn carries(atom: &Atom, variable: Variable) -> bool {
    atom.carried_terms().any(|term| term == Term::Variable(variable))
}
