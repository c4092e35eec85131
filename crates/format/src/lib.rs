//! What the bytes of a Quadrille file mean. This crate opens no file.
//!
//! Each value has a [key](quadrille_value::key) that sorts as it does. The [`dictionary`] ranks the keys, and a
//! [`BitOrder`] turns a rank into a [`Code`]. A relation's [`Layout`] merges the codes of a row
//! into one bit string, its *path*; the trie of those paths is made of [`node`]s and [`leaf`]s.
//! The columns that a layout leaves out are [`carried`] beside the trie. The [`catalog`] names the
//! relations, and [`page`] puts it all under checksums.
//!
//! If the dictionary ranks Bern 0, Oslo 1, Riga 2 and Rome 3, some rows have these paths. The layout `(a,b)`
//! takes a bit of each code in turn, and `a,b` takes one code after the other:
//!
//! ```text
//! row          codes     (a,b)   a,b
//! Bern, Riga   00, 10    0100    0010
//! Oslo, Bern   01, 00    0010    0100
//! Rome, Oslo   11, 01    1011    1101
//! ```
//!
//! Each module both writes and parses its structure. A parser trusts nothing: it returns
//! [`Malformed`](quadrille_value::Malformed) or a harmless value, and never panics. `docs/format.md` draws the bytes.

#![forbid(unsafe_code)]

pub mod carried;
pub mod catalog;
mod code;
pub mod dictionary;
mod layout;
pub mod leaf;
pub mod node;
pub mod page;
pub mod symbols;
mod trie;

pub use code::{BitOrder, Code, Span, as_codes, as_words};
pub use layout::{Layout, LayoutError, shared_bits};
pub use trie::{TrieEncoder, TrieRoot};

/// The most columns a relation has.
pub const MAX_COLUMNS: usize = 2000;
/// The most columns a trie has, the row number included.
pub const MAX_ARITY: usize = 64;
/// The most bytes in the name of a relation or a column.
pub const MAX_NAME_BYTES: usize = 1024;
/// The most bytes in one text value.
pub const MAX_TEXT_BYTES: usize = 16 << 20;
/// The most distinct values in a database: codes have 32 bits, and queries need some of their own.
pub const MAX_VALUES: u64 = 4_000_000_000;
