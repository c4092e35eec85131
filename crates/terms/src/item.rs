//! What a function sees of one argument in one row.

use std::borrow::Cow;

use quadrille_value::rdf::{self, Numeric, Parts, XSD};

use crate::moment::Moment;
use crate::number::XsdNumber;

const LANGUAGE_STRING: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#langString";

/// A term as it is written, or the value of a literal.
#[derive(Clone, Debug)]
pub enum TermValue<'t> {
    Term(Parts<'t>),
    Bool(bool),
    Number(XsdNumber),
    Moment(Moment),
}

impl<'t> TermValue<'t> {
    /// The string without a language.
    pub fn string(text: impl Into<Cow<'t, str>>) -> Self {
        Self::Term(Parts::Text(text.into(), ""))
    }

    pub fn integer(number: impl Into<i128>) -> Self {
        Self::Number(XsdNumber::Integer(number.into()))
    }

    /// The value that `text` spells in the XSD datatype with this `name`.
    pub fn parse(text: &str, name: &str) -> Option<Self> {
        match (Numeric::named(name), name, text) {
            (Some(numeric), ..) => XsdNumber::parse(text, numeric).map(Self::Number),
            (_, "boolean", "true" | "1") => Some(Self::Bool(true)),
            (_, "boolean", "false" | "0") => Some(Self::Bool(false)),
            _ => Moment::parse(text, name).map(Self::Moment),
        }
    }

    /// Its value, if it is a well-formed literal of a datatype that is known, and else itself.
    #[inline]
    pub fn valued(self) -> Self {
        let Self::Term(Parts::Typed(text, datatype)) = &self else { return self };
        datatype.strip_prefix(XSD).and_then(|name| Self::parse(text, name)).unwrap_or(self)
    }

    pub fn number(&self) -> Option<XsdNumber> {
        if let Self::Number(number) = *self { Some(number) } else { None }
    }

    pub fn moment(&self) -> Option<Moment> {
        if let Self::Moment(moment) = *self { Some(moment) } else { None }
    }

    /// Its text and its language tag, if it is a string.
    pub fn tagged(&self) -> Option<(&str, &'t str)> {
        if let Self::Term(Parts::Text(text, language)) = self {
            Some((text, language))
        } else {
            None
        }
    }

    /// Its text, if it is a string without a language.
    pub fn simple(&self) -> Option<&str> {
        self.tagged().filter(|tagged| tagged.1.is_empty()).map(|tagged| tagged.0)
    }

    /// The text of an IRI or a literal.
    pub fn text(&self) -> Option<Cow<'_, str>> {
        Some(match self {
            Self::Term(Parts::Blank(_)) => return None,
            Self::Term(Parts::Iri(text) | Parts::Text(text, _) | Parts::Typed(text, _)) => {
                text.as_ref().into()
            }
            Self::Bool(truth) => truth.to_string().into(),
            Self::Number(number) => number.to_string().into(),
            Self::Moment(moment) => moment.to_string().into(),
        })
    }

    pub fn is_literal(&self) -> bool {
        !matches!(self, Self::Term(Parts::Iri(_) | Parts::Blank(_)))
    }

    /// The name of its XSD datatype, unless it is another sort of term.
    fn datatype_name(&self) -> Option<&str> {
        Some(match self {
            Self::Term(Parts::Text(_, "")) => "string",
            Self::Term(Parts::Typed(_, datatype)) => datatype.strip_prefix(XSD)?,
            Self::Term(_) => return None,
            Self::Bool(_) => "boolean",
            Self::Number(number) => {
                ["integer", "decimal", "float", "double"][number.numeric() as usize]
            }
            Self::Moment(moment) => moment.datatype(),
        })
    }

    /// The IRI of a literal's datatype.
    pub fn datatype(&self) -> Option<Cow<'t, str>> {
        match *self {
            Self::Term(Parts::Typed(_, datatype)) => Some(datatype.into()),
            Self::Term(Parts::Text(_, language)) if !language.is_empty() => {
                Some(LANGUAGE_STRING.into())
            }
            _ => Some([XSD, self.datatype_name()?].concat().into()),
        }
    }

    /// The effective boolean value of an item that is [valued](Self::valued).
    pub fn truth(&self) -> Option<bool> {
        match self {
            Self::Bool(truth) => Some(*truth),
            Self::Number(number) => Some(number.is_true()),
            Self::Term(Parts::Text(text, _)) => Some(!text.is_empty()),
            _ => self
                .datatype_name()
                .filter(|&name| name == "boolean" || Numeric::named(name).is_some())
                .map(|_| false),
        }
    }

    /// Appends its term to `out`.
    pub fn spell(&self, out: &mut String) {
        let name = self.datatype_name().unwrap_or_default();
        match self {
            Self::Term(parts) => parts.spell(out),
            Self::Bool(truth) => rdf::write_typed(truth, name, out),
            Self::Number(number) => rdf::write_typed(number, name, out),
            Self::Moment(moment) => rdf::write_typed(moment, name, out),
        }
    }
}
