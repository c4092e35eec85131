//! An atom's rows on their way into a table: sorted, merged, and put under their first labels.

use crate::runtime::scratch::TableSize;

/// Some rows in the spare scratch. Their columns are the labels, the weights if the table's
/// [size](TableSize::spare_words_per_row) has room for those, and the places of a sort.
pub struct GatheredRows<'w> {
    columns: Vec<&'w mut [u32]>,
    size: TableSize,
    has_weights: bool,
    pub rows: usize,
}

impl<'w> GatheredRows<'w> {
    /// So many `rows`, whose columns lie `stride` words apart.
    pub fn new(words: &'w mut [u32], size: TableSize, rows: usize, stride: usize) -> Self {
        let columns = words.chunks_exact_mut(stride.max(1)).take(size.spare_words_per_row());
        let columns = columns.map(|column| &mut column[..rows]).collect();
        Self { columns, size, has_weights: size.has_copies, rows }
    }

    /// Sorts them by their labels. `starts` has two words more than there are slots, and `room` one
    /// for each row.
    pub fn sort(&mut self, starts: &mut [u32], room: &mut [u32]) {
        let [columns @ .., places] = &mut self.columns[..] else { return };
        count(columns[0], starts);
        for (row, &slot) in (0..).zip(&*columns[0]) {
            places[next_place(starts, slot)] = row;
        }
        let later = &columns[1..self.size.width];
        let rest = |row: u32| later.iter().map(move |column| column[row as usize]);
        for ends in starts[..starts.len() - 1].windows(2).filter(|ends| ends[1] - ends[0] > 1) {
            places[ends[0] as usize..ends[1] as usize]
                .sort_unstable_by(|&a, &b| rest(a).cmp(rest(b)));
        }
        let room = &mut room[..self.rows];
        for column in &mut columns[..self.size.width + usize::from(self.has_weights)] {
            room.iter_mut().zip(&**places).for_each(|(word, &row)| *word = column[row as usize]);
            column.copy_from_slice(room);
        }
    }

    /// Makes one row of equal neighbours, with the sum of their weights if matches are `counted`.
    /// Returns the greatest weight, or `None` if one is too large for a word.
    pub fn merge(&mut self, is_counted: bool) -> Option<u32> {
        // The rows of a single column are a negated atom's, and only their presence matters.
        if self.size.repeats && self.size.width > 1 && self.may_repeat() {
            let (labels, [weights, ..]) = self.columns.split_at_mut(self.size.width) else {
                return None;
            };
            if !self.has_weights {
                weights.fill(1);
            }
            let mut last = 0;
            for row in 1..self.rows {
                if labels.iter().all(|column| column[row] == column[last]) {
                    weights[last] = weights[last].checked_add(weights[row])?;
                } else {
                    last += 1;
                    labels.iter_mut().for_each(|column| column[last] = column[row]);
                    weights[last] = weights[row];
                }
            }
            (self.rows, self.has_weights) = (last + 1, is_counted);
        }
        let weights = || self.columns[self.size.width][..self.rows].iter().copied();
        let heaviest = if self.has_weights { weights().fold(1, u32::max) } else { 1 };
        self.has_weights = heaviest > 1;
        Some(heaviest)
    }

    /// Whether two neighbours agree on their first two labels.
    fn may_repeat(&self) -> bool {
        let steps = |depth: usize| self.columns[depth].windows(2).map(|pair| pair[0] ^ pair[1]);
        steps(0).zip(steps(1)).fold(false, |any, (first, second)| any | (first | second == 0))
    }

    /// Writes where the rows of each first label start, and their other columns in that order, one
    /// after another. Returns the most rows of one label.
    pub fn lay_out(mut self, starts: &mut [u32], out: &mut [u32]) -> usize {
        let held = self.size.width + usize::from(self.has_weights);
        let [first, later @ ..] = &mut self.columns[..held] else { return 0 };
        let first = &mut first[..self.rows];
        let longest = count(first, starts);
        let mut outs = out.chunks_exact_mut(self.rows.max(1));
        match (&*later, outs.next()) {
            ([only], Some(out)) => {
                first
                    .iter()
                    .zip(&**only)
                    .for_each(|(&slot, &word)| out[next_place(starts, slot)] = word);
            }
            ([second, rest @ ..], Some(out)) => {
                for (slot, &word) in first.iter_mut().zip(&**second) {
                    let place = next_place(starts, *slot);
                    (out[place], *slot) = (word, place as u32);
                }
                for (column, out) in rest.iter().zip(outs) {
                    first
                        .iter()
                        .zip(&**column)
                        .for_each(|(&place, &word)| out[place as usize] = word);
                }
            }
            _ => starts.copy_within(1.., 0),
        }
        longest
    }
}

/// Sets `starts[slot + 1]` to the number of rows before that slot. Returns the most rows in a slot.
fn count(slots: &[u32], starts: &mut [u32]) -> usize {
    starts.fill(0);
    let counts = &mut starts[2..];
    slots.iter().for_each(|&slot| counts[slot as usize] += 1);
    let (mut total, mut longest) = (0, 0);
    for count in counts {
        longest = longest.max(*count);
        total += *count;
        *count = total;
    }
    longest as usize
}

/// The place of the next row of `slot`. Once all have theirs, `starts[slot]` is where the slot starts.
#[inline(always)]
fn next_place(starts: &mut [u32], slot: u32) -> usize {
    let place = &mut starts[slot as usize + 1];
    std::mem::replace(place, *place + 1) as usize
}
