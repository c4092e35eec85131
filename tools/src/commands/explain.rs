//! `quadrille explain`.

use std::io::Write;

use quadrille::Cancel;

use super::arguments::{DatabaseArguments, RunRequest};
use super::query_text::QueryText;
use crate::failure::{Failure, printable_lines};

/// Show how a query would be answered
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    source: DatabaseArguments,
    #[command(flatten)]
    text: QueryText,
    /// Run the query, and add what happened: rows, cells at each level, nodes, pages and time
    #[arg(long)]
    analyze: bool,
    #[command(flatten)]
    request: RunRequest,
}

const EXAMPLES: &str = "\
Example:
  quadrille explain g.qdr 'edge(a, b), edge(b, c), edge(a, c)' --count --analyze";

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let (request, cancel) = (&arguments.request, Cancel::new());
    let database = request.resources.wait_limit(&cancel).apply(|| arguments.source.open())?;
    let query = request.prepare(&database, &arguments.text.read()?, &cancel)?;
    let run = arguments.request.run(&query, false, &cancel);
    let plan = if arguments.request.count {
        run.explain_count(arguments.analyze)
    } else {
        run.explain(arguments.analyze)
    }?;
    Ok(crate::fetching::stdout().write_all(printable_lines(&plan).as_bytes())?)
}
