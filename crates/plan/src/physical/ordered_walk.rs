//! Whether the first rows of a node in some order can be found by walking a trie in that order.

use quadrille_algebra::{SortKey, Term};
use quadrille_format::Layout;

use super::cost::{GROUP, SEEK};
use super::hash_join::{JoinKey, LEFT, RIGHT};
use super::node::{Node, PhysicalOperator};
use super::triejoin::{PhysicalAtom, Triejoin};

/// A join that costs less than this is run whole, and sorted.
const MIN_COST: f64 = 50_000.0;
/// What each step of a walk must do again may be this share of the whole.
const REPEATED_SHARE: f64 = 1.0 / 8.0;

/// An atom whose trie has some first keys of an order.
pub struct OrderedWalk<'n> {
    /// The node of the triejoin, and that triejoin.
    pub join: (&'n Node, &'n Triejoin),
    /// The atom.
    pub atom: &'n PhysicalAtom,
    /// Those keys, each with its column in the trie.
    pub keys: Vec<(SortKey, usize)>,
}

impl Node {
    /// The one triejoin that `column` is copied from, with its node, and the term that the column has there.
    pub fn triejoin_of(&self, mut column: usize) -> Option<(&Self, &Triejoin, Term)> {
        let mut node = self;
        while let ([input], source) = node.source_of(column)? {
            (node, column) = (input, source);
        }
        node.triejoin().map(|join| (node, join, join.head[column]))
    }

    /// The walk that gives its rows in some `order`, if that is worth taking. If not all are wanted, it `is_limited`.
    pub fn walk(&self, order: &[SortKey], is_limited: bool) -> Option<OrderedWalk<'_>> {
        let sources = order.iter().map_while(|&key| Some((key, self.triejoin_of(key.column)?)));
        let varying = sources.filter(|(_, (.., term))| term.variable().is_some());
        let (first, (node, join, _)) = varying.clone().next()?;
        let walk = |atom| {
            let PhysicalAtom { terms, .. }: &PhysicalAtom = atom;
            let keys = varying.clone().map_while(|(key, (other, _, term))| {
                Some((key, terms.iter().position(|&held| held == term && other.id == node.id)?))
            });
            OrderedWalk { join: (node, join), atom, keys: keys.collect() }
        };
        let stored = join.atoms.iter().filter(|atom| atom.is_positive() && atom.record().is_some());
        let walk = stored
            .map(walk)
            .max_by_key(|walk| (walk.keys.len(), walk.atom.is_index, walk.leads()))?;
        let is_scan = join.is_scan()
            && !self.has(&|operator| matches!(operator, PhysicalOperator::HashJoin(_)));
        let is_worthwhile = match is_limited {
            _ if walk.keys.is_empty() => false,
            false => is_scan && join.atoms.len() == 1 && walk.leads() && self.cost > MIN_COST,
            true if is_scan && (join.atoms.len() == 1 || walk.atom.is_index) => self.rows > 1.0,
            true => {
                let is_anchored = join.atoms.len() > 1 && join.has_anchor();
                (walk.atom.is_index
                    || self.cost > MIN_COST.max(walk.cost_of_search()) && !is_anchored)
                    && self.cost_beside(first.column, 1.0 / self.rows.max(1.0))
                        <= REPEATED_SHARE * self.cost
            }
        };
        is_worthwhile.then_some(walk)
    }

    /// What it costs beyond its `share`, if a filter leaves only that share of the values of `column`.
    pub fn cost_beside(&self, column: usize, share: f64) -> f64 {
        let Some((inputs, source)) = self.source_of(column) else { return self.cost };
        let below: f64 = inputs.iter().map(|input| input.cost_beside(source, share)).sum();
        let PhysicalOperator::HashJoin(join) = &self.operator else { return below };
        let side = if inputs[0].id == self.inputs[LEFT].id { LEFT } else { RIGHT };
        let (narrowed, other) = (&self.inputs[side], &self.inputs[1 - side]);
        let builds = join.under_limit.as_ref().unwrap_or(&join.build).side == side;
        let seeking = |key: &JoinKey| {
            let (given, sought) =
                (narrowed.columns[key.columns[side]], other.columns[key.columns[1 - side]]);
            let keys = if key.columns[side] == source {
                0.0
            } else {
                given.distinct.min(share * narrowed.rows)
            };
            (builds && sought.is_key)
                .then(|| keys * SEEK.max(other.cost / sought.distinct.max(1.0)))
        };
        let is_dependent = join.outer_keys > 0 && side == LEFT;
        below
            + if is_dependent {
                0.0
            } else {
                join.keys.iter().filter_map(seeking).fold(other.cost, f64::min)
            }
    }
}

impl OrderedWalk<'_> {
    /// Adds the first of the `shown` columns of `root` to its keys, as far as the trie has them, if it has all of an
    /// `order`. A sort puts rows that tie in the order of those columns, so a limit can then stop inside a tie.
    pub fn break_ties(&mut self, root: &Node, order: &[SortKey], shown: &[usize]) {
        let is_constant =
            |column| root.triejoin_of(column).is_some_and(|(.., term)| term.variable().is_none());
        if order.iter().filter(|key| !is_constant(key.column)).count() > self.keys.len() {
            return;
        }
        for &column in shown.iter().filter(|&&column| !is_constant(column)) {
            let source = root.triejoin_of(column).filter(|(node, ..)| node.id == self.join.0.id);
            match source
                .and_then(|(.., term)| self.atom.terms.iter().position(|&held| held == term))
            {
                Some(place) if self.keys.iter().any(|key| key.1 == place) => {}
                Some(place) => self
                    .keys
                    .push((SortKey { column, descending: false, nulls_first: true }, place)),
                None => break,
            }
        }
    }

    /// What finding its boxes may cost. A key that only follows others in the layout is looked for in every leaf.
    fn cost_of_search(&self) -> f64 {
        let is_hidden = |layout: &Layout| {
            !self.leads() && layout.leading().all(|column| column != self.keys[0].1)
        };
        self.atom
            .record()
            .filter(|record| is_hidden(&record.layout))
            .map_or(0.0, |record| GROUP * record.root.rows as f64)
    }

    /// Whether the trie is stored in the order of the first key, and need not be searched for it.
    fn leads(&self) -> bool {
        let is_fixed = |column: usize| matches!(self.atom.terms[column], Term::Constant(_));
        let leads = |&(_, column): &(_, usize)| {
            self.atom.record().is_some_and(|record| record.layout.leads_with(column, is_fixed))
        };
        self.keys.first().is_some_and(leads)
    }
}
