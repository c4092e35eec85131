//! Prefixes as spans: `name LIKE 'ab%'` holds just where `name` is from `ab` to the end of all that starts so.

use quadrille_functions::{Function, prefixes};
use quadrille_value::{Type, Value};

use super::state::QueryBinder;
use crate::comparison::Comparison;
use crate::condition::Condition;
use crate::expression::{Expr, ExprForm, Operation};
use crate::term::Term;

fn text_of(expr: &Expr) -> Option<&str> {
    if let Value::Text(text) = expr.known()? { Some(text) } else { None }
}

impl QueryBinder<'_> {
    /// The span that a column lies in where `test` is true, if that asks for a prefix of it; and whether all of
    /// the span passes.
    pub(super) fn span_of_prefix(&mut self, test: &Expr) -> Option<(Condition, bool)> {
        let ExprForm::Apply(Operation::Function(function), arguments) = &test.form else {
            return None;
        };
        let (text, given) =
            arguments.split_first().filter(|(_, given)| given.iter().all(Expr::is_constant))?;
        let variable = text.variable().filter(|_| text.kind == Type::Text)?;
        let (prefix, is_exact) = match (function.names[0], given) {
            ("starts_with", [prefix]) => (prefix.clone(), true),
            ("#like", [pattern]) if let Some(pattern) = text_of(pattern) => {
                let (prefix, is_exact) = prefixes::of_like(pattern, None);
                (Expr::value(prefix, &test.place), is_exact)
            }
            ("#like", _) => (self.of_texts(&prefixes::OF_LIKE, given, Type::Text)?, false),
            ("regexp_like", [_]) => {
                (self.of_texts(&prefixes::OF_REGEXP, given, Type::Text)?, false)
            }
            _ => return None,
        };
        let is_telling = text_of(&prefix) != Some("") && prefix.risk() < crate::Risk::Invalid;
        is_telling
            .then(|| Some((self.starting_with(Term::Variable(variable), &prefix)?, is_exact)))?
    }

    /// The condition that the text or the spelling of a `term` starts with a `prefix`, which is constant text.
    pub fn starting_with(&mut self, term: Term, prefix: &Expr) -> Option<Condition> {
        let past = self.of_texts(&prefixes::PAST, std::slice::from_ref(prefix), Type::Bytes)?;
        let [start, end] = [self.term(prefix)?, self.term(&past)?];
        Some(Condition::All(vec![
            Condition::Compare(term, Comparison::AtLeast, start),
            Condition::Compare(term, Comparison::Less, end),
        ]))
    }

    fn of_texts(&self, function: &'static Function, texts: &[Expr], gives: Type) -> Option<Expr> {
        self.apply(
            Operation::Function(function),
            texts.to_vec(),
            gives.into(),
            &texts.first()?.place,
        )
        .ok()
    }
}
