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
