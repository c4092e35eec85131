//! Spelling the parts of a join.

use quadrille_algebra::{Atom, Condition, Join, Sign, Source, Term, Variable};
use quadrille_format::text::{excerpt, printable};
use quadrille_format::{Kind, Type, Value};

use crate::session::Session;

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
    pub session: &'s Session<'a>,
    pub join: &'s Join,
}

impl Speller<'_, '_> {
    /// A variable's name. Unfolding can bring equal names together, which primes tell apart.
    pub fn variable(&self, variable: Variable) -> String {
        let Some(name) = self.join.variables.get(variable.0) else { return "_".into() };
        let earlier =
            self.join.variables[..variable.0].iter().filter(|other| *other == name).count();
        printable(name).into_owned() + &"'".repeat(earlier)
    }

    fn term(&self, term: Term) -> String {
        match term {
            Term::Variable(variable) => self.variable(variable),
            Term::Any => "_".into(),
            Term::Constant(index) => match &self.session.constants[index] {
                Value::Null => "null".into(),
                value if Kind::of_value(value).is_number() || value.kind() == Type::Bool => {
                    value.to_string()
                }
                value => format!("\"{}\"", excerpt(&value.to_string())),
            },
        }
    }

    pub fn atom(&self, atom: &Atom) -> String {
        let name = match &atom.source {
            Source::Stored(record) => &record.name,
            Source::View(index) => &self.session.query.views[*index].name,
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
            Condition::Compare(left, comparison, right)
            | Condition::CompareTerm(left, comparison, right, _) => {
                format!("{} {comparison} {}", self.term(*left), self.term(*right))
            }
            Condition::IsNull(term) => format!("{} is null", self.term(*term)),
            Condition::Not(inner) => format!("not {}", self.condition(inner)),
            Condition::All(inner) => parts(inner, " and "),
            Condition::Any(inner) => parts(inner, " or "),
        }
    }
}
