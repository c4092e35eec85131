//! Putting the rows of a bucket in order.
//!
//! In memory, each row is one word: its number, below as many bits of one key as fit. Sorting those words
//! leaves runs of rows that agree so far, and each run is sorted again by the next bits or the next key.

use std::cmp::Ordering;

use parking_lot::Mutex;
use quadrille_algebra::{SortKey, Window};
use quadrille_format::{Code, Span};
use quadrille_spill::KeySorter;
use quadrille_value::key::{self, unsigned};
use quadrille_value::{Kind, Type, Vector, hash, zone_map};

use super::sorted::{NEW_GROUP, NEW_PARTITION, PEER, SortedPartitions, SortedWriter};
use crate::dictionary::query_dictionary::QueryDictionary;
use crate::error::Flow;
use crate::operators::sort::write_key;
use crate::rows::{ColumnSlice, RowBatch, RowSink};
use crate::session::Session;

/// The break of a row whose rank is not wanted.
const DROPPED: u8 = u8::MAX;

/// Rows that come in runs of this length are merged faster than they are sorted.
const LONG_RUN: usize = 1 << 10;

/// The order of a window's rows.
pub struct WindowOrder {
    /// Each key, with the break between two rows that first differ in it. Where the order among peers
    /// matters, all other columns follow, so that it is the same in every run.
    keys: Vec<(SortKey, u8)>,
    /// The greatest rank that is wanted.
    pub top: usize,
}

/// One way to tell rows apart. All but the last give a number.
enum OrderLevel<'l> {
    Codes(&'l [Code]),
    /// The rank of the value of each row's code.
    Ranks(Vec<u32>),
    Nulls(&'l Vector),
    Words(&'l [i64]),
    Hashes(&'l Vector),
    Abbreviations(&'l Vector),
    Values(&'l Vector),
}

struct Refiner<'r> {
    /// Each level, whether it descends, and its break.
    levels: Vec<(OrderLevel<'r>, bool, u8)>,
    /// The bits of a row's number.
    bits: u32,
}

impl WindowOrder {
    /// The order of a `window` on rows of this `width`.
    pub fn new(window: &Window, width: usize, top: usize) -> Self {
        let ascending = |column| SortKey { column, descending: false, nulls_first: false };
        let mut keys = Vec::from_iter(
            window.partition.iter().map(|&column| (ascending(column), NEW_PARTITION)),
        );
        keys.extend(window.order.iter().map(|&key| (key, NEW_GROUP)));
        for column in (0..width).filter(|_| window.sees_ties()) {
            keys.extend(
                keys.iter().all(|key| key.0.column != column).then_some((ascending(column), PEER)),
            );
        }
        Self { keys, top: top.max(1) }
    }

    /// The columns that partition the rows.
    pub fn partition(&self) -> Vec<usize> {
        self.keys.iter().filter(|key| key.1 == NEW_PARTITION).map(|key| key.0.column).collect()
    }

    /// The numbers of the wanted ones of some `rows` in their order, and the break before each.
    pub fn sort(
        &self,
        dictionary: &QueryDictionary<'_>,
        rows: &RowBatch<'_>,
    ) -> Flow<(Vec<u64>, Vec<u8>)> {
        let mut refiner =
            Refiner { levels: Vec::new(), bits: usize::BITS - rows.len.leading_zeros() };
        for &(key, differs) in &self.keys {
            let mut add = |level, descending| refiner.levels.push((level, descending, differs));
            match rows.columns[key.column] {
                ColumnSlice::Codes(codes) if differs == NEW_PARTITION => {
                    add(OrderLevel::Codes(codes), false)
                }
                ColumnSlice::Codes(codes) => {
                    add(OrderLevel::of_codes(dictionary, codes, key)?, key.descending)
                }
                ColumnSlice::Values(values) => {
                    if values.has_nulls() {
                        add(OrderLevel::Nulls(values), key.nulls_first);
                    }
                    match (values.words_or_zeros(), values.kind()) {
                        (Some(words), _) => add(OrderLevel::Words(words), key.descending),
                        (None, kind) => {
                            if differs == NEW_PARTITION && kind.is_string() {
                                add(OrderLevel::Hashes(values), false);
                            } else if kind != Type::Term {
                                add(OrderLevel::Abbreviations(values), key.descending);
                            }
                            add(OrderLevel::Values(values), key.descending);
                        }
                    }
                }
            }
        }
        let (mut items, mut breaks) = (Vec::from_iter(0..rows.len as u64), vec![PEER; rows.len]);
        breaks.iter_mut().take(1).for_each(|first| *first = NEW_PARTITION);
        refiner.refine(&mut items, &mut breaks, 0, self.top);
        let mut differences = breaks.iter();
        items.retain_mut(|item| {
            *item &= refiner.mask();
            differences.next() != Some(&DROPPED)
        });
        breaks.retain(|&differs| differs != DROPPED);
        Ok((items, breaks))
    }

    /// Sorts the rows that `read` gives, which have these `value_types`, within this much `memory`.
    pub fn sort_externally<'s>(
        &self,
        session: &'s Session<'s>,
        value_types: Vec<Option<Kind>>,
        memory: usize,
        read: impl FnOnce(&RowSink<'_>) -> Flow,
    ) -> Flow<SortedPartitions<'s>> {
        // A record has the keys, the row, and where the partition's keys, the order's and all keys end.
        let held = Mutex::new((
            KeySorter::new(usize::MAX, &session.space(memory)),
            session.context.memory.lease(),
        ));
        read(&|rows| {
            let ((sorter, lease), mut record) = (&mut *held.lock(), Vec::new());
            for row in 0..rows.len {
                let mut ends = [0u32; 3];
                record.clear();
                for (key, differs) in &self.keys {
                    write_key(
                        &session.dictionary,
                        key,
                        rows.columns[key.column],
                        row,
                        &mut record,
                    )?;
                    ends[usize::from(NEW_PARTITION - differs)..].fill(record.len() as u32);
                }
                rows.write(row, &mut record);
                record.extend(ends.map(u32::to_ne_bytes).as_flattened());
                sorter.push(&record)?;
            }
            lease.set(sorter.bytes());
            Ok(())
        })?;
        let (sorter, _lease) = held.into_inner();
        let (mut writer, mut last, mut pace) =
            (SortedWriter::new(session), None::<Vec<u8>>, session.pacer());
        sorter.finish(|record| -> Flow {
            let Some((record, ends)) = record.split_last_chunk::<12>() else { return Ok(()) };
            let [partition, order, keys] =
                [0, 1, 2].map(|end| u32::from_ne_bytes(ends.as_chunks().0[end]) as usize);
            let agrees =
                |end: usize| last.as_ref().is_some_and(|last| last.starts_with(&record[..end]));
            let differs = if agrees(order) {
                PEER
            } else if agrees(partition) {
                NEW_GROUP
            } else {
                NEW_PARTITION
            };
            record[..order].clone_into(last.get_or_insert_default());
            pace(1).and_then(|()| writer.push(&record[keys..], differs))
        })?;
        writer.finish(session, value_types)
    }
}

impl<'l> OrderLevel<'l> {
    /// The level that sorts some `codes` as their values, under a `key`.
    fn of_codes(dictionary: &QueryDictionary<'_>, codes: &'l [Code], key: SortKey) -> Flow<Self> {
        let null = dictionary.null().filter(|null| codes.contains(null));
        if null.is_none() && dictionary.is_ordered(Span::around(codes)) {
            return Ok(Self::Codes(codes));
        }
        let of_null = if key.nulls_first == key.descending { u32::MAX } else { 0 };
        let ranks = |rank: &dyn Fn(Code) -> Option<u32>| {
            codes
                .iter()
                .map(|&code| if Some(code) == null { Some(of_null) } else { Some(rank(code)? + 1) })
                .collect::<Option<_>>()
        };
        if let Some(stored) = ranks(&|code| dictionary.stored_rank(code)) {
            return Ok(Self::Ranks(stored));
        }
        // The codes of values that the query has made say nothing of their order.
        let mut distinct = codes.to_vec();
        distinct.sort_unstable();
        distinct.dedup();
        let place = |&code: &Code| match dictionary.stored_rank(code) {
            Some(rank) => Ok((rank, true, Vec::new(), code)),
            None => dictionary.place(code).map(|place| (place.rank, false, place.key, code)),
        };
        let mut places = distinct.iter().map(place).collect::<Result<Vec<_>, _>>()?;
        places.sort_unstable();
        let mut ranked = Vec::from_iter(places.into_iter().map(|place| place.3).zip(0..));
        ranked.sort_unstable();
        let rank = |code| Some(ranked[ranked.partition_point(|known| known.0 < code)].1);
        Ok(Self::Ranks(ranks(&rank).unwrap_or_default()))
    }
}

fn compare(values: &Vector, left: usize, right: usize) -> Ordering {
    match values.kind() {
        kind if kind == Type::Term => key::of(&values.get(left)).cmp(&key::of(&values.get(right))),
        kind if kind.is_string() => values.string(left).cmp(values.string(right)),
        _ => values.word(left).cmp(&values.word(right)),
    }
}

impl Refiner<'_> {
    fn mask(&self) -> u64 {
        (1 << self.bits) - 1
    }

    /// Puts the leading bits of each row's `number` in its item. Returns whether those are all its bits,
    /// or `None` if all rows have one number.
    #[inline(always)]
    fn pack(
        &self,
        items: &mut [u64],
        descending: bool,
        number: impl Fn(usize) -> u64,
    ) -> Option<bool> {
        let (mask, flip) = (self.mask(), if descending { u64::MAX } else { 0 });
        let number = |item: u64| number((item & mask) as usize) ^ flip;
        let widen =
            |(least, greatest): (u64, u64), number: u64| (least.min(number), greatest.max(number));
        let (least, greatest) = items.iter().map(|&item| number(item)).fold((u64::MAX, 0), widen);
        let shift = self.bits.saturating_sub((greatest - least).leading_zeros());
        (least < greatest).then(|| {
            items.iter_mut().for_each(|item| {
                *item = (number(*item) - least) >> shift << self.bits | *item & mask
            });
            shift == 0
        })
    }

    /// Sorts some `items` that agree on the levels before this `depth`, and sets the `breaks` between them.
    /// Of each partition, only so many first rows and their peers are `wanted`.
    fn refine(&self, items: &mut [u64], breaks: &mut [u8], depth: usize, wanted: usize) {
        let Some(&(ref level, descending, differs)) =
            self.levels.get(depth).filter(|_| items.len() > 1)
        else {
            return;
        };
        let row = |item: u64| (item & self.mask()) as usize;
        let is_whole = match level {
            OrderLevel::Codes(codes) => self.pack(items, descending, |row| codes[row].0.into()),
            OrderLevel::Ranks(ranks) => self.pack(items, descending, |row| ranks[row].into()),
            OrderLevel::Nulls(values) => {
                self.pack(items, descending, |row| values.is_null(row).into())
            }
            OrderLevel::Words(words) => self.pack(items, descending, |row| unsigned(words[row])),
            OrderLevel::Hashes(values) => {
                items.iter_mut().for_each(|item| {
                    *item = hash::of_string(values.string(row(*item))) & !self.mask()
                        | row(*item) as u64
                });
                Some(true)
            }
            OrderLevel::Abbreviations(values) if values.kind().is_string() => {
                self.pack(items, descending, |row| {
                    unsigned(zone_map::of_string(values.string(row)))
                })
            }
            OrderLevel::Abbreviations(values) => {
                self.pack(items, descending, |row| unsigned(zone_map::of_word(values.word(row))))
            }
            OrderLevel::Values(values) => {
                let order = |left: u64, right: u64| compare(values, row(left), row(right));
                if items[1..].iter().all(|&item| order(items[0], item).is_eq()) {
                    return self.refine(items, breaks, depth + 1, wanted);
                }
                items.sort_unstable_by(|&a, &b| if descending { order(b, a) } else { order(a, b) });
                let (mut last, mut rank) = (items[0], 0);
                for item in items.iter_mut() {
                    rank += u64::from(order(last, *item).is_ne());
                    (last, *item) = (*item, rank << self.bits | row(*item) as u64);
                }
                Some(true)
            }
        };
        let Some(is_whole) = is_whole else { return self.refine(items, breaks, depth + 1, wanted) };
        let (is_tie, mut end) =
            (|left: u64, right: u64| (left ^ right) <= self.mask(), items.len());
        if differs == NEW_GROUP && wanted < items.len() {
            let (_, &mut last, later) = items.select_nth_unstable(wanted - 1);
            let mut ties = 0;
            for place in 0..later.len() {
                if is_tie(later[place], last) {
                    later.swap(place, ties);
                    ties += 1;
                }
            }
            end = wanted + ties;
            breaks[end..].fill(DROPPED);
        }
        // A scan gives long runs in the order of its trie, and those need only be merged.
        let descents =
            items[..end].windows(2).filter(|pair| pair[0] > pair[1]).take(end / LONG_RUN).count();
        if descents < end / LONG_RUN {
            items[..end].sort()
        } else {
            items[..end].sort_unstable()
        }
        let mut start = 0;
        for run in items[..end].chunk_by_mut(|&left, &right| is_tie(left, right)) {
            if start > 0 {
                breaks[start] = differs;
            }
            if run.len() > 1 {
                let wanted = if differs == NEW_GROUP { wanted - start } else { wanted };
                self.refine(
                    run,
                    &mut breaks[start..][..run.len()],
                    depth + usize::from(is_whole),
                    wanted,
                );
            }
            start += run.len();
        }
    }
}
