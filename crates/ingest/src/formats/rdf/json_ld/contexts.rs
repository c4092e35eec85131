//! What a context defines, as far as the order of keys and the parser's costs depend on it.
//!
//! The parser does the processing. The lengths and sizes here are upper bounds of what it will make.

use std::collections::{BTreeMap, HashMap};

use serde_json::value::RawValue;

use crate::formats::rdf::limits::check_limit;

/// The most terms and scoped contexts that are defined by each other. The parser recurses for each.
const MAX_CHAIN: usize = 32;
/// The parser holds a term, or a value in its definition, in about this many bytes besides its text.
const ENTRY_BYTES: usize = 256;

/// What a key may stand for.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum KeyRole {
    Context,
    Type,
    Id,
    /// `@value`, or a property whose value is kept as JSON.
    Literal,
    /// Any other keyword. Its values may belong to the key around it.
    Keyword,
    /// A property with a container, whose value may be a map.
    Container,
    #[default]
    Property,
    Graph,
}

impl KeyRole {
    pub fn of_keyword(key: &str) -> Option<Self> {
        Some(match key.strip_prefix('@')? {
            "context" => Self::Context,
            "type" => Self::Type,
            "id" => Self::Id,
            "value" => Self::Literal,
            "graph" => Self::Graph,
            _ => Self::Keyword,
        })
    }
}

/// What it takes to apply a context.
#[derive(Clone, Copy, Default)]
pub struct Cost {
    /// How often the active context is copied.
    pub copies: usize,
    /// The terms that it adds to that, and their bytes without their IRIs.
    pub terms: usize,
    pub bytes: usize,
    /// Its longest absolute IRI, and the most that it appends to one.
    pub longest: usize,
    pub growth: usize,
    /// The most scoped contexts inside each other.
    pub scopes: usize,
    chain: usize,
}

impl Cost {
    /// The greater of each measure.
    pub fn max(self, other: Self) -> Self {
        Self {
            copies: self.copies.max(other.copies),
            terms: self.terms.max(other.terms),
            bytes: self.bytes.max(other.bytes),
            longest: self.longest.max(other.longest),
            growth: self.growth.max(other.growth),
            scopes: self.scopes.max(other.scopes),
            chain: self.chain.max(other.chain),
        }
    }

    /// That of applying it and the `other`.
    fn plus(self, other: Self) -> Self {
        Self {
            copies: self.copies + other.copies,
            terms: self.terms + other.terms,
            bytes: self.bytes + other.bytes,
            growth: self.growth + other.growth,
            ..self.max(other)
        }
    }

    /// That of an `iri`, which may be appended to what `before` costs.
    fn of_iri(iri: &str, before: Self) -> Self {
        match iri.split_once(':') {
            Some((_, rest)) if rest.starts_with("//") => {
                Self { longest: iri.len(), ..Self::default() }
            }
            _ => Self { growth: before.growth + iri.len(), ..before },
        }
    }
}

#[derive(Clone, Copy, Default)]
pub struct TermDefinition {
    pub role: KeyRole,
    /// Whether it has that role wherever it is in scope.
    pub is_certain: bool,
    /// Whether its definitions differ in their roles.
    pub is_disputed: bool,
    /// That of its scoped context.
    pub scoped: Cost,
}

/// What one `@context` says.
#[derive(Default)]
pub struct ContextSummary {
    /// Those of its scoped contexts too, which are not certain.
    pub definitions: Vec<(String, TermDefinition)>,
    pub prefixes: Vec<(String, String)>,
    /// Whether it, or a scoped context in it, can take definitions out of scope.
    pub can_forget: bool,
}

type ContextMembers<'t> = BTreeMap<String, &'t RawValue>;

fn parse<'t, T: serde::Deserialize<'t>>(json: &'t RawValue) -> Option<T> {
    serde_json::from_str(json.get()).ok()
}

/// About how many bytes the parser holds a context in, before it has looked at its terms.
pub fn bytes_of(context: &str) -> usize {
    context.len() + ENTRY_BYTES * memchr::memchr2_iter(b',', b'{', context.as_bytes()).count()
}

/// Reads contexts. What is wrong with one, the parser will say.
pub struct ContextReader<'r> {
    /// The role of a term of the contexts around it.
    pub outer: &'r dyn Fn(&str) -> Option<KeyRole>,
    pub summary: ContextSummary,
}

/// One map of terms, and the IRI's cost and the role of those that have been read.
struct TermMap<'t> {
    members: ContextMembers<'t>,
    known: HashMap<String, (Cost, KeyRole)>,
    /// That of its base and its vocabulary.
    start: Cost,
    /// The sum for its scoped contexts.
    scoped: Cost,
    is_scoped: bool,
}

impl ContextReader<'_> {
    /// Reads a `context` that is the end of a `chain` of so many terms.
    pub fn read(&mut self, context: &RawValue, chain: usize) -> Result<Cost, String> {
        let mut total = Cost { bytes: bytes_of(context.get()), ..Cost::default() };
        for item in parse(context).unwrap_or_else(|| vec![context]) {
            let members: ContextMembers<'_> = parse(item).unwrap_or_default();
            self.summary.can_forget |= item.get() == "null" || members.contains_key("@propagate");
            let settings = ["@base", "@vocab", "@language"]
                .map(|key| members.get(key).and_then(|&json| parse::<String>(json)));
            let start = settings
                .iter()
                .flatten()
                .fold(Cost::default(), |cost, iri| cost.max(Cost::of_iri(iri, cost)));
            let names = Vec::from_iter(
                members.keys().filter(|key| KeyRole::of_keyword(key).is_none()).cloned(),
            );
            let mut terms = TermMap {
                members,
                known: HashMap::new(),
                start,
                scoped: Cost::default(),
                is_scoped: chain > 0,
            };
            let mut iris = start;
            for name in &names {
                iris = iris.max(self.define(name, &mut terms, chain)?.0);
            }
            total = total.plus(Cost { copies: 1, terms: names.len(), ..iris }.plus(terms.scoped));
        }
        Ok(total)
    }

    fn define(
        &mut self,
        name: &str,
        terms: &mut TermMap<'_>,
        chain: usize,
    ) -> Result<(Cost, KeyRole), String> {
        let check_chain = |len| check_limit(len, MAX_CHAIN, "terms that are defined by each other");
        check_chain(chain + 1)?;
        let (Some(&json), None) = (terms.members.get(name), terms.known.get(name)) else {
            let outer = || (terms.start, (self.outer)(name).unwrap_or_default());
            return Ok(terms.known.get(name).copied().unwrap_or_else(outer));
        };
        // A term may be its own prefix, as in `"urn": "urn:"`.
        terms.known.insert(name.to_owned(), (terms.start, KeyRole::Property));
        let fields: ContextMembers<'_> =
            parse(json).unwrap_or_else(|| [("@id".to_owned(), json)].into());
        let field = |key: &str| fields.get(key).and_then(|&json| parse::<String>(json));
        let [id, kind] = ["@id", "@type"].map(field);
        let others = ["@reverse", "@index", "@language"].map(field);
        let (mut cost, mut role) = (Cost::default(), KeyRole::Property);
        for iri in others.iter().chain([&kind, &id]).flatten().map(String::as_str).chain([name]) {
            let (mut before, alias) = match KeyRole::of_keyword(iri) {
                Some(keyword) => (Cost::default(), keyword),
                None => self.define(
                    iri,
                    terms,
                    chain + usize::from(iri != name && terms.members.contains_key(iri)),
                )?,
            };
            if let Some((prefix, _)) =
                iri.split_once(':').filter(|(_, rest)| !rest.starts_with("//"))
            {
                before = before.max(
                    self.define(
                        prefix,
                        terms,
                        chain + usize::from(terms.members.contains_key(prefix)),
                    )?
                    .0,
                );
            }
            role = if id.as_deref() == Some(iri) { alias } else { role };
            cost = cost.max(Cost::of_iri(iri, before));
        }
        let scoped = fields
            .get("@context")
            .map_or(Ok(Cost::default()), |json| self.read(json, chain + 1))?;
        cost.scopes = scoped.scopes + usize::from(scoped.copies > 0);
        cost.chain = 1 + cost.chain.max(scoped.chain);
        check_chain(cost.chain)?;
        terms.scoped =
            Cost { growth: terms.scoped.growth.max(scoped.growth), ..terms.scoped.plus(scoped) };
        terms.known.insert(name.to_owned(), (cost, role));

        if let Some(iri) = id.filter(|iri| !terms.is_scoped && iri.ends_with(['/', '#', ':'])) {
            let is_compact = |(prefix, rest): (&str, &str)| {
                !rest.starts_with("//")
                    && prefix != name
                    && (terms.members.contains_key(prefix) || (self.outer)(prefix).is_some())
            };
            if iri.split_once(':').is_some_and(|parts| !is_compact(parts)) {
                self.summary.prefixes.push((name.to_owned(), iri));
            }
        }
        let used_as = match role {
            KeyRole::Property if kind.as_deref() == Some("@json") => KeyRole::Literal,
            KeyRole::Property if fields.contains_key("@container") => KeyRole::Container,
            _ => role,
        };
        let definition = TermDefinition {
            role: used_as,
            is_certain: !terms.is_scoped,
            is_disputed: false,
            scoped,
        };
        self.summary.definitions.push((name.to_owned(), definition));
        Ok((cost, role))
    }
}
