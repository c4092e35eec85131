//! Cutting a box of a trie into smaller boxes, in the order of some of its columns.
//!
//! Nodes have bounds and counts, so the code of the fiftieth row in the order of any column can be found
//! without reading the forty-nine before it. Take the rows of the box `a` in 1 to 9 by `a` and then `b`,
//! three at a time:
//!
//! ```text
//! rows     (1,7) (2,4) | (5,1) (5,2) (5,6) | (5,8) | (9,3)
//! boxes    a in 1..=4  | a = 5, b < 8      | a = 5, b >= 8 | a in 6..=9
//! ```
//!
//! Sorting each box by itself sorts them all. A cut reads one path of an ordinary trie that leads with the
//! column, and about the square root of the leaves of a quadtree.

use std::collections::VecDeque;

use quadrille_format::{Code, Span};
use quadrille_kernel::Kernel;

use crate::error::PageError;
use crate::selector::{RankSelector, Ranked};
use crate::trie::Trie;

/// One column of an order. Codes must sort as their values do.
#[derive(Clone, Copy, Debug)]
pub struct OrderKey {
    /// The column of the trie.
    pub column: usize,
    /// Whether the greatest code comes first.
    pub descending: bool,
    /// The code of null, which is the least, if that is to come at the other end than the least code does.
    pub displaced_null: Option<Code>,
}

/// One end of an order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum End {
    Front,
    Back,
}

/// A span for each column, and the rows in that box if they have been counted.
pub type CountedBox = (Vec<Span>, Option<u64>);

/// The boxes of a trie that are still to be given. Each has one span for each column.
pub struct OrderedBoxes<'a> {
    order: Vec<OrderKey>,
    pending: VecDeque<Vec<Span>>,
    selector: RankSelector<'a>,
}

impl<'a> OrderedBoxes<'a> {
    /// The boxes, in some `order`, of the rows of `trie` whose codes lie in `spans`.
    pub fn new(
        kernel: Kernel,
        trie: Trie<'a>,
        order: Vec<OrderKey>,
        spans: impl Iterator<Item = Span>,
    ) -> Self {
        let whole = spans.zip(trie.root().bounds()).map(|(span, bounds)| span.meet(bounds.span()));
        let pending =
            if trie.root().rows() > 0 { [whole.collect()].into() } else { VecDeque::new() };
        Self { order, pending, selector: RankSelector::new(kernel, trie) }
    }

    /// The inner nodes and leaves that have been read since the last call, and the rows of those leaves.
    pub fn take_visited(&mut self) -> (u64, u64) {
        std::mem::take(&mut self.selector.visited)
    }

    /// The next box from one `end`, and its rows, of which there are at `most` so many. If more rows than that
    /// are tied in the order, they come as one box, and are not counted.
    ///
    /// `tighten` may shrink a box to where the caller's conditions can hold.
    pub fn next(
        &mut self,
        end: End,
        most: u64,
        tighten: &dyn Fn(&mut [Span]),
    ) -> Result<Option<CountedBox>, PageError> {
        while let Some(mut spans) = self.pop(end) {
            tighten(&mut spans);
            if spans.iter().any(|span| span.is_empty()) {
                continue;
            }
            let Some(&key) = self.order.iter().find(|key| !spans[key.column].is_point()) else {
                return Ok(Some((spans, None)));
            };
            let descending = key.descending != (end == End::Back);
            let part = |span: Span| {
                let mut part = spans.clone();
                part[key.column] = part[key.column].meet(span);
                part
            };
            if let Some(null) = key.displaced_null.filter(|&null| spans[key.column].contains(null))
            {
                let (nulls, others) = (part(Span::point(null)), part(Span::above(null)));
                let [later, sooner] = if descending { [others, nulls] } else { [nulls, others] };
                self.push(end, later);
                self.push(end, sooner);
                continue;
            }
            let (code, before) = match self.selector.select(&spans, key.column, descending, most)? {
                Ranked::Beyond(0) => continue,
                Ranked::Beyond(rows) => return Ok(Some((spans, Some(rows)))),
                Ranked::At(code, before) => (code, before),
            };
            let [earlier, later] = if descending {
                [Span::above(code), Span::below(code)]
            } else {
                [Span::below(code), Span::above(code)]
            };
            if before > 0 {
                let from = if later.is_empty() {
                    Span::point(code)
                } else {
                    later.hull(Span::point(code))
                };
                self.push(end, part(from));
                return Ok(Some((part(earlier), Some(before))));
            }
            self.push(end, part(later));
            self.push(end, part(Span::point(code)));
        }
        Ok(None)
    }

    /// The code that the first row has in the first column of the order. `None` if there is no row, or if it may be a
    /// null that is displaced.
    pub fn first_code(&mut self) -> Result<Option<Code>, PageError> {
        let (Some(spans), Some(key)) = (self.pending.front(), self.order.first()) else {
            return Ok(None);
        };
        let mut spans = spans.clone();
        match key.displaced_null {
            Some(_) if key.descending => return Ok(None),
            Some(null) => spans[key.column] = spans[key.column].meet(Span::above(null)),
            None => {}
        }
        if spans.iter().any(|span| span.is_empty()) {
            return Ok(None);
        }
        Ok(match self.selector.select(&spans, key.column, key.descending, 0)? {
            Ranked::At(code, _) => Some(code),
            Ranked::Beyond(_) => None,
        })
    }

    /// Passes over at most so many first `rows`, and returns how many.
    pub fn skip(&mut self, rows: u64) -> Result<u64, PageError> {
        let mut skipped = 0;
        while skipped < rows
            && let Some((spans, counted)) = self.next(End::Front, rows - skipped, &|_| {})?
        {
            let Some(counted) = counted else {
                self.push(End::Front, spans);
                break;
            };
            skipped += counted;
        }
        Ok(skipped)
    }

    fn pop(&mut self, end: End) -> Option<Vec<Span>> {
        if end == End::Front { self.pending.pop_front() } else { self.pending.pop_back() }
    }

    fn push(&mut self, end: End, spans: Vec<Span>) {
        if end == End::Front {
            self.pending.push_front(spans)
        } else {
            self.pending.push_back(spans)
        }
    }
}
