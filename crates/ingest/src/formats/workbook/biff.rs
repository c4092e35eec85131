//! Measuring the text in the cells of Excel's old format, whose records are called BIFF.
//!
//! A cell refers to a shared string by its number, and the library gives each cell a copy.

use std::io::{Read, Seek};

const SHARED_STRINGS: u16 = 0x00fc;
const CONTINUE: u16 = 0x003c;
const STRING_CELL: u16 = 0x00fd;
/// Where such a cell has the number, after its row, its column and its format.
const NUMBER_OFFSET: usize = 6;
/// The flags of a string: two bytes to a character, phonetic data, and runs of formats.
const WIDE: usize = 1;
const PHONETIC: usize = 4;
const RICH: usize = 8;

/// The records of a stream, each a type and its bytes.
#[derive(Clone)]
struct BiffRecords<'b>(&'b [u8]);

impl<'b> Iterator for BiffRecords<'b> {
    type Item = (u16, &'b [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let (kind, len) = (number(&mut self.0, 2)?, number(&mut self.0, 2)?);
        Some((kind as u16, self.0.split_off(..len)?))
    }
}

/// Takes a number of `len` bytes from the start of `bytes`.
fn number(bytes: &mut &[u8], len: usize) -> Option<usize> {
    Some(bytes.split_off(..len)?.iter().rfold(0, |sum, &byte| sum << 8 | usize::from(byte)))
}

/// The characters of each shared string. They start in `bytes`, and go on in the `rest`.
fn lengths<'b>(mut bytes: &'b [u8], rest: BiffRecords<'b>) -> impl Iterator<Item = usize> {
    let mut rest = rest.take_while(|record| record.0 == CONTINUE).map(|record| record.1);
    bytes = bytes.get(8..).unwrap_or_default();
    std::iter::from_fn(move || {
        if bytes.is_empty() {
            bytes = rest.next()?;
        }
        let (characters, mut flags) = (number(&mut bytes, 2)?, number(&mut bytes, 1)?);
        let runs = number(&mut bytes, if flags & RICH == 0 { 0 } else { 2 })?;
        let mut extra = 4 * runs + number(&mut bytes, if flags & PHONETIC == 0 { 0 } else { 4 })?;
        let mut left = characters;
        // Characters that go on in the next record say again how wide they are.
        while bytes.split_off(..left << (flags & WIDE)).is_none() {
            left -= bytes.len() >> (flags & WIDE);
            bytes = rest.next()?;
            flags = number(&mut bytes, 1)?;
        }
        while bytes.split_off(..extra).is_none() {
            extra -= bytes.len();
            bytes = rest.next()?;
        }
        Some(characters)
    })
}

/// The characters in all cells that share strings. `None` if the file is no workbook of this format.
pub fn shared_characters(file: impl Read + Seek, size: u64) -> Option<u64> {
    let (mut container, mut stream) = (cfb::CompoundFile::open(file).ok()?, Vec::new());
    container.open_stream("Workbook").ok()?.take(size).read_to_end(&mut stream).ok()?;
    let mut records = BiffRecords(&stream);
    let (_, first) = records.find(|record| record.0 == SHARED_STRINGS)?;
    let lengths: Vec<usize> = lengths(first, records.clone()).collect();
    let length = |cell: &[u8]| lengths.get(number(&mut cell.get(NUMBER_OFFSET..)?, 4)?);
    let cells = records.filter(|record| record.0 == STRING_CELL);
    Some(cells.filter_map(|record| length(record.1)).map(|&length| length as u64).sum())
}
