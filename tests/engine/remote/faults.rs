//! Whatever a server does, there is a retry or a clear error: no hang, and no wrong answer.

use std::io::ErrorKind as Io;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use quadrille::{BuildOptions, Cancel, Database, Error, ErrorKind, Type, WaitLimit};
use quadrille_tests::server::{Delivery, Reply, Request, Server};
use quadrille_tests::{abuse, columns, file_of, forge, random_rows, sorted};

use super::{FILE, LOOKUP, SUM, ask, assert_right, small_file, word};

type Fault = fn(&Request, Reply) -> Reply;

#[track_caller]
fn assert_error<T: std::fmt::Debug>(outcome: Result<T, Error>, kind: ErrorKind, part: &str) {
    let error = outcome.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(part), "{error:?} lacks {part:?}");
}

/// Runs `test` on each of `cases` at once, since they spend their time waiting.
fn at_once<T: Sync>(cases: &[T], test: impl Fn(&T) + Sync) {
    std::thread::scope(|scope| cases.iter().for_each(|case| _ = scope.spawn(|| test(case))));
}

fn garbled(request: &Request, mut reply: Reply) -> Reply {
    reply.body[200 + request.number % 1000] ^= 1;
    reply
}

#[test]
fn a_header_that_is_garbled_anew_each_time_is_no_damage() {
    let server = Server::start(&FILE);
    server.answer(garbled);
    assert_error(Database::open(server.url()), ErrorKind::Io(Io::InvalidData), "different bytes");
}

#[test]
fn a_fault_that_passes_is_retried() {
    let faults: [Fault; _] = [
        |_, _| Reply::new(500, ""),
        |_, _| Reply::new(503, "<Error><Code>SlowDown</Code></Error>"),
        |_, _| Reply::new(429, "").with("Retry-After", 0),
        |_, reply| reply.sent(Delivery::Cut(0)),
        |_, reply| reply.sent(Delivery::Cut(3000)),
        garbled,
    ];
    at_once(&faults, |&fault| {
        let (server, spoilt) = (Server::start(&FILE), std::sync::Mutex::new(Vec::new()));
        server.answer(move |request, reply| {
            let mut spoilt = spoilt.lock().unwrap();
            let is_first = !spoilt.contains(&request.range.end);
            spoilt.push(request.range.end);
            if is_first { fault(request, reply) } else { reply }
        });
        assert_right(&Database::open(server.url()).unwrap(), LOOKUP);
    });
}

#[test]
fn replies_that_are_always_short_or_chunked_still_add_up() {
    let faults: [Fault; _] = [
        |request, _| {
            let start = request.range.start;
            Reply::part(&FILE, start..request.range.end.min(start + 3001))
        },
        |_, reply| reply.sent(Delivery::Cut(10_000)).with("Connection", "close"),
        |_, reply| reply.sent(Delivery::Chunked),
        |request, reply| reply.with("ETag", request.number).with("Last-Modified", "yesterday"),
    ];
    at_once(&faults, |&fault| {
        let server = Server::start(&FILE);
        server.answer(fault);
        assert_right(&Database::open(server.url()).unwrap(), SUM);
    });
}

#[test]
fn a_server_that_takes_few_requests_at_once_gets_few() {
    let (server, busy) = (Server::start(&FILE), AtomicUsize::new(0));
    server.answer(move |_, reply| {
        let is_full = busy.fetch_add(1, SeqCst) >= 2;
        std::thread::sleep(Duration::from_millis(if is_full { 0 } else { 5 }));
        busy.fetch_sub(1, SeqCst);
        if is_full { Reply::new(503, "") } else { reply }
    });
    let text = "SELECT note, price FROM orders WHERE id % 9000 = 1";
    assert_right(&Database::open(server.url()).unwrap(), text);
}

#[test]
fn a_fault_that_lasts_is_named_and_is_not_called_damage() {
    let faults: [(Fault, _, _); _] = [
        (|_, _| Reply::new(200, &FILE[..]), Io::Unsupported, "ignores range requests"),
        (|_, reply| reply.with("Content-Encoding", "gzip"), Io::Unsupported, "compresses"),
        (|_, _| Reply::part(&FILE, 1..4097), Io::Unsupported, "another range"),
        (|_, reply| Reply::new(206, reply.body), Io::Unsupported, "does not give its range"),
        (
            |_, reply| reply.with("Content-Range", format!("bytes 0-{0}/{0}", u64::MAX)),
            Io::Unsupported,
            "does not give its range",
        ),
        (|_, reply| Reply { body: FILE.clone(), ..reply }, Io::InvalidData, "sends more"),
        (
            |_, reply| Reply { body: vec![0; 5], ..reply },
            Io::UnexpectedEof,
            "cut short, in 6 tries",
        ),
        (|_, _| Reply::new(404, ""), Io::NotFound, "404 Not Found"),
        (
            |_, _| Reply::new(403, "<Code>ExpiredToken</Code>"),
            Io::PermissionDenied,
            "(ExpiredToken)",
        ),
        (|_, _| Reply::new(502, ""), Io::Other, "502 Bad Gateway, in 6 tries"),
        (|_, _| Reply::new(503, ""), Io::ResourceBusy, "503 Service Unavailable"),
        (|_, _| Reply::new(429, "").with("Retry-After", u64::MAX), Io::ResourceBusy, "429"),
        (
            |_, _| Reply::new(301, "").with("x-amz-bucket-region", "eu-north-1"),
            Io::Other,
            "set AWS_REGION=eu-north-1",
        ),
    ];
    let cases = Vec::from_iter(faults.iter().flat_map(|fault| [(fault, false), (fault, true)]));
    at_once(&cases, |&(&(fault, kind, part), is_open)| {
        let server = Server::start(&FILE);
        let opened = is_open.then(|| Database::open(server.url()).unwrap());
        server.answer(fault);
        let Some(database) = opened else {
            return assert_error(Database::open(server.url()), ErrorKind::Io(kind), part);
        };
        assert_error(ask(&database, SUM), ErrorKind::Io(kind), part);
        server.answer(|_, reply| reply);
        assert_right(&database, SUM);
    });
}

#[test]
fn a_redirect_is_not_followed_and_no_message_shows_a_secret() {
    let (server, other) = (Server::start(&FILE), Server::start(&FILE));
    let url = server.url().replace("//", "//me:hunter2@") + "?signature=hunter2";
    let database = Database::open(&url).unwrap();
    let request = &server.requests()[0];
    assert_eq!(request.target, "/db.qdr?signature=hunter2");
    assert_eq!(request.headers["authorization"], "Basic bWU6aHVudGVyMg==");

    let target = format!("{}?signature=hunter2", other.url());
    server.answer(move |_, _| Reply::new(302, "hunter2").with("Location", &target));
    let error = ask(&database, LOOKUP).unwrap_err().to_string();
    let problem = "the server answered 302 Found, a redirect to";
    assert!(error.starts_with(&format!("{}: {problem} {};", server.url(), other.url())), "{error}");
    assert!(other.requests().is_empty());
    let invalid = ["http://127.0.0.1:hunter2/x@127.0.0.1/db.qdr", "http://[?hunter2"];
    let errors = invalid.map(|url| Database::open(url).unwrap_err());
    assert!(
        errors.iter().all(|error| error.kind() == ErrorKind::Io(Io::InvalidInput)),
        "{errors:?}"
    );
    assert!(!format!("{database:?} {error} {errors:?}").contains("hunter2"));
}

#[test]
fn a_file_that_is_no_whole_database_is_refused_as_a_local_one_is() {
    for (file, kind, part) in [
        (&b""[..], ErrorKind::NotADatabase, "not a Quadrille database"),
        (b"<html>", ErrorKind::NotADatabase, "not a Quadrille database"),
        (&FILE[..100], ErrorKind::Damaged, "cut short"),
        (&FILE[..FILE.len() - 4096], ErrorKind::Damaged, "cut short"),
    ] {
        assert_error(Database::open(Server::start(file).url()), kind, part);
    }
}

#[test]
fn damage_on_the_server_is_damage_and_noise_on_the_way_is_not() {
    let file = small_file(0);
    for page in [20, file.len() / 4096 - 1] {
        let mut damaged = file.clone();
        damaged[page * 4096 + 9] ^= 1;
        let database = Database::open(Server::start(&damaged).url()).unwrap();
        for _ in 0..2 {
            assert_error(database.verify(), ErrorKind::Damaged, &format!("page {page} is damaged"));
        }
    }
    let server = Server::start(&file);
    let database = Database::open(server.url()).unwrap();
    server.answer(garbled);
    assert_error(database.verify(), ErrorKind::Io(Io::InvalidData), "different bytes each time");
}

#[test]
fn a_file_that_is_replaced_at_any_moment_gives_its_first_answer_or_an_error() {
    let (old, text) = (small_file(0), "SELECT sum(c1) FROM t");
    let right = ask(&Database::from_bytes(old.clone()).unwrap(), text);
    assert_eq!(small_file(0xffff).len(), old.len());
    for new in [small_file(0xffff), vec![7; old.len()], old[..8192].to_vec(), FILE.clone()]
        .map(Arc::<[u8]>::from)
    {
        let mut refusals = 0;
        for moment in 1..12 {
            let (server, new) = (Server::start(&old), new.clone());
            server.answer(move |request, reply| match request.number < moment {
                true => reply,
                false => Reply::part(&new, request.range.clone()),
            });
            let answer = ask(&Database::open(server.url()).unwrap(), text);
            if answer != right {
                assert_error(answer, ErrorKind::Io(Io::StaleNetworkFileHandle), "was replaced");
                refusals += 1;
            }
        }
        assert!(refusals >= 3, "{refusals}");
    }
}

#[test]
fn a_proxy_that_mixes_two_versions_is_named_and_is_not_called_damage() {
    for validator in ["ETag", "Last-Modified"] {
        let (server, new) = (Server::start(&small_file(0)), small_file(0xffff));
        server.answer(move |request, reply| match request.range.start {
            0 => reply.with(validator, "old"),
            _ => Reply::part(&new, request.range.clone()).with(validator, "new"),
        });
        let answer = ask(&Database::open(server.url()).unwrap(), "SELECT sum(c1) FROM t");
        assert_error(answer, ErrorKind::Io(Io::StaleNetworkFileHandle), "two versions");
    }
}

#[test]
fn a_date_to_retry_after_is_read_on_the_clock_of_the_server() {
    for (date, is_near) in
        [("Sun, 06 Nov 1994 08:49:37 GMT", true), ("Sun, 06 Nov 1994 09:49:37 GMT", false)]
    {
        let server = Server::start(&FILE);
        let first = AtomicUsize::new(0);
        server.answer(move |_, reply| match first.fetch_add(1, SeqCst) {
            0 => Reply::new(503, "")
                .with("Retry-After", date)
                .with("Date", "Sun, 06 Nov 1994 08:49:37 GMT"),
            _ => reply,
        });
        assert_eq!(Database::open(server.url()).is_ok(), is_near);
    }
}

#[test]
fn a_timeout_or_a_cancel_ends_a_wait_on_any_thread() {
    let (server, soon) = (Server::start(&FILE), Duration::from_millis(200));
    let database = Database::open(server.url()).unwrap();
    let run = database.prepare(SUM).unwrap().run().threads(4);
    server.answer(|request, reply| match request.range.len() > 1 << 16 {
        true => reply.sent(Delivery::Stalled),
        false => reply,
    });
    // Left alone, a stalled request would be made again only after 10 s.
    let started = Instant::now();
    assert_error(sorted(run.clone().timeout(soon)), ErrorKind::TimedOut, "timed out");
    assert_error(
        run.clone().timeout(soon).for_each_batch(|_| true),
        ErrorKind::TimedOut,
        "timed out",
    );
    let cancel = Cancel::new();
    std::thread::scope(|scope| {
        scope.spawn(|| (std::thread::sleep(soon), cancel.cancel()));
        assert_error(sorted(run.cancel_with(&cancel)), ErrorKind::Cancelled, "cancelled");
    });

    server.answer(|_, reply| reply.sent(Delivery::Stalled));
    let limit = WaitLimit::new().timeout(soon);
    assert_error(limit.apply(|| Database::open(server.url())), ErrorKind::TimedOut, "timed out");
    assert_error(limit.apply(|| database.verify()), ErrorKind::TimedOut, "timed out");
    let limit = WaitLimit::new().cancel_if(|| true);
    assert_error(
        limit.apply(|| ask(&database, "names(\"a\", b)")),
        ErrorKind::Cancelled,
        "cancelled",
    );
    assert!(started.elapsed() < Duration::from_secs(9));
}

#[test]
#[ignore = "waits for 10 s"]
fn a_stalled_request_is_made_again() {
    let server = Server::start(&FILE);
    server.answer(|request, reply| match request.number {
        3 => reply.sent(Delivery::Stalled),
        _ => reply,
    });
    assert_right(&Database::open(server.url()).unwrap(), LOOKUP);
}

#[test]
fn looking_ahead_in_a_forged_file_does_no_harm() {
    let file = file_of(BuildOptions::new().layout("t", "c0"), |builder| {
        builder.add_rows("e", &columns(2, Type::Int), random_rows::<2>(1500, 1 << 12))?;
        builder.add_rows("t", &columns(2, Type::Text), (0..300).map(|id| [word(id), word(-id)]))
    });
    let (contents, server) = (forge::contents(&file.unwrap()), Server::start(b""));
    let mut random = fastrand::Rng::with_seed(3);
    // The header's fields are at the start, and the catalog is at the end.
    for offset in (0..70).chain(contents.len() - 400..contents.len()).step_by(5) {
        let mut forged = contents.clone();
        forged[offset..].iter_mut().take(random.usize(1..9)).for_each(|byte| *byte |= 0xfe);
        server.replace(&forge::seal(&forged).unwrap());
        if let Ok(database) = Database::open(server.url()) {
            abuse::read_all(&database, false);
        }
    }
}
