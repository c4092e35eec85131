//! The scan of a probe: weighing the rows that it finds, and passing them to its targets.

use std::sync::atomic::AtomicU64;

use quadrille_kernel::{BLOCK_ROWS, Kernel};

use super::probe::Probe;
use super::target::Target;
use crate::engine::domain::Domain;
use crate::engine::executor::Worker;
use crate::engine::scan::{Found, Scanner, View};
use crate::error::Outcome;
use crate::meter::Meter;

/// Scans `view` on `threads` threads. Returns the rows found, or their total weight if they are
/// being counted, and the new domain of each of the probe's targets; none if there is no row.
pub fn run<'a>(
    worker: &mut Worker<'a>,
    view: &View<'_, 'a>,
    probe: &Probe,
    threads: usize,
) -> Outcome<(u64, Vec<Domain<'a>>)> {
    let Worker { meter, scanner, .. } = worker;
    let context = meter.context;
    let halted = meter.halted;
    let allowance = meter.allowance();
    let turns = (threads > 1).then(AtomicU64::default);
    let collect = |scanner: &mut Scanner<'a>, meter: &mut Meter<'a>| {
        let mut collector = Collector::new(meter, view, probe, threads)?;
        collector.scan(scanner, meter, view, turns.as_ref()).map(|()| collector)
    };
    if threads == 1 {
        return collect(scanner, meter)?.finish(context.options.kernel);
    }
    let help = || {
        let mut meter = Meter::new(context, halted);
        meter.allow(allowance);
        collect(&mut Scanner::new(context.options.kernel, view.cell.join), &mut meter)
    };
    std::thread::scope(|scope| {
        let start = |_| std::thread::Builder::new().spawn_scoped(scope, help).ok();
        let helpers: Vec<_> = (1..threads).filter_map(start).collect();
        let mut whole = collect(scanner, meter)?;
        for helper in helpers {
            whole
                .absorb(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?)?;
        }
        whole.finish(context.options.kernel)
    })
}

/// What one thread has collected in one probe.
struct Collector<'c, 'a> {
    total: u64,
    targets: Vec<Target<'c, 'a>>,
    /// The variables that are folded away with counts. Their product is the weight of a row.
    factors: Vec<Factor<'c, 'a>>,
}

struct Factor<'c, 'a> {
    column: usize,
    domain: &'c Domain<'a>,
    counts: &'c [u64],
}

impl<'c, 'a> Collector<'c, 'a> {
    fn new(meter: &Meter<'a>, view: &View<'c, 'a>, probe: &Probe, threads: usize) -> Outcome<Self> {
        let (cell, memory) = (view.cell, &meter.context.memory);
        let live = &cell.atoms[probe.index];
        let counting = probe.folds && cell.join.weighted;
        let expected = cell.expected(live) / threads as f64;
        let targets = probe.targets.iter().filter_map(|&variable| {
            let old = cell.domain(variable);
            let column = live.atom.column_of(variable)?;
            Some(Target::new(old, column, counting, expected, memory.lease_for_keys()))
        });
        let factors = cell.open_in(live.atom).filter_map(|(variable, column)| {
            let domain = cell.domain(variable);
            let counts =
                domain.counts().filter(|_| counting && !probe.targets.contains(&variable))?;
            Some(Factor { column, domain, counts })
        });
        Ok(Self { total: 0, targets: targets.collect::<Outcome<_>>()?, factors: factors.collect() })
    }

    /// Scans `view`, or this thread's turns of it.
    fn scan(
        &mut self,
        scanner: &mut Scanner<'a>,
        meter: &mut Meter<'a>,
        view: &View<'c, 'a>,
        turns: Option<&AtomicU64>,
    ) -> Outcome {
        let targets = self.targets.iter().map(|target| target.column);
        let columns: Vec<_> =
            targets.chain(self.factors.iter().map(|factor| factor.column)).collect();
        let mut weights = [0; BLOCK_ROWS];
        scanner.scan(
            meter,
            view,
            &columns,
            turns,
            #[inline(always)]
            |found| self.add(&found, &mut weights),
        )
    }

    #[inline(always)]
    fn add(&mut self, found: &Found<'_, 'a>, weights: &mut [u64; BLOCK_ROWS]) -> Outcome {
        // Without factors every weight is 1, which an empty list stands for.
        let weights = &mut weights[..if self.factors.is_empty() { 0 } else { found.rows as usize }];
        weights.fill(1);
        for &Factor { column, domain, counts } in &self.factors {
            let (slots, first) = found.slots(column, domain);
            for (weight, slot) in weights.iter_mut().zip(slots) {
                *weight = counts[(slot - first) as usize].saturating_mul(*weight);
            }
        }
        let added = weights.iter().copied().reduce(u64::saturating_add).unwrap_or(found.rows);
        self.total = self.total.saturating_add(added);
        for target in &mut self.targets {
            target.add(found, weights)?;
        }
        Ok(())
    }

    /// Takes in what another thread has collected.
    fn absorb(&mut self, other: Self) -> Outcome {
        self.total = self.total.saturating_add(other.total);
        self.targets.iter_mut().zip(other.targets).try_for_each(|(own, other)| own.absorb(other))
    }

    fn finish(self, kernel: Kernel) -> Outcome<(u64, Vec<Domain<'a>>)> {
        if self.total == 0 {
            return Ok((0, Vec::new()));
        }
        let domains = self.targets.into_iter().map(|target| target.into_domain(kernel));
        Ok((self.total, domains.collect::<Outcome<_>>()?))
    }
}
