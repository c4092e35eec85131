//! The inner loops of Quadrille, each written twice: for AVX2, BMI2 and POPCNT, and portably.
//!
//! A [`Kernel`] picks one set at run time. Most loops work on a [`Block`] of up to 256 values
//! and narrow a [`Mask`] of its rows. No input can make a kernel read or write out of bounds.
//!
//! A scan unpacks a column of a leaf, and filters it:
//!
//! ```
//! use quadrille_kernel::{EMPTY_BLOCK, Kernel};
//!
//! let (kernel, mut column) = (Kernel::detect(), EMPTY_BLOCK);
//! kernel.unpack(&[0x71, 0x39], 4, 4, &mut column);
//! assert_eq!(column[..4], [1, 7, 9, 3]);
//! assert!(kernel.within(&column, 4, 3, 7).rows().eq([1, 3]));
//! ```

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod avx2;
mod mask;
mod portable;
#[cfg(test)]
mod tests;

pub use mask::Mask;
pub use portable::{bits_of, read_bits, shared_bytes};

/// The most rows a [`Block`] holds.
pub const BLOCK_ROWS: usize = 256;

/// Values in one vector register.
pub const LANES: usize = 8;

/// The bits of each value that [`Kernel::planes`] takes at once.
pub const PLANES: usize = 8;

/// One column of up to [`BLOCK_ROWS`] rows,
/// with slack so that a store never needs a remainder loop.
pub type Block = [u32; BLOCK_ROWS + LANES];

/// A block of zeros.
pub const EMPTY_BLOCK: Block = [0; BLOCK_ROWS + LANES];

/// For each byte, the positions of its set bits.
static SET_BITS: [[u8; LANES]; 256] = {
    let mut table = [[0; LANES]; 256];
    let mut byte = 0;
    while byte < 256 {
        let (mut rest, mut found) = (byte, 0);
        while rest != 0 {
            table[byte][found] = rest.trailing_zeros() as u8;
            rest &= rest - 1;
            found += 1;
        }
        byte += 1;
    }
    table
};

/// A set of kernels that this processor can run. The default is the portable one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Kernel {
    /// Only [`Kernel::detect`] sets this, which is what makes the calls into `avx2` sound.
    avx2: bool,
}

/// Calls the AVX2 function if the processor has it, and its portable twin otherwise.
macro_rules! dispatch {
    ($kernel:ident.$name:ident($($argument:expr),*)) => {{
        #[cfg(target_arch = "x86_64")]
        if $kernel.avx2 {
            // SAFETY: `detect` saw every feature that the functions of `avx2` enable.
            #[allow(unsafe_code)]
            return unsafe { avx2::$name($($argument),*) };
        }
        portable::$name($($argument),*)
    }};
}

impl Kernel {
    /// The kernels that run anywhere.
    pub const PORTABLE: Self = Self { avx2: false };

    /// The fastest kernels for this processor.
    pub fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("popcnt")
        {
            return Self { avx2: true };
        }
        Self::PORTABLE
    }

    /// Runs `body` compiled for this kernel's instruction set.
    ///
    /// This reaches only code that is inlined into `body`, so mark the closure `#[inline(always)]`.
    #[inline(always)]
    pub fn tuned<R>(self, body: impl FnOnce() -> R) -> R {
        dispatch!(self.tuned(body))
    }

    /// Fills the first `rows` of `out` with fields of `width` bits (at most 32), lowest bit first.
    /// Bytes past the end of `bytes` read as zero.
    #[inline]
    pub fn unpack(self, bytes: &[u8], width: u32, rows: usize, out: &mut Block) {
        dispatch!(self.unpack(bytes, width, rows, out));
    }

    /// For each set bit of `bytes` in turn, writes how many clear bits precede it.
    #[inline]
    pub fn unary(self, bytes: &[u8], out: &mut Block) {
        dispatch!(self.unary(bytes, out));
    }

    /// The rows among the first `rows` whose value lies in `min..=max`, which must not be empty.
    #[inline]
    pub fn within(self, values: &Block, rows: usize, min: u32, max: u32) -> Mask {
        dispatch!(self.within(values, rows, min, max))
    }

    /// The rows among the first `rows` where `left` is less than `right`.
    #[inline]
    pub fn less(self, left: &Block, right: &Block, rows: usize) -> Mask {
        dispatch!(self.less(left, right, rows))
    }

    /// For each of the eight bits from bit `lowest` (at most 31) up, the rows among the first
    /// `rows` whose value has it set.
    #[inline]
    pub fn planes(self, values: &Block, rows: usize, lowest: u32) -> [Mask; PLANES] {
        dispatch!(self.planes(values, rows, lowest))
    }

    /// The rows among the first `rows` for which `bitmap` has bit `(value - base) >> shift` set.
    /// The bits are the first word of each pair; the second is the caller's.
    #[inline]
    pub fn marked(
        self,
        values: &Block,
        rows: usize,
        bitmap: &[[u32; 2]],
        base: u32,
        shift: u32,
    ) -> Mask {
        dispatch!(self.marked(values, rows, bitmap, base, shift))
    }

    /// Steps each of `places` down a trie of bitmaps. A pair of `words` is 32 bits and the number
    /// of set bits before them. The place names a pair, and its value bit `(value - base) >> shift`
    /// of that, modulo 32. The place becomes the number of set bits before that one if it is set,
    /// and the last pair's number if not. A place past the end stands for the last pair.
    #[inline]
    pub fn rank(
        self,
        words: &[[u32; 2]],
        values: &[u32],
        base: u32,
        shift: u32,
        places: &mut [u32],
    ) {
        dispatch!(self.rank(words, values, base, shift, places));
    }

    /// Moves the values of the rows in `mask` to the front, in order.
    #[inline]
    pub fn compress(self, values: &mut Block, mask: Mask) {
        dispatch!(self.compress(values, mask));
    }

    /// The places of the `verdicts` that are true, in order.
    pub fn positions(self, verdicts: &[bool]) -> Vec<usize> {
        self.tuned(
            #[inline(always)]
            || portable::positions(verdicts),
        )
    }

    /// Hints that the byte at `offset` will soon be read. There need not be such a byte.
    #[inline(always)]
    pub fn prefetch(self, bytes: &[u8], offset: usize) {
        dispatch!(self.prefetch(bytes, offset));
    }

    /// Spreads the low bits of `value` over the set bits of `mask`.
    #[inline(always)]
    pub fn deposit(self, value: u32, mask: u32) -> u32 {
        dispatch!(self.deposit(value, mask))
    }

    /// Packs the bits of `value` under `mask` into the low bits;
    /// the inverse of [`Kernel::deposit`].
    #[inline(always)]
    pub fn extract(self, value: u32, mask: u32) -> u32 {
        dispatch!(self.extract(value, mask))
    }
}
