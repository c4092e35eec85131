//! A regular expression as a tree.

use std::rc::Rc;

use regex_syntax::hir::{self, Capture, Class, ClassUnicode, Hir, Look, Repetition};

/// Which of its matches a part of an expression would rather have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Greed {
    Longest,
    Shortest,
}

/// A regular expression, or a part of one.
#[derive(Debug)]
pub enum PatternNode {
    /// One character of a class.
    Class(Rc<ClassUnicode>),
    /// An edge of the text, of a line or of a word.
    Look(Look),
    /// Each part after the one before it.
    Sequence(Vec<PatternNode>),
    /// One of two or more branches.
    Either(Vec<PatternNode>),
    /// A part, some number of times.
    Repeat(Box<PatternNode>, Quantifier),
    /// A part whose match is kept under this number, from 1.
    Group(usize, Box<PatternNode>),
}

/// How often a part is repeated.
#[derive(Clone, Copy, Debug)]
pub struct Quantifier {
    pub(super) least: u32,
    pub(super) most: Option<u32>,
    /// `None` for a plain count, such as `{3}`.
    pub(super) greed: Option<Greed>,
}

impl PatternNode {
    fn children(&self) -> &[Self] {
        match self {
            Self::Class(_) | Self::Look(_) => &[],
            Self::Sequence(parts) | Self::Either(parts) => parts,
            Self::Repeat(part, _) | Self::Group(_, part) => std::slice::from_ref(part),
        }
    }

    pub(super) fn has_groups(&self) -> bool {
        matches!(self, Self::Group(..)) || self.children().iter().any(Self::has_groups)
    }

    /// In PostgreSQL, that of its first quantifier; and branches want the longest match.
    pub(super) fn greed(&self) -> Option<Greed> {
        match self {
            Self::Either(_) => Some(Greed::Longest),
            Self::Repeat(_, Quantifier { most: Some(0), .. }) => None,
            Self::Repeat(_, Quantifier { greed: Some(greed), .. }) => Some(*greed),
            _ => self.children().iter().find_map(Self::greed),
        }
    }

    /// The characters in each of its matches, if they all have as many.
    fn length(&self) -> Option<usize> {
        match self {
            Self::Class(_) => Some(1),
            Self::Either(branches) => {
                branches.iter().map(Self::length).reduce(|a, b| a.filter(|_| a == b))?
            }
            Self::Repeat(part, Quantifier { least, most, .. }) => {
                part.length()?.checked_mul(most.filter(|most| most == least)? as usize)
            }
            _ => {
                self.children().iter().try_fold(0usize, |sum, part| sum.checked_add(part.length()?))
            }
        }
    }

    /// Whether it is a row of parts that have a fixed length or repeat one class, all with this
    /// `greed`. Of any two matches of such a row, the further ends of each part make a match too. So
    /// the first match in Perl's order is also the one that PostgreSQL takes, group for group.
    pub(super) fn is_chain(&self, greed: Greed) -> bool {
        self.greed().is_none_or(|wanted| wanted == greed)
            && match self {
                Self::Sequence(_) | Self::Group(..) => {
                    self.children().iter().all(|part| part.is_chain(greed))
                }
                Self::Repeat(part, _) if matches!(**part, Self::Class(_)) => true,
                _ => !self.has_groups() && self.length().is_some(),
            }
    }

    /// The same expression for the `regex-automata` crate.
    pub(super) fn hir(&self) -> Hir {
        match self {
            Self::Class(class) => Hir::class(Class::Unicode((**class).clone())),
            Self::Look(look) => Hir::look(*look),
            Self::Sequence(parts) => Hir::concat(parts.iter().map(Self::hir).collect()),
            Self::Either(branches) => Hir::alternation(branches.iter().map(Self::hir).collect()),
            Self::Repeat(part, quantifier) => Hir::repetition(Repetition {
                min: quantifier.least,
                max: quantifier.most,
                greedy: quantifier.greed != Some(Greed::Shortest),
                sub: part.hir().into(),
            }),
            Self::Group(number, part) => {
                Hir::capture(Capture { index: *number as u32, name: None, sub: part.hir().into() })
            }
        }
    }
}

/// The characters from `first` to `last`.
pub fn range(first: char, last: char) -> ClassUnicode {
    ClassUnicode::new([hir::ClassUnicodeRange::new(first, last)])
}

impl From<ClassUnicode> for PatternNode {
    fn from(class: ClassUnicode) -> Self {
        Self::Class(class.into())
    }
}
