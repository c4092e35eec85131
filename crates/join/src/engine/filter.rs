//! Conditions on codes, tested on a box, on a leaf, or on one match.

use std::cmp::Ordering::{Equal, Greater, Less};

use quadrille_format::{Code, Span};
use quadrille_kernel::{Kernel, Mask};
use quadrille_query::{Operator, Variable};
use quadrille_reader::{Damage, LeafRows};

use self::Substitute::{Fixed, Renamed};
use crate::universe::Universe;

/// A condition on the codes of variables. None of its leaves knows of null.
#[derive(Clone, Debug, PartialEq)]
pub enum Filter {
    /// The code lies in one of these spans, which ascend and do not touch.
    Within(Variable, Vec<Span>),
    /// The codes compare so.
    Codes(Variable, Operator, Variable),
    /// The values compare so, where codes say nothing of their order.
    Values(Variable, Operator, Against),
    Not(Box<Filter>),
    All(Vec<Filter>),
    Any(Vec<Filter>),
}

/// The right side of a comparison of values.
#[derive(Clone, Debug, PartialEq)]
pub enum Against {
    Variable(Variable),
    Code(Code),
    /// A value with this key, which `rank` stored values are less than, and which has no code.
    Absent {
        key: Vec<u8>,
        rank: u32,
    },
}

/// What [`Filter::substitute`] makes of a variable.
#[derive(Clone, Copy)]
pub enum Substitute {
    Renamed(Variable),
    Fixed(u32),
}

/// With more spans than this, searching them for each row beats a vector pass for each span.
const MAX_VECTOR_SPANS: usize = 4;

/// The codes that are in none of `spans`.
fn complement(spans: &[Span]) -> Vec<Span> {
    let starts = [Some(0)].into_iter().chain(spans.iter().map(|span| span.max.checked_add(1)));
    let ends = spans.iter().map(|span| span.min.checked_sub(1)).chain([Some(u32::MAX)]);
    starts.zip(ends).filter_map(|(min, max)| Some(Span { min: min?, max: max? })).collect()
}

/// Sorts spans, and joins those that touch.
fn coalesce(mut spans: Vec<Span>) -> Vec<Span> {
    spans.retain(|span| !span.is_empty());
    spans.sort_unstable_by_key(|span| span.min);
    spans.dedup_by(|next, kept| {
        let touches = next.min <= kept.max.saturating_add(1);
        if touches {
            *kept = kept.hull(*next);
        }
        touches
    });
    spans
}

/// Whether all of `span` is in `spans`, or none of it.
#[inline]
fn inside(spans: &[Span], span: Span) -> Option<bool> {
    match spans.get(spans.partition_point(|known| known.max < span.min)) {
        Some(near) if near.min <= span.max => near.covers(span).then_some(true),
        _ => Some(false),
    }
}

impl Filter {
    pub fn constant(holds: bool) -> Self {
        if holds { Self::All(Vec::new()) } else { Self::Any(Vec::new()) }
    }

    pub fn within(variable: Variable, spans: Vec<Span>) -> Self {
        Self::Within(variable, coalesce(spans))
    }

    /// The variable's code compares so with `code`.
    pub fn against_code(variable: Variable, operator: Operator, code: u32) -> Self {
        let less = code.checked_sub(1).map_or(Span::EMPTY, |max| Span { min: 0, max });
        let greater = code.checked_add(1).map_or(Span::EMPTY, |min| Span { min, max: u32::MAX });
        let parts = [(less, Less), (Span::point(code), Equal), (greater, Greater)].into_iter();
        let passing = parts.filter(|&(_, side)| operator.holds(side));
        Self::within(variable, passing.map(|(span, _)| span).collect())
    }

    pub fn negated(self) -> Self {
        match self {
            Self::Within(variable, spans) => Self::Within(variable, complement(&spans)),
            Self::Not(inner) => *inner,
            Self::All(parts) if parts.is_empty() => Self::constant(false),
            Self::Any(parts) if parts.is_empty() => Self::constant(true),
            other => Self::Not(Box::new(other)),
        }
    }

    /// The conjunction, flattened, with one [`Filter::Within`] for each variable.
    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::combine(parts, true)
    }

    /// The disjunction, likewise. This is what turns `IN` into one set of spans.
    pub fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::combine(parts, false)
    }

    fn combine(parts: impl IntoIterator<Item = Self>, all: bool) -> Self {
        let flip = |spans: Vec<Span>| if all { complement(&spans) } else { spans };
        let mut others = Vec::new();
        let mut sets = Vec::<(Variable, Vec<Span>)>::new();
        let mut pending: Vec<Self> = parts.into_iter().collect();
        while let Some(part) = pending.pop() {
            match (part, all) {
                (Self::All(inner), true) | (Self::Any(inner), false) => pending.extend(inner),
                (Self::All(inner) | Self::Any(inner), _) if inner.is_empty() => {
                    return Self::constant(!all);
                }
                (Self::Within(variable, spans), _) => {
                    match sets.iter_mut().find(|(known, _)| *known == variable) {
                        Some((_, known)) => known.extend(flip(spans)),
                        None => sets.push((variable, flip(spans))),
                    }
                }
                (other, _) => others.push(other),
            }
        }
        others.extend(
            sets.into_iter().map(|(variable, spans)| Self::Within(variable, flip(coalesce(spans)))),
        );
        match others.len() {
            1 => others.remove(0),
            _ if all => Self::All(others),
            _ => Self::Any(others),
        }
    }

    /// Its variables, each once.
    pub fn variables(&self) -> Vec<Variable> {
        let mut variables = match self {
            Self::Codes(left, _, right) | Self::Values(left, _, Against::Variable(right)) => {
                vec![*left, *right]
            }
            Self::Within(variable, _) | Self::Values(variable, ..) => vec![*variable],
            Self::Not(inner) => inner.variables(),
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::variables).collect(),
        };
        variables.sort_unstable();
        variables.dedup();
        variables
    }

    /// The same filter with each variable renamed, or replaced by its code.
    pub fn substitute(
        &self,
        universe: &Universe<'_>,
        place: &impl Fn(Variable) -> Substitute,
    ) -> Result<Self, Damage> {
        let parts = |parts: &[Self]| {
            parts.iter().map(|part| part.substitute(universe, place)).collect::<Result<Vec<_>, _>>()
        };
        let code = |variable| if let Fixed(code) = place(variable) { code } else { 0 };
        let fixed = || self.holds(universe, &code).map(Self::constant);
        Ok(match self {
            Self::Not(inner) => inner.substitute(universe, place)?.negated(),
            Self::All(inner) => Self::all(parts(inner)?),
            Self::Any(inner) => Self::any(parts(inner)?),
            Self::Within(variable, spans) => match place(*variable) {
                Renamed(variable) => Self::Within(variable, spans.clone()),
                Fixed(_) => fixed()?,
            },
            &Self::Codes(left, operator, right) => match (place(left), place(right)) {
                (Renamed(left), Renamed(right)) => Self::Codes(left, operator, right),
                (Renamed(left), Fixed(code)) => Self::against_code(left, operator, code),
                (Fixed(code), Renamed(right)) => {
                    Self::against_code(right, operator.mirrored(), code)
                }
                _ => fixed()?,
            },
            &Self::Values(left, operator, Against::Variable(right)) => {
                match (place(left), place(right)) {
                    (Renamed(left), Renamed(right)) => {
                        Self::Values(left, operator, Against::Variable(right))
                    }
                    (Renamed(left), Fixed(code)) => {
                        Self::Values(left, operator, Against::Code(Code(code)))
                    }
                    (Fixed(code), Renamed(right)) => {
                        Self::Values(right, operator.mirrored(), Against::Code(Code(code)))
                    }
                    _ => fixed()?,
                }
            }
            Self::Values(left, operator, against) => match place(*left) {
                Renamed(left) => Self::Values(left, *operator, against.clone()),
                Fixed(_) => fixed()?,
            },
        })
    }

    /// Whether it holds everywhere in a box, or nowhere; `None` if the box's sides cannot tell.
    pub fn decide(&self, side: &impl Fn(Variable) -> Span) -> Option<bool> {
        match self {
            Self::Within(variable, spans) => inside(spans, side(*variable)),
            Self::Codes(left, operator, right) => {
                let (left, right) = (side(*left), side(*right));
                let least = left.min.cmp(&right.max);
                let greatest = left.max.cmp(&right.min);
                let between = if least == greatest { least } else { Equal };
                let verdict = operator.holds(least);
                (operator.holds(between) == verdict && operator.holds(greatest) == verdict)
                    .then_some(verdict)
            }
            Self::Values(..) => None,
            Self::Not(inner) => inner.decide(side).map(|holds| !holds),
            Self::All(parts) | Self::Any(parts) => {
                let (neutral, mut certain) = (matches!(self, Self::All(_)), true);
                for part in parts {
                    match part.decide(side) {
                        Some(verdict) if verdict != neutral => return Some(verdict),
                        verdict => certain &= verdict.is_some(),
                    }
                }
                certain.then_some(neutral)
            }
        }
    }

    /// About what share of a box passes, as far as the spans of one variable tell.
    pub fn share(&self, side: &impl Fn(Variable) -> Span) -> f64 {
        let Self::Within(variable, spans) = self else { return 1.0 };
        let side = side(*variable);
        let near = &spans[spans.partition_point(|span| span.max < side.min)..];
        let parts = near.iter().map(|span| span.meet(side).len()).take_while(|&len| len > 0);
        parts.sum::<u64>().max(1) as f64 / side.len().max(1) as f64
    }

    /// Whether it holds of one match.
    pub fn holds(
        &self,
        universe: &Universe<'_>,
        code: &impl Fn(Variable) -> u32,
    ) -> Result<bool, Damage> {
        Ok(match self {
            Self::Within(variable, spans) => {
                inside(spans, Span::point(code(*variable))) == Some(true)
            }
            Self::Codes(left, operator, right) => operator.holds(code(*left).cmp(&code(*right))),
            Self::Values(left, operator, against) => {
                let left = Code(code(*left));
                let order = match *against {
                    Against::Variable(right) => universe.compare(left, Code(code(right))),
                    Against::Code(right) => universe.compare(left, right),
                    Against::Absent { ref key, rank } => universe.compare_absent(left, key, rank),
                };
                operator.holds(order?)
            }
            Self::Not(inner) => !inner.holds(universe, code)?,
            Self::All(parts) | Self::Any(parts) => {
                let neutral = matches!(self, Self::All(_));
                for part in parts {
                    if part.holds(universe, code)? != neutral {
                        return Ok(!neutral);
                    }
                }
                neutral
            }
        })
    }

    /// The live rows of `leaf` that pass, where each variable is a column that has been decoded.
    pub fn select(
        &self,
        kernel: Kernel,
        universe: &Universe<'_>,
        leaf: &LeafRows<'_>,
    ) -> Result<Mask, Damage> {
        let rows = leaf.rows();
        let live = leaf.live();
        let block = |variable: &Variable| leaf.block(variable.0);
        Ok(match self {
            Self::Within(variable, spans) if spans.len() <= MAX_VECTOR_SPANS => {
                let masks = spans
                    .iter()
                    .map(|span| kernel.within(block(variable), rows, span.min, span.max));
                live & masks.fold(Mask::default(), |all, mask| all | mask)
            }
            Self::Codes(left, operator, right) => {
                let less = || kernel.less(block(left), block(right), rows);
                let greater = || kernel.less(block(right), block(left), rows);
                match operator {
                    Operator::Less => live & less(),
                    Operator::Greater => live & greater(),
                    Operator::AtMost => live - greater(),
                    Operator::AtLeast => live - less(),
                    Operator::Equal => live - less() - greater(),
                    Operator::NotEqual => live & (less() | greater()),
                }
            }
            Self::Not(inner) => live - inner.select(kernel, universe, leaf)?,
            Self::All(parts) => parts
                .iter()
                .try_fold(live, |all, part| Ok(all & part.select(kernel, universe, leaf)?))?,
            Self::Any(parts) => parts.iter().try_fold(Mask::default(), |all, part| {
                Ok(all | part.select(kernel, universe, leaf)?)
            })?,
            Self::Within(..) | Self::Values(..) => {
                let mut failure = None;
                let passed = live.filter(|row| {
                    let holds = self.holds(universe, &|variable| block(&variable)[row]);
                    holds.inspect_err(|damage| failure = Some(*damage)).unwrap_or(false)
                });
                failure.map_or(Ok(passed), Err)?
            }
        })
    }
}
