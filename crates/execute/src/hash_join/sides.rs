//! Reading the two sides of a hash join: what each is asked for, and bringing their keys to one form.

use std::cmp::Ordering;
use std::sync::Arc;

use quadrille_format::{Code, Span};
use quadrille_plan::{Inequality, JoinKey, LEFT};
use quadrille_value::{Kind, Type, Value, Vector, zone_map};

use super::pairs::{Joined, Pairing, Picked};
use crate::demand::{Demand, PushedFilters, RowProducer, tags};
use crate::dictionary::code_cache::CodeCache;
use crate::error::Flow;
use crate::expressions::scalar;
use crate::key_table::join_table::JoinTable;
use crate::rows::projection::Projection;
use crate::rows::store::RowStore;
use crate::rows::value_filter::ValueFilter;
use crate::rows::{ColumnSlice, OwnedColumn, RowBatch, RowSink};
use crate::session::pool::Pool;

/// A table with this share of the values that the other side may have would filter out too few.
const NEARLY_ALL: f64 = 0.9;
/// The bounds of a table are worth finding if it has at most this share of the other side's rows.
const SMALL_SHARE: f64 = 1.0 / 16.0;

pub struct Sides<'s> {
    pub pairing: &'s Pairing<'s>,
    pub inputs: [&'s RowProducer<'s>; 2],
    pub demand: Demand<'s>,
    /// Whether the table is kept for later runs.
    pub is_kept: bool,
    /// Whether the side that builds makes one table after another.
    pub is_streamed: bool,
    /// For each thread, the code cache of each key whose values have needed one.
    pub code_caches: Pool<Vec<Option<CodeCache>>>,
}

impl Sides<'_> {
    /// Passes the keys and the payload of the rows of one `side` to `sink`. They are to probe a `table`, if
    /// there is one.
    pub fn read(&self, side: usize, table: Option<&JoinTable>, sink: &RowSink<'_>) -> Flow {
        let Pairing { node, join, payloads, .. } = self.pairing;
        let (guard, payload) = (join.guard.filter(|_| side == LEFT), payloads[side].columns());
        let key_columns = join.keys.iter().map(|key| key.columns[side]);
        let asked = Projection::of(key_columns.clone().chain(payload.iter().copied()).chain(guard));
        let places = Vec::from_iter(
            key_columns.chain(payload.iter().copied()).map(|column| asked.place(column)),
        );

        let mut filters = if self.is_kept && table.is_none() {
            PushedFilters::default()
        } else {
            self.filters_of(side)
        };
        if let Some(table) = table.filter(|_| !join.kind.preserves(side) && !self.is_kept) {
            (join.outer_keys..join.keys.len())
                .for_each(|place| self.add_filter(&mut filters, table, place));
            join.inequalities
                .iter()
                .try_for_each(|inequality| self.add_bound(&mut filters, table, inequality))?;
        }
        let outer = table.filter(|_| join.outer_keys > 0).map(|table| self.outer_keys(table));
        let outer = outer.as_ref().map(RowStore::rows);
        let gives_rows_at_once =
            table.map_or(self.is_streamed, |_| side == LEFT || join.kind.shows_right());
        let demand = Demand {
            columns: asked.columns(),
            weighted: self.pairing.counts(side),
            limit_hint: self.demand.limit_hint.filter(|_| gives_rows_at_once),
            filters: &filters,
            outer_keys: outer.as_ref().or(self.demand.outer_keys),
            tagged: &tags::below(self.demand.tagged, node, &node.inputs[side]),
            ..self.demand
        };
        self.inputs[side](demand, &|rows| {
            let guard = guard.map(|column| rows.columns[asked.place(column)]);
            self.pass(side, &rows.project(&places), guard, table.is_none(), sink)
        })
    }

    /// What the demand's filters say of the rows of one `side`.
    fn filters_of(&self, side: usize) -> PushedFilters {
        let (Pairing { node, join, .. }, given) = (self.pairing, self.demand.filters);
        let mut filters = given.below(node, &node.inputs[side]);
        // What holds of a key on one side holds of its partner on the other.
        let other = given.below(node, &node.inputs[1 - side]);
        let partner = |column| {
            join.keys
                .iter()
                .find(|key| key.columns[1 - side] == column)
                .map(|key| key.columns[side])
        };
        let PushedFilters { conditions, domains, value_filters, .. } = other.renamed(partner);
        filters
            .conditions
            .extend(conditions.into_iter().filter(|condition| condition.has_variable(|_| true)));
        filters.domains.extend(domains);
        filters.value_filters.extend(value_filters);
        filters
    }

    /// Adds to the `filters` of the probing side a filter by the key at `place` of a `table`, if that can help.
    fn add_filter(&self, filters: &mut PushedFilters, table: &JoinTable, place: usize) {
        let Pairing { session, node, join, key_types, .. } = self.pairing;
        let columns = join.keys[place].columns;
        let [built, probing] =
            [table.side, 1 - table.side].map(|side| node.inputs[side].columns[columns[side]]);
        let has_all = table.keys.len() as f64 >= NEARLY_ALL * built.domain.max(probing.distinct)
            && built.distinct >= built.domain;
        if has_all || probing.value_type != key_types[place] {
            return;
        }
        let column = columns[1 - table.side];
        match table.keys.rows().columns[place] {
            ColumnSlice::Codes(codes) => {
                let mut known = filters.take_domain(column);
                known.narrow(Span::around(codes));
                let narrowed = (known.slots > 0).then(|| session.key_set(codes, &known)).flatten();
                filters.domains.push((column, narrowed.unwrap_or(known)));
            }
            ColumnSlice::Values(values) => {
                let filter = ValueFilter::new(
                    values,
                    session.budget.scratch.batch_bytes(),
                    session.context.memory.lease(),
                );
                filters.value_filters.push((column, Arc::new(filter)));
            }
        }
    }

    /// Adds to the `filters` of the probing side the bound that an `inequality` with a small `table` puts on its column.
    fn add_bound(
        &self,
        filters: &mut PushedFilters,
        table: &JoinTable,
        inequality: &Inequality,
    ) -> Flow {
        let (Pairing { session, node, payloads, .. }, side) = (self.pairing, table.side);
        let (probing, column, rows) =
            (&node.inputs[1 - side], inequality.columns[1 - side], table.payload.rows());
        let is_small = rows.len > 0 && rows.len as f64 <= SMALL_SHARE * probing.rows;
        let Some(kind) = inequality.kind.filter(|kind| is_small && !kind.is_string()) else {
            return Ok(());
        };
        let data = rows.columns[payloads[side].place(inequality.columns[side])];
        let values = scalar::read(session, data, 0..rows.len, kind, usize::MAX)?;
        let (least, greatest) = zone_map::bounds(&values);
        if least > greatest || values.words_or_zeros().is_none() {
            return Ok(());
        }
        let is_above = inequality.comparison.holds(Ordering::Less) == (side == LEFT);
        let dictionary = &session.dictionary;
        if probing.value_type(column).is_some() {
            let bounds = if is_above { (least, i64::MAX) } else { (i64::MIN, greatest) };
            filters.value_filters.push((
                column,
                Arc::new(ValueFilter::within(kind, bounds, session.context.memory.lease())),
            ));
        } else if probing.columns[column].has_fixed_codes
            && !dictionary.has_layers()
            && dictionary.is_ordered(Span::point(Code(0)))
        {
            let cut = Code(
                dictionary
                    .stored()
                    .find(&kind.value(if is_above { least } else { greatest }.into()))?
                    .rank,
            );
            let mut domain = filters.take_domain(column);
            domain.narrow(if is_above {
                Span { min: cut, ..Span::ALL }
            } else {
                Span { max: cut, ..Span::ALL }
            });
            filters.domains.push((column, domain));
        }
        Ok(())
    }

    /// The distinct keys of a `table` of the left, as they came.
    fn outer_keys(&self, table: &JoinTable) -> RowStore {
        let Pairing { node, join, payloads, .. } = self.pairing;
        let columns =
            Vec::from_iter(join.keys[..join.outer_keys].iter().map(|key| key.columns[LEFT]));
        let places = Vec::from_iter(columns.iter().map(|&column| payloads[LEFT].place(column)));
        let firsts = (0..table.keys.len()).filter_map(|number| table.positions(number).next());
        let firsts = Vec::from_iter(firsts.map(|position| table.row_at(position)));
        let mut keys = RowStore::new(&node.inputs[LEFT].value_types(&columns));
        keys.extend(&table.payload.rows().project(&places).once_each(), firsts.into_iter());
        keys
    }

    /// Passes some `rows` of keys and payload to `sink`, with the keys in their common form. Those that can
    /// have no match are passed on as such. If they `will_be_held`, those with a null that matches nothing
    /// are among them; otherwise the table just lacks their keys.
    fn pass(
        &self,
        side: usize,
        rows: &RowBatch<'_>,
        guard: Option<ColumnSlice<'_>>,
        will_be_held: bool,
        sink: &RowSink<'_>,
    ) -> Flow {
        let Pairing { session, join, key_types, .. } = *self.pairing;
        let mut hopeless = Vec::new();
        if let Some(guard) = guard {
            let truths = scalar::read(session, guard, 0..rows.len, Type::Bool.into(), 0)?;
            hopeless.extend((0..rows.len).filter(|&row| truths.word(row) != 1));
        }
        let mut converted = Vec::new();
        for (place, (&data, &value_type)) in rows.columns.iter().zip(key_types).enumerate() {
            converted.push(
                (data.kind() != value_type)
                    .then(|| self.convert(place, data, rows.len, value_type, &mut hopeless))
                    .transpose()?,
            );
        }
        let mut rows = rows.project(&Vec::from_iter(0..rows.columns.len()));
        for (place, JoinKey { matches_null, .. }) in join.keys.iter().enumerate() {
            rows.columns[place] =
                converted[place].as_ref().map_or(rows.columns[place], OwnedColumn::data);
            match (rows.columns[place], session.dictionary.null()) {
                _ if *matches_null || !will_be_held => {}
                (ColumnSlice::Values(values), _) => hopeless.extend(
                    (0..rows.len.min(values.nulls().len())).filter(|&row| values.is_null(row)),
                ),
                (ColumnSlice::Codes(codes), Some(null)) => {
                    hopeless.extend((0..rows.len).filter(|&row| codes[row] == null))
                }
                (ColumnSlice::Codes(_), None) => {}
            }
        }
        if hopeless.is_empty() {
            return sink(&rows);
        }
        let mut is_hopeful = vec![true; rows.len];
        hopeless.iter().for_each(|&row| is_hopeful[row] = false);
        if join.kind.preserves(side) {
            let (payload, alone) = (
                rows.split(join.keys.len()).1,
                Vec::from_iter((0..rows.len).filter(|&row| !is_hopeful[row])),
            );
            self.pairing.emit(Joined::of_one(LEFT, Picked::ascending(&payload, &alone)))?;
        }
        rows.pass_only(&session.context.kernel.positions(&is_hopeful), sink)
    }

    /// So many `rows` of the key at `place` in another `value_type`. Those that have no equal in it are added to `hopeless`.
    fn convert(
        &self,
        place: usize,
        data: ColumnSlice<'_>,
        rows: usize,
        value_type: Option<Kind>,
        hopeless: &mut Vec<usize>,
    ) -> Flow<OwnedColumn> {
        let (session, mut text) = (self.pairing.session, Vec::new());
        let kind = match (value_type, data) {
            (Some(kind), _) => kind,
            (None, ColumnSlice::Codes(codes)) => return Ok(OwnedColumn::Codes(codes.to_vec())),
            (None, ColumnSlice::Values(values)) => {
                let (keys, mut code_caches) =
                    (self.pairing.keys(), self.code_caches.take().unwrap_or_default());
                code_caches.resize_with(keys, || None);
                let cache = code_caches[place].get_or_insert_with(|| {
                    CodeCache::new(session.context.kernel, values.kind(), session.reservation())
                });
                let codes = cache.codes(&session.dictionary, values, rows)?;
                self.code_caches.put(code_caches);
                hopeless.extend((0..rows).filter(|&row| codes[row].is_none()));
                return Ok(OwnedColumn::Codes(
                    codes.into_iter().map(|code| code.unwrap_or(Code(0))).collect(),
                ));
            }
        };
        let values: Vector = scalar::read(session, data, 0..rows, kind, usize::MAX)?.into_owned();
        for row in (0..rows.min(values.nulls().len())).filter(|&row| values.is_null(row)) {
            hopeless
                .extend((session.value_at(data, row, &mut text)? != Value::Null).then_some(row));
        }
        Ok(OwnedColumn::Values(values))
    }
}
