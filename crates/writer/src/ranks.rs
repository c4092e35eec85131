//! Telling sorted runs of keys where each of their keys stands among all.
//!
//! The runs are merged up a tree, and each merge notes the run that each key came from. The last
//! merge meets every distinct key in order, which gives the ranks. They are then dealt back down
//! the tree by the notes, so nothing is sorted or looked up a second time.
//!
//! ```text
//! runs     a c | b c | a d | e           ranks    0 2 | 1 2 | 0 3 | 4
//! merged     a b c   |   a d e                      0 1 2   |   0 3 4
//! last           a b c d e         ->                   0 1 2 3 4
//! ```

use std::io;

use quadrille_spill::{FAN_IN, KeyRun, KeyRunWriter, Mergeable, Spool, Tape, TapeWriter};
use rayon::prelude::*;

use crate::WriteError;
use crate::context::WriteContext;

/// In a note, the key was not the same as the one before. The other bits number its run.
const NEW_KEY: u8 = 0x80;
const _: () = assert!(FAN_IN <= NEW_KEY as usize);

/// For each of `runs`, what `rank` returned for its keys, none of which is empty.
/// `rank` is called once for each distinct key, in ascending order.
pub fn assign(
    context: &WriteContext<'_>,
    runs: Vec<KeyRun>,
    mut rank: impl FnMut(&[u8]) -> Result<u32, WriteError>,
) -> Result<Vec<Tape<u32>>, WriteError> {
    let levels = runs.len().saturating_sub(1).max(1).ilog(FAN_IN) + 1;
    context.progress.expect(u64::from(levels) * runs.iter().map(KeyRun::keys).sum::<u64>());
    let mut groups = KeyRun::group(runs, context.space.memory / context.space.threads);
    if groups.len() > 1 {
        let merged = groups.into_par_iter().with_max_len(1).map(|group| merge(context, group));
        let (merged, notes): (Vec<_>, Vec<_>) = merged.collect::<Result<_, WriteError>>()?;
        let ranks = assign(context, merged, rank)?;
        let dealt = notes.into_par_iter().zip(ranks).map(|(notes, ranks)| {
            context.progress.advance(0)?;
            Ok(notes.deal(ranks, context.spool)?)
        });
        let dealt = dealt.collect::<Result<Vec<_>, WriteError>>()?;
        return Ok(dealt.into_iter().flatten().collect());
    }

    let group = groups.pop().unwrap_or_default();
    let mut hands = Hands::new(group.len(), context.spool);
    let mut current = 0;
    let mut tick = context.progress.ticker();
    KeyRun::merge(group, context.spool, |merged| {
        if merged.shared < merged.key.len() {
            current = rank(merged.key)?;
        }
        hands.0[merged.run].push(current)?;
        tick()
    })?;
    Ok(hands.finish()?)
}

/// The distinct keys of `group` as one run, and where they came from.
fn merge(context: &WriteContext<'_>, group: Vec<KeyRun>) -> Result<(KeyRun, Notes), WriteError> {
    let mut distinct = KeyRunWriter::new(context.spool);
    let mut notes = TapeWriter::new(context.spool);
    let (runs, mut tick) = (group.len(), context.progress.ticker());
    KeyRun::merge(group, context.spool, |merged| {
        let new = merged.shared < merged.key.len();
        if new {
            distinct.push(merged.key, merged.shared)?;
        }
        notes.push(merged.run as u8 | if new { NEW_KEY } else { 0 })?;
        tick()
    })?;
    Ok((distinct.finish()?, Notes { runs, notes: notes.finish()? }))
}

/// One byte for each key that went into a merge.
struct Notes {
    runs: usize,
    notes: Tape<u8>,
}

impl Notes {
    /// The ranks of the runs that were merged, given those of the run that they became.
    fn deal(self, ranks: Tape<u32>, spool: &Spool) -> io::Result<Vec<Tape<u32>>> {
        let mut hands = Hands::new(self.runs, spool);
        let mut deck = ranks.reader(spool);
        let mut current = 0;
        self.notes.drain(spool, |notes| {
            notes.iter().try_for_each(|&note| {
                if note & NEW_KEY != 0 && deck.next_record()? {
                    current = deck.take(1)[0];
                }
                hands.0[usize::from(note & !NEW_KEY)].push(current)
            })
        })?;
        ranks.free(spool);
        hands.finish()
    }
}

/// The ranks dealt so far to each run of a group.
struct Hands<'a>(Vec<TapeWriter<'a, u32>>);

impl<'a> Hands<'a> {
    fn new(runs: usize, spool: &'a Spool) -> Self {
        Self((0..runs).map(|_| TapeWriter::new(spool)).collect())
    }

    fn finish(self) -> io::Result<Vec<Tape<u32>>> {
        self.0.into_iter().map(TapeWriter::finish).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use quadrille_spill::Space;

    use super::*;
    use crate::Progress;

    #[test]
    fn every_run_learns_its_keys_places_however_deep_the_tree() {
        let mut random = fastrand::Rng::with_seed(5);
        for (runs, memory) in [(0, 1 << 20), (1, 1 << 20), (300, 1 << 24), (300, 1 << 12)] {
            let mut keys = || {
                let count = random.usize(..400);
                (0..count).map(|_| format!("key/{}", random.u32(..20_000))).collect()
            };
            let runs: Vec<BTreeSet<String>> = (0..runs).map(|_| keys()).collect();
            let all = Vec::from_iter(BTreeSet::from_iter(runs.iter().flatten()));

            let space = Space::new(memory, 2);
            let spool = &Spool::new(space.clone());
            let progress = &Progress::default();
            let stored = runs.iter().map(|run| KeyRun::of(run.iter().map(String::as_bytes), spool));
            let mut met = Vec::new();
            let ranks = assign(
                &WriteContext { spool, space, batch_bytes: 1 << 12, progress },
                stored.map(Result::unwrap).collect(),
                |key| {
                    met.push(key.to_vec());
                    Ok(met.len() as u32 - 1)
                },
            );

            assert!(met.iter().eq(all.iter().map(|key| key.as_bytes())));
            let found = ranks.unwrap().into_iter().map(|ranks| {
                let mut found = Vec::new();
                let keep = |ranks: &[u32]| {
                    found.extend(ranks.iter().map(|&rank| all[rank as usize].clone()));
                    io::Result::Ok(())
                };
                ranks.drain(spool, keep).unwrap();
                found
            });
            assert!(found.eq(runs.iter().map(|run| Vec::from_iter(run.clone()))));
        }
    }
}
