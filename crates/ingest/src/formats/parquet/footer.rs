//! A Parquet file's metadata, mended where writers are known to get it wrong.

use std::sync::Arc;

use arrow_schema::{ArrowError, DataType, Field, FieldRef, Schema, TimeUnit};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::Type as PhysicalType;
use parquet::file::metadata::{FileMetaData, ParquetMetaData};

use crate::extent::Extent;
use crate::formats::nested::plain;

/// Where a file ends and another starts.
const SEAM: &[u8] = b"PAR1PAR1\x15";

pub struct Footer {
    /// The file with its own types, which has INT96 timestamps as nanoseconds that wrap around.
    pub own: ArrowReaderMetadata,
    /// The same with those as microseconds, and with strings as views of their pages.
    pub recast: ArrowReaderMetadata,
}

/// `field` without dictionaries or runs at any depth. The decoder makes those only of some types.
fn unpacked(field: &FieldRef) -> FieldRef {
    use DataType::*;
    let own = match plain(field.data_type()) {
        List(item) => List(unpacked(item)),
        LargeList(item) => LargeList(unpacked(item)),
        FixedSizeList(item, len) => FixedSizeList(unpacked(item), *len),
        Map(entry, is_sorted) => Map(unpacked(entry), *is_sorted),
        Struct(fields) => Struct(fields.iter().map(unpacked).collect()),
        other => other.clone(),
    };
    Field::clone(field).with_data_type(own).into()
}

/// `metadata` with the rows of its row groups. The decoder would stop at the total, which may be 0.
fn recounted(metadata: &ParquetMetaData) -> ParquetMetaData {
    let (file, groups) = (metadata.file_metadata(), metadata.row_groups());
    let file = FileMetaData::new(
        file.version(),
        groups.iter().fold(0, |rows: i64, own| rows.saturating_add(own.num_rows().max(0))),
        file.created_by().map(str::to_owned),
        file.key_value_metadata().cloned(),
        file.schema_descr_ptr(),
        file.column_orders().cloned(),
    );
    ParquetMetaData::new(file, groups.to_vec())
}

impl Footer {
    pub fn read(file: &Extent) -> Result<Self, ArrowError> {
        let options = ArrowReaderOptions::new().with_encoding_stats_as_mask(false);
        let found = ArrowReaderMetadata::load(file, options.clone())?;
        let metadata = Arc::new(recounted(found.metadata()));
        let own = ArrowReaderMetadata::try_new(metadata.clone(), options.clone())?;
        let roots = own.parquet_schema().root_schema().get_fields();
        let fields = own.schema().fields().iter().map(unpacked).zip(roots).map(|(field, root)| {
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
            Field::clone(&field).with_data_type(recast)
        });
        let options = options.with_schema(Arc::new(Schema::new(fields.collect::<Vec<_>>())));
        Ok(Self { recast: ArrowReaderMetadata::try_new(metadata, options)?, own })
    }

    /// Whether `file` is several that were joined, so that this footer describes the wrong pages.
    pub fn is_misplaced(&self, file: &Extent) -> std::io::Result<bool> {
        let chunks = self.own.metadata().row_groups().iter().flat_map(|own| own.columns());
        let ends = chunks.map(|own| {
            own.dictionary_page_offset()
                .filter(|&at| at > 0)
                .unwrap_or(own.data_page_offset())
                .saturating_add(own.compressed_size())
        });
        file.has_after(ends.max().unwrap_or(0).max(0) as u64, SEAM)
    }
}
