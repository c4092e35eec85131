//! A whole program: its declarations, its inputs, and all its outputs as one query.

use std::collections::{BTreeMap, BTreeSet};

use quadrille_algebra::limits::{MAX_RULES, check_limit};
use quadrille_algebra::{
    Aggregate, Checked, Expr, Field, Grouping, LogicalQuery, OpenQuery, QueryBinder, QueryError,
    Source, SourceRange,
};
use quadrille_functions::souffle::Primitive;
use quadrille_value::text::{excerpt, suggest};
use quadrille_value::{Type, Value};

use super::components;
use super::directives::{Declaration, IoDirection, ProgramItem, check_size};
use super::implied::{close_equivalence, copy, copy_input, start_empty_relations};
use super::ranges::Ranges;
use super::transfer::{DeclaredRelation, Transfer};
use super::typing::{Declared, Typing, separate_constraints};
use crate::aggregates;
use crate::body::DerivedRelations;
use crate::expression::Checker;
use crate::formula::Size;
use crate::syntax::{Application, Identifier, RuleClause, hidden};
use crate::tokens::RuleParser;
use crate::views::define_heads;

/// Each rule is at least one join, and no query may have more joins than this.
const MAX_PROGRAM_RULES: usize = 4 * MAX_RULES;

/// A program in Soufflé's syntax, which has been read and typed.
pub struct SouffleProgram<'t> {
    /// The relations that it declares.
    pub relations: Vec<DeclaredRelation>,
    /// For each of those, how it is declared.
    declarations: Vec<Declaration<'t>>,
    rules: Vec<RuleClause<'t>>,
    /// The facts that it states of each relation, which are no rules, since they may be many.
    facts: BTreeMap<String, Vec<Application<'t>>>,
}

/// Where the query of a program has the rows of one relation. Its first column numbers the relations.
pub enum OutputColumns {
    /// These columns have those of each row.
    Rows(Vec<usize>),
    /// This column of one row has its size.
    Size(usize),
    /// It has none.
    Nowhere,
}

/// The types of the columns of the query after its first. There are as many of each as any output needs.
const HELD: [Type; 3] = [Type::Int, Type::Float, Type::Text];

fn unknown<'k>(
    what: &str,
    name: &Identifier<'_>,
    known: impl Iterator<Item = &'k String>,
) -> QueryError {
    let hint = suggest(&name.text, known);
    QueryError::at(
        &name.place,
        format!("the {what} `{}` is not declared{hint}", excerpt(&name.text)),
    )
}

fn declared_twice(name: &Identifier<'_>) -> QueryError {
    QueryError::at(&name.place, format!("`{}` is declared twice", excerpt(&name.text)))
}

/// The primitive type of each type that some `items` can name.
fn primitives(items: &[ProgramItem<'_>]) -> Checked<BTreeMap<String, Primitive>> {
    let mut types = BTreeMap::from(Primitive::ALL.map(|known| (known.name().to_owned(), known)));
    let mut pending = Vec::from_iter(items.iter().filter_map(|item| match item {
        ProgramItem::Type(name, parts) => Some((name, parts)),
        _ => None,
    }));
    while let Some(&(_, first)) = pending.first() {
        let is_known = |part: &Identifier<'_>| types.contains_key(&*part.text);
        let (ready, rest): (Vec<_>, Vec<_>) =
            pending.into_iter().partition(|(_, parts)| parts.iter().all(is_known));
        if let Some(part) = first.iter().find(|part| ready.is_empty() && !is_known(part)) {
            return Err(unknown("type", part, types.keys()));
        }
        for (name, parts) in ready {
            let primitive = types[&*parts[0].text];
            if let Some(other) = parts.iter().find(|part| types[&*part.text] != primitive) {
                return Err(QueryError::at(&other.place, "a union cannot mix primitive types"));
            }
            if types.insert(name.text.to_string(), primitive).is_some() {
                return Err(declared_twice(name));
            }
        }
        pending = rest;
    }
    Ok(types)
}

impl<'t> SouffleProgram<'t> {
    /// Reads and types a program.
    pub fn parse(text: &'t str) -> Checked<Self> {
        let mut parser = RuleParser::new(text, true);
        let items = components::expand(parser.items(&mut Size::default())?)?;
        if !parser.rest.is_empty() {
            return Err(parser.expected("a rule or a directive"));
        }
        check_size(&items)?;
        let mut declared = Declared { types: primitives(&items)?, ..Declared::default() };
        let (relations, declarations, rules, facts) = Default::default();
        let (mut program, mut numbers) =
            (Self { relations, declarations, rules, facts }, BTreeMap::new());
        for item in &items {
            if let ProgramItem::Declaration(declaration) = item {
                numbers.insert(declaration.name.text.to_string(), program.relations.len());
                program.declare(declaration, &mut declared)?;
            }
        }
        let (mut ranges, mut aggregates) = (Ranges { count: 0, rules: Vec::new() }, 0);
        for item in items {
            match item {
                ProgramItem::Clause(RuleClause { head, branches, place }) => {
                    for branch in branches {
                        let mut rule = RuleClause {
                            head: head.clone(),
                            branches: vec![branch],
                            place: place.clone(),
                        };
                        rule.visit_bodies(&mut separate_constraints);
                        aggregates::resolve(&mut rule, &mut aggregates)?;
                        ranges.replace(&mut rule)?;
                        program.add(ranges.rules.drain(..).chain([rule]).collect(), &declared)?;
                    }
                }
                ProgramItem::Transfer(name, direction, options) => {
                    let number = numbers.get(&*name.text);
                    let relation = &mut program.relations
                        [*number.ok_or_else(|| unknown("relation", &name, numbers.keys()))?];
                    let (transfers, is_input) = match direction {
                        IoDirection::Input => (&mut relation.inputs, true),
                        IoDirection::Output => (&mut relation.outputs, false),
                        IoDirection::Size => {
                            relation.prints_size = true;
                            continue;
                        }
                    };
                    let transfer = Transfer::new(&options, relation.columns.len(), is_input)?;
                    transfers.extend((!transfers.contains(&transfer)).then_some(transfer));
                }
                _ => {}
            }
        }
        Ok(program)
    }

    fn declare(&mut self, declaration: &Declaration<'t>, declared: &mut Declared) -> Checked<()> {
        let Declaration { name, columns, is_equivalence } = declaration;
        let column = |[name, kind]: &[Identifier<'t>; 2]| match declared.types.get(&*kind.text) {
            Some(&primitive) => Ok((name.text.to_string(), primitive)),
            None => Err(unknown("type", kind, declared.types.keys())),
        };
        let columns: Vec<_> = columns.iter().map(column).collect::<Checked<_>>()?;
        let types = Vec::from_iter(columns.iter().map(|column| column.1));
        if *is_equivalence && !matches!(types[..], [left, right] if left == right) {
            return Err(QueryError::at(&name.place, "an `eqrel` has two columns of one type"));
        }
        if declared.relations.insert(name.text.to_string(), types).is_some() {
            return Err(declared_twice(name));
        }
        self.relations.push(DeclaredRelation {
            name: name.text.to_string(),
            columns,
            ..DeclaredRelation::default()
        });
        self.declarations.push(declaration.clone());
        Ok(())
    }

    /// Types and adds some `rules`, which are one that is written and those of its ranges.
    fn add(&mut self, rules: Vec<RuleClause<'t>>, declared: &Declared) -> Checked<()> {
        let typing = Typing::infer(declared, &rules);
        for mut rule in rules {
            typing.apply(&mut rule)?;
            match rule
                .head
                .take_if(|head| rule.branches[0].is_empty() && !head.arguments.is_empty())
            {
                Some(fact) => self.facts.entry(fact.name.text.to_string()).or_default().push(fact),
                None => {
                    check_limit(
                        self.rules.len() + 1,
                        MAX_PROGRAM_RULES,
                        "rules, with those of instances and ranges,",
                        &rule.place,
                    )?;
                    self.rules.push(rule);
                }
            }
        }
        Ok(())
    }

    /// For each relation, where [`Self::outputs`] has it.
    pub fn slots(&self) -> Vec<OutputColumns> {
        let widths = self.widths();
        let slots =
            |relation: &DeclaredRelation| match (relation.outputs.is_empty(), relation.prints_size)
            {
                (true, false) => OutputColumns::Nowhere,
                (true, true) => OutputColumns::Size(1),
                (false, _) => {
                    let mut slots = vec![0; relation.columns.len()];
                    for (index, kind) in HELD.into_iter().enumerate() {
                        let first = 1 + widths[..index].iter().sum::<usize>();
                        relation
                            .held_as(kind)
                            .zip(first..)
                            .for_each(|(column, slot)| slots[column] = slot);
                    }
                    OutputColumns::Rows(slots)
                }
            };
        self.relations.iter().map(slots).collect()
    }

    fn widths(&self) -> [usize; 3] {
        let width = |relation: &DeclaredRelation, kind| match relation.outputs.is_empty() {
            true => usize::from(relation.prints_size && kind == Type::Int),
            false => relation.held_as(kind).count(),
        };
        HELD.map(|kind| {
            self.relations.iter().map(|relation| width(relation, kind)).max().unwrap_or(0)
        })
    }

    /// The query whose answer has all outputs and sizes, so that what they share is found once.
    /// A program that has none is only checked.
    pub fn outputs(&self, mut binder: QueryBinder<'_>) -> Checked<Option<LogicalQuery>> {
        let (sources, mut whole) = (self.define(&mut binder)?.0, None);
        let width = 1 + self.widths().iter().sum::<usize>();
        for (number, (slots, source)) in self.slots().into_iter().zip(sources).enumerate() {
            let (mut table, place) = self.read(number, source, &mut binder);
            let slots = match slots {
                OutputColumns::Nowhere => continue,
                OutputColumns::Rows(slots) => slots,
                OutputColumns::Size(slot) => {
                    let mut grouping = Grouping::default();
                    let expr =
                        binder.aggregate(&mut grouping, (Aggregate::Count, false), None, place)?;
                    let fields = vec![Field { name: "size".into(), expr }];
                    let size = OpenQuery { name: table.name, fields, ..OpenQuery::default() };
                    table = binder.group(table.body, grouping, size, place)?;
                    vec![slot]
                }
            };
            let null =
                |slot| Field { name: format!("c{slot}"), expr: Expr::value(Value::Null, place) };
            let mut fields = Vec::from_iter((0..width).map(null));
            fields[0].expr = Expr::value(number as i64, place);
            slots
                .into_iter()
                .zip(table.fields)
                .for_each(|(slot, field)| fields[slot].expr = field.expr);
            let part = binder.close(OpenQuery { fields, ..table }, &[], place)?;
            whole = Some(match whole {
                Some(whole) => binder.unite(whole, part, false, place)?,
                None => part,
            });
        }
        Ok(whole.map(|whole| binder.finish(whole)))
    }

    /// The query of its `?-`, or else of its one output.
    pub(crate) fn answer(&self, mut binder: QueryBinder<'_>) -> Checked<LogicalQuery> {
        let (mut sources, question) = self.define(&mut binder)?;
        let is_shown = |&number: &usize| {
            self.relations[number].prints_size || !self.relations[number].outputs.is_empty()
        };
        let (table, place) = match (
            question,
            &Vec::from_iter((0..sources.len()).filter(is_shown))[..],
        ) {
            (Some(source), _) => (binder.read(source, &[], &str::to_owned, &(0..0)), &(0..0)),
            (None, &[only]) => self.read(only, sources.swap_remove(only), &mut binder),
            _ => {
                return Err(QueryError::new(
                    "a query has one answer, and so one `.output` or a `?-`; `quadrille run` writes several",
                ));
            }
        };
        binder.answer(table, Vec::new(), None, place)
    }

    /// The rows of the relation with this `number`, which a `source` has, and where it is declared.
    fn read(
        &self,
        number: usize,
        source: Source,
        binder: &mut QueryBinder<'_>,
    ) -> (OpenQuery, &SourceRange) {
        let (relation, place) = (&self.relations[number], &self.declarations[number].name.place);
        let mut table = binder.read(source, &[], &str::to_owned, place);
        table.body.atoms[0].repeats = false;
        table
            .fields
            .iter_mut()
            .zip(&relation.columns)
            .for_each(|(field, column)| field.name.clone_from(&column.0));
        (OpenQuery { name: relation.name.clone(), ..table }, place)
    }

    /// Defines each relation, and the answer to any `?-`.
    fn define(&self, binder: &mut QueryBinder<'_>) -> Checked<(Vec<Source>, Option<Source>)> {
        let (mut rules, mut listed) = (self.rules.clone(), Vec::new());
        let heads = BTreeSet::from_iter(self.rules.iter().map(RuleClause::name));
        for (relation, Declaration { name, is_equivalence, .. }) in
            self.relations.iter().zip(&self.declarations)
        {
            let facts = self.facts.get(&relation.name);
            if let Some(facts) = facts {
                let list = Identifier { text: hidden(&name.text, "facts"), ..name.clone() };
                listed.push((list.text.clone(), list_facts(relation, facts, binder)?));
                rules.push(copy(&list, name, relation.columns.len()));
            }
            if !relation.inputs.is_empty() {
                let is_derived =
                    facts.is_some() || *is_equivalence || heads.contains(&*relation.name);
                rules.extend(copy_input(relation, name, is_derived, binder)?);
            }
            if *is_equivalence {
                close_equivalence(name, &mut rules);
            }
        }
        let names = self.declarations.iter().map(|declaration| &declaration.name);
        start_empty_relations(&Vec::from_iter(self.relations.iter().zip(names)), &mut rules);

        let mut scope = DerivedRelations::default();
        scope.heads.extend(listed.iter().map(|(name, source)| (&**name, source.clone())));
        define_heads(&rules, &mut scope, binder)?;
        let source = |relation: &DeclaredRelation| {
            let stored = || binder.schema.relation(&relation.name).map(Source::Stored);
            scope.heads.get(&*relation.name).cloned().or_else(stored)
        };
        let question = rules.iter().find(|rule| rule.head.is_none());
        Ok((
            self.relations.iter().filter_map(source).collect(),
            question.map(|rule| scope.heads[rule.name()].clone()),
        ))
    }
}

impl DeclaredRelation {
    /// Its columns whose values are held as this type.
    fn held_as(&self, kind: Type) -> impl Iterator<Item = usize> {
        (0..self.columns.len()).filter(move |&column| self.columns[column].1.held_as() == kind)
    }
}

/// Defines the table of some `facts` of a `relation`.
fn list_facts(
    relation: &DeclaredRelation,
    facts: &[Application<'_>],
    binder: &mut QueryBinder<'_>,
) -> Checked<Source> {
    let (mut checker, place) = (Checker::new(binder), &facts[0].place);
    let row = |fact: &Application<'_>| {
        let values = fact.values().map(|value| checker.expression(value));
        Ok((Default::default(), values.collect::<Checked<_>>()?))
    };
    let rows = facts.iter().map(row).collect::<Checked<_>>()?;
    let names = relation.columns.iter().map(|column| column.0.clone()).collect();
    let table = binder.values(names, rows, place)?;
    let view = binder.close(
        OpenQuery { name: format!("facts of {}", relation.name), ..table },
        &[],
        place,
    )?;
    binder.define(view, place)
}
