//! Sharing out a match among the groups of its expression, as PostgreSQL does.
//!
//! Each part, from the first on, takes the longest or the shortest text that lets the rest match.

use std::ops::Range;

use super::automaton::{Fragment, FragmentShape, ScanDirection};
use super::search::{AutomatonSearch, Captures, Course};
use super::tree::Greed;
use crate::fault::RowResult;

/// Fills in the `slots` of the groups in `part`, which matches the text in `span`.
pub fn share_out(
    search: &mut AutomatonSearch<'_>,
    part: &Fragment,
    span: Range<usize>,
    slots: &mut Captures,
) -> RowResult<()> {
    match &part.shape {
        FragmentShape::Plain => {}
        FragmentShape::Group(number, _) if 2 * number >= slots.len() => {}
        FragmentShape::Group(number, inside) => {
            slots[2 * number..][..2].copy_from_slice(&[Some(span.start), Some(span.end)]);
            share_out(search, inside, span, slots)?;
        }
        FragmentShape::Either(branches) => {
            for branch in branches {
                if matches(search, branch, span.clone())? {
                    return share_out(search, branch, span, slots);
                }
            }
        }
        FragmentShape::Sequence(parts) => {
            let count = parts.iter().rposition(|part| !matches!(part.shape, FragmentShape::Plain));
            let mut start = span.start;
            for first in &parts[..count.map_or(0, |last| last + 1)] {
                let end = if first.exit == part.exit {
                    span.end
                } else {
                    let ends = search.reach(Course::through(first), start..span.end)?;
                    match ends[..] {
                        [only] => only,
                        _ => {
                            let starts = starts_after(search, first, part, start..span.end)?;
                            preferred(first, &ends, &starts).unwrap_or(span.end)
                        }
                    }
                };
                share_out(search, first, start..end, slots)?;
                start = end;
            }
        }
        // No round matches nothing, unless it is the only one.
        FragmentShape::Rounds(rounds) if span.is_empty() => {
            if let Some(first) = rounds.first().filter(|first| first.greed != Some(Greed::Shortest))
                && matches(search, first, span.clone())?
            {
                share_out(search, first, span, slots)?;
            }
        }
        FragmentShape::Rounds(rounds) => {
            let (mut start, mut starts) = (span.start, Vec::new());
            for number in 0.. {
                let round = &rounds[number.min(rounds.len() - 1)];
                if number < rounds.len() {
                    starts = starts_after(search, round, part, start..span.end)?;
                }
                let mut ends = search.reach(Course::through(round), start..span.end)?;
                ends.retain(|&end| end > start);
                match preferred(round, &ends, &starts) {
                    Some(end) if end < span.end => start = end,
                    _ => return share_out(search, round, start..span.end, slots),
                }
            }
        }
    }
    Ok(())
}

fn matches(
    search: &mut AutomatonSearch<'_>,
    part: &Fragment,
    span: Range<usize>,
) -> RowResult<bool> {
    Ok(search.reach(Course::through(part), span.clone())?.last() == Some(&span.end))
}

/// The places from which what follows `part` in the `whole` matches the rest of `span`.
fn starts_after(
    search: &mut AutomatonSearch<'_>,
    part: &Fragment,
    whole: &Fragment,
    span: Range<usize>,
) -> RowResult<Vec<usize>> {
    let wall =
        if matches!(whole.shape, FragmentShape::Rounds(_)) { whole.entry } else { part.exit };
    search.reach(
        Course { direction: ScanDirection::Backwards, from: whole.exit, goal: part.exit, wall },
        span,
    )
}

/// The one of the `ends` of `part` that it would rather have, among the `starts` of the rest.
fn preferred(part: &Fragment, ends: &[usize], starts: &[usize]) -> Option<usize> {
    let mut fitting = ends.iter().copied().filter(|end| starts.binary_search(end).is_ok());
    if part.greed == Some(Greed::Shortest) { fitting.next() } else { fitting.next_back() }
}
