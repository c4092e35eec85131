//! `quadrille run`.

use std::io::{self, IsTerminal, Read, Write};
use std::path::PathBuf;

use quadrille::{Cancel, Program, Progress};
use quadrille_value::text::printable;

use super::arguments::{CacheArguments, Resources};
use super::query_text::reader;
use super::rounds::RoundLine;
use crate::failure::Failure;
use crate::interrupt;

/// More is never read of a program, which is then past its limit.
const MAX_READ_BYTES: u64 = 32 << 20;

/// Run a Datalog program in Soufflé's syntax, and write its outputs
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The program's file; - is standard input
    program: PathBuf,
    /// The folder that has NAME.facts for each .input, or a database, which may be at a URL
    #[arg(short = 'F', long, value_name = "FACTS", default_value = ".")]
    fact_dir: PathBuf,
    /// The folder that gets NAME.csv for each .output, or NEW.qdr, or - for standard output
    #[arg(short = 'D', long, value_name = "OUTPUT", default_value = ".")]
    output_dir: PathBuf,
    /// Replace the database that -D names, if it exists
    #[arg(long)]
    force: bool,
    /// Show no progress
    #[arg(long, short)]
    quiet: bool,
    #[command(flatten)]
    cache: CacheArguments,
    #[command(flatten)]
    resources: Resources,
}

const EXAMPLES: &str = "\
Examples:
  quadrille run points-to.dl -F facts -D results
  quadrille run reach.dl -F graph.qdr -D reach.qdr
  quadrille run reach.dl -D -";

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let Arguments { program, fact_dir, output_dir, force, quiet, cache, resources } = arguments;
    let mut text = String::new();
    let read = reader(&program)?.take(MAX_READ_BYTES).read_to_string(&mut text);
    read.map_err(|error| Failure::in_file(&program, error))?;

    let (cancel, progress) = (Cancel::new(), Progress::new());
    let stoppers = (cancel.clone(), progress.clone());
    interrupt::end_with(move || {
        stoppers.0.cancel();
        stoppers.1.cancel();
    });
    let line = RoundLine::new(!quiet);
    let follower = line.clone();
    let (opening, limit) = (cache.for_opening(&fact_dir), resources.wait_limit(&cancel));
    let program = Program::new(text).opening(opening).facts(fact_dir).output(output_dir);
    let program = program
        .building(resources.for_building().replace(force).progress(&progress))
        .running(move |run| follower.follow(resources.configure(run, &cancel)));
    let mut console =
        Console { line: &line, pending: Vec::new(), is_terminal: io::stdout().is_terminal() };
    let outcome = limit.apply(|| program.run(&mut console));
    line.clear();
    match outcome {
        Err(error) if error.kind() == quadrille::ErrorKind::Io(io::ErrorKind::BrokenPipe) => {
            Err(Failure::ClosedPipe)
        }
        outcome => Ok(outcome.map(drop)?),
    }
}

/// Standard output. A terminal gets whole lines, in which nothing can steer it.
struct Console<'l> {
    line: &'l RoundLine,
    pending: Vec<u8>,
    is_terminal: bool,
}

impl Write for Console<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !self.is_terminal {
            return io::stdout().write(bytes);
        }
        self.line.clear();
        crate::fetching::hide();
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            self.pending.extend_from_slice(piece);
            if let Some(line) = self.pending.strip_suffix(b"\n").map(String::from_utf8_lossy) {
                writeln!(
                    io::stdout(),
                    "{}",
                    Vec::from_iter(line.split('\t').map(printable)).join("\t")
                )?;
                self.pending.clear();
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush()
    }
}
