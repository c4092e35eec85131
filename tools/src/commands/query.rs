//! `quadrille query`.

use std::io::{BufRead, BufReader, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use quadrille::{Cancel, Database};
use quadrille_value::text::label_of;

use super::arguments::{DatabaseArguments, RunRequest};
use super::query_text::{MAX_QUERY_BYTES, QueryText, decode, is_comment, reader};
use super::rounds::RoundLine;
use crate::failure::{Failure, tell};
use crate::interrupt;
use crate::output::{OpenOutput, OutputArguments, write_database};

/// Answer a query
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    source: DatabaseArguments,
    #[command(flatten)]
    text: QueryText,
    /// Run one query for each line of this file, in order; - is standard input
    #[arg(long, value_name = "FILE", group = "source_of_text")]
    batch: Option<PathBuf>,
    /// Write a line of JSON for each query to standard error: rows, seconds, nodes,
    /// work, peak_bytes, and for a remote database requests and bytes_fetched
    #[arg(long)]
    stats: bool,
    #[command(flatten)]
    destination: OutputArguments,
    /// With --output NEW.qdr, the name of the new database's relation [default: the file's]
    #[arg(long, value_name = "NAME", requires = "output")]
    relation: Option<String>,
    #[command(flatten)]
    request: RunRequest,
}

const EXAMPLES: &str = "\
Examples:
  quadrille query g.qdr 'edge(a, b), edge(b, c), edge(a, c), a < b, b < c' --count
  quadrille query g.qdr 'two(c) :- edge($me, b), edge(b, c), !edge($me, c).' --param me=42
  quadrille query g.qdr 'degree(a, count()) :- edge(a, _).' --order-by 'count desc' --limit 10
  quadrille query g.qdr 'SELECT * FROM edge WHERE src < 100' --output some.parquet
  quadrille query g.qdr 't(a, b) :- edge(a, b). t(a, c) :- t(a, b), edge(b, c).' --output reach.qdr
  quadrille query https://example.org/g.qdr 'edge(42, b)' --cache-dir pages
  quadrille query facts.qdr 'SELECT ?p ?o { ?s ?p ?o }' --param 's=<http://example.org/a>'";

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let cancel = Cancel::new();
    let database =
        arguments.request.resources.wait_limit(&cancel).apply(|| arguments.source.open())?;
    match arguments.destination.database() {
        Some(path) => return keep(arguments, &database, path),
        None if arguments.relation.is_some() => {
            return Err(Failure::Usage("--relation needs an --output that ends in .qdr".into()));
        }
        None => {}
    }
    let mut output = arguments.destination.open()?;
    if output.is_binary() && (arguments.batch.is_some() || arguments.request.count) {
        let problem = "Parquet and Arrow hold the rows of one answer, \
                       so they go with neither --batch nor --count";
        return Err(Failure::Usage(problem.into()));
    }
    let mut answerer = Answerer {
        arguments,
        database,
        cancel: cancel.clone(),
        output: &mut output,
        reported: [0; 2],
    };
    interrupt::end_with(move || cancel.cancel());
    match &arguments.batch {
        Some(path) => answerer.answer_lines(path)?,
        None => answerer.answer(&arguments.text.read()?)?,
    }
    output.finish()
}

/// Writes the answer as the one relation of a new database at `path`.
fn keep(arguments: &Arguments, database: &Database, path: &Path) -> Result<(), Failure> {
    if arguments.batch.is_some() || arguments.request.count || arguments.stats {
        return Err(Failure::Usage(
            "a database goes with none of --batch, --count and --stats".into(),
        ));
    }
    let (request, cancel) = (&arguments.request, Cancel::new());
    let query = request.prepare(database, &arguments.text.read()?, &cancel)?;
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let relation = arguments.relation.as_deref().unwrap_or(&stem);
    let run = request.run(&query, false, &cancel);
    write_database(path, relation, request.resources.for_building(), run, cancel)
}

struct Answerer<'a> {
    arguments: &'a Arguments,
    database: Database,
    cancel: Cancel,
    output: &'a mut OpenOutput,
    /// The requests and their bytes that earlier lines of `--stats` have told of.
    reported: [u64; 2],
}

impl Answerer<'_> {
    fn answer(&mut self, text: &str) -> Result<(), Failure> {
        let (started, request) = (Instant::now(), &self.arguments.request);
        let query = request.prepare(&self.database, text, &self.cancel)?;
        let run = request.run(&query, self.arguments.batch.is_some(), &self.cancel);
        // Rows that go to the terminal as they are found would run into the line.
        let is_shown =
            self.arguments.batch.is_none() && (request.count || !std::io::stdout().is_terminal());
        let line = RoundLine::new(is_shown);
        let run = line.follow(run);
        let stats = if request.count {
            run.count_with_stats().map_err(Failure::from)
        } else {
            self.output.write_answer(&query, run)
        };
        line.clear();
        let stats = stats?;
        let seconds = started.elapsed().as_secs_f64();
        if request.count {
            writeln!(self.output, "{}", stats.rows)?;
        }
        self.output.flush()?;
        if self.arguments.stats {
            let mut line = serde_json::json!({
                "rows": stats.rows,
                "seconds": seconds,
                "nodes": stats.nodes,
                "work": stats.work,
                "peak_bytes": stats.peak_bytes,
            });
            if let Some(traffic) = self.database.traffic() {
                let now = [traffic.requests(), traffic.bytes_fetched()];
                let [requests, bytes] = std::mem::replace(&mut self.reported, now);
                line["requests"] = (now[0] - requests).into();
                line["bytes_fetched"] = (now[1] - bytes).into();
            }
            tell(line);
        }
        Ok(())
    }

    fn answer_lines(&mut self, path: &Path) -> Result<(), Failure> {
        let mut lines = BufReader::new(reader(path)?);
        for number in 1u64.. {
            let mut line = Vec::new();
            let read = lines.by_ref().take(MAX_QUERY_BYTES).read_until(b'\n', &mut line);
            if read.map_err(|error| Failure::in_file(path, error))? == 0 {
                break;
            }
            self.answer_line(line)
                .map_err(|failure| failure.at(format_args!("{}, line {number}", label_of(path))))?;
        }
        Ok(())
    }

    /// Answers one line of a batch, unless it is blank or a comment.
    fn answer_line(&mut self, line: Vec<u8>) -> Result<(), Failure> {
        let line = decode(line).map_err(|problem| Failure::Error(problem.into()))?;
        let text = line.trim_start_matches('\u{feff}').trim_start();
        let is_blank = text.is_empty() || is_comment(text);
        // The rest of a line that was cut at the limit must not be taken for a query.
        if is_blank && (line.len() as u64) < MAX_QUERY_BYTES { Ok(()) } else { self.answer(&line) }
    }
}
