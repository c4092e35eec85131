//! Pages that are kept between runs.

#![cfg(unix)]

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use quadrille::{Database, ErrorKind, OpenOptions};
use quadrille_tests::server::Server;

use super::{FILE, LOOKUP, SUM, ask, assert_right, small_file};

fn entries(folder: &Path) -> Vec<PathBuf> {
    folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect()
}

/// The files of the cache in `folder`.
fn files(folder: &Path) -> Vec<PathBuf> {
    entries(folder).iter().filter(|path| path.is_dir()).flat_map(|path| entries(path)).collect()
}

fn open(url: &str, folder: &Path) -> Database {
    Database::open_with(url, &OpenOptions::new().cache_dir(folder)).unwrap()
}

#[test]
fn a_later_run_fetches_only_the_header_even_with_another_signature() {
    let (server, parent) = (Server::start(&FILE), tempfile::tempdir().unwrap());
    let folder = parent.path().join("new");
    // This run reads every page. Which pages a query has read ahead by its end depends on timing.
    open(&format!("{}?signature=hunter2", server.url()), &folder).verify().unwrap();
    let again = open(&format!("{}?signature=other", server.url()), &folder);
    assert_right(&again, LOOKUP);
    assert_eq!(again.traffic().map(|traffic| traffic.bytes_fetched()), Some(4096));

    for path in [vec![folder.clone()], entries(&folder), files(&folder)].concat() {
        assert_eq!(path.metadata().unwrap().mode() & 0o077, 0, "{path:?}");
        assert!(!path.to_string_lossy().contains("hunter2"));
    }
    fs::set_permissions(&entries(&folder)[0], Permissions::from_mode(0o777)).unwrap();
    let refused = Database::open_with(server.url(), &OpenOptions::new().cache_dir(&folder));
    assert_eq!(refused.unwrap_err().kind(), ErrorKind::Io(std::io::ErrorKind::PermissionDenied));
}

#[test]
fn a_cache_that_is_damaged_cut_or_deleted_under_a_reader_changes_no_answer() {
    let (server, folder) = (Server::start(&FILE), tempfile::tempdir().unwrap());
    let harms: [fn(&Path); _] = [
        |path| {
            let mut bytes = fs::read(path).unwrap();
            bytes.iter_mut().step_by(30_000).for_each(|byte| *byte ^= 1);
            fs::write(path, bytes).unwrap();
        },
        |path| fs::write(path, "").unwrap(),
        |path| fs::remove_dir_all(path.parent().unwrap()).unwrap(),
    ];
    for harm in harms {
        assert_right(&open(&server.url(), folder.path()), SUM);
        let database = open(&server.url(), folder.path());
        assert_right(&database, LOOKUP);
        harm(&files(folder.path())[0]);
        assert_right(&database, LOOKUP);
        assert_right(&database, SUM);
    }
}

#[test]
fn the_cache_stays_within_its_limit_and_drops_the_longest_unused_database() {
    let (folder, file) = (tempfile::tempdir().unwrap(), small_file(0));
    fs::write(folder.path().join("notes.pages"), &file).unwrap();
    let limit = file.len() as u64 * 5 / 2;
    let options = OpenOptions::new().cache_dir(folder.path()).cache_limit(limit);
    let requests_for = |url: String| {
        let database = Database::open_with(url, &options).unwrap();
        database.verify().unwrap();
        let used =
            files(folder.path()).into_iter().map(|path| path.metadata().unwrap().blocks() * 512);
        assert!(used.sum::<u64>() <= limit);
        database.traffic().unwrap().requests()
    };
    let server = Server::start(&file);
    let is_cached = ["a", "b", "a", "c", "a", "b"].map(|name| {
        // The times of files are only as fine as the system's tick.
        std::thread::sleep(std::time::Duration::from_millis(20));
        requests_for(format!("{}/{name}", server.origin)) == 1
    });
    assert_eq!(is_cached, [false, false, true, false, true, false]);
    assert!(requests_for(Server::start(&FILE).url()) > 1);
    assert!(folder.path().join("notes.pages").exists());
}

#[test]
fn readers_share_a_folder_and_each_keeps_to_its_version() {
    let (folder, text) = (tempfile::tempdir().unwrap(), "SELECT sum(c1) FROM t");
    let server = Server::start(b"");
    for file in [0, 0xffff].map(small_file) {
        server.replace(&file);
        let right = ask(&Database::from_bytes(file).unwrap(), text);
        std::thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| assert_eq!(ask(&open(&server.url(), folder.path()), text), right));
            }
        });
    }
    assert_eq!(files(folder.path()).len(), 2);
}
