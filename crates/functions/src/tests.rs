//! Every function and cast, on the awkward values of its types.

use quadrille_value::interval::IntervalParts;
use quadrille_value::{Kind, List, Type, Value, Vector};

use crate::{Argument, Call, Class, Conversion, FUNCTIONS, Meter, Risk, can_cast, cast};

const ROWS: usize = 60;
/// A series between the extreme instants would take seconds to reach its limit.
const MAX_STEPS: usize = 1 << 18;

fn kinds() -> Vec<Kind> {
    use Type::*;
    let plain = [
        Int,
        UInt,
        Float,
        Float32,
        Bool,
        Date,
        Timestamp,
        TimestampNanos,
        Interval,
        Time,
        Text,
        Term,
        Bytes,
        Uuid,
    ];
    plain
        .map(Kind::from)
        .into_iter()
        .chain([0, 2, 38].map(Kind::widest_decimal))
        .chain([Kind::NUMERIC, Kind::UTC])
        .chain([Int, Text, Date].map(|element| Kind::from(element).list()))
        .collect()
}

fn column(kind: Kind, random: &mut fastrand::Rng) -> Vector {
    const TEXTS: [&str; 18] = [
        "",
        "é",
        "aéb",
        "%_\\",
        "(a)|b*",
        "year",
        "epoch",
        "week",
        "%Y%",
        "Month \"",
        "1e400",
        "9e37 days",
        "-1:2:3",
        "2024-02-29",
        "[1, \"a\", null]",
        "{\"é\": 1}",
        "$[-1].a",
        "Asia/Tokyo",
    ];
    let mut vector = Vector::new(kind);
    let (least, greatest) = match kind.base {
        Type::Date => (-106_751_991, 106_751_991),
        _ => kind.words().into_inner(),
    };
    for _ in 0..ROWS {
        let word =
            [least, least + 1, -3, -1, 0, 1, 2, 29, 70, greatest - 1, greatest][random.usize(..11)];
        let part = (word % (1 << 26)).clamp(least, greatest);
        match kind.base {
            _ if random.usize(..8) == 0 => vector.push_null(),
            Type::List => {
                let elements = column(kind.element(), random);
                assert!(
                    vector
                        .push(&List::new(elements.iter().take(random.usize(..4))).unwrap().into())
                );
            }
            _ if kind.is_string() => vector.push_text(TEXTS[random.usize(..TEXTS.len())]),
            Type::Date if word == greatest => vector.push_word(i32::MAX.into()),
            Type::Interval => vector.push_word(
                IntervalParts::of(part / 32, -part, word.clamp(-1 << 62, 1 << 62)).word().unwrap(),
            ),
            _ if kind.is_float() && word.abs() < 99 => {
                assert!(vector.push(&Value::Float(word as f64 / 2.0)))
            }
            _ => vector.push_word(word.clamp(least, greatest)),
        }
    }
    vector
}

/// Runs a kernel, and returns whether it had a fault.
fn check(
    kernel: impl Fn(&mut Call<'_>),
    kinds: &[Kind],
    result: Kind,
    random: &mut fastrand::Rng,
) -> bool {
    let vectors: Vec<_> = kinds.iter().map(|&kind| column(kind, random)).collect();
    let arguments: Vec<_> =
        vectors.iter().map(|vector| Argument::new(vector, random.usize(..4) == 0)).collect();
    let mut call = Call {
        kernel: quadrille_kernel::Kernel::detect(),
        arguments: &arguments,
        rows: ROWS,
        out: Vector::new(result),
        faults: Vec::new(),
        most_bytes: usize::MAX,
        meter: &Meter::bounded(MAX_STEPS),
    };
    kernel(&mut call);
    assert!(call.out.len() == ROWS && call.out.has_valid_words(), "{kinds:?}");
    assert!(call.faults.iter().all(|&(row, _)| call.out.is_null(row)));
    !call.faults.is_empty()
}

#[test]
fn no_function_panics_and_one_without_a_risk_has_no_fault() {
    let mut random = fastrand::Rng::with_seed(1);
    for function in FUNCTIONS {
        for _ in 0..40 {
            let classes = function
                .classes(random.usize(function.required..=function.parameters.len()))
                .unwrap();
            let pick = |class: Class| {
                random.choice(Vec::from_iter(
                    kinds().into_iter().filter_map(|kind| class.accept(kind)),
                ))
            };
            let kinds: Vec<Kind> = classes.clone().filter_map(pick).collect();
            let result = function.result(&Vec::from_iter(kinds.iter().map(|&kind| (kind, None))));
            let may_fail =
                function.risk > Risk::None || classes.clone().any(|class| class == Class::Setting);
            let has_failed = check(function.kernel, &kinds, result, &mut random);
            assert!(may_fail || !has_failed, "{:?} of {kinds:?}", function.names);
        }
    }
}

#[test]
fn no_cast_panics_and_a_lenient_one_has_no_fault() {
    let mut random = fastrand::Rng::with_seed(2);
    for from in kinds() {
        for to in kinds().into_iter().filter(|&to| to != from && can_cast(from, to)) {
            check(|call| cast(call, Conversion::Cast), &[from], to, &mut random);
            assert!(!check(|call| cast(call, Conversion::Try), &[from], to, &mut random));
        }
    }
}
