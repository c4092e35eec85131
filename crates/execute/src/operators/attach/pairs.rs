//! Putting the rows of a batch together with those that an attached view has given for them.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use quadrille_algebra::{Attachment, Condition, Operator, Sign, Variable};
use quadrille_format::{Kind, Type, Vector};

use crate::checks::Check;
use crate::demand::Demand;
use crate::error::Flow;
use crate::rows::{Buffered, RowSink, Rows};
use crate::selection::Selection;
use crate::session::Session;

/// Where the columns of an attachment's result come from, and where its rows go.
pub struct Pairing<'p> {
    session: &'p Session<'p>,
    attachment: &'p Attachment,
    /// The input's columns that a batch holds, and the view's that are asked for.
    pub held: Selection,
    pub asked: Selection,
    checks: Vec<(Check, Vec<Variable>)>,
    columns: &'p [usize],
    sink: &'p RowSink<'p>,
}

/// Rows of a batch on their way out, each with a row that was `found` or else alone.
pub struct Pairs<'p> {
    pairing: &'p Pairing<'p>,
    rows: &'p Rows<'p>,
    found: Option<&'p Rows<'p>>,
    /// For each row, whether it has had a partner that passed the tests.
    is_matched: &'p [AtomicBool],
    pairs: Vec<(usize, usize)>,
    /// The weight of each pair, if they have been weighed and tested already.
    weights: Vec<u64>,
    has_strings: bool,
    bytes: usize,
    capacity: usize,
}

impl<'p> Pairing<'p> {
    /// For an attachment to the rows of `tree`.
    pub fn new(
        session: &'p Session<'p>,
        (tree, attachment): (&Operator, &'p Attachment),
        Demand { columns, .. }: Demand<'p>,
        sink: &'p RowSink<'p>,
    ) -> Self {
        let &Attachment { ref keys, ref tests, guard, sign, widths: [width, _], view } = attachment;
        let shown = columns.iter().copied().filter(|&own| own < width || sign != Sign::Marked);
        let tested = tests.iter().flat_map(Condition::variables).map(|own| own.0);
        let (own, added): (Vec<_>, Vec<_>) = shown.chain(tested).partition(|&own| own < width);
        let held = Selection::of(own.into_iter().chain(keys.iter().copied()).chain(guard));
        let added = added.into_iter().map(|own| attachment.in_view(own));
        let kind_of = |Variable(own)| match own < width {
            true => session.query.value_kind(tree, own),
            false => {
                session.query.value_kind(&session.query.views[view].tree, attachment.in_view(own))
            }
        };
        let checks = Check::all(tests.clone(), &kind_of, &session.constants);
        let asked = Selection::of((0..keys.len()).chain(added));
        Self { session, attachment, held, asked, checks, columns, sink }
    }

    /// Where a column of a pair is: among those that are held, or else among those that are asked for.
    pub fn place(&self, column: usize) -> usize {
        if column < self.attachment.widths[0] {
            self.held.place(column)
        } else {
            self.asked.place(self.attachment.in_view(column))
        }
    }

    /// No pairs yet of these `rows` and those that were `found`.
    pub fn start(
        &'p self,
        rows: &'p Rows<'p>,
        found: Option<&'p Rows<'p>>,
        is_matched: &'p [AtomicBool],
    ) -> Pairs<'p> {
        let columns = found.into_iter().chain([rows]).flat_map(|own| &own.columns);
        let has_strings = columns.filter_map(|own| own.kind()).any(Kind::is_string);
        let widest = self.checks.iter().map(|own| own.1.len()).fold(self.columns.len(), usize::max);
        let capacity = self.session.budget.scratch.batch_rows(widest);
        Pairs {
            pairing: self,
            rows,
            found,
            is_matched,
            pairs: Vec::new(),
            weights: Vec::new(),
            has_strings,
            bytes: 0,
            capacity,
        }
    }
}

impl Pairs<'_> {
    /// Adds a row with its `partner`, which means nothing if none was found.
    #[inline]
    pub fn add(&mut self, row: usize, partner: usize) -> Flow {
        self.pairs.push((row, partner));
        if self.has_strings {
            self.bytes +=
                self.rows.string_bytes(row) + self.found.map_or(0, |own| own.string_bytes(partner));
        }
        let is_full = self.pairs.len() >= self.capacity
            || self.bytes > self.pairing.session.budget.scratch.batch_bytes();
        if is_full { self.flush() } else { Ok(()) }
    }

    /// Adds a pair that stands for this many that pass the tests. Then all pairs must be added so.
    pub fn add_weighed(&mut self, (row, partner): (usize, usize), weight: u64) -> Flow {
        self.weights.push(weight);
        self.add(row, partner)
    }

    /// Passes on the pairs so far.
    pub fn flush(&mut self) -> Flow {
        let Pairing { session, attachment, columns, sink, .. } = self.pairing;
        let (mut pairs, mut weights) =
            (std::mem::take(&mut self.pairs), std::mem::take(&mut self.weights));
        self.bytes = 0;
        session.context.check()?;
        if self.found.is_some() && weights.is_empty() {
            self.test(&mut pairs)?;
            // Writing only what changes spares the other threads' caches.
            let flags = pairs.iter().map(|&(row, _)| &self.is_matched[row]);
            flags
                .filter(|own| attachment.sign != Sign::Positive && !own.load(Relaxed))
                .for_each(|own| own.store(true, Relaxed));
        }
        if pairs.is_empty() || self.found.is_some() && attachment.sign == Sign::Marked {
            return Ok(());
        }
        let columns: Vec<Buffered> = columns.iter().map(|&own| self.column(own, &pairs)).collect();
        let weight = |&(row, partner): &(usize, usize)| {
            self.rows.weight(row).saturating_mul(self.found.map_or(1, |own| own.weight(partner)))
        };
        let is_weighted =
            self.found.into_iter().chain([self.rows]).any(|own| !own.weights.is_empty());
        if is_weighted && weights.is_empty() {
            weights.extend(pairs.iter().map(weight));
        }
        let columns = columns.iter().map(Buffered::data).collect();
        sink(&Rows { columns, weights: &weights, len: pairs.len() })
    }

    /// Keeps the `pairs` that pass the attachment's tests.
    fn test(&self, pairs: &mut Vec<(usize, usize)>) -> Flow {
        for (check, variables) in &self.pairing.checks {
            if pairs.is_empty() {
                break;
            }
            let columns: Vec<_> = variables.iter().map(|own| self.column(own.0, pairs)).collect();
            let column =
                |variable| columns[variables.partition_point(|&own| own < variable)].data();
            let mut verdicts = check.run(self.pairing.session, &column, pairs.len())?.into_iter();
            pairs.retain(|_| verdicts.next() == Some(true));
        }
        Ok(())
    }

    /// One column of some `pairs`.
    fn column(&self, column: usize, pairs: &[(usize, usize)]) -> Buffered {
        let (attachment, place) = (self.pairing.attachment, self.pairing.place(column));
        let [rows, partners] =
            [0, 1].map(|side| pairs.iter().map(move |own| if side == 0 { own.0 } else { own.1 }));
        match self.found {
            _ if column < attachment.widths[0] => Buffered::gather(self.rows.columns[place], rows),
            Some(found) => Buffered::gather(found.columns[place], partners),
            None => self.filler(attachment.in_view(column), pairs),
        }
    }

    /// A column of the view for rows that are alone: nulls, or their marks.
    fn filler(&self, column: usize, pairs: &[(usize, usize)]) -> Buffered {
        let Pairing { session, attachment, .. } = self.pairing;
        let kind = match attachment.sign {
            Sign::Marked => Some(Type::Bool.into()),
            _ => session.query.value_kind(&session.query.views[attachment.view].tree, column),
        };
        let Some(kind) = kind else {
            let null =
                session.universe.null().expect("null gets a code if an outer join needs one");
            return Buffered::Codes(vec![null; pairs.len()]);
        };
        let mut values = Vector::new(kind);
        for &(row, _) in pairs {
            if self.is_matched[row].load(Relaxed) {
                values.push_word(1)
            } else {
                values.push_null()
            }
        }
        Buffered::Values(values)
    }
}
