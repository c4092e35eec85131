//! The kernels for x86-64 with AVX2, BMI2 and POPCNT.
//!
//! Memory is touched only by the load and store helpers and by lookups whose indexes are first
//! masked or clamped.

use std::arch::x86_64::*;

use crate::{BLOCK_ROWS, Block, LANES, Mask, PLANES, SET_BITS, portable};

/// The widest field that always fits four bytes, wherever in a byte it starts.
const MAX_SHUFFLED_WIDTH: usize = 25;

/// For each width, the bytes that each lane takes from its half of the register.
static SHUFFLES: [[u32; LANES]; MAX_SHUFFLED_WIDTH + 1] = {
    let mut table = [[0; LANES]; MAX_SHUFFLED_WIDTH + 1];
    let mut entry = 0;
    while entry < table.len() * LANES {
        let (width, lane) = (entry / LANES, entry % LANES);
        let byte = lane * width / 8 - lane / 4 * (width / 2);
        table[width][lane] = byte as u32 * 0x0101_0101 + 0x0302_0100;
        entry += 1;
    }
    table
};

#[inline]
#[target_feature(enable = "avx2")]
fn load(values: &[u32], at: usize) -> __m256i {
    // SAFETY: the slice is 32 bytes long, and the load needs no alignment.
    unsafe { _mm256_loadu_si256(values[at..at + LANES].as_ptr().cast()) }
}

#[inline]
#[target_feature(enable = "avx2")]
fn load_half(bytes: &[u8], at: usize) -> __m128i {
    // SAFETY: the slice is 16 bytes long, and the load needs no alignment.
    unsafe { _mm_loadu_si128(bytes[at..at + 16].as_ptr().cast()) }
}

#[inline]
#[target_feature(enable = "avx2")]
fn store(values: &mut [u32], at: usize, vector: __m256i) {
    // SAFETY: the slice is 32 bytes long, and the store needs no alignment.
    unsafe { _mm256_storeu_si256(values[at..at + LANES].as_mut_ptr().cast(), vector) }
}

#[inline]
#[target_feature(enable = "avx2")]
fn splat(value: u32) -> __m256i {
    _mm256_set1_epi32(value as i32)
}

#[inline]
#[target_feature(enable = "avx2")]
fn lane_numbers() -> __m256i {
    _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7)
}

#[inline]
#[target_feature(enable = "avx2")]
fn set_bits(byte: u8) -> __m256i {
    _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(i64::from_le_bytes(SET_BITS[usize::from(byte)])))
}

/// All ones in the lanes where `left <= right`, unsigned.
#[inline]
#[target_feature(enable = "avx2")]
fn at_most(left: __m256i, right: __m256i) -> __m256i {
    _mm256_cmpeq_epi32(_mm256_min_epu32(left, right), left)
}

/// The rows whose lane of `test(first row of the vector)` has its top bit set.
#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn select(rows: usize, test: impl Fn(usize) -> __m256i) -> Mask {
    let vectors = rows.min(BLOCK_ROWS).div_ceil(LANES);
    let words = std::array::from_fn(|word| {
        (word * 8..vectors.min(word * 8 + 8)).fold(0, |bits, vector| {
            let signs = _mm256_movemask_ps(_mm256_castsi256_ps(test(vector * LANES)));
            bits | (signs as u64) << (vector % 8 * LANES)
        })
    });
    Mask(words) & Mask::first(rows)
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn tuned<R>(body: impl FnOnce() -> R) -> R {
    body()
}

#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn unpack(bytes: &[u8], width: u32, rows: usize, out: &mut Block) {
    // Eight fields fill exactly `width` bytes.
    let stride = width as usize;
    let vectors = rows.min(BLOCK_ROWS).div_ceil(LANES);
    if stride > MAX_SHUFFLED_WIDTH || bytes.len() < vectors * stride + 32 {
        return portable::unpack(bytes, width, rows, out);
    }
    let shuffle = load(&SHUFFLES[stride], 0);
    let shifts = _mm256_and_si256(_mm256_mullo_epi32(lane_numbers(), splat(width)), splat(7));
    let field = splat((1 << width) - 1);
    for vector in 0..vectors {
        let window = &bytes[vector * stride..][..32];
        let halves = _mm256_set_m128i(load_half(window, stride / 2), load_half(window, 0));
        let lanes = _mm256_srlv_epi32(_mm256_shuffle_epi8(halves, shuffle), shifts);
        store(out, vector * LANES, _mm256_and_si256(lanes, field));
    }
}

#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn unary(bytes: &[u8], out: &mut Block) {
    let mut row = 0;
    for (index, &byte) in bytes.iter().enumerate() {
        if row >= BLOCK_ROWS {
            break;
        }
        let before = _mm256_sub_epi32(splat((index * 8 - row) as u32), lane_numbers());
        store(out, row, _mm256_add_epi32(set_bits(byte), before));
        row += byte.count_ones() as usize;
    }
}

#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn within(values: &Block, rows: usize, min: u32, max: u32) -> Mask {
    let (base, range) = (splat(min), splat(max.wrapping_sub(min)));
    select(rows, |row| at_most(_mm256_sub_epi32(load(values, row), base), range))
}

#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn less(left: &Block, right: &Block, rows: usize) -> Mask {
    Mask::first(rows) - select(rows, |row| at_most(load(right, row), load(left, row)))
}

#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn planes(values: &Block, rows: usize, lowest: u32) -> [Mask; PLANES] {
    let byte_of =
        |row| _mm256_and_si256(_mm256_srlv_epi32(load(values, row), splat(lowest)), splat(255));
    // One byte from each of 32 rows. Packing works on the halves of a register, and the
    // permutation puts the rows back in order.
    let bytes_of = |row: usize| {
        let pair = |row| _mm256_packus_epi32(byte_of(row), byte_of(row + LANES));
        let packed = _mm256_packus_epi16(pair(row), pair(row + 2 * LANES));
        _mm256_permutevar8x32_epi32(packed, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7))
    };
    let mut planes = [Mask::default(); PLANES];
    let present = Mask::first(rows);
    for word in 0..rows.min(BLOCK_ROWS).div_ceil(64) {
        let mut halves = [bytes_of(word * 64), bytes_of(word * 64 + 32)];
        for plane in planes.iter_mut().rev() {
            let [low, high] = [_mm256_movemask_epi8(halves[0]), _mm256_movemask_epi8(halves[1])];
            plane.0[word] =
                (u64::from(low as u32) | u64::from(high as u32) << 32) & present.0[word];
            halves = [_mm256_add_epi8(halves[0], halves[0]), _mm256_add_epi8(halves[1], halves[1])];
        }
    }
    planes
}

#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn marked(values: &Block, rows: usize, bitmap: &[[u32; 2]], base: u32, shift: u32) -> Mask {
    let words = splat(bitmap.len().min(i32::MAX as usize) as u32);
    select(rows, |row| {
        let bit = _mm256_srlv_epi32(_mm256_sub_epi32(load(values, row), splat(base)), splat(shift));
        let index = _mm256_srli_epi32::<5>(bit);
        let inside = _mm256_cmpgt_epi32(words, index);
        // SAFETY: only lanes in `inside` are read, and their indexes are below the bitmap's length.
        let word = unsafe {
            _mm256_mask_i32gather_epi32::<8>(splat(0), bitmap.as_ptr().cast(), index, inside)
        };
        _mm256_sllv_epi32(word, _mm256_andnot_si256(bit, splat(31)))
    })
}

/// The set bits in each lane, by a table of nibbles.
#[inline]
#[target_feature(enable = "avx2")]
fn count_ones(lanes: __m256i) -> __m256i {
    let table =
        _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4));
    let of_nibbles =
        |lanes| _mm256_shuffle_epi8(table, _mm256_and_si256(lanes, _mm256_set1_epi8(15)));
    let of_bytes = _mm256_add_epi8(of_nibbles(lanes), of_nibbles(_mm256_srli_epi32::<4>(lanes)));
    _mm256_madd_epi16(_mm256_maddubs_epi16(of_bytes, _mm256_set1_epi8(1)), _mm256_set1_epi16(1))
}

#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn rank(words: &[[u32; 2]], values: &[u32], base: u32, shift: u32, places: &mut [u32]) {
    let Some(&[_, missed]) = words.last() else { return };
    let last = u32::try_from(words.len() - 1).unwrap_or(u32::MAX);
    places.iter_mut().for_each(|place| *place = last.min(*place));
    let whole = places.len().min(values.len()) / LANES * LANES;
    for (places, values) in
        places.as_chunks_mut::<LANES>().0.iter_mut().zip(values.as_chunks::<LANES>().0)
    {
        // Eight plain loads of a pair are faster than two gathers.
        // SAFETY: every place has just been clamped to the last word.
        let pair = |lane: usize| unsafe {
            words.as_ptr().add(places[lane] as usize).cast::<i64>().read_unaligned()
        };
        let low = _mm256_castsi256_ps(_mm256_setr_epi64x(pair(0), pair(1), pair(4), pair(5)));
        let high = _mm256_castsi256_ps(_mm256_setr_epi64x(pair(2), pair(3), pair(6), pair(7)));
        let bits = _mm256_castps_si256(_mm256_shuffle_ps::<0b10_00_10_00>(low, high));
        let before = _mm256_castps_si256(_mm256_shuffle_ps::<0b11_01_11_01>(low, high));

        let bit = _mm256_srlv_epi32(_mm256_sub_epi32(load(values, 0), splat(base)), splat(shift));
        let on_top = _mm256_sllv_epi32(bits, _mm256_andnot_si256(bit, splat(31)));
        let rank = _mm256_add_epi32(before, count_ones(_mm256_slli_epi32::<1>(on_top)));
        store(places, 0, _mm256_blendv_epi8(splat(missed), rank, _mm256_srai_epi32::<31>(on_top)));
    }
    portable::rank(words, &values[whole..], base, shift, &mut places[whole..]);
}

#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn compress(values: &mut Block, mask: Mask) {
    let mut kept = 0;
    for (index, word) in mask.0.into_iter().enumerate().filter(|&(_, word)| word != 0) {
        for (vector, byte) in word.to_le_bytes().into_iter().enumerate() {
            let lanes = load(values, index * 64 + vector * LANES);
            store(values, kept, _mm256_permutevar8x32_epi32(lanes, set_bits(byte)));
            kept += byte.count_ones() as usize;
        }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn prefetch(bytes: &[u8], offset: usize) {
    _mm_prefetch::<_MM_HINT_T0>(bytes.as_ptr().wrapping_add(offset).cast());
}

#[inline]
#[target_feature(enable = "bmi2")]
pub fn deposit(value: u32, mask: u32) -> u32 {
    _pdep_u32(value, mask)
}

#[inline]
#[target_feature(enable = "bmi2")]
pub fn extract(value: u32, mask: u32) -> u32 {
    _pext_u32(value, mask)
}
