//! Choosing the keys of a wide table, from the names of its columns and sketches of their values.
//!
//! Keys are for looking rows up and joining them. So a column is likely to be one if it is named
//! as an id, or has much the same values as a column of another relation.

use quadrille_format::{Column, Kind, Layout, Type};

use crate::sketch::Sketch;

/// Each key makes the trie larger, and a lookup by another slower.
const MAX_KEYS: usize = 4;
/// This many keys are interleaved, so that each is looked up alike. The others follow them.
const INTERLEAVED: usize = 2;
/// Only so many first columns, and as many named as ids, are sketched.
const MAX_CANDIDATES: usize = 32;
/// Longer strings are prose or payload.
const MAX_KEY_BYTES: u64 = 100;
/// Two columns with this share of their values in common hold the same things.
const SHARED: f64 = 0.5;
/// Small numbers are in many columns by chance, so sharing fewer values than this says nothing.
const MIN_SHARED_VALUES: f64 = 64.0;
/// A column with this share of the rows as distinct values may well have one for each.
const NEARLY_UNIQUE: f64 = 0.7;

/// What is known of a column that may be a key.
pub struct Candidate<'t> {
    /// Its place in its table.
    pub place: usize,
    pub column: &'t Column,
    pub sketch: Sketch,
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
    let can_identify = |&place: &usize| {
        let kind = Kind::of(&columns[place]);
        !kind.is_float() && kind.scale == 0 && !matches!(kind.base, Type::Null | Type::Bool)
    };
    let is_id = |&place: &usize| is_named_as_id(columns[place].name());
    let (ids, others): (Vec<_>, Vec<_>) = (0..columns.len()).filter(can_identify).partition(is_id);
    let mut places: Vec<usize> =
        [ids, others].into_iter().flat_map(|some| some.into_iter().take(MAX_CANDIDATES)).collect();
    places.sort_unstable();
    places
}

/// The layout for a table of these `columns` and this many `rows`, given its own candidates and
/// those of all other relations.
pub fn choose(
    columns: &[Column],
    rows: u64,
    own: &[Candidate<'_>],
    others: &[&Candidate<'_>],
) -> Layout {
    let own: Vec<_> = own.iter().filter(|own| own.sketch.mean_bytes() <= MAX_KEY_BYTES).collect();
    // Estimates are rough, so among columns that may all be unique the first wins.
    let spread =
        |own: &Candidate<'_>| own.sketch.distinct().min(NEARLY_UNIQUE * rows as f64) as u64;
    let best_of = |test: &dyn Fn(&Candidate<'_>) -> bool| {
        let mut passing: Vec<_> = own.iter().filter(|own| test(own)).collect();
        passing.sort_by_key(|own| std::cmp::Reverse(spread(own)));
        passing.into_iter().map(|own| own.place).collect::<Vec<_>>()
    };
    let is_id =
        |own: &Candidate<'_>| own.column.kind() == Type::Uuid || is_named_as_id(own.column.name());
    let is_shared = |own: &Candidate<'_>| {
        others.iter().any(|other| {
            let kinds = [own, other].map(|candidate| Kind::of(candidate.column));
            let is_telling = own.sketch.distinct() >= MIN_SHARED_VALUES
                || own.column.name().eq_ignore_ascii_case(other.column.name());
            is_telling
                && !kinds[0].is_instant()
                && kinds[0].common(kinds[1]).is_some()
                && own.sketch.resemblance(&other.sketch) >= SHARED
        })
    };

    let mut keys = best_of(&|own| is_id(own) && own.sketch.distinct() > 1.0);
    if keys.len() < INTERLEAVED {
        keys.extend(best_of(&|own| !is_id(own) && is_shared(own)));
        keys.truncate(INTERLEAVED);
    }
    keys.truncate(MAX_KEYS);
    if keys.is_empty() {
        // Something must order the rows, and a short value costs the dictionary least.
        let short = || columns.iter().position(|column| !Kind::of(column).is_string());
        keys.push(best_of(&|_| true).first().copied().or_else(short).unwrap_or(0));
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
