//! `quadrille load`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use quadrille::{
    BitOrder, BuildOptions, Builder, DateOrder, Delimiter, Escape, Format, Input, Progress,
    UnknownType,
};
use quadrille_value::text::{list_items, type_names};

use super::arguments::{apply, parse_assignment};
use super::load_report::{summarise, with_progress_bar};
use crate::failure::Failure;
use crate::interrupt;
use crate::units::parse_size;

/// Build a database from files
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The database to write (.qdr by convention)
    #[arg(value_name = "DB")]
    path: PathBuf,
    /// Files, folders, archives, workbooks or databases; - is standard input. Files of one NAME add up
    #[arg(value_name = "[NAME=]FILE", required = true)]
    inputs: Vec<OsString>,
    /// Replace an existing database, atomically; no other file is ever replaced
    #[arg(long)]
    force: bool,
    /// Read the files and show what is detected, but write nothing
    #[arg(long)]
    dry_run: bool,
    /// Show only warnings and errors
    #[arg(long, short)]
    quiet: bool,
    /// Keep repeated rows, also of RDF and .facts; rules and SPARQL see a set in any case
    #[arg(long)]
    keep_duplicates: bool,
    /// Keep one copy of each row [default: only in RDF and .facts]
    #[arg(long, conflicts_with = "keep_duplicates")]
    drop_duplicates: bool,
    /// A relation's keys and their bit order, such as 'NAME=p,(s,o)'; the other columns are carried
    /// [default: up to four columns are all interleaved, and the keys of more are chosen]
    #[arg(long, value_name = "NAME=LAYOUT", value_parser = parse_assignment)]
    layout: Vec<(String, String)>,
    /// Index some columns of a relation, such as 'NAME=email,name', for lookups and orders on them
    #[arg(long, value_name = "NAME=COLUMNS", value_parser = parse_assignment)]
    index: Vec<(String, String)>,
    /// Which end of a code comes first [default: msb]
    #[arg(long, value_parser = one_of(&[("msb", BitOrder::Msb), ("lsb", BitOrder::Lsb)]))]
    bit_order: Option<BitOrder>,
    /// Working memory; the rest spills to --temp-dir [default: 1GiB, or a quarter of a container's limit]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    memory: Option<usize>,
    /// Where to spill [default: a temporary folder that is not in memory]
    #[arg(long, value_name = "FOLDER")]
    temp_dir: Option<PathBuf>,
    /// Fail when the temporary files pass this size
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    temp_limit: Option<usize>,
    /// The most threads to use [default: all cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=4096))]
    threads: Option<u32>,
    #[command(flatten)]
    reading: DetectionArguments,
}

const EXAMPLES: &str = "\
Examples:
  quadrille load g.qdr edge=edges.csv.gz person.parquet
  quadrille load g.qdr data/ --memory 256MiB
  quadrille load g.qdr g.qdr city=cities.csv --force        add or replace one relation
  quadrille load g.qdr edge=edges.tsv --layout 'edge=src,dst' --types 'edge=int,int'";

#[derive(clap::Args)]
#[command(next_help_heading = "Overriding what is detected")]
struct DetectionArguments {
    /// The format of the text inputs
    #[arg(long, value_name = "FORMAT", value_parser = one_of(Format::NAMES))]
    input_format: Option<Format>,
    /// The first row names the columns
    #[arg(long, conflicts_with = "no_header")]
    header: bool,
    /// The first row is data
    #[arg(long)]
    no_header: bool,
    /// Pass over this many lines at the top, in place of the comments and titles detected
    #[arg(long, value_name = "N")]
    skip_lines: Option<u64>,
    /// One or more characters, or tab, or space for any run of spaces and tabs
    #[arg(long, value_name = "TEXT")]
    delimiter: Option<Delimiter>,
    /// How a quote is written inside quotes; none for no quoting; dump for no quoting and the
    /// backslash escapes of PostgreSQL and MySQL
    #[arg(long, value_parser = one_of(Escape::NAMES))]
    escape: Option<Escape>,
    /// Quotes are plain characters; short for --escape none
    #[arg(long, conflicts_with = "escape")]
    no_quoting: bool,
    /// Keep the spaces around cells that have no quotes
    #[arg(long)]
    keep_spaces: bool,
    /// Make no columns of folders named KEY=VALUE
    #[arg(long)]
    no_partitions: bool,
    /// Such as utf-8, utf-16 or windows-1252
    #[arg(long, value_name = "E")]
    encoding: Option<String>,
    /// Whether 01/02/2024 has the day or the month first, or 24-02-01 the year
    #[arg(long, value_parser = one_of(DateOrder::NAMES))]
    date_order: Option<DateOrder>,
    /// The first of the hundred years that two digits name: with 1930, 3/14/55 is in 1955
    #[arg(long, value_name = "YEAR")]
    first_year: Option<u16>,
    /// The decimal mark
    #[arg(long, value_parser = one_of(&[("point", false), ("comma", true)]))]
    decimal: Option<bool>,
    /// A cell that means null, such as -; an empty cell always does, and NA or NULL among numbers
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    null: Vec<String>,
    /// A relation's types, by place as in 'NAME=int,text' or by name as in 'NAME=zip:text': bool,
    /// int, uint, float, float32, float16, decimal, decimal(P,S), date, time, timestamp, timestamp_ns,
    /// timestamptz, timestamptz_ns, interval, duration, duration_ns, text, bytes, uuid, term, auto
    #[arg(long, value_name = "NAME=TYPES", value_parser = parse_assignment)]
    types: Vec<(String, String)>,
    /// Keep only these columns of a relation, such as 'NAME=a,b'
    #[arg(long, value_name = "NAME=COLUMNS", value_parser = parse_assignment)]
    columns: Vec<(String, String)>,
    /// Fill the last cells that a row lacks with nulls
    #[arg(long)]
    pad_short_rows: bool,
    /// Load a line of only delimiters as a row of nulls
    #[arg(long)]
    keep_empty_rows: bool,
    /// Load a last row that starts with a word such as Total
    #[arg(long)]
    keep_total: bool,
    /// Count and leave out the rows that cannot be read
    #[arg(long)]
    skip_bad_rows: bool,
    /// Copy the skipped rows to this new file
    #[arg(long, value_name = "FILE", requires = "skip_bad_rows")]
    bad_rows: Option<PathBuf>,
}

fn one_of<T: Copy + Send + Sync + 'static>(
    choices: &'static [(&str, T)],
) -> impl TypedValueParser<Value = T> {
    let names = PossibleValuesParser::new(choices.iter().map(|(name, _)| name));
    names.try_map(|given| {
        choices
            .iter()
            .find(|(name, _)| *name == given)
            .map(|&(_, value)| value)
            .ok_or("not one of the choices")
    })
}

/// Reads `[NAME=]FILE`. A path that exists is taken whole, even if it has `=` in it.
fn input(argument: &OsString) -> (Input, bool) {
    let named = argument
        .to_str()
        .filter(|_| !Path::new(argument).exists())
        .and_then(|text| text.split_once('=').filter(|(name, _)| !name.contains("://")));
    let path = named.map_or(Path::new(argument), |(_, path)| Path::new(path));
    let is_stdin = path == Path::new("-");
    let input = if is_stdin { Input::stream("stdin", std::io::stdin()) } else { Input::path(path) };
    (apply(input, named, |input, (name, _)| input.named(name)), is_stdin)
}

impl Arguments {
    fn options(self, progress: &Progress) -> Result<BuildOptions, UnknownType> {
        let mut options = BuildOptions::new().replace(self.force).progress(progress);
        let keeps = (self.keep_duplicates || self.drop_duplicates).then_some(self.keep_duplicates);
        options = apply(options, keeps, BuildOptions::keep_duplicates);
        options = apply(options, self.memory, BuildOptions::memory);
        options =
            apply(options, self.temp_limit.map(|bytes| bytes as u64), BuildOptions::temp_limit);
        options = apply(options, self.temp_dir, BuildOptions::temp_dir);
        options = apply(options, self.threads.map(|count| count as usize), BuildOptions::threads);
        options = apply(options, self.bit_order, BuildOptions::bit_order);
        for (name, layout) in self.layout {
            options = options.layout(name, layout);
        }
        for (name, columns) in self.index {
            options =
                options.index(name, list_items(&columns).map(|column| column.trim_matches('`')));
        }
        self.reading.added_to(options)
    }
}

impl DetectionArguments {
    fn added_to(self, mut options: BuildOptions) -> Result<BuildOptions, UnknownType> {
        let header = (self.header || self.no_header).then_some(self.header);
        options = apply(options, header, BuildOptions::header);
        options = apply(options, self.input_format, BuildOptions::format);
        options = apply(options, self.skip_lines, BuildOptions::skip_lines);
        options = apply(options, self.delimiter, BuildOptions::delimiter);
        options = apply(
            options,
            self.escape.or(self.no_quoting.then_some(Escape::NoQuotes)),
            BuildOptions::escape,
        );
        options = options.keep_spaces(self.keep_spaces).partitions(!self.no_partitions);
        options = apply(options, self.encoding, BuildOptions::encoding);
        options = apply(options, self.date_order, BuildOptions::date_order);
        options = apply(options, self.first_year, BuildOptions::first_year);
        options = apply(options, self.decimal, BuildOptions::decimal_comma);
        options = options.skip_bad_rows(self.skip_bad_rows).pad_short_rows(self.pad_short_rows);
        options = options.keep_empty_rows(self.keep_empty_rows).keep_total(self.keep_total);
        options = apply(options, self.bad_rows, BuildOptions::bad_rows);
        for (name, list) in self.types {
            options = options.type_names(name, type_names(&list))?;
        }
        for (name, list) in self.columns {
            options = options.columns(name, list_items(&list).map(|name| name.trim_matches('`')));
        }
        Ok(self.null.into_iter().fold(options, BuildOptions::null))
    }
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let (inputs, from_stdin): (Vec<Input>, Vec<bool>) = arguments.inputs.iter().map(input).unzip();
    if from_stdin.iter().filter(|&&is_stdin| is_stdin).count() > 1 {
        return Err(Failure::Usage("standard input can be given only once".into()));
    }
    let path = arguments.path.clone();
    let dry_run = arguments.dry_run;
    let quiet = arguments.quiet;
    let progress = Progress::new();
    let options =
        arguments.options(&progress).map_err(|error| Failure::Usage(error.to_string()))?;
    let handle = progress.clone();
    interrupt::end_with(move || handle.cancel());
    let started = std::time::Instant::now();
    let report = with_progress_bar(&progress, !quiet, || {
        if dry_run {
            return Builder::dry_run(inputs, &options);
        }
        Builder::create(&path, options)?.load_and_finish(inputs)
    })?;
    summarise(&report, (!dry_run).then_some((&path, started.elapsed())), quiet)
}
