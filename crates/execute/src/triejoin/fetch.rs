//! Reading carried columns for the matches of a join: first those that are tested, each for the
//! rows that have passed so far, and last those that are output.

use std::borrow::Cow;

use quadrille_algebra::{Condition, Term, Variable};
use quadrille_format::{Code, Span};
use quadrille_join::Filter;
use quadrille_plan::{Fetch, Triejoin};
use quadrille_reader::{CarriedColumn, ColumnReader, PageError, Recycled};
use quadrille_value::{Kind, VectorBatch};

use crate::demand::tags::Tags;
use crate::error::Flow;
use crate::expressions::checks::Check;
use crate::rows::{ColumnSlice, RowBatch, RowSink};
use crate::session::Session;
use crate::session::pool::Pool;

/// What testing one row costs, in rows of a leaf scanned: for a column of words or one that has
/// palettes, and for other strings.
const WORD_COST: f64 = 0.4;
const STRING_COST: f64 = 12.0;

/// A filter of a hash join that drops less than one row in this many rests for as many batches.
const LEAST_GAIN: usize = 16;

/// What turns the matches of a join into the rows that are demanded of it.
pub struct Fetcher<'a> {
    session: &'a Session<'a>,
    checks: Vec<(Check, Vec<FetchedTerm<'a>>)>,
    output: Vec<FetchedTerm<'a>>,
    /// The columns of the matches: the joined variables and row numbers that all this needs.
    pub input: Vec<Term>,
    idle: Pool<FetchState<'a>>,
}

/// One term that is read.
#[derive(Clone, Copy)]
struct FetchedTerm<'a> {
    term: Term,
    /// The column of the matches that has it, or else its row numbers.
    source: usize,
    fetch: Option<&'a Fetch>,
    tags: Option<&'a Tags<'a>>,
    /// The type of its values, unless it comes as codes or as tags.
    value_type: Option<Kind>,
}

/// The reader of each of some [`FetchedTerm`]s that is of a carried column.
type Readers<'a> = Vec<Option<ColumnReader<'a>>>;

/// What one thread keeps from batch to batch.
struct FetchState<'a> {
    /// The checks, in the order in which it makes them.
    checks: Vec<CheckStats<'a>>,
    output: Readers<'a>,
}

/// A check, and how it has fared.
struct CheckStats<'a> {
    check: usize,
    readers: Readers<'a>,
    cost: f64,
    tested: f64,
    dropped: f64,
    /// The batches that are still to pass without it.
    rests: usize,
}

impl<'a> Fetcher<'a> {
    /// A fetcher of `output`, with tags for some of it, for the matches that pass `conditions` and
    /// some `other` checks of one variable each.
    pub fn new(
        session: &'a Session<'a>,
        join: &'a Triejoin,
        output: impl Iterator<Item = (Term, Option<&'a Tags<'a>>)>,
        conditions: Vec<Condition>,
        others: impl Iterator<Item = (Check, Variable)>,
    ) -> Self {
        let mut input = Vec::new();
        let mut read = |(term, tags): (Term, Option<&'a Tags<'a>>)| {
            let fetch = join.fetch(term);
            let joined = fetch.map_or(term, |fetch| Term::Variable(fetch.row));
            let source = input.iter().take_while(|&&known| known != joined).count();
            input.extend((source == input.len()).then_some(joined));
            FetchedTerm {
                term,
                source,
                fetch,
                tags,
                value_type: fetch.and_then(Fetch::value_type).filter(|_| tags.is_none()),
            }
        };
        let output = output.map(&mut read).collect();
        let kind_of = |variable| join.fetch(Term::Variable(variable)).and_then(Fetch::value_type);
        let checks = others.map(|(check, variable)| (check, vec![variable])).chain(Check::all(
            conditions,
            &kind_of,
            &session.constants,
        ));
        let checks = checks.map(|(check, variables)| {
            (
                check,
                variables
                    .into_iter()
                    .map(|variable| read((Term::Variable(variable), None)))
                    .collect(),
            )
        });
        Self {
            session,
            checks: checks.collect(),
            output,
            input,
            idle: Pool::new(session.budget.threads),
        }
    }

    /// Whether the matches are not already what is demanded.
    pub fn has_work(&self) -> bool {
        !self.checks.is_empty() || self.output.iter().any(|read| read.fetch.is_some())
    }

    /// Whether it tests strings that the dictionary must be asked for.
    pub fn decodes_strings(&self) -> bool {
        let is_coded =
            |reads: &[FetchedTerm<'_>]| reads.iter().all(|read| read.value_type.is_none());
        self.checks.iter().any(|(check, reads)| matches!(check, Check::Holds(_, inputs) if inputs.has_strings() && is_coded(reads)))
    }

    /// About what it costs for each match. Each check is taken to halve the rows.
    pub fn cost(&self) -> Result<f64, PageError> {
        let stages = self.checks.iter().map(|check| &check.1).chain([&self.output]);
        stages.rev().try_fold(0.0, |later, reads| Ok(self.cost_of(reads)? + later / 2.0))
    }

    fn cost_of(&self, reads: &[FetchedTerm<'_>]) -> Result<f64, PageError> {
        let is_costly = |fetch: &Fetch| {
            Ok(fetch.value_type().is_some_and(Kind::is_string)
                && !self.session.carried(fetch).has_palettes()?)
        };
        let fetches = reads.iter().filter_map(|read| read.fetch);
        fetches.map(|fetch| Ok(if is_costly(fetch)? { STRING_COST } else { WORD_COST })).sum()
    }

    /// Filters on the row numbers of `join` that leave out the blocks in which no row can pass.
    pub fn pruning<'j>(
        &self,
        join: &quadrille_join::TrieQuery<'j>,
    ) -> Result<Vec<Filter<'j>>, PageError> {
        let mut filters = Vec::new();
        for (check, reads) in self.checks.iter().filter(|_| !join.is_empty()) {
            let ranks = check.ranks(self.session)?;
            let may_pass: &dyn Fn(i64, i64) -> bool = match check {
                Check::Within(..) if self.session.dictionary.is_ordered(Span::point(Code(0))) => {
                    &|least, greatest| {
                        ranks.iter().any(|range| {
                            least < range.end.into() && i64::from(range.start) <= greatest
                        })
                    }
                }
                Check::Passes(_, test) => &|least, greatest| test.may_pass(least, greatest),
                Check::MayJoin(_, filter) => &|least, greatest| filter.may_pass(least, greatest),
                _ => continue,
            };
            if let [read @ FetchedTerm { fetch: Some(fetch), .. }] = &reads[..]
                && let Some(column) = self.carried(read)
            {
                let spans = column.spans(may_pass, join.span(fetch.row))?;
                filters.push(Filter::within(fetch.row, spans));
            }
        }
        Ok(filters)
    }

    fn carried(&self, read: &FetchedTerm<'_>) -> Option<CarriedColumn<'a>> {
        read.fetch.and_then(|fetch| self.session.store.carried(&fetch.record, fetch.column))
    }

    fn new_state(&self) -> Result<FetchState<'a>, PageError> {
        let sharers =
            self.output.len() + self.checks.iter().map(|check| check.1.len()).sum::<usize>();
        let reader =
            |read: &FetchedTerm<'_>| Some(self.session.reader(self.carried(read)?, sharers));
        let stats = |(check, (_, reads)): (usize, &(Check, Vec<FetchedTerm<'_>>))| {
            let cost = if self.checks.len() > 1 { WORD_COST + self.cost_of(reads)? } else { 0.0 };
            Ok(CheckStats {
                check,
                readers: reads.iter().map(reader).collect(),
                cost,
                tested: 2.0,
                dropped: 1.0,
                rests: 0,
            })
        };
        let checks = self.checks.iter().enumerate().map(stats).collect::<Result<_, PageError>>()?;
        Ok(FetchState { checks, output: self.output.iter().map(reader).collect() })
    }

    /// Passes the output for those of `matches` that pass the checks to `sink`.
    pub fn pass(&self, matches: &RowBatch<'_>, sink: &RowSink<'_>) -> Flow {
        let mut state = self.idle.take().map_or_else(|| self.new_state(), Ok)?;
        // The check that drops the most rows for its cost goes first, and what can fail stays last.
        let rank = |stats: &CheckStats<'_>| {
            if self.checks[stats.check].0.can_fail() {
                f64::MAX
            } else {
                stats.cost * stats.tested / stats.dropped
            }
        };
        state.checks.sort_by(|a, b| rank(a).total_cmp(&rank(b)));
        let mut codes: Vec<Cow<'_, [Code]>> =
            (0..self.input.len()).map(|column| matches.codes(column).into()).collect();
        let (mut weights, mut len) = (Cow::Borrowed(matches.weights), matches.len);
        for stats in &mut state.checks {
            if len == 0 {
                break;
            }
            if let Some(fewer) = stats.rests.checked_sub(1) {
                stats.rests = fewer;
                continue;
            }
            let passed = self.session.context.kernel.positions(&self.test(stats, &codes, len)?);
            (stats.tested, stats.dropped) =
                (stats.tested + len as f64, stats.dropped + (len - passed.len()) as f64);
            if matches!(self.checks[stats.check].0, Check::MayJoin(..) | Check::MayBeAmong(..))
                && LEAST_GAIN * (len - passed.len()) < len
            {
                stats.rests = LEAST_GAIN;
            } else if passed.len() < len {
                codes
                    .iter_mut()
                    .for_each(|column| *column = passed.iter().map(|&row| column[row]).collect());
                if !weights.is_empty() {
                    weights = passed.iter().map(|&row| weights[row]).collect();
                }
                len = passed.len();
            }
        }
        self.for_each_part(&self.output, &mut state.output, &codes, len, |part, first| {
            sink(&RowBatch {
                weights: weights.get(first..first + part.len).unwrap_or_default(),
                ..part
            })
        })?;
        self.idle.put(state);
        Ok(())
    }

    /// For each of this many `rows` of matches, whether it passes a check.
    fn test(
        &self,
        stats: &mut CheckStats<'a>,
        codes: &[Cow<'_, [Code]>],
        rows: usize,
    ) -> Flow<Vec<bool>> {
        let (session, (check, reads)) = (self.session, &self.checks[stats.check]);
        // A test of one string is made once for each entry of a palette.
        if let ([read], [Some(reader)]) = (&reads[..], &mut stats.readers[..])
            && reader.column().kind().is_string()
            && !check.can_fail()
        {
            let (rows, most_bytes) = (&codes[read.source], session.budget.scratch.batch_bytes());
            reader.column().request(rows)?;
            let verdicts = reader.translate(rows, most_bytes, &mut |strings, out| -> Flow {
                out.extend(
                    check
                        .run(session, &|_| ColumnSlice::Values(strings), strings.len())?
                        .into_iter()
                        .map(u32::from),
                );
                if strings.bytes() > most_bytes { session.check() } else { Ok(()) }
            })?;
            return Ok(verdicts.iter().map(|&verdict| verdict == 1).collect());
        }
        let mut verdicts = Vec::new();
        self.for_each_part(reads, &mut stats.readers, codes, rows, |part, _| {
            let place = |variable| {
                reads.iter().take_while(|read| read.term != Term::Variable(variable)).count()
            };
            let part_verdicts =
                check.run(session, &|variable| part.columns[place(variable)], part.len)?;
            if verdicts.is_empty() {
                verdicts = part_verdicts
            } else {
                verdicts.extend(part_verdicts)
            }
            Ok(())
        })?;
        Ok(verdicts)
    }

    /// Makes some `reads` for this many `rows` of matches, as many at a time as make a batch, and
    /// passes each such part to `take` with the number of its first row.
    fn for_each_part(
        &self,
        reads: &[FetchedTerm<'_>],
        readers: &mut Readers<'a>,
        codes: &[Cow<'_, [Code]>],
        rows: usize,
        mut take: impl FnMut(RowBatch<'_>, usize) -> Flow,
    ) -> Flow {
        let scratch = self.session.budget.scratch;
        let strings =
            reads.iter().filter_map(|read| read.value_type).filter(|kind| kind.is_string()).count();
        let (most_bytes, most_rows) =
            (scratch.batch_bytes() / strings.max(1), scratch.batch_rows(reads.len()));
        let (mut first, mut step) = (0, rows.div_ceil(rows.div_ceil(most_rows).max(1)));
        let mut batch = Recycled::<VectorBatch>::default();
        while first < rows {
            let (mut end, mut read_codes) = (rows.min(first + step), Vec::new());
            batch.reset(reads.iter().map(|read| read.value_type.unwrap_or_default()));
            let wanted = reads.iter().zip(&*readers).filter_map(|(read, reader)| {
                Some((reader.as_ref()?.column(), &codes[read.source][first..end]))
            });
            wanted.clone().for_each(|(column, rows)| column.request_directory(rows));
            for (column, rows) in wanted.rev() {
                // The columns of a row are most often read together.
                if !column.request(rows)? {
                    break;
                }
            }
            for ((read, reader), values) in reads.iter().zip(&mut *readers).zip(&mut batch.vectors)
            {
                let (numbers, store) = (&codes[read.source][first..end], self.session.store);
                match (reader, read.tags, read.fetch) {
                    (Some(reader), ..) if read.value_type.is_some() => {
                        end = first + reader.read(numbers, most_bytes, values)?
                    }
                    (Some(reader), Some(tags), _) => read_codes.push(tags.of(reader, numbers)?),
                    (Some(reader), None, _) => read_codes.push(reader.read_codes(numbers)?),
                    (None, _, Some(Fetch { record, column, .. })) => {
                        read_codes.push(store.key_codes(record, *column, numbers)?)
                    }
                    (None, _, None) => {}
                }
            }
            let (len, mut read_codes) = (end - first, read_codes.iter());
            let columns = reads.iter().zip(&batch.vectors).filter_map(|(read, values)| {
                match (read.value_type, read.fetch) {
                    (Some(_), _) => Some(ColumnSlice::Values(values)),
                    (None, Some(_)) => {
                        read_codes.next().map(|codes| ColumnSlice::Codes(&codes[..len]))
                    }
                    (None, None) => Some(ColumnSlice::Codes(&codes[read.source][first..end])),
                }
            });
            let mut part = RowBatch { columns: Vec::with_capacity(reads.len()), weights: &[], len };
            part.columns.extend(columns);
            take(part, first)?;
            (first, step) = (end, most_rows.min(2 * len));
            if first < rows {
                self.session.check()?;
            }
        }
        Ok(())
    }
}
