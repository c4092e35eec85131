//! The results of an aggregate.

use std::ops::Range;

use quadrille_algebra::Aggregate;
use quadrille_functions::numeric::shortened;
use quadrille_value::{Kind, Type, Value, Vector, key};

use super::state::{Accumulator, AggregateState};
use crate::dictionary::query_dictionary::QueryDictionary;
use crate::error::Flow;

const TOO_MANY: &str = "a count does not fit a 64-bit integer";

impl Accumulator {
    /// The results of some groups.
    pub fn results(&self, dictionary: &QueryDictionary<'_>, groups: Range<usize>) -> Flow<Vector> {
        let (mut out, mut text) =
            (Vector::new(self.phase.result(self.function, self.kind)), Vec::new());
        let counts = &self.counts[groups.clone()];
        // The top bit is set if some count is past the integers; with 1 taken off, also if one is 0.
        let are_within = |least: u64| {
            counts.iter().fold(0, |any, count| any | count | count.wrapping_sub(least)) as i64 >= 0
        };
        match (&self.state, self.function) {
            (AggregateState::Gathered(all), _) if let Some(mut finaliser) = self.fold() => {
                for group in groups {
                    all.fold(group, self.counts[group], &mut finaliser)?;
                    finaliser.finish();
                }
                return Ok(finaliser.results);
            }
            _ if self.phase.gives_partial => {
                for group in groups {
                    text.clear();
                    self.write(group, &mut text);
                    _ = out.push_string(&text);
                }
            }
            (AggregateState::Nothing, _) if are_within(0) => {
                out.extend_words(counts.iter().map(|&count| count as i64))
            }
            (AggregateState::Exact(sums), Aggregate::Sum)
                if let Some(sums) = sums.narrow()
                    && are_within(1) =>
            {
                out.extend_words(sums[groups].iter().copied());
            }
            _ => {
                let words = out.kind().words();
                for group in groups {
                    // Most results are words of their type already.
                    let word = match (&self.state, self.function, self.counts[group]) {
                        (AggregateState::Exact(sums), Aggregate::Sum, count @ 1..)
                            if count < u64::MAX =>
                        {
                            sums.get(group).exact()
                        }
                        (AggregateState::Words(best), _, 1..) => Some(best[group]),
                        _ => None,
                    };
                    match word.filter(|word| words.contains(word)) {
                        Some(word) => out.push_word(word),
                        None => dictionary
                            .stored()
                            .push(&self.result(group, dictionary, &mut text)?, &mut out)?,
                    }
                }
            }
        }
        Ok(out)
    }

    /// The result of one group, unless it is an exact sum that fits. Text is assembled in `text`.
    fn result<'t>(
        &'t self,
        group: usize,
        dictionary: &QueryDictionary<'_>,
        text: &'t mut Vec<u8>,
    ) -> Flow<Value<'t>> {
        let (count, is_mean) = (self.counts[group], self.function == Aggregate::Avg);
        let overflow = |what: &str| self.overflow(what);
        let float = |result: f64| {
            Ok(Value::Float(if self.kind == Kind::NUMERIC {
                shortened(result, result)
            } else {
                result
            }))
        };
        match &self.state {
            AggregateState::Nothing => {
                i64::try_from(count).map(Value::Int).or_else(|_| overflow(TOO_MANY))
            }
            _ if count == 0 => Ok(Value::Null),
            AggregateState::Codes(best) => {
                Ok(best[group].map_or(Ok(Value::Null), |code| dictionary.value(code, text))?)
            }
            AggregateState::Words(best) => Ok(self.kind.value(best[group])),
            AggregateState::Keys(best, _) => {
                key::decode(&best[group]).or_else(|_| overflow("a value is out of range"))
            }
            _ if count == u64::MAX => overflow(TOO_MANY),
            AggregateState::Gathered(_) => unreachable!("a fold gives these results"),
            AggregateState::Literals(sums) => {
                Ok(sums[group].literal(is_mean.then_some(count)).into())
            }
            AggregateState::Covariances(all) => {
                let is_sample = matches!(
                    self.function,
                    Aggregate::VarSamp | Aggregate::StddevSamp | Aggregate::CovarSamp
                );
                let is_root = matches!(self.function, Aggregate::StddevSamp | Aggregate::StddevPop);
                match (
                    all[group].comoment(count, self.function.is_covariance()),
                    count - u64::from(is_sample),
                ) {
                    (_, 0) => Ok(Value::Null),
                    (None, _) => overflow("a sum of squares does not fit a 64-bit float"),
                    (Some(sum), freedom) if is_root => float((sum / freedom as f64).sqrt()),
                    (Some(sum), freedom) => float(sum / freedom as f64),
                }
            }
            AggregateState::Exact(sums) if is_mean => {
                Ok(sums.get(group).mean(count, self.kind.scale).into())
            }
            AggregateState::Exact(sums) => {
                match sums.get(group).exact().filter(|_| self.kind == Type::Int) {
                    Some(sum) => overflow(&format!("the sum {sum} does not fit a 64-bit integer")),
                    None => overflow("a sum does not fit 38 digits"),
                }
            }
            AggregateState::Floats(sums) => match sums[group].nearest() {
                Some(sum) => float(if is_mean { sum / count as f64 } else { sum }),
                None => overflow("a sum does not fit a 64-bit float"),
            },
        }
    }
}
