//! A load that is killed or meets a failing system call leaves one whole database, and no litter.

use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;

use crate::sandbox::{PROGRAM, Sandbox, edges};

/// A load that spills, and replaces `r.qdr`.
const LOAD: [&str; 9] =
    ["load", "r.qdr", "r=new.csv", "--force", "--memory", "1MiB", "--threads", "1", "--quiet"];

/// A sandbox with the old database in place, and the bytes of the old one and the new.
fn before_load() -> (Sandbox, Vec<u8>, Vec<u8>) {
    let sandbox = Sandbox::new();
    sandbox.write("new.csv", edges(50_000)).run(&LOAD).ok();
    let new = sandbox.read("r.qdr");
    sandbox.feed(PROGRAM, &["load", "r.qdr", "r=-", "--force"], b"1,2\n").ok();
    let old = sandbox.read("r.qdr");
    (sandbox, old, new)
}

/// Makes calls of `syscall` go wrong in turn, in the way that `fault` says, and returns how many
/// there were. A spill makes many like writes, so those are thinned out, but for the last ones.
fn inject(syscall: &str, fault: &str) -> usize {
    let (sandbox, old, new) = before_load();
    let trace = format!("trace={syscall}");
    sandbox
        .feed("strace", &[&["-f", "-o", "trace", "-e", &trace, PROGRAM], &LOAD[..]].concat(), b"")
        .ok();
    let all = String::from_utf8(sandbox.read("trace")).unwrap();
    let thread = |line: &str| line.split(' ').next().map(str::to_owned);
    let busiest =
        all.lines().map(|line| all.lines().filter(|other| thread(other) == thread(line)).count());
    let last = busiest.max().unwrap_or(0);
    for call in (1..).filter(|call| *call <= 4 || call % 16 == 0 || call + 12 > last) {
        let rule = format!("inject={syscall}:{fault}:when={call}");
        let ran = sandbox.write("r.qdr", &old).feed(
            "strace",
            &[&["-f", "-o", "trace", "-e", &trace, "-e", &rule, PROGRAM], &LOAD[..]].concat(),
            b"",
        );
        let trace = String::from_utf8(sandbox.read("trace")).unwrap();
        let now = sandbox.read("r.qdr");
        if !trace.contains("INJECTED") && !trace.contains("SIGKILL") {
            assert!(ran.status == Some(0) && now == new, "{ran:?}");
            return call - 1;
        }
        let is_after_rename = ran.err.contains("the file is in place")
            || (ran.status != Some(1) && syscall == "fsync" && call == 2);
        assert!(
            ran.status != Some(0) && now == *if is_after_rename { &new } else { &old },
            "{rule}: {ran:?}"
        );
        // strace counts each thread's calls apart,
        // so the write of the message can be made to fail too.
        let told =
            ran.err.starts_with("error: r.qdr: ") || trace.contains("write(2, \"error: r.qdr: ");
        assert!(fault.starts_with("signal") || told, "{rule}: {ran:?}");
        // Only a kill between the link and the rename can leave a name behind,
        // and that file is whole.
        for name in sandbox.files().iter().filter(|name| name.starts_with('.')) {
            assert!(
                fault.starts_with("signal")
                    && syscall.contains("rename")
                    && sandbox.read(name) == new,
                "{rule}: {name}"
            );
            std::fs::remove_file(sandbox.path(name)).unwrap();
        }
        assert_eq!(sandbox.files(), ["new.csv", "r.qdr", "trace"]);
    }
    unreachable!()
}

#[test]
#[ignore = "needs strace"]
fn a_failure_or_a_kill_at_any_write_sync_link_or_rename_leaves_one_whole_database() {
    for fault in ["error=ENOSPC", "signal=KILL"] {
        assert!(inject("write", fault) > 10);
        assert_eq!(inject("fsync", fault), 2, "the file and its folder are synced");
        assert_eq!(inject("linkat", fault), 2);
        assert_eq!(inject("/^rename", fault), 1);
    }
}

#[test]
fn a_full_disk_leaves_the_old_database() {
    let (sandbox, old, _) = before_load();
    for blocks in [1, 8, 30] {
        sandbox
            .shell(&format!("trap '' XFSZ; ulimit -f {blocks}; quadrille {}", LOAD.join(" ")))
            .fails_with(&["r.qdr", "too large"]);
        assert!(sandbox.read("r.qdr") == old && sandbox.files() == ["new.csv", "r.qdr"]);
    }
    sandbox.shell("quadrille export r.qdr r > /dev/full").fails_with(&["No space left"]);
}

#[test]
fn a_load_that_is_interrupted_or_killed_leaves_nothing_behind() {
    let (sandbox, old, _) = before_load();
    for (signal, status) in [("INT", Some(130)), ("TERM", None), ("KILL", None)] {
        let mut child = sandbox
            .command(PROGRAM, &["load", "r.qdr", "r=-", "--force", "--memory", "1MiB"])
            .spawn()
            .unwrap();
        // Once a pipe has taken this much, the load is under way;
        // and it cannot end while the pipe is open.
        let mut input = child.stdin.take().unwrap();
        input.write_all(edges(300_000).as_bytes()).unwrap();
        sandbox.shell(&format!("kill -{signal} {}", child.id())).ok();
        assert_eq!(child.wait().unwrap().code(), status);
        assert!(sandbox.read("r.qdr") == old && sandbox.files() == ["new.csv", "r.qdr"]);
    }
}

#[test]
fn ctrl_c_stops_a_query() {
    let (sandbox, ..) = before_load();
    sandbox.run(&LOAD).ok();
    let mut child =
        sandbox.command(PROGRAM, &["query", "r.qdr", "r(a, b), r(c, d), r(e, f)"]).spawn().unwrap();
    child.stdout.as_mut().unwrap().read_exact(&mut [0; 1]).unwrap();
    sandbox.shell(&format!("kill -INT {}", child.id())).ok();
    let output = child.wait_with_output().unwrap();
    assert_eq!(
        (output.status.code(), &output.stderr[..]),
        (Some(130), &b"error: interrupted\n"[..])
    );
}

#[test]
fn the_file_has_the_permissions_of_the_umask_and_is_read_without_any_to_write() {
    let (sandbox, ..) = before_load();
    sandbox
        .shell("umask 027; quadrille load p.qdr r=new.csv; quadrille export p.qdr r --output p.csv")
        .ok();
    for name in ["p.qdr", "p.csv"] {
        assert_eq!(sandbox.path(name).metadata().unwrap().permissions().mode() & 0o777, 0o640);
    }
    // Root may write anywhere, so it gives that up first.
    let query = "$([ $(id -u) = 0 ] && echo setpriv --bounding-set=-dac_override) quadrille query p.qdr 'r(0, b)' --count";
    assert_eq!(sandbox.shell(&format!("chmod a-w p.qdr .; {query}; chmod u+w .")).ok().out, "50\n");
}

#[test]
fn a_replaced_file_keeps_its_access_control_list() {
    const ACL: &str = "system.posix_acl_access";
    let (sandbox, ..) = before_load();
    // The owner and the user 1234 may read, and neither the group nor the others.
    let entries = [(1u16, 6u16, u32::MAX), (2, 4, 1234), (4, 0, u32::MAX), (16, 4, u32::MAX)];
    let mut acl = 2u32.to_le_bytes().to_vec();
    for (tag, permissions, id) in entries.into_iter().chain([(32, 0, u32::MAX)]) {
        acl.extend([tag.to_le_bytes(), permissions.to_le_bytes()].concat());
        acl.extend(id.to_le_bytes());
    }
    let path = sandbox.path("r.qdr");
    match rustix::fs::setxattr(&path, ACL, &acl, rustix::fs::XattrFlags::empty()) {
        Err(rustix::io::Errno::NOTSUP) => return eprintln!("this file system has no ACLs"),
        outcome => outcome.unwrap(),
    }
    sandbox.run(&LOAD).ok();
    let mut kept = [0; 100];
    let len = rustix::fs::getxattr(&path, ACL, &mut kept[..]).unwrap();
    assert_eq!(kept[..len], acl);
}

#[test]
fn temporary_files_stop_at_their_limit() {
    let (sandbox, old, _) = before_load();
    sandbox.run(&[&LOAD[..], &["--temp-limit", "20KiB"]].concat()).fails_with(&["--temp-limit"]);
    assert!(sandbox.read("r.qdr") == old && sandbox.files() == ["new.csv", "r.qdr"]);
    sandbox.run(&[&LOAD[..], &["--temp-limit", "20MiB"]].concat()).ok();
    let sort = "query r.qdr 'SELECT * FROM r ORDER BY dst, src' --memory 64KiB --temp-limit";
    sandbox.capped(&format!("{sort} 20KiB")).fails_with(&["--temp-limit"]);
    assert_eq!(sandbox.capped(&format!("{sort} 20MiB")).ok().out.lines().count(), 50_001);
}

#[test]
fn processes_that_query_while_the_file_is_replaced_see_one_version() {
    let (sandbox, ..) = before_load();
    let script = "printf '1,2\\n' > old.csv
        for _ in 1 2; do (for _ in $(seq 8); do for f in new old; do quadrille load r.qdr r=$f.csv --force -q || echo failed; done; done) & done
        for _ in 1 2 3; do (for _ in $(seq 40); do quadrille query r.qdr 'r(a, b), a != b' --count || echo failed; done) & done; wait";
    let different = edges(50_000)
        .lines()
        .skip(1)
        .filter(|line| line.split_once(',').is_some_and(|(a, b)| a != b))
        .count()
        .to_string();
    let answers = sandbox.shell(script).ok().out;
    assert!(
        answers.lines().count() == 120
            && answers.lines().all(|answer| answer == "1" || answer == different),
        "{answers}"
    );
}
