//! Building databases from rows.

use quadrille::{
    BuildOptions, Builder, Column, Database, Delimiter, ErrorKind, Input, Match, Progress, Type,
    Value,
};
use quadrille_tests::{columns, database_of, file_of, integers, random_rows};

#[test]
fn the_same_rows_give_the_same_bytes_whatever_the_budget_threads_or_order() {
    for gap in [1, 1 << 40] {
        let row = |[a, b]: [i64; 2]| {
            [
                Value::Int(a * gap),
                format!("http://example.org/{b}").into(),
                (b % 5 > 0).then_some(b % 900).into(),
            ]
        };
        let mut rows: Vec<_> = random_rows::<2>(60_000, 50_000).map(row).collect();
        let columns = [Type::Int, Type::Text, Type::Int]
            .into_iter()
            .zip(["a", "b", "c"])
            .map(|(kind, name)| Column::new(name, kind));
        let columns: Vec<Column> = columns.collect();
        let build = |rows: &[[Value<'static>; 3]], memory, threads| {
            let options = BuildOptions::new().memory(memory).threads(threads);
            file_of(options, |builder| {
                ["x", "y"]
                    .iter()
                    .try_for_each(|name| builder.add_rows(name, &columns, rows.iter().cloned()))
            })
            .unwrap()
        };
        rows.extend_from_within(..500);
        let first = build(&rows, 1 << 30, 1);
        fastrand::Rng::with_seed(1).shuffle(&mut rows);
        assert!(
            build(&rows, 1 << 20, 1) == first
                && build(&rows, 3 << 20, 3) == first
                && build(&rows, 1 << 30, 4) == first
        );
    }
}

#[test]
fn relations_have_up_to_64_keys_and_2000_columns_and_may_be_empty() {
    let rows: Vec<[i64; 64]> = random_rows(700, 50).collect();
    let database = integers(BuildOptions::new(), rows.iter().copied());
    database.verify().unwrap();
    let relation = database.relation("e").unwrap();
    assert!(rows.iter().all(|row| relation.contains(&row.map(Value::Int)) == Ok(true)));
    let expected = rows.iter().filter(|row| row[63] == row[0]).count() as u64;
    assert_eq!(
        database
            .prepare("q(count()) :- e(c0: x, c63: x).")
            .unwrap()
            .run()
            .rows()
            .unwrap()
            .next()
            .unwrap()
            .unwrap()
            .get(0),
        Ok(expected as i64)
    );

    let empty = integers::<2>(BuildOptions::new(), []);
    assert_eq!((empty.verify(), empty.prepare("e(a, b)").unwrap().run().count()), (Ok(()), Ok(0)));
    for arity in [0, 2001] {
        let refused = file_of(BuildOptions::new(), |builder| {
            builder.add_rows("e", &columns(arity, Type::Int), [[0; 0]; 0])
        });
        assert!(refused.unwrap_err().to_string().contains("1 to 2000"));
    }
}

#[test]
fn a_dense_run_of_integers_costs_next_to_nothing() {
    let dense = || (0..100_000).map(|i| [i]);
    assert_eq!(integers(BuildOptions::new(), dense()).dictionary_bytes(), 8);
    let with_outlier = integers(BuildOptions::new(), dense().chain([[i64::MAX]]));
    assert!(with_outlier.dictionary_bytes() < 30_000);
    assert_eq!(with_outlier.relation("e").unwrap().count(&[Match::range(99_990..)]), Ok(11));
}

#[test]
fn a_bad_row_is_named_and_adds_nothing() {
    let database = database_of(BuildOptions::new(), |builder| {
        let mut refusal = |kind, row: Vec<Value<'static>>| {
            builder
                .add_rows("e", &columns(1, kind), [vec![Value::Null], row])
                .unwrap_err()
                .to_string()
        };
        assert_eq!(
            refusal(Type::Int, vec!["x".into()]),
            "relation `e`, row 2: `x` does not fit column `c0`, which is int"
        );
        assert!(refusal(Type::Float, vec![i64::MAX.into()]).contains("does not fit"));
        assert!(refusal(Type::Int, vec![]).contains("no value for `c0`"));
        assert!(refusal(Type::Int, vec![1.into(), 2.into()]).contains("more than 1"));
        assert!(refusal(Type::Date, vec![Value::Date(1 << 30)]).contains("292,000 years"));
        Ok(())
    });
    assert!(database.relations().unwrap().is_empty());
}

#[test]
fn only_a_database_is_replaced_and_only_when_asked() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.qdr");
    let other = folder.path().join("notes.txt");
    Builder::create(&path, BuildOptions::new()).unwrap().finish().unwrap();
    std::fs::write(&other, "keep me").unwrap();
    assert_eq!(Builder::create(&path, BuildOptions::new()).unwrap_err().kind(), ErrorKind::Exists);
    for taken in [&other, folder.path()] {
        assert_eq!(
            Builder::create(taken, BuildOptions::new().replace(true)).unwrap_err().kind(),
            ErrorKind::NotADatabase
        );
    }
}

#[test]
fn of_two_builds_for_one_path_the_second_fails_or_replaces_the_first_whole() {
    for replace in [false, true] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a.qdr");
        let [first, second] = ["first", "second"].map(|name| {
            let mut builder = Builder::create(&path, BuildOptions::new().replace(replace)).unwrap();
            builder.add_rows(name, &columns(2, Type::Int), random_rows::<2>(5000, 900)).unwrap();
            builder
        });
        first.finish().unwrap();
        assert_eq!(second.finish().is_ok(), replace);
        let database = Database::open(&path).unwrap();
        database.verify().unwrap();
        assert_eq!(
            database.relations().unwrap()[0].name(),
            if replace { "second" } else { "first" }
        );
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}

#[test]
fn a_cancelled_or_dropped_build_leaves_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let progress = Progress::new();
    let start = || {
        Builder::create(
            folder.path().join("a.qdr"),
            BuildOptions::new().progress(&progress).temp_dir(folder.path()),
        )
        .unwrap()
    };
    drop(start());
    let builder = start();
    progress.cancel();
    assert_eq!(builder.finish().unwrap_err().kind(), ErrorKind::Cancelled);
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_delimiter_that_could_cut_a_character_or_a_line_is_refused() {
    for byte in [0xc3, 0xa9, b'\n', b'\r', b'"'] {
        let options = BuildOptions::new().delimiter(Delimiter::Byte(byte));
        let input = Input::stream("text", "aéb\ncéd\n".as_bytes());
        let error = Builder::dry_run([input], &options).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Input);
        assert!(error.to_string().starts_with("a delimiter must be one ASCII character"));
    }
}

#[test]
fn an_option_may_be_for_a_relation_that_is_added_later() {
    let options = || BuildOptions::new().layout("e", "b,a").types("g", [Some(Type::Text)]);
    let file = |name: &str| [Input::stream(name, &b"x\n1\n"[..])];
    let database = database_of(options(), |builder| {
        builder.load(file("f.csv"))?;
        builder.load(file("g.csv"))?;
        builder.add_rows("e", &["a", "b"].map(|name| Column::new(name, Type::Int)), [[1, 2]])
    });
    assert_eq!(database.relation("e").unwrap().layout(), "b,a");
    assert_eq!(database.relation("g").unwrap().columns()[0].kind(), Type::Text);
    let unused =
        file_of(BuildOptions::new().types("g", [None]), |builder| builder.load(file("f.csv")));
    assert!(unused.unwrap_err().to_string().contains("`g`"));
}
