//! The join: the leaf of every tree.
//!
//! Here a variable matches by identity, so null matches null. Where a language says otherwise, its
//! front end adds a condition.

use std::sync::Arc;

use quadrille_format::catalog::RelationEntry;
use quadrille_functions::Risk;
use quadrille_value::Column;

use crate::condition::Condition;
use crate::expression::Expr;
use crate::term::{Term, Variable};

/// A conjunction of atoms and conditions. Each of its matches gives one row. With no atoms it has
/// one match, which is how a fact is written.
#[derive(Clone, Debug, Default)]
pub struct Join {
    /// The row; never [`Term::Any`].
    pub head: Vec<Term>,
    /// The atoms. Every variable that is not computed is bound by one.
    pub atoms: Vec<Atom>,
    /// The terms that are the same as expressions.
    pub computed: Vec<Computed>,
    /// What must also hold.
    pub conditions: Vec<Condition>,
    /// The name of each variable.
    pub variables: Vec<Arc<str>>,
}

/// A term that is the same as an expression. A variable may be bound in this way.
#[derive(Clone, Debug)]
pub struct Computed {
    /// The term.
    pub term: Term,
    /// The expression.
    pub expr: Expr,
}

/// A relation with one term for each column.
#[derive(Clone, Debug)]
pub struct Atom {
    /// The relation.
    pub source: Source,
    /// Its arguments.
    pub terms: Vec<Term>,
    /// Whether a row must match, or none may.
    pub sign: Sign,
    /// Whether a stored row matches once for each of its copies, and not just once.
    pub repeats: bool,
    /// How many of its first terms it does not bind, but needs bound by the rest of the join.
    pub inputs: usize,
    /// A term that must be true for the atom to be tried at all. Where it is not, no row matches.
    pub guard: Option<Term>,
}

/// Where an atom's rows come from.
#[derive(Clone, Debug)]
pub enum Source {
    /// The database.
    Stored(Arc<RelationEntry>),
    /// An entry of [`LogicalQuery::views`](crate::LogicalQuery::views).
    View(usize),
    /// The batch of inputs that the view around this join is being run for. No row repeats.
    OuterKeys,
}

/// How an atom constrains a match.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sign {
    /// A row matches.
    Positive,
    /// No row matches, where null matches nothing.
    Negated,
    /// No row matches, where null matches null.
    Absent,
    /// A row matches, or else none does and the terms after the inputs are null.
    Optional,
    /// All columns are inputs. One more term is true if a row matches, and null if none does.
    Marked,
}

impl Atom {
    /// The positive atom that sees every copy of a row.
    pub fn positive(source: Source, terms: Vec<Term>) -> Self {
        Self { source, terms, sign: Sign::Positive, repeats: true, inputs: 0, guard: None }
    }

    /// The atom that binds the inputs of a view, if it has any.
    pub(crate) fn keys(inputs: &[Term]) -> Option<Self> {
        (!inputs.is_empty()).then(|| Self::positive(Source::OuterKeys, inputs.to_vec()))
    }

    /// Whether it depends on the matches of the other atoms: it takes inputs from them, or keeps
    /// those that it has no row for.
    pub fn is_dependent(&self) -> bool {
        self.inputs > 0 || matches!(self.sign, Sign::Optional | Sign::Marked)
    }

    /// Whether no row may match.
    pub fn is_negative(&self) -> bool {
        matches!(self.sign, Sign::Negated | Sign::Absent)
    }

    /// The terms that it binds.
    pub fn outputs(&self) -> &[Term] {
        if self.is_negative() { &[] } else { &self.terms[self.inputs..] }
    }

    /// Its variables, as often as they stand in it.
    pub fn variables(&self) -> impl Iterator<Item = Variable> + Clone {
        self.terms.iter().chain(&self.guard).filter_map(|term| term.variable())
    }

    /// The relation that it reads, if that is stored and numbers its rows.
    pub fn numbered(&self) -> Option<&Arc<RelationEntry>> {
        match &self.source {
            Source::Stored(record) if record.carried.is_some() => Some(record),
            _ => None,
        }
    }

    /// Whether it reads a stored relation that carries this `column`.
    pub fn carries(&self, column: usize) -> bool {
        self.numbered().is_some_and(|record| record.layout.place_of(column).is_none())
    }

    /// Its terms in carried columns, but for wildcards.
    pub fn carried_terms(&self) -> impl Iterator<Item = Term> {
        let terms = self.terms.iter().copied().enumerate();
        terms.filter(|&(column, term)| term != Term::Any && self.carries(column)).map(|pair| pair.1)
    }

    /// Whether it reads stored triples or quads of RDF.
    pub(crate) fn is_triple(&self) -> bool {
        matches!(&self.source, Source::Stored(record) if record.is_rdf())
    }

    /// The view that it reads, if it is not a stored relation.
    pub fn view(&self) -> Option<usize> {
        if let Source::View(index) = self.source { Some(index) } else { None }
    }

    /// Whether a row must match.
    pub fn is_positive(&self) -> bool {
        self.sign == Sign::Positive
    }
}

impl Join {
    /// The join that gives the rows of `source` as they are.
    pub fn copy_of(source: Source, columns: &[Column]) -> Self {
        let head: Vec<Term> =
            (0..columns.len()).map(|index| Term::Variable(Variable(index))).collect();
        let atoms = vec![Atom::positive(source, head.clone())];
        let variables = columns.iter().map(|column| column.name().into()).collect();
        Self { head, atoms, variables, ..Self::default() }
    }

    /// Adds all but the head of `other`, whose variables are numbered as its own are.
    pub fn extend(&mut self, other: Self) {
        self.atoms.extend(other.atoms);
        self.computed.extend(other.computed);
        self.conditions.extend(other.conditions);
    }

    /// Takes out the atoms and the computed variables that depend on some `variables`.
    pub(crate) fn split_off(&mut self, mut variables: Vec<Variable>) -> Self {
        let mut taken = Self::default();
        loop {
            let uses = |variable: Variable| variables.contains(&variable);
            let atoms = self.atoms.extract_if(.., |atom| atom.variables().any(uses)).collect();
            let computed =
                self.computed.extract_if(.., |step| step.expr.variables().into_iter().any(uses));
            let next = Self { atoms, computed: computed.collect(), ..Self::default() };
            if next.atoms.is_empty() && next.computed.is_empty() {
                return taken;
            }
            let bound = next
                .atoms
                .iter()
                .flat_map(Atom::outputs)
                .chain(next.computed.iter().map(|step| &step.term));
            variables = bound.filter_map(|term| term.variable()).collect();
            taken.extend(next);
        }
    }

    /// Whether it computes no variable, and has no dependent atom.
    pub(crate) fn is_plain(&self) -> bool {
        self.computed.is_empty() && !self.atoms.iter().any(Atom::is_dependent)
    }

    /// The worst way in which its own expressions can fail.
    pub fn risk(&self) -> Risk {
        let computed = self.computed.iter().map(|computed| computed.expr.risk());
        computed.chain(self.conditions.iter().map(Condition::risk)).max().unwrap_or(Risk::None)
    }

    /// How often each variable stands in it.
    pub fn uses(&mut self) -> Vec<usize> {
        let mut uses = vec![0; self.variables.len()];
        self.visit_terms(|term| {
            term.variable().into_iter().for_each(|variable| uses[variable.0] += 1)
        });
        uses
    }

    /// A new variable with this name.
    pub fn add_variable(&mut self, name: &str) -> Variable {
        self.variables.push(name.into());
        Variable(self.variables.len() - 1)
    }

    /// Lets `visit` change each of its terms.
    pub fn visit_terms(&mut self, mut visit: impl FnMut(&mut Term)) {
        self.atoms
            .iter_mut()
            .flat_map(|atom| atom.terms.iter_mut().chain(&mut atom.guard))
            .chain(&mut self.head)
            .for_each(&mut visit);
        for Computed { term, expr } in &mut self.computed {
            visit(term);
            expr.visit_terms(&mut visit);
        }
        self.conditions.iter_mut().for_each(|condition| condition.visit_terms(&mut visit));
    }

    /// A measure of the memory that a copy takes.
    pub(crate) fn size(&self) -> usize {
        let terms = self.atoms.iter().map(|atom| 1 + atom.terms.len());
        let terms = terms.chain(self.computed.iter().map(|computed| computed.expr.size));
        1 + self.head.len()
            + terms.chain(self.conditions.iter().map(Condition::size)).sum::<usize>()
    }

    /// For each variable, whether it is one of `terms`.
    pub(crate) fn among(&self, terms: &[Term]) -> Vec<bool> {
        let mut among = vec![false; self.variables.len()];
        for variable in terms.iter().filter_map(|term| term.variable()) {
            among[variable.0] = true;
        }
        among
    }

    /// Whether `terms` has every variable, [`Term::Any`] aside.
    pub(crate) fn is_kept_by(&self, terms: &[Term]) -> bool {
        !self.among(terms).contains(&false)
    }

    /// Whether different matches differ in `terms`. `is_set` says of a view that no row repeats.
    pub(crate) fn is_identified_by(&self, terms: &[Term], is_set: impl Fn(usize) -> bool) -> bool {
        let hides = |atom: &Atom| {
            atom.terms.contains(&Term::Any)
                || !atom.view().is_none_or(&is_set)
                || atom.repeats
                    && matches!(&atom.source, Source::Stored(record) if record.has_repeats())
        };
        self.is_kept_by(terms) && !self.atoms.iter().any(|atom| !atom.is_negative() && hides(atom))
    }
}
