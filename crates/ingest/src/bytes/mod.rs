//! From a file to blocks of UTF-8: `origin` decompresses, `encoding` decodes, `blocks` cuts.

mod blocks;
mod encoding;
mod origin;
mod shared;

pub use blocks::{Block, Blocks, MAX_ROW_BYTES, last_line_end, share};
pub use encoding::Text;
pub use origin::Origin;
pub use shared::SharedFile;
