//! Timing queries, on Quadrille and on the baselines.

use std::collections::HashMap;
use std::time::Instant;

use quadrille::{Database, Match};
use quadrille_bench::adjacency::Adjacency;
use quadrille_bench::leapfrog::Leapfrog;
use quadrille_bench::pattern::Pattern;
use serde_json::{Value as Json, json};

use crate::job::{Outcome, best_of, text};

/// The answer and the seconds of each of the job's queries.
pub fn time(database: &Database, task: &str, job: &Json) -> Outcome<Json> {
    let threads = job["threads"].as_u64().unwrap_or(1) as usize;
    let mut relations = HashMap::new();
    let time_one = |query: &Json| {
        let query = query.as_str().ok_or("a query is not text")?;
        let (answer, seconds) = match task {
            // Parsing and planning are timed too.
            "count" => best_of(|| Ok(database.prepare(query)?.run().threads(threads).count()?))?,
            "leapfrog" => {
                let pattern = Pattern::parse(query);
                pattern
                    .atoms
                    .iter()
                    .try_for_each(|(name, _)| read(database, name, &mut relations))?;
                let join = Leapfrog::new(&pattern, |name| &relations[name]);
                best_of(|| Ok(join.count(threads)))?
            }
            "adjacency" => {
                read(database, "e", &mut relations)?;
                let graph = Adjacency::new(&relations["e"]);
                best_of(|| Ok(graph.triangles(threads)))?
            }
            _ => return Err(format!("there is no task `{task}`").into()),
        };
        Ok(json!([answer, seconds]))
    };
    job["queries"].as_array().into_iter().flatten().map(time_one).collect()
}

/// The count, the seconds and the counted work of each shard of the job's query, run once on one thread.
pub fn time_shards(database: &Database, job: &Json) -> Outcome<Json> {
    let query = database.prepare(text(job, "query")?)?;
    let shards = job["shards"].as_u64().ok_or("the shards are no number")?.try_into()?;
    let time_one = |index| {
        let started = Instant::now();
        let stats = query.run().threads(1).shard(index, shards).count_with_stats()?;
        Ok(json!([stats.rows, started.elapsed().as_secs_f64(), stats.work]))
    };
    (0..shards).map(time_one).collect()
}

fn read(
    database: &Database,
    name: &str,
    relations: &mut HashMap<String, Vec<Vec<u32>>>,
) -> Outcome<()> {
    if !relations.contains_key(name) {
        let relation = database.relation(name)?;
        let narrow = |row: quadrille::Row| {
            (0..row.values().len())
                .map(|column| Ok(row.get::<i64>(column)?.try_into()?))
                .collect::<Outcome<_>>()
        };
        let rows = relation
            .scan(&vec![Match::Any; relation.columns().len()])?
            .map(|row| narrow(row?))
            .collect::<Outcome<_>>()?;
        relations.insert(name.to_owned(), rows);
    }
    Ok(())
}
