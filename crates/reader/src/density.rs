//! How the rows of a binary relation are spread over its grid.

use quadrille_format::{Code, Span};
use quadrille_kernel::Kernel;

use crate::{Descent, LeafRows, PageError, Trie};

impl Trie<'_> {
    /// The rows in each tile, line by line, when the bounds of the first two columns are cut into
    /// `tiles[0]` lines of `tiles[1]` tiles. A subtree within one tile is counted and not read.
    pub fn density(&self, kernel: Kernel, tiles: [usize; 2]) -> Result<Vec<u64>, PageError> {
        let whole = self.root().bounds();
        debug_assert_eq!(self.layout().keys(), [0, 1]);
        let mut counts = vec![0u64; tiles[0] * tiles[1]];
        let along = |column: usize, code: Code| {
            let span = whole[column].span();
            let step = u64::from(code.0.saturating_sub(span.min.0)) * tiles[column] as u64
                / span.len().max(1);
            (step as usize).min(tiles[column] - 1)
        };
        let tile = |first: Code, second: Code| along(0, first) * tiles[1] + along(1, second);
        let mut descent = Descent::new(kernel);
        let mut leaf = LeafRows::new(kernel, whole.len());
        descent.start(*self, std::iter::repeat(Span::ALL))?;
        while let Some(subtree) = descent.next_subtree() {
            let [first, second] = [0, 1].map(|column| subtree.bounds()[column].span());
            if tile(first.min, second.min) == tile(first.max, second.max) {
                counts[tile(first.min, second.min)] += subtree.rows();
            } else if subtree.is_leaf() {
                leaf.open(subtree)?;
                (0..leaf.pack(0..2))
                    .for_each(|row| counts[tile(leaf.codes(0)[row], leaf.codes(1)[row])] += 1);
            } else {
                descent.enter(subtree, |_| true)?;
            }
        }
        Ok(counts)
    }
}
