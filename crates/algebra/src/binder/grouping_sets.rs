//! Grouping by several sets of keys at once.
//!
//! The input is read once, into the groups of all the keys. Each set merges those, or the groups of a
//! larger set, and the answer is the union of the sets.

use std::cmp::Reverse;

use quadrille_value::{Type, Value};

use super::group_aggregates::{GroupAggregate, Grouping};
use super::state::QueryBinder;
use super::table::{Field, OpenQuery};
use crate::aggregate::{Aggregate, AggregatePhase};
use crate::error::{Checked, QueryError, SourceRange};
use crate::expression::{Expr, ExprForm};
use crate::join::Source;
use crate::limits::check_limit;
use crate::term::{Term, Variable};

/// Each key that `grouping` asks about is one bit of an integer.
const MAX_MARKED_KEYS: usize = 63;

/// A view that sets are made from: some of the keys, and then a column for each aggregate.
struct GroupingLevel {
    keys: Vec<usize>,
    source: Source,
}

/// What the columns after the keys of a level hold.
#[derive(Clone, Copy, PartialEq)]
enum LevelContent {
    /// The results, from which those of larger groups follow.
    Results,
    /// Partial results, where an aggregate needs such.
    Partial,
    /// The arguments, in a row for each row of the input.
    Arguments,
}

impl GroupAggregate {
    /// Whether it needs more than its results to be merged. A sum of exact numbers loses nothing.
    fn needs_partial_form(&self) -> bool {
        self.function.has_partial_form()
            && !(self.function == Aggregate::Sum && self.kind.is_exact_number())
    }
}

fn field(expr: Expr) -> Field {
    Field { name: "value".into(), expr }
}

impl QueryBinder<'_> {
    /// What stands for `grouping(keys)`: a bit for each of the `keys` that the set of a row lacks.
    pub fn grouping_marker(
        &mut self,
        grouping: &mut Grouping,
        keys: Vec<Expr>,
        place: &SourceRange,
    ) -> Checked<Expr> {
        check_limit(keys.len(), MAX_MARKED_KEYS, "arguments of grouping", place)?;
        grouping.mentions += 1;
        let keys =
            keys.into_iter().map(|key| self.equality_key(key)).collect::<Checked<Vec<_>>>()?;
        if let Some((_, known)) = grouping.markers.iter().find(|marker| marker.0 == keys) {
            return Ok(known.clone().at(place));
        }
        let result = Expr::term(Term::Variable(self.variable("grouping")), Type::Int.into(), place);
        grouping.markers.push((keys, result.clone()));
        Ok(result)
    }

    /// The same as [`Self::groups`], for each of the sets of a `grouping`. `keys` has the column of `table`
    /// and the value of each of its keys.
    pub(super) fn grouping_sets(
        &mut self,
        mut table: OpenQuery,
        Grouping { sets, aggregates, markers, .. }: &Grouping,
        keys: &[(usize, Expr)],
        place: &SourceRange,
    ) -> Checked<OpenQuery> {
        let (all, inputs) = (Vec::from_iter(0..table.fields.len()), table.inputs());
        let (name, columns) = (table.name.clone(), table.fields.clone());
        let has = |set: &[usize], column: usize| set.iter().any(|&key| keys[key].0 == column);
        let in_columns =
            |set: &Vec<usize>| all.iter().copied().filter(|&column| has(set, column)).collect();
        let mut sets: Vec<Vec<usize>> = sets.iter().map(in_columns).collect();
        sets.extend(sets.is_empty().then(|| all.clone()));
        sets.sort_by_key(|set| Reverse(set.len()));

        let content = match aggregates.iter().any(GroupAggregate::needs_partial_form) {
            _ if aggregates
                .iter()
                .any(|aggregate| aggregate.is_distinct || aggregate.function.is_holistic()) =>
            {
                LevelContent::Arguments
            }
            true => LevelContent::Partial,
            false => LevelContent::Results,
        };
        // An argument may use more columns of an outer query than the keys do.
        let arguments =
            aggregates.iter().filter_map(|aggregate| aggregate.argument.clone().map(field));
        let mut whole = OpenQuery { fields: arguments.collect(), ..table.clone() };
        let mut inputs = [inputs, whole.inputs()].concat();
        inputs.sort_unstable();
        inputs.dedup();
        let finest = self.finest(table, aggregates, content, place)?;
        let mut levels =
            vec![GroupingLevel { keys: all.clone(), source: self.shared(finest, &inputs, place)? }];

        let mut parts = Vec::new();
        for set in sets {
            let has_set = |level: &&GroupingLevel| set.iter().all(|key| level.keys.contains(key));
            let parent = levels.iter().rfind(has_set).unwrap_or(&levels[0]);
            let mut part = self.read(parent.source.clone(), &inputs, &str::to_owned, place);
            part.name.clone_from(&name);
            if content != LevelContent::Results || parent.keys != set {
                part = self.merged(part, &parent.keys, &set, aggregates, content, place)?;
            }
            if content == LevelContent::Results && parent.keys != set {
                let source = self.shared(part, &inputs, place)?;
                part = self.read(source.clone(), &inputs, &str::to_owned, place);
                levels.push(GroupingLevel { keys: set.clone(), source });
            }
            for (column, key) in
                columns.iter().enumerate().filter(|(column, _)| !set.contains(column))
            {
                let expr = Expr::new(ExprForm::Value(Value::Null), key.expr.kind, place);
                part.fields.insert(column, Field { expr, ..key.clone() });
            }
            for (asked, _) in markers {
                let bits = asked.iter().try_fold(0i64, |bits, asked| {
                    let unknown =
                        || QueryError::at(&asked.place, "grouping takes only keys of GROUP BY");
                    let (column, _) =
                        keys.iter().find(|key| key.1 == *asked).ok_or_else(unknown)?;
                    Checked::Ok(bits << 1 | i64::from(!set.contains(column)))
                });
                part.fields.push(field(Expr::value(bits?, place)));
            }
            parts.push((OpenQuery { name: name.clone(), ..part }, false, place.clone()));
        }
        let first = parts.remove(0).0;
        let mut united = self.unite_tables(first, parts, place)?;
        let results = aggregates
            .iter()
            .map(|aggregate| &aggregate.result)
            .chain(markers.iter().map(|marker| &marker.1));
        for (result, Field { expr, .. }) in results.zip(united.fields.split_off(all.len())) {
            united.bind_as(result, expr);
        }
        Ok(united)
    }

    fn shared(
        &mut self,
        table: OpenQuery,
        inputs: &[Variable],
        place: &SourceRange,
    ) -> Checked<Source> {
        let view = self.close(table, inputs, place)?;
        self.define(view, place)
    }

    /// The same `aggregate` with a variable of its own.
    fn renamed(&mut self, aggregate: GroupAggregate) -> GroupAggregate {
        let kind =
            if aggregate.phase.gives_partial { Type::Bytes.into() } else { aggregate.result.kind };
        let variable = Term::Variable(self.variable(aggregate.function.name()));
        GroupAggregate { result: Expr::term(variable, kind, &aggregate.result.place), ..aggregate }
    }

    /// The groups of `table`, with a column for each of some `aggregates`.
    fn with_results(
        &mut self,
        table: OpenQuery,
        aggregates: &[GroupAggregate],
        place: &SourceRange,
    ) -> Checked<OpenQuery> {
        let mut groups = self.groups(table, aggregates, place)?;
        let result = |aggregate: &GroupAggregate| Field {
            name: aggregate.function.name().into(),
            expr: aggregate.result.clone(),
        };
        groups.fields.extend(aggregates.iter().map(result));
        Ok(groups)
    }

    /// The level of all the keys, which are the columns of `table`.
    fn finest(
        &mut self,
        mut table: OpenQuery,
        aggregates: &[GroupAggregate],
        content: LevelContent,
        place: &SourceRange,
    ) -> Checked<OpenQuery> {
        if content != LevelContent::Arguments {
            let partial = |aggregate: &GroupAggregate| {
                let phase = AggregatePhase {
                    gives_partial: aggregate.needs_partial_form(),
                    ..aggregate.phase
                };
                self.renamed(GroupAggregate { phase, ..aggregate.clone() })
            };
            let aggregates = Vec::from_iter(aggregates.iter().map(partial));
            return self.with_results(table, &aggregates, place);
        }
        let argument = |aggregate: &GroupAggregate| {
            field(aggregate.argument.clone().unwrap_or(Expr::value(true, place)))
        };
        table.fields.extend(aggregates.iter().map(argument));
        let mut counting = Grouping::default();
        let copies = self.aggregate(&mut counting, (Aggregate::Count, false), None, place)?;
        let groups = self.groups(table, &counting.aggregates, place)?;
        self.repeat(groups, copies, place)
    }

    /// The groups of one `set`, from the rows of a level that has some `keys`.
    fn merged(
        &mut self,
        mut level: OpenQuery,
        keys: &[usize],
        set: &[usize],
        aggregates: &[GroupAggregate],
        content: LevelContent,
        place: &SourceRange,
    ) -> Checked<OpenQuery> {
        let columns = level.fields.split_off(keys.len());
        let mut keys = keys.iter();
        level.fields.retain(|_| keys.next().is_some_and(|key| set.contains(key)));
        let merging = |(aggregate, Field { expr, .. }): (&GroupAggregate, Field)| {
            let is_partial =
                aggregate.needs_partial_form() || aggregate.function == Aggregate::Count;
            let phase = AggregatePhase {
                takes_partial: is_partial && content != LevelContent::Arguments,
                ..aggregate.phase
            };
            let kind = if phase.takes_partial { aggregate.kind } else { expr.kind };
            self.renamed(GroupAggregate { argument: Some(expr), kind, phase, ..aggregate.clone() })
        };
        let aggregates = Vec::from_iter(aggregates.iter().zip(columns).map(merging));
        self.with_results(level, &aggregates, place)
    }
}
