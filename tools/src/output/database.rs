//! An answer as the one relation of a new database.

use std::path::Path;

use quadrille::{BuildOptions, Builder, Cancel, Input, Progress, Run};

use crate::failure::Failure;
use crate::interrupt;

/// Writes the answer of `run`, which `cancel` stops, with its repeated rows.
pub fn write_database(
    path: &Path,
    relation: &str,
    options: BuildOptions,
    run: Run,
    cancel: Cancel,
) -> Result<(), Failure> {
    if path.exists() {
        let problem = "it exists, and --output will not replace it with a database";
        return Err(Failure::in_file(path, problem));
    }
    if run.columns()?.is_empty() {
        return Err(Failure::Error("a relation needs a column, and this answer has none".into()));
    }
    let progress = Progress::new();
    let builder = Builder::create(path, options.progress(&progress))?;
    let stopper = cancel.clone();
    interrupt::end_with(move || {
        stopper.cancel();
        progress.cancel();
    });
    match builder.load_and_finish([Input::arrow(relation, run.arrow()?)]) {
        // The query's error has come through Arrow, which knows no kinds.
        Err(_) if cancel.is_cancelled() => Err(Failure::Interrupted),
        outcome => Ok(outcome.map(drop)?),
    }
}
