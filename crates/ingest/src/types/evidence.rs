//! What the cells of a column say about its type.

use quadrille_format::text::excerpt;
use quadrille_format::{Type, common_type};

use super::numbers::{self, Style};
use super::{Entry, Reading};
use crate::{DateOrder, ReadOptions};

/// A reading is no longer tried once it has failed this often and for most cells.
const HOPELESS: u64 = 64;

/// A cell and where it is.
#[derive(Clone, Debug)]
pub struct Example {
    /// Orders examples by their place in the input.
    pub order: (usize, u64),
    pub place: String,
    pub text: String,
}

/// How one reading has fared.
#[derive(Clone, Debug)]
struct Trial {
    reading: Reading,
    passed: u64,
    failed: u64,
    first_failure: Option<Example>,
}

impl Trial {
    fn is_hopeless(&self) -> bool {
        self.failed >= HOPELESS.max(self.passed)
    }
}

#[derive(Clone, Debug)]
pub struct Evidence {
    declared: bool,
    trials: Vec<Trial>,
    /// The first cell to which two readings that both accept it give different values.
    two_ways: Option<Example>,
}

/// The reading that the evidence points to.
pub enum Verdict {
    Sure(Reading),
    /// It is text only because of a few cells, such as this one; the rest are of this type.
    Spoiled(Type, Example),
    /// The column can be read in two ways. The first is the usual one.
    Ambiguous(Reading, Example),
}

impl Evidence {
    /// No evidence yet, for a column whose type may be `declared`, and which holds at least the
    /// types that its files `know` it to have.
    pub fn new(declared: Option<Type>, known: &[Option<Type>], options: &ReadOptions) -> Self {
        let allowed = |reading: &Reading| {
            let by_type = match (declared, reading.kind()) {
                (Some(declared), kind) => kind == declared,
                (None, Type::Text) => true,
                (None, Type::Term) => known.iter().all(|&known| known == Some(Type::Term)),
                (None, kind) => {
                    known.iter().flatten().all(|known| common_type(*known, kind) == Some(kind))
                }
            };
            by_type
                && match *reading {
                    Reading::Int(style) | Reading::Float(style) => {
                        options.decimal_comma.is_none_or(|comma| comma == (style == Style::Comma))
                    }
                    Reading::Date(Some(order)) | Reading::Timestamp(Some(order)) => {
                        options.date_order.is_none_or(|given| given == order)
                    }
                    _ => true,
                }
        };
        let trial = |reading| Trial { reading, passed: 0, failed: 0, first_failure: None };
        Self {
            declared: declared.is_some(),
            trials: Reading::ALL.into_iter().filter(allowed).map(trial).collect(),
            two_ways: None,
        }
    }

    /// Weighs a cell that is not null. `locate` says where it is, and is seldom asked.
    pub fn add(&mut self, cell: &Entry<'_>, mut locate: impl FnMut() -> ((usize, u64), String)) {
        let mut example = || {
            let (order, place) = locate();
            Example { order, place, text: excerpt(&cell.text()) }
        };
        // A plain integer is the commonest cell, and all readings of numbers agree on it.
        let is_small_int = matches!(cell, Entry::Spelled(text) if numbers::is_small_int(text));
        let mut first_key = None;
        for trial in self.trials.iter_mut().filter(|trial| !trial.is_hopeless()) {
            let passes = match trial.reading {
                Reading::Text | Reading::Term => true,
                Reading::Int(_) | Reading::Float(_) if is_small_int => true,
                reading => reading.read(cell, self.declared).is_some_and(|value| {
                    if self.two_ways.is_none() && (trial.failed == 0 || self.declared) {
                        let key = quadrille_format::key::of(&value);
                        if *first_key.get_or_insert_with(|| key.clone()) != key {
                            self.two_ways = Some(example());
                        }
                    }
                    true
                }),
            };
            if passes {
                trial.passed += 1;
            } else {
                trial.failed += 1;
                trial.first_failure.get_or_insert_with(&mut example);
            }
        }
    }

    /// Adds the evidence of other cells of the column.
    pub fn merge(&mut self, other: Self) {
        let earlier = |own: &mut Option<Example>, other: Option<Example>| {
            *own = own.take().into_iter().chain(other).min_by_key(|example| example.order);
        };
        earlier(&mut self.two_ways, other.two_ways);
        for (trial, other) in self.trials.iter_mut().zip(other.trials) {
            trial.passed += other.passed;
            trial.failed += other.failed;
            earlier(&mut trial.first_failure, other.first_failure);
        }
    }

    /// Whether the column's numbers can only have decimal commas.
    pub fn has_decimal_commas(&self) -> bool {
        matches!(self.verdict(false), Verdict::Sure(Reading::Float(Style::Comma)))
    }

    /// `commas_nearby` says that another column has decimal commas, which puts `1.234` in doubt.
    pub fn verdict(&self, commas_nearby: bool) -> Verdict {
        // Only a declared type can have no reading that all cells allow. Its misfits are bad rows.
        let most = self.trials.iter().map(|trial| trial.passed).max().unwrap_or(0);
        let mut best =
            self.trials.iter().filter(|trial| trial.passed == most).map(|trial| trial.reading);
        let reading = best.next().unwrap_or(Reading::Text);
        let is_rival = |other: Reading| match (reading, other) {
            (
                Reading::Int(style) | Reading::Float(style),
                Reading::Int(Style::Comma) | Reading::Float(Style::Comma),
            ) => style == Style::Grouped || (style == Style::Plain && commas_nearby),
            (
                Reading::Date(Some(DateOrder::DayFirst))
                | Reading::Timestamp(Some(DateOrder::DayFirst)),
                _,
            ) => {
                matches!(
                    other,
                    Reading::Date(Some(DateOrder::MonthFirst))
                        | Reading::Timestamp(Some(DateOrder::MonthFirst))
                )
            }
            _ => false,
        };
        if let Some(example) = self.two_ways.clone().filter(|_| best.any(is_rival)) {
            return Verdict::Ambiguous(reading, example);
        }
        let nearly = self
            .trials
            .iter()
            .filter(|trial| trial.failed > 0 && trial.passed >= trial.failed)
            .min_by_key(|trial| trial.failed);
        match nearly.filter(|_| reading == Reading::Text) {
            Some(Trial { reading, first_failure: Some(example), .. }) => {
                Verdict::Spoiled(reading.kind(), example.clone())
            }
            _ => Verdict::Sure(reading),
        }
    }
}

impl Reading {
    /// The two ways to read a cell that is ambiguous under it, and the option that chooses.
    pub fn doubt(self) -> &'static str {
        match self {
            Self::Int(_) | Self::Float(_) => {
                "a decimal or a group of thousands; settle it with --decimal comma or --decimal point"
            }
            _ => "day first or month first; settle it with --date-order dmy or --date-order mdy",
        }
    }

    /// What is worth saying about the spelling that it reads.
    pub fn remark(self) -> Option<&'static str> {
        match self {
            Self::Int(Style::Grouped | Style::Comma) | Self::Float(Style::Grouped) => {
                Some("digits in groups")
            }
            Self::Float(Style::Comma) => Some("decimal commas"),
            Self::Date(Some(DateOrder::DayFirst)) | Self::Timestamp(Some(DateOrder::DayFirst)) => {
                Some("day before month")
            }
            Self::Date(Some(DateOrder::MonthFirst))
            | Self::Timestamp(Some(DateOrder::MonthFirst)) => Some("month before day"),
            _ => None,
        }
    }
}
