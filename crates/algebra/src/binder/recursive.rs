//! Defining relations in terms of each other.
//!
//! A rule can be checked only once the types of what it reads are known, and may then widen them.
//! So a front end checks the rules again and again, each time on a copy of the binder, until the
//! types stay as they are.

use quadrille_format::MAX_ARITY;
use quadrille_value::Column;
use quadrille_value::text::excerpt;

use super::state::QueryBinder;
use super::union::united;
use crate::error::{Checked, QueryError, SourceRange};
use crate::join::Source;
use crate::limits::check_limit;
use crate::operator::Operator;
use crate::query::View;
use crate::recursion::{Keep, Member, Recursion, RecursiveInput, Rule};

/// Types that have widened this often, such as the digits of a decimal that is multiplied, never stop.
const MAX_WIDENINGS: usize = 48;

/// A relation whose rules are being checked.
pub struct Recursive {
    name: String,
    keep: Keep,
    place: SourceRange,
    /// Its columns, once some rule has been checked.
    columns: Option<Vec<Column>>,
    widenings: usize,
    /// What this check of the rules has found: each rule and its place, and the slots that read it.
    rules: Vec<(View, SourceRange)>,
    slots: Vec<usize>,
}

impl Recursive {
    /// A relation with no rule yet.
    pub fn new(name: &str, keep: Keep, place: &SourceRange) -> Self {
        let (name, place) = (name.to_owned(), place.clone());
        Self {
            name,
            keep,
            place,
            columns: None,
            widenings: 0,
            rules: Vec::new(),
            slots: Vec::new(),
        }
    }

    /// Whether its types are known, so that it can be read.
    pub fn has_columns(&self) -> bool {
        self.columns.is_some()
    }

    /// Whether some rule reads it.
    pub fn is_read(&self) -> bool {
        !self.slots.is_empty()
    }

    /// Adds a rule. Returns whether that has changed its types, so that all must be checked again.
    pub fn add_rule(&mut self, rule: View, place: &SourceRange) -> Checked<bool> {
        let known = self.columns.as_ref();
        let columns = known.map_or_else(
            || Ok(rule.columns.clone()),
            |earlier| united(earlier, &rule.columns, place),
        )?;
        check_limit(columns.len(), MAX_ARITY - 1, "columns of a recursive relation", place)?;
        let has_changed = known != Some(&columns);
        self.widenings += usize::from(has_changed);
        if self.widenings > MAX_WIDENINGS {
            let message = format!(
                "the types of `{}` grow in every round; cast its columns",
                excerpt(&self.name)
            );
            return Err(QueryError::at(place, message));
        }
        self.columns = Some(columns);
        self.rules.push((rule, place.clone()));
        Ok(has_changed)
    }

    /// Forgets its rules, and keeps their types.
    pub fn start_again(&mut self) {
        self.rules.clear();
        self.slots.clear();
    }
}

impl QueryBinder<'_> {
    /// What one atom uses to read a `relation`, which must have its columns, from inside its recursion.
    pub fn round(&mut self, relation: &mut Recursive, place: &SourceRange) -> Checked<Source> {
        let (columns, slot) = (relation.columns.clone().unwrap_or_default(), self.views.len());
        let tree = Operator::Round(RecursiveInput {
            slot,
            width: columns.len(),
            is_set: relation.keep != Keep::All,
        });
        relation.slots.push(slot);
        self.define(View { name: relation.name.clone(), columns, inputs: 0, tree }, place)
    }

    /// Defines some `relations` that have been checked together, and returns what names each.
    pub fn fixpoint(&mut self, mut relations: Vec<Recursive>) -> Checked<Vec<Source>> {
        let slots = relations
            .iter()
            .enumerate()
            .flat_map(|(member, relation)| relation.slots.iter().map(move |&slot| (slot, member)));
        let (slots, mut members) = (slots.collect(), Vec::new());
        for Recursive { name, keep, columns, rules, .. } in &mut relations {
            let (columns, mut member_rules) = (columns.as_deref().unwrap_or_default(), Vec::new());
            for (number, (view, place)) in (1..).zip(rules.drain(..)) {
                let tree = self.joins_of(view, columns, *keep != Keep::All, &place)?;
                let reads = self.reads(&tree, &slots, name, &place)?;
                member_rules.push(Rule { view: self.views.len(), reads });
                let name = format!("rule {number} of {name}");
                self.define(View { name, columns: columns.to_vec(), inputs: 0, tree }, &place)?;
            }
            members.push(Member {
                name: name.clone(),
                width: columns.len(),
                keep: *keep,
                rules: member_rules,
            });
        }
        let recursion = Recursion { id: self.views.len(), members, closure: None };
        let define = |(member, Recursive { name, columns, place, .. })| {
            let tree = Operator::Fixpoint(recursion.clone(), member);
            self.define(
                View { name, columns: columns.unwrap_or_default(), inputs: 0, tree },
                &place,
            )
        };
        relations.into_iter().enumerate().map(define).collect()
    }

    /// The recursive atoms of a `rule` of the relation `name`, given the member that each of the
    /// recursion's `slots` reads.
    fn reads(
        &self,
        rule: &Operator,
        slots: &std::collections::BTreeMap<usize, usize>,
        name: &str,
        place: &SourceRange,
    ) -> Checked<Vec<(usize, usize)>> {
        let mut reads = Vec::new();
        for (slot, is_monotone) in self.rounds_in(rule) {
            let problem = match slots.get(&slot) {
                None => "cannot read a recursive table that it is part of the definition of",
                Some(_) if !is_monotone => {
                    "cannot read itself in a subquery of an expression, under an aggregate, a limit, \
                     INTERSECT or EXCEPT, or on the optional side of an outer join"
                }
                Some(&member) if reads.contains(&(slot, member)) => "can read itself only once",
                Some(&member) => {
                    reads.push((slot, member));
                    continue;
                }
            };
            return Err(QueryError::at(place, format!("`{}` {problem}", excerpt(name))));
        }
        Ok(reads)
    }
}
