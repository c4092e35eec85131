//! A conjunctive query on tries: its atoms and its filters.

use quadrille_algebra::{Comparison, Variable};
use quadrille_format::dictionary::code_bits;
use quadrille_format::{Code, Span};

use crate::atom::{CodeTerm, TrieAtom};
use crate::domain::Domain;
use crate::filter::{Filter, Scoped};
use crate::runtime::trace::{Event, Trace};
use crate::start::{InitialDomains, Probed};

/// A conjunction: what all cells of one search share.
pub struct TrieQuery<'a> {
    pub(crate) start: InitialDomains,
    pub(crate) atoms: Vec<TrieAtom<'a>>,
    /// What the domains do not already ensure.
    pub(crate) filters: Vec<Scoped<'a>>,
    /// The bits that every code and row number fits.
    pub(crate) code_bits: u32,
    /// The code that matches nothing in an atom of [`Sign::Negated`](quadrille_algebra::Sign).
    pub(crate) null: Option<Code>,
    /// Variables to bind before the others, in this order, as far as the layouts allow.
    pub preferred: Vec<Variable>,
    /// Where to count what happens.
    pub trace: Option<&'a Trace>,
}

impl<'a> TrieQuery<'a> {
    /// A join of no atoms yet, whose codes fit `code_bits`.
    pub fn new(start: InitialDomains, code_bits: u32, null: Option<Code>) -> Self {
        let (atoms, filters, preferred) = Default::default();
        Self { start, atoms, filters, code_bits, null, preferred, trace: None }
    }

    /// A span that holds all codes that `variable` can have.
    pub fn span(&self, variable: Variable) -> Span {
        self.start.domains[variable.0].span
    }

    /// A span that holds the code of `variable` in each match that lies in a box with these sides.
    pub fn span_within(&self, variable: Variable, side: &impl Fn(Variable) -> Span) -> Span {
        let filters = self.filters.iter().filter(|scoped| scoped.variables.contains(&variable));
        filters
            .fold(side(variable), |hull, scoped| hull.meet(scoped.filter.hull_of(variable, side)))
    }

    /// Whether the [spans](Self::span) of its variables say all that its filters and key sets do.
    pub fn is_box(&self) -> bool {
        self.filters.is_empty() && !self.start.domains.iter().any(Domain::has_gaps)
    }

    /// Whether it plainly has no match.
    pub fn is_empty(&self) -> bool {
        self.start.is_empty()
    }

    /// Adds an atom, unless the start has folded it already.
    pub fn add_atom(&mut self, atom: TrieAtom<'a>) {
        let root = atom.trie.root();
        if self.start.probed.get(&atom.position) == Some(&Probed::Folded) {
            return;
        }
        if atom.is_positive() {
            self.start.weight *= u64::from(root.rows() > 0);
            for (argument, bounds) in atom.arguments.iter().zip(root.bounds()) {
                if let CodeTerm::Variable(variable) = argument {
                    self.start.domains[variable.0].narrow(bounds.span());
                }
            }
        }
        // A row number or a count is no code of the dictionary, and may be greater than those.
        if let Some(last) = root.bounds().last() {
            self.code_bits = self.code_bits.max(code_bits(last.span().max.0.saturating_add(1)));
        }
        if root.rows() > 0 {
            self.atoms.push(atom);
        }
    }

    /// Requires that the code of `variable` lies in `span`.
    pub fn narrow(&mut self, variable: Variable, span: Span) {
        if !self.start.summed_out.contains(&variable) {
            self.start.domains[variable.0].narrow(span);
        }
    }

    /// Requires `filter` of every match. Call it once, after the atoms have been added.
    pub fn require(&mut self, filter: Filter<'a>) {
        match filter {
            Filter::All(parts) => parts.into_iter().for_each(|part| self.add_filter(part)),
            single => self.add_filter(single),
        }
        self.add_implied_orders();
    }

    /// Counts an event, if a trace is kept.
    #[inline]
    pub(crate) fn note(&self, event: Event, times: u64) {
        if let Some(trace) = self.trace {
            trace.note(event, times);
        }
    }

    fn add_filter(&mut self, filter: Filter<'a>) {
        let summed_out = &self.start.summed_out;
        if summed_out.iter().any(|variable| filter.variables().contains(variable)) {
            return;
        }
        // Either side of an `OR` across atoms may restrict a variable, and then so does the whole.
        if let (Filter::Any(_), variables @ [_, _, ..]) = (&filter, &filter.variables()[..]) {
            for &variable in variables {
                if let Some(spans) = filter.spans_of(variable) {
                    self.add_filter(Filter::Within(variable, spans));
                }
            }
        }
        if let Filter::Within(variable, spans) = &filter {
            let known = self.span(*variable);
            let parts = spans.iter().map(|span| span.meet(known)).filter(|part| !part.is_empty());
            self.start.domains[variable.0].narrow(parts.fold(Span::EMPTY, Span::hull));
        }
        if filter.decide(&|variable| self.span(variable)) != Some(true) {
            self.filters.push(Scoped::new(match filter {
                Filter::Codes(left, order @ (Comparison::Greater | Comparison::AtLeast), right) => {
                    Filter::Codes(right, order.mirrored(), left)
                }
                other => other,
            }));
        }
    }

    /// From `a < b` and `b < c` adds `a < c`, if an atom has both and so can drop rows by it.
    fn add_implied_orders(&mut self) {
        let less = self.filters.iter().filter_map(|scoped| match scoped.filter {
            Filter::Codes(left, Comparison::Less, right) => Some((left, right)),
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
            let mut reached = vec![false; self.start.domains.len()];
            let mut pending = vec![from];
            while let Some(next) = pending.pop() {
                let fresh =
                    successors(next).filter(|(_, to)| !std::mem::replace(&mut reached[to.0], true));
                pending.extend(fresh.map(|&(_, to)| to));
            }
            successors(from).for_each(|(_, to)| reached[to.0] = false);
            let has_from =
                |atom: &&TrieAtom<'_>| atom.is_positive() && atom.column_of(from).is_some();
            for &(to, _) in self.atoms.iter().filter(has_from).flat_map(|atom| &atom.variables) {
                if std::mem::take(&mut reached[to.0]) {
                    self.filters.push(Scoped::new(Filter::Codes(from, Comparison::Less, to)));
                }
            }
        }
    }
}
