//! Thompson's automaton of an expression, over characters.
//!
//! Each part of the expression lies between two states. No edge of the part leads to its entry, and
//! none leaves its exit, so any part can be run alone, forwards or backwards.

use std::rc::Rc;

use regex_syntax::hir::{ClassUnicode, Look};

use super::tree::{Greed, PatternNode, Quantifier};
use crate::call::require;
use crate::fault::RowResult;
use crate::meter::Meter;

/// The most states. Each takes about 256 bytes, with its edges.
const MAX_STATES: usize = 1 << 15;
/// About the steps that making one takes.
const STEPS_PER_STATE: usize = 8;

pub type StateId = usize;

/// What crossing an edge asks for, or does.
#[derive(Clone)]
pub enum Label {
    Free,
    Class(Rc<ClassUnicode>),
    Look(Look),
    /// Notes the place in this slot. Group 1 starts in slot 2 and ends in slot 3.
    Mark(usize),
}

#[derive(Clone, Copy, PartialEq)]
pub enum ScanDirection {
    Forwards,
    Backwards,
}

/// The states of a part of the expression, and where its groups are.
pub struct Fragment {
    pub entry: StateId,
    pub exit: StateId,
    pub greed: Option<Greed>,
    pub shape: FragmentShape,
}

pub enum FragmentShape {
    /// It has no group to be found.
    Plain,
    Group(usize, Box<Fragment>),
    Sequence(Vec<Fragment>),
    Either(Vec<Fragment>),
    /// Rounds that may each be the last. If there is no limit, the one round comes again and again.
    Rounds(Vec<Fragment>),
}

#[derive(Default)]
pub struct Automaton {
    /// For each state and each direction, its edges, from the most wanted to the least.
    edges: Vec<[Vec<(Label, StateId)>; 2]>,
    /// The ranges in the classes of all edges.
    pub ranges: usize,
}

impl Automaton {
    /// The automaton of `tree`, and the part that is all of it. Its groups are laid out to be found
    /// as PostgreSQL finds them, if it `has_shapes`.
    pub fn new(
        tree: &PatternNode,
        has_shapes: bool,
        meter: &Meter<'_>,
    ) -> RowResult<(Self, Fragment)> {
        let mut builder = AutomatonBuilder {
            automaton: Self { edges: vec![Default::default()], ranges: 0 },
            meter,
        };
        let whole = builder.part(tree, 0, has_shapes)?;
        Ok((builder.automaton, whole))
    }

    pub fn states(&self) -> usize {
        self.edges.len()
    }

    #[inline]
    pub fn edges(&self, state: StateId, direction: ScanDirection) -> &[(Label, StateId)] {
        &self.edges[state][direction as usize]
    }
}

struct AutomatonBuilder<'b> {
    automaton: Automaton,
    meter: &'b Meter<'b>,
}

impl AutomatonBuilder<'_> {
    fn state(&mut self) -> RowResult<StateId> {
        let state = self.automaton.states();
        require(
            state < MAX_STATES,
            "the regular expression compiles to more than the limit of 8 MiB",
        )?;
        self.meter.spend(STEPS_PER_STATE)?;
        self.automaton.edges.push(Default::default());
        Ok(state)
    }

    fn link(&mut self, from: StateId, label: Label, to: StateId) {
        self.automaton.edges[from][ScanDirection::Forwards as usize].push((label.clone(), to));
        self.automaton.edges[to][ScanDirection::Backwards as usize].push((label, from));
    }

    /// A new state, which an edge with this `label` leads to.
    fn after(&mut self, from: StateId, label: Label) -> RowResult<StateId> {
        let to = self.state()?;
        self.link(from, label, to);
        Ok(to)
    }

    fn part(
        &mut self,
        node: &PatternNode,
        entry: StateId,
        has_shapes: bool,
    ) -> RowResult<Fragment> {
        let has_shapes = has_shapes && node.has_groups();
        let (exit, shape) = match node {
            PatternNode::Class(class) => {
                self.automaton.ranges += class.ranges().len();
                (self.after(entry, Label::Class(class.clone()))?, FragmentShape::Plain)
            }
            PatternNode::Look(look) => {
                (self.after(entry, Label::Look(*look))?, FragmentShape::Plain)
            }
            PatternNode::Group(number, inside) => {
                let start = self.after(entry, Label::Mark(2 * number))?;
                let inside = self.part(inside, start, has_shapes)?;
                let exit = self.after(inside.exit, Label::Mark(2 * number + 1))?;
                (exit, FragmentShape::Group(*number, inside.into()))
            }
            PatternNode::Sequence(nodes) => self.sequence(nodes, entry, has_shapes)?,
            PatternNode::Either(branches) => {
                let (exit, mut parts) = (self.state()?, Vec::new());
                for branch in branches {
                    let start = self.after(entry, Label::Free)?;
                    let part = self.part(branch, start, has_shapes)?;
                    self.link(part.exit, Label::Free, exit);
                    parts.push(part);
                }
                (exit, FragmentShape::Either(parts))
            }
            // A group has what its last round matched, and the earlier rounds take all they can.
            PatternNode::Repeat(inside, times @ Quantifier { least: 1.., .. }) if has_shapes => {
                let (least, most) = (times.least - 1, times.most.map(|most| most - 1));
                let (exit, _) =
                    self.repeat(inside, Quantifier { least, most, ..*times }, entry, false)?;
                let earlier =
                    Fragment { entry, exit, greed: node.greed(), shape: FragmentShape::Plain };
                let last = self.part(inside, exit, true)?;
                (last.exit, FragmentShape::Sequence(vec![earlier, last]))
            }
            PatternNode::Repeat(inside, times) => self.repeat(inside, *times, entry, has_shapes)?,
        };
        Ok(match has_shapes {
            true => Fragment { entry, exit, greed: node.greed(), shape },
            false => Fragment { entry, exit, greed: None, shape: FragmentShape::Plain },
        })
    }

    /// Neighbours that have no groups, and do not differ in their greed, become one part.
    fn sequence(
        &mut self,
        nodes: &[PatternNode],
        entry: StateId,
        has_shapes: bool,
    ) -> RowResult<(StateId, FragmentShape)> {
        let mut exit = if nodes.is_empty() { self.after(entry, Label::Free)? } else { entry };
        let mut parts = Vec::<Fragment>::new();
        for node in nodes {
            let part = self.part(node, exit, has_shapes)?;
            let part = Fragment { greed: has_shapes.then(|| node.greed()).flatten(), ..part };
            exit = part.exit;
            match parts.last_mut() {
                Some(last)
                    if matches!(
                        (&last.shape, &part.shape),
                        (FragmentShape::Plain, FragmentShape::Plain)
                    ) && last.greed.or(part.greed) == part.greed.or(last.greed) =>
                {
                    (last.exit, last.greed) = (exit, last.greed.or(part.greed));
                }
                _ => parts.push(part),
            }
        }
        Ok((exit, FragmentShape::Sequence(parts)))
    }

    fn repeat(
        &mut self,
        inside: &PatternNode,
        Quantifier { least, most, greed }: Quantifier,
        mut last: StateId,
        has_shapes: bool,
    ) -> RowResult<(StateId, FragmentShape)> {
        let (exit, mut rounds) = (self.state()?, Vec::new());
        let choose = |builder: &mut Self, from: StateId, again: StateId| {
            let order = if greed == Some(Greed::Shortest) { [exit, again] } else { [again, exit] };
            order.into_iter().for_each(|to| builder.link(from, Label::Free, to));
        };
        let mut start = last;
        for round in 0..most.unwrap_or(least.max(1)) {
            start = self.state()?;
            if round < least {
                self.link(last, Label::Free, start)
            } else {
                choose(self, last, start)
            }
            let part = self.part(inside, start, has_shapes)?;
            last = part.exit;
            rounds.push(part);
        }
        if most.is_some() {
            self.link(last, Label::Free, exit)
        } else {
            choose(self, last, start)
        }
        Ok((exit, FragmentShape::Rounds(rounds)))
    }
}
