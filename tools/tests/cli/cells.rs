//! What cells of text mean: nulls, dates, times, amounts and codes.

use crate::sandbox::Sandbox;

/// What a load says of a column of these cells, its type, and its values in their order.
#[track_caller]
fn column(name: &str, cells: &[&str], options: &[&str]) -> (String, String, Vec<String>) {
    let sandbox = Sandbox::new();
    let rows: String = (1..).zip(cells).map(|(n, cell)| format!("{n}\t{cell}\n")).collect();
    let said = sandbox.table("f.tsv", format!("n\t{name}\n{rows}"), options).0;
    let database = quadrille::Database::open(sandbox.path("r.qdr")).unwrap();
    let kind = database.relation("r").unwrap().columns()[1].type_name();
    let out = sandbox.run(&["export", "r.qdr", "r", "--order-by", "n"]).ok().out;
    (said, kind, out.lines().skip(1).map(|row| row.split_once(',').unwrap().1.into()).collect())
}

#[track_caller]
fn assert_read(cells: &[&str], kind: &str, values: &[&str]) {
    let (_, found, read) = column("v", cells, &[]);
    assert_eq!((&*found, read), (kind, values.iter().map(|&value| value.into()).collect()));
}

#[test]
fn null_markers_are_null_among_numbers_and_dates_and_text_among_text() {
    let cells = ["NA", "7", "N/A", "null", "#DIV/0!", "\"NA\""];
    assert_eq!(
        column("v", &cells, &[]),
        ("".into(), "int".into(), ["", "7", "", "", "", ""].map(Into::into).into())
    );
    assert_read(&["2024-02-29", "NULL"], "date", &["2024-02-29", ""]);
    assert_read(&["TRUE", "NA"], "bool", &["true", ""]);
    assert_read(&["NA", "ZA"], "text", &["NA", "ZA"]);
    assert_read(&["NA", "NA"], "text", &["NA", "NA"]);
    let late = |first, last| column("v", &[&[first; 20_000][..], &[last]].concat(), &["--header"]);
    assert_eq!(
        [late("NA", "1.5").1, late("1", "NA").1, late("NA", "ZA").1],
        ["float", "int", "text"]
    );
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.table("f.csv", "n,t\n1,\\N\n2,\"\\N\"\n", &[]).1, ["1,", "2,\"\\N\""]);
    assert_eq!(
        sandbox.table("f.json", r#"[{"n": 1, "v": "NA"}, {"n": 2, "v": 5}]"#, &[]).1,
        ["1,", "2,5"]
    );
    let days = r#"[{"d": "", "t": ""}, {"d": "2024-02-29", "t": "x"}]"#;
    sandbox.table("f.json", days, &[]);
    assert_eq!(sandbox.answer("SELECT count(d), max(d + 1), count(t) FROM r"), ["1,2024-03-01,2"]);
    assert_eq!(sandbox.table("f.facts", "1\t7\n2\tnull\n", &[]).1, ["1,7", "2,null"]);
}

#[test]
fn years_of_two_digits_make_dates_unless_they_may_come_first() {
    assert_read(&["1/22/20", "12/3/69"], "date", &["2020-01-22", "1969-12-03"]);
    assert_read(&["22.01.29", "3-Sept-99"], "date", &["2029-01-22", "1999-09-03"]);
    assert_read(&["22/1/20 1:05 PM"], "timestamp", &["2020-01-22 13:05:00"]);
    assert!(column("v", &["1/22/20"], &[]).0.contains("1969 to 2029"));
    let sandbox = Sandbox::new();
    sandbox.write("f.csv", "n,d\n1,24-02-13\n").load("f.csv", &[]).fails_with(&["line 2", "ymd"]);
    assert_eq!(column("v", &["24-02-13"], &["--date-order", "ymd"]).2, ["2024-02-13"]);
    assert_eq!(column("v", &["24-02-13"], &["--date-order", "dmy"]).2, ["2013-02-24"]);
}

#[test]
fn a_short_year_whose_century_is_disputed_stops_the_load_wherever_it_stands() {
    let sandbox = Sandbox::new();
    let late = format!("n,born\n{}2,3/14/55\n", "1,1/22/85\n".repeat(200_000));
    sandbox.write("f.csv", late).load("f.csv", &[]).fails_with(&["line 200002", "--first-year"]);
    sandbox.write("f.csv", "n,born\n1,14 Mar 30\n");
    sandbox.load("f.csv", &["--types", "r=born:date"]).fails_with(&["14 Mar 30", "`born`"]);
    sandbox.load("f.csv", &["--first-year", "30"]).fails_with(&["from 1000"]);
    let read = |first| column("v", &["3/14/55", "1/22/20"], &["--first-year", first]).2;
    assert_eq!(read("1930"), ["1955-03-14", "2020-01-22"]);
    assert_eq!(read("1900"), ["1955-03-14", "1920-01-22"]);
    assert_eq!(read("2000"), ["2055-03-14", "2020-01-22"]);
    assert_read(&["3/14/55", "none of it"], "text", &["3/14/55", "none of it"]);
}

#[test]
fn addresses_and_versions_stay_text() {
    for cells in [
        ["172.116.254.101", "10.200.100.255"],
        ["10.100.100.100", "10.0.0.1"],
        ["1.2.10", "3.11.12"],
    ] {
        assert_eq!(
            column("v", &cells, &[]),
            ("".into(), "text".into(), cells.map(Into::into).into())
        );
    }
    for cells in [["3.9", "3.10"], ["1.100.200", "2.100.300"], ["10.11.12", "10.12.12"]] {
        assert_eq!(column("app_version", &cells, &[]).2, cells);
    }
    assert_read(&["2.100.200.123", "1.234.567.890"], "int", &["2100200123", "1234567890"]);
}

#[test]
fn amounts_are_numbers_if_they_have_one_unit() {
    assert_read(
        &["$1,200", "-$5", "($7)", "0", "$ -", "N/A"],
        "int",
        &["1200", "-5", "-7", "0", "0", ""],
    );
    assert_read(&["1.200,50 €", "-3 €"], "float", &["1200.5", "-3.0"]);
    assert_read(&["12.3%", "7 %"], "float", &["0.123", "0.07"]);
    assert_read(&["(1,200.50)", "3.25-", "１２．５"], "float", &["-1200.5", "-3.25", "12.5"]);
    assert_read(&["(1)", "85-"], "text", &["(1)", "85-"]);
    assert_read(&["EUR1", "EUR2"], "text", &["EUR1", "EUR2"]);
    for (usual, odd) in [("$5", "€5"), ("5%", "0.5")] {
        let (said, kind, _) = column("v", &[&[usual; 1000][..], &[odd]].concat(), &[]);
        assert!(kind == "text" && said.contains(&format!("line 1002: \"{odd}\"")), "{said}");
    }
}

#[test]
fn a_bare_number_among_percentages_is_said_to_lack_their_unit() {
    let (said, kind, _) = column("v", &["5%", "6"], &[]);
    assert!(kind == "text" && said.contains("\"6\" lacks the unit of other cells"), "{said}");
}

#[test]
fn a_point_between_semicolons_may_group_thousands() {
    let sandbox = Sandbox::new();
    sandbox
        .write("f.csv", "town;people\nA;2.500\nB;40\n")
        .load("f.csv", &[])
        .fails_with(&["line 2", "--decimal"]);
    assert_eq!(sandbox.table("f.csv", "town,people\nA,2.500\n", &[]).1, ["A,2.5"]);
    assert_eq!(sandbox.table("f.csv", "x;y\n2.500;0.5\n", &[]).1, ["2.5,0.5"]);
}

#[test]
fn one_column_settles_another_of_its_file() {
    let sandbox = Sandbox::new();
    assert_eq!(
        sandbox.table("f.csv", "a;b\n13/02/2024;01/02/2024\n", &[]).1,
        ["2024-02-13,2024-02-01"]
    );
    assert_eq!(sandbox.table("f.csv", "a;b\n0,5;1,234\n", &[]).1, ["0.5,1.234"]);
    assert_eq!(sandbox.table("f.csv", "a;b\n0.5;1,234\n", &[]).1, ["0.5,1234"]);
}

#[test]
fn offsets_and_clocks_have_their_types() {
    let zoned = ["2024-01-01T10:00:00Z", "2024-01-01 12:00+01:00"];
    assert_read(&zoned, "timestamptz", &["2024-01-01 10:00:00+00", "2024-01-01 11:00:00+00"]);
    assert_read(
        &["13:45:10", "1:05 pm", "0:00:00.5"],
        "time",
        &["13:45:10", "13:05:00", "00:00:00.5"],
    );
    assert_read(&["3:16", "12:30"], "text", &["3:16", "12:30"]);
    for length in ["24:10:00", "-00:00:01.5"] {
        assert!(column("v", &["23:50:00", length], &[]).0.contains("--types 'r=v:duration'"));
    }
    for (kind, cell, value) in [
        ("time", "3:16", "03:16:00"),
        ("interval", "P1Y2D", "1 year 2 days"),
        ("timestamptz", "2024-01-01", "2024-01-01 00:00:00+00"),
        ("timestamp", "2024-01-01T01:00+01", "2024-01-01 00:00:00"),
        ("bool", "F", "false"),
    ] {
        let (_, found, values) =
            column("v", &[cell], &["--header", "--types", &format!("r=v:{kind}")]);
        assert_eq!([found, values.concat()], [kind, value]);
    }
}

#[test]
fn types_can_be_given_by_name() {
    let (sandbox, text) = (Sandbox::new(), "Zip,\"a,b\",n\n1234,1.005,2\n");
    sandbox.table(
        "f.csv",
        text,
        &["--types", "r=zip:text,`a,b`:decimal(5,2)", "--types", "r=n:float"],
    );
    assert_eq!(sandbox.rows(), [r#"{"Zip":"1234","a,b":1.01,"n":2.0}"#]);
    sandbox.load("f.csv", &["--types", "r=zop:text"]).fails_with(&["`zop`", "did you mean `Zip`"]);
}

#[test]
fn columns_and_files_with_one_trouble_get_one_line() {
    let sandbox = Sandbox::new();
    let row = |cell: &str| [cell; 10].join(",") + "\n";
    let text = format!("a,b,c,d,e,f,g,h,i,j\n{}{}{}", row("1"), row("2"), row("-"));
    let said = sandbox.table("f.csv", text, &[]).0;
    assert!(
        said.lines().count() == 1 && said.contains("5 more") && said.contains("--null '-'"),
        "{said}"
    );
    for name in ["a", "b", "c"] {
        sandbox.write(&format!("t/{name}.csv"), "name\nAnn\n").write(&format!("t/{name}.png"), "");
    }
    let said = sandbox.run(&["load", "t.qdr", "t", "--quiet"]).ok().err;
    assert!(said.lines().count() == 2 && said.contains("2 other files"), "{said}");
}

#[test]
fn codes_that_are_digits_in_one_file_and_text_in_another_join() {
    let sandbox = Sandbox::new();
    sandbox
        .write("t/parts.csv", "id,amount,size\n7,1,40\n8,2,42\nX9,many,XL\n")
        .write("t/sale.csv", "id,PartId,amount,size\n1,7,1,40\n2,7,2,42\n3,8,10,44\n")
        .write("t/stock.csv", "id,spare_part_id\n7,8\n8,NA\n");
    let said = sandbox.run(&["load", "r.qdr", "t", "--quiet"]).ok().err;
    assert!(
        said.contains("`sale.PartId` and `stock.spare_part_id`") && !said.contains("\"X9\" is not"),
        "{said}"
    );
    let joined = "SELECT parts.id, count(*) FROM sale JOIN parts ON PartId = parts.id GROUP BY 1";
    assert_eq!(sandbox.answer(joined), ["7,2", "8,1"]);
    assert_eq!(
        sandbox.answer("SELECT count(*) FROM sale JOIN stock ON PartId = spare_part_id"),
        ["1"]
    );
    assert_eq!(sandbox.answer("SELECT sum(id), sum(amount), sum(size) FROM sale"), ["6,13,126"]);
    assert_eq!(sandbox.answer("SELECT sum(id), count(spare_part_id) FROM stock"), ["15,1"]);

    sandbox
        .write("u/shops.csv", "id,name,floor,year\n1,a,7,1\n2,b,8,2\nX,c,U,all\n")
        .write("u/visit.csv", "id,shop,floor,year\n1,2,7,1\n2,2,7,1\n");
    sandbox.run(&["load", "r.qdr", "u", "--force"]).ok();
    let joined = "SELECT sum(v.id), sum(v.year) FROM visit v JOIN shops s ON shop = s.id JOIN shops t ON t.floor = v.floor";
    assert_eq!(sandbox.answer(joined), ["3,2"]);

    sandbox.table("f.csv", "src,dst\n1,2\n2,hub\n", &["--header"]);
    assert_eq!(sandbox.answer("r(a, b), r(b, c)"), ["1,2,hub"]);
}

#[test]
fn a_last_row_of_totals_is_a_bad_row() {
    let (sandbox, text) = (Sandbox::new(), "year,n\n2023,1\n2024,2\nTotal,3\n,\n\n");
    sandbox.write("f.csv", text).load("f.csv", &[]).fails_with(&["line 4", "--keep-total"]);
    sandbox.table("f.csv", text, &["--skip-bad-rows"]);
    assert_eq!(sandbox.answer("SELECT max(year) + 1, sum(n) FROM r"), ["2025,3"]);
    assert_eq!(sandbox.table("f.csv", text, &["--keep-total"]).1.len(), 3);
    let words = format!("word,n\n{}zero,1\n", "total,1\n".repeat(20_000));
    assert_eq!(sandbox.table("f.csv", words, &["--memory", "1MiB"]).1.len(), 20_001);
    assert_eq!(sandbox.table("f.facts", "a\t1\nsum\t1\n", &[]).1.len(), 2);
}
