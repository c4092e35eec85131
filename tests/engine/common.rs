//! What several files of tests share.

use std::sync::LazyLock;

use quadrille::{BuildOptions, Column, Database, Run, Stats, Strategy, Type, Value};
use quadrille_tests::{columns, database_of, integers, sorted};

/// A database whose one relation, `e`, has these rows of integers in this layout.
pub fn laid_out<const ARITY: usize>(
    layout: &str,
    rows: impl IntoIterator<Item = [i64; ARITY]>,
) -> Database {
    integers(BuildOptions::new().layout("e", layout), rows)
}

/// A run of a query that must be valid.
pub fn prepared(database: &Database, text: &str) -> Run {
    database.prepare(text).unwrap_or_else(|error| panic!("{text}: {error}")).run()
}

/// The same, by splitting alone.
pub fn lockstep(database: &Database, text: &str) -> Run {
    prepared(database, text).strategy(Strategy::Lockstep)
}

/// The rows of a query, sorted as text.
pub fn answer(database: &Database, text: &str) -> Vec<String> {
    sorted(prepared(database, text)).unwrap_or_else(|error| panic!("{text}: {error}"))
}

/// What counting the rows takes. It has one thread, so that its work is the same each time.
pub fn counting(run: Run) -> Stats {
    run.threads(1).count_with_stats().unwrap()
}

/// The same for a query with no options.
pub fn counted(database: &Database, text: &str) -> Stats {
    counting(prepared(database, text))
}

/// What listing the rows takes, on one thread.
pub fn listing(run: Run) -> Stats {
    run.threads(1).for_each_batch(|_| true).unwrap()
}

/// Four people, and some numbers and instants at the edges of their types.
pub static PEOPLE: LazyLock<Database> = LazyLock::new(|| {
    database_of(BuildOptions::new(), |builder| {
        let person = [
            ("id", Type::Int),
            ("city", Type::Text),
            ("born", Type::Date),
            ("odd name", Type::Bool),
        ];
        let rows =
            [(1, Some("Oslo"), 0), (2, Some("Zürich"), 365), (3, None, 400), (4, Some("Oslo"), 0)];
        let rows = rows
            .map(|(id, city, born)| [id.into(), city.into(), Value::Date(born), (id == 1).into()]);
        builder.add_rows("person", &person.map(|(name, kind)| Column::new(name, kind)), rows)?;
        builder.add_rows(
            "weight",
            &columns(1, Type::Float),
            [[1.0], [2.5], [-0.0], [9_007_199_254_740_992.0]],
        )?;
        builder.add_rows("big", &columns(1, Type::Int), [[(1 << 53) + 1], [i64::MAX], [0]])?;
        builder.add_rows(
            "seen",
            &columns(1, Type::Timestamp),
            [[Value::Timestamp(0)], [Value::Timestamp(1)]],
        )
    })
});
