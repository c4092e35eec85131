//! Timing lookups of given rows in the relation `e(a, b)`, on Quadrille and on SQLite.

use quadrille::{Database, Match};
use serde_json::{Value as Json, json};

use crate::job::{Outcome, best_of, text};
use crate::statements::open_sqlite;

/// The pages of so many lookups are counted.
const COLD_LOOKUPS: usize = 20;

/// For each way to look rows up: the rows found in all, and the seconds for one lookup.
pub fn time(database: &Database, job: &Json) -> Outcome<Json> {
    let rows: Vec<[i64; 2]> = serde_json::from_value(job["rows"].clone())?;
    let mut results = json!({});
    let mut time =
        |name: &str, rows: &[[i64; 2]], look_up: &mut dyn FnMut([i64; 2]) -> Outcome<usize>| {
            let (found, seconds) =
                best_of(|| rows.iter().map(|&row| look_up(row)).sum::<Outcome<usize>>())?;
            results[name] = json!([found, seconds / rows.len() as f64]);
            Outcome::Ok(())
        };
    let relation = database.relation("e")?;
    let few = &rows[..rows.len().min(COLD_LOOKUPS)];
    let scan = |pattern: [Match<'_>; 2]| {
        Ok(relation.scan(&pattern)?.collect::<Result<Vec<_>, _>>()?.len())
    };
    time("whole", &rows, &mut |row| Ok(relation.contains(&row.map(Into::into))?.into()))?;
    if job["trie"] == true {
        let prepared = database.prepare("e($a, b)")?;
        time("first", &rows, &mut |[a, _]| scan([Match::is(a), Match::Any]))?;
        time("prepared", &rows, &mut |[a, _]| {
            Ok(prepared.run().bind("a", a).rows()?.collect::<Result<Vec<_>, _>>()?.len())
        })?;
    }
    if let Some(path) = job["sqlite"].as_str() {
        let connection = open_sqlite(path)?;
        let mut whole = connection.prepare("SELECT 1 FROM e WHERE a = ? AND b = ?")?;
        let mut first = connection.prepare("SELECT b FROM e WHERE a = ?")?;
        time("sqlite whole", &rows, &mut |row| Ok(whole.exists(row)?.into()))?;
        time("sqlite first", &rows, &mut |[a, _]| {
            Ok(first
                .query_map([a], |row| row.get::<_, i64>(0))?
                .collect::<Result<Vec<_>, _>>()?
                .len())
        })?;
    }
    // A fresh mapping has touched nothing, so it shows what a cold lookup reads.
    for (name, pattern) in
        [("whole", [true, true]), ("first", [true, false]), ("second", [false, true])]
    {
        let pages =
            few.iter().map(|row| {
                let cold = Database::open(text(job, "database")?)?;
                cold.relation("e")?.count(&[0, 1].map(|column| {
                    if pattern[column] { Match::is(row[column]) } else { Match::Any }
                }))?;
                Ok(cold.pages_touched() as f64)
            });
        results[format!("pages {name}")] = (pages.sum::<Outcome<f64>>()? / few.len() as f64).into();
    }
    Ok(results)
}
