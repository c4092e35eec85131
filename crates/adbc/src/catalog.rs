//! The answers to the catalog calls, in the nested schemas that ADBC fixes.

use std::collections::HashSet;
use std::sync::Arc;

use adbc_core::constants::{ADBC_STATISTIC_ROW_COUNT_KEY, ADBC_VERSION_1_1_0};
use adbc_core::error::Result;
use adbc_core::options::{InfoCode, ObjectDepth};
use adbc_core::schemas::{
    COLUMN_SCHEMA, CONSTRAINT_SCHEMA, GET_INFO_SCHEMA, GET_OBJECTS_SCHEMA, GET_STATISTICS_SCHEMA,
    GET_TABLE_TYPES_SCHEMA, OBJECTS_DB_SCHEMA_SCHEMA, STATISTIC_VALUE_SCHEMA,
    STATISTICS_DB_SCHEMA_SCHEMA, STATISTICS_SCHEMA, TABLE_SCHEMA,
};
use arrow_array::{
    ArrayRef, BooleanArray, Int16Array, Int32Array, Int64Array, ListArray, RecordBatch,
    StringArray, StructArray, UInt32Array, UnionArray, new_empty_array, new_null_array,
};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::{DataType, Field, SchemaRef};
use quadrille::{Column, Database, Relation, Type};

use crate::error::failed;

/// The only catalog.
pub const CATALOG: &str = "quadrille";
/// The only schema.
pub const SCHEMA: &str = "public";
const TABLE_TYPE: &str = "table";

/// What a call asks for. All but the types are patterns, as for `LIKE`.
pub struct ObjectFilter<'f> {
    pub catalog: Option<&'f str>,
    pub schema: Option<&'f str>,
    pub table: Option<&'f str>,
    pub table_types: Option<Vec<&'f str>>,
    pub column: Option<&'f str>,
}

impl ObjectFilter<'_> {
    /// How many catalogs it leaves, and how many schemas.
    fn containers(&self) -> (usize, usize) {
        let catalogs = usize::from(matches(self.catalog, CATALOG));
        (catalogs, catalogs * usize::from(matches(self.schema, SCHEMA)))
    }

    fn relations(&self, database: &Database) -> Result<Vec<Relation>> {
        let has_type = |types: &Vec<&str>| types.iter().any(|t| t.eq_ignore_ascii_case(TABLE_TYPE));
        if self.containers().1 == 0 || !self.table_types.as_ref().is_none_or(has_type) {
            return Ok(Vec::new());
        }
        let mut relations = database.relations().map_err(failed)?;
        relations.retain(|relation| matches(self.table, relation.name()));
        Ok(relations)
    }
}

/// Whether `name` fits the pattern, in which `%` is any text and `_` any character.
fn matches(pattern: Option<&str>, name: &str) -> bool {
    let Some(pattern) = pattern else { return true };
    let name: Vec<char> = name.chars().collect();
    // For each length, whether the pattern so far fits the prefix of that length.
    let mut fits = Vec::from_iter((0..=name.len()).map(|length| length == 0));
    for symbol in pattern.chars() {
        if symbol == '%' {
            (1..fits.len()).for_each(|length| fits[length] |= fits[length - 1]);
            continue;
        }
        for (place, &letter) in name.iter().enumerate().rev() {
            fits[place + 1] = fits[place] && (symbol == '_' || symbol == letter);
        }
        fits[0] = false;
    }
    fits[name.len()]
}

pub fn info(wanted: Option<&HashSet<InfoCode>>) -> Result<RecordBatch> {
    let (name, version) = (strings(["Quadrille"]), strings([env!("CARGO_PKG_VERSION")]));
    let flag = |value| -> ArrayRef { Arc::new(BooleanArray::from(vec![value])) };
    let mut facts = vec![
        (InfoCode::VendorName, name),
        (InfoCode::VendorVersion, version.clone()),
        (InfoCode::VendorSql, flag(true)),
        (InfoCode::VendorSubstrait, flag(false)),
        (InfoCode::DriverName, strings(["ADBC Quadrille Driver"])),
        (InfoCode::DriverVersion, version),
        (
            InfoCode::DriverAdbcVersion,
            Arc::new(Int64Array::from_value(ADBC_VERSION_1_1_0.into(), 1)),
        ),
    ];
    facts.retain(|(code, _)| wanted.is_none_or(|wanted| wanted.contains(code)));
    let (codes, values): (Vec<u32>, Vec<_>) =
        facts.into_iter().map(|(code, value)| (u32::from(&code), value)).unzip();
    let values = union(GET_INFO_SCHEMA.field(1).data_type(), &values)?;
    batch(&GET_INFO_SCHEMA, vec![Arc::new(UInt32Array::from(codes)), values])
}

pub fn table_types() -> Result<RecordBatch> {
    batch(&GET_TABLE_TYPES_SCHEMA, vec![strings([TABLE_TYPE])])
}

pub fn objects(
    database: &Database,
    depth: ObjectDepth,
    filter: &ObjectFilter<'_>,
) -> Result<RecordBatch> {
    let has_schemas = depth != ObjectDepth::Catalogs;
    let has_tables = has_schemas && depth != ObjectDepth::Schemas;
    let has_columns = has_tables && depth != ObjectDepth::Tables;

    let relations = if has_tables { filter.relations(database)? } else { Vec::new() };
    let (mut columns, mut widths) = (Vec::new(), Vec::new());
    for relation in &relations {
        let (before, numbered) = (columns.len(), (1..).zip(relation.columns()));
        columns.extend(
            numbered.filter(|(_, column)| has_columns && matches(filter.column, column.name())),
        );
        widths.push(columns.len() - before);
    }
    let constraints = new_empty_array(&CONSTRAINT_SCHEMA);
    let tables = record(
        &TABLE_SCHEMA,
        &[
            ("table_name", strings(relations.iter().map(Relation::name))),
            ("table_type", strings(vec![TABLE_TYPE; relations.len()])),
            ("table_columns", lists(describe(&columns)?, widths, has_columns)?),
            ("table_constraints", lists(constraints, vec![0; relations.len()], has_columns)?),
        ],
    )?;
    let (catalogs, schemas) = filter.containers();
    let inside = record(
        &OBJECTS_DB_SCHEMA_SCHEMA,
        &[
            ("db_schema_name", strings(vec![SCHEMA; schemas])),
            ("db_schema_tables", lists(tables, vec![relations.len(); schemas], has_tables)?),
        ],
    )?;
    let inside = lists(inside, vec![schemas; catalogs], has_schemas)?;
    batch(&GET_OBJECTS_SCHEMA, vec![strings(vec![CATALOG; catalogs]), inside])
}

/// Columns, each with its place from 1.
fn describe(columns: &[(i32, &Column)]) -> Result<ArrayRef> {
    let each = || columns.iter().map(|(_, column)| *column);
    let precisions = each().map(|column| column.digits().map(|digits| i32::from(digits.0)));
    let scales = each().map(|column| column.digits().map(|digits| i16::from(digits.1)));
    record(
        &COLUMN_SCHEMA,
        &[
            ("column_name", strings(each().map(Column::name))),
            (
                "ordinal_position",
                Arc::new(Int32Array::from_iter_values(columns.iter().map(|c| c.0))),
            ),
            ("xdbc_data_type", Arc::new(Int16Array::from_iter_values(each().map(jdbc_type)))),
            ("xdbc_type_name", strings(each().map(Column::type_name))),
            ("xdbc_column_size", Arc::new(Int32Array::from_iter(precisions))),
            ("xdbc_decimal_digits", Arc::new(Int16Array::from_iter(scales))),
            ("xdbc_nullable", Arc::new(Int16Array::from_value(1, columns.len()))),
            ("xdbc_is_nullable", strings(vec!["YES"; columns.len()])),
        ],
    )
}

/// The number of the column's type in `java.sql.Types`.
fn jdbc_type(column: &Column) -> i16 {
    match column.kind() {
        Type::Null => 0,
        Type::Bool => 16,
        Type::Int => -5,
        Type::UInt | Type::Decimal => 3,
        Type::Float => 8,
        Type::Float32 | Type::Float16 => 7,
        Type::Text | Type::Term => 12,
        Type::Bytes => -3,
        Type::List => 2003,
        Type::Date => 91,
        Type::Time => 92,
        Type::Timestamp | Type::TimestampNanos if column.is_utc() => 2014,
        Type::Timestamp | Type::TimestampNanos => 93,
        _ => 1111,
    }
}

/// The exact number of rows of each table.
pub fn statistics(database: &Database, filter: &ObjectFilter<'_>) -> Result<RecordBatch> {
    let (relations, (catalogs, schemas)) = (filter.relations(database)?, filter.containers());
    let rows = |relation: &Relation| -> ArrayRef {
        Arc::new(Int64Array::from_value(relation.rows().try_into().unwrap_or(i64::MAX), 1))
    };
    let (count, rows) = (relations.len(), Vec::from_iter(relations.iter().map(rows)));
    let tables = record(
        &STATISTICS_SCHEMA,
        &[
            ("table_name", strings(relations.iter().map(Relation::name))),
            (
                "statistic_key",
                Arc::new(Int16Array::from_value(ADBC_STATISTIC_ROW_COUNT_KEY, count)),
            ),
            ("statistic_value", union(&STATISTIC_VALUE_SCHEMA, &rows)?),
            ("statistic_is_approximate", Arc::new(BooleanArray::from(vec![false; count]))),
        ],
    )?;
    let inside = record(
        &STATISTICS_DB_SCHEMA_SCHEMA,
        &[
            ("db_schema_name", strings(vec![SCHEMA; schemas])),
            ("db_schema_statistics", lists(tables, vec![count; schemas], true)?),
        ],
    )?;
    let inside = lists(inside, vec![schemas; catalogs], true)?;
    batch(&GET_STATISTICS_SCHEMA, vec![strings(vec![CATALOG; catalogs]), inside])
}

fn batch(schema: &SchemaRef, columns: Vec<ArrayRef>) -> Result<RecordBatch> {
    Ok(RecordBatch::try_new(schema.clone(), columns)?)
}

fn strings(texts: impl IntoIterator<Item = impl AsRef<str>>) -> ArrayRef {
    Arc::new(StringArray::from_iter_values(texts))
}

/// An array of the struct type `shape`, whose fields are null but for those `given`.
fn record(shape: &DataType, given: &[(&str, ArrayRef)]) -> Result<ArrayRef> {
    let DataType::Struct(fields) = shape else { unreachable!("{shape} is no struct") };
    let arrays =
        fields.iter().map(|field| match given.iter().find(|(name, _)| name == field.name()) {
            Some((_, array)) => array.clone(),
            None => new_null_array(field.data_type(), given[0].1.len()),
        });
    Ok(Arc::new(StructArray::try_new(fields.clone(), arrays.collect(), None)?))
}

/// `items`, cut into lists of these `lengths`. Unless they were asked for, the lists are null.
fn lists(items: ArrayRef, lengths: Vec<usize>, is_asked: bool) -> Result<ArrayRef> {
    let field = Arc::new(Field::new_list_field(items.data_type().clone(), true));
    let nulls = (!is_asked).then(|| NullBuffer::new_null(lengths.len()));
    Ok(Arc::new(ListArray::try_new(field, OffsetBuffer::from_lengths(lengths), items, nulls)?))
}

/// An array of the dense union type `shape`. Each of the `values` is an array of one.
fn union(shape: &DataType, values: &[ArrayRef]) -> Result<ArrayRef> {
    let DataType::Union(fields, _) = shape else { unreachable!("{shape} is no union") };
    let (mut ids, mut offsets, mut children) =
        (vec![0; values.len()], vec![0; values.len()], vec![]);
    for (id, field) in fields.iter() {
        let empty = new_empty_array(field.data_type());
        let mut members = vec![&*empty];
        for (row, value) in values.iter().enumerate() {
            if value.data_type() == field.data_type() {
                (ids[row], offsets[row]) = (id, members.len() as i32 - 1);
                members.push(value);
            }
        }
        children.push(arrow_select::concat::concat(&members)?);
    }
    Ok(Arc::new(UnionArray::try_new(fields.clone(), ids.into(), Some(offsets.into()), children)?))
}
