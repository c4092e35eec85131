//! Reading rules into clauses. Operators bind as they do in SQL.
//!
//! No word is reserved. One such as `case` or `like` has its meaning only where a variable could not
//! stand.

use quadrille_algebra::limits::{
    MAX_ATOMS, MAX_DEPTH, MAX_NESTING, MAX_RULES, MAX_VARIABLES, check_limit,
};
use quadrille_algebra::{Checked, Comparison, QueryError};
use quadrille_format::Value;

use crate::syntax::{Argument, Call, Clause, Expression, Form, Name, Operator};
use crate::tokens::{Parser, is_name_char};

/// How tightly an operator binds, from the loosest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Binding {
    None,
    Or,
    And,
    Not,
    Is,
    Comparison,
    Like,
    Other,
    Sum,
    Product,
    Power,
    Sign,
}

/// The symbols that call functions. None comes after a prefix of itself.
const SYMBOLS: [(&str, Binding); 11] = [
    ("||", Binding::Other),
    ("|", Binding::Other),
    ("&", Binding::Other),
    ("<<", Binding::Other),
    (">>", Binding::Other),
    ("+", Binding::Sum),
    ("-", Binding::Sum),
    ("*", Binding::Product),
    ("/", Binding::Product),
    ("%", Binding::Product),
    ("^", Binding::Power),
];

/// The words that may follow an expression.
const LATER_WORDS: [&str; 15] = [
    "and", "or", "not", "is", "in", "like", "ilike", "between", "when", "then", "else", "end",
    "as", "from", "escape",
];

pub fn clauses(text: &str) -> Checked<Vec<Clause<'_>>> {
    let (mut parser, mut clauses) = (Parser::new(text), Vec::new());
    while !parser.rest.is_empty() {
        check_limit(clauses.len() + 1, MAX_RULES, "rules", &parser.here())?;
        clauses.push(parser.clause()?);
        if !(parser.eat(".") | parser.eat(";") || parser.rest.is_empty()) {
            return Err(parser.expected("`,` or `.`"));
        }
    }
    Ok(clauses)
}

impl<'t> Parser<'t> {
    fn clause(&mut self) -> Checked<Clause<'t>> {
        let (start, mut clause) = (self.offset(), Clause::default());
        self.literal(&mut clause)?;
        if clause.atoms.first().is_some_and(|atom| !atom.negated) && self.eat(":-") {
            clause.head = clause.atoms.pop();
            self.literal(&mut clause)?;
        }
        while self.eat(",") {
            self.literal(&mut clause)?;
        }
        clause.place = start..self.end_of_token;
        Ok(clause)
    }

    fn literal(&mut self, clause: &mut Clause<'t>) -> Checked<()> {
        let negated = self.eat("!");
        if negated && self.clone().name_before("(")?.is_none() {
            return Err(self.expected("an atom after `!`"));
        }
        let wanted = "an atom or a comparison";
        match if negated { self.primary(wanted)? } else { self.expression(Binding::None, wanted)? }
        {
            Expression { form: Form::Call(call), .. } => {
                check_limit(
                    clause.atoms.len() + 1,
                    MAX_ATOMS,
                    "atoms in one rule",
                    &call.name.place,
                )?;
                clause.atoms.push(Call { negated, ..call });
            }
            Expression { form: Form::Variable(_), .. }
                if !self.rest.is_empty() && !self.rest.starts_with([',', '.', ';']) =>
            {
                return Err(self.expected("`(` or a comparison such as `<`"));
            }
            test => {
                check_limit(
                    clause.tests.len() + 1,
                    MAX_VARIABLES,
                    "comparisons in one rule",
                    &test.place,
                )?;
                let place = test.place.clone();
                clause.tests.push(if negated {
                    Expression::new(Form::Apply(Operator::Not, vec![test]), place)
                } else {
                    test
                });
            }
        }
        Ok(())
    }

    fn apply(
        &self,
        start: usize,
        operator: Operator<'t>,
        arguments: Vec<Expression<'t>>,
    ) -> Expression<'t> {
        Expression::new(Form::Apply(operator, arguments), start..self.end_of_token)
    }

    fn value(&mut self, after: Binding) -> Checked<Expression<'t>> {
        self.expression(after, "a variable or a constant")
    }

    /// An expression whose operators bind more tightly than `after`.
    fn expression(&mut self, after: Binding, wanted: &str) -> Checked<Expression<'t>> {
        self.depth += 1;
        check_limit(self.depth, MAX_NESTING, "expressions inside each other", &self.here())?;
        let (start, mut own) = (self.offset(), self.primary(wanted)?);
        while let Some((operator, mut rest, negated)) = self.continuation(after)? {
            match &mut own.form {
                Form::Apply(same @ (Operator::And | Operator::Or), all) if *same == operator => {
                    own.depth = rest.iter().map(|part| part.depth + 1).fold(own.depth, usize::max);
                    all.append(&mut rest)
                }
                _ => {
                    rest.insert(0, own);
                    own = self.apply(start, operator, rest);
                }
            }
            own.place = start..self.end_of_token;
            own = if negated { self.apply(start, Operator::Not, vec![own]) } else { own };
            check_limit(own.depth, MAX_DEPTH, "nested operations", &own.place)?;
        }
        self.depth -= 1;
        Ok(own)
    }

    /// The next operator if it binds more tightly than `after`, its other operands, and whether it
    /// is negated.
    fn continuation(
        &mut self,
        after: Binding,
    ) -> Checked<Option<(Operator<'t>, Vec<Expression<'t>>, bool)>> {
        if self.rest.is_empty()
            || self.rest.starts_with([',', ')', '.'])
            || self.rest.starts_with(":-")
        {
            return Ok(None);
        }
        if self.eat("::") {
            return Ok(Some((Operator::Cast(self.type_name()?, false), Vec::new(), false)));
        }
        let mut ahead = self.clone();
        let Some((operator, binding, negated)) = ahead.operator().filter(|own| own.1 > after)
        else {
            return Ok(None);
        };
        *self = ahead;
        let (mut operator, mut rest) = (operator, Vec::new());
        match operator {
            Operator::IsNull | Operator::Is(_) => {}
            Operator::In if self.rest.starts_with('$') => {
                operator = Operator::InList(self.parameter()?)
            }
            Operator::In => {
                self.expect("(")?;
                rest = self.list(|own| own.value(Binding::None))?;
            }
            _ => rest.push(self.value(binding)?),
        }
        match operator {
            Operator::Between => {
                self.expect("and")?;
                rest.push(self.value(binding)?);
            }
            Operator::Function("#like" | "#ilike") if self.eat_word("escape") => {
                rest.push(self.value(binding)?)
            }
            _ => {}
        }
        Ok(Some((operator, rest, negated)))
    }

    fn operator(&mut self) -> Option<(Operator<'t>, Binding, bool)> {
        // `x <<urn:a>` compares with an IRI.
        let is_before_iri =
            self.rest.starts_with("<<") && Parser::new(&self.rest[1..]).iri().is_ok();
        if let Some(&(symbol, binding)) =
            SYMBOLS.iter().find(|(symbol, _)| !is_before_iri && self.eat(symbol))
        {
            return Some((Operator::Function(symbol), binding, false));
        }
        if let Some(&(_, comparison)) =
            Comparison::SYMBOLS.iter().find(|(symbol, _)| self.eat(symbol))
        {
            return Some((Operator::Compare(comparison), Binding::Comparison, false));
        }
        if let Some(negated) =
            [false, true].into_iter().find(|&own| self.eat(if own { "!~" } else { "~" }))
        {
            return Some((Operator::Function("regexp_like"), Binding::Other, negated));
        }
        let is_test = self.eat_word("is");
        let negated = self.eat_word("not");
        let (operator, binding) =
            match (is_test, &*self.take_while(0, is_name_char).to_ascii_lowercase()) {
                (true, "null") => (Operator::IsNull, Binding::Is),
                (true, truth @ ("true" | "false")) => (Operator::Is(truth == "true"), Binding::Is),
                (true, "distinct") if self.eat_word("from") => {
                    return Some((Operator::Same, Binding::Is, !negated));
                }
                (false, "and") if !negated => (Operator::And, Binding::And),
                (false, "or") if !negated => (Operator::Or, Binding::Or),
                (false, "in") => (Operator::In, Binding::Like),
                (false, "between") => (Operator::Between, Binding::Like),
                (false, "like") => (Operator::Function("#like"), Binding::Like),
                (false, "ilike") => (Operator::Function("#ilike"), Binding::Like),
                _ => return None,
            };
        Some((operator, binding, negated))
    }

    /// Items between commas, up to a closing parenthesis.
    fn list<T>(&mut self, item: impl Fn(&mut Self) -> Checked<T>) -> Checked<Vec<T>> {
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
    fn is_at_operand(&self) -> bool {
        let is_later_word = LATER_WORDS.iter().any(|word| self.is_at(word));
        self.rest.starts_with(|c| is_name_char(c) || "\"'`$".contains(c)) && !is_later_word
    }

    fn primary(&mut self, wanted: &str) -> Checked<Expression<'t>> {
        let start = self.offset();
        let form = match self.rest.chars().next() {
            Some('"' | '\'') => Form::Value(self.string()?),
            Some('<') => Form::Value(self.iri()?.to_owned().into()),
            Some('0'..='9' | '.') => Form::Number(self.number()?),
            Some('-' | '+') if let Ok(number) = self.number() => Form::Number(number),
            Some(sign @ ('-' | '+')) => {
                self.take(1);
                Form::Apply(
                    Operator::Function(if sign == '-' { "-" } else { "+" }),
                    vec![self.value(Binding::Sign)?],
                )
            }
            Some('$') => Form::Parameter(self.parameter()?),
            Some('(') => {
                self.take(1);
                let inner = self.value(Binding::None)?;
                self.expect(")")?;
                inner.form
            }
            first => {
                let rest = self.rest;
                let name = self.name()?.ok_or_else(|| self.expected(wanted))?;
                let word = &rest[..name.place.len()];
                match word {
                    _ if self.eat("(") => self.call(name)?,
                    _ if first == Some('`') => Form::Variable(name.text),
                    "_" => Form::Wildcard,
                    "true" | "false" => Form::Value(Value::Bool(word == "true")),
                    _ if self.rest.starts_with([',', ')']) => Form::Variable(name.text),
                    _ => self.after_word(word)?.unwrap_or(Form::Variable(name.text)),
                }
            }
        };
        Ok(Expression::new(form, start..self.end_of_token))
    }

    /// The expression that `word` starts, if it is more than a variable.
    fn after_word(&mut self, word: &'t str) -> Checked<Option<Form<'t>>> {
        let is = |known: &str| word.eq_ignore_ascii_case(known);
        Ok(Some(if is("not") && (self.is_at_operand() || self.is_at("not")) {
            Form::Apply(Operator::Not, vec![self.value(Binding::Not)?])
        } else if is("case") && (self.is_at_operand() || self.is_at("when")) {
            self.case()?
        } else if self.rest.starts_with(['"', '\'']) {
            Form::Typed(word, self.string()?.to_string())
        } else {
            return Ok(None);
        }))
    }

    fn case(&mut self) -> Checked<Form<'t>> {
        let has_operand = !self.is_at("when");
        let mut parts = Vec::from_iter(has_operand.then(|| self.value(Binding::None)).transpose()?);
        self.expect("when")?;
        loop {
            parts.push(self.value(Binding::None)?);
            self.expect("then")?;
            parts.push(self.value(Binding::None)?);
            if !self.eat_word("when") {
                break;
            }
        }
        let null = Expression::new(Form::Value(Value::Null), self.here());
        parts.push(if self.eat_word("else") { self.value(Binding::None)? } else { null });
        self.expect("end")?;
        Ok(Form::Apply(Operator::Case { has_operand }, parts))
    }

    /// What follows a name and an opening parenthesis.
    fn call(&mut self, name: Name<'t>) -> Checked<Form<'t>> {
        let is = |known: &str| name.text.eq_ignore_ascii_case(known);
        let mut ahead = self.clone();
        if is("extract")
            && let Some(field) = ahead.name()?.filter(|_| ahead.eat_word("from"))
        {
            *self = ahead;
            let field = Expression::new(Form::Value(field.text.into_owned().into()), field.place);
            let arguments = vec![field, self.value(Binding::None)?];
            return self
                .expect(")")
                .map(|()| Form::Apply(Operator::Function("date_part"), arguments));
        }
        let mut ahead = self.clone();
        let is_distinct = ahead.eat_word("distinct") && ahead.is_at_operand();
        if is_distinct || is("count") && ahead.eat("*") {
            *self = ahead;
        }
        let mut arguments = Vec::new();
        while !self.eat(")") {
            if arguments.len() == 1 && (is("cast") || is("try_cast")) && self.eat_word("as") {
                let (cast, own) =
                    (Operator::Cast(self.type_name()?, is("try_cast")), arguments.drain(..));
                let form = Form::Apply(cast, own.map(|own: Argument<'t>| own.value).collect());
                return self.expect(")").map(|()| form);
            }
            if !arguments.is_empty() && !self.eat(",") {
                return Err(self.expected("`,` or `)`"));
            }
            check_limit(arguments.len() + 1, MAX_VARIABLES, "arguments", &self.here())?;
            arguments.push(Argument {
                column: self.name_before(":")?,
                value: self.value(Binding::None)?,
            });
        }
        let place = name.place.start..self.end_of_token;
        Ok(Form::Call(Call { name, arguments, negated: false, is_distinct, place }))
    }
}
