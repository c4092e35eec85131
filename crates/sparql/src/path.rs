//! Property paths. A sequence is a join, an alternative a union, and a repetition a fixpoint.

use quadrille_algebra::{Atom, Checked, Condition, Field, Join, Keep, OpenQuery, Recursive, Term};
use spargebra::algebra::PropertyPathExpression as Path;
use spargebra::term::TermPattern;

use crate::solutions::{Solutions, TermKinds};
use crate::translator::{ActiveGraph, PLACE, Translator, iri, of_term};
use crate::triples::{read_as, table_of};

/// Where a path starts, and where it ends.
type Ends = [Term; 2];

/// Whether `path` can have no step.
fn may_be_empty(path: &Path) -> bool {
    match path {
        Path::NamedNode(_) | Path::NegatedPropertySet(_) => false,
        Path::ZeroOrMore(_) | Path::ZeroOrOne(_) => true,
        Path::Reverse(inner) | Path::OneOrMore(inner) => may_be_empty(inner),
        Path::Sequence(first, second) => may_be_empty(second) && may_be_empty(first),
        Path::Alternative(first, second) => may_be_empty(second) || may_be_empty(first),
    }
}

fn ends_table(body: Join, [from, to]: Ends) -> OpenQuery {
    table_of("path", body, &[("from", from), ("to", to)])
}

impl<'q> Translator<'_, 'q> {
    /// The solutions of a `path` between two `nodes`.
    pub fn path_pattern(
        &mut self,
        path: &Path,
        nodes: [&'q TermPattern; 2],
    ) -> Checked<Solutions<'q>> {
        let mut matched = Solutions::default();
        let [from, to] = nodes.map(|node| self.node(&mut matched, node, TermKinds::Any));
        self.path(&mut matched.body, path, [from?, to?])?;
        Ok(matched)
    }

    /// Adds atoms that bind the `ends` of `path`.
    fn path(&mut self, body: &mut Join, path: &Path, ends @ [from, to]: Ends) -> Checked<()> {
        self.nested(|this| match path {
            Path::NamedNode(node) => {
                let predicate = this.constant(iri(node.as_str()));
                this.triple(body, [from, predicate, to]);
                Ok(())
            }
            Path::NegatedPropertySet(nodes) => {
                let predicate = this.fresh("predicate");
                body.conditions.push(Condition::Not(Box::new(this.one_of(predicate, nodes))));
                this.triple(body, [from, predicate, to]);
                Ok(())
            }
            Path::Reverse(inner) => this.path(body, inner, [to, from]),
            Path::Sequence(first, second) => {
                let via = this.fresh("via");
                this.path(body, first, [from, via])?;
                this.path(body, second, [via, to])
            }
            Path::Alternative(..) => {
                let (mut rest, mut tables) = (path, Vec::new());
                while let Path::Alternative(earlier, last) = rest {
                    tables.push(this.path_table(last, ends)?);
                    rest = earlier;
                }
                tables.push(this.path_table(rest, ends)?);
                this.unite_paths(body, tables, false, ends)
            }
            Path::ZeroOrOne(inner) => {
                let mut tables = vec![this.path_table(inner, ends)?];
                for side in empty_sides(ends) {
                    tables.push(this.empty_path(side, ends));
                }
                this.unite_paths(body, tables, true, ends)
            }
            Path::ZeroOrMore(step) | Path::OneOrMore(step) => {
                this.closure(body, step, may_be_empty(path), ends)
            }
        })
    }

    fn path_table(&mut self, path: &Path, ends: Ends) -> Checked<OpenQuery> {
        let mut body = Join::default();
        self.path(&mut body, path, ends).map(|()| ends_table(body, ends))
    }

    fn unite_paths(
        &mut self,
        body: &mut Join,
        mut tables: Vec<OpenQuery>,
        is_distinct: bool,
        ends: Ends,
    ) -> Checked<()> {
        let later = tables.drain(1..).map(|table| (table, is_distinct, PLACE.clone())).collect();
        let union = self.binder.unite_tables(tables.remove(0), later, PLACE)?;
        read_as(body, union, &ends);
        Ok(())
    }

    /// The paths of no step: that of the constant at one `side` of the `ends`, or else those of all
    /// subjects or all objects.
    fn empty_path(&mut self, side: usize, ends: Ends) -> OpenQuery {
        let (mut body, node) = (Join::default(), ends[side]);
        if node.variable().is_some() {
            let mut terms = [Term::Any; 3];
            terms[2 * side] = node;
            self.triple(&mut body, terms);
        }
        ends_table(body, [node; 2])
    }

    /// The table that `make` gives, with a column for the graph if that is a variable. A recursion can
    /// take no input, so it is made for all graphs.
    fn in_each_graph(
        &mut self,
        make: impl FnOnce(&mut Self) -> Checked<OpenQuery>,
    ) -> Checked<OpenQuery> {
        let ActiveGraph::Each(_) = self.graph else { return make(self) };
        let graph = self.binder.variable("graph");
        let mut table = self.within(ActiveGraph::Each(graph), make)?;
        self.bind_graph(&mut table.body, Term::Variable(graph))?;
        table.fields.push(Field { name: "graph".into(), expr: of_term(Term::Variable(graph)) });
        Ok(table)
    }

    /// Adds the atom of the paths that repeat a `step`. They grow away from an end that is a constant.
    fn closure(
        &mut self,
        body: &mut Join,
        step: &Path,
        may_be_empty: bool,
        ends: Ends,
    ) -> Checked<()> {
        let [from, via, to, graph] = ["from", "via", "to", "graph"].map(|name| self.fresh(name));
        let steps = self.in_each_graph(|this| this.path_table(step, [from, to]))?;
        let width = steps.fields.len();
        let steps = self.binder.close(OpenQuery { name: "steps".into(), ..steps }, &[], PLACE)?;
        let steps = self.binder.define(steps, PLACE)?;
        let atom =
            |source, [from, to]: Ends| Atom::positive(source, [from, to, graph][..width].into());
        let rule = |atoms| {
            table_of(
                "path",
                Join { atoms, ..Join::default() },
                &[("from", from), ("to", to), ("graph", graph)][..width],
            )
        };

        let (mut paths, mut starts) = (Recursive::new("path", Keep::Distinct, PLACE), Vec::new());
        match may_be_empty {
            true => {
                for side in empty_sides(ends) {
                    starts.push(self.in_each_graph(|this| Ok(this.empty_path(side, ends)))?);
                }
            }
            false => starts.push(rule(vec![atom(steps.clone(), [from, to])])),
        }
        for start in starts {
            paths.add_rule(self.binder.close(start, &[], PLACE)?, PLACE)?;
        }
        let (known, mut halves) = (self.binder.round(&mut paths, PLACE)?, [[from, via], [via, to]]);
        if empty_sides(ends) == (1..2) {
            halves.reverse();
        }
        let longer = rule(vec![atom(known, halves[0]), atom(steps, halves[1])]);
        paths.add_rule(self.binder.close(longer, &[], PLACE)?, PLACE)?;

        let mut read = atom(self.binder.fixpoint(vec![paths])?.remove(0), ends);
        if let ActiveGraph::Each(active) = self.graph {
            read.terms[2] = self.alias(body, active);
        }
        body.atoms.push(read);
        Ok(())
    }
}

/// The sides whose nodes have the paths of no step: the first that is a constant, or else both.
fn empty_sides(ends: Ends) -> std::ops::Range<usize> {
    ends.iter().position(|end| end.variable().is_none()).map_or(0..2, |side| side..side + 1)
}
