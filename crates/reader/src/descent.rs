//! One depth-first pass over the subtrees that meet a box.

use quadrille_format::Span;
use quadrille_format::node::Bounds;
use quadrille_kernel::Kernel;

use crate::image::MAX_BYTES_AHEAD;
use crate::look_ahead::{LookAhead, SubtreeUse};
use crate::trie::BAD_CHILD;
use crate::{PageError, Subtree, Trie};

/// Yields the subtrees that meet a box. The caller takes each one whole, skips it, or
/// [`enter`](Descent::enter)s it to be given its children next.
pub struct Descent<'a> {
    kernel: Kernel,
    spans: Vec<Span>,
    /// The subtrees still to come, the next one last. Knowing them early lets inner nodes be
    /// fetched while others are read.
    pending: Vec<Subtree<'a>>,
    nodes: u64,
    /// The rows of the children that were only [counted](Self::count_enclosed), if that is asked for.
    counted: Option<u64>,
    /// Where the trie ends, if it is remote and the box has all its keys. Otherwise 0.
    scanned_end: u64,
    /// Whether the caller has refused a subtree, so that one in the box may be read only in part.
    is_sparse: bool,
    look_ahead: LookAhead,
}

#[inline(always)]
fn meets(bounds: &[Bounds], spans: &[Span]) -> bool {
    bounds
        .iter()
        .zip(spans)
        .fold(true, |all, (bounds, &span)| all & !bounds.span().meet(span).is_empty())
}

#[inline(always)]
fn encloses(spans: &[Span], bounds: &[Bounds]) -> bool {
    spans.iter().zip(bounds).all(|(span, bounds)| span.covers(bounds.span()))
}

impl<'a> Descent<'a> {
    /// A descent with nothing to give.
    pub fn new(kernel: Kernel) -> Self {
        let (spans, pending, look_ahead) = Default::default();
        let (nodes, counted) = (0, None);
        Self {
            kernel,
            spans,
            pending,
            nodes,
            counted,
            scanned_end: 0,
            is_sparse: false,
            look_ahead,
        }
    }

    /// Starts over, on the rows of `trie` whose codes lie in `spans`, one for each column.
    #[inline(always)]
    pub fn start(
        &mut self,
        trie: Trie<'a>,
        spans: impl IntoIterator<Item = Span>,
    ) -> Result<(), PageError> {
        let root = trie.root();
        self.aim(root, spans);
        if root.image.is_remote() && self.encloses(&root.bounds()[..trie.layout().keys().len()]) {
            self.scanned_end = root.start.saturating_add(root.size);
        }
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
        (self.nodes, self.counted, self.scanned_end, self.is_sparse) = (0, None, 0, false);
    }

    /// Until the next start, the children that lie wholly in the box are not given, but only counted.
    #[inline(always)]
    pub fn count_enclosed(&mut self) {
        self.counted = Some(0);
    }

    /// The rows of those since the last call.
    #[inline(always)]
    pub fn take_counted(&mut self) -> u64 {
        self.counted.as_mut().map_or(0, std::mem::take)
    }

    /// The sides of the box, trimmed to the trie's bounds.
    #[inline(always)]
    pub fn spans(&self) -> &[Span] {
        &self.spans
    }

    /// Whether a subtree with these bounds lies wholly in the box.
    #[inline(always)]
    pub fn encloses(&self, bounds: &[Bounds]) -> bool {
        encloses(&self.spans, bounds)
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
        for subtree in self.pending.iter().rev().filter(|subtree| will_be_read(subtree.bounds())) {
            let next = subtree.entrance();
            if next.start == run.end {
                run.end = next.end;
            } else {
                leaf.image.request(std::mem::replace(&mut run, next));
            }
        }
        leaf.image.request(run);
    }

    /// The same for a remote file, where `next` may be any subtree. It also asks for what lies under
    /// those to come, as far as the nodes that have been fetched can tell, and returns the bytes.
    /// `will_be_read` is also told whether a subtree lies in the box.
    #[cold]
    pub(crate) fn look_ahead(
        &mut self,
        next: Option<Subtree<'a>>,
        will_be_read: &mut dyn FnMut(&Subtree<'a>, bool) -> bool,
    ) -> Result<u64, PageError> {
        let Self { spans, pending, is_sparse, look_ahead, .. } = self;
        look_ahead.request([pending, next.as_slice()].concat(), &mut |subtree| {
            if !meets(subtree.bounds(), spans) {
                return SubtreeUse::Skip;
            }
            let is_enclosed = encloses(spans, subtree.bounds());
            let is_read = will_be_read(subtree, is_enclosed);
            *is_sparse |= !is_read;
            match is_read {
                true if is_enclosed && !*is_sparse => SubtreeUse::Scan,
                true => SubtreeUse::Search,
                false => SubtreeUse::Skip,
            }
        })
    }

    /// Has a remote file fetch the subtrees to come, which are about to be handed to other descents.
    /// Those would each wait in turn. What counts is as for [`LeafScan::advance`](crate::LeafScan::advance).
    pub fn fetch_pending(
        &mut self,
        admit: &dyn Fn(&[Bounds]) -> bool,
        count: &dyn Fn(&[Bounds]) -> bool,
    ) -> Result<(), PageError> {
        let is_new = |subtree: &Subtree<'_>| {
            subtree.image.is_remote() && !subtree.image.is_touched(subtree.entrance().start)
        };
        let mut left = if self.pending.iter().any(is_new) { MAX_BYTES_AHEAD } else { 0 };
        while left > 0 {
            let requested = self.look_ahead(None, &mut |next, is_enclosed| {
                !(is_enclosed && count(next.bounds())) && admit(next.bounds())
            })?;
            left = if requested == 0 { 0 } else { left.saturating_sub(requested) };
        }
        Ok(())
    }

    /// Keeps a scan of a remote trie supplied beyond its box. That is one stretch of the rows, and
    /// the next starts where it ends.
    #[cold]
    pub(crate) fn read_ahead(&self, leaf: Subtree<'a>) {
        if !self.is_sparse && self.scanned_end > 0 && self.encloses(leaf.bounds()) {
            leaf.image.read_ahead(leaf.start, self.scanned_end);
        }
    }

    /// Goes on with the children of the inner node just given: those that meet the box, and whose
    /// bounds pass `admit`.
    #[inline(always)]
    pub fn enter(
        &mut self,
        subtree: Subtree<'a>,
        mut admit: impl FnMut(&[Bounds]) -> bool,
    ) -> Result<(), PageError> {
        if subtree.is_far() {
            // A caller that does not scan is taken to treat the nodes to come as it does this one.
            let enters_all = self.encloses(subtree.bounds());
            self.look_ahead(Some(subtree), &mut |next, is_enclosed| {
                !next.is_leaf() && (enters_all || !is_enclosed) && admit(next.bounds())
            })?;
        }
        let inner = subtree.open()?;
        let mut meeting = inner.meeting(&self.spans);
        if let Some(counted) = &mut self.counted {
            let enclosed = meeting & inner.enclosed(&self.spans);
            (*counted, meeting) =
                (counted.saturating_add(inner.rows_of(enclosed)?), meeting ^ enclosed);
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
            } else {
                self.is_sparse = true;
            }
        }
        Ok(())
    }
}
