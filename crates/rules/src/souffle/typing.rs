//! Giving each constant and functor of a rule its type.
//!
//! In Soufflé `1` may be a number, an unsigned or a float, and `+` means something else for each. Types spread
//! from the declared columns, through variables, comparisons and operators. What they do not reach is a number.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::collections::BTreeMap;

use quadrille_algebra::{Aggregate, Checked, Comparison, Operation, QueryError, SourceRange};
use quadrille_functions::souffle::Primitive::{self, Float, Number, Symbol, Unsigned};
use quadrille_value::Value;
use quadrille_value::text::{excerpt, suggest};

use crate::syntax::{
    Aggregation, Application, Disjunct, Expression, ExpressionForm, OperatorUse, RuleClause,
    is_hidden,
};

/// The primitive type of each type that a program has, and those of the columns of each relation.
#[derive(Default)]
pub struct Declared {
    pub types: BTreeMap<String, Primitive>,
    pub relations: BTreeMap<String, Vec<Primitive>>,
}

/// What a functor takes and gives.
enum Signature {
    /// Any number of operands, of the type of its result.
    Uniform,
    /// Operands of one type, and it gives a truth.
    Comparison,
    /// One operand of any type.
    Conversion(Primitive),
    /// Operands of these types. It gives a truth if it has no type.
    Fixed(&'static [Primitive], Option<Primitive>),
    /// Any number of symbols.
    Concatenation,
    /// Truths.
    Logic,
}

/// The types of the variables of one rule.
pub struct Typing<'d, 't> {
    declared: &'d Declared,
    variables: BTreeMap<Cow<'t, str>, Primitive>,
}

/// The operator that applies a functor to operands of which the first has this type, if there is one.
pub fn functor(name: &str, first: Primitive) -> Option<OperatorUse<'static>> {
    match name {
        "min" => Some(OperatorUse::Function("least")),
        "max" => Some(OperatorUse::Function("greatest")),
        _ => first.functor(name).map(|function| {
            OperatorUse::Typed(Operation::Function(function), function.result(&[]).base)
        }),
    }
}

/// The conversion to a type. To its own type, it wraps or rounds a value to 32 bits.
pub fn conversion(from: Primitive, to: Primitive) -> Option<OperatorUse<'static>> {
    functor(["to_number", "to_unsigned", "to_float", "to_string"][to as usize], from)
}

/// Makes tests of the calls of `match` and `contains`, which are written as atoms are.
pub fn separate_constraints(branch: &mut Disjunct<'_>) {
    let is_constraint =
        |atom: &mut Application<'_>| matches!(&*atom.name.text, "match" | "contains");
    for atom in branch.atoms.extract_if(.., is_constraint) {
        let (place, negated) = (atom.place.clone(), atom.negated);
        let test =
            Expression::new(ExpressionForm::Call(Application { negated: false, ..atom }), place);
        branch.tests.push(if negated { test.under(OperatorUse::Not) } else { test });
    }
}

impl<'d, 't> Typing<'d, 't> {
    /// Finds the types of the variables of some rules, which agree on those.
    pub fn infer(declared: &'d Declared, rules: &[RuleClause<'t>]) -> Self {
        let mut typing = Self { declared, variables: BTreeMap::new() };
        loop {
            let known = typing.variables.len();
            for rule in rules {
                rule.branches.iter().for_each(|branch| typing.infer_branch(branch));
                rule.head.iter().for_each(|head| typing.infer_atom(head));
            }
            if typing.variables.len() == known {
                return typing;
            }
        }
    }

    fn infer_branch(&mut self, branch: &Disjunct<'t>) {
        branch.atoms.iter().for_each(|atom| self.infer_atom(atom));
        branch.tests.iter().for_each(|test| self.impose(test, None));
        for aggregation @ Aggregation { function, target, body, result, .. } in &branch.aggregates {
            self.infer_branch(body);
            let given = self.of_aggregation(aggregation);
            given
                .into_iter()
                .for_each(|given| _ = self.variables.entry(result.clone()).or_insert(given));
            if let Some(target) = target {
                let wanted = given.filter(|_| *function != Aggregate::Avg);
                self.impose(target, self.of(target).or(wanted));
            }
        }
    }

    fn infer_atom(&mut self, atom: &Application<'t>) {
        let columns = self.columns(atom);
        atom.values().zip(columns).for_each(|(value, column)| self.impose(value, column));
    }

    /// The types of the columns that `atom` reads, as far as they are known. Those of a range are all alike.
    fn columns(&self, atom: &Application<'t>) -> Vec<Option<Primitive>> {
        match self.declared.relations.get(&*atom.name.text) {
            Some(columns) => columns.iter().copied().map(Some).collect(),
            None => {
                let of_range = self.variables.get(&atom.name.text).copied();
                vec![of_range.or_else(|| self.common(atom.values())); atom.arguments.len()]
            }
        }
    }

    fn of_aggregation(&self, aggregation: &Aggregation<'t>) -> Option<Primitive> {
        match aggregation.function {
            Aggregate::Count => Some(Number),
            Aggregate::Avg => Some(Float),
            _ => self
                .common(&aggregation.target)
                .or(self.variables.get(&aggregation.result).copied()),
        }
    }

    fn signature(&self, value: &Expression<'t>) -> Option<Signature> {
        Some(match &value.form {
            ExpressionForm::Apply(OperatorUse::Function(_), _) => Signature::Uniform,
            ExpressionForm::Apply(OperatorUse::Compare(_), _) => Signature::Comparison,
            ExpressionForm::Apply(OperatorUse::Cast(name, _), _) => {
                match self.declared.types.get(*name) {
                    Some(&primitive) => Signature::Conversion(primitive),
                    None => Signature::Uniform,
                }
            }
            ExpressionForm::Apply(..) => Signature::Logic,
            ExpressionForm::Call(call) => match &*call.name.text {
                "min" | "max" => Signature::Uniform,
                "to_number" => Signature::Conversion(Number),
                "to_unsigned" => Signature::Conversion(Unsigned),
                "to_float" => Signature::Conversion(Float),
                "to_string" => Signature::Conversion(Symbol),
                "cat" => Signature::Concatenation,
                "strlen" => Signature::Fixed(&[Symbol], Some(Number)),
                "substr" => Signature::Fixed(&[Symbol, Number, Number], Some(Symbol)),
                "match" | "contains" => Signature::Fixed(&[Symbol, Symbol], None),
                _ => return None,
            },
            _ => return None,
        })
    }

    /// The type that `value` has wherever it stands, if any.
    fn of(&self, value: &Expression<'t>) -> Option<Primitive> {
        match &value.form {
            ExpressionForm::Variable(name) => self.variables.get(name).copied(),
            ExpressionForm::Value(Value::Text(_)) => Some(Symbol),
            ExpressionForm::Number(digits) if digits.ends_with('u') => Some(Unsigned),
            ExpressionForm::Number(digits) => (digits.matches('.').count() == 1).then_some(Float),
            _ => match self.signature(value)? {
                Signature::Uniform => self.common(value.operands()),
                Signature::Conversion(result) => Some(result),
                Signature::Fixed(_, result) => result,
                Signature::Concatenation => Some(Symbol),
                Signature::Comparison | Signature::Logic => None,
            },
        }
    }

    fn common<'e>(&self, values: impl IntoIterator<Item = &'e Expression<'t>>) -> Option<Primitive>
    where
        't: 'e,
    {
        values.into_iter().find_map(|value| self.of(value))
    }

    /// The type that each operand of `value` needs, if that has the `wanted` one.
    fn of_operands(
        &self,
        value: &Expression<'t>,
        wanted: Option<Primitive>,
    ) -> Vec<Option<Primitive>> {
        let all = match self.signature(value) {
            Some(Signature::Fixed(operands, _)) => {
                return operands.iter().copied().map(Some).collect();
            }
            Some(Signature::Uniform) => wanted,
            Some(Signature::Comparison) => self.common(value.operands()),
            Some(Signature::Conversion(result)) => {
                let is_cast = matches!(value.form, ExpressionForm::Apply(..));
                self.common(value.operands()).or(is_cast.then_some(result))
            }
            Some(Signature::Concatenation) => Some(Symbol),
            Some(Signature::Logic) | None => None,
        };
        vec![all; value.operands().count()]
    }

    fn impose(&mut self, value: &Expression<'t>, wanted: Option<Primitive>) {
        if let (ExpressionForm::Variable(name), Some(wanted)) = (&value.form, wanted) {
            self.variables.entry(name.clone()).or_insert(wanted);
        }
        let needed = self.of_operands(value, wanted);
        value.operands().zip(needed).for_each(|(operand, needed)| self.impose(operand, needed));
    }

    /// Checks a rule, and replaces its numbers and functors with those of their types.
    pub fn apply(&self, rule: &mut RuleClause<'t>) -> Checked<()> {
        rule.head.iter_mut().try_for_each(|head| self.apply_to_atom(head))?;
        rule.branches.iter_mut().try_for_each(|branch| self.apply_to_branch(branch))
    }

    fn apply_to_branch(&self, branch: &mut Disjunct<'t>) -> Checked<()> {
        branch.atoms.iter_mut().try_for_each(|atom| self.apply_to_atom(atom))?;
        branch.tests.iter_mut().try_for_each(|test| self.apply_to(test, None))?;
        for aggregation in &mut branch.aggregates {
            let gives = self.of_aggregation(aggregation).unwrap_or(Number);
            let result = Expression::variable(aggregation.result.clone(), &aggregation.place);
            self.check(&result, Some(gives))?;
            self.apply_to_branch(&mut aggregation.body)?;
            if let Some(target) = &mut aggregation.target {
                let takes = self.of(target).unwrap_or(gives);
                self.apply_to(target, Some(takes))?;
            }
            if matches!(aggregation.function, Aggregate::Sum | Aggregate::Avg) {
                aggregation.rounding = conversion(gives, gives);
                aggregation.counts_wildcards = !is_materialised(&aggregation.body);
            }
        }
        Ok(())
    }

    fn apply_to_atom(&self, atom: &mut Application<'t>) -> Checked<()> {
        let (columns, name) = (self.columns(atom), &atom.name);
        if !self.declared.relations.contains_key(&*name.text) && !is_hidden(&name.text) {
            let hint = suggest(&name.text, self.declared.relations.keys());
            let message = format!("the relation `{}` has no `.decl`{hint}", excerpt(&name.text));
            return Err(QueryError::at(&name.place, message));
        }
        if columns.len() != atom.arguments.len() {
            return Err(miscount(&name.text, columns.len(), &name.place));
        }
        let mut arguments = atom.arguments.iter_mut().zip(columns);
        arguments.try_for_each(|(argument, column)| {
            self.apply_to(&mut argument.value, column.or(Some(Number)))
        })
    }

    /// Fails if `value` has another type than the `wanted` one, which is none for a truth.
    fn check(&self, value: &Expression<'t>, wanted: Option<Primitive>) -> Checked<()> {
        match self.of(value) {
            Some(actual) if Some(actual) != wanted => {
                let wanted = wanted.map_or("condition", Primitive::name);
                let message =
                    format!("this is of the type {}, where {wanted} is needed", actual.name());
                Err(QueryError::at(&value.place, message))
            }
            _ => Ok(()),
        }
    }

    fn apply_to(&self, value: &mut Expression<'t>, wanted: Option<Primitive>) -> Checked<()> {
        self.check(value, wanted)?;
        let (place, primitive) = (&value.place.clone(), wanted.unwrap_or(Number));
        let refusal = |message: String| QueryError::at(place, message);
        if let Some(digits) = numeral(value, primitive) {
            let number = Some(primitive)
                .filter(|_| primitive != Symbol)
                .and_then(|kind| kind.parse(&digits));
            let misfit = || refusal(format!("`{}` is no {}", excerpt(&digits), primitive.name()));
            value.form = ExpressionForm::Value(number.ok_or_else(misfit)?.into_owned());
            return Ok(());
        }
        let (signature, needed) = (self.signature(value), self.of_operands(value, Some(primitive)));
        let count =
            if let Some(Signature::Conversion(_)) = signature { 1 } else { needed.len().max(1) };
        let default = (!matches!(signature, Some(Signature::Logic))).then_some(Number);
        let first = needed.first().copied().flatten().unwrap_or(Number);
        let operator = match (&value.form, &signature) {
            (ExpressionForm::Call(Application { name, .. }), None) => {
                return Err(refusal(format!(
                    "the functor `{}` is not supported",
                    excerpt(&name.text)
                )));
            }
            (ExpressionForm::Call(call), _) if call.arguments.len() != count => {
                return Err(miscount(&call.name.text, count, place));
            }
            (ExpressionForm::Call(call), _) => functor(&call.name.text, first),
            (ExpressionForm::Apply(OperatorUse::Function(name), _), _) => functor(name, first),
            (ExpressionForm::Apply(OperatorUse::Cast(..), _), _) if first == primitive => {
                Some(OperatorUse::Function("coalesce"))
            }
            (ExpressionForm::Apply(OperatorUse::Cast(..), _), _) => {
                conversion(first, primitive).filter(|_| first.held_as() == primitive.held_as())
            }
            (ExpressionForm::Apply(operator, _), _) => Some(*operator),
            _ => return Ok(()),
        };
        let operator = operator
            .ok_or_else(|| refusal(format!("this is not defined for the type {}", first.name())))?;
        let mut operands = value.take_operands();
        for (operand, needed) in operands.iter_mut().zip(needed) {
            self.apply_to(operand, needed.or(default))?;
        }
        value.form = match operator {
            OperatorUse::Compare(comparison) if first == Float && !comparison.is_identity() => {
                ordered_floats(comparison, operands, place)
            }
            _ => ExpressionForm::Apply(operator, operands),
        };
        Ok(())
    }
}

/// That two floats compare so. In the engine NaN is the greatest float, and in a program it is in no order.
fn ordered_floats<'t>(
    comparison: Comparison,
    sides: Vec<Expression<'t>>,
    place: &SourceRange,
) -> ExpressionForm<'t> {
    let greater = sides[usize::from(comparison.holds(Ordering::Less))].clone();
    let nan = Expression::new(ExpressionForm::Value(Value::Float(f64::NAN)), place.clone());
    let order = Expression::new(
        ExpressionForm::Apply(OperatorUse::Compare(comparison), sides),
        place.clone(),
    );
    ExpressionForm::Apply(
        OperatorUse::And,
        vec![order, Expression::compare(greater, Comparison::NotEqual, nan)],
    )
}

fn miscount(name: &str, count: usize, place: &SourceRange) -> QueryError {
    QueryError::at(place, format!("the number of arguments of `{}` must be {count}", excerpt(name)))
}

/// How a file of facts would spell `value` as this `primitive`, if it is a number that is written.
fn numeral<'t>(value: &Expression<'t>, primitive: Primitive) -> Option<Cow<'t, str>> {
    match &value.form {
        ExpressionForm::Number(digits)
            if let Ok(address) = digits.parse::<std::net::Ipv4Addr>() =>
        {
            let bits = address.to_bits();
            Some(
                if primitive == Number { (bits as i32).to_string() } else { bits.to_string() }
                    .into(),
            )
        }
        ExpressionForm::Number(digits) => Some(digits.strip_suffix('u').unwrap_or(digits).into()),
        // The least number has no positive twin.
        ExpressionForm::Apply(OperatorUse::Function("negate"), only)
            if let (ExpressionForm::Number(digits @ ("2147483648" | "0x80000000")), Number) =
                (&only[0].form, primitive) =>
        {
            Some(format!("-{digits}").into())
        }
        _ => None,
    }
}

/// Whether Soufflé makes a relation of the named variables of this body before it adds anything up.
fn is_materialised(body: &Disjunct<'_>) -> bool {
    let atoms = Vec::from_iter(
        body.atoms.iter().filter(|atom| !atom.negated && !is_hidden(&atom.name.text)),
    );
    let variables =
        Vec::from_iter(atoms.iter().flat_map(|atom| atom.values()).flat_map(Expression::variables));
    let repeats = (1..variables.len()).any(|later| variables[..later].contains(&variables[later]));
    atoms.len() > 1 || !body.aggregates.is_empty() || repeats
}
