//! A bitmap of the labels that a negated atom excludes.
//!
//! The atom's list is set at an earlier loop and changes rarely. The bitmap is built once searching
//! the list has cost as much as building it would.

use super::candidates::SEARCH_COST;

pub struct AntiJoinBitmap<'t> {
    /// For each slot, whether `marked` has it.
    marks: &'t mut [u8],
    marked: &'t [u32],
    /// The work spent on searching since the marks were last made.
    searched: usize,
}

impl<'t> AntiJoinBitmap<'t> {
    /// A bitmap whose `marks` are zeroed.
    pub fn new(marks: &'t mut [u8]) -> Self {
        Self { marks, marked: &[], searched: 0 }
    }

    /// Moves the `labels` that `list` lacks to the front. Returns how many they are, and the work done.
    #[inline(always)]
    pub fn drop_from(&mut self, labels: &mut [u32], list: &'t [u32]) -> (usize, usize) {
        let mut work = labels.len();
        if !std::ptr::eq(list, self.marked) {
            self.searched += SEARCH_COST * labels.len();
            if self.searched < list.len() {
                return (retain(labels, |label| list.binary_search(&label).is_err()), work);
            }
            self.marked.iter().for_each(|&label| self.marks[label as usize] = 0);
            list.iter().for_each(|&label| self.marks[label as usize] = 1);
            (self.marked, self.searched, work) = (list, 0, work + list.len());
        }
        (retain(labels, |label| self.marks[label as usize] == 0), work)
    }
}

#[inline(always)]
fn retain(labels: &mut [u32], keeps: impl Fn(u32) -> bool) -> usize {
    let mut kept = 0;
    for place in 0..labels.len() {
        let label = labels[place];
        labels[kept] = label;
        kept += usize::from(keeps(label));
    }
    kept
}
