//! Choosing the keys of a wide table, from sketches of its values.
//!
//! The sketches show which column *identifies* the rows of a table, and which columns *refer* to such a
//! column of another. Names decide only where the values cannot: small integers lie among the ids of any
//! table by chance, and a table that is loaded alone refers to nothing.
//!
//! | table | keys |
//! | --- | --- |
//! | `customer(id, city_id, …)`, which others refer to | what identifies it, and the one that it belongs to |
//! | `line(order_id, part_id, …)`, with few rows for each order | its references |
//! | `sale(day, shop_id, item_id, buyer_id, …)`, with many rows for each of them | the column that says when |

use quadrille_format::Layout;
use quadrille_value::{Column, Kind, Type};

use crate::sketch::Sketch;

/// Each key makes the trie larger, and a lookup by another slower.
const MAX_KEYS: usize = 4;
/// This many keys are interleaved, so that each is looked up alike. The others follow them.
const INTERLEAVED: usize = 2;
/// Only so many first columns, and as many named as ids, are sketched.
const MAX_CANDIDATES: usize = 128;
/// Longer strings are prose or payload.
const MAX_KEY_BYTES: u64 = 100;
/// Two columns with this share of their values in common hold the same things.
const SHARED: f64 = 0.5;
/// Small numbers are in many columns by chance, so sharing fewer values than this says nothing.
const MIN_SHARED_VALUES: f64 = 64.0;
/// A column with this share of the rows as distinct values may well have one for each.
const NEARLY_UNIQUE: f64 = 0.7;
/// A column refers to another if this share of its values is found there. Null and strays are not.
const FOUND: f64 = 0.75;
/// So many texts are in no two columns by chance, and so many numbers do not by chance lie in the range of others.
const MIN_FOUND: usize = 4;
/// A table with this many dimensions is the centre of a star, and no one of them is its key.
const STAR: usize = 3;
/// With at most this many rows for each of its values, a reference leads to a table of much the same size.
const ROWS_PER_PARENT: f64 = 8.0;
/// A text with this many rows for each of its values is a label, such as a region.
const ROWS_PER_LABEL: f64 = 1024.0;
/// A column with fewer values than this is a flag, whatever its name.
const MIN_ID_VALUES: f64 = 16.0;

/// What is known of a column that may be a key.
pub struct KeyCandidate<'t> {
    /// Its place in its table.
    pub place: usize,
    pub column: &'t Column,
    pub sketch: Sketch,
}

/// How the name of a column ends as that of an id does.
#[derive(PartialEq)]
enum NameMatch {
    None,
    /// Only in a word such as `id` or `key`, as `buyer_id` and `id`.
    Tag,
    /// In more, as `ss_sold_date_sk` and `d_date_sk`.
    Table,
}

fn is_named_as_id(name: &str) -> bool {
    const ENDINGS: [&str; 3] = ["key", "uuid", "guid"];
    const WORDS: [&str; 8] = ["id", "sk", "pk", "fk", "src", "dst", "source", "target"];
    // Words that end as `userid` does, and are no ids.
    const PLAIN: [&str; 9] =
        ["paid", "valid", "bid", "grid", "void", "acid", "fluid", "hybrid", "liquid"];
    let lower = name.to_ascii_lowercase();
    let words = || lower.split(|c: char| !c.is_ascii_alphabetic()).filter(|word| !word.is_empty());
    let Some(last) = words().next_back() else { return false };
    let is_run_on = last.ends_with("id") && !PLAIN.iter().any(|plain| last.ends_with(plain));
    WORDS.contains(&last)
        || ENDINGS.iter().any(|ending| last.ends_with(ending))
        || is_run_on
        || name.ends_with("Id")
        || name.ends_with("ID")
        || words().next() == Some("id")
}

/// The places of the columns that are worth a sketch.
pub fn candidates(columns: &[Column]) -> Vec<usize> {
    let is_id = |&place: &usize| is_named_as_id(columns[place].name());
    let (ids, others): (Vec<_>, Vec<_>) = (0..columns.len()).partition(is_id);
    let mut places: Vec<usize> =
        [ids, others].into_iter().flat_map(|some| some.into_iter().take(MAX_CANDIDATES)).collect();
    places.sort_unstable();
    places
}

/// What is known of one table.
pub struct TableProfile<'t> {
    rows: f64,
    /// The columns that can be keys, those with the most values first.
    candidates: Vec<KeyCandidate<'t>>,
}

impl<'t> TableProfile<'t> {
    pub fn new(rows: u64, mut candidates: Vec<KeyCandidate<'t>>) -> Self {
        let rows = rows as f64;
        candidates.retain(KeyCandidate::can_identify);
        // Estimates are rough, so among columns that may all be unique the first wins.
        let spread =
            |column: &KeyCandidate<'_>| column.sketch.distinct().min(NEARLY_UNIQUE * rows) as u64;
        candidates.sort_by_key(|column| std::cmp::Reverse(spread(column)));
        Self { rows, candidates }
    }

    fn unique(&self) -> impl Iterator<Item = &KeyCandidate<'t>> {
        let least = NEARLY_UNIQUE * self.rows;
        self.candidates.iter().take_while(move |column| column.sketch.distinct() >= least)
    }
}

impl KeyCandidate<'_> {
    fn kind(&self) -> Kind {
        Kind::of(self.column)
    }

    fn can_identify(&self) -> bool {
        let is_measure = self.kind().is_float() || self.kind().scale > 0;
        !is_measure
            && !matches!(self.kind().base, Type::Null | Type::Bool)
            && self.sketch.mean_bytes() <= MAX_KEY_BYTES
    }

    fn is_id(&self) -> bool {
        self.kind() == Type::Uuid || is_named_as_id(self.column.name())
    }

    /// Whether it has much the same values as `other`, and not by chance.
    fn resembles(&self, other: &Self) -> bool {
        let is_telling = self.sketch.distinct() >= MIN_SHARED_VALUES
            || self.column.name().eq_ignore_ascii_case(other.column.name());
        is_telling
            && !self.kind().is_instant()
            && self.kind().common(other.kind()).is_some()
            && self.sketch.resemblance(&other.sketch) >= SHARED
    }

    /// How much its name shares with that of an `id`.
    fn name_match(&self, id: &Self) -> NameMatch {
        let [name, target] = [self, id].map(|named| named.column.name().to_ascii_lowercase());
        let stem = target.split_once('_').map_or(&*target, |(_, stem)| stem);
        let is_tag = |word: &str| ["id", "key", "sk", "pk", "uuid", "guid"].contains(&word);
        match id.is_id() && name.ends_with(stem) {
            false => NameMatch::None,
            true if [&*target, stem].iter().any(|end| !is_tag(end) && name.ends_with(end)) => {
                NameMatch::Table
            }
            true => NameMatch::Tag,
        }
    }

    /// Whether it refers to the `unique` column of another table.
    fn refers_to(&self, unique: &Self) -> bool {
        if self.kind().common(unique.kind()).is_none() || self.sketch.distinct() <= 1.0 {
            return false;
        }
        let (tried, found) = self.sketch.found_in(&unique.sketch);
        let is_text = self.kind().is_string() || self.kind() == Type::Uuid;
        let is_named = match self.name_match(unique) {
            NameMatch::None => false,
            // That fits any table. So values must be found, of a column that is no identifier.
            NameMatch::Tag => {
                found >= MIN_FOUND.min(self.sketch.distinct() as usize)
                    && self.sketch.distinct_share() < NEARLY_UNIQUE
            }
            NameMatch::Table => true,
        };
        found as f64 >= FOUND * tried as f64
            && (is_text && found >= MIN_FOUND || is_named || self.resembles(unique))
    }
}

/// The column that says when, if `table` is the centre of a star with these `references`: its first date, its
/// first reference to a calendar, or else its first timestamp. Ranges of time then skip most of it, and its
/// small dimensions lose nothing by a hash join.
fn time_of_facts(
    table: &TableProfile<'_>,
    references: &[&KeyCandidate<'_>],
    others: &[&TableProfile<'_>],
) -> Option<usize> {
    let is_parent = |reference: &KeyCandidate<'_>| {
        ROWS_PER_PARENT * reference.sketch.distinct() >= table.rows
            && others.iter().flat_map(|other| other.unique()).any(|id| reference.resembles(id))
    };
    let targets = || others.iter().flat_map(|other| other.unique());
    let are_edges =
        targets().any(|id| references.iter().filter(|column| column.refers_to(id)).count() > 1);
    // A column of a few labels is a dimension too, though it has no table.
    let is_label = |column: &&KeyCandidate<'_>| {
        column.kind().is_string()
            && ROWS_PER_LABEL * column.sketch.distinct() <= table.rows
            && references.iter().all(|reference| reference.place != column.place)
    };
    let labels = if are_edges { 0 } else { table.candidates.iter().filter(is_label).count() };
    if references.len() + labels < STAR || is_parent(references.first()?) {
        return None;
    }
    let calendars =
        others.iter().filter(|other| other.unique().any(|day| day.kind() == Type::Date));
    let days = Vec::from_iter(calendars.flat_map(|calendar| calendar.unique()));
    let is_day = |column: &KeyCandidate<'_>| {
        column.kind() == Type::Date || days.iter().any(|day| column.refers_to(day))
    };
    let times =
        table.candidates.iter().filter(|column| is_day(column) || column.kind().is_instant());
    times.min_by_key(|column| (!is_day(column), column.place)).map(|column| column.place)
}

/// For each of some `tables` with these `layouts`, the carried columns of text that refer to a key of any. As codes
/// they join without a string being read. Numbers need no codes for that.
pub fn references(tables: &[TableProfile<'_>], layouts: &[Layout]) -> Vec<Vec<usize>> {
    let texts = |number: usize, are_keys: bool| {
        tables[number].candidates.iter().filter(move |column| {
            matches!(column.kind().base, Type::Text | Type::Bytes | Type::Uuid)
                && layouts[number].place_of(column.place).is_some() == are_keys
        })
    };
    let keys = Vec::from_iter((0..tables.len()).flat_map(|number| texts(number, true)));
    let of_table = |number: usize| {
        let referring =
            texts(number, false).filter(|column| keys.iter().any(|key| column.refers_to(key)));
        let mut places = Vec::from_iter(referring.map(|column| column.place));
        places.sort_unstable();
        places
    };
    (0..tables.len()).map(of_table).collect()
}

/// The layout for a `table` of these `columns`, among some `others`.
pub fn choose(
    columns: &[Column],
    table: &TableProfile<'_>,
    others: &[&TableProfile<'_>],
) -> Layout {
    let elsewhere = || others.iter().flat_map(|other| &other.candidates);
    let identifier = table.unique().find(|unique| elsewhere().any(|other| other.refers_to(unique)));
    let rest = || {
        table
            .candidates
            .iter()
            .filter(|column| identifier.is_none_or(|id| id.place != column.place))
    };
    let targets = Vec::from_iter(others.iter().flat_map(|other| other.unique()));
    let references = Vec::from_iter(
        rest().filter(|column| targets.iter().any(|target| column.refers_to(target))),
    );

    let mut keys = Vec::new();
    let mut add = |columns: &mut dyn Iterator<Item = &KeyCandidate<'_>>, most: usize| {
        for column in columns {
            keys.extend(
                (keys.len() < most && !keys.contains(&column.place)).then_some(column.place),
            );
        }
    };
    if let Some(identifier) = identifier {
        let is_named = |column: &&KeyCandidate<'_>| {
            targets.iter().any(|target| column.name_match(target) != NameMatch::None)
        };
        let parents =
            references.iter().copied().filter(is_named).filter(|_| references.len() < STAR);
        add(&mut [identifier].into_iter().chain(parents), INTERLEAVED);
    } else if let Some(time) = time_of_facts(table, &references, others) {
        keys.push(time);
    } else {
        let least = MIN_ID_VALUES.min(table.rows / 2.0).max(2.0);
        // One unique id finds a row. Any other text that nothing refers to is a hash or a token.
        let is_spare = |column: &KeyCandidate<'_>| {
            column.kind().is_string()
                && table
                    .unique()
                    .filter(|unique| unique.is_id())
                    .skip(1)
                    .any(|spare| spare.place == column.place)
        };
        let ids = rest().filter(|column| {
            column.is_id() && column.sketch.distinct() >= least && !is_spare(column)
        });
        add(&mut references.iter().copied().filter(|column| column.is_id()).chain(ids), MAX_KEYS);
        add(&mut references.into_iter(), INTERLEAVED);
        let is_shared = |column: &&KeyCandidate<'_>| {
            column.sketch.distinct() >= least && elsewhere().any(|other| column.resembles(other))
        };
        add(&mut rest().filter(is_shared), INTERLEAVED);
    }
    if keys.is_empty() {
        // Something must order the rows, and a short value costs the dictionary least.
        let short = || columns.iter().position(|column| !Kind::of(column).is_string());
        keys.push(table.candidates.first().map(|column| column.place).or_else(short).unwrap_or(0));
    }
    let rest = keys.split_off(keys.len().min(INTERLEAVED));
    keys.sort_unstable();
    let groups = [keys, rest].into_iter().filter(|group| !group.is_empty()).collect();
    Layout::of_columns(groups, columns.len(), false).expect("a few distinct columns make a layout")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_are_known_by_their_names() {
        for name in ["id", "user_id", "userId", "UserID", "userid", "l_orderkey", "id_user", "id2"]
        {
            assert!(is_named_as_id(name), "{name}");
        }
        for name in ["paid", "is_valid", "width", "price", "7", "keyboard"] {
            assert!(!is_named_as_id(name), "{name}");
        }
    }
}
