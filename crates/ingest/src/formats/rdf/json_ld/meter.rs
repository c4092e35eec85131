//! What the parser will need for a document, added up before it sees the text.
//!
//! It holds all that is in an object until it knows the object's `@id`, with each statement in full. It also
//! copies the active context for each context that it applies.

use std::collections::HashMap;

use serde_json::value::RawValue;

use super::contexts::{ContextReader, Cost, KeyRole, TermDefinition, bytes_of};
use crate::formats::json_array::Nesting;
use crate::formats::rdf::limits::check_limit;

/// The text of an object is scanned once for each object around it.
const MAX_DEPTH: usize = 128;
const MAX_HELD_BYTES: usize = 320 << 20;
/// A value that is held takes about this many bytes besides its IRIs, and more for each object that holds it.
const VALUE_BYTES: usize = 512;
const HOLDER_BYTES: usize = 160;
/// The bytes that the parser may copy: this many, and some more for each byte of text.
const FREE_WORK: usize = 1 << 31;
const WORK_PER_BYTE: usize = 1 << 12;
/// Checking a byte of an IRI takes as long as copying this many.
const IRI_WORK: usize = 8;

fn check_depth(depth: usize) -> Result<(), String> {
    check_limit(depth, MAX_DEPTH, "nested arrays and objects")
}

/// The most arrays and objects inside each other in some `json`.
pub fn depth_of(json: &[u8]) -> usize {
    let mut nesting = Nesting::default();
    let depths = json.iter().filter_map(|&byte| nesting.step(byte).then_some(nesting.depth));
    depths.max().unwrap_or(0).unsigned_abs()
}

/// What holds for all the values in an object, or in one of its members.
#[derive(Clone, Copy, Default)]
struct Inherited {
    /// The active context.
    terms: usize,
    context_bytes: usize,
    longest_iri: usize,
    may_forget: bool,
    /// The bytes of all the contexts that are alive.
    alive: usize,
    /// The objects around them that hold them.
    holders: usize,
    /// The bytes of the keys and the `@id`s around them, which their statements may repeat.
    names: usize,
    /// The scoped context that is applied for each.
    scoped: Cost,
}

impl Inherited {
    fn active_bytes(&self) -> usize {
        self.context_bytes + self.terms * self.longest_iri
    }

    /// Notes that a context has been applied. A scoped one was counted where it was defined.
    fn apply(&mut self, cost: Cost) {
        self.longest_iri = self.longest_iri.max(cost.longest) + cost.growth;
        self.alive += 2 * self.active_bytes() * usize::from(cost.copies > 0);
    }
}

struct OpenObject {
    whole: Inherited,
    member: Inherited,
    role: KeyRole,
    /// Whether the member's key is certain to have that role, and only keys that may lead have come before it.
    is_leading: bool,
    /// Whether the parser still waits for its `@id`.
    is_holding: bool,
    /// The values before it.
    first_value: usize,
    defined: Vec<String>,
}

#[derive(Default)]
pub struct CostMeter {
    /// Whether the parser holds every object to its end.
    holds_all: bool,
    /// What each term may be, given the contexts up to each of those that define it.
    terms: HashMap<String, Vec<TermDefinition>>,
    objects: Vec<OpenObject>,
    depth: usize,
    values: usize,
    held: usize,
    work: usize,
    text_bytes: usize,
}

impl CostMeter {
    pub fn new(holds_all: bool) -> Self {
        Self { holds_all, ..Self::default() }
    }

    fn definition(&self, name: &str) -> Option<TermDefinition> {
        let keyword = KeyRole::of_keyword(name).map(|role| TermDefinition {
            role,
            is_certain: true,
            ..TermDefinition::default()
        });
        keyword.or_else(|| self.terms.get(name)?.last().copied())
    }

    pub fn role(&self, key: &str) -> KeyRole {
        self.definition(key).unwrap_or_default().role
    }

    fn inherited(&self) -> Inherited {
        self.objects.last().map(|object| object.member).unwrap_or_default()
    }

    fn check(&self, alive: usize) -> Result<(), String> {
        if self.held + alive > MAX_HELD_BYTES {
            return Err("an object would take more memory than the limit of 320 MiB; one with an `@id` is not held whole".into());
        }
        if self.work > FREE_WORK + WORK_PER_BYTE * self.text_bytes {
            return Err("its contexts would be copied past the limit of 4,096 times its text; put them in one".into());
        }
        Ok(())
    }

    /// Counts the copying for a context that is applied among what is `inherited`.
    fn charge(&mut self, cost: Cost, inherited: &Inherited) {
        self.work += cost.copies * inherited.active_bytes();
        // The parser goes on after an error in a context, and keeps them all until the object ends.
        self.held += if self.holds_all { cost.copies * inherited.active_bytes() } else { 0 };
    }

    /// Takes a value that is no array, and has this many `bytes`.
    fn count_value(&mut self, bytes: usize) -> Result<(), String> {
        let inherited @ Inherited { holders, names, longest_iri, .. } = self.inherited();
        let statement = bytes + names + 3 * longest_iri;
        self.held = if holders == 0 {
            0
        } else {
            self.held + VALUE_BYTES + HOLDER_BYTES * holders + statement
        };
        self.charge(inherited.scoped, &inherited);
        self.work += IRI_WORK * longest_iri + names;
        self.text_bytes += bytes + 1;
        self.values += 1;
        self.check(inherited.alive)
    }

    pub fn start_array(&mut self) -> Result<(), String> {
        self.depth += 1;
        self.held += HOLDER_BYTES * self.inherited().holders;
        check_depth(self.depth)
    }

    pub fn end_array(&mut self) {
        self.depth = self.depth.saturating_sub(1);
    }

    pub fn start_object(&mut self) -> Result<(), String> {
        self.count_value(1)?;
        self.start_array()?;
        let mut whole = self.inherited();
        whole.holders += 1;
        if self.objects.last().is_some_and(|outer| outer.role == KeyRole::Property) {
            whole.scoped = Cost::default();
        }
        let (role, first_value, defined) = (KeyRole::Context, self.values, Vec::new());
        self.objects.push(OpenObject {
            whole,
            member: whole,
            role,
            is_leading: true,
            is_holding: true,
            first_value,
            defined,
        });
        Ok(())
    }

    pub fn end_object(&mut self) {
        self.end_array();
        for name in self.objects.pop().into_iter().flat_map(|object| object.defined) {
            if self.terms.get_mut(&name).is_some_and(|all| all.pop().is_some() && all.is_empty()) {
                self.terms.remove(&name);
            }
        }
    }

    /// Takes the `context` of the object that has just started. Returns the prefixes that it declares.
    pub fn context(&mut self, context: &RawValue) -> Result<Vec<(String, String)>, String> {
        let Some(mut whole) = self.objects.last().map(|object| object.whole) else {
            return Ok(Vec::new());
        };
        check_depth(self.depth + depth_of(context.get().as_bytes()))?;
        // It is held as text, as a tree and as terms.
        self.check(whole.alive + 3 * bytes_of(context.get()))?;
        let outer = |name: &str| self.definition(name).map(|definition| definition.role);
        let mut reader = ContextReader { outer: &outer, summary: Default::default() };
        let (cost, summary) = (reader.read(context, 0)?, reader.summary);
        whole.terms += cost.terms;
        whole.context_bytes += cost.bytes;
        whole.may_forget |= summary.can_forget;
        whole.apply(cost);
        self.charge(cost, &whole);
        self.text_bytes += context.get().len();
        // Each scoped context inside another is checked on one more copy.
        self.check(whole.alive + cost.scopes * whole.active_bytes())?;
        for (name, definition) in &summary.definitions {
            let merged = self.definition(name).map_or(*definition, |earlier| TermDefinition {
                role: earlier.role.min(definition.role),
                is_certain: earlier.role == definition.role
                    && (earlier.is_certain || definition.is_certain)
                    && !earlier.is_disputed,
                is_disputed: earlier.is_disputed || earlier.role != definition.role,
                scoped: earlier.scoped.max(definition.scoped),
            });
            self.terms.entry(name.clone()).or_default().push(merged);
        }
        if let Some(object) = self.objects.last_mut() {
            object.whole = whole;
            object.defined.extend(summary.definitions.into_iter().map(|(name, _)| name));
        }
        Ok(summary.prefixes)
    }

    pub fn key(&mut self, key: &str) {
        let (definition, is_root) = (self.definition(key).unwrap_or_default(), self.depth == 1);
        let Some(object) = self.objects.last_mut() else { return };
        let is_first = object.role == KeyRole::Context;
        let is_certain =
            definition.is_certain && (!object.whole.may_forget || key.starts_with('@'));
        object.is_leading = is_certain && object.role <= KeyRole::Type;
        object.role = definition.role;
        if is_root && is_first && is_certain && object.role == KeyRole::Graph && !self.holds_all {
            object.release();
        }
        object.member = object.whole;
        object.member.names += key.len();
        object.member.scoped = object.whole.scoped.max(definition.scoped);
        object.member.apply(object.member.scoped);
        object.member.holders +=
            usize::from(matches!(object.role, KeyRole::Type | KeyRole::Literal));
        // The key of a map may be a type.
        let member = object.member;
        self.charge(definition.scoped, &member);
        self.work += IRI_WORK * member.longest_iri;
        self.text_bytes += key.len() + 3;
    }

    /// Takes a number, a boolean or null of this many `bytes`, or a `string`.
    pub fn scalar(&mut self, bytes: usize, string: Option<&str>) -> Result<(), String> {
        let is_named = self.objects.last().is_some_and(|object| object.role <= KeyRole::Id);
        if let Some(text) = string.filter(|_| is_named)
            && let definition = self.definition(text)
            && let Some(object) = self.objects.last_mut()
        {
            // One key may be a type in one scope and an `@id` in another, so it counts as both.
            let scoped = definition.unwrap_or_default().scoped;
            object.whole.apply(scoped);
            object.whole.names += bytes;
            if object.role == KeyRole::Id {
                self.held +=
                    (self.values - object.first_value) * bytes * usize::from(object.is_holding);
                if object.is_leading && definition.is_none() && !self.holds_all {
                    object.release();
                }
            }
            let whole = object.whole;
            self.charge(scoped, &whole);
        }
        self.count_value(bytes)
    }
}

impl OpenObject {
    fn release(&mut self) {
        self.whole.holders -= usize::from(std::mem::take(&mut self.is_holding));
    }
}
