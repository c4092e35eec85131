//! Adding a batch of rows to the accumulators of their groups.

use std::cmp::Ordering;

use quadrille_algebra::Aggregate;
use quadrille_format::{Code, Span};
use quadrille_functions::floats_of_pair;
use quadrille_value::value::word_to_float;
use quadrille_value::{Type, Value, Vector, key};

use super::assignment::GroupAssignment;
use super::holistic::GroupValues;
use super::literals::LiteralSum;
use super::state::{Accumulator, AggregateState};
use super::sums::ExactSum;
use crate::dictionary::query_dictionary::QueryDictionary;
use crate::error::Flow;
use crate::expressions::scalar::read;
use crate::rows::ColumnSlice;
use crate::rows::repeated::Repeated;
use crate::session::Session;

impl Accumulator {
    /// Takes in some rows, which have this `data`. Without any they are only counted.
    pub fn add(
        &mut self,
        session: &Session<'_>,
        assignment: &GroupAssignment<'_>,
        data: Option<ColumnSlice<'_>>,
    ) -> Flow {
        let (dictionary, direction, rows) =
            (&session.dictionary, self.direction(), assignment.groups.len());
        if let Some(data) = data.filter(|_| self.phase.takes_partial) {
            let kind = if self.function == Aggregate::Count { Type::Int } else { Type::Bytes };
            return self.add_partial(
                dictionary,
                assignment,
                &*read(session, data, 0..rows, kind.into(), usize::MAX)?,
            );
        }
        let null = dictionary.null();
        let has_nulls = match data {
            Some(ColumnSlice::Codes(codes)) => null.is_some_and(|code| codes.contains(&code)),
            Some(ColumnSlice::Values(values)) => values.has_nulls(),
            None => false,
        };
        let has_value = |&(row, _): &(usize, usize)| match data {
            Some(ColumnSlice::Codes(codes)) if has_nulls => Some(codes[row]) != null,
            Some(ColumnSlice::Values(values)) if has_nulls => !values.is_null(row),
            _ => true,
        };
        let all = || assignment.groups.iter().map(|&group| group as usize);
        let valued = || all().enumerate().filter(has_value);
        let counts = &mut self.counts[..];
        let mut count =
            |group: usize, rows: u64| counts[group] = counts[group].saturating_add(rows);
        match &assignment.sizes {
            Some(sizes) if !has_nulls => {
                sizes.iter().enumerate().for_each(|(group, &size)| count(group, size as u64))
            }
            _ if !has_nulls && let Some(total) = assignment.total_weight() => count(0, total),
            _ if !has_nulls && assignment.weights.is_empty() => {
                all().for_each(|group| count(group, 1))
            }
            _ => valued().for_each(|(row, group)| count(group, assignment.weight(row))),
        }
        let values = match (&mut self.state, data) {
            (AggregateState::Nothing, _) | (_, None) => return Ok(()),
            (AggregateState::Codes(best), Some(ColumnSlice::Codes(codes))) => {
                let is_ordered =
                    dictionary.is_ordered(Span::around(codes)) && !dictionary.has_layers();
                return valued().try_for_each(|(row, group)| {
                    keep_code(dictionary, direction, is_ordered, &mut best[group], codes[row])
                });
            }
            (AggregateState::Literals(sums), Some(data)) => {
                return add_literals(session, sums, assignment, data, valued());
            }
            (_, Some(data)) => read(session, data, 0..rows, self.kind, usize::MAX)?,
        };
        let float = |row: usize| word_to_float(values.word(row) as i64);
        match &mut self.state {
            AggregateState::Exact(sums) if let Some(words) = values.words_or_zeros() => {
                match session.context.kernel.tuned(
                    #[inline(always)]
                    || assignment.sums(words),
                ) {
                    Some(group_sums) => {
                        sums.add_narrow((0..).zip(group_sums).map(|(group, sum)| (group, sum, 1)))
                    }
                    None if assignment.weights.is_empty() => {
                        sums.add_narrow(all().zip(words).map(|(group, &word)| (group, word, 1)))
                    }
                    None => sums.add_narrow(
                        all()
                            .zip(words)
                            .zip(assignment.weights)
                            .map(|((group, &word), &times)| (group, word, times)),
                    ),
                }
            }
            AggregateState::Exact(sums) => valued().for_each(|(row, group)| {
                let mut sum = ExactSum::default();
                sum.add(values.word(row), assignment.weight(row));
                sums.merge(group, sum);
            }),
            AggregateState::Floats(sums) => valued()
                .for_each(|(row, group)| sums[group].add(float(row), assignment.weight(row))),
            AggregateState::Covariances(all) if self.function.is_covariance() => {
                valued().for_each(|(row, group)| {
                    let [x, y] = floats_of_pair(values.word(row));
                    all[group].add(x, Some(y), assignment.weight(row));
                })
            }
            AggregateState::Covariances(all) => valued()
                .for_each(|(row, group)| all[group].add(float(row), None, assignment.weight(row))),
            AggregateState::Words(best) => match (values.narrow_words(), &mut best[..]) {
                (Some(words), [only]) => {
                    let extreme = if direction.is_lt() {
                        words[..rows].iter().min()
                    } else {
                        words[..rows].iter().max()
                    };
                    extreme.into_iter().for_each(|&word| keep_word(direction, only, word.into()));
                }
                (Some(words), best) => all()
                    .zip(words)
                    .for_each(|(group, &word)| keep_word(direction, &mut best[group], word.into())),
                (None, best) => valued().for_each(|(row, group)| {
                    keep_word(direction, &mut best[group], values.word(row))
                }),
            },
            AggregateState::Keys(best, held) => {
                let mut encoded = Vec::new();
                for (row, group) in valued() {
                    encoded.clear();
                    key::encode(&values.get(row), &mut encoded);
                    keep_key(direction, &mut best[group], held, &encoded);
                }
            }
            AggregateState::Gathered(all) => valued().for_each(|(row, group)| {
                all.extend(group, self.counts[group], |list| {
                    GroupValues::put(&values, row, assignment.weight(row), list)
                });
            }),
            AggregateState::Nothing | AggregateState::Codes(_) | AggregateState::Literals(_) => {}
        }
        Ok(())
    }

    /// Takes in rows that each have the `partial` aggregates of some others, or null.
    fn add_partial(
        &mut self,
        dictionary: &QueryDictionary<'_>,
        assignment: &GroupAssignment<'_>,
        partial: &Vector,
    ) -> Flow {
        let (mut parts, mut places) = (self.emptied(), Vec::with_capacity(assignment.groups.len()));
        for row in 0..assignment.groups.len() {
            match self.function {
                Aggregate::Count => parts.counts.push(partial.word(row) as u64),
                // The rows that one partial result is attached to come together.
                _ if row > 0 && partial.string(row) == partial.string(row - 1) => {}
                _ if partial.is_null(row) => parts.resize(parts.counts.len() + 1),
                _ => parts.read(&mut partial.string(row)),
            }
            places.push(parts.counts.len() - 1);
        }
        self.merge(dictionary, assignment.groups, &parts, |row| places[row], assignment.weights)
    }
}

/// Adds the RDF literals in some `rows` of `data`, each with its group, to the `sums` of those.
fn add_literals(
    session: &Session<'_>,
    sums: &mut [LiteralSum],
    assignment: &GroupAssignment<'_>,
    data: ColumnSlice<'_>,
    mut rows: impl Iterator<Item = (usize, usize)>,
) -> Flow {
    let (count, mut text) = (assignment.groups.len(), Vec::new());
    let mut sum_of = |data, row| match session.value_at(data, row, &mut text)? {
        Value::Term(term) | Value::Text(term) => Ok(LiteralSum::of(&term)),
        _ => Flow::Ok(LiteralSum::default()),
    };
    // The sums of the distinct literals may take as much room as the batch's codes.
    let fits = |repeated: &Repeated| {
        repeated.codes.len() * size_of::<LiteralSum>() <= count * size_of::<u64>()
    };
    let repeated = if let ColumnSlice::Codes(codes) = data {
        Repeated::of(&codes[..count]).filter(fits)
    } else {
        None
    };
    let Some(Repeated { codes, places }) = &repeated else {
        return rows.try_for_each(|(row, group)| {
            sum_of(data, row).map(|sum| sums[group].merge(sum, assignment.weight(row)))
        });
    };
    let terms = (0..codes.len())
        .map(|row| sum_of(ColumnSlice::Codes(codes), row))
        .collect::<Flow<Vec<_>>>()?;
    rows.for_each(|(row, group)| {
        sums[group].merge(terms[places[row] as usize], assignment.weight(row))
    });
    Ok(())
}

#[inline(always)]
pub(super) fn keep_word(direction: Ordering, best: &mut i128, word: i128) {
    if if direction.is_lt() { word < *best } else { word > *best } {
        *best = word;
    }
}

/// `is_ordered` says that codes compare as their values do.
#[inline(always)]
pub(super) fn keep_code(
    dictionary: &QueryDictionary<'_>,
    direction: Ordering,
    is_ordered: bool,
    best: &mut Option<Code>,
    code: Code,
) -> Flow {
    *best = Some(match *best {
        Some(current) if is_ordered => {
            if direction.is_lt() {
                current.min(code)
            } else {
                current.max(code)
            }
        }
        Some(current) if current == code || dictionary.compare(code, current)? != direction => {
            current
        }
        _ => code,
    });
    Ok(())
}

/// An empty `key` stands for none.
#[inline]
pub(super) fn keep_key(direction: Ordering, best: &mut Vec<u8>, held: &mut usize, key: &[u8]) {
    if best.is_empty() || !key.is_empty() && key.cmp(best) == direction {
        *held -= best.capacity();
        key.clone_into(best);
        *held += best.capacity();
    }
}
