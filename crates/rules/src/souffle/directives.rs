//! Reading the directives of a program, and the rules between them.

use std::rc::Rc;

use quadrille_algebra::limits::check_limit;
use quadrille_algebra::{Checked, QueryError};
use quadrille_value::text::excerpt;

use crate::formula::Size;
use crate::syntax::{Identifier, RuleClause};
use crate::tokens::RuleParser;

/// What may follow a declaration, and does not change the answer.
const HINTS: [&str; 8] =
    ["brie", "btree", "btree_delete", "inline", "no_inline", "magic", "no_magic", "overridable"];

/// The most declarations, types, inputs and outputs in a program, and the most columns and options in all of them.
const MAX_DIRECTIVES: usize = 1 << 13;
const MAX_PARTS: usize = 1 << 18;

/// One statement of a program or a component.
#[derive(Clone)]
pub enum ProgramItem<'t> {
    Clause(RuleClause<'t>),
    Declaration(Declaration<'t>),
    /// A type, and those that it is a subtype, an alias or the union of.
    Type(Identifier<'t>, Vec<Identifier<'t>>),
    /// A relation that is read or written, with the options.
    Transfer(Identifier<'t>, IoDirection, Rc<[(Identifier<'t>, String)]>),
    Component(ComponentDeclaration<'t>),
    Instance(Identifier<'t>, Applied<'t>),
    Override(Identifier<'t>),
}

#[derive(Clone)]
pub struct Declaration<'t> {
    pub name: Identifier<'t>,
    /// The name and the type of each.
    pub columns: Rc<[[Identifier<'t>; 2]]>,
    pub is_equivalence: bool,
}

#[derive(Clone, Copy)]
pub enum IoDirection {
    Input,
    Output,
    Size,
}

#[derive(Clone)]
pub struct ComponentDeclaration<'t> {
    pub signature: Applied<'t>,
    pub bases: Vec<Applied<'t>>,
    pub items: Vec<ProgramItem<'t>>,
}

/// The name of a component with its parameters or arguments, as in `Graph<Node>`.
#[derive(Clone)]
pub struct Applied<'t> {
    pub name: Identifier<'t>,
    pub arguments: Vec<Identifier<'t>>,
}

/// Fails if some `items` have too many directives.
pub fn check_size(items: &[ProgramItem<'_>]) -> Checked<()> {
    let sizes = items.iter().filter_map(|item| match item {
        ProgramItem::Declaration(declaration) => {
            Some((&declaration.name, declaration.columns.len()))
        }
        ProgramItem::Type(name, parts) => Some((name, parts.len())),
        ProgramItem::Transfer(name, _, options) => Some((name, options.len())),
        _ => None,
    });
    let mut all = 0;
    (1..).zip(sizes).try_for_each(|(count, (name, parts))| {
        all += parts;
        check_limit(count, MAX_DIRECTIVES, "directives", &name.place)?;
        check_limit(all, MAX_PARTS, "columns and options in directives", &name.place)
    })
}

impl IoDirection {
    fn named(word: &str) -> Option<Self> {
        let all = [("input", Self::Input), ("output", Self::Output), ("printsize", Self::Size)];
        all.into_iter().find(|(name, _)| *name == word).map(|(_, direction)| direction)
    }
}

impl<'t> RuleParser<'t> {
    /// The statements up to the end of the text or of a component. Their rules are added to `size`.
    pub fn items(&mut self, size: &mut Size) -> Checked<Vec<ProgramItem<'t>>> {
        let mut items = Vec::new();
        while !self.rest.is_empty() && !self.rest.starts_with('}') {
            if self.rest.starts_with('#') {
                let message =
                    "the preprocessor is not supported; run the program through `cpp -P` first";
                return Err(QueryError::at(&self.here(), message));
            }
            if self.eat(".") {
                self.directive(&mut items, size)?;
                continue;
            }
            let is_question = self.eat("?-");
            items.extend(self.clauses(!is_question, size)?.into_iter().map(ProgramItem::Clause));
            if !(self.eat(".") || is_question && self.rest.is_empty()) {
                return Err(self.expected("`,` or `.`"));
            }
        }
        Ok(items)
    }

    fn directive(&mut self, items: &mut Vec<ProgramItem<'t>>, size: &mut Size) -> Checked<()> {
        let Identifier { text, place } =
            self.name()?.ok_or_else(|| self.expected("a directive"))?;
        let refuse = |what: &str| Err(QueryError::at(&place, format!("{what} not supported")));
        match &*text {
            "decl" => self.declarations(items)?,
            "type" => items.push(self.type_definition()?),
            "number_type" | "symbol_type" => {
                let base = Identifier {
                    text: text[..text.len() - "_type".len()].to_owned().into(),
                    place,
                };
                items.push(ProgramItem::Type(self.qualified_name()?, vec![base]));
            }
            word if let Some(direction) = IoDirection::named(word) => {
                let names = self.separated(",", Self::qualified_name)?;
                let options: Rc<[_]> =
                    if self.eat("(") { self.list(Self::option)?.into() } else { Rc::default() };
                let transfer = |name| ProgramItem::Transfer(name, direction, options.clone());
                items.extend(names.into_iter().map(transfer));
            }
            "comp" => items.push(ProgramItem::Component(self.component(size)?)),
            "init" => {
                let name = self.qualified_name()?;
                self.expect("=")?;
                items.push(ProgramItem::Instance(name, self.applied()?));
            }
            "override" => items.push(ProgramItem::Override(self.qualified_name()?)),
            "plan" => drop(self.separated(",", Self::plan)?),
            "pragma" => {
                if let name @ ("fact-dir" | "output-dir" | "macro") = &*self.quoted()? {
                    return refuse(&format!("the pragma \"{name}\" is"));
                }
                self.rest.starts_with('"').then(|| self.quoted()).transpose()?;
            }
            "functor" => return refuse("user-defined functors are"),
            "include" | "once" => return refuse("the preprocessor, with `.include`, is"),
            other => return refuse(&format!("the directive `.{}` is", excerpt(other))),
        }
        Ok(())
    }

    /// One `item` or more, with a `separator` between them.
    fn separated<T>(
        &mut self,
        separator: &str,
        item: impl Fn(&mut Self) -> Checked<T>,
    ) -> Checked<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn qualified_name(&mut self) -> Checked<Identifier<'t>> {
        let place = self.offset()..self.offset() + self.qualified_len();
        if place.is_empty() {
            return Err(self.expected("a name"));
        }
        Ok(Identifier { text: self.take(place.len()).into(), place })
    }

    fn quoted(&mut self) -> Checked<String> {
        if !self.rest.starts_with('"') {
            return Err(self.expected("a string"));
        }
        Ok(self.string()?.to_string())
    }

    fn declarations(&mut self, items: &mut Vec<ProgramItem<'t>>) -> Checked<()> {
        let (names, mut is_equivalence) = (self.separated(",", Self::qualified_name)?, false);
        self.expect("(")?;
        let columns: Rc<[_]> = self
            .list(|parser| {
                let name = parser.qualified_name()?;
                parser.expect(":")?;
                Ok([name, parser.qualified_name()?])
            })?
            .into();
        // A word before a parenthesis starts the next rule.
        while self.clone().name_before("(")?.is_none() {
            match self.word() {
                "eqrel" => is_equivalence = true,
                "choice" => return Err(QueryError::at(&self.here(), "choice is not supported")),
                word if let Some(direction) = IoDirection::named(word) => items.extend(
                    names
                        .iter()
                        .map(|name| ProgramItem::Transfer(name.clone(), direction, Rc::default())),
                ),
                word if HINTS.contains(&word) => {}
                _ => break,
            }
            self.take(self.word().len());
        }
        let declare = |name| {
            ProgramItem::Declaration(Declaration { name, columns: columns.clone(), is_equivalence })
        };
        items.extend(names.into_iter().map(declare));
        Ok(())
    }

    fn type_definition(&mut self) -> Checked<ProgramItem<'t>> {
        let name = self.qualified_name()?;
        if !(self.eat("<:") || self.eat("=")) {
            // So older programs declare a type of symbols.
            let base = Identifier { text: "symbol".into(), place: name.place.clone() };
            return Ok(ProgramItem::Type(name, vec![base]));
        }
        if self.rest.starts_with('[') {
            return Err(QueryError::at(&self.here(), "records are not supported"));
        }
        let parts = self.separated("|", Self::qualified_name)?;
        if self.rest.starts_with('{') {
            return Err(QueryError::at(&self.here(), "algebraic data types are not supported"));
        }
        Ok(ProgramItem::Type(name, parts))
    }

    fn option(&mut self) -> Checked<(Identifier<'t>, String)> {
        let key = self.qualified_name()?;
        self.expect("=")?;
        let is_quoted = self.rest.starts_with('"');
        Ok((key, if is_quoted { self.quoted()? } else { self.qualified_name()?.text.into() }))
    }

    /// One order of a `.plan`, such as `1:(2, 1)`.
    fn plan(&mut self) -> Checked<()> {
        self.number()?;
        self.expect(":")?;
        self.expect("(")?;
        self.list(Self::number).map(drop)
    }

    fn applied(&mut self) -> Checked<Applied<'t>> {
        let (name, mut arguments) = (self.qualified_name()?, Vec::new());
        if self.eat("<") {
            arguments = self.separated(",", Self::qualified_name)?;
            self.expect(">")?;
        }
        Ok(Applied { name, arguments })
    }

    fn component(&mut self, size: &mut Size) -> Checked<ComponentDeclaration<'t>> {
        let signature = self.applied()?;
        let bases = if self.eat(":") { self.separated(",", Self::applied)? } else { Vec::new() };
        self.expect("{")?;
        self.descend()?;
        let items = self.items(size)?;
        self.depth -= 1;
        self.expect("}").map(|()| ComponentDeclaration { signature, bases, items })
    }
}
