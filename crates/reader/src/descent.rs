//! One depth-first pass over the subtrees that meet a box.

use quadrille_format::Span;
use quadrille_format::node::Bounds;
use quadrille_kernel::Kernel;

use crate::trie::BAD_CHILD;
use crate::{Damage, Subtree, Trie};

/// Yields the subtrees that meet a box. The caller takes each one whole, skips it, or
/// [`enter`](Descent::enter)s it to be given its children next.
pub struct Descent<'a> {
    kernel: Kernel,
    spans: Vec<Span>,
    /// The subtrees still to come, the next one last. Knowing them early lets inner nodes be
    /// fetched while others are read.
    pending: Vec<Subtree<'a>>,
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
    /// A descent with nothing to give.
    pub fn new(kernel: Kernel) -> Self {
        Self { kernel, spans: Vec::new(), pending: Vec::new(), nodes: 0 }
    }

    /// Starts over, on the rows of `trie` whose codes lie in `spans`, one for each column.
    #[inline(always)]
    pub fn start(
        &mut self,
        trie: Trie<'a>,
        spans: impl IntoIterator<Item = Span>,
    ) -> Result<(), Damage> {
        let root = trie.root();
        self.aim(root, spans);
        if root.rows() > 0 && meets(root.bounds(), &self.spans) {
            let subtree;
            (subtree, self.nodes) = trie.narrow(self.kernel, &self.spans)?;
            self.pending.extend(meets(subtree.bounds(), &self.spans).then_some(subtree));
        }
        Ok(())
    }

    /// Starts over on one subtree that another descent has given, in that descent's box.
    pub fn start_at(&mut self, subtree: Subtree<'a>, spans: impl IntoIterator<Item = Span>) {
        self.aim(subtree, spans);
        self.pending.push(subtree);
    }

    #[inline(always)]
    fn aim(&mut self, top: Subtree<'a>, spans: impl IntoIterator<Item = Span>) {
        let trimmed = spans.into_iter().zip(top.bounds());
        self.spans.clear();
        self.spans.extend(trimmed.map(|(span, bounds)| span.meet(bounds.span())));
        self.pending.clear();
        self.nodes = 0;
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

    /// How many inner nodes have been read since the start.
    pub fn nodes(&self) -> u64 {
        self.nodes
    }

    /// The next subtree.
    #[inline(always)]
    pub fn next_subtree(&mut self) -> Option<Subtree<'a>> {
        self.pending.pop()
    }

    /// Has the system start reading `leaf`, which has just been given, together with those subtrees
    /// to come whose bounds say that they `will_be_read`.
    #[cold]
    pub(crate) fn request(&self, leaf: Subtree<'a>, will_be_read: impl Fn(&[Bounds]) -> bool) {
        let mut run = leaf.entrance();
        for subtree in self.pending.iter().rev().filter(|own| will_be_read(own.bounds())) {
            let next = subtree.entrance();
            if next.start == run.end {
                run.end = next.end;
            } else {
                leaf.image.request(std::mem::replace(&mut run, next));
            }
        }
        leaf.image.request(run);
    }

    /// Goes on with the children of the inner node just given: those that meet the box, and whose
    /// bounds pass `admit`.
    #[inline(always)]
    pub fn enter(
        &mut self,
        subtree: Subtree<'a>,
        mut admit: impl FnMut(&[Bounds]) -> bool,
    ) -> Result<(), Damage> {
        let inner = subtree.open()?;
        let mut meeting = u64::MAX >> (u64::BITS as usize - inner.len());
        for (column, (&span, own)) in self.spans.iter().zip(subtree.bounds()).enumerate() {
            // A lookup fixes one column, and most others let every child through.
            if !span.covers(own.span()) {
                meeting &= children_meeting(inner.node.bounds(), (column, inner.stride()), span);
            }
        }
        self.nodes += 1;
        let mut ceiling = u64::MAX;
        while let Some(index) = meeting.checked_ilog2().map(|index| index as usize) {
            meeting ^= 1 << index;
            if admit(inner.bounds_of(index)) {
                let child = inner.child(index)?;
                // Were children allowed to overlap, a forged trie could repeat a part endlessly.
                if child.start + child.size > std::mem::replace(&mut ceiling, child.start) {
                    return Err(child.damage(BAD_CHILD));
                }
                if !child.is_leaf() {
                    child.prefetch_node(self.kernel);
                }
                self.pending.push(child);
            }
        }
        Ok(())
    }
}

/// A bit for each child whose `column` meets `span`, given the `bounds` of all columns of all children.
#[inline(always)]
fn children_meeting(bounds: &[Bounds], (column, arity): (usize, usize), span: Span) -> u64 {
    let meets = |own: Span| (own.min <= span.max) & (span.min <= own.max);
    bounds
        .chunks_exact(arity)
        .rev()
        .fold(0, |all, child| all << 1 | u64::from(meets(child[column].span())))
}
