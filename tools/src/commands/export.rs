//! `quadrille export`.

use quadrille::Cancel;

use super::arguments::{AnswerArguments, DatabaseArguments, Resources};
use crate::failure::Failure;
use crate::interrupt;
use crate::output::{OutputArguments, write_database};

/// Write a relation back out
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    source: DatabaseArguments,
    /// The relation to write
    relation: String,
    #[command(flatten)]
    destination: OutputArguments,
    #[command(flatten)]
    selection: AnswerArguments,
    #[command(flatten)]
    resources: Resources,
}

const EXAMPLES: &str = "\
Examples:
  quadrille export g.qdr edge > edge.csv
  quadrille export g.qdr edge --output edge.parquet";

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let cancel = Cancel::new();
    let find = || Ok::<_, Failure>(arguments.source.open()?.relation(&arguments.relation)?);
    let relation = arguments.resources.wait_limit(&cancel).apply(find)?;
    let query = relation.to_query();
    let run = arguments.selection.narrow(arguments.resources.run(&query, &cancel));
    if let Some(path) = arguments.destination.database() {
        let options = arguments.resources.for_building().layout(relation.name(), relation.layout());
        let options =
            options.index(relation.name(), relation.indexes().map(|(column, _)| column.name()));
        return write_database(path, relation.name(), options, run, cancel);
    }
    let mut output = arguments.destination.open()?;
    interrupt::end_with(move || cancel.cancel());
    output.write_answer(&query, run)?;
    output.finish()
}
