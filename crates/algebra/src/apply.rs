//! One operation on a batch of rows.

use quadrille_functions::{Argument, Call, Narrow, cast, compare, is_among};
use quadrille_value::{Type, Vector};

use crate::comparison::Comparison;
use crate::expression::Operation;

/// Whether a row of `column` is this `truth`, and so not null.
#[inline(always)]
pub fn is(truth: bool, column: Argument<'_>, row: usize) -> bool {
    column.word(row) == i128::from(truth) && !column.is_null(row)
}

/// The argument that gives the result of a `CASE` or a `COALESCE` in one row.
#[inline]
fn chosen(operation: Operation, all: &[Argument<'_>], row: usize) -> usize {
    let last = all.len() - 1;
    let found = match operation {
        Operation::Case => (1..last).step_by(2).find(|place| is(true, all[place - 1], row)),
        _ => all.iter().position(|argument| !argument.is_null(row)),
    };
    found.unwrap_or(last)
}

/// Whether the result of one row depends on the argument at `place`, so that it fails with that.
pub fn is_needed(operation: Operation, all: &[Argument<'_>], place: usize, row: usize) -> bool {
    match operation {
        Operation::All | Operation::Any => {
            !all.iter().any(|&argument| is(operation == Operation::Any, argument, row))
        }
        Operation::Case if place % 2 == 1 => place == chosen(operation, all, row),
        Operation::Case | Operation::Coalesce => place <= chosen(operation, all, row),
        _ => true,
    }
}

/// Gives each row of `call` its result.
pub fn run(operation: Operation, call: &mut Call<'_>) {
    use Operation::{All, Any, Case, Lenient, Not};
    let all = call.arguments;
    if matches!(operation, All | Any | Case | Lenient | Not)
        && let Some(all) = all.iter().map(|argument| argument.narrow()).collect::<Option<Vec<_>>>()
    {
        return call.fill(
            #[inline(always)]
            |out| without_nulls(operation, &all, out),
        );
    }
    if operation == Case
        && !call.out.kind().is_string()
        && let Some(words) = all.iter().map(|argument| argument.words_or_zeros()).collect()
    {
        return case_with_nulls(call, words);
    }
    match operation {
        Operation::Function(function) => (function.kernel)(call),
        Operation::Cast(conversion) => cast(call, conversion),
        Operation::Among => is_among(call),
        Operation::Compare(comparison) if all[0].kind() == Type::Term => truths(call, |row| {
            let holds =
                || comparison.holds_of_term(&all[0].get(row), &all[1].get(row), all[1].kind());
            (!all[0].is_null(row) && !all[1].is_null(row)).then(holds)
        }),
        Operation::Compare(comparison) => compare(call, |order| comparison.holds(order)),
        Operation::Same => {
            run(Operation::Compare(Comparison::Equal), call);
            let equal = std::mem::replace(&mut call.out, Vector::new(Type::Bool));
            truths(call, |row| {
                Some(equal.word(row) == 1 || all.iter().all(|argument| argument.is_null(row)))
            });
        }
        Operation::IsNull => truths(call, |row| Some(all[0].is_null(row))),
        Not => truths(call, |row| (!all[0].is_null(row)).then(|| all[0].word(row) == 0)),
        Lenient => truths(call, |row| Some(is(true, all[0], row))),
        All | Any => {
            let deciding = operation == Any;
            truths(call, |row| match all.iter().any(|&argument| is(deciding, argument, row)) {
                true => Some(deciding),
                false => (!all.iter().any(|argument| argument.is_null(row))).then_some(!deciding),
            });
        }
        Case | Operation::Coalesce => call.choose(|row| all[chosen(operation, all, row)]),
        Operation::Extreme(way) => call.choose(|row| {
            let valued = all.iter().copied().filter(|argument| !argument.is_null(row));
            valued
                .reduce(
                    |best, argument| if argument.order(best, row) == way { argument } else { best },
                )
                .unwrap_or(all[0])
        }),
    }
}

#[inline(always)]
fn truths(call: &mut Call<'_>, truth: impl Fn(usize) -> Option<bool>) {
    for row in 0..call.rows {
        match truth(row) {
            Some(truth) => call.out.push_word(truth.into()),
            None => call.out.push_null(),
        }
    }
}

/// A `CASE` whose arguments have these `words`. A condition that is null has the word of false, so the
/// marks of the nulls are chosen just as the words are.
fn case_with_nulls<'c>(call: &mut Call<'c>, words: Vec<Narrow<'c>>) {
    call.fill(
        #[inline(always)]
        |out| without_nulls(Operation::Case, &words, out),
    );
    let is_result = |place: usize| place % 2 == 1 || place + 1 == words.len();
    let marks_at =
        |place: usize| is_result(place).then(|| call.arguments[place].null_marks(call.rows))?;
    let marks = Vec::from_iter((0..words.len()).map(marks_at));
    let choices = Vec::from_iter(marks.iter().enumerate().map(|(place, marks)| match marks {
        Some(marks) => Narrow::Column(marks),
        None if is_result(place) => Narrow::Constant(0),
        None => words[place],
    }));
    let mut chosen = vec![0; call.rows];
    call.kernel.tuned(
        #[inline(always)]
        || {
            without_nulls(Operation::Case, &choices, &mut chosen);
            call.out.mark_nulls(&chosen);
        },
    );
}

/// Logic and `CASE` where nothing is null: a pass for each argument, and no branch for each row.
#[inline(always)]
fn without_nulls(operation: Operation, all: &[Narrow<'_>], out: &mut [i64]) {
    match (operation, all) {
        (Operation::Case, [choices @ .., otherwise]) => {
            otherwise.fold_into(out, |_, word| word);
            let mut changes = vec![0; out.len()];
            for &[condition, result] in choices.as_chunks().0.iter().rev() {
                changes.copy_from_slice(out);
                result.fold_into(&mut changes, |old, new| old ^ new);
                condition.fold_into(&mut changes, |change, truth| change & truth.wrapping_neg());
                Narrow::Column(&changes).fold_into(out, |old, change| old ^ change);
            }
        }
        (Operation::Not, [only]) => only.fold_into(out, |_, truth| truth ^ 1),
        (Operation::Any, _) => {
            all.iter().for_each(|argument| argument.fold_into(out, |any, truth| any | truth))
        }
        _ => {
            out.fill(1);
            all.iter().for_each(|argument| argument.fold_into(out, |all, truth| all & truth));
        }
    }
}
