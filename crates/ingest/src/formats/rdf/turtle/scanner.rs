//! Following the brackets and the directives of Turtle, ahead of its parser.
//!
//! The parser has no limits, and tells only what a prefix was last declared as.

use std::collections::HashSet;

use oxttl::TurtleParser;

use crate::formats::rdf::lexer::Lexer;
use crate::formats::rdf::limits::{MAX_DEPTH, check_limit, check_namespace};

const MAX_PREFIXES: usize = 1 << 14;

/// Where in some text a limit is passed, and which.
pub type Excess = (usize, String);

pub struct DirectiveScanner {
    depth: usize,
    lexer: Lexer,
    /// The tokens so far of a directive, with its keyword as SPARQL has it.
    directive: String,
    base: String,
    prefixes: HashSet<String>,
}

impl DirectiveScanner {
    pub fn new(base: String) -> Self {
        Self {
            depth: 0,
            lexer: Lexer::default(),
            directive: String::new(),
            base,
            prefixes: HashSet::new(),
        }
    }

    /// Takes some whole lines, and passes each prefix in them to `declare`, with its IRI.
    pub fn scan(&mut self, text: &str, declare: &mut dyn FnMut(&str, &str)) -> Result<(), Excess> {
        let mut lexer = std::mem::take(&mut self.lexer);
        for (at, token) in lexer.tokens(text) {
            match token[0] {
                b'(' | b'[' | b'{' => self.depth += 1,
                b')' | b']' | b'}' => self.depth = self.depth.saturating_sub(1),
                _ => {}
            }
            let outcome = match self.depth {
                0 => self.follow(token, declare),
                depth => check_limit(depth, MAX_DEPTH, "nested brackets"),
            };
            outcome.map_err(|problem| (at, problem))?;
        }
        self.lexer = lexer;
        Ok(())
    }

    /// Takes a `token` outside all brackets.
    fn follow(&mut self, token: &[u8], declare: &mut dyn FnMut(&str, &str)) -> Result<(), String> {
        if self.directive.is_empty() {
            let word = token.strip_prefix(b"@").unwrap_or(token);
            let keyword = ["base ", "prefix "]
                .into_iter()
                .find(|known| word.eq_ignore_ascii_case(known.trim_end().as_bytes()));
            self.directive.extend(keyword);
        } else if self.directive == "prefix "
            || self.directive.starts_with('p') && !self.directive.ends_with(':')
        {
            // A dot cannot start a prefix, so it ends a statement such as `<s> <p> "x"@prefix .`
            match token[0] == b'.' && self.directive == "prefix "
                || token[0].is_ascii_punctuation() && !b".:_-".contains(&token[0])
            {
                true => self.directive.clear(),
                false => self.directive.push_str(&String::from_utf8_lossy(token)),
            }
        } else {
            let directive = std::mem::take(&mut self.directive);
            if token[0] == b'<' {
                return self.apply(&(directive + &String::from_utf8_lossy(token)), declare);
            }
        }
        Ok(())
    }

    /// Has a parser read one `directive`. If that is wrong, the parser of the file will say so.
    fn apply(
        &mut self,
        directive: &str,
        declare: &mut dyn FnMut(&str, &str),
    ) -> Result<(), String> {
        let Ok(parser) = TurtleParser::new().with_base_iri(&self.base) else { return Ok(()) };
        let mut parser = parser.for_slice(directive);
        parser.next();
        if let Some((prefix, iri)) = parser.prefixes().next() {
            check_namespace(iri)?;
            declare(prefix, iri);
            self.prefixes.insert(prefix.to_owned());
        }
        parser.base_iri().unwrap_or_default().clone_into(&mut self.base);
        check_namespace(&self.base)?;
        check_limit(self.prefixes.len(), MAX_PREFIXES, "prefixes")
    }
}
