//! What a program reads and writes: its `.input`, `.output` and `.printsize`, with their options.

use quadrille_algebra::{Checked, QueryError};
use quadrille_functions::souffle::Primitive;
use quadrille_value::text::excerpt;

use crate::syntax::Identifier;

/// A relation that a program declares.
#[derive(Clone, Debug, Default)]
pub struct DeclaredRelation {
    /// Its name, after those of the instances that it is in.
    pub name: String,
    /// The name and the type of each column.
    pub columns: Vec<(String, Primitive)>,
    /// Where its facts come from.
    pub inputs: Vec<Transfer>,
    /// Where its rows go.
    pub outputs: Vec<Transfer>,
    /// Whether its size is to be printed.
    pub prints_size: bool,
}

/// Where rows are read or written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Channel {
    /// The file with this name, or else one that is named after the relation.
    File(Option<String>),
    /// Standard output.
    Console,
}

/// One `.input` or `.output` of a relation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transfer {
    /// Where the rows are.
    pub channel: Channel,
    /// What stands between two cells.
    pub delimiter: String,
    /// Whether the first line names the columns.
    pub has_header: bool,
    /// Whether cells may be quoted, as in RFC 4180.
    pub is_quoted: bool,
    /// Whether an output is compressed with gzip. An input is known by its bytes.
    pub is_compressed: bool,
    /// For each column of an input, the cell of a line that it is read from.
    pub cells: Vec<usize>,
}

impl Transfer {
    /// The transfer that some `options` describe, of a relation with so many columns.
    pub(super) fn new(
        options: &[(Identifier<'_>, String)],
        width: usize,
        is_input: bool,
    ) -> Checked<Self> {
        let mut transfer = Self {
            channel: Channel::File(None),
            delimiter: String::new(),
            has_header: false,
            is_quoted: false,
            is_compressed: false,
            cells: (0..width).collect(),
        };
        let mut is_console = false;
        for (key, value) in options {
            let refusal = |problem: &str| {
                let (name, value) = (excerpt(&key.text), excerpt(value));
                QueryError::at(&key.place, format!("`{name}={value}` {problem}"))
            };
            let truth = || value.parse().map_err(|_| refusal("is neither true nor false"));
            match (&*key.text, &**value) {
                ("IO", "file") => {}
                ("IO", "stdout") if !is_input => is_console = true,
                ("filename" | "delimiter", "") => return Err(refusal("is empty")),
                ("filename", _) => transfer.channel = Channel::File(Some(value.clone())),
                ("delimiter", _) => transfer.delimiter = value.replace("\\t", "\t"),
                ("headers", _) => transfer.has_header = truth()?,
                ("rfc4180", _) => transfer.is_quoted = truth()?,
                ("compress", _) => transfer.is_compressed = truth()?,
                ("columns", _) if is_input => {
                    let cells = value.split(':').map(|cell| cell.trim().parse().ok());
                    transfer.cells = cells
                        .collect::<Option<Vec<_>>>()
                        .filter(|cells| cells.len() == width)
                        .ok_or_else(|| refusal("needs a number for each column, as in 0:2"))?;
                }
                _ => return Err(refusal("is not supported")),
            }
        }
        if is_console {
            (transfer.channel, transfer.is_compressed) = (Channel::Console, false);
        }
        if transfer.delimiter.is_empty() {
            transfer.delimiter.push(if transfer.is_quoted { ',' } else { '\t' });
        }
        Ok(transfer)
    }
}
