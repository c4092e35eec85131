//! A Parquet file's metadata, mended where writers are known to get it wrong.

use std::sync::Arc;

use arrow_schema::{ArrowError, DataType, Field, FieldRef, Schema, TimeUnit};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::{ConvertedType, Type as PhysicalType};
use parquet::errors::ParquetError;
use parquet::file::metadata::{FileMetaData, ParquetMetaData};
use parquet::schema::types::{ColumnDescPtr, SchemaDescriptor, Type as ParquetType, TypePtr};
use quadrille_value::Type;

use crate::extent::FileSlice;
use crate::formats::arrays::TYPE_MARK;
use crate::formats::nested::plain;

/// Where a file ends and another starts.
const SEAM: &[u8] = b"PAR1PAR1\x15";

pub struct Footer {
    /// The file's columns.
    pub schema: Schema,
    /// The file with its own types, which has INT96 timestamps as nanoseconds that wrap around.
    pub native: ArrowReaderMetadata,
    /// The same with those as microseconds, and with strings as views of their pages.
    pub recast: ArrowReaderMetadata,
}

/// `field` as it is decoded. That is without dictionaries or runs at any depth, which the decoder
/// makes only of some types, and with a mark on each of the `leaves` that is an interval.
fn decoded(field: &FieldRef, leaves: &mut dyn Iterator<Item = &ColumnDescPtr>) -> FieldRef {
    use DataType::*;
    let mut metadata = field.metadata().clone();
    let data_type = match plain(field.data_type()) {
        List(item) => List(decoded(item, leaves)),
        LargeList(item) => LargeList(decoded(item, leaves)),
        ListView(item) => ListView(decoded(item, leaves)),
        LargeListView(item) => LargeListView(decoded(item, leaves)),
        FixedSizeList(item, len) => FixedSizeList(decoded(item, leaves), *len),
        Map(entry, is_sorted) => Map(decoded(entry, leaves), *is_sorted),
        Struct(fields) => Struct(fields.iter().map(|field| decoded(field, leaves)).collect()),
        other => {
            if leaves.next().is_some_and(|leaf| leaf.converted_type() == ConvertedType::INTERVAL) {
                metadata.insert(TYPE_MARK.to_owned(), Type::Interval.to_string());
            }
            other.clone()
        }
    };
    Field::clone(field).with_data_type(data_type).with_metadata(metadata).into()
}

/// A type with its intervals as plain bytes. The decoder would drop their months.
fn with_raw_intervals(node: &TypePtr) -> Result<TypePtr, ParquetError> {
    Ok(match &**node {
        ParquetType::GroupType { basic_info, fields } => Arc::new(ParquetType::GroupType {
            basic_info: basic_info.clone(),
            fields: fields.iter().map(with_raw_intervals).collect::<Result<_, _>>()?,
        }),
        &ParquetType::PrimitiveType { ref basic_info, physical_type, type_length, .. }
            if basic_info.converted_type() == ConvertedType::INTERVAL =>
        {
            let raw = ParquetType::primitive_type_builder(basic_info.name(), physical_type);
            Arc::new(raw.with_repetition(basic_info.repetition()).with_length(type_length).build()?)
        }
        ParquetType::PrimitiveType { .. } => node.clone(),
    })
}

/// `metadata` with raw intervals, and with the rows of its row groups. The decoder would stop at
/// the total, which may be 0.
fn mended(metadata: &ParquetMetaData) -> Result<ParquetMetaData, ParquetError> {
    let (file, groups) = (metadata.file_metadata(), metadata.row_groups());
    let file = FileMetaData::new(
        file.version(),
        groups.iter().fold(0, |rows: i64, group| rows.saturating_add(group.num_rows().max(0))),
        file.created_by().map(str::to_owned),
        file.key_value_metadata().cloned(),
        Arc::new(SchemaDescriptor::new(with_raw_intervals(
            &file.schema_descr().root_schema_ptr(),
        )?)),
        file.column_orders().cloned(),
    );
    Ok(ParquetMetaData::new(file, groups.to_vec()))
}

impl Footer {
    pub fn read(file: &FileSlice) -> Result<Self, ArrowError> {
        let options = ArrowReaderOptions::new().with_encoding_stats_as_mask(false);
        let found = ArrowReaderMetadata::load(file, options.clone())?;
        let metadata = Arc::new(mended(found.metadata())?);
        let native = ArrowReaderMetadata::try_new(metadata.clone(), options.clone())?;
        let leaves = &mut found.parquet_schema().columns().iter();
        let fields =
            Vec::from_iter(native.schema().fields().iter().map(|field| decoded(field, leaves)));
        let schema = Schema::new_with_metadata(fields, native.schema().metadata().clone());
        let roots = native.parquet_schema().root_schema().get_fields();
        let fields = schema.fields().iter().zip(roots).map(|(field, root)| {
            let recast = match field.data_type() {
                DataType::Utf8 | DataType::LargeUtf8 => DataType::Utf8View,
                DataType::Binary | DataType::LargeBinary => DataType::BinaryView,
                DataType::Timestamp(TimeUnit::Nanosecond, zone)
                    if root.get_physical_type() == PhysicalType::INT96 =>
                {
                    DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
                }
                other => other.clone(),
            };
            Field::clone(field).with_data_type(recast)
        });
        let options = options.with_schema(Arc::new(Schema::new(fields.collect::<Vec<_>>())));
        Ok(Self { recast: ArrowReaderMetadata::try_new(metadata, options)?, native, schema })
    }

    /// Whether `file` is several that were joined, so that this footer describes the wrong pages.
    pub fn is_misplaced(&self, file: &FileSlice) -> std::io::Result<bool> {
        let chunks = self.native.metadata().row_groups().iter().flat_map(|group| group.columns());
        let ends = chunks.map(|chunk| {
            chunk
                .dictionary_page_offset()
                .filter(|&at| at > 0)
                .unwrap_or(chunk.data_page_offset())
                .saturating_add(chunk.compressed_size())
        });
        file.has_after(ends.max().unwrap_or(0).max(0) as u64, SEAM)
    }
}
