//! Reading carried columns for the matches of a join: first those that are tested, each for the
//! rows that have passed so far, and last those that are output.

use std::borrow::Cow;
use std::sync::Arc;

use quadrille_algebra::{Condition, Fetch, Join, Term, Variable};
use quadrille_format::{Code, Span, Vector};
use quadrille_join::Filter;
use quadrille_reader::{CarriedColumn, Damage};

use crate::checks::Check;
use crate::error::Flow;
use crate::rows::{Buffered, RowSink, Rows};
use crate::session::Session;

/// What turns the matches of a join into the rows that are demanded of it.
pub struct Fetcher<'a> {
    session: &'a Session<'a>,
    join: &'a Join,
    /// Each check, with its variables.
    checks: Vec<(Check, Vec<Term>)>,
    output: Vec<Term>,
    /// The columns of the matches: the joined variables and row numbers that all this needs.
    pub input: Vec<Term>,
}

impl<'a> Fetcher<'a> {
    /// A fetcher of `output` for the matches that pass `conditions`, and that have a variable in
    /// some `stripes`.
    pub fn new(
        (session, join): (&'a Session<'a>, &'a Join),
        output: Vec<Term>,
        conditions: Vec<Condition>,
        stripes: Option<(Variable, Arc<[Span]>)>,
    ) -> Self {
        let kind_of = |variable| join.fetch(Term::Variable(variable)).map(Fetch::kind);
        let as_terms = |(check, own): (Check, Vec<Variable>)| {
            (check, Vec::from_iter(own.into_iter().map(Term::Variable)))
        };
        let mut checks: Vec<_> = Check::all(conditions, &kind_of, &session.constants)
            .into_iter()
            .map(as_terms)
            .collect();
        checks.extend(
            stripes.map(|(own, spans)| (Check::InStripes(own, spans), vec![Term::Variable(own)])),
        );

        let mut input = Vec::new();
        for &term in output.iter().chain(checks.iter().flat_map(|(_, terms)| terms)) {
            let source = join.fetch(term).map_or(term, |fetch| Term::Variable(fetch.row));
            if !input.contains(&source) {
                input.push(source);
            }
        }
        Self { session, join, checks, output, input }
    }

    /// Whether the matches are not already what is demanded.
    pub fn has_work(&self) -> bool {
        !self.checks.is_empty() || self.output.iter().any(|&term| self.join.fetch(term).is_some())
    }

    fn column(&self, Fetch { record, column, .. }: &Fetch) -> CarriedColumn<'a> {
        self.session.store.carried(record, *column).expect("only carried columns are fetched")
    }

    /// Filters on the row numbers of `join` that leave out the blocks in which no row can pass.
    pub fn pruning<'j>(&self, join: &quadrille_join::Join<'j>) -> Result<Vec<Filter<'j>>, Damage> {
        let mut filters = Vec::new();
        for (check, _) in self.checks.iter().filter(|_| !join.is_empty()) {
            if let Check::Passes(variable, test) = check
                && let Some(fetch) = self.join.fetch(Term::Variable(*variable))
            {
                let spans = self.column(fetch).spans(test, join.span(fetch.row))?;
                filters.push(Filter::within(fetch.row, spans));
            }
        }
        Ok(filters)
    }

    /// Passes the output for those of `matches` that pass the checks to `sink`.
    pub fn pass(&self, matches: &Rows<'_>, sink: &RowSink<'_>) -> Flow {
        let mut chosen: Vec<usize> = (0..matches.len).collect();
        for (check, terms) in &self.checks {
            let mut passed = Vec::with_capacity(chosen.len());
            self.for_each_part(matches, terms, &chosen, |rows, columns| {
                let place = |variable| {
                    terms.iter().take_while(|&&own| own != Term::Variable(variable)).count()
                };
                let verdicts = check.run(
                    self.session,
                    &|variable| columns[place(variable)].data(),
                    rows.len(),
                )?;
                let start = passed.len();
                passed.extend_from_slice(rows);
                // Each row is written, and kept only if it holds, so that no branch is mispredicted.
                let kept = rows.iter().zip(verdicts).fold(start, |end, (&row, holds)| {
                    passed[end] = row;
                    end + usize::from(holds)
                });
                passed.truncate(kept);
                Ok(())
            })?;
            chosen = passed;
        }
        self.for_each_part(matches, &self.output, &chosen, |rows, columns| {
            let columns = columns.iter().map(Buffered::data).collect();
            sink(&Rows { columns, weights: &matches.weights_of(rows), len: rows.len() })
        })
    }

    /// Reads some `terms` for the `chosen` matches, as many at a time as make a batch, and passes
    /// those matches and a column for each term to `take`.
    fn for_each_part(
        &self,
        matches: &Rows<'_>,
        terms: &[Term],
        mut chosen: &[usize],
        mut take: impl FnMut(&[usize], &[Buffered]) -> Flow,
    ) -> Flow {
        let scratch = self.session.budget.scratch;
        let fetches: Vec<Option<&Fetch>> =
            terms.iter().map(|&term| self.join.fetch(term)).collect();
        let strings = fetches.iter().flatten().filter(|fetch| fetch.kind().is_string()).count();
        let (most_bytes, most_rows) =
            (scratch.batch_bytes() / strings.max(1), scratch.batch_rows(terms.len()));
        let source = |(&term, fetch): (&Term, &Option<&Fetch>)| {
            fetch.map_or(term, |own| Term::Variable(own.row))
        };
        let (sources, mut step) =
            (Vec::from_iter(terms.iter().zip(&fetches).map(source)), most_rows);
        while !chosen.is_empty() {
            let mut len = step.min(chosen.len());
            let gather = |(place, own): (usize, &Term)| match matches.codes(place) {
                _ if !sources.contains(own) => Cow::Borrowed(&[][..]),
                codes if len == matches.len => Cow::Borrowed(&codes[..len]),
                codes => chosen[..len].iter().map(|&row| codes[row]).collect(),
            };
            let input: Vec<Cow<'_, [Code]>> = self.input.iter().enumerate().map(gather).collect();
            let codes =
                |term: Term| &*input[self.input.iter().take_while(|&&own| own != term).count()];
            for &fetch in fetches.iter().flatten() {
                self.column(fetch).request(codes(Term::Variable(fetch.row)))?;
            }
            let mut columns = Vec::with_capacity(terms.len());
            for (&term, &fetch) in terms.iter().zip(&fetches) {
                columns.push(match fetch {
                    Some(fetch) => {
                        let (mut values, rows) =
                            (Vector::new(fetch.kind()), codes(Term::Variable(fetch.row)));
                        len = self.column(fetch).read(&rows[..len], most_bytes, &mut values)?;
                        Buffered::Values(values)
                    }
                    None => Buffered::Codes(codes(term).to_vec()),
                });
            }
            for column in &mut columns {
                if let Buffered::Codes(codes) = column {
                    codes.truncate(len);
                }
            }
            take(&chosen[..len], &columns)?;
            (chosen, step) = (&chosen[len..], most_rows.min(2 * len));
            if !chosen.is_empty() {
                self.session.context.check()?;
            }
        }
        Ok(())
    }
}
