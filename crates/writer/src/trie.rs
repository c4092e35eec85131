//! Writing a trie from its sorted paths.

use std::io::Write;
use std::mem::take;

use quadrille_format::{Layout, TrieEncoder, TrieRoot};
use quadrille_kernel::Kernel;

use crate::context::WriteContext;
use crate::error::WriteError;
use crate::pipeline::{Deliver, PIECE_BYTES, pipeline};

/// Gathers paths, and hands them to the encoder in pieces.
pub struct PathSink<'s, 'd> {
    pub paths: Vec<u32>,
    deliver: &'s mut Deliver<'d, Vec<u32>>,
}

impl PathSink<'_, '_> {
    /// Takes a path, or the last words of one.
    #[inline]
    pub fn push(&mut self, words: &[u32]) -> Result<(), WriteError> {
        self.paths.extend(words.iter().copied());
        if size_of_val(&self.paths[..]) < PIECE_BYTES {
            Ok(())
        } else {
            (self.deliver)(take(&mut self.paths))
        }
    }
}

/// Writes the trie of the paths that `produce` pushes, which ascend.
pub fn write_trie(
    context: &WriteContext<'_>,
    layout: &Layout,
    out: impl Write + Send,
    produce: impl FnOnce(&mut PathSink<'_, '_>) -> Result<(), WriteError>,
) -> Result<TrieRoot, WriteError> {
    let mut encoder = TrieEncoder::new(layout, Kernel::detect(), out);
    let encode = |paths: Vec<u32>| {
        encoder.extend(&paths)?;
        context.progress.advance((paths.len() / layout.arity()) as u64)
    };
    pipeline(context.space.threads, encode, |deliver| {
        let mut sink = PathSink { paths: Vec::new(), deliver };
        produce(&mut sink)?;
        (sink.deliver)(sink.paths)
    })?;
    Ok(encoder.finish()?)
}
