//! Delimited text as people save and type it.

use crate::sandbox::{Sandbox, edges};

fn rows_of(bytes: impl AsRef<[u8]>, options: &[&str]) -> Vec<String> {
    let sandbox = Sandbox::new();
    sandbox.write("f.txt", bytes).load("f.txt", options).ok();
    sandbox.rows()
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, parts: &[&str]) {
    let sandbox = Sandbox::new();
    sandbox.write("f.csv", bytes).load("f.csv", &[]).fails_with(parts);
    assert_eq!(sandbox.files(), ["f.csv"]);
}

#[test]
fn each_way_of_saving_a_table_gives_the_same_rows() {
    let expected = [
        r#"{"id":1,"name":"Zoë \"Z\"","price":1234.5,"day":"2024-01-31"}"#,
        r#"{"id":2,"name":"a, b","price":0.25,"day":null}"#,
    ];
    let clean = "id,name,price,day\n1,\"Zoë \"\"Z\"\"\",1234.5,2024-01-31\n2,\"a, b\",0.25,\n";
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let texts = [
        clean.to_owned(),
        format!("\u{feff}{clean}"),
        clean.replace('\n', "\r\n"),
        clean.replace('\n', "\r"),
        clean.replace('\n', "\r\r\n"),
        clean.trim_end().to_owned(),
        format!("\n{}", clean.replace('\n', "\n,,,\n  \n")),
        format!("Price list\n{clean}"),
        format!("Prices, 2024,,\n,,,\n{clean}"),
        format!("# made by hand\n%\n#id,name,price,day\n{clean}"),
        clean.replace("\"\"Z\"\"", "\\\"Z\\\""),
        clean.replace("2024-01-31", "31/01/2024"),
        clean.replace("2024-01-31", "1/31/2024"),
        clean.replace("2024-01-31", "\"Jan 31, 2024\""),
        clean.replace("1234.5", "\"1,234.50\""),
        clean.replace('\n', ",\n"),
        "sep=;\nid;name;price;day\n1;Zoë \"Z\";1.234,5;31.01.2024\n2;a, b;0,25;\n".into(),
        "id\tname\tprice\tday\n1\tZoë \"Z\"\t1234.5\t2024/01/31\n2\ta, b\t.25\t\n".into(),
        " id | name | price | day \n 1 | Zoë \"Z\" | 1.2345e3 | 31-Jan-2024\n 2 | \"a, b\" | 0.25 | \n".into(),
        "id  name         price  day\n 1  \"Zoë \"\"Z\"\"\"  1234.5 2024-01-31\n 2  \"a, b\"       0.25   \"\"\n".into(),
        "'id','name','price','day'\n'1','Zoë \"Z\"','1234.5','2024-01-31'\n'2','a, b','0.25',''\n".into(),
    ];
    let encoded = [utf16(&texts[1], u16::to_le_bytes), utf16(&texts[1], u16::to_be_bytes)];
    for bytes in texts.iter().map(|text| text.clone().into_bytes()).chain(encoded) {
        assert_eq!(rows_of(&bytes, &[]), expected, "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn comments_headers_and_data_are_told_apart() {
    for (text, expected) in [
        ("# Nodes: 2\n# FromNodeId\tToNodeId\n0\t1\n", &[r#"{"c0":0,"c1":1}"#][..]),
        ("% sym unweighted\n% 1 2\n1 2\n", &[r#"{"c0":1,"c1":2}"#]),
        ("1 2\n3\t4\n", &[r#"{"c0":1,"c1":2}"#, r#"{"c0":3,"c1":4}"#]),
        ("#rust,5\ngo,6\n", &[r##"{"c0":"#rust","c1":5}"##, r#"{"c0":"go","c1":6}"#]),
        ("tag,n\n# one,5\n", &[r##"{"tag":"# one","n":5}"##]),
        (":START_ID(P)|:END_ID(P)\n1|2\n", &[r#"{":START_ID(P)":1,":END_ID(P)":2}"#]),
        (",a,a\n0,1,2\n", &[r#"{"c0":0,"a":1,"a_2":2}"#]),
        (",c0,a,a,a_2\n0,1,2,3,4\n", &[r#"{"c0_2":0,"c0":1,"a":2,"a_3":3,"a_2":4}"#]),
        ("Q1\tP2\nQ3\tP4\n", &[r#"{"c0":"Q1","c1":"P2"}"#, r#"{"c0":"Q3","c1":"P4"}"#]),
        ("city\nNew York\nSão Paulo\n", &[r#"{"city":"New York"}"#, r#"{"city":"São Paulo"}"#]),
        ("price\n1,5\n2,25\n", &[r#"{"price":1.5}"#, r#"{"price":2.25}"#]),
        ("n,note\n1,\"two\nlines\"\n", &[r#"{"n":1,"note":"two\nlines"}"#]),
        ("1|a|\n2|b|\n", &[r#"{"c0":1,"c1":"a"}"#, r#"{"c0":2,"c1":"b"}"#]),
        ("a,b\n", &[]),
    ] {
        assert_eq!(rows_of(text, &[]), expected, "{text}");
    }
}

#[test]
fn an_assumption_is_said_and_can_be_overridden() {
    let sandbox = Sandbox::new();
    let told = sandbox
        .write("f.csv", b"Ann,Oslo\nBob,K\xf6ln\n")
        .load("f.csv", &["--encoding", "latin1"])
        .ok()
        .err;
    assert!(
        ["assumed to be a header", "--no-header"].iter().all(|part| told.contains(part)),
        "{told}"
    );
    sandbox.load("f.csv", &["--no-header", "--encoding", "iso-8859-7", "--columns", "r=c1"]).ok();
    assert_eq!(sandbox.rows(), [r#"{"c1":"Kφln"}"#, r#"{"c1":"Oslo"}"#]);
}

#[test]
fn what_is_ambiguous_names_the_option_that_settles_it() {
    assert_refused("d,n\n01/02/2024,1\n", &["f.csv, line 2", "01/02/2024", "--date-order"]);
    assert_eq!(
        rows_of("d,n\n01/02/2024,1\n", &["--date-order", "dmy"]),
        [r#"{"d":"2024-02-01","n":1}"#]
    );
    assert_refused("x;n\n1,234;1\n", &["line 2", "1,234", "--decimal"]);
    assert_refused("x;y\n1.234;0,5\n", &["1.234", "--decimal"]);
    assert_eq!(rows_of("x;y\n1.234;0,5\n", &["--decimal", "comma"]), [r#"{"x":1234,"y":0.5}"#]);
    assert_refused(b"n,name\n1,\xc3\xa9\n2,\xe9\n", &["line 3", "--encoding"]);
}

#[test]
fn the_word_infinity_is_a_date_only_among_dates() {
    for (other, kind) in [("-infinity", "text"), ("2024-02-29", "date")] {
        let sandbox = Sandbox::new();
        sandbox.write("f.csv", format!("n,d\n1,infinity\n2,{other}\n")).load("f.csv", &[]).ok();
        let database = quadrille::Database::open(sandbox.path("r.qdr")).unwrap();
        assert_eq!(database.relation("r").unwrap().columns()[1].kind().to_string(), kind);
    }
}

#[test]
fn no_digit_is_lost_to_a_type() {
    let rows = rows_of(
        "zip,long,huge,exact,zero\n01234,9007199254740993,99999999999999999999,0.1234567890123456789,0\n",
        &[],
    );
    assert_eq!(
        rows,
        [
            r#"{"zip":"01234","long":9007199254740993,"huge":"99999999999999999999","exact":0.1234567890123456789,"zero":0}"#
        ]
    );
}

#[test]
fn a_late_odd_cell_makes_the_whole_column_text_as_typed_with_a_warning() {
    let sandbox = Sandbox::new();
    let text = format!("{}1.50,7\nlost,8\n", edges(100_000).replace("dst", "n"));
    let told =
        sandbox.feed(crate::sandbox::PROGRAM, &["load", "r.qdr", "r=-"], text.as_bytes()).ok().err;
    assert!(
        told.contains("line 100003: \"lost\" is not float") && told.contains("--null 'lost'"),
        "{told}"
    );
    assert_eq!(sandbox.run(&["query", "r.qdr", "r('1.50', b)"]).ok().out, "b\n7\n");
    sandbox
        .write("f.csv", text)
        .load("f.csv", &["--types", "r=float,int"])
        .fails_with(&["line 100003", "\"lost\" in column `src` is not float"]);
    sandbox.load("f.csv", &["--types", "r=float,int", "--null", "lost"]).ok();
    assert_eq!(sandbox.run(&["query", "r.qdr", "r(1.5, b)"]).ok().out, "b\n7\n");
}

#[test]
fn a_bad_row_is_an_error_with_its_file_and_line() {
    assert_refused("a,b\n1,2\n3\n4,5\n", &["f.csv, line 3", "expected 2 cells", "found 1"]);
    assert_refused("a,b\n1,2,3\n4,5,6\n", &["line 2"]);
    assert_refused("1\n2,3\n4,5\n6,x\n", &["line 2"]);
    assert_refused("a,b\n1,\"x\ny\"\n2,\"open\n3,z\n", &["line 4", "never closed"]);
    assert_refused("a,b\n2,\"open\n3,\"z\"\n", &["line 2", "never closed"]);
    assert_refused(format!("{0}1,2,3\n{0}1\n", edges(200_000)), &["line 200002:"]);
    assert_refused("", &["empty", "--types"]);
    assert_refused([0, 1, 2, 0, 0, 7, 9, 9], &["binary"]);
}

#[test]
fn skipped_rows_are_counted_and_kept_in_a_file() {
    let sandbox = Sandbox::new();
    let told = sandbox
        .write("f.csv", "a,b\n1,2\n3\n4,\"5\n6,7\n1,2\n")
        .load("f.csv", &["--skip-bad-rows", "--bad-rows", "bad.csv"])
        .ok()
        .err;
    assert!(told.contains("3 rows read, 2 bad rows skipped, 3 stored"), "{told}");
    assert_eq!((sandbox.read("bad.csv"), sandbox.rows().len()), (b"3\n4,\"5\n".to_vec(), 3));
}

#[test]
fn cells_that_a_type_makes_one_are_both_named() {
    let sandbox = Sandbox::new();
    let far: String = (2..30_000).map(|number| format!("{number}.5\n")).collect();
    for (first, between, second) in [
        ("1.1", "", "1.10"),
        ("1.1", &far[..], "1.10"),
        ("1000", "", "1e3"),
        ("+5", "", "5"),
        ("TRUE", "", "true"),
        ("2024-01-01 11:00+01:00", "", "2024-01-01 12:00+02:00"),
    ] {
        let (said, _) = sandbox.table("f.csv", format!("v\n{first}\n{between}{second}\n"), &[]);
        assert!(
            said.contains(&format!("\"{first}\" and \"{second}\""))
                && said.contains("--types 'r=v:text'"),
            "{said}"
        );
    }
    assert!(sandbox.table("f.json", r#"[{"v": 1.1}, {"v": 1.10}]"#, &[]).0.contains("\"1.10\""));
    assert_eq!(sandbox.table("f.csv", "v\n1.10\n1.2\n3\n1.10\n", &["--keep-duplicates"]).0, "");
    assert_eq!(
        sandbox.table("f.csv", "v\n1.10\n1.1\n", &["--types", "r=text"]),
        (String::new(), vec!["1.1".into(), "1.10".into()])
    );
}

#[test]
fn trimming_is_said_and_can_be_turned_off() {
    let (sandbox, text) = (Sandbox::new(), "n,name\n1, \"a\"\n2, b \n");
    let (said, rows) = sandbox.table("f.csv", text, &[]);
    assert!(said.contains("line 3: spaces") && said.contains("--keep-spaces"), "{said}");
    assert_eq!(rows, ["1,a", "2,b"]);
    assert_eq!(sandbox.table("f.csv", text, &["--keep-spaces"]).1, ["1,a", "2,\" b \""]);
}

#[test]
fn each_file_has_its_own_decimal_mark_and_order_of_dates() {
    let sandbox = Sandbox::new();
    sandbox
        .write("t/a.csv", "x;day\n2,5;13/02/2024\n")
        .write("t/b.csv", "x,day\n1.234,02/14/2024\n");
    assert!(sandbox.load("t", &[]).ok().err.contains("\"1.234\" was read with a decimal point"));
    assert_eq!(sandbox.answer("SELECT * FROM r"), ["1.234,2024-02-14", "2.5,2024-02-13"]);
    sandbox
        .write("t/b.csv", "x;day\n1;01/02/2024\n")
        .load("t", &[])
        .fails_with(&["b.csv, line 2", "--date-order"]);
    sandbox
        .write("t/b.csv", "x;day\n1,234;13/01/2024\n")
        .load("t", &[])
        .fails_with(&["b.csv, line 2", "--decimal"]);
}

#[test]
fn text_that_is_not_utf8_needs_its_encoding_named() {
    let unmarked: Vec<u8> = "n,t\n1,a\n".encode_utf16().flat_map(u16::to_be_bytes).collect();
    for (bytes, encoding, text) in
        [(&b"n,t\n1,\xb3\n"[..], "windows-1250", "ł"), (&unmarked, "utf-16be", "a")]
    {
        assert_refused(bytes, &["--encoding"]);
        assert_eq!(
            rows_of(bytes, &["--encoding", encoding]),
            [format!(r#"{{"n":1,"t":"{text}"}}"#)]
        );
    }
    assert_eq!(rows_of("\u{feff}n,t\n1,é\n", &["--encoding", "latin-1"]), [r#"{"n":1,"t":"é"}"#]);
    let sandbox = Sandbox::new();
    sandbox
        .write("f.csv", b"n,t\n1,\x81\n")
        .load("f.csv", &["--encoding", "shift_jis"])
        .fails_with(&["line 2", "Shift_JIS"]);
}

#[test]
fn years_and_dates_can_name_columns() {
    for (text, expected) in [
        ("land,2019,2020\nA,1,2\n", r#"{"land":"A","2019":1,"2020":2}"#),
        ("land,1990,2000\nA,0.5,2\n", r#"{"land":"A","1990":0.5,"2000":2}"#),
        (
            "Source,Census,\n\nland,2021,2020,2019,\nA,2000,,1900,\n",
            r#"{"land":"A","2021":2000,"2020":null,"2019":1900}"#,
        ),
        ("land,1/22/20\nA,1\n", r#"{"land":"A","1/22/20":1}"#),
        ("1990,2000,2010\n1,2,3\n", r#"{"1990":1,"2000":2,"2010":3}"#),
        ("2019,2020\n1.5,2\n", r#"{"2019":1.5,"2020":2}"#),
        ("Ann,1901,1980\nBob,1920,1999\n", r#"{"c0":"Ann","c1":1901,"c2":1980}"#),
        ("2000 2001\n5 6\n", r#"{"c0":2000,"c1":2001}"#),
    ] {
        assert_eq!(rows_of(text, &[])[0], expected);
    }
}

#[test]
fn a_first_row_that_could_be_names_or_values_needs_an_option() {
    for text in [
        "tea,2000\njam,150\n",
        "land,1990,2000\nA,1,2\n",
        "name,1,2,3\nA,0.5,1.5,2.5\n",
        "400,410,420\n0.5,1.5,2.5\n",
        ",0,1\n0,7,8\n",
        "time,0.5\n1,7.5\n",
    ] {
        assert_refused(text, &["f.csv: the first row", "--header or --no-header"]);
        assert_eq!(rows_of(text, &["--header"]).len(), 1, "{text}");
        assert_eq!(rows_of(text, &["--no-header"]).len(), 2, "{text}");
    }
    for text in
        ["1,2,3\n4,5,6\n", "A,1,2,3\nB,4,5,6\n", "0,0,0\n0.5,1.5,2.5\n", "tea,20\njam,1.5\n"]
    {
        assert_eq!(rows_of(text, &[]).len(), 2, "{text}");
    }
}

#[test]
fn rows_of_only_delimiters_are_blank_unless_they_are_asked_for() {
    let (sandbox, text) = (Sandbox::new(), "a,b\n1,2\n,\n\n3,4\n");
    let (said, rows) = sandbox.table("f.csv", text, &[]);
    assert!(said.contains("line 3: rows of only delimiters") && rows.len() == 2, "{said}");
    let (said, rows) = sandbox.table("f.csv", text, &["--keep-empty-rows"]);
    assert_eq!((&*said, &*rows.join(" ")), ("", "\"\", 1,2 3,4"));
    assert_eq!(sandbox.table("f.csv", ",\n1,2\n", &["--keep-empty-rows"]).1.len(), 2);
    assert_eq!(sandbox.table("f.facts", "\t\n\na\tb\n", &[]).1, ["\"\",", "a,b"]);
}

#[test]
fn numbers_of_sections_stay_apart() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.table("f.csv", "at\n1.1\n1.9\n1.10\n", &[]).1, ["1.1", "1.10", "1.9"]);
    let prices = sandbox.table("f.csv", "at\n1.1\n1.9\n1.10\n2.05\n", &[]).1;
    assert_eq!(prices, ["1.1", "1.1", "1.9", "2.05"]);
}

#[test]
fn a_header_may_be_written_as_a_comment() {
    for text in ["# a b\n1 x\n", "% run 7\n# a,b\n1,x\n", "# by me, today\na,b\n1,x\n"] {
        assert_eq!(rows_of(text, &["--header"]), [r#"{"a":1,"b":"x"}"#], "{text}");
    }
    for text in ["# a,b\nw,x\n", "# by me, today\na,b\nw,x\n"] {
        assert_eq!(rows_of(text, &["--header"]), [r#"{"a":"w","b":"x"}"#], "{text}");
    }
}

#[test]
fn a_delimiter_may_have_several_characters() {
    let expected = [r#"{"c0":1,"c1":"Up: a, b|c","c2":5}"#, r#"{"c0":2,"c1":null,"c2":6}"#];
    assert_eq!(rows_of("1::Up: a, b|c::5\n2::::6\n", &[]), expected);
    for mark in ["||", " - ", "¦"] {
        let text = format!("1{mark}\"Up: a, b|c\"{mark}5\n2{mark}{mark}6\n");
        assert_eq!(rows_of(text, &["--delimiter", mark]), expected);
    }
    assert_eq!(rows_of("ip\nfe80::1\nfe80::2\n", &[])[0], r#"{"ip":"fe80::1"}"#);
    let ran = Sandbox::new().write("f", "a\n").load("f", &["--delimiter", &":".repeat(16)]);
    assert!(ran.err.contains("1 to 15 bytes"), "{}", ran.err);
}

#[test]
fn short_rows_are_padded_when_asked_for() {
    let (sandbox, pad) = (Sandbox::new(), &["--pad-short-rows"]);
    assert_refused("a,b,c\n1,2\n3\n", &["line 2", "--pad-short-rows"]);
    assert_eq!(sandbox.table("f.csv", "a,b,c\n1,2\n3\n", pad).1, ["1,2,", "3,,"]);
    assert_eq!(sandbox.table("f.csv", "1,2\n3,4,5\n", pad).1, ["1,2,", "3,4,5"]);
    sandbox.write("f.csv", "a,b\n1,2,3\n").load("f.csv", pad).fails_with(&["found 3"]);
}

#[test]
fn headers_match_in_any_case_and_never_by_place() {
    let sandbox = Sandbox::new();
    sandbox
        .write("t/a.csv", "x,Öl\n1,2\n")
        .write("t/b.csv", "öL,X\n4,3\n")
        .write("t/c.csv", "5,6\n");
    sandbox.load("t", &[]).ok();
    assert_eq!(sandbox.answer("SELECT * FROM r"), ["1,2", "3,4", "5,6"]);
    sandbox.write("t/b.csv", "u,v\n4,3\n").load("t", &[]).fails_with(&[
        "b.csv",
        "`x`",
        "--no-header",
    ]);
}
