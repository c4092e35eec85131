//! SPARQL's options and formats, in the command and in the shell.

use crate::sandbox::Sandbox;

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .write("one.ttl", r#"<a:s> <a:p> "x,\"<y>"@en, 5 ."#)
        .write("two.nt", "<a:t> <a:p> <a:o> .");
    sandbox.run(&["load", "r.qdr", "one.ttl", "two.nt"]).ok();
    sandbox
}

#[test]
fn answers_come_in_the_formats_of_the_w3c() {
    let sandbox = sandbox();
    let out = |query, format| {
        sandbox.run(&["query", "r.qdr", query, "--dataset", "one", "--format", format]).ok().out
    };
    let select = "SELECT ?o ?none { ?s ?p ?o } ORDER BY ?o";
    assert_eq!(out(select, "sparql-csv"), "o,none\r\n5,\r\n\"x,\"\"<y>\",\r\n");
    assert_eq!(out(select, "sparql-tsv"), "?o\t?none\n5\t\n\"x,\\\"<y>\"@en\t\n");
    assert!(
        out(select, "sparql-xml")
            .contains(r#"<binding name="o"><literal xml:lang="en">x,&quot;&lt;y&gt;</literal>"#)
    );
    let json =
        |query| serde_json::from_str::<serde_json::Value>(&out(query, "sparql-json")).unwrap();
    assert_eq!(json(select)["head"]["vars"], serde_json::json!(["o", "none"]));
    assert_eq!(
        json(select)["results"]["bindings"][1],
        serde_json::json!({"o": {"type": "literal", "value": "x,\"<y>", "xml:lang": "en"}})
    );
    assert_eq!(json("SELECT ?s { ?s ?s ?s }")["results"]["bindings"], serde_json::json!([]));
    assert_eq!(json("ASK { ?s ?s ?s }")["boolean"], false);
    assert_eq!(
        out("SELECT 1.5 AS \"a b\", DATE '2024-02-29' AS d", "sparql-csv"),
        "a_b,d\r\n1.5,2024-02-29\r\n"
    );

    assert!(out(r#"SELECT ("a\r" AS ?x) {}"#, "sparql-xml").contains("a&#13;"));
    let fails = |query, options: &[&str], cause| {
        let ran = sandbox.run(
            &[&["query", "r.qdr", query, "--dataset", "one", "-o", "out.srx"][..], options]
                .concat(),
        );
        ran.fails_with(&[cause]);
    };
    fails(r#"SELECT ("\u0001" AS ?x) {}"#, &[], "XML cannot hold the character U+0001");
    fails("ASK {}", &["--limit", "0"], "no answer");

    sandbox.write("back.ttl", out("DESCRIBE <a:s>", "turtle"));
    sandbox.run(&["load", "back.qdr", "back.ttl"]).ok();
    let exported = |database, relation| sandbox.run(&["export", database, relation]).ok().out;
    assert_eq!(exported("back.qdr", "back"), exported("r.qdr", "one"));
    sandbox.run(&["query", "r.qdr", "one(o, p, s)", "--format", "turtle"]).ok();
    sandbox
        .run(&["query", "r.qdr", "SELECT o, p, s FROM one", "--format", "turtle"])
        .fails_with(&["Turtle needs a subject"]);
}

#[test]
fn the_dataset_must_be_named_where_there_are_several() {
    let sandbox = sandbox();
    sandbox.run(&["query", "r.qdr", "ASK {}"]).fails_with(&["one, two", "--dataset"]);
    sandbox
        .run(&["explain", "r.qdr", "ASK {}", "--dataset", "on"])
        .fails_with(&["no relation `on`", "`one`"]);
    sandbox.write("batch", "# both languages\nSELECT * { ?s ?p ?o }\ntwo(s, p, o)\n");
    let options = ["--batch", "batch", "--count", "--dataset", "one", "--param", "o=5"];
    assert_eq!(sandbox.run(&[&["query", "r.qdr"][..], &options].concat()).ok().out, "1\n1\n");
}

#[test]
fn the_shell_reads_a_query_to_its_last_brace() {
    let entries = ".dataset two\nPREFIX a: <http://a//it's#>\n\nSELECT ?s { # it's here;\n ?s ?p ?o ;\n\n ?q ?x .\n};\nASK { ?s <urn:x#p> \"a\\\\\", \"\"\"it\"s\"\"\" };\nPREFIX a: <a:> ASK { ?s a:b--c ?o };\nASK {}\n\n";
    let sandbox = sandbox();
    sandbox.write("entries", entries);
    assert_eq!(
        sandbox.shell("quadrille shell r.qdr < entries").ok().out,
        "s\n<a:t>\nask\nfalse\nask\nfalse\nask\ntrue\n"
    );
}

#[test]
fn a_query_of_an_empty_default_graph_points_to_the_union() {
    let sandbox = Sandbox::new();
    let count = |query: &str, options: &[&str]| {
        let ran = sandbox.run(&[&["query", "r.qdr", query, "--count"], options].concat()).ok();
        (ran.out, ran.err.contains("--union-graph"))
    };
    sandbox.table("f.trig", "<a:g> { <a:s> <a:p> 1, 2 } <a:h> { <a:s> <a:p> 2 }", &[]);
    assert_eq!(count("SELECT * { ?s ?p ?o }", &[]), ("0\n".into(), true));
    assert_eq!(count("SELECT * { ?s ?p ?o }", &["--union-graph"]), ("2\n".into(), false));
    assert_eq!(count("SELECT * { GRAPH ?g { ?s ?p ?o } }", &[]), ("3\n".into(), false));
    sandbox.write("entries", ".union-graph on\n.count SELECT * { ?s ?p ?o }\n");
    assert_eq!(sandbox.shell("quadrille shell r.qdr < entries").ok().out, "2\n");
    sandbox.table("f.trig", "<a:g> { <a:s> <a:p> 1, 2 } { <a:s> <a:p> 3 }", &[]);
    assert_eq!(count("SELECT * { ?s ?p ?o }", &[]), ("1\n".into(), false));
}

#[test]
fn a_query_that_multiplies_its_text_is_refused() {
    let (sandbox, long) = (sandbox(), "x".repeat(100_000));
    let many = |part: &str| part.repeat(100_000);
    let doubled = format!("{}'{long}'{}", "SUBSTR(".repeat(14), ", 1)".repeat(14));
    for (query, problem) in [
        (
            format!("PREFIX p: <a:{long}> ASK {{ VALUES ?x {{ {} }} }}", many("p:a ")),
            "written in full",
        ),
        (
            format!("BASE <a:/{long}/> ASK {{ VALUES ?x {{ {} }} }}", many("<a> ")),
            "written in full",
        ),
        (format!("BASE <a:/> {} ASK {{}}", many("BASE <a/> ")), "written in full"),
        (format!("ASK {{ <a:{long}> ?p {} 1 }}", many("1.5, ")), "written in full"),
        (
            format!("ASK {{ ?s ({} <a:p>) {} 1 }}", "<a:p>|".repeat(500), many("1, ")),
            "written in full",
        ),
        (
            format!("ASK {{ BIND('{long}' AS ?x) FILTER(COALESCE({} 1)) }}", many("?x, ")),
            "in its place",
        ),
        (format!("DESCRIBE {}", many("<a:s> ")), "limit of 4096"),
        (format!("SELECT ?s {{}} GROUP BY {}", many("(1)")), "limit of 4096"),
        (format!("SELECT (COALESCE({} 1) AS ?x) {{}}", many("SUM(1),")), "more aggregates"),
        (format!("ASK {{ FILTER({doubled}) }}"), "nested past the limit"),
        (format!("q(x) :- one(x, _, _){}.", ", (x = 1; x = 2)".repeat(60)), "limit of 1024"),
        (format!("q(x) :- one(x, _, '{long}'){}.", ", (x = 1; x = 2)".repeat(10)), "choice of `;`"),
    ] {
        sandbox
            .write("q", query)
            .capped("query r.qdr --dataset one --file q")
            .fails_with(&[problem]);
    }
}

#[test]
fn the_shell_does_not_cut_a_rule_at_an_or_in_silence() {
    let sandbox = sandbox();
    let shell =
        |entries: &str| sandbox.write("entries", entries).shell("quadrille shell r.qdr < entries");
    assert_eq!(
        shell(".count q(s) :- one(s, _, _); two(s, _, _).\nq(n) :- (n = 1;\n n = 1);\n").ok().out,
        "2\nn\n1\n"
    );
    shell("q(s) :- one(s, _, _);\n  two(s, _, _).\n").fails_with(&["ended the rule above"]);
}
