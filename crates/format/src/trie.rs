//! Building a trie from sorted paths, in one pass and constant memory.

use std::io::{self, Write};

use quadrille_kernel::Kernel;

use crate::leaf::{self, MAX_ROWS};
use crate::node::{self, Bounds, Child, DIGIT_BITS};
use crate::{Layout, Span, as_codes, shared_bits};

/// Leaves are cut once this many rows wait. More would move the waiting rows less often, and
/// take a larger buffer.
const PENDING_ROWS: usize = 4 * MAX_ROWS;

/// What a trie's parent would record of it. The catalog keeps this.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TrieRoot {
    /// The bytes in the trie.
    pub size: u64,
    /// The rows in it.
    pub rows: u64,
    /// The bounds of each column.
    pub bounds: Vec<Bounds>,
}

/// Writes a trie, children before parents.
///
/// A leaf is a largest subtree of the binary trie with at most 256 rows, which 257 rows of
/// lookahead decide. The bits that a leaf shares with the next row say which nodes are complete.
///
/// In a numbered trie the paths end with the numbers 0, 1 and so on. A leaf is sorted by its
/// columns and not by its paths, so it deals its numbers out anew, in that order.
pub struct TrieEncoder<'a, W> {
    layout: &'a Layout,
    arity: usize,
    kernel: Kernel,
    out: W,
    /// Paths not yet in a leaf.
    pending: Vec<u32>,
    /// How many bits the first pending path shares with the one before it.
    shared: usize,
    /// The nodes that may still gain children, by ascending level.
    open: Vec<(usize, Vec<Child>)>,
    root: Option<Child>,
    columns: Vec<Vec<u32>>,
    bytes: Vec<u8>,
    /// The number that each row had, for the rows in leaves that have not been asked for.
    placed: Vec<u32>,
}

impl<'a, W: Write> TrieEncoder<'a, W> {
    /// An encoder that writes to `out`.
    pub fn new(layout: &'a Layout, kernel: Kernel, out: W) -> Self {
        Self {
            layout,
            arity: layout.arity(),
            kernel,
            out,
            pending: Vec::new(),
            shared: 0,
            open: Vec::new(),
            root: None,
            columns: vec![Vec::new(); layout.arity()],
            bytes: Vec::new(),
            placed: Vec::new(),
        }
    }

    /// Adds whole paths, each greater than all before it.
    #[inline]
    pub fn extend(&mut self, paths: &[u32]) -> io::Result<()> {
        self.pending.extend(paths.iter().copied());
        if self.pending.len() < PENDING_ROWS * self.arity {
            Ok(())
        } else {
            self.cut_leaves(MAX_ROWS)
        }
    }

    /// Adds one row to a numbered trie: the path of its keys, and its number.
    #[inline]
    pub fn push_numbered(&mut self, keys: &[u32], number: u32) -> io::Result<()> {
        self.pending.extend(keys.iter().copied());
        self.extend(&[number])
    }

    /// For each row that has been written since the last call, in the order of the new numbers,
    /// the number that it came with. Empty unless the trie is numbered.
    pub fn placed(&mut self) -> impl ExactSizeIterator<Item = u32> {
        self.placed.drain(..)
    }

    /// Writes what is left.
    pub fn finish(&mut self) -> io::Result<TrieRoot> {
        self.cut_leaves(0)?;
        Ok(match self.root.take() {
            Some(Child { size, rows, spans, .. }) => {
                TrieRoot { size, rows, bounds: spans.into_iter().map(Bounds::from).collect() }
            }
            None => TrieRoot { size: 0, rows: 0, bounds: vec![Span::EMPTY.into(); self.arity] },
        })
    }

    /// Writes leaves until at most `keep` rows are pending.
    fn cut_leaves(&mut self, keep: usize) -> io::Result<()> {
        let mut pending = std::mem::take(&mut self.pending);
        let arity = self.arity;
        let mut rest = &pending[..];
        while rest.len() > keep * arity {
            let path = |row: usize| rest.get(row * arity..(row + 1) * arity);
            let shared = |row: usize| path(row).map(|other| shared_bits(&rest[..arity], other));
            // The leaf's rows agree on more bits than this; a lone leaf need agree on none.
            let above = shared(MAX_ROWS).max((!self.open.is_empty()).then_some(self.shared));
            let (mut rows, mut beyond) = (1, MAX_ROWS);
            while rows < beyond {
                let middle = (rows + beyond) / 2;
                if shared(middle) > above { rows = middle + 1 } else { beyond = middle }
            }
            let next = path(rows - 1).zip(path(rows)).map(|(last, next)| shared_bits(last, next));
            let leaf = self.leaf(&rest[..rows * arity]);
            self.attach(leaf, next);
            self.out.write_all(&self.bytes)?;
            self.bytes.clear();
            rest = &rest[rows * arity..];
        }
        pending.drain(..pending.len() - rest.len());
        self.pending = pending;
        Ok(())
    }

    fn leaf(&mut self, paths: &[u32]) -> Child {
        self.layout.unweave(self.kernel, paths, &mut self.columns);
        sort_rows(&mut self.columns);
        if let Some(numbers) = self.columns.get_mut(self.layout.keys().len()) {
            self.placed.extend_from_slice(numbers);
            numbers.iter_mut().zip(paths[self.arity - 1]..).for_each(|(old, new)| *old = new);
        }
        leaf::encode(&self.columns, &mut self.bytes);
        Child {
            first_path: paths[..self.arity].to_vec(),
            size: self.bytes.len() as u64,
            rows: (paths.len() / self.arity) as u64,
            spans: self.columns.iter().map(|codes| Span::around(as_codes(codes))).collect(),
        }
    }

    /// Closes the nodes that end with `child`, given the bits it shares with the next row.
    fn attach(&mut self, mut child: Child, next: Option<usize>) {
        let level = next.map(|bits| bits / DIGIT_BITS);
        while let Some((closed, mut children)) = self.open.pop_if(|(open, _)| Some(*open) > level) {
            children.push(child);
            child = node::encode(closed, &children, &mut self.bytes);
        }
        self.shared = next.unwrap_or(0);
        match (level, self.open.last_mut()) {
            (None, _) => self.root = Some(child),
            (Some(level), Some((open, children))) if *open == level => children.push(child),
            (Some(level), _) => self.open.push((level, vec![child])),
        }
    }
}

/// Sorts at most 256 rows by column 0, then 1, and so on.
fn sort_rows(columns: &mut [Vec<u32>]) {
    let rows = columns[0].len();
    let mut order: [u64; MAX_ROWS] = std::array::from_fn(|row| row as u64);
    let order = &mut order[..rows];
    order.iter_mut().zip(&columns[0]).for_each(|(entry, &code)| *entry |= u64::from(code) << 8);
    order.sort_unstable();
    // In path order, rows that agree on all columns but one are already sorted by that one.
    if columns.len() > 2 {
        let row = |entry: u64| columns.iter().map(move |codes| codes[usize::from(entry as u8)]);
        for ties in order.chunk_by_mut(|a, b| a >> 8 == b >> 8) {
            ties.sort_unstable_by(|&a, &b| row(a).cmp(row(b)));
        }
    }
    let mut unsorted = [0; MAX_ROWS];
    for codes in columns {
        unsorted[..rows].copy_from_slice(codes);
        for (code, &entry) in codes.iter_mut().zip(&*order) {
            *code = unsorted[usize::from(entry as u8)];
        }
    }
}
