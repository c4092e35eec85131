//! Giving an operator's own work to the threads that no join is using.

use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::{Mutex, MutexGuard};
use quadrille_join::{MAX_DEPTH_FOR_CALLER, POLL_INTERVAL, Queue, Scheduler};

use super::Session;
use crate::error::Flow;
use crate::rows::spilled::SpilledRows;
use crate::rows::{RowBatch, RowSink};

/// Threads take the rows of a finished table this many at a time.
const ROWS_PER_SHARE: usize = 1 << 13;
/// A partition with no more extents than this is read by one thread.
const FEW_EXTENTS: usize = 4;

impl Session<'_> {
    /// Runs `work`, which starts the query's operators, on a stack that has room for all of them.
    pub fn on_enough_stack(&self, work: impl FnOnce() -> Flow + Send) -> Flow {
        if self.schedule.depth <= MAX_DEPTH_FOR_CALLER {
            return work();
        }
        let scheduler = Scheduler {
            context: &self.context,
            most_threads: 1,
            depth: self.schedule.depth,
            halt: &|| {},
        };
        scheduler
            .share(work, &|queue| std::iter::from_fn(|| queue.next()).try_for_each(|work| work()))
            .map(drop)
    }

    /// Runs `work` on this thread and for each spare one, and returns the first failure.
    pub fn in_parallel(&self, work: &(dyn Fn() -> Flow + Sync)) -> Flow {
        let scheduler =
            Scheduler { context: &self.context, most_threads: usize::MAX, depth: 0, halt: &|| {} };
        let run = |queue: &mut dyn Queue<bool>| {
            while let Some(is_first) = queue.next() {
                (0..if is_first { queue.idle() } else { 0 }).for_each(|_| queue.offer(false, true));
                work()?;
            }
            Ok(())
        };
        scheduler.share(true, &run).map(drop)
    }

    /// Passes `rows` to `take` a batch at a time, each with the number of its first row. If they
    /// are many, the spare threads take part.
    pub fn parallel_batches(
        &self,
        rows: &RowBatch<'_>,
        take: &(dyn Fn(&RowBatch<'_>, usize) -> Flow + Sync),
    ) -> Flow {
        self.parallel_ranges(rows.len, ROWS_PER_SHARE, &|share| {
            rows.in_batches(self.budget.scratch, share, take)
        })
    }

    /// Passes `take` the numbers of so many `rows`, at `most` so many at a time. If they are many, the spare
    /// threads take part.
    pub fn parallel_ranges(
        &self,
        rows: usize,
        most: usize,
        take: &(dyn Fn(Range<usize>) -> Flow + Sync),
    ) -> Flow {
        let shares = rows.div_ceil(most);
        let work = |share: usize| take(share * most..rows.min((share + 1) * most));
        if rows <= ROWS_PER_SHARE {
            (0..shares).try_for_each(work)
        } else {
            self.parallel_tasks(shares, &work)
        }
    }

    /// Has this thread and the spare ones `work` on so many `tasks`, each of which is known by its number.
    pub fn parallel_tasks(&self, tasks: usize, work: &(dyn Fn(usize) -> Flow + Sync)) -> Flow {
        let next = AtomicUsize::new(0);
        let worker = || {
            let mut taken = std::iter::repeat_with(|| next.fetch_add(1, Relaxed))
                .take_while(|&task| task < tasks);
            taken.try_for_each(work).inspect_err(|_| next.store(tasks, Relaxed))
        };
        if tasks > 1 { self.in_parallel(&worker) } else { worker() }
    }

    /// Passes the rows of one `partition` of some that were `spilled` to `sink`.
    pub fn read_spilled(
        &self,
        spilled: &SpilledRows,
        partition: usize,
        sink: &RowSink<'_>,
    ) -> Flow {
        let (extents, next) = (spilled.extents(partition), AtomicUsize::new(0));
        let work = || {
            let mut buffer = self.buffer(&spilled.value_types, sink);
            let mut taken = std::iter::repeat_with(|| next.fetch_add(1, Relaxed))
                .take_while(|&extent| extent < extents);
            let read = taken.try_for_each(|extent| {
                self.context.check()?;
                spilled.read(partition, extent, &mut buffer)
            });
            read.and_then(|()| buffer.flush()).inspect_err(|_| next.store(extents, Relaxed))
        };
        if extents <= FEW_EXTENTS { work() } else { self.in_parallel(&work) }
    }

    /// Takes a lock that another thread may hold for long. An interrupt may answer only on this one.
    pub fn lock<'m, T>(&self, mutex: &'m Mutex<T>) -> Flow<MutexGuard<'m, T>> {
        loop {
            match mutex.try_lock_for(POLL_INTERVAL) {
                Some(guard) => return Ok(guard),
                None => self.context.check()?,
            }
        }
    }
}
