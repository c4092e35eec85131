//! `quadrille info`.

use std::io::Write;

use quadrille::{BitOrder, Column, Database, Relation};
use quadrille_value::Kind;
use quadrille_value::text::printable;
use serde_json::json;

use super::arguments::DatabaseArguments;
use super::heat_map;
use crate::failure::Failure;
use crate::output::{AlignedTable, escape_json};
use crate::units::{bytes, counted};

/// Show a database's relations, columns, types, layouts, indexes, rows and bytes
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  quadrille info g.qdr --json\n  quadrille info g.qdr --map edge"
)]
pub struct Arguments {
    #[command(flatten)]
    source: DatabaseArguments,
    /// Write JSON
    #[arg(long)]
    json: bool,
    /// Draw where the rows of a binary relation lie, as a heat map
    #[arg(long, value_name = "RELATION", conflicts_with = "json")]
    map: Option<String>,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let database = arguments.source.open()?;
    let out = &mut crate::fetching::stdout();
    match &arguments.map {
        Some(name) => heat_map::draw(&database, &database.relation(name)?, out),
        None if arguments.json => {
            Ok(writeln!(out, "{}", escape_json(&format!("{:#}", as_json(&database)?)))?)
        }
        None => describe(&database, out),
    }
}

fn bit_order(database: &Database) -> &'static str {
    if database.bit_order() == BitOrder::Lsb { "lsb" } else { "msb" }
}

/// `src int, dst int`
pub fn spell_columns(columns: &[Column]) -> String {
    columns
        .iter()
        .map(|column| format!("{} {}", printable(column.name()), Kind::of(column)))
        .collect::<Vec<_>>()
        .join(", ")
}

pub fn describe(database: &Database, out: &mut impl Write) -> Result<(), Failure> {
    let relations = database.relations()?;
    let mut table = AlignedTable::new([
        ("relation", false),
        ("rows", true),
        ("bytes", true),
        ("columns", false),
        ("layout", false),
    ]);
    for relation in &relations {
        let [rows, bytes] = [relation.rows(), relation.bytes()].map(|number| number.to_string());
        table.push(
            [
                relation.name(),
                &rows,
                &bytes,
                &spell_columns(relation.columns()),
                &relation.layout(),
            ],
            out,
        )?;
    }
    table.flush(out)?;
    let indexes = relations
        .iter()
        .flat_map(|relation| relation.indexes().map(move |index| (relation, index)));
    for (number, (relation, (column, size))) in indexes.enumerate() {
        let (gap, names) =
            (if number == 0 { "\n" } else { "" }, [relation.name(), column.name()].map(printable));
        writeln!(out, "{gap}index on {}({}): {}", names[0], names[1], bytes(size))?;
    }
    let rows = counted(
        relations.iter().fold(0, |rows, relation| relation.rows().saturating_add(rows)),
        "row",
    );
    let count = counted(relations.len() as u64, "relation");
    let size = bytes(database.bytes());
    let dictionary = bytes(database.dictionary_bytes());
    let version = database.format_version();
    let order = bit_order(database);
    Ok(writeln!(
        out,
        "\n{count}, {rows}, {size} (dictionary {dictionary}); \
         format version {version}, bit order {order}"
    )?)
}

fn as_json(database: &Database) -> Result<serde_json::Value, Failure> {
    let column =
        |column: &Column| json!({ "name": column.name(), "type": Kind::of(column).to_string() });
    let relation = |relation: &Relation| {
        json!({
            "name": relation.name(),
            "columns": relation.columns().iter().map(column).collect::<Vec<_>>(),
            "layout": relation.layout(),
            "carried": relation.carried().iter().map(|&column| relation.columns()[column].name()).collect::<Vec<_>>(),
            "indexes": relation.indexes().map(|(column, bytes)| json!({ "column": column.name(), "bytes": bytes })).collect::<Vec<_>>(),
            "duplicates": relation.has_duplicates(),
            "rows": relation.rows(),
            "bytes": relation.bytes(),
        })
    };
    Ok(json!({
        "format_version": database.format_version(),
        "id": database.id(),
        "bit_order": bit_order(database),
        "bytes": database.bytes(),
        "dictionary_bytes": database.dictionary_bytes(),
        "relations": database.relations()?.iter().map(relation).collect::<Vec<_>>(),
    }))
}
