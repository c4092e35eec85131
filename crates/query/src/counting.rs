//! Counting a projection without listing it.
//!
//! The rows of `q(x, a, b) :- r(x, a, _), s(x, b), t(b, y), u(y, _)` are the matches of
//! `r'(x, a), s(x, b), t'(b)`, where `r'` and `t'` are projections no larger than `r` and `t`.
//! Matches can be counted by multiplying, so the count materialises those two and not the answer.

use quadrille_format::{Column, Type};

use crate::*;

impl Query {
    /// A query with as many rows that is cheaper to count, if there is one.
    pub fn for_counting(&self) -> Option<Self> {
        let ([rule], Kind::Set) = (&self.answer.rules[..], &self.answer.kind) else { return None };
        // The parts would be computed whole, and a constant makes the answer cheaper than that.
        let mut rule = rule.clone();
        let mut selective = false;
        rule.visit_terms(|term| selective |= matches!(term, Term::Constant(_)));
        if selective {
            return None;
        }
        let in_head = rule.in_head();
        let shown = |term: &Term| term.variable().is_some_and(|variable| in_head[variable.0]);
        let mut query = self.clone();
        let mut outer =
            Rule { head: rule.head.clone(), variables: rule.variables.clone(), ..Rule::default() };
        while let Some(atom) = rule.atoms.pop() {
            if atom
                .terms
                .iter()
                .all(|term| shown(term) || (*term == Term::Any && atom.sign != Sign::Positive))
            {
                outer.atoms.push(atom);
                continue;
            }
            let mut part = take_part(&mut rule, atom, &in_head);
            let mut head = Vec::new();
            part.visit_terms(|term| {
                head.extend(Some(*term).filter(|term| shown(term) && !head.contains(term)));
            });
            let covers = |atom: &Atom| {
                atom.sign == Sign::Positive && head.iter().all(|term| atom.terms.contains(term))
            };
            if head.is_empty() || !part.atoms.iter().any(covers) {
                return None;
            }
            outer.atoms.push(Atom {
                source: Source::Derived(query.derived.len()),
                terms: head.clone(),
                sign: Sign::Positive,
            });
            // The part's values are never decoded, so its columns need no types.
            let names = head
                .iter()
                .filter_map(|term| term.variable())
                .map(|variable| &*rule.variables[variable.0]);
            let columns = names.map(|name| Column::new(name, Type::Null)).collect();
            part.head = head;
            part.tidy();
            query.derived.push(Definition {
                name: format!("part {}", query.derived.len() + 1),
                columns,
                rules: vec![part],
                kind: Kind::Set,
            });
        }
        // If one atom holds all the answer's variables, there is nothing to multiply.
        if outer.atoms.iter().any(|atom| outer.head.iter().all(|term| atom.terms.contains(term))) {
            return None;
        }
        outer.conditions = rule.conditions;
        outer.tidy();
        (query.answer.rules, query.answer.kind) = (vec![outer], Kind::Bag);
        Some(query)
    }
}

/// Takes from `rule` all that is tied to `first` through variables outside the head.
fn take_part(rule: &mut Rule, first: Atom, in_head: &[bool]) -> Rule {
    let mut part =
        Rule { atoms: vec![first], variables: rule.variables.clone(), ..Rule::default() };
    loop {
        let mut hidden = vec![false; in_head.len()];
        part.visit_terms(|term| {
            term.variable()
                .into_iter()
                .for_each(|variable| hidden[variable.0] = !in_head[variable.0]);
        });
        let ties = |term: &Term| term.variable().is_some_and(|variable| hidden[variable.0]);
        let before = part.atoms.len() + part.conditions.len();
        part.atoms.extend(rule.atoms.extract_if(.., |atom| atom.terms.iter().any(ties)));
        part.conditions.extend(rule.conditions.extract_if(.., |condition| {
            let mut tied = false;
            condition.visit_terms(&mut |term| tied |= ties(term));
            tied
        }));
        if part.atoms.len() + part.conditions.len() == before {
            return part;
        }
    }
}
