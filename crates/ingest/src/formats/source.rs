//! What every format gives.

use quadrille_value::Kind;

use crate::error::PassEnd;
use crate::intake::Intake;

/// The most columns that a file may have, of which `--columns` may then have to keep fewer.
pub const MAX_FILE_COLUMNS: usize = 1 << 14;

/// What a file says of itself before its rows are read.
#[derive(Clone, Default)]
pub struct FileFacts {
    /// The names of its columns, if it has any.
    pub names: Option<Vec<String>>,
    /// For each column, its type if the format knows it. Empty for a file with nothing in it.
    pub kinds: Vec<Option<Kind>>,
    /// Whether it does not declare its types, so that two spellings of a value may be meant to differ.
    pub is_untyped: bool,
    /// Whether it is a sheet of a workbook, where a number that is text was typed so on purpose.
    pub is_sheet: bool,
    /// Whether it is written as is usual where numbers have decimal commas.
    pub suggests_commas: bool,
    /// Whether its format prescribes a decimal point, whatever the options say of other files.
    pub has_points: bool,
    /// The layout that suits it, unless that is the default.
    pub layout: Option<String>,
    /// The columns that have an index in it.
    pub indexes: Vec<String>,
    /// What its rows are counted in.
    pub unit: &'static str,
    pub detected: Vec<String>,
    pub warnings: Vec<String>,
}

impl FileFacts {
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
pub trait RowSource {
    fn facts(&self) -> &FileFacts;
    /// Passes every row to `intake`, from the start.
    fn read(&self, intake: &Intake<'_>) -> Result<(), PassEnd>;
}
