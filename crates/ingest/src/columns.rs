//! The columns of a relation: their names, their declared types, and where each file has them.

use std::collections::{BTreeMap, BTreeSet};

use quadrille_format::text::{excerpt, suggest};
use quadrille_format::{Kind, MAX_COLUMNS};

use crate::formats::Facts;
use crate::intake::Pick;
use crate::part::Partition;
use crate::types::Entry;
use crate::{IngestError, ReadOptions};

pub struct Columns<'a> {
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

impl<'a> Columns<'a> {
    /// The columns of `relation`, whose files that are not empty say `facts` of themselves, and
    /// lie in these `partitions`. The error is what is wrong.
    pub fn new<'p>(
        relation: &'a str,
        facts: &[&Facts],
        partitions: impl Iterator<Item = &'p Partition>,
        options: &ReadOptions,
    ) -> Result<Self, String> {
        let chosen = options.columns.get(relation);
        let types = options.types.get(relation);
        let unnamed = |count| usable(&vec![String::new(); count]);
        let named = facts.iter().find_map(|facts| facts.names.as_deref());
        let all = named
            .map(usable)
            .or_else(|| facts.first().map(|facts| unnamed(facts.kinds.len())))
            .or_else(|| chosen.cloned())
            .or_else(|| types.map(|types| unnamed(types.len())));
        let Some(all) = all else {
            return Err(format!(
                "it is empty, so its columns are unknown; give them with --types '{}=int,text'",
                excerpt(relation)
            ));
        };
        let mut keys = Vec::new();
        for Partition { key, .. } in partitions {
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
        let declared = match types {
            None => vec![None; count],
            Some(types) if types.len() == count => types.clone(),
            Some(types) if [all.len(), offered.len()].contains(&types.len()) => {
                let given = |name| *types.get(offered.iter().position(|own| own == name)?)?;
                names.iter().map(given).collect()
            }
            Some(types) => {
                let (given, relation) = (types.len(), excerpt(relation));
                return Err(format!(
                    "--types gives {given} types, and `{relation}` has {count} columns"
                ));
            }
        };
        Ok(Self { relation, all, keys, chosen: chosen.is_some(), names, declared })
    }

    /// Whether a file has a header in which no name is one of the relation's.
    pub fn is_foreign(&self, facts: &Facts) -> bool {
        let all: BTreeSet<&String> = self.all.iter().collect();
        facts.names.as_ref().is_some_and(|own| !usable(own).iter().any(|name| all.contains(name)))
    }

    /// Where each kept column comes from in a file. Files that name the same columns in
    /// another order are matched by name, and others by place.
    pub fn picks(
        &self,
        file: &str,
        facts: &Facts,
        partitions: &[Partition],
    ) -> Result<Vec<Pick>, IngestError> {
        let own = facts.names.as_deref().map(usable);
        let width = facts.kinds.len();
        if width != self.all.len() && !(self.chosen && own.is_some()) {
            let (relation, usual) = (excerpt(self.relation), self.all.len());
            let problem =
                format!("it has {width} columns, and another file of `{relation}` has {usual}");
            return Err(IngestError::at(file, problem));
        }
        let own = own.filter(|_| self.chosen || !self.is_foreign(facts));
        let known = own.as_ref().unwrap_or(&self.all);
        let place = |column: &String| {
            let of_folder = || {
                let own = partitions.iter().rfind(|own| own.key == *column);
                let value = own.and_then(|own| own.value.clone());
                self.keys.contains(column).then(|| {
                    Pick::Fixed(value.map_or(Entry::NULL, |own| Entry::Spelled(own.into())))
                })
            };
            known
                .iter()
                .position(|name| name == column)
                .map(Pick::Cell)
                .or_else(of_folder)
                .ok_or_else(|| {
                    let list = excerpt(&known.join(", "));
                    let hint = suggest(column, known);
                    let problem =
                        format!("it has no column `{}`, only {list}{hint}", excerpt(column));
                    IngestError::at(file, problem)
                })
        };
        self.names.iter().map(place).collect()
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
