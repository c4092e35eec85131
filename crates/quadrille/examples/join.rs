//! Runs one prepared join from several threads, on what `build` wrote:
//! `cargo run --example join -- graph.qdr`.

use quadrille::{Database, Query};

fn describe(query: &Query, number: i64) -> quadrille::Result<String> {
    let mut line = format!("{number}:");
    for row in query.run().bind("n", number).order_by("word").rows()? {
        let row = row?;
        line += &format!(" {} ways to reach a {};", row.get::<i64>(1)?, row.get::<&str>(0)?);
    }
    Ok(line)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).ok_or("give the path of a database")?;
    let query = &Database::open(path)?
        .prepare("ways(word, count()) :- edge($n, b), edge(b, c), name(c, word).")?;
    std::thread::scope(|scope| {
        for thread in [2, 3].map(|number| scope.spawn(move || describe(query, number))) {
            println!("{}", thread.join().expect("the thread does not panic")?);
        }
        Ok(())
    })
}
