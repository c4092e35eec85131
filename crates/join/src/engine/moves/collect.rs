//! Turning the rows that a probe finds into key sets and counts.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use quadrille_format::Span;
use quadrille_kernel::BLOCK_ROWS;

use super::probe::Probe;
use crate::context::Meter;
use crate::engine::cell::{Domain, Tally};
use crate::engine::keys::KeySet;
use crate::engine::scan::{Scanner, View};
use crate::error::Outcome;
use crate::memory::Lease;

/// What one thread has collected in one probe.
pub struct Collector<'c, 'a> {
    /// The rows found; if they are being counted, their total weight.
    total: u64,
    targets: Vec<Target<'c, 'a>>,
}

/// The codes seen for one variable.
struct Target<'c, 'a> {
    old: &'c Domain<'a>,
    column: usize,
    counting: bool,
    seen: Seen,
    lease: Lease<'a>,
}

enum Seen {
    /// Where rows outnumber slots: a bit for each slot of the old domain.
    Marks(Vec<u64>),
    /// The same, with a count for each.
    Counts(Vec<u64>),
    /// Otherwise each row's code, and its weight unless all are 1.
    List { codes: Vec<u32>, weights: Vec<u64> },
}

impl<'c, 'a> Collector<'c, 'a> {
    /// Scans `view`, or this thread's turns of it.
    pub fn scan(
        scanner: &mut Scanner<'a>,
        meter: &mut Meter<'a>,
        view: &View<'c, 'a>,
        probe: &Probe,
        threads: usize,
        turns: Option<&AtomicU64>,
    ) -> Outcome<Self> {
        let (cell, memory) = (view.cell, &meter.context.memory);
        let (live, counting) = (&cell.atoms[probe.index], probe.folds && cell.join.weighted);
        let expected = cell.expected(live) / threads as f64;
        // The counts of a variable that is folded away are the weights of the rows.
        let (mut targets, mut weighing) = (Vec::new(), Vec::new());
        for (variable, column) in cell.open_in(live.atom) {
            let old = cell.domain(variable);
            if probe.targets.contains(&variable) {
                targets.push((
                    variable,
                    Target::new(old, column, counting, expected, memory.lease_for_keys())?,
                ));
            } else if let Some(counts) = old.counts().filter(|_| counting) {
                weighing.push((old, column, counts));
            }
        }
        targets.sort_by_key(|(variable, _)| {
            probe.targets.iter().position(|target| target == variable)
        });
        let mut targets: Vec<Target<'_, '_>> =
            targets.into_iter().map(|(_, target)| target).collect();
        let columns: Vec<usize> = targets
            .iter()
            .map(|target| target.column)
            .chain(weighing.iter().map(|part| part.1))
            .collect();

        let (mut total, mut weights) = (0u64, [0; BLOCK_ROWS]);
        scanner.scan(
            meter,
            view,
            &columns,
            turns,
            #[inline(always)]
            |found| {
                let weights =
                    &mut weights[..if weighing.is_empty() { 0 } else { found.rows as usize }];
                weights.fill(1);
                for &(domain, column, counts) in &weighing {
                    for (weight, &code) in weights.iter_mut().zip(found.codes(column)) {
                        *weight = counts[domain.find(code).0 as usize].saturating_mul(*weight);
                    }
                }
                let added = if weights.is_empty() {
                    found.rows
                } else {
                    weights.iter().fold(0, |sum, weight| weight.saturating_add(sum))
                };
                total = total.saturating_add(added);
                for target in &mut targets {
                    target.add(found.codes(target.column), weights)?;
                }
                Ok(())
            },
        )?;
        targets.iter_mut().try_for_each(Target::make_list)?;
        Ok(Self { total, targets })
    }
}

/// The total of all parts, and the new domain of each target; none if no row was found.
pub fn merge<'a>(
    meter: &mut Meter<'a>,
    parts: Vec<Collector<'_, 'a>>,
) -> Outcome<(u64, Vec<Domain<'a>>)> {
    let total = parts.iter().fold(0, |sum, part| part.total.saturating_add(sum));
    let mut parts = parts.into_iter().filter(|part| part.total > 0);
    let Some(mut whole) = parts.next() else { return Ok((0, Vec::new())) };
    for part in parts {
        for (target, other) in whole.targets.iter_mut().zip(part.targets) {
            if let Seen::List { codes, weights } = &other.seen {
                target.append(codes, weights)?;
            }
        }
    }
    Ok((
        total,
        whole
            .targets
            .into_iter()
            .map(|target| target.into_domain(meter))
            .collect::<Outcome<_>>()?,
    ))
}

/// Makes room in `list`, paying from `lease`.
#[inline(always)]
fn reserve<T>(list: &mut Vec<T>, more: usize, lease: &mut Lease<'_>) -> Outcome {
    if list.len() + more > list.capacity() {
        let capacity = (list.len() + more).max(2 * list.capacity());
        lease.grow((capacity - list.capacity()) * size_of::<T>())?;
        list.reserve_exact(capacity - list.len());
    }
    Ok(())
}

impl<'c, 'a> Target<'c, 'a> {
    fn new(
        old: &'c Domain<'a>,
        column: usize,
        counting: bool,
        expected: f64,
        mut lease: Lease<'a>,
    ) -> Outcome<Self> {
        let mut zeroed =
            |words: u64| lease.grow(8 * words as usize).map(|()| vec![0; words as usize]);
        let seen = match expected / old.slots as f64 {
            1.0.. if counting => Seen::Counts(zeroed(old.slots)?),
            1.0.. => Seen::Marks(zeroed(old.slots.div_ceil(64))?),
            _ => {
                let mut codes = Vec::new();
                reserve(&mut codes, expected as usize, &mut lease)?;
                Seen::List { codes, weights: Vec::new() }
            }
        };
        Ok(Self { old, column, counting, seen, lease })
    }

    /// Takes in some rows. `weights` is empty if all are 1.
    #[inline(always)]
    fn add(&mut self, codes: &[u32], weights: &[u64]) -> Outcome {
        match &mut self.seen {
            Seen::Marks(marks) => {
                for &code in codes {
                    let slot = self.old.find(code).0 as usize;
                    marks[slot / 64] |= 1 << (slot % 64);
                }
            }
            Seen::Counts(counts) => {
                for (row, &code) in codes.iter().enumerate() {
                    let count = &mut counts[self.old.find(code).0 as usize];
                    *count = count.saturating_add(weights.get(row).copied().unwrap_or(1));
                }
            }
            Seen::List { .. } => self.append(codes, weights)?,
        }
        Ok(())
    }

    #[inline(always)]
    fn append(&mut self, more_codes: &[u32], more_weights: &[u64]) -> Outcome {
        if let Seen::List { codes, weights } = &mut self.seen {
            reserve(codes, more_codes.len(), &mut self.lease)?;
            reserve(weights, more_weights.len(), &mut self.lease)?;
            codes.extend_from_slice(more_codes);
            weights.extend_from_slice(more_weights);
        }
        Ok(())
    }

    /// Turns marks or counts into a list with each code once.
    fn make_list(&mut self) -> Outcome {
        let (mut codes, mut slot) = (Vec::new(), 0);
        let weights = match &mut self.seen {
            Seen::List { .. } => return Ok(()),
            Seen::Marks(marks) => {
                reserve(
                    &mut codes,
                    marks.iter().map(|word| word.count_ones() as usize).sum(),
                    &mut self.lease,
                )?;
                self.old.for_each(|code| {
                    codes.extend((marks[slot / 64] >> (slot % 64) & 1 == 1).then_some(code));
                    slot += 1;
                });
                Vec::new()
            }
            Seen::Counts(counts) => {
                reserve(
                    &mut codes,
                    counts.iter().filter(|&&count| count > 0).count(),
                    &mut self.lease,
                )?;
                self.old.for_each(|code| {
                    codes.extend((counts[slot] > 0).then_some(code));
                    slot += 1;
                });
                counts.retain(|&count| count > 0);
                std::mem::take(counts)
            }
        };
        self.seen = Seen::List { codes, weights };
        Ok(())
    }

    fn into_domain(mut self, meter: &mut Meter<'a>) -> Outcome<Domain<'a>> {
        let Seen::List { codes, weights } = &self.seen else { return Ok(self.old.clone()) };
        let (span, kernel) = (Span::around(codes), meter.context.options.kernel);
        self.lease.grow(KeySet::bytes_to_build(codes.len(), span))?;
        let (keys, slots) = KeySet::build(kernel, codes, span);

        let (len, mut counts) = (keys.len() as usize, Vec::new());
        if self.counting && (len < codes.len() || weights.iter().any(|&weight| weight != 1)) {
            self.lease.grow(8 * len)?;
            counts = vec![0u64; len];
            for (row, &slot) in slots.iter().enumerate() {
                counts[slot as usize] =
                    counts[slot as usize].saturating_add(weights.get(row).copied().unwrap_or(1));
            }
        }
        if let Some(old_counts) = self.old.counts() {
            self.lease.grow(8 * (len - counts.len()))?;
            counts.resize(len, 1);
            let mut counts = counts.iter_mut();
            keys.for_each(span, |code| {
                let old = old_counts[self.old.find(code).0 as usize];
                counts.next().into_iter().for_each(|count| *count = count.saturating_mul(old));
            });
        }
        drop((slots, self.seen));
        self.lease.set(keys.bytes() + 8 * counts.len());
        Ok(Domain::new(span, Some(Arc::new(Tally { keys, counts, _lease: self.lease }))))
    }
}
