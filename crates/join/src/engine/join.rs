//! A rule as the executor sees it: tries, codes and filters.

use std::sync::OnceLock;

use quadrille_format::{Code, Span};
use quadrille_kernel::Kernel;
use quadrille_query::{Operator, Rule, Sign, Term, Variable};
use quadrille_reader::{Damage, Trie};

use super::{Bindings, Filter};
use crate::universe::Universe;

/// A term with its constant looked up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Argument {
    Variable(Variable),
    Code(Code),
    Any,
}

impl Argument {
    /// The codes that it can have, given those of variables.
    #[inline]
    pub fn span(self, of: impl FnOnce(Variable) -> Span) -> Span {
        match self {
            Self::Variable(variable) => of(variable),
            Self::Code(code) => Span::point(code.0),
            Self::Any => Span::ALL,
        }
    }
}

/// A trie, and what each of its columns must match.
pub struct Atom<'a> {
    /// Its place in the rule.
    pub position: usize,
    pub trie: Trie<'a>,
    pub arguments: Vec<Argument>,
    /// Its variables, each once, with the first column that each stands in.
    pub variables: Vec<(Variable, usize)>,
    pub sign: Sign,
    grain: OnceLock<Vec<f64>>,
}

impl Atom<'_> {
    pub fn is_positive(&self) -> bool {
        self.sign == Sign::Positive
    }

    /// About how many codes of a column one leaf spans. Damage is left for a scan to report.
    pub fn grain(&self, column: usize) -> f64 {
        let grain =
            self.grain.get_or_init(|| self.trie.grain(Kernel::PORTABLE).unwrap_or_default());
        grain.get(column).copied().unwrap_or(1.0)
    }

    pub fn column_of(&self, variable: Variable) -> Option<usize> {
        self.variables.iter().find(|(known, _)| *known == variable).map(|&(_, column)| column)
    }
}

/// What the stage after a join needs of it.
#[derive(Clone, Copy, Debug)]
pub struct Goal<'g> {
    /// The terms to give for each match.
    pub output: &'g [Term],
    /// Whether each row must say how many matches it stands for.
    pub weighted: bool,
    /// How many rows will probably do, if not all.
    pub enough: Option<u64>,
}

/// What all cells of one search share.
pub struct Join<'a> {
    pub rule: &'a Rule,
    pub universe: &'a Universe<'a>,
    pub atoms: Vec<Atom<'a>>,
    /// What the spans do not already ensure, each with its variables.
    pub filters: Vec<(Filter, Vec<Variable>)>,
    /// The codes that each variable can have.
    pub spans: Vec<Span>,
    /// Whether the output has each variable.
    pub kept: Vec<bool>,
    pub output: Vec<Argument>,
    pub weighted: bool,
    pub enough: Option<u64>,
}

impl<'a> Join<'a> {
    /// The join of `rule`, restricted by `extra`; `None` if it plainly has no match.
    pub fn new(
        bindings: &Bindings<'a>,
        rule: &'a Rule,
        goal: Goal<'_>,
        extra: Option<Filter>,
    ) -> Result<Option<Self>, Damage> {
        let mut join = Self {
            rule,
            universe: bindings.universe,
            atoms: Vec::with_capacity(rule.atoms.len()),
            filters: Vec::new(),
            spans: vec![Span::ALL; rule.variables.len()],
            kept: vec![false; rule.variables.len()],
            output: bindings.arguments(goal.output)?.unwrap_or_default(),
            weighted: goal.weighted,
            enough: goal.enough,
        };
        for variable in goal.output.iter().filter_map(|term| term.variable()) {
            join.kept[variable.0] = true;
        }
        for (position, atom) in rule.atoms.iter().enumerate() {
            let trie = bindings.trie(&atom.source);
            match bindings.arguments(&atom.terms)?.filter(|_| trie.root().rows() > 0) {
                Some(arguments) => join.add_atom(Atom {
                    grain: OnceLock::new(),
                    position,
                    trie,
                    arguments,
                    variables: Vec::new(),
                    sign: atom.sign,
                }),
                None if atom.sign == Sign::Positive => return Ok(None),
                None => {}
            }
        }
        let filters =
            rule.conditions.iter().map(|condition| bindings.filter(condition, &join.spans));
        let filters = filters.chain(extra.map(Ok)).collect::<Result<Vec<_>, _>>()?;
        match Filter::all(filters) {
            Filter::All(parts) => parts.into_iter().for_each(|part| join.add_filter(part)),
            single => join.add_filter(single),
        }
        join.add_implied_orders();
        Ok((!join.spans.iter().any(|span| span.is_empty())).then_some(join))
    }

    fn add_atom(&mut self, mut atom: Atom<'a>) {
        for (column, argument) in atom.arguments.iter().enumerate() {
            let &Argument::Variable(variable) = argument else { continue };
            if atom.column_of(variable).is_none() {
                atom.variables.push((variable, column));
            }
            if atom.is_positive() {
                self.spans[variable.0] =
                    self.spans[variable.0].meet(atom.trie.root().bounds()[column].span());
            }
        }
        self.atoms.push(atom);
    }

    fn add_filter(&mut self, filter: Filter) {
        if let Filter::Within(variable, spans) = &filter {
            let known = self.spans[variable.0];
            let parts = spans.iter().map(|span| span.meet(known)).filter(|part| !part.is_empty());
            self.spans[variable.0] = parts.fold(Span::EMPTY, Span::hull);
        }
        if filter.decide(&|variable| self.spans[variable.0]) != Some(true) {
            let filter = match filter {
                Filter::Codes(left, operator @ (Operator::Greater | Operator::AtLeast), right) => {
                    Filter::Codes(right, operator.mirrored(), left)
                }
                other => other,
            };
            let variables = filter.variables();
            self.filters.push((filter, variables));
        }
    }

    /// From `a < b` and `b < c` adds `a < c`, if an atom has both and so can drop rows by it.
    fn add_implied_orders(&mut self) {
        let less = self.filters.iter().filter_map(|(filter, _)| match *filter {
            Filter::Codes(left, Operator::Less, right) => Some((left, right)),
            _ => None,
        });
        let mut less: Vec<(Variable, Variable)> = less.collect();
        less.sort_unstable();
        let successors = |from: Variable| {
            less[less.partition_point(|&(left, _)| left < from)..]
                .iter()
                .take_while(move |&&(left, _)| left == from)
        };
        for from in less.chunk_by(|a, b| a.0 == b.0).map(|pairs| pairs[0].0) {
            let mut reached = vec![false; self.spans.len()];
            let mut pending = vec![from];
            while let Some(next) = pending.pop() {
                let fresh =
                    successors(next).filter(|(_, to)| !std::mem::replace(&mut reached[to.0], true));
                pending.extend(fresh.map(|&(_, to)| to));
            }
            successors(from).for_each(|(_, to)| reached[to.0] = false);
            let has_from = |atom: &&Atom<'_>| atom.is_positive() && atom.column_of(from).is_some();
            for &(to, _) in self.atoms.iter().filter(has_from).flat_map(|atom| &atom.variables) {
                if std::mem::take(&mut reached[to.0]) {
                    self.filters.push((Filter::Codes(from, Operator::Less, to), vec![from, to]));
                }
            }
        }
    }

    /// Whether one match is all that the output can tell apart.
    pub fn is_yes_or_no(&self) -> bool {
        !self.weighted && !self.kept.contains(&true)
    }
}
