//! Letting the Parquet decoder read an [`FileSlice`].

use std::io::{BufReader, Read};

use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};

use crate::extent::FileSlice;

/// Enough for the header of a page, which is all that is read through a buffer.
const HEADER_BYTES: usize = 1 << 10;

impl Length for FileSlice {
    fn len(&self) -> u64 {
        self.size()
    }
}

impl ChunkReader for FileSlice {
    type T = BufReader<Self>;

    fn get_read(&self, offset: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::with_capacity(HEADER_BYTES, self.starting_at(offset)))
    }

    fn get_bytes(&self, offset: u64, len: usize) -> Result<bytes::Bytes, ParquetError> {
        if offset.saturating_add(len as u64) > self.size() {
            return Err(ParquetError::EOF("a page runs past the end of the file".into()));
        }
        let mut bytes = vec![0; len];
        self.starting_at(offset).read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}
