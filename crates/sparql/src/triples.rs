//! Triple patterns, and the graphs that they are matched in.

use quadrille_algebra::limits::{MAX_ATOMS, check_limit};
use quadrille_algebra::{
    Atom, Checked, Comparison, Condition, Field, Join, OpenQuery, Source, Term, Variable,
};
use quadrille_value::{Value, ValueSet};
use spargebra::term::{NamedNode, NamedNodePattern, TermPattern, TriplePattern};

use crate::solutions::{Binding, BindingName, Solutions, TermKinds};
use crate::translator::{ActiveGraph, NEVER, PLACE, Translator, iri, literal, of_term};

/// The column of the graphs.
const GRAPH: usize = 3;

/// A table with a column of RDF terms for each of some `terms` of `body`.
pub fn table_of(name: &str, body: Join, terms: &[(&str, Term)]) -> OpenQuery {
    let fields =
        terms.iter().map(|&(name, term)| Field { name: name.to_owned(), expr: of_term(term) });
    OpenQuery { name: name.to_owned(), body, fields: fields.collect() }
}

impl<'q> Translator<'_, 'q> {
    /// The solutions of a basic graph pattern: one atom for each triple.
    pub fn triples(&mut self, patterns: &'q [TriplePattern]) -> Checked<Solutions<'q>> {
        check_limit(patterns.len(), MAX_ATOMS, "triples in one pattern", PLACE)?;
        let mut matched = Solutions::default();
        for TriplePattern { subject, predicate, object } in patterns {
            let subject = self.node(&mut matched, subject, TermKinds::Resources)?;
            let (predicate, objects) = match predicate {
                NamedNodePattern::NamedNode(node) => {
                    (self.constant(iri(node.as_str())), TermKinds::ObjectsOf(node.as_str()))
                }
                NamedNodePattern::Variable(variable) => (
                    self.variable(
                        &mut matched,
                        BindingName::Variable(variable.as_str()),
                        TermKinds::Resources,
                    )?,
                    TermKinds::Any,
                ),
            };
            let object = self.node(&mut matched, object, objects)?;
            self.triple(&mut matched.body, [subject, predicate, object]);
        }
        Ok(matched)
    }

    /// The term for a subject or an object, which holds such `terms`. The caller binds it.
    pub fn node(
        &mut self,
        input: &mut Solutions<'q>,
        node: &'q TermPattern,
        terms: TermKinds<'q>,
    ) -> Checked<Term> {
        match node {
            TermPattern::NamedNode(node) => Ok(self.constant(iri(node.as_str()))),
            TermPattern::Literal(node) => Ok(self.constant(literal(node))),
            TermPattern::BlankNode(node) => {
                self.variable(input, BindingName::Blank(node.as_str()), terms)
            }
            TermPattern::Variable(node) => {
                self.variable(input, BindingName::Variable(node.as_str()), terms)
            }
        }
    }

    fn variable(
        &mut self,
        input: &mut Solutions<'q>,
        name: BindingName<'q>,
        terms: TermKinds<'q>,
    ) -> Checked<Term> {
        let value = match self.given.get(name).or(input.scope.get(name)) {
            Some(known) => known.value.clone(),
            None => of_term(self.fresh(name.shown())),
        };
        if input.scope.get(name).is_none() || terms == TermKinds::Resources {
            input.scope.set(Binding { name, value: value.clone(), is_certain: true, terms });
        }
        self.term(&mut input.body, value, "")
    }

    /// Adds the atom of a triple in the active graph.
    pub fn triple(&mut self, body: &mut Join, terms: [Term; 3]) {
        let graph = match self.graph {
            ActiveGraph::Merged(ref view) => {
                return body.atoms.push(Atom::positive(view.clone(), terms.into()));
            }
            ActiveGraph::Unnamed(null) => {
                self.reads_unnamed = true;
                null
            }
            ActiveGraph::One(graph) => graph,
            ActiveGraph::Each(graph) => self.alias(body, graph),
            ActiveGraph::Empty => {
                body.conditions.push(NEVER);
                Term::Any
            }
        };
        self.quad(body, terms, graph);
    }

    /// A new variable that must equal `graph`. A view that binds it has `graph` as an input.
    pub fn alias(&mut self, body: &mut Join, graph: Variable) -> Term {
        let alias = self.fresh("graph");
        body.conditions.push(Condition::Compare(alias, Comparison::Equal, Term::Variable(graph)));
        alias
    }

    fn quad(&self, body: &mut Join, terms: [Term; 3], graph: Term) {
        let terms = terms.into_iter().chain(self.has_graphs().then_some(graph)).collect();
        body.atoms.push(Atom {
            repeats: false,
            ..Atom::positive(Source::Stored(self.record.clone()), terms)
        });
    }

    pub fn has_graphs(&self) -> bool {
        self.record.columns.len() > GRAPH
    }

    /// Whether the query reads the rows that name no graph, and there are only others.
    pub fn misses_every_graph(&self) -> bool {
        let may_have = |graphs| self.binder.schema.may_have(&self.record, &[(GRAPH, graphs)]);
        let null = || ValueSet::only(&Value::Null);
        self.reads_unnamed
            && self.has_graphs()
            && !may_have(null())
            && may_have(null().complement())
    }

    /// The graph that `FROM` makes of some `graphs`. Without those it has the rows that name none, or all
    /// rows if it `is_union`.
    pub fn default_graph(
        &mut self,
        graphs: Option<&[NamedNode]>,
        is_union: bool,
    ) -> Checked<ActiveGraph> {
        Ok(match graphs {
            None if !(is_union && self.has_graphs()) => {
                ActiveGraph::Unnamed(self.constant(Value::Null))
            }
            Some(graphs) if graphs.is_empty() || !self.has_graphs() => ActiveGraph::Empty,
            Some([only]) => ActiveGraph::One(self.constant(iri(only.as_str()))),
            several => {
                let terms @ [s, p, o] = ["s", "p", "o"].map(|name| self.fresh(name));
                let graph = if several.is_some() { self.fresh("graph") } else { Term::Any };
                let conditions = Vec::from_iter(several.map(|graphs| self.one_of(graph, graphs)));
                let mut body = Join { conditions, ..Join::default() };
                self.quad(&mut body, terms, graph);
                let mut view = self.binder.close(
                    table_of("default graph", body, &[("s", s), ("p", p), ("o", o)]),
                    &[],
                    PLACE,
                )?;
                view.tree = view.tree.distinct();
                ActiveGraph::Merged(self.binder.define(view, PLACE)?)
            }
        })
    }

    /// The condition that `term` is one of some `nodes`.
    pub fn one_of(&mut self, term: Term, nodes: &[NamedNode]) -> Condition {
        let is = |node: &NamedNode| {
            Condition::Compare(term, Comparison::Equal, self.constant(iri(node.as_str())))
        };
        Condition::Any(nodes.iter().map(is).collect())
    }

    /// What `translate` makes with another active `graph`.
    pub fn within<T>(
        &mut self,
        graph: ActiveGraph,
        translate: impl FnOnce(&mut Self) -> Checked<T>,
    ) -> Checked<T> {
        let around = std::mem::replace(&mut self.graph, graph);
        let made = translate(self);
        self.graph = around;
        made
    }

    /// `GRAPH`: the solutions that `translate` makes, in the named graphs that `name` matches.
    pub fn in_graph(
        &mut self,
        name: &'q NamedNodePattern,
        translate: impl FnOnce(&mut Self) -> Checked<Solutions<'q>>,
    ) -> Checked<Solutions<'q>> {
        let mut named = Solutions::default();
        let graph = match name {
            NamedNodePattern::NamedNode(node) => self.constant(iri(node.as_str())),
            NamedNodePattern::Variable(variable) => self.variable(
                &mut named,
                BindingName::Variable(variable.as_str()),
                TermKinds::Resources,
            )?,
        };
        if !self.has_graphs() {
            let mut none = self.within(ActiveGraph::Empty, translate)?;
            self.triple(&mut named.body, [graph, Term::Any, Term::Any]);
            none.body.conditions.push(NEVER);
            return self.join(none, named);
        }
        let mut inside = self.within(
            graph.variable().map_or(ActiveGraph::One(graph), ActiveGraph::Each),
            translate,
        )?;
        self.bind_graph(&mut inside.body, graph)?;
        inside.body.conditions.extend(self.named.map(|graphs| self.one_of(graph, graphs)));
        self.correlate(&mut named)?;
        self.join(inside, named)
    }

    /// Lets `body` have `graph` only as a named graph. A triple of its own does that, if it has one.
    pub fn bind_graph(&mut self, body: &mut Join, graph: Term) -> Checked<()> {
        let alias = |atom: &Atom| Condition::Compare(atom.terms[GRAPH], Comparison::Equal, graph);
        for atom in body.atoms.iter_mut().filter(|atom| matches!(atom.source, Source::Stored(_))) {
            if let Some(condition) =
                body.conditions.iter_mut().find(|condition| **condition == alias(atom))
            {
                (*condition, atom.terms[GRAPH]) = (Condition::not_null(graph), graph);
            }
            if atom.terms[GRAPH] == graph {
                return Ok(());
            }
        }
        let mut rows = Join { conditions: vec![Condition::not_null(graph)], ..Join::default() };
        self.quad(&mut rows, [Term::Any; 3], graph);
        if graph.variable().is_none() {
            let found = self.has_match(body, rows, "graph")?;
            return self.binder.require(body, found);
        }
        let graphs = self.binder.distinct(table_of("graphs", rows, &[("graph", graph)]), PLACE)?;

        read_as(body, graphs, &[graph]);
        Ok(())
    }
}

/// Adds to `body` a `table` that is one atom of a view, with these `terms` for its columns.
pub fn read_as(body: &mut Join, table: OpenQuery, terms: &[Term]) {
    for mut atom in table.body.atoms {
        atom.terms.splice(atom.inputs.., terms.iter().copied());
        body.atoms.push(atom);
    }
}
