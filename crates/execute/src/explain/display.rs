//! Spelling the parts of a join.

use std::collections::BTreeMap;

use quadrille_algebra::{Condition, Constant, Expr, Sign, Term, Variable, spell_value};
use quadrille_format::catalog::RelationEntry;
use quadrille_plan::{PhysicalAtom, TrieSource, Triejoin};
use quadrille_value::Kind;
use quadrille_value::text::{excerpt, printable};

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

/// `1 row`, `2 rows`.
pub fn counted(count: f64, noun: &str) -> String {
    let count = number(count);
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}

/// How a relation could be loaded so that a `column` of it is looked up.
pub fn remedy(record: &RelationEntry, column: usize) -> String {
    let given =
        printable(&format!("'{}={}'", record.name, record.columns[column].name())).into_owned();
    format!("loading with --index {given} or --layout {given} would avoid that")
}

#[derive(Clone, Copy)]
pub struct JoinPrinter<'s, 'a> {
    pub session: &'s Session<'a>,
    /// What to call each variable.
    pub names: &'s [String],
}

impl JoinPrinter<'_, '_> {
    /// The names of a join's variables. Unfolding can bring equal names together, which primes tell
    /// apart.
    pub fn names_in(join: &Triejoin) -> Vec<String> {
        let mut uses = BTreeMap::new();
        let primed = join.variables.iter().map(|name| {
            let earlier = *uses.entry(name).and_modify(|count| *count += 1).or_insert(0);
            printable(name).into_owned() + &"'".repeat(earlier)
        });
        primed.collect()
    }

    pub fn variable(&self, variable: Variable) -> String {
        self.names.get(variable.0).map_or("_".into(), String::clone)
    }

    pub fn term(&self, term: Term) -> String {
        match term {
            Term::Variable(variable) => self.variable(variable),
            Term::Any => "_".into(),
            Term::Constant(index)
                if let Some(&Constant::Subquery { view, column }) =
                    self.session.plan.constants.get(index) =>
            {
                let view = &self.session.plan.views[view];
                printable(&format!("{}.{}", view.name, view.columns[column].name())).into_owned()
            }
            Term::Constant(index) => spell_value(&self.session.constants[index], Kind::default()),
        }
    }

    pub fn expression(&self, expr: &Expr) -> String {
        expr.spell(&|term| self.term(term))
    }

    /// What to call a column that `expr` computes.
    pub fn short(&self, expr: &Expr) -> String {
        match expr.arguments() {
            [] => self.expression(expr),
            _ => format!("({})", excerpt(&self.expression(expr))),
        }
    }

    pub fn join(&self, join: &Triejoin) -> String {
        // That a joined variable is not null goes without saying.
        let conditions = join.conditions.iter().filter(|condition| !condition.is_not_null());
        let atoms = join.atoms.iter().map(|atom| self.atom(atom));
        format!(
            "triejoin {}",
            list(atoms.chain(conditions.map(|condition| self.condition(condition))))
        )
        .trim_end()
        .into()
    }

    pub fn atom(&self, atom: &PhysicalAtom) -> String {
        let name = match &atom.source {
            TrieSource::Stored(record) => &record.name,
            TrieSource::View(index) => &self.session.plan.views[*index].name,
            TrieSource::OuterKeys => "outer keys",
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
            Condition::Holds(expr) => self.expression(expr),
            Condition::Not(inner) => format!("not {}", self.condition(inner)),
            Condition::All(inner) => parts(inner, " and "),
            Condition::Any(inner) => parts(inner, " or "),
        }
    }
}
