//! Learning about a trie from a few of its leaves.

use quadrille_format::Span;
use quadrille_kernel::Kernel;

use crate::{Damage, Descent, Subtree, Trie};

/// The leaves that [`Trie::grain`] looks at: a steadier mean against more pages touched.
const GRAIN_SAMPLES: u64 = 8;

impl<'a> Trie<'a> {
    /// The leaves at about `count` even steps through the rows of those that meet a box, each with
    /// the number of steps that fall in it. No leaf is read.
    pub fn sample(
        &self,
        kernel: Kernel,
        spans: &[Span],
        count: u64,
    ) -> Result<Vec<(Subtree<'a>, u64)>, Damage> {
        let (mut descent, mut total) = (Descent::new(kernel), 0u64);
        descent.start(*self, spans.iter().copied())?;
        while let Some(subtree) = descent.next_subtree() {
            if subtree.is_leaf() || descent.encloses(subtree.bounds()) {
                total = total.saturating_add(subtree.rows());
            } else {
                descent.enter(subtree, |_| true)?;
            }
        }

        let step = (total / count).max(1);
        let (mut leaves, mut passed) = (Vec::new(), step / 2);
        descent.start(*self, spans.iter().copied())?;
        while let Some(subtree) = descent.next_subtree() {
            let after = passed.saturating_add(subtree.rows());
            let steps = after / step - passed / step;
            if !subtree.is_leaf() && (steps > 0 || !descent.encloses(subtree.bounds())) {
                descent.enter(subtree, |_| true)?;
                continue;
            }
            leaves.extend((steps > 0).then_some((subtree, steps)));
            passed = after;
        }
        Ok(leaves)
    }

    /// For each column, about how many codes a leaf spans.
    /// Narrowing a scan below that saves nothing.
    pub fn grain(&self, kernel: Kernel) -> Result<Vec<f64>, Damage> {
        let arity = self.layout().arity();
        let leaves = self.sample(kernel, &vec![Span::ALL; arity], GRAIN_SAMPLES)?;
        let total: f64 = leaves.iter().map(|&(_, steps)| steps as f64).sum();
        let geometric_mean = |column: usize| {
            let factor = |&(leaf, steps): &(Subtree<'_>, u64)| {
                (leaf.bounds()[column].span().len() as f64).powf(steps as f64 / total)
            };
            leaves.iter().map(factor).product()
        };
        Ok((0..arity).map(geometric_mean).collect())
    }
}
