//! What the cells of a column say about its type.

use quadrille_value::decimal::MAX_DIGITS;
use quadrille_value::text::excerpt;
use quadrille_value::{Kind, Type, Value};

use super::dates;
use super::nulls::is_null_marker;
use super::numbers::{self, Style};
use super::reading::{CellReading, RawCell, Spelling};
use super::signs::{Example, Signs, keep_earlier};
use super::units::AmountUnit;
use crate::{DateOrder, ReadOptions};

/// A reading is no longer tried once it has failed this often and for most cells.
const HOPELESS: u64 = 64;

/// How one reading has fared.
#[derive(Clone, Debug)]
struct ReadingScore {
    reading: CellReading,
    passed: u64,
    failed: u64,
    first_failure: Option<Example>,
    /// Whether it has failed for cells that differ.
    has_other_failures: bool,
    /// Of the decimals that it has read: the most digits before the point, and after it.
    digits: [u8; 2],
}

impl ReadingScore {
    fn is_hopeless(&self) -> bool {
        self.failed >= HOPELESS.max(self.passed)
    }

    fn merge(&mut self, other: &Self) {
        self.widen(other.digits);
        self.passed += other.passed;
        self.failed += other.failed;
        let firsts = self.first_failure.as_ref().zip(other.first_failure.as_ref());
        self.has_other_failures |=
            other.has_other_failures || firsts.is_some_and(|(a, b)| a.text != b.text);
        keep_earlier(&mut self.first_failure, other.first_failure.clone());
    }

    fn widen(&mut self, digits: [u8; 2]) {
        self.digits = [0, 1].map(|side| self.digits[side].max(digits[side]));
    }
}

#[derive(Clone, Debug)]
pub struct Evidence {
    declared: Option<Kind>,
    /// The type that holds what the files know the column to be.
    known: Option<Kind>,
    trials: Vec<ReadingScore>,
    signs: Signs,
    /// Whether the order of a date's parts is known from elsewhere.
    knows_order: bool,
    /// The first cell to which two readings that both accept it give different values.
    two_ways: Option<Example>,
    /// The first file that can be read in two ways, by the usual one and a cell.
    doubt: Option<(CellReading, Example)>,
    /// Whether some file has decimal commas, and a cell of another that could have been read so too.
    has_commas: bool,
    with_point: Option<Example>,
}

/// The reading that the evidence points to.
pub enum Verdict {
    Sure(CellReading),
    /// Every cell is a null marker, so it is text unless more cells say otherwise.
    OnlyMarkers,
    Spoiled(Spoiled),
    /// The column can be read in two ways. The first is the usual one.
    Ambiguous(CellReading, Example),
}

/// A column that is text only because of a few cells.
pub struct Spoiled {
    /// The type of the others.
    pub kind: Kind,
    /// The type to declare.
    pub cure: Kind,
    pub first: Example,
    /// Whether all of the few are alike.
    pub is_one_word: bool,
    /// Whether they are numbers too, but of another unit.
    pub has_other_unit: bool,
}

impl Evidence {
    /// No evidence yet, for a column whose type may be `declared`, and which holds at least the
    /// types that its files `know` it to have. The decimal mark may be given, and so may the way to read dates.
    pub fn new(
        declared: Option<Kind>,
        known: &[Option<Kind>],
        decimal_comma: Option<bool>,
        ReadOptions { date_order, first_year, .. }: &ReadOptions,
    ) -> Self {
        let kinds = || known.iter().flatten().copied();
        let is_like = |a: Kind, b: Kind| (a.base, a.subtype) == (b.base, b.subtype);
        let holds_known = |kind: Kind| {
            kinds().all(|held| held.common(kind).is_some_and(|both| is_like(both, kind)))
        };
        let allowed = |&CellReading { kind, style, order, .. }: &CellReading| {
            let by_type = match (declared, kind.base) {
                (Some(declared), _) => is_like(declared, kind),
                (None, Type::Text) => true,
                (None, Type::Term) => known.iter().all(|&held| held == Some(kind)),
                (None, Type::UInt) => {
                    kinds().all(|held| matches!(held.base, Type::Null | Type::Int | Type::UInt))
                }
                // No spelling tells of these types, so only a file can.
                (None, Type::Bytes) => kinds().any(Kind::is_string),
                (None, Type::Float32 | Type::Float16 | Type::Uuid | Type::Interval) => {
                    kinds().any(|held| held == kind.base) && holds_known(kind)
                }
                (None, _) => holds_known(kind),
            };
            by_type
                && (!kind.is_number()
                    || decimal_comma.is_none_or(|comma| comma == (style == Style::Comma)))
                // One mistyped day would make a whole column fit with its years first.
                && order.is_none_or(|order| {
                    date_order.map_or(order != DateOrder::YearFirst, |given| given == order)
                })
        };
        let known =
            kinds().try_fold(Kind::default(), Kind::common).filter(|kind| *kind != Type::Null);
        let trial = |mut reading: CellReading| {
            reading.kind =
                declared.filter(|&kind| kind != Kind::ANY_DECIMAL).unwrap_or(reading.kind);
            reading.first_year = first_year.unwrap_or(reading.first_year);
            let digits = [0, known.map_or(0, |kind| kind.scale)];
            let (first_failure, has_other_failures) = (None, false);
            ReadingScore {
                reading,
                passed: 0,
                failed: 0,
                first_failure,
                has_other_failures,
                digits,
            }
        };
        let lists = declared.or(known).filter(|&kind| kind == Type::List).map(CellReading::of);
        let mut trials: Vec<ReadingScore> =
            CellReading::all().chain(lists).filter(allowed).map(trial).collect();
        trials.sort_by_key(|trial| known.is_none_or(|kind| !is_like(kind, trial.reading.kind)));
        Self {
            declared,
            known,
            trials,
            signs: Signs::default(),
            knows_order: date_order.is_some(),
            two_ways: None,
            doubt: None,
            has_commas: false,
            with_point: None,
        }
    }

    /// Weighs a cell that is not null. `locate` says where it is, and is seldom asked.
    pub fn add(&mut self, cell: &RawCell<'_>, mut locate: impl FnMut() -> ((usize, u64), String)) {
        let mut example = || {
            let (order, place) = locate();
            Example { order, place, text: excerpt(&cell.text()) }
        };
        // A plain integer is the commonest cell, and all readings of numbers agree on it.
        let is_small_int = matches!(cell, RawCell::Spelled(text) if numbers::is_small_int(text));
        let text = match cell {
            RawCell::Spelled(text) | RawCell::Quoted(text) if !is_small_int => Some(text.trim()),
            RawCell::Value(Value::Text(text)) if self.declared.is_some() => Some(text.trim()),
            _ => None,
        };
        if text.is_some_and(is_null_marker) {
            self.signs.has_null_markers = true;
            return;
        }
        let unit = self.signs.add(text, &mut example);
        let (mut first_key, mut date_style) = (None, None);
        for trial in self.trials.iter_mut().filter(|trial| !trial.is_hopeless()) {
            let kind = trial.reading.kind;
            let reading = CellReading { unit: unit.filter(|_| kind.is_number()), ..trial.reading };
            let passes = match kind.base {
                Type::Text | Type::Term if !matches!(cell, RawCell::Value(Value::Bytes(_))) => true,
                Type::Int | Type::Float if is_small_int => true,
                _ => reading.read(cell, self.declared).is_some_and(|value| {
                    if let Value::Decimal(units, scale) = value {
                        let digits =
                            units.unsigned_abs().checked_ilog10().map_or(0, |log| log as u8 + 1);
                        trial.widen([digits.saturating_sub(scale), scale]);
                    }
                    if text.is_some()
                        && self.two_ways.is_none()
                        && (trial.failed == 0 || self.declared.is_some())
                    {
                        let key = quadrille_value::key::of(&value);
                        if *first_key.get_or_insert_with(|| key.clone()) != key {
                            self.two_ways = Some(example());
                        }
                    }
                    true
                }),
            };
            if passes {
                trial.passed += 1;
                date_style = date_style
                    .or(kind.is_instant().then(|| reading.date_style(self.declared.is_some())));
            } else {
                trial.failed += 1;
                let first = trial.first_failure.get_or_insert_with(&mut example);
                trial.has_other_failures = trial.has_other_failures || first.text != cell.text();
            }
        }
        if let Some((text, style)) =
            text.zip(date_style).filter(|(text, _)| dates::has_short_year(text))
        {
            self.signs.has_short_years = true;
            if self.signs.disputed_century.is_none() && dates::is_century_disputed(text, style) {
                self.signs.disputed_century = Some(example());
            }
        }
    }

    /// Adds the evidence of other cells of the column, in the same file.
    pub fn merge(&mut self, other: Self) {
        keep_earlier(&mut self.two_ways, other.two_ways);
        self.signs.merge(&other.signs);
        self.trials.iter_mut().zip(&other.trials).for_each(|(trial, other)| trial.merge(other));
    }

    /// Adds the evidence of one file's columns to that of `all` files, and returns how the file
    /// spells each. `suggests_commas` says that its dialect is one that goes with decimal commas.
    pub fn add_file(all: &mut [Self], mut file: Vec<Self>, suggests_commas: bool) -> Vec<Spelling> {
        let sure = |column: &Self| match column.verdict(true) {
            Verdict::Sure(reading) if column.known.is_none() => Some(reading),
            _ => None,
        };
        let sure: Vec<CellReading> = file.iter().filter_map(sure).collect();
        let has_commas = sure.iter().any(|reading| reading.style == Style::Comma);
        let has_points = sure.iter().any(|reading| {
            reading.style != Style::Comma
                && matches!(reading.kind.base, Type::Float | Type::Decimal)
        });
        let mut orders = sure.iter().filter_map(|reading| reading.order);
        let order = orders.next().filter(|&first| orders.all(|order| order == first));
        for column in &mut file {
            column.follow((has_commas != has_points).then_some(has_commas), order);
        }
        let doubts_points = has_commas || suggests_commas && !has_points;
        all.iter_mut()
            .zip(&file)
            .map(|(all, column)| all.add_column(column, doubts_points))
            .collect()
    }

    /// If it can be read in two ways, takes the one that the file's other columns show.
    fn follow(&mut self, decimal_comma: Option<bool>, order: Option<DateOrder>) {
        let Verdict::Ambiguous(doubted, _) = self.verdict(false) else { return };
        for trial in &mut self.trials {
            let CellReading { style, order: tried, .. } = trial.reading;
            let is_ruled_out = if doubted.kind.is_number() {
                trial.reading.kind.is_number()
                    && decimal_comma.is_some_and(|comma| comma != (style == Style::Comma))
            } else {
                tried.zip(order).is_some_and(|(tried, order)| tried != order)
            };
            trial.passed *= u64::from(!is_ruled_out);
        }
        self.knows_order |= order.is_some();
    }

    /// Adds the evidence of a whole `file`, in the spelling that it shows by itself, and returns that.
    fn add_column(&mut self, file: &Self, doubts_points: bool) -> Spelling {
        let best = |is_of: fn(Kind) -> bool| {
            let trials = file.trials.iter().filter(|trial| is_of(trial.reading.kind));
            let best =
                trials.min_by_key(|trial| (u64::MAX - trial.passed, file.settled(trial).is_none()));
            best.map_or(CellReading::of(Type::Text), |trial| trial.reading)
        };
        let spelling =
            Spelling { style: best(Kind::is_number).style, order: best(Kind::is_instant).order };
        for trial in &mut self.trials {
            let reading = trial.reading.spelled(spelling);
            let alike = file.trials.iter().filter(|other| other.reading == reading);
            alike.for_each(|other| trial.merge(other));
        }
        self.signs.merge(&file.signs);
        // Each file answers for its order of dates.
        self.knows_order = true;
        match (file.verdict(doubts_points), file.verdict(true)) {
            (Verdict::Ambiguous(reading, example), _) => {
                self.doubt.get_or_insert((reading, example));
            }
            (_, Verdict::Ambiguous(_, example)) => drop(self.with_point.get_or_insert(example)),
            (Verdict::Sure(reading), _) => self.has_commas |= reading.has_decimal_commas(),
            _ => {}
        }
        spelling
    }

    /// A cell such as `1.234` that was read with a decimal point, where another file has commas.
    pub fn disputed(&self) -> Option<&Example> {
        self.with_point.as_ref().filter(|_| self.has_commas)
    }

    /// `Some` if a date has a year of two digits, with the first that may as well be a century earlier.
    pub fn short_years(&self) -> Option<Option<Example>> {
        self.signs.has_short_years.then(|| self.signs.disputed_century.clone())
    }

    /// The reading of a trial, with its unit and the digits that its decimals need. `None` if they
    /// do not fit, or are all whole and so more likely to be codes; if the numbers are addresses, or
    /// differ in their units; or if only `infinity` speaks for an instant.
    fn settled(&self, trial: &ReadingScore) -> Option<CellReading> {
        let &ReadingScore { mut reading, digits: [whole, scale], passed, failed, .. } = trial;
        let is_guess = self.declared.is_none() && self.known.is_none();
        if reading.kind.is_instant() && is_guess && passed > 0 && self.signs.telling <= failed {
            return None;
        }
        if reading.kind.is_number() {
            let is_no_number = self.signs.are_addresses() || self.signs.other_unit().is_some();
            if is_no_number && self.declared.is_none() {
                return None;
            }
            reading.unit = self.signs.unit();
        }
        if reading.kind != Type::Decimal || self.declared == Some(reading.kind) {
            return Some(reading);
        }
        let suits = |kind: &Kind| {
            *kind == Type::Decimal && kind.scale == scale && whole + scale <= kind.precision
        };
        let kind = self
            .known
            .filter(suits)
            .unwrap_or(Kind::widest_decimal(scale.min(MAX_DIGITS.saturating_sub(whole))));
        let is_sound = kind.scale == scale && (scale > 0 || self.known.is_some());
        (is_sound || self.declared.is_some()).then_some(CellReading { kind, ..reading })
    }

    /// `doubts_points` says that the file may have decimal commas, which puts `1.234` in doubt.
    pub fn verdict(&self, doubts_points: bool) -> Verdict {
        // Only a declared type can have no reading that all cells allow. Its misfits are bad rows.
        let trials = || self.trials.iter().filter_map(|trial| Some((self.settled(trial)?, trial)));
        let most = trials().map(|(_, trial)| trial.passed).max().unwrap_or(0);
        let mut best =
            trials().filter(|(_, trial)| trial.passed == most).map(|(reading, _)| reading);
        let reading = best.next().unwrap_or(CellReading::of(Type::Text));
        if reading.kind == Type::Null && self.signs.has_null_markers {
            return Verdict::OnlyMarkers;
        }
        let may_be_date = self.declared.or(self.known).is_none_or(Kind::is_instant);
        if let Some(example) = self.signs.year_first().filter(|_| may_be_date && !self.knows_order)
            && trials().any(|(other, trial)| other.kind.is_instant() && trial.passed > 0)
        {
            let order = Some(DateOrder::YearFirst);
            return Verdict::Ambiguous(
                CellReading { order, ..CellReading::of(Type::Date) },
                example.clone(),
            );
        }
        let is_rival = |other: CellReading| match (reading.style, other.style) {
            _ if reading.unit.is_some_and(AmountUnit::has_decimal_point) => false,
            (Style::Grouped, Style::Comma) => true,
            (Style::Plain, Style::Comma) => doubts_points && reading.kind.is_number(),
            _ => {
                [reading.order, other.order]
                    == [Some(DateOrder::DayFirst), Some(DateOrder::MonthFirst)]
            }
        };
        if let Some(example) = self.two_ways.clone().filter(|_| best.any(is_rival)) {
            return Verdict::Ambiguous(reading, example);
        }
        if let Some((usual, example)) = self.doubt.clone()
            && (!reading.kind.is_string() || self.signs.year_first().is_some())
        {
            return Verdict::Ambiguous(usual, example);
        }
        let spoiled =
            self.spoiled().filter(|_| reading.kind == Type::Text && self.declared.is_none());
        spoiled.map_or(Verdict::Sure(reading), Verdict::Spoiled)
    }

    /// The type that most cells have, and the first that keeps the column from it.
    fn spoiled(&self) -> Option<Spoiled> {
        let is_near = |trial: &&ReadingScore| trial.passed >= trial.failed.max(1);
        let trials = || self.trials.iter().filter(is_near);
        if let Some(first) = self.signs.other_unit().cloned() {
            let kind = trials().find(|trial| trial.reading.kind == Type::Float)?.reading.kind;
            return Some(Spoiled {
                kind,
                cure: kind,
                first,
                is_one_word: false,
                has_other_unit: true,
            });
        }
        let (reading, trial) = trials()
            .filter(|trial| trial.failed > 0 && !trial.reading.kind.is_string())
            .filter_map(|trial| Some((self.settled(trial)?, trial)))
            .min_by_key(|(_, trial)| trial.failed)?;
        let (first, is_one_word) = (trial.first_failure.clone()?, !trial.has_other_failures);
        // Timetables count hours past midnight as 24, 25 and so on, and a length may be negative.
        let is_length = reading.kind == Type::Time
            && first.text.split([':', '.']).all(|part| part.parse::<i32>().is_ok());
        Some(Spoiled {
            kind: reading.kind,
            cure: if is_length { Kind::DURATION } else { reading.kind },
            first,
            is_one_word,
            has_other_unit: false,
        })
    }
}
