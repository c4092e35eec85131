//! The tables that a name in `FROM` can mean.

use quadrille_algebra::{Checked, OpenQuery, QueryError, Source, SourceRange};
use quadrille_value::text::{excerpt, suggest};
use sqlparser::ast::{Ident, ObjectName, ObjectNamePart};

use crate::lowering::{CteDefinition, Named, SqlLowering};
use crate::names::{CATALOG, NamedTable, is_catalog, is_qualifier, is_schema, matching};

impl SqlLowering<'_> {
    /// The table with this `name`, which may follow those of the catalog and of a schema.
    /// Plans call it by any `alias`.
    pub fn table_named(
        &mut self,
        name: &ObjectName,
        alias: Option<&Ident>,
        place: &SourceRange,
    ) -> Checked<NamedTable> {
        let parts = match &name.0[..] {
            [ObjectNamePart::Identifier(catalog), rest @ ..] if rest.len() == 2 => {
                if !is_catalog(catalog) {
                    let name = excerpt(&catalog.value);
                    let message = format!("there is no catalog `{name}`, only {CATALOG}");
                    return Err(QueryError::at(place, message));
                }
                rest
            }
            parts => parts,
        };
        let [ObjectNamePart::Identifier(schema), ObjectNamePart::Identifier(table)] = parts else {
            let name = self.simple_name(name)?;
            let found =
                matching(name, self.named.iter().enumerate(), |(_, named)| &named.name.value).pop();
            return self.named_table(
                name,
                found.map(|(index, _)| index),
                alias.unwrap_or(name),
                place,
            );
        };
        if schema.value.eq_ignore_ascii_case("information_schema") {
            return self.information(table, place).map(NamedTable::real);
        }
        if !is_schema(schema) {
            let known = "only public, main and information_schema";
            return Err(QueryError::at(
                place,
                format!("there is no schema `{}`, {known}", excerpt(&schema.value)),
            ));
        }
        self.named_table(table, None, alias.unwrap_or(table), place)
    }

    /// The `name` of a table of the block, without that of its schema.
    pub fn range_name<'n>(&self, name: &'n ObjectName) -> Checked<&'n Ident> {
        let parts = Vec::from_iter(name.0.iter().filter_map(ObjectNamePart::as_ident).cloned());
        match (name.0.last(), parts.split_last()) {
            (Some(ObjectNamePart::Identifier(table)), Some((_, qualifier)))
                if is_qualifier(qualifier) =>
            {
                Ok(table)
            }
            _ => self.simple_name(name),
        }
    }

    /// The `WITH` table at an `index`, or else the stored relation with this `name`.
    fn named_table(
        &mut self,
        name: &Ident,
        index: Option<usize>,
        alias: &Ident,
        place: &SourceRange,
    ) -> Checked<NamedTable> {
        let refusal =
            |problem| QueryError::at(place, format!("`{}` {problem}", excerpt(&name.value)));
        let source = match index.map(|index| &mut self.named[index].rows) {
            Some(CteDefinition::Done(source)) => source.clone(),
            Some(CteDefinition::Recursive(rows)) if !rows.has_columns() => {
                return Err(refusal(
                    "can read itself only in the last part of a UNION that has no WITH, ORDER BY or LIMIT",
                ));
            }
            Some(CteDefinition::Recursive(rows)) if rows.is_read() => {
                return Err(refusal("can read itself only once"));
            }
            Some(CteDefinition::Recursive(rows)) => self.binder.round(rows, place)?,
            Some(CteDefinition::Pending) => {
                self.wanted = index;
                return Err(refusal("and this WITH table read each other, which is not supported"));
            }
            None => self.stored(name, place)?,
        };
        let named = index.map(|index| &self.named[index]);
        let inputs = named.map_or(&[][..], |Named { inputs, .. }| inputs);
        let table =
            self.binder.read(source, inputs, &|column| [&alias.value, ".", column].concat(), place);
        let table = OpenQuery { name: name.value.clone(), ..table };
        Ok(match named {
            Some(Named { origins, .. }) => NamedTable { table, origins: origins.clone() },
            None => NamedTable::real(table),
        })
    }

    fn stored(&self, name: &Ident, place: &SourceRange) -> Checked<Source> {
        let schema = self.binder.schema;
        if let Some(record) = schema.relation(&name.value) {
            return Ok(Source::Stored(record));
        }
        let known = schema.names();
        let only = if let [only] = matching(name, known.iter(), |candidate| candidate)[..] {
            schema.relation(only)
        } else {
            None
        };
        only.map(Source::Stored).ok_or_else(|| {
            let hint = suggest(
                &name.value,
                known.iter().chain(self.named.iter().map(|table| &table.name.value)),
            );
            QueryError::at(place, format!("there is no table `{}`{hint}", excerpt(&name.value)))
        })
    }
}
