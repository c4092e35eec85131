//! What the cells of a column show of it, whichever readings they fit.

use std::net::Ipv4Addr;

use quadrille_value::calendar;

use super::dates;
use super::units::AmountUnit;

/// A cell and where it is.
#[derive(Clone, Debug)]
pub struct Example {
    /// Orders examples by their place in the input.
    pub order: (usize, u64),
    pub place: String,
    pub text: String,
}

/// Leaves in `kept` the one of two examples that comes first in the input.
pub fn keep_earlier(kept: &mut Option<Example>, other: Option<Example>) {
    *kept = kept.take().into_iter().chain(other).min_by_key(|example| example.order);
}

#[derive(Clone, Debug, Default)]
pub struct Signs {
    /// Whether a cell is one such as `NA`. Those count for nothing else.
    pub has_null_markers: bool,
    /// The cells that are more than the word `infinity`, which alone does not make a date.
    pub telling: u64,
    /// Those of them that are IP addresses, and those that are dates such as `24-02-29`.
    addresses: u64,
    year_first: u64,
    /// Whether a date has a year of two digits.
    pub has_short_years: bool,
    /// The first such date that may as well be a century earlier.
    pub disputed_century: Option<Example>,
    /// The first cell that has each unit, or none, in their order.
    firsts: Vec<(Option<AmountUnit>, Example)>,
}

impl Signs {
    /// Takes in a cell, with its `text` if that may be more than a plain integer. Returns its unit.
    pub fn add(
        &mut self,
        text: Option<&str>,
        example: impl FnOnce() -> Example,
    ) -> Option<AmountUnit> {
        self.telling += u64::from(text.and_then(calendar::parse_infinity).is_none());
        self.addresses += u64::from(text.is_some_and(|text| text.parse::<Ipv4Addr>().is_ok()));
        self.year_first += u64::from(text.is_some_and(dates::may_start_with_short_year));
        let unit = text.and_then(AmountUnit::split).map(|(unit, _)| unit);
        if self.firsts.iter().all(|(known, _)| *known != unit) {
            self.firsts.push((unit, example()));
        }
        unit
    }

    pub fn merge(&mut self, other: &Self) {
        self.has_null_markers |= other.has_null_markers;
        self.has_short_years |= other.has_short_years;
        keep_earlier(&mut self.disputed_century, other.disputed_century.clone());
        self.telling += other.telling;
        self.addresses += other.addresses;
        self.year_first += other.year_first;
        let mut all = [&self.firsts[..], &other.firsts].concat();
        all.sort_by_key(|(_, example)| example.order);
        self.firsts.clear();
        for (unit, example) in all {
            if self.firsts.iter().all(|(known, _)| *known != unit) {
                self.firsts.push((unit, example));
            }
        }
    }

    pub fn are_addresses(&self) -> bool {
        self.addresses > 0 && self.addresses == self.telling
    }

    /// The first cell, if all are dates that may start with a year of two digits.
    pub fn year_first(&self) -> Option<&Example> {
        self.firsts.first().filter(|_| self.year_first == self.telling.max(1)).map(|first| &first.1)
    }

    /// The first unit that a cell has.
    pub fn unit(&self) -> Option<AmountUnit> {
        self.firsts.iter().find_map(|first| first.0)
    }

    /// A cell that cannot be compared with those that have that unit. A bare number goes with any
    /// currency, but among percentages it may be one or a fraction.
    pub fn other_unit(&self) -> Option<&Example> {
        let usual = self.unit()?;
        let clashes =
            |unit: Option<AmountUnit>| unit.map_or(usual == AmountUnit::PERCENT, |it| it != usual);
        self.firsts.iter().find(|first| clashes(first.0)).map(|first| &first.1)
    }
}
