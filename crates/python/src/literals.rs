//! Columns of RDF terms as numbers, dates and strings.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{
    ArrayRef, BooleanArray, Date32Array, Float64Array, Int64Array, RecordBatch, RecordBatchOptions,
    StringArray, TimestampMicrosecondArray,
};
use arrow_schema::{ArrowError, Field, Schema, SchemaRef};
use quadrille::{Column, Type, Value};
use quadrille_value::Kind;
use quadrille_value::rdf::{Literal, Numeric, Parts, XSD};

/// Reads a batch of terms as one type; `None` unless each is of that.
type LiteralReader = fn(&StringArray) -> Option<ArrayRef>;

/// The types that a column may get. It gets the first that fits all its terms.
const READERS: [LiteralReader; 6] = [
    |terms| {
        read::<_, StringArray>(terms, |term| {
            if let Parts::Text(text, "") = Parts::of(term) { Some(text) } else { None }
        })
    },
    |terms| {
        read::<_, Int64Array>(terms, |term| {
            word(
                Literal::of(term)
                    .filter(|literal| literal.numeric() == Some(Numeric::Integer))?
                    .value,
                Type::Int,
            )
        })
    },
    |terms| read::<_, Float64Array>(terms, float),
    |terms| {
        read::<_, BooleanArray>(terms, |term| {
            word(Literal::of(term)?.value, Type::Bool).map(|word| word == 1)
        })
    },
    |terms| {
        read::<_, Date32Array>(terms, |term| {
            word(Literal::of(term).filter(|_| term.ends_with("#date>"))?.value, Type::Date)?
                .try_into()
                .ok()
        })
    },
    |terms| {
        read::<_, TimestampMicrosecondArray>(terms, |term| {
            word(Literal::of(term)?.value, Type::Timestamp)
        })
    },
];

fn read<'t, Item, Array>(
    terms: &'t StringArray,
    value: impl Fn(&'t str) -> Option<Item>,
) -> Option<ArrayRef>
where
    Array: arrow_array::Array + FromIterator<Option<Item>> + 'static,
{
    let values: Option<Vec<_>> =
        terms.iter().map(|term| term.map_or(Some(None), |text| value(text).map(Some))).collect();
    Some(Arc::new(Array::from_iter(values?)))
}

fn word(value: Value<'_>, kind: Type) -> Option<i64> {
    Kind::from(kind).word(&value)?.try_into().ok()
}

/// The nearest float of a number, unless that is another integer.
fn float(term: &str) -> Option<f64> {
    let Parts::Typed(text, datatype) = Parts::of(term) else { return None };
    match Numeric::named(datatype.strip_prefix(XSD)?)? {
        Numeric::Single | Numeric::Double if text == "NaN" => Some(f64::NAN),
        Numeric::Integer => {
            Literal::of(term)?.value.cast(Type::Float).and_then(|_| text.parse().ok())
        }
        _ => Literal::of(term).and_then(|_| text.parse().ok()),
    }
}

/// Some `batches` of these `columns`, with those of terms in the types of their values.
pub fn convert(
    columns: &[Column],
    schema: &Schema,
    batches: &[RecordBatch],
) -> Result<(SchemaRef, Vec<RecordBatch>), ArrowError> {
    let (mut fields, mut arrays) =
        (Vec::new(), Vec::from_iter(batches.iter().map(|batch| batch.columns().to_vec())));
    for (place, (column, field)) in columns.iter().zip(schema.fields()).enumerate() {
        let all = |reader: &LiteralReader| {
            batches
                .iter()
                .map(|batch| reader(batch.column(place).as_string()))
                .collect::<Option<Vec<_>>>()
        };
        let values = READERS
            .iter()
            .filter(|_| column.kind() == Type::Term)
            .find_map(all)
            .unwrap_or_default();
        fields.push(values.first().map_or(Field::clone(field), |array| {
            Field::new(field.name(), array.data_type().clone(), true)
        }));
        arrays.iter_mut().zip(values).for_each(|(batch, array)| batch[place] = array);
    }
    let schema = Arc::new(Schema::new(fields));
    let batch = |(arrays, old): (_, &RecordBatch)| {
        RecordBatch::try_new_with_options(
            schema.clone(),
            arrays,
            &RecordBatchOptions::new().with_row_count(Some(old.num_rows())),
        )
    };
    Ok((schema.clone(), arrays.into_iter().zip(batches).map(batch).collect::<Result<_, _>>()?))
}
