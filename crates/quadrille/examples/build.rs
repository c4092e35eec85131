//! Builds a database from rows: `cargo run --example build -- graph.qdr`.

use quadrille::{BuildOptions, Builder, Column, Type, Value};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).ok_or("give the path of the database to write")?;
    let mut builder = Builder::create(path, BuildOptions::new().replace(true))?;

    // Each number points to its proper multiples.
    let edges = (1..1000).flat_map(|a| (2 * a..1000).step_by(a as usize).map(move |b| [a, b]));
    builder.add_rows(
        "edge",
        &[Column::new("src", Type::Int), Column::new("dst", Type::Int)],
        edges,
    )?;

    let names = [(6, "perfect"), (12, "dozen"), (144, "gross")]
        .map(|(number, name)| [Value::Int(number), name.into()]);
    builder.add_rows(
        "name",
        &[Column::new("number", Type::Int), Column::new("word", Type::Text)],
        names,
    )?;

    for relation in builder.finish()?.relations {
        println!("{}: {} rows in {} bytes", relation.name, relation.rows, relation.bytes);
    }
    Ok(())
}
