//! `quadrille verify`.

use std::io::Write;

use super::arguments::DatabaseArguments;
use crate::failure::Failure;
use crate::units::{bytes, counted};

/// Check every checksum and every structure in a database
#[derive(clap::Args)]
#[command(after_help = "Example:\n  quadrille verify g.qdr")]
pub struct Arguments {
    #[command(flatten)]
    source: DatabaseArguments,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let database = arguments.source.open()?;
    database.verify()?;
    let relations = database.relations()?;
    let rows = counted(relations.iter().map(quadrille::Relation::rows).sum(), "row");
    Ok(writeln!(
        crate::fetching::stdout(),
        "ok: {}, {rows}, {}",
        counted(relations.len() as u64, "relation"),
        bytes(database.bytes())
    )?)
}
