//! The state of a translation, and the small steps that all its parts take.

use std::sync::Arc;

use quadrille_algebra::limits::{MAX_DEPTH, check_limit};
use quadrille_algebra::{
    Checked, Comparison, Condition, Expr, Join, Operation, QueryBinder, Source, SourceRange, Term,
    Variable,
};
use quadrille_format::catalog::RelationEntry;
use quadrille_value::rdf::Parts;
use quadrille_value::{Type, Value};
use spargebra::term::{Literal, NamedNode};

use crate::parse::tokens::Token;
use crate::solutions::{Binding, BindingName, TermKinds, VariableScope};

/// The parser's tree has no places, so what is made of it points at the start of the query.
pub const PLACE: &SourceRange = &(0..0);
/// The condition that no match passes.
pub const NEVER: Condition = Condition::Any(Vec::new());
/// The most bytes of constants that are copied to the places where their variables are used.
const MAX_COPIED_BYTES: usize = 64 << 20;

/// The graph that triples are matched in.
#[derive(Clone)]
pub enum ActiveGraph {
    /// The rows that name no graph, which have this constant for null.
    Unnamed(Term),
    /// That of this constant.
    One(Term),
    /// That of a variable, which the pattern around them binds.
    Each(Variable),
    /// The triples of a view, which merges several.
    Merged(Source),
    Empty,
}

pub struct Translator<'d, 'q> {
    pub binder: QueryBinder<'d>,
    pub tokens: &'q [Token<'q>],
    /// The triples or quads.
    pub record: Arc<RelationEntry>,
    pub graph: ActiveGraph,
    /// The graphs that `GRAPH` may choose, unless it may choose any.
    pub named: Option<&'q [NamedNode]>,
    pub base: Option<&'q str>,
    /// The variables that are given as parameters.
    pub given: VariableScope<'q>,
    /// Inside an `EXISTS`, the variables of the solution that it is tested for.
    pub outer: VariableScope<'q>,
    /// The run's seed and its `NOW()`, once they have been needed.
    pub seed: Option<Expr>,
    pub now: Option<Expr>,
    /// The calls so far that draw something at random.
    pub draws: i64,
    /// How many operations are around the one at hand.
    pub depth: usize,
    pub copied_bytes: usize,
    /// Whether a triple is matched in [`ActiveGraph::Unnamed`].
    pub reads_unnamed: bool,
}

pub fn iri(iri: &str) -> Value<'static> {
    Value::Term(["<", iri, ">"].concat().into())
}

pub fn literal(literal: &Literal) -> Value<'static> {
    let parts = match literal.language() {
        Some(language) => Parts::Text(literal.value().into(), language),
        None => Parts::Typed(literal.value().into(), literal.datatype().as_str()),
    };
    Value::Term(parts.spelled().into())
}

/// The null of a type.
pub fn unbound(kind: Type) -> Expr {
    let mut null = Expr::value(Value::Null, PLACE);
    null.kind = kind.into();
    null
}

/// An expression for a `term` of the join that holds RDF terms.
pub fn of_term(term: Term) -> Expr {
    Expr::term(term, Type::Term.into(), PLACE)
}

impl<'q> Translator<'_, 'q> {
    /// Takes a `step` into an operation, unless too many are around it.
    pub fn nested<T>(&mut self, step: impl FnOnce(&mut Self) -> Checked<T>) -> Checked<T> {
        self.depth += 1;
        check_limit(self.depth, MAX_DEPTH, "nested operations", PLACE)?;
        let result = step(self);
        self.depth -= 1;
        result
    }

    /// A call of a function of terms.
    pub fn call(&self, name: &str, arguments: Vec<Expr>) -> Checked<Expr> {
        self.call_as(quadrille_terms::function(name).result(&[]).base, name, arguments)
    }

    /// The same, where all its results are known to be of the datatype that `kind` stands for.
    pub fn call_as(&self, kind: Type, name: &str, arguments: Vec<Expr>) -> Checked<Expr> {
        self.binder.apply(
            Operation::Function(quadrille_terms::function(name)),
            arguments,
            kind.into(),
            PLACE,
        )
    }

    /// `expr` in a column of terms.
    pub fn as_term(&self, expr: Expr) -> Checked<Expr> {
        if expr.kind == Type::Term { Ok(expr) } else { self.call("#term", vec![expr]) }
    }

    /// Some expressions in columns of one type, and that type.
    pub fn alike(&self, mut all: Vec<Expr>) -> Checked<(Vec<Expr>, Type)> {
        let is_null = |value: &Expr| value.known() == Some(&Value::Null);
        let mut kinds = all.iter().filter(|value| !is_null(value)).map(|value| value.kind.base);
        let kind =
            kinds.next().filter(|&first| kinds.all(|other| other == first)).unwrap_or(Type::Term);
        for value in all.iter_mut().filter(|value| value.kind != kind) {
            *value = if is_null(value) { unbound(kind) } else { self.as_term(value.clone())? };
        }
        Ok((all, kind))
    }

    /// The first of some expressions that is no error.
    pub fn coalesce(&self, all: Vec<Expr>) -> Checked<Expr> {
        let (mut all, kind) = self.alike(all)?;
        all.extend(all.is_empty().then(|| unbound(kind)));
        self.binder.apply(Operation::Coalesce, all, kind.into(), PLACE)
    }

    /// A term of `body` that has the value of `expr`.
    pub fn term(&mut self, body: &mut Join, expr: Expr, name: &str) -> Checked<Term> {
        self.binder.count_nodes(&expr)?;
        Ok(self.binder.bind(body, expr, name))
    }

    /// A variable or a constant of `body` that has the value of `expr`.
    pub fn held(&mut self, body: &mut Join, expr: Expr, name: &str) -> Checked<Expr> {
        let kind = expr.kind;
        if expr.known().is_some() {
            Ok(expr)
        } else {
            Ok(Expr::term(self.term(body, expr, name)?, kind, PLACE))
        }
    }

    pub fn constant(&mut self, value: Value<'static>) -> Term {
        self.binder.bind(&mut Join::default(), Expr::value(value, PLACE), "")
    }

    pub fn fresh(&mut self, name: &str) -> Term {
        Term::Variable(self.binder.variable(name))
    }

    /// The condition that two expressions are the same term, or are not. Both must be bound.
    pub fn identity(
        &mut self,
        body: &mut Join,
        sides: [Expr; 2],
        is_same: bool,
    ) -> Checked<Condition> {
        let mut sides = self.alike(sides.into())?.0;
        sides.sort_by_key(Expr::is_constant);
        let [left, right] = [0, 1].map(|side| self.term(body, sides[side].clone(), "term"));
        Ok(Condition::Compare(
            left?,
            if is_same { Comparison::Equal } else { Comparison::NotEqual },
            right?,
        ))
    }

    /// Lets `body` have only the matches in which two bindings agree. An unbound one agrees with any.
    pub fn require_compatible(&mut self, body: &mut Join, both: [&Binding<'q>; 2]) -> Checked<()> {
        let mut ways =
            vec![self.identity(body, both.map(|binding| binding.value.clone()), true)?];
        for binding in both.into_iter().filter(|binding| !binding.is_certain) {
            ways.push(Condition::IsNull(self.term(body, binding.value.clone(), "term")?));
        }
        body.conditions.push(if ways.len() == 1 { ways.remove(0) } else { Condition::Any(ways) });
        Ok(())
    }

    /// The one binding that two compatible ones make. Of two that are certain, it is the second.
    pub fn merged(
        &mut self,
        body: &mut Join,
        [first, second]: [&Binding<'q>; 2],
    ) -> Checked<Binding<'q>> {
        Ok(match (first.is_certain, second.is_certain) {
            (true, true) if first.terms == TermKinds::Resources => {
                Binding { terms: first.terms, ..second.clone() }
            }
            (_, true) => second.clone(),
            (true, _) => first.clone(),
            _ => {
                let value = self.coalesce(vec![first.value.clone(), second.value.clone()])?;
                let terms = if first.terms == second.terms { first.terms } else { TermKinds::Any };
                Binding {
                    value: self.held(body, value, first.name.shown())?,
                    terms,
                    ..first.clone()
                }
            }
        })
    }

    /// What a variable stands for in an expression on the solutions of `body` and `scope`.
    pub fn look_up(
        &mut self,
        body: &mut Join,
        scope: &VariableScope<'q>,
        name: &'q str,
    ) -> Checked<Binding<'q>> {
        let name = BindingName::Variable(name);
        let binding = match (self.given.get(name), self.outer.get(name).cloned(), scope.get(name)) {
            (Some(only), ..) | (_, None, Some(only)) => only.clone(),
            (_, Some(outer), Some(inner)) => self.merged(body, [&outer, inner])?,
            (_, Some(outer), None) => outer,
            (_, None, None) => Binding {
                name,
                value: unbound(Type::Term),
                is_certain: false,
                terms: TermKinds::Any,
            },
        };
        if let Some(Value::Text(text) | Value::Term(text)) = binding.value.known() {
            self.copied_bytes += text.len();
            let what = "bytes, with each variable's constant written in its place,";
            check_limit(self.copied_bytes, MAX_COPIED_BYTES, what, PLACE)?;
        }
        Ok(binding)
    }
}
