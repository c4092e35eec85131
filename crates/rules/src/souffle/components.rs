//! Replacing each instance of a component with a copy of its statements.
//!
//! After `.comp Graph<N> { .decl edge(a: N, b: N) }`, the instance `.init g = Graph<number>` stands for
//! `.decl g.edge(a: number, b: number)`. A name that an instance does not declare is left to what is around it.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use quadrille_algebra::limits::{MAX_NESTING, MAX_QUERY_BYTES, check_limit};
use quadrille_algebra::{Checked, QueryError, SourceRange};
use quadrille_value::text::excerpt;

use super::directives::{Applied, ComponentDeclaration, ProgramItem};
use crate::syntax::{Identifier, VariableNames};

/// What the statements of one component can see.
#[derive(Clone, Default)]
struct Surroundings<'c, 't> {
    /// The components, the innermost last.
    components: Vec<&'c ComponentDeclaration<'t>>,
    /// The argument of each parameter.
    arguments: BTreeMap<Cow<'t, str>, Cow<'t, str>>,
    /// The relations whose rules a component that inherits from this one replaces.
    overridden: VariableNames<'t>,
    depth: usize,
    /// Where the instance or the base names it.
    place: SourceRange,
}

/// The statements of a program, with no component, instance or override among them.
pub fn expand<'t>(items: Vec<ProgramItem<'t>>) -> Checked<Vec<ProgramItem<'t>>> {
    let is_expanded = |item: &ProgramItem<'_>| {
        matches!(item, ProgramItem::Component(_) | ProgramItem::Instance(..))
    };
    let (nested, mut plain): (Vec<_>, Vec<_>) = items.into_iter().partition(is_expanded);
    let mut outermost = Surroundings::default();
    outermost.learn(&nested);
    outermost.copy(&nested, &mut plain, &mut 0)?;
    Ok(plain)
}

fn check_bytes(bytes: usize, place: &SourceRange) -> Checked<()> {
    check_limit(bytes, MAX_QUERY_BYTES, "bytes in instances of components", place)
}

impl<'c, 't> Surroundings<'c, 't> {
    fn learn(&mut self, items: &'c [ProgramItem<'t>]) {
        self.components.extend(items.iter().filter_map(|item| match item {
            ProgramItem::Component(component) => Some(component),
            _ => None,
        }));
    }

    fn substitute(&self, name: &mut Identifier<'t>) {
        if let Some(argument) = self.arguments.get(&name.text) {
            name.text = argument.clone();
        }
    }

    /// Appends the statements of a component and of its bases to `out`. Returns the components that they define.
    fn inherit(
        &self,
        applied: &Applied<'t>,
        out: &mut Vec<ProgramItem<'t>>,
        bytes: &mut usize,
    ) -> Checked<Vec<&'c ComponentDeclaration<'t>>> {
        let Applied { mut name, mut arguments } = applied.clone();
        arguments.iter_mut().chain([&mut name]).for_each(|name| self.substitute(name));
        let refusal = |problem: &str| {
            QueryError::at(
                &name.place,
                format!("the component `{}` {problem}", excerpt(&name.text)),
            )
        };
        let found = self.components.iter().rfind(|known| known.signature.name.text == name.text);
        let ComponentDeclaration { signature, bases, items } =
            found.ok_or_else(|| refusal("is not defined"))?;
        if signature.arguments.len() != arguments.len() {
            return Err(refusal(&format!("has {} parameters", signature.arguments.len())));
        }
        check_limit(self.depth + 1, MAX_NESTING, "components inside each other", &name.place)?;
        *bytes += name.place.len() + self.components.len();
        check_bytes(*bytes, &name.place)?;

        let mut inside = Self { depth: self.depth + 1, place: name.place.clone(), ..self.clone() };
        let parameters = signature.arguments.iter().map(|parameter| parameter.text.clone());
        inside.arguments.extend(parameters.zip(arguments.into_iter().map(|name| name.text)));
        inside.learn(items);
        let mut for_bases = inside.clone();
        for_bases.overridden.extend(items.iter().filter_map(|item| match item {
            ProgramItem::Override(name) => Some(name.text.clone()),
            _ => None,
        }));
        for base in bases {
            let inherited = for_bases.inherit(base, out, bytes)?;
            inside.components.splice(self.components.len()..self.components.len(), inherited);
        }
        inside.copy(items, out, bytes)?;
        Ok(inside.components.split_off(self.components.len()))
    }

    /// Appends some `items` to `out`, and counts their `bytes`.
    fn copy(
        &self,
        items: &[ProgramItem<'t>],
        out: &mut Vec<ProgramItem<'t>>,
        bytes: &mut usize,
    ) -> Checked<()> {
        for item in items {
            *bytes += match item {
                ProgramItem::Component(_) | ProgramItem::Override(_) => continue,
                ProgramItem::Clause(clause) if self.overridden.contains(clause.name()) => continue,
                ProgramItem::Instance(name, applied) => {
                    let (start, fresh) =
                        (out.len(), Self { overridden: VariableNames::new(), ..self.clone() });
                    fresh.inherit(applied, out, bytes)?;
                    qualify(&mut out[start..], &name.text);
                    continue;
                }
                ProgramItem::Clause(clause) => clause.place.len() * clause.branches.len(),
                ProgramItem::Declaration(declaration) => 1 + declaration.columns.len(),
                ProgramItem::Type(_, parts) => parts.len(),
                ProgramItem::Transfer(_, _, options) => 1 + options.len(),
            };
            check_bytes(*bytes, &self.place)?;
            let mut item = item.clone();
            visit_names(&mut item, &mut |_| {}, &mut |name| self.substitute(name));
            out.push(item);
        }
        Ok(())
    }
}

/// Puts the name of an `instance` before those of the relations and types that its `items` declare.
fn qualify(items: &mut [ProgramItem<'_>], instance: &str) {
    let (mut relations, mut types) = (BTreeSet::new(), BTreeSet::new());
    for item in &*items {
        match item {
            ProgramItem::Declaration(declaration) => {
                _ = relations.insert(declaration.name.text.to_string())
            }
            ProgramItem::Type(name, _) => _ = types.insert(name.text.to_string()),
            _ => {}
        }
    }
    let qualify = |declared: &BTreeSet<String>, name: &mut Identifier<'_>| {
        if declared.contains(&*name.text) {
            name.text = format!("{instance}.{}", name.text).into();
        }
    };
    for item in items {
        visit_names(item, &mut |name| qualify(&relations, name), &mut |name| qualify(&types, name));
    }
}

/// Visits each name of a `relation` in an item, and each of a type.
fn visit_names<'t>(
    item: &mut ProgramItem<'t>,
    relation: &mut dyn FnMut(&mut Identifier<'t>),
    kind: &mut dyn FnMut(&mut Identifier<'t>),
) {
    match item {
        ProgramItem::Clause(clause) => {
            clause.head.iter_mut().for_each(|head| relation(&mut head.name));
            clause.visit_bodies(&mut |body| {
                body.atoms.iter_mut().for_each(|atom| relation(&mut atom.name))
            });
        }
        ProgramItem::Declaration(declaration) => {
            relation(&mut declaration.name);
            Rc::make_mut(&mut declaration.columns).iter_mut().for_each(|[_, name]| kind(name));
        }
        ProgramItem::Type(name, parts) => parts.iter_mut().chain([name]).for_each(kind),
        ProgramItem::Transfer(name, ..) => relation(name),
        ProgramItem::Component(_) | ProgramItem::Instance(..) | ProgramItem::Override(_) => {}
    }
}
