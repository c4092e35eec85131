//! Arithmetic on *numerics*: floats that stand for exact numbers, such as a quotient of decimals.
//!
//! A float stands for the shortest decimal that reads back as it. So a result that is a short
//! decimal, such as 0.285 × 100, must be the very float of that decimal, or it would be rounded the
//! wrong way later. Each operation therefore moves its result to a short decimal, if one lies within
//! the error that the operation can have.

use quadrille_value::decimal::{Decimal, SPARSE_FLOATS, power};

use crate::arithmetic::BY_ZERO;
use crate::call::{Call, require};
use crate::fault::RowResult;
use crate::maths;

/// The most digits in a short decimal. A float has two or three more, which take up the errors.
const SHORT_DIGITS: i32 = 14;
/// The powers of ten that a float holds exactly.
const POWERS: [f64; 23] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16,
    1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
];
/// Adding this to a smaller number rounds that to a whole one, without a call.
const ROUNDER: f64 = SPARSE_FLOATS * 0.75;

/// The short decimal that `result` may be, given that it was computed from numbers of this
/// `magnitude`; or else `result` itself.
#[inline]
pub fn shortened(result: f64, magnitude: f64) -> f64 {
    let bits = (magnitude.abs().to_bits() >> (f64::MANTISSA_DIGITS - 1)) as i32 - f64::MAX_EXP + 2;
    // 1233 / 4096 is the decimal logarithm of two.
    let whole_digits = ((bits * 1233) >> 12) + 1;
    let Some(power) = POWERS.get((SHORT_DIGITS - whole_digits) as usize) else { return result };
    let short = (result * power + ROUNDER - ROUNDER) / power;
    if (short - result).abs() <= 2.0 * f64::EPSILON * magnitude.abs() { short } else { result }
}

/// The quotient of two exact numbers, of which the second is not zero.
#[inline]
pub fn quotient(dividend: Decimal, divisor: Decimal) -> f64 {
    let scale = dividend.scale.max(divisor.scale);
    let quick = |number: Decimal| {
        let units = i64::try_from(number.units).ok()? as f64
            * POWERS.get(usize::from(scale - number.scale))?;
        (units.abs() < SPARSE_FLOATS).then_some(units)
    };
    if let (Some(dividend), Some(divisor)) = (quick(dividend), quick(divisor)) {
        return dividend / divisor;
    }
    let result = match [dividend, divisor].map(|number| number.units_at(scale)) {
        [Some(units), Some(by)] => (units / by) as f64 + (units % by) as f64 / by as f64,
        _ => {
            let [dividend, divisor] = [dividend, divisor]
                .map(|number| number.units as f64 * power(scale - number.scale) as f64);
            dividend / divisor
        }
    };
    shortened(result, result)
}

pub(crate) fn divide_exact(call: &mut Call<'_>) {
    let [dividend, divisor] = call.take();
    call.floats(|row| {
        require(divisor.word(row) != 0, BY_ZERO)?;
        Ok(quotient(dividend.decimal(row), divisor.decimal(row)))
    });
}

/// The first argument, and the second with this `sign`.
pub(crate) fn add(call: &mut Call<'_>, sign: f64) {
    let [left, right] = call.take();
    call.floats(|row| {
        let (left, right) = (left.float(row), right.float(row));
        Ok(shortened(left + sign * right, left.abs() + right.abs()))
    });
}

/// Applies a `function` whose error is in proportion to its result.
#[inline(always)]
pub(crate) fn binary(call: &mut Call<'_>, function: impl Fn(f64, f64) -> RowResult<f64>) {
    let [left, right] = call.take();
    call.floats(|row| {
        function(left.float(row), right.float(row)).map(|result| shortened(result, result))
    });
}

/// The same for one argument.
#[inline(always)]
pub(crate) fn unary(call: &mut Call<'_>, function: fn(f64) -> RowResult<f64>) {
    let [only] = call.take();
    call.floats(|row| function(only.float(row)).map(|result| shortened(result, result)));
}

/// A power has the error of its base as many times over as its exponent says.
pub(crate) fn raise(call: &mut Call<'_>) {
    let [base, exponent] = call.take();
    call.floats(|row| {
        let result = maths::raise(base.float(row), exponent.float(row))?;
        Ok(shortened(result, result * (exponent.float(row).abs() / 4.0).clamp(1.0, 4.0)))
    });
}

pub(crate) fn remainder(call: &mut Call<'_>) {
    let [left, right] = call.take();
    call.floats(|row| {
        let (left, right) = (left.float(row), right.float(row));
        let (rest, times) = (maths::remainder(left, right)?, left / right);
        let is_multiple =
            times.abs() < POWERS[SHORT_DIGITS as usize] && shortened(times, times).fract() == 0.0;
        Ok(if is_multiple && times != 0.0 { 0.0 } else { shortened(rest, left) })
    });
}
