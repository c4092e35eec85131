//! Merging sorted runs, with a tree of losers.
//!
//! Each run's next record is summed up in a *hint*: a number such that, of two records that meet
//! in the tree, the one with the lesser hint is the lesser. The tree holds only hints, so most
//! matches are one comparison of integers without a branch, and records are read only in a tie.

use std::io;

/// The most runs merged at once. More would need fewer passes, but make each read smaller.
pub const FAN_IN: usize = 128;

/// The bits that a hint may use.
pub(crate) const HINT_BITS: u32 = 55;

/// A run: a sorted sequence in a spool.
pub trait Mergeable: Sized {
    /// The most bytes that a reader of it holds.
    fn reader_bytes(&self) -> usize;

    /// Cuts `runs` into groups that can each be merged in `memory` bytes, or have only two runs.
    fn group(runs: Vec<Self>, memory: usize) -> Vec<Vec<Self>> {
        let (mut groups, mut bytes) = (Vec::<Vec<Self>>::new(), 0);
        for run in runs {
            bytes += run.reader_bytes();
            match groups.last_mut() {
                Some(open) if open.len() < 2 || open.len() < FAN_IN && bytes <= memory => {
                    open.push(run);
                }
                _ => {
                    bytes = run.reader_bytes();
                    groups.push(vec![run]);
                }
            }
        }
        groups
    }
}

/// Joins groups of `runs` with `join` until one merge in `memory` bytes can take what is left.
pub(crate) fn last_group<R: Mergeable>(
    runs: Vec<R>,
    memory: usize,
    join: impl Fn(Vec<R>) -> io::Result<R>,
) -> io::Result<Vec<R>> {
    let mut groups = R::group(runs, memory);
    while groups.len() > 1 {
        groups = R::group(groups.into_iter().map(&join).collect::<io::Result<_>>()?, memory);
    }
    Ok(groups.pop().unwrap_or_default())
}

/// Reads a run for a merge.
pub(crate) trait RunReader {
    /// Steps to the next record and returns its hint, or `None` at the end.
    fn advance(&mut self) -> io::Result<Option<u64>>;

    /// Given that both records have `hint`: whether this one comes first, and the loser's new hint.
    fn settle(&self, other: &Self, hint: u64) -> (bool, u64);
}

/// A hint, and below it the number of its source.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Contestant(u64);

impl Contestant {
    /// The hint of a source that has ended, which loses to all others.
    const ENDED: u64 = 1 << HINT_BITS;

    fn new(hint: u64, source: usize) -> Self {
        Self(hint << u8::BITS | source as u64)
    }

    fn hint(self) -> u64 {
        self.0 >> u8::BITS
    }

    fn source(self) -> usize {
        usize::from(self.0 as u8)
    }
}

/// The winner and the loser of a match.
#[inline(always)]
fn play(sources: &[impl RunReader], a: Contestant, b: Contestant) -> (Contestant, Contestant) {
    if a.hint() != b.hint() || a.hint() == Contestant::ENDED {
        return (Contestant(a.0.min(b.0)), Contestant(a.0.max(b.0)));
    }
    let (a_wins, hint) = sources[a.source()].settle(&sources[b.source()], a.hint());
    let (winner, loser) = std::hint::select_unpredictable(a_wins, (a, b), (b, a));
    (winner, Contestant::new(hint, loser.source()))
}

/// For each record of at most [`FAN_IN`] sources in ascending order, calls `emit` with its source,
/// that source's number, and the hint with which it won.
pub(crate) fn merge<S: RunReader, E: From<io::Error>>(
    mut sources: Vec<S>,
    mut emit: impl FnMut(&S, usize, u64) -> Result<(), E>,
) -> Result<(), E> {
    let next = |sources: &mut [S], source: usize| {
        io::Result::Ok(Contestant::new(
            sources[source].advance()?.unwrap_or(Contestant::ENDED),
            source,
        ))
    };
    // The children of node n are 2n and 2n + 1, and source s is the leaf `leaves + s`.
    let leaves = sources.len().next_power_of_two();
    let mut winners = vec![Contestant::new(Contestant::ENDED, 0); 2 * leaves];
    let mut losers = winners[..leaves].to_vec();
    for source in 0..sources.len() {
        winners[leaves + source] = next(&mut sources, source)?;
    }
    for node in (1..leaves).rev() {
        (winners[node], losers[node]) = play(&sources, winners[2 * node], winners[2 * node + 1]);
    }

    let mut winner = winners[1];
    while winner.hint() != Contestant::ENDED {
        let source = winner.source();
        emit(&sources[source], source, winner.hint())?;
        winner = next(&mut sources, source)?;
        let mut node = (leaves + source) / 2;
        while node > 0 {
            (winner, losers[node]) = play(&sources, winner, losers[node]);
            node /= 2;
        }
    }
    Ok(())
}
