//! Counting one thread's work, and stopping it when it should.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use super::context::Context;
use super::error::{Halt, Outcome};

/// The unit of work is one row of a leaf. An inner node counts as this many, and so does each atom
/// and variable of a new cell.
pub const NODE_WORK: u64 = 16;
/// The work between looks at the clock and the allowance. It takes some tens of microseconds.
pub const CHECK_EVERY: u64 = 1 << 14;
/// A join may spend this many times its AGM bound before lockstep takes over. A row can cost a
/// whole leaf in lockstep too, so a much smaller factor would hand over joins that are going well.
const ALLOWANCE_FACTOR: f64 = 64.0;
/// Any join may spend this much, so that a small one never needs its bound computed.
pub const MIN_ALLOWANCE: u64 = 1 << 18;

/// The work that all threads together may spend on one join, in moves other than lockstep.
pub struct Allowance<'a> {
    bound: &'a (dyn Fn() -> f64 + Sync),
    limit: OnceLock<u64>,
    spent: AtomicU64,
}

impl<'a> Allowance<'a> {
    /// The allowance of a join with the AGM bound that `bound` gives.
    pub fn new(bound: &'a (dyn Fn() -> f64 + Sync)) -> Self {
        Self { bound, limit: OnceLock::new(), spent: AtomicU64::new(0) }
    }

    /// An allowance that is never spent.
    pub fn unlimited() -> Self {
        Self::new(&|| f64::INFINITY)
    }

    /// Whether it would be spent after this much `more` work.
    fn is_spent(&self, more: u64) -> bool {
        let spent = self.spent.load(Relaxed).saturating_add(more);
        let limit = || MIN_ALLOWANCE.saturating_add((ALLOWANCE_FACTOR * (self.bound)()) as u64);
        spent > MIN_ALLOWANCE && spent > *self.limit.get_or_init(limit)
    }
}

/// What the meters of all threads that work on the same cells report to.
pub struct Account<'a> {
    pub context: &'a Context<'a>,
    allowance: &'a Allowance<'a>,
    halted: AtomicBool,
    /// If this is the work of one move, the account of the cell that it is made on.
    outer: Option<&'a Account<'a>>,
}

impl<'a> Account<'a> {
    pub fn new(context: &'a Context<'a>, allowance: &'a Allowance<'a>) -> Self {
        Self { context, allowance, halted: AtomicBool::new(false), outer: None }
    }

    /// An account for the work of one move, which can be halted without halting this one.
    /// It is halted when the allowance is spent.
    pub fn nested(&'a self) -> Self {
        Self { outer: Some(self), ..Self::new(self.context, self.allowance) }
    }

    /// Whether the work that has been reported is more than the allowance.
    pub fn is_overdrawn(&self) -> bool {
        self.allowance.is_spent(0)
    }

    /// Whether the allowance has room for this much more `work`.
    pub fn can_afford(&self, work: u64) -> bool {
        !self.allowance.is_spent(work)
    }

    pub fn halt(&self) {
        self.halted.store(true, Relaxed);
    }

    pub fn is_halted(&self) -> bool {
        self.halted.load(Relaxed)
            || self.outer.is_some_and(|outer| outer.is_halted() || self.is_overdrawn())
    }
}

/// One thread's count of its work. Every loop of every move feeds one, so each can be stopped.
pub struct WorkMeter<'a> {
    pub account: &'a Account<'a>,
    pub nodes: u64,
    work: u64,
    /// The part of `work` that the account has been told of.
    reported: u64,
    next_check: u64,
    overdrawn: bool,
}

impl<'a> WorkMeter<'a> {
    pub fn new(account: &'a Account<'a>) -> Self {
        Self { account, nodes: 0, work: 0, reported: 0, next_check: CHECK_EVERY, overdrawn: false }
    }

    #[inline]
    pub fn context(&self) -> &'a Context<'a> {
        self.account.context
    }

    /// The work counted so far.
    #[inline]
    pub fn work(&self) -> u64 {
        self.work
    }

    #[inline(always)]
    pub fn spend(&mut self, work: u64) -> Outcome {
        self.work += work;
        if self.work < self.next_check { Ok(()) } else { self.check() }
    }

    /// Whether the join's allowance was spent at the last check. Once true, it stays so.
    #[inline(always)]
    pub fn is_overdrawn(&self) -> bool {
        self.overdrawn
    }

    /// Reports the work, and fails if it is to stop.
    #[cold]
    pub fn check(&mut self) -> Outcome {
        self.report();
        self.next_check = self.work + CHECK_EVERY;
        self.overdrawn = self.account.is_overdrawn();
        self.context().check()?;
        if self.account.is_halted() { Err(Halt::Enough) } else { Ok(()) }
    }

    fn report(&mut self) {
        let fresh = self.work - std::mem::replace(&mut self.reported, self.work);
        self.account.allowance.spent.fetch_add(fresh, Relaxed);
        self.context().work.fetch_add(fresh, Relaxed);
    }
}

impl Drop for WorkMeter<'_> {
    fn drop(&mut self) {
        self.report();
        self.context().nodes.fetch_add(self.nodes, Relaxed);
    }
}
