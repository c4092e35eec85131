//! The operators and the operands that Soufflé writes in a way of its own.

use quadrille_algebra::{Checked, Comparison, QueryError};

use crate::syntax::{ExpressionForm, OperatorUse};
use crate::tokens::{Precedence, RuleParser};

/// Its infix operators, from the loosest.
const INFIX: [(&[&str], Precedence); 10] = [
    (&["lor"], Precedence::Integer(0)),
    (&["lxor"], Precedence::Integer(1)),
    (&["land"], Precedence::Integer(2)),
    (&["bor"], Precedence::Integer(3)),
    (&["bxor"], Precedence::Integer(4)),
    (&["band"], Precedence::Integer(5)),
    (&["bshl", "bshr", "bshru"], Precedence::Integer(6)),
    (&["+", "-"], Precedence::Sum),
    (&["*", "/", "%"], Precedence::Product),
    (&["^"], Precedence::Power),
];

impl<'t> RuleParser<'t> {
    /// Takes the infix operator that is next, if there is one.
    pub fn souffle_operator(&mut self) -> Option<(OperatorUse<'t>, Precedence)> {
        let word = self.word();
        for (names, binding) in INFIX {
            let is_next =
                |name: &&&str| **name == word || word.is_empty() && self.rest.starts_with(**name);
            if let Some(name) = names.iter().find(is_next) {
                self.take(name.len());
                return Some((OperatorUse::Function(name), binding));
            }
        }
        let &(_, comparison) = Comparison::SYMBOLS.iter().find(|(symbol, _)| self.eat(symbol))?;
        Some((OperatorUse::Compare(comparison), Precedence::Comparison))
    }

    /// Takes the operand that is next, unless every rule writes it so.
    pub fn souffle_operand(&mut self) -> Checked<Option<ExpressionForm<'t>>> {
        let refuse =
            |what: &str| Err(QueryError::at(&self.here(), format!("{what} not supported")));
        let prefix = match (self.rest.as_bytes(), self.word()) {
            ([b'[', ..], _) | (_, "nil") => return refuse("records are"),
            ([b'$', next, ..], _) if next.is_ascii_alphabetic() => {
                return refuse("algebraic data types are");
            }
            ([b'$', ..], _) => return refuse("the counter `$` is"),
            ([b'@', ..], _) => return refuse("user-defined functors are"),
            ([b'0'..=b'9', ..], _) => {
                return Ok(Some(ExpressionForm::Number(self.souffle_number())));
            }
            ([b'-', ..], _) => "negate",
            (_, "bnot") => "bnot",
            (_, "lnot") => "lnot",
            (_, "as") => return self.souffle_cast().map(Some),
            _ => return Ok(None),
        };
        self.take(self.word().len().max(1));
        let operand = self.value(Precedence::Product)?;
        Ok(Some(ExpressionForm::Apply(OperatorUse::Function(prefix), vec![operand])))
    }

    /// Letters and digits, with any points between digits.
    fn souffle_number(&mut self) -> &'t str {
        let bytes = self.rest.as_bytes();
        let belongs = |&at: &usize| match bytes[at] {
            b'.' => bytes.get(at + 1).is_some_and(u8::is_ascii_digit),
            byte => byte.is_ascii_alphanumeric(),
        };
        self.take((0..bytes.len()).take_while(belongs).count())
    }

    fn souffle_cast(&mut self) -> Checked<ExpressionForm<'t>> {
        self.expect("as")?;
        self.expect("(")?;
        let value = self.value(Precedence::None)?;
        self.expect(",")?;
        let name = self.take(self.qualified_len());
        self.expect(")")
            .map(|()| ExpressionForm::Apply(OperatorUse::Cast(name, false), vec![value]))
    }
}
