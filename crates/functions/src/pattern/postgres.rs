//! PostgreSQL's regular expressions, and its `SIMILAR TO`.

use regex_syntax::hir::{ClassUnicode, Look};

use super::compiled::{MatchPreference, Pattern};
use super::parser::{BACK_REFERENCE, MALFORMED, PatternDialect, PatternParser};
use super::tree::{PatternNode, range};
use crate::call::require;
use crate::fault::{Fault, RowResult};
use crate::meter::Meter;

/// The named classes, as a locale of Unicode has them.
const CLASSES: [(&str, &str); 14] = [
    ("alnum", r"[\p{Alphabetic}\p{Nd}]"),
    ("alpha", r"[\p{Alphabetic}\p{Nd}--0-9]"),
    ("ascii", r"[[:ascii:]]"),
    ("blank", r"[ \t]"),
    ("cntrl", r"\p{Cc}"),
    ("digit", r"[0-9]"),
    ("graph", r"[[^\s\p{Cc}\p{Cn}]\xa0\u2007\u202f]"),
    ("lower", r"\p{Lowercase}"),
    ("print", r"[^\p{Cc}\p{Cn}\u2028\u2029]"),
    ("punct", r"[[^\s\p{Cc}\p{Cn}\p{Alphabetic}\p{Nd}]\xa0\u2007\u202f]"),
    ("space", r"[\s--\x85\xa0\u2007\u202f]"),
    ("upper", r"\p{Uppercase}"),
    ("word", r"[\p{Alphabetic}\p{Nd}_]"),
    ("xdigit", r"[0-9A-Fa-f]"),
];

/// What the flags of an expression choose.
#[derive(Default)]
struct PatternFlags {
    folds: bool,
    is_plain_text: bool,
    has_free_spacing: bool,
    /// Whether `.` and `[^x]` match no line end.
    stops_at_lines: bool,
    /// Whether `^` and `$` match at each line end.
    anchors_lines: bool,
}

/// One member of a class in brackets.
enum ClassMember {
    Character(char),
    Class(ClassUnicode),
}

/// The expression that `text` spells with these `flags`.
pub fn compile(text: &str, flags: &str, meter: &Meter<'_>) -> RowResult<Pattern> {
    let (mut options, mut parser) =
        (PatternFlags::default(), PatternParser::new(text, false, meter));
    options.set(flags)?;
    options.is_plain_text = options.is_plain_text || parser.eat("***=");
    if !options.is_plain_text {
        parser.eat("***:");
        if let [b'(', b'?', b'a'..=b'z', ..] = parser.rest.as_bytes() {
            options.set(&parser.until(")")?[2..])?;
        }
    }
    parser.folds = options.folds;
    Pattern::parse(
        parser,
        (!options.is_plain_text).then_some(&options),
        MatchPreference::Posix,
        meter,
    )
}

impl PatternFlags {
    fn set(&mut self, flags: &str) -> RowResult<()> {
        for flag in flags.chars() {
            match flag {
                'c' | 'i' => self.folds = flag == 'i',
                't' | 'x' => self.has_free_spacing = flag == 'x',
                'q' => self.is_plain_text = true,
                'm' | 'n' | 'p' | 's' | 'w' => {
                    self.stops_at_lines = "mnp".contains(flag);
                    self.anchors_lines = "mnw".contains(flag);
                }
                _ => return Err(Fault::Invalid("the flags are c, i, m, n, p, q, s, t, w and x")),
            }
        }
        Ok(())
    }

    /// All characters but those of `class`.
    fn others(&self, mut class: ClassUnicode) -> ClassUnicode {
        if self.stops_at_lines {
            class.union(&range('\n', '\n'));
        }
        class.negate();
        class
    }

    /// Reads what follows a `[`.
    fn brackets(&self, parser: &mut PatternParser<'_>) -> RowResult<ClassUnicode> {
        let (is_negated, mut class) = (parser.eat("^"), ClassUnicode::empty());
        let is_range = |parser: &PatternParser<'_>| {
            parser.rest.starts_with('-') && !parser.rest.starts_with("-]")
        };
        loop {
            let more = match member(parser)? {
                ClassMember::Character(first) if is_range(parser) => {
                    parser.character()?;
                    let ClassMember::Character(last) = member(parser)? else {
                        return Err(MALFORMED);
                    };
                    parser.letters(first, last)?
                }
                ClassMember::Character(only) => parser.letters(only, only)?,
                ClassMember::Class(more) => more,
            };
            parser.unite(&mut class, &more)?;
            if is_range(parser) {
                return Err(MALFORMED);
            }
            if parser.eat("]") {
                return Ok(if is_negated { self.others(class) } else { class });
            }
        }
    }
}

impl PatternDialect for PatternFlags {
    fn atom(&self, first: char, parser: &mut PatternParser<'_>) -> RowResult<PatternNode> {
        Ok(match first {
            '.' => self.others(ClassUnicode::empty()).into(),
            '^' => PatternNode::Look(if self.anchors_lines { Look::StartLF } else { Look::Start }),
            '$' => PatternNode::Look(if self.anchors_lines { Look::EndLF } else { Look::End }),
            '[' if parser.eat("[:<:]]") => PatternNode::Look(Look::WordStartUnicode),
            '[' if parser.eat("[:>:]]") => PatternNode::Look(Look::WordEndUnicode),
            '[' => self.brackets(parser)?.into(),
            '\\' if parser.eat("A") => PatternNode::Look(Look::Start),
            '\\' if parser.eat("Z") || parser.eat("z") => PatternNode::Look(Look::End),
            '\\' if parser.eat("m") => PatternNode::Look(Look::WordStartUnicode),
            '\\' if parser.eat("M") => PatternNode::Look(Look::WordEndUnicode),
            '\\' if parser.eat("y") => PatternNode::Look(Look::WordUnicode),
            '\\' if parser.eat("Y") => PatternNode::Look(Look::WordUnicodeNegate),
            '\\' => match escape(parser)? {
                ClassMember::Character(only) => parser.letters(only, only)?.into(),
                ClassMember::Class(class) => class.into(),
            },
            only => parser.letters(only, only)?.into(),
        })
    }

    fn skip<'t>(&self, mut text: &'t str) -> &'t str {
        loop {
            text = match text.chars().next() {
                Some('#') if self.has_free_spacing => text.split_once('\n').unwrap_or_default().1,
                Some(c) if self.has_free_spacing && c.is_whitespace() => text.trim_start(),
                _ if text.starts_with("(?#") => text.split_once(')').unwrap_or_default().1,
                _ => return text,
            };
        }
    }
}

fn named(name: &str, is_negated: bool, parser: &PatternParser<'_>) -> RowResult<ClassMember> {
    let name = if parser.folds && matches!(name, "lower" | "upper") { "alpha" } else { name };
    let (_, spelling) = CLASSES.iter().find(|(known, _)| *known == name).ok_or(MALFORMED)?;
    parser.class(spelling, is_negated).map(ClassMember::Class)
}

fn member(parser: &mut PatternParser<'_>) -> RowResult<ClassMember> {
    match parser.character()? {
        '[' if parser.eat(":") => named(parser.until(":]")?, false, parser),
        '[' if parser.rest.starts_with(['.', '=']) => {
            let (mark, only) = (parser.character()?, parser.character()?);
            let problem = "a collating element of several characters is not supported";
            require(parser.eat(&format!("{mark}]")), problem).map(|()| ClassMember::Character(only))
        }
        '\\' => escape(parser),
        only => Ok(ClassMember::Character(only)),
    }
}

/// Reads what follows a backslash.
fn escape(parser: &mut PatternParser<'_>) -> RowResult<ClassMember> {
    let digits = parser.rest.bytes().take_while(u8::is_ascii_digit).count();
    if digits > 0 {
        let is_group =
            parser.rest[..digits].parse().is_ok_and(|group: usize| group <= parser.groups);
        return match !parser.rest.starts_with('0') && (digits == 1 || is_group) {
            true => Err(BACK_REFERENCE),
            false => code_point(parser, 8, 1..=if parser.rest < "4" { 3 } else { 2 }),
        };
    }
    Ok(ClassMember::Character(match parser.character()? {
        c @ ('d' | 'D') => return named("digit", c == 'D', parser),
        c @ ('s' | 'S') => return named("space", c == 'S', parser),
        c @ ('w' | 'W') => return named("word", c == 'W', parser),
        c @ ('p' | 'P') => return parser.property(c == 'P').map(ClassMember::Class),
        'u' => return code_point(parser, 16, 4..=4),
        'U' => return code_point(parser, 16, 8..=8),
        'x' => return code_point(parser, 16, 1..=usize::MAX),
        'a' => '\x07',
        'b' => '\x08',
        'B' => '\\',
        'c' => char::from(parser.character()? as u8 & 0x1f),
        'e' => '\x1b',
        'f' => '\x0c',
        'n' => '\n',
        'r' => '\r',
        't' => '\t',
        'v' => '\x0b',
        c if c.is_ascii_alphabetic() => return Err(MALFORMED),
        c => c,
    }))
}

/// Reads the number of a character, in as many digits as `length` allows.
fn code_point(
    parser: &mut PatternParser<'_>,
    radix: u32,
    length: std::ops::RangeInclusive<usize>,
) -> RowResult<ClassMember> {
    let count = parser.rest.chars().take(*length.end()).take_while(|c| c.is_digit(radix)).count();
    let (digits, rest) = parser.rest.split_at(count);
    parser.rest = rest;
    let code = u32::from_str_radix(digits, radix).ok().filter(|_| length.contains(&count));
    code.and_then(char::from_u32).map(ClassMember::Character).ok_or(MALFORMED)
}

/// The expression for a pattern of `SIMILAR TO`, which has the wildcards of `LIKE` and must match
/// the whole text. What stands between two escaped double quotes is its one group.
pub fn compile_similar(text: &str, escape: &str, meter: &Meter<'_>) -> RowResult<Pattern> {
    let (mut out, mut rest) = (String::from("^(?:"), text.chars());
    // How deep in brackets a character is, and where a `]` would be the first member of a class.
    let (mut quotes, mut depth, mut first_member) = (0, 0, 0);
    while let Some(c) = rest.next() {
        match c {
            _ if escape.starts_with(c) => match rest.next() {
                Some('"') if depth == 0 => {
                    require(quotes < 2, "the pattern has more than two escaped double quotes")?;
                    out.push_str(["){1,1}?(", "){1,1}(?:"][quotes]);
                    quotes += 1;
                }
                escaped => out.extend(escaped.into_iter().flat_map(|c| ['\\', c])),
            },
            '\\' => out.push_str(r"\\"),
            '[' => {
                out.push(c);
                if depth == 0 {
                    first_member = out.len() + usize::from(rest.as_str().starts_with('^'));
                }
                depth += usize::from(depth == 0 || rest.as_str().starts_with([':', '.', '=']));
            }
            _ if depth > 0 => {
                depth -= usize::from(c == ']' && out.len() > first_member);
                out.push(c);
            }
            '%' => out.push_str(".*"),
            '_' => out.push('.'),
            '(' => out.push_str("(?:"),
            '.' | '^' | '$' => out.extend(['\\', c]),
            _ => out.push(c),
        }
    }
    compile(&(out + ")$"), "", meter)
}
