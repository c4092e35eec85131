//! Giving an operator's own work to the threads that no join is using.

use std::convert::Infallible;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};

use parking_lot::{Mutex, MutexGuard};
use quadrille_join::POLL_INTERVAL;

use super::Session;
use crate::error::Flow;
use crate::rows::spilled::SpilledRows;
use crate::rows::{RowSink, Rows};

/// Threads take the rows of a finished table this many at a time.
const ROWS_PER_SHARE: usize = 1 << 13;
/// A partition with no more extents than this is read by one thread.
const FEW_EXTENTS: usize = 4;

/// The stack of a thread that runs operators. A join of very many variables starts its own.
const HELPER_STACK: usize = 4 << 20;
/// The caller's stack is of unknown size, so it runs no more operators than this inside each other.
const MAX_DEPTH_FOR_CALLER: usize = 128;
const STACK_PER_OPERATOR: usize = 16 << 10;

impl Session<'_> {
    /// Runs `work`, which starts the query's operators, on a stack that has room for all of them.
    pub fn on_enough_stack(&self, work: impl FnOnce() -> Flow + Send) -> Flow {
        if self.schedule.depth <= MAX_DEPTH_FOR_CALLER {
            return work();
        }
        let stack = HELPER_STACK + STACK_PER_OPERATOR * self.schedule.depth;
        let (running, ended) = channel();
        let run = move || {
            let _running = running;
            work()
        };
        std::thread::scope(|scope| {
            let thread = std::thread::Builder::new().stack_size(stack).spawn_scoped(scope, run)?;
            self.wait_until(&ended);
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    /// Runs `work` on this thread and on each spare one, and returns the first failure.
    pub fn on_threads(&self, work: &(dyn Fn() -> Flow + Sync)) -> Flow {
        let spare = &self.context.spare_threads;
        let hired = spare.swap(0, Relaxed);
        if hired == 0 {
            return work();
        }
        let failure = Mutex::new(None);
        let run = || work().unwrap_or_else(|stop| _ = failure.lock().get_or_insert(stop));
        let (running, ended) = channel();
        std::thread::scope(|scope| {
            for running in std::iter::repeat_n(running, hired) {
                let helper = move || {
                    let _running = running;
                    run();
                    // A thread that is done is spare again, so the joins of the others can have it.
                    spare.fetch_add(1, Relaxed);
                };
                let builder = std::thread::Builder::new().stack_size(HELPER_STACK);
                if builder.spawn_scoped(scope, helper).is_err() {
                    spare.fetch_add(1, Relaxed);
                }
            }
            run();
            self.wait_until(&ended);
        });
        failure.into_inner().map_or(Ok(()), Err)
    }

    /// Waits until the threads that hold the other end of `ended` have dropped it. An interrupt may
    /// answer only on this thread, so it goes on asking.
    fn wait_until(&self, ended: &Receiver<Infallible>) {
        while ended.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
            let _ = self.context.check();
        }
    }

    /// Passes `rows` to `take` a batch at a time, each with the number of its first row. If they
    /// are many, the spare threads take part.
    pub fn in_shared_batches(
        &self,
        rows: &Rows<'_>,
        take: &(dyn Fn(&Rows<'_>, usize) -> Flow + Sync),
    ) -> Flow {
        self.in_shares(rows.len, ROWS_PER_SHARE, &|share| {
            rows.in_batches(self.budget.scratch, share, take)
        })
    }

    /// Passes `take` the numbers of so many `rows`, at `most` so many at a time. If they are many, the spare
    /// threads take part.
    pub fn in_shares(
        &self,
        rows: usize,
        most: usize,
        take: &(dyn Fn(Range<usize>) -> Flow + Sync),
    ) -> Flow {
        let next = AtomicUsize::new(0);
        let work = || {
            let starts = std::iter::repeat_with(|| next.fetch_add(most, Relaxed))
                .take_while(|&start| start < rows);
            starts
                .map(|start| start..rows.min(start + most))
                .try_for_each(take)
                .inspect_err(|_| next.store(rows, Relaxed))
        };
        if rows <= ROWS_PER_SHARE { work() } else { self.on_threads(&work) }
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
            let mut buffer = self.buffer(&spilled.forms, sink);
            let mut taken = std::iter::repeat_with(|| next.fetch_add(1, Relaxed))
                .take_while(|&extent| extent < extents);
            let read = taken.try_for_each(|extent| {
                self.context.check()?;
                spilled.read(partition, extent, &mut buffer)
            });
            read.and_then(|()| buffer.flush()).inspect_err(|_| next.store(extents, Relaxed))
        };
        if extents <= FEW_EXTENTS { work() } else { self.on_threads(&work) }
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
