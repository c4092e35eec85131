//! One `SELECT` block on its way to being joins.

use quadrille_algebra::limits::{MAX_ATOMS, MAX_VARIABLES, check_limit};
use quadrille_algebra::{
    Atom, Comparison, Condition, Join, Operand, Operator, Place, QueryError, Source, Term, Variable,
};
use quadrille_format::text::excerpt;
use quadrille_format::{Column, Kind};
use sqlparser::ast::Ident;

use crate::names::matching;
use crate::predicate::{Predicate, product};
use crate::refusal::Lowered;

/// One `SELECT` block being turned into a join. Each column of each table gets its own variable.
#[derive(Default)]
pub struct Frame {
    pub join: Join,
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
    /// Its place among the join's atoms.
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
        let first = self.join.variables.len();
        self.join.variables.extend(columns);
        let terms = (first..self.join.variables.len())
            .map(|index| Term::Variable(Variable(index)))
            .collect();
        self.join.atoms.push(Atom::positive(source, terms));
        check_limit(self.join.atoms.len(), MAX_ATOMS, "tables in one join", place)?;
        check_limit(self.join.variables.len(), MAX_VARIABLES, "columns in one join", place)?;
        Ok(self.join.atoms.len() - 1)
    }

    pub fn operand(&self, table: usize, column: usize) -> Operand {
        let Table { alias, columns, atom, .. } = &self.tables[table];
        let variable = self.join.atoms[*atom].terms[column].variable().unwrap_or(Variable(0));
        Operand::Variable(
            variable,
            Kind::of(&columns[column]),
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

    /// The joins of the block, whose matches are disjoint.
    pub fn into_joins(self, place: &Place) -> Lowered<Operator> {
        let mut cases = vec![self.join];
        for conjunct in &self.conjuncts {
            match (conjunct, &mut cases[..]) {
                (Predicate::Holds(condition), cases) => {
                    cases.iter_mut().for_each(|case| case.conditions.push(condition.clone()));
                }
                _ => cases = product(&cases, &conjunct.cases(true, place)?, place)?,
            }
        }
        cases.iter().try_for_each(|case| {
            check_limit(case.atoms.len(), MAX_ATOMS, "tables in one join", place)
        })?;
        Ok(Operator::of_joins(cases))
    }

    /// If the block mentions the one around it only in equalities with its own columns, drops those
    /// and the copied tables, and returns the pairs of inner and outer terms that must be equal.
    pub fn decorrelate(&mut self) -> Option<Vec<(Term, Term)>> {
        let outer_of = |term: Term| {
            self.imports.iter().find(|import| import.inner == term).map(|import| import.outer)
        };
        let pair = |conjunct: &Predicate| match *conjunct {
            Predicate::Holds(Condition::Compare(
                left @ Term::Variable(_),
                Comparison::Equal,
                right @ Term::Variable(_),
            )) => match (outer_of(left), outer_of(right)) {
                (None, Some(outer)) => Some((left, outer)),
                (Some(outer), None) => Some((right, outer)),
                _ => None,
            },
            _ => None,
        };
        let pairs: Vec<_> = self.conjuncts.iter().filter_map(pair).collect();
        if pairs.len() != self.imports.len() {
            return None;
        }
        self.conjuncts.retain(|conjunct| pair(conjunct).is_none());
        let mut atoms = 0..;
        self.join.atoms.retain(|_| {
            atoms.next().is_some_and(|atom| self.imports.iter().all(|import| import.copy != atom))
        });
        Some(pairs)
    }
}
