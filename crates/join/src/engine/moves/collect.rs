//! The scan of a probe: weighing the rows that it finds, and passing them to its targets.

use std::sync::atomic::AtomicU64;

use quadrille_kernel::{BLOCK_ROWS, Kernel};

use super::probe::Probe;
use super::target::Target;
use crate::context::Meter;
use crate::engine::cell::Domain;
use crate::engine::scan::{Scanner, View};
use crate::error::Outcome;

/// What one thread has collected in one probe.
pub struct Collector<'c, 'a> {
    /// The rows found; if they are being counted, their total weight.
    total: u64,
    targets: Vec<Target<'c, 'a>>,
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
                    let (slots, first) = found.slots(column, domain);
                    for (weight, slot) in weights.iter_mut().zip(slots) {
                        *weight = counts[(slot - first) as usize].saturating_mul(*weight);
                    }
                }
                let added = if weights.is_empty() {
                    found.rows
                } else {
                    weights.iter().fold(0, |sum, weight| weight.saturating_add(sum))
                };
                total = total.saturating_add(added);
                for target in &mut targets {
                    target.add(&found, weights)?;
                }
                Ok(())
            },
        )?;
        Ok(Self { total, targets })
    }
}

/// The total of all parts, and the new domain of each target; none if no row was found.
pub fn merge<'a>(kernel: Kernel, parts: Vec<Collector<'_, 'a>>) -> Outcome<(u64, Vec<Domain<'a>>)> {
    let total = parts.iter().fold(0, |sum, part| part.total.saturating_add(sum));
    let mut parts = parts.into_iter().filter(|part| part.total > 0);
    let Some(mut whole) = parts.next() else { return Ok((0, Vec::new())) };
    for part in parts {
        for (target, other) in whole.targets.iter_mut().zip(part.targets) {
            target.absorb(other)?;
        }
    }
    Ok((
        total,
        whole
            .targets
            .into_iter()
            .map(|target| target.into_domain(kernel))
            .collect::<Outcome<_>>()?,
    ))
}
