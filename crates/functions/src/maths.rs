//! Functions of floats. Where IEEE 754 would make NaN or an infinity of finite numbers, they fail.

use quadrille_value::decimal::{Decimal, MAX_DIGITS, power};

use crate::arithmetic::{BY_ZERO, RoundingRule, rounded};
use crate::call::{Call, checked, require};
use crate::fault::RowResult;

const OUT_OF_RANGE: &str = "the argument is out of range";

/// Applies a function whose NaN, for a number, means that it is not defined there.
#[inline(always)]
pub fn unary(call: &mut Call<'_>, function: fn(f64) -> f64) {
    let [only] = call.take();
    call.floats(|row| {
        let (float, result) = (only.float(row), function(only.float(row)));
        require(float.is_nan() || !result.is_nan(), OUT_OF_RANGE)?;
        Ok(result)
    });
}

#[inline(always)]
pub fn binary(call: &mut Call<'_>, function: impl Fn(f64, f64) -> RowResult<f64>) {
    let [left, right] = call.take();
    call.floats(|row| function(left.float(row), right.float(row)));
}

pub fn divide(left: f64, right: f64) -> RowResult<f64> {
    require(right != 0.0 || left.is_nan(), BY_ZERO).map(|()| left / right)
}

pub fn remainder(left: f64, right: f64) -> RowResult<f64> {
    require(right != 0.0 || left.is_nan(), BY_ZERO).map(|()| left % right)
}

pub fn raise(base: f64, exponent: f64) -> RowResult<f64> {
    let result = base.powf(exponent);
    require(base != 0.0 || exponent >= 0.0 || exponent.is_nan(), BY_ZERO)?;
    let is_real = !result.is_nan() || base.is_nan() || exponent.is_nan();
    require(is_real, "a negative number has no real power of a fraction").map(|()| result)
}

pub fn positive(float: f64) -> RowResult<f64> {
    require(float > 0.0 || float.is_nan(), "only a positive number has a logarithm").map(|()| float)
}

pub fn logarithm(call: &mut Call<'_>, function: fn(f64) -> f64) {
    let [only] = call.take();
    call.floats(|row| positive(only.float(row)).map(function));
}

pub fn root(float: f64) -> RowResult<f64> {
    require(float >= 0.0 || float.is_nan(), OUT_OF_RANGE).map(|()| float.sqrt())
}

pub fn logarithm_to(base: f64, float: f64) -> RowResult<f64> {
    divide(positive(float)?.log10(), positive(base)?.log10())
}

pub fn sign(float: f64) -> f64 {
    if float == 0.0 { 0.0 } else { float.signum() }
}

pub fn exact_sign(call: &mut Call<'_>) {
    let [only] = call.take();
    call.words(|row| Ok(sign(only.float(row)) as i64));
}

/// The units, at this `scale`, of the digits that `float` prints as, after those are rounded to so
/// many `places`.
#[inline]
pub fn rounded_units(float: f64, places: i128, step: RoundingRule, scale: u8) -> RowResult<i128> {
    // Only near a multiple of half a unit do the exact digits matter.
    if places == scale.into() {
        let halves = 2.0 * float * power(scale) as f64;
        let (whole, margin) = (halves as i64, halves.abs() * 8.0 * f64::EPSILON);
        let rest = (halves - whole as f64).abs();
        if margin < rest && rest < 1.0 - margin {
            let quarters = 2 * (whole % 2) + if float < 0.0 { -1 } else { 1 };
            return Ok(i128::from(whole / 2) + step(quarters.into(), 4));
        }
    }
    let tiny = || (float.abs() < 1.0).then(|| Decimal::parse(&format!("{float:.38}")))?;
    rounded(checked(Decimal::of_float(float).or_else(tiny))?, places, step, scale)
}

/// Rounds the digits that a float prints as, to the places in the second argument or to none.
pub fn round(call: &mut Call<'_>, step: RoundingRule) {
    let ([number], places, kind) = (call.take(), call.optional(1), call.out.kind());
    let places = |row| places.map_or(0, |places| places.int(row).clamp(-400, 400));
    if !kind.is_float() {
        return call
            .words(|row| rounded_units(number.float(row), places(row).into(), step, kind.scale));
    }
    call.floats(|row| {
        let (float, places) = (number.float(row), places(row));
        let spelled = format!("{float:e}");
        let Some((digits, exponent)) = spelled.split_once('e') else { return Ok(float) };
        let (Some(digits), Ok(exponent)) = (Decimal::parse(digits), exponent.parse::<i64>()) else {
            return Ok(float);
        };
        let dropped = i64::from(digits.scale) - exponent - places;
        if dropped <= 0 {
            return Ok(float);
        }
        let divisor = power(dropped.min(MAX_DIGITS.into()) as u8);
        let steps = digits.units / divisor + step(digits.units % divisor, divisor);
        Ok(format!("{steps}e{}", -places).parse().unwrap_or(float))
    });
}
