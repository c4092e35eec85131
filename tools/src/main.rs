//! The `quadrille` command, on top of the crate `quadrille`.
//!
//! For `quadrille query g.qdr 'edge(a, b)' --output e.csv.gz`, `usage` parses the arguments, and the file of
//! that name in `commands` prepares the query. `output` takes the format and the compression from the
//! file's name, and writes the batches as threads find them. A `failure` becomes a message and an exit status.

#![forbid(unsafe_code)]

mod commands;
mod failure;
mod fetching;
mod interrupt;
mod output;
mod panics;
mod units;
mod usage;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::commands::{explain, export, info, load, query, run, shell, verify};
use crate::failure::Failure;

/// Builds compact, read-only databases, and joins their relations in worst-case optimal time.
#[derive(Parser)]
#[command(name = "quadrille", version, after_help = EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

const EXAMPLES: &str = "\
Examples:
  quadrille load graph.qdr edge=edges.csv
  quadrille query graph.qdr 'edge(a, b), edge(b, c), edge(a, c)' --count
  quadrille query graph.qdr 'SELECT src, count(*) FROM edge GROUP BY src'
  quadrille run analysis.dl -F facts -D results
  quadrille shell graph.qdr";

#[derive(Subcommand)]
enum Command {
    Load(load::Arguments),
    Query(query::Arguments),
    Run(run::Arguments),
    Explain(explain::Arguments),
    Info(info::Arguments),
    Verify(verify::Arguments),
    Export(export::Arguments),
    Shell(shell::Arguments),
    /// Print a script that makes a shell complete this command's arguments
    #[command(after_help = "Example:\n  source <(quadrille completions bash)")]
    Completions {
        /// The shell to write the script for
        shell: clap_complete::Shell,
    },
}

fn completions(shell: clap_complete::Shell) -> Result<(), Failure> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "quadrille", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}

fn main() -> ExitCode {
    panics::report_if_fatal(run)
}

fn run() -> ExitCode {
    let arguments: Arguments = usage::parse();
    let outcome = match arguments.command {
        Command::Load(arguments) => load::run(arguments),
        Command::Query(arguments) => query::run(&arguments),
        Command::Run(arguments) => run::run(arguments),
        Command::Explain(arguments) => explain::run(&arguments),
        Command::Info(arguments) => info::run(&arguments),
        Command::Verify(arguments) => verify::run(&arguments),
        Command::Export(arguments) => export::run(&arguments),
        Command::Shell(arguments) => shell::run(&arguments),
        Command::Completions { shell } => completions(shell),
    };
    fetching::hide();
    outcome.map_or_else(|failure| failure.report(), |()| ExitCode::SUCCESS)
}
