//! One stored relation, and the lookups that need no query.

use std::fmt;
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;

use quadrille_algebra::{Comparison, coerce};
use quadrille_format::catalog::RelationEntry;
use quadrille_format::{BitOrder, Code};
use quadrille_kernel::Kernel;
use quadrille_reader::{ColumnPredicate, OrderedScan, RangeScan, Trie};
use quadrille_value::text::{excerpt, suggest};
use quadrille_value::{Column, Type, Value, ValueSet};

use crate::scan::{Range, Scan};
use crate::{Cursor, Database, Error, ErrorKind, Query, Result};

/// The most tiles along one side of a map, which keeps its counts within 128 MiB.
const MAX_TILES: usize = 4096;

/// A stored relation. Clones are cheap.
///
/// ```
/// # #[cfg(feature = "write")] {
/// # use quadrille::*;
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("graph.qdr");
/// # let mut builder = Builder::create(&path, BuildOptions::new())?;
/// # let columns = [Column::new("src", Type::Int), Column::new("dst", Type::Int)];
/// # builder.add_rows("edge", &columns, [[1, 2], [2, 3], [1, 3], [3, 4]])?;
/// # builder.finish()?;
/// let edge = Database::open(&path)?.relation("edge")?;
/// assert!(edge.contains(&[1.into(), 3.into()])?);
/// assert_eq!(edge.count(&[Match::Any, Match::is(3)])?, 2);
/// assert_eq!(edge.scan(&[Match::range(2..), Match::Any])?.count(), 2);
/// let last = edge.range("dst", ..4)?.next_back().unwrap()?;
/// assert_eq!(last.values(), [2.into(), 3.into()]);
/// # }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Relation {
    database: Database,
    record: Arc<RelationEntry>,
    /// Each of its indexes, after the column that it is on.
    indexes: Arc<[(usize, RelationEntry)]>,
}

/// What one column of a row must be.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Match<'v> {
    /// Anything.
    Any,
    /// This value. Here, unlike in a query, null matches null.
    Is(Value<'v>),
    /// A value between these bounds, and not null.
    Range(Bound<Value<'v>>, Bound<Value<'v>>),
}

impl<'v> Match<'v> {
    /// [`Match::Is`], from anything that converts to a value.
    pub fn is(value: impl Into<Value<'v>>) -> Self {
        Self::Is(value.into())
    }

    /// [`Match::Range`], from a range such as `10..20` or `"m"..`.
    pub fn range<T: Clone + Into<Value<'v>>>(range: impl RangeBounds<T>) -> Self {
        Self::Range(
            range.start_bound().cloned().map(Into::into),
            range.end_bound().cloned().map(Into::into),
        )
    }
}

impl Database {
    /// The relation called `name`.
    pub fn relation(&self, name: &str) -> Result<Relation> {
        if let Some(record) = self.store().relation(name).map_err(|damage| self.damaged(damage))? {
            return Ok(Relation::new(self.clone(), record));
        }
        let hint = suggest(name, self.relations()?.iter().map(Relation::name));
        Err(Error::new(
            ErrorKind::Query,
            format_args!("there is no relation `{}`{hint}", excerpt(name)),
        ))
    }

    /// Every relation, by name.
    pub fn relations(&self) -> Result<Vec<Relation>> {
        let records = self.store().relations().map_err(|damage| self.damaged(damage))?;
        Ok(records
            .into_iter()
            .map(|record| Relation::new(self.clone(), Arc::new(record)))
            .collect())
    }
}

impl Relation {
    fn new(database: Database, record: Arc<RelationEntry>) -> Self {
        let indexes = record
            .indexes
            .iter()
            .filter_map(|index| Some((index.column, record.index(index.column)?)));
        Self { indexes: indexes.collect(), database, record }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.record.name
    }

    /// Its columns.
    pub fn columns(&self) -> &[Column] {
        &self.record.columns
    }

    /// Its keys and the order of their bits, such as `p,(s,o)`. The other columns are carried.
    pub fn layout(&self) -> String {
        self.record.layout.spell(self.columns())
    }

    /// The places of the columns that are not keys.
    pub fn carried(&self) -> Vec<usize> {
        self.record.layout.carried(self.columns().len()).collect()
    }

    /// The columns that have an index, each with the bytes of that. Their values also take room in the dictionary.
    pub fn indexes(&self) -> impl ExactSizeIterator<Item = (&Column, u64)> {
        self.indexes.iter().map(|(column, index)| (&self.columns()[*column], index.size()))
    }

    /// Whether some row is there more than once.
    pub fn has_duplicates(&self) -> bool {
        self.record.has_repeats()
    }

    /// The number of its rows, with each copy of a duplicate.
    pub fn rows(&self) -> u64 {
        self.record.rows()
    }

    /// The bytes that its trie, its carried columns and its indexes take.
    pub fn bytes(&self) -> u64 {
        self.record.size()
    }

    /// The query whose answer is this relation.
    pub fn to_query(&self) -> Query {
        let plan =
            self.database.plan(quadrille_algebra::LogicalQuery::of_relation(self.record.clone()));
        Query::of_plan(
            self.database.clone(),
            plan.expect("planning a scan reads no page, and meets no limit"),
            "",
        )
    }

    /// Whether it has this row.
    pub fn contains(&self, row: &[Value<'_>]) -> Result<bool> {
        let pattern = row.iter().map(|value| Match::Is(value.borrowed()));
        self.start(pattern)?.has_row().map_err(|damage| self.database.damaged(damage))
    }

    /// The number of rows that match `pattern`, which has an entry for each column.
    /// A subtree that matches as a whole is counted and not read.
    pub fn count(&self, pattern: &[Match<'_>]) -> Result<u64> {
        match self.by_index(pattern)? {
            Some(mut rows) => rows.try_fold(0, |count, row| row.map(|_| count + 1)),
            None => self
                .start(pattern.iter().cloned())?
                .count()
                .map_err(|damage| self.database.damaged(damage)),
        }
    }

    /// The rows that match `pattern`, which has an entry for each column, in no particular order.
    pub fn scan(&self, pattern: &[Match<'_>]) -> Result<Scan<'_>> {
        Ok(match self.by_index(pattern)? {
            Some(rows) => Scan::of_index(rows),
            None => {
                Scan::of_trie(&self.database, &self.record, self.start(pattern.iter().cloned())?)
            }
        })
    }

    /// The rows whose value in a `column` lies in a `range`, in the order of that column, as
    /// [`BTreeMap::range`](std::collections::BTreeMap::range) gives them. The column must be a key or have an
    /// index. Null lies in no range. Only as much is read as is taken, from either end.
    pub fn range<'v, T: Clone + Into<Value<'v>>>(
        &self,
        column: &str,
        range: impl RangeBounds<T>,
    ) -> Result<Range<'_>> {
        let mut pattern = vec![Match::Any; self.columns().len()];
        pattern[self.column(column)?] = Match::range(range);
        self.ordered_by(column, &pattern)
    }

    /// The rows that match `pattern`, in the order of a `column` that is a key or has an index. Nulls come first.
    /// Rows that agree there come in a fixed order, which the other end gives backwards.
    pub fn ordered_by(&self, column: &str, pattern: &[Match<'_>]) -> Result<Range<'_>> {
        let place = self.column(column)?;
        if self.database.bit_order() == BitOrder::Lsb {
            return Err(
                self.refuse("its codes have the bit order lsb, so its rows are in no order")
            );
        }
        if self.record.layout.place_of(place).is_none() && self.index(place).is_none() {
            let column = excerpt(column);
            return Err(self.refuse(format_args!(
                "`{column}` is in no order, since it is no key and has no index"
            )));
        }
        self.walk(place, pattern)
    }

    fn column(&self, name: &str) -> Result<usize> {
        self.columns().iter().position(|column| column.name() == name).ok_or_else(|| {
            let hint = suggest(name, self.columns().iter().map(Column::name));
            self.refuse(format_args!("there is no column `{}`{hint}", excerpt(name)))
        })
    }

    fn index(&self, column: usize) -> Option<&RelationEntry> {
        self.indexes.iter().find(|(indexed, _)| *indexed == column).map(|(_, index)| index)
    }

    /// The rows that match `pattern`, if that gives the value of an indexed column and of no other key.
    fn by_index(&self, pattern: &[Match<'_>]) -> Result<Option<Range<'_>>> {
        let is_given = |column: usize| matches!(pattern.get(column), Some(Match::Is(_)));
        let mut keys = self.record.layout.keys().iter();
        let column =
            self.indexes.iter().map(|(column, _)| *column).find(|&column| is_given(column));
        let column = column.filter(|&column| {
            keys.all(|&key| key == column || !is_given(key))
                && self.database.bit_order() == BitOrder::Msb
        });
        column.map(|column| self.walk(column, pattern)).transpose()
    }

    fn walk(&self, column: usize, pattern: &[Match<'_>]) -> Result<Range<'_>> {
        self.check_width(pattern.len())?;
        let given = pattern.iter().enumerate().filter(|(_, wanted)| **wanted != Match::Any);
        let sets = given.map(|(column, wanted)| Ok((column, self.values(wanted.clone(), column)?)));
        let relations = (&*self.record, self.index(column));
        let scan = OrderedScan::new(
            self.database.store(),
            relations,
            column,
            sets.collect::<Result<_>>()?,
        );
        Ok(Range::new(&self.database, scan.map_err(|damage| self.database.damaged(damage))?))
    }

    /// A cursor at the root of its trie.
    pub fn cursor(&self) -> Result<Cursor<'_>> {
        Cursor::new(&self.database, self.trie())
    }

    /// The least and greatest code in a column; `None` if there are no rows or no such key.
    pub fn code_bounds(&self, column: usize) -> Option<(Code, Code)> {
        let span = self.record.root.bounds[self.record.layout.place_of(column)?].span();
        (!span.is_empty()).then_some((span.min, span.max))
    }

    /// How the rows of a binary relation are spread: the rows in each tile, line by line, when the
    /// [`code_bounds`](Relation::code_bounds) of the first column are cut into `lines` and those of
    /// the second into `tiles_per_line`. Each is from 1 to 4096.
    pub fn density(&self, lines: usize, tiles_per_line: usize) -> Result<Vec<u64>> {
        let fits = |tiles| (1..=MAX_TILES).contains(&tiles);
        if self.columns().len() != 2
            || !self.carried().is_empty()
            || !fits(lines)
            || !fits(tiles_per_line)
        {
            return Err(self.refuse(format_args!(
                "a map needs a relation of two columns, both keys, and 1 to {MAX_TILES} tiles each way"
            )));
        }
        self.trie()
            .density(Kernel::detect(), [lines, tiles_per_line])
            .map_err(|damage| self.database.damaged(damage))
    }

    fn trie(&self) -> Trie<'_> {
        self.database.store().trie(&self.record)
    }

    fn refuse(&self, problem: impl fmt::Display) -> Error {
        Error::new(ErrorKind::Query, format_args!("relation `{}`: {problem}", excerpt(self.name())))
    }

    fn check_width(&self, given: usize) -> Result<()> {
        match self.columns().len() {
            width if width == given => Ok(()),
            width => {
                Err(self.refuse(format_args!("it has {width} columns, and {given} were given")))
            }
        }
    }

    fn start<'v>(
        &self,
        pattern: impl ExactSizeIterator<Item = Match<'v>>,
    ) -> Result<RangeScan<'_>> {
        self.check_width(pattern.len())?;
        let wanted = pattern.enumerate().map(|(column, wanted)| self.wanted(wanted, column));
        let wanted = wanted.collect::<Result<Vec<_>>>()?;
        RangeScan::new(Kernel::detect(), self.database.store(), &self.record, &wanted)
            .map_err(|damage| self.database.damaged(damage))
    }

    /// `value` as something that a `column` can be compared with.
    fn coerced<'v>(&self, value: Value<'v>, column: usize) -> Result<Value<'v>> {
        coerce(value, self.record.kind(column)).map_err(|problem| {
            self.refuse(format_args!(
                "column `{}`: {problem}",
                excerpt(self.columns()[column].name())
            ))
        })
    }

    /// The values of a `column` that match a `pattern`.
    fn values(&self, pattern: Match<'_>, column: usize) -> Result<ValueSet> {
        let kind = self.record.kind(column);
        let compared = |comparison: Comparison, value: &Value<'_>| match value {
            Value::Null => ValueSet::ordered(value, |order| comparison.holds(order)),
            _ if kind == Type::Term => comparison.terms(value, kind),
            _ => comparison.values(value),
        };
        let side = |bound, [closed, open]: [Comparison; 2]| match bound {
            Bound::Included(value) => Ok(compared(closed, &self.coerced(value, column)?)),
            Bound::Excluded(value) => Ok(compared(open, &self.coerced(value, column)?)),
            Bound::Unbounded => Ok(ValueSet::only(&Value::Null).complement()),
        };
        Ok(match pattern {
            Match::Any => ValueSet::default().complement(),
            Match::Is(value) => match self.coerced(value, column)? {
                Value::Null => ValueSet::only(&Value::Null),
                value => compared(Comparison::Equal, &value),
            },
            Match::Range(from, to) => {
                let from = side(from, [Comparison::AtLeast, Comparison::Greater])?;
                ValueSet::intersection([from, side(to, [Comparison::AtMost, Comparison::Less])?])
            }
        })
    }

    /// What a scan is to look for in a column.
    fn wanted(&self, pattern: Match<'_>, column: usize) -> Result<ColumnPredicate> {
        let (is_term, dictionary) =
            (self.record.kind(column) == Type::Term, self.database.store().dictionary());
        let is_key = self.record.layout.place_of(column).is_some();
        let damaged = |damage| self.database.damaged(damage);
        match &pattern {
            Match::Any => return Ok(ColumnPredicate::Any),
            // A plain value may match several terms.
            Match::Is(value)
                if is_key
                    && let value = self.coerced(value.borrowed(), column)?
                    && (!is_term || matches!(value, Value::Term(_) | Value::Null)) =>
            {
                let found = dictionary.find(&value).map_err(damaged)?;
                return Ok(ColumnPredicate::Ranks(
                    found.rank..found.rank + u32::from(found.present),
                ));
            }
            _ => {}
        }
        let set = self.values(pattern, column)?;
        if !is_key || set.ranges().len() > 1 || is_term && !dictionary.orders_literals() {
            return Ok(ColumnPredicate::Values(set));
        }
        Ok(ColumnPredicate::Ranks(dictionary.ranks(&set).map_err(damaged)?.pop().unwrap_or(0..0)))
    }
}
