//! Arithmetic on integers and decimals, which is exact or fails.

use quadrille_value::decimal::{Decimal, MAX_DIGITS, power};

use crate::call::{Argument, Call, checked, require};
use crate::fault::{Fault, RowResult};

pub const BY_ZERO: &str = "division by zero";

/// Computes on 64 bits, which is several times faster. False unless that `suffices` for arguments
/// whose magnitudes have so many bits.
#[inline(always)]
fn narrowly(
    call: &mut Call<'_>,
    operate: impl Fn(i64, i64) -> i64,
    suffices: impl Fn([u32; 2]) -> bool,
) -> bool {
    let [Some(left), Some(right)] = call.take().map(Argument::narrow) else { return false };
    let magnitudes = call.fill(
        #[inline(always)]
        |out| {
            let (mut of_left, mut of_right) = (0, 0);
            left.zip_into(right, out, |left, right| {
                (of_left, of_right) = (of_left | left ^ left >> 63, of_right | right ^ right >> 63);
                operate(left, right)
            });
            [of_left, of_right]
        },
    );
    let is_exact = suffices(magnitudes.map(bits));
    if !is_exact {
        call.out.clear();
    }
    is_exact
}

fn bits(magnitude: i64) -> u32 {
    i64::BITS - magnitude.leading_zeros()
}

/// Whether a result whose magnitude is at most two to this power fits 64 bits.
fn fits(bits: u32) -> bool {
    bits < i64::BITS - 1
}

/// Applies an operation to the units of both arguments, at the scale of the result.
#[inline(always)]
fn aligned(
    call: &mut Call<'_>,
    narrow: impl Fn(i64, i64) -> i64,
    wide: impl Fn(i128, i128) -> RowResult<i128>,
) {
    let sides @ [left, right] = call.take();
    let factors = sides.map(|side| power(call.out.kind().scale - side.kind().scale));
    let is_done = match factors.map(i64::try_from) {
        [Ok(1), Ok(1)] => narrowly(call, narrow, |[left, right]| fits(left.max(right) + 1)),
        [Ok(first), Ok(second)] => narrowly(
            call,
            |left, right| narrow(left.wrapping_mul(first), right.wrapping_mul(second)),
            |[left, right]| fits((left + bits(first)).max(right + bits(second)) + 1),
        ),
        _ => false,
    };
    if is_done {
        return;
    }
    let units = |side: Argument<'_>, factor, row| checked(side.word(row).checked_mul(factor));
    call.words(|row| wide(units(left, factors[0], row)?, units(right, factors[1], row)?));
}

pub fn add(call: &mut Call<'_>) {
    aligned(call, i64::wrapping_add, |left, right| checked(left.checked_add(right)));
}

pub fn subtract(call: &mut Call<'_>) {
    aligned(call, i64::wrapping_sub, |left, right| checked(left.checked_sub(right)));
}

pub fn remainder(call: &mut Call<'_>) {
    divided(call, i64::checked_rem, i128::checked_rem);
}

/// The quotient, cut towards zero.
pub fn divide(call: &mut Call<'_>) {
    divided(call, i64::checked_div, i128::checked_div);
}

/// The quotient at the scale of the result, which is still to be rounded to fewer places. If it goes on,
/// its last digit is never 0 or 5, so every way of rounding sees that.
pub fn divide_for_rounding(call: &mut Call<'_>) {
    let [left, right] = call.take();
    let shift =
        i32::from(call.out.kind().scale + right.kind().scale) - i32::from(left.kind().scale);
    call.words(|row| {
        let (left, right) = (left.word(row), right.word(row));
        require(right != 0, BY_ZERO)?;
        let (units, goes_on) = checked(long_division(left.abs(), right.abs(), shift))?;
        Ok((units + i128::from(goes_on && units % 5 == 0)) * left.signum() * right.signum())
    });
}

/// The whole part of `dividend * 10^shift / divisor`, and whether there is a rest.
#[inline]
fn long_division(dividend: i128, divisor: i128, shift: i32) -> Option<(i128, bool)> {
    let scaled = |units: i128| units.checked_mul(10i128.checked_pow(shift.unsigned_abs())?);
    let (dividend, divisor, digits_left) = match (shift < 0, scaled(dividend)) {
        (true, _) => (dividend, scaled(divisor).unwrap_or(i128::MAX), 0),
        (false, Some(dividend)) => (dividend, divisor, 0),
        (false, None) => (dividend, divisor, shift),
    };
    let (mut units, mut rest) = (dividend / divisor, dividend % divisor);
    for _ in 0..digits_left {
        rest = rest.checked_mul(10)?;
        (units, rest) = (units.checked_mul(10)?.checked_add(rest / divisor)?, rest % divisor);
    }
    Some((units, rest != 0))
}

/// Divides the units of both arguments, at the greater of their scales.
#[inline(always)]
fn divided(
    call: &mut Call<'_>,
    narrow: impl Fn(i64, i64) -> Option<i64>,
    wide: impl Fn(i128, i128) -> Option<i128>,
) {
    let [left, right] = call.take();
    let scale = left.kind().scale.max(right.kind().scale);
    let units = |side: Argument<'_>, row| match side.kind().scale == scale {
        true => Ok(side.word(row)),
        false => checked(side.decimal(row).units_at(scale)),
    };
    call.words(|row| {
        let (left, right) = (units(left, row)?, units(right, row)?);
        let quick = left.try_into().ok().zip(right.try_into().ok()).and_then(|(a, b)| narrow(a, b));
        quick.map(i128::from).or_else(|| wide(left, right)).ok_or(Fault::Invalid(BY_ZERO))
    });
}

pub fn multiply(call: &mut Call<'_>) {
    let [left, right] = call.take();
    // Digits past the 38th place are rounded away.
    let excess = left.kind().scale + right.kind().scale - call.out.kind().scale;
    if excess > 0 || !narrowly(call, i64::wrapping_mul, |[left, right]| fits(left + right)) {
        call.words(|row| {
            let units = checked(left.word(row).checked_mul(right.word(row)))?;
            Ok(if excess > 0 { Decimal { units, scale: excess }.rounded(0).units } else { units })
        });
    }
}

/// Applies `operate` to the word of the one argument.
#[inline(always)]
pub fn unary(call: &mut Call<'_>, operate: fn(i128) -> i128) {
    let [only] = call.take();
    call.words(|row| Ok(operate(only.word(row))));
}

/// Applies `operate` to the words of both arguments.
#[inline(always)]
pub fn binary(call: &mut Call<'_>, operate: fn(i128, i128) -> RowResult<i128>) {
    let [left, right] = call.take();
    call.words(|row| operate(left.word(row), right.word(row)));
}

pub fn gcd(left: i128, right: i128) -> i128 {
    if right == 0 { left.abs() } else { gcd(right, left % right) }
}

pub fn shift(bits: i128) -> RowResult<u32> {
    require((0..64).contains(&bits), "a shift must be of 0 to 63 bits").map(|()| bits as u32)
}

/// Given what is left of a division and the divisor, how far a rounding moves the quotient.
pub type RoundingRule = fn(i128, i128) -> i128;

/// Rounds to the places that the second argument gives, or to none.
pub fn round(call: &mut Call<'_>, step: RoundingRule) {
    let ([number], places, scale) = (call.take(), call.optional(1), call.out.kind().scale);
    call.words(|row| {
        rounded(number.decimal(row), places.map_or(0, |places| places.word(row)), step, scale)
    });
}

/// The units, at this `scale`, of `number` after it is rounded to so many `places`.
#[inline]
pub fn rounded(number: Decimal, places: i128, step: RoundingRule, scale: u8) -> RowResult<i128> {
    let dropped = i128::from(number.scale) - places;
    if dropped > MAX_DIGITS.into() {
        return Ok(0);
    }
    let divisor = power(dropped.max(0) as u8);
    let steps = number.units / divisor + step(number.units % divisor, divisor);
    checked(Decimal { units: checked(steps.checked_mul(divisor))?, ..number }.units_at(scale))
}

pub fn downwards(rest: i128, _: i128) -> i128 {
    rest.signum().min(0)
}

pub fn upwards(rest: i128, _: i128) -> i128 {
    rest.signum().max(0)
}

/// A half goes away from zero.
pub fn to_nearest(rest: i128, divisor: i128) -> i128 {
    if rest.abs() >= divisor - rest.abs() { rest.signum() } else { 0 }
}
