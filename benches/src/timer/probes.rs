//! Timing the steps of a cursor, on walks from the root to random rows.

use std::hint::black_box;

use fastrand::Rng;
use quadrille::{Cursor, Database};
use serde_json::{Value as Json, json};

use crate::job::{Outcome, best_of};

const WALKS: u64 = 200_000;
/// The bits of a large step.
const DIGIT_BITS: u32 = 6;

/// The seconds of one step down and back up, for each kind of walk. Reading the nodes and
/// decoding the leaf on the way are included.
pub fn time(database: &Database) -> Outcome<Json> {
    let relation = database.relation("e")?;
    let mut cursor = relation.cursor()?;
    let mut time = |walk: fn(&mut Cursor<'_>, &mut Rng) -> Outcome<u64>, paths: u64| {
        let (steps, seconds) = best_of(|| {
            let mut steps = 0;
            for index in 0..WALKS {
                steps += walk(&mut cursor, &mut Rng::with_seed(index % paths))?;
                while cursor.ascend() {}
            }
            Ok(steps)
        })?;
        Outcome::Ok(seconds / steps as f64)
    };
    Ok(json!({
        "bit": time(walk_by_bits, WALKS)?,
        "again": time(walk_by_bits, 1)?,
        "digit": time(walk_by_digits, WALKS)?,
    }))
}

/// Returns how many steps it took.
fn walk_by_bits(cursor: &mut Cursor<'_>, random: &mut Rng) -> Outcome<u64> {
    while cursor.next_bit().is_some() {
        let [zero, one] = cursor.children();
        black_box(cursor.descend(one & (!zero | random.bool()))?);
    }
    Ok(cursor.depth() as u64)
}

fn walk_by_digits(cursor: &mut Cursor<'_>, random: &mut Rng) -> Outcome<u64> {
    let (mut children, mut steps) = (cursor.child_bitmap(DIGIT_BITS)?, 0);
    while children != 0 {
        let start = random.u32(..u64::BITS);
        let child = (start + children.rotate_right(start).trailing_zeros()) % u64::BITS;
        children = cursor.descend_by(DIGIT_BITS, child)?.ok_or("a child is missing")?;
        steps += 1;
    }
    Ok(steps)
}
