//! The syntax that all dialects share: branches, groups and quantifiers.

use regex_syntax::hir::{Class, ClassUnicode, HirKind};

use super::tree::{Greed, PatternNode, Quantifier, range};
use crate::call::require;
use crate::fault::{Fault, RowResult};
use crate::meter::Meter;

/// The fault of a regular expression that is wrong in its dialect.
pub const MALFORMED: Fault = Fault::Invalid("the regular expression is malformed");
/// The fault of one that has `\1`, which no automaton can match.
pub const BACK_REFERENCE: Fault =
    Fault::Invalid("a back reference in a regular expression is not supported");

/// The deepest nesting of groups and classes. The tree is walked recursively.
const MAX_NESTING: usize = 64;
/// About the steps that looking up a class of Unicode takes.
const LOOKUP_STEPS: usize = 1 << 10;

/// What differs between the syntaxes of regular expressions.
pub trait PatternDialect {
    /// Reads what starts with `first`, which opens no group and is no quantifier.
    fn atom(&self, first: char, parser: &mut PatternParser<'_>) -> RowResult<PatternNode>;

    /// What follows the blanks and comments at the start of `text`.
    fn skip<'t>(&self, text: &'t str) -> &'t str {
        text
    }
}

/// A place in a regular expression.
pub struct PatternParser<'p> {
    /// The text that is still to be read.
    pub rest: &'p str,
    /// Whether letter case is ignored.
    pub folds: bool,
    meter: &'p Meter<'p>,
    depth: usize,
    pub(super) groups: usize,
}

impl<'p> PatternParser<'p> {
    /// A parser at the start of `text`.
    pub fn new(text: &'p str, folds: bool, meter: &'p Meter<'p>) -> Self {
        Self { rest: text, folds, meter, depth: 0, groups: 0 }
    }

    /// Reads `prefix`, if that comes next.
    pub fn eat(&mut self, prefix: &str) -> bool {
        self.rest.strip_prefix(prefix).map(|rest| self.rest = rest).is_some()
    }

    /// Reads one character.
    pub fn character(&mut self) -> RowResult<char> {
        let first = self.rest.chars().next().ok_or(MALFORMED)?;
        self.rest = &self.rest[first.len_utf8()..];
        Ok(first)
    }

    /// Reads up to and including `end`, and returns what stands before that.
    pub fn until(&mut self, end: &str) -> RowResult<&'p str> {
        let (before, rest) = self.rest.split_once(end).ok_or(MALFORMED)?;
        self.rest = rest;
        Ok(before)
    }

    /// Has `read` read what stands inside some brackets.
    pub fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> RowResult<T>) -> RowResult<T> {
        let problem = "the regular expression is nested deeper than the limit of 64";
        require(self.depth < MAX_NESTING, problem)?;
        self.depth += 1;
        let inside = read(self);
        self.depth -= 1;
        inside
    }

    /// The characters from `first` to `last`, and their other cases if those are ignored.
    pub fn letters(&self, first: char, last: char) -> RowResult<ClassUnicode> {
        let count = (last as usize).checked_sub(first as usize).ok_or(MALFORMED)?;
        let mut class = range(first, last);
        if self.folds {
            self.meter.spend(count)?;
            class.case_fold_simple();
        }
        Ok(class)
    }

    /// The class that has this `spelling` in the `regex` crate, or else all other characters.
    pub fn class(&self, spelling: &str, is_negated: bool) -> RowResult<ClassUnicode> {
        self.meter.spend(LOOKUP_STEPS)?;
        let mut class = match regex_syntax::parse(spelling).or(Err(MALFORMED))?.into_kind() {
            HirKind::Class(Class::Unicode(class)) => class,
            HirKind::Literal(only) => {
                let only = String::from_utf8_lossy(&only.0).chars().next().ok_or(MALFORMED)?;
                range(only, only)
            }
            _ => ClassUnicode::empty(),
        };
        if is_negated {
            class.negate();
        }
        Ok(class)
    }

    /// Reads the `{Lu}` after `\p`, or after `\P` if it `is_negated`.
    pub fn property(&mut self, is_negated: bool) -> RowResult<ClassUnicode> {
        let name =
            if self.eat("{") { self.until("}")?.into() } else { self.character()?.to_string() };
        self.class(&format!(r"\p{{{name}}}"), is_negated)
    }

    /// Adds the characters of `more` to `class`.
    pub fn unite(&self, class: &mut ClassUnicode, more: &ClassUnicode) -> RowResult<()> {
        self.meter.spend(class.ranges().len() + more.ranges().len())?;
        Ok(class.union(more))
    }

    /// Reads all that is left, as plain text if there is no `dialect`.
    pub(super) fn whole(&mut self, dialect: Option<&dyn PatternDialect>) -> RowResult<PatternNode> {
        self.meter.spend(self.rest.len())?;
        let Some(dialect) = dialect else {
            let letters = self.rest.chars().map(|c| self.letters(c, c).map(PatternNode::from));
            return letters.collect::<RowResult<_>>().map(PatternNode::Sequence);
        };
        let tree = self.branches(dialect)?;
        if self.rest.is_empty() { Ok(tree) } else { Err(MALFORMED) }
    }

    fn branches(&mut self, dialect: &dyn PatternDialect) -> RowResult<PatternNode> {
        let mut branches = vec![self.sequence(dialect)?];
        while self.eat("|") {
            branches.push(self.sequence(dialect)?);
        }
        Ok(if branches.len() == 1 { branches.remove(0) } else { PatternNode::Either(branches) })
    }

    fn sequence(&mut self, dialect: &dyn PatternDialect) -> RowResult<PatternNode> {
        let mut parts = Vec::new();
        self.rest = dialect.skip(self.rest);
        while !self.rest.is_empty() && !self.rest.starts_with(['|', ')']) {
            if self.quantifier()?.is_some() {
                return Err(MALFORMED);
            }
            let atom = match self.character()? {
                '(' => self.nested(|parser| parser.group(dialect))?,
                first => dialect.atom(first, self)?,
            };
            self.rest = dialect.skip(self.rest);
            parts.push(match self.quantifier()? {
                Some(quantifier) => PatternNode::Repeat(atom.into(), quantifier),
                None => atom,
            });
            self.rest = dialect.skip(self.rest);
        }
        Ok(PatternNode::Sequence(parts))
    }

    fn group(&mut self, dialect: &dyn PatternDialect) -> RowResult<PatternNode> {
        let looks_around =
            ["?=", "?!", "?<=", "?<!"].iter().any(|start| self.rest.starts_with(start));
        require(!looks_around, "lookahead or lookbehind in a regular expression is not supported")?;
        let is_kept = !self.eat("?:");
        self.groups += usize::from(is_kept);
        let (number, inside) = (self.groups, self.branches(dialect)?);
        if !self.eat(")") {
            return Err(MALFORMED);
        }
        Ok(if is_kept { PatternNode::Group(number, inside.into()) } else { inside })
    }

    fn quantifier(&mut self) -> RowResult<Option<Quantifier>> {
        let mut greed = Some(Greed::Longest);
        let (least, most) = match self.rest.as_bytes() {
            [b'*', ..] => (0, None),
            [b'+', ..] => (1, None),
            [b'?', ..] => (0, Some(1)),
            [b'{', b'0'..=b'9', ..] => {
                let bounds = &self.rest[1..self.rest.find('}').ok_or(MALFORMED)?];
                self.rest = &self.rest[1 + bounds.len()..];
                greed = greed.filter(|_| bounds.contains(','));
                let (least, most) = bounds.split_once(',').unwrap_or((bounds, bounds));
                let count = |digits: &str| digits.parse::<u32>().or(Err(MALFORMED));
                (count(least)?, (!most.is_empty()).then(|| count(most)).transpose()?)
            }
            _ => return Ok(None),
        };
        self.character()?;
        if self.eat("?") {
            greed = greed.and(Some(Greed::Shortest));
        }
        if most.is_some_and(|most| most < least) {
            return Err(MALFORMED);
        }
        Ok(Some(Quantifier { least, most, greed }))
    }
}
