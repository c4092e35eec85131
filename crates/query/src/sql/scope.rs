//! What the names in a block of SQL refer to.

use quadrille_format::Column;
use quadrille_format::text::{excerpt, suggest};
use sqlparser::ast::Ident;

use super::predicate::Predicate;
use super::{Lowered, Lowering, matching};
use crate::draft::{Operand, check_limit};
use crate::error::Place;
use crate::*;

/// One `SELECT` block being turned into a rule. Each column of each table gets its own variable.
#[derive(Default)]
pub struct Frame {
    pub rule: Rule,
    pub tables: Vec<Table>,
    /// What `ON` and `WHERE` require.
    pub conjuncts: Vec<Predicate>,
    /// The columns of the enclosing block that this one mentions, once for each mention.
    pub imports: Vec<Import>,
}

pub struct Table {
    pub alias: String,
    pub columns: Vec<Column>,
    /// The columns that `USING` has merged into an earlier table's.
    pub merged: Vec<usize>,
    /// Its place among the rule's atoms.
    pub atom: usize,
}

/// A subquery sees an outer column by joining its own copy of that column's table.
#[derive(Clone, Copy)]
pub struct Import {
    /// The atom of the table in the enclosing block.
    pub original: usize,
    /// The atom of its copy in this one.
    pub copy: usize,
    pub outer: Term,
    pub inner: Term,
}

impl Frame {
    /// Adds an atom with a fresh variable for each of `columns`, and returns its place.
    pub fn add_atom(
        &mut self,
        source: Source,
        columns: impl Iterator<Item = std::sync::Arc<str>>,
        place: &Place,
    ) -> Lowered<usize> {
        let first = self.rule.variables.len();
        self.rule.variables.extend(columns);
        let terms = (first..self.rule.variables.len())
            .map(|index| Term::Variable(Variable(index)))
            .collect();
        self.rule.atoms.push(Atom { source, terms, sign: Sign::Positive });
        check_limit(self.rule.atoms.len(), MAX_ATOMS, "tables in one join", place)?;
        check_limit(self.rule.variables.len(), MAX_VARIABLES, "columns in one join", place)?;
        Ok(self.rule.atoms.len() - 1)
    }

    pub fn operand(&self, table: usize, column: usize) -> Operand {
        let Table { alias, columns, atom, .. } = &self.tables[table];
        let variable = self.rule.atoms[*atom].terms[column].variable().unwrap_or(Variable(0));
        Operand::Variable(
            variable,
            columns[column].kind(),
            format!("`{}.{}`", excerpt(alias), excerpt(columns[column].name())),
        )
    }

    /// The columns of `tables`; unless they are asked for by their table,
    /// those merged away are left out.
    pub fn columns(
        &self,
        tables: Vec<usize>,
        qualified: bool,
    ) -> impl Iterator<Item = (usize, usize, &str)> + Clone {
        tables.into_iter().flat_map(move |table| {
            let Table { columns, merged, .. } = &self.tables[table];
            let seen = columns
                .iter()
                .enumerate()
                .filter(move |(column, _)| qualified || !merged.contains(column));
            seen.map(move |(column, own)| (table, column, own.name()))
        })
    }

    /// The tables that `qualifier` names; all of them if there is none.
    pub fn tables_named(&self, qualifier: Option<&Ident>) -> Vec<usize> {
        let Some(qualifier) = qualifier else { return (0..self.tables.len()).collect() };
        matching(qualifier, self.tables.iter().enumerate(), |(_, table)| &table.alias)
            .into_iter()
            .map(|(index, _)| index)
            .collect()
    }

    /// The one column of `tables` that `name` names, if any.
    pub fn find(
        &self,
        tables: Vec<usize>,
        qualified: bool,
        name: &Ident,
        place: &Place,
    ) -> Lowered<Option<(usize, usize)>> {
        match matching(name, self.columns(tables, qualified), |(.., name)| name)[..] {
            [] => Ok(None),
            [(table, column, _)] => Ok(Some((table, column))),
            _ => Err(QueryError::at(
                place,
                format!("`{}` is ambiguous; put its table's name before it", excerpt(&name.value)),
            )),
        }
    }
}

impl Lowering<'_> {
    /// The block being lowered.
    pub(super) fn frame(&mut self) -> &mut Frame {
        let last = self.frames.len() - 1;
        &mut self.frames[last]
    }

    /// The column that a name refers to, in this block or the nearest one around it,
    /// and its own name.
    pub(super) fn column(
        &mut self,
        qualifier: Option<&Ident>,
        name: &Ident,
        place: &Place,
    ) -> Lowered<(Operand, String)> {
        for (depth, frame) in self.frames.iter().enumerate().rev() {
            let tables = frame.tables_named(qualifier);
            let is_hiding = qualifier.is_some() && !tables.is_empty();
            if let Some((table, column)) = frame.find(tables, qualifier.is_some(), name, place)? {
                let mut operand = frame.operand(table, column);
                let name = frame.tables[table].columns[column].name().to_owned();
                if let Operand::Variable(variable, ..) = &mut operand {
                    *variable = self.import(depth, frame.tables[table].atom, column, place)?;
                }
                return Ok((operand, name));
            }
            if is_hiding {
                break;
            }
        }
        let tables = || self.frames.iter().flat_map(|frame| &frame.tables);
        let message = match qualifier
            .filter(|_| self.frames.iter().all(|frame| frame.tables_named(qualifier).is_empty()))
        {
            Some(table) => format!(
                "there is no table `{}` here{}",
                excerpt(&table.value),
                suggest(&table.value, tables().map(|table| &table.alias))
            ),
            None => {
                let hint = suggest(
                    &name.value,
                    tables().flat_map(|table| &table.columns).map(Column::name),
                );
                format!("there is no column `{}`{hint}", excerpt(&name.value))
            }
        };
        Err(QueryError::at(place, message))
    }

    /// The innermost block's variable for a column of an atom of the block at `depth`.
    fn import(
        &mut self,
        depth: usize,
        mut atom: usize,
        column: usize,
        place: &Place,
    ) -> Lowered<Variable> {
        for depth in depth..self.frames.len() - 1 {
            let [outer, inner] = &mut self.frames[depth..depth + 2] else { break };
            let original = &outer.rule.atoms[atom];
            let copy = match inner.imports.iter().find(|import| import.original == atom) {
                Some(import) => import.copy,
                None => {
                    let names = original
                        .terms
                        .iter()
                        .filter_map(|term| term.variable())
                        .map(|variable| outer.rule.variables[variable.0].clone());
                    inner.add_atom(original.source.clone(), names, place)?
                }
            };
            inner.imports.push(Import {
                original: atom,
                copy,
                outer: original.terms[column],
                inner: inner.rule.atoms[copy].terms[column],
            });
            atom = copy;
        }
        Ok(self.frame().rule.atoms[atom].terms[column].variable().unwrap_or(Variable(0)))
    }
}
