//! Where an answer goes.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use quadrille::{Database, ErrorKind, Query, Run, Stats};
use quadrille_spill::{AtomicFile, links_from};
use quadrille_value::text::{label_of, url_of};

use super::compression::{self, CompressedOutput, StartCompressor};
use super::format::OutputFormat;
use super::{columnar, rdf, table, text};
use crate::failure::{Failure, tell};

#[derive(Args)]
pub struct OutputArguments {
    /// The format [default: by the output's name; else table on a terminal, and csv otherwise]
    #[arg(long, value_enum)]
    format: Option<OutputFormat>,
    /// Write to this file, which appears only once it is whole; .gz, .zst, .bz2, .xz and .lz4 compress it
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

/// An open destination.
pub struct OpenOutput {
    out: BufWriter<CompressedOutput>,
    format: OutputFormat,
    terminal: bool,
    /// The file that `out` writes to, which has no name yet.
    pending: Option<(AtomicFile, PathBuf)>,
}

/// The ending of a file's name that says its format, and the compression that a last one asks for.
fn endings(path: &Path) -> (Option<String>, Option<StartCompressor>) {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let mut endings: Vec<&str> = name.split('.').skip(1).collect();
    let compression = endings.last().and_then(|ending| compression::of_ending(ending));
    endings.truncate(endings.len() - usize::from(compression.is_some()));
    (endings.pop().map(str::to_owned), compression)
}

/// The open file of this process that `path` stands for, such as `1` for `/dev/stdout`.
fn descriptor(path: &Path) -> Option<String> {
    let descriptors = Path::new("/dev/fd").canonicalize().ok()?;
    let is_among = |link: &PathBuf| {
        link.parent()
            .and_then(|folder| folder.canonicalize().ok())
            .is_some_and(|folder| folder == descriptors)
    };
    Some(links_from(path).find(is_among)?.file_name()?.to_str()?.to_owned())
}

impl OutputArguments {
    /// The output, if its name is that of a database and no format is given.
    pub fn database(&self) -> Option<&Path> {
        let is_named_so = |path: &&Path| {
            path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("qdr"))
        };
        self.output.as_deref().filter(is_named_so).filter(|_| self.format.is_none())
    }

    pub fn open(&self) -> Result<OpenOutput, Failure> {
        let output = match self.output.as_deref().filter(|path| *path != Path::new("-")) {
            Some(path) => {
                let (ending, compression) = endings(path);
                let format = self.format.or(ending.as_deref().and_then(OutputFormat::of_ending));
                let output =
                    OpenOutput::file(path, format.unwrap_or(OutputFormat::Csv), compression)
                        .map_err(|error| Failure::in_file(path, error))?;
                if format.is_none() && ending.is_some() {
                    tell(format_args!(
                        "warning: {}: its ending names no format, so it is written as CSV; --format chooses",
                        label_of(path)
                    ));
                }
                output
            }
            None => OpenOutput::standard(self.format),
        };
        if output.terminal && output.is_binary() {
            return Err(Failure::Usage(
                "Parquet and Arrow are not for a terminal; use --output or a pipe".into(),
            ));
        }
        Ok(output)
    }
}

impl OpenOutput {
    pub fn standard(format: Option<OutputFormat>) -> Self {
        let terminal = io::stdout().is_terminal();
        Self::new(
            CompressedOutput::None(Box::new(crate::fetching::stdout())),
            format.unwrap_or(if terminal { OutputFormat::Table } else { OutputFormat::Csv }),
            terminal,
        )
    }

    fn new(out: CompressedOutput, format: OutputFormat, terminal: bool) -> Self {
        Self { out: BufWriter::with_capacity(1 << 16, out), format, terminal, pending: None }
    }

    fn file(
        path: &Path,
        format: OutputFormat,
        compression: Option<StartCompressor>,
    ) -> io::Result<Self> {
        if url_of(path).is_some() {
            return Err(io::Error::other("nothing can be written to a URL"));
        }
        let compress = compression.unwrap_or(|out| Ok(CompressedOutput::None(out)));
        let open = |out, terminal| Ok(Self::new(compress(out)?, format, terminal));
        // A device, a pipe, or what the shell has opened is not replaced, only written to.
        match descriptor(path).as_deref() {
            Some("1") => return open(Box::new(io::stdout()), io::stdout().is_terminal()),
            Some("2") => return open(Box::new(io::stderr()), io::stderr().is_terminal()),
            None if !path.metadata().is_ok_and(|metadata| !metadata.is_file()) => {}
            _ => {
                let file = File::options().append(true).open(path)?;
                let terminal = file.is_terminal();
                return open(Box::new(file), terminal);
            }
        }
        if !Database::open(path).is_err_and(|error| {
            matches!(error.kind(), ErrorKind::NotADatabase | ErrorKind::Io(io::ErrorKind::NotFound))
        }) {
            return Err(io::Error::other(
                "it is a database, or cannot be read, so --output will not replace it",
            ));
        }
        let file = AtomicFile::create(path)?;
        let out = Box::new(file.file().try_clone()?);
        Ok(Self { pending: Some((file, path.to_owned())), ..open(out, false)? })
    }

    pub fn is_binary(&self) -> bool {
        self.format.is_binary()
    }

    /// Runs `run` and writes its answer.
    pub fn write_answer(&mut self, query: &Query, run: Run) -> Result<Stats, Failure> {
        let answer = |columns| rdf::RdfWriter {
            columns,
            language: query.language(),
            terminal: self.terminal,
        };
        let columns = &run.columns()?;
        match self.format {
            OutputFormat::Table => table::write(columns, &run, &mut self.out),
            OutputFormat::Turtle => answer(columns).write_turtle(&run, &mut self.out),
            format if let Some(syntax) = rdf::results_format(format) => {
                answer(columns).write_results(syntax, &run, &mut self.out)
            }
            format if format.is_binary() => columnar::write(format, run, &mut self.out),
            format => text::write(format, self.terminal, columns, &run, &mut self.out),
        }
    }

    /// Ends the output. Only now does a file get its name.
    pub fn finish(self) -> Result<(), Failure> {
        self.out.into_inner().map_err(io::IntoInnerError::into_error)?.finish()?;
        self.pending.map_or(Ok(()), |(file, path)| {
            file.commit(true).map_err(|error| Failure::in_file(&path, error))
        })
    }
}

impl Write for OpenOutput {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
