//! What the cells of a column say about its type.

use quadrille_format::decimal::MAX_DIGITS;
use quadrille_format::text::excerpt;
use quadrille_format::{Kind, Subtype, Type, Value, calendar};

use super::numbers::{self, Style};
use super::reading::{Entry, Reading, Spelling};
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
    /// Of the decimals that it has read: the most digits before the point, and after it.
    digits: [u8; 2],
}

impl Trial {
    fn is_hopeless(&self) -> bool {
        self.failed >= HOPELESS.max(self.passed)
    }

    fn merge(&mut self, other: &Self) {
        self.widen(other.digits);
        self.passed += other.passed;
        self.failed += other.failed;
        keep_earlier(&mut self.first_failure, other.first_failure.clone());
    }

    fn widen(&mut self, digits: [u8; 2]) {
        self.digits = [0, 1].map(|side| self.digits[side].max(digits[side]));
    }
}

fn keep_earlier(own: &mut Option<Example>, other: Option<Example>) {
    *own = own.take().into_iter().chain(other).min_by_key(|example| example.order);
}

#[derive(Clone, Debug)]
pub struct Evidence {
    declared: Option<Kind>,
    /// The type that holds what the files know the column to be.
    known: Option<Kind>,
    trials: Vec<Trial>,
    /// The cells that are more than the word `infinity`, which alone does not make a date.
    telling: u64,
    /// The first cell to which two readings that both accept it give different values.
    two_ways: Option<Example>,
    /// The first file that can be read in two ways, by the usual one and a cell.
    doubt: Option<(Reading, Example)>,
    /// Whether some file has decimal commas, and a cell of another that could have been read so too.
    has_commas: bool,
    with_point: Option<Example>,
}

/// The reading that the evidence points to.
pub enum Verdict {
    Sure(Reading),
    /// It is text only because of a few cells, such as this one; the rest are of this type.
    Spoiled(Kind, Example),
    /// The column can be read in two ways. The first is the usual one.
    Ambiguous(Reading, Example),
}

impl Evidence {
    /// No evidence yet, for a column whose type may be `declared`, and which holds at least the
    /// types that its files `know` it to have.
    pub fn new(declared: Option<Kind>, known: &[Option<Kind>], options: &ReadOptions) -> Self {
        let kinds = || known.iter().flatten().copied();
        let is_like = |a: Kind, b: Kind| (a.base, a.subtype) == (b.base, b.subtype);
        let holds_known = |kind: Kind| {
            kinds().all(|known| known.common(kind).is_some_and(|both| is_like(both, kind)))
        };
        let allowed = |&Reading { kind, style, order }: &Reading| {
            let by_type = match (declared, kind.base) {
                (Some(declared), _) => is_like(declared, kind),
                (None, Type::Text) => true,
                (None, Type::Term) => known.iter().all(|&own| own == Some(kind)),
                (None, Type::UInt) => {
                    kinds().all(|own| matches!(own.base, Type::Null | Type::Int | Type::UInt))
                }
                // No spelling tells of these types, so only a file can.
                (None, Type::Bytes) => kinds().any(Kind::is_string),
                (None, Type::Float32 | Type::Float16 | Type::Uuid) => {
                    kinds().any(|own| own == kind) && holds_known(kind)
                }
                (None, Type::Time | Type::Interval) => {
                    kinds().any(|known| known == kind.base) && holds_known(kind)
                }
                (None, _) if kind.subtype == Subtype::Utc => {
                    kinds().any(|known| known.subtype == Subtype::Utc) && holds_known(kind)
                }
                (None, _) => holds_known(kind),
            };
            by_type
                && (!kind.is_number()
                    || options.decimal_comma.is_none_or(|comma| comma == (style == Style::Comma)))
                && order.zip(options.date_order).is_none_or(|(own, given)| own == given)
        };
        let known =
            kinds().try_fold(Kind::default(), Kind::common).filter(|own| *own != Type::Null);
        let trial = |mut reading: Reading| {
            reading.kind = declared.filter(|&own| own != Kind::ANY_DECIMAL).unwrap_or(reading.kind);
            let digits = [0, known.map_or(0, |own| own.scale)];
            Trial { reading, passed: 0, failed: 0, first_failure: None, digits }
        };
        let mut trials: Vec<Trial> = Reading::all().filter(allowed).map(trial).collect();
        trials.sort_by_key(|trial| known.is_none_or(|known| !is_like(known, trial.reading.kind)));
        Self {
            declared,
            known,
            trials,
            telling: 0,
            two_ways: None,
            doubt: None,
            has_commas: false,
            with_point: None,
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
        let is_infinity = matches!(cell, Entry::Spelled(text) | Entry::Quoted(text)
            if calendar::parse_infinity(text.trim()).is_some());
        self.telling += u64::from(!is_infinity);
        let mut first_key = None;
        for trial in self.trials.iter_mut().filter(|trial| !trial.is_hopeless()) {
            let reading = trial.reading;
            let passes = match reading.kind.base {
                Type::Text | Type::Term if !matches!(cell, Entry::Value(Value::Bytes(_))) => true,
                Type::Int | Type::Float if is_small_int => true,
                _ => reading.read(cell, self.declared).is_some_and(|value| {
                    if let Value::Decimal(units, scale) = value {
                        let digits =
                            units.unsigned_abs().checked_ilog10().map_or(0, |log| log as u8 + 1);
                        trial.widen([digits.saturating_sub(scale), scale]);
                    }
                    let may_differ = !is_small_int
                        && !matches!(cell, Entry::Value(_) if self.declared.is_none());
                    if may_differ
                        && self.two_ways.is_none()
                        && (trial.failed == 0 || self.declared.is_some())
                    {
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

    /// Adds the evidence of other cells of the column, in the same file.
    pub fn merge(&mut self, other: Self) {
        keep_earlier(&mut self.two_ways, other.two_ways);
        self.telling += other.telling;
        self.trials.iter_mut().zip(&other.trials).for_each(|(trial, other)| trial.merge(other));
    }

    /// Adds the evidence of a whole `file`, in the spelling that it shows by itself, and returns that.
    /// `commas_nearby` is as for [`Self::verdict`].
    pub fn add_file(&mut self, file: &Self, commas_nearby: bool) -> Spelling {
        let best = |is_of: fn(Kind) -> bool| {
            let trials = file.trials.iter().filter(|own| is_of(own.reading.kind));
            let best =
                trials.min_by_key(|own| (u64::MAX - own.passed, file.settled(own).is_none()));
            best.map_or(Reading::of(Type::Text), |own| own.reading)
        };
        let spelling =
            Spelling { style: best(Kind::is_number).style, order: best(Kind::is_instant).order };
        for trial in &mut self.trials {
            let reading = trial.reading.spelled(spelling);
            file.trials
                .iter()
                .filter(|own| own.reading == reading)
                .for_each(|own| trial.merge(own));
        }
        self.telling += file.telling;
        if let Verdict::Ambiguous(reading, example) = file.verdict(commas_nearby) {
            self.doubt.get_or_insert((reading, example));
        } else if let Verdict::Ambiguous(_, example) = file.verdict(true) {
            self.with_point.get_or_insert(example);
        }
        self.has_commas |= file.has_decimal_commas();
        spelling
    }

    /// A cell such as `1.234` that was read with a decimal point, where another file has commas.
    pub fn disputed(&self) -> Option<&Example> {
        self.with_point.as_ref().filter(|_| self.has_commas)
    }

    /// Whether the column's numbers can only have decimal commas.
    pub fn has_decimal_commas(&self) -> bool {
        matches!(self.verdict(false), Verdict::Sure(reading) if reading.has_decimal_commas())
    }

    /// The reading of a trial, with the digits that its decimals need. `None` if they do not fit, or
    /// are all whole and so more likely to be codes; or if only `infinity` speaks for an instant.
    fn settled(&self, trial: &Trial) -> Option<Reading> {
        let &Trial { reading, digits: [whole, scale], passed, failed, .. } = trial;
        let is_guess = self.declared.is_none() && self.known.is_none();
        if reading.kind.is_instant() && is_guess && passed > 0 && self.telling <= failed {
            return None;
        }
        if reading.kind != Type::Decimal || self.declared == Some(reading.kind) {
            return Some(reading);
        }
        let suits = |own: &Kind| {
            *own == Type::Decimal && own.scale == scale && whole + scale <= own.precision
        };
        let kind = self
            .known
            .filter(suits)
            .unwrap_or(Kind::widest_decimal(scale.min(MAX_DIGITS.saturating_sub(whole))));
        let is_sound = kind.scale == scale && (scale > 0 || self.known.is_some());
        (is_sound || self.declared.is_some()).then_some(Reading { kind, ..reading })
    }

    /// `commas_nearby` says that another column has decimal commas, which puts `1.234` in doubt.
    pub fn verdict(&self, commas_nearby: bool) -> Verdict {
        // Only a declared type can have no reading that all cells allow. Its misfits are bad rows.
        let trials = || self.trials.iter().filter_map(|trial| Some((self.settled(trial)?, trial)));
        let most = trials().map(|(_, trial)| trial.passed).max().unwrap_or(0);
        let mut best =
            trials().filter(|(_, trial)| trial.passed == most).map(|(reading, _)| reading);
        let reading = best.next().unwrap_or(Reading::of(Type::Text));
        let is_rival = |other: Reading| match (reading.style, other.style) {
            (Style::Grouped, Style::Comma) => true,
            (Style::Plain, Style::Comma) => commas_nearby && reading.kind.is_number(),
            _ => {
                [reading.order, other.order]
                    == [Some(DateOrder::DayFirst), Some(DateOrder::MonthFirst)]
            }
        };
        if let Some(example) = self.two_ways.clone().filter(|_| best.any(is_rival)) {
            return Verdict::Ambiguous(reading, example);
        }
        if let Some((usual, example)) = self.doubt.clone().filter(|_| !reading.kind.is_string()) {
            return Verdict::Ambiguous(usual, example);
        }
        let nearly = trials()
            .filter(|(own, trial)| {
                trial.failed > 0 && trial.passed >= trial.failed && !own.kind.is_string()
            })
            .min_by_key(|(_, trial)| trial.failed);
        match nearly.filter(|_| reading.kind == Type::Text) {
            Some((own, Trial { first_failure: Some(example), .. })) => {
                Verdict::Spoiled(own.kind, example.clone())
            }
            _ => Verdict::Sure(reading),
        }
    }
}
