//! Cursors, lookups, partial matches and ranges, against a list of the rows.

use std::collections::BTreeSet;
use std::ops::Bound;

use fastrand::Rng;
use quadrille::{BitOrder, BuildOptions, Code, Cursor, Database, Match, Type, Value};
use quadrille_tests::{columns, database_of, integers, random_rows};

fn cases() -> impl Iterator<Item = (Database, BTreeSet<[i64; 3]>)> {
    let shapes = [
        ("(c0,c1,c2)", BitOrder::Msb, 1),
        ("c1,(c2,c0)", BitOrder::Lsb, 1),
        ("c2,c0,c1", BitOrder::Msb, 1000),
    ];
    shapes.into_iter().flat_map(|shape| [0, 1, 256, 257, 20_000].map(|rows| (shape, rows))).map(
        |((layout, order, gap), rows)| {
            let rows: BTreeSet<[i64; 3]> = random_rows::<3>(rows, 90)
                .map(|[a, b, c]| [a * gap, b * b / 40 * gap, c % 7 * gap])
                .collect();
            (
                integers(
                    BuildOptions::new().layout("e", layout).bit_order(order),
                    rows.iter().copied(),
                ),
                rows,
            )
        },
    )
}

/// Visits every prefix below the cursor's, and returns how many rows it found.
fn walk(cursor: &mut Cursor<'_>, codes: [u32; 3], found: &mut Vec<[u32; 3]>) -> u64 {
    let Some((column, bit)) = cursor.next_bit() else {
        found.push(codes);
        return 1;
    };
    let mut rows = 0;
    for (value, exists) in [false, true].into_iter().zip(cursor.children()) {
        assert_eq!(cursor.descend(value), Ok(exists));
        if exists {
            let mut codes = codes;
            codes[column] |= u32::from(value) << bit;
            rows += walk(cursor, codes, found);
            assert!(cursor.ascend());
        }
    }
    assert_eq!(cursor.rows(), rows);
    rows
}

#[test]
fn a_cursor_reaches_every_row_and_counts_those_below_each_prefix() {
    for (database, rows) in cases() {
        let relation = database.relation("e").unwrap();
        let mut found = Vec::new();
        let mut cursor = relation.cursor().unwrap();
        assert_eq!(walk(&mut cursor, [0; 3], &mut found), rows.len() as u64);
        assert!(!cursor.ascend());
        let is_row = |codes: &[u32; 3]| {
            rows.contains(&codes.map(|code| {
                database.value(Code(code)).unwrap().unwrap().to_string().parse().unwrap()
            }))
        };
        assert!(found.iter().all(is_row));
    }
}

/// Checks the steps of `bits` bits below the cursor's prefix, whose rows have the sorted `paths`.
fn check_steps(cursor: &mut Cursor<'_>, bits: usize, bitmap: u64, paths: &[Vec<bool>]) {
    let depth = cursor.depth();
    let child_of = |path: &Vec<bool>| {
        (depth..depth + bits)
            .fold(0, |child, at| 2 * child + u32::from(path.get(at) == Some(&true)))
    };
    let unfinished = paths.iter().filter(|path| path.len() > depth);
    assert_eq!(bitmap, unfinished.fold(0, |bitmap, path| bitmap | 1 << child_of(path)));
    assert_eq!(cursor.rows(), paths.len() as u64);
    let absent = (!bitmap).trailing_zeros();
    assert_eq!((cursor.descend_by(bits as u32, absent), cursor.depth()), (Ok(None), depth));
    for paths in paths.chunk_by(|a, b| child_of(a) == child_of(b)).filter(|_| bitmap != 0) {
        let below = cursor.descend_by(bits as u32, child_of(&paths[0])).unwrap().unwrap();
        check_steps(cursor, bits, below, paths);
        while cursor.depth() > depth {
            cursor.ascend();
        }
    }
}

#[test]
fn a_step_of_several_bits_gives_the_children_that_the_rows_have() {
    for (database, rows) in cases() {
        let relation = database.relation("e").unwrap();
        let groups: &[&[usize]] = match &relation.layout()[..] {
            "(c0,c1,c2)" => &[&[0, 1, 2]],
            "c1,(c2,c0)" => &[&[1], &[2, 0]],
            _ => &[&[2], &[0], &[1]],
        };
        let path_of = |row: &[i64; 3]| {
            let codes = row.map(|value| database.code(&value.into()).unwrap().unwrap());
            let mut path = Vec::new();
            for group in groups {
                for bit in (0..database.code_bits()).rev() {
                    path.extend(group.iter().map(|&column| codes[column].0 >> bit & 1 == 1));
                }
            }
            path
        };
        let mut paths: Vec<_> = rows.iter().map(path_of).collect();
        paths.sort();
        let mut cursor = relation.cursor().unwrap();
        for bits in 1..=6 {
            let bitmap = cursor.child_bitmap(bits as u32).unwrap();
            check_steps(&mut cursor, bits, bitmap, &paths);
        }
        assert!(cursor.child_bitmap(0).is_err() && cursor.descend_by(7, 0).is_err());
    }
}

#[test]
fn scans_and_counts_find_the_rows_that_match() {
    let mut random = Rng::with_seed(1);
    for (database, rows) in cases() {
        let relation = database.relation("e").unwrap();
        let list = Vec::from_iter(rows.iter().copied());
        for _ in 0..60 {
            let mut near = || {
                list.get(random.usize(..=list.len()))
                    .unwrap_or(&[5; 3])
                    .map(|value| value + random.i64(0..9) / 8)
            };
            let (from, to) = (near(), near());
            assert_eq!(relation.contains(&from.map(Value::Int)), Ok(rows.contains(&from)));
            let (pattern, ranges): (Vec<_>, Vec<_>) = (0..3)
                .map(|column| match (random.u8(..5), from[column], to[column]) {
                    (0, from, _) => (Match::is(from), from..from + 1),
                    (1, from, to) => (Match::range(from..to), from..to),
                    (2, from, _) => (
                        Match::Range(Bound::Excluded((from as f64 - 0.5).into()), Bound::Unbounded),
                        from..i64::MAX,
                    ),
                    _ => (Match::Any, i64::MIN..i64::MAX),
                })
                .unzip();
            let expected: Vec<_> = list
                .iter()
                .copied()
                .filter(|row| row.iter().zip(&ranges).all(|(value, range)| range.contains(value)))
                .collect();
            let mut found: Vec<_> = relation
                .scan(&pattern)
                .unwrap()
                .map(|row| {
                    [0, 1, 2].map(|column| row.as_ref().unwrap().get::<i64>(column).unwrap())
                })
                .collect();
            found.sort_unstable();
            assert_eq!((relation.count(&pattern), found), (Ok(expected.len() as u64), expected));
        }
    }
}

#[test]
fn a_range_leaves_out_null_and_a_wrong_type_is_an_error() {
    let database = database_of(BuildOptions::new(), |builder| {
        builder.add_rows("e", &columns(1, Type::Text), [[None], [Some("a")], [Some("z")]])
    });
    let relation = database.relation("e").unwrap();
    assert_eq!(
        [Match::range(.."m"), Match::Is(Value::Null), Match::Any]
            .map(|wanted| relation.count(&[wanted]).unwrap()),
        [1, 1, 3]
    );
    assert_eq!(
        relation.contains(&[1.into()]).unwrap_err().to_string(),
        "relation `e`: column `c0`: the int 1 can never match text"
    );
}

#[test]
fn the_density_of_each_tile_is_its_number_of_rows() {
    let rows: BTreeSet<[i64; 2]> =
        random_rows::<2>(30_000, 1000).chain([[0, 0], [999, 999]]).collect();
    let mut expected = vec![0; 20];
    rows.iter().for_each(|[a, b]| expected[(a / 250 * 5 + b / 200) as usize] += 1);
    assert_eq!(
        integers(BuildOptions::new(), rows).relation("e").unwrap().density(4, 5),
        Ok(expected)
    );
}

#[test]
fn opening_and_a_lookup_touch_few_pages_however_large_the_file() {
    let database = integers(BuildOptions::new(), random_rows::<2>(1 << 20, 1 << 17));
    assert_eq!(database.pages_touched(), 0);
    database.relation("e").unwrap().contains(&[70_000.into(), 5.into()]).unwrap();
    assert!(database.pages_touched() <= 8 && database.bytes() > 400 * 4096);
}
