//! Running an automaton in all its states at once, a character at a time.

use std::ops::Range;
use std::rc::Rc;

use regex_automata::util::look::{Look, LookMatcher};
use regex_syntax::hir::ClassUnicode;

use super::automaton::{Automaton, Fragment, Label, ScanDirection, StateId};
use super::tree::Greed;
use crate::fault::RowResult;
use crate::meter::Meter;

/// Where each group starts and ends. The whole match is group 0.
pub type Captures = [Option<usize>];

/// Which of the matches that start first is wanted.
#[derive(Clone, Copy, PartialEq)]
pub enum WantedMatch {
    /// Any match at all.
    Any,
    /// The first in Perl's order, with its groups.
    First,
    ByLength(Greed),
}

/// One way through the automaton.
#[derive(Clone, Default)]
struct Path {
    start: usize,
    slots: Option<Rc<Captures>>,
}

/// The states in which a run ends, and those at which it reports.
#[derive(Clone, Copy)]
pub struct Course {
    pub direction: ScanDirection,
    pub from: StateId,
    pub goal: StateId,
    /// Its edges are not followed.
    pub wall: StateId,
}

impl Course {
    pub fn through(part: &Fragment) -> Self {
        Self {
            direction: ScanDirection::Forwards,
            from: part.entry,
            goal: part.exit,
            wall: part.exit,
        }
    }
}

/// A path that waits for a character of a class, and where that leads; or one at the goal.
type Thread<'a> = (Option<(&'a ClassUnicode, StateId)>, Path);

/// Runs of one automaton on one text.
pub struct AutomatonSearch<'a> {
    automaton: &'a Automaton,
    text: &'a str,
    meter: &'a Meter<'a>,
    /// For each state, the last round in which a path has reached it. Only the first one goes on.
    seen: Vec<usize>,
    round: usize,
    pending: Vec<(StateId, Path)>,
    /// The paths at the current place, from the most wanted to the least, and room for the next.
    threads: Vec<Thread<'a>>,
    spare: Vec<Thread<'a>>,
}

impl<'a> AutomatonSearch<'a> {
    pub fn new(automaton: &'a Automaton, text: &'a str, meter: &'a Meter<'a>) -> Self {
        let (seen, pending, threads, spare) =
            (vec![0; automaton.states()], Vec::new(), Vec::new(), Vec::new());
        Self { automaton, text, meter, seen, round: 0, pending, threads, spare }
    }

    /// Adds the threads that a `path` in `state` leads to without reading a character.
    fn spread(
        &mut self,
        course: Course,
        state: StateId,
        path: Path,
        place: usize,
    ) -> RowResult<()> {
        let mut steps = 0;
        self.pending.push((state, path));
        while let Some((state, path)) = self.pending.pop() {
            steps += 1;
            if std::mem::replace(&mut self.seen[state], self.round) == self.round {
                continue;
            }
            if state == course.goal {
                self.threads.push((None, path.clone()));
            }
            if state == course.wall {
                continue;
            }
            for (label, to) in self.automaton.edges(state, course.direction).iter().rev() {
                let mut path = path.clone();
                match (label, &mut path.slots) {
                    (Label::Class(class), _) => {
                        self.threads.push((Some((class, *to)), path));
                        continue;
                    }
                    (Label::Look(look), _) => {
                        let holds =
                            |look| LookMatcher::new().matches(look, self.text.as_bytes(), place);
                        if !Look::from_repr(look.as_repr()).is_some_and(holds) {
                            continue;
                        }
                    }
                    (Label::Mark(slot), Some(slots)) if *slot < slots.len() => {
                        steps += slots.len();
                        Rc::make_mut(slots)[*slot] = Some(place);
                    }
                    _ => {}
                }
                self.pending.push((*to, path));
            }
        }
        self.meter.spend(steps)
    }

    /// Starts a round, and returns the threads of the last one.
    fn next_round(&mut self) -> Vec<Thread<'a>> {
        self.round += 1;
        std::mem::replace(&mut self.threads, std::mem::take(&mut self.spare))
    }

    /// Looks for the `wanted` match of the `whole` expression from `start` on, and fills in `slots`:
    /// the first two, or all if the first match is wanted.
    pub fn find(
        &mut self,
        whole: &Fragment,
        start: usize,
        wanted: WantedMatch,
        slots: &mut Captures,
    ) -> RowResult<bool> {
        let (course, mut place, mut best) = (Course::through(whole), start, None::<(Path, usize)>);
        let blank = (wanted == WantedMatch::First && slots.len() > 2).then(|| Rc::from(&*slots));
        self.threads.clear();
        self.round += 1;
        loop {
            if best.is_none() {
                self.spread(
                    course,
                    course.from,
                    Path { start: place, slots: blank.clone() },
                    place,
                )?;
            }
            let next = self.text[place..].chars().next();
            let (mut threads, after) = (self.next_round(), place + next.map_or(0, char::len_utf8));
            self.meter.spend(threads.len())?;
            // Threads are in the order of their starts.
            for (waiting, path) in threads.drain(..) {
                let is_shortest = wanted == WantedMatch::ByLength(Greed::Shortest);
                if best
                    .as_ref()
                    .is_some_and(|(best, _)| path.start + usize::from(is_shortest) > best.start)
                {
                    break;
                }
                match waiting {
                    None => {
                        best = Some((path, place));
                        if wanted == WantedMatch::First {
                            break;
                        }
                    }
                    Some((class, to)) if has(class, next) => {
                        self.spread(course, to, path, after)?
                    }
                    Some(_) => {}
                }
            }
            (self.spare, place) = (threads, after);
            if next.is_none()
                || best.is_some() && (self.threads.is_empty() || wanted == WantedMatch::Any)
            {
                break;
            }
        }
        let Some((path, end)) = best else { return Ok(false) };
        path.slots.iter().for_each(|found| slots.copy_from_slice(found));
        slots[..2].copy_from_slice(&[Some(path.start), Some(end)]);
        Ok(true)
    }

    /// The places at which a `course` from one end of `span` is at its goal, in the order of the text.
    pub fn reach(&mut self, course: Course, span: Range<usize>) -> RowResult<Vec<usize>> {
        let is_forwards = course.direction == ScanDirection::Forwards;
        let (mut rest, mut places) = (self.text[span.clone()].chars(), Vec::new());
        let place_of =
            |rest: &str| if is_forwards { span.end - rest.len() } else { span.start + rest.len() };
        self.threads.clear();
        self.round += 1;
        self.spread(course, course.from, Path::default(), place_of(rest.as_str()))?;
        while !self.threads.is_empty() {
            let place = place_of(rest.as_str());
            let next = if is_forwards { rest.next() } else { rest.next_back() };
            let mut threads = self.next_round();
            for (waiting, path) in threads.drain(..) {
                match waiting {
                    None => places.push(place),
                    Some((class, to)) if has(class, next) => {
                        self.spread(course, to, path, place_of(rest.as_str()))?;
                    }
                    Some(_) => {}
                }
            }
            self.spare = threads;
        }
        if !is_forwards {
            places.reverse();
        }
        Ok(places)
    }
}

#[inline]
fn has(class: &ClassUnicode, character: Option<char>) -> bool {
    let (ranges, Some(c)) = (class.ranges(), character) else { return false };
    ranges
        .get(ranges.partition_point(|range| range.end() < c))
        .is_some_and(|range| range.start() <= c)
}
