//! Databases at a URL. Every endpoint here is a server of the test's own, on loopback.

use std::time::{Duration, Instant};

use quadrille_tests::server::{Delivery, Reply, Server};

use crate::sandbox::{PROGRAM, Ran, Sandbox};

/// A sandbox that has `r.qdr`, and a server of that file.
pub fn published() -> (Sandbox, Server) {
    let sandbox = Sandbox::new();
    let rows = (0..30_000).map(|id| format!("{id},{}\n", id * 7919 % 30_011));
    sandbox.write("r.csv", format!("a,b\n{}", String::from_iter(rows))).load("r.csv", &[]).ok();
    let server = Server::start(&sandbox.read("r.qdr"));
    (sandbox, server)
}

/// Asks the database at `url` for one row, with no environment but these `variables`.
pub fn ask(sandbox: &Sandbox, url: &str, variables: &[(&str, &str)]) -> Ran {
    let variables = Vec::from_iter(variables.iter().map(|(name, value)| format!("{name}={value}")));
    let variables = Vec::from_iter(variables.iter().map(String::as_str));
    sandbox.feed(
        "env",
        &[&["-i"], &variables[..], &[PROGRAM, "query", url, "r(2, b)"]].concat(),
        b"",
    )
}

pub const ANSWER: &str = "b\n15838\n";

#[test]
fn every_command_takes_a_url_and_leaves_no_file() {
    let (sandbox, server) = published();
    let url = format!("'{}?key=value'", server.url());
    for line in [
        "quadrille query DB 'r(a, 7919)'",
        "quadrille query DB 'r(a, 7919)' --no-mmap",
        "quadrille explain DB 'r(a, 7919)'",
        "quadrille info DB --json",
        "quadrille info DB --map r",
        "quadrille verify DB",
        "quadrille export DB r --order-by a",
        "echo '.count r(a, b), a < 9;' | quadrille shell DB",
        "echo '.decl r(a: number, b: number) .input r .printsize r' | quadrille run - -F DB -D -",
        "quadrille load new.qdr DB --quiet && quadrille verify new.qdr && rm new.qdr",
        "quadrille load new.qdr r=DB --quiet && quadrille verify new.qdr && rm new.qdr",
    ] {
        let [local, remote] = ["r.qdr", &url].map(|at| sandbox.shell(&line.replace("DB", at)).ok());
        assert_eq!((local.out, local.err), (remote.out, remote.err), "{line}");
    }
    assert_eq!(sandbox.files(), ["r.csv", "r.qdr"]);

    let before = server.requests().len();
    for line in ["quadrille load DB r.csv", "quadrille export r.qdr r --output DB"] {
        let ran = sandbox.shell(&line.replace("DB", &url));
        ran.fails_with(&["written to a URL"]);
        assert!(!ran.err.contains("value"), "{ran:?}");
    }
    assert_eq!(server.requests().len(), before);
}

#[test]
fn stats_count_what_each_query_fetched_and_a_cache_keeps_it() {
    let (sandbox, server) = published();
    let stats = || {
        let arguments = ["query", &server.url(), "--batch", "-", "--stats", "--cache-dir", "pages"];
        let ran = sandbox.feed(PROGRAM, &arguments, b"r(a, b)\nr(a, b)\n").ok();
        let lines = ran.err.lines().map(|line| serde_json::from_str(line).unwrap());
        let counts = |line: serde_json::Value| {
            ["requests", "bytes_fetched"].map(|name| line[name].as_u64().unwrap() as usize)
        };
        Vec::from_iter(lines.map(counts))
    };
    assert_eq!(stats(), [[server.requests().len(), server.bytes()], [0, 0]]);
    assert_eq!(stats(), [[1, 4096], [0, 0]]);
    assert!(!sandbox.run(&["query", "r.qdr", "r(2, b)", "--stats"]).ok().err.contains("requests"));
}

#[test]
fn a_timeout_or_ctrl_c_ends_a_wait_at_any_stage() {
    let (sandbox, server) = published();
    for stage in [0, 1, 3] {
        for how in ["timeout", "signal"] {
            let first = server.requests().len() + stage;
            server.answer(move |request, reply| match request.number < first {
                true => reply,
                false => reply.sent(Delivery::Stalled),
            });
            let (url, started) = (server.url(), Instant::now());
            let arguments = ["query", &url, "r(a, b)", "--timeout", "500ms"];
            if how == "timeout" {
                sandbox.run(&arguments).fails_with(&["timed out"]);
            } else {
                let mut child = sandbox.command(PROGRAM, &arguments[..3]).spawn().unwrap();
                while server.requests().len() <= first {
                    std::thread::sleep(Duration::from_millis(5));
                }
                sandbox.shell(&format!("kill -INT {}", child.id())).ok();
                assert!(matches!(child.wait().unwrap().code(), None | Some(130)));
            }
            // Left alone, it would wait for 30 s.
            assert!(started.elapsed() < Duration::from_secs(9), "{how} at {stage}");
        }
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_long_fetch_shows_progress_on_a_terminal_and_nowhere_else() {
    let (sandbox, server) = published();
    server.answer(|request, reply| {
        std::thread::sleep(Duration::from_millis(if request.range.start == 0 { 1800 } else { 0 }));
        reply
    });
    let line = format!("quadrille verify {}", server.url());
    std::thread::scope(|scope| {
        scope.spawn(|| assert_eq!(sandbox.shell(&line).ok().err, ""));
        let shown = sandbox.shell(&format!("TERM=xterm script -qec '{line}' /dev/null")).ok().out;
        let last = shown.rsplit("\x1b[2K").next().unwrap();
        assert!(shown.contains("fetching") && last.starts_with("ok: 1 relation"), "{shown:?}");
    });
}

#[test]
fn s3_is_anonymous_without_credentials_and_asks_for_none_unless_told_to() {
    let (sandbox, server) = published();
    let metadata = Server::start(b"");
    metadata.answer(|request, _| match request.target.ends_with("/role") {
        true => Reply::new(
            200,
            r#"{"AccessKeyId": "FROMMETADATA", "SecretAccessKey": "s", "Token": "t",
                "Expiration": "2999-01-01T00:00:00Z"}"#,
        ),
        false => Reply::new(200, "role"),
    });
    let endpoints = [
        ("AWS_ENDPOINT_URL", &*server.origin),
        ("AWS_EC2_METADATA_SERVICE_ENDPOINT", &*metadata.origin),
        ("AWS_METADATA_ENDPOINT", &*metadata.origin),
    ];
    let signer_with = |more: &[(&str, &str)]| {
        let ran = ask(&sandbox, "s3://bucket/a b/r.qdr", &[&endpoints, more].concat());
        assert_eq!(ran.ok().out, ANSWER);
        let request = server.requests().pop().unwrap();
        assert_eq!(request.target, "/bucket/a%20b/r.qdr");
        let signature = request.headers.get("authorization")?.split_once("Credential=")?.1;
        Some(signature.split_once('/')?.0.to_owned())
    };
    assert_eq!(signer_with(&[]), None);
    assert_eq!(
        signer_with(&[("AWS_ACCESS_KEY_ID", ""), ("AWS_EC2_METADATA_DISABLED", "true")]),
        None
    );
    sandbox.write("token", "t");
    let container = [
        ("AWS_CONTAINER_CREDENTIALS_FULL_URI", &*metadata.origin),
        ("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", "token"),
    ];
    assert_eq!(signer_with(&container), None);
    let keys = [("AWS_ACCESS_KEY_ID", "GIVEN"), ("AWS_SECRET_ACCESS_KEY", "hunter2")];
    assert_eq!(signer_with(&keys).unwrap(), "GIVEN");
    assert!(metadata.requests().is_empty());
    assert_eq!(signer_with(&[("AWS_EC2_METADATA_DISABLED", "false")]).unwrap(), "FROMMETADATA");

    server.answer(|request, _| {
        Reply::new(403, format!("<Code>SignatureDoesNotMatch</Code>{:?}", request.headers))
    });
    let refused = |more: &[(&str, &str)]| {
        let ran = ask(&sandbox, "s3://bucket/r.qdr", &[&endpoints, more].concat());
        assert!(ran.status == Some(1) && !ran.err.contains("hunter2"), "{ran:?}");
        ran.err
    };
    let problem = "the server answered 403 Forbidden (SignatureDoesNotMatch)";
    let error = refused(&[keys[0], keys[1], ("AWS_SESSION_TOKEN", "hunter2")]);
    assert_eq!(error, format!("error: s3://bucket/r.qdr: {problem}\n"));
    let invalid = ask(&sandbox, "s3://me:hunter2@bucket/r.qdr", &endpoints);
    invalid.fails_with(&["error: s3://bucket/r.qdr: this URL is not valid"]);
    assert!(refused(&keys[1..]).contains("AccessKeyId"));
    assert!(!refused(&[keys[0], keys[1], ("AWS_SESSION_TOKEN", "hunter2\n")]).contains("panic"));
}

#[test]
fn a_url_in_the_wrong_place_is_named_without_its_secrets() {
    let (sandbox, url) = (Sandbox::new(), "'https://me:hunter2@127.0.0.1:9/r.qdr?key=hunter2'");
    sandbox.table("r.csv", "a,b\n1,2\n", &[]);
    for arguments in [
        "URL",
        "query r.qdr URL",
        "query r.qdr 'r(a, b)' URL",
        "query r.qdr 'r(a, b)' --limit=URL",
        "query r.qdr 'r(a, b)' --cache-dir URL",
        "query r.qdr --file URL",
        "export r.qdr URL",
        "info x-URL",
        "load new.qdr x-URL",
    ] {
        let ran = sandbox.shell(&format!("quadrille {}", arguments.replace("URL", url)));
        let is_named = ran.err.contains("https://127.0.0.1:9/r.qdr");
        assert!(ran.status != Some(0) && is_named && !ran.err.contains("hunter2"), "{ran:?}");
    }
}
