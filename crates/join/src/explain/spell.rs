//! Spelling the parts of a rule.

use quadrille_format::Value;
use quadrille_format::text::{excerpt, printable};
use quadrille_query::{Atom, Condition, Rule, Sign, Source, Term, Variable};

use crate::answer::run::Run;

pub fn list(items: impl IntoIterator<Item = String>) -> String {
    items.into_iter().collect::<Vec<_>>().join(", ")
}

/// A count with its thousands marked, or in powers of ten once that is easier to read.
pub fn number(count: f64) -> String {
    if count >= 1e15 {
        return format!("{count:.2e}");
    }
    let digits = format!("{count:.0}");
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}

#[derive(Clone, Copy)]
pub struct Speller<'s, 'a> {
    pub run: &'s Run<'a>,
    pub rule: &'s Rule,
}

impl Speller<'_, '_> {
    /// A variable's name. Unfolding can bring equal names together, which primes tell apart.
    pub fn variable(&self, variable: Variable) -> String {
        let Some(name) = self.rule.variables.get(variable.0) else { return "_".into() };
        let earlier =
            self.rule.variables[..variable.0].iter().filter(|other| *other == name).count();
        printable(name).into_owned() + &"'".repeat(earlier)
    }

    fn term(&self, term: Term) -> String {
        match term {
            Term::Variable(variable) => self.variable(variable),
            Term::Any => "_".into(),
            Term::Constant(index) => match self.run.constant(index) {
                Value::Null => "null".into(),
                value @ (Value::Text(_) | Value::Date(_) | Value::Timestamp(_)) => {
                    format!("\"{}\"", excerpt(&value.to_string()))
                }
                value => value.to_string(),
            },
        }
    }

    pub fn atom(&self, atom: &Atom) -> String {
        let name = match &atom.source {
            Source::Stored(record) => &record.name,
            Source::Derived(index) => &self.run.request.query.derived[*index].name,
        };
        let sign = if atom.sign == Sign::Positive { "" } else { "!" };
        format!(
            "{sign}{}({})",
            printable(name),
            list(atom.terms.iter().map(|&term| self.term(term)))
        )
    }

    pub fn condition(&self, condition: &Condition) -> String {
        let parts = |parts: &[Condition], word| {
            format!(
                "({})",
                parts.iter().map(|part| self.condition(part)).collect::<Vec<_>>().join(word)
            )
        };
        match condition {
            Condition::Compare(left, operator, right) => {
                format!("{} {operator} {}", self.term(*left), self.term(*right))
            }
            Condition::IsNull(term) => format!("{} is null", self.term(*term)),
            Condition::Not(inner) => format!("not {}", self.condition(inner)),
            Condition::All(inner) => parts(inner, " and "),
            Condition::Any(inner) => parts(inner, " or "),
        }
    }
}
