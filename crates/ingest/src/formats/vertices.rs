//! What a file of DIMACS or METIS says of its vertices, as a table beside that of its edges.

use quadrille_value::{Kind, Type};

use super::extract::{ColumnTarget, Extract};
use super::graphml::NODES;
use super::source::FileFacts;
use super::table_spool::{ExpansionLimit, TableSpool};
use crate::IngestError;
use crate::bytes::InputFile;
use crate::load::Load;

/// The table of the rows that `fill` gives, if it gives any. They have an `id`, and then the `attributes`.
pub fn table(
    origin: &InputFile,
    load: &Load<'_>,
    format: &str,
    attributes: &[impl AsRef<str>],
    fill: impl FnOnce(&mut TableSpool<'_>) -> Result<(), IngestError>,
) -> Result<Option<Extract>, IngestError> {
    // Each cell is written out in the file, so none can expand.
    let spooled = TableSpool::run(origin.label(), load, &ExpansionLimit::unlimited(), fill)?;
    let columns = attributes.iter().map(|name| (name.as_ref(), None::<Kind>));
    let facts =
        FileFacts::of(format, "line", [("id", Some(Type::Int.into()))].into_iter().chain(columns));
    let target = |place| Some(ColumnTarget { place, is_spelled: true });
    Ok((spooled.rows > 0).then(|| Extract {
        name: NODES.into(),
        label: origin.label().into(),
        targets: (0..facts.kinds.len()).map(target).collect(),
        facts,
        spooled,
        skipped: 0,
    }))
}
