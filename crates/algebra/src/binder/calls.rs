//! Calls of functions and operators: finding the form that fits the arguments.

use std::cmp::Ordering;

use quadrille_functions::{Class, Conversion, FUNCTIONS, Fault, Function};
use quadrille_value::decimal::Decimal;
use quadrille_value::text::{excerpt, suggest};
use quadrille_value::{Kind, Type, Value};

use super::casts::{CastTarget, reads_text, spelled_decimal};
use super::quotients::places_of_call;
use super::state::QueryBinder;
use crate::aggregate::{Aggregate, COMPOUND_NAMES};
use crate::comparison::Comparison;
use crate::constant::Constant;
use crate::error::{Checked, QueryError, SourceRange};
use crate::expression::{Expr, ExprForm, Operation};
use crate::term::Term;
use crate::window::WINDOW_NAMES;

/// The functions that are operations of their own, since they choose among their arguments.
const CHOOSERS: [&str; 5] = ["coalesce", "ifnull", "nullif", "greatest", "least"];

/// The functions that give the instant at which a run starts, or a part of that.
const CLOCKS: [(&str, Option<Type>); 8] = [
    ("now", None),
    ("current_timestamp", None),
    ("transaction_timestamp", None),
    ("localtimestamp", Some(Type::Timestamp)),
    ("current_date", Some(Type::Date)),
    ("today", Some(Type::Date)),
    ("current_time", Some(Type::Time)),
    ("localtime", Some(Type::Time)),
];

/// The names that a query may call.
fn names() -> impl Iterator<Item = &'static str> {
    let public = FUNCTIONS.iter().filter(|function| function.is_public());
    public
        .flat_map(|function| function.names)
        .copied()
        .chain(CHOOSERS)
        .chain(CLOCKS.map(|clock| clock.0))
        .chain(["date"])
}

/// Whether there is a scalar function with this name, in any letter case.
pub fn is_function(name: &str) -> bool {
    names().any(|known| known.eq_ignore_ascii_case(name))
}

/// What text that the query gives may be taken for. A call takes the first of these that fits a form.
#[derive(Clone, Copy, PartialEq)]
enum TextReading {
    Text,
    /// A date, an interval or the like.
    Spelled,
    Number,
}

/// The type that each argument is cast to, if `function` takes them in this `reading`.
fn fitting(function: &Function, arguments: &[Expr], reading: TextReading) -> Option<Vec<Kind>> {
    // In `1 + '5'` the text is no date, and in `-'5'` no interval and no number.
    let is_unguided = function.is_operator()
        && function.names[0] != "||"
        && arguments.iter().all(|argument| argument.is_given_text() && argument.known().is_some());
    let is_arithmetic =
        function.is_operator() && arguments.iter().any(|argument| argument.kind.is_number());
    // In `$since - INTERVAL '1 day'` it is an instant.
    if let [Expr { form: ExprForm::Parameter(_), kind, .. }, later] = arguments
        && (kind.base, later.kind.base) == (Type::Text, Type::Interval)
        && function.classes(2)?.all(|class| class.usual() == Type::Interval)
    {
        return None;
    }
    let is_decimal =
        |argument: &Expr| !matches!(argument.kind.base, Type::Int | Type::Text | Type::Null);
    if function.needs_decimal && !arguments.iter().any(is_decimal) {
        return None;
    }
    let takes_only = |wanted| function.parameters.iter().all(|&class| class == wanted);
    let has_time = arguments.iter().any(|argument| argument.kind == Type::Time);
    let has_list = arguments.iter().any(|argument| argument.kind == Type::List);
    let fit = |(class, argument): (Class, &Expr)| match class {
        Class::List if function.is_operator() && !has_list => None,
        Class::List if argument.is_given_text() && reading == TextReading::Spelled => {
            Some(class.usual())
        }
        // Text or null is a time only where it is taken from one, and else an interval.
        Class::Time if argument.kind != Type::Time && !(has_time && takes_only(Class::Time)) => {
            None
        }
        _ if !argument.is_given_text() || reading == TextReading::Text || is_unguided => {
            class.accept(argument.operand_kind())
        }
        _ if class.reads_text() && !(is_arithmetic && argument.known().is_some()) => {
            Some(class.usual())
        }
        // Alone, it is a float.
        Class::Exact | Class::Numeric if arguments.len() == 1 => None,
        Class::Exact if reading == TextReading::Number => spelled_decimal(argument),
        _ if reading == TextReading::Number && class.usual().is_number() => Some(class.usual()),
        _ => class.accept(argument.kind),
    };
    let kinds =
        function.classes(arguments.len())?.zip(arguments).map(fit).collect::<Option<_>>()?;
    with_one_element(function, arguments, kinds)
}

/// The `kinds` of some arguments, with one type for all their elements, if there is one.
fn with_one_element(
    function: &Function,
    arguments: &[Expr],
    mut kinds: Vec<Kind>,
) -> Option<Vec<Kind>> {
    let classes = function.classes(arguments.len())?;
    let (mut element, mut has_text) = (Kind::default(), false);
    for ((class, argument), kind) in classes.clone().zip(arguments).zip(&kinds) {
        match class {
            Class::List | Class::Element if argument.is_given_text() => has_text = true,
            Class::List => element = element.common(kind.element())?,
            Class::Element if argument.kind != Type::Null => element = element.common(*kind)?,
            _ => {}
        }
    }
    if has_text && !reads_text(element) {
        element = Type::Text.into();
    }
    for (class, kind) in classes.zip(&mut kinds) {
        match class {
            Class::List => *kind = element.list(),
            Class::Element => *kind = element,
            _ => {}
        }
    }
    Some(kinds)
}

impl QueryBinder<'_> {
    /// A call that a query writes by name, in any letter case.
    pub fn call_named(
        &mut self,
        name: &str,
        arguments: Vec<Expr>,
        place: &SourceRange,
    ) -> Checked<Expr> {
        if !is_function(name) {
            let hint = suggest(
                name,
                names()
                    .chain(Aggregate::NAMES.map(|entry| entry.0))
                    .chain(COMPOUND_NAMES)
                    .chain(WINDOW_NAMES),
            );
            return Err(QueryError::at(
                place,
                format!("there is no function `{}`{hint}", excerpt(name)),
            ));
        }
        self.call(&name.to_ascii_lowercase(), arguments, place)
    }

    /// A call of an entry of the table of functions, or of an operator.
    pub fn call(
        &mut self,
        name: &str,
        mut arguments: Vec<Expr>,
        place: &SourceRange,
    ) -> Checked<Expr> {
        if let Some(places) = places_of_call(name, &arguments) {
            arguments[0] = self.before_rounding(arguments[0].clone(), places)?;
        }
        match (name, &arguments[..]) {
            _ if CHOOSERS.contains(&name) => return self.choose(name, arguments, place),
            (_, all) if let Some(&(_, part)) = CLOCKS.iter().find(|clock| clock.0 == name) => {
                if !all.is_empty() {
                    return Err(QueryError::at(place, format!("{name} takes no argument")));
                }
                let now =
                    Expr { kind: Kind::UTC, ..self.once(Constant::Now, Type::Timestamp, place) };
                return self.convert(now, part.map_or(Kind::UTC, Kind::from), Conversion::Cast);
            }
            ("date", [only]) => {
                return self.cast(
                    only.clone(),
                    CastTarget::named(name, place)?,
                    Conversion::Cast,
                    place,
                );
            }
            ("date", _) => return Err(QueryError::at(place, "date takes one argument")),
            ("age", [_]) => arguments.insert(0, self.call("today", Vec::new(), place)?),
            ("+", [only])
                if only.kind.is_number()
                    || matches!(only.kind.base, Type::Null | Type::Interval) =>
            {
                self.type_of(only);
                return Ok(only.clone().at(place));
            }
            ("-", [Expr { form: ExprForm::Fraction(written), kind, .. }]) => {
                return Ok(Expr::new(
                    ExprForm::Fraction(Decimal { units: -written.units, ..*written }),
                    *kind,
                    place,
                ));
            }
            _ => {}
        }
        let forms = || FUNCTIONS.iter().filter(|form| form.names.contains(&name));
        let found = [TextReading::Text, TextReading::Spelled, TextReading::Number]
            .into_iter()
            .find_map(|reading| {
                forms().find_map(|form| Some((form, fitting(form, &arguments, reading)?)))
            });
        let Some((function, kinds)) = found else {
            let given: Vec<_> =
                arguments.iter().map(|argument| argument.kind.base.to_string()).collect();
            let known: Vec<_> = forms().map(Function::signature).collect();
            let call = forms().next().map(|form| form.spell(&given)).unwrap_or_default();
            return Err(QueryError::at(
                place,
                format!("there is no {call}, only {}", known.join("; ")),
            ));
        };
        // A parameter's type may not be known yet, and then neither is that of the result.
        let is_open = function.is_strict
            && arguments.iter().any(|argument| argument.kind == Type::Null)
            && forms().filter_map(|form| fitting(form, &arguments, TextReading::Spelled)).count()
                > 1;
        let coerced =
            arguments.into_iter().zip(kinds).map(|(argument, kind)| self.coerced(argument, kind));
        let arguments: Vec<Expr> = coerced.collect::<Checked<_>>()?;
        if is_open {
            return Ok(Expr::value(Value::Null, place));
        }
        let kind = function.result(&Vec::from_iter(
            arguments.iter().map(|argument| (argument.kind, argument.known())),
        ));
        try_settings(self, function, &arguments, kind, place)?;
        self.apply(Operation::Function(function), arguments, kind, place)
    }

    /// The one `constant` of this kind in the query.
    pub(super) fn once(&mut self, constant: Constant, kind: Type, place: &SourceRange) -> Expr {
        match self.constants.iter().position(|known| *known == constant) {
            Some(index) => Expr::term(Term::Constant(index), kind.into(), place),
            None => self.constant(constant, kind, place),
        }
    }

    fn choose(&mut self, name: &str, arguments: Vec<Expr>, place: &SourceRange) -> Checked<Expr> {
        let operation = match (name, &arguments[..]) {
            ("nullif", [value, other]) => {
                let equal = self.compare(value.clone(), Comparison::Equal, other.clone(), place)?;
                return self.case(
                    vec![(equal, Expr::value(Value::Null, place))],
                    value.clone(),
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
        place: &SourceRange,
    ) -> Checked<Expr> {
        let (conditions, mut results): (Vec<_>, Vec<_>) = branches.into_iter().unzip();
        results.push(otherwise);
        let (results, kind) = self.unify(results, "the results of CASE")?;
        let (mut conditions, mut arguments) = (conditions.into_iter(), Vec::new());
        for result in results {
            arguments.extend(conditions.next().map(|condition| self.truth(condition)).transpose()?);
            arguments.push(result);
        }
        self.apply(Operation::Case, arguments, kind, place)
    }
}

/// Fails if a pattern or a unit that is written is malformed, by calling `function` with it once.
fn try_settings(
    binder: &QueryBinder<'_>,
    function: &'static Function,
    arguments: &[Expr],
    kind: Kind,
    place: &SourceRange,
) -> Checked<()> {
    let classes = || function.classes(arguments.len()).into_iter().flatten().zip(arguments);
    let mut settings = classes().filter(|&(class, _)| class == Class::Setting).peekable();
    if settings.peek().is_none() || settings.any(|(_, argument)| argument.known().is_none()) {
        return Ok(());
    }
    let stand_in = |(class, argument): (Class, &Expr)| match argument.kind {
        _ if class == Class::Setting => argument.clone(),
        kind if kind.is_string() => Expr::value("…", place),
        kind => Expr::new(ExprForm::Value(kind.value(0)), kind, place),
    };
    let trial = Expr::new(
        ExprForm::Apply(Operation::Function(function), classes().map(stand_in).collect()),
        kind,
        place,
    );
    let Some(Fault::Invalid(reason)) = binder.early(|evaluator| evaluator.fault(&trial)) else {
        return Ok(());
    };
    let spell = |(class, argument): (Class, &Expr)| match class {
        Class::Setting => argument.spell(&|_| String::new()),
        _ => "…".to_owned(),
    };
    let call = function.spell(&Vec::from_iter(classes().map(spell)));
    Err(QueryError::at(place, format!("{reason}: {call}")))
}
