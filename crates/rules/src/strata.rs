//! Putting the heads of a program in the order of their use.

use std::collections::{BTreeMap, VecDeque};

use quadrille_value::text::excerpt;

use crate::syntax::{Application, RuleClause, written};

/// The heads of a program, numbered as they first come.
pub struct Heads<'a, 't> {
    numbers: BTreeMap<&'a str, usize>,
    /// The clauses of each.
    pub clauses: Vec<Vec<&'a RuleClause<'t>>>,
    /// The heads that each reads.
    uses: Vec<Vec<usize>>,
}

/// Marks all that `start` leads to and is not `seen`, and adds each to `order` after what it leads to.
fn walk(start: usize, edges: &[Vec<usize>], seen: &mut [bool], order: &mut Vec<usize>) {
    let mut path = Vec::from_iter(
        (!std::mem::replace(&mut seen[start], true)).then(|| (start, edges[start].iter())),
    );
    while let Some((head, rest)) = path.last_mut() {
        if let Some(&next) = rest.find(|&&other| !std::mem::replace(&mut seen[other], true)) {
            path.push((next, edges[next].iter()));
        } else {
            order.push(*head);
            path.pop();
        }
    }
}

impl<'a, 't> Heads<'a, 't> {
    pub fn of(all: &'a [RuleClause<'t>]) -> Self {
        let (mut numbers, mut clauses) = (BTreeMap::new(), Vec::<Vec<_>>::new());
        for clause in all {
            let number = *numbers.entry(clause.name()).or_insert(clauses.len());
            clauses.resize_with(numbers.len(), Vec::new);
            clauses[number].push(clause);
        }
        let mut heads = Self { numbers, clauses, uses: Vec::new() };
        let uses = |union: &Vec<&RuleClause<'_>>| {
            union
                .iter()
                .flat_map(|clause| clause.atoms())
                .filter_map(|atom| heads.read_by(atom))
                .collect()
        };
        heads.uses = heads.clauses.iter().map(uses).collect();
        heads
    }

    pub fn name(&self, head: usize) -> &'a str {
        self.clauses[head][0].name()
    }

    /// The head that an atom reads, if any.
    pub fn read_by(&self, atom: &Application<'_>) -> Option<usize> {
        self.numbers.get(&*atom.name.text).copied().filter(|_| !atom.is_stored)
    }

    pub fn is_recursive(&self, stratum: &[usize]) -> bool {
        stratum.len() > 1 || self.uses[stratum[0]].contains(&stratum[0])
    }

    /// The sets of heads that depend on each other, each after those that it reads (Kosaraju).
    pub fn strata(&self) -> Vec<Vec<usize>> {
        let (count, mut order) = (self.clauses.len(), Vec::new());
        let (mut users, mut seen) = (vec![Vec::new(); count], vec![false; count]);
        for (user, used) in self.uses.iter().enumerate() {
            used.iter().for_each(|&target| users[target].push(user));
        }
        (0..count).rev().for_each(|start| walk(start, &users, &mut seen, &mut order));
        seen.fill(false);
        let stratum = |start| {
            let mut stratum = Vec::new();
            walk(start, &self.uses, &mut seen, &mut stratum);
            (!stratum.is_empty()).then_some(stratum)
        };
        order.into_iter().rev().filter_map(stratum).collect()
    }

    /// A shortest cycle through `user` and the head `used` that it reads, for a message.
    pub fn cycle(&self, user: usize, used: usize) -> String {
        let (mut before, mut pending) = (BTreeMap::from([(used, user)]), VecDeque::from([used]));
        while let Some(head) = pending.pop_front() {
            for &next in &self.uses[head] {
                before.entry(next).or_insert_with(|| {
                    pending.push_back(next);
                    head
                });
            }
        }
        let back =
            std::iter::successors(Some(user), |at| before.get(at).copied().filter(|_| *at != used));
        let mut names: Vec<_> =
            back.chain([user]).map(|member| excerpt(written(self.name(member)))).collect();
        names.reverse();
        names.join(" -> ")
    }
}
