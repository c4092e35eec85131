//! `quadrille export`.

use quadrille::Cancel;

use super::arguments::{Resources, Selection, Source};
use crate::failure::Failure;
use crate::interrupt;
use crate::output::Destination;

/// Write a relation back out
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    source: Source,
    /// The relation to write
    relation: String,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    selection: Selection,
    #[command(flatten)]
    resources: Resources,
}

const EXAMPLES: &str = "\
Examples:
  quadrille export g.qdr edge > edge.csv
  quadrille export g.qdr edge --output edge.parquet";

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let query = arguments.source.open()?.relation(&arguments.relation)?.to_query();
    let cancel = Cancel::new();
    let mut output = arguments.destination.open()?;
    let run = arguments.selection.narrow(arguments.resources.run(&query, &cancel));
    interrupt::end_with(move || cancel.cancel());
    output.write_answer(&query, run)?;
    output.finish()
}
