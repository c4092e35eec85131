//! From a file to blocks of UTF-8: `origin` reads it, through `compression`; `encoding` decodes;
//! `blocks` cuts.

mod blocks;
mod compression;
mod encoding;
mod origin;

pub use blocks::{Block, Blocks, MAX_ROW_BYTES, last_line_end, share};
pub use encoding::Text;
pub use origin::{Origin, ending};
