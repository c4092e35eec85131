//! Looking around: `information_schema`, `DESCRIBE` and `SUMMARIZE`.

use quadrille_algebra::{
    AggregateCall, CastTarget, Checked, Conversion, Expr, Field, Grouping, Join, OpenQuery,
    QueryError, Source, SourceRange, Term,
};
use quadrille_value::text::{excerpt, suggest};
use quadrille_value::{Column, Kind, Subtype, Type, Value};
use sqlparser::ast::Ident;

use crate::lowering::SqlLowering;
use crate::names::{CATALOG, SCHEMAS, matching};

#[rustfmt::skip]
const INFORMATION_SCHEMA: [(&str, &[&str]); 3] = [
    ("schemata", &["catalog_name", "schema_name"]),
    ("tables", &["table_catalog", "table_schema", "table_name", "table_type"]),
    ("columns", &[
        "table_catalog", "table_schema", "table_name", "column_name", "ordinal_position", "column_default",
        "is_nullable", "data_type", "numeric_precision", "numeric_scale",
    ]),
];

/// The name of the type that an answer shows for values of a `kind`.
fn type_name(kind: Kind) -> Value<'static> {
    let subtype = if kind.subtype == Subtype::Numeric { Subtype::Plain } else { kind.subtype };
    Kind { subtype, ..kind }.to_string().into()
}

impl SqlLowering<'_> {
    fn constants(
        &mut self,
        names: &[&str],
        rows: Vec<Vec<Value<'static>>>,
        place: &SourceRange,
    ) -> Checked<OpenQuery> {
        let row = |values: Vec<_>| {
            (Join::default(), values.into_iter().map(|value| Expr::value(value, place)).collect())
        };
        self.binder.values(
            names.iter().map(|&name| name.into()).collect(),
            rows.into_iter().map(row).collect(),
            place,
        )
    }

    /// The table of `information_schema` that has this `name`.
    pub fn information(&mut self, name: &Ident, place: &SourceRange) -> Checked<OpenQuery> {
        let Some(&(table, names)) =
            matching(name, INFORMATION_SCHEMA.iter(), |table| table.0).pop()
        else {
            let hint = suggest(&name.value, INFORMATION_SCHEMA.map(|table| table.0));
            let known = "only schemata, tables and columns";
            return Err(QueryError::at(
                place,
                format!("information_schema has no `{}`, {known}{hint}", excerpt(&name.value)),
            ));
        };
        let (schema, mut rows) = (self.binder.schema, Vec::new());
        let row =
            |rest: Vec<Value<'static>>| [vec![CATALOG.into(), SCHEMAS[0].into()], rest].concat();
        for name in schema.names().into_iter().filter(|_| table != "schemata") {
            if table == "tables" {
                rows.push(row(vec![name.into(), "BASE TABLE".into()]));
                continue;
            }
            let described = |(column, position): (&Column, i64)| {
                let [precision, scale] = [|digits: (u8, u8)| digits.0, |digits: (u8, u8)| digits.1]
                    .map(|part| column.digits().map(part).map(i64::from).into());
                let (table, name) = (name.clone().into(), column.name().to_owned().into());
                row(vec![
                    table,
                    name,
                    position.into(),
                    Value::Null,
                    "YES".into(),
                    type_name(Kind::of(column)),
                    precision,
                    scale,
                ])
            };
            schema
                .relation(&name)
                .iter()
                .for_each(|record| rows.extend(record.columns.iter().zip(1..).map(described)));
        }
        rows.extend((table == "schemata").then(|| row(Vec::new())));
        Ok(OpenQuery { name: table.into(), ..self.constants(names, rows, place)? })
    }

    /// A row for each column of `table`, which ends with its position.
    pub fn describe(&mut self, table: &OpenQuery, place: &SourceRange) -> Checked<OpenQuery> {
        let is_key = |expr: &Expr| {
            table.body.atoms.iter().any(|atom| {
                let Source::Stored(record) = &atom.source else { return false };
                record
                    .layout
                    .keys()
                    .iter()
                    .any(|&key| Some(atom.terms[key]) == expr.variable().map(Term::Variable))
            })
        };
        let row = |(Field { name, expr }, position): (&Field, i64)| {
            vec![name.clone().into(), type_name(expr.kind), is_key(expr).into(), position.into()]
        };
        let rows = table.fields.iter().zip(1..).map(row).collect();
        self.constants(&["column_name", "column_type", "is_key", "position"], rows, place)
    }

    /// The same with statistics. Each column is read by itself.
    pub fn summarize(&mut self, table: OpenQuery, place: &SourceRange) -> Checked<OpenQuery> {
        let mut parts = Vec::new();
        for (column, position) in table.fields.iter().zip(1..) {
            let (grouping, mut fields) = self.statistics(column, place)?;
            fields.push(Field { name: "position".into(), expr: Expr::value(position, place) });
            let above = OpenQuery { name: column.name.clone(), body: Join::default(), fields };
            parts.push((
                self.binder.group(table.body.clone(), grouping, above, place)?,
                false,
                place.clone(),
            ));
        }
        let first = parts.remove(0).0;
        Ok(OpenQuery { name: "summary".into(), ..self.binder.unite_tables(first, parts, place)? })
    }

    fn statistics(
        &mut self,
        Field { name, expr }: &Field,
        place: &SourceRange,
    ) -> Checked<(Grouping, Vec<Field>)> {
        let (binder, mut grouping) = (&mut self.binder, Grouping::default());
        let constant = |value: Value<'static>| Expr::value(value, place);
        let mut aggregate = |name: &str, arguments: Vec<Expr>, is_distinct: bool, applies: bool| {
            let call = AggregateCall {
                name: name.into(),
                arguments,
                is_distinct,
                ..AggregateCall::default()
            };
            if applies {
                binder.call_aggregate(&mut grouping, call, place)
            } else {
                Ok(constant(Value::Null))
            }
        };
        let (only, is_number) = (|| vec![expr.clone()], expr.kind.is_number());
        let has_quartiles = is_number || expr.kind.is_instant() || expr.kind == Type::Time;
        let mut all = vec![
            ("column_name", constant(name.clone().into()), None),
            ("column_type", constant(type_name(expr.kind)), None),
            ("min", aggregate("min", only(), false, true)?, Some("text")),
            ("max", aggregate("max", only(), false, true)?, Some("text")),
            ("approx_unique", aggregate("count", only(), true, true)?, None),
            ("avg", aggregate("avg", only(), false, is_number)?, Some("float")),
            ("std", aggregate("stddev", only(), false, is_number)?, Some("float")),
        ];
        for (name, fraction) in [("q25", 0.25), ("q50", 0.5), ("q75", 0.75)] {
            let arguments = vec![expr.clone(), constant(fraction.into())];
            all.push((
                name,
                aggregate("quantile_disc", arguments, false, has_quartiles)?,
                Some("text"),
            ));
        }
        let (rows, values) = (
            aggregate("count", Vec::new(), false, true)?,
            aggregate("count", only(), false, true)?,
        );
        let nulls = binder.call("-", vec![rows.clone(), values], place)?;
        let hundredfold = binder.call("*", vec![nulls, constant(Value::Decimal(100, 0))], place)?;
        let divisor = binder.call("nullif", vec![rows.clone(), constant(0.into())], place)?;
        let percentage = binder.call("/", vec![hundredfold, divisor], place)?;
        all.extend([("count", rows, None), ("null_percentage", percentage, Some("decimal(5,2)"))]);
        let field = |(name, expr, kind): (&str, Expr, Option<&str>)| {
            let expr = match kind {
                Some(kind) => {
                    binder.cast(expr, CastTarget::named(kind, place)?, Conversion::Cast, place)?
                }
                None => expr,
            };
            Ok(Field { name: name.into(), expr })
        };
        Ok((grouping, all.into_iter().map(field).collect::<Checked<_>>()?))
    }
}
