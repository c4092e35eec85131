//! The columns of a relation: their names, their declared types, and where each file has them.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use quadrille_format::MAX_COLUMNS;
use quadrille_value::Kind;
use quadrille_value::text::{excerpt, suggest};

use crate::formats::FileFacts;
use crate::intake::Pick;
use crate::part::PartitionColumn;
use crate::types::RawCell;
use crate::{IngestError, ReadOptions};

pub struct RelationColumns<'a> {
    relation: &'a str,
    /// Every column, as the first file with names has them.
    all: Vec<String>,
    /// The columns that only the names of folders give.
    keys: Vec<String>,
    /// Whether the caller has chosen among those.
    chosen: bool,
    /// The columns that are kept.
    pub names: Vec<String>,
    /// The type that the caller has given each of them, if any.
    pub declared: Vec<Option<Kind>>,
}

impl<'a> RelationColumns<'a> {
    /// The columns of `relation`, whose files that are not empty say `facts` of themselves, and
    /// lie in these `partitions`. The error is what is wrong.
    pub fn new<'p>(
        relation: &'a str,
        facts: &[&FileFacts],
        partitions: impl Iterator<Item = &'p PartitionColumn>,
        options: &ReadOptions,
    ) -> Result<Self, String> {
        let chosen = options.columns.get(relation);
        let types = options.types.get(relation);
        let unnamed = |count| usable(&vec![String::new(); count]);
        let named_types = options.named_types.get(relation).map_or(&[][..], Vec::as_slice);
        let header = facts.iter().find_map(|facts| header(facts));
        let all = header
            .or_else(|| facts.first().map(|facts| unnamed(facts.kinds.len())))
            .or_else(|| chosen.cloned())
            .or_else(|| types.map(|types| unnamed(types.len())))
            .or_else(|| {
                options
                    .named_types
                    .get(relation)
                    .map(|types| types.iter().map(|pair| pair.0.clone()).collect())
            });
        let Some(all) = all else {
            return Err(format!(
                "it is empty, so its columns are unknown; give them with --types '{}=int,text'",
                excerpt(relation)
            ));
        };
        let mut keys = Vec::new();
        for PartitionColumn { key, .. } in partitions {
            if !all.contains(key) && !keys.contains(key) {
                keys.push(key.clone());
            }
        }
        let offered = [&all[..], &keys].concat();
        let names = chosen.unwrap_or(&offered).clone();
        let count = names.len();
        if count > MAX_COLUMNS {
            return Err(format!(
                "it has {count} columns, and the limit is {MAX_COLUMNS}; keep fewer with --columns"
            ));
        }
        // Types may be given for the columns kept, for all, or for those in the files.
        let mut declared = match types {
            None => vec![None; count],
            Some(types) if types.len() == count => types.clone(),
            Some(types) if [all.len(), offered.len()].contains(&types.len()) => {
                let given = |name| *types.get(offered.iter().position(|known| known == name)?)?;
                names.iter().map(given).collect()
            }
            Some(types) => {
                let (given, relation) = (types.len(), excerpt(relation));
                return Err(format!(
                    "--types gives {given} types, and `{relation}` has {count} columns"
                ));
            }
        };
        let (kept, others) = (NameIndex::new(&names), NameIndex::new(&offered));
        for (name, kind) in named_types {
            match kept.find(name) {
                Some(column) => declared[column] = *kind,
                None if others.find(name).is_some() => {}
                None => return Err(format!("--types names {}", missing(name, &offered))),
            }
        }
        Ok(Self { relation, all, keys, chosen: chosen.is_some(), names, declared })
    }

    /// Where each kept column comes from in a file: by its name, unless the file has no header.
    pub fn picks(
        &self,
        file: &str,
        facts: &FileFacts,
        partitions: &[PartitionColumn],
    ) -> Result<Vec<Pick>, IngestError> {
        let header = header(facts);
        let (relation, width) = (excerpt(self.relation), facts.kinds.len());
        if width != self.all.len() && !(self.chosen && header.is_some()) {
            let usual = self.all.len();
            let problem =
                format!("it has {width} columns, and another file of `{relation}` has {usual}");
            return Err(IngestError::at(file, problem));
        }
        let known = header.as_ref().unwrap_or(&self.all);
        let (places, mut taken) = (NameIndex::new(known), HashMap::new());
        let place = |column: &String| {
            if self.keys.contains(column) && !known.contains(column) {
                let partition = partitions.iter().rfind(|partition| partition.key == *column);
                let value = partition.and_then(|partition| partition.value.clone());
                return Ok(Pick::Fixed(
                    value.map_or(RawCell::NULL, |text| RawCell::Spelled(text.into())),
                ));
            }
            // Columns whose names differ only in case must not share a place.
            let is_free = |place: &usize| taken.entry(*place).or_insert(column.clone()) == column;
            places.find(column).filter(is_free).map(Pick::Cell).ok_or_else(|| {
                let cure = if self.chosen {
                    String::new()
                } else {
                    format!(
                        ". The files of `{relation}` are matched by their headers; \
                         --no-header matches them by place, with --skip-lines 1 if each has one"
                    )
                };
                IngestError::at(file, format_args!("it lacks {}{cure}", missing(column, known)))
            })
        };
        self.names.iter().map(place).collect()
    }
}

/// The names that a file gives its columns, unless they are the made-up `c0`, `c1` and so on.
fn header(facts: &FileFacts) -> Option<Vec<String>> {
    let is_made_up = |(place, name): (usize, &String)| *name == format!("c{place}");
    facts.names.as_deref().map(usable).filter(|names| !names.iter().enumerate().all(is_made_up))
}

fn missing(column: &str, known: &[String]) -> String {
    let (list, hint) = (excerpt(&known.join(", ")), suggest(column, known));
    format!("the column `{}`, which is not among {list}{hint}", excerpt(column))
}

/// The places of some names.
struct NameIndex<'n> {
    exact: HashMap<&'n str, usize>,
    /// In lower case. `None` where several are alike.
    folded: HashMap<String, Option<usize>>,
}

impl<'n> NameIndex<'n> {
    fn new(names: &'n [String]) -> Self {
        let mut folded = HashMap::new();
        for (place, name) in names.iter().enumerate() {
            folded
                .entry(name.to_lowercase())
                .and_modify(|only| *only = None)
                .or_insert(Some(place));
        }
        Self { exact: names.iter().map(String::as_str).zip(0..).collect(), folded }
    }

    /// The place of `name`, or else of the only one that differs from it in letter case alone.
    fn find(&self, name: &str) -> Option<usize> {
        self.exact.get(name).copied().or_else(|| *self.folded.get(&name.to_lowercase())?)
    }
}

/// Makes names fit to tell columns apart: an empty one becomes `c0`, and a repeated one `name_2`.
fn usable(names: &[String]) -> Vec<String> {
    let mut taken: BTreeSet<String> = names.iter().cloned().collect();
    // For each name that has been met, the last suffix that it was given.
    let mut suffixes = BTreeMap::<&str, usize>::new();
    let mut usable = Vec::new();
    for (index, name) in names.iter().enumerate() {
        let is_first = !suffixes.contains_key(name.as_str());
        let suffix = suffixes.entry(name).or_insert(1);
        let base = if name.is_empty() { format!("c{index}") } else { name.clone() };
        let mut fresh = base.clone();
        while (name.is_empty() || !is_first) && !taken.insert(fresh.clone()) {
            *suffix += 1;
            fresh = format!("{base}_{suffix}");
        }
        usable.push(fresh);
    }
    usable
}
