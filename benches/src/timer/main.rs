//! Times what must be timed in one process with Rust: Quadrille's library, the baselines, and
//! SQLite's lookups. `compare` sends a job as JSON on standard input, and reads JSON back.

mod compiled;
mod job;
mod joins;
mod lookups;
mod probes;

use serde_json::Value as Json;

use self::job::{Outcome, text};

fn main() -> Outcome<()> {
    let job: Json = serde_json::from_reader(std::io::stdin())?;
    let database = quadrille::Database::open(text(&job, "database")?)?;
    let result = match text(&job, "task")? {
        "compiled" => compiled::time(&database, &job)?,
        "lookups" => lookups::time(&database, &job)?,
        "probes" => probes::time(&database)?,
        "shards" => joins::time_shards(&database, &job)?,
        task => joins::time(&database, task, &job)?,
    };
    println!("{result}");
    Ok(())
}
