//! Finding the relation that a query reads.

use std::sync::Arc;

use quadrille_algebra::{QueryError, Schema};
use quadrille_format::Type;
use quadrille_format::catalog::Record;
use quadrille_format::text::{excerpt, suggest};

/// The most relations that a message names.
const MAX_NAMED: usize = 8;

/// Whether a relation holds triples or quads. Only a column of nulls, such as the graphs', may have no type.
fn is_rdf(record: &Record) -> bool {
    let (triple, graph) = record.columns.split_at(record.columns.len().min(3));
    triple.len() == 3
        && triple.iter().all(|own| own.kind() == Type::Term)
        && graph.len() <= 1
        && graph.iter().all(|own| matches!(own.kind(), Type::Term | Type::Null))
}

/// The relation with this `name`, or else the only one that holds RDF.
pub fn find(schema: &dyn Schema, name: Option<&str>) -> Result<Arc<Record>, QueryError> {
    let all = || {
        schema.names().into_iter().filter_map(|own| schema.relation(&own)).filter(|own| is_rdf(own))
    };
    let message = match name.map(|name| (excerpt(name), schema.relation(name))) {
        Some((_, Some(record))) if is_rdf(&record) => return Ok(record),
        Some((name, Some(_))) => format!(
            "`{name}` cannot be the dataset, which needs three or four columns of RDF terms"
        ),
        Some((name, None)) => format!(
            "there is no relation `{name}`{}",
            suggest(&name, all().map(|own| own.name.clone()))
        ),
        None => match &Vec::from_iter(all())[..] {
            [only] => return Ok(only.clone()),
            [] => "SPARQL reads a relation of RDF triples or quads, and this database has none"
                .to_owned(),
            several => {
                let names =
                    Vec::from_iter(several.iter().take(MAX_NAMED).map(|own| excerpt(&own.name)));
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
