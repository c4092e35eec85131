//! `quadrille run`: programs in Soufflé's syntax, their facts and their outputs.

use std::path::{Path, PathBuf};

use crate::sandbox::{Ran, Sandbox};

fn sorted(text: &str) -> Vec<String> {
    let mut lines = Vec::from_iter(text.lines().map(|line| line.replace('\t', " ")));
    lines.sort();
    lines
}

impl Sandbox {
    fn program(&self, text: &str, options: &[&str]) -> Ran {
        self.write("p.dl", text).run(&[&["run", "p.dl"], options].concat())
    }

    fn lines(&self, name: &str) -> Vec<String> {
        sorted(&String::from_utf8(self.read(name)).unwrap())
    }
}

/// The rows of the relation `r` that has these `columns`, after some `rules`.
#[track_caller]
fn rows(columns: &str, rules: &str) -> Vec<String> {
    let sandbox = Sandbox::new();
    sandbox.program(&format!(".decl r({columns})\n.output r\n{rules}"), &[]).ok();
    sandbox.lines("r.csv")
}

#[test]
fn functors_mean_what_they_do_in_souffle() {
    let cases = [
        ("number", "2147483647 + 1", "-2147483648"),
        ("number", "-7 / 2 * 10 + -7 % 2", "-31"),
        ("number", "-2 ^ 2 + 2 ^ 3 ^ 2 --1", "509"),
        ("number", "1 bor 6 band 0b011 bshl 1", "7"),
        ("number", "-8 bshru 28", "15"),
        ("number", "lnot 5 lor (3 land 0)", "0"),
        ("number", "to_number(-2.9) + to_number(\"12 m\") + strlen(\"é\")", "12"),
        ("number", "max(1, 0x10, 3) + 0.0.1.0", "272"),
        ("unsigned", "0 - 1", "4294967295"),
        ("unsigned", "as(to_number(\"-2\"), unsigned) / 2", "2147483647"),
        ("float", "1 / 10", "0.100000001"),
        ("float", "16777216 + 1", "16777216"),
        ("float", "10 ^ 10", "1e+10"),
        ("symbol", "substr(\"abcdef\", 1, 2) + substr(\"ab\", 5, 1)", "bc"),
        ("symbol", "cat(to_string(1.5), \"/\", to_string(7))", "1.500000/7"),
    ];
    for (kind, expression, expected) in cases {
        assert_eq!(
            rows(&format!("x: {kind}"), &format!("r({expression}).")),
            [expected],
            "{expression}"
        );
    }
    let words = ".decl w(x: symbol) w(\"<ab>\"). w(\"b\"). w(\"abc\").";
    let tests = [
        ("contains(\"ab\", x)", &["<ab>", "abc"][..]),
        ("match(\"\\\\<.b.|b\", x)", &["<ab>", "b"]),
        ("!match(\"a.*\", x)", &["<ab>", "b"]),
        ("(match(\"a[\", x); !match(\"a[\", x))", &[]),
    ];
    for (test, expected) in tests {
        assert_eq!(
            rows("x: symbol", &format!("{words} r(x) :- w(x), {test}.")),
            expected,
            "{test}"
        );
    }
}

#[test]
fn aggregates_have_outer_variables_witnesses_and_locals() {
    let facts = ".decl e(a: number, b: number) .decl v(a: number) e(1, 5). e(1, 7). e(2, 5). v(1). v(2). v(3).";
    let cases = [
        ("r(a, n) :- v(a), n = count : e(a, _).", &["1 2", "2 1", "3 0"][..]),
        ("r(a, sum b : { e(a, b) }) :- v(a).", &["1 12", "2 5", "3 0"]),
        ("r(a, n) :- v(a), n = max (b + 1) * 2 : e(a, b).", &["1 16", "2 12"]),
        ("r(a, n) :- v(a), n = max end : e(a, end).", &["1 7", "2 5"]),
        ("r(a, b) :- b = min b : e(a, b).", &["1 5", "2 5"]),
        ("r(a, n) :- n = max d : { v(a), d = count : e(a, _) }.", &["1 2"]),
        ("r(a, n) :- v(a), n = count : { v(b), b < a, !e(b, 7) }.", &["1 0", "2 0", "3 1"]),
        ("r(x, y) :- x = sum a : e(a, _), y = sum a : { e(a, _), v(a) }.", &["4 3"]),
        ("r(1, 0). r(a + 1, n) :- r(a, _), a < 3, n = count : e(a, _).", &["1 0", "2 2", "3 1"]),
        ("r(a, n) :- v(a), n = sum i : { i = range(0, a + 1) }.", &["1 1", "2 3", "3 6"]),
        ("r(n, i) :- n = count : e(_, _), i = range(n, -2, -2).", &["3 -1", "3 1", "3 3"]),
    ];
    for (rules, expected) in cases {
        assert_eq!(rows("a: number, b: number", &format!("{facts} {rules}")), expected, "{rules}");
    }
}

#[test]
fn relations_may_be_empty_equivalences_or_without_columns() {
    assert_eq!(rows("", ".decl s() s(). r() :- s()."), ["()"]);
    assert_eq!(rows("x: number", ".decl s(x: number) s(x) :- r(x). r(x + 1) :- s(x)."), [""; 0]);
    assert_eq!(
        rows(
            "x: number",
            ".decl s, t(x: number) brie r(1), t(2) :- !s(_). r(x) :- t(x). .plan 0:(1)"
        ),
        ["1", "2"]
    );
    let same = ".decl same(a: number, b: number) eqrel same(1, 2). same(3, 2). same(4, 5).";
    assert_eq!(rows("x: number", &format!("{same} r(x) :- same(3, x).")), ["1", "2", "3"]);
}

#[test]
fn components_are_copied_for_each_instance() {
    let text = "
        .comp Graph<N> { .decl edge(a: N, b: N) overridable .output edge edge(x, x) :- edge(x, _). }
        .comp Both<N> : Graph<N> { .override edge edge(b, a) :- edge(a, b). }
        .comp Pair { .init one = Graph<number> one.edge(1, 2). }
        .init pair = Pair
        .init both = Both<symbol>
        both.edge(\"a\", \"b\").";
    let sandbox = Sandbox::new();
    sandbox.program(text, &[]).ok();
    assert_eq!(sandbox.lines("pair.one.edge.csv"), ["1 1", "1 2"]);
    assert_eq!(sandbox.lines("both.edge.csv"), ["a b", "b a"]);
    sandbox
        .program(".decl r() .comp A { .init a = A } .init a = A", &[])
        .fails_with(&["inside each other"]);
}

#[test]
fn a_stray_quote_opens_no_cell_and_brackets_keep_their_commas() {
    let sandbox = Sandbox::new();
    sandbox.write("q.facts", "5\" x,y\n\"a\"\"\nb\",r\n6\" x,z\nlast,row\n");
    sandbox.write("b.facts", "a,[1,2],b\n");
    let text = r#"
        .decl q(x: symbol, y: symbol) .input q(rfc4180=true) .printsize q
        .decl b(x: symbol, y: symbol, z: symbol) .input b(delimiter=",") .output b"#;
    assert_eq!(sandbox.program(text, &[]).ok().out, "q\t4\n");
    assert_eq!(sandbox.lines("b.csv"), ["a [1,2] b"]);
    sandbox.program(text, &["-D", "new.qdr"]).ok();
    sandbox.program(text, &["-D", "new.qdr"]).fails_with(&["--force"]);
    sandbox.program(text, &["-D", "new.qdr", "--force"]).ok();
}

#[test]
fn a_range_is_no_atom_of_a_sum_and_nan_is_in_no_order() {
    let sum = ".decl a(x: number, y: number) a(1, 1). a(1, 2). r(n) :- n = sum x : { a(x, _), x = range(0, 3) }.";
    assert_eq!(rows("n: number", sum), ["2"]);
    let orders = "r(1) :- 0.0 / 0.0 > 1.0. r(2) :- 1.0 <= 0.0 / 0.0. r(3) :- 1.0 < 1.5.";
    assert_eq!(rows("n: number", orders), ["3"]);
}

#[test]
fn directives_say_how_files_are_read_and_written() {
    let sandbox = Sandbox::new();
    sandbox.write("in/r.facts", "\"a\" \t1\tmore\r\n\t0x10\n");
    sandbox.write("in/more.csv", "n,x,s\n-3,,\"b,\"\"\nc\"\n");
    let text = r#"
        .decl r(s: symbol, n: number)
        .input r
        .input r(IO=file, filename="more.csv", rfc4180=true, headers=true, columns="2:0")
        .decl small(s: symbol, n: number) .output small(delimiter="::", headers=true)
        .decl large(n: number) .output large(IO=stdout) .output large(compress=true)
        .decl quoted(s: symbol) .output quoted(rfc4180=true, filename="q.txt")
        .printsize r
        small(s, n) :- r(s, n), n = 1.
        large(n) :- r("", n).
        quoted(s) :- r(s, -3)."#;
    let ran = sandbox.program(text, &["-F", "in", "-D", "out", "-j", "1"]).ok();
    assert_eq!(ran.out, "---------------\nlarge\n===============\n16\n===============\nr\t3\n");
    assert_eq!(sandbox.read("out/small.csv"), b"s::n\n\"a\" ::1\n");
    assert_eq!(sandbox.read("out/q.txt"), b"\"b,\"\"\nc\"\n");
    let again = ".decl l(n: number) .input l(filename=\"large.csv.gz\") .output l";
    assert!(sandbox.program(again, &["-F", "out", "-D", "-"]).ok().out.contains("\n16\n"));
}

#[test]
fn facts_and_outputs_may_be_databases() {
    let sandbox = Sandbox::new();
    sandbox
        .write("e.csv", "a,b,w\n1,2,0.1\n1,2,0.1\n")
        .write("n.csv", "a,b\n1,\n2,5\n")
        .write("t.csv", "a\nx\n");
    sandbox.run(&["load", "in.qdr", "e.csv", "n.csv", "t.csv", "--header"]).ok();
    let text = "
        .decl e(a: symbol, b: number, w: float) .input e .output e
        .decl t(a: number) .output t t(7).
        .decl yes() .output yes yes() :- e(\"1\", _, 0.1).";
    sandbox.program(text, &["-F", "in.qdr", "-D", "out.qdr"]).ok();
    let ran = sandbox.run(&["query", "out.qdr", "e(a, b, w), t(n), yes(holds)"]).ok();
    assert_eq!(ran.out, "a,b,w,n,holds\n1,2,0.1,7,true\n");
    sandbox.program(text, &["-F", "in.qdr", "-D", "out.qdr"]).fails_with(&["out.qdr"]);
    sandbox
        .program(".decl t(a: number) .input t .output t", &["-F", "in.qdr"])
        .fails_with(&["`t` has text"]);
    let with_null = |kind| {
        sandbox.run(&[
            "query",
            "in.qdr",
            &format!(".decl n(a: number, b: {kind}) .input n ?- n(1, b)."),
        ])
    };
    with_null("number").fails_with(&["nulls in `b`"]);
    assert_eq!(with_null("symbol").ok().out, "b\n\"\"\n");
    let ran = sandbox.run(&[
        "query",
        "in.qdr",
        ".decl t(a: symbol) .input t ?- t(x), contains(x, \"xy\").",
    ]);
    assert_eq!(ran.ok().out, "x\nx\n");
}

#[test]
fn a_database_without_statistics_is_searched_for_nulls() {
    let sandbox = Sandbox::new();
    let golden = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/golden/v2/dense-lsb.qdr");
    let count = |columns: &str, name: &str, row: &str| {
        sandbox.run(&[
            "query",
            golden,
            "--count",
            &format!(".decl {name}({columns}) .input {name} ?- {name}({row})."),
        ])
    };
    assert_eq!(count("a: number, b: number", "trie", "a, b").ok().out, "600\n");
    let columns =
        "a: symbol, b: number, c: symbol, d: symbol, e: symbol, f: symbol, g: symbol, h: symbol";
    count(columns, "types", "_, b, _, _, _, _, _, _").fails_with(&["nulls in `c1`"]);
}

#[test]
fn a_symbol_that_would_split_its_row_needs_quotes() {
    let sandbox = Sandbox::new();
    sandbox.write("t.csv", "n,s\n1,\"a\tb\"\n");
    sandbox.run(&["load", "in.qdr", "t.csv"]).ok();
    let program = |options| format!(".decl t(n: number, s: symbol) .input t .output t{options}");
    sandbox.program(&program(""), &["-F", "in.qdr"]).fails_with(&["`t`", "rfc4180=true"]);
    sandbox.program(&program("(rfc4180=true, filename=\"u.csv\")"), &["-F", "in.qdr"]).ok();
    for (columns, row, options) in [
        ("s: symbol", r#""a\tb""#, ""),
        ("s: symbol, t: symbol", r#""a:", "c""#, r#"(delimiter="::")"#),
    ] {
        sandbox
            .program(&format!(".decl r({columns}) .output r{options} r({row})."), &[])
            .fails_with(&["`r`"]);
    }
    assert_eq!(sandbox.read("u.csv"), b"1,\"a\tb\"\n");
}

#[test]
fn a_program_that_cannot_run_says_why_and_writes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("bad.facts", "1\n2147483648\n");
    let cases = [
        (".type P = [a: number]", "records"),
        (".type T = A {} | B {}", "algebraic"),
        ("r(x) <= r(y) :- x < y.", "subsumption"),
        (".decl c(x: number) choice-domain x", "choice"),
        ("#include \"more.dl\"", "preprocessor"),
        ("r(ord(\"a\")).", "`ord`"),
        ("r(1) :- s(1).", "`s` has no `.decl`"),
        ("r(\"a\").", "symbol, where number"),
        ("r(x) :- r(y).", "`x` must also stand"),
        ("r(n) :- n = count : r(_).", "through a cycle"),
        ("r(1). r(1 / (x - 1)) :- r(x).", "division by zero"),
        (".input r", "r.facts"),
        (".input r(filename=\"bad.facts\")", "line 2: `2147483648` is no number"),
        (".input r(IO=sqlite)", "`IO=sqlite`"),
    ];
    for (text, reason) in cases {
        sandbox
            .program(&format!(".decl r(x: number)\n.output r\n{text}"), &[])
            .fails_with(&[reason]);
        assert_eq!(sandbox.files(), ["bad.facts", "p.dl"], "{text}");
    }
}

#[test]
fn a_functor_sees_only_the_rows_that_an_earlier_relation_has() {
    let text = r#"
        .decl word, digits(s: symbol) word("12"). word("x"). word("0").
        .decl known(n: number) known(12). known(0).
        digits(s) :- word(s), match("[0-9]+", s).
        r(n) :- digits(s), known(to_number(s)), n = 24 / to_number(s), to_number(s) != 0."#;
    assert_eq!(rows("n: number", text), ["2"]);
}

#[test]
fn a_program_past_a_limit_is_refused() {
    let sandbox = Sandbox::new();
    let names = Vec::from_iter((0..1000).map(|number| format!("r{number}")));
    let wide = format!(".decl {}({}: number)", names.join(", "), names.join(": number, "));
    let doubling =
        (1..60).map(|n| format!(".comp C{n} {{ .init a = C{0} .init b = C{0} }}", n - 1));
    let doubled = format!(".comp C0 {{ .decl r() }} {} .init c = C59", String::from_iter(doubling));
    let nested = (0..30)
        .fold("1".to_owned(), |inner, _| format!("sum {inner} : r(_){}", " + 1".repeat(400)));
    for text in [wide, doubled, format!(".decl r, s(x: number) s({nested}).")] {
        sandbox.program(&text, &[]).fails_with(&["than the limit"]);
    }
    sandbox.program("#include \"all.dl\"", &[]).fails_with(&["preprocessor"]);
}

#[test]
fn facts_in_a_program_are_no_rules() {
    let facts = String::from_iter((0..5000).map(|fact| format!("e({fact}).\n")));
    assert_eq!(
        rows("n: number", &format!(".decl e(x: number)\n{facts} r(count : e(_)).")),
        ["5000"]
    );
}

#[test]
#[ignore = "needs QUADRILLE_DATA"]
fn the_evaluation_tests_of_souffle_give_their_outputs_or_are_refused() {
    let data = PathBuf::from(
        std::env::var_os("QUADRILLE_DATA").expect("QUADRILLE_DATA names the data's folder"),
    );
    let entries = |folder: &Path| folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let name = |path: &Path| path.file_name().unwrap().to_str().unwrap().to_owned();
    let mut right = 0;
    for folder in entries(&data.join("data/souffle")).filter(|path| path.is_dir()) {
        let (sandbox, folder_name) = (Sandbox::new(), folder.to_str().unwrap());
        let [program, facts] =
            [name(&folder) + ".dl", "facts".into()].map(|file| format!("{folder_name}/{file}"));
        let ran = sandbox.run(&["run", &program, "-F", &facts]);
        // One program writes a symbol with a line end, which needs `rfc4180=true` here.
        let refusal =
            if name(&folder) == "symbol_operations" { "rfc4180=true" } else { "not supported" };
        if ran.status == Some(1) && ran.err.contains(refusal) {
            continue;
        }
        ran.ok();
        for expected in entries(&folder).filter(|path| name(path).ends_with(".csv")) {
            let lines = sorted(&std::fs::read_to_string(&expected).unwrap());
            assert_eq!(sandbox.lines(&name(&expected)), lines, "{expected:?}");
        }
        right += 1;
    }
    assert!(right >= 122, "{right}");
}

#[test]
fn a_program_of_many_strata_needs_no_temporary_file() {
    let stratum = |number: usize| {
        let (this, last) = (format!("r{number}"), format!("r{}", number - 1));
        format!(
            ".decl {this}(a: number, b: number)
            {this}(a, b) :- {last}(a, b), n = count : {{ {last}(c, _), c < a }}, n >= 0.
            {this}(a, c) :- {this}(a, b), {last}(b, c), a < c.\n"
        )
    };
    let strata = String::from_iter((1..=100).map(stratum));
    let text = format!(
        ".decl r0(a: number, b: number) r0(a, a + 1) :- a = range(0, 12). {strata} .printsize r100"
    );
    let sandbox = Sandbox::new();
    sandbox.write("e.csv", "1\n").run(&["load", "e.qdr", "e.csv"]).ok();
    let ran = sandbox.program(&text, &["-F", "e.qdr", "--temp-limit", "0"]).ok();
    assert_eq!(ran.out, "r100\t78\n");
}
