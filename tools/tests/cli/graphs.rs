//! The files that graphs come in.

use crate::sandbox::Sandbox;

#[test]
fn each_format_gives_its_edges() {
    let sandbox = Sandbox::new();
    let cases: [(_, _, &[&str]); 11] = [
        ("g.gr", "c roads\np sp 3 2\na 1 2 40\nc more\na 2 3 15\n", &["1,2,40", "2,3,15"]),
        ("g.txt", "p edge 3 2\ne 1 2\ne 3 2\n", &["1,2", "3,2"]),
        ("g.gr", "p tw 3 2\n1 2\n3 2\n", &["1,2", "3,2"]),
        ("g.max", "p max 2 1\nn 1 s\nn 2 t\na 1 2 7\n", &["1,2,7"]),
        ("g.co", "p aux sp co 1\nv 1 -73 41\n", &["1,-73,41"]),
        ("g.graph", "% two is alone\n3 1\n3\n\n1\n", &["1,3", "3,1"]),
        ("g.graph", "2 1 011 2\r\n8 9 2 5\r\n8 9 1 5\r\n", &["1,2,5", "2,1,5"]),
        ("g.graph", "3 3\n2 3\n1 3\n1 2\n", &["1,2", "1,3", "2,1", "2,3", "3,1", "3,2"]),
        ("g.graph", "3 3\n1 2\n2 3\n3 1\n", &["1,2", "2,3", "3,1", "3,3"]),
        ("g.txt", "% MatrixMarket matrix coordinate pattern\n3 3 1\n2 1\n", &["2,1"]),
        (
            "g.edgelist",
            "a b {}\nb c {'w': 1, 'k': 'x y'}\n",
            &["a,b,{}", "b,c,\"{'w': 1, 'k': 'x y'}\""],
        ),
    ];
    for (name, text, edges) in cases {
        assert_eq!(sandbox.table(name, text, &[]).1, edges, "{text}");
    }
}

#[test]
fn what_a_file_says_of_vertices_is_a_second_relation() {
    let sandbox = Sandbox::new();
    let cases: [(_, _, _, &[&str]); 5] = [
        ("g.max", "p max 2 1\nn 1 s\nn 2 t\na 1 2 7\n", "terminal", &["1,s", "2,t"]),
        ("g.gr", "p min 2 1\nn 1 4\nn 2 -4\na 1 2 0 9 3\n", "supply + 1", &["1,5", "2,-3"]),
        ("g.col", "p edge 3 1\ne 1 2\nn 3 20\n", "weight", &["3,20"]),
        ("g.graph", "2 1 010\n8 2\n6 1\n", "weight", &["1,8", "2,6"]),
        ("g.graph", "2 1 111 2\n3 8 9 2 5\n4 6 7 1 5\n", "size, weight2", &["1,3,9", "2,4,7"]),
    ];
    for (name, text, attributes, rows) in cases {
        sandbox.table(name, text, &[]);
        assert_eq!(
            sandbox.answer(&format!("SELECT id, {attributes} FROM r_nodes ORDER BY id")),
            rows
        );
    }
}

#[test]
fn a_graph_that_is_not_as_announced_is_refused() {
    let sandbox = Sandbox::new();
    for (name, text, problem) in [
        ("g.gr", "p sp 3 2\na 1 2 40\n", "line 1: it announces 2 rows, and the file has 1"),
        ("g.gr", "p sp 3 1\na 1 4 40\n", "line 2: there is no vertex 4"),
        ("g.gr", "p sp 3 1\na 1 2\n", "line 2: expected a line of the form `a src dst weight`"),
        ("g.dimacs", "c formula\np cnf 3 1\n1 -2 0\n", "line 2: expected a line such as"),
        (
            "g.gr",
            "p max 2 1\nn 1\na 1 2 7\n",
            "line 2: expected a line of the form `n id terminal`",
        ),
        ("g.graph", "3 2\n2\n1 3\n", "lists 3 neighbours"),
        ("g.metis", "2 1\n2\n0\n", "line 3: `0` is no vertex"),
    ] {
        sandbox.write(name, text).load(name, &[]).fails_with(&[problem]);
    }
}

#[test]
fn graphml_gives_its_edges_and_its_nodes_with_their_attributes() {
    let sandbox = Sandbox::new();
    let text = r#"<?xml version="1.0" encoding="ISO-8859-1"?><graphml>
        <key id="a" for="edge" attr.name="km" attr.type="long"><default>1</default></key>
        <key id="b" for="edge" attr.name="km" attr.type="double"/>
        <key id="c" for="node" attr.name="name" attr.type="string"/>
        <key id="d" for="graph" attr.name="title" attr.type="string"/>
        <graph edgedefault="undirected"><data key="d">Roads</data>
          <node id="1"><data key="c">Köln &amp; <![CDATA[<Bonn>]]></data></node>
          <node id="2"><graph><node id="3"/></graph><data key="c">7</data></node>
          <edge source="1" target="2"/>
          <edge source="2" target="1" directed="true"><data key="b">2.5</data></edge>
        </graph></graphml>"#;
    let bytes: Vec<u8> = text.chars().map(|c| c as u8).collect();
    assert!(sandbox.table("g.xml", &bytes, &[]).0.contains("graph as a whole"));
    assert_eq!(
        sandbox.rows(),
        [
            r#"{"src":1,"dst":2,"km":1.0,"directed":null}"#,
            r#"{"src":2,"dst":1,"km":2.5,"directed":true}"#
        ]
    );
    assert_eq!(
        sandbox.answer("SELECT id, name, parent FROM r_nodes"),
        ["1,Köln & <Bonn>,", "2,7,", "3,,2"]
    );
    for (text, problem) in [
        (&bytes[..bytes.len() - 10], "line 11: the file ends inside"),
        (b"<graphml><graph><hyperedge/></graph></graphml>", "hyperedge"),
        (b"<graphml><graph><edge source='a'/></graph></graphml>", "no `target`"),
    ] {
        sandbox.write("g.graphml", text).load("g.graphml", &[]).fails_with(&[problem]);
    }
}

#[test]
#[cfg(unix)]
fn graphml_has_its_limits() {
    let (sandbox, long) = (Sandbox::new(), "x".repeat(33 << 20));
    let keys_with_defaults: String =
        (0..4000).map(|i| format!("<key id='k{i}'><default>1</default></key>")).collect();
    let attributes: String = (0..1025).map(|i| format!("a{i}='' ")).collect();
    for (text, problem) in [
        ("<a>".repeat(300), "limit of 256"),
        ((0..16_385).map(|i| format!("<key id='k{i}'/>")).collect(), "limit of 16384"),
        (keys_with_defaults + &"<node id='1'/>".repeat(30_000), "500 times its size"),
        (format!("<graph {attributes}/>"), "limit of 1024"),
        (format!("<graph id='{long}'/>"), "limit of 32 MiB"),
        (format!("<key id='k'><default>{long}</default></key>"), "limit of 32 MiB"),
    ] {
        sandbox.write("g.graphml", format!("<graphml>{text}</graphml>"));
        sandbox.capped("load r.qdr g.graphml").fails_with(&[problem]);
    }
}
