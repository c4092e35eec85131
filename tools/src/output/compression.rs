//! Compressing an output as its name says.

use std::io::{self, Write};

use lzma_rust2::{XzOptions, XzWriter};

type Out = Box<dyn Write + Send>;

/// xz's usual level would hold some 90 MiB.
const XZ_LEVEL: u32 = 3;

pub enum CompressedOutput {
    None(Out),
    Gzip(flate2::write::GzEncoder<Out>),
    Zstd(zstd::Encoder<'static, Out>),
    Bzip2(bzip2::write::BzEncoder<Out>),
    Xz(Box<XzWriter<Out>>),
    Lz4(Box<lz4_flex::frame::FrameEncoder<Out>>),
}

/// Starts a compressor.
pub type StartCompressor = fn(Out) -> io::Result<CompressedOutput>;

/// The compression that names with this `ending` have.
pub fn of_ending(ending: &str) -> Option<StartCompressor> {
    use CompressedOutput::*;
    Some(match ending {
        "gz" | "gzip" => |out| Ok(Gzip(flate2::write::GzEncoder::new(out, Default::default()))),
        "zst" | "zstd" => |out| {
            let mut encoder = zstd::Encoder::new(out, 0)?;
            encoder.include_checksum(true).map(|()| Zstd(encoder))
        },
        "bz2" => |out| Ok(Bzip2(bzip2::write::BzEncoder::new(out, Default::default()))),
        "xz" => |out| Ok(Xz(XzWriter::new(out, XzOptions::with_preset(XZ_LEVEL))?.into())),
        "lz4" => |out| Ok(Lz4(lz4_flex::frame::FrameEncoder::new(out).into())),
        _ => return Option::None,
    })
}

impl CompressedOutput {
    /// Writes all that is left.
    pub fn finish(self) -> io::Result<()> {
        match self {
            Self::None(out) => out,
            Self::Gzip(encoder) => encoder.finish()?,
            Self::Zstd(encoder) => encoder.finish()?,
            Self::Bzip2(encoder) => encoder.finish()?,
            Self::Xz(encoder) => encoder.finish()?,
            Self::Lz4(encoder) => encoder.finish()?,
        }
        .flush()
    }
}

impl Write for CompressedOutput {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::None(out) => out.write(bytes),
            Self::Gzip(encoder) => encoder.write(bytes),
            Self::Zstd(encoder) => encoder.write(bytes),
            Self::Bzip2(encoder) => encoder.write(bytes),
            Self::Xz(encoder) => encoder.write(bytes),
            Self::Lz4(encoder) => encoder.write(bytes),
        }
    }

    /// A compressor is not flushed, since that would end its block after each answer of a batch.
    fn flush(&mut self) -> io::Result<()> {
        if let Self::None(out) = self { out.flush() } else { Ok(()) }
    }
}
