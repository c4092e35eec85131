//! Reading rules into clauses. The grammar has no nesting, so neither has the parser.

use std::borrow::Cow;

use quadrille_algebra::limits::{MAX_ATOMS, MAX_RULES, MAX_VARIABLES, check_limit};
use quadrille_algebra::{Comparison, Function, Place, QueryError, number};
use quadrille_format::text::excerpt;
use quadrille_format::{Value, rdf};

#[derive(Clone, Debug)]
pub struct Name<'t> {
    pub text: Cow<'t, str>,
    pub place: Place,
}

#[derive(Debug)]
pub enum Expression<'t> {
    Variable(Cow<'t, str>),
    Wildcard,
    /// An RDF literal with a datatype is a [`Value::Term`].
    Value(Value<'static>),
    Parameter(&'t str),
    Aggregate(Function, Option<Name<'t>>),
}

#[derive(Debug)]
pub struct Argument<'t> {
    pub column: Option<Name<'t>>,
    pub expression: Expression<'t>,
    pub place: Place,
}

/// An atom or a head.
#[derive(Debug)]
pub struct Call<'t> {
    pub name: Name<'t>,
    pub arguments: Vec<Argument<'t>>,
    pub negated: bool,
}

/// A rule, or a bare body.
#[derive(Debug, Default)]
pub struct Clause<'t> {
    pub head: Option<Call<'t>>,
    pub atoms: Vec<Call<'t>>,
    pub comparisons: Vec<(Argument<'t>, Comparison, Argument<'t>)>,
    pub place: Place,
}

/// Whether a name without backticks may have this character.
pub fn is_name_char(c: char) -> bool {
    c == '_' || c.is_alphanumeric()
}

/// `text` without the white space and comments at its start.
pub fn skip_blanks(mut text: &str) -> &str {
    loop {
        text = text.trim_start();
        text = if text.starts_with("//") || text.starts_with("--") {
            text.split_once('\n').map_or("", |(_, rest)| rest)
        } else if let Some((_, rest)) =
            text.strip_prefix("/*").and_then(|rest| rest.split_once("*/"))
        {
            rest
        } else {
            return text;
        };
    }
}

pub fn clauses(text: &str) -> Result<Vec<Clause<'_>>, QueryError> {
    let mut parser = Parser { text, rest: skip_blanks(text), end_of_token: 0 };
    let mut clauses = Vec::new();
    while !parser.rest.is_empty() {
        check_limit(clauses.len() + 1, MAX_RULES, "rules", &parser.here())?;
        clauses.push(parser.clause()?);
        if !(parser.eat(".") | parser.eat(";") || parser.rest.is_empty()) {
            return Err(parser.expected("`,` or `.`"));
        }
    }
    Ok(clauses)
}

#[derive(Clone)]
struct Parser<'t> {
    text: &'t str,
    /// Starts at a token.
    rest: &'t str,
    end_of_token: usize,
}

impl<'t> Parser<'t> {
    fn offset(&self) -> usize {
        self.text.len() - self.rest.len()
    }

    fn here(&self) -> Place {
        self.offset()..self.offset() + 1
    }

    fn take(&mut self, len: usize) -> &'t str {
        let (token, rest) = self.rest.split_at(len);
        self.end_of_token = self.offset() + len;
        self.rest = skip_blanks(rest);
        token
    }

    fn take_while(&mut self, skip: usize, belongs: impl Fn(char) -> bool) -> &'t str {
        self.take(self.rest[skip..].find(|c| !belongs(c)).map_or(self.rest.len(), |len| skip + len))
    }

    fn eat(&mut self, symbol: &str) -> bool {
        self.rest.starts_with(symbol) && !self.take(symbol.len()).is_empty()
    }

    fn expected(&self, what: &str) -> QueryError {
        match self.rest.split_whitespace().next() {
            Some(found) => {
                QueryError::at(&self.here(), format!("expected {what}, found `{}`", excerpt(found)))
            }
            None => QueryError::at(
                &(self.end_of_token..self.end_of_token),
                format!("expected {what}, but the query ends"),
            ),
        }
    }

    fn clause(&mut self) -> Result<Clause<'t>, QueryError> {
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

    fn literal(&mut self, clause: &mut Clause<'t>) -> Result<(), QueryError> {
        let negated = self.eat("!");
        if let Some(name) = self.name_before("(")? {
            check_limit(clause.atoms.len() + 1, MAX_ATOMS, "atoms in one rule", &name.place)?;
            clause.atoms.push(Call { name, arguments: self.arguments()?, negated });
            return Ok(());
        }
        if negated {
            return Err(self.expected("an atom after `!`"));
        }
        let left = self.argument(None, "an atom or a comparison")?;
        let Some(&(_, operator)) = Comparison::SYMBOLS.iter().find(|(symbol, _)| self.eat(symbol))
        else {
            return Err(self.expected("`(` or a comparison such as `<`"));
        };
        check_limit(
            clause.comparisons.len() + 1,
            MAX_VARIABLES,
            "comparisons in one rule",
            &left.place,
        )?;
        clause.comparisons.push((left, operator, self.argument(None, "a variable or a constant")?));
        Ok(())
    }

    /// The arguments after an opening parenthesis.
    fn arguments(&mut self) -> Result<Vec<Argument<'t>>, QueryError> {
        let mut arguments = Vec::new();
        while !self.eat(")") {
            if !arguments.is_empty() && !self.eat(",") {
                return Err(self.expected("`,` or `)`"));
            }
            check_limit(arguments.len() + 1, MAX_VARIABLES, "arguments", &self.here())?;
            let column = self.name_before(":")?;
            arguments.push(self.argument(column, "a variable or a constant")?);
        }
        Ok(arguments)
    }

    fn argument(
        &mut self,
        column: Option<Name<'t>>,
        wanted: &str,
    ) -> Result<Argument<'t>, QueryError> {
        let start = self.offset();
        let expression = match self.rest.chars().next() {
            Some('"' | '\'') => Expression::Value(self.string()?),
            Some('<') => Expression::Value(self.iri()?.to_owned().into()),
            Some('0'..='9' | '-' | '+' | '.') => Expression::Value(self.number()?),
            Some('$') => match &self.take_while(1, is_name_char)[1..] {
                "" => {
                    return Err(QueryError::at(
                        &(start..start + 1),
                        "a parameter needs a name after `$`",
                    ));
                }
                name => Expression::Parameter(name),
            },
            first => match self.name()?.ok_or_else(|| self.expected(wanted))? {
                name if first == Some('`') => Expression::Variable(name.text),
                name if self.eat("(") => self.aggregate(&name)?,
                name => match &*name.text {
                    "_" => Expression::Wildcard,
                    "true" | "false" => Expression::Value(Value::Bool(name.text == "true")),
                    _ => Expression::Variable(name.text),
                },
            },
        };
        Ok(Argument { column, expression, place: start..self.end_of_token })
    }

    fn aggregate(&mut self, name: &Name<'t>) -> Result<Expression<'t>, QueryError> {
        let function = Function::named(&name.text).ok_or_else(|| {
            let message = format!(
                "there is no function `{}`; a head may use count, sum, min, max and avg",
                excerpt(&name.text)
            );
            QueryError::at(&name.place, message)
        })?;
        let variable =
            if function == Function::Count && self.eat("*") { None } else { self.name()? };
        if variable.is_none() && function != Function::Count {
            return Err(self.expected("a variable"));
        }
        if self.eat(")") {
            Ok(Expression::Aggregate(function, variable))
        } else {
            Err(self.expected("`)`"))
        }
    }

    fn name(&mut self) -> Result<Option<Name<'t>>, QueryError> {
        let start = self.offset();
        let text = match self.rest.chars().next() {
            Some('`') => {
                // A doubled backtick stands for one.
                let mut len = 0;
                while self.rest[len..].starts_with('`') {
                    let close = self.rest[len + 1..].find('`');
                    len += 2 + close.ok_or_else(|| {
                        QueryError::at(&self.here(), "this backtick is never closed")
                    })?;
                }
                self.take(len)[1..len - 1].replace("``", "`").into()
            }
            Some(c) if is_name_char(c) && !c.is_ascii_digit() => {
                self.take_while(0, is_name_char).into()
            }
            _ => return Ok(None),
        };
        Ok(Some(Name { text, place: start..self.end_of_token }))
    }

    /// Takes a name and `symbol` if both are next, and nothing otherwise.
    fn name_before(&mut self, symbol: &str) -> Result<Option<Name<'t>>, QueryError> {
        let mut ahead = self.clone();
        Ok(ahead.name()?.filter(|_| ahead.eat(symbol)).inspect(|_| *self = ahead))
    }

    fn number(&mut self) -> Result<Value<'static>, QueryError> {
        let bytes = self.rest.as_bytes();
        let belongs = |at: usize| match bytes[at] {
            b'+' | b'-' => at == 0 || matches!(bytes[at - 1], b'e' | b'E'),
            // A full stop after a number ends the rule.
            b'.' => bytes.get(at + 1).is_some_and(u8::is_ascii_digit),
            byte => byte.is_ascii_alphanumeric(),
        };
        let len = (0..bytes.len()).take_while(|&at| belongs(at)).count();
        let value = number(&self.rest[..len]).ok_or_else(|| self.expected("a number"))?;
        self.take(len);
        Ok(value)
    }

    fn iri(&mut self) -> Result<&'t str, QueryError> {
        match self.rest.find(|c: char| c == '>' || c.is_ascii_whitespace()) {
            Some(end) if self.rest[end..].starts_with('>') => Ok(self.take(end + 1)),
            _ => Err(self.expected("a variable, a constant, or an IRI closed by `>`")),
        }
    }

    /// A quoted string; with `@language` or `^^<datatype>` after it, an RDF literal.
    fn string(&mut self) -> Result<Value<'static>, QueryError> {
        let (opening, mut text) = (self.here(), String::new());
        let (quote, mut rest) = self.rest.split_at(1);
        loop {
            let stop = rest.find(|c| c == '\\' || quote.starts_with(c));
            let (plain, special) = rest.split_at(
                stop.ok_or_else(|| QueryError::at(&opening, "this string is never closed"))?,
            );
            text.push_str(plain);
            if special.starts_with(quote) {
                self.take(self.rest.len() - special.len() + 1);
                break;
            }
            let at = self.text.len() - special.len();
            let message =
                r#"unknown escape; a string may use \\ \" \' \n \r \t \uXXXX and \UXXXXXXXX"#;
            let (escaped, len) =
                unescape(&special[1..]).ok_or_else(|| QueryError::at(&(at..at + 2), message))?;
            text.push(escaped);
            rest = &special[1 + len..];
        }
        if self.rest.starts_with('@') {
            let language = self.take_while(1, |c| c == '-' || c.is_ascii_alphanumeric());
            Ok(rdf::literal(&text, language).into())
        } else if self.eat("^^") {
            Ok(Value::Term(rdf::literal(&text, &format!("^^{}", self.iri()?)).into()))
        } else {
            Ok(text.into())
        }
    }
}

/// The character that the text after a backslash stands for, and how many bytes spell it.
fn unescape(text: &str) -> Option<(char, usize)> {
    let code_point =
        |len: usize| Some((char::from_u32(u32::from_str_radix(text.get(1..len)?, 16).ok()?)?, len));
    match text.chars().next()? {
        same @ ('\\' | '"' | '\'') => Some((same, 1)),
        'n' => Some(('\n', 1)),
        'r' => Some(('\r', 1)),
        't' => Some(('\t', 1)),
        'u' => code_point(5),
        'U' => code_point(9),
        _ => None,
    }
}
