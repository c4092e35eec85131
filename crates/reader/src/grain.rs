//! How wide the leaves of a trie are.

use crate::{Damage, Subtree, Trie};

/// The leaves that are sampled, at even steps through the rows.
const SAMPLES: u64 = 8;

impl Trie<'_> {
    /// For each column, about how many codes a leaf spans. Narrowing a scan below that saves nothing.
    pub fn grain(&self) -> Result<Vec<f64>, Damage> {
        let root = self.root();
        let mut grain = vec![1.0; root.bounds().len()];
        for sample in 0..SAMPLES {
            let leaf = leaf_of(root, root.rows() / (2 * SAMPLES) * (2 * sample + 1))?;
            for (mean, bounds) in grain.iter_mut().zip(leaf.bounds()) {
                *mean *= (bounds.span().len() as f64).powf(1.0 / SAMPLES as f64);
            }
        }
        Ok(grain)
    }
}

/// The leaf that holds the row with `rank` rows before it.
fn leaf_of(mut subtree: Subtree<'_>, mut rank: u64) -> Result<Subtree<'_>, Damage> {
    while !subtree.is_leaf() {
        let inner = subtree.open()?;
        let index =
            (1..inner.len()).take_while(|&next| inner.node.rows_before(next) <= rank).count();
        rank -= inner.node.rows_before(index);
        subtree = inner.child(index)?;
    }
    Ok(subtree)
}
