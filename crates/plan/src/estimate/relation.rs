//! The rows that a stored relation, or a join of several, leaves.

use std::borrow::Cow;
use std::collections::BTreeMap;

use quadrille_algebra::{Condition, Term, Variable};
use quadrille_format::catalog::RelationEntry;
use quadrille_format::{BitOrder, Span};
use quadrille_kernel::Kernel;
use quadrille_reader::{PageError, Store};
use quadrille_value::ValueSet;

use super::sample::{Samples, distinct_values};
use super::selectivity::KnownConstants;
use crate::physical::cost::{self, JoinSides};
use crate::physical::{ColumnContent, Node, NodeColumn};

/// A column with this share of the rows as distinct values is taken to have one for each.
const NEARLY_UNIQUE: f64 = 0.85;

/// Where the keys leave no more rows than this, a sample would cost more than reading them.
const FEW_ROWS: f64 = 64.0;

/// With fewer rows of a sample passing, their share says little.
const MIN_PASSING: usize = 4;

/// What is expected of some atoms of a join.
#[derive(Clone, Default)]
pub struct Estimate {
    pub rows: f64,
    pub cost: f64,
    /// The part of that cost which goes into hash tables. No filter from a later join spares it.
    pub sunk_cost: f64,
    pub variables: BTreeMap<Variable, NodeColumn>,
}

impl Estimate {
    /// That of a node with these `terms` in its columns.
    pub fn of(node: &Node, terms: &[Term]) -> Self {
        let columns = terms.iter().zip(&node.columns);
        let variables = columns.filter_map(|(term, &column)| Some((term.variable()?, column)));
        Self { rows: node.rows, cost: node.cost, sunk_cost: 0.0, variables: variables.collect() }
    }

    /// The columns that it shares with `other`.
    pub fn shared(&self, other: &Self) -> Vec<[NodeColumn; 2]> {
        let pair =
            |(variable, column): (_, &NodeColumn)| Some([*column, *other.variables.get(variable)?]);
        self.variables.iter().filter_map(pair).collect()
    }

    /// It and `other` as the sides of a join on some `keys`.
    pub fn sides<'s>(&self, other: &Self, keys: &'s [[NodeColumn; 2]]) -> JoinSides<'s> {
        JoinSides { rows: [self.rows, other.rows], costs: [self.cost, other.cost], keys }
    }

    /// Its join with `other`, which has so many `rows` and this `cost`. A variable has codes if either
    /// side has those.
    pub fn joined(mut self, other: &Self, rows: f64, cost: f64) -> Self {
        for (&variable, added) in &other.variables {
            let meet = |known: &mut NodeColumn| {
                let (kept, met) =
                    if known.value_type.is_none() { (*known, *added) } else { (*added, *known) };
                *known = NodeColumn {
                    source_rows: kept.source_rows.max(met.source_rows),
                    ..kept.meeting(&met)
                };
            };
            self.variables.entry(variable).and_modify(meet).or_insert(*added);
        }
        Self { cost, ..self.leaving(rows) }
    }

    /// The same, with another estimate of its `rows`.
    pub fn leaving(mut self, rows: f64) -> Self {
        self.variables.values_mut().for_each(|column| *column = column.within(rows));
        Self { rows, ..self }
    }

    /// About how many distinct values `variable` has.
    pub fn distinct(&self, variable: Variable) -> f64 {
        self.variables.get(&variable).map_or(self.rows, |column| column.distinct)
    }
}

/// What estimates are made from.
#[derive(Clone, Copy)]
pub struct Estimator<'e> {
    pub store: &'e Store,
    /// `None` if the query leaves nothing to choose, so that no page is read for its estimates.
    pub samples: Option<&'e Samples>,
    pub constants: &'e KnownConstants,
}

/// An atom of a stored relation, with one term for each column.
struct StoredAtom<'s> {
    record: &'s RelationEntry,
    terms: &'s [Term],
}

impl StoredAtom<'_> {
    fn column_of(&self, variable: Variable) -> usize {
        self.terms.iter().take_while(|term| term.variable() != Some(variable)).count()
    }

    fn key_of(&self, variable: Variable) -> Option<usize> {
        self.record.layout.place_of(self.column_of(variable))
    }

    /// The share of the rows that pass `condition`, if it asks for the nulls of a column, and those were counted.
    fn share_of_nulls(&self, condition: &Condition) -> Option<f64> {
        let &Condition::IsNull(Term::Variable(variable)) = condition else { return None };
        let nulls = self.record.statistics.get(self.column_of(variable))?.nulls;
        Some((nulls as f64 / self.record.rows().max(1) as f64).min(1.0))
    }

    /// What it costs to read a variable of one row.
    fn cost_of(&self, variable: Variable) -> f64 {
        let column = self.column_of(variable);
        if self.record.kind(column).is_string() && !self.record.has_codes(column) {
            cost::STRING
        } else {
            cost::WORD
        }
    }
}

impl Estimator<'_> {
    /// A guess at the share of some rows that pass all `conditions`.
    pub fn share(&self, conditions: &[Condition], distinct: &dyn Fn(Variable) -> f64) -> f64 {
        conditions.iter().map(|condition| self.constants.guess(condition, distinct)).product()
    }

    /// What is expected of the rows of a relation that have these `terms`, and pass some `conditions` on
    /// those. No carried column has a constant.
    pub fn scan(
        &self,
        record: &RelationEntry,
        terms: &[Term],
        conditions: &[Condition],
    ) -> Result<Estimate, PageError> {
        let (scan, all) = (StoredAtom { record, terms }, record.root.rows as f64);
        let mut estimate = Estimate { rows: all, ..Estimate::default() };
        for (column, term) in terms.iter().enumerate() {
            if let Some(variable) = term.variable() {
                estimate.variables.entry(variable).or_insert(self.column(record, column)?);
            }
        }
        let mut conditions = Vec::from_iter(conditions.iter().filter(|test| !test.is_not_null()));
        let is_on_keys = |test: &mut &Condition| {
            !test.computes() && !test.has_variable(|variable| scan.key_of(variable).is_none())
        };
        let on_keys = Vec::from_iter(conditions.extract_if(.., is_on_keys));
        let scanned = self.rows_by_keys(&scan, &on_keys, &mut estimate)?;
        let rows = scanned * self.share_of_scan(&scan, &conditions, scanned, &mut estimate)?;
        let tested = conditions.iter().filter_map(|test| test.variables().first().copied());
        let per_scanned =
            cost::SCAN + tested.map(|variable| scan.cost_of(variable)).fold(0.0, f64::max);
        let per_row: f64 = estimate.variables.keys().map(|&variable| scan.cost_of(variable)).sum();
        estimate.cost = cost::SEEK + scanned * per_scanned + rows * per_row;
        Ok(estimate.leaving(rows.max(1.0)))
    }

    fn column(&self, record: &RelationEntry, column: usize) -> Result<NodeColumn, PageError> {
        let (kind, key) = (record.kind(column), record.layout.place_of(column));
        let rows = record.root.rows as f64;
        let statistics = record.statistics.get(column);
        let distinct = match (statistics.map_or(0, |counted| counted.distinct), key, self.samples) {
            (0, Some(key), _) => record.root.bounds[key].span().len() as f64,
            (0, None, Some(samples))
                if let Some(sample) = samples.of(self.store, record, column)? =>
            {
                distinct_values(&sample, rows)
            }
            (0, ..) => rows,
            (known, ..) => known as f64,
        };
        let distinct = if distinct >= NEARLY_UNIQUE * rows { rows.max(1.0) } else { distinct };
        Ok(NodeColumn {
            value_type: (!record.has_codes(column)).then_some(kind),
            has_nulls: statistics.is_none_or(|counted| counted.nulls > 0),
            content: ColumnContent::Of(kind),
            has_fixed_codes: record.has_codes(column),
            is_key: key.is_some(),
            source_rows: rows,
            ..NodeColumn::codes(distinct)
        })
    }

    /// The rows that the constants of a `scan` and some `conditions` on its keys leave.
    fn rows_by_keys(
        &self,
        scan: &StoredAtom<'_>,
        conditions: &[&Condition],
        estimate: &mut Estimate,
    ) -> Result<f64, PageError> {
        let StoredAtom { record, terms } = *scan;
        let (dictionary, arity) = (self.store.dictionary(), record.layout.arity());
        let (mut sets, mut spans, mut share) =
            (vec![Vec::new(); arity], vec![Span::ALL; arity], 1.0);
        for (key, &column) in record.layout.keys().iter().enumerate() {
            let Term::Constant(index) = terms[column] else { continue };
            match self.constants.get(index).filter(|_| self.samples.is_some()) {
                Some(value) => {
                    spans[key] = dictionary.code(value)?.map_or(Span::EMPTY, Span::point)
                }
                None => share /= self.column(record, column)?.distinct,
            }
        }
        for &condition in conditions {
            match self.samples.and_then(|_| self.constants.value_set(condition)) {
                Some((variable, set)) if let Some(key) = scan.key_of(variable) => {
                    sets[key].push(set)
                }
                _ => share *= self.guess(condition, estimate),
            }
        }
        if sets.iter().all(Vec::is_empty) && spans.iter().all(|&span| span == Span::ALL) {
            return Ok(estimate.rows * share);
        }
        for (key, sets) in sets.into_iter().enumerate().filter(|(_, sets)| !sets.is_empty()) {
            let (shape, bounds) = (dictionary.shape(), record.root.bounds[key].span());
            let ranks = dictionary.ranks(&ValueSet::intersection(sets))?;
            let ranks = || ranks.iter().filter(|ranks| !ranks.is_empty());
            if shape.bit_order == BitOrder::Lsb && ranks().any(|ranks| ranks.len() > 1) {
                share *=
                    ranks().map(|ranks| ranks.len() as f64).sum::<f64>() / f64::from(shape.ranks());
                continue;
            }
            let parts = ranks()
                .map(|ranks| Span { min: shape.code(ranks.start), max: shape.code(ranks.end - 1) });
            let parts =
                Vec::from_iter(parts.map(|part| part.meet(bounds)).filter(|part| !part.is_empty()));
            let codes = parts.iter().map(|part| part.len() as f64).sum::<f64>();
            spans[key] = parts.into_iter().fold(Span::EMPTY, Span::hull);
            share *= codes / spans[key].len().max(1) as f64;
            let variable = terms[record.layout.keys()[key]].variable();
            if let Some(column) =
                variable.and_then(|variable| estimate.variables.get_mut(&variable))
            {
                *column = column.within(column.distinct * codes / bounds.len().max(1) as f64);
            }
        }
        match share {
            0.0 => Ok(0.0),
            _ => Ok(share * self.store.trie(record).estimate(Kernel::detect(), &spans)?),
        }
    }

    /// The same as [`KnownConstants::guess`]. A condition on one variable also leaves it fewer values.
    fn guess(&self, condition: &Condition, estimate: &mut Estimate) -> f64 {
        let share = self.constants.guess(condition, &|variable| estimate.distinct(variable));
        narrow(estimate, condition, share);
        share
    }

    /// The share of the `scanned` rows that pass some `conditions`.
    fn share_of_scan(
        &self,
        scan: &StoredAtom<'_>,
        conditions: &[&Condition],
        scanned: f64,
        estimate: &mut Estimate,
    ) -> Result<f64, PageError> {
        // The conditions that were guessed, and the measured ones if they are independent.
        let (mut guessed, mut independent) = (1.0, 1.0);
        let mut passes_all: Option<Vec<bool>> = None;
        // The rows of one key, such as the triples of one predicate, are not like those of a sample.
        let is_sampled =
            scanned > FEW_ROWS && !scan.terms.iter().any(|term| matches!(term, Term::Constant(_)));
        for &condition in conditions {
            if let Some(share) = scan.share_of_nulls(condition) {
                guessed *= share;
                continue;
            }
            let verdicts = if is_sampled { self.measure(scan, condition)? } else { None };
            let Some(verdicts) = verdicts else {
                guessed *= self.guess(condition, estimate);
                continue;
            };
            let share = match verdicts.iter().filter(|&&passes| passes).count() {
                0 => self.guess(condition, estimate).min(0.5 / verdicts.len() as f64),
                passing => {
                    narrow(estimate, condition, passing as f64 / verdicts.len() as f64);
                    passing as f64 / verdicts.len() as f64
                }
            };
            independent *= share;
            let all = passes_all.get_or_insert_with(|| verdicts.clone());
            all.iter_mut().zip(verdicts).for_each(|(all, passes)| *all &= passes);
        }
        let Some(verdicts) = passes_all else { return Ok(guessed) };
        let (passing, rows) =
            (verdicts.iter().filter(|&&passes| passes).count(), verdicts.len() as f64);
        let measured = match passing {
            MIN_PASSING.. => passing as f64 / rows,
            _ => independent.clamp(passing as f64 / 2.0 / rows, (passing + 1) as f64 / rows),
        };
        Ok(guessed * measured)
    }

    /// For each row of the sample, whether it passes `condition`, if that can be told.
    fn measure(
        &self,
        scan: &StoredAtom<'_>,
        condition: &Condition,
    ) -> Result<Option<Vec<bool>>, PageError> {
        let Some(samples) = self.samples.filter(|_| self.constants.has_all(condition)) else {
            return Ok(None);
        };
        let mut columns = BTreeMap::new();
        for variable in std::collections::BTreeSet::from_iter(condition.variables()) {
            match samples.of(self.store, scan.record, scan.column_of(variable))? {
                Some(values) => columns.insert(variable, values),
                None => return Ok(None),
            };
        }
        let sample = Vec::from_iter(
            columns.iter().map(|(&variable, values)| (variable, Cow::Borrowed(&**values))),
        );
        Ok(sample
            .first()
            .and_then(|(_, values)| self.constants.verdicts(condition, &sample, values.len())))
    }
}

/// Notes that this `share` of the rows pass `condition`, if that leaves one variable fewer values.
fn narrow(estimate: &mut Estimate, condition: &Condition, share: f64) {
    if let Some(column) =
        condition.only_variable().and_then(|only| estimate.variables.get_mut(&only))
    {
        *column = column.within(column.distinct * share);
    }
}
