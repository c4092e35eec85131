//! Numbers, and their arithmetic as XPath has it.

use std::cmp::Ordering;
use std::fmt;

use oxsdatatypes::{Decimal, Double, Float};
use quadrille_value::decimal::power;
use quadrille_value::rdf::{DECIMAL_PLACES, Numeric};

#[derive(Clone, Copy, Debug)]
pub enum XsdNumber {
    Integer(i128),
    /// With the next 18 digits of a literal that has more places. Only comparisons read those.
    Decimal(Decimal, i64),
    Single(f32),
    Double(f64),
}

/// An operator, for each type of numbers. Single floats are given to it as doubles.
pub struct Arithmetic {
    /// Without one, integers are taken for decimals.
    integers: Option<fn(i128, i128) -> Option<i128>>,
    decimals: fn(Decimal, Decimal) -> Option<Decimal>,
    floats: fn(f64, f64) -> f64,
}

pub const ADD: Arithmetic = Arithmetic {
    integers: Some(i128::checked_add),
    decimals: Decimal::checked_add,
    floats: |a, b| a + b,
};
pub const SUBTRACT: Arithmetic = Arithmetic {
    integers: Some(i128::checked_sub),
    decimals: Decimal::checked_sub,
    floats: |a, b| a - b,
};
pub const MULTIPLY: Arithmetic =
    Arithmetic { integers: Some(i128::checked_mul), decimals: product, floats: |a, b| a * b };
pub const DIVIDE: Arithmetic =
    Arithmetic { integers: None, decimals: quotient, floats: |a, b| a / b };

/// A decimal as a number of units of its last place.
pub fn units_of(decimal: Decimal) -> i128 {
    i128::from_be_bytes(decimal.to_be_bytes())
}

/// The product, cut to the places of a decimal. `checked_mul` refuses one that has more.
fn product(left: Decimal, right: Decimal) -> Option<Decimal> {
    let one = power(DECIMAL_PLACES);
    let [left, right] = [left, right].map(units_of);
    let of_fraction = (left % one).checked_mul(right / one)? + (left % one) * (right % one) / one;
    let units = (left / one).checked_mul(right)?.checked_add(of_fraction)?;
    Some(Decimal::from_be_bytes(units.to_be_bytes()))
}

/// The quotient, cut in the same way. `checked_div` refuses a divisor with many places.
fn quotient(left: Decimal, right: Decimal) -> Option<Decimal> {
    left.checked_div(right).or_else(|| {
        let signed = [left, right].map(units_of);
        let [dividend, divisor] = signed.map(i128::unsigned_abs);
        let (mut units, mut rest) = (dividend.checked_div(divisor)?, dividend % divisor);
        for _ in 0..DECIMAL_PLACES {
            // Ten times the rest may not fit, so it is added up.
            let add = |(units, sum): (u128, u128), _| match sum + rest {
                sum if sum >= divisor => Some((units.checked_add(1)?, sum - divisor)),
                sum => Some((units, sum)),
            };
            (units, rest) = (0..10).try_fold((units.checked_mul(10)?, 0), add)?;
        }
        let units = i128::try_from(units).ok()? * signed[0].signum() * signed[1].signum();
        Some(Decimal::from_be_bytes(units.to_be_bytes()))
    })
}

impl XsdNumber {
    pub fn decimal(decimal: Decimal) -> Self {
        Self::Decimal(decimal, 0)
    }

    /// The number that `text` spells in a type. A decimal is cut to its places, and an exact number
    /// that is too large is read as a double.
    pub fn parse(text: &str, numeric: Numeric) -> Option<Self> {
        let only =
            |marks: &[u8]| text.bytes().all(|byte| byte.is_ascii_digit() || marks.contains(&byte));
        let is_float = || only(b"+-.eE") || ["INF", "+INF", "-INF", "NaN"].contains(&text);
        let exact = match numeric {
            Numeric::Integer if only(b"+-") => text.parse().ok().map(Self::Integer),
            Numeric::Decimal if only(b"+-.") => {
                let end = text
                    .find('.')
                    .map_or(text.len(), |point| point + 1 + usize::from(DECIMAL_PLACES));
                let (kept, rest) = text.split_at(end.min(text.len()));
                let decimal = kept.parse().ok().filter(|_| !rest.contains(['+', '-', '.']));
                let digits =
                    rest.bytes().chain(std::iter::repeat(b'0')).take(DECIMAL_PLACES.into());
                let beyond =
                    digits.fold(0, |all, digit| 10 * all + i64::from(digit.saturating_sub(b'0')));
                let beyond = if text.starts_with('-') { -beyond } else { beyond };
                decimal.map(|decimal| Self::Decimal(decimal, beyond))
            }
            Numeric::Single if is_float() => text.parse().ok().map(Self::Single),
            Numeric::Double if is_float() => None,
            _ => return None,
        };
        exact.or_else(|| text.parse().ok().map(Self::Double))
    }

    pub fn numeric(self) -> Numeric {
        match self {
            Self::Integer(_) => Numeric::Integer,
            Self::Decimal(_, _) => Numeric::Decimal,
            Self::Single(_) => Numeric::Single,
            Self::Double(_) => Numeric::Double,
        }
    }

    pub fn double(self) -> f64 {
        match self {
            Self::Integer(integer) => integer as f64,
            Self::Decimal(decimal, _) => {
                let units = units_of(decimal);
                quadrille_value::decimal::Decimal { units, scale: DECIMAL_PLACES }.nearest_float().0
            }
            Self::Single(single) => single.into(),
            Self::Double(double) => double,
        }
    }

    /// The number of another type that it is cast to. An integer is cut towards zero.
    #[inline]
    pub fn cast(self, numeric: Numeric) -> Option<Self> {
        Some(match (self, numeric) {
            _ if self.numeric() == numeric => self,
            (_, Numeric::Double) => Self::Double(self.double()),
            (_, Numeric::Single) => Self::Single(self.double() as f32),
            (Self::Integer(integer), _) => Self::decimal(integer.try_into().ok()?),
            (Self::Decimal(decimal, _), _) => {
                Self::Integer(units_of(decimal) / power(DECIMAL_PLACES))
            }
            (_, Numeric::Integer) => Self::Integer(
                (self.double().abs() < i128::MAX as f64).then(|| self.double() as i128)?,
            ),
            _ => Self::parse(&self.to_string(), numeric)
                .filter(|parsed| parsed.numeric() == numeric)?,
        })
    }

    #[inline]
    pub fn combine(self, other: Self, operator: &Arithmetic) -> Option<Self> {
        let least = if operator.integers.is_some() { Numeric::Integer } else { Numeric::Decimal };
        let numeric = self.numeric().max(other.numeric()).max(least);
        match (self.cast(numeric)?, other.cast(numeric)?) {
            (Self::Integer(a), Self::Integer(b)) => operator.integers?(a, b).map(Self::Integer),
            (Self::Decimal(a, _), Self::Decimal(b, _)) => {
                (operator.decimals)(a, b).map(Self::decimal)
            }
            (a, b) => Self::Double((operator.floats)(a.double(), b.double())).cast(numeric),
        }
    }

    /// How it compares with `other`, in the wider of their types. NaN has no order.
    #[inline]
    pub fn compare(self, other: Self) -> Option<Ordering> {
        let numeric = self.numeric().max(other.numeric());
        match (self.cast(numeric).unwrap_or(self), other.cast(numeric).unwrap_or(other)) {
            (Self::Integer(a), Self::Integer(b)) => Some(a.cmp(&b)),
            (Self::Decimal(a, after_a), Self::Decimal(b, after_b)) => {
                Some((a, after_a).cmp(&(b, after_b)))
            }
            (a, b) => a.double().partial_cmp(&b.double()),
        }
    }

    /// Whether it is neither zero nor NaN.
    pub fn is_true(self) -> bool {
        self.compare(Self::Integer(0)).is_some_and(Ordering::is_ne)
    }

    /// A function of it that keeps its type, given that for integers, decimals and floats.
    pub fn map(
        self,
        integers: fn(i128) -> Option<i128>,
        decimals: fn(Decimal) -> Option<Decimal>,
        floats: fn(Double) -> Double,
    ) -> Option<Self> {
        match self {
            Self::Integer(integer) => integers(integer).map(Self::Integer),
            Self::Decimal(decimal, _) => decimals(decimal).map(Self::decimal),
            _ => Self::Double(floats(self.double().into()).into()).cast(self.numeric()),
        }
    }
}

/// Its canonical text. There is only one zero, as in every column of floats.
impl fmt::Display for XsdNumber {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Integer(integer) => integer.fmt(out),
            Self::Decimal(decimal, _) => decimal.fmt(out),
            Self::Single(single) => Float::from(single + 0.0).fmt(out),
            Self::Double(double) => Double::from(double + 0.0).fmt(out),
        }
    }
}
