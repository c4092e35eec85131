//! Parquet. Each thread decodes a row group of its own.
//!
//! A decoder holds a page of every column that it reads. If those would not fit the memory, the
//! columns are decoded a *band* at a time into the spool, and the bands are then read side by side.

mod chunks;
mod footer;

use std::ops::Range;

use arrow_array::RecordBatch;
use arrow_schema::{ArrowError, DataType, Field};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::{Compression, PageType, Type as PhysicalType};
use parquet::file::metadata::ColumnChunkMetaData;
use quadrille_spill::{Spool, Tape, TapeWriter};
use quadrille_value::calendar::NANOS_PER_MICRO;
use quadrille_value::{Vector, cells};

use self::footer::Footer;
use super::arrays::{CastArray, Treatment, pieces, rows_per_batch};
use super::fields::SchemaFields;
use super::guard::guarded;
use super::nested::{self, plain};
use super::source::{FileFacts, RowSource};
use crate::IngestError;
use crate::bytes::{InputFile, share};
use crate::error::{At, PassEnd};
use crate::extent::FileSlice;
use crate::intake::{Intake, Typed};
use crate::load::Load;

/// The decoders of all threads together take at most this share of the memory.
const DECODER_SHARE: usize = 4;
/// What the decoder of a column holds besides its pages: its buffers, and a codec's state.
const DECODER_BYTES: u64 = 1 << 14;
const ZSTD_BYTES: u64 = 1 << 18;
/// The bands of a row group keep this share of the memory in the spool, and as much in buffers.
const BAND_SHARE: usize = 32;

/// A file between passes. It holds neither a handle nor its metadata, since there may be thousands.
pub struct Parquet<'a> {
    origin: &'a InputFile,
    fields: SchemaFields,
}

/// A file that is being read.
struct OpenParquet<'a> {
    origin: &'a InputFile,
    file: FileSlice,
    footer: Footer,
}

/// A column that is read.
struct PickedColumn<'p> {
    /// Its place among the file's columns, and the places of its parts among those that have pages.
    root: usize,
    leaves: Range<usize>,
    field: &'p Field,
    treatment: Treatment,
    is_int96: bool,
}

/// Takes some rows, as a vector for each column.
type TakeRows<'t> = dyn FnMut(Vec<Vector>) -> Result<(), PassEnd> + 't;

impl<'a> Parquet<'a> {
    pub fn open(origin: &'a InputFile, load: &Load<'_>) -> Result<Self, IngestError> {
        let OpenParquet { file, footer, .. } = OpenParquet::new(origin, load)?;
        if footer.is_misplaced(&file).at(origin.label())? {
            return Err(IngestError::at(
                origin.label(),
                "this is several files that were joined; load them apart",
            ));
        }
        let rows = footer.native.metadata().file_metadata().num_rows() as u64;
        Ok(Self { origin, fields: SchemaFields::new("Parquet", &footer.schema, || Ok(rows))? })
    }
}

impl<'a> OpenParquet<'a> {
    fn new(origin: &'a InputFile, load: &Load<'_>) -> Result<Self, IngestError> {
        let file = origin.seekable(load)?;
        Ok(Self { origin, footer: guarded(|| Footer::read(&file)).at(origin.label())?, file })
    }

    fn pick(&self, columns: &[usize]) -> Result<Vec<PickedColumn<'_>>, IngestError> {
        let (label, schema) = (self.origin.label(), self.footer.native.parquet_schema());
        let roots =
            Vec::from_iter((0..schema.num_columns()).map(|leaf| schema.get_column_root_idx(leaf)));
        let pick = |&root: &usize| {
            let leaves = roots.partition_point(|&other| other < root)
                ..roots.partition_point(|&other| other <= root);
            let field = self.footer.schema.fields().get(root).filter(|_| !leaves.is_empty());
            let field = field.ok_or("the file is damaged").at(label)?;
            let is_int96 = matches!(plain(field.data_type()), DataType::Timestamp(..))
                && field.data_type() != self.footer.recast.schema().field(root).data_type()
                && schema.column(leaves.start).physical_type() == PhysicalType::INT96;
            Ok(PickedColumn {
                root,
                leaves,
                field,
                treatment: Treatment::required(field, label)?,
                is_int96,
            })
        };
        columns.iter().map(pick).collect()
    }

    /// The chunks of a column in a row group.
    fn chunks(&self, group: usize, column: &PickedColumn<'_>) -> &[ColumnChunkMetaData] {
        self.footer
            .native
            .metadata()
            .row_group(group)
            .columns()
            .get(column.leaves.clone())
            .unwrap_or_default()
    }

    /// About how many values a row has in some `columns`, of which a nested one may have many.
    fn values_per_row(&self, group: usize, columns: &[PickedColumn<'_>]) -> usize {
        let rows = self.footer.native.metadata().row_group(group).num_rows().max(1);
        let nested =
            columns.iter().filter(|column| nested::children(column.field.data_type()).is_some());
        let values = nested.flat_map(|column| self.chunks(group, column)).map(|chunk| {
            chunk.num_values().max(chunk.uncompressed_size() / size_of::<i64>() as i64).max(0)
                / rows
        });
        values.fold(columns.len(), |all, count| all.saturating_add(count as usize))
    }

    /// The batches of some columns of a row group.
    fn batches<'p>(
        &self,
        metadata: &ArrowReaderMetadata,
        (group, rows): (usize, usize),
        columns: impl Iterator<Item = &'p PickedColumn<'p>>,
    ) -> Result<ParquetRecordBatchReader, ArrowError> {
        let mask =
            ProjectionMask::roots(metadata.parquet_schema(), columns.map(|column| column.root));
        let builder =
            ParquetRecordBatchReaderBuilder::new_with_metadata(self.file.clone(), metadata.clone());
        guarded(|| {
            Ok(builder
                .with_row_groups(vec![group])
                .with_projection(mask)
                .with_batch_size(rows)
                .build()?)
        })
    }

    /// Passes on the rows of a row group that `intake` wants, in one band of the columns.
    fn decode(
        &self,
        intake: &Intake<'_>,
        group: usize,
        band: &[PickedColumn<'_>],
        take: &mut TakeRows<'_>,
    ) -> Result<(), PassEnd> {
        let (label, mut wanted) = (self.origin.label(), intake.rows_wanted());
        let place = format!("{label}, row group {}", group + 1);
        let shape =
            (group, rows_per_batch(self.values_per_row(group, band), intake.load).min(wanted));
        let int96 = || band.iter().filter(|column| column.is_int96);
        let mut batches = self.batches(&self.footer.recast, shape, band.iter()).at(&place)?;
        let fine = int96().next().map(|_| self.batches(&self.footer.native, shape, int96()));
        let mut fine = fine.transpose().at(&place)?;
        let next = |batches: &mut ParquetRecordBatchReader| {
            guarded(|| batches.next().transpose()).at(&place)
        };
        while wanted > 0
            && let Some(batch) = next(&mut batches)?
        {
            let wrapped = fine.as_mut().map(next).transpose()?.flatten();
            let wrapped = prepare(wrapped.as_ref(), int96(), label)?;
            let arrays = prepare(Some(&batch), band.iter(), label)?;
            // Bands have batches of different sizes, and must all end at the same row.
            let count = batch.num_rows().min(wanted);
            for rows in pieces(&arrays, count, intake.load.settings.batch_bytes()) {
                let mut wrapped = wrapped.iter();
                let vectors = arrays.iter().zip(band).map(|(array, column)| {
                    let vector = array.vector(rows.clone())?;
                    match column.is_int96.then(|| wrapped.next()).flatten() {
                        Some(nanos) => Ok(unwrapped(&vector, &nanos.vector(rows.clone())?)),
                        None => Ok(vector),
                    }
                });
                take(vectors.collect::<Result<_, IngestError>>()?)?;
            }
            wanted -= count;
        }
        Ok(())
    }

    /// Cuts `columns` into bands whose decoders for a row group fit `room` bytes.
    fn bands(&self, group: usize, columns: &[PickedColumn<'_>], room: u64) -> Vec<Range<usize>> {
        let (mut bands, mut bytes) = (Vec::<Range<usize>>::new(), 0u64);
        for (place, column) in columns.iter().enumerate() {
            let needed = self
                .chunks(group, column)
                .iter()
                .map(decoder_bytes)
                .fold(0, u64::saturating_add)
                .saturating_mul(1 + u64::from(column.is_int96));
            bytes = bytes.saturating_add(needed);
            match bands.last_mut().filter(|_| bytes <= room) {
                Some(band) => band.end += 1,
                None => {
                    bands.push(place..place + 1);
                    bytes = needed;
                }
            }
        }
        bands
    }

    /// Passes on the rows of a row group, in all `columns`.
    fn read_group(
        &self,
        intake: &Intake<'_>,
        group: usize,
        columns: &[PickedColumn<'_>],
        take: &mut TakeRows<'_>,
    ) -> Result<(), PassEnd> {
        let space = &intake.load.settings.space;
        let bands =
            self.bands(group, columns, (space.memory / DECODER_SHARE / space.threads) as u64);
        if bands.len() == 1 {
            return self.decode(intake, group, columns, take);
        }
        let share = space.share(BAND_SHARE * space.threads);
        let (buffer, spool) = (share.memory / bands.len(), Spool::new(share));
        let spool_band = |band: &Range<usize>| -> Result<Tape<u8>, PassEnd> {
            let (mut tape, mut row_cells) = (TapeWriter::with_buffer(&spool, buffer), Vec::new());
            self.decode(intake, group, &columns[band.clone()], &mut |vectors| {
                for row in 0..vectors[0].len() {
                    row_cells.clear();
                    vectors.iter().for_each(|vector| cells::put(vector, row, &mut row_cells));
                    tape.extend(&row_cells)?;
                }
                Ok(intake.load.settings.progress.advance(0)?)
            })?;
            Ok(tape.finish()?)
        };
        let tapes = bands.iter().map(spool_band).collect::<Result<Vec<_>, _>>()?;

        let mut readers: Vec<_> = tapes.iter().map(|tape| tape.reader(&spool)).collect();
        while readers[0].next_record()? {
            let mut vectors: Vec<_> =
                columns.iter().map(|column| Vector::new(column.treatment.kind)).collect();
            let mut bytes = 0;
            while bytes < intake.load.settings.batch_bytes() && readers[0].next_record()? {
                for (reader, band) in readers.iter_mut().zip(&bands) {
                    if !reader.next_record()? {
                        return Err(IngestError::at(
                            self.origin.label(),
                            "its columns differ in length",
                        )
                        .into());
                    }
                    let mut rest = reader.rest();
                    vectors[band.clone()]
                        .iter_mut()
                        .for_each(|vector| cells::take(&mut rest, vector));
                    let taken = reader.rest().len() - rest.len();
                    bytes += reader.take(taken).len() + size_of::<i64>() * band.len();
                }
            }
            take(vectors)?;
        }
        Ok(())
    }
}

fn prepare<'p>(
    batch: Option<&RecordBatch>,
    columns: impl Iterator<Item = &'p PickedColumn<'p>>,
    label: &'p str,
) -> Result<Vec<CastArray<'p>>, IngestError> {
    let arrays = batch.into_iter().flat_map(RecordBatch::columns).zip(columns);
    arrays
        .map(|(array, column)| CastArray::new(array, column.field, &column.treatment, label))
        .collect()
}

/// INT96 timestamps as nanoseconds, given their microseconds and the low 64 bits of that.
fn unwrapped(micros: &Vector, wrapped: &Vector) -> Vector {
    let mut nanos = Vector::new(wrapped.kind());
    for row in 0..micros.len().min(wrapped.len()) {
        let coarse = micros.word(row) * NANOS_PER_MICRO;
        let rest =
            i128::from((wrapped.word(row) as i64).wrapping_sub(coarse as i64)) % NANOS_PER_MICRO;
        if micros.is_null(row) { nanos.push_null() } else { nanos.push_word(coarse + rest) }
    }
    nanos
}

/// About the most bytes that decoding a chunk holds: a few pages, its dictionary among them.
fn decoder_bytes(chunk: &ColumnChunkMetaData) -> u64 {
    const PAGES_HELD: u64 = 4;
    let [plain, packed] =
        [chunk.uncompressed_size(), chunk.compressed_size()].map(|size| size.max(0) as u64);
    let counts = chunk
        .page_encoding_stats()
        .into_iter()
        .flatten()
        .filter(|pages| pages.page_type != PageType::DICTIONARY_PAGE);
    let pages = counts.map(|pages| pages.count.max(0) as u64).sum::<u64>().max(1);
    let dictionary =
        chunk.dictionary_page_offset().map_or(0, |start| chunk.data_page_offset().abs_diff(start));
    let dictionary = (dictionary as f64 * plain as f64 / packed.max(1) as f64) as u64;
    let held = (plain / pages)
        .saturating_add(dictionary)
        .saturating_mul(PAGES_HELD)
        .min(plain.saturating_add(packed));
    let codec = if matches!(chunk.compression(), Compression::ZSTD(_)) { ZSTD_BYTES } else { 0 };
    held.saturating_add(DECODER_BYTES + codec)
}

impl RowSource for Parquet<'_> {
    fn facts(&self) -> &FileFacts {
        &self.fields.facts
    }

    fn read(&self, intake: &Intake<'_>) -> Result<(), PassEnd> {
        let places = self.fields.places(intake);
        let file = OpenParquet::new(self.origin, intake.load)?;
        let columns = file.pick(&places)?;
        let groups = file.footer.native.metadata().row_groups();
        let (mut numbers, mut read) = (0..groups.len(), 0u64);
        let next = || {
            let share = numbers.start as f64 / groups.len().max(1) as f64;
            self.origin.reach((self.origin.size().unwrap_or(0) as f64 * share) as u64);
            Ok(numbers.next().map(|group| {
                let first_row = read + 1;
                read = read
                    .saturating_add(groups[group].num_rows().max(0) as u64)
                    .min(i64::MAX as u64);
                (group, first_row)
            }))
        };
        share(intake.threads(), next, |(group, mut row)| {
            file.read_group(intake, group, &columns, &mut |vectors| {
                let (first_row, typed) = (row, vectors.into_iter().zip(&columns));
                let typed: Vec<_> = typed
                    .map(|(vector, column)| Typed {
                        vector,
                        is_spelled: column.treatment.is_spelled(),
                    })
                    .collect();
                row += typed[0].vector.len() as u64;
                self.fields.deliver(intake, &places, typed, first_row)
            })
        })
    }
}
