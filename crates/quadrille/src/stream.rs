//! An answer as an iterator.
//!
//! The executor pushes rows, so to be pulled it runs on a thread of its own behind a short queue.
//! Starting a thread costs more than a lookup does, so a query whose plan shows it to be small is answered
//! whole on the caller's.

use std::sync::Mutex;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::thread::JoinHandle;
use std::{fmt, mem, process};

use quadrille_execute::{Interrupt, POLL_INTERVAL};

use crate::{Batch, Cancel, Error, ErrorKind, Result, Row, Run, Stats};

/// An answer with more bytes than this is not small after all, and is found again on its own thread.
const SMALL_BYTES: usize = 1 << 20;

/// The batches that may wait for a slow consumer.
const QUEUED_BATCHES: usize = 4;
/// The executor recurses once for each variable of a join.
const STACK_BYTES: usize = 8 << 20;

/// The batches of an answer. After an error there are no more.
pub struct Batches {
    /// A run with few rows needs no thread. It waits to be read, since it may take long.
    unstarted: Option<Run>,
    ready: std::vec::IntoIter<Batch>,
    producer: Option<Producer>,
    stats: Option<Stats>,
}

struct Producer {
    queue: Receiver<Batch>,
    thread: JoinHandle<Result<Stats>>,
    cancel: Cancel,
    interrupts: Vec<Interrupt>,
    /// The process that has the thread. A child that is forked from it has none.
    process: u32,
}

impl Run {
    /// The answer, row by row. Dropping the iterator stops the query.
    pub fn rows(self) -> Result<Rows> {
        self.batches().map(Rows::new)
    }

    /// The answer, batch by batch. Dropping the iterator stops the query.
    pub fn batches(self) -> Result<Batches> {
        Batches::start(self)
    }
}

impl Batches {
    fn start(run: Run) -> Result<Self> {
        let plan = &run.query.0.plan;
        if plan.is_cheap() {
            return Self::on_this_thread(run);
        }
        // A parameter without a value is reported at once.
        run.request(|_| Ok(()))?;
        if !plan.has_few_rows() {
            return Self::on_thread(run);
        }
        Ok(Self::waiting_for(Some(run), None))
    }

    fn waiting_for(unstarted: Option<Run>, producer: Option<Producer>) -> Self {
        Self { unstarted, ready: Vec::new().into_iter(), producer, stats: None }
    }

    /// Finds the whole answer, if it is small.
    fn on_this_thread(run: Run) -> Result<Self> {
        let (held, most_bytes) =
            (Mutex::new((Vec::new(), 0)), SMALL_BYTES.min(run.options.memory / 4));
        let hold = |batch: &mut quadrille_value::VectorBatch| {
            let Ok(mut held) = held.lock() else { return false };
            let (batches, bytes) = &mut *held;
            *bytes += batch.bytes() + batch.rows;
            batches.push(Batch(mem::take(batch)));
            *bytes <= most_bytes
        };
        let stats = Some(run.request(|request| request.rows(&hold))?);
        let held = held.into_inner().ok().filter(|&(_, bytes)| bytes <= most_bytes);
        let Some((batches, _)) = held else { return Self::on_thread(run) };
        Ok(Self { unstarted: None, ready: batches.into_iter(), producer: None, stats })
    }

    fn on_thread(run: Run) -> Result<Self> {
        let interrupts = run.options.watch.interrupts.clone();
        let cancel = Cancel::new();
        let (sender, queue) = sync_channel(QUEUED_BATCHES);
        let run = run.cancel_with(&cancel);
        let produce = move || {
            run.request(|request| {
                request.rows(&|batch| sender.send(Batch(mem::take(batch))).is_ok())
            })
        };
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(produce);
        let thread = thread.map_err(|error| {
            Error::new(ErrorKind::Io(error.kind()), format_args!("cannot start a thread: {error}"))
        })?;
        let producer = Producer { queue, thread, cancel, interrupts, process: process::id() };
        Ok(Self::waiting_for(None, Some(producer)))
    }

    /// Lets go of the producer if this is a forked child, and says whether it was. Its queue may have
    /// been locked at the fork, so not even dropping it is safe.
    fn forget_if_forked(&mut self) -> bool {
        self.producer
            .take_if(|producer| producer.process != process::id())
            .map(mem::forget)
            .is_some()
    }

    /// What the query did, once it has given its last batch.
    pub fn stats(&self) -> Option<&Stats> {
        self.stats.as_ref()
    }
}

impl Iterator for Batches {
    type Item = Result<Batch>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.forget_if_forked() {
            let problem =
                "this answer was being read before the process forked; run its query again";
            return Some(Err(Error::new(ErrorKind::Query, problem)));
        }
        match self.unstarted.take().map(Self::on_this_thread) {
            Some(Ok(started)) => *self = started,
            Some(Err(error)) => return Some(Err(error)),
            None => {}
        }
        let Some(producer) = &self.producer else { return self.ready.next().map(Ok) };
        loop {
            if producer.interrupts.iter().any(|interrupt| interrupt()) {
                producer.cancel.cancel();
            }
            match producer.queue.recv_timeout(POLL_INTERVAL) {
                Ok(batch) => return Some(Ok(batch)),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        let outcome = self
            .producer
            .take()?
            .thread
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        outcome.map(|stats| self.stats = Some(stats)).err().map(Err)
    }
}

impl Drop for Batches {
    fn drop(&mut self) {
        self.forget_if_forked();
        if let Some(Producer { queue, thread, cancel, .. }) = self.producer.take() {
            cancel.cancel();
            drop(queue);
            drop(thread.join());
        }
    }
}

impl fmt::Debug for Batches {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Batches").finish_non_exhaustive()
    }
}

/// The rows of an answer. After an error there are no more.
#[derive(Debug)]
pub struct Rows {
    batches: Batches,
    batch: Batch,
    next: usize,
}

impl Rows {
    fn new(batches: Batches) -> Self {
        Self { batches, batch: Batch(Default::default()), next: 0 }
    }
}

impl Iterator for Rows {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.next == self.batch.len() {
            match self.batches.next()? {
                Ok(batch) => (self.batch, self.next) = (batch, 0),
                Err(error) => return Some(Err(error)),
            }
        }
        self.next += 1;
        Some(Ok(self.batch.row(self.next - 1)))
    }
}
