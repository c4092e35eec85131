//! A trie, and what each of its columns must match.

use std::sync::OnceLock;

use quadrille_algebra::{Sign, Variable};
use quadrille_format::node::DIGIT_BITS;
use quadrille_format::{Code, Span};
use quadrille_kernel::Kernel;
use quadrille_reader::Trie;

/// What stands in one column of an atom or of the output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CodeTerm {
    /// A variable.
    Variable(Variable),
    /// A constant.
    Code(Code),
    /// A wildcard: a variable that stands nowhere else.
    Any,
}

impl CodeTerm {
    /// The variable, if it is one.
    #[inline]
    pub fn variable(self) -> Option<Variable> {
        if let Self::Variable(variable) = self { Some(variable) } else { None }
    }

    /// The codes that it can have, given those of variables.
    #[inline]
    pub fn span(self, of: impl FnOnce(Variable) -> Span) -> Span {
        match self {
            Self::Variable(variable) => of(variable),
            Self::Code(code) => Span::point(code),
            Self::Any => Span::ALL,
        }
    }

    /// Its code, given those of variables. For a wildcard any code will do.
    #[inline]
    pub(crate) fn code(self, of: impl FnOnce(Variable) -> Code) -> Code {
        self.span(|variable| Span::point(of(variable))).min
    }
}

/// A trie, and what each of its columns must match.
pub struct TrieAtom<'a> {
    /// The number by which the caller knows it.
    pub position: usize,
    pub(crate) trie: Trie<'a>,
    pub(crate) arguments: Vec<CodeTerm>,
    /// Its variables, each once, with the first column that each stands in.
    pub(crate) variables: Vec<(Variable, usize)>,
    pub(crate) sign: Sign,
    /// The variable of its count column, if a finish may keep the counts as weights of its rows.
    pub(crate) copies: Option<Variable>,
    leaf_widths: OnceLock<Vec<f64>>,
}

impl<'a> TrieAtom<'a> {
    /// An atom with one argument for each column of `trie`.
    pub fn new(position: usize, trie: Trie<'a>, arguments: Vec<CodeTerm>, sign: Sign) -> Self {
        let is_first = |column: usize| !arguments[..column].contains(&arguments[column]);
        let variables = (0..arguments.len())
            .filter_map(|column| Some((arguments[column].variable()?, column)))
            .filter(|&(_, column)| is_first(column))
            .collect();
        Self {
            position,
            trie,
            arguments,
            variables,
            sign,
            copies: None,
            leaf_widths: OnceLock::new(),
        }
    }

    /// The same atom, whose last column only says how many copies each row has. The domain of its
    /// variable has those `counts`.
    #[must_use]
    pub fn with_count_column(self, counts: &[u64]) -> Self {
        let fit = counts.iter().all(|&count| u32::try_from(count).is_ok());
        Self {
            copies: self.arguments.last().and_then(|last| last.variable()).filter(|_| fit),
            ..self
        }
    }

    pub(crate) fn is_positive(&self) -> bool {
        self.sign == Sign::Positive
    }

    pub(crate) fn has_wildcard(&self) -> bool {
        self.arguments.contains(&CodeTerm::Any)
    }

    /// Its last column, if the trie takes that after all the others. Rows that differ only there
    /// are neighbours.
    pub(crate) fn tail(&self) -> Option<usize> {
        self.trie.layout().tail()
    }

    /// Whether its [tail](Self::tail) is a wildcard that no node branches on together with a key.
    pub(crate) fn hides_tail(&self) -> bool {
        self.tail().is_some_and(|tail| {
            let greatest = self.trie.root().bounds()[tail].span().max;
            let bits_beside_keys =
                (DIGIT_BITS - tail * u32::BITS as usize % DIGIT_BITS) % DIGIT_BITS;
            self.arguments[tail] == CodeTerm::Any
                && greatest.0.leading_zeros() as usize >= bits_beside_keys
        })
    }

    /// Whether it has a wildcard other than a [hidden tail](Self::hides_tail).
    pub(crate) fn hides_keys(&self) -> bool {
        self.arguments[..self.arguments.len() - usize::from(self.hides_tail())]
            .contains(&CodeTerm::Any)
    }

    /// The variable that has its row numbers, if any. No two rows agree on that.
    pub(crate) fn row_number(&self) -> Option<Variable> {
        self.arguments.last()?.variable().filter(|_| self.trie.layout().is_numbered())
    }

    /// The variable that has its row numbers, if it has that and only wildcards beside it. Every
    /// number in its bounds is then a match, and its trie need not be read.
    pub(crate) fn only_row_number(&self) -> Option<Variable> {
        let keys = &self.arguments[..self.arguments.len().saturating_sub(1)];
        self.row_number().filter(|_| keys.iter().all(|&key| key == CodeTerm::Any))
    }

    /// About how many codes of a column one leaf spans. Damage is left for a scan to report.
    pub(crate) fn leaf_width(&self, column: usize) -> f64 {
        let sample = || self.trie.leaf_widths(Kernel::PORTABLE).unwrap_or_default();
        self.leaf_widths.get_or_init(sample).get(column).copied().unwrap_or(1.0)
    }

    pub(crate) fn column_of(&self, variable: Variable) -> Option<usize> {
        self.variables.iter().find(|(known, _)| *known == variable).map(|&(_, column)| column)
    }
}
