//! Finding the columns of digits that hold the same codes as a column of text.
//!
//! `stop_id` may be all digits in one file, and have a `place-q` in another. Inferred apart, the
//! two would never join. So columns whose names suggest a join are read again, and if their values
//! bear that out, the digits become text too. Other loads pay nothing.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use quadrille_value::Value;

use crate::IngestError;
use crate::types::{RawCell, plain_integer};

/// The distinct integers of a column that stand for it.
const SAMPLE_VALUES: usize = 128;
/// The last words of names that say that a column holds codes, and names that say so by themselves.
const TAGS: [&str; 8] = ["id", "code", "key", "no", "nr", "num", "number", "ref"];
const CODES: [&str; 9] =
    ["zip", "zipcode", "postcode", "plz", "fips", "sku", "isbn", "ean", "account"];
/// The last words of names that say that a column holds quantities, or versions.
const QUANTITIES: [&str; 16] = [
    "age", "amount", "count", "day", "month", "n", "price", "qty", "quantity", "rank", "score",
    "size", "total", "value", "weight", "year",
];
const VERSIONS: [&str; 5] = ["version", "ver", "release", "build", "firmware"];
/// What an edge list calls the two ends of an edge.
const ENDPOINTS: [&str; 4] = ["src", "dst", "source", "target"];

/// A column of text, or of integers that may become text.
pub struct CodeColumn {
    pub relation: usize,
    pub column: usize,
    is_text: bool,
    /// The words of its name before any tag. A bare `id` of `stops` has the word `stop`, and a
    /// name that speaks of no code has none.
    stem: Vec<String>,
    tag: Option<&'static str>,
    is_bare: bool,
}

/// The words of a name such as `from_stop_id`, `CustomerID` or `userid`, in lower case.
fn words(name: &str) -> Vec<String> {
    let (mut spaced, mut previous) = (String::new(), ' ');
    for c in name.chars() {
        spaced.extend((c.is_uppercase() && previous.is_lowercase()).then_some(' '));
        spaced.extend(c.to_lowercase());
        previous = c;
    }
    if spaced.len() > "valid".len() && spaced.ends_with("id") {
        spaced.insert(spaced.len() - 2, ' ');
    }
    let words = spaced.split(|c: char| !c.is_alphanumeric());
    words.filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

/// Whether a column's `name` says that cells such as `3.10` are no quantities.
pub fn names_versions(name: &str) -> bool {
    words(name)
        .iter()
        .rfind(|word| !TAGS.contains(&word.as_str()))
        .is_some_and(|last| VERSIONS.contains(&last.as_str()))
}

/// How far two names speak for a join.
#[derive(Clone, Copy, PartialEq, Eq)]
enum NameHint {
    /// Both name the same codes.
    Strong,
    /// One may refer to the other, which its values must show.
    Weak,
}

impl CodeColumn {
    /// The column that has this place and name, in the relation that has that place and name.
    pub fn new(relation: (usize, &str), column: (usize, &str), is_text: bool) -> Self {
        let mut stem = words(column.1);
        let tag = TAGS.into_iter().find(|tag| stem.last().is_some_and(|last| last == tag));
        stem.truncate(stem.len() - usize::from(tag.is_some()));
        let is_bare = stem.is_empty() && tag.is_some();
        if is_bare {
            stem = words(relation.1);
        }
        for word in &mut stem {
            // What is left is the same for `city` and `cities`, and for `movie` and `movies`.
            word.truncate(
                word.trim_end_matches(['s', 'e', 'i', 'y']).len().max(word.ceil_char_boundary(1)),
            );
        }
        let ends_in = |name: &&str| words(column.1).last().is_some_and(|last| last == name);
        let is_made_up =
            column.1.strip_prefix('c').is_some_and(|place| place.parse::<usize>().is_ok());
        if is_made_up || QUANTITIES.iter().any(ends_in) {
            stem.clear();
        }
        let tag = tag.or(CODES.into_iter().find(ends_in));
        let is_endpoint = ENDPOINTS.iter().any(|end| end.eq_ignore_ascii_case(column.1));
        let tag = tag.or(is_endpoint.then_some(ENDPOINTS[0]));
        Self { relation: relation.0, column: column.0, is_text, stem, tag, is_bare }
    }

    fn is_endpoint(&self) -> bool {
        self.tag == Some(ENDPOINTS[0])
    }

    /// `pairs_ids` says that two columns which are each called no more than `id` may be meant to join.
    fn hint(&self, other: &Self, pairs_ids: bool) -> Option<NameHint> {
        let is_apart = self.relation != other.relation;
        let either = |test: fn(&Self, &Self) -> bool| test(self, other) || test(other, self);
        if self.stem.is_empty() || other.stem.is_empty() {
            None
        } else if self.is_bare && other.is_bare {
            (pairs_ids && self.tag == other.tag).then_some(NameHint::Weak)
        } else if self.tag.is_some() && self.tag == other.tag {
            let is_strong = either(|a, b| !a.is_bare && a.stem.ends_with(&b.stem))
                || self.is_endpoint() && !is_apart;
            let is_weak = either(|a, b| a.stem.ends_with(&b.stem));
            is_strong.then_some(NameHint::Strong).or(is_weak.then_some(NameHint::Weak))
        } else {
            let refers = either(|a, b| {
                a.tag.is_none() && a.stem == b.stem && (b.tag.is_none() || b.is_bare)
            }) || either(|a, b| a.is_endpoint() && b.is_bare);
            (refers && is_apart).then_some(NameHint::Weak)
        }
    }
}

/// What the cells of a candidate that are plain integers show. They are kept as hashes.
struct ValueSample {
    /// The least hashes, and the greatest that may still be among them.
    sample: Mutex<BTreeSet<u64>>,
    bound: AtomicU64,
    /// How often it has each hash that is in any sample.
    counts: Mutex<HashMap<u64, u64>>,
}

/// No two integers have one hash.
fn hash(cell: &RawCell<'_>) -> Option<u64> {
    let integer = match cell {
        RawCell::Value(Value::Int(integer)) => *integer,
        _ => plain_integer(&cell.text())?,
    };
    Some((integer as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15))
}

impl ValueSample {
    fn new() -> Self {
        Self { sample: Mutex::default(), bound: u64::MAX.into(), counts: Mutex::default() }
    }

    fn offer(&self, hash: u64) {
        if hash <= self.bound.load(Relaxed) {
            let sample = &mut *self.sample.lock();
            sample.insert(hash);
            if sample.len() > SAMPLE_VALUES {
                self.bound.store(sample.pop_last().unwrap_or(hash), Relaxed);
            }
        }
    }

    fn has_repeats(&self) -> bool {
        self.counts.lock().values().any(|&count| count > 1)
    }

    /// Whether these values refer to those of a `target`, which repeats none. If that `is_key` by its
    /// name or its place, most must be in it. Otherwise all must, and some several times.
    fn refer_to(&self, target: &Self, is_key: bool) -> bool {
        let sample = self.sample.lock();
        let found = sample.iter().filter(|hash| target.counts.lock().contains_key(hash)).count();
        (is_key && 2 * found > sample.len() || found == sample.len() && self.has_repeats())
            && !target.has_repeats()
    }
}

/// Takes a column's place and one of its cells.
pub type CellVisitor<'v> = &'v (dyn Fn(usize, &RawCell<'_>) + Sync);

/// For each of the `candidates` that is text, those that must become text to join with it.
/// `scan` visits some columns of a relation.
pub fn partners(
    candidates: &[CodeColumn],
    scan: impl Fn(usize, &[usize], CellVisitor<'_>) -> Result<(), IngestError>,
) -> Result<BTreeMap<usize, Vec<usize>>, IngestError> {
    // Most relations that have an `id` count their rows by themselves, unless nothing else joins two.
    let bare: Vec<_> = candidates.iter().filter(|candidate| candidate.is_bare).collect();
    let is_referred_to =
        |id: &&CodeColumn| candidates.iter().any(|other| other.hint(id, false).is_some());
    let pairs_ids = bare.len() == 2 && !bare.iter().any(is_referred_to);
    let (texts, integers): (Vec<_>, Vec<_>) = (0..candidates.len())
        .filter(|&at| !candidates[at].stem.is_empty())
        .partition(|&at| candidates[at].is_text);
    // Names that hint at each other end alike, or each is an endpoint or a bare tag.
    let groups = |at: usize| {
        let CodeColumn { stem, is_bare, .. } = &candidates[at];
        let general = (*is_bare || candidates[at].is_endpoint()).then_some("");
        stem.last().map(String::as_str).into_iter().chain(general)
    };
    let mut grouped = HashMap::<&str, Vec<usize>>::new();
    for &at in &integers {
        groups(at).for_each(|group| grouped.entry(group).or_default().push(at));
    }
    let hinted = |from: usize| {
        let near = groups(from).filter_map(|group| grouped.get(group)).flatten();
        near.filter_map(move |&to| Some((to, candidates[from].hint(&candidates[to], pairs_ids)?)))
    };
    // Each integer column that is reached from the `sources`, with the source that it is reached from.
    let reach = |sources: &[usize], is_link: &dyn Fn(usize, usize, NameHint) -> bool| {
        let mut reached = BTreeMap::new();
        for &source in sources {
            let mut pending = vec![source];
            while let Some(from) = pending.pop() {
                for (to, hint) in hinted(from) {
                    if !reached.contains_key(&to) && is_link(from, to, hint) {
                        reached.insert(to, source);
                        pending.push(to);
                    }
                }
            }
        }
        reached
    };

    let values: Vec<ValueSample> = candidates.iter().map(|_| ValueSample::new()).collect();
    let visit_all = |chosen: &[usize], take: &(dyn Fn(&ValueSample, u64) + Sync)| {
        chosen.chunk_by(|&a, &b| candidates[a].relation == candidates[b].relation).try_for_each(
            |same| {
                let columns: Vec<usize> = same.iter().map(|&at| candidates[at].column).collect();
                scan(candidates[same[0]].relation, &columns, &|column, cell| {
                    if let Some(hash) = hash(cell) {
                        take(&values[same[columns.partition_point(|&other| other < column)]], hash);
                    }
                })
            },
        )
    };
    let mut texts: Vec<usize> =
        texts.into_iter().filter(|&at| hinted(at).next().is_some()).collect();
    visit_all(&texts, &ValueSample::offer)?;
    texts.retain(|&at| !values[at].sample.lock().is_empty());
    let mut involved: Vec<usize> = reach(&texts, &|_, _, _| true).into_keys().collect();
    visit_all(&involved, &ValueSample::offer)?;
    involved.extend(&texts);
    involved.sort_unstable();
    let sampled: HashSet<u64> =
        involved.iter().flat_map(|&at| values[at].sample.lock().clone()).collect();
    visit_all(&involved, &|values, hash| {
        if sampled.contains(&hash) {
            *values.counts.lock().entry(hash).or_default() += 1;
        }
    })?;

    let refers = |from: usize, to: usize| {
        let is_key = candidates[to].column == 0 || candidates[to].tag.is_some();
        values[from].refer_to(&values[to], is_key)
    };
    let mut partners = BTreeMap::<_, Vec<_>>::new();
    for (column, text) in
        reach(&texts, &|a, b, hint| hint == NameHint::Strong || refers(a, b) || refers(b, a))
    {
        partners.entry(text).or_default().push(column);
    }
    Ok(partners)
}
