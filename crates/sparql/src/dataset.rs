//! Finding the relation that a query reads.

use std::sync::Arc;

use quadrille_algebra::{Checked, QueryError, Schema};
use quadrille_format::catalog::RelationEntry;
use quadrille_value::text::{excerpt, suggest};

/// The most relations that a message names.
const MAX_NAMED: usize = 8;

/// What a query is to read.
#[derive(Clone, Copy)]
pub struct Dataset<'a> {
    /// The relation, which only a database with several of RDF needs.
    pub relation: Option<&'a str>,
    /// Whether the default graph is the union of all graphs.
    pub is_union: bool,
    /// The IRI of a named graph that is the default graph instead.
    pub default_graph: Option<&'a str>,
}

/// The relation with this `name`, or else the only one that holds RDF.
pub fn find(schema: &dyn Schema, name: Option<&str>) -> Checked<Arc<RelationEntry>> {
    let all = || {
        schema
            .names()
            .into_iter()
            .filter_map(|name| schema.relation(&name))
            .filter(|relation| relation.is_rdf())
    };
    let message = match name.map(|name| (excerpt(name), schema.relation(name))) {
        Some((_, Some(record))) if record.is_rdf() => return Ok(record),
        Some((name, Some(_))) => format!(
            "`{name}` cannot be the dataset, which needs three or four columns of RDF terms"
        ),
        Some((name, None)) => format!(
            "there is no relation `{name}`{}",
            suggest(&name, all().map(|relation| relation.name.clone()))
        ),
        None => match &Vec::from_iter(all())[..] {
            [only] => return Ok(only.clone()),
            [] => "SPARQL reads a relation of RDF triples or quads, and this database has none"
                .to_owned(),
            several => {
                let names = Vec::from_iter(
                    several.iter().take(MAX_NAMED).map(|relation| excerpt(&relation.name)),
                );
                let more = if several.len() > MAX_NAMED { ", …" } else { "" };
                format!(
                    "several relations hold RDF ({}{more}); choose one as the dataset, with --dataset",
                    names.join(", ")
                )
            }
        },
    };
    Err(QueryError::new(message))
}
