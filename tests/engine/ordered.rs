//! Orders, pages, extremes and prefixes: their rows under each layout and index, and that they are lookups.

use std::cmp::Reverse;

use quadrille::{BitOrder, BuildOptions, Column, Database, ErrorKind, Input, Match, Type, Value};
use quadrille_tests::{database_of, listed};

use crate::common::{listing, prepared};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Account {
    id: i64,
    /// One of five, so each is a hub.
    kind: i64,
    name: Option<String>,
    score: i64,
}

fn accounts(size: i64) -> Vec<Account> {
    let account = |number: i64| Account {
        id: 3 * number + 1,
        kind: number * 7 % 5,
        name: (number % 11 > 0).then(|| format!("{:05x} {number}", number * 611_953 % 0xfffff)),
        score: number * 7919 % 1000,
    };
    (0..size).map(account).collect()
}

/// `t` has the accounts, and `k` a label for each kind.
fn load(size: i64, options: BuildOptions) -> Database {
    let int = |name| Column::new(name, Type::Int);
    let columns = [int("id"), int("kind"), Column::new("name", Type::Text), int("score")];
    let values = |row: Account| -> [Value<'static>; 4] {
        [row.id.into(), row.kind.into(), row.name.into(), row.score.into()]
    };
    database_of(options, |builder| {
        builder.add_rows("t", &columns, accounts(size).into_iter().map(values))?;
        builder.add_rows("k", &[int("kind"), int("label")], (0..5).map(|kind| [kind, 10 * kind]))
    })
}

fn laid_out(layout: &str) -> BuildOptions {
    BuildOptions::new().layout("t", layout)
}

fn indexed() -> BuildOptions {
    laid_out("id").index("t", ["name", "score"])
}

/// The ids of some `rows` that `pass`, in the order of a `key`, and within a `page`.
fn page<K: Ord>(
    rows: &[Account],
    pass: impl Fn(&Account) -> bool,
    key: impl Fn(&Account) -> K,
    page: std::ops::Range<usize>,
) -> Vec<String> {
    let mut rows = Vec::from_iter(rows.iter().filter(|row| pass(row)));
    rows.sort_by_key(|row| key(row));
    rows.iter().take(page.end).skip(page.start).map(|row| row.id.to_string()).collect()
}

#[test]
fn pages_are_the_same_under_every_layout_and_index() {
    let (rows, all) = (&accounts(6000), |_: &Account| true);
    let by_name = |row: &Account| (row.name.is_none(), row.name.clone(), row.id);
    let starts = |row: &Account, prefix| {
        row.name.as_ref().is_some_and(|name: &String| name.starts_with(prefix))
    };
    let cases = [
        (
            "WHERE id > 9001 ORDER BY id LIMIT 50",
            page(rows, |row| row.id > 9001, |row| row.id, 0..50),
        ),
        (
            "WHERE id < 9001 ORDER BY id DESC LIMIT 300",
            page(rows, |row| row.id < 9001, |row| -row.id, 0..300),
        ),
        ("ORDER BY id LIMIT 20 OFFSET 4321", page(rows, all, |row| row.id, 4321..4341)),
        ("ORDER BY id LIMIT 20 OFFSET 5990", page(rows, all, |row| row.id, 5990..6010)),
        ("ORDER BY id DESC OFFSET 5900", page(rows, all, |row| -row.id, 5900..6000)),
        (
            "WHERE score < 9 ORDER BY id LIMIT 20 OFFSET 5",
            page(rows, |row| row.score < 9, |row| row.id, 5..25),
        ),
        (
            "WHERE id % 2 = 0 ORDER BY id LIMIT 3 OFFSET 700",
            page(rows, |row| row.id % 2 == 0, |row| row.id, 700..703),
        ),
        (
            "WHERE id IN (4, 9001, 17998) ORDER BY id LIMIT 2 OFFSET 1",
            vec!["9001".into(), "17998".into()],
        ),
        (
            "ORDER BY kind DESC, id LIMIT 30 OFFSET 1190",
            page(rows, all, |row| (-row.kind, row.id), 1190..1220),
        ),
        (
            "ORDER BY kind, score, id LIMIT 9 OFFSET 1500",
            page(rows, all, |row| (row.kind, row.score, row.id), 1500..1509),
        ),
        (
            "WHERE (kind, id) > (2, 17900) ORDER BY kind, id LIMIT 20",
            page(rows, |row| (row.kind, row.id) > (2, 17900), |row| (row.kind, row.id), 0..20),
        ),
        (
            "WHERE kind = 3 ORDER BY id DESC LIMIT 1",
            page(rows, |row| row.kind == 3, |row| -row.id, 0..1),
        ),
        ("ORDER BY name, id LIMIT 40 OFFSET 5440", page(rows, all, by_name, 5440..5480)),
        (
            "ORDER BY name DESC NULLS FIRST, id LIMIT 9 OFFSET 540",
            page(
                rows,
                all,
                |row| (row.name.is_some(), Reverse(row.name.clone()), row.id),
                540..549,
            ),
        ),
        (
            "WHERE id > 9000 ORDER BY name LIMIT 9 OFFSET 70",
            page(rows, |row| row.id > 9000, by_name, 70..79),
        ),
        (
            "WHERE name LIKE 'ab%' ORDER BY name LIMIT 9",
            page(rows, |row| starts(row, "ab"), by_name, 0..9),
        ),
        (
            "WHERE name LIKE 'a_c%' ORDER BY id",
            page(
                rows,
                |row| starts(row, "a") && row.name.as_ref().unwrap()[2..].starts_with('c'),
                |row| row.id,
                0..6000,
            ),
        ),
        (
            "WHERE name ~ '^abc?' ORDER BY id",
            page(rows, |row| starts(row, "ab"), |row| row.id, 0..6000),
        ),
        (
            "WHERE name ~ '^ab|^cd' ORDER BY id",
            page(rows, |row| starts(row, "ab") || starts(row, "cd"), |row| row.id, 0..6000),
        ),
        (
            "WHERE NOT starts_with(name, '0') ORDER BY name LIMIT 3",
            page(rows, |row| !starts(row, "0"), by_name, 0..3),
        ),
        (
            "WHERE starts_with(name, 'fe') OR score = 5 OR id = 7 ORDER BY id",
            page(
                rows,
                |row| starts(row, "fe") || row.score == 5 || row.id == 7,
                |row| row.id,
                0..6000,
            ),
        ),
        (
            "WHERE name IS NULL AND score = 109 ORDER BY id",
            page(rows, |row| row.name.is_none() && row.score == 109, |row| row.id, 0..6000),
        ),
        (
            "WHERE id > (SELECT max(id) - 9 FROM t) ORDER BY id",
            page(rows, all, |row| row.id, 5997..6000),
        ),
        ("WHERE id > (SELECT id FROM t WHERE id = 0) ORDER BY id", vec![]),
        ("WHERE score < 0 AND id > (SELECT max(id) FROM t) + 9223372036854775807", vec![]),
        (
            "WHERE EXISTS (SELECT 1 FROM k WHERE t.id > k.label + 1 AND t.id <= 2 * k.label) ORDER BY id",
            page(rows, |row| (12..=80).contains(&row.id), |row| row.id, 0..6000),
        ),
        ("WHERE name = (SELECT name FROM t WHERE id = 7)", vec!["7".into()]),
        (
            "WHERE name IN (SELECT name FROM t WHERE id < 40) ORDER BY id",
            page(rows, |row| row.id < 40 && row.name.is_some(), |row| row.id, 0..6000),
        ),
        (
            "WHERE id < 40 AND NOT EXISTS (SELECT 1 FROM t b WHERE b.name = t.name) ORDER BY id",
            vec!["1".into(), "34".into()],
        ),
        (
            "JOIN k USING (kind) WHERE label = 20 ORDER BY id DESC LIMIT 9",
            page(rows, |row| row.kind == 2, |row| -row.id, 0..9),
        ),
    ];
    let interleaved = BuildOptions::new;
    let options = [
        laid_out("id"),
        laid_out("kind,id"),
        laid_out("(name,score)"),
        interleaved(),
        interleaved().index("t", ["name"]),
        indexed(),
        indexed().bit_order(BitOrder::Lsb),
    ];
    for options in options {
        let database = load(6000, options.clone());
        database.verify().unwrap();
        for (text, expected) in &cases {
            let found = listed(prepared(&database, &format!("SELECT id FROM t {text}"))).unwrap();
            assert_eq!(&found, expected, "{text} under {options:?}");
        }
        let extremes = "SELECT max(id), min(name), max(name) FROM t WHERE id < 9000";
        let names = || rows[..3000].iter().filter_map(|row| row.name.as_ref());
        let expected = format!("8998|{}|{}", names().min().unwrap(), names().max().unwrap());
        assert_eq!(listed(prepared(&database, extremes)).unwrap(), [expected]);
        let ids = |page| {
            listed(prepared(&database, &format!("SELECT id FROM t ORDER BY kind {page}"))).unwrap()
        };
        assert_eq!(ids("LIMIT 9 OFFSET 1195"), ids("")[1195..1204], "ties under {options:?}");
        let overflow = "SELECT id FROM t WHERE id > (SELECT max(id) FROM t) + 9223372036854775807";
        assert!(
            listed(prepared(&database, overflow)).unwrap_err().to_string().contains("overflow")
        );
        let several = "SELECT id FROM t WHERE id > (SELECT id FROM t WHERE id < 9)";
        let error = listed(prepared(&database, several)).unwrap_err().to_string();
        assert!(error.contains("more than one row"), "{error}");
    }
}

#[test]
fn ten_times_the_rows_cost_a_lookup_at_most_twice_the_work() {
    let cases = [
        (
            indexed(),
            vec![
                "SELECT * FROM t WHERE id > 9001 ORDER BY id LIMIT 50",
                "SELECT * FROM t WHERE id > 9001 AND score < 500 ORDER BY id DESC LIMIT 20",
                "SELECT * FROM t ORDER BY id LIMIT 50 OFFSET 15000",
                "SELECT max(id) FROM t WHERE id < 30000",
                "SELECT max(name) FROM t",
                "SELECT * FROM t WHERE name LIKE 'a%' ORDER BY name LIMIT 10",
                "SELECT * FROM t ORDER BY name LIMIT 10 OFFSET 15000",
                "SELECT * FROM t WHERE name = '95671 1'",
                "SELECT * FROM t WHERE name LIKE '95671%'",
                "SELECT id FROM t WHERE name = '95671 1' OR id = 7",
                "SELECT id, label FROM t JOIN k USING (kind) ORDER BY id LIMIT 10",
                "SELECT b.id FROM t a JOIN t b USING (name) WHERE a.id = 4",
                "SELECT b.id FROM t a LEFT JOIN t b USING (name) WHERE a.id < 9",
                "SELECT id FROM t WHERE name IN (SELECT name FROM t WHERE id = 7)",
                "SELECT id FROM t WHERE name = (SELECT name FROM t WHERE id = 7)",
                "SELECT * FROM t WHERE id > (SELECT max(id) - 9 FROM t)",
                "SELECT DISTINCT name FROM t ORDER BY name LIMIT 5",
                "SELECT id FROM t a WHERE id = 7 AND EXISTS (SELECT 1 FROM t b WHERE b.name = a.name)",
                "SELECT id FROM t a WHERE id = 7 AND NOT EXISTS (SELECT 1 FROM t b WHERE b.name = a.name)",
                "SELECT c.id FROM t a JOIN t b USING (name) JOIN t c ON c.name = b.name || '' WHERE a.id = 4",
                "SELECT b.id FROM t a JOIN t b ON b.id BETWEEN a.id - 50 AND a.id + 1 WHERE a.id = 9001",
                "SELECT name, count(*) FROM t GROUP BY 1 ORDER BY name LIMIT 5",
            ],
        ),
        (
            laid_out("kind,id").index("t", ["id"]),
            vec![
                "SELECT * FROM t WHERE kind = 3 ORDER BY id DESC LIMIT 5 OFFSET 2000",
                "SELECT * FROM t WHERE (kind, id) > (2, 30000) ORDER BY kind, id LIMIT 20",
                "SELECT * FROM t WHERE kind = 3 ORDER BY id DESC LIMIT 1",
                "SELECT DISTINCT kind FROM t",
                "SELECT id FROM t ORDER BY kind LIMIT 5",
                "SELECT id, label FROM t JOIN k USING (kind) ORDER BY kind, id LIMIT 10",
            ],
        ),
        (
            laid_out("name"),
            vec![
                "SELECT name FROM t WHERE name LIKE $prefix ORDER BY name LIMIT 10",
                "SELECT name FROM t WHERE name LIKE lower($prefix) || '%' ORDER BY name LIMIT 10",
                "SELECT id FROM t WHERE name = lower($prefix)",
            ],
        ),
        (laid_out("id").index("t", ["kind"]), vec!["SELECT DISTINCT kind FROM t"]),
    ];
    for (options, queries) in cases {
        let databases = [20_000, 200_000].map(|size| load(size, options.clone()));
        for text in queries {
            let [small, large] = databases.each_ref().map(|database| {
                let run = prepared(database, text);
                listing(if text.contains('$') { run.bind("prefix", "ab%") } else { run }).work
            });
            assert!(large <= 2 * small.max(512) && large < 10_000, "{text}: {small}, then {large}");
        }
    }
}

#[test]
fn a_page_of_interleaved_keys_reads_about_the_root_of_the_leaves() {
    let work = |side: i64| {
        let database = crate::common::laid_out(
            "(c0,c1)",
            (0..side * side).map(|cell| [cell / side, cell % side]),
        );
        listing(prepared(&database, "SELECT * FROM e WHERE c1 > 20 ORDER BY c1, c0 LIMIT 10")).work
    };
    let [small, large] = [128, 512].map(work);
    assert!(large <= 5 * small, "{small}, then {large}");
}

#[test]
fn a_range_of_a_relation_is_in_order_from_both_ends() {
    let (rows, mut random) = (accounts(3000), fastrand::Rng::with_seed(1));
    for options in [indexed(), laid_out("(name,score)"), BuildOptions::new()] {
        let relation = load(3000, options).relation("t").unwrap();
        let ids = |rows: &mut dyn Iterator<Item = quadrille::Result<quadrille::Row>>| {
            Vec::from_iter(rows.map(|row| row.unwrap().get::<i64>(0).unwrap().to_string()))
        };
        let is_within =
            |row: &Account| row.name.as_deref().is_some_and(|name| ("3".."c").contains(&name));
        let expected = page(&rows, is_within, |row| row.name.clone(), 0..3000);
        let (mut range, mut front, mut back) =
            (relation.range("name", "3".."c").unwrap(), Vec::new(), Vec::new());
        while front.len() + back.len() < expected.len() {
            if random.bool() { front.extend(range.next()) } else { back.extend(range.next_back()) }
        }
        assert!(range.next().is_none() && range.next_back().is_none());
        assert_eq!(ids(&mut front.into_iter().chain(back.into_iter().rev())), expected);

        let pattern = [Match::range(100..), Match::is(2), Match::Any, Match::range(..500)];
        let mut by_score =
            Vec::from_iter(relation.ordered_by("score", &pattern).unwrap().map(Result::unwrap));
        assert!(by_score.is_sorted_by_key(|row| row.get::<i64>(3).unwrap()));
        by_score.sort_by_key(|row| row.get::<i64>(0).unwrap());
        let passes = |row: &Account| row.id >= 100 && row.kind == 2 && row.score < 500;
        assert_eq!(
            ids(&mut by_score.into_iter().map(Ok)),
            page(&rows, passes, |row| row.id, 0..3000)
        );
    }
    let relation = load(30_000, indexed()).relation("t").unwrap();
    let mut found =
        relation.scan(&[Match::Any, Match::Any, Match::is("95671 1"), Match::Any]).unwrap();
    assert_eq!((found.next().unwrap().unwrap().get(0), found.next()), (Ok(4), None));
    assert!(found.nodes_visited() < 12, "{}", found.nodes_visited());
    assert_eq!(relation.range("kind", 1..).unwrap_err().kind(), ErrorKind::Query);
}

#[test]
fn a_range_gives_every_copy_of_a_row() {
    let relation = crate::common::laid_out("(c0,c1)", [[2, 1], [1, 5], [2, 1], [2, 1], [3, 0]])
        .relation("e")
        .unwrap();
    let mut range =
        relation.range("c1", 0..9).unwrap().map(|row| row.unwrap().get::<i64>(0).unwrap());
    assert_eq!(
        [range.next(), range.next(), range.next_back(), range.next_back()],
        [3, 2, 1, 2].map(Some)
    );
    assert_eq!([range.next(), range.next()], [Some(2), None]);
}

#[test]
fn explain_asks_for_no_index_on_the_count_of_repeats() {
    let rows = String::from_iter((0..6000).map(|row| format!("{},{}\n", row / 2, row / 2 % 7)));
    let input = Input::stream("t.csv", std::io::Cursor::new(format!("id,size\n{rows}")));
    let database =
        database_of(BuildOptions::new().layout("t", "id"), |builder| builder.load([input]));
    let explain = |text| prepared(&database, text).explain(false).unwrap();
    assert!(!explain("t(id, size)").contains("--index"));
    assert!(explain("t(id, size), size = 3").contains("--index 't=size'"));
}

#[test]
fn explain_names_the_index_that_a_lookup_lacks() {
    let [plain, indexed] = [laid_out("id"), indexed()].map(|options| load(6000, options));
    for text in ["SELECT id FROM t WHERE name = 'x'", "SELECT id FROM t ORDER BY name LIMIT 3"] {
        let [before, after] =
            [&plain, &indexed].map(|database| prepared(database, text).explain(false).unwrap());
        assert!(before.contains("--index 't=name'"), "{before}");
        assert!(after.contains("t#name") && !after.contains("--index"), "{after}");
    }
}
