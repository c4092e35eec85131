//! Sharing tasks among threads: cells, the pieces of a long scan, and the work of other operators.
//!
//! The caller's thread does the work. A helper starts only when there is a task for it, so a small
//! query never pays for one. Each helper takes one of the query's spare threads, so however the
//! sharing nests, no more threads exist than were asked for. And since helpers belong to one query,
//! a slow consumer stalls no other.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread::Scope;

use parking_lot::{Condvar, Mutex, MutexGuard};
use quadrille_reader::WaitLimit;

use super::context::{Context, POLL_INTERVAL};
use super::error::JoinError;

/// A helper's stack grows with the depth of its tasks.
const HELPER_STACK: usize = 4 << 20;
const STACK_PER_LEVEL: usize = 16 << 10;

/// The caller's stack is of unknown size. With deeper tasks than this, the caller only waits,
/// and a helper takes its place.
pub const MAX_DEPTH_FOR_CALLER: usize = 128;

/// One thread's end of the tasks that are shared.
pub trait Queue<T> {
    /// Counts this thread's last task as done, and waits for another. `None` if all are done.
    fn next(&mut self) -> Option<T>;
    /// Leaves a task for any thread. If `urgent`, a helper may be started for it.
    fn offer(&self, task: T, urgent: bool);
    /// How many threads would have nothing to do even if they took every waiting task.
    fn idle(&self) -> usize;
}

/// The threads that some work may have.
#[derive(Clone, Copy)]
pub struct Scheduler<'a> {
    /// The query, which has the spare threads.
    pub context: &'a Context<'a>,
    /// The most threads worth using, the caller's included.
    pub most_threads: usize,
    /// How deep a task may recurse: on the variables of a join, or the operators of a plan.
    pub depth: usize,
    /// Asks the other threads to end their tasks soon, once one has failed.
    pub halt: &'a (dyn Fn() + Sync),
}

type TaskLoop<'b, T, R, E> = dyn Fn(&mut dyn Queue<T>) -> Result<R, E> + Sync + 'b;

struct Shared<'a, T, R, E> {
    scheduler: Scheduler<'a>,
    body: &'a TaskLoop<'a, T, R, E>,
    /// Tasks that are waiting or being worked on. Changed only with `state` locked.
    unfinished: AtomicUsize,
    helpers: AtomicUsize,
    closed: AtomicBool,
    state: Mutex<TaskState<T, R, E>>,
    changed: Condvar,
}

struct TaskState<T, R, E> {
    /// Newest last. Taking from the end keeps few tasks waiting, and what they hold short-lived.
    waiting: Vec<T>,
    results: Vec<R>,
    failure: Option<E>,
}

struct ThreadQueue<'scope, 'env, T, R, E> {
    scope: &'scope Scope<'scope, 'env>,
    shared: &'env Shared<'env, T, R, E>,
    first: Option<T>,
    has_task: bool,
}

impl Scheduler<'_> {
    /// Runs `body` on each thread that takes part, and returns what they return. It is to take
    /// tasks from its queue, starting with `first`. If one returns early, the rest get no more.
    pub fn share<T: Send, R: Send, E: From<JoinError> + Send>(
        self,
        first: T,
        body: &TaskLoop<'_, T, R, E>,
    ) -> Result<Vec<R>, E> {
        let shared = Shared {
            scheduler: self,
            body,
            unfinished: AtomicUsize::new(1),
            helpers: AtomicUsize::new(0),
            closed: AtomicBool::new(false),
            state: Mutex::new(TaskState {
                waiting: Vec::new(),
                results: Vec::new(),
                failure: None,
            }),
            changed: Condvar::new(),
        };
        std::thread::scope(|scope| {
            let mut caller =
                ThreadQueue { scope, shared: &shared, first: Some(first), has_task: false };
            if self.depth > MAX_DEPTH_FOR_CALLER {
                shared.state.lock().waiting.extend(caller.first.take());
                if caller.start_helper() {
                    return shared.wait();
                }
            }
            caller.work();
        });
        self.context.spare_threads.fetch_add(shared.helpers.into_inner(), Relaxed);
        let TaskState { results, failure, .. } = shared.state.into_inner();
        failure.map_or(Ok(results), Err)
    }
}

impl<T, R, E> Shared<'_, T, R, E> {
    fn close(&self) {
        let _state = self.state.lock();
        self.closed.store(true, Relaxed);
        self.changed.notify_all();
    }
}

impl<T, R, E: From<JoinError>> Shared<'_, T, R, E> {
    fn is_running(&self) -> bool {
        !self.closed.load(Relaxed) && self.unfinished.load(Relaxed) > 0
    }

    /// Other threads will stop for that reason, so the first cause is the one that is kept.
    fn fail(&self, halt: E) {
        self.state.lock().failure.get_or_insert(halt);
        (self.scheduler.halt)();
        self.close();
    }

    /// An interrupt may answer only on the caller's thread, so a thread that waits asks too.
    fn poll(&self) {
        if let Err(error) = self.scheduler.context.check() {
            self.fail(error.into());
        }
    }

    fn wait(&self) {
        let mut state = self.state.lock();
        while self.is_running() {
            self.pause(&mut state);
        }
    }

    /// Waits for a change, or until it is time to poll.
    fn pause(&self, state: &mut MutexGuard<'_, TaskState<T, R, E>>) {
        if self.changed.wait_for(state, POLL_INTERVAL).timed_out() {
            MutexGuard::unlocked(state, || self.poll());
        }
    }

    /// Takes one of the query's spare threads, if this work can use another.
    fn hire(&self) -> bool {
        let spare = &self.scheduler.context.spare_threads;
        let hired = self.helpers.load(Relaxed) + 1 < self.scheduler.most_threads
            && spare.fetch_update(Relaxed, Relaxed, |spare| spare.checked_sub(1)).is_ok();
        self.helpers.fetch_add(hired.into(), Relaxed);
        hired
    }
}

impl<T: Send, R: Send, E: From<JoinError> + Send> ThreadQueue<'_, '_, T, R, E> {
    /// Returns false if the system has no thread to give.
    fn start_helper(&self) -> bool {
        let Self { scope, shared, .. } = *self;
        let stack = HELPER_STACK + STACK_PER_LEVEL * shared.scheduler.depth;
        let work = move || ThreadQueue { scope, shared, first: None, has_task: false }.work();
        std::thread::Builder::new()
            .stack_size(stack)
            .spawn_scoped(scope, WaitLimit::pass_on(work))
            .is_ok()
    }

    fn work(mut self) {
        match (self.shared.body)(&mut self) {
            Ok(result) => self.shared.state.lock().results.push(result),
            Err(halt) => self.shared.fail(halt),
        }
    }
}

impl<T: Send, R: Send, E: From<JoinError> + Send> Queue<T> for ThreadQueue<'_, '_, T, R, E> {
    fn next(&mut self) -> Option<T> {
        let shared = self.shared;
        if self.first.is_some() {
            self.has_task = true;
            return self.first.take();
        }
        let mut state = shared.state.lock();
        if std::mem::take(&mut self.has_task) && shared.unfinished.fetch_sub(1, Relaxed) == 1 {
            shared.changed.notify_all();
        }
        while shared.is_running() {
            if let Some(task) = state.waiting.pop() {
                self.has_task = true;
                return Some(task);
            }
            shared.pause(&mut state);
        }
        None
    }

    fn offer(&self, task: T, urgent: bool) {
        let shared = self.shared;
        let mut state = shared.state.lock();
        state.waiting.push(task);
        shared.unfinished.fetch_add(1, Relaxed);
        if !shared.changed.notify_one() && urgent && shared.hire() {
            drop(state);
            // If it does not start, the task waits for a thread that is running.
            self.start_helper();
        }
    }

    fn idle(&self) -> usize {
        let Shared { scheduler, helpers, unfinished, .. } = self.shared;
        let threads = helpers.load(Relaxed) + scheduler.context.free_threads();
        threads.min(scheduler.most_threads).saturating_sub(unfinished.load(Relaxed))
    }
}

/// A thread that leaves its task undone, by returning early or by a panic, releases the others.
impl<T, R, E> Drop for ThreadQueue<'_, '_, T, R, E> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            (self.shared.scheduler.halt)();
        }
        if self.has_task || self.first.is_some() {
            self.shared.close();
        }
    }
}
