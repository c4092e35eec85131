//! Conditions that a join cannot test on codes. They are tested a column at a time, on its matches.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use quadrille_algebra::{Comparison, Condition, Evaluator, Expr, Risk, Term, Variable};
use quadrille_format::{Code, Span};
use quadrille_functions::{Argument, Call, Meter};
use quadrille_join::Domain;
use quadrille_reader::PageError;
use quadrille_value::{Kind, Test, Type, Value, ValueSet, Vector, key};

use super::scalar::Reads;
use crate::error::Flow;
use crate::rows::ColumnSlice;
use crate::rows::value_filter::ValueFilter;
use crate::session::Session;

/// A condition, ready to be tested.
pub enum Check {
    /// A variable that comes as values passes a test.
    Passes(Variable, Test),
    /// The value of a variable that comes as codes is in a set. The ranks of the stored ones that
    /// are follow, once they have been needed.
    Within(Variable, ValueSet, OnceLock<Vec<Range<u32>>>),
    /// A variable that comes as values may have a match in a hash join. Its rows need not be dropped.
    MayJoin(Variable, Arc<ValueFilter>),
    /// The same for a carried column of codes.
    MayBeAmong(Variable, Domain),
    /// Two terms compare so. If the first is an RDF term, the type of the second is given.
    Compares([Term; 2], Comparison, Option<Kind>),
    /// The code that a fetched variable has, or else the last code, lies in one of these spans.
    InPartitions(Variable, Arc<[Span]>),
    /// All these expressions are true.
    Holds(Vec<Expr>, Reads),
    Not(Box<Self>),
    All(Vec<Self>),
    Any(Vec<Self>),
}

/// The type of a variable, if it comes as values.
type KindOf<'k> = dyn Fn(Variable) -> Option<Kind> + 'k;

impl Check {
    /// Checks that together are all the `conditions`, each with its variables. The cheap ones come
    /// first. What can fail is the last, so that it sees only rows that nothing else excludes.
    pub fn all(
        conditions: Vec<Condition>,
        kind_of: &KindOf<'_>,
        constants: &[Value<'_>],
    ) -> Vec<(Self, Vec<Variable>)> {
        let (mut groups, mut doubtful) =
            (Vec::<(Option<Variable>, Vec<Condition>)>::new(), Vec::new());
        for condition in conditions {
            // The conditions on one variable are tested together, so that it is read once.
            let variable = condition.only_variable().filter(|_| !condition.computes());
            match (
                groups.iter_mut().find(|(tested, _)| variable.is_some() && *tested == variable),
                condition,
            ) {
                (_, Condition::Holds(expr)) if expr.risk() > Risk::None => doubtful.push(*expr),
                (Some((_, group)), condition) => group.push(condition),
                (None, condition) => groups.push((variable, vec![condition])),
            }
        }
        let distinct = |mut variables: Vec<Variable>| {
            variables.sort_unstable();
            variables.dedup();
            variables
        };
        let conditions = groups.into_iter().map(|(_, group)| Condition::All(group));
        let mut checks: Vec<_> = conditions
            .map(|condition| {
                (Self::new(&condition, kind_of, constants), distinct(condition.variables()))
            })
            .collect();
        checks.sort_by_key(|(_, variables)| {
            (
                variables.iter().any(|&variable| kind_of(variable).is_some_and(Kind::is_string)),
                variables.len(),
            )
        });
        if !doubtful.is_empty() {
            let variables = distinct(doubtful.iter().flat_map(Expr::variables).collect());
            checks.push((Self::holds(doubtful), variables));
        }
        checks
    }

    fn holds(all: Vec<Expr>) -> Self {
        let reads = Reads::of(&all);
        Self::Holds(all, reads)
    }

    /// The ranks of the stored values that pass, if it asks whether a value is [within](Self::Within) a set.
    pub fn ranks(&self, session: &Session<'_>) -> Result<&[Range<u32>], PageError> {
        let Self::Within(_, set, known) = self else { return Ok(&[]) };
        match known.get() {
            Some(ranks) => Ok(ranks),
            None => {
                session.dictionary.stored().ranks(set).map(|ranks| &known.get_or_init(|| ranks)[..])
            }
        }
    }

    pub fn can_fail(&self) -> bool {
        matches!(self, Self::Holds(all, _) if all.iter().any(|expr| expr.risk() > Risk::None))
    }

    fn new(condition: &Condition, kind_of: &KindOf<'_>, constants: &[Value<'_>]) -> Self {
        if let Some(variable) = condition.only_variable()
            && let Some(set) = condition.value_set(constants)
        {
            return match kind_of(variable) {
                Some(kind) => Self::Passes(variable, Test::new(set, kind)),
                None => Self::Within(variable, set, OnceLock::new()),
            };
        }
        let checks = |parts: &[Condition]| {
            parts.iter().map(|part| Self::new(part, kind_of, constants)).collect()
        };
        match *condition {
            Condition::Holds(ref expr) => Self::holds(vec![Expr::clone(expr)]),
            Condition::Compare(left, comparison, right) => {
                Self::Compares([left, right], comparison, None)
            }
            Condition::CompareTerm(left, comparison, right, kind) => {
                Self::Compares([left, right], comparison, Some(kind))
            }
            Condition::IsNull(term) => {
                Self::Not(Box::new(Self::Compares([term; 2], Comparison::Equal, None)))
            }
            Condition::Not(ref inner) => Self::Not(Box::new(Self::new(inner, kind_of, constants))),
            Condition::All(ref parts) if let [only] = &parts[..] => {
                Self::new(only, kind_of, constants)
            }
            Condition::All(ref parts) => Self::All(checks(parts)),
            Condition::Any(ref parts) => Self::Any(checks(parts)),
        }
    }

    /// For each of this many `rows`, whether it holds. `column` gives each of its variables.
    pub fn run<'d>(
        &self,
        session: &Session<'_>,
        column: &impl Fn(Variable) -> ColumnSlice<'d>,
        rows: usize,
    ) -> Flow<Vec<bool>> {
        let mut out = Vec::with_capacity(rows);
        let mut text = Vec::new();
        match self {
            Self::Passes(variable, test) => {
                if let ColumnSlice::Values(values) = column(*variable) {
                    test.run(session.context.kernel, values, rows, &mut out);
                }
            }
            Self::MayJoin(variable, filter) => {
                if let ColumnSlice::Values(values) = column(*variable) {
                    return Ok(filter.run(session.context.kernel, values, rows));
                }
            }
            Self::MayBeAmong(variable, domain) => {
                if let ColumnSlice::Codes(codes) = column(*variable) {
                    out.extend(codes[..rows].iter().map(|&code| domain.has(code)));
                }
            }
            Self::Within(variable, set, _) => {
                let (dictionary, data, ranks) =
                    (&session.dictionary, column(*variable), self.ranks(session)?);
                if let (ColumnSlice::Codes(codes), [range]) = (data, ranks)
                    && dictionary.stored().orders_literals()
                    && dictionary.is_ordered(Span::around(&codes[..rows]))
                {
                    return Ok(codes[..rows]
                        .iter()
                        .map(|code| (range.start <= code.0) & (code.0 < range.end))
                        .collect());
                }
                for row in 0..rows {
                    let rank = match data {
                        ColumnSlice::Codes(codes) if dictionary.stored().orders_literals() => {
                            dictionary.stored_rank(codes[row])
                        }
                        _ => None,
                    };
                    out.push(match rank {
                        Some(rank) => ranks
                            .get(ranks.partition_point(|range| range.end <= rank))
                            .is_some_and(|range| range.start <= rank),
                        None if is_repeat(data, row) => out[row - 1],
                        None => set.contains(&key::of(&session.value_at(data, row, &mut text)?)),
                    });
                }
            }
            Self::InPartitions(variable, spans) => {
                for row in 0..rows {
                    let value = session.value_at(column(*variable), row, &mut text)?;
                    let code = session.dictionary.stored().code(&value)?.unwrap_or(Code(u32::MAX));
                    out.push(spans.iter().any(|span| span.contains(code)));
                }
            }
            &Self::Compares(sides, comparison, kind) => {
                return compare(session, sides, column, comparison, kind, rows);
            }
            Self::Holds(all, reads) => {
                let holds = |evaluator: &Evaluator<'_>| evaluator.holds(all);
                reads.evaluate(session, column, rows, holds, |verdicts, _| {
                    out.extend(verdicts);
                    Ok(())
                })?;
            }
            Self::Not(inner) => {
                out.extend(inner.run(session, column, rows)?.iter().map(|holds| !holds))
            }
            Self::All(parts) | Self::Any(parts) => {
                let neutral = matches!(self, Self::All(_));

                out.resize(rows, neutral);
                for part in parts {
                    let verdicts = out.iter_mut().zip(part.run(session, column, rows)?);
                    verdicts.for_each(|(verdict, holds)| {
                        *verdict = if neutral { *verdict & holds } else { *verdict | holds }
                    });
                }
            }
        }
        Ok(out)
    }
}

fn compare<'d>(
    session: &Session<'_>,
    sides: [Term; 2],
    column: &impl Fn(Variable) -> ColumnSlice<'d>,
    comparison: Comparison,
    kind: Option<Kind>,
    rows: usize,
) -> Flow<Vec<bool>> {
    let data = sides.map(|side| side.variable().map(column));
    if let ([Some(ColumnSlice::Codes(left)), Some(ColumnSlice::Codes(right))], None, true) =
        (data, kind, comparison.is_identity())
    {
        let (null, is_same) = (session.dictionary.null(), comparison == Comparison::Equal);
        let holds =
            |(&a, &b): (&Code, &Code)| (a == b) == is_same && Some(a) != null && Some(b) != null;
        return Ok(left[..rows].iter().zip(right).map(holds).collect());
    }
    if let ([Some(ColumnSlice::Codes(left)), Some(ColumnSlice::Codes(right))], None) = (data, kind)
        && let Some(verdicts) = compare_texts(session, [&left[..rows], &right[..rows]], comparison)?
    {
        return Ok(verdicts);
    }
    if let ([Some(left), Some(right)], None) = (data, kind)
        && let Some(sides) = as_values(session, [left, right], rows)
    {
        let (arguments, out) =
            (&sides.each_ref().map(|side| Argument::new(side, false)), Vector::new(Type::Bool));
        let mut call = Call {
            kernel: session.context.kernel,
            arguments,
            rows,
            out,
            faults: Vec::new(),
            most_bytes: 0,
            meter: &Meter::default(),
        };
        quadrille_functions::compare(&mut call, |order| comparison.holds(order));
        return Ok(call
            .out
            .words_or_zeros()
            .unwrap_or_default()
            .iter()
            .map(|&word| word as u8 == 1)
            .collect());
    }
    let mut texts = [Vec::new(), Vec::new()];
    let holds = |row: usize| {
        let [left, right] = &mut texts;
        let [left, right] =
            [(0, left), (1, right)].map(|(side, text)| match (sides[side], data[side]) {
                (Term::Constant(index), _) => Ok(session.constants[index].borrowed()),
                (_, Some(data)) => session.value_at(data, row, text),
                _ => Ok(Value::Null),
            });
        Ok(match kind {
            Some(kind) => comparison.holds_of_term(&left?, &right?, kind),
            None => comparison.holds_of(&left?, &right?),
        })
    };
    (0..rows).map(holds).collect()
}

/// Compares two columns by their codes, if those are in order and all but null are of texts.
fn compare_texts(
    Session { dictionary, .. }: &Session<'_>,
    sides: [&[Code]; 2],
    comparison: Comparison,
) -> Result<Option<Vec<bool>>, PageError> {
    let null = dictionary.null();
    let codes = sides.into_iter().flatten().filter(|&&code| Some(code) != null);
    let span = codes.fold(Span::EMPTY, |span, &code| span.hull(Span::point(code)));
    let is_text = |code| {
        Ok::<_, PageError>(matches!(dictionary.value(code, &mut Vec::new())?, Value::Text(_)))
    };
    if span.is_empty() || !dictionary.is_ordered(span) || !is_text(span.min)? || !is_text(span.max)?
    {
        return Ok(None);
    }
    let holds = |(&a, &b): (&Code, &Code)| {
        Some(a) != null && Some(b) != null && comparison.holds(a.cmp(&b))
    };
    Ok(Some(sides[0].iter().zip(sides[1]).map(holds).collect()))
}

/// Two columns as values, if they are no RDF terms and their types are known. Codes are tried as the
/// other side's type if that is of words, or else as integers.
fn as_values<'d>(
    session: &Session<'_>,
    sides: [ColumnSlice<'d>; 2],
    rows: usize,
) -> Option<[Cow<'d, Vector>; 2]> {
    let kind = sides
        .iter()
        .find_map(|side| side.kind().filter(|kind| !kind.is_string()))
        .unwrap_or(Type::Int.into());
    let [left, right] = sides.map(|side| match side {
        ColumnSlice::Values(values) => {
            (values.kind() != Type::Term).then_some(Cow::Borrowed(values))
        }
        ColumnSlice::Codes(codes) => {
            let mut values = Vector::new(kind);
            session.dictionary.decode(&codes[..rows], &mut values).ok().map(|()| Cow::Owned(values))
        }
    });
    Some([left?, right?])
}

/// Whether `row` has the code of the row before it.
fn is_repeat(data: ColumnSlice<'_>, row: usize) -> bool {
    matches!(data, ColumnSlice::Codes(codes) if row > 0 && codes[row] == codes[row - 1])
}
