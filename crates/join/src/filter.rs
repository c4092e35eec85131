//! Conditions on codes, tested on a box, on a leaf, or on one match.

use std::cmp::Ordering::{Equal, Greater, Less};
use std::sync::Arc;

use quadrille_algebra::{Comparison, Variable};
use quadrille_format::{Code, Span};
use quadrille_kernel::{Kernel, Mask};
use quadrille_reader::{LeafRows, PageError};

use crate::atom::CodeTerm;

/// A condition on the codes of variables.
#[derive(Clone)]
pub enum Filter<'a> {
    /// The code lies in one of these spans, which ascend and do not touch.
    Within(Variable, Vec<Span>),
    /// The codes compare so.
    Codes(Variable, Comparison, Variable),
    /// A test that the caller makes, on the codes of these arguments. It rules out no box.
    Test(Arc<CodeTest<'a>>, Vec<CodeTerm>),
    /// The filter does not hold.
    Not(Box<Self>),
    /// Every filter holds.
    All(Vec<Self>),
    /// Some filter holds.
    Any(Vec<Self>),
}

/// Whether a match passes, given the code of each argument by its number.
type CodeTest<'a> = dyn Fn(&dyn Fn(usize) -> Code) -> Result<bool, PageError> + Send + Sync + 'a;

/// A filter with the variables that it reads.
pub struct Scoped<'a> {
    pub filter: Filter<'a>,
    pub variables: Vec<Variable>,
}

impl<'a> Scoped<'a> {
    pub fn new(filter: Filter<'a>) -> Self {
        Self { variables: filter.variables(), filter }
    }
}

/// With more spans than this, searching them for each row beats a vector pass for each span.
const MAX_VECTOR_SPANS: usize = 4;

/// The codes that are in none of `spans`.
fn complement(spans: &[Span]) -> Vec<Span> {
    let starts = [Span::ALL].into_iter().chain(spans.iter().map(|span| Span::above(span.max)));
    let ends = spans.iter().map(|span| Span::below(span.min)).chain([Span::ALL]);
    starts.zip(ends).map(|(start, end)| start.meet(end)).filter(|gap| !gap.is_empty()).collect()
}

/// Sorts spans, and joins those that touch.
fn coalesce(mut spans: Vec<Span>) -> Vec<Span> {
    spans.retain(|span| !span.is_empty());
    spans.sort_unstable_by_key(|span| span.min);
    spans.dedup_by(|next, kept| {
        let touches = next.min.0 <= kept.max.0.saturating_add(1);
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

impl Filter<'_> {
    /// The filter that always holds, or never.
    pub fn constant(holds: bool) -> Self {
        if holds { Self::All(Vec::new()) } else { Self::Any(Vec::new()) }
    }

    /// Whether it is the filter that always holds.
    pub fn always_holds(&self) -> bool {
        matches!(self, Self::All(parts) if parts.is_empty())
    }

    /// The code lies in one of `spans`.
    pub fn within(variable: Variable, spans: Vec<Span>) -> Self {
        Self::Within(variable, coalesce(spans))
    }

    /// The variable's code compares so with `code`.
    pub fn against_code(variable: Variable, comparison: Comparison, code: Code) -> Self {
        let parts = [Span::below(code), Span::point(code), Span::above(code)];
        let parts = parts.into_iter().zip([Less, Equal, Greater]);
        let passing = parts.filter(|&(_, side)| comparison.holds(side));
        Self::within(variable, passing.map(|(span, _)| span).collect())
    }

    /// The filter that holds just where this one does not.
    #[must_use]
    pub fn negated(self) -> Self {
        match self {
            Self::Within(variable, spans) => Self::Within(variable, complement(&spans)),
            Self::Codes(left, comparison, right) => Self::Codes(left, comparison.negated(), right),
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

    /// The spans that `variable` lies in wherever it holds, if it says anything of that alone.
    pub(crate) fn spans_of(&self, variable: Variable) -> Option<Vec<Span>> {
        match self {
            Self::Within(bounded, spans) if *bounded == variable => Some(spans.clone()),
            Self::All(parts) => parts.iter().find_map(|part| part.spans_of(variable)),
            Self::Any(parts) => {
                let spans: Option<Vec<_>> =
                    parts.iter().map(|part| part.spans_of(variable)).collect();
                Some(coalesce(spans?.concat()))
            }
            _ => None,
        }
    }

    /// A span that holds the code of `variable` wherever it holds in a box with these sides.
    pub(crate) fn hull_of(&self, variable: Variable, side: &impl Fn(Variable) -> Span) -> Span {
        let whole = side(variable);
        match self {
            _ if self.decide(side) == Some(false) => Span::EMPTY,
            Self::Within(tested, spans) if *tested == variable => {
                let first = spans.partition_point(|span| span.max < whole.min);
                let last = spans.partition_point(|span| span.min <= whole.max) - 1;
                spans[first].hull(spans[last]).meet(whole)
            }
            Self::All(parts) => {
                parts.iter().fold(whole, |hull, part| hull.meet(part.hull_of(variable, side)))
            }
            Self::Any(parts) => {
                let hulls = parts.iter().map(|part| part.hull_of(variable, side));
                hulls.filter(|hull| !hull.is_empty()).fold(Span::EMPTY, Span::hull)
            }
            _ => whole,
        }
    }

    /// Its variables, each once.
    pub(crate) fn variables(&self) -> Vec<Variable> {
        let mut variables = match self {
            Self::Codes(left, _, right) => vec![*left, *right],
            Self::Within(variable, _) => vec![*variable],
            Self::Test(_, arguments) => {
                arguments.iter().filter_map(|argument| argument.variable()).collect()
            }
            Self::Not(inner) => inner.variables(),
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::variables).collect(),
        };
        variables.sort_unstable();
        variables.dedup();
        variables
    }

    /// The same filter with each variable replaced by another, or by a code.
    pub(crate) fn substitute(&self, place: &impl Fn(Variable) -> CodeTerm) -> Self {
        let parts =
            |parts: &[Self]| Vec::from_iter(parts.iter().map(|part| part.substitute(place)));
        match self {
            Self::Not(inner) => inner.substitute(place).negated(),
            Self::All(inner) => Self::all(parts(inner)),
            Self::Any(inner) => Self::any(parts(inner)),
            Self::Test(test, arguments) => {
                let replace = |&argument: &CodeTerm| argument.variable().map_or(argument, place);
                Self::Test(test.clone(), arguments.iter().map(replace).collect())
            }
            Self::Within(variable, spans) => match place(*variable) {
                CodeTerm::Variable(variable) => Self::Within(variable, spans.clone()),
                fixed => Self::constant(inside(spans, fixed.span(|_| Span::ALL)) == Some(true)),
            },
            &Self::Codes(left, comparison, right) => match (place(left), place(right)) {
                (CodeTerm::Variable(left), CodeTerm::Variable(right)) => {
                    Self::Codes(left, comparison, right)
                }
                (CodeTerm::Variable(left), CodeTerm::Code(right)) => {
                    Self::against_code(left, comparison, right)
                }
                (CodeTerm::Code(left), CodeTerm::Variable(right)) => {
                    Self::against_code(right, comparison.mirrored(), left)
                }
                (CodeTerm::Code(left), CodeTerm::Code(right)) => {
                    Self::constant(comparison.holds(left.cmp(&right)))
                }
                (CodeTerm::Any, _) | (_, CodeTerm::Any) => Self::constant(false),
            },
        }
    }

    /// Whether it holds everywhere in a box, or nowhere; `None` if the box's sides cannot tell.
    #[inline(always)]
    pub(crate) fn decide(&self, side: &impl Fn(Variable) -> Span) -> Option<bool> {
        match self {
            Self::Within(variable, spans) => inside(spans, side(*variable)),
            other => other.decide_by_parts(side),
        }
    }

    fn decide_by_parts(&self, side: &impl Fn(Variable) -> Span) -> Option<bool> {
        match self {
            Self::Codes(left, comparison, right) => {
                let (left, right) = (side(*left), side(*right));
                let least = left.min.cmp(&right.max);
                let greatest = left.max.cmp(&right.min);
                let between = if least == greatest { least } else { Equal };
                let verdict = comparison.holds(least);
                (comparison.holds(between) == verdict && comparison.holds(greatest) == verdict)
                    .then_some(verdict)
            }
            Self::Within(..) | Self::Test(..) => None,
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
    pub(crate) fn share(&self, side: &impl Fn(Variable) -> Span) -> f64 {
        let Self::Within(variable, spans) = self else { return 1.0 };
        let side = side(*variable);
        let near = &spans[spans.partition_point(|span| span.max < side.min)..];
        let parts = near.iter().map(|span| span.meet(side).len()).take_while(|&len| len > 0);
        parts.sum::<u64>().max(1) as f64 / side.len().max(1) as f64
    }

    /// Whether it holds of one match.
    pub(crate) fn holds(&self, code: &impl Fn(Variable) -> Code) -> Result<bool, PageError> {
        Ok(match self {
            Self::Within(variable, spans) => {
                inside(spans, Span::point(code(*variable))) == Some(true)
            }
            Self::Codes(left, comparison, right) => {
                comparison.holds(code(*left).cmp(&code(*right)))
            }
            Self::Test(test, arguments) => test(&|index| arguments[index].code(code))?,
            Self::Not(inner) => !inner.holds(code)?,
            Self::All(parts) | Self::Any(parts) => {
                let neutral = matches!(self, Self::All(_));
                for part in parts {
                    if part.holds(code)? != neutral {
                        return Ok(!neutral);
                    }
                }
                neutral
            }
        })
    }

    /// Whether it holds in each of this many `rows`, given the `column` of each variable.
    pub(crate) fn holds_in<'c>(
        &self,
        column: &impl Fn(Variable) -> &'c [Code],
        rows: usize,
    ) -> Result<Vec<bool>, PageError> {
        match self {
            &Self::Codes(left, comparison, right) => {
                let [less, equal, greater] =
                    [Less, Equal, Greater].map(|order| comparison.holds(order));
                let holds =
                    |(a, b): (&Code, &Code)| less & (a < b) | equal & (a == b) | greater & (a > b);
                Ok(column(left).iter().zip(column(right)).map(holds).collect())
            }
            Self::Within(variable, spans) if spans.len() <= MAX_VECTOR_SPANS => {
                let mut verdicts = vec![false; rows];
                for span in spans {
                    let pairs = verdicts.iter_mut().zip(column(*variable));
                    pairs.for_each(|(holds, &code)| {
                        *holds |= (span.min <= code) & (code <= span.max)
                    });
                }
                Ok(verdicts)
            }
            Self::Not(inner) => {
                Ok(inner.holds_in(column, rows)?.into_iter().map(|holds| !holds).collect())
            }
            Self::All(parts) | Self::Any(parts) => {
                let neutral = matches!(self, Self::All(_));
                let mut verdicts = vec![neutral; rows];
                for part in parts {
                    let pairs = verdicts.iter_mut().zip(part.holds_in(column, rows)?);
                    pairs.for_each(|(holds, other)| {
                        *holds = if neutral { *holds & other } else { *holds | other }
                    });
                }
                Ok(verdicts)
            }
            _ => (0..rows).map(|row| self.holds(&|variable| column(variable)[row])).collect(),
        }
    }

    /// The live rows of `leaf` that pass, where each variable is a column that has been decoded.
    pub(crate) fn select(&self, kernel: Kernel, leaf: &LeafRows<'_>) -> Result<Mask, PageError> {
        let rows = leaf.rows();
        let live = leaf.live();
        let block = |variable: &Variable| leaf.block(variable.0);
        Ok(match self {
            Self::Within(variable, spans) if spans.len() <= MAX_VECTOR_SPANS => {
                let masks = spans
                    .iter()
                    .map(|span| kernel.within(block(variable), rows, span.min.0, span.max.0));
                live & masks.fold(Mask::default(), |all, mask| all | mask)
            }
            Self::Codes(left, comparison, right) => {
                let less = || kernel.less(block(left), block(right), rows);
                let greater = || kernel.less(block(right), block(left), rows);
                match comparison {
                    Comparison::Less => live & less(),
                    Comparison::Greater => live & greater(),
                    Comparison::AtMost => live - greater(),
                    Comparison::AtLeast => live - less(),
                    Comparison::Equal => live - less() - greater(),
                    Comparison::NotEqual => live & (less() | greater()),
                }
            }
            Self::Not(inner) => live - inner.select(kernel, leaf)?,
            Self::All(parts) => {
                parts.iter().try_fold(live, |all, part| Ok(all & part.select(kernel, leaf)?))?
            }
            Self::Any(parts) => parts
                .iter()
                .try_fold(Mask::default(), |all, part| Ok(all | part.select(kernel, leaf)?))?,
            Self::Within(..) | Self::Test(..) => {
                let mut failure = None;
                let passed = live.filter(|row| {
                    let holds = self.holds(&|column| leaf.codes(column.0)[row]);
                    holds.inspect_err(|damage| failure = Some(*damage)).unwrap_or(false)
                });
                failure.map_or(Ok(passed), Err)?
            }
        })
    }
}
