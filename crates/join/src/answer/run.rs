//! One run of a query: its constants, its derived relations, and the evaluation of a definition.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use quadrille_format::{Type, Value, key};
use quadrille_query::{Constant, Definition, Kind, Measure, Rule, Term};
use quadrille_spill::KeySorter;

use super::Request;
use super::derived::{self, Derived};
use super::distinct::Distinct;
use super::groups::Groups;
use super::rows::{RowBuffer, RowSink, Rows};
use super::shard::Stripes;
use crate::Strategy;
use crate::context::Context;
use crate::engine::{self, Bindings, Goal, Join, MatchSink, Matches};
use crate::error::{Halt, Outcome};
use crate::universe::Universe;

pub struct Run<'a> {
    pub request: Request<'a>,
    pub context: &'a Context<'a>,
    pub universe: Universe<'a>,
    constants: Vec<Value<'a>>,
    derived: Vec<Derived<'a>>,
    stripes: Option<Stripes>,
}

impl<'a> Run<'a> {
    /// Binds the parameters, and materialises the derived relations.
    pub fn start(request: Request<'a>, context: &'a Context<'a>) -> Outcome<Self> {
        let mut run = Self::bind(request, context)?;
        for definition in &request.query.derived {
            let derived = derived::materialise(&mut run, definition)?;
            run.derived.push(derived);
        }
        if let Some(shard) = request.options.shard {
            run.stripes = Some(Stripes::cut(&run, shard)?);
        }
        Ok(run)
    }

    /// Binds the parameters, and gives a code to every constant that a head can output.
    pub fn bind(request: Request<'a>, context: &'a Context<'a>) -> Outcome<Self> {
        let Request { store, query, arguments, .. } = request;
        let constants = query.constants.iter().map(|constant| match constant {
            Constant::Value(value) => value.borrowed(),
            Constant::Parameter(index) => arguments[*index].borrowed(),
        });
        let constants = constants.collect::<Vec<_>>();
        let mut universe = Universe::new(store.dictionary())?;
        let mut absent = None;
        let rules =
            query.derived.iter().chain([&query.answer]).flat_map(|definition| &definition.rules);
        for term in rules.flat_map(|rule| &rule.head) {
            if let &Term::Constant(index) = term
                && universe.code(&constants[index])?.is_none()
            {
                absent
                    .get_or_insert_with(|| KeySorter::new(usize::MAX, &context.stage_space()))
                    .push(&key::of(&constants[index]))?;
            }
        }
        if let Some(absent) = absent {
            universe.add_layer(absent, &context.stage_space())?;
        }
        Ok(Self { request, context, universe, constants, derived: Vec::new(), stripes: None })
    }

    /// The code of a constant in a head.
    pub fn code_of(&self, term: Term) -> Outcome<u32> {
        let Term::Constant(index) = term else { return Ok(0) };
        Ok(self.universe.code(&self.constants[index])?.map_or(0, |code| code.0))
    }

    pub fn constant(&self, index: usize) -> &Value<'a> {
        &self.constants[index]
    }

    /// The join of a rule, if it can have a match. Once the shard is cut, only its part is joined.
    pub fn join<'j>(&'j self, rule: &'j Rule, goal: Goal<'_>) -> Outcome<Option<Join<'j>>> {
        let derived = self.derived.iter().map(Derived::trie).collect();
        let bindings = Bindings {
            store: self.request.store,
            universe: &self.universe,
            derived,
            constants: &self.constants,
        };
        let shard = self.stripes.as_ref().map(|stripes| stripes.filter(self, rule)).transpose()?;
        Ok(Join::new(&bindings, rule, goal, shard)?)
    }

    /// Passes the matches of a rule to `sink`.
    pub fn matches(&self, rule: &Rule, goal: Goal<'_>, sink: &MatchSink<'_>) -> Outcome {
        if let Some(trace) = &self.context.trace {
            trace.lock().turn_to(rule);
        }
        let Some(join) = self.join(rule, goal)? else { return Ok(()) };
        // Only the sink can have had enough of the whole definition; a join may stop for itself.
        let satisfied = AtomicBool::new(false);
        let watched =
            |matches: &mut Matches| sink(matches).inspect_err(|_| satisfied.store(true, Relaxed));
        match engine::run(self.context, &join, &watched) {
            Err(Halt::Enough) if !satisfied.into_inner() => Ok(()),
            outcome => outcome,
        }
    }

    /// Passes the number of matches of the answer's rules to `sink`, in parts.
    pub fn count_matches(&self, enough: Option<u64>, sink: &MatchSink<'_>) -> Outcome {
        let goal = Goal { output: &[], weighted: true, enough };
        self.request.query.answer.rules.iter().try_for_each(|rule| self.matches(rule, goal, sink))
    }

    /// Passes the rows of the answer to `sink`, which may need no more than `enough`.
    pub fn answer(&self, enough: Option<u64>, sink: &RowSink<'_>) -> Outcome {
        let answer = &self.request.query.answer;
        let pass = |matches: &mut Matches| sink(&Rows::from(&*matches));
        let goal = |rule, weighted| Goal { output: rule, weighted, enough };
        match (&answer.kind, &answer.rules[..]) {
            (Kind::Groups(measures), _) => self.groups(answer, measures, sink),
            (Kind::Bag, rules) => rules.iter().try_for_each(|rule| {
                if rule.is_injective() {
                    self.matches(rule, goal(&rule.head, false), &pass)
                } else {
                    self.matches(rule, goal(&rule.head, true), &|matches| {
                        self.repeat(matches, sink)
                    })
                }
            }),
            // Cells are never split on a wildcard,
            // and finishing one merges the rows that it repeats.
            (Kind::Set, [rule])
                if rule.keeps_variables() && self.context.options.strategy == Strategy::Auto =>
            {
                self.matches(rule, goal(&rule.head, false), &pass)
            }
            (Kind::Set, rules) => {
                let distinct = Distinct::new(self.context, answer.columns.len());
                let fresh =
                    |matches: &mut Matches| distinct.sift(matches).and_then(|()| pass(matches));
                rules
                    .iter()
                    .try_for_each(|rule| self.matches(rule, goal(&rule.head, false), &fresh))?;
                distinct.finish(&pass)
            }
        }
    }

    /// Passes the rows of a grouped definition to `sink`.
    pub fn groups(
        &self,
        definition: &Definition,
        measures: &[Measure],
        sink: &RowSink<'_>,
    ) -> Outcome {
        Groups::new(self, definition, measures).run(sink)
    }

    /// Passes each row to `sink` as often as its weight says.
    fn repeat(&self, matches: &Matches, sink: &RowSink<'_>) -> Outcome {
        if matches.weights.iter().all(|&weight| weight == 1) {
            return sink(&matches.into());
        }
        let mut copies = Matches::new(matches.columns.len());
        let capacity = Matches::capacity(self.context, matches.columns.len());
        for (row, mut left) in matches.weights.iter().copied().enumerate() {
            while left > 0 {
                let more = left.min((capacity - copies.rows) as u64);
                (copies.rows, left) = (copies.rows + more as usize, left - more);
                copies
                    .columns
                    .iter_mut()
                    .zip(&matches.columns)
                    .for_each(|(copies_of, codes)| copies_of.resize(copies.rows, codes[row]));
                if copies.rows == capacity {
                    self.context.check()?;
                    sink(&(&copies).into())?;
                    copies.clear();
                }
            }
        }
        sink(&(&copies).into())
    }

    /// An empty buffer for the rows of `definition`.
    pub fn buffer(&self, definition: &Definition) -> RowBuffer {
        let kind = |column: usize| -> Option<Type> {
            let Kind::Groups(measures) = &definition.kind else { return None };
            (!matches!(measures[column], Measure::Key(_) | Measure::Constant(_)))
                .then(|| definition.columns[column].kind())
        };
        let width = definition.columns.len();
        RowBuffer::new((0..width).map(kind), Matches::capacity(self.context, width))
    }
}
