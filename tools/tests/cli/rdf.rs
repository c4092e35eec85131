//! RDF's documents, and what keeps the terms of several apart.

use crate::sandbox::Sandbox;

const XML: &str =
    r#"<r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:e="http://e/">"#;

fn statements(sandbox: &Sandbox) -> Vec<String> {
    let out = sandbox.run(&["export", "r.qdr", "r", "--format", "ntriples"]).ok().out;
    let mut lines = Vec::from_iter(out.lines().map(str::to_owned));
    lines.sort();
    lines
}

#[test]
fn every_syntax_gives_the_same_statements() {
    let sandbox = Sandbox::new();
    let xml = format!(
        "<?xml version=\"1.0\" encoding=\"ISO-8859-2\"?>\n<!DOCTYPE r:RDF [<!ENTITY e \"http://e/\">]>\n{XML}\n\
         <r:Description r:about=\"&e;s\"><e:p r:parseType=\"Resource\"><e:q xml:lang=\"cs\">?</e:q></e:p></r:Description></r:RDF>"
    );
    let xml = Vec::from_iter(
        xml.replace(">?<", ">\x01<").bytes().map(|own| if own == 1 { 0xe8 } else { own }),
    );
    let json = "{\"@id\": \"e:s\",\n\"e:p\": {\"e:q\": {\"@value\": \"č\", \"@language\": \"cs\"}}, \"@context\": {\"e\": \"http://e/\"}}";
    let turtle = "@prefix e: <http://e/> . { e:s e:p [ e:q \"č\"@cs ] }";
    for (name, bytes) in [
        ("f.rdf", &xml[..]),
        ("f", &xml),
        ("f.jsonld", json.as_bytes()),
        ("f.json", json.as_bytes()),
        ("f.trig", turtle.as_bytes()),
    ] {
        sandbox.table(name, bytes, &[]);
        assert_eq!(
            statements(&sandbox),
            ["<http://e/s> <http://e/p> _:anon.0 .", "_:anon.0 <http://e/q> \"č\"@cs ."],
            "{name}"
        );
    }
    assert_eq!(
        sandbox.table("f.trig", "<a:g> { <a:s> <a:p> <a:o> }", &[]).1,
        ["<a:s>,<a:p>,<a:o>,<a:g>"]
    );
}

#[test]
fn a_document_that_is_cut_remote_or_past_a_limit_is_refused() {
    let sandbox = Sandbox::new();
    let entities: String = (1..12)
        .map(|own| format!("<!ENTITY e{own} \"{}\">", format!("&e{};", own - 1).repeat(10)))
        .collect();
    let crowd: String = (0..4097).map(|own| format!("<!ENTITY e{own} \"x\">")).collect();
    for (name, text, problem) in [
        (
            "f.rdf",
            format!("<!DOCTYPE r [<!ENTITY e0 \"ha\">{entities}]>{XML}</r:RDF>"),
            "limit of 1024 bytes",
        ),
        (
            "f.rdf",
            format!("<!DOCTYPE r [<!ENTITY e SYSTEM \"f.rdf\">]>{XML}</r:RDF>"),
            "f.rdf, line 1",
        ),
        ("f.rdf", format!("{XML}\n<r:Description e:p=\"1\"/>\n</e:RDF>"), "f.rdf, line 3"),
        ("f.rdf", format!("{XML}\n<r:Description e:p=\"1\"/>\n"), "f.rdf, line 2"),
        ("f.jsonld", r#"{"@context": "context.jsonld", "a": 1}"#.into(), "no remote context"),
        ("f.jsonld", r#"[{"a:p": 1}, "#.into(), "f.jsonld, line 1"),
        ("f.jsonld", r#"{"a:p":"#.repeat(100_000), "limit of 128"),
        ("f.rdf", format!("<!DOCTYPE r [{crowd}]>{XML}</r:RDF>"), "limit of 4096"),
    ] {
        sandbox.write(name, text).capped(&format!("load r.qdr {name}")).fails_with(&[problem]);
    }
}

#[test]
fn a_document_in_which_no_triple_ends_is_refused_early() {
    let sandbox = Sandbox::new();
    let packed = |text: &str| zstd::encode_all(text.as_bytes(), 1).unwrap();
    let filler = "x".repeat(1000);
    for (name, start, line, problem) in [
        ("f.ttl.zst", "", format!("#{filler}\n"), "32 MiB"),
        ("f.rdf.zst", XML, format!("<!--{filler}-->\n"), "32 MiB"),
        ("f.jsonld.zst", "[{\"a:p\": [", format!("\"{filler}\",\n"), "8 MiB"),
    ] {
        sandbox.write(name, [packed(start), packed(&line.repeat(1000)).repeat(1000)].concat());
        sandbox.capped(&format!("load r.qdr {name}")).fails_with(&["no triple ends", problem]);
    }
}

#[test]
fn what_json_ld_leaves_out_is_named() {
    let sandbox = Sandbox::new();
    let load = |members: &str| {
        let context = r#""@context": {"p": "a:p", "unwanted": null}"#;
        let text = format!(r#"{{{context}, "@id": "a:s", "p": "x", {members}}}"#);
        let (said, rows) = sandbox.table("f.jsonld", text, &[]);
        assert_eq!(rows.len(), 1);
        said
    };
    assert!(load(r#""age": 1"#).contains("`age`"));
    assert!(load(r#""a:q": {"@id": "http://e/50%_off"}"#).contains("50%_off"));
    assert_eq!(load(r#""unwanted": 1"#), "");
}

#[test]
fn relative_iris_that_meet_those_of_a_database_get_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.table("x/d.ttl", "<#me> <a:p> <a:o> .", &[]);
    let add = |text: &str| {
        let arguments = ["load", "s.qdr", "r.qdr", "s=y/d.ttl", "--force", "--quiet"];
        sandbox.write("y/d.ttl", text).run(&arguments).ok().err
    };
    let said = add("<#me> <a:q> <#me> .");
    assert!(said.lines().count() == 1 && said.contains("<file:///d.ttl#me>"), "{said}");
    assert_eq!(add("<#you> <a:p> <a:o> ."), "");
    assert_eq!(add("@base <http://e/> . <#me> <a:p> <a:o> ."), "");
}

#[test]
fn iris_that_only_the_grammar_allows_load_with_one_warning() {
    let sandbox = Sandbox::new();
    let lines = [
        "<http://e/50%_off> <http://e/p> \"<http://e/[1]>\"^^<http://e/a#b#c> .",
        "<http://e/s> <http://e/p> <http://e/x[1]\\u007B> .",
    ];
    for name in ["f.nt", "f.ttl"] {
        let (said, _) = sandbox.table(name, lines.join("\n"), &[]);
        assert!(said.lines().count() == 1 && said.contains("<http://e/50%_off>"), "{said}");
        assert_eq!(statements(&sandbox), lines);
        for bad in ["<http://e/a b>", "<http://e/{a}>", "<http://e/%\\n>", "\"a\"@1"] {
            let text = format!("{}\n<http://e/%> <http://e/p> {bad} .\n", lines[0]);
            sandbox.write(name, text).load(name, &[]).fails_with(&["line 2"]);
        }
    }
}

#[test]
fn blank_nodes_of_two_databases_and_relative_iris_of_two_files_stay_apart() {
    let sandbox = Sandbox::new();
    sandbox.write("x/d.ttl", "_:b <a:p> <#me> .").write("y/d.ttl", "_:b <a:q> <#me> .");
    let loads = "quadrille load y.qdr y=y/d.ttl && quadrille load z.qdr z=x/d.ttl";
    sandbox.shell(&format!("{loads} && quadrille load r.qdr y.qdr z.qdr")).ok();
    assert_eq!(sandbox.answer("SELECT y.s, z.s = y.s FROM y, z"), ["_:b,false"]);
    sandbox.run(&["load", "r.qdr", "r=x/d.ttl", "r=y/d.ttl", "--force"]).ok();
    assert_eq!(sandbox.answer("SELECT o FROM r"), ["<file:///x/d.ttl#me>", "<file:///y/d.ttl#me>"]);
}
