//! What the names in a block of SQL refer to.

use quadrille_algebra::{Operand, Place, QueryError, Variable};
use quadrille_format::Column;
use quadrille_format::text::{excerpt, suggest};
use sqlparser::ast::Ident;

use crate::frame::{Frame, Import};
use crate::lowering::Lowering;
use crate::refusal::Lowered;

impl Lowering<'_> {
    /// The block being lowered.
    pub fn frame(&mut self) -> &mut Frame {
        let last = self.frames.len() - 1;
        &mut self.frames[last]
    }

    /// The column that a name refers to, in this block or the nearest one around it,
    /// and its own name.
    pub fn column(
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
            let original = &outer.join.atoms[atom];
            let copy = match inner.imports.iter().find(|import| import.original == atom) {
                Some(import) => import.copy,
                None => {
                    let names = original
                        .terms
                        .iter()
                        .filter_map(|term| term.variable())
                        .map(|variable| outer.join.variables[variable.0].clone());
                    inner.add_atom(original.source.clone(), names, place)?
                }
            };
            inner.imports.push(Import {
                original: atom,
                copy,
                outer: original.terms[column],
                inner: inner.join.atoms[copy].terms[column],
            });
            atom = copy;
        }
        Ok(self.frame().join.atoms[atom].terms[column].variable().unwrap_or(Variable(0)))
    }
}
