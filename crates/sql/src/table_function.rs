//! Functions in `FROM`, such as `unnest` and `generate_series`.

use quadrille_algebra::{Checked, Field, Join, OpenQuery, SourceRange, TableFunctionCall};
use quadrille_value::text::excerpt;
use sqlparser::ast::{self, TableAlias, TableFactor};

use crate::function::plain_arguments;
use crate::lowering::SqlLowering;
use crate::names::NamedTable;
use crate::refusal::{refuse_any, unsupported};

pub struct TableCall<'e> {
    name: String,
    arguments: Vec<&'e ast::Expr>,
    with_ordinality: bool,
    alias: Option<&'e TableAlias>,
    place: SourceRange,
}

impl SqlLowering<'_> {
    /// The call that `factor` is, if it is one.
    pub fn table_call<'e>(&self, factor: &'e TableFactor) -> Checked<Option<TableCall<'e>>> {
        let (name, arguments, with_ordinality, alias) = match factor {
            TableFactor::Table {
                name,
                args: Some(ast::TableFunctionArgs { args, settings: None }),
                with_ordinality,
                alias,
                sample: None,
                ..
            }
            | TableFactor::Function { lateral: _, name, args, with_ordinality, alias } => (
                self.simple_name(name)?.value.to_ascii_lowercase(),
                plain_arguments(args),
                with_ordinality,
                alias,
            ),
            TableFactor::UNNEST {
                alias,
                array_exprs,
                with_offset: false,
                with_offset_alias: _,
                with_ordinality,
            } => ("unnest".into(), Some(array_exprs.iter().collect()), with_ordinality, alias),
            _ => return Ok(None),
        };
        let place = self.place(factor);
        refuse_any(
            &place,
            &[(
                !TableFunctionCall::NAMES.contains(&&*name),
                &format!("the table function {}", excerpt(&name)),
            )],
        )?;
        let arguments =
            arguments.ok_or_else(|| unsupported(&place, &format!("this form of {name}")))?;
        Ok(Some(TableCall {
            name,
            arguments,
            with_ordinality: *with_ordinality,
            alias: alias.as_ref(),
            place,
        }))
    }

    /// Each match of `body`, with each row that a `call` gives for it. Adds the range of those.
    pub fn expanded(&mut self, mut body: Join, call: TableCall<'_>) -> Checked<Join> {
        let TableCall { name, arguments, with_ordinality, alias, ref place } = call;
        let arguments = self.at(&mut body, |lowering| lowering.expressions(arguments))?;
        let expansion = self.binder.expansion(&name, arguments, place)?;
        if expansion.source.is_constant() {
            body.extend(self.binder.expand_body(Join::default(), &expansion, place)?);
        } else {
            body = self.binder.expand_body(body, &expansion, place)?;
        }
        let column = match alias {
            _ if name.starts_with("json") => "value",
            Some(alias) => &alias.name.value,
            None => &name,
        };
        let mut fields = vec![Field { name: column.into(), expr: expansion.value.clone() }];
        fields.extend(
            with_ordinality.then(|| Field { name: "ordinality".into(), expr: expansion.ordinal() }),
        );
        self.add_range(NamedTable::real(OpenQuery { name, body, fields }), alias, true, place)
    }
}
