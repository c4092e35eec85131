//! Functions of floats. Where IEEE 754 would make NaN or an infinity of finite numbers, they fail.

use quadrille_format::decimal::{Decimal, MAX_DIGITS, power};

use crate::arithmetic::BY_ZERO;
use crate::call::{Call, Outcome, require};

/// Applies a function whose NaN, for a number, means that it is not defined there.
#[inline(always)]
pub fn unary(call: &mut Call<'_>, function: fn(f64) -> f64) {
    let [only] = call.take();
    call.floats(|row| {
        let (float, result) = (only.float(row), function(only.float(row)));
        require(float.is_nan() || !result.is_nan(), "the argument is out of range")?;
        Ok(result)
    });
}

#[inline(always)]
pub fn binary(call: &mut Call<'_>, function: impl Fn(f64, f64) -> Outcome<f64>) {
    let [left, right] = call.take();
    call.floats(|row| function(left.float(row), right.float(row)));
}

pub fn divide(left: f64, right: f64) -> Outcome<f64> {
    require(right != 0.0 || left.is_nan(), BY_ZERO).map(|()| left / right)
}

pub fn remainder(left: f64, right: f64) -> Outcome<f64> {
    require(right != 0.0 || left.is_nan(), BY_ZERO).map(|()| left % right)
}

pub fn raise(base: f64, exponent: f64) -> Outcome<f64> {
    let result = base.powf(exponent);
    require(base != 0.0 || exponent >= 0.0 || exponent.is_nan(), BY_ZERO)?;
    let is_real = !result.is_nan() || base.is_nan() || exponent.is_nan();
    require(is_real, "a negative number has no real power of a fraction").map(|()| result)
}

fn positive(float: f64) -> Outcome<f64> {
    require(float > 0.0 || float.is_nan(), "only a positive number has a logarithm").map(|()| float)
}

pub fn logarithm(call: &mut Call<'_>, function: fn(f64) -> f64) {
    let [only] = call.take();
    call.floats(|row| positive(only.float(row)).map(function));
}

pub fn logarithm_to(base: f64, float: f64) -> Outcome<f64> {
    divide(positive(float)?.log10(), positive(base)?.log10())
}

pub fn sign(float: f64) -> f64 {
    if float == 0.0 { 0.0 } else { float.signum() }
}

/// Rounds the digits that a float prints as, to the places in the second argument. `step` is as
/// for decimals.
pub fn round(call: &mut Call<'_>, step: fn(i128, i128) -> i128) {
    let [number, places] = call.take();
    call.floats(|row| {
        let (float, places) = (number.float(row), places.int(row).clamp(-400, 400));
        let spelled = format!("{float:e}");
        let Some((digits, exponent)) = spelled.split_once('e') else { return Ok(float) };
        let (Some(own), Ok(exponent)) = (Decimal::parse(digits), exponent.parse::<i64>()) else {
            return Ok(float);
        };
        let dropped = i64::from(own.scale) - exponent - places;
        if dropped <= 0 {
            return Ok(float);
        }
        let divisor = power(dropped.min(MAX_DIGITS.into()) as u8);
        let steps = own.units / divisor + step(own.units % divisor, divisor);
        Ok(format!("{steps}e{}", -places).parse().unwrap_or(float))
    });
}
