//! Databases that earlier releases wrote must open, whole. The files in `golden/` are never
//! rewritten; a new format version adds a folder, which
//! `QUADRILLE_WRITE_GOLDEN=1 cargo test golden` fills.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use quadrille::{BitOrder, BuildOptions, Column, Database, Type, Value};
use quadrille_format::page::VERSION;
use quadrille_tests::{file_of, sorted};

struct Source {
    name: &'static str,
    layout: &'static str,
    kinds: Vec<Type>,
    rows: Vec<Vec<Value<'static>>>,
}

/// A fixed stream of numbers, which no library's next version can change.
fn scatter(index: i64, limit: i64) -> i64 {
    (index.wrapping_mul(0x2545_f491_4f6c_dd1d) >> 24 ^ index).rem_euclid(limit)
}

/// With `dense` integers the dictionary has a run, and otherwise every kind of block.
fn sources(dense: bool) -> Vec<Source> {
    let ints = |name, layout, rows: i64, row: &dyn Fn(i64) -> Vec<i64>| {
        let rows: Vec<Vec<Value<'_>>> =
            (0..rows).map(|index| row(index).into_iter().map(Value::Int).collect()).collect();
        Source { name, layout, kinds: vec![Type::Int; row(0).len()], rows }
    };
    let typed = |index: i64| {
        let odd = [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, f64::MIN_POSITIVE, 1e300]
            .get(index as usize)
            .copied();
        let row = [
            Value::Bool(index % 3 == 0),
            Value::Int(if dense {
                index - 9
            } else {
                [i64::MIN, i64::MAX, (1 << 53) + 1]
                    .get(index as usize)
                    .copied()
                    .unwrap_or(-index << 33)
            }),
            Value::Float(if dense { index as f64 } else { odd.unwrap_or(index as f64 * 1e-3) }),
            Value::Date((index as i32 - 70) * 1000),
            Value::Timestamp(index * 123_456_789_012 - 1),
            if index == 0 {
                "".into()
            } else {
                format!("é\0{}", "text ".repeat(index as usize % 40)).into()
            },
            format!("<http://example.org/{index}>").into(),
            Value::Null,
        ];
        row.into_iter()
            .enumerate()
            .map(
                |(column, value)| {
                    if index % 20 == 10 + column as i64 { Value::Null } else { value }
                },
            )
            .collect()
    };
    let kinds = vec![
        Type::Bool,
        Type::Int,
        Type::Float,
        Type::Date,
        Type::Timestamp,
        Type::Text,
        Type::Term,
        Type::Null,
    ];
    vec![
        ints("empty", "(c0,c1)", 0, &|_| vec![0, 0]),
        // Leaves with a palette, under a layout of two groups.
        ints("mixed", "c1,(c0,c2)", 700, &|index| {
            vec![scatter(index, 500), index % 2, scatter(index + 1, 3) * 100]
        }),
        // A dense corner and a sparse rest: nodes under nodes, chains that are skipped,
        // plain leaves.
        ints("quadtree", "(c0,c1)", 1800, &|index| {
            [index, -index].map(|seed| scatter(seed, if index < 900 { 40 } else { 2000 })).into()
        }),
        ints("trie", "c1,c0", 600, &|index| vec![index, index / 7]),
        Source {
            name: "types",
            layout: "(c0,c1,c2,c3,c4,c5,c6,c7)",
            kinds,
            rows: (0..150).map(typed).collect(),
        },
    ]
}

fn cases(version: u32) -> impl Iterator<Item = (PathBuf, bool, BitOrder)> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("golden/v{version}"));
    let cases = [
        ("dense-msb", true, BitOrder::Msb),
        ("dense-lsb", true, BitOrder::Lsb),
        ("sparse-msb", false, BitOrder::Msb),
        ("sparse-lsb", false, BitOrder::Lsb),
    ];
    cases
        .into_iter()
        .map(move |(name, dense, order)| (folder.join(format!("{name}.qdr")), dense, order))
}

fn columns(source: &Source) -> Vec<Column> {
    source
        .kinds
        .iter()
        .enumerate()
        .map(|(index, &kind)| Column::new(format!("c{index}"), kind))
        .collect()
}

fn write_missing() {
    for (path, dense, order) in cases(VERSION).filter(|(path, ..)| !path.exists()) {
        let options =
            sources(dense).iter().fold(BuildOptions::new().bit_order(order), |options, source| {
                options.layout(source.name, source.layout)
            });
        let file = file_of(options, |builder| {
            sources(dense).into_iter().try_for_each(|source| {
                builder.add_rows(source.name, &columns(&source), source.rows)
            })
        });
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, file.unwrap()).unwrap();
    }
}

#[test]
fn golden_databases_hold_exactly_their_source_rows() {
    if std::env::var_os("QUADRILLE_WRITE_GOLDEN").is_some() {
        write_missing();
    }
    for (path, dense, order) in (1..=VERSION).flat_map(cases) {
        let database = Database::open(&path).unwrap();
        assert_eq!((database.verify(), database.bit_order()), (Ok(()), order));
        let relations = database.relations().unwrap();
        let sources = sources(dense);
        assert_eq!(relations.len(), sources.len());
        for (relation, source) in relations.iter().zip(sources) {
            assert_eq!(
                (relation.name(), &*relation.layout(), relation.columns()),
                (source.name, source.layout, &*columns(&source))
            );
            let spell = |value: &Value<'_>| {
                if *value == Value::Null { "∅".into() } else { value.to_string() }
            };
            let expected: BTreeSet<String> = source
                .rows
                .iter()
                .map(|row| row.iter().map(spell).collect::<Vec<_>>().join("|"))
                .collect();
            assert!(
                sorted(relation.to_query().run()).unwrap().iter().eq(&expected),
                "{path:?}: {}",
                source.name
            );
            assert!(
                source.rows.iter().all(|row| relation.contains(row) == Ok(true)),
                "{path:?}: {}",
                source.name
            );
        }
    }
}
