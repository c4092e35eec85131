//! The kernels in plain Rust. They define what the vector kernels must compute.

use crate::{BLOCK_ROWS, Block, LANES, Mask, PLANES, SET_BITS};

/// The field of `width` bits (at most 64) that starts at bit `position`, lowest bit first.
/// Bytes past the end read as zero.
#[inline(always)]
pub fn read_bits(bytes: &[u8], position: usize, width: u32) -> u64 {
    let rest = bytes.get(position / 8..).unwrap_or_default();
    if let (Some(&word), ..=56) = (rest.first_chunk(), width) {
        return u64::from_le_bytes(word) >> (position % 8) & ((1 << width) - 1);
    }
    let window = rest.first_chunk().copied().unwrap_or_else(|| {
        let mut padded = [0; 16];
        padded[..rest.len()].copy_from_slice(rest);
        padded
    });
    let field = (u128::from_le_bytes(window) >> (position % 8)) as u64;
    field & u64::MAX.unbounded_shr(64 - width)
}

/// One bit for each of eight verdicts, lowest bit first.
#[inline(always)]
pub fn bits_of(verdicts: [bool; 8]) -> u8 {
    (u64::from_le_bytes(verdicts.map(u8::from)).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
}

#[inline(always)]
pub fn positions(verdicts: &[bool]) -> Vec<usize> {
    let (groups, rest) = verdicts.as_chunks::<LANES>();
    let mut count = 0;
    for &group in groups {
        count += bits_of(group).count_ones() as usize;
    }
    let (mut places, mut end) = (vec![0; count + LANES], 0);
    for (first, &group) in (0..).step_by(LANES).zip(groups) {
        // Eight places are written, and the next group overwrites those that are too many.
        let bits = bits_of(group);
        for (place, &lane) in places[end..][..LANES].iter_mut().zip(&SET_BITS[usize::from(bits)]) {
            *place = first + usize::from(lane);
        }
        end += bits.count_ones() as usize;
    }
    places.truncate(count);
    places.extend((verdicts.len() - rest.len()..verdicts.len()).filter(|&own| verdicts[own]));
    places
}

#[inline(never)]
pub fn tuned<R>(body: impl FnOnce() -> R) -> R {
    body()
}

pub fn unpack(bytes: &[u8], width: u32, rows: usize, out: &mut Block) {
    for (row, value) in out[..rows].iter_mut().enumerate() {
        *value = read_bits(bytes, row * width as usize, width) as u32;
    }
}

pub fn unary(bytes: &[u8], out: &mut Block) {
    let mut row = 0;
    for (index, &byte) in bytes.iter().enumerate() {
        let mut rest = byte;
        while rest != 0 && row < BLOCK_ROWS {
            out[row] = (index * 8 + rest.trailing_zeros() as usize - row) as u32;
            rest &= rest - 1;
            row += 1;
        }
    }
}

pub fn within(values: &Block, rows: usize, min: u32, max: u32) -> Mask {
    Mask::first(rows).filter(|row| (min..=max).contains(&values[row]))
}

pub fn less(left: &Block, right: &Block, rows: usize) -> Mask {
    Mask::first(rows).filter(|row| left[row] < right[row])
}

pub fn planes(values: &Block, rows: usize, lowest: u32) -> [Mask; PLANES] {
    std::array::from_fn(|bit| Mask::first(rows).filter(|row| values[row] >> lowest >> bit & 1 == 1))
}

pub fn marked(values: &Block, rows: usize, bitmap: &[[u32; 2]], base: u32, shift: u32) -> Mask {
    Mask::first(rows).filter(|row| {
        let bit = values[row].wrapping_sub(base) >> shift;
        bitmap.get(bit as usize / 32).is_some_and(|[word, _]| word >> (bit % 32) & 1 == 1)
    })
}

#[inline]
pub fn rank(words: &[[u32; 2]], values: &[u32], base: u32, shift: u32, places: &mut [u32]) {
    let Some(last) = words.last() else { return };
    for (place, value) in places.iter_mut().zip(values) {
        let &[bits, before] = words.get(*place as usize).unwrap_or(last);
        let bit = value.wrapping_sub(base) >> shift & 31;
        let rank = before.wrapping_add((bits & ((1 << bit) - 1)).count_ones());
        *place = std::hint::select_unpredictable(bits >> bit & 1 == 1, rank, last[1]);
    }
}

pub fn compress(values: &mut Block, mask: Mask) {
    let mut kept = 0;
    mask.for_each(|row| {
        values[kept] = values[row];
        kept += 1;
    });
}

#[inline]
pub fn prefetch(_: &[u8], _: usize) {}

pub fn deposit(mut value: u32, mut mask: u32) -> u32 {
    let mut spread = 0;
    while mask != 0 {
        spread |= (value & 1) << mask.trailing_zeros();
        value >>= 1;
        mask &= mask - 1;
    }
    spread
}

pub fn extract(value: u32, mut mask: u32) -> u32 {
    let (mut packed, mut bit) = (0, 0);
    while mask != 0 {
        packed |= (value >> mask.trailing_zeros() & 1) << bit;
        bit += 1;
        mask &= mask - 1;
    }
    packed
}

/// The length of the longest prefix that `a` and `b` have in common.
#[inline]
pub fn shared_bytes(a: &[u8], b: &[u8]) -> usize {
    let mut shared = 0;
    for (a, b) in a.as_chunks().0.iter().zip(b.as_chunks().0) {
        match u64::from_le_bytes(*a) ^ u64::from_le_bytes(*b) {
            0 => shared += 8,
            different => return shared + different.trailing_zeros() as usize / 8,
        }
    }
    shared + a[shared..].iter().zip(&b[shared..]).take_while(|(a, b)| a == b).count()
}
