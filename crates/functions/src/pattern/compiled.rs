//! A regular expression that is ready to match.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;

use regex_automata::Input;
use regex_automata::meta::{Config, Regex};
use regex_automata::util::primitives::NonMaxUsize;

use super::automaton::{Automaton, Fragment};
use super::groups::share_out;
use super::parser::{PatternDialect, PatternParser};
use super::search::{AutomatonSearch, Captures, WantedMatch};
use super::tree::{Greed, PatternNode};
use crate::fault::RowResult;
use crate::like::check_size;
use crate::meter::Meter;

/// The expressions that a thread keeps compiled from one batch to the next.
const KEPT: usize = 8;
/// The most bytes that the library may compile an expression to.
const MAX_LIBRARY_BYTES: usize = 8 << 20;
/// About the steps that the library takes to compile an expression, and each range of its classes.
const COMPILE_STEPS: usize = 1 << 12;
const COMPILE_STEPS_PER_RANGE: usize = 1 << 5;
/// The library cannot be stopped, so it gets a text only if that takes at most this many steps.
const MAX_LIBRARY_STEPS: usize = 1 << 24;
/// It keeps room for each group in each of its states.
const MAX_LIBRARY_GROUPS: usize = 32;

/// How an expression chooses among the matches that start at one place.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MatchPreference {
    /// The first branch that fits, as in Perl and XPath.
    Perl,
    /// The longest or the shortest, as in PostgreSQL.
    Posix,
}

/// Makes an expression of its text and its flags.
pub type Compile = fn(&str, &str, &Meter<'_>) -> RowResult<Pattern>;

/// The name of a syntax, a text in it and its flags, and what those compile to.
type CachedPattern = ([String; 3], RowResult<Rc<Pattern>>);

thread_local! {
    static COMPILED: RefCell<Vec<CachedPattern>> = const { RefCell::new(Vec::new()) };
}

/// A regular expression.
pub struct Pattern {
    tree: PatternNode,
    groups: usize,
    automaton: Automaton,
    whole: Fragment,
    wanted: WantedMatch,
    /// The steps that the automaton has taken, and the library's form once they would have paid for it.
    steps: Cell<usize>,
    library: OnceCell<Option<Regex>>,
}

impl Pattern {
    /// What the `syntax` with this name compiles `text` and `flags` to. Each thread keeps the last few.
    pub fn cached(
        syntax: &str,
        compile: Compile,
        text: &str,
        flags: &str,
        meter: &Meter<'_>,
    ) -> RowResult<Rc<Self>> {
        let known = |kept: &Vec<CachedPattern>| {
            kept.iter()
                .find(|(key, _)| *key == [syntax, text, flags])
                .map(|(_, pattern)| pattern.clone())
        };
        if let Some(pattern) = COMPILED.with_borrow(known) {
            return pattern;
        }
        check_size(text)?;
        let pattern = compile(text, flags, meter).map(Rc::new);
        if !meter.is_stopped() {
            COMPILED.with_borrow_mut(|kept| {
                kept.truncate(KEPT - 1);
                kept.insert(0, ([syntax, text, flags].map(str::to_owned), pattern.clone()));
            });
        }
        pattern
    }

    /// The expression that `parser` has yet to read, which is plain text if it has no `dialect`.
    pub fn parse(
        mut parser: PatternParser<'_>,
        dialect: Option<&impl PatternDialect>,
        choice: MatchPreference,
        meter: &Meter<'_>,
    ) -> RowResult<Self> {
        let tree = parser.whole(dialect.map(|dialect| dialect as &dyn PatternDialect))?;
        let greed = tree.greed().unwrap_or(Greed::Longest);
        let is_first_wanted = choice == MatchPreference::Perl || tree.is_chain(greed);
        let wanted =
            if is_first_wanted { WantedMatch::First } else { WantedMatch::ByLength(greed) };
        let (automaton, whole) = Automaton::new(&tree, !is_first_wanted, meter)?;
        let (groups, steps, library) = (parser.groups, Cell::new(0), OnceCell::new());
        Ok(Self { tree, groups, automaton, whole, wanted, steps, library })
    }

    /// The number of its groups, besides the whole match.
    pub fn groups(&self) -> usize {
        self.groups
    }

    /// The library's form, if that should search this many `bytes`.
    fn library(&self, bytes: usize, meter: &Meter<'_>) -> RowResult<Option<&Regex>> {
        let compile_steps = COMPILE_STEPS + COMPILE_STEPS_PER_RANGE * self.automaton.ranges;
        let most_steps = bytes.saturating_mul(self.automaton.states());
        let is_small =
            compile_steps.max(most_steps) <= MAX_LIBRARY_STEPS && self.groups <= MAX_LIBRARY_GROUPS;
        if self.steps.get() < compile_steps || !is_small {
            return Ok(None);
        }
        meter.spend(most_steps + if self.library.get().is_none() { compile_steps } else { 0 })?;
        let compile = || {
            let config = Config::new()
                .nfa_size_limit(Some(MAX_LIBRARY_BYTES))
                .hybrid_cache_capacity(MAX_LIBRARY_BYTES / 32);
            Regex::builder().configure(config).build_from_hir(&self.tree.hir()).ok()
        };
        Ok(self.library.get_or_init(compile).as_ref())
    }

    /// Runs the automaton, and counts what that takes.
    fn run(
        &self,
        text: &str,
        start: usize,
        wanted: WantedMatch,
        slots: &mut Captures,
        meter: &Meter<'_>,
    ) -> RowResult<bool> {
        let (before, mut search) =
            (meter.steps(), AutomatonSearch::new(&self.automaton, text, meter));
        meter.spend(self.automaton.states())?;
        let is_found = search.find(&self.whole, start, wanted, slots)?;
        if let (WantedMatch::ByLength(_), &[Some(start), Some(end), _, ..]) = (wanted, &*slots) {
            share_out(&mut search, &self.whole, start..end, slots)?;
        }
        self.steps.update(|steps| steps.saturating_add(meter.steps().wrapping_sub(before)));
        Ok(is_found)
    }

    /// Whether it matches anywhere in `text`.
    pub fn is_match(&self, text: &str, meter: &Meter<'_>) -> RowResult<bool> {
        match self.library(text.len(), meter)? {
            Some(regex) => Ok(regex.is_match(text)),
            None => self.run(text, 0, WantedMatch::Any, &mut [None; 2], meter),
        }
    }

    /// Its matches in `text`. Only so many of their first `groups` are found.
    pub fn matches<'m>(
        &'m self,
        text: &'m str,
        groups: usize,
        meter: &'m Meter<'m>,
    ) -> MatchCursor<'m> {
        let slots = vec![None; 2 + 2 * groups.min(self.groups)];
        MatchCursor { pattern: self, text, meter, start: 0, slots, library_slots: Vec::new() }
    }
}

/// A cursor on the matches in one text. They do not overlap, but an empty one may touch another.
pub struct MatchCursor<'m> {
    pattern: &'m Pattern,
    text: &'m str,
    meter: &'m Meter<'m>,
    /// Where the next may start.
    start: usize,
    slots: Vec<Option<usize>>,
    library_slots: Vec<Option<NonMaxUsize>>,
}

impl<'m> MatchCursor<'m> {
    /// Moves to the next match, and returns where that is.
    pub fn advance(&mut self) -> RowResult<Option<std::ops::Range<usize>>> {
        let Self { pattern, text, meter, start, .. } = *self;
        let Some(rest) = text.get(start..) else { return Ok(None) };
        let input = Input::new(text).range(start..);
        self.slots.fill(None);
        let is_found = match pattern.library(rest.len(), meter)? {
            Some(regex) if pattern.wanted == WantedMatch::First => {
                self.library_slots.clear();
                self.library_slots.resize(self.slots.len(), None);
                let is_found = regex.search_slots(&input, &mut self.library_slots).is_some();
                let slots = self.slots.iter_mut().zip(&self.library_slots);
                slots.for_each(|(slot, found)| *slot = found.map(NonMaxUsize::get));
                is_found
            }
            Some(regex) => match regex.search(&input) {
                Some(found) => {
                    pattern.run(text, found.start(), pattern.wanted, &mut self.slots, meter)?
                }
                None => false,
            },
            None => pattern.run(text, start, pattern.wanted, &mut self.slots, meter)?,
        };
        let (true, &[Some(first), Some(end), ..]) = (is_found, &self.slots[..]) else {
            return Ok(None);
        };
        let skipped = || text[end..].chars().next().map_or(1, char::len_utf8);
        self.start = end + if first == end { skipped() } else { 0 };
        Ok(Some(first..end))
    }

    /// What a group of the current match holds, if it took part.
    pub fn group(&self, number: usize) -> Option<&'m str> {
        let [start, end] = *self.slots.as_chunks().0.get(number)?;
        self.text.get(start?..end?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pattern::postgres::compile;

    fn all_groups(pattern: &Pattern, text: &str) -> Vec<Option<String>> {
        let (meter, mut groups) = (Meter::bounded(usize::MAX), Vec::new());
        let mut matches = pattern.matches(text, 9, &meter);
        while matches.advance().unwrap().is_some() {
            groups.extend((0..=pattern.groups).map(|number| matches.group(number).map(Into::into)));
        }
        groups
    }

    #[test]
    fn the_automaton_and_the_library_find_the_same_groups() {
        const PIECES: [&str; 16] = [
            "a", "b", "é", ".", "[ab]", "(", "(", ")", ")", "|", "*", "+", "?", "{1,2}", "^", r"\y",
        ];
        let (mut random, meter, mut compared) =
            (fastrand::Rng::with_seed(3), Meter::bounded(usize::MAX), 0);
        for _ in 0..8000 {
            let spelled =
                String::from_iter((0..random.usize(1..10)).map(|_| PIECES[random.usize(..16)]));
            let Ok(mut pattern) = compile(&spelled, "", &meter) else { continue };
            if random.bool() {
                (pattern.automaton, pattern.whole) =
                    Automaton::new(&pattern.tree, false, &meter).unwrap();
                pattern.wanted = WantedMatch::First;
            }
            let text = String::from_iter(
                (0..random.usize(..7)).map(|_| ['a', 'b', 'é', ' '][random.usize(..4)]),
            );
            let slowly = all_groups(&pattern, &text);
            pattern.steps.set(usize::MAX);
            assert_eq!(slowly, all_groups(&pattern, &text), "{spelled} in {text:?}");
            compared += usize::from(!slowly.is_empty());
        }
        assert!(compared > 500, "{compared}");
    }
}
