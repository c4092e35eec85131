//! Instants and intervals as text, and back: by PostgreSQL's patterns, or by those of `strftime`.

use std::fmt::Write;

use quadrille_value::calendar::{NANOS_PER_DAY, NANOS_PER_MICRO, NANOS_PER_SECOND};
use quadrille_value::interval::IntervalParts;
use quadrille_value::{Subtype, Type};

use crate::call::{Call, check_length, require};
use crate::fault::{Fault, RowResult};
use crate::instants::{Instant, period};

#[rustfmt::skip]
const MONTHS: [&str; 12] = [
    "January", "February", "March", "April", "May", "June", "July", "August", "September", "October",
    "November", "December",
];
const WEEKDAYS: [&str; 7] =
    ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
const ROMAN_MONTHS: [&str; 12] =
    ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"];
/// The Julian day of 1970-01-01.
const JULIAN_EPOCH: i128 = 2_440_588;

/// What is written: an instant, or an interval.
struct Subject {
    year: i128,
    month: i128,
    day: i128,
    nanos: i128,
    instant: Option<Instant>,
    is_utc: bool,
}

impl Subject {
    fn of_instant(instant: Instant, is_utc: bool) -> Self {
        let [year, month, day] = instant.civil();
        Self { year, month, day, nanos: instant.time.into(), instant: Some(instant), is_utc }
    }

    fn of_interval(IntervalParts { months, days, nanos }: IntervalParts) -> Self {
        Self {
            year: months / 12,
            month: months % 12,
            day: days,
            nanos,
            instant: None,
            is_utc: false,
        }
    }

    fn instant(&self) -> RowResult<Instant> {
        self.instant.ok_or(Fault::Invalid("the format has a pattern that only a date has"))
    }

    /// Its year, where the one before 1 is 1 BC.
    fn year_of_era(&self) -> i128 {
        if self.instant.is_some() { of_era(self.year) } else { self.year }
    }

    fn iso_year(&self) -> RowResult<i128> {
        Ok(of_era(self.instant()?.thursday().civil()[0]))
    }

    fn weekday(&self) -> RowResult<i128> {
        Ok(self.instant()?.weekday().into())
    }

    fn month_name(&self, names: [&'static str; 12]) -> RowResult<&'static str> {
        self.instant().map(|_| names[self.month as usize - 1])
    }

    fn seconds(&self) -> i128 {
        self.nanos / NANOS_PER_SECOND
    }

    fn hours(&self) -> i128 {
        self.seconds() / 3600
    }
}

fn of_era(year: i128) -> i128 {
    if year > 0 { year } else { 1 - year }
}

/// What a pattern writes.
#[derive(Clone, Copy)]
enum FormatField {
    /// A number, with zeros before it to make so many digits.
    Number(usize, fn(&Subject) -> RowResult<i128>),
    /// So many digits of the fraction of a second.
    Fraction(u32),
    /// A word in the letter case of its pattern, with spaces after it to make so many characters.
    Word(usize, fn(&Subject) -> RowResult<&'static str>),
    /// The year, with a comma after its thousands.
    Thousands,
    /// The hours from UTC.
    Offset,
}

use FormatField::{Fraction, Number, Offset, Thousands, Word};
use jiff::fmt::strtime::BrokenDownTime;

const HOUR_OF_12: FormatField =
    Number(2, |at| Ok(if at.hours() % 12 == 0 { 12 } else { at.hours() % 12 }));
const SECONDS_OF_DAY: FormatField = Number(1, |at| Ok(at.seconds()));
const HALF_OF_DAY: FormatField = Word(0, |at| Ok(if at.hours() % 24 < 12 { "AM" } else { "PM" }));
const DOTTED_HALF: FormatField =
    Word(0, |at| Ok(if at.hours() % 24 < 12 { "A.M." } else { "P.M." }));
const ERA: FormatField = Word(0, |at| at.instant().map(|_| if at.year > 0 { "AD" } else { "BC" }));
const DOTTED_ERA: FormatField =
    Word(0, |at| at.instant().map(|_| if at.year > 0 { "A.D." } else { "B.C." }));

/// The patterns of `to_char`, with no pattern after a prefix of itself, and the letter that `strftime`
/// has for some of them. Each may be written in capitals or in small letters too.
#[rustfmt::skip]
const PATTERNS: &[(&str, &str, FormatField)] = &[
    ("A.D.", "", DOTTED_ERA), ("B.C.", "", DOTTED_ERA), ("AD", "", ERA), ("BC", "", ERA),
    ("A.M.", "", DOTTED_HALF), ("P.M.", "", DOTTED_HALF), ("AM", "p", HALF_OF_DAY), ("PM", "", HALF_OF_DAY),
    ("CC", "", Number(2, |at| at.instant().map(|_| period(at.year, 100)))),
    ("Day", "A", Word(9, |at| Ok(WEEKDAYS[at.weekday()? as usize]))),
    ("Dy", "a", Word(0, |at| Ok(&WEEKDAYS[at.weekday()? as usize][..3]))),
    ("DDD", "j", Number(3, |at| at.instant()?.day_of_year())),
    ("DD", "d", Number(2, |at| Ok(at.day))),
    ("D", "", Number(1, |at| Ok((at.weekday()? + 1) % 7 + 1))),
    ("FF1", "", Fraction(1)), ("FF2", "", Fraction(2)), ("FF3", "", Fraction(3)), ("FF4", "", Fraction(4)),
    ("FF5", "", Fraction(5)), ("FF6", "", Fraction(6)), ("MS", "", Fraction(3)), ("US", "f", Fraction(6)),
    ("FX", "", Word(0, |_| Ok(""))),
    ("HH24", "H", Number(2, |at| Ok(at.hours()))), ("HH12", "I", HOUR_OF_12), ("HH", "", HOUR_OF_12),
    ("IDDD", "", Number(3, |at| Ok((at.instant()?.week()? - 1) * 7 + at.weekday()? + 1))),
    ("ID", "", Number(1, |at| Ok(at.weekday()? + 1))),
    ("IW", "V", Number(2, |at| at.instant()?.week())),
    ("IYYY", "", Number(4, Subject::iso_year)),
    ("IYY", "", Number(3, |at| Ok(at.iso_year()? % 1000))),
    ("IY", "", Number(2, |at| Ok(at.iso_year()? % 100))),
    ("I", "", Number(1, |at| Ok(at.iso_year()? % 10))),
    ("J", "", Number(1, |at| Ok(JULIAN_EPOCH + i128::from(at.instant()?.days)))),
    ("MI", "M", Number(2, |at| Ok(at.seconds() / 60 % 60))),
    ("MM", "m", Number(2, |at| Ok(at.month))),
    ("Month", "B", Word(9, |at| at.month_name(MONTHS))),
    ("Mon", "b", Word(0, |at| Ok(&at.month_name(MONTHS)?[..3]))),
    ("OF", "", Offset),
    ("Q", "q", Number(1, |at| at.instant().map(|_| (at.month + 2) / 3))),
    ("RM", "", Word(4, |at| at.month_name(ROMAN_MONTHS))),
    ("SSSSS", "", SECONDS_OF_DAY), ("SSSS", "", SECONDS_OF_DAY),
    ("SS", "S", Number(2, |at| Ok(at.seconds() % 60))),
    ("TZH", "", Word(0, |_| Ok("+00"))), ("TZM", "", Word(0, |_| Ok("00"))),
    ("TZ", "", Word(0, |at| Ok(if at.is_utc { "UTC" } else { "" }))),
    ("WW", "", Number(2, |at| Ok((at.instant()?.day_of_year()? + 6) / 7))),
    ("W", "", Number(1, |at| at.instant().map(|_| (at.day + 6) / 7))),
    ("Y,YYY", "", Thousands),
    ("YYYY", "", Number(4, |at| Ok(at.year_of_era()))),
    ("YYY", "", Number(3, |at| Ok(at.year_of_era() % 1000))),
    ("YY", "", Number(2, |at| Ok(at.year_of_era() % 100))),
    ("Y", "", Number(1, |at| Ok(at.year_of_era() % 10))),
];

/// What only `strftime` has.
const DIRECTIVES: [(&str, FormatField); 4] = [
    ("Y", Number(4, |at| Ok(at.year))),
    ("y", Number(2, |at| Ok(at.year.rem_euclid(100)))),
    ("w", Number(1, |at| Ok((at.weekday()? + 1) % 7))),
    ("%", Word(0, |_| Ok("%"))),
];

/// One pattern of a format, with its modifiers.
#[derive(Clone, Copy)]
struct FormatPattern<'f> {
    field: FormatField,
    /// How it is written, which decides the letter case of a word.
    spelling: &'f str,
    is_padded: bool,
    /// The `th` or `TH` that makes a number an ordinal one.
    suffix: &'f str,
}

impl FormatPattern<'_> {
    fn write(self, subject: &Subject, out: &mut String) -> RowResult<()> {
        let (start, padded) = (out.len(), |width| if self.is_padded { width } else { 0 });
        match self.field {
            Number(digits, number) => {
                let number = number(subject)?;
                // The sign of an interval's days is one of their digits.
                let sign = usize::from(number < 0 && !self.spelling.eq_ignore_ascii_case("DD"));
                _ = write!(out, "{number:0width$}", width = padded(digits + sign));
            }
            Fraction(digits) => {
                let fraction = subject.nanos % NANOS_PER_SECOND / 10i128.pow(9 - digits);
                _ = write!(out, "{fraction:0width$}", width = digits as usize);
            }
            Thousands => {
                _ = write!(
                    out,
                    "{},{:03}",
                    subject.year_of_era() / 1000,
                    subject.year_of_era() % 1000
                )
            }
            Offset => return Ok(out.push_str(if self.is_padded { "+00" } else { "+0" })),
            Word(width, word) => {
                _ = write!(out, "{:width$}", word(subject)?, width = padded(width));
                if !self.spelling.contains(char::is_lowercase) {
                    out[start..].make_ascii_uppercase();
                } else if !self.spelling.contains(char::is_uppercase) {
                    out[start..].make_ascii_lowercase();
                }
                return Ok(());
            }
        }
        if !self.suffix.is_empty() {
            let suffix = match &out.as_bytes()[start..] {
                [.., b'1', _] => "th",
                [.., b'1'] => "st",
                [.., b'2'] => "nd",
                [.., b'3'] => "rd",
                _ => "th",
            };
            out.extend(
                suffix
                    .chars()
                    .map(|c| if self.suffix == "TH" { c.to_ascii_uppercase() } else { c }),
            );
        }
        Ok(())
    }
}

/// Takes the first of some `words` off `text`, if it starts with one.
fn take<'t>(text: &mut &'t str, words: &[&str]) -> &'t str {
    let length = words.iter().find(|word| text.starts_with(**word)).map_or(0, |word| word.len());
    let word;
    (word, *text) = text.split_at(length);
    word
}

/// Reads a pattern of `to_char`, if `format` starts with one.
fn pattern<'f>(format: &mut &'f str) -> Option<FormatPattern<'f>> {
    format.starts_with(|c: char| c.is_ascii_alphabetic()).then_some(())?;
    let prefix = take(format, &["FM", "fm", "TM", "tm"]);
    let (spelling, field) = PATTERNS.iter().find_map(|&(name, _, field)| {
        let start = format.get(..name.len()).filter(|start| start.eq_ignore_ascii_case(name))?;
        let is_mixed = start.contains(char::is_lowercase) && start.contains(char::is_uppercase);
        (start == name || !is_mixed).then_some((start, field))
    })?;
    *format = &format[spelling.len()..];
    let suffix = Some(take(format, &["TH", "th", "SP"]))
        .filter(|&suffix| suffix != "SP")
        .unwrap_or_default();
    let is_name = matches!(field, Word(9, _));
    Some(FormatPattern {
        field,
        spelling,
        is_padded: prefix.is_empty() || prefix.starts_with(['T', 't']) && !is_name,
        suffix,
    })
}

/// Anything that is no pattern is copied, and so is what stands in double quotes.
fn write_format(subject: &Subject, mut format: &str, out: &mut String) -> RowResult<()> {
    let mut is_quoted = false;
    while !format.is_empty() {
        if !is_quoted && let Some(pattern) = pattern(&mut format) {
            pattern.write(subject, out)?;
            check_length(out.len())?;
            continue;
        }
        let mut rest = format.chars();
        match rest.next() {
            Some('"') => is_quoted = !is_quoted,
            Some('\\') if is_quoted || rest.as_str().starts_with('"') => {
                out.push(rest.next().unwrap_or('\\'))
            }
            other => out.extend(other),
        }
        format = rest.as_str();
    }
    check_length(out.len())
}

/// Null for an infinite instant, and for an empty format.
pub fn to_char(call: &mut Call<'_>) {
    let ([value, format], meter, mut text) = (call.take(), call.meter, String::new());
    let is_utc = value.kind().subtype == Subtype::Utc || value.kind() == Type::Date;
    call.each(|row, out| {
        let (subject, format) = match value.kind().base {
            Type::Interval => (Some(Subject::of_interval(value.interval(row))), format.text(row)),
            _ => (
                Instant::of(value, row).ok().map(|at| Subject::of_instant(at, is_utc)),
                format.text(row),
            ),
        };
        let Some(subject) = subject.filter(|_| !format.is_empty()) else {
            return Ok(out.push_null());
        };
        meter.spend(format.len())?;
        text.clear();
        write_format(&subject, format, &mut text).map(|()| out.push_text(&text))
    });
}

pub fn strftime(call: &mut Call<'_>) {
    let [instant, format] = call.take();
    call.texts(|row, out| {
        let (subject, mut rest) =
            (Subject::of_instant(Instant::of(instant, row)?, false), format.text(row));
        while let Some((plain, directive)) = rest.split_once('%') {
            out.push_str(plain);
            let shared = PATTERNS.iter().copied().filter(|(_, letter, _)| !letter.is_empty());
            let mut all =
                DIRECTIVES.into_iter().map(|(letter, field)| ("", letter, field)).chain(shared);
            let known = all.find(|(_, letter, _)| directive.starts_with(letter));
            let (spelling, _, field) =
                known.ok_or(Fault::Invalid("the format has an unknown pattern"))?;
            FormatPattern { field, spelling, is_padded: matches!(field, Number(..)), suffix: "" }
                .write(&subject, out)?;
            check_length(out.len())?;
            rest = &directive[1..];
        }
        Ok(out.push_str(rest))
    });
}

pub fn day_name(call: &mut Call<'_>) {
    let [instant] = call.take();
    call.slices(|row| Ok(WEEKDAYS[Instant::of(instant, row)?.weekday() as usize]));
}

pub fn month_name(call: &mut Call<'_>) {
    let [instant] = call.take();
    call.slices(|row| Ok(MONTHS[Instant::of(instant, row)?.civil()[1] as usize - 1]));
}

/// The format of `strptime` that reads what a `format` of `to_char` writes.
fn directives(mut format: &str) -> RowResult<String> {
    let (mut out, mut is_quoted) = (String::new(), false);
    while !format.is_empty() {
        if !is_quoted && let Some(FormatPattern { spelling, .. }) = pattern(&mut format) {
            let shared = PATTERNS.iter().find(|(name, ..)| name.eq_ignore_ascii_case(spelling));
            let letter = match &*spelling.to_ascii_uppercase() {
                "YYYY" => "Y",
                "YY" => "y",
                "HH" => "I",
                "PM" => "p",
                "MS" | "FF1" | "FF2" | "FF3" | "FF4" | "FF5" | "FF6" => "f",
                "OF" => ":::z",
                _ => shared.map_or("", |(_, letter, _)| letter),
            };
            require(!letter.is_empty(), "the format has a pattern that cannot be read")?;
            out.extend(["%", letter]);
            continue;
        }
        let mut rest = format.chars();
        match rest.next() {
            Some('"') => is_quoted = !is_quoted,
            Some('%') => out.push_str("%%"),
            other => out.extend(other),
        }
        format = rest.as_str();
    }
    Ok(out)
}

/// The nanoseconds that `text` spells. A format that `has_patterns` follows PostgreSQL, and any other C.
fn read_instant(text: &str, format: &str, has_patterns: bool) -> Option<i128> {
    let mut parts = BrokenDownTime::parse(format, text.trim()).ok()?;
    if let Some(instant) = parts.timestamp() {
        return Some(instant.as_nanosecond());
    }
    let year = match (parts.year(), has_patterns) {
        (Some(1969), true) if format.contains("%y") => 2069,
        (Some(year), _) => year,
        (None, true) => 0,
        (None, false) => 1900,
    };
    parts.set_year(Some(year)).ok()?;
    if parts.day_of_year().is_none() {
        parts.set_month(parts.month().or(Some(1))).ok()?;
        parts.set_day(parts.day().or(Some(1))).ok()?;
    }
    let offset = parts.offset().unwrap_or(jiff::tz::Offset::UTC);
    Some(offset.to_timestamp(parts.to_datetime().ok()?).ok()?.as_nanosecond())
}

/// The date or the timestamp that a text spells. Its format has the patterns of `to_char`, or else those of
/// `strftime`.
pub fn parse(call: &mut Call<'_>, has_patterns: bool) {
    let ([text, format], is_date) = (call.take(), call.out.kind() == Type::Date);
    let translated =
        |row| if has_patterns { directives(format.text(row)) } else { Ok(format.text(row).into()) };
    let fixed = format.is_constant().then(|| translated(0));
    call.words(|row| {
        let format = fixed.clone().unwrap_or_else(|| translated(row))?;
        let nanos = read_instant(text.text(row), &format, has_patterns);
        let nanos = nanos.ok_or(Fault::Invalid("the text does not fit the format"))?;
        Ok(nanos.div_euclid(if is_date { NANOS_PER_DAY } else { NANOS_PER_MICRO }))
    });
}
