//! Where an answer goes.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use quadrille::{Database, ErrorKind, Run, Stats};
use quadrille_spill::AtomicFile;

use super::format::Format;
use super::{columnar, table, text};
use crate::failure::Failure;

#[derive(Args)]
pub struct Destination {
    /// The format [default: by the output's name; else table on a terminal, and csv otherwise]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// Write to this file, which appears only once it is whole
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

/// An open destination.
pub struct Output {
    out: BufWriter<Box<dyn Write + Send>>,
    format: Format,
    terminal: bool,
    /// The file that `out` writes to, which has no name yet.
    pending: Option<(AtomicFile, PathBuf)>,
}

impl Destination {
    pub fn open(&self) -> Result<Output, Failure> {
        let output = match self.output.as_deref().filter(|path| *path != Path::new("-")) {
            Some(path) => {
                Output::file(path, self.format.or(Format::of_file(path)).unwrap_or(Format::Csv))
                    .map_err(|error| Failure::in_file(path, error))?
            }
            None => Output::standard(self.format),
        };
        if output.terminal && output.is_binary() {
            return Err(Failure::Usage(
                "Parquet and Arrow are not for a terminal; use --output or a pipe".into(),
            ));
        }
        Ok(output)
    }
}

impl Output {
    pub fn standard(format: Option<Format>) -> Self {
        let terminal = io::stdout().is_terminal();
        Self::new(
            Box::new(io::stdout()),
            format.unwrap_or(if terminal { Format::Table } else { Format::Csv }),
            terminal,
        )
    }

    fn new(out: Box<dyn Write + Send>, format: Format, terminal: bool) -> Self {
        Self { out: BufWriter::with_capacity(1 << 16, out), format, terminal, pending: None }
    }

    fn file(path: &Path, format: Format) -> io::Result<Self> {
        // A device or a pipe cannot be replaced, only written to.
        if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
            let file = File::options().write(true).open(path)?;
            let terminal = file.is_terminal();
            return Ok(Self::new(Box::new(file), format, terminal));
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
        Ok(Self { pending: Some((file, path.to_owned())), ..Self::new(out, format, false) })
    }

    pub fn is_binary(&self) -> bool {
        self.format.is_binary()
    }

    /// Runs `run` and writes its answer.
    pub fn write_answer(&mut self, run: Run) -> Result<Stats, Failure> {
        let columns = &run.columns()?;
        match self.format {
            Format::Table => table::write(columns, &run, &mut self.out),
            Format::Parquet | Format::Arrow => columnar::write(self.format, run, &mut self.out),
            format => text::write(format, self.terminal, columns, &run, &mut self.out),
        }
    }

    /// Ends the output. Only now does a file get its name.
    pub fn finish(mut self) -> Result<(), Failure> {
        self.flush()?;
        self.pending.map_or(Ok(()), |(file, path)| {
            file.commit(true).map_err(|error| Failure::in_file(&path, error))
        })
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
