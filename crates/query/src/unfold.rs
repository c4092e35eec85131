//! Replacing the uses of a definition with its rules, so that it runs lazily on the stored tries.
//!
//! A definition is left to be materialised where unfolding would change the answer, repeat work,
//! or grow past the limits here. So the unfolded query is never much larger than its text.

use quadrille_format::{Column, MAX_COLUMNS, Type, Value};

use crate::*;

/// The most rules that one rule unfolds into, where it has the choice.
const MAX_BRANCHES: usize = 64;
/// The most parts of a union that are kept apart by negation; each part tests all before it.
const MAX_NEGATED_PARTS: usize = 8;
/// The most terms and conditions that unfolding may copy in a whole query.
const MAX_COPIED: usize = 1 << 20;

struct Unfolder<'a> {
    constants: &'a [Constant],
    done: Vec<Definition>,
    copied: usize,
}

pub fn unfold(mut query: Query) -> Result<Query, QueryError> {
    let mut unfolder = Unfolder { constants: &query.constants, done: Vec::new(), copied: 0 };
    for mut definition in std::mem::take(&mut query.derived) {
        unfolder.definition(&mut definition)?;
        unfolder.done.push(definition);
    }
    unfolder.definition(&mut query.answer)?;
    if let Some(rules) = unfolder.as_bag(&query.answer).filter(|_| query.answer.kind == Kind::Set) {
        (query.answer.rules, query.answer.kind) = (rules, Kind::Bag);
    }
    query.derived = unfolder.done;
    query.drop_unused()?;
    Ok(query)
}

impl Unfolder<'_> {
    fn definition(&mut self, definition: &mut Definition) -> Result<(), QueryError> {
        for mut rule in std::mem::take(&mut definition.rules) {
            rule.tidy();
            // Last atom first: inlining adds atoms at the end, and those are unfolded already.
            let positions = (0..rule.atoms.len()).rev();
            let mut branches = vec![rule];
            for position in positions {
                self.atom(&mut branches, position, definition.kind == Kind::Set)?;
            }
            definition.rules.extend(branches);
        }
        Ok(())
    }

    /// Unfolds the atom at `position` of every branch, if it should be.
    fn atom(
        &mut self,
        branches: &mut Vec<Rule>,
        position: usize,
        into_set: bool,
    ) -> Result<(), QueryError> {
        let Some(atom) = branches.first().map(|branch| &branch.atoms[position]) else {
            return Ok(());
        };
        let Source::Derived(index) = atom.source else { return Ok(()) };
        let used = &self.done[index];
        let parts = match used.kind {
            Kind::Groups(_) => None,
            _ if atom.sign != Sign::Positive => {
                used.rules.iter().all(|part| self.is_negatable(part)).then(|| used.rules.clone())
            }
            Kind::Bag => Some(used.rules.clone()),
            // A hidden variable repeats rows, which only a constant's selectivity makes up for.
            Kind::Set if into_set => {
                let selective = atom.terms.iter().any(|term| matches!(term, Term::Constant(_)));
                (selective || used.rules.iter().all(Rule::keeps_variables))
                    .then(|| used.rules.clone())
            }
            Kind::Set => self.as_bag(used),
        };
        let Some(parts) = parts else { return Ok(()) };

        let size = |rules: &[Rule]| rules.iter().map(Rule::size).sum::<usize>();
        let most = |rules: &[Rule], of: fn(&Rule) -> usize| rules.iter().map(of).max().unwrap_or(0);
        let total = |of: fn(&Rule) -> usize| most(branches, of) + most(&parts, of);
        // A bag has no stored form, so only an error can stop it from unfolding into another.
        let must = used.kind == Kind::Bag && !into_set && atom.sign == Sign::Positive;
        let (count, atoms) = match atom.sign {
            Sign::Positive => (branches.len() * parts.len(), total(|rule| rule.atoms.len())),
            _ => (branches.len(), most(branches, |rule| rule.atoms.len()) + parts.len()),
        };
        let copied = self.copied + size(branches) * parts.len() + size(&parts) * branches.len();
        if count > if must { MAX_RULES } else { MAX_BRANCHES }
            || atoms > MAX_ATOMS + 1
            || total(|rule| rule.variables.len()) > MAX_VARIABLES
            || copied > MAX_COPIED
        {
            let message = format!(
                "the subqueries unfold past the limit of {MAX_RULES} joins of {MAX_ATOMS} tables"
            );
            return if must { Err(QueryError::new(message)) } else { Ok(()) };
        }
        self.copied = copied;

        for mut branch in std::mem::take(branches) {
            let Atom { terms, sign, .. } = branch.atoms.remove(position);
            if sign == Sign::Positive {
                branches.extend(parts.iter().map(|part| branch.with_inlined(part, &terms)));
            } else {
                branch.atoms.extend(parts.iter().map(|part| negation(part, &terms, sign)));
                branches.push(branch);
            }
        }
        branches.iter_mut().for_each(Rule::tidy);
        Ok(())
    }

    /// Whether the rule only selects and rearranges the columns of one atom.
    fn is_negatable(&self, rule: &Rule) -> bool {
        let [Atom { terms, sign: Sign::Positive, .. }] = &rule.atoms[..] else { return false };
        let plain = |term: &Term| match *term {
            Term::Constant(index) => {
                matches!(&self.constants[index], Constant::Value(value) if *value != Value::Null)
            }
            _ => true,
        };
        let variables = terms.iter().filter_map(|term| term.variable()).count();
        rule.conditions.is_empty()
            && terms.iter().all(plain)
            && rule.keeps_variables()
            && [variables, rule.head.len()] == [rule.variables.len(); 2]
    }

    /// Rules that give each row of the set exactly once, if there are such.
    fn as_bag(&self, set: &Definition) -> Option<Vec<Rule>> {
        let earlier = &set.rules[..set.rules.len().saturating_sub(1)];
        let possible = earlier.len() < MAX_NEGATED_PARTS
            && earlier.iter().all(|rule| self.is_negatable(rule))
            && set.rules.iter().all(Rule::is_injective);
        let apart = set.rules.iter().enumerate().map(|(index, rule)| {
            let mut apart = rule.clone();
            apart.atoms.extend(
                earlier[..index].iter().map(|earlier| negation(earlier, &rule.head, Sign::Absent)),
            );
            apart
        });
        possible.then(|| apart.collect())
    }
}

/// The atom that says a negatable rule does not give the row `arguments`.
fn negation(rule: &Rule, arguments: &[Term], sign: Sign) -> Atom {
    let outer = |&term: &Term| {
        rule.head.iter().position(|&head| head == term).map_or(term, |column| arguments[column])
    };
    Atom {
        source: rule.atoms[0].source.clone(),
        terms: rule.atoms[0].terms.iter().map(outer).collect(),
        sign,
    }
}

impl Definition {
    fn atoms_mut(&mut self) -> impl Iterator<Item = &mut Atom> {
        self.rules.iter_mut().flat_map(|rule| &mut rule.atoms)
    }
}

impl Query {
    /// Keeps only the definitions that are still used, and makes each fit to be stored.
    fn drop_unused(&mut self) -> Result<(), QueryError> {
        let mut used = vec![false; self.derived.len() + 1];
        used[self.derived.len()] = true;
        for index in (0..used.len()).rev() {
            if used[index] {
                for atom in self.derived.get_mut(index).unwrap_or(&mut self.answer).atoms_mut() {
                    if let Source::Derived(earlier) = atom.source {
                        used[earlier] = true;
                    }
                }
            }
        }
        let mut kept = used.iter();
        self.derived.retain(|_| kept.next() == Some(&true));

        // A trie has at least one column, so a relation with none gets a constant.
        let filler = Term::Constant(self.constants.len());
        for definition in &mut self.derived {
            if definition.columns.is_empty() {
                self.constants.push(Constant::Value(Value::Bool(true)));
                definition.columns.push(Column::new("holds", Type::Bool));
                definition.rules.iter_mut().for_each(|rule| rule.head.push(filler));
            }
            if definition.columns.len() > MAX_COLUMNS {
                let name = quadrille_format::text::excerpt(&definition.name);
                return Err(QueryError::new(format!(
                    "`{name}` must be materialised, \
                     and has more columns than the limit of {MAX_COLUMNS}"
                )));
            }
        }
        for atom in
            self.derived.iter_mut().chain([&mut self.answer]).flat_map(Definition::atoms_mut)
        {
            if let Source::Derived(index) = &mut atom.source {
                *index = used[..*index].iter().filter(|&&used| used).count();
                atom.terms.resize(atom.terms.len().max(1), Term::Any);
            }
        }
        Ok(())
    }
}
