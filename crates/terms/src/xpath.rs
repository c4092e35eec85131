//! The regular expressions of XPath, which are those of XML Schema with anchors and lazy quantifiers.
//!
//! Three things that XPath forbids have their usual meaning: `\b` and `\B`, a backslash before any
//! punctuation, and flags at the start, as in `(?i)`.

use quadrille_functions::pattern::{
    BACK_REFERENCE, MALFORMED, MatchPreference, Pattern, PatternDialect, PatternNode, PatternParser,
};
use quadrille_functions::{Fault, Meter, RowResult};
use regex_syntax::hir::{ClassUnicode, Look};

/// The characters that may start an XML name, and the others that may stand in one.
const NAME_START: &str = r":A-Z_a-z\xc0-\xd6\xd8-\xf6\xf8-\u02ff\u0370-\u037d\u037f-\u1fff\u200c\u200d\u2070-\u218f\u2c00-\u2fef\u3001-\ud7ff\uf900-\ufdcf\ufdf0-\ufffd\U00010000-\U000effff";
const NAME_REST: &str = r"\-.0-9\xb7\u0300-\u036f\u203f\u2040";

/// The blocks of Unicode that `\p{IsGreek}` may name, each with its first and last character.
const BLOCKS: [(&str, u32, u32); 20] = [
    ("BasicLatin", 0x0000, 0x007f),
    ("Latin-1Supplement", 0x0080, 0x00ff),
    ("LatinExtended-A", 0x0100, 0x017f),
    ("LatinExtended-B", 0x0180, 0x024f),
    ("CombiningDiacriticalMarks", 0x0300, 0x036f),
    ("Greek", 0x0370, 0x03ff),
    ("GreekandCoptic", 0x0370, 0x03ff),
    ("Cyrillic", 0x0400, 0x04ff),
    ("Armenian", 0x0530, 0x058f),
    ("Hebrew", 0x0590, 0x05ff),
    ("Arabic", 0x0600, 0x06ff),
    ("Devanagari", 0x0900, 0x097f),
    ("Thai", 0x0e00, 0x0e7f),
    ("LatinExtendedAdditional", 0x1e00, 0x1eff),
    ("GeneralPunctuation", 0x2000, 0x206f),
    ("CurrencySymbols", 0x20a0, 0x20cf),
    ("Hiragana", 0x3040, 0x309f),
    ("Katakana", 0x30a0, 0x30ff),
    ("CJKUnifiedIdeographs", 0x4e00, 0x9fff),
    ("HangulSyllables", 0xac00, 0xd7af),
];

/// The flags that an atom depends on.
struct XPath {
    dot_matches_all: bool,
    is_multiline: bool,
}

/// One member of a class in brackets.
enum XPathClassMember {
    Character(char),
    Class(ClassUnicode),
}

/// The expression that `text` spells with these `flags`.
pub fn compile(text: &str, flags: &str, meter: &Meter<'_>) -> RowResult<Pattern> {
    let are_flags = |flags: &str| flags.chars().all(|flag| "imqsx".contains(flag));
    if !are_flags(flags) {
        return Err(MALFORMED);
    }
    let is_plain_text = flags.contains('q');
    let inline = text.strip_prefix("(?").and_then(|rest| rest.split_once(')'));
    let (more, text) =
        inline.filter(|(more, _)| are_flags(more) && !is_plain_text).unwrap_or(("", text));
    let has = |flag| flags.contains(flag) || more.contains(flag);
    let text = if has('x') && !is_plain_text { &without_blanks(text) } else { text };
    let dialect = XPath { dot_matches_all: has('s'), is_multiline: has('m') };
    let parser = PatternParser::new(text, has('i'), meter);
    Pattern::parse(parser, (!is_plain_text).then_some(&dialect), MatchPreference::Perl, meter)
}

/// `text` without the blanks outside its classes.
fn without_blanks(text: &str) -> String {
    let (mut classes, mut is_escaped) = (0usize, false);
    let is_kept = |&c: &char| {
        match c {
            ' ' | '\t' | '\n' | '\r' if classes == 0 => return false,
            '[' if !is_escaped => classes += 1,
            ']' if !is_escaped => classes = classes.saturating_sub(1),
            _ => {}
        }
        is_escaped = c == '\\' && !is_escaped;
        true
    };
    text.chars().filter(is_kept).collect()
}

impl PatternDialect for XPath {
    fn atom(&self, first: char, parser: &mut PatternParser<'_>) -> RowResult<PatternNode> {
        Ok(match first {
            '.' => {
                parser.class(if self.dot_matches_all { "(?s)." } else { r"[^\n\r]" }, false)?.into()
            }
            '^' => PatternNode::Look(if self.is_multiline { Look::StartLF } else { Look::Start }),
            '$' => PatternNode::Look(if self.is_multiline { Look::EndLF } else { Look::End }),
            '[' => brackets(parser)?.into(),
            '{' => return Err(MALFORMED),
            '\\' if parser.eat("b") => PatternNode::Look(Look::WordUnicode),
            '\\' if parser.eat("B") => PatternNode::Look(Look::WordUnicodeNegate),
            '\\' => match escape(parser)? {
                XPathClassMember::Character(only) => parser.letters(only, only)?.into(),
                XPathClassMember::Class(class) => class.into(),
            },
            only => parser.letters(only, only)?.into(),
        })
    }
}

/// Reads what follows a `[`. A class may end with another that is taken from it: `[a-z-[aeiou]]`.
fn brackets(parser: &mut PatternParser<'_>) -> RowResult<ClassUnicode> {
    let (is_negated, mut class) = (parser.eat("^"), ClassUnicode::empty());
    let is_at_end =
        |parser: &PatternParser<'_>| parser.rest.starts_with(']') || parser.rest.starts_with("-[");
    loop {
        let more = match member(parser)? {
            XPathClassMember::Character(first)
                if !is_at_end(parser) && !parser.rest.starts_with("-]") && parser.eat("-") =>
            {
                let XPathClassMember::Character(last) = member(parser)? else {
                    return Err(MALFORMED);
                };
                parser.letters(first, last)?
            }
            XPathClassMember::Character(only) => parser.letters(only, only)?,
            XPathClassMember::Class(more) => more,
        };
        parser.unite(&mut class, &more)?;
        if is_at_end(parser) {
            break;
        }
    }
    if is_negated {
        class.negate();
    }
    if parser.eat("-[") {
        class.difference(&parser.nested(brackets)?);
    }
    if parser.eat("]") { Ok(class) } else { Err(MALFORMED) }
}

fn member(parser: &mut PatternParser<'_>) -> RowResult<XPathClassMember> {
    match parser.character()? {
        '[' | ']' => Err(MALFORMED),
        '\\' => escape(parser),
        only => Ok(XPathClassMember::Character(only)),
    }
}

/// Reads what follows a backslash.
fn escape(parser: &mut PatternParser<'_>) -> RowResult<XPathClassMember> {
    let letter = parser.character()?;
    let is_negated = letter.is_ascii_uppercase();
    let spelling = match letter {
        'd' | 'D' => r"\p{Nd}",
        's' | 'S' => r"[ \t\n\r]",
        'w' | 'W' => r"[^\p{P}\p{Z}\p{C}]",
        'i' | 'I' => &format!("[{NAME_START}]"),
        'c' | 'C' => &format!("[{NAME_START}{NAME_REST}]"),
        'p' | 'P' if parser.eat("{Is") => {
            let name = parser.until("}")?;
            let unknown = Fault::Invalid(
                "this block of Unicode is not supported; name a script, as in \\p{Greek}",
            );
            let (_, first, last) =
                BLOCKS.iter().find(|(known, ..)| *known == name).ok_or(unknown)?;
            &format!(r"[\x{{{first:x}}}-\x{{{last:x}}}]")
        }
        'p' | 'P' => return parser.property(is_negated).map(XPathClassMember::Class),
        '1'..='9' => return Err(BACK_REFERENCE),
        'n' => return Ok(XPathClassMember::Character('\n')),
        'r' => return Ok(XPathClassMember::Character('\r')),
        't' => return Ok(XPathClassMember::Character('\t')),
        _ if letter.is_alphanumeric() => return Err(MALFORMED),
        _ => return Ok(XPathClassMember::Character(letter)),
    };
    parser.class(spelling, is_negated).map(XPathClassMember::Class)
}
