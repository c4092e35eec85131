//! Probe: push the key sets down one atom's trie, and learn new ones from the rows that pass.

use std::ops::ControlFlow::{Break, Continue};

use quadrille_kernel::BLOCK_ROWS;
use quadrille_reader::Subtree;

use super::domain_builder::DomainBuilder;
use super::worker::Worker;
use crate::cell::Cell;
use crate::choose::next_move::MoveResult;
use crate::choose::probe::Probe;
use crate::domain::Domain;
use crate::runtime::context::Context;
use crate::runtime::error::{Halt, Outcome};
use crate::runtime::memory::NoRoom;
use crate::runtime::meter::NODE_WORK;
use crate::runtime::scheduler::{Queue, Scheduler};
use crate::runtime::trace::Event;
use crate::scan::{AtomScan, AtomSelection, Ending, ScannedRows};

/// Threads share a scan in pieces of up to this many rows. Smaller ones would let the threads end
/// closer together, but be handed out more often.
const MAX_PIECE_ROWS: u64 = 1 << 16;

pub fn run<'a>(worker: &mut Worker<'a>, cell: &mut Cell<'a>, probe: &Probe) -> Outcome<MoveResult> {
    let atom = cell.atoms[probe.index].atom;
    cell.join.note(if probe.folds { Event::Fold } else { Event::Reduce }(atom.position), 1);
    let selection = AtomSelection::new(cell, atom);
    if probe.targets.is_empty() && !(cell.goal.weighted && atom.is_positive()) {
        let scan = AtomScan::new(&selection, &[]);
        return Ok(match worker.scanner.scan(&mut worker.meter, scan, |_| Ok(Break(())))? {
            Ending::Abandoned => MoveResult::OverAllowance,
            ending if (ending == Ending::Stopped) != atom.is_positive() => MoveResult::Done,
            _ => {
                cell.remove_folded(probe.index, &[]);
                MoveResult::Narrowed
            }
        });
    }

    let (rows, domains) = match collect(worker, &selection, probe)? {
        ProbeOutcome::Nothing if atom.is_positive() => return Ok(MoveResult::Done),
        ProbeOutcome::Nothing => (0, Vec::new()),
        ProbeOutcome::NoRoom => return Ok(MoveResult::NoRoom(probe.targets.first().copied())),
        ProbeOutcome::OverAllowance => return Ok(MoveResult::OverAllowance),
        ProbeOutcome::Rows(rows, domains) => (rows, domains),
    };
    for (&target, mut domain) in probe.targets.iter().zip(domains) {
        if !atom.is_positive() {
            let context = worker.meter.context();
            let others = DomainBuilder::new(cell.domain(target), false, 0.0, &context.memory);
            match others.and_then(|target| target.into_others(context.kernel, &domain)) {
                Ok(others) => domain = others,
                Err(NoRoom) => return Ok(MoveResult::NoRoom(Some(target))),
            }
        }
        cell.domains[target.0] = domain;
    }
    if !probe.folds {
        cell.measure(probe.index, rows as f64);
        return Ok(MoveResult::Narrowed);
    }
    if probe.targets.is_empty() {
        cell.weight = cell.weight.saturating_mul(rows);
    }
    cell.remove_folded(probe.index, &probe.targets);
    Ok(MoveResult::Narrowed)
}

/// What the scan of a probe came to.
enum ProbeOutcome {
    /// The rows found, or their weight if they are counted, and the new domain of each target.
    Rows(u64, Vec<Domain>),
    Nothing,
    NoRoom,
    OverAllowance,
}

fn collect<'a>(
    worker: &mut Worker<'a>,
    selection: &AtomSelection<'_, 'a>,
    probe: &Probe,
) -> Outcome<ProbeOutcome> {
    let context = worker.meter.context();
    let threads = probe.threads().min(context.free_threads());
    // Counting a box reads only the leaves on its edge.
    let counts_box = probe.targets.is_empty() && selection.is_box();
    if threads == 1 || counts_box {
        let mut collector = ProbeCollector::new(context, selection, probe, 1);
        collector.scan(worker, None)?;
        return Ok(collector.finish(Vec::new(), context));
    }
    let account = worker.meter.account;
    let work = |queue: &mut dyn Queue<Subtree<'a>>| {
        let mut worker = Worker::new(account, selection.cell.join);
        let mut collector = ProbeCollector::new(context, selection, probe, threads);
        while collector.ending == Ending::Complete
            && let Some(subtree) = queue.next()
        {
            if subtree.rows() <= MAX_PIECE_ROWS {
                collector.scan(&mut worker, Some(subtree))?;
            } else {
                collector.divide(&mut worker, subtree, queue)?;
            }
        }
        Ok(collector)
    };
    let scheduler =
        Scheduler { context, most_threads: threads, depth: 0, halt: &|| account.halt() };
    let mut collectors = scheduler.share::<_, _, Halt>(selection.atom.trie.root(), &work)?;
    Ok(collectors.pop().map_or(ProbeOutcome::Nothing, |last| last.finish(collectors, context)))
}

/// What one thread has collected in one probe.
struct ProbeCollector<'c, 'a> {
    selection: &'c AtomSelection<'c, 'a>,
    total: u64,
    /// Each with its column.
    targets: Vec<(usize, DomainBuilder<'c>)>,
    /// The columns and domains of the variables that are folded away with counts. The product of
    /// those is the weight of a row.
    factors: Vec<(usize, &'c Domain)>,
    /// Whether the number of rows does not matter, but only which codes they have.
    skips_repeats: bool,
    /// How the last piece ended. It is stopped if a target has no room.
    ending: Ending,
}

impl<'c, 'a> ProbeCollector<'c, 'a> {
    fn new(
        context: &Context<'_>,
        selection: &'c AtomSelection<'c, 'a>,
        probe: &Probe,
        threads: usize,
    ) -> Self {
        let AtomSelection { cell, atom, .. } = *selection;
        let counting = probe.folds && cell.goal.weighted && atom.is_positive();
        let expected = cell.expected(&cell.atoms[probe.index]) / threads as f64;
        let targets = probe.targets.iter().filter_map(|&variable| {
            let column = atom.column_of(variable)?;
            let target =
                DomainBuilder::new(cell.domain(variable), counting, expected, &context.memory);
            Some(target.map(|target| (column, target)))
        });
        let (targets, ending) = match targets.collect() {
            Ok(targets) => (targets, Ending::Complete),
            Err(NoRoom) => (Vec::new(), Ending::Stopped),
        };
        let factors = cell.open_in(atom).filter_map(|(variable, column)| {
            let domain = cell.domain(variable);
            domain.counts().filter(|_| counting && !probe.targets.contains(&variable))?;
            Some((column, domain))
        });
        let skips_repeats = probe.folds && !cell.goal.weighted;
        Self { selection, total: 0, targets, factors: factors.collect(), skips_repeats, ending }
    }

    fn columns(&self) -> Vec<usize> {
        let targets = self.targets.iter().map(|&(column, _)| column);
        targets.chain(self.factors.iter().map(|&(column, _)| column)).collect()
    }

    fn scan_of<'s>(&self, columns: &'s [usize]) -> AtomScan<'s, 'a>
    where
        'c: 's,
    {
        AtomScan { skips_repeats: self.skips_repeats, ..AtomScan::new(self.selection, columns) }
    }

    /// Leaves the children of a large subtree to any thread, unless it need not be read.
    fn divide(
        &mut self,
        worker: &mut Worker<'a>,
        subtree: Subtree<'a>,
        queue: &dyn Queue<Subtree<'a>>,
    ) -> Outcome {
        let selection = self.selection;
        let descent = worker.scanner.descend(selection, Some(subtree))?;
        let columns = self.columns();
        let scan = self.scan_of(&columns);
        if descent.encloses(subtree.bounds()) && scan.skips(subtree.bounds()) {
            return self.scan(worker, Some(subtree));
        }
        descent.next_subtree();
        descent.enter(subtree, |bounds| selection.admits(bounds))?;
        descent.fetch_pending(&|bounds| selection.admits(bounds), &|bounds| scan.skips(bounds))?;
        std::iter::from_fn(|| descent.next_subtree()).for_each(|child| queue.offer(child, true));
        worker.meter.nodes += 1;
        if worker.meter.is_overdrawn() {
            self.ending = Ending::Abandoned;
        }
        worker.meter.spend(NODE_WORK)
    }

    /// Takes in the rows of `piece`, or of the whole trie.
    fn scan(&mut self, worker: &mut Worker<'a>, piece: Option<Subtree<'a>>) -> Outcome {
        if self.ending != Ending::Complete {
            return Ok(());
        }
        let columns = self.columns();
        let mut weights = [0; BLOCK_ROWS];
        self.ending = worker.scanner.scan(
            &mut worker.meter,
            AtomScan { piece, ..self.scan_of(&columns) },
            #[inline(always)]
            |found| Ok(self.add(&found, &mut weights).map_or(Break(()), Continue)),
        )?;
        Ok(())
    }

    #[inline(always)]
    fn add(
        &mut self,
        found: &ScannedRows<'_, 'a>,
        weights: &mut [u64; BLOCK_ROWS],
    ) -> Result<(), NoRoom> {
        // Without factors every weight is 1, which an empty list stands for.
        let weights = &mut weights[..if self.factors.is_empty() { 0 } else { found.rows as usize }];
        weights.fill(1);
        self.factors.iter().for_each(|&factor| found.weigh(factor, weights));
        let added = weights.iter().copied().reduce(u64::saturating_add).unwrap_or(found.rows);
        self.total = self.total.saturating_add(added);
        for (column, target) in &mut self.targets {
            target.add(found, *column, weights)?;
        }
        Ok(())
    }

    /// What this thread and the `others` have collected together.
    fn finish(self, others: Vec<Self>, context: &Context<'_>) -> ProbeOutcome {
        let all = || others.iter().chain([&self]);
        let total = all().fold(0u64, |total, collector| total.saturating_add(collector.total));
        let early =
            all().map(|collector| collector.ending).find(|&ending| ending != Ending::Complete);
        match early {
            Some(Ending::Abandoned) => ProbeOutcome::OverAllowance,
            Some(_) => ProbeOutcome::NoRoom,
            None if total == 0 => ProbeOutcome::Nothing,
            None => match self.into_domains(others, context) {
                Ok(domains) => ProbeOutcome::Rows(total, domains),
                Err(NoRoom) => ProbeOutcome::NoRoom,
            },
        }
    }

    fn into_domains(
        mut self,
        others: Vec<Self>,
        context: &Context<'_>,
    ) -> Result<Vec<Domain>, NoRoom> {
        for other in others {
            for ((_, target), (_, more)) in self.targets.iter_mut().zip(other.targets) {
                target.absorb(more)?;
            }
        }
        self.targets.into_iter().map(|(_, target)| target.into_domain(context.kernel)).collect()
    }
}
