//! Calls of functions and operators: finding the form that fits the arguments.

use std::cmp::Ordering;

use quadrille_format::decimal::Decimal;
use quadrille_format::text::{excerpt, suggest};
use quadrille_format::{Kind, Type, Value};
use quadrille_functions::{Class, FUNCTIONS, Fault, Function};

use super::leaves::Draft;
use crate::aggregate::Aggregate;
use crate::comparison::Comparison;
use crate::error::{Checked, Place, QueryError};
use crate::evaluate::Evaluator;
use crate::expression::{Expr, Form, Operation};

/// The functions that are operations of their own, since they choose among their arguments.
const CHOOSERS: [&str; 5] = ["coalesce", "ifnull", "nullif", "greatest", "least"];

/// The names that a query may call.
fn names() -> impl Iterator<Item = &'static str> {
    let public = FUNCTIONS.iter().filter(|own| own.is_public());
    public.flat_map(|own| own.names).copied().chain(CHOOSERS)
}

/// Whether there is a scalar function with this name, in any letter case.
pub fn is_function(name: &str) -> bool {
    names().any(|known| known.eq_ignore_ascii_case(name))
}

/// The type that each argument is cast to, if `function` takes them. Text that the query gives is
/// taken for what else it may spell, if that `is_allowed`.
fn fitting(function: &Function, arguments: &[Expr], is_allowed: bool) -> Option<Vec<Kind>> {
    // In `1 + '5'` the text is no date, and in `-'5'` no interval.
    let is_arithmetic = function.is_operator()
        && (arguments.iter().any(|own| own.kind.is_number())
            || function.names[0] != "||" && arguments.iter().all(Expr::is_given_text));
    // In `$since - INTERVAL '1 day'` it is an instant.
    if let [Expr { form: Form::Parameter(_), kind, .. }, later] = arguments
        && (kind.base, later.kind.base) == (Type::Text, Type::Interval)
        && function.classes(2)?.all(|class| class.usual() == Type::Interval)
    {
        return None;
    }
    let is_read =
        |own: &Expr| is_allowed && own.is_given_text() && !(is_arithmetic && own.known().is_some());
    let fit = |(class, own): (Class, &Expr)| match own.form {
        Form::Fraction(written) => class.accept(Kind::widest_decimal(written.scale)),
        _ if is_read(own) && class.reads_text() => Some(class.usual()),
        _ => class.accept(own.kind),
    };
    function.classes(arguments.len())?.zip(arguments).map(fit).collect()
}

impl Draft<'_> {
    /// A call that a query writes by name, in any letter case.
    pub fn call_named(&mut self, name: &str, arguments: Vec<Expr>, place: &Place) -> Checked<Expr> {
        if !is_function(name) {
            let hint = suggest(name, names().chain(Aggregate::NAMES.map(|own| own.0)));
            return Err(QueryError::at(
                place,
                format!("there is no function `{}`{hint}", excerpt(name)),
            ));
        }
        self.call(&name.to_ascii_lowercase(), arguments, place)
    }

    /// A call of an entry of the table of functions, or of an operator.
    pub fn call(&mut self, name: &str, arguments: Vec<Expr>, place: &Place) -> Checked<Expr> {
        match (name, &arguments[..]) {
            _ if CHOOSERS.contains(&name) => return self.choose(name, arguments, place),
            ("+", [only])
                if only.kind.is_number()
                    || matches!(only.kind.base, Type::Null | Type::Interval) =>
            {
                self.type_of(only);
                return Ok(only.clone().at(place));
            }
            ("-", [Expr { form: Form::Fraction(own), kind, .. }]) => {
                return Ok(Expr::new(
                    Form::Fraction(Decimal { units: -own.units, ..*own }),
                    *kind,
                    place,
                ));
            }
            _ => {}
        }
        let forms = || FUNCTIONS.iter().filter(|own| own.names.contains(&name));
        let found = [false, true].into_iter().find_map(|reads_text| {
            forms().find_map(|own| Some((own, fitting(own, &arguments, reads_text)?)))
        });
        let Some((function, kinds)) = found else {
            let given: Vec<_> = arguments.iter().map(|own| own.kind.base.to_string()).collect();
            let known: Vec<_> = forms().map(Function::signature).collect();
            let call = forms().next().map(|own| own.spell(&given)).unwrap_or_default();
            return Err(QueryError::at(
                place,
                format!("there is no {call}, only {}", known.join("; ")),
            ));
        };
        // A parameter's type may not be known yet, and then neither is that of the result.
        let is_open = function.is_strict
            && arguments.iter().any(|own| own.kind == Type::Null)
            && forms().filter_map(|own| fitting(own, &arguments, true)).count() > 1;
        let coerced = arguments.into_iter().zip(kinds).map(|(own, kind)| self.coerced(own, kind));
        let arguments: Vec<Expr> = coerced.collect::<Checked<_>>()?;
        if is_open {
            return Ok(Expr::value(Value::Null, place));
        }
        let kind =
            function.result(&Vec::from_iter(arguments.iter().map(|own| (own.kind, own.known()))));
        try_settings(function, &arguments, kind, place)?;
        self.apply(Operation::Function(function), arguments, kind, place)
    }

    fn choose(&mut self, name: &str, arguments: Vec<Expr>, place: &Place) -> Checked<Expr> {
        let operation = match (name, &arguments[..]) {
            ("nullif", [own, other]) => {
                let equal = self.compare(own.clone(), Comparison::Equal, other.clone(), place)?;
                return self.case(
                    vec![(equal, Expr::value(Value::Null, place))],
                    own.clone(),
                    place,
                );
            }
            ("coalesce", [_, ..]) | ("ifnull", [_, _]) => Operation::Coalesce,
            ("greatest", [_, ..]) => Operation::Extreme(Ordering::Greater),
            ("least", [_, ..]) => Operation::Extreme(Ordering::Less),
            _ => {
                return Err(QueryError::at(
                    place,
                    format!("{name} cannot take {} arguments", arguments.len()),
                ));
            }
        };
        let (arguments, kind) = self.unify(arguments, &format!("the arguments of {name}"))?;
        self.apply(operation, arguments, kind, place)
    }

    /// The result of the first branch whose condition is true, or else `otherwise`.
    pub fn case(
        &mut self,
        branches: Vec<(Expr, Expr)>,
        otherwise: Expr,
        place: &Place,
    ) -> Checked<Expr> {
        let (conditions, mut results): (Vec<_>, Vec<_>) = branches.into_iter().unzip();
        results.push(otherwise);
        let (results, kind) = self.unify(results, "the results of CASE")?;
        let (mut conditions, mut arguments) = (conditions.into_iter(), Vec::new());
        for result in results {
            arguments.extend(conditions.next().map(|own| self.truth(own)).transpose()?);
            arguments.push(result);
        }
        self.apply(Operation::Case, arguments, kind, place)
    }
}

/// Fails if a pattern or a unit that is written is malformed, by calling `function` with it once.
fn try_settings(
    function: &'static Function,
    arguments: &[Expr],
    kind: Kind,
    place: &Place,
) -> Checked<()> {
    let classes = || function.classes(arguments.len()).into_iter().flatten().zip(arguments);
    let mut settings = classes().filter(|&(class, _)| class == Class::Setting).peekable();
    if settings.peek().is_none() || settings.any(|(_, own)| own.known().is_none()) {
        return Ok(());
    }
    let stand_in = |(class, own): (Class, &Expr)| match own.kind {
        _ if class == Class::Setting => own.clone(),
        kind if kind.is_string() => Expr::value("…", place),
        kind => Expr::new(Form::Value(kind.value(0)), kind, place),
    };
    let trial = Expr::new(
        Form::Apply(Operation::Function(function), classes().map(stand_in).collect()),
        kind,
        place,
    );
    let Some(Fault::Invalid(reason)) = Evaluator::of_constants(&[]).fault(&trial) else {
        return Ok(());
    };
    let spell = |(class, own): (Class, &Expr)| match class {
        Class::Setting => own.spell(&|_| String::new()),
        _ => "…".to_owned(),
    };
    let call = function.spell(&Vec::from_iter(classes().map(spell)));
    Err(QueryError::at(place, format!("{reason}: {call}")))
}
