//! An Arrow array as single values, for the parameters of a query.

use arrow_array::ArrayRef;
use arrow_schema::Field;
use quadrille_value::decimal::Decimal;
use quadrille_value::text::excerpt;
use quadrille_value::{Kind, Type, Value};

use super::arrays::{CastArray, Treatment};
use super::nested::{children, plain};
use crate::IngestError;

/// The values that a load would read from `array`, which is the column `field` of what is called
/// `label`. Nested types are refused.
pub fn values_of(
    array: &ArrayRef,
    field: &Field,
    label: &str,
) -> Result<Vec<Value<'static>>, IngestError> {
    let is_flat = children(plain(field.data_type())).is_none();
    let Some(treatment) = Treatment::of(field).filter(|_| is_flat) else {
        let name = excerpt(&field.data_type().to_string());
        return Err(IngestError::at(label, format_args!("the type {name} is not supported")));
    };
    let vector = CastArray::new(array, field, &treatment, label)?.vector(0..array.len())?;
    let read = |row| {
        let value = vector.get(row).into_owned();
        match &value {
            Value::Text(text) if treatment.least == Type::Decimal => Decimal::parse(text)
                .map_or(value, |decimal| Value::Decimal(decimal.units, decimal.scale)),
            // As a constant would be, it is of the usual type if that holds it.
            Value::UInt(_) | Value::TimestampNanos(_) => {
                value.clone().cast(treatment.least.base).unwrap_or(value)
            }
            _ => value,
        }
    };
    Ok((0..array.len()).map(read).collect())
}

/// The kind of the values that [`values_of`] gives for a `field`.
pub fn kind_of(field: &Field) -> Kind {
    Treatment::of(field).map(|treatment| treatment.least).unwrap_or_default()
}
