//! Reading a format that is made of text, in blocks on all threads.

use crate::IngestError;
use crate::bytes::{InputFile, TextBlock, TextBlocks, share};
use crate::error::PassEnd;
use crate::intake::{Intake, ThreadIntake};

/// With more than one zero in this many bytes, a file is not text.
const BYTES_PER_ZERO: usize = 100;

/// Reads a whole file. `whole_rows` says where a block may end.
pub fn read_blocks(
    origin: &InputFile,
    intake: &Intake<'_>,
    whole_rows: impl Fn(&str) -> usize + Sync,
    parse: impl Fn(&TextBlock, &mut ThreadIntake<'_, '_>) -> Result<(), PassEnd> + Sync,
) -> Result<(), PassEnd> {
    let mut blocks = TextBlocks::new(origin, intake.load, intake.block_bytes())?;
    read_rest(&mut blocks, intake, whole_rows, parse)
}

/// Reads the blocks that `blocks` has left.
pub fn read_rest(
    blocks: &mut TextBlocks<'_>,
    intake: &Intake<'_>,
    whole_rows: impl Fn(&str) -> usize + Sync,
    parse: impl Fn(&TextBlock, &mut ThreadIntake<'_, '_>) -> Result<(), PassEnd> + Sync,
) -> Result<(), PassEnd> {
    share(
        intake.threads(),
        || blocks.next(&whole_rows),
        |block| intake.take(|rows| parse(&block, rows)),
    )
}

/// Refuses the start of a file if it has so many zeros that it is no text.
pub fn check_text(origin: &InputFile, start: &str) -> Result<(), IngestError> {
    if start.matches('\0').count() * BYTES_PER_ZERO <= start.len() {
        return Ok(());
    }
    let problem = "this is binary data, not text; if it is text, name its encoding with \
                   --encoding, such as utf-16le";
    Err(IngestError::at(origin.label(), problem))
}
