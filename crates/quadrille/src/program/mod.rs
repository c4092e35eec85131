//! Running a Datalog program once, from its facts to its outputs.
//!
//! Files of `facts` are loaded into a temporary database. The program is then one query on that, whose
//! rows say which relation they belong to, and `outputs` deals them out.

mod facts;
mod outputs;

use std::fmt;
use std::io::Write;
use std::path::PathBuf;

use quadrille_algebra::{QueryBinder, QueryError};
use quadrille_value::text::url_of;

use crate::build::BuildOptions;
use crate::catalog::Catalog;
use crate::database::Database;
use crate::error::{Result, refused_query};
use crate::open::OpenOptions;
use crate::query::Query;
use crate::run::Run;

/// A program may be longer than a query, since it may state its facts.
const MAX_PROGRAM_BYTES: usize = 16 << 20;

/// A Datalog program in Soufflé's syntax, and where its facts and its outputs are.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let (facts, output) = (folder.path(), folder.path());
/// std::fs::write(facts.join("edge.facts"), "1\t2\n2\t3\n")?;
/// let text = "
///     .decl edge, path(a: number, b: number)
///     .input edge
///     .output path
///     path(a, c) :- edge(a, c); path(a, b), edge(b, c).";
/// let program = quadrille::Program::new(text).facts(facts).output(output);
/// assert_eq!(program.run(&mut std::io::stdout())?, [("path".to_owned(), 3)]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "a program does nothing until it is run"]
pub struct Program {
    text: String,
    facts: PathBuf,
    output: PathBuf,
    opening: OpenOptions,
    building: BuildOptions,
    running: Box<dyn Fn(Run) -> Run + Send + Sync>,
}

impl Program {
    /// The program that `text` spells. It reads and writes in the current folder.
    pub fn new(text: impl Into<String>) -> Self {
        let (facts, output) = (".".into(), ".".into());
        Self {
            text: text.into(),
            facts,
            output,
            opening: OpenOptions::new(),
            building: BuildOptions::new(),
            running: Box::new(|run| run),
        }
    }

    /// Reads each `.input` from this folder, or from this database if it is no folder.
    pub fn facts(self, path: impl Into<PathBuf>) -> Self {
        Self { facts: path.into(), ..self }
    }

    /// Writes each `.output` to this folder, which is made if need be. A name that ends in `.qdr` is that of a
    /// new database, and `-` stands for the console.
    pub fn output(self, path: impl Into<PathBuf>) -> Self {
        Self { output: path.into(), ..self }
    }

    /// Opens a database of facts, which may be at a URL, with these options.
    pub fn opening(self, opening: OpenOptions) -> Self {
        Self { opening, ..self }
    }

    /// Loads the facts, and writes any new database, with these options.
    pub fn building(self, building: BuildOptions) -> Self {
        Self { building, ..self }
    }

    /// Lets `configure` give the evaluation its options, as in `|run| run.threads(2)`.
    pub fn running(self, configure: impl Fn(Run) -> Run + Send + Sync + 'static) -> Self {
        Self { running: Box::new(configure), ..self }
    }

    /// Evaluates it and writes its outputs, of which none appears before all are found. What Soufflé prints
    /// goes to `console`. Returns the name and the size of each relation with an `.output` or a `.printsize`.
    pub fn run(&self, console: &mut dyn Write) -> Result<Vec<(String, u64)>> {
        if self.text.len() > MAX_PROGRAM_BYTES {
            return Err(refused_query(QueryError::new(
                "the program is longer than the limit of 16 MiB",
            )));
        }
        let text = self.text.trim_start_matches('\u{feff}');
        let refused = |error: QueryError| refused_query(error.in_text(text));
        let program = quadrille_rules::SouffleProgram::parse(text).map_err(refused)?;
        let (relations, slots) = (&program.relations[..], program.slots());
        let destination = outputs::Destination::open(&self.output, relations, &self.building)?;
        let database = match self.facts.is_file()
            || url_of(&self.facts).is_some()
            || outputs::is_database(&self.facts) && !self.facts.is_dir()
        {
            true => Database::open_with(&self.facts, &self.opening)?,
            false => facts::load(&self.facts, relations, &self.building)?,
        };

        let catalog = Catalog::new(database.store());
        let query = program.outputs(QueryBinder::new(&catalog, &[]));
        if let Some(damage) = catalog.into_damage() {
            return Err(database.damaged(damage));
        }
        let Some(query) = query.map_err(refused)? else { return Ok(Vec::new()) };
        let plan = database.plan(query)?;
        let run = (self.running)(Query::of_plan(database, plan, text).run());
        let sizes = destination.write(run, relations, &slots, console)?;

        let sized = relations.iter().zip(sizes);
        for (relation, size) in sized.clone().filter(|(relation, _)| relation.prints_size) {
            writeln!(console, "{}\t{size}", relation.name).map_err(outputs::failed_on_console)?;
        }
        let shown =
            sized.filter(|(relation, _)| relation.prints_size || !relation.outputs.is_empty());
        Ok(shown.map(|(relation, size)| (relation.name.clone(), size)).collect())
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Program")
            .field("facts", &self.facts)
            .field("output", &self.output)
            .finish_non_exhaustive()
    }
}
