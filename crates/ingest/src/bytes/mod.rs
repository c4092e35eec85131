//! From a file to blocks of UTF-8: `origin` reads it, through `compression`; `encoding` decodes;
//! `blocks` cuts.

mod blocks;
mod compression;
mod encoding;
mod origin;

pub use blocks::{MAX_ROW_BYTES, TextBlock, TextBlocks, last_line_end, share};
pub use encoding::TextDecoder;
pub use origin::{InputFile, ending};
