//! `quadrille shell`.

mod completion;
mod entry;

use std::collections::BTreeMap;
use std::io::{IsTerminal, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use clap::ValueEnum;
use parking_lot::Mutex;
use quadrille::{Cancel, Database, Query, Run};
use quadrille_value::text::printable;
use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{CompletionType, Config, Editor};

use self::completion::{Completions, names};
use self::entry::{continues, is_blank, is_complete};
use super::arguments::{DatabaseArguments, LanguageArguments, Resources};
use super::{heat_map, info};
use crate::failure::{Failure, printable_lines, tell};
use crate::interrupt;
use crate::output::{OpenOutput, OutputFormat};

/// Open an interactive prompt
#[derive(clap::Args)]
#[command(after_help = HELP)]
pub struct Arguments {
    #[command(flatten)]
    source: DatabaseArguments,
    #[command(flatten)]
    reading: LanguageArguments,
    #[command(flatten)]
    resources: Resources,
}

const HELP: &str = "\
End a query with ; or an empty line; a bare body may also end with a full stop.
Tab completes the names of relations, and Ctrl-C stops a query.

  .count QUERY        count the answer
  .explain QUERY      show the plan
  .analyze QUERY      run the query, and show the plan with what happened
  .info               list the relations
  .map RELATION       draw a binary relation's density
  .param NAME VALUE   give $NAME a value
  .dataset RELATION   choose what SPARQL reads
  .union-graph on|off read all graphs as SPARQL's default one
  .format FORMAT      table, csv, tsv, jsonl, turtle, sparql-json and others
  .timer on|off       show how long each query takes
  .help               show this
  .quit               leave; so does Ctrl-D";

const CUT_RULE: &str = "the `;` at the end of a line ended the rule above, without this part; \
                        for \"or\", put it at the start of the next line";

struct Shell<'a> {
    arguments: &'a Arguments,
    database: Database,
    /// Stops the query that is running.
    cancel: Arc<Mutex<Cancel>>,
    reading: LanguageArguments,
    format: Option<OutputFormat>,
    timer: bool,
    parameters: BTreeMap<String, String>,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let database =
        arguments.resources.wait_limit(&Cancel::new()).apply(|| arguments.source.open())?;
    let interactive = std::io::stdin().is_terminal();
    let broken =
        |error: ReadlineError| Failure::Error(format!("cannot read the terminal: {error}"));
    let config = Config::builder().completion_type(CompletionType::List).build();
    let mut editor: Editor<Completions, FileHistory> =
        Editor::with_config(config).map_err(broken)?;
    editor.set_helper(Some(
        arguments.resources.wait_limit(&Cancel::new()).apply(|| names(&database))?,
    ));
    let history = std::env::var_os("QUADRILLE_HISTORY")
        .map(PathBuf::from)
        .or_else(|| Some(std::env::home_dir()?.join(".quadrille_history")));
    let history = history.filter(|_| interactive);
    if let Some(path) = &history {
        // There is none the first time.
        drop(editor.load_history(path));
        tell(format_args!(
            "Quadrille {}. End a query with ; and enter .help for more.",
            env!("CARGO_PKG_VERSION")
        ));
    }
    let mut shell = Shell {
        arguments,
        database,
        cancel: Arc::default(),
        reading: arguments.reading.clone(),
        format: None,
        timer: interactive,
        parameters: BTreeMap::new(),
    };
    let cancel = shell.cancel.clone();
    interrupt::call(move || cancel.lock().cancel());

    let (mut entry, mut failures, mut ended) = (String::new(), 0, false);
    let mut previous = String::new();
    while !ended {
        crate::fetching::hide();
        match editor.readline(if entry.is_empty() { "quadrille> " } else { "       ... " }) {
            Ok(line) => entry.extend([&line, "\n"]),
            Err(ReadlineError::Interrupted) => entry.clear(),
            Err(ReadlineError::Eof) => ended = true,
            Err(error) => return Err(broken(error)),
        }
        if !ended && !is_complete(&entry) {
            continue;
        }
        let text = std::mem::take(&mut entry);
        if let Some(path) = history.as_ref().filter(|_| !text.trim().is_empty()) {
            // A history that cannot be kept should not stop the work.
            drop(editor.add_history_entry(text.trim()).and_then(|_| editor.append_history(path)));
        }
        let outcome = match continues(&previous, &text) {
            true => Err(Failure::Usage(CUT_RULE.into())),
            false => {
                let cancel = Cancel::new();
                *shell.cancel.lock() = cancel.clone();
                arguments.resources.wait_limit(&cancel).apply(|| shell.execute(text.trim()))
            }
        };
        previous = text;
        match outcome {
            Ok(more) => ended |= !more,
            Err(Failure::ClosedPipe) => return Ok(()),
            Err(failure) => {
                failure.report();
                failures += 1;
            }
        }
    }
    if interactive || failures == 0 {
        Ok(())
    } else {
        Err(Failure::Error(format!("{failures} of the entries failed")))
    }
}

impl Shell<'_> {
    /// Carries out one entry. Returns false if it was the last.
    fn execute(&mut self, text: &str) -> Result<bool, Failure> {
        let started = Instant::now();
        let mut output = OpenOutput::standard(self.format);
        let (command, rest) = if text.starts_with('.') {
            text.split_once(char::is_whitespace).unwrap_or((text, ""))
        } else {
            ("", text)
        };
        let word = rest.trim().trim_end_matches(';');
        match command.trim_end_matches(';') {
            "" if is_blank(rest) => return Ok(true),
            "" => {
                _ = self.prepare(rest).and_then(|(query, run)| output.write_answer(&query, run))?
            }
            ".count" => writeln!(output, "{}", self.prepare(rest)?.1.count()?)?,
            ".explain" | ".analyze" => {
                let plan = self.prepare(rest)?.1.explain(command == ".analyze")?;
                write!(output, "{}", printable_lines(&plan))?;
            }
            ".info" | ".tables" => info::describe(&self.database, &mut output)?,
            ".map" => heat_map::draw(&self.database, &self.database.relation(word)?, &mut output)?,
            ".param" => {
                let (name, value) = rest
                    .trim()
                    .split_once([' ', '='])
                    .ok_or(Failure::Usage("expected .param NAME VALUE".into()))?;
                self.parameters.insert(
                    name.trim_start_matches(['$', '?']).to_owned(),
                    value.trim().to_owned(),
                );
            }
            ".format" => {
                let format =
                    OutputFormat::from_str(word, true).ok().filter(|format| !format.is_binary());
                self.format = Some(format.ok_or(Failure::Usage(
                    "expected a format of text, such as table, csv, tsv or jsonl".into(),
                ))?);
            }
            ".dataset" => {
                self.reading.dataset = Some(self.database.relation(word)?.name().to_owned())
            }
            ".union-graph" => self.reading.union_graph = word != "off",
            ".timer" => self.timer = word != "off",
            ".help" => writeln!(output, "{HELP}")?,
            ".quit" | ".exit" => return Ok(false),
            _ => {
                return Err(Failure::Usage(format!(
                    "there is no command {}; try .help",
                    printable(command)
                )));
            }
        }
        output.finish()?;
        if self.timer && ["", ".count"].contains(&command) {
            tell(format_args!("time: {:.3} ms", started.elapsed().as_secs_f64() * 1e3));
        }
        Ok(true)
    }

    fn prepare(&self, text: &str) -> Result<(Query, Run), Failure> {
        let query = self.reading.prepare(&self.database, text)?;
        let run = self.arguments.resources.run(&query, &self.cancel.lock());
        let given = self
            .parameters
            .iter()
            .filter(|(name, _)| query.parameters().any(|(known, _)| known == *name));
        let run = given.fold(run, |run, (name, value)| run.bind_text(name, value));
        Ok((query, run))
    }
}
