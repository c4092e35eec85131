//! A triejoin of the plan under one demand, and its translation to tries and codes.

use std::sync::Arc;

use quadrille_algebra::{Condition, Term, Variable};
use quadrille_format::catalog::CountColumn;
use quadrille_format::{Code, Span};
use quadrille_join::{CodeTerm, Domain, Filter, Goal, InitialDomains};
use quadrille_plan::{PhysicalAtom, TrieSource, Triejoin};
use quadrille_reader::PageError;
use quadrille_value::Test;

use super::fetch::Fetcher;
use super::filters::FilterTranslator;
use crate::demand::{Demand, PushedFilters};
use crate::expressions::checks::Check;
use crate::rows::RowSink;
use crate::rows::temporary_trie::TemporaryTrie;
use crate::rows::value_filter::ValueFilter;
use crate::session::Session;
use crate::session::shard_filter::ShardFilter;

/// A variable with fewer codes than this makes a join a lookup, which gains nothing from reading
/// the bounds of all blocks.
const LOOKUP_SLOTS: u64 = 1 << 12;

pub struct BoundTriejoin<'a> {
    pub session: &'a Session<'a>,
    /// The id of its node.
    id: usize,
    pub join: &'a Triejoin,
    /// What the demand's filters add to the join's own conditions.
    conditions: Vec<Condition>,
    partitions: Option<(Term, Arc<[Span]>)>,
    /// The filters that prefilters are to test: the position of each one's atom, and the column of its view.
    early_filters: Vec<((usize, usize), Arc<ValueFilter>)>,
    /// What the join gives: the demanded terms, or else those that the fetcher needs.
    output: Vec<Term>,
    /// Present if a carried column is demanded or tested, or an expression is tested.
    pub fetcher: Option<Fetcher<'a>>,
    /// Whether the first row that comes is all that is wanted.
    pub is_yes_or_no: bool,
    /// Whether matches must be counted, since they cannot all be told apart in the output.
    pub weighted: bool,
    pub limit_hint: Option<u64>,
    has_costly_rows: bool,
    is_set: bool,
    /// What takes the matches that are final.
    pub finished: Option<&'a RowSink<'a>>,
}

/// How far a join has got with its views.
#[derive(Clone)]
pub struct ViewProgress {
    pub start: InitialDomains,
    /// The tries of the views that have been run, each with the position of its atom.
    pub tries: Vec<(usize, Arc<TemporaryTrie>)>,
    /// The positions of the atoms that add nothing to `start`, such as views that have become its key sets.
    pub in_domains: Vec<usize>,
    /// Whether this is one of several batches of some variable's codes.
    pub is_cut: bool,
}

impl ViewProgress {
    fn has_run(&self, position: usize) -> bool {
        self.trie(position).is_some() || self.in_domains.contains(&position)
    }

    fn trie(&self, position: usize) -> Option<&TemporaryTrie> {
        self.tries.iter().find(|(atom, _)| *atom == position).map(|(_, trie)| &**trie)
    }
}

impl<'a> BoundTriejoin<'a> {
    /// The triejoin under a `demand`, and how far it has got before anything is run for it.
    pub fn new(
        session: &'a Session<'a>,
        (id, join): (usize, &'a Triejoin),
        demand: Demand<'a>,
    ) -> (Self, ViewProgress) {
        let PushedFilters { conditions, domains, value_filters, partitions, top_n_threshold } =
            demand.filters;
        let mut output: Vec<Term> =
            demand.columns.iter().map(|&column| join.head[column]).collect();
        let in_head = |column: Variable| Some(join.head[column.0]);
        let conditions: Vec<_> =
            conditions.iter().filter_map(|condition| condition.implied(&in_head)).collect();
        let mut partitions = partitions.clone().map(|(column, spans)| (join.head[column], spans));
        let has_variables = output.iter().any(|term| term.variable().is_some());
        let (mut early_filters, mut late_filters) = (Vec::new(), Vec::new());
        for (column, filter) in value_filters {
            let term = join.head[*column];
            match join
                .fetch(term)
                .filter(|fetch| fetch.value_type().is_some_and(|kind| filter.suits(kind)))
                .map(|fetch| fetch.prefilter)
            {
                Some(Some(place)) => early_filters.push((place, filter.clone())),
                Some(None) => late_filters
                    .extend(term.variable().map(|v| (Check::MayJoin(v, filter.clone()), v))),
                None => {}
            }
        }
        for (column, domain) in domains {
            let coded = Some(join.head[*column])
                .filter(|&term| join.fetch(term).is_some_and(|fetch| fetch.value_type().is_none()));
            late_filters.extend(
                coded.and_then(Term::variable).map(|v| (Check::MayBeAmong(v, domain.clone()), v)),
            );
        }
        let is_idle = |&position: &usize| {
            let has_filter = early_filters.iter().any(|((other, _), _)| *other == position);
            join.atoms[position].awaits_filter && !has_filter
        };
        let in_domains = (0..join.atoms.len()).filter(is_idle).collect();
        let is_needed = !join.fetched.is_empty() || join.conditions.iter().any(Condition::computes);
        let fetcher = is_needed.then(|| {
            let late = join
                .conditions
                .iter()
                .chain(&conditions)
                .filter(|condition| is_late(join, condition));
            let partitions = partitions.take_if(|(term, _)| join.fetch(*term).is_some());
            let partitions = partitions.and_then(|(term, spans)| {
                term.variable().map(|variable| (Check::InPartitions(variable, spans), variable))
            });
            let top_n_threshold = top_n_threshold.as_ref().and_then(|(column, test)| {
                join.head[*column]
                    .variable()
                    .map(|variable| (Check::Passes(variable, Test::clone(test)), variable))
            });
            let tags_of = |column: usize| {
                demand.tagged.iter().find(|tagged| tagged.0 == column).map(|tagged| tagged.1)
            };
            let output = demand.columns.iter().map(|&column| (join.head[column], tags_of(column)));
            Fetcher::new(
                session,
                join,
                output,
                late.cloned().collect(),
                top_n_threshold.into_iter().chain(partitions).chain(late_filters),
            )
        });
        let fetcher =
            fetcher.filter(Fetcher::has_work).inspect(|fetcher| output.clone_from(&fetcher.input));
        let weighted = demand.weighted && !join.is_identified_by(&output);
        let has_costly_rows =
            demand.has_costly_rows || fetcher.as_ref().is_some_and(Fetcher::decodes_strings);
        let bound = Self {
            session,
            id,
            join,
            early_filters,
            conditions,
            partitions,
            output,
            finished: demand.finished.filter(|_| fetcher.is_none()),
            fetcher,
            is_yes_or_no: !demand.weighted && !has_variables,
            weighted,
            limit_hint: demand.limit_hint,
            has_costly_rows,
            is_set: demand.is_set,
        };

        let mut start = InitialDomains::new(join.joined());
        for (column, domain) in domains {
            if let Term::Variable(Variable(variable)) = join.head[*column]
                && let Some(known) = start.domains.get_mut(variable)
            {
                let span = known.span.meet(domain.span);
                if domain.slots < known.slots {
                    known.clone_from(domain);
                }
                known.narrow(span);
            }
        }
        for atom in &join.atoms {
            if let Some(variable) = atom.copies {
                let context = &session.context;
                start.domains[variable.0] = match bound.copies_of(atom) {
                    Some(copies) => {
                        Domain::counting(context.kernel, &copies.counts, context.memory.lease())
                    }
                    None => Domain::point(Code(0)),
                };
            }
        }
        let whole = join.atoms.iter().enumerate();
        let whole = whole.filter_map(|(position, atom)| {
            Some((position, session.view_tries[atom.view()?].get()?.clone()))
        });
        (bound, ViewProgress { start, tries: whole.collect(), in_domains, is_cut: false })
    }

    /// The copies of the rows of `atom`, if it has some and they must be counted.
    fn copies_of(&self, atom: &'a PhysicalAtom) -> Option<&'a CountColumn> {
        atom.record()?.copies.as_ref().filter(|_| self.weighted && atom.copies.is_some())
    }

    /// The atoms whose views have yet to be run: the position of each, and its view.
    pub fn pending(&self, progress: &ViewProgress) -> impl Iterator<Item = (usize, usize)> {
        let atoms = self.join.atoms.iter().enumerate();
        let views = atoms.filter_map(|(position, atom)| Some((position, atom.view()?)));
        views.filter(|&(position, _)| !progress.has_run(position))
    }

    /// The columns of the view at `position` that keys can be passed down through, with their
    /// terms.
    pub fn key_columns(&self, position: usize) -> impl Iterator<Item = (usize, Term)> + Clone {
        let atom = &self.join.atoms[position];
        let root = atom.view().map(|view| &self.session.plan.views[view].root);
        let passes = move |column| root.is_some_and(|root| root.source_of(column).is_some());
        atom.terms.iter().copied().enumerate().filter(move |&(column, _)| passes(column))
    }

    /// All that is known of the rows that the view at `position` can contribute.
    pub fn filters_for(&self, position: usize, start: &InitialDomains) -> PushedFilters {
        let columns = self.key_columns(position);
        let columns_of =
            |term| columns.clone().filter(move |pair| pair.1 == term).map(|pair| pair.0);
        let as_term = |column| Term::Variable(Variable(column));
        let (mut filters, mut repeats) = (PushedFilters::default(), false);
        for (column, term) in columns.clone() {
            match term {
                Term::Constant(_) => {
                    filters.conditions.push(Condition::same(as_term(column), term))
                }
                Term::Variable(variable) => {
                    if let Some(first) = columns_of(term).next().filter(|&first| first < column) {
                        filters.conditions.push(Condition::same(as_term(first), as_term(column)));
                        repeats = true;
                    }
                    if start.domains[variable.0].span != Span::ALL {
                        filters.domains.push((column, start.domains[variable.0].without_counts()));
                    }
                }
                Term::Any => {}
            }
        }
        let place_of = |variable| {
            self.join.atoms[position]
                .terms
                .iter()
                .position(|&term| term == Term::Variable(variable))
        };
        let first = |variable| {
            columns_of(Term::Variable(variable)).next().or_else(|| place_of(variable)).map(as_term)
        };
        let last = |variable| columns_of(Term::Variable(variable)).last().map(as_term);
        for condition in self
            .conditions()
            .filter(|condition| !condition.is_not_null() && condition.has_variable(|_| true))
        {
            filters.conditions.extend(condition.implied(&first));
            filters.conditions.extend(repeats.then(|| condition.implied(&last)).flatten());
        }
        let early = self.early_filters.iter().filter(|((other, _), _)| *other == position);
        filters.value_filters.extend(early.map(|((_, column), filter)| (*column, filter.clone())));
        let partitions = self.partitions.clone().filter(|(term, _)| term.variable().is_some());
        filters.partitions =
            partitions.and_then(|(term, spans)| Some((columns_of(term).next()?, spans)));
        filters
    }

    /// The conditions on the joined variables alone.
    fn conditions(&self) -> impl Iterator<Item = &Condition> {
        self.join
            .conditions
            .iter()
            .chain(&self.conditions)
            .filter(|condition| !is_late(self.join, condition))
    }

    /// Whether the keys leave so few rows that they need no pruning.
    fn is_lookup(&self, start: &InitialDomains) -> bool {
        let mut terms = self.join.atoms.iter().flat_map(|atom| &atom.terms);
        terms.any(|term| matches!(term, Term::Constant(_)))
            || self.conditions().any(Condition::is_equation)
            || start.domains.iter().any(|domain| domain.slots < LOOKUP_SLOTS)
    }

    /// For each variable, whether it stands in a positive atom that waits for no view.
    pub fn grounded(&self, progress: &ViewProgress) -> Vec<bool> {
        let mut grounded = vec![false; self.join.variables.len()];
        for (position, atom) in self.join.atoms.iter().enumerate() {
            if atom.is_positive() && (atom.view().is_none() || progress.has_run(position)) {
                atom.variables().for_each(|variable| grounded[variable.0] = true);
            }
        }
        grounded
    }

    /// The join of the atoms that have their tries, and its goal. What it must leave out, the goal
    /// awaits. `None` if a constant rules out every match.
    pub fn translate<'j>(
        &'j self,
        progress: &'j ViewProgress,
    ) -> Result<Option<(quadrille_join::TrieQuery<'j>, Goal)>, PageError> {
        let Session { dictionary, constants, .. } = self.session;
        let is_complete = self.pending(progress).next().is_none();
        let grounded = if is_complete { Vec::new() } else { self.grounded(progress) };
        let is_loose = |variable: Variable| grounded.get(variable.0) == Some(&false);
        let mut awaited = Vec::new();
        let mut join = quadrille_join::TrieQuery::new(
            progress.start.clone(),
            dictionary.code_bits(),
            dictionary.null(),
        );
        join.trace = self.session.analysis.trace(self.id);
        join.preferred = self.preferred();

        for (position, atom) in self.join.atoms.iter().enumerate() {
            let (trie, arguments) = match (&atom.source, progress.trie(position)) {
                _ if progress.in_domains.contains(&position) => continue,
                _ if atom.variables().any(is_loose) => (None, None),
                (TrieSource::Stored(record), _) if self.copies_of(atom).is_some() => (
                    Some(self.session.store.counted_trie(record)),
                    self.arguments(
                        atom.terms.iter().copied().chain(atom.copies.map(Term::Variable)),
                    )?,
                ),
                (TrieSource::Stored(record), _) => (
                    Some(self.session.store.trie(record)),
                    self.arguments(atom.terms.iter().copied())?,
                ),
                (_, Some(held)) => {
                    let terms = held.columns.iter().map(|&column| atom.terms[column]);
                    let terms = terms.chain(std::iter::repeat(Term::Any)).take(held.layout.arity());
                    (Some(held.trie()), self.arguments(terms)?)
                }
                (_, None) => (None, None),
            };
            match (trie, arguments) {
                (None, _) => awaited.extend(atom.variables()),
                (Some(trie), Some(arguments)) => {
                    let lowered =
                        quadrille_join::TrieAtom::new(position, trie, arguments, atom.sign);
                    join.add_atom(match self.copies_of(atom) {
                        Some(copies) => lowered.with_count_column(&copies.counts),
                        None => lowered,
                    });
                }
                (Some(_), None) if atom.is_positive() => return Ok(None),
                (Some(_), None) => {}
            }
        }

        let mut filters = Vec::new();
        for condition in self.conditions() {
            let translator = FilterTranslator {
                dictionary,
                constants,
                join: &join,
                room: self.session.budget.readers,
            };
            if condition.has_variable(is_loose) {
                awaited.extend(condition.variables());
            } else if let Some((variable, span)) = translator.span_of(condition)? {
                join.narrow(variable, span);
            } else {
                filters.extend(
                    Some(translator.of(condition)?).filter(|filter| !filter.always_holds()),
                );
            }
        }
        if let Some(ShardFilter::Cell(cell)) = self.session.shard_filters.get(&self.id) {
            filters.push(cell.clone());
        }
        match &self.partitions {
            Some((Term::Variable(variable), spans)) if !is_loose(*variable) => {
                filters.push(Filter::within(*variable, spans.to_vec()));
            }
            Some((Term::Constant(index), spans)) => {
                let code = self.session.code_of(*index)?;
                filters.push(Filter::constant(spans.iter().any(|span| span.contains(code))));
            }
            _ => {}
        }
        if let Some(fetcher) = self.fetcher.as_ref().filter(|_| !self.is_lookup(&progress.start)) {
            filters.extend(fetcher.pruning(&join)?);
        }
        join.require(Filter::all(filters));

        let output = self.arguments(self.output.iter().copied())?.unwrap_or_default();
        let goal = Goal::new(self.join.joined(), output, self.weighted);
        let goal = goal.as_set(self.is_set).merging(self.finished.is_some() && !progress.is_cut);
        Ok(Some((
            join,
            goal.with_limit_hint(self.limit_hint)
                .with_costly_rows(self.has_costly_rows)
                .awaiting(awaited),
        )))
    }

    /// The terms as arguments; `None` if a constant has no code, and so occurs in no relation.
    fn arguments(
        &self,
        terms: impl Iterator<Item = Term>,
    ) -> Result<Option<Vec<CodeTerm>>, PageError> {
        let Session { dictionary, constants, .. } = self.session;
        let argument = |term| match term {
            Term::Variable(variable) => Ok(Some(CodeTerm::Variable(variable))),
            Term::Constant(index) => Ok(dictionary.code(&constants[index])?.map(CodeTerm::Code)),
            Term::Any => Ok(Some(CodeTerm::Any)),
        };
        terms.map(argument).collect()
    }

    /// The variables that the options ask to have bound first.
    fn preferred(&self) -> Vec<Variable> {
        let mut preferred = Vec::new();
        for name in &self.session.options.variable_order {
            let joined = &self.join.variables[..self.join.joined()];
            let named =
                joined.iter().enumerate().filter(|(_, joined_name)| ***joined_name == **name);
            let fresh = named
                .map(|(index, _)| Variable(index))
                .find(|variable| !preferred.contains(variable));
            preferred.extend(fresh);
        }
        preferred
    }
}

/// Whether `condition` must wait for the matches: it computes, or needs a carried column.
fn is_late(join: &Triejoin, condition: &Condition) -> bool {
    condition.computes()
        || !join.fetched.is_empty() && condition.has_term(&|term| join.fetch(term).is_some())
}
