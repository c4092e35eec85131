//! `FROM`: tables and inner joins.

use quadrille_algebra::{Comparison, Place, QueryError, Source};
use quadrille_format::text::{excerpt, suggest};
use quadrille_format::{Column, Kind};
use sqlparser::ast::{
    Ident, Join, JoinConstraint, JoinOperator, ObjectName, ObjectNamePart, TableAlias, TableFactor,
    TableWithJoins,
};

use crate::frame::Table;
use crate::lowering::Lowering;
use crate::names::matching;
use crate::predicate::Predicate;
use crate::refusal::{Lowered, refuse_any, unsupported};

/// The first words of a piece of SQL, which name what it is.
fn opening(node: &impl ToString) -> String {
    let text = node.to_string();
    let text = text.trim_start();
    excerpt(text.find("JOIN").map_or(text, |at| &text[..at + "JOIN".len()]))
}

impl Lowering<'_> {
    pub fn tables(&mut self, TableWithJoins { relation, joins }: &TableWithJoins) -> Lowered<()> {
        let first = self.frame().tables.len();
        self.table(relation)?;
        for join @ Join { relation, global, join_operator } in joins {
            let place = self.place(relation);
            let right = self.frame().tables.len();
            let (
                JoinOperator::Join(constraint)
                | JoinOperator::Inner(constraint)
                | JoinOperator::CrossJoin(constraint),
                false,
            ) = (join_operator, global)
            else {
                return Err(unsupported(&place, &opening(join)));
            };
            self.table(relation)?;
            match constraint {
                JoinConstraint::On(condition) => self.require(condition)?,
                JoinConstraint::Using(names) => {
                    names.iter().try_for_each(|name| self.using(name, first, right))?;
                }
                JoinConstraint::None if matches!(join_operator, JoinOperator::CrossJoin(_)) => {}
                JoinConstraint::None => {
                    return Err(QueryError::at(&place, "this JOIN needs ON or USING"));
                }
                JoinConstraint::Natural => return Err(unsupported(&place, "NATURAL JOIN")),
                JoinConstraint::UsingAlias(..) => {
                    return Err(unsupported(&place, "USING with an alias"));
                }
            }
        }
        Ok(())
    }

    /// Joins the tables from `first` with those from `right` on a column that both sides have.
    fn using(&mut self, name: &ObjectName, first: usize, right: usize) -> Lowered<()> {
        let (name, place) = (self.simple_name(name)?, self.place(name));
        let frame = self.frame();
        let side = |tables: std::ops::Range<usize>| {
            let missing = || {
                QueryError::at(
                    &place,
                    format!("USING needs a column `{}` on both sides", excerpt(&name.value)),
                )
            };
            frame.find(tables.collect(), false, name, &place)?.ok_or_else(missing)
        };
        let left = side(first..right)?;
        let right = side(right..frame.tables.len())?;
        frame.tables[right.0].merged.push(right.1);
        let left = frame.operand(left.0, left.1);
        let right = frame.operand(right.0, right.1);
        let condition = self.draft.compare(&left, Comparison::Equal, &right, &place)?;
        self.frame().conjuncts.push(Predicate::Holds(condition));
        Ok(())
    }

    pub fn simple_name<'n>(&self, name: &'n ObjectName) -> Lowered<&'n Ident> {
        match &name.0[..] {
            [ObjectNamePart::Identifier(ident)] => Ok(ident),
            _ => Err(unsupported(&self.place(name), "a name with a schema")),
        }
    }

    fn table(&mut self, factor: &TableFactor) -> Lowered<()> {
        let place = self.place(factor);
        let (source, visible, name, alias) = match factor {
            TableFactor::Table {
                name,
                alias,
                args,
                with_hints,
                version,
                with_ordinality,
                partitions,
                json_path,
                sample,
                index_directives,
                inheritance,
            } => {
                let hinted = !with_hints.is_empty()
                    || !index_directives.is_empty()
                    || !partitions.is_empty();
                let modified = version.is_some()
                    || *with_ordinality
                    || json_path.is_some()
                    || inheritance.is_some();
                refuse_any(
                    &place,
                    &[
                        (args.is_some(), "a table function"),
                        (sample.is_some(), "TABLESAMPLE"),
                        (hinted || modified, &opening(factor)),
                    ],
                )?;
                let name = self.simple_name(name)?;
                let (source, visible) = self.source(name, &place)?;
                (source, visible, name.value.clone(), alias)
            }
            TableFactor::Derived { lateral, subquery, alias, sample } => {
                refuse_any(&place, &[(*lateral, "LATERAL"), (sample.is_some(), "TABLESAMPLE")])?;
                let name = alias.as_ref().map_or("subquery", |alias| &alias.name.value);
                let (source, visible) = self.subquery(name, subquery, None)?;
                (source, visible, format!("subquery {}", self.frame().tables.len() + 1), alias)
            }
            TableFactor::NestedJoin { table_with_joins, alias: None } => {
                return self.tables(table_with_joins);
            }
            _ => return Err(unsupported(&place, &format!("`{}` as a table", opening(factor)))),
        };
        let all = self.draft.columns(&source).to_vec();
        let mut columns = all[..visible].to_vec();
        alias.iter().try_for_each(|alias| rename(&mut columns, alias, &place))?;
        let alias = alias.as_ref().map_or(name, |alias| alias.name.value.clone());
        let frame = self.frame();
        if frame.tables.iter().any(|table| table.alias == alias) {
            return Err(QueryError::at(
                &place,
                format!("two tables are called `{}`; give one an alias", excerpt(&alias)),
            ));
        }
        let atom = frame.add_atom(
            source,
            all.iter().map(|column| format!("{alias}.{}", column.name()).into()),
            &place,
        )?;
        frame.tables.push(Table { alias, columns, merged: Vec::new(), atom });
        Ok(())
    }

    /// The `WITH` table or stored relation that `name` names, and how many columns it shows.
    fn source(&self, name: &Ident, place: &Place) -> Lowered<(Source, usize)> {
        if let Some(named) = matching(name, self.named.iter(), |named| &named.name.value).pop() {
            return Ok((named.source.clone(), named.visible));
        }
        let record = match self.draft.schema.relation(&name.value) {
            Some(record) => record,
            None => {
                let known = self.draft.schema.names();
                let found = matching(name, known.iter(), |name| name);
                found
                    .first()
                    .filter(|_| found.len() == 1)
                    .and_then(|name| self.draft.schema.relation(name))
                    .ok_or_else(|| {
                        let hint = suggest(
                            &name.value,
                            known.iter().chain(self.named.iter().map(|named| &named.name.value)),
                        );
                        QueryError::at(
                            place,
                            format!("there is no table `{}`{hint}", excerpt(&name.value)),
                        )
                    })?
            }
        };
        Ok((Source::Stored(record.clone()), record.columns.len()))
    }
}

/// Gives the first columns the names that an alias lists.
pub fn rename(
    columns: &mut [Column],
    TableAlias { explicit: _, name: _, columns: names, at }: &TableAlias,
    place: &Place,
) -> Lowered<()> {
    refuse_any(
        place,
        &[
            (at.is_some(), "AT"),
            (names.iter().any(|name| name.data_type.is_some()), "a type in an alias"),
        ],
    )?;
    if names.len() > columns.len() {
        return Err(QueryError::at(
            place,
            format!("{} names are given for {} columns", names.len(), columns.len()),
        ));
    }
    columns
        .iter_mut()
        .zip(names)
        .for_each(|(column, name)| *column = Kind::of(column).column(&name.name.value));
    Ok(())
}
