//! Eager aggregation: aggregating one side of a join before it meets the rest.
//!
//! `q(a, sum(d)) :- e(a, b), e(b, c), e(c, d).` would list every path. But the paths from `b` on
//! have the same sum for every `a`. So a view gives each `b` that *partial* sum, the view is joined
//! with `e(a, b)`, and the partial sums are merged. The view is treated in the same way, so each atom is
//! read once.

use std::collections::BTreeSet;

use quadrille_value::{Column, Kind, Type, Value};

use crate::expression::{Expr, ExprForm};
use crate::group_sort_limit::{ColumnAggregate, Measure};
use crate::join::{Atom, Computed, Join, Source};
use crate::operator::Operator;
use crate::query::{LogicalQuery, View};
use crate::term::{Term, Variable};

/// The most views that lie inside each other, and the most that one group has side by side.
const MAX_DEPTH: usize = 8;
const MAX_SIDES: usize = 4;

/// In a larger join, looking for sides would take too long.
const MAX_ATOMS: usize = 32;

/// A column with at most this many rows for each of its values leads to few rows.
const FEW_ROWS: u64 = 8;

/// Rewrites every group of a join that gains by it.
pub fn aggregate_early(query: &mut LogicalQuery) {
    query.rebuild(rewrite);
}

fn rewrite(tree: &mut Operator, views: &mut Vec<View>) {
    tree.inputs_mut().iter_mut().for_each(|input| rewrite(input, views));
    if let Some(other) = Grouped::of(tree).and_then(|groups| groups.rewritten(views, MAX_DEPTH)) {
        *tree = other;
    }
}

/// The groups of a join.
struct Grouped {
    /// It has no head, and computes nothing.
    join: Join,
    /// The columns that the measures read, in terms of the join's variables.
    columns: Vec<Expr>,
    measures: Vec<Measure>,
}

/// The variables that meet the rest of a join, and the keys of its groups, only through an `anchor`.
#[derive(PartialEq)]
struct AnchoredSide {
    anchor: Variable,
    variables: BTreeSet<Variable>,
}

fn plain(term: Term) -> Expr {
    Expr::term(term, Kind::default(), &(0..0))
}

/// The operator that gives some `columns` for each match of `join`.
fn projected(mut join: Join, columns: Vec<Expr>) -> Operator {
    for expr in columns {
        let term = match expr.form {
            ExprForm::Term(term) => term,
            _ => {
                let term = Term::Variable(join.add_variable("value"));
                join.computed.push(Computed { term, expr });
                term
            }
        };
        join.head.push(term);
    }
    join.tidy();
    Operator::Join(join)
}

impl Grouped {
    fn of(tree: &Operator) -> Option<Self> {
        let Operator::Aggregate(input, measures) = tree else { return None };
        let Operator::Join(join) = &**input else { return None };
        let summaries = || measures.iter().filter_map(Measure::aggregate);
        let can_merge = |aggregate: &ColumnAggregate| {
            !aggregate.is_distinct && !aggregate.function.is_holistic()
        };
        if !(2..=MAX_ATOMS).contains(&join.atoms.len())
            || join.atoms.iter().any(Atom::is_dependent)
            || summaries().count() == 0
            || !summaries().all(can_merge)
        {
            return None;
        }
        let mut join = join.clone();
        let (head, uses) = (std::mem::take(&mut join.head), join.uses());
        let computed = std::mem::take(&mut join.computed);
        let is_only_shown = |step: &Computed| step.term.variable().is_some_and(|v| uses[v.0] == 1);
        let column = |term: Term| {
            let step = computed.iter().find(|step| step.term == term);
            step.map_or_else(|| plain(term), |step| step.expr.clone())
        };
        let (columns, measures) = (head.into_iter().map(column).collect(), measures.clone());
        computed.iter().all(is_only_shown).then_some(Self { join, columns, measures })
    }

    fn key_columns(&self) -> impl Iterator<Item = &Expr> {
        self.measures.iter().filter_map(Measure::key).map(|key| &self.columns[key])
    }

    /// The largest side that has all the variables of a `column`.
    fn side_of(&self, column: usize, views: &[View]) -> Option<AnchoredSide> {
        let Join { atoms, conditions, variables, .. } = &self.join;
        let read = self.columns[column].variables();
        let ties = atoms.iter().map(|atom| atom.variables().collect());
        let ties: Vec<Vec<Variable>> =
            ties.chain(conditions.iter().map(|condition| condition.variables())).collect();
        let side_at = |anchor: Variable| {
            let mut found = BTreeSet::from_iter(read.iter().copied().filter(|&v| v != anchor));
            let mut known = 0;
            while known < found.len() {
                known = found.len();
                for tie in &ties {
                    let touches = tie.iter().any(|variable| found.contains(variable));
                    found.extend(tie.iter().filter(|&&variable| touches && variable != anchor));
                }
            }
            AnchoredSide { anchor, variables: found }
        };
        let sides = (0..variables.len()).map(Variable).map(side_at);
        sides.filter(|side| self.gains_by(side, views)).max_by_key(|side| side.variables.len())
    }

    /// Whether a `side` can be aggregated alone, and both it and the rest have several matches for
    /// one value of its anchor.
    fn gains_by(&self, side: &AnchoredSide, views: &[View]) -> bool {
        let anchor = Term::Variable(side.anchor);
        let (inside, outside): (Vec<&Atom>, Vec<_>) =
            self.join.atoms.iter().partition(|atom| side.has(atom));
        let holds_anchor = |atom: &&Atom| atom.is_positive() && atom.terms.contains(&anchor);
        let is_given = |atom: &&Atom| matches!(atom.source, Source::OuterKeys);
        let mut keys = self.key_columns().flat_map(Expr::variables);
        let is_apart =
            !keys.any(|key| side.variables.contains(&key)) && !inside.iter().any(is_given);
        // An atom that only selects the anchor's values repeats no match of the side.
        let is_open = |term: &Term| !matches!(term, Term::Constant(_)) && *term != anchor;
        let repeats_side =
            |atom: &&Atom| holds_anchor(atom) && !is_given(atom) && atom.terms.iter().any(is_open);
        // A view of groups may have one row for each value already.
        let is_single = |atom: &&Atom| match atom.view().map(|view| &views[view].tree) {
            Some(tree @ Operator::Aggregate(..)) => (0..atom.terms.len())
                .all(|column| tree.source_of(column).is_none() || atom.terms[column] == anchor),
            _ => false,
        };
        // So may one triple, whose predicate most often gives its subject one value.
        let is_attribute = matches!(inside[..], [only] if is_property_of(only, anchor));
        is_apart
            && !inside.iter().all(is_single)
            && !is_attribute
            && inside.iter().any(holds_anchor)
            && outside.iter().any(repeats_side)
    }

    /// Whether the join itself folds all that the aggregates do not read. It does so if there are no
    /// keys, and each aggregate needs one variable.
    fn is_folded(&self) -> bool {
        let summaries = self.measures.iter().filter_map(Measure::aggregate);
        let read = summaries.map(|aggregate| &self.columns[aggregate.column]);
        let carried = || self.join.atoms.iter().flat_map(Atom::carried_terms);
        let is_key = |expr: &Expr| {
            expr.variable().is_some_and(|v| carried().all(|term| term != Term::Variable(v)))
        };
        self.key_columns().count() == 0
            && (read.clone().all(is_key)
                || read.flat_map(Expr::variables).collect::<BTreeSet<_>>().len() < 2)
    }

    /// The same groups, if some aggregate can be found early. The views for that go at most to this
    /// `depth`.
    fn rewritten(&self, views: &mut Vec<View>, depth: usize) -> Option<Operator> {
        if depth == 0 || self.is_folded() || is_star(&self.join) {
            return None;
        }
        // Each side, with the places of the measures that it gives; and those of no side.
        let (mut sides, mut others) = (Vec::<(AnchoredSide, Vec<usize>)>::new(), Vec::new());
        for (place, measure) in self.measures.iter().enumerate() {
            let Some(aggregate) = measure.aggregate() else { continue };
            match self.side_of(aggregate.column, views) {
                Some(side) if let Some(known) = sides.iter_mut().find(|known| known.0 == side) => {
                    known.1.push(place);
                }
                Some(side) if sides.len() < MAX_SIDES => sides.push((side, vec![place])),
                _ => others.push(place),
            }
        }
        let places = 0..self.measures.len();
        let counts = places.clone().filter(|&place| matches!(self.measures[place], Measure::Rows));
        sides.first_mut()?.1.extend(counts);
        let is_early = |place: usize| sides.iter().any(|(_, given)| given.contains(&place));
        // Each branch of a union gives some of the columns, and nulls in the others.
        let null = |kind: Kind| Expr::new(ExprForm::Value(Value::Null), kind, &(0..0));
        let columns = |given: &[usize]| {
            let column = |place: usize| match &self.measures[place] {
                Measure::Key(column) => self.columns[*column].clone(),
                Measure::Of(aggregate) if given.contains(&place) => {
                    self.columns[aggregate.column].clone()
                }
                Measure::Of(aggregate) if !is_early(place) => null(aggregate.kind),
                early => null(
                    early.partial().aggregate().map_or(Type::Int.into(), ColumnAggregate::result),
                ),
            };
            Vec::from_iter(places.clone().map(column))
        };
        let branch = |side| self.branch(side, columns(&[]), views, depth);
        let mut branches: Vec<_> = sides.iter().map(branch).collect();
        branches
            .extend((!others.is_empty()).then(|| projected(self.join.clone(), columns(&others))));
        let measure = |(place, measure): (usize, &Measure)| match is_early(place) {
            true => measure.merging(place),
            false => measure.on(place),
        };
        let measures = self.measures.iter().enumerate().map(measure).collect();
        Some(Operator::Aggregate(Box::new(Operator::union(branches)), measures))
    }

    /// The rest of the join, with a view in place of a `side`. That has the partial results of the
    /// measures that are `given`, which take their places among the `columns`.
    fn branch(
        &self,
        (side, given): &(AnchoredSide, Vec<usize>),
        mut columns: Vec<Expr>,
        views: &mut Vec<View>,
        depth: usize,
    ) -> Operator {
        let (mut rest, anchor) = (self.join.clone(), Term::Variable(side.anchor));
        let atoms = rest.atoms.extract_if(.., |atom| side.has(atom));
        let atoms = Atom::keys(&[anchor]).into_iter().chain(atoms).collect();
        let is_inside = |variable| side.variables.contains(&variable);
        let conditions =
            rest.conditions.extract_if(.., |test| test.has_variable(is_inside)).collect();
        let join = Join { atoms, conditions, variables: rest.variables.clone(), ..Join::default() };
        let mut inner =
            Self { join, columns: vec![plain(anchor)], measures: vec![Measure::Key(0)] };
        let mut terms = vec![anchor];
        let mut shown = vec![Column::new(&*rest.variables[side.anchor.0], Type::Null)];
        for &place in given {
            let (measure, aggregate) = (&self.measures[place], self.measures[place].aggregate());
            inner.measures.push(measure.partial().on(inner.columns.len()));
            inner.columns.extend(aggregate.map(|aggregate| self.columns[aggregate.column].clone()));
            let name = aggregate.map_or("count", |aggregate| aggregate.function.name());
            let partial = Term::Variable(rest.add_variable(name));
            columns[place] = plain(partial);
            terms.push(partial);
            shown.push(Column::new(name, Type::Null));
        }
        let tree = inner.rewritten(views, depth - 1).unwrap_or_else(|| {
            Operator::Aggregate(Box::new(projected(inner.join, inner.columns)), inner.measures)
        });
        rest.atoms.push(Atom { inputs: 1, ..Atom::positive(Source::View(views.len()), terms) });
        let name = format!("partial aggregates {}", views.len() + 1);
        views.push(View { name, columns: shown, inputs: 1, tree });
        projected(rest, columns)
    }
}

impl AnchoredSide {
    fn has(&self, atom: &Atom) -> bool {
        atom.variables().any(|variable| self.variables.contains(&variable))
    }
}

/// Whether `atom` is a triple of RDF with this `subject` and a constant predicate.
fn is_property_of(atom: &Atom, subject: Term) -> bool {
    atom.is_triple() && atom.terms[0] == subject && matches!(atom.terms[1], Term::Constant(_))
}

/// Whether `join` is one of tables, in which a row of one leads to few rows of all the others. It then
/// has about as many matches as that table has rows.
fn is_star(join: &Join) -> bool {
    let stored = join.atoms.iter().filter(|atom| atom.is_positive());
    let stored: Vec<&Atom> =
        stored.filter(|atom| matches!(atom.source, Source::Stored(_))).collect();
    let reaches_all = |&root: &&Atom| {
        let (mut reached, mut rest) = (vec![root], stored.clone());
        rest.retain(|&atom| !std::ptr::eq(atom, root));
        while let Some(atom) = reached.pop() {
            let is_near = |other: &mut &Atom| atom.variables().any(|v| leads_to_few(v, other));
            reached.extend(rest.extract_if(.., is_near));
        }
        rest.is_empty()
    };
    stored.iter().any(|atom| atom.numbered().is_some()) && stored.iter().any(reaches_all)
}

/// Whether few rows of a stored `atom` have one value of `variable`.
fn leads_to_few(variable: Variable, atom: &Atom) -> bool {
    let Source::Stored(record) = &atom.source else { return false };
    let values = |column: usize| match (
        record.statistics.get(column).map_or(0, |counted| counted.distinct),
        record.layout.place_of(column),
    ) {
        (0, Some(key)) => record.root.bounds[key].span().len(),
        (known, _) => known,
    };
    let mut columns =
        (0..atom.terms.len()).filter(|&at| atom.terms[at].variable() == Some(variable));
    columns.any(|column| record.root.rows <= FEW_ROWS.saturating_mul(values(column)))
}
