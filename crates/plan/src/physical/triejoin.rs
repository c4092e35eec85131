//! Radix Triejoin on some tries, and the carried columns that are fetched for its matches.

use std::sync::Arc;

use quadrille_algebra::{Condition, Sign, Term, Variable};
use quadrille_format::catalog::RelationEntry;
use quadrille_value::Kind;

/// A conjunctive query on keys. Each match gives one row. With no atoms it has one match.
#[derive(Clone, Debug, Default)]
pub struct Triejoin {
    /// The row; never [`Term::Any`].
    pub head: Vec<Term>,
    /// The atoms.
    pub atoms: Vec<PhysicalAtom>,
    /// What must also hold.
    pub conditions: Vec<Condition>,
    /// The name of each variable: first those that stand in atoms, and then the fetched ones.
    pub variables: Vec<Arc<str>>,
    /// Where each of the last variables is read from.
    pub fetched: Vec<Fetch>,
}

/// A trie, with one term for each of its columns. The last of a numbered trie is the row number.
#[derive(Clone, Debug)]
pub struct PhysicalAtom {
    /// Where the trie comes from.
    pub source: TrieSource,
    /// Its arguments.
    pub terms: Vec<Term>,
    /// Whether a row must match, or none may.
    pub sign: Sign,
    /// The variable of its relation's count column, if the copies of a row matter.
    pub copies: Option<Variable>,
    /// Whether it reads a recursion that keeps all copies of a row.
    pub is_bag: bool,
    /// Whether it is a [prefilter](Fetch::prefilter) with no test of its own, which is left out unless a
    /// hash join gives it one.
    pub awaits_filter: bool,
    /// Whether it reads an index, which has one row for each row number of its relation.
    pub is_index: bool,
}

/// Where an atom's trie comes from.
#[derive(Clone, Debug)]
pub enum TrieSource {
    /// The database.
    Stored(Arc<RelationEntry>),
    /// The distinct rows of an entry of [`Plan::views`](crate::Plan::views), which all have codes.
    View(usize),
    /// The same as [`PhysicalOperator::OuterKeys`](crate::PhysicalOperator::OuterKeys).
    OuterKeys,
}

/// A column that is read by row number, for each match once that has been found. It is carried, or it is a key of a
/// relation that is read through its index alone.
#[derive(Clone, Debug)]
pub struct Fetch {
    /// The relation.
    pub record: Arc<RelationEntry>,
    /// The column.
    pub column: usize,
    /// The variable that has the row number.
    pub row: Variable,
    /// The position of an atom whose view finds the row numbers before the join, and the column of
    /// that view which tests a filter on this one.
    pub prefilter: Option<(usize, usize)>,
}

impl Fetch {
    /// The type of its values, unless it comes as codes.
    pub fn value_type(&self) -> Option<Kind> {
        (!self.record.has_codes(self.column)).then(|| self.record.kind(self.column))
    }
}

impl PhysicalAtom {
    pub(crate) fn new(source: TrieSource, terms: Vec<Term>, sign: Sign) -> Self {
        Self {
            source,
            terms,
            sign,
            copies: None,
            is_bag: false,
            awaits_filter: false,
            is_index: false,
        }
    }

    /// Whether a row must match.
    pub fn is_positive(&self) -> bool {
        self.sign == Sign::Positive
    }

    /// Whether constants pick its rows, and leave it one variable.
    pub fn is_anchor(&self) -> bool {
        let open = self.terms.iter().filter(|term| !matches!(term, Term::Constant(_))).count();
        self.is_positive() && open == 1 && self.terms.len() > 1
    }

    /// The view that it reads, if any.
    pub fn view(&self) -> Option<usize> {
        if let TrieSource::View(index) = self.source { Some(index) } else { None }
    }

    /// The stored relation that it reads, if any.
    pub fn record(&self) -> Option<&Arc<RelationEntry>> {
        if let TrieSource::Stored(record) = &self.source { Some(record) } else { None }
    }

    /// Its variables, as often as they stand in it.
    pub fn variables(&self) -> impl Iterator<Item = Variable> + Clone {
        self.terms.iter().filter_map(|term| term.variable()).chain(self.copies)
    }

    /// The variable that has the number of each of its rows, if any.
    pub fn row_number(&self) -> Option<Term> {
        self.record()
            .filter(|record| self.is_index || record.carried.is_some() && self.is_positive())?;
        self.terms.last().copied().filter(|term| term.variable().is_some())
    }
}

impl Triejoin {
    /// How many variables stand in atoms. The fetched ones follow them.
    pub fn joined(&self) -> usize {
        self.variables.len() - self.fetched.len()
    }

    /// Where `term` is read from, if it is a fetched variable.
    pub fn fetch(&self, term: Term) -> Option<&Fetch> {
        self.fetched.get(term.variable()?.0.checked_sub(self.joined())?)
    }

    /// Whether some atom is an [anchor](PhysicalAtom::is_anchor). Its matches are then likely to be few.
    pub fn has_anchor(&self) -> bool {
        self.atoms.iter().any(PhysicalAtom::is_anchor)
    }

    /// Whether it reads one stored relation, perhaps through its indexes.
    pub fn is_scan(&self) -> bool {
        let numbers = self.atoms.first().and_then(PhysicalAtom::row_number);
        let is_index = |atom: &PhysicalAtom| atom.is_index && atom.row_number() == numbers;
        matches!(&self.atoms[..], [first, others @ ..] if first.record().is_some() && others.iter().all(is_index))
    }

    /// Whether `terms` has every variable that stands in an atom.
    pub fn is_kept_by(&self, terms: &[Term]) -> bool {
        let mut joined = (0..self.joined()).map(|index| Term::Variable(Variable(index)));
        self.joined() <= terms.len() && joined.all(|variable| terms.contains(&variable))
    }

    /// Whether different matches differ in `terms`.
    pub fn is_identified_by(&self, terms: &[Term]) -> bool {
        let has_row =
            |atom: &PhysicalAtom| atom.row_number().is_some_and(|row| terms.contains(&row));
        let hides = |atom: &PhysicalAtom| atom.is_bag || atom.terms.contains(&Term::Any);
        // A row number stands for all the keys of its row.
        let is_known = |term: Term| {
            terms.contains(&term)
                || self.atoms.iter().any(|atom| atom.terms.contains(&term) && has_row(atom))
        };
        (0..self.joined()).all(|index| is_known(Term::Variable(Variable(index))))
            && !self.atoms.iter().any(|atom| atom.is_positive() && !has_row(atom) && hides(atom))
    }
}
