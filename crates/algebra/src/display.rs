//! Expressions and values as text, for messages and plans.

use quadrille_value::rdf::{Literal, Parts};
use quadrille_value::text::excerpt;
use quadrille_value::{Kind, Type, Value};

use crate::expression::{Expr, ExprForm, Operation};
use crate::term::Term;

impl Expr {
    /// Itself as text for a person, given the spelling of its terms.
    pub fn spell(&self, term: &impl Fn(Term) -> String) -> String {
        let part = |operand: &Self| match operand.form {
            ExprForm::Apply(operation, _) if operation.is_infix() => {
                format!("({})", operand.spell(term))
            }
            _ => operand.spell(term),
        };
        match &self.form {
            ExprForm::Term(leaf) => term(*leaf),
            ExprForm::Value(value) => spell_value(value, self.kind),
            ExprForm::Fraction(number) => number.to_string(),
            ExprForm::Parameter(index) => format!("${}", index + 1),
            ExprForm::Apply(operation, all) if operation.is_infix() => {
                operation.spell(self.kind, &Vec::from_iter(all.iter().map(part)))
            }
            ExprForm::Apply(operation, all) => operation
                .spell(self.kind, &Vec::from_iter(all.iter().map(|argument| argument.spell(term)))),
        }
    }
}

/// A value of this type, as a message or a plan shows it.
pub fn spell_value(value: &Value<'_>, kind: Kind) -> String {
    match *value {
        Value::Null => "null".into(),
        // IRIs differ at their ends, and the datatype of a literal with a value says little.
        Value::Term(ref term) => match (Parts::of(term), Literal::of(term)) {
            (_, Some(literal)) => literal.value.to_string(),
            (Parts::Iri(ref iri), _)
                if let Some((_, name)) = iri.rsplit_once(['/', '#'])
                    && excerpt(term) != **term =>
            {
                format!("<…{}>", excerpt(name))
            }
            _ => excerpt(term),
        },
        _ if Kind::of_value(value).is_number() || value.kind() == Type::Bool => value.to_string(),
        _ => format!("\"{}\"", excerpt(&kind.spell(value).to_string())),
    }
}

impl Operation {
    fn is_infix(self) -> bool {
        match self {
            Self::Function(function) => function.is_operator(),
            Self::Cast(_) | Self::Case | Self::Coalesce | Self::Extreme(_) | Self::Lenient => false,
            _ => true,
        }
    }

    /// Its application to arguments that are spelled so, with a result of this type.
    pub(crate) fn spell(self, kind: Kind, all: &[String]) -> String {
        let call = |name: &str| format!("{name}({})", all.join(", "));
        match self {
            Self::Function(function) => function.spell(all),
            Self::Cast(_) => format!("cast({} as {kind})", all[0]),
            Self::Compare(comparison) => all.join(&format!(" {comparison} ")),
            Self::Same => all.join(" is not distinct from "),
            Self::Among => format!("{} in ({})", all[0], all[1..].join(", ")),
            Self::IsNull => format!("{} is null", all[0]),
            Self::Not => format!("not {}", all[0]),
            Self::All => all.join(" and "),
            Self::Any => all.join(" or "),
            Self::Case => {
                let parts = all.chunks(2).map(|part| match part {
                    [condition, result] => format!("when {condition} then {result} "),
                    _ => format!("else {}", part[0]),
                });
                format!("case {} end", String::from_iter(parts))
            }
            Self::Coalesce => call("coalesce"),
            Self::Extreme(way) => call(if way.is_lt() { "least" } else { "greatest" }),
            Self::Lenient => call("may_hold"),
        }
    }
}
