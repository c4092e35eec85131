//! Gathering the input of a window. Each partition goes to one bucket, by its hash.
//!
//! A bucket that finds no more memory moves to a temporary file. If only the first ranks are wanted, a
//! bucket drops the others whenever it has grown enough, so it holds little more than the answer.

use std::sync::Arc;

use parking_lot::Mutex;
use quadrille_join::Lease;
use quadrille_value::Kind;

use super::order::WindowOrder;
use super::sorted::SortedPartitions;
use crate::error::Flow;
use crate::rows::partitions::split;
use crate::rows::reservation::Reservation;
use crate::rows::spilled::{MIN_EXTENT_BYTES, SpilledRows};
use crate::rows::store::RowStore;
use crate::rows::{RowBatch, RowSink};
use crate::session::Session;

/// More buckets would fit the cache better, and each get fewer rows of a batch.
const MAX_BUCKETS: usize = 64;
/// A bucket with fewer rows than this is not worth pruning.
const MIN_PRUNED_ROWS: usize = 1 << 12;
/// It is pruned again once it has this many times the rows that were left.
const PRUNING_GROWTH: usize = 4;
/// Fewer rows than this are not worth more threads.
const FEW_ROWS: usize = 1 << 13;
/// What it takes to sort a row: its item, its break, and the rank of a code or room for a merge.
const SORTING_BYTES: usize = 13;

pub struct Buckets<'b> {
    session: &'b Session<'b>,
    order: &'b WindowOrder,
    value_types: Vec<Option<Kind>>,
    all: Vec<Mutex<Bucket>>,
    /// The bytes that they hold, and the shared memory for those past the stage's own.
    held: Mutex<(usize, Reservation, Lease)>,
    file: Mutex<Option<Arc<SpilledRows>>>,
}

#[derive(Default)]
struct Bucket {
    held: RowStore,
    /// The rows that it has in the file instead. Once it has any, all later ones go there.
    spilled: usize,
    /// The rows that its last pruning has left.
    pruned_len: usize,
    /// The memory that it is counted as taking.
    bytes: usize,
}

impl<'b> Buckets<'b> {
    /// Empty buckets for rows of these `value_types`.
    pub fn new(
        session: &'b Session<'b>,
        order: &'b WindowOrder,
        value_types: Vec<Option<Kind>>,
    ) -> Self {
        let most = (session.budget.stage / 4 / MIN_EXTENT_BYTES).clamp(1, MAX_BUCKETS);
        let count = if order.partition().is_empty() { 1 } else { most };
        let all = (0..count)
            .map(|_| Bucket { held: RowStore::new(&value_types), ..Bucket::default() }.into())
            .collect();
        let held = (0, session.overdraft(), session.context.memory.lease()).into();
        Self { session, order, value_types, all, held, file: Mutex::default() }
    }

    /// Counts what a `bucket` takes now, and returns whether there is room for that.
    fn account(&self, bucket: &mut Bucket) -> bool {
        // Only as many buckets are sorted at once as there are threads.
        let sorters = self.session.budget.threads.min(self.all.len());
        let sorting = (bucket.held.len() * SORTING_BYTES * sorters / self.all.len())
            .next_multiple_of(1 << 10);
        let bytes = bucket.held.capacity_bytes() + sorting;
        if bytes == bucket.bytes {
            return true;
        }
        let (held, overdraft, lease) = &mut *self.held.lock();
        *held = *held + bytes - std::mem::replace(&mut bucket.bytes, bytes);
        lease.set(*held);
        // A bucket that grows is there twice for a moment.
        let excess = (*held + bytes / 2).saturating_sub(self.session.budget.stage / 2);
        overdraft.hold(excess) || excess == 0
    }

    /// Takes in some `rows`. Threads may do so at once.
    pub fn add(&self, rows: &RowBatch<'_>) -> Flow {
        self.session.pass_copies(rows, &|rows| self.add_each(rows))
    }

    fn add_each(&self, rows: &RowBatch<'_>) -> Flow {
        let keys = rows.project(&self.order.partition());
        let lists = split(&keys, keys.columns.len(), self.all.len(), 0);
        for (place, bucket) in
            self.all.iter().enumerate().filter(|(place, _)| !lists.get(*place).is_empty())
        {
            let (picked, bucket) = (
                lists.get(place).iter().map(|&row| row as usize),
                &mut *self.session.lock(bucket)?,
            );
            if bucket.spilled > 0 {
                bucket.spilled += picked.len();
                self.file()?.extend(place, rows, picked)?;
                continue;
            }
            bucket.held.extend(rows, picked);
            let len = bucket.held.len();
            if self.order.top < len / 2
                && len > MIN_PRUNED_ROWS.max(PRUNING_GROWTH * bucket.pruned_len)
            {
                let all = std::mem::replace(&mut bucket.held, RowStore::new(&self.value_types));
                let (kept, _) = self.order.sort(&self.session.dictionary, &all.rows())?;
                bucket.held.extend(&all.rows(), kept.iter().map(|&row| row as usize));
                bucket.pruned_len = kept.len();
            }
            if !self.account(bucket) {
                bucket.spilled = bucket.held.len();
                self.file()?.extend(
                    place,
                    &std::mem::take(&mut bucket.held).rows(),
                    0..bucket.spilled,
                )?;
                self.account(bucket);
            }
        }
        Ok(())
    }

    fn file(&self) -> Flow<Arc<SpilledRows>> {
        let mut file = self.file.lock();
        if let Some(file) = &*file {
            return Ok(file.clone());
        }
        let (space, lease) = (self.session.stage().share(2), self.session.context.memory.lease());
        Ok(file
            .insert(
                SpilledRows::new(self.value_types.clone(), self.all.len(), &space, lease)?.into(),
            )
            .clone())
    }

    /// Passes each bucket to `take` in its order. Those in memory come first, which makes room for the others.
    pub fn for_each(&self, take: &(dyn Fn(&SortedPartitions<'_>) -> Flow + Sync)) -> Flow {
        let session = self.session;
        let sort = |rows: RowStore| {
            let order = self.order.sort(&session.dictionary, &rows.rows())?;
            take(&SortedPartitions::held(session, rows, order))
        };
        self.share(|bucket| bucket.held.len(), &|_, bucket| {
            sort(std::mem::take(&mut bucket.held)).map(|()| _ = self.account(bucket))
        })?;
        let Some(file) = self.file.lock().take() else { return Ok(()) };
        file.flush()?;
        // What takes the rows may need some of the shared memory too.
        let (mut reservation, sorters) =
            (session.overdraft(), session.budget.threads.min(self.all.len()));
        let shared = reservation.room() / 2;
        reservation.hold(shared);
        let memory = (session.budget.stage + shared) / sorters;
        self.share(|bucket| bucket.spilled, &|place, bucket| {
            let width = self.value_types.len() * size_of::<u64>();
            let bytes = 2 * (file.bytes(place) as usize + bucket.spilled * width)
                + bucket.spilled * SORTING_BYTES;
            if bytes > memory {
                let read = |sink: &RowSink<'_>| session.read_spilled(&file, place, sink);
                return take(&self.order.sort_externally(
                    session,
                    self.value_types.clone(),
                    memory,
                    read,
                )?);
            }
            let (loaded, mut lease) =
                (Mutex::new(RowStore::new(&self.value_types)), session.context.memory.lease());
            lease.set(bytes);
            session.read_spilled(&file, place, &|rows| {
                loaded.lock().extend(rows, 0..rows.len);
                Ok(())
            })?;
            sort(loaded.into_inner())
        })
    }

    /// Has the threads `work` on each bucket that has any `rows`, the largest first.
    fn share(
        &self,
        rows: fn(&Bucket) -> usize,
        work: &(dyn Fn(usize, &mut Bucket) -> Flow + Sync),
    ) -> Flow {
        let rows = |bucket: &Mutex<Bucket>| rows(&bucket.lock());
        let mut places =
            Vec::from_iter(self.all.iter().map(rows).zip(0..).filter(|&(rows, _)| rows > 0));
        places.sort_unstable_by(|a, b| b.cmp(a));
        let task = |task: usize| work(places[task].1, &mut self.all[places[task].1].lock());
        match places.iter().map(|place| place.0).sum::<usize>() {
            ..=FEW_ROWS => (0..places.len()).try_for_each(task),
            _ => self.session.parallel_tasks(places.len(), &task),
        }
    }
}
