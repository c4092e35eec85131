//! Bringing accumulators together: those of other threads, and those that were written as bytes.

use quadrille_format::Code;
use quadrille_value::cells;

use super::add::{keep_code, keep_key, keep_word};
use super::holistic::GroupValues;
use super::literals::LiteralSum;
use super::state::{Accumulator, AggregateState};
use super::sums::{CovarianceSums, ExactSum, FloatSum};
use crate::dictionary::query_dictionary::QueryDictionary;
use crate::error::Flow;

fn put<const COUNT: usize>(words: [i128; COUNT], out: &mut Vec<u8>) {
    words.into_iter().for_each(|word| cells::put_word(word, out));
}

fn take<const COUNT: usize>(bytes: &mut &[u8]) -> [i128; COUNT] {
    std::array::from_fn(|_| cells::take_word(bytes).unwrap_or(0))
}

impl Accumulator {
    /// Adds to each of its `groups` one of `other`, whose `place` is found from that in `groups`: once, or
    /// as many `times` as that says. Gathered values are only ever added once.
    pub fn merge(
        &mut self,
        dictionary: &QueryDictionary<'_>,
        groups: &[u32],
        other: &Self,
        place: impl Fn(usize) -> usize,
        times: &[u64],
    ) -> Flow {
        let direction = self.direction();
        let all = || {
            groups.iter().enumerate().map(|(row, &group)| {
                (group as usize, place(row), times.get(row).copied().unwrap_or(1))
            })
        };
        for (group, theirs, times) in all() {
            self.counts[group] =
                self.counts[group].saturating_add(other.counts[theirs].saturating_mul(times));
        }
        match (&mut self.state, &other.state) {
            (AggregateState::Exact(sums), AggregateState::Exact(more)) => match more.narrow() {
                Some(more) => sums
                    .add_narrow(all().map(|(group, theirs, times)| (group, more[theirs], times))),
                None => all().for_each(|(group, theirs, times)| {
                    sums.merge(group, more.get(theirs).times(times))
                }),
            },
            (AggregateState::Floats(sums), AggregateState::Floats(more)) => all()
                .for_each(|(group, theirs, times)| sums[group].merge(more[theirs].times(times))),
            (AggregateState::Literals(sums), AggregateState::Literals(more)) => {
                all().for_each(|(group, theirs, times)| sums[group].merge(more[theirs], times))
            }
            (AggregateState::Covariances(spreads), AggregateState::Covariances(more)) => {
                all().for_each(|(group, theirs, times)| spreads[group].merge(more[theirs], times))
            }
            (AggregateState::Words(best), AggregateState::Words(more)) => {
                all().for_each(|(group, theirs, _)| {
                    keep_word(direction, &mut best[group], more[theirs])
                })
            }
            (AggregateState::Codes(best), AggregateState::Codes(more)) => {
                let mut codes = all().filter_map(|(group, theirs, _)| Some((group, more[theirs]?)));
                codes.try_for_each(|(group, code)| {
                    keep_code(dictionary, direction, false, &mut best[group], code)
                })?;
            }
            (AggregateState::Keys(best, held), AggregateState::Keys(more, _)) => {
                all().for_each(|(group, theirs, _)| {
                    keep_key(direction, &mut best[group], held, &more[theirs])
                });
            }
            (AggregateState::Gathered(gathered), AggregateState::Gathered(more)) => {
                all().for_each(|(group, theirs, _)| {
                    gathered
                        .extend(group, self.counts[group], |list| list.extend(&more.lists[theirs]));
                })
            }
            _ => {}
        }
        Ok(())
    }

    /// Adds the second group of each of some `pairs` to the first, in turn. It must not be holistic.
    pub fn carry(&mut self, dictionary: &QueryDictionary<'_>, pairs: &[(usize, usize)]) -> Flow {
        let (direction, mut all) = (self.direction(), pairs.iter().copied());
        all.clone().for_each(|(to, from)| {
            self.counts[to] = self.counts[to].saturating_add(self.counts[from])
        });
        fn each<T: Copy>(states: &mut [T], pairs: &[(usize, usize)], merge: impl Fn(&mut T, T)) {
            for &(to, from) in pairs {
                let other = states[from];
                merge(&mut states[to], other);
            }
        }
        match &mut self.state {
            AggregateState::Nothing | AggregateState::Gathered(_) => {}
            AggregateState::Exact(sums) => all.for_each(|(to, from)| sums.carry(to, from)),
            AggregateState::Floats(sums) => each(sums, pairs, FloatSum::merge),
            AggregateState::Literals(sums) => each(sums, pairs, |sum, other| sum.merge(other, 1)),
            AggregateState::Covariances(sums) => {
                each(sums, pairs, |sum, other| sum.merge(other, 1))
            }
            AggregateState::Words(best) => {
                each(best, pairs, |best, other| keep_word(direction, best, other))
            }
            AggregateState::Codes(best) => all.try_for_each(|(to, from)| {
                best[from].map_or(Ok(()), |code| {
                    keep_code(dictionary, direction, false, &mut best[to], code)
                })
            })?,
            AggregateState::Keys(best, held) => all.for_each(|(to, from)| {
                let other = best[from].clone();
                keep_key(direction, &mut best[to], held, &other);
            }),
        }
        Ok(())
    }

    /// Appends what it has of one group, for [`Accumulator::read`]; but not its [items](Accumulator::items).
    #[inline]
    pub fn write(&self, group: usize, out: &mut Vec<u8>) {
        put([self.counts[group].into()], out);
        match &self.state {
            AggregateState::Nothing => {}
            AggregateState::Exact(sums) => put(sums.get(group).words(), out),
            AggregateState::Floats(sums) => put(sums[group].words(), out),
            AggregateState::Literals(sums) => put(sums[group].words(), out),
            AggregateState::Codes(codes) => {
                put([codes[group].map_or(-1, |code| code.0.into())], out)
            }
            AggregateState::Words(words) => put([words[group]], out),
            AggregateState::Keys(all, _) => cells::put_bytes(&all[group], out),
            AggregateState::Gathered(_) => cells::put_bytes(&[], out),
            AggregateState::Covariances(all) => {
                all[group].0.iter().for_each(|sum| put(sum.words(), out))
            }
        }
    }

    /// Adds the group that was written at the start of `bytes`, and passes over that.
    #[inline]
    pub fn read(&mut self, bytes: &mut &[u8]) {
        let group = self.counts.len();
        self.counts.push(take::<1>(bytes)[0] as u64);
        match &mut self.state {
            AggregateState::Nothing => {}
            AggregateState::Exact(sums) => {
                sums.resize(group + 1);
                sums.merge(group, ExactSum::of_words(take(bytes)));
            }
            AggregateState::Floats(sums) => sums.push(FloatSum::of_words(take(bytes))),
            AggregateState::Literals(sums) => sums.push(LiteralSum::of_words(take(bytes))),
            AggregateState::Codes(codes) => {
                codes.push(take::<1>(bytes)[0].try_into().ok().map(Code))
            }
            AggregateState::Words(words) => words.extend(take::<1>(bytes)),
            AggregateState::Keys(all, _)
            | AggregateState::Gathered(GroupValues { lists: all, .. }) => {
                all.push(cells::take_bytes(bytes).unwrap_or_default().into())
            }
            AggregateState::Covariances(all) => {
                all.push(CovarianceSums([(); 3].map(|()| FloatSum::of_words(take(bytes)))))
            }
        }
    }
}
