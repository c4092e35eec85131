//! Reading rules into clauses. Operators bind as they do in SQL.
//!
//! No word is reserved. One such as `case` or `like` has its meaning only where a variable could not
//! stand.

use quadrille_algebra::limits::{MAX_DEPTH, MAX_NESTING, MAX_VARIABLES, check_limit};
use quadrille_algebra::{Checked, Comparison, QueryError};
use quadrille_value::Value;

use crate::formula::{Formula, Size};
use crate::syntax::{
    Application, CallArgument, Disjunct, Expression, ExpressionForm, Identifier, OperatorUse,
    RuleClause,
};
use crate::tokens::{Precedence, RuleParser, is_name_char};

/// The symbols that call functions. None comes after a prefix of itself.
const SYMBOLS: [(&str, Precedence); 11] = [
    ("||", Precedence::Other),
    ("|", Precedence::Other),
    ("&", Precedence::Other),
    ("<<", Precedence::Other),
    (">>", Precedence::Other),
    ("+", Precedence::Sum),
    ("-", Precedence::Sum),
    ("*", Precedence::Product),
    ("/", Precedence::Product),
    ("%", Precedence::Product),
    ("^", Precedence::Power),
];

/// The words that may follow an expression.
const LATER_WORDS: [&str; 15] = [
    "and", "or", "not", "is", "in", "like", "ilike", "between", "when", "then", "else", "end",
    "as", "from", "escape",
];

/// The clauses of a query. The last is the answer, and so one after `?-` comes last.
pub fn query(mut parser: RuleParser<'_>) -> Checked<Vec<RuleClause<'_>>> {
    let (mut clauses, mut question, mut size) = (Vec::new(), None, Size::default());
    while !parser.rest.is_empty() {
        let start = parser.here();
        if !parser.eat("?-") {
            clauses.extend(parser.clauses(true, &mut size)?);
        } else if question.replace(parser.clauses(false, &mut size)?).is_some() {
            return Err(QueryError::at(&start, "a query has one answer, and so only one `?-`"));
        }
        if !(parser.eat(".") | parser.eat(";") || parser.rest.is_empty()) {
            return Err(parser.expected("`,` or `.`"));
        }
    }
    clauses.extend(question.into_iter().flatten());
    Ok(clauses)
}

impl<'t> RuleParser<'t> {
    /// Reads a rule, which is a clause for each of its heads, and adds it to the `size` of those before it.
    pub fn clauses(
        &mut self,
        may_have_head: bool,
        size: &mut Size,
    ) -> Checked<Vec<RuleClause<'t>>> {
        let (start, first) = (self.offset(), self.disjunction()?);
        let is_fact = self.is_souffle && !self.rest.starts_with(":-");
        let heads =
            (may_have_head && (is_fact || self.rest.starts_with(":-"))).then(|| first.heads());
        let (heads, body) = match heads {
            Some(Some(facts)) if is_fact => {
                return Ok(facts
                    .into_iter()
                    .map(|fact| RuleClause::rule(fact, Disjunct::default()))
                    .collect());
            }
            Some(Some(heads)) if self.eat(":-") => {
                (heads.into_iter().map(Some).collect(), self.disjunction()?)
            }
            Some(_) if self.is_souffle => {
                let is_subsumption = matches!(
                    first,
                    Formula::Leaf(Expression {
                        form: ExpressionForm::Apply(OperatorUse::Compare(Comparison::AtMost), _),
                        ..
                    })
                );
                let message = if is_subsumption {
                    "subsumption is not supported"
                } else {
                    "a head must be an atom"
                };
                return Err(QueryError::at(&(start..self.end_of_token), message));
            }
            _ => (vec![None], first),
        };
        if self.rest.starts_with(":-") && matches!(body, Formula::Any(_)) {
            let message = "`;` means \"or\"; end the rule before this one with `.`";
            return Err(QueryError::at(&self.here(), message));
        }
        let (place, bodies) = (start..self.end_of_token, std::iter::repeat_n(body, heads.len()));
        let clause = |(head, body): (Option<Application<'t>>, Formula<'t>)| {
            Ok(RuleClause {
                branches: body.branches(head.as_ref(), &place, size)?,
                head,
                place: place.clone(),
            })
        };
        heads.into_iter().zip(bodies).map(clause).collect()
    }

    /// Conjunctions with `;` between them. One at the end of the text only ends the query.
    pub fn disjunction(&mut self) -> Checked<Formula<'t>> {
        let mut parts = vec![self.conjunction()?];
        while self.eat(";") && !self.rest.is_empty() {
            parts.push(self.conjunction()?);
        }
        Ok(if parts.len() == 1 { parts.remove(0) } else { Formula::Any(parts) })
    }

    fn conjunction(&mut self) -> Checked<Formula<'t>> {
        let mut parts = vec![self.literal()?];
        while self.eat(",") {
            parts.push(self.literal()?);
        }
        Ok(if parts.len() == 1 { parts.remove(0) } else { Formula::All(parts) })
    }

    fn literal(&mut self) -> Checked<Formula<'t>> {
        let (start, wanted) = (self.offset(), "an atom or a comparison");
        if self.eat("!") || self.eat("\\+") {
            let inner = if self.is_souffle {
                self.descend()?;
                self.literal().inspect(|_| self.depth -= 1)?
            } else if self.eat("(") {
                self.group()?
            } else if self.clone().name_before("(")?.is_some() {
                Formula::Leaf(self.primary(wanted)?)
            } else {
                return Err(self.expected("an atom after `!`"));
            };
            return Ok(Formula::Not(Box::new(inner)));
        }
        let leaf = match self.eat("(").then(|| self.group()).transpose()? {
            None => self.expression(Precedence::None, wanted)?,
            // It may be the start of an expression, as in `(x + 1) * 2 < y`.
            Some(Formula::Leaf(first)) => self.operations(start, first, Precedence::None)?,
            Some(formula) => return Ok(formula),
        };
        let has_ended = self.rest.is_empty() || self.rest.starts_with([',', '.', ';', ')', '}']);
        match leaf.form {
            ExpressionForm::Variable(_) if !has_ended => {
                Err(self.expected("`(` or a comparison such as `<`"))
            }
            _ if self.is_souffle => Ok(Formula::Leaf(leaf)),
            _ => Ok(Formula::of(leaf)),
        }
    }

    /// The rest of a formula in parentheses.
    fn group(&mut self) -> Checked<Formula<'t>> {
        self.descend()?;
        let inner = self.disjunction()?;
        self.depth -= 1;
        self.expect(")").map(|()| inner)
    }

    pub fn descend(&mut self) -> Checked<()> {
        self.depth += 1;
        check_limit(self.depth, MAX_NESTING, "expressions inside each other", &self.here())
    }

    fn apply(
        &self,
        start: usize,
        operator: OperatorUse<'t>,
        arguments: Vec<Expression<'t>>,
    ) -> Expression<'t> {
        Expression::new(ExpressionForm::Apply(operator, arguments), start..self.end_of_token)
    }

    pub fn value(&mut self, after: Precedence) -> Checked<Expression<'t>> {
        self.expression(after, "a variable or a constant")
    }

    /// An expression whose operators bind more tightly than `after`.
    fn expression(&mut self, after: Precedence, wanted: &str) -> Checked<Expression<'t>> {
        self.descend()?;
        let (start, first) = (self.offset(), self.primary(wanted)?);
        let whole = self.operations(start, first, after)?;
        self.depth -= 1;
        Ok(whole)
    }

    /// The rest of such an expression, which has its first operand from `start` to here.
    pub fn operations(
        &mut self,
        start: usize,
        mut left: Expression<'t>,
        after: Precedence,
    ) -> Checked<Expression<'t>> {
        while let Some((operator, mut rest, negated)) = self.continuation(after)? {
            match &mut left.form {
                ExpressionForm::Apply(same @ (OperatorUse::And | OperatorUse::Or), all)
                    if *same == operator =>
                {
                    left.depth =
                        rest.iter().map(|part| part.depth + 1).fold(left.depth, usize::max);
                    all.append(&mut rest)
                }
                _ => {
                    rest.insert(0, left);
                    left = self.apply(start, operator, rest);
                }
            }
            left.place = start..self.end_of_token;
            left = if negated { self.apply(start, OperatorUse::Not, vec![left]) } else { left };
            check_limit(left.depth, MAX_DEPTH, "nested operations", &left.place)?;
        }
        Ok(left)
    }

    /// The next operator if it binds more tightly than `after`, its other operands, and whether it
    /// is negated.
    fn continuation(
        &mut self,
        after: Precedence,
    ) -> Checked<Option<(OperatorUse<'t>, Vec<Expression<'t>>, bool)>> {
        if self.rest.is_empty()
            || self.rest.starts_with([',', ')', '.'])
            || self.rest.starts_with(":-")
        {
            return Ok(None);
        }
        if self.eat("::") {
            return Ok(Some((OperatorUse::Cast(self.type_name()?, false), Vec::new(), false)));
        }
        let mut ahead = self.clone();
        let Some((operator, binding, negated)) = ahead.operator().filter(|found| found.1 > after)
        else {
            return Ok(None);
        };
        *self = ahead;
        let (mut operator, mut rest) = (operator, Vec::new());
        match operator {
            OperatorUse::IsNull | OperatorUse::Is(_) => {}
            OperatorUse::In if self.rest.starts_with('$') => {
                operator = OperatorUse::InList(self.parameter()?)
            }
            OperatorUse::In => {
                self.expect("(")?;
                rest = self.list(|parser| parser.value(Precedence::None))?;
            }
            // Soufflé's powers group to the right.
            _ if self.is_souffle && binding == Precedence::Power => {
                rest.push(self.value(Precedence::Product)?)
            }
            _ => rest.push(self.value(binding)?),
        }
        match operator {
            OperatorUse::Between => {
                self.expect("and")?;
                rest.push(self.value(binding)?);
            }
            OperatorUse::Function("#like" | "#ilike") if self.eat_word("escape") => {
                rest.push(self.value(binding)?)
            }
            _ => {}
        }
        Ok(Some((operator, rest, negated)))
    }

    fn operator(&mut self) -> Option<(OperatorUse<'t>, Precedence, bool)> {
        if self.is_souffle {
            return self.souffle_operator().map(|(operator, binding)| (operator, binding, false));
        }
        // `x <<urn:a>` compares with an IRI.
        let is_before_iri = self.rest.starts_with("<<") && self.clone().iri().is_ok();
        if let Some(&(symbol, binding)) =
            SYMBOLS.iter().find(|(symbol, _)| !is_before_iri && self.eat(symbol))
        {
            return Some((OperatorUse::Function(symbol), binding, false));
        }
        if let Some(&(_, comparison)) =
            Comparison::SYMBOLS.iter().find(|(symbol, _)| self.eat(symbol))
        {
            return Some((OperatorUse::Compare(comparison), Precedence::Comparison, false));
        }
        if let Some(negated) =
            [false, true].into_iter().find(|&negated| self.eat(if negated { "!~" } else { "~" }))
        {
            return Some((OperatorUse::Function("regexp_like"), Precedence::Other, negated));
        }
        let is_test = self.eat_word("is");
        let negated = self.eat_word("not");
        let (operator, binding) =
            match (is_test, &*self.take_while(0, is_name_char).to_ascii_lowercase()) {
                (true, "null") => (OperatorUse::IsNull, Precedence::Is),
                (true, truth @ ("true" | "false")) => {
                    (OperatorUse::Is(truth == "true"), Precedence::Is)
                }
                (true, "distinct") if self.eat_word("from") => {
                    return Some((OperatorUse::Same, Precedence::Is, !negated));
                }
                (false, "and") if !negated => (OperatorUse::And, Precedence::And),
                (false, "or") if !negated => (OperatorUse::Or, Precedence::Or),
                (false, "in") => (OperatorUse::In, Precedence::Like),
                (false, "between") => (OperatorUse::Between, Precedence::Like),
                (false, "like") => (OperatorUse::Function("#like"), Precedence::Like),
                (false, "ilike") => (OperatorUse::Function("#ilike"), Precedence::Like),
                _ => return None,
            };
        Some((operator, binding, negated))
    }

    /// Items between commas, up to a closing parenthesis.
    pub fn list<T>(&mut self, item: impl Fn(&mut Self) -> Checked<T>) -> Checked<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(")") {
            if !items.is_empty() && !self.eat(",") {
                return Err(self.expected("`,` or `)`"));
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn parameter(&mut self) -> Checked<&'t str> {
        let place = self.here();
        let name = &self.take_while(1, is_name_char)[1..];
        if name.is_empty() {
            Err(QueryError::at(&place, "a parameter needs a name after `$`"))
        } else {
            Ok(name)
        }
    }

    /// A word, and any digits in parentheses after it.
    fn type_name(&mut self) -> Checked<&'t str> {
        let word = self.word().len();
        let digits =
            self.rest[word..].starts_with('(').then(|| self.rest[word..].find(')')).flatten();
        if word == 0 {
            Err(self.expected("a type"))
        } else {
            Ok(self.take(word + digits.map_or(0, |end| end + 1)))
        }
    }

    /// Whether a value starts here that could not be the rest of an expression.
    pub fn is_at_operand(&self) -> bool {
        let is_later_word = !self.is_souffle && LATER_WORDS.iter().any(|word| self.is_at(word));
        self.rest.starts_with(|c| is_name_char(c) || "\"'`$?".contains(c)) && !is_later_word
    }

    pub fn primary(&mut self, wanted: &str) -> Checked<Expression<'t>> {
        let start = self.offset();
        let special = if self.is_souffle { self.souffle_operand()? } else { None };
        let form = match self.rest.chars().next() {
            _ if let Some(form) = special => form,
            Some('"' | '\'') => ExpressionForm::Value(self.string()?),
            Some('<') => ExpressionForm::Value(self.iri()?.to_owned().into()),
            Some('0'..='9' | '.') => ExpressionForm::Number(self.number()?),
            Some('-' | '+') if let Ok(number) = self.number() => ExpressionForm::Number(number),
            Some(sign @ ('-' | '+')) => {
                self.take(1);
                ExpressionForm::Apply(
                    OperatorUse::Function(if sign == '-' { "-" } else { "+" }),
                    vec![self.value(Precedence::Sign)?],
                )
            }
            Some('$') => ExpressionForm::Parameter(self.parameter()?),
            Some('(') => {
                self.take(1);
                let inner = self.value(Precedence::None)?;
                self.expect(")")?;
                inner.form
            }
            first => {
                let rest = self.rest;
                let name = self.name()?.ok_or_else(|| self.expected(wanted))?;
                let word = &rest[..name.place.len()];
                match word {
                    _ if let Some(form) = self.aggregation(&name)? => form,
                    _ if self.eat("(") => {
                        self.call(name).and_then(|call| self.call_or_aggregation(call))?
                    }
                    _ if first == Some('`') => ExpressionForm::Variable(name.text),
                    "_" => ExpressionForm::Wildcard,
                    "true" | "false" => ExpressionForm::Value(Value::Bool(word == "true")),
                    _ if self.is_souffle || self.rest.starts_with([',', ')']) => {
                        ExpressionForm::Variable(name.text)
                    }
                    _ => self.after_word(word)?.unwrap_or(ExpressionForm::Variable(name.text)),
                }
            }
        };
        Ok(Expression::new(form, start..self.end_of_token))
    }

    /// The expression that `word` starts, if it is more than a variable.
    fn after_word(&mut self, word: &'t str) -> Checked<Option<ExpressionForm<'t>>> {
        let is = |known: &str| word.eq_ignore_ascii_case(known);
        Ok(Some(if is("not") && (self.is_at_operand() || self.is_at("not")) {
            ExpressionForm::Apply(OperatorUse::Not, vec![self.value(Precedence::Not)?])
        } else if is("case") && (self.is_at_operand() || self.is_at("when")) {
            self.case()?
        } else if self.rest.starts_with(['"', '\'']) {
            ExpressionForm::Typed(word, self.string()?.to_string())
        } else {
            return Ok(None);
        }))
    }

    fn case(&mut self) -> Checked<ExpressionForm<'t>> {
        let has_operand = !self.is_at("when");
        let mut parts =
            Vec::from_iter(has_operand.then(|| self.value(Precedence::None)).transpose()?);
        self.expect("when")?;
        loop {
            parts.push(self.value(Precedence::None)?);
            self.expect("then")?;
            parts.push(self.value(Precedence::None)?);
            if !self.eat_word("when") {
                break;
            }
        }
        let null = Expression::new(ExpressionForm::Value(Value::Null), self.here());
        parts.push(if self.eat_word("else") { self.value(Precedence::None)? } else { null });
        self.expect("end")?;
        Ok(ExpressionForm::Apply(OperatorUse::Case { has_operand }, parts))
    }

    /// What follows a name and an opening parenthesis.
    fn call(&mut self, name: Identifier<'t>) -> Checked<ExpressionForm<'t>> {
        let has_words = !self.is_souffle;
        let is = |known: &str| has_words && name.text.eq_ignore_ascii_case(known);
        let mut ahead = self.clone();
        if is("extract")
            && let Some(field) = ahead.name()?.filter(|_| ahead.eat_word("from"))
        {
            *self = ahead;
            let field =
                Expression::new(ExpressionForm::Value(field.text.into_owned().into()), field.place);
            let arguments = vec![field, self.value(Precedence::None)?];
            return self
                .expect(")")
                .map(|()| ExpressionForm::Apply(OperatorUse::Function("date_part"), arguments));
        }
        let mut ahead = self.clone();
        let is_distinct = has_words && ahead.eat_word("distinct") && ahead.is_at_operand();
        if is_distinct || is("count") && ahead.eat("*") {
            *self = ahead;
        }
        let mut arguments = Vec::new();
        while !self.eat(")") {
            if arguments.len() == 1 && (is("cast") || is("try_cast")) && self.eat_word("as") {
                let CallArgument { value, .. } = arguments.remove(0);
                let form = ExpressionForm::Apply(
                    OperatorUse::Cast(self.type_name()?, is("try_cast")),
                    vec![value],
                );
                return self.expect(")").map(|()| form);
            }
            if !arguments.is_empty() && !self.eat(",") {
                return Err(self.expected("`,` or `)`"));
            }
            check_limit(arguments.len() + 1, MAX_VARIABLES, "arguments", &self.here())?;
            arguments.push(CallArgument {
                column: if self.is_souffle { None } else { self.name_before(":")? },
                value: self.value(Precedence::None)?,
            });
        }
        let place = name.place.start..self.end_of_token;
        Ok(ExpressionForm::Call(Application {
            is_distinct,
            ..Application::new(name, arguments, place)
        }))
    }
}
