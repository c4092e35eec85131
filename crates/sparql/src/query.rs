//! The four forms of a query.
//!
//! | form | its answer |
//! | --- | --- |
//! | `SELECT` | a column of terms for each variable |
//! | `ASK` | one boolean |
//! | `CONSTRUCT`, `DESCRIBE` | the columns `s`, `p` and `o`, with each triple once |

use std::collections::btree_map::{BTreeMap, Entry};

use quadrille_algebra::limits::{MAX_VARIABLES, check_limit, on_stack};
use quadrille_algebra::{
    Checked, Condition, Expr, Field, Join, Limit, LogicalQuery, OpenQuery, OrderItem, QueryBinder,
    Term,
};
use quadrille_value::{Column, Type};
use spargebra::algebra::GraphPattern;
use spargebra::term::{NamedNode, NamedNodePattern, TermPattern, TriplePattern};

use crate::dataset;
use crate::dataset::Dataset;
use crate::parse::prefixes::Prefixes;
use crate::parse::tokens::{Token, TokenClass, tokens};
use crate::parse::{self, limits, prefixes};
use crate::select::Select;
use crate::solutions::{Binding, BindingName, Solutions, TermKinds, VariableScope};
use crate::terms::{IRIS, RESOURCES};
use crate::translator::{ActiveGraph, NEVER, PLACE, Translator, iri, literal, unbound};
use crate::triples::{read_as, table_of};

/// The stack for the deepest query within the limits.
const DEEP_STACK: usize = 16 << 20;
const TRIPLE: [&str; 3] = ["s", "p", "o"];

/// The query that `text` spells on a `dataset`. What its author should know is added to the `warnings`.
pub fn translate(
    text: &str,
    binder: QueryBinder<'_>,
    dataset: Dataset<'_>,
    warnings: &mut Vec<String>,
) -> Checked<LogicalQuery> {
    let mut tokens = tokens(text);
    // A shell ends each query so.
    tokens.pop_if(|last| last.text == ";");
    parse::check(&tokens)?;
    let prefixes = match &prefixes::undeclared(&tokens)[..] {
        [] => Prefixes::new(),
        names => prefixes::resolve(
            names,
            &*dataset::find(binder.schema, dataset.relation)?,
            binder.schema,
        )?,
    };
    let is_deep = limits::check(&tokens, &prefixes)?;
    let work = || translate_tokens(text, &tokens, &prefixes, binder, dataset, warnings);
    if is_deep { on_stack(DEEP_STACK, work) } else { work() }
}

fn translate_tokens(
    text: &str,
    tokens: &[Token<'_>],
    prefixes: &Prefixes<'_>,
    mut binder: QueryBinder<'_>,
    dataset: Dataset<'_>,
    warnings: &mut Vec<String>,
) -> Checked<LogicalQuery> {
    use spargebra::Query::{Ask, Construct, Describe, Select};
    let (mut given, mut firsts) = (VariableScope::default(), BTreeMap::new());
    for token in tokens.iter().filter(|token| token.class == TokenClass::Variable) {
        let Entry::Vacant(first) = firsts.entry(&token.text[1..]) else { continue };
        first.insert(token.start);
        check_limit(firsts.len(), MAX_VARIABLES, "variables", &token.place())?;
        if let Some(value) = binder.variable_parameter(&token.text[1..], &token.place())? {
            given.set(Binding {
                name: BindingName::Variable(&token.text[1..]),
                value,
                is_certain: true,
                terms: TermKinds::Any,
            });
        }
    }
    let query = parse::parse(text, tokens, prefixes)?;
    let mut translator = Translator {
        record: dataset::find(binder.schema, dataset.relation)?,
        binder,
        tokens,
        graph: ActiveGraph::Empty,
        named: query.dataset().map(|graphs| graphs.named.as_deref().unwrap_or_default()),
        base: query
            .base_iri()
            .filter(|_| tokens.iter().any(|token| token.is(&["base"])))
            .map(|base| base.as_str()),
        given,
        outer: VariableScope::default(),
        seed: None,
        now: None,
        draws: 0,
        depth: 0,
        copied_bytes: 0,
        reads_unnamed: false,
    };
    let chosen = dataset.default_graph.map(|name| [NamedNode::new_unchecked(name)]);
    let from = query.dataset().map(|graphs| &graphs.default[..]);
    let from = from.or(chosen.as_ref().map(|graphs| &graphs[..]));
    translator.graph = translator.default_graph(from, dataset.is_union)?;
    let (table, order, limit) = match &query {
        Select { pattern, .. } => {
            let mut list = tokens.iter().skip_while(|token| !token.is(&["select"]));
            let is_star = list
                .find(|token| !token.is(&["select", "distinct", "reduced"]))
                .is_some_and(|token| token.text == "*");
            translator.answer(pattern, |name| firsts.get(name).copied().filter(|_| is_star))?
        }
        Ask { pattern, .. } => (translator.ask(pattern)?, Vec::new(), None),
        Construct { template, pattern, .. } => {
            (translator.construct(template, pattern)?, Vec::new(), None)
        }
        Describe { pattern, .. } => (translator.describe(pattern)?, Vec::new(), None),
    };
    warnings.extend(translator.misses_every_graph().then(|| {
        "the default graph is empty, since every statement is in a named graph; \
         use GRAPH, or --union-graph to read them all"
            .to_owned()
    }));
    translator.binder.answer(table, order, limit, PLACE)
}

impl<'q> Translator<'_, 'q> {
    /// The answer of a `SELECT`, with its order and its slice. The variables of a `*` come as they are `first` written.
    fn answer(
        &mut self,
        pattern: &'q GraphPattern,
        first: impl Fn(&str) -> Option<usize>,
    ) -> Checked<(OpenQuery, Vec<OrderItem>, Option<Limit>)> {
        let select = Select::of(pattern);
        let (solutions, order) = self.select(&select)?;
        let (mut table, _) = solutions.into_table("answer");
        table.fields.sort_by_key(|field| first(&field.name));
        for Field { expr, .. } in &mut table.fields {
            *expr = self.as_term(expr.clone())?;
        }
        Ok((table, order, select.limit))
    }

    fn ask(&mut self, pattern: &'q GraphPattern) -> Checked<OpenQuery> {
        let (inner, mut body) = (self.subquery(pattern)?.body, Join::default());
        let expr = self.has_match(&mut body, inner, "ask")?;
        Ok(OpenQuery {
            name: "answer".into(),
            body,
            fields: vec![Field { name: "ask".into(), expr }],
        })
    }

    fn construct(
        &mut self,
        template: &'q [TriplePattern],
        pattern: &'q GraphPattern,
    ) -> Checked<OpenQuery> {
        // The blank nodes of the pattern are kept, since they tell its solutions apart.
        let mut matched = self.sliced(Select { variables: None, ..Select::of(pattern) })?;
        check_limit(template.len(), MAX_VARIABLES, "triples in a template", PLACE)?;
        let (mut blanks, mut triples) = (Vec::new(), Vec::new());
        // A triple whose subject, predicate or object is amiss is left out. Most templates can make no such.
        let bound = |name: &str| {
            matched.scope.get(BindingName::Variable(name)).filter(|binding| binding.is_certain)
        };
        let is_sure = |node: &TermPattern, is_subject: bool| match node {
            TermPattern::Variable(name) => bound(name.as_str())
                .is_some_and(|binding| !is_subject || binding.terms == TermKinds::Resources),
            _ => !is_subject || !matches!(node, TermPattern::Literal(_)),
        };
        let are_sure = [
            template.iter().all(|triple| is_sure(&triple.subject, true)),
            template
                .iter()
                .all(|triple| matches!(triple.predicate, NamedNodePattern::NamedNode(_))),
            !template.is_empty() && template.iter().all(|triple| is_sure(&triple.object, false)),
        ];
        for TriplePattern { subject, predicate, object } in template {
            let predicate = match predicate {
                NamedNodePattern::NamedNode(node) => Expr::value(iri(node.as_str()), PLACE),
                NamedNodePattern::Variable(variable) => {
                    self.term_of_variable(&mut matched, variable.as_str())?
                }
            };
            let [subject, object] =
                [subject, object].map(|node| self.made_node(&mut matched, node, &mut blanks));
            triples.push(vec![subject?, predicate, object?]);
        }
        // A stack needs a list, so an empty template has a triple that is always amiss.
        triples.extend(template.is_empty().then(|| vec![unbound(Type::Term); 3]));
        let (mut body, terms @ [s, p, o]) = (Join::default(), TRIPLE.map(|name| self.fresh(name)));
        self.stack(&mut body, matched, triples, &terms)?;
        let tests = [
            self.spelled_within(s, RESOURCES),
            self.spelled_within(p, IRIS),
            Condition::not_null(o),
        ];
        body.conditions
            .extend(tests.into_iter().zip(are_sure).filter(|pair| !pair.1).map(|pair| pair.0));
        self.binder.distinct(table_of("triples", body, &[("s", s), ("p", p), ("o", o)]), PLACE)
    }

    fn term_of_variable(&mut self, input: &mut Solutions<'q>, name: &'q str) -> Checked<Expr> {
        self.look_up(&mut input.body, &input.scope, name)
            .and_then(|binding| self.as_term(binding.value))
    }

    /// A subject or an object of a template. `blanks` are the labels of its blank nodes so far.
    fn made_node(
        &mut self,
        input: &mut Solutions<'q>,
        node: &'q TermPattern,
        blanks: &mut Vec<&'q str>,
    ) -> Checked<Expr> {
        match node {
            TermPattern::NamedNode(node) => Ok(Expr::value(iri(node.as_str()), PLACE)),
            TermPattern::Literal(node) => Ok(Expr::value(literal(node), PLACE)),
            TermPattern::Variable(variable) => self.term_of_variable(input, variable.as_str()),
            TermPattern::BlankNode(node) => {
                let place = blanks.iter().take_while(|&&label| label != node.as_str()).count();
                blanks.extend((place == blanks.len()).then_some(node.as_str()));
                self.drawn(input, -1 - place as i64)
                    .and_then(|drawn| self.call("bnode", vec![drawn]))
            }
        }
    }

    /// Has `body` bind `terms` to each of some `lists`, for each solution of the `input`.
    fn stack(
        &mut self,
        body: &mut Join,
        mut input: Solutions<'q>,
        mut lists: Vec<Vec<Expr>>,
        terms: &[Term],
    ) -> Checked<()> {
        if lists.is_empty() {
            input.body.conditions.push(NEVER);
            lists.push(vec![unbound(Type::Term); terms.len()]);
        }
        let columns =
            Vec::from_iter(TRIPLE[..terms.len()].iter().map(|&name| Column::new(name, Type::Term)));
        let stacked = self.binder.stack(input.into_table("template").0, lists, &columns, PLACE)?;
        read_as(body, stacked, terms);
        Ok(())
    }

    /// The triples whose subjects the solutions of `pattern` have.
    fn describe(&mut self, pattern: &'q GraphPattern) -> Checked<OpenQuery> {
        let matched = self.subquery(pattern)?;
        let nodes = matched
            .scope
            .0
            .iter()
            .map(|binding| Ok(vec![self.as_term(binding.value.clone())?]))
            .collect::<Checked<_>>()?;
        let (mut described, terms @ [s, p, o]) =
            (Join::default(), TRIPLE.map(|name| self.fresh(name)));
        self.stack(&mut described, matched, nodes, &[s])?;
        let (subjects, mut body) = (
            self.binder.distinct(table_of("described", described, &[("s", s)]), PLACE)?,
            Join::default(),
        );
        read_as(&mut body, subjects, &[s]);
        self.triple(&mut body, terms);
        Ok(table_of("triples", body, &[("s", s), ("p", p), ("o", o)]))
    }
}
