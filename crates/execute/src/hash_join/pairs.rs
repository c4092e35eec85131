//! Putting the rows of two sides together: where each column comes from, and what a pair must pass.

use quadrille_algebra::{Condition, Term, Variable};
use quadrille_plan::{HashJoin, Inequality, JoinKind, LEFT, Node, RIGHT};
use quadrille_value::{Kind, Type, Vector};

use crate::demand::{Demand, tags};
use crate::error::Flow;
use crate::expressions::checks::Check;
use crate::expressions::scalar;
use crate::key_table::band::Band;
use crate::key_table::join_table::{JoinTable, JoinTableBuilder, JoinTableSchema};
use crate::rows::adjacency_lists::AdjacencyLists;
use crate::rows::projection::Projection;
use crate::rows::{ColumnSlice, OwnedColumn, RowBatch, RowSink};
use crate::session::Session;

/// With no more rows than this for each key, testing them all is quicker than searching them.
const ROWS_PER_KEY: u64 = 4;

/// One run of a hash join. The right's columns follow the left's here.
pub struct Pairing<'p> {
    pub session: &'p Session<'p>,
    pub node: &'p Node,
    pub join: &'p HashJoin,
    pub key_types: &'p [Option<Kind>],
    /// For each side, the columns that are needed once its rows have been found by their keys, and the
    /// forms of those.
    pub payloads: [Projection; 2],
    payload_types: [Vec<Option<Kind>>; 2],
    /// A check for each inequality, and then those for the residual conditions.
    checks: Vec<(Check, Vec<Variable>)>,
    pub demand: Demand<'p>,
    sink: &'p RowSink<'p>,
}

/// Some rows of a payload, which may repeat.
#[derive(Clone, Copy)]
pub struct Picked<'r> {
    pub payload: &'r RowBatch<'r>,
    pub rows: &'r [usize],
    /// Whether they are the first ones in their order, and so need no copying.
    pub is_prefix: bool,
}

/// Some rows of a join. A side that is missing is null.
#[derive(Clone, Copy)]
pub struct Joined<'r> {
    pub sides: [Option<Picked<'r>>; 2],
    pub len: usize,
    /// For each, what it counts beside the weights of its sides; empty if that is 1.
    pub factors: &'r [u64],
    /// For each, whether it has a match, if that is shown.
    pub marks: &'r [bool],
}

/// One column of some rows.
enum GatheredColumn<'r> {
    Borrowed(ColumnSlice<'r>),
    Owned(OwnedColumn),
}

impl GatheredColumn<'_> {
    fn data(&self) -> ColumnSlice<'_> {
        match self {
            Self::Borrowed(data) => *data,
            Self::Owned(column) => column.data(),
        }
    }
}

impl<'r> Picked<'r> {
    /// Some `rows` of `payload`, which ascend and do not repeat.
    pub fn ascending(payload: &'r RowBatch<'r>, rows: &'r [usize]) -> Self {
        Self { payload, rows, is_prefix: rows.last().is_some_and(|&last| last + 1 == rows.len()) }
    }

    pub fn any(payload: &'r RowBatch<'r>, rows: &'r [usize]) -> Self {
        Self { payload, rows, is_prefix: false }
    }

    /// The bytes in the strings that must be copied for it.
    fn string_bytes(&self) -> usize {
        let bytes = |data: &ColumnSlice<'_>| match data {
            ColumnSlice::Values(values) if values.kind().is_string() && !self.is_prefix => {
                self.rows.iter().map(|&row| values.string(row).len()).sum()
            }
            _ => 0,
        };
        self.payload.columns.iter().map(bytes).sum()
    }
}

impl<'r> Joined<'r> {
    /// Some rows of one `side` alone.
    pub fn of_one(side: usize, picked: Picked<'r>) -> Self {
        let sides = [LEFT, RIGHT].map(|other| (other == side).then_some(picked));
        Self { sides, len: picked.rows.len(), factors: &[], marks: &[] }
    }

    /// Passes them to `take` in parts whose strings have about `most_bytes` at most, each with the number of
    /// its first row.
    fn in_parts(
        self,
        first: usize,
        most_bytes: usize,
        take: &mut dyn FnMut(Self, usize) -> Flow,
    ) -> Flow {
        if self.len == 1
            || self.sides.iter().flatten().map(Picked::string_bytes).sum::<usize>() <= most_bytes
        {
            return take(self, first);
        }
        [0..self.len / 2, self.len / 2..self.len].into_iter().try_for_each(|half| {
            let sides = self
                .sides
                .map(|side| side.map(|side| Picked::any(side.payload, &side.rows[half.clone()])));
            let (factors, marks) = (
                self.factors.get(half.clone()).unwrap_or(&[]),
                self.marks.get(half.clone()).unwrap_or(&[]),
            );
            Self { sides, len: half.len(), factors, marks }.in_parts(
                first + half.start,
                most_bytes,
                take,
            )
        })
    }
}

impl<'p> Pairing<'p> {
    pub fn new(
        session: &'p Session<'p>,
        node: &'p Node,
        join: &'p HashJoin,
        key_types: &'p [Option<Kind>],
        demand: Demand<'p>,
        sink: &'p RowSink<'p>,
    ) -> Self {
        let width = node.inputs[LEFT].width();
        let compares = |&Inequality { columns: [left, right], comparison, .. }: &Inequality| {
            let columns = [left, width + right].map(Variable);
            (Check::Compares(columns.map(Term::Variable), comparison, None), columns.to_vec())
        };
        let kind_of = |Variable(column)| {
            node.inputs[usize::from(column >= width)]
                .value_type(column.checked_sub(width).unwrap_or(column))
        };
        let residual = Check::all(join.residual.clone(), &kind_of, &session.constants);
        let checks = Vec::from_iter(join.inequalities.iter().map(compares).chain(residual));

        let shown = demand
            .columns
            .iter()
            .copied()
            .filter(|&column| column < width || join.kind.shows_right());
        let tested = join.residual.iter().flat_map(Condition::variables).map(|column| column.0);
        let compared = join
            .inequalities
            .iter()
            .flat_map(|order| [order.columns[LEFT], width + order.columns[RIGHT]]);
        let outer = join.keys[..join.outer_keys].iter().map(|key| key.columns[LEFT]);
        let (left, right): (Vec<_>, Vec<_>) =
            shown.chain(tested).chain(compared).chain(outer).partition(|&column| column < width);
        let payloads = [
            Projection::of(left.into_iter()),
            Projection::of(right.into_iter().map(|column| column - width)),
        ];
        let payload_types = [LEFT, RIGHT].map(|side| {
            let tagged = tags::below(demand.tagged, node, &node.inputs[side]);
            tags::value_types(&node.inputs[side], &tagged, payloads[side].columns())
        });
        Self { session, node, join, key_types, payloads, payload_types, checks, demand, sink }
    }

    /// The number of keys, which come first in the rows of either side.
    pub fn keys(&self) -> usize {
        self.key_types.len()
    }

    /// The forms of the keys and the payload of a `side`.
    pub fn value_types(&self, side: usize) -> Vec<Option<Kind>> {
        [self.key_types, &self.payload_types[side]].concat()
    }

    /// The side that has a `column`, and its place in that side's payload.
    fn place(&self, column: usize) -> (usize, usize) {
        match column.checked_sub(self.node.inputs[LEFT].width()) {
            None => (LEFT, self.payloads[LEFT].place(column)),
            Some(column) => (RIGHT, self.payloads[RIGHT].place(column)),
        }
    }

    /// Whether some column of a `side` is demanded.
    pub fn shows(&self, side: usize) -> bool {
        let is_its = |&column: &usize| self.place(column).0 == side;
        (side == LEFT || self.join.kind.shows_right()) && self.demand.columns.iter().any(is_its)
    }

    /// Whether it matters how often each row of a `side` comes.
    pub fn counts(&self, side: usize) -> bool {
        self.demand.weighted && (side == LEFT || self.join.kind.shows_right())
    }

    /// An empty table for a `side`.
    pub fn builder(&self, side: usize) -> JoinTableBuilder {
        let is_key = |column: &usize| self.join.keys.iter().any(|key| key.columns[side] == *column);
        let input = &self.node.inputs[side];
        let combinations: f64 =
            self.join.keys.iter().map(|key| input.columns[key.columns[side]].distinct).product();
        let shape = JoinTableSchema {
            is_mostly_distinct: 2.0 * combinations >= input.rows,
            side,
            keys: self.key_types,
            payload: &self.payload_types[side],
            is_keyed: self.payloads[side].columns().iter().all(is_key),
            is_counted: self.counts(side),
            inequalities: self.join.inequalities.len(),
        };
        JoinTableBuilder::new(self.session.context.kernel, &shape, self.session.reservation())
    }

    /// The table of a `builder`, with a band if that pays.
    pub fn finish(&self, builder: JoinTableBuilder) -> Flow<JoinTable> {
        let probes = self.node.inputs.iter().map(|input| input.rows).fold(0.0, f64::max);
        let threads = |tasks, work: &(dyn Fn(usize) + Sync)| {
            self.session.parallel_tasks(tasks, &|task| self.session.spend(0).map(|()| work(task)))
        };
        let mut table = builder.finish(probes.min(self.node.cost) as usize, &threads)?;
        let JoinTable { side, keys, payload, lists, band, .. } = &mut table;
        // The keys with the most rows are likely to be probed the most, too.
        let is_crowded = |lists: &&mut AdjacencyLists| {
            let pairs = (0..keys.len()).map(|key| (lists.range(key).len() as u64).pow(2));
            !self.join.inequalities.is_empty()
                && pairs.sum::<u64>() > ROWS_PER_KEY * payload.len() as u64
        };
        if let Some(lists) = lists.as_mut().filter(is_crowded) {
            let column = |place| self.ordinals(place, *side, &payload.rows());
            *band = Some(Band::new(lists, keys.len(), &self.join.inequalities, *side, column)?);
        }
        Ok(table)
    }

    /// The values that the `payload` of a `side` has in the inequality at `place`, in a form in which they
    /// compare with those of the other side.
    pub fn ordinals(&self, place: usize, side: usize, payload: &RowBatch<'_>) -> Flow<Vector> {
        let Inequality { columns, kind, .. } = self.join.inequalities[place];
        let data = payload.columns[self.payloads[side].place(columns[side])];
        if let Some(kind) = kind {
            return Ok(
                scalar::read(self.session, data, 0..payload.len, kind, usize::MAX)?.into_owned()
            );
        }
        let (mut keys, mut text, mut key) = (Vector::new(Type::Bytes), Vec::new(), Vec::new());
        for row in 0..payload.len {
            match self.session.value_at(data, row, &mut text)? {
                quadrille_value::Value::Null => keys.push_null(),
                value => {
                    key.clear();
                    quadrille_value::key::encode(&value, &mut key);
                    _ = keys.push_string(&key);
                }
            }
        }
        Ok(keys)
    }

    /// The checks that the pairs from a `table` have yet to pass.
    pub fn checks_after(&self, table: &JoinTable) -> Vec<&(Check, Vec<Variable>)> {
        let is_answered = |place| table.band.as_ref().is_some_and(|band| band.answers(place));
        self.checks
            .iter()
            .enumerate()
            .filter(|(place, _)| !is_answered(*place))
            .map(|(_, check)| check)
            .collect()
    }

    /// Those of some `pairs` that pass a check on these `columns`.
    pub fn passing(
        &self,
        pairs: Joined<'_>,
        (check, columns): &(Check, Vec<Variable>),
    ) -> Flow<Vec<usize>> {
        let mut verdicts = Vec::new();
        pairs.in_parts(0, self.session.budget.scratch.batch_bytes(), &mut |pairs, _| {
            let gathered =
                Vec::from_iter(columns.iter().map(|column| self.column(column.0, pairs)));
            let data = |column| gathered[columns.partition_point(|&other| other < column)].data();
            check.run(self.session, &data, pairs.len).map(|some| verdicts.extend(some))
        })?;
        Ok(self.session.context.kernel.positions(&verdicts))
    }

    /// Passes on what is demanded of some rows.
    pub fn emit(&self, joined: Joined<'_>) -> Flow {
        if joined.len == 0 {
            return Ok(());
        }
        joined.in_parts(0, self.session.budget.scratch.batch_bytes(), &mut |joined, _| {
            let mut weights = joined.factors.to_vec();
            for Picked { payload, rows, .. } in joined.sides.into_iter().flatten() {
                if self.demand.weighted && !payload.weights.is_empty() {
                    weights.resize(joined.len, 1);
                    let pairs = weights.iter_mut().zip(rows);
                    pairs.for_each(|(weight, &row)| {
                        *weight = weight.saturating_mul(payload.weights[row])
                    });
                }
            }
            let columns =
                Vec::from_iter(self.demand.columns.iter().map(
                    |&column| match self.place(column) {
                        (RIGHT, _) if self.join.kind == JoinKind::Mark => {
                            GatheredColumn::Owned(marks(joined))
                        }
                        _ => self.column(column, joined),
                    },
                ));
            (self.sink)(&RowBatch {
                columns: columns.iter().map(GatheredColumn::data).collect(),
                weights: &weights,
                len: joined.len,
            })
        })
    }

    fn column<'r>(&self, column: usize, joined: Joined<'r>) -> GatheredColumn<'r> {
        let (side, place) = self.place(column);
        let Some(Picked { payload, rows, is_prefix }) = joined.sides[side] else {
            return GatheredColumn::Owned(self.nulls(self.payload_types[side][place], joined.len));
        };
        match payload.columns[place] {
            ColumnSlice::Codes(codes) if is_prefix => {
                GatheredColumn::Borrowed(ColumnSlice::Codes(&codes[..rows.len()]))
            }
            values if is_prefix => GatheredColumn::Borrowed(values),
            data => GatheredColumn::Owned(OwnedColumn::gather(data, rows.iter().copied())),
        }
    }

    fn nulls(&self, value_type: Option<Kind>, rows: usize) -> OwnedColumn {
        let Some(mut values) = value_type.map(Vector::new) else {
            let null = self
                .session
                .dictionary
                .null()
                .expect("null gets a code if an outer join needs one");
            return OwnedColumn::Codes(vec![null; rows]);
        };
        (0..rows).for_each(|_| values.push_null());
        OwnedColumn::Values(values)
    }
}

/// For each of some rows, true if it has a match, and else null.
fn marks(joined: Joined<'_>) -> OwnedColumn {
    let mut values = Vector::new(Type::Bool);
    for row in 0..joined.len {
        if joined.marks.get(row) == Some(&true) { values.push_word(1) } else { values.push_null() }
    }
    OwnedColumn::Values(values)
}
