//! Knowing compressed bytes by their start, and decompressing them.

use std::io::{self, BufRead, BufReader, Read};

use lz4_flex::frame::FrameDecoder;

/// The endings that compressors add to a name.
pub const ENDINGS: [&str; 7] = ["gz", "gzip", "zst", "zstd", "bz2", "xz", "lz4"];
/// The most memory for an xz window and its decoder. zstd refuses over 128 MiB by itself.
const MAX_XZ_KIB: u32 = 129 << 10;
const BUFFER_BYTES: usize = 1 << 15;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Zstd,
    Bzip2,
    Xz,
    Lz4,
}

impl Compression {
    /// The bytes that [`Self::of`] looks at.
    pub const MAGIC_BYTES: u64 = 8;

    pub fn of(start: &[u8]) -> Option<Self> {
        match start {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            // The second form is a skippable frame, with which parallel compressors start.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..]
            | [b'B', b'Z', b'h', _, 0x17, 0x72, ..] => Some(Self::Bzip2),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            [0x04, 0x22, 0x4d, 0x18, ..] => Some(Self::Lz4),
            _ => None,
        }
    }

    /// Each decoder goes on through all members of a file made by concatenation.
    pub fn decoder<'r>(self, raw: impl Read + Send + 'r) -> io::Result<Box<dyn Read + Send + 'r>> {
        let raw = BufReader::with_capacity(BUFFER_BYTES, raw);
        Ok(match self {
            Self::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(raw)),
            Self::Zstd => Box::new(zstd::Decoder::with_buffer(raw)?),
            Self::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(raw)),
            Self::Xz => Box::new(lzma_rust2::XzReader::new_mem_limit(raw, true, MAX_XZ_KIB)),
            Self::Lz4 => Box::new(Lz4Frames {
                decoder: FrameDecoder::new(Watched { raw, has_ended: false }),
                is_done: false,
            }),
        })
    }
}

/// The library stops after each frame, and takes the end of its input for the end of one.
struct Lz4Frames<R: Read> {
    decoder: FrameDecoder<Watched<R>>,
    is_done: bool,
}

/// A reader that notes whether it was asked for more than it has.
struct Watched<R> {
    raw: BufReader<R>,
    has_ended: bool,
}

impl<R: Read> Read for Watched<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.raw.read(out).inspect(|&read| self.has_ended |= read == 0 && !out.is_empty())
    }
}

impl<R: Read> Read for Lz4Frames<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while !self.is_done && !out.is_empty() {
            let read = self.decoder.read(out);
            let Watched { raw, has_ended } = self.decoder.get_mut();
            match read? {
                _ if *has_ended => return Err(io::ErrorKind::UnexpectedEof.into()),
                0 => self.is_done = raw.fill_buf()?.is_empty(),
                read => return Ok(read),
            }
        }
        Ok(0)
    }
}
