//! `quadrille export`.

use quadrille::Cancel;

use super::shared::{Resources, Selection, Source};
use crate::failure::Failure;
use crate::interrupt;
use crate::output::Destination;

/// Write a relation back out
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  quadrille export g.qdr edge > edge.csv\n  quadrille export g.qdr edge --output edge.parquet"
)]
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

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let (query, cancel) =
        (arguments.source.open()?.relation(&arguments.relation)?.to_query(), Cancel::new());
    let mut output = arguments.destination.open()?;
    let run = arguments.selection.narrow(arguments.resources.run(&query, &cancel));
    interrupt::end_with(move || cancel.cancel());
    output.write_answer(query.columns(), run)?;
    output.finish()
}
