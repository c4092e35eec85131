//! One depth-first pass over the subtrees that meet a box.

use quadrille_format::Span;
use quadrille_format::node::Bounds;
use quadrille_kernel::Kernel;

use crate::trie::{BAD_CHILD, Inner};
use crate::{Damage, Subtree, Trie};

/// Yields the subtrees that meet a box. The caller takes each one whole, skips it, or
/// [`enter`](Descent::enter)s it to be given its children next.
#[derive(Default)]
pub struct Descent<'a> {
    spans: Vec<Span>,
    first: Option<Subtree<'a>>,
    /// The entered nodes, each with a bit for every child that meets the box and is still to come.
    stack: Vec<(Inner<'a>, u64)>,
    /// Subtrees come in file order. Holding a forged trie to that keeps any part from repeating.
    floor: u64,
    nodes: u64,
}

#[inline(always)]
fn meets(bounds: &[Bounds], spans: &[Span]) -> bool {
    bounds
        .iter()
        .zip(spans)
        .fold(true, |all, (bounds, &span)| all & !bounds.span().meet(span).is_empty())
}

impl<'a> Descent<'a> {
    /// Starts over, on the rows of `trie` whose codes lie in `spans`, one for each column.
    #[inline(always)]
    pub fn start(
        &mut self,
        kernel: Kernel,
        trie: Trie<'a>,
        spans: impl IntoIterator<Item = Span>,
    ) -> Result<(), Damage> {
        let root = trie.root();
        self.spans.clear();
        self.spans.extend(
            spans.into_iter().zip(root.bounds()).map(|(span, bounds)| span.meet(bounds.span())),
        );
        self.stack.clear();
        (self.first, self.floor, self.nodes) = (None, 0, 0);
        if root.rows() > 0 && meets(root.bounds(), &self.spans) {
            let (subtree, passed) = trie.narrow(kernel, &self.spans)?;
            self.first = meets(subtree.bounds(), &self.spans).then_some(subtree);
            self.nodes = passed;
        }
        Ok(())
    }

    /// The sides of the box, trimmed to the trie's bounds.
    #[inline(always)]
    pub fn spans(&self) -> &[Span] {
        &self.spans
    }

    /// Whether a subtree with these bounds lies wholly in the box.
    #[inline(always)]
    pub fn encloses(&self, bounds: &[Bounds]) -> bool {
        self.spans.iter().zip(bounds).all(|(span, bounds)| span.covers(bounds.span()))
    }

    /// How many nodes are entered above the subtree just given.
    #[inline(always)]
    pub fn depth(&self) -> usize {
        self.stack.len()
    }

    /// How many inner nodes have been read since the start.
    pub fn nodes(&self) -> u64 {
        self.nodes
    }

    /// The next subtree that meets the box and whose bounds pass `admit`.
    #[inline(always)]
    pub fn next(
        &mut self,
        mut admit: impl FnMut(&[Bounds]) -> bool,
    ) -> Result<Option<Subtree<'a>>, Damage> {
        if let Some(first) = self.first.take() {
            return Ok(admit(first.bounds()).then_some(first));
        }
        let arity = self.spans.len();
        while let Some((inner, pending)) = self.stack.last_mut() {
            while *pending != 0 {
                let index = pending.trailing_zeros() as usize;
                *pending &= *pending - 1;
                if admit(&inner.node.bounds()[index * arity..][..arity]) {
                    let child = inner.child(index)?;
                    if child.start < self.floor {
                        return Err(child.damage(BAD_CHILD));
                    }
                    self.floor = child.start + child.size;
                    return Ok(Some(child));
                }
            }
            self.floor = inner.children.start + inner.children.size;
            self.stack.pop();
        }
        Ok(None)
    }

    /// Goes on with the children of the inner node that [`Descent::next`] just gave.
    #[inline(always)]
    pub fn enter(&mut self, subtree: Subtree<'a>) -> Result<(), Damage> {
        let inner = subtree.open()?;
        let children = inner.node.bounds().chunks_exact(self.spans.len()).enumerate();
        let pending = children
            .fold(0, |all, (index, bounds)| all | u64::from(meets(bounds, &self.spans)) << index);
        self.stack.push((inner, pending));
        self.floor = subtree.start;
        self.nodes += 1;
        Ok(())
    }
}
