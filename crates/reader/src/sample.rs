//! Learning about a trie from a few of its leaves.

use quadrille_format::{Code, Span};
use quadrille_kernel::{Kernel, Mask};

use crate::trie::BAD_CHILD;
use crate::{Descent, LeafRows, PageError, Subtree, Trie};

/// The leaves that [`Trie::leaf_widths`] looks at. More would give a steadier mean, and touch more
/// pages.
const WIDTH_SAMPLES: u64 = 6;

/// The inner nodes that [`Trie::estimate`] reads. Below those, rows are taken to be spread evenly.
const ESTIMATE_NODES: u64 = 12;

impl<'a> Trie<'a> {
    /// The leaves at even steps through the rows of those that meet a box, each with the number of
    /// steps that fall in it. There are `count` to twice as many steps, if there are that many
    /// rows. No leaf is read.
    pub fn sample(
        &self,
        kernel: Kernel,
        spans: &[Span],
        count: u64,
    ) -> Result<Vec<(Subtree<'a>, u64)>, PageError> {
        let mut descent = Descent::new(kernel);
        descent.start(*self, spans.iter().copied())?;
        // The rows at the multiples of `step`, each as a subtree and a row of that.
        let mut picks = Vec::new();
        let (mut step, mut passed) = (1u64, 0u64);
        while let Some(subtree) = descent.next_subtree() {
            if !subtree.is_leaf() && !descent.encloses(subtree.bounds()) {
                descent.enter(subtree, |_| true)?;
                continue;
            }
            let end = passed.saturating_add(subtree.rows());
            while end / step >= 2 * count {
                step *= 2;
                picks = picks.into_iter().skip(1).step_by(2).collect();
            }
            let multiples = passed / step + 1..=end / step;
            picks.extend(multiples.map(|multiple| (subtree, multiple * step - passed - 1)));
            passed = end;
        }

        request_paths(picks.iter().copied(), false)?;
        let mut leaves = Vec::<(Subtree<'a>, u64)>::new();
        for (subtree, row) in picks {
            let (leaf, _) = leaf_with_row(subtree, row)?;
            match leaves.last_mut() {
                Some((last, steps)) if last.start == leaf.start => *steps += 1,
                _ => leaves.push((leaf, 1)),
            }
        }
        Ok(leaves)
    }

    /// About how many rows lie in a box. Only a few inner nodes are read.
    pub fn estimate(&self, kernel: Kernel, spans: &[Span]) -> Result<f64, PageError> {
        let (mut descent, mut rows) = (Descent::new(kernel), 0.0);
        descent.start(*self, spans.iter().copied())?;
        descent.count_enclosed();
        while let Some(subtree) = descent.next_subtree() {
            let is_settled = subtree.is_leaf() || descent.encloses(subtree.bounds());
            if !is_settled && descent.nodes() < ESTIMATE_NODES {
                descent.enter(subtree, |_| true)?;
                continue;
            }
            let sides = subtree.bounds().iter().map(|bounds| bounds.span()).zip(spans);
            let shares =
                sides.map(|(side, &span)| side.meet(span).len() as f64 / side.len() as f64);
            rows += subtree.rows() as f64 * shares.product::<f64>();
        }
        Ok(rows + descent.take_counted() as f64)
    }

    /// The codes that some `rows` have in a column. Rows count from 0, in the order of the leaves.
    pub(crate) fn codes_at(
        &self,
        kernel: Kernel,
        column: usize,
        rows: &[Code],
    ) -> Result<Vec<Code>, PageError> {
        request_paths(rows.iter().map(|row| (self.root(), row.0.into())), true)?;
        let mut leaf_rows = LeafRows::new(kernel, self.layout().arity());
        let mut codes = Vec::with_capacity(rows.len());
        kernel.tuned(
            #[inline(always)]
            || {
                while let rest @ [Code(first), ..] = &rows[codes.len()..] {
                    let (leaf, place) = leaf_with_row(self.root(), (*first).into())?;
                    let place_of =
                        |row: &Code| u64::from(row.0).wrapping_sub(u64::from(*first) - place);
                    let places = rest.iter().map(place_of).take_while(|&place| place < leaf.rows());
                    let places = places.map(|place| place as usize);
                    leaf_rows.open(leaf)?;
                    leaf_rows.keep(
                        places.clone().fold(Mask::default(), |all, place| all | Mask::only(place)),
                    );
                    leaf_rows.decode(column);
                    codes.extend(places.map(|place| leaf_rows.codes(column)[place]));
                }
                Ok(codes)
            },
        )
    }

    /// For each column, about how many codes a leaf spans.
    /// Narrowing a scan below that saves nothing.
    pub fn leaf_widths(&self, kernel: Kernel) -> Result<Vec<f64>, PageError> {
        let arity = self.layout().arity();
        let leaves = self.sample(kernel, &vec![Span::ALL; arity], WIDTH_SAMPLES)?;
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

/// The leaf that has a `row` of `subtree`, and the place of that row in it.
#[inline(always)]
fn leaf_with_row(mut subtree: Subtree<'_>, mut row: u64) -> Result<(Subtree<'_>, u64), PageError> {
    while !subtree.is_leaf() {
        (subtree, row) = child_with_row(subtree, row)?;
    }
    if row < subtree.rows() { Ok((subtree, row)) } else { Err(subtree.damage(BAD_CHILD)) }
}

/// The same for a child of an inner node.
#[inline(always)]
fn child_with_row(subtree: Subtree<'_>, row: u64) -> Result<(Subtree<'_>, u64), PageError> {
    let inner = subtree.open()?;
    let (node, last) = (inner.node, inner.len() - 1);
    // Children have about as many rows each, so a guess is most often right, or one off.
    let mut child = last.min((row as f64 / subtree.rows() as f64 * inner.len() as f64) as usize);
    while node.rows_before(child) > row {
        child -= 1;
    }
    while child < last && node.rows_before(child + 1) <= row {
        child += 1;
    }
    Ok((inner.child(child)?, row - inner.node.rows_before(child)))
}

/// Has a remote file fetch the nodes above some rows of subtrees a level at a time, and with
/// `leaves` those too.
fn request_paths<'a>(
    rows: impl Iterator<Item = (Subtree<'a>, u64)>,
    leaves: bool,
) -> Result<(), PageError> {
    let mut level = Vec::from_iter(rows.take_while(|(subtree, _)| subtree.image.is_remote()));
    while !level.is_empty() {
        let needed = level.iter().map(|&(subtree, _)| subtree);
        for subtree in needed.filter(|subtree| subtree.is_far() && (leaves || !subtree.is_leaf())) {
            subtree.image.request(subtree.entrance());
        }
        let nodes = level.into_iter().filter(|(subtree, _)| !subtree.is_leaf());
        level = nodes.map(|(node, row)| child_with_row(node, row)).collect::<Result<_, _>>()?;
    }
    Ok(())
}
