//! What every format gives, and how those made of text are read.

use quadrille_format::Kind;

use crate::bytes::{Block, Blocks, Origin, share};
use crate::error::Stop;
use crate::intake::{Intake, Rows};

/// The most columns that a file may have, of which `--columns` may then have to keep fewer.
pub const MAX_FILE_COLUMNS: usize = 1 << 14;

/// What a file says of itself before its rows are read.
#[derive(Default)]
pub struct Facts {
    /// The names of its columns, if it has any.
    pub names: Option<Vec<String>>,
    /// For each column, its type if the format knows it. Empty for a file with nothing in it.
    pub kinds: Vec<Option<Kind>>,
    /// Whether it does not declare its types, so that two spellings of a value may be meant to differ.
    pub is_untyped: bool,
    /// The layout that suits it, unless that is the default.
    pub layout: Option<String>,
    /// Whether it is a relation that keeps repeated rows.
    pub has_repeats: bool,
    /// What its rows are counted in.
    pub unit: &'static str,
    pub detected: Vec<String>,
    pub warnings: Vec<String>,
}

impl Facts {
    /// The facts of a format whose columns are fixed.
    pub(super) fn of(
        format: &str,
        unit: &'static str,
        columns: impl IntoIterator<Item = (impl Into<String>, Option<impl Into<Kind>>)>,
    ) -> Self {
        let (names, kinds) =
            columns.into_iter().map(|(name, kind)| (name.into(), kind.map(Into::into))).unzip();
        Self { names: Some(names), kinds, unit, detected: vec![format.into()], ..Self::default() }
    }
}

/// An opened file.
pub trait Source {
    fn facts(&self) -> &Facts;
    /// Passes every row to `intake`, from the start.
    fn read(&self, intake: &Intake<'_>) -> Result<(), Stop>;
}

/// Reads a text format in blocks, on all threads. `whole_rows` says where a block may end.
pub fn read_blocks(
    origin: &Origin,
    intake: &Intake<'_>,
    whole_rows: impl Fn(&str) -> usize + Sync,
    parse: impl Fn(&Block, &mut Rows<'_, '_>) -> Result<(), Stop> + Sync,
) -> Result<(), Stop> {
    let mut blocks = Blocks::new(origin, intake.load, intake.block_bytes())?;
    read_rest(&mut blocks, intake, whole_rows, parse)
}

/// Reads the blocks that `blocks` has left.
pub fn read_rest(
    blocks: &mut Blocks<'_>,
    intake: &Intake<'_>,
    whole_rows: impl Fn(&str) -> usize + Sync,
    parse: impl Fn(&Block, &mut Rows<'_, '_>) -> Result<(), Stop> + Sync,
) -> Result<(), Stop> {
    share(
        intake.threads(),
        || blocks.next(&whole_rows),
        |block| intake.take(|rows| parse(&block, rows)),
    )?;
    warn_of_encoding(blocks, intake);
    Ok(())
}

/// Warns if the encoding of the `blocks` was guessed.
pub fn warn_of_encoding(blocks: &Blocks<'_>, intake: &Intake<'_>) {
    if let Some((encoding, true)) = blocks.text().encoding() {
        intake.warn(&format!(
            "it is not UTF-8, and was read as {encoding}; name another encoding with --encoding"
        ));
    }
}
