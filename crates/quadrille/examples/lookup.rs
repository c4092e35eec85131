//! Looks rows up with no query, in what `build` wrote: `cargo run --example lookup -- graph.qdr`.

use quadrille::{Database, Match};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).ok_or("give the path of a database")?;
    let edge = Database::open(path)?.relation("edge")?;

    println!("6 divides 144: {}", edge.contains(&[6.into(), 144.into()])?);
    println!("edges from 100 to 199: {}", edge.count(&[Match::range(100..200), Match::Any])?);
    for row in edge.scan(&[Match::Any, Match::is(28)])? {
        println!("{} divides 28", row?.get::<i64>(0)?);
    }
    Ok(())
}
