//! Making a node from its inputs: its columns, about how many rows it gives, and what it costs.

use quadrille_algebra::{
    Condition, Constant, Expr, ExprForm, Limit, Measure, RowCount, SortKey, Term, Variable, Window,
};
use quadrille_value::{Kind, Type, Vector};

use super::column::{ColumnContent, NodeColumn, holding_both};
use super::cost::{self, JoinSides, MAX_ROWS};
use super::hash_join::{Build, HashJoin, JoinKind, LEFT, RIGHT};
use super::node::{Node, PhysicalOperator};

/// An anti-join is taken to keep at least this share of its rows.
const LEAST_UNMATCHED: f64 = 0.1;

/// The share of pairs that an inequality is taken to leave.
const INEQUALITY: f64 = 1.0 / 3.0;

/// The copies that a repeated row is taken to have.
const COPIES: f64 = 4.0;
/// Under a limit, a table of more rows than this is not worth building whole.
const SMALL_TABLE: f64 = 1024.0;

/// Searching the dictionary for a string costs about as much as reading this many.
const READS_PER_SEARCH: f64 = 8.0;

impl Node {
    /// A node without inputs. If it `is_set`, no row repeats.
    pub(crate) fn leaf(
        operator: PhysicalOperator,
        columns: Vec<NodeColumn>,
        rows: f64,
        is_set: bool,
    ) -> Self {
        let unique = is_set.then(|| (0..columns.len()).collect());
        let reads_round = matches!(operator, PhysicalOperator::Round(_));
        let (inputs, cost) = (Vec::new(), cost::PASS * rows);
        Self { id: 0, operator, inputs, columns, rows, cost, unique, reads_round, depth: 1 }
    }

    /// The node of an operator on some `inputs`, which costs so much for each of their rows.
    fn over(
        inputs: Vec<Self>,
        operator: PhysicalOperator,
        columns: Vec<NodeColumn>,
        per_row: f64,
    ) -> Self {
        let rows = inputs.iter().map(|input| input.rows).sum::<f64>().min(MAX_ROWS);
        Self {
            cost: inputs.iter().map(|input| input.cost).sum::<f64>() + per_row * rows,
            reads_round: inputs.iter().any(|input| input.reads_round),
            depth: 1 + inputs.iter().map(|input| input.depth).max().unwrap_or(0),
            inputs,
            ..Self::leaf(operator, columns, rows, false)
        }
    }

    /// The node of an operator that gives some of its rows as they are.
    fn under(self, operator: PhysicalOperator, per_row: f64) -> Self {
        let (columns, unique) = (self.columns.clone(), self.unique.clone());
        Self { unique, ..Self::over(vec![self], operator, columns, per_row) }
    }

    /// The same, with another estimate of its `rows`.
    fn leaving(mut self, rows: f64) -> Self {
        self.rows = rows.min(MAX_ROWS);
        self.columns.iter_mut().for_each(|column| *column = column.within(rows));
        self
    }

    /// About how many combinations of values some `columns` have. Those that come from one relation
    /// have no more than it has rows.
    pub fn combinations(&self, columns: impl Iterator<Item = usize>) -> f64 {
        let mut columns = Vec::from_iter(columns.map(|column| self.columns[column]));
        columns.sort_by(|a, b| a.source_rows.total_cmp(&b.source_rows));
        let of_relation = |alike: &[NodeColumn]| {
            let most =
                alike.iter().map(|column| column.distinct).fold(alike[0].source_rows, f64::max);
            alike.iter().map(|column| column.distinct).product::<f64>().min(most)
        };
        let relations = columns.chunk_by(|a, b| a.source_rows == b.source_rows);
        relations.map(of_relation).product::<f64>().min(self.rows.max(1.0))
    }

    /// If it is a left join that pads `column` with nulls, about the share of its rows that have those.
    pub(crate) fn share_padded(&self, column: usize) -> Option<f64> {
        let (PhysicalOperator::HashJoin(join), [left, right]) = (&self.operator, &self.inputs[..])
        else {
            return None;
        };
        let is_padded = join.kind == JoinKind::Left && column >= left.width();
        is_padded.then(|| (1.0 - right.rows / left.rows.max(1.0)).max(LEAST_UNMATCHED))
    }

    /// Rows of these constants, so many to a row.
    pub fn written(constants: Vec<usize>, width: usize) -> Self {
        let rows = (constants.len() / width) as f64;
        let columns = vec![NodeColumn { has_fixed_codes: true, ..NodeColumn::codes(rows) }; width];
        let values = quadrille_algebra::Values::Written(constants, width);
        Self::leaf(PhysicalOperator::Values(values), columns, rows, false)
    }

    /// A row of some `expressions` for each of its rows.
    pub(crate) fn project(self, expressions: Vec<Expr>) -> Self {
        let copies = || expressions.iter().map(Expr::variable);
        if copies().eq((0..self.width()).map(|column| Some(Variable(column)))) {
            return self;
        }
        let column = |expr: &Expr| match expr.form {
            ExprForm::Term(Term::Variable(Variable(source))) => self.columns[source],
            ExprForm::Term(Term::Constant(index)) => NodeColumn::constant(index),
            _ => NodeColumn::values(
                expr.kind,
                self.combinations(expr.variables().iter().map(|v| v.0)),
            ),
        };
        let place = |&column: &usize| copies().position(|copy| copy == Some(Variable(column)));
        let unique = self.unique.as_ref().and_then(|columns| columns.iter().map(place).collect());
        let computed = copies().filter(Option::is_none).count() as f64;
        let columns = expressions.iter().map(column).collect();
        let operator = PhysicalOperator::Project(expressions);
        Self { unique, ..Self::over(vec![self], operator, columns, cost::PASS * computed) }
    }

    /// Its rows, each with one more column: the value of `expr`.
    pub(crate) fn extended(mut self, mut expr: Expr) -> Self {
        let mut expressions = Vec::from_iter((0..self.width()).map(Expr::column));
        // An expression of columns that a projection only copies can be one more of its own.
        if let PhysicalOperator::Project(earlier) = &self.operator
            && expr.variables().iter().all(|column| earlier[column.0].variable().is_some())
        {
            let source = |column: Variable| earlier[column.0].variable().map(Term::Variable);
            expr.visit_terms(&mut |term| *term = term.variable().and_then(source).unwrap_or(*term));
            expressions.clone_from(earlier);
            self = self.inputs.remove(0);
        }
        expressions.push(expr);
        self.project(expressions)
    }

    /// Its rows that pass some `conditions`, which are about this `share` of them.
    pub(crate) fn filter(mut self, conditions: Vec<Condition>, share: f64) -> Self {
        let rows = self.rows * share;
        match &mut self.operator {
            _ if conditions.is_empty() => return self,
            PhysicalOperator::Filter(earlier) => earlier.extend(conditions),
            _ => self = self.under(PhysicalOperator::Filter(conditions), cost::PASS),
        }
        self.leaving(rows)
    }

    /// The rows of all `parts`, whose constants are among these.
    pub(crate) fn union(parts: Vec<Self>, constants: &[Constant]) -> Self {
        let column =
            |at| united(Vec::from_iter(parts.iter().map(|part| part.columns[at])), constants);
        let columns = (0..parts[0].width()).map(column).collect();
        Self::over(parts, PhysicalOperator::Union, columns, 0.0)
    }

    /// Each of its rows, once.
    pub(crate) fn distinct(self) -> Self {
        if self.is_set() {
            return self;
        }
        let (rows, unique) =
            (self.combinations(0..self.width()), Some((0..self.width()).collect()));
        Self { unique, ..self.under(PhysicalOperator::Distinct, cost::GROUP) }.leaving(rows)
    }

    /// The same rows, of which some may come several times.
    pub(crate) fn with_repeats(mut self) -> Self {
        if matches!(self.operator, PhysicalOperator::Distinct) {
            self.inputs.remove(0)
        } else {
            self
        }
    }

    /// Each of its rows, as often as a `column` of this `kind` says.
    pub(crate) fn repeat(self, column: usize, kind: Kind) -> Self {
        let (rows, mut columns) = (self.rows * COPIES, self.columns.clone());
        columns
            .extend([Type::Int.into(), kind.element()].map(|kind| NodeColumn::values(kind, rows)));
        Self::over(vec![self], PhysicalOperator::Repeat(column, kind), columns, cost::PASS)
            .leaving(rows)
    }

    /// Its rows, with the functions of a `window`.
    pub(crate) fn window(self, window: Window) -> Self {
        let (mut columns, unique) = (self.columns.clone(), self.unique.clone());
        for (column, output) in columns.iter_mut().enumerate() {
            output.is_key &= window.partition.contains(&column);
        }
        columns.extend(
            window.functions.iter().map(|function| NodeColumn::values(function.kind, self.rows)),
        );
        Self {
            unique,
            ..Self::over(vec![self], PhysicalOperator::Window(window), columns, cost::SORT)
        }
    }

    /// For each of its rows, one of each of some `lists` of its columns. They come as codes.
    pub(crate) fn stack(self, lists: Vec<Vec<usize>>) -> Self {
        let rows = self.rows * lists.len() as f64;
        let columns = vec![NodeColumn::codes(rows); lists[0].len()];
        Self::over(vec![self], PhysicalOperator::Stack(lists), columns, cost::PASS).leaving(rows)
    }

    /// One row of some `measures` for each group of its rows.
    #[must_use]
    pub fn aggregate(self, measures: Vec<Measure>) -> Self {
        let rows = self.combinations(measures.iter().filter_map(Measure::key));
        let column = |measure: &Measure| match measure {
            Measure::Key(key) => self.columns[*key],
            Measure::Rows => NodeColumn::values(Type::Int.into(), rows),
            Measure::Of(aggregate) => NodeColumn::values(aggregate.result(), rows),
        };
        let columns = measures.iter().map(column).collect();
        let unique = Some((0..measures.len()).filter(|&at| measures[at].key().is_some()).collect());
        let operator = PhysicalOperator::Aggregate(measures);
        Self { unique, ..Self::over(vec![self], operator, columns, cost::GROUP) }.leaving(rows)
    }

    /// Its rows in the order of `keys`, if there are any, and within a `limit`, if there is one.
    #[must_use]
    pub fn arranged(mut self, keys: Vec<SortKey>, limit: Option<Limit>) -> Self {
        if !keys.is_empty() {
            self = self.under(PhysicalOperator::Sort(keys), cost::SORT);
        }
        let Some(limit) = limit else { return self };
        let rows = match limit.take {
            Some(RowCount::Fixed(rows)) => {
                self.rows.min(rows as f64 * self.combinations(0..limit.per))
            }
            _ => self.rows,
        };
        self.columns.iter_mut().for_each(|column| column.is_key = false);
        self.under(PhysicalOperator::Limit(limit), 0.0).leaving(rows)
    }

    /// A hash join of two `inputs`, with the side that builds still to be chosen. About this `share` of
    /// the pairs that agree on the keys pass its other conditions.
    pub(crate) fn hash_join(inputs: [Self; 2], mut join: HashJoin, share: f64) -> Self {
        let pair =
            |columns: [usize; 2]| [LEFT, RIGHT].map(|side| inputs[side].columns[columns[side]]);
        let keys = Vec::from_iter(join.keys.iter().map(|key| pair(key.columns)));
        for (key, columns) in join.keys.iter_mut().zip(&keys) {
            key.matches_null &= columns.iter().all(|column| column.has_nulls);
        }
        for inequality in &mut join.inequalities {
            let [left, right] = pair(inequality.columns).map(|column| column.kind());
            inequality.kind = left.zip(right).and_then(|(left, right)| holding_both(left, right));
        }
        let [rows, costs] =
            [|node: &Self| node.rows, |node: &Self| node.cost].map(|of| inputs.each_ref().map(of));
        let sides = JoinSides { rows, costs, keys: &keys };
        let cost = choose_build(&mut join, &inputs, &sides);

        let matched = sides.share_passing(LEFT).min(sides.pairs() * share / rows[LEFT].max(1.0));
        let rows = match join.kind {
            JoinKind::Inner => sides.pairs() * share,
            JoinKind::Left => rows[LEFT].max(sides.pairs() * share),
            JoinKind::Semi => rows[LEFT] * matched,
            JoinKind::Anti => rows[LEFT] * (1.0 - matched).max(LEAST_UNMATCHED),
            JoinKind::Mark => rows[LEFT],
        };
        let (columns, unique) = joined_columns(&join, &inputs);
        // A lazy join runs its right inside the sink of its left.
        let [left, right] = inputs.each_ref().map(|input| input.depth);
        let depth = 1 + if join.is_lazy { left + right } else { left.max(right) };
        let node =
            Self::over(inputs.into(), PhysicalOperator::HashJoin(Box::new(join)), columns, 0.0);
        Self { cost, unique, depth, ..node }.leaving(rows)
    }
}

/// Settles which of the `inputs` of `join` builds its table, and returns what it then costs.
fn choose_build(join: &mut HashJoin, inputs: &[Node; 2], sides: &JoinSides<'_>) -> f64 {
    let tried = INEQUALITY.powi(join.inequalities.len() as i32);
    let costs =
        [LEFT, RIGHT].map(|build| sides.hash_join(build, !join.kind.preserves(1 - build), tried));
    let may_be_kept = |&side: &usize| {
        let is_invariant = !inputs[side].reads_round && !inputs[side].reads_outer_keys();
        let other = &inputs[1 - side];
        (other.reads_round || join.keys.is_empty() && other.reads_outer_keys())
            && is_invariant
            && (side == RIGHT || join.kind == JoinKind::Inner)
    };
    let side = match [LEFT, RIGHT].into_iter().find(may_be_kept) {
        _ if join.is_lazy => LEFT,
        Some(invariant) if sides.can_seek(invariant) => 1 - invariant,
        Some(invariant) => {
            join.is_kept = true;
            invariant
        }
        // A row of the left then stops at its first match, which the order of the table leads to.
        None if !join.kind.shows_right() && join.inequalities.len() > 1 => RIGHT,
        None if costs[LEFT] <= costs[RIGHT] => LEFT,
        None => RIGHT,
    };
    let build = |side: usize| {
        let value_type =
            |key: &[NodeColumn; 2]| key_type(&key[side], &key[1 - side], sides.rows[1 - side]);
        Build { side, value_types: sides.keys.iter().map(value_type).collect() }
    };
    let may_stream =
        |&side: &usize| (side == LEFT || join.kind == JoinKind::Inner) && sides.can_seek(1 - side);
    let streamed = [side, 1 - side]
        .into_iter()
        .filter(may_stream)
        .min_by_key(|&side| inputs[side].is_blocking());
    join.under_limit =
        streamed.filter(|_| sides.rows[side] > SMALL_TABLE && !join.is_lazy).map(|side| {
            // A few values are quickly given their codes.
            let value_type =
                |key: &[NodeColumn; 2]| key_type(&key[side].within(1.0), &key[1 - side], MAX_ROWS);
            Build { side, value_types: sides.keys.iter().map(value_type).collect() }
        });
    join.build = build(side);
    costs[side]
}

/// The type that a key of the `build` side and one of the `probe` side are compared as, unless that is
/// codes. The probe side has so many `rows`, and keeps its form if it can, since only then can it test
/// a filter.
fn key_type(build: &NodeColumn, probe: &NodeColumn, rows: f64) -> Option<Kind> {
    let is_cheap = !build.has_strings() || READS_PER_SEARCH * build.distinct <= rows;
    let kind = match (build.value_type, probe.value_type) {
        (None, None) => return None,
        (_, None) if probe.has_fixed_codes && is_cheap => return None,
        (_, Some(kind)) | (Some(kind), None) => kind,
    };
    // Several spellings are one UUID, but only one of them is the same text.
    let is_mixed = kind == Type::Uuid && build.kind() != probe.kind();
    Some(if is_mixed { Type::Text.into() } else { kind })
}

/// The columns of a hash join, and some that tell its rows apart.
fn joined_columns(
    join: &HashJoin,
    [left, right]: &[Node; 2],
) -> (Vec<NodeColumn>, Option<Vec<usize>>) {
    let mut columns = [left.columns.clone(), right.columns.clone()];
    for key in join.keys.iter().filter(|_| !join.kind.preserves(LEFT)) {
        let pair = [LEFT, RIGHT].map(|side| columns[side][key.columns[side]]);
        for side in [LEFT, RIGHT] {
            let met = pair[side].meeting(&pair[1 - side]);
            columns[side][key.columns[side]] = NodeColumn { has_nulls: key.matches_null, ..met };
        }
    }
    let [mut columns, added] = columns;
    let padded = |column: NodeColumn| {
        let content = column.kind().map_or(ColumnContent::Unknown, ColumnContent::Of);
        NodeColumn { content, has_nulls: true, is_key: false, ..column }
    };
    match join.kind {
        JoinKind::Inner => columns.extend(added),
        JoinKind::Left => columns.extend(added.into_iter().map(padded)),
        JoinKind::Mark => columns.push(NodeColumn::values(Type::Bool.into(), 2.0)),
        JoinKind::Semi | JoinKind::Anti => {}
    }
    let unique = left.unique.clone().and_then(|mut unique| {
        if join.kind.shows_right() {
            unique.extend(right.unique.as_ref()?.iter().map(|column| left.width() + column));
        }
        Some(unique)
    });
    (columns, unique)
}

/// The column of a union that has these `parts`. If some come as values, decoding the others is cheaper
/// than giving codes to those; but one type must hold them all.
fn united(parts: Vec<NodeColumn>, constants: &[Constant]) -> NodeColumn {
    let mut contents = Vec::from_iter(parts.iter().map(|part| part.content));
    contents.sort_by_key(|content| matches!(content, ColumnContent::Constant(_)));
    let widen = |kind: Kind, content: ColumnContent| match content {
        ColumnContent::Of(other) => holding_both(kind, other),
        ColumnContent::Constant(index) => match &constants[index] {
            Constant::Value(value) if Vector::new(kind).push(value) => Some(kind),
            Constant::Value(value) => holding_both(kind, Kind::of_value(value)),
            _ => None,
        },
        ColumnContent::Unknown => None,
    };
    let kind = contents.into_iter().try_fold(Type::Null.into(), widen);
    let has_values = parts.iter().any(|part| part.value_type.is_some());
    let most = |of: fn(&NodeColumn) -> f64| parts.iter().map(of).fold(1.0, f64::max);
    let written =
        parts.iter().filter(|part| matches!(part.content, ColumnContent::Constant(_))).count();
    NodeColumn {
        value_type: kind.filter(|_| has_values),
        content: kind.map_or(ColumnContent::Unknown, ColumnContent::Of),
        has_nulls: parts.iter().any(|part| part.has_nulls),
        has_fixed_codes: !has_values && parts.iter().all(|part| part.has_fixed_codes),
        is_key: !has_values && parts.iter().any(|part| part.is_key),
        distinct: most(|part| part.distinct).max(written as f64),
        domain: most(|part| part.domain).max(written as f64),
        source_rows: parts.iter().map(|part| part.source_rows).sum(),
    }
}
