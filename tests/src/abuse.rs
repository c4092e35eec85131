//! The fuzz targets. Each takes any bytes, and must return without a panic, a hang or a large
//! allocation. The tests replay through them every input that has ever failed.

use std::fs;
use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

use quadrille::{
    BuildOptions, Builder, Column, Database, Delimiter, ErrorKind, Escape, Input, Language, Match,
    OpenOptions, Program, Relation, Run, Strategy, Type, Value,
};
use quadrille_format::page::PAGE_SIZE;
use quadrille_value::Kind;

use crate::server::Server;
use crate::{database_of, file_of, forge, listed};

/// A run that is cut short, since some sound queries are very long.
fn bounded(run: Run) -> Run {
    run.threads(1).memory(1 << 17).timeout(Duration::from_millis(30))
}

/// Reads, in every way there is, the database that has these [`forge::contents`].
pub fn reader(contents: &[u8]) {
    if let Some(Ok(database)) = forge::seal(contents).map(Database::from_bytes) {
        read_all(&database, database.verify().is_ok());
    }
}

/// Reads `database` in every way there is. If it is `sound`, its rows must also add up.
pub fn read_all(database: &Database, sound: bool) {
    for relation in database.relations().unwrap_or_default().iter().take(3) {
        let everything = vec![Match::Any; relation.columns().len()];
        let scanned = relation.scan(&everything).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        if sound {
            assert_eq!(
                scanned.as_ref().map(|rows| rows.len() as u64),
                Ok(relation.rows()),
                "a file that verifies reads whole"
            );
        }
        for row in scanned.iter().flatten().step_by(97) {
            let found = relation.contains(row.values());
            assert!(
                !sound
                    || relation.columns().iter().any(|column| column.kind() == Type::Term)
                    || found != Ok(false),
                "a row is not found"
            );
        }
        for column in relation.columns().iter().take(4) {
            let Ok(mut rows) = relation.ordered_by(column.name(), &everything) else { continue };
            drop((rows.next_back(), rows.nth(300)));
        }
        drop(relation.density(3, 5));
        drop(walk(relation));
        for query in queries(relation).iter().filter_map(|text| database.prepare(text).ok()) {
            // In little memory a run would spend its time on reading the same blocks for each batch.
            let roomy = bounded(query.run()).memory(1 << 22);
            drop(roomy.count());
            drop(roomy.limit(600).for_each_batch(|_| true));
            drop(
                bounded(query.run())
                    .shard(1, 2)
                    .strategy(Strategy::Lockstep)
                    .timeout(Duration::from_millis(2))
                    .count(),
            );
        }
    }
}

fn walk(relation: &Relation) -> quadrille::Result<()> {
    let mut cursor = relation.cursor()?;
    for bit in [false, true] {
        while cursor.descend(bit)? || cursor.descend(!bit)? {
            cursor.rows();
        }
        while cursor.ascend() {}
    }
    Ok(())
}

fn queries(relation: &Relation) -> [String; 8] {
    let table = format!("\"{}\"", relation.name().replace('"', "\"\""));
    let aggregates = relation.columns().iter().map(|column| {
        let function = if Kind::of(column).is_number() { "avg" } else { "max" };
        format!("{function}(\"{}\")", column.name().replace('"', "\"\""))
    });
    let atom = |first: &str, second: &str| {
        let arguments = [first, second]
            .into_iter()
            .chain(std::iter::repeat("_"))
            .take(relation.columns().len());
        format!(
            "`{}`({})",
            relation.name().replace('`', "``"),
            arguments.collect::<Vec<_>>().join(", ")
        )
    };
    [
        format!("{}, {}, {}, a < b", atom("a", "b"), atom("b", "c"), atom("a", "c")),
        format!("{}, {}, !{}", atom("a", "b"), atom("a", "c"), atom("b", "c")),
        format!(
            "d(a, count()) :- {}. q(n, max(a)) :- d(a, n), {}.",
            atom("a", "_"),
            atom("a", "_")
        ),
        atom("a", "b"),
        format!("SELECT DISTINCT * FROM {table} ORDER BY {}", relation.columns().len()),
        format!(
            "SELECT * FROM {table} ORDER BY {} DESC LIMIT 3 OFFSET 270",
            relation.columns().len()
        ),
        format!("SELECT count(*) FROM {table} a NATURAL JOIN {table} b"),
        format!("SELECT {} FROM {table}", aggregates.collect::<Vec<_>>().join(", ")),
    ]
}

static SAMPLE: LazyLock<Database> = LazyLock::new(|| {
    database_of(BuildOptions::new().layout("p", "(id,born)"), |builder| {
        builder.add_rows(
            "e",
            &["a", "b"].map(|name| Column::new(name, Type::Int)),
            crate::random_rows::<2>(30, 8),
        )?;
        let triples = "<a:a> <a:p> <a:b>, 1, 'x'@en . <a:b> <a:p> <a:a> ; <a:q> 2.5e0 . <a:g> { <a:a> <a:p> [] }";
        builder.load([Input::stream("t.trig", triples.as_bytes())])?;
        let columns = [
            ("id", Type::Int),
            ("name", Type::Text),
            ("born", Type::Date),
            ("score", Type::Float),
            ("ok", Type::Bool),
        ];
        let row = |id: i32| {
            [
                id.into(),
                format!("n{id}").into(),
                Value::Date(id),
                (id > 1).then_some(0.5).into(),
                true.into(),
            ]
        };
        builder.add_rows("p", &columns.map(|(name, kind)| Column::new(name, kind)), (0..4).map(row))
    })
});

/// Prepares and runs `text`. Where it has an answer, counting and listing must agree.
pub fn query(text: &[u8]) {
    let Some(Ok(query)) = str::from_utf8(text).ok().map(|text| SAMPLE.prepare(text)) else {
        return;
    };
    // Every variable of SPARQL is a parameter, so only one of those is given a value.
    let given = query
        .parameters()
        .filter(|parameter| query.language() != Language::Sparql || parameter.0 == "given");
    let run = bounded(given.fold(query.run(), |run, (name, _)| run.bind_text(name, "1")));
    drop(run.explain(false));
    if let (Ok(count), Ok(listed)) = (run.count(), run.for_each_batch(|_| true)) {
        let is_random = [&b"rand"[..], b"uuid", b"bnode", b"now"]
            .iter()
            .any(|name| text.windows(name.len()).any(|window| window.eq_ignore_ascii_case(name)));
        assert!(
            count == listed.rows || is_random,
            "{count} are counted, and {} listed",
            listed.rows
        );
    }
}

/// Detects and reads a file. The first byte picks its name, whether bad rows are skipped, and
/// whether it is a database's dump.
pub fn input(bytes: &[u8]) {
    const NAMES: [[&str; 8]; 4] = [
        ["f", "f.csv", "f.tsv", "f.jsonl", "f.mtx", "f.nt", "f.nq", "f.ttl"],
        ["f.gr", "f.graph", "f.facts", "f.trig", "f.rdf", "f.jsonld", "f.metis", "f.tar"],
        ["f.json", "f.geojson", "f.graphml", "f.xlsx", "f.ods", "f.sqlite", "f.zip", "f.col"],
        ["f.txt", "f.edges", "f.co", "f.xml", "f.owl", "f.ndjson", "f.psv", "f.dat"],
    ];
    let Some((&choice, bytes)) = bytes.split_first() else { return };
    // Arrow's own decoders are not ours to fuzz, and databases have their own target.
    if [&b"PAR1"[..], b"ARROW1", b"\xff\xff\xff\xff", b"\x89QDR"]
        .iter()
        .any(|magic| bytes.starts_with(magic))
    {
        return;
    }
    let name = NAMES[usize::from(choice >> 4 & 1 | choice >> 5 & 2)][usize::from(choice % 8)];
    let input = Input::stream(name, std::io::Cursor::new(bytes.to_vec()));
    let options = BuildOptions::new().threads(1).memory(1 << 20).skip_bad_rows(choice & 8 != 0);
    let options = if choice & 32 != 0 { options.escape(Escape::Dump) } else { options };
    if let Err(error) = Builder::dry_run([input], &options) {
        assert_eq!(error.kind(), ErrorKind::Input, "{error}");
        assert!(!error.to_string().contains(char::is_control), "{error:?}");
    }
}

/// Loads a small table with the options that the lines of `text` spell: its layout, its types and its delimiter. The
/// fourth line orders a query.
pub fn options(text: &[u8]) {
    let Ok(text) = str::from_utf8(text) else { return };
    let mut lines = text.lines();
    let [layout, types, delimiter, order] =
        [(); 4].map(|()| lines.next().filter(|line| !line.is_empty()));
    let mut options = BuildOptions::new().threads(1).memory(1 << 20);
    options = layout.into_iter().fold(options, |options, layout| options.layout("f", layout));
    for kind in types.into_iter().filter_map(|name| name.parse::<Kind>().ok()) {
        options = options.column_type("f", "b", kind.base);
    }
    options = delimiter
        .and_then(|text| text.parse::<Delimiter>().ok())
        .into_iter()
        .fold(options, BuildOptions::delimiter);
    drop(Builder::dry_run([Input::stream("f.csv", &b"a,b,c\n1,2,x\n3,4.5,y\n"[..])], &options));
    drop(order.map(|order| SAMPLE.prepare("e(a, b)")?.run().order_by(order).count()));
}

/// Runs a program in Soufflé's syntax, in a folder of its own.
pub fn program(text: &[u8]) {
    // A program may name a file anywhere.
    let Some(text) =
        str::from_utf8(text).ok().filter(|text| !text.to_lowercase().contains("filename"))
    else {
        return;
    };
    let folder = tempfile::tempdir().expect("there is a temporary folder");
    fs::write(folder.path().join("edge.facts"), "1\t2\n2\t3\n3\t1\n").expect("it has room");
    let building = BuildOptions::new().threads(1).memory(1 << 20);
    let program = Program::new(text).facts(folder.path()).output(folder.path().join("out"));
    drop(program.building(building).running(bounded).run(&mut std::io::sink()));
}

/// A file of some dozens of pages, and a server of it on loopback.
static SERVED: LazyLock<(Database, Server)> = LazyLock::new(|| {
    let file = file_of(BuildOptions::new().layout("t", "c0"), |builder| {
        builder.add_rows(
            "t",
            &crate::columns(2, Type::Int),
            crate::random_rows::<2>(20_000, 1 << 30),
        )
    });
    let file = file.expect("the rows are sound");
    let server = Server::start(&file);
    (Database::from_bytes(file).expect("it has just been written"), server)
});

/// Harms the cache of a remote database between its queries, as each four bytes of `steps` say. No answer may change.
pub fn cache(steps: &[u8]) {
    let ((local, server), folder) =
        (&*SERVED, tempfile::tempdir().expect("there is a temporary folder"));
    let open = || {
        Database::open_with(server.url(), &OpenOptions::new().cache_dir(folder.path()))
            .expect("it opens")
    };
    let mut remote = open();
    let only_entry = |folder: &Path| Some(folder.read_dir().ok()?.next()?.ok()?.path());
    for &[harm, page, other, place] in steps.as_chunks().0.iter().take(8) {
        let from = u32::from(other) << 22;
        let text = format!(
            "SELECT count(*), sum(c1) FROM t WHERE c0 BETWEEN {from} AND {}",
            from + (u32::from(page) << 21)
        );
        let [found, expected] = [&remote, local]
            .map(|database| database.prepare(&text).and_then(|query| listed(query.run())));
        assert_eq!(found, expected);
        let Some(path) = only_entry(folder.path()).and_then(|folder| only_entry(&folder)) else {
            continue;
        };
        let mut bytes = fs::read(&path).expect("the cache can be read");
        bytes.resize(bytes.len().max(PAGE_SIZE), 0);
        let [start, other_start] =
            [page, other].map(|page| usize::from(page) % (bytes.len() / PAGE_SIZE) * PAGE_SIZE);
        match harm % 5 {
            0 => bytes[start + 16 * usize::from(place)] ^= other,
            1 => bytes.copy_within(other_start..other_start + PAGE_SIZE, start),
            2 => bytes.truncate(start + 16 * usize::from(place)),
            3 => bytes[start..][..16 * (1 + usize::from(place))].fill(other),
            _ => bytes.rotate_left(start),
        }
        fs::write(path, bytes).expect("the cache can be written");
        if harm >= 64 {
            remote = open();
        }
    }
}
