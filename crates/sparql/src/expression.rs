//! Expressions. Each gets the narrowest type of column that holds all its results.

use quadrille_algebra::{Checked, Comparison, Constant, Expr, Operation, QueryError};
use quadrille_value::rdf::XSD;
use quadrille_value::text::{excerpt, printable};
use quadrille_value::{Type, Value};
use spargebra::algebra::{Expression, Function};
use spargebra::term::Literal;

use crate::parse::respell::EARLIER_ITEM;
use crate::parse::tokens::Token;
use crate::solutions::{Binding, BindingName, Solutions, TermKinds};
use crate::translator::{PLACE, Translator, iri, literal, unbound};

/// The value of a literal that is written as a column of its datatype would spell it, or else its term.
fn constant(node: &Literal) -> Value<'static> {
    let text = node.value();
    let plain = match node.datatype().as_str().strip_prefix(XSD) {
        Some("string") => return text.to_owned().into(),
        Some("integer") => text.parse().ok().map(Value::Int),
        Some("boolean") => text.parse().ok().map(Value::Bool),
        _ => None,
    };
    plain.filter(|plain| plain.to_string() == text).unwrap_or_else(|| literal(node))
}

/// The operands of a chain of `&&`, or of `||`, and whether it is of the first.
pub fn junction(mut expression: &Expression) -> Option<(bool, Vec<&Expression>)> {
    let (is_all, mut parts) = (matches!(expression, Expression::And(..)), Vec::new());
    while let (Expression::And(left, right), true) | (Expression::Or(left, right), false) =
        (expression, is_all)
    {
        parts.push(&**right);
        expression = left;
    }
    (!parts.is_empty())
        .then(|| (is_all, [expression].into_iter().chain(parts.into_iter().rev()).collect()))
}

/// The comparison that `expression` is, and its sides.
pub fn comparison(expression: &Expression) -> Option<(Comparison, [&Expression; 2])> {
    match expression {
        Expression::Equal(left, right) => Some((Comparison::Equal, [left, right])),
        Expression::Less(left, right) => Some((Comparison::Less, [left, right])),
        Expression::LessOrEqual(left, right) => Some((Comparison::AtMost, [left, right])),
        Expression::Greater(left, right) => Some((Comparison::Greater, [left, right])),
        Expression::GreaterOrEqual(left, right) => Some((Comparison::AtLeast, [left, right])),
        _ => None,
    }
}

/// The type of the result of arithmetic on numbers of these types. A term may be any number.
fn widest(all: &[Expr]) -> Type {
    let has = |kind: Type| all.iter().any(|argument| argument.kind == kind);
    match (has(Type::Float), has(Type::Float32) && !has(Type::Term)) {
        (true, _) => Type::Float,
        (_, true) => Type::Float32,
        _ => Type::Term,
    }
}

impl<'q> Translator<'_, 'q> {
    /// An `expression` on some solutions, with all that is known of it.
    pub fn operand(
        &mut self,
        input: &mut Solutions<'q>,
        expression: &'q Expression,
    ) -> Checked<Binding<'q>> {
        let terms = match expression {
            Expression::Variable(variable) => {
                return self.look_up(&mut input.body, &input.scope, variable.as_str());
            }
            Expression::FunctionCall(Function::Custom(call), _)
                if let Some(name) = call.as_str().strip_prefix(EARLIER_ITEM) =>
            {
                return self.look_up(&mut input.body, &input.scope, name);
            }
            Expression::Coalesce(all) if let [only @ Expression::Variable(_)] = &all[..] => {
                return self.operand(input, only);
            }
            Expression::NamedNode(_) => TermKinds::Resources,
            _ => TermKinds::Made,
        };
        let value = self.expression(input, expression)?;
        Ok(Binding {
            name: BindingName::Blank(""),
            is_certain: value.known().is_some_and(|known| *known != Value::Null),
            value,
            terms,
        })
    }

    pub fn expression(
        &mut self,
        input: &mut Solutions<'q>,
        expression: &'q Expression,
    ) -> Checked<Expr> {
        self.nested(|this| match expression {
            Expression::NamedNode(node) => Ok(Expr::value(iri(node.as_str()), PLACE)),
            Expression::Literal(node) => Ok(Expr::value(constant(node), PLACE)),
            Expression::Variable(_) => Ok(this.operand(input, expression)?.value),
            Expression::FunctionCall(Function::Custom(call), _)
                if call.as_str().starts_with(EARLIER_ITEM) =>
            {
                Ok(this.operand(input, expression)?.value)
            }
            Expression::Add(left, right) => this.arithmetic(input, "+", &[left, right]),
            Expression::Subtract(left, right) => this.arithmetic(input, "-", &[left, right]),
            Expression::Multiply(left, right) => this.arithmetic(input, "*", &[left, right]),
            Expression::Divide(left, right) => this.arithmetic(input, "/", &[left, right]),
            Expression::UnaryPlus(inner) => this.arithmetic(input, "#plus", &[inner]),
            Expression::UnaryMinus(inner) => this.arithmetic(input, "#minus", &[inner]),
            Expression::FunctionCall(function, arguments) => {
                this.function(input, function, arguments)
            }
            Expression::Coalesce(all) => this.each(input, all).and_then(|all| this.coalesce(all)),
            Expression::If(condition, yes, no) => {
                let (condition, results) =
                    (this.truth(input, condition)?, this.each(input, [&**yes, no])?);
                let (results, kind) = this.alike(results)?;
                this.call_as(kind, "if", [vec![condition], results, vec![unbound(kind)]].concat())
            }
            _ => this.test(input, expression),
        })
    }

    fn each(
        &mut self,
        input: &mut Solutions<'q>,
        all: impl IntoIterator<Item = &'q Expression>,
    ) -> Checked<Vec<Expr>> {
        all.into_iter().map(|expression| self.expression(input, expression)).collect()
    }

    fn arithmetic(
        &mut self,
        input: &mut Solutions<'q>,
        name: &str,
        operands: &[&'q Expression],
    ) -> Checked<Expr> {
        let operands = self.each(input, operands.iter().copied())?;
        self.call_as(widest(&operands), name, operands)
    }

    /// The effective boolean value of `expression`.
    pub fn truth(
        &mut self,
        input: &mut Solutions<'q>,
        expression: &'q Expression,
    ) -> Checked<Expr> {
        let value = self.expression(input, expression)?;
        if value.kind == Type::Bool { Ok(value) } else { self.call("#truth", vec![value]) }
    }

    /// An `expression` of logic, or a comparison.
    fn test(&mut self, input: &mut Solutions<'q>, expression: &'q Expression) -> Checked<Expr> {
        if let Some((is_all, parts)) = junction(expression) {
            let parts =
                parts.into_iter().map(|part| self.truth(input, part)).collect::<Checked<_>>()?;
            return self.binder.junction(is_all, parts, PLACE);
        }
        if let Some((comparison, sides)) = comparison(expression) {
            return self.each(input, sides).and_then(|sides| self.compare(comparison, sides));
        }
        let opposite = match expression {
            Expression::Exists(pattern) => return self.exists(input, pattern),
            Expression::SameTerm(left, right) => {
                let sides =
                    self.each(input, [&**left, right]).and_then(|sides| self.alike(sides))?.0;
                return self.binder.apply(
                    Operation::Compare(Comparison::Equal),
                    sides,
                    Type::Bool.into(),
                    PLACE,
                );
            }
            Expression::In(first, items) => {
                let (first, items) = (self.expression(input, first)?, self.each(input, items)?);
                let first = self.held(&mut input.body, first, "value")?;
                let parts = items
                    .into_iter()
                    .map(|item| self.compare(Comparison::Equal, vec![first.clone(), item]));
                return self.binder.junction(false, parts.collect::<Checked<_>>()?, PLACE);
            }
            Expression::Bound(variable) => {
                let value = self.look_up(&mut input.body, &input.scope, variable.as_str())?.value;
                self.binder.is_null(value, PLACE)?
            }
            Expression::Not(inner) => self.truth(input, inner)?,
            _ => unreachable!("every other expression is taken before"),
        };
        self.binder.negate_if(true, opposite, PLACE)
    }

    /// A comparison of two `sides`. Integers, strings and booleans compare as they do in every language.
    pub fn compare(&self, comparison: Comparison, sides: Vec<Expr>) -> Checked<Expr> {
        match sides[0].kind == sides[1].kind
            && matches!(sides[0].kind.base, Type::Int | Type::Text | Type::Bool)
        {
            true => {
                self.binder.apply(Operation::Compare(comparison), sides, Type::Bool.into(), PLACE)
            }
            false => self.call(&comparison.to_string(), sides),
        }
    }

    fn function(
        &mut self,
        input: &mut Solutions<'q>,
        function: &Function,
        arguments: &'q [Expression],
    ) -> Checked<Expr> {
        let mut arguments = self.each(input, arguments)?;
        let name = &function.to_string().to_ascii_lowercase();
        let is_text = |argument: &Expr| argument.kind == Type::Text;
        match function {
            Function::Custom(datatype) => return self.cast(datatype.as_str(), arguments),
            Function::Rand | Function::Uuid | Function::StrUuid | Function::BNode => {
                // The calls of `BNODE` with a label agree with each other.
                self.draws += 1;
                let drawn = self.drawn(input, if arguments.is_empty() { self.draws } else { 0 })?;
                arguments.insert(0, drawn);
            }
            Function::Now => {
                arguments.push(
                    self.now
                        .get_or_insert_with(|| {
                            self.binder.constant(Constant::Now, Type::Timestamp, PLACE)
                        })
                        .clone(),
                );
            }
            Function::Iri => {
                arguments.extend(self.base.map(|base| Expr::value(base.to_owned(), PLACE)))
            }
            Function::Abs | Function::Ceil | Function::Floor | Function::Round => {
                return self.call_as(widest(&arguments), name, arguments);
            }
            Function::Concat if arguments.iter().any(is_text) => {
                return self.call_as(Type::Text, name, arguments);
            }
            Function::SubStr
            | Function::UCase
            | Function::LCase
            | Function::StrBefore
            | Function::StrAfter
            | Function::Replace
                if is_text(&arguments[0]) =>
            {
                return self.call_as(Type::Text, name, arguments);
            }
            _ => {}
        }
        self.call(name, arguments)
    }

    /// A function that an IRI names. Only the casts to XSD's datatypes are known.
    pub fn cast(&self, function: &str, mut arguments: Vec<Expr>) -> Checked<Expr> {
        let kind = match function.strip_prefix(XSD).filter(|name| quadrille_terms::has_cast(name)) {
            None => return Err(self.refuse_call(function, "is not known")),
            Some(_) if arguments.len() != 1 => {
                return Err(self.refuse_call(function, "takes one argument"));
            }
            Some("string") => Type::Text,
            Some("boolean") => Type::Bool,
            Some("float") => Type::Float32,
            Some("double") => Type::Float,
            Some(_) => Type::Term,
        };
        arguments.push(Expr::value(iri(function), PLACE));
        self.call_as(kind, "#cast", arguments)
    }

    /// The error of a call of `function`, which names that as the query does.
    fn refuse_call(&self, function: &str, problem: &str) -> QueryError {
        let may_name = |token: &Token<'_>| match token.prefix() {
            Some(prefix) => function.ends_with(&token.text[prefix.len() + 1..]),
            None => token.is_iri() && function.ends_with(token.text.trim_matches(['<', '>'])),
        };
        let mut calls = self
            .tokens
            .array_windows()
            .filter(|[_, open, first]| open.text == "(" && first.is_in_expression);
        let name = calls.find(|[name, ..]| may_name(name)).map(|[name, ..]| name);
        let short =
            name.filter(|name| !name.is_iri()).map(|name| format!("`{}`, ", excerpt(name.text)));
        let (short, comma) = short.map_or((String::new(), ""), |short| (short, ","));
        let message = format!("the function {short}<{}>{comma} {problem}", printable(function));
        QueryError::at(&name.map_or(PLACE.clone(), Token::place), message)
    }

    /// What the call with this `number` draws from: bytes that differ from run to run, and from solution to solution.
    pub fn drawn(&mut self, input: &mut Solutions<'q>, number: i64) -> Checked<Expr> {
        let seed = self
            .seed
            .get_or_insert_with(|| self.binder.constant(Constant::Seed, Type::Int, PLACE))
            .clone();
        let identity = self.binder.identity(&mut input.body, PLACE)?;
        let matched = input
            .scope
            .0
            .iter()
            .filter(|binding| number != 0 || binding.terms != TermKinds::Made)
            .map(|binding| binding.value.clone())
            .filter(|value| !identity.contains(value));
        self.call(
            "#tuple",
            [seed, Expr::value(number, PLACE)]
                .into_iter()
                .chain(matched)
                .chain(identity.clone())
                .collect(),
        )
    }
}
