//! Sums that do not depend on the order of their terms, and so not on threads or memory.
//!
//! Each counts its terms in 64 bits, and cannot overflow before that count does.

use quadrille_functions::numeric::quotient;
use quadrille_value::decimal::{Decimal, power};

/// An exact sum of 128-bit integers, as the sums of their halves.
#[derive(Clone, Copy, Default)]
pub struct ExactSum {
    high: i128,
    low: u128,
}

impl ExactSum {
    /// Adds `term` this many times.
    #[inline(always)]
    pub fn add(&mut self, term: i128, times: u64) {
        let high = i128::from((term >> 64) as i64) * i128::from(times);
        self.merge(Self { high, low: u128::from(term as u64) * u128::from(times) });
    }

    /// The sum of each of its terms this many times.
    pub fn times(self, times: u64) -> Self {
        Self {
            high: self.high.wrapping_mul(times.into()),
            low: self.low.wrapping_mul(times.into()),
        }
    }

    #[inline(always)]
    pub fn merge(&mut self, other: Self) {
        self.high = self.high.wrapping_add(other.high);
        self.low = self.low.wrapping_add(other.low);
    }

    fn halves(self) -> (i128, u64) {
        (self.high.wrapping_add((self.low >> 64) as i128), self.low as u64)
    }

    /// All of it, in words that are small if the sum is.
    pub fn words(self) -> [i128; 2] {
        let (high, low) = self.halves();
        [high.wrapping_add(i128::from(low >> 63)), (low as i64).into()]
    }

    pub fn of_words([high, low]: [i128; 2]) -> Self {
        Self { high: high.wrapping_add(low >> 64), low: (low as u64).into() }
    }

    /// The sum, if it fits.
    pub fn exact(self) -> Option<i128> {
        let (high, low) = self.halves();
        Some(i128::from(i64::try_from(high).ok()?) << 64 | i128::from(low))
    }

    /// The mean of this many terms, which are units of a decimal with this `scale`.
    pub fn mean(self, terms: u64, scale: u8) -> f64 {
        match self.exact() {
            Some(units) => quotient(Decimal { units, scale }, Decimal::whole(terms)),
            None => self.halves().0 as f64 * 2f64.powi(64) / (terms as f64 * power(scale) as f64),
        }
    }
}

/// An exact sum for each of many groups. Most of each is kept in 64 bits, which is much faster.
#[derive(Clone, Default)]
pub struct ExactSums {
    narrow: Vec<i64>,
    /// What did not fit there. Ends at the last group that has had any.
    rest: Vec<ExactSum>,
}

impl ExactSums {
    pub fn resize(&mut self, groups: usize) {
        self.narrow.resize(groups, 0);
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.narrow[..]) + size_of_val(&self.rest[..])
    }

    /// Adds each of some `terms` to its group, this many times.
    #[inline(always)]
    pub fn add_narrow(&mut self, terms: impl Iterator<Item = (usize, i64, u64)>) {
        let Self { narrow, rest } = self;
        for (group, term, times) in terms {
            let product = i64::try_from(times).ok().and_then(|times| term.checked_mul(times));
            match product.and_then(|product| narrow[group].checked_add(product)) {
                Some(sum) => narrow[group] = sum,
                None => rest_of(rest, group).add(term.into(), times),
            }
        }
    }

    /// Adds `sum` to a group.
    pub fn merge(&mut self, group: usize, sum: ExactSum) {
        match sum.exact().and_then(|exact| i64::try_from(exact).ok()) {
            Some(narrow) => self.add_narrow([(group, narrow, 1)].into_iter()),
            None => rest_of(&mut self.rest, group).merge(sum),
        }
    }

    /// Adds the sum of an `other` group to a group.
    #[inline]
    pub fn carry(&mut self, group: usize, other: usize) {
        match self.rest.get(other) {
            None => self.add_narrow([(group, self.narrow[other], 1)].into_iter()),
            Some(_) => self.merge(group, self.get(other)),
        }
    }

    /// The sums of all groups, if they fit 64 bits.
    pub fn narrow(&self) -> Option<&[i64]> {
        self.rest.is_empty().then_some(&self.narrow)
    }

    #[inline]
    pub fn get(&self, group: usize) -> ExactSum {
        let mut sum = self.rest.get(group).copied().unwrap_or_default();
        sum.add(self.narrow[group].into(), 1);
        sum
    }
}

#[cold]
fn rest_of(rest: &mut Vec<ExactSum>, group: usize) -> &mut ExactSum {
    rest.resize(rest.len().max(group + 1), ExactSum::default());
    &mut rest[group]
}

/// The bits of a float's range that one bin sums.
const BIN_BITS: u32 = 60;
/// The bins kept. They hold at least 120 bits below the first bit of the largest term.
const BINS: usize = 3;
const FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - 1;
/// The place of the least bit of the least float.
const LEAST_EXPONENT: i32 = f64::MIN_EXP - f64::MANTISSA_DIGITS as i32;

/// A sum of floats, after Demmel and Nguyen. The range of all floats is cut into fixed bins, and
/// each term into its digits in those. The highest bins that any term reaches are summed exactly.
#[derive(Clone, Copy, Default)]
pub struct FloatSum {
    /// From the highest down.
    bins: [i128; BINS],
    /// The number of the highest.
    top: u64,
    /// The sum of the terms that are not finite.
    special: f64,
}

impl FloatSum {
    /// Adds `term` this many times.
    #[inline(always)]
    pub fn add(&mut self, term: f64, times: u64) {
        if !term.is_finite() {
            self.special += term;
            return;
        }
        let (bits, implicit) = (term.abs().to_bits(), u64::from(term.is_normal()) << FRACTION_BITS);
        let place = ((bits >> FRACTION_BITS) as u32).saturating_sub(1);
        let digits = u128::from(bits & ((1 << FRACTION_BITS) - 1) | implicit) << (place % BIN_BITS);
        let (high, low) = ((digits >> BIN_BITS) as i64, (digits % (1 << BIN_BITS)) as i64);
        let bin = u64::from(place / BIN_BITS);
        let top = bin + u64::from(high > 0);
        if top > self.top {
            self.merge(Self { top, ..Self::default() });
        }
        let (below, sign) = ((self.top - bin) as usize, if term < 0.0 { -1 } else { 1 });
        for (kept, half) in [(below.wrapping_sub(1), high), (below, low)] {
            if let Some(sum) = self.bins.get_mut(kept) {
                *sum = sum.wrapping_add(i128::from(half * sign) * i128::from(times));
            }
        }
    }

    /// The sum of each of its terms this many times.
    pub fn times(self, times: u64) -> Self {
        Self { bins: self.bins.map(|bin| bin.wrapping_mul(times.into())), ..self }
    }

    #[inline]
    pub fn merge(&mut self, mut other: Self) {
        self.special += other.special;
        if other.top > self.top {
            std::mem::swap(&mut self.bins, &mut other.bins);
            std::mem::swap(&mut self.top, &mut other.top);
        }
        let lower = self.bins.iter_mut().skip((self.top - other.top) as usize);
        lower.zip(other.bins).for_each(|(bin, other)| *bin = bin.wrapping_add(other));
    }

    /// All of it, in words.
    pub fn words(self) -> [i128; BINS + 2] {
        let [high, middle, low] = self.bins;
        [high, middle, low, self.top.into(), self.special.to_bits().into()]
    }

    pub fn of_words([high, middle, low, top, special]: [i128; BINS + 2]) -> Self {
        Self { bins: [high, middle, low], top: top as u64, special: f64::from_bits(special as u64) }
    }

    /// The float nearest to the sum, and that nearest to what it lacks.
    fn in_two(mut self) -> Option<[f64; 2]> {
        let high = self.nearest()?;
        self.add(-high, 1);
        Some([high, self.nearest()?])
    }

    /// The float nearest to the sum; `None` if the terms are finite and that is not.
    pub fn nearest(mut self) -> Option<f64> {
        if self.special != 0.0 {
            return Some(self.special);
        }
        for bin in (1..BINS).rev() {
            self.bins[bin - 1] = self.bins[bin - 1].wrapping_add(self.bins[bin] >> BIN_BITS);
            self.bins[bin] &= (1 << BIN_BITS) - 1;
        }
        // As many leading digits as fit, with the last bit set if any are left out.
        let (mut digits, mut exponent) =
            (self.bins[0], self.top as i32 * BIN_BITS as i32 + LEAST_EXPONENT);
        for &bin in &self.bins[1..] {
            match digits.checked_mul(1 << BIN_BITS) {
                Some(shifted) => (digits, exponent) = (shifted | bin, exponent - BIN_BITS as i32),
                None => digits |= i128::from(bin != 0),
            }
        }
        let sum = digits as f64 * 2f64.powi(exponent / 2) * 2f64.powi(exponent - exponent / 2);
        sum.is_finite().then_some(sum)
    }
}

/// The sums of either side of some pairs of floats, and of their products. The covariance follows from
/// those, and a variance is that of a float with itself.
#[derive(Clone, Copy, Default)]
pub struct CovarianceSums(pub [FloatSum; 3]);

impl CovarianceSums {
    /// Adds a pair this many times. Without `y`, that is `x` again.
    #[inline]
    pub fn add(&mut self, x: f64, y: Option<f64>, times: u64) {
        self.0[0].add(x, times);
        if let Some(y) = y {
            self.0[1].add(y, times);
        }
        let [rounded, lost] = product(x, y.unwrap_or(x));
        self.0[2].add(rounded, times);
        if lost != 0.0 {
            self.0[2].add(lost, times);
        }
    }

    /// Adds the pairs of `other` this many times.
    pub fn merge(&mut self, other: Self, times: u64) {
        self.0.iter_mut().zip(other.0).for_each(|(sum, more)| sum.merge(more.times(times)));
    }

    /// The sum of the products of the distances of this many `terms` from their means; `None` if that is
    /// too large. Its two parts nearly cancel where the terms are alike, so each has twice the digits.
    pub fn comoment(self, terms: u64, has_y: bool) -> Option<f64> {
        let (xs, products) = (self.0[0].in_two()?, self.0[2].in_two()?);
        let ys = if has_y { self.0[1].in_two()? } else { xs };
        if !xs[0].is_finite() || !ys[0].is_finite() {
            return Some(f64::NAN);
        }
        let mut scaled = FloatSum::default();
        products.into_iter().for_each(|part| scaled.add(part, terms));
        let whole = scaled.nearest()?;
        let cross = xs.into_iter().flat_map(|x| ys.map(|y| product(x, y)));
        cross.flatten().for_each(|part| scaled.add(-part, 1));
        let rest = scaled.nearest().filter(|float| float.is_finite())?;
        let is_noise = rest.abs() < whole.abs() * f64::EPSILON * f64::EPSILON * 4.0;
        Some(if is_noise { 0.0 } else { rest / terms as f64 })
    }
}

/// A product, and what rounding took from it.
#[inline]
fn product(left: f64, right: f64) -> [f64; 2] {
    [left * right, left.mul_add(right, -(left * right))]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(terms: &[f64]) -> Option<f64> {
        let mut sum = FloatSum::default();
        terms.iter().for_each(|&term| sum.add(term, 1));
        sum.nearest()
    }

    #[test]
    fn floats_sum_to_the_nearest_float_in_any_order() {
        assert_eq!(sum(&[0.1; 10]), Some(1.0));
        assert_eq!(sum(&[1e30, 1.0, -1e30, -3.5]), Some(-2.5));
        assert_eq!(sum(&[5e-324, 5e-324, 0.0]), Some(1e-323));
        assert_eq!(sum(&[f64::MAX, f64::MAX, -f64::MAX]), Some(f64::MAX));
        assert_eq!(sum(&[f64::MAX, f64::MAX]), None);
        assert_eq!(sum(&[1.0, f64::NEG_INFINITY]), Some(f64::NEG_INFINITY));
        let mut terms: Vec<f64> = (0..200).map(|step| (-1.7f64).powi(step)).collect();
        let forwards = sum(&terms);
        terms.reverse();
        assert_eq!(sum(&terms), forwards);
    }

    #[test]
    fn an_exact_sum_may_pass_its_limit_on_the_way() {
        let mut sum = ExactSum::default();
        sum.add(i128::MAX, 3);
        assert_eq!(sum.exact(), None);
        sum.add(-i128::MAX, 3);
        sum.add(-7, 2);
        assert_eq!((sum.words(), ExactSum::of_words([0, -14]).exact()), ([0, -14], Some(-14)));
    }
}
