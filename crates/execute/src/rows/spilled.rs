//! Rows in a temporary file, in some partitions that can each be read any number of times.

use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;

use parking_lot::Mutex;
use quadrille_join::Lease;
use quadrille_spill::{Space, TempFile};
use quadrille_value::{Kind, cells};

use super::{RowBatch, RowBuffer};
use crate::error::Flow;

/// The bytes of a partition that are written at once, as far as there is room.
pub const MIN_EXTENT_BYTES: usize = 1 << 10;
const MAX_EXTENT_BYTES: usize = 1 << 16;

pub struct SpilledRows {
    pub value_types: Vec<Option<Kind>>,
    file: Mutex<TempFile>,
    partitions: Vec<Mutex<Partition>>,
    extent_bytes: usize,
    lease: Mutex<Lease>,
}

#[derive(Default)]
struct Partition {
    /// The rows that have yet to be written. Each is its cells, and then one for its weight.
    waiting: Vec<u8>,
    extents: Vec<Range<u64>>,
}

impl SpilledRows {
    /// So many empty `partitions`, for rows with values of these types or else with codes.
    pub fn new(
        value_types: Vec<Option<Kind>>,
        partitions: usize,
        space: &Space,
        mut lease: Lease,
    ) -> Flow<Self> {
        let extent_bytes =
            (space.memory / 2 / partitions).clamp(MIN_EXTENT_BYTES, MAX_EXTENT_BYTES);
        lease.set(extent_bytes * partitions);
        let (file, partitions) =
            (space.folder.create()?.into(), (0..partitions).map(|_| Mutex::default()).collect());
        Ok(Self { value_types, file, partitions, extent_bytes, lease: lease.into() })
    }

    pub fn partitions(&self) -> usize {
        self.partitions.len()
    }

    /// Adds the `picked` ones of some `rows` to a partition. Threads may do so at once.
    pub fn extend(
        &self,
        partition: usize,
        rows: &RowBatch<'_>,
        picked: impl Iterator<Item = usize>,
    ) -> Flow {
        let partition = &mut *self.partitions[partition].lock();
        for row in picked {
            rows.columns.iter().for_each(|column| column.write(row, &mut partition.waiting));
            cells::put_word(rows.weight(row).into(), &mut partition.waiting);
            if partition.waiting.len() >= self.extent_bytes {
                self.write(partition)?;
            }
        }
        Ok(())
    }

    fn write(&self, Partition { waiting, extents }: &mut Partition) -> Flow {
        let mut file = self.file.lock();
        let start = file.seek(SeekFrom::End(0))?;
        file.write_all(waiting)?;
        extents.push(start..start + waiting.len() as u64);
        waiting.clear();
        waiting.shrink_to(2 * self.extent_bytes);
        Ok(())
    }

    /// Writes the rows that wait. Only then can they be read.
    pub fn flush(&self) -> Flow {
        for partition in &self.partitions {
            let partition = &mut *partition.lock();
            if !partition.waiting.is_empty() {
                self.write(partition)?;
            }
            partition.waiting = Vec::new();
        }
        self.lease.lock().set(0);
        Ok(())
    }

    /// The bytes in a partition.
    pub fn bytes(&self, partition: usize) -> u64 {
        self.partitions[partition]
            .lock()
            .extents
            .iter()
            .map(|extent| extent.end - extent.start)
            .sum()
    }

    /// In how many pieces a partition has been written.
    pub fn extents(&self, partition: usize) -> usize {
        self.partitions[partition].lock().extents.len()
    }

    /// Adds the rows of one such `extent` to `out`.
    pub fn read(&self, partition: usize, extent: usize, out: &mut RowBuffer<'_>) -> Flow {
        let Range { start, end } = self.partitions[partition].lock().extents[extent].clone();
        let mut bytes = vec![0; (end - start) as usize];
        let mut file = self.file.lock();
        file.seek(SeekFrom::Start(start))?;
        file.read_exact(&mut bytes)?;
        drop(file);
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            out.columns.iter_mut().for_each(|column| column.take(&mut rest));
            out.end_weighted_row(cells::take_word(&mut rest).unwrap_or_default() as u64)?;
        }
        Ok(())
    }
}
