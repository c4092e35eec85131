//! Compressing short strings with a table of symbols, as FSST does (Boncz, Neumann and Leis).
//!
//! A byte of compressed text names a symbol of one to eight bytes, or escapes the byte after it.
//! So one string is read without its neighbours.
//!
//! ```text
//! table   | symbols: u8 | each symbol, padded to 8 bytes | the length of each: u8 |
//! ```

mod compressor;
mod table;
mod training;

pub use self::compressor::Compressor;
pub use self::table::{SYMBOL_BYTES, Symbols, table_of};
pub use self::training::{SAMPLE_BYTES, SAMPLE_BYTES_PER_STRING, train};
