//! Databases that earlier releases wrote must open, whole. The files in `golden/` are never
//! rewritten; a new format version adds a folder, which
//! `QUADRILLE_WRITE_GOLDEN=1 cargo test golden` fills.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use quadrille::{BitOrder, BuildOptions, Column, Database, Input, Interval, Type, Value};
use quadrille_format::page::VERSION;
use quadrille_tests::{database_of, file_of, sorted, spell};
use quadrille_value::Kind;

/// The relation that has an index on `c1`.
const INDEXED: &str = "v3_indexed";

struct Source {
    name: &'static str,
    layout: &'static str,
    kinds: Vec<Kind>,
    rows: Vec<Vec<Value<'static>>>,
}

/// A fixed stream of numbers, which no library's next version can change.
fn scatter(index: i64, limit: i64) -> i64 {
    (index.wrapping_mul(0x2545_f491_4f6c_dd1d) >> 24 ^ index).rem_euclid(limit)
}

/// With `dense` integers the dictionary has a run, and otherwise every kind of block.
fn sources(version: u32, dense: bool) -> Vec<Source> {
    let ints = |name, layout, rows: i64, row: &dyn Fn(i64) -> Vec<i64>| {
        let rows: Vec<Vec<Value<'_>>> =
            (0..rows).map(|index| row(index).into_iter().map(Value::Int).collect()).collect();
        Source { name, layout, kinds: vec![Type::Int.into(); row(0).len()], rows }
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
    let mut sources = vec![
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
            kinds: kinds.into_iter().map(Kind::from).collect(),
            rows: (0..150).map(typed).collect(),
        },
    ];
    if version >= 2 {
        sources.extend(since_version_2(dense));
    }
    if version >= 3 {
        sources.extend(since_version_3());
    }
    sources
}

/// Carried columns in every encoding, repeats, the later types, and a compressed dictionary.
fn since_version_2(dense: bool) -> [Source; 4] {
    let kinds = || {
        use Type::*;
        vec![
            Int,
            UInt,
            Decimal,
            Float,
            Float32,
            Float16,
            TimestampNanos,
            Uuid,
            Bytes,
            Text,
            Term,
            Date,
        ]
    };
    let row = |index: i64| {
        let few = scatter(index, 7);
        let row: [Value<'static>; _] = [
            (index / 3).into(),
            (if dense { index as u64 } else { u64::MAX - scatter(index, 99) as u64 }).into(),
            Value::Decimal(
                if dense { few.into() } else { 10i128.pow(30) * i128::from(few - 3) + 1 },
                0,
            ),
            (if dense { few as f64 } else { scatter(index, 999) as f64 / 100.0 }).into(),
            [1.0, 0.1, 3.4e38, -7.25][few as usize % 4 * usize::from(!dense)].into(),
            [2.0, 0.1, 65504.0][few as usize % 3 * usize::from(!dense)].into(),
            Value::TimestampNanos(i128::from(index) * 1001 + i128::from(few / 6) * 10i128.pow(20)),
            format!("{:08x}-0000-4000-8000-{few:012x}", few << 29).into(),
            vec![few as u8, 0, 255].into(),
            format!("{} golden rows", scatter(index, 5000)).into(),
            format!("\"0{few}\"^^<http://www.w3.org/2001/XMLSchema#integer>").into(),
            Value::Date([i32::MAX, -i32::MAX, 5_000_000, -800_000, 0, 1, 2][few as usize]),
        ];
        let is_null = |column: usize| index % 40 == column as i64;
        Vec::from_iter(
            (0..).zip(row).map(|(column, cell)| if is_null(column) { Value::Null } else { cell }),
        )
    };
    let prose = |index| {
        vec![format!("{index} {}", format!("line {} of ", scatter(index, 99)).repeat(8)).into()]
    };
    [
        Source {
            name: "v2_carried",
            layout: "c0",
            kinds: kinds().into_iter().map(Kind::from).collect(),
            rows: (0..2100).map(row).collect(),
        },
        Source {
            name: "v2_keys",
            layout: "(c0,c1,c2,c3,c4,c5,c6,c7,c8,c9,c10,c11)",
            kinds: kinds().into_iter().map(Kind::from).collect(),
            rows: (0..60).map(row).collect(),
        },
        Source {
            name: "v2_prose",
            layout: "c0",
            kinds: vec![Type::Text.into()],
            rows: (0..600).map(prose).collect(),
        },
        Source {
            name: "v2_repeats",
            layout: "c0",
            kinds: vec![Type::Int.into()],
            rows: (0..700).map(|index| vec![(index / 300).into()]).collect(),
        },
    ]
}

/// Times, instants and intervals, as keys and carried; a count column; and a relation with a column of codes,
/// an index and a sample.
fn since_version_3() -> [Source; 5] {
    let kinds = || {
        vec![
            Type::Time.into(),
            Kind::UTC,
            Kind::UTC_NANOS,
            Kind::DURATION,
            Kind::DURATION_NANOS,
            Type::Interval.into(),
        ]
    };
    let row = |index: i64| {
        let nanos = i128::from(scatter(index, 1 << 38) - (1 << 37)) * 1001;
        vec![
            Value::Time(index * 123_456_789_012),
            Value::Timestamp(scatter(index, 1 << 39)),
            Value::TimestampNanos(nanos),
            Interval::from_nanos(nanos * 1000).into(),
            Interval::from_nanos(nanos).into(),
            Interval::new(index as i32 % 30 - 9, scatter(index, 90) as i32, nanos).into(),
        ]
    };
    let shelf = |index: i64| Value::from(format!("shelf {index}"));
    let edge = |index: i64| vec![scatter(index, 40).into(), scatter(index * 3, 30).into()];
    [
        Source {
            name: "v3_carried",
            layout: "c0",
            kinds: kinds(),
            rows: (0..100).map(row).collect(),
        },
        Source {
            name: "v3_keys",
            layout: "(c0,c1,c2,c3,c4,c5)",
            kinds: kinds(),
            rows: (0..100).map(row).collect(),
        },
        Source {
            name: "v3_repeats",
            layout: "(c0,c1)",
            kinds: vec![Type::Int.into(); 2],
            rows: (0..2000).map(edge).collect(),
        },
        Source {
            name: "v3_shelves",
            layout: "c0",
            kinds: vec![Type::Text.into()],
            rows: (0..8).map(|index| vec![shelf(index)]).collect(),
        },
        Source {
            name: INDEXED,
            layout: "c0",
            kinds: [Type::Int, Type::Text, Type::Int].map(Kind::from).into(),
            rows: (0..33_000)
                .map(|index| {
                    vec![(index / 1000).into(), shelf(index / 5000), (index % 1000).into()]
                })
                .collect(),
        },
    ]
}

fn cases(version: u32) -> impl Iterator<Item = (PathBuf, Vec<Source>, BitOrder)> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("golden/v{version}"));
    let cases = [
        ("dense-msb", true, BitOrder::Msb),
        ("dense-lsb", true, BitOrder::Lsb),
        ("sparse-msb", false, BitOrder::Msb),
        ("sparse-lsb", false, BitOrder::Lsb),
    ];
    cases.into_iter().map(move |(name, dense, order)| {
        let mut sources = sources(version, dense);
        sources.sort_by_key(|source| source.name);
        (folder.join(format!("{name}.qdr")), sources, order)
    })
}

fn columns(source: &Source) -> Vec<Column> {
    source.kinds.iter().enumerate().map(|(index, &kind)| kind.column(format!("c{index}"))).collect()
}

/// The rows of a source, each once unless they are meant to repeat.
fn stored_rows(source: &Source) -> impl Iterator<Item = &Vec<Value<'static>>> {
    let mut seen = BTreeSet::new();
    source
        .rows
        .iter()
        .filter(move |row| seen.insert(spell(row)) || source.name.ends_with("repeats"))
}

fn write_missing() {
    for (path, sources, order) in cases(VERSION).filter(|(path, ..)| !path.exists()) {
        let options =
            BuildOptions::new().bit_order(order).keep_duplicates(true).index(INDEXED, ["c1"]);
        let options = sources
            .iter()
            .fold(options, |options, source| options.layout(source.name, source.layout));
        let file = file_of(options, |builder| {
            sources.iter().try_for_each(|source| {
                builder.add_rows(source.name, &columns(source), stored_rows(source).cloned())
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
    for (path, sources, order) in (1..=VERSION).flat_map(cases) {
        let database = Database::open(&path).unwrap();
        assert_eq!((database.verify(), database.bit_order()), (Ok(()), order));
        let relations = database.relations().unwrap();
        assert_eq!(relations.len(), sources.len());
        for (relation, source) in relations.iter().zip(sources) {
            assert_eq!(
                (relation.name(), &*relation.layout(), relation.columns()),
                (source.name, source.layout, &*columns(&source))
            );
            let mut expected: Vec<String> = stored_rows(&source).map(|row| spell(row)).collect();
            expected.sort();
            assert!(
                sorted(relation.to_query().run()).unwrap().iter().eq(&expected),
                "{path:?}: {}",
                source.name
            );
            assert!(
                source
                    .rows
                    .iter()
                    .step_by(1 + source.rows.len() / 300)
                    .all(|row| relation.contains(row) == Ok(true)),
                "{path:?}: {}",
                source.name
            );
        }
    }
}

#[test]
fn version_3_keeps_lists_prefixes_and_relative_iris() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("golden/v3/documents.qdr");
    let turtle =
        || Input::stream("a.ttl", &b"@prefix g: <http://example.org/> . <#me> g:age 7 ."[..]);
    if std::env::var_os("QUADRILLE_WRITE_GOLDEN").is_some() && !path.exists() {
        let options = BuildOptions::new().header(true).layout("lists", "numbers");
        let options = options.type_names("lists", ["int[]", "text[]"]).unwrap();
        let lists =
            Input::stream("lists.tsv", &b"numbers\twords\n[2, 1]\t[a, b]\n[]\t\n[null]\t[c]\n"[..]);
        std::fs::write(&path, file_of(options, |builder| builder.load([lists, turtle()])).unwrap())
            .unwrap();
    }
    let ask = |database: &Database, text| sorted(database.prepare(text).unwrap().run()).unwrap();
    let database = Database::open(&path).unwrap();
    assert_eq!((database.verify(), database.format_version()), (Ok(()), 3));
    let elements = "SELECT cardinality(numbers), numbers[1], words[2] FROM lists WHERE words IS NOT NULL OR cardinality(numbers) = 0";
    assert_eq!(ask(&database, elements), ["0|∅|∅", "1|∅|∅", "2|2|b"]);
    let subjects = "SELECT ?s { ?s g:age 7 }";
    assert_eq!(ask(&database, subjects), ["<file:///a.ttl#me>"]);
    // Another file of the same name is kept apart only if the database says that its IRIs were relative.
    let inputs = [Input::path(&path).named("a"), turtle()];
    assert_eq!(
        ask(&database_of(BuildOptions::new(), |builder| builder.load(inputs)), subjects).len(),
        2
    );
}

#[test]
fn loading_an_old_database_rewrites_it_with_the_same_rows() {
    for (path, ..) in (1..=VERSION).flat_map(cases) {
        let old = Database::open(&path).unwrap();
        let new = database_of(BuildOptions::new(), |builder| builder.load([Input::path(&path)]));
        assert_eq!((new.format_version(), new.verify()), (VERSION, Ok(())));
        for (old, new) in old.relations().unwrap().iter().zip(new.relations().unwrap()) {
            assert_eq!((old.name(), old.columns()), (new.name(), new.columns()));
            assert!(sorted(old.to_query().run()) == sorted(new.to_query().run()), "{}", old.name());
            // Format 1 had no choice but to make every column a key.
            let has_inferred_keys = old.name() == "types" && path.to_string_lossy().contains("v1");
            assert_eq!(old.layout() != new.layout(), has_inferred_keys, "{path:?}: {}", old.name());
        }
    }
}
