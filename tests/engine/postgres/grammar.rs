//! Random expressions that mean the same here and in PostgreSQL.
//!
//! `{i}` stands for an expression of the sort `i`, and `{I}` for a column or a constant of that sort.

use fastrand::Rng;

/// A sort of expression: its letter, its type if the table has a column of it, its constants, and
/// its forms. A semicolon stands between those.
pub struct Sort {
    pub letter: char,
    pub column: Option<&'static str>,
    constants: &'static str,
    forms: &'static str,
}

/// The sorts that are compared as numbers, since PostgreSQL shows more digits, and how far they may differ.
pub const NUMBERS: [(char, f64); 6] =
    [('n', 0.0), ('e', 0.0), ('f', 0.0), ('r', 1e-15), ('q', 1e-12), ('g', 1e-12)];

pub const SORTS: &[Sort] = &[
    Sort {
        letter: 'i',
        column: Some("int"),
        constants: "0; 1; 2; 3; 5; 7; 10; 25; 125; (-1); (-3); (-8); 1000",
        forms: "{i} + {i}; {i} - {i}; {I} * {I}; {i} / nullif({i}, 0); {i} % nullif({i}, 0); - {i};
            abs({i}); {n}::int; {e}::int; {r}::int; {F}::int; {F}::real::int; {b}::int; {I} + '2';
            gcd({I}, {I}); {I} & {I}; length({s}); strpos({s}, {s}); ascii({s}); octet_length({s});
            regexp_count({s}, {x}); {d} - {d}; coalesce({i}, '4'); greatest({i}, {i}); {I}::text::int;
            CASE WHEN {b} THEN {i} ELSE {i} END; nullif({i}, {i})",
    },
    Sort {
        letter: 'n',
        column: Some("decimal(10,3)"),
        constants: "0.1; 0.3; 0.285; 0.5; 1.005; 1.1; 2.5; 4.35; 12.25; 100.0; (-0.125); (-1.5); (-2.675)",
        forms: "{n} + {n}; {n} - {i}; {N} * {N}; {n} % nullif({n}, 0); - {n}; abs({n}); sign({n});
            div({N}, nullif({N}, 0)); round({n}); round({n}, {k}); trunc({n}, {k}); floor({n}); ceil({n});
            round({e}); round({e}, {k}); trunc({e}); trunc({e}, {k}); floor({e}); ceil({e}); sign({e});
            round({r}); round({r}, {k}); trunc({r}, {k}); floor({r}); ceil({r}); {r}::decimal(20,2);
            {e}::decimal(20,1); {f}::decimal(30,2); round(({F} * {I})::numeric, {k}); {N} * '1.5';
            trunc(({F} * 100)::numeric); {F}::real::decimal(20,4); floor(log(5, 5 * {I} * {I} + 120));
            round(power({N}, 2), {k}); round(sqrt(abs({N})), {k}); round((SELECT {N})); coalesce({n}, {i});
            extract({field} FROM {t}); extract({field} FROM {z}); extract({date field} FROM {d});
            extract({interval field} FROM {v}); extract({time field} FROM {h})",
    },
    // Quotients that end after a few digits, and what is made of them.
    Sort {
        letter: 'e',
        column: None,
        constants: "",
        forms: "{N} / {divisor}; {I} / {divisor}; {N} / {divisor} * {I}; {N} / {divisor} + {N};
            {I} - {N} / {divisor}; {N} / {divisor} / {divisor}; {N} / {divisor} * {N}; abs({e}); - {e};
            {N} / {divisor} % 0.1; coalesce({e}, {N}); (SELECT DISTINCT {N} / {divisor});
            (SELECT max(x) FROM (SELECT {N} / {divisor} AS x UNION SELECT {I}) u)",
    },
    // Any one quotient.
    Sort {
        letter: 'r',
        column: None,
        constants: "",
        forms: "{N} / nullif({N}, 0); 100.0 * {I} / nullif({I}, 0); {I} / nullif({N}, 0);
            (SELECT avg(u.i) FROM t u WHERE u.id <= t.id); (SELECT avg(u.n) FROM t u WHERE u.id > t.id)",
    },
    Sort {
        letter: 'q',
        column: None,
        constants: "",
        forms: "{e}; {r}; {r} * {r}; {r} + {n}; floor({I}) / 2; sign({I}) / 4; div({I}, 2) / 2;
            sqrt(abs({N})); ln(abs({N}) + 1); power({N}, 3); {F}::numeric; log(2, abs({N}) + 1)",
    },
    Sort {
        letter: 'f',
        column: Some("float8"),
        constants: "0.285::float8; 2.5::float8; 3.5::float8; 4.35::float8; 5::float8; (-0.5)::float8;
            1e-5::float8; 1234567.5::float8; (-7.25)::float8",
        forms: "{f} + {f}; {f} - {n}; {f} * {i}; {f} / nullif({f}, 0); round({f}); floor({f}); ceil({f});
            trunc({f}); abs({f}); sign({f}); {n}::float8; {e}::float8; {i}::float8; {f}::text::float8",
    },
    Sort {
        letter: 'g',
        column: None,
        constants: "",
        forms: "sqrt(abs({f})); ln(abs({f}) + 1); exp({F} / 1e6); power({I}, 2); sin({F}); atan({f}); cbrt({f})",
    },
    Sort {
        letter: 's',
        column: Some("text"),
        constants: r"''; 'a'; 'ab'; 'abcd'; 'aab'; 'abab'; 'b a'; 'Müller'; 'É_1'; ' a.b '; '<b>x</b>';
            'a%b'; '12-ab'; 'cabbac'; E'a\nb'; 'A\b'",
        forms: r"{s} || {s}; {s} || {i}; concat({s}, {i}, {s}); concat_ws({s}, {s}, {s}); upper({s});
            lower({s}); initcap({s}); reverse({s}); substr({s}, {k}); substr({s}, '2'); left({s}, {k});
            substring({s} FROM {k} FOR abs({k})); right({s}, {k}); btrim({s}, {s}); ltrim({s}); repeat({s}, {k});
            rtrim({s}, {s}); lpad({s}, {k} + 4, {s}); rpad({s}, 5); replace({s}, {s}, {s}); {s}::varchar(2);
            translate({s}, {s}, {s}); split_part({s}, {s}, nullif({k}, 0)); {i}::text; {b}::text;
            (abs({f}) * 1e9)::text; (abs({f}) / 100)::text; abs({F})::real::text; round({r}, {k})::text;
            round({n}, {k})::text; 'Q' || ceil({e}); {d}::text; {t}::text; {z}::text; {v}::text; {h}::text;
            substring({s} FROM {x}); regexp_substr({s}, {x}); regexp_replace({s}, {x}, {s});
            regexp_replace({s}, {x}, '<\1|\2|\&>', {flags}); substring({s}, {similar}, '#');
            to_char({t}, {format}); to_char({z}, {format}); to_char({d}, {format});
            to_char({h}, 'HH12:MI:SS.MS am SSSS'); to_char({v}, 'YYYY MM DD HH24:MI:SS.US')",
    },
    Sort {
        letter: 'p',
        column: None,
        constants: "",
        forms: r"regexp_replace({S}, {x}, '<\1|\2|\3|\&>', {flags}); substring({S} FROM {x});
            regexp_like({S}, {x}, 'i')::text; ({S} SIMILAR TO {similar} ESCAPE '#')::text",
    },
    Sort {
        letter: 'b',
        column: Some("bool"),
        constants: "true; false",
        forms: "{i} < {i}; {n} >= {n}; {e} = {n}; {e} < {e}; {r} > {N}; {r} = {r}; {f} <= {f}; {s} < {s};
            {i} = '2'; '7' > {i}; {n} < ' 1.1'; {f} = '2.5'; {e} >= '0.5'; {i} IN ('1', '3'); {b} = 't';
            {i} BETWEEN '0' AND '5'; {s} LIKE {like}; {s} ILIKE {like}; {s} ~ {x}; {s} ~* {x}; 'of'::bool;
            {s} SIMILAR TO {similar}; {d} < {t}; {t} = {z}; {z} > '2024-02-29 01:00+02'; {h} <= {h};
            {h} < '12:00'; {v} = {v}; {v} < {v}; {v} IN ({V}, {V}); {v} IN (SELECT v FROM t); NOT {b};
            {v} > ALL (SELECT v FROM t WHERE id < 3); {b} AND {b}; {b} OR {b}; {n} IS NULL;
            {v} IS DISTINCT FROM {v}",
    },
    Sort {
        letter: 'd',
        column: Some("date"),
        constants: "DATE '2024-01-31'; DATE '2024-02-29'; DATE '1999-12-31'; DATE '2021-01-03'; DATE '1969-07-20'",
        forms: "{d} + {I}; {d} - {I}; {t}::date; {z}::date; {moment}::date; make_date(2020, 2, abs({k}) + 1);
            least({d}, {d})",
    },
    Sort {
        letter: 't',
        column: Some("timestamp"),
        constants: "TIMESTAMP '2024-01-31 13:45:10'; TIMESTAMP '2000-12-31 23:59:59.999999';
            TIMESTAMP '1969-12-31 00:00:00.25'; TIMESTAMP '2024-02-29'; TIMESTAMP '2027-01-01 12:00'",
        forms: "{t} + {v}; {d} - {v}; {v} + {t}; {d} + {h}; {h} + {d}; {t} + {h}; {t} - {h}; date_trunc({unit}, {t});
            {d}::timestamp; {z}::timestamp; {moment}::timestamp; make_timestamp(2001, 2, 3, 4, 5, abs({F}) / 1e5)",
    },
    Sort {
        letter: 'z',
        column: Some("timestamptz"),
        constants: "TIMESTAMPTZ '2024-02-29 01:00+02'; TIMESTAMP WITH TIME ZONE '1999-12-31 23:30:00.5-05:30';
            TIMESTAMPTZ '2024-01-31 13:45:10'",
        forms: "{z} + {v}; {z} - {v}; date_trunc({unit}, {z}); {t}::timestamptz; {d}::timestamptz;
            {moment}::timestamptz; coalesce({z}, {t}); greatest({z}, {z})",
    },
    Sort {
        letter: 'h',
        column: Some("time"),
        constants: "TIME '00:00'; TIME '13:45:10'; TIME '23:59:59.5'; TIME '04:05:06.000007'; TIME '24:00'",
        forms: "{h} + {v}; {v} + {h}; {h} - {v}; '1 hour' + {h}; {h} + '2 min'; {t}::time; {z}::time; {v}::time; {h}::text::time;
            make_time(abs({k}), 5, 6.5); '10:00:00.123456+02'::time; least({h}, {h})",
    },
    Sort {
        letter: 'v',
        column: Some("interval"),
        constants: "INTERVAL '1 day'; INTERVAL '24 hours'; INTERVAL '1 month'; INTERVAL '30 days'; INTERVAL '0';
            INTERVAL '-1 year 2 days 03:04:05.5'; INTERVAL '90 minutes'; INTERVAL '720:00';
            INTERVAL '0.3 mon 1.25 days 4:05'",
        forms: "{v} + {v}; {v} - {v}; - {v}; {V} * {N}; {V} / {divisor}; {V} / 7; {t} - {t}; {z} - {t}; {h} - {h}; {h} - '1:30';
            {h}::interval; {span}::interval; {span}::interval; {v}::text::interval; date_trunc({unit}, {v})",
    },
];

/// Aggregates of all rows, each after its sort.
pub const AGGREGATES: &str = "i count({s}); i sum({i}); n sum({n}); q avg({i}); q avg({n}); q sum({r});
    n round(avg({I})); n round(avg({N}), {k}); i avg({I})::int; n floor(avg({N}) * 4); n round(sum({e}), {k});
    q variance({N}); q stddev_pop({I}); n round(var_pop({I}), {k}); g avg({F}); s max({s}); b bool_or({b});
    s string_agg({s}, ',' ORDER BY id); i count(DISTINCT {e}); i count(DISTINCT {v}); h max({h}); z min({z});
    b max({v}) > min({v}); v sum({v}); v avg({v}); q avg({i}) FILTER (WHERE {b});
    i (SELECT count(*) FROM (SELECT DISTINCT {v} FROM t) u); i (SELECT count(*) FROM t u JOIN t w USING (v));
    i (SELECT max(c) FROM (SELECT count(*) AS c FROM t GROUP BY v) u);
    i (SELECT count(*) FROM (SELECT v FROM t UNION SELECT {v} FROM t) u);
    i (SELECT count(*) FROM (SELECT v FROM t EXCEPT SELECT {v} FROM t) u)";

/// Things that are one of a few words.
const WORDS: [(&str, &str); 9] = [
    ("k", "0; 1; 2; 3; (-1)"),
    ("divisor", "0.1; 0.4; 2.0; 2.5; 8.0; 100.0; (-0.5)"),
    ("flags", "''; 'g'; 'gi'; 'gn'; 'gx'; 'gp'; 'gw'"),
    ("field", "{date field}; {time field}"),
    ("date field", "millennium; century; decade; year; isoyear; quarter; month; week; day; doy; dow; isodow; epoch"),
    ("time field", "hour; minute; second; milliseconds; microseconds; epoch"),
    ("interval field", "{time field}; millennium; century; decade; year; quarter; month; day"),
    ("unit", "'millennium'; 'century'; 'decade'; 'year'; 'quarter'; 'month'; 'week'; 'day'; 'hour'; 'second'; 'ms'"),
    (
        "moment",
        "'2024-01-01 01:00+02'; '2023-12-31T23:30:00-05:30'; '2024-03-01'; ' 2024-3-1 4:05:06.1234567 ';
        '2024-02-28 23:59:59.9999999Z'",
    ),
];

/// Quoted text that is a few pieces, one after another.
const TEXTS: [(&str, &str); 5] = [
    (
        "x",
        r"a; b; a; b; c; .; a*; b+; .*; .*?; a?; b??; (a); (.); (a|ab); (b|bc|c*); (ab)?; (a|b)*; (.*); (.+?);
        (a*)+; (a+|b)*?; (?:ab|a); ((a)|b)+; [ab]{2}; (.){1,2}; (b?){0,2}; |; ^; $; \w; \W; \d+; \s; \y; \m; \M; \<; \.;
        \b; [^a]; [[:alpha:]]+; [^[:alnum:]_]; [[:upper:]]; [[:punct:]]; []a-]; [\w.]; [a&&b]; ü; \u00e9; a{; \B",
    ),
    ("like", r"a; b; %; %; _; \%; \_; Ü"),
    (
        "similar",
        r##"a; b; %; %; _; .; (a|b); b*; a+; [ab]; [^a]; [[:alnum:]_]+; [%]; []_]; #"%b#"; #d; c?; |"##,
    ),
    (
        "format",
        r#"YYYY; YY; Y,YYY; IYYY; MM; FMMM; Mon; MONTH; FMMonth; month; DD; DDth; FMDDTH; DDD; IDDD; D; ID; Day; DY; dy;
        W; WW; IW; Q; CC; J; RM; HH; HH12; hh24; MI; SS; SSSS; MS; US; FF2; AM; p.m.; BC; TZ; OF; TZH:TZM; -; /; :; T; "at"; of"#,
    ),
    (
        "span",
        "1.5 years ; -2 weeks ; 3 d ; 4 hours ; -7.5 min ; 2 ; 12 s ; 1:02 ; 03:25.5 ; -4:05:06 ; 1-2 ",
    ),
];

/// Generates expressions.
pub struct Generator(pub Rng);

impl Generator {
    /// One of some things that have semicolons between them.
    pub fn pick(&mut self, choices: &'static str) -> &'static str {
        self.0.choice(Vec::from_iter(choices.split(';').map(str::trim_start))).unwrap()
    }

    /// A constant of a sort, or now and then null.
    pub fn cell(&mut self, sort: &Sort) -> String {
        let constant = if self.0.usize(..8) == 0 { "NULL" } else { self.pick(sort.constants) };
        format!("CAST({constant} AS {})", sort.column.unwrap())
    }

    /// An expression of a sort, with at most so many levels of forms that have constants.
    pub fn expression(&mut self, sort: &Sort, depth: usize) -> String {
        if sort.column.is_none() || depth > 0 {
            let form = self.pick(sort.forms);
            format!("({})", self.filled(form, depth.saturating_sub(1)))
        } else if self.0.usize(..3) == 0 {
            self.pick(sort.constants).into()
        } else {
            sort.letter.into()
        }
    }

    /// `form`, with something in place of each name in braces.
    pub fn filled(&mut self, form: &str, depth: usize) -> String {
        let Some((before, rest)) = form.split_once('{') else { return form.into() };
        let (name, after) = rest.split_once('}').unwrap();
        let part = if let Some((_, words)) = WORDS.iter().find(|(known, _)| *known == name) {
            let word = self.pick(words);
            self.filled(word, 0)
        } else if let Some((_, pieces)) = TEXTS.iter().find(|(known, _)| *known == name) {
            format!("'{}'", String::from_iter((0..self.0.usize(1..5)).map(|_| self.pick(pieces))))
        } else {
            let sort =
                SORTS.iter().find(|sort| name.eq_ignore_ascii_case(&sort.letter.to_string()));
            let depth = if name == name.to_lowercase() { self.0.usize(..=depth) } else { 0 };
            self.expression(sort.unwrap(), depth)
        };
        [before, &part, &self.filled(after, depth)].concat()
    }
}
