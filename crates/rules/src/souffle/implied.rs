//! The rules that a program's declarations imply: for inputs, for equivalences, and for relations that stay empty.

use std::collections::BTreeSet;

use quadrille_algebra::{Checked, QueryBinder, QueryError};
use quadrille_functions::souffle::Primitive;
use quadrille_value::text::{excerpt, suggest};
use quadrille_value::{Kind, Type, Value};

use super::transfer::DeclaredRelation;
use super::typing::conversion;
use crate::syntax::{
    Application, Disjunct, Expression, ExpressionForm, Identifier, OperatorUse, RuleClause, hidden,
};

/// An atom with a variable for each of so many columns.
fn row<'t>(name: &Identifier<'t>, width: usize) -> Application<'t> {
    let variable = |column| Expression::variable(hidden("column", column), &name.place);
    Application::of(name.clone(), (0..width).map(variable))
}

fn body_of<'t>(atoms: impl Into<Vec<Application<'t>>>) -> Disjunct<'t> {
    Disjunct { atoms: atoms.into(), ..Disjunct::default() }
}

/// The rule that copies the rows of so many columns `from` one relation `to` another.
pub fn copy<'t>(from: &Identifier<'t>, to: &Identifier<'t>, width: usize) -> RuleClause<'t> {
    RuleClause::rule(row(to, width), body_of([row(from, width)]))
}

/// The rule that gives an input its stored rows, as the types that it declares. A null is the empty symbol.
/// One that is stored so needs none, unless it `is_derived` too.
pub fn copy_input<'t>(
    relation: &DeclaredRelation,
    name: &Identifier<'t>,
    is_derived: bool,
    binder: &QueryBinder<'_>,
) -> Checked<Option<RuleClause<'t>>> {
    let refusal = |problem: String| {
        QueryError::at(&name.place, format!("the input `{}` {problem}", excerpt(&name.text)))
    };
    let record = binder.schema.relation(&name.text).ok_or_else(|| {
        refusal(format!("is not in the database{}", suggest(&name.text, binder.schema.names())))
    })?;
    // A database has no relation without columns. Any row stands for the one that such a relation can have.
    let (width, stored_width) = (relation.columns.len(), record.columns.len());
    if width != stored_width && width > 0 {
        return Err(refusal(format!("has {stored_width} columns in the database")));
    }
    let (mut head, body) =
        (row(name, width), body_of([Application { is_stored: true, ..row(name, stored_width) }]));
    let mut is_as_stored = width > 0;
    for (column, (argument, (_, primitive))) in
        head.arguments.iter_mut().zip(&relation.columns).enumerate()
    {
        let (value, stored) = (argument.value.clone(), Kind::of(&record.columns[column]));
        let has_nulls = binder.schema.has_null(&record, column);
        let is_whole = stored.is_exact_number() && stored.scale == 0;
        argument.value = match primitive {
            Primitive::Symbol if has_nulls => {
                let empty = Expression::new(ExpressionForm::Value("".into()), name.place.clone());
                let arguments = vec![value.under(OperatorUse::Cast("text", false)), empty];
                Expression::new(
                    ExpressionForm::Apply(OperatorUse::Function("coalesce"), arguments),
                    name.place.clone(),
                )
            }
            _ if has_nulls => {
                let column = excerpt(record.columns[column].name());
                return Err(refusal(format!(
                    "has nulls in `{column}`, which no {} can be; declare a symbol there, or store the relation without them",
                    primitive.name()
                )));
            }
            Primitive::Float if stored.is_number() || stored == Type::Null => {
                let rounding = conversion(Primitive::Float, Primitive::Float).into_iter();
                rounding.fold(value.under(OperatorUse::Cast("float", false)), Expression::under)
            }
            _ if stored == primitive.held_as() => continue,
            Primitive::Symbol => value.under(OperatorUse::Cast("text", false)),
            _ if is_whole || stored == Type::Null => value.under(OperatorUse::Cast("int", false)),
            _ => {
                let column = excerpt(record.columns[column].name());
                return Err(refusal(format!(
                    "has {stored} in `{column}`, and declares {}",
                    primitive.name()
                )));
            }
        };
        is_as_stored = false;
    }
    Ok((is_derived || !is_as_stored).then(|| RuleClause::rule(head, body)))
}

/// Lets the `rules` of an `eqrel` give pairs, and makes the relation their reflexive, symmetric and transitive closure.
pub fn close_equivalence<'t>(name: &Identifier<'t>, rules: &mut Vec<RuleClause<'t>>) {
    let pairs = Identifier { text: hidden(&name.text, "pairs"), ..name.clone() };
    let heads = rules.iter_mut().filter_map(|rule| rule.head.as_mut());
    let renamed = heads
        .filter(|head| head.name.text == name.text)
        .map(|head| head.name.text = pairs.text.clone());
    if renamed.count() == 0 {
        return;
    }
    let atom = |name: &Identifier<'t>, variables: [&'static str; 2]| {
        Application::of(
            name.clone(),
            variables.map(|variable| Expression::variable(variable.into(), &name.place)),
        )
    };
    for ends in [["y", "z"], ["z", "y"]] {
        let step = atom(&pairs, ends);
        rules.push(RuleClause::rule(atom(name, ["y", "y"]), body_of([step.clone()])));
        rules.push(RuleClause::rule(
            atom(name, ["x", "z"]),
            body_of([atom(name, ["x", "y"]), step]),
        ));
    }
}

/// Gives each of the `declared` relations that can have no row a rule that never holds, and that says its types.
pub fn start_empty_relations<'t>(
    declared: &[(&DeclaredRelation, &Identifier<'t>)],
    rules: &mut Vec<RuleClause<'t>>,
) {
    let unread = declared.iter().filter(|(relation, _)| relation.inputs.is_empty());
    let mut empty = BTreeSet::from_iter(
        unread.map(|(relation, _)| &*relation.name).chain(rules.iter().map(RuleClause::name)),
    );
    let mut pending = Vec::from_iter(rules.iter());
    while let Some(ready) = pending.iter().position(|rule| {
        rule.atoms().all(|atom| atom.is_stored || !empty.contains(&*atom.name.text))
    }) {
        empty.remove(pending.remove(ready).name());
    }
    let never = |&(relation, name): &(&DeclaredRelation, &Identifier<'t>)| {
        let constant = |value: Value<'static>| {
            Expression::new(ExpressionForm::Value(value), name.place.clone())
        };
        let zeros = relation.columns.iter().filter_map(|column| column.1.parse("0")).map(constant);
        RuleClause::rule(
            Application::of(name.clone(), zeros),
            Disjunct { tests: vec![constant(false.into())], ..Disjunct::default() },
        )
    };
    let starts = Vec::from_iter(
        declared.iter().filter(|(relation, _)| empty.contains(&*relation.name)).map(never),
    );
    rules.extend(starts);
}
