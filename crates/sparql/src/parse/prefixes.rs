//! The prefixes that a query uses and does not declare.
//!
//! Such a prefix means what the dataset's files declared it as, or else what it usually means.

use std::collections::{BTreeMap, BTreeSet};

use quadrille_algebra::{Checked, Comparison, QueryError, Schema};
use quadrille_format::catalog::RelationEntry;
use quadrille_value::text::{excerpt, printable};
use quadrille_value::{Value, ValueSet};

use super::tokens::Token;

/// One that is here twice has two common meanings.
const USUAL: &[(&str, &str)] = &[
    ("dbo", "http://dbpedia.org/ontology/"),
    ("dbp", "http://dbpedia.org/property/"),
    ("dbr", "http://dbpedia.org/resource/"),
    ("dc", "http://purl.org/dc/elements/1.1/"),
    ("dc", "http://purl.org/dc/terms/"),
    ("dcat", "http://www.w3.org/ns/dcat#"),
    ("dct", "http://purl.org/dc/terms/"),
    ("dcterms", "http://purl.org/dc/terms/"),
    ("foaf", "http://xmlns.com/foaf/0.1/"),
    ("geo", "http://www.opengis.net/ont/geosparql#"),
    ("geo", "http://www.w3.org/2003/01/geo/wgs84_pos#"),
    ("org", "http://www.w3.org/ns/org#"),
    ("owl", "http://www.w3.org/2002/07/owl#"),
    ("prov", "http://www.w3.org/ns/prov#"),
    ("qb", "http://purl.org/linked-data/cube#"),
    ("rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
    ("rdfs", "http://www.w3.org/2000/01/rdf-schema#"),
    ("schema", "http://schema.org/"),
    ("schema", "https://schema.org/"),
    ("sh", "http://www.w3.org/ns/shacl#"),
    ("skos", "http://www.w3.org/2004/02/skos/core#"),
    ("void", "http://rdfs.org/ns/void#"),
    ("wd", "http://www.wikidata.org/entity/"),
    ("wdt", "http://www.wikidata.org/prop/direct/"),
    ("wikibase", "http://wikiba.se/ontology#"),
    ("xsd", "http://www.w3.org/2001/XMLSchema#"),
];

/// The IRI of each of some prefixes.
pub type Prefixes<'t> = BTreeMap<&'t str, String>;

/// The first use of each prefix that the query does not declare.
pub fn undeclared<'t>(tokens: &[Token<'t>]) -> Vec<Token<'t>> {
    let declarations = tokens.array_windows().filter(|[keyword, _]| keyword.is(&["prefix"]));
    let mut seen = BTreeSet::from_iter(declarations.filter_map(|[_, name]| name.prefix()));
    Vec::from_iter(
        tokens
            .iter()
            .copied()
            .filter(|token| token.prefix().is_some_and(|prefix| seen.insert(prefix))),
    )
}

/// What the prefixes of some `names` mean in a `dataset`. Of several meanings, that is the one which its
/// IRIs use. One without a meaning is left out.
pub fn resolve<'t>(
    names: &[Token<'t>],
    dataset: &RelationEntry,
    schema: &dyn Schema,
) -> Checked<Prefixes<'t>> {
    let mut prefixes = Prefixes::new();
    for (name, prefix) in names.iter().filter_map(|name| Some((name, name.prefix()?))) {
        let declared =
            &dataset.prefixes[dataset.prefixes.partition_point(|(other, _)| &**other < prefix)..];
        let declared = declared.iter().take_while(|(other, _)| other == prefix);
        let mut meanings = Vec::from_iter(declared.map(|(_, iri)| &**iri));
        if meanings.is_empty() {
            meanings.extend(USUAL.iter().filter(|(other, _)| *other == prefix).map(|(_, iri)| iri));
        }
        let mut used =
            meanings.iter().filter(|iri| meanings.len() == 1 || is_used(iri, dataset, schema));
        let chosen = used.next();
        if let Some((first, second)) = chosen.zip(used.next()) {
            let message = format!(
                "in this dataset `{}:` can mean <{}> or <{}>; choose one with PREFIX",
                excerpt(prefix),
                printable(first),
                printable(second)
            );
            return Err(QueryError::at(&name.place(), message));
        }
        prefixes.extend(chosen.or(meanings.first()).map(|&iri| (prefix, iri.to_owned())));
    }
    Ok(prefixes)
}

/// Whether a `dataset` may have an IRI that starts with `namespace`.
fn is_used(namespace: &str, dataset: &RelationEntry, schema: &dyn Schema) -> bool {
    let [first, last] = [format!("<{namespace}"), format!("<{namespace}{}", char::MAX)]
        .map(|bound| Value::Term(bound.into()));
    let iris = ValueSet::intersection([
        Comparison::AtLeast.values(&first),
        Comparison::Less.values(&last),
    ]);
    (0..dataset.columns.len()).any(|column| schema.may_have(dataset, &[(column, iris.clone())]))
}
