//! Checking a whole database: every checksum, then every structure.

use quadrille_format::carried::BLOCK_ROWS;
use quadrille_format::catalog::{Index, RelationEntry};
use quadrille_format::node::{self, DIGIT_BITS};
use quadrille_format::{Code, Layout, Span, as_words, shared_bits};
use quadrille_kernel::Kernel;
use quadrille_value::{Kind, Malformed, Vector, key};

use crate::range::BATCH_BYTES;
use crate::{
    CarriedColumn, ColumnPredicate, ColumnReader, Dictionary, LeafRows, PageError, RangeScan,
    Store, Subtree,
};

impl Store {
    /// Reads everything, and returns the first damage found.
    pub fn verify(&self) -> Result<(), PageError> {
        self.image().check_all()?;
        verify_dictionary(self.dictionary())?;
        let mut end_of_previous = 0;
        for record in self.relations()? {
            let trie = self.counted_trie(&record);
            let root = trie.root();
            require(&root, record.offset >= end_of_previous, "two relations overlap")?;
            end_of_previous = record.offset.saturating_add(record.size());
            for column in 0..=record.columns.len() {
                let sampled = self
                    .sampled(&record, column)
                    .map(|(carried, rows)| (carried, rows.len() as u64));
                for (carried, rows) in self
                    .carried(&record, column)
                    .map(|carried| (carried, root.rows()))
                    .into_iter()
                    .chain(sampled)
                {
                    self.verify_carried(carried, record.kind(column), rows)?;
                }
            }
            if root.rows() == 0 {
                require(&root, record.root.size == 0, "a relation with bytes claims no rows")?;
                continue;
            }
            TrieCheck::new(self, &record, None).subtree(root)?;
            for &Index { column, .. } in &record.indexes {
                let index = record.index(column).expect("the column has an index");
                TrieCheck::new(self, &index, Some((&record, column)))
                    .subtree(self.trie(&index).root())?;
            }
            if let Some(copies) = &record.copies {
                let everything = vec![ColumnPredicate::Any; record.columns.len()];
                let rows = RangeScan::new(Kernel::detect(), self, &record, &everything)?.count()?;
                require(&root, rows == copies.rows, "a relation's copies are miscounted")?;
            }
        }
        Ok(())
    }

    /// Checks that a `column` has so many `rows`, and that any codes stand for values of this `kind`.
    fn verify_carried(
        &self,
        column: CarriedColumn<'_>,
        kind: Kind,
        rows: u64,
    ) -> Result<(), PageError> {
        ColumnReader::new(column, Kernel::detect(), 0).verify(rows)?;
        let mut done = 0;
        while column.is_coded() && done < rows {
            let numbers = Vec::from_iter((done..rows).take(BLOCK_ROWS).map(|row| Code(row as u32)));
            done +=
                self.read_carried(column, &numbers, BATCH_BYTES, &mut Vector::new(kind))? as u64;
        }
        Ok(())
    }
}

fn verify_dictionary(dictionary: Dictionary<'_>) -> Result<(), PageError> {
    let range = dictionary.shape().range;
    let ranks = dictionary.shape().ranks();
    // The range ascends by construction, so its two ends stand for it.
    let through_first = 0..range.rank + range.len.min(1);
    let from_last = range.rank + range.len.saturating_sub(1).max(range.len.min(1))..ranks;
    let (mut buffer, mut previous) = (Vec::new(), Vec::new());
    for rank in through_first.chain(from_last) {
        let key = key::of(&dictionary.value(rank, &mut buffer)?);
        if key <= previous {
            return Err(dictionary.damage("the dictionary is out of order"));
        }
        previous = key;
    }
    Ok(())
}

fn require(subtree: &Subtree<'_>, holds: bool, problem: &'static str) -> Result<(), PageError> {
    if holds { Ok(()) } else { Err(subtree.damage(Malformed(problem))) }
}

/// What a subtree was found to hold.
struct Contents {
    first_path: Vec<u32>,
    last_path: Vec<u32>,
    spans: Vec<Span>,
}

struct TrieCheck<'a> {
    kernel: Kernel,
    store: &'a Store,
    record: &'a RelationEntry,
    /// If that is an index, the relation and the column that it is on.
    indexed: Option<(&'a RelationEntry, usize)>,
    /// That of the trie as it is stored.
    layout: &'a Layout,
    leaf: LeafRows<'a>,
    /// The rows in the leaves so far.
    rows: u64,
}

impl<'a> TrieCheck<'a> {
    fn new(
        store: &'a Store,
        record: &'a RelationEntry,
        indexed: Option<(&'a RelationEntry, usize)>,
    ) -> Self {
        let (kernel, layout) = (Kernel::detect(), store.counted_trie(record).layout());
        Self {
            kernel,
            store,
            record,
            indexed,
            layout,
            leaf: LeafRows::new(kernel, layout.arity()),
            rows: 0,
        }
    }

    fn subtree(&mut self, subtree: Subtree<'a>) -> Result<Contents, PageError> {
        let contents = if subtree.is_leaf() { self.leaf(subtree) } else { self.inner(subtree) }?;
        let exact =
            subtree.bounds().iter().map(|bounds| bounds.span()).eq(contents.spans.iter().copied());
        require(&subtree, exact, "a subtree's bounds are not those of its rows")?;
        Ok(contents)
    }

    fn inner(&mut self, subtree: Subtree<'a>) -> Result<Contents, PageError> {
        let inner = subtree.open()?;
        inner.check()?;
        let level = inner.node.level();
        let children = (0..inner.len()).map(|index| self.subtree(inner.child(index)?));
        let mut children = children.collect::<Result<Vec<_>, _>>()?;

        let within = |child: &Contents| shared_bits(&child.first_path, &child.last_path);
        let apart = children.is_sorted_by(|left, right| {
            let between = shared_bits(&left.last_path, &right.first_path);
            left.last_path < right.first_path
                && between / DIGIT_BITS == level
                && between < within(left).min(within(right))
        });
        let bitmap =
            children.iter().fold(0, |all, child| all | 1 << node::digit(&child.first_path, level));
        require(
            &subtree,
            apart && bitmap == inner.node.bitmap(),
            "a row is under the wrong child",
        )?;

        let mut whole = children.remove(0);
        for child in children {
            whole
                .spans
                .iter_mut()
                .zip(child.spans)
                .for_each(|(hull, span)| *hull = hull.hull(span));
            whole.last_path = child.last_path;
        }
        Ok(whole)
    }

    fn leaf(&mut self, subtree: Subtree<'a>) -> Result<Contents, PageError> {
        let (arity, keys) = (self.layout.arity(), self.record.layout.keys());
        self.leaf.open(subtree)?;
        let rows = self.leaf.pack(0..arity);
        let columns: Vec<&[Code]> =
            (0..arity).map(|column| &self.leaf.codes(column)[..rows]).collect();
        let row =
            |row: usize| columns[..self.record.layout.arity()].iter().map(move |codes| codes[row]);
        require(
            &subtree,
            (1..rows).all(|at| row(at - 1).lt(row(at))),
            "a leaf's rows are out of order",
        )?;
        let mut numbers =
            columns.get(self.layout.keys().len()).into_iter().copied().flatten().zip(self.rows..);
        let is_counted = numbers.all(|(number, place)| u64::from(number.0) == place);
        require(&subtree, is_counted, "a row's number is not its place")?;
        self.rows += rows as u64;
        for (codes, &column) in
            columns.iter().zip(keys).take(if self.indexed.is_some() { 1 } else { keys.len() })
        {
            let mut values = Vector::new(self.record.kind(column));
            let decoded = self.store.dictionary().decode(codes, &mut values);
            decoded.map_err(|damage| subtree.damage(damage.problem))?;
            // No entry of an index comes twice, and it has as many as there are rows. So none is missing.
            if let Some(indexed) = self.indexed {
                let is_within = columns[1].iter().all(|row| u64::from(row.0) < indexed.0.root.rows);
                require(&subtree, is_within, "an index has a row that its relation lacks")?;
                let mut stored = Vector::new(values.kind());
                self.store.read_column(indexed, columns[1], usize::MAX, &mut stored)?;
                let agree =
                    stored.iter().zip(values.iter()).all(|(a, b)| key::of(&a) == key::of(&b));
                require(&subtree, agree, "an index disagrees with its column")?;
            }
        }
        let words: Vec<&[u32]> = columns.iter().map(|codes| as_words(codes)).collect();
        let mut paths = vec![0; rows * arity];
        self.layout.weave(self.kernel, &words, &mut paths);
        Ok(Contents {
            first_path: paths.chunks(arity).min().unwrap_or_default().to_vec(),
            last_path: paths.chunks(arity).max().unwrap_or_default().to_vec(),
            spans: columns.iter().map(|codes| Span::around(codes)).collect(),
        })
    }
}
