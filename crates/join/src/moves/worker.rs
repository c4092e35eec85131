//! The tools that one thread makes its moves with.

use crate::cell::Cell;
use crate::join::TrieQuery;
use crate::runtime::emitter::MatchSink;
use crate::runtime::error::Outcome;
use crate::runtime::meter::{Account, WorkMeter};
use crate::runtime::scratch::Scratch;
use crate::scan::Scanner;

pub struct Worker<'a> {
    pub meter: WorkMeter<'a>,
    pub scanner: Scanner<'a>,
    pub scratch: Scratch<'a>,
}

impl<'a> Worker<'a> {
    pub fn new(account: &'a Account<'a>, join: &TrieQuery<'_>) -> Self {
        let context = account.context;
        Self {
            meter: WorkMeter::new(account),
            scanner: Scanner::new(context.kernel, join),
            scratch: Scratch::new(context.scratch, context.pool, &context.memory),
        }
    }
}

/// Passes all matches of a cell to a sink. A move that needs it is given it, and so calls no other.
pub type Solver = dyn for<'s> Fn(&'s Account<'s>, Cell<'s>, &'s MatchSink<'s>) -> Outcome;
