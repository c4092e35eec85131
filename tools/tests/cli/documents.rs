//! Files that are more than a table: workbooks, SQLite, and JSON and XML of other shapes.

use std::io::{Cursor, Write};

use rusqlite::Connection;

use crate::folders::zip;
use crate::sandbox::Sandbox;

/// A workbook with these sheets, each a name and the XML of its rows. Its styles 1 to 3 are a
/// date, a time and a duration.
fn xlsx(sheets: &[(&str, &str)], strings: &str) -> Vec<u8> {
    let each = |item: &dyn Fn(usize) -> String| (0..sheets.len()).map(item).collect::<String>();
    let list = each(&|n| format!(r#"<sheet name="{}" r:id="s{n}"/>"#, sheets[n].0));
    let links = each(&|n| {
        format!(r#"<Relationship Id="s{n}" Type="x/worksheet" Target="worksheets/{n}.xml"/>"#)
    });
    let formats = [0, 14, 21, 46].map(|id| format!(r#"<xf numFmtId="{id}"/>"#)).concat();
    let main = r#"<Relationship Id="w" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument" Target="xl/workbook.xml"/>"#;
    let mut parts = vec![
        ("[Content_Types].xml".into(), "<Types/>".into()),
        ("_rels/.rels".into(), format!("<Relationships>{main}</Relationships>")),
        ("xl/workbook.xml".into(), format!("<workbook><sheets>{list}</sheets></workbook>")),
        ("xl/_rels/workbook.xml.rels".into(), format!("<Relationships>{links}</Relationships>")),
        ("xl/styles.xml".into(), format!("<styleSheet><cellXfs>{formats}</cellXfs></styleSheet>")),
        ("xl/sharedStrings.xml".into(), format!("<sst>{strings}</sst>")),
    ];
    parts.extend(sheets.iter().enumerate().map(|(n, (_, rows))| {
        (
            format!("xl/worksheets/{n}.xml"),
            format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
        )
    }));
    zip(&Vec::from_iter(
        parts.iter().map(|(name, xml): &(String, String)| (&**name, xml.as_bytes())),
    ))
}

/// Rows of cells between `|`: numbers, `STYLE@NUMBER`, errors or text.
fn rows(text: &str) -> String {
    let cell = |cell: &str| match cell.split_once('@') {
        Some((style, number)) => format!(r#"<c s="{style}"><v>{number}</v></c>"#),
        None if cell.starts_with('#') => format!(r#"<c t="e"><v>{cell}</v></c>"#),
        None if cell.parse::<f64>().is_ok() && !cell.starts_with("00") => {
            format!("<c><v>{cell}</v></c>")
        }
        None => format!(r#"<c t="inlineStr"><is><t>{cell}</t></is></c>"#),
    };
    text.lines()
        .map(|row| format!("<row>{}</row>", row.split('|').map(cell).collect::<String>()))
        .collect()
}

/// The records of an old workbook that give many cells the second of two strings, which goes on in
/// another record.
fn xls_of_long_cells() -> Vec<u8> {
    let record = |kind: u16, bytes: &[u8]| {
        [&kind.to_le_bytes(), &(bytes.len() as u16).to_le_bytes(), bytes].concat()
    };
    let strings =
        [&[0; 8][..], &[1, 0, 0, b'a'], &9000u16.to_le_bytes(), &[0], &[b'x'; 8000]].concat();
    let cells = record(0xfd, &[0, 0, 0, 0, 0, 0, 1, 0, 0, 0]).repeat(50_000);
    let records = [record(0xfc, &strings), record(0x3c, &[1; 2001]), cells].concat();
    let mut file = cfb::CompoundFile::create(Cursor::new(Vec::new())).unwrap();
    file.create_stream("Workbook").unwrap().write_all(&records).unwrap();
    file.into_inner().into_inner()
}

fn ods(rows: &str) -> Vec<u8> {
    let content = format!(r#"<d><table:table table:name="S">{rows}</table:table></d>"#);
    zip(&[
        ("mimetype", b"application/vnd.oasis.opendocument.spreadsheet"),
        ("META-INF/manifest.xml", b"<m/>"),
        ("content.xml", content.as_bytes()),
    ])
}

#[test]
fn a_sheet_is_a_table_below_its_titles_with_the_types_of_its_cells() {
    let sandbox = Sandbox::new();
    let sheet = rows(
        "Shifts of May\n\n|code|day|start|length|pay|at\n\
         |007|1@45413|2@0.375|3@1.5|12.5|1@45413.5\n\n|8|1@45413.9999999999|2@0.999988425925926|3@0.25|#DIV/0!|NA",
    );
    let said = sandbox.table("f.xlsx", xlsx(&[("Empty", ""), ("S", &sheet)], ""), &[]).0;
    assert!(said.contains("Shifts of May"), "{said}");
    assert_eq!(
        sandbox.answer("SELECT code, day, start, extract(epoch FROM length)::int, pay, at FROM r"),
        [
            "007,2024-05-01,09:00:00,129600,12.5,2024-05-01 12:00:00",
            "8,2024-05-02,23:59:59,21600,,"
        ]
    );
    let unsaved = rows("a|b") + "<row><c><v>1</v></c><c><f>A2+1</f><v/></c></row>";
    assert!(
        sandbox.table("f.xlsx", xlsx(&[("S", &unsaved)], ""), &[]).0.contains("no saved result")
    );

    let cell = |kind, value| format!(r#"<table:table-cell office:{kind}="{value}"/>"#);
    let row = |time| {
        format!(
            "<table:table-row>{}{}</table:table-row>",
            cell("date-value", "2024-05-01"),
            cell("time-value", time)
        )
    };
    assert_eq!(sandbox.table("f.ods", ods(&row("PT09H30M00S")), &[]).1, ["2024-05-01,09:30:00"]);
    sandbox.table("f.ods", ods(&(row("PT01H00M00S") + &row("PT25H00M00S"))), &[]);
    assert_eq!(sandbox.answer("SELECT extract(epoch FROM c1)::int FROM r"), ["3600", "90000"]);
}

#[test]
fn a_sheet_keeps_texts_apart_that_are_one_number_and_has_no_total_among_its_rows() {
    let sandbox = Sandbox::new();
    let text = |cell| format!(r#"<row><c t="inlineStr"><is><t>{cell}</t></is></c></row>"#);
    for other in [text("1.1"), rows("1.1")] {
        let sheet = rows("part") + &other + &text("1.10");
        assert_eq!(sandbox.table("f.xlsx", xlsx(&[("S", &sheet)], ""), &[]).1, ["1.1", "1.10"]);
    }
    let summed = xlsx(&[("S", &rows("item|n\ntea|1\nTotal|1"))], "");
    sandbox.write("f.xlsx", summed).load("f.xlsx", &[]).fails_with(&["row 3", "--keep-total"]);
}

#[test]
fn an_empty_array_of_records_gives_no_row() {
    let sandbox = Sandbox::new();
    sandbox.write("t/1.json", r#"{"data": [{"a": 1}], "count": 1}"#);
    sandbox.write("t/2.json", r#"{"errors": [], "data": [], "count": 0}"#).load("t", &[]).ok();
    assert_eq!(sandbox.rows(), [r#"{"a":1}"#]);
    sandbox.write("t/2.json", r#"{"users": [], "count": 0}"#);
    sandbox.load("t", &[]).fails_with(&["2.json", "--input-format jsonl or --input-format json"]);
    sandbox.load("t", &["--input-format", "json"]).ok();
    assert_eq!(sandbox.rows(), [r#"{"a":1}"#]);
    sandbox.load("t/2.json", &["--input-format", "jsonl"]).ok();
    assert_eq!(sandbox.rows(), [r#"{"users":"[]","count":0}"#]);
}

#[test]
fn each_sheet_is_a_relation_and_a_path_chooses_one() {
    let sandbox = Sandbox::new();
    sandbox.write("t/b.xlsx", xlsx(&[("one", &rows("x\n1")), ("two", &rows("y\n2"))], ""));
    sandbox.write("t/c.xlsx", xlsx(&[("Sheet1", &rows("z\n3"))], "")).write("t/~$c.xlsx", "open");
    sandbox.write("t/d.xlsx", sandbox.read("t/c.xlsx")).write("t/d.csv", "z\n3\n");
    assert!(sandbox.run(&["load", "r.qdr", "t"]).ok().err.contains("passed over d.xlsx"));
    assert_eq!(sandbox.answer("SELECT * FROM one, two, c, d"), ["1,2,3,3"]);
    sandbox.load("t/b.xlsx", &[]).fails_with(&["`one` and `two`", "t/b.xlsx/one"]);
    sandbox.load("t/b.xlsx/two", &[]).ok();
    assert_eq!(sandbox.rows(), [r#"{"y":2}"#]);
    let noted = xlsx(&[("About", &rows("Made by us")), ("Data", &rows("a|b\n1|2"))], "");
    let (said, found) = sandbox.table("f.xlsx", noted, &[]);
    assert!(said.contains("`About`") && found == ["1,2"], "{said}");
}

#[test]
#[cfg(unix)]
fn a_small_workbook_that_stands_for_very_many_cells_is_refused_quickly() {
    let sandbox = Sandbox::new();
    let corners = rows("a\n1") + r#"<row r="1048576"><c r="XFD1048576"><v>2</v></c></row>"#;
    sandbox.write("f", xlsx(&[("S", &corners)], "")).capped("load r.qdr r=f").ok();
    assert_eq!(sandbox.answer("SELECT * FROM r"), [",2", "1,"]);

    let wide = rows(&["1"; 2000].join("|")) + &rows("1").repeat(3000);
    let long = format!("<si><t>{}</t></si>", "x".repeat(1 << 20));
    let repeated = r#"<table:table-row table:number-rows-repeated="1000000"><table:table-cell table:number-columns-repeated="90" office:value="1"/></table:table-row>"#;
    for (bytes, problem) in [
        (xlsx(&[("S", &wide)], ""), "100 empty cells"),
        (xlsx(&[("S", &r#"<row><c t="s"><v>0</v></c></row>"#.repeat(9000))], &long), "500 times"),
        (ods(repeated), "500 times"),
        (xls_of_long_cells(), "500 times"),
        (xlsx(&[("S", "<row><c>")], ""), "f/S"),
        (vec![0xd0, 0xcf, 0x11, 0xe0, 0], "damaged"),
    ] {
        sandbox.write("f", bytes).capped("load s.qdr r=f").fails_with(&[problem]);
    }
}

#[test]
fn sqlite_gives_its_stored_tables_whatever_their_cells_are_declared_as() {
    let sandbox = Sandbox::new();
    Connection::open(sandbox.path("a?b.db"))
        .unwrap()
        .execute_batch(
            r#"CREATE TABLE r (n INTEGER, x REAL, t TEXT, "d""" DATE, b BLOB, odd INT, twice AS (2 * n));
            INSERT INTO r VALUES (-1, 2, '12', '2024-02-29', x'ff', 5), ('', 3, '13', NULL, 7, 'five');
            CREATE TABLE unused (id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT);
            CREATE VIEW endless AS WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n FROM c) SELECT * FROM c;
            CREATE VIRTUAL TABLE words USING fts5(body);"#,
        )
        .unwrap();
    let said = sandbox.run(&["load", "r.qdr", "a?b.db", "--quiet"]).ok().err;
    assert!(said.contains("`endless` and `words`") && said.contains("`twice`"), "{said}");
    let expected = [
        r#"{"n":-1,"x":2.0,"t":"12","d\"":"2024-02-29","b":"\\xff","odd":"5"}"#,
        r#"{"n":null,"x":3.0,"t":"13","d\"":null,"b":"\\x37","odd":"five"}"#,
    ];
    assert_eq!(sandbox.rows(), expected);
    let info = sandbox.run(&["info", "r.qdr"]).ok().out;
    assert!(
        info.contains("id int, name text")
            && !info.contains("words_data")
            && !info.contains("sqlite_"),
        "{info}"
    );
    sandbox.shell("gzip < 'a?b.db' | quadrille load r.qdr r=- --force").ok();
    assert_eq!(sandbox.rows(), expected);
    sandbox
        .write("cut", &sandbox.read("a?b.db")[..5000])
        .load("cut", &[])
        .fails_with(&["cut", "malformed"]);
}

#[test]
fn sqlite_is_read_with_its_log_and_left_as_it_was() {
    let sandbox = Sandbox::new();
    let writer = Connection::open(sandbox.path("f.db")).unwrap();
    writer.execute_batch("PRAGMA journal_mode = WAL; CREATE TABLE t (n); INSERT INTO t VALUES (1); BEGIN; INSERT INTO t VALUES (2)").unwrap();
    sandbox.load("f.db", &[]).ok();
    assert_eq!(sandbox.answer("r(n)"), ["1"]);
    sandbox.shell("cp f.db f.sqlite; cp f.db-wal f.sqlite-wal; tar cf f.tar f.sqlite*").ok();
    for path in ["f.tar", "f.tar/f.sqlite"] {
        sandbox.load(path, &[]).fails_with(&["f.sqlite-wal", "unpack"]);
    }
    sandbox.shell("rm f.tar f.sqlite*").ok();
    drop(writer);
    let before = sandbox.read("f.db");
    sandbox.load("f.db", &[]).ok();
    assert!(sandbox.files() == ["f.db", "r.qdr"] && sandbox.read("f.db") == before);
}

#[test]
fn an_array_that_describes_the_records_is_not_taken_for_them() {
    let sandbox = Sandbox::new();
    for (text, problem) in [
        (r#"{"links": [{"to": 2}], "page": {"items": [{"a": 1}, {"a": 2}]}}"#, "`page.items`"),
        (r#"{"columns": [{"name": "a"}], "rows": [[100], [200], [300]]}"#, "`rows`"),
        (r#"{"rows": [{"a": 1}], "rows": [{"a": 2}]}"#, "a key comes twice"),
    ] {
        sandbox.write("f.json", text).load("f.json", &[]).fails_with(&[problem]);
    }
    let described = r#"{"schema": {"fields": [{"name": "a"}]}, "data": [{"a": 1}]}"#;
    assert_eq!(sandbox.table("f.json", described, &[]).1, ["1"]);
}

#[test]
fn many_objects_under_long_keys_take_little_memory() {
    let sandbox = Sandbox::new();
    let (above, end) = (format!("{{\"{}\":", "é".repeat(60)).repeat(120), "}".repeat(120));
    let many: String = (0..80_000).map(|key| format!("\"{key}\":{{}},")).collect();
    sandbox.write("f.json", format!(r#"{above}{{{many}"rows":[{{"a":1}}]}}{end}"#));
    sandbox.capped("load r.qdr r=f.json").ok();
    assert_eq!(sandbox.answer("r(a)"), ["1"]);
}

#[test]
#[cfg(unix)]
fn what_must_be_held_in_memory_has_a_limit() {
    let sandbox = Sandbox::new();
    Connection::open(sandbox.path("f.db")).unwrap().execute_batch("CREATE TABLE t (n)").unwrap();
    let padded = [sandbox.read("f.db"), vec![0; 64 << 20]].concat();
    let outline = format!("{{\n\"a\": \"{}\",\n\"rows\": [{{}}]}}", "x".repeat(2 << 20));
    for (name, bytes, problem) in [
        ("f.db.zst", zstd::encode_all(&padded[..], 1).unwrap(), "give more --memory"),
        ("f.json", outline.into_bytes(), "limit of 1 MiB"),
    ] {
        sandbox.write(name, bytes);
        sandbox.capped(&format!("load r.qdr {name} --memory 8MiB")).fails_with(&[problem]);
    }
}

#[test]
fn an_object_around_one_array_of_records_gives_those() {
    let sandbox = Sandbox::new();
    let padding = "0,".repeat(100_000);
    for text in [
        r#"{"rows":[{"a":1},{"a":2}]}"#.to_owned(),
        format!(
            "{{\r\n \"pad\": [{padding}0], \"x\": \"[{{\",\r\n \"in\": {{\"rows\": [{{\"a\": 1}}, {{\"a\": 2}}]}}, \"no\": []}}"
        ),
    ] {
        assert_eq!(sandbox.table("f.json", &text, &[]).1, ["1", "2"]);
        assert_eq!(sandbox.table("f", &text, &[]).1, ["1", "2"]);
    }
    assert!(sandbox.load("f", &[]).err.contains("`in.rows`; passed over `pad`, `x` and `no`"));
    let line = "{\"n\":1,\"items\":[{\"a\":1}]}\n";
    for (name, text) in
        [("f.jsonl", line.to_owned()), ("f.json", line.to_owned() + &line.replace('1', "2"))]
    {
        assert_eq!(sandbox.table(name, text, &[]).1[0], r#"1,"[{""a"":1}]""#);
    }
    let features = r#"{"features": [
        {"type": "Feature", "id": 4, "properties": {"type": "inn"}, "geometry": {
            "type": "Point", "coordinates": [1, 2]}},
        {"type": "Feature", "properties": null, "geometry": null}], "type": "FeatureCollection"}"#;
    assert_eq!(sandbox.table("f.geojson", features, &[]).0, "");
    assert_eq!(
        sandbox.rows(),
        [
            r#"{"type":"inn","id":4,"geometry":"{\"type\":\"Point\",\"coordinates\":[1,2]}"}"#,
            r#"{"type":null,"id":null,"geometry":null}"#
        ]
    );
}

#[test]
fn what_is_no_table_is_refused_by_name() {
    let sandbox = Sandbox::new();
    for (name, text, what) in [
        ("f.json", r#"{"nodes": [{"id": 1}], "links": [{"to": 1}]}"#, "`nodes` and `links`"),
        ("f.json", r#"{"a": {"0": 1}, "b": {"0": 2}}"#, "no array of records"),
        ("f.txt", "{\n \"debug\": true\n}\n", "no array of records"),
        ("f.json", "[1, 2, 3]\n", "no records"),
        ("f.json", "{\"rows\": [{\"a\": 1}]\n", "ends inside"),
        ("f.gexf", "<?xml version=\"1.0\"?>\n<gexf>\n</gexf>\n", "this is XML"),
        ("f.txt", "<rows>\n<row a=\"1\"/>\n</rows>\n", "this is XML"),
        ("f.xls", "<html><body><table>\n<tr><td>1</td></tr>\n", "this is HTML"),
        ("f", "-- all of it\nCREATE TABLE t (\n  a int\n);\n", "SQL dump"),
        ("f.txt", "--\n-- PostgreSQL database dump\n--\n", "SQL dump"),
    ] {
        sandbox.write(name, text).load(name, &[]).fails_with(&[name, what]);
    }
    for text in ["<TICKER>,<CLOSE>\nA,1\n", "{\"a\":1}\t2\n", "Set name,n\nA,1\n", "<b>x</b>,1\n"] {
        assert_eq!(sandbox.table("f.txt", text, &[]).1.len(), 1, "{text}");
    }
}
