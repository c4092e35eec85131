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
fn a_graph_that_is_not_as_announced_is_refused() {
    let sandbox = Sandbox::new();
    for (name, text, problem) in [
        ("g.gr", "p sp 3 2\na 1 2 40\n", "line 1: it announces 2 rows, and the file has 1"),
        ("g.gr", "p sp 3 1\na 1 4 40\n", "line 2: there is no vertex 4"),
        ("g.gr", "p sp 3 1\na 1 2\n", "line 2: expected a line of the form `a src dst weight`"),
        ("g.dimacs", "c formula\np cnf 3 1\n1 -2 0\n", "line 2: expected a line such as"),
        ("g.graph", "3 2\n2\n1 3\n", "lists 3 neighbours"),
        ("g.metis", "2 1\n2\n0\n", "line 3: `0` is no vertex"),
    ] {
        sandbox.write(name, text).load(name, &[]).fails_with(&[problem]);
    }
}
