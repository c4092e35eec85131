//! Reading a format that is made of text, in blocks on all threads.

use crate::bytes::{Block, Blocks, Origin, share};
use crate::error::Stop;
use crate::intake::{Intake, Rows};

/// Reads a whole file. `whole_rows` says where a block may end.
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
