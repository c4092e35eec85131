//! Pairing rows by inequalities, where an attachment has no keys.
//!
//! One side is sorted by the column that the inequalities bound most often. The partners of each row
//! of the other side are then a range of that order, found by binary search. If the columns of one
//! side are not wanted, the ranges are only added up, and no pair is listed.

use std::ops::Range;

use quadrille_algebra::{Attachment, Comparison, Condition};
use quadrille_format::{Type, Value, Vector, key};
use quadrille_kernel::shared_bytes;

use super::pairs::{Pairing, Pairs};
use crate::error::Flow;
use crate::rows::{Data, Rows};
use crate::session::Session;

/// The inequalities of an attachment that bound one column.
pub struct Ranges {
    /// Which side has that column: 0 for the input, 1 for the view.
    side: usize,
    column: usize,
    /// How it must compare with each of some columns of the other side.
    bounds: Vec<(Comparison, usize)>,
    /// For each side, whether nothing else needs any of its columns.
    is_unwanted: [bool; 2],
}

impl Ranges {
    /// The ranges of an `attachment` of which these `columns` are wanted, if it has any.
    pub fn of(attachment: &Attachment, columns: &[usize]) -> Option<Self> {
        let side_of = |column: usize| usize::from(column >= attachment.widths[0]);
        let tests = attachment
            .tests
            .iter()
            .filter(|_| attachment.keys.is_empty())
            .filter_map(Condition::ordered);
        let tests = tests.flat_map(|(left, own, right)| {
            [(left.0, own, right.0), (right.0, own.mirrored(), left.0)]
        });
        let tests: Vec<_> = tests.filter(|own| side_of(own.0) != side_of(own.2)).collect();
        let bounds_of = |column: usize| {
            tests.iter().filter(move |own| own.0 == column).map(|own| (own.1, own.2))
        };
        let column = tests.iter().map(|own| own.0).max_by_key(|&own| bounds_of(own).count())?;
        let bounds: Vec<_> = bounds_of(column).collect();
        let is_unwanted = [0, 1].map(|side| {
            bounds.len() == attachment.tests.len()
                && columns.iter().all(|&own| side_of(own) != side)
        });
        Some(Self { side: side_of(column), column, bounds, is_unwanted })
    }

    /// Passes on the pairs of some rows of the input and some of the view.
    pub fn pair(
        &self,
        session: &Session<'_>,
        (pairing, sides): (&Pairing<'_>, [&Rows<'_>; 2]),
        pairs: &mut Pairs<'_>,
    ) -> Flow {
        let (sorted, others) = (sides[self.side], sides[1 - self.side]);
        let keys = keys_of(session, sorted.columns[pairing.place(self.column)], sorted.len)?;
        let order = Order::of(&keys);
        let mut ranges = vec![0..order.rows.len() as u32; others.len];
        for &(comparison, column) in &self.bounds {
            let bounds = keys_of(session, others.columns[pairing.place(column)], others.len)?;
            for (row, range) in ranges.iter_mut().enumerate() {
                let own =
                    order.range(comparison, (!bounds.is_null(row)).then(|| bounds.string(row)));
                *range = range.start.max(own.start)..range.end.min(own.end);
            }
            session.context.check()?;
        }
        let ranges = ranges
            .iter()
            .map(|own| own.start as usize..own.end as usize)
            .enumerate()
            .filter(|own| !own.1.is_empty());
        let rows = || order.rows.iter().map(|own| own.1 as usize);
        let saturated = |sum: u128| sum.try_into().unwrap_or(u64::MAX);
        let alone = |side: usize, row: usize| if side == 0 { (row, 0) } else { (0, row) };
        if self.is_unwanted[self.side] {
            let mut sums = vec![0u128];
            rows().for_each(|row| sums.push(sums[sums.len() - 1] + u128::from(sorted.weight(row))));
            for (row, Range { start, end }) in ranges {
                pairs.add_weighed(
                    alone(1 - self.side, row),
                    others.weight(row).saturating_mul(saturated(sums[end] - sums[start])),
                )?;
            }
        } else if self.is_unwanted[1 - self.side] {
            let (mut changes, mut sum) = (vec![0i128; order.rows.len() + 1], 0);
            for (row, Range { start, end }) in ranges {
                changes[start] += i128::from(others.weight(row));
                changes[end] -= i128::from(others.weight(row));
            }
            for (row, change) in rows().zip(changes) {
                sum += change;
                if sum > 0 {
                    pairs.add_weighed(
                        alone(self.side, row),
                        sorted.weight(row).saturating_mul(saturated(sum as u128)),
                    )?;
                }
            }
        } else {
            for (row, range) in ranges {
                let mut partners = order.rows[range].iter().map(|own| own.1 as usize);
                partners.try_for_each(|own| {
                    if self.side == 0 { pairs.add(own, row) } else { pairs.add(row, own) }
                })?;
            }
        }
        pairs.flush()
    }
}

/// The values of a column as bytes that sort as they do.
fn keys_of(session: &Session<'_>, data: Data<'_>, rows: usize) -> Flow<Vector> {
    let (mut keys, mut text, mut own) = (Vector::new(Type::Bytes), Vec::new(), Vec::new());
    for row in 0..rows {
        own.clear();
        match session.value_at(data, row, &mut text)? {
            Value::Null => keys.push_null(),
            value => {
                key::encode(&value, &mut own);
                _ = keys.push_string(&own);
            }
        }
    }
    Ok(keys)
}

/// The rows that have a key, in the order of those.
struct Order<'o> {
    keys: &'o Vector,
    /// The bytes that all keys start with.
    shared: &'o [u8],
    /// Each with the first bytes of its key after those.
    rows: Vec<(u64, u32)>,
}

fn start_of(bytes: &[u8]) -> u64 {
    u64::from_be_bytes(std::array::from_fn(|place| bytes.get(place).copied().unwrap_or(0)))
}

impl<'o> Order<'o> {
    fn of(keys: &'o Vector) -> Self {
        let valued = || (0..keys.len()).filter(|&row| !keys.is_null(row));
        let shared = valued()
            .map(|row| keys.string(row))
            .reduce(|a, b| &a[..shared_bytes(a, b)])
            .unwrap_or_default();
        let mut rows: Vec<_> =
            valued().map(|row| (start_of(&keys.string(row)[shared.len()..]), row as u32)).collect();
        let key = |own: &(u64, u32)| keys.string(own.1 as usize);
        rows.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| key(a).cmp(key(b))));
        Self { keys, shared, rows }
    }

    /// The places of the keys that compare so with `bound`. There are none if that is null.
    fn range(&self, comparison: Comparison, bound: Option<&[u8]>) -> Range<u32> {
        let Some(bound) = bound else { return 0..0 };
        let start = bound.strip_prefix(self.shared).map(start_of);
        let holds = |&(own, row): &(u64, u32)| {
            let order = start.map(|start| own.cmp(&start)).filter(|own| own.is_ne());
            comparison.holds(order.unwrap_or_else(|| self.keys.string(row as usize).cmp(bound)))
        };
        match comparison {
            Comparison::Less | Comparison::AtMost => 0..self.rows.partition_point(holds) as u32,
            _ => self.rows.partition_point(|own| !holds(own)) as u32..self.rows.len() as u32,
        }
    }
}
