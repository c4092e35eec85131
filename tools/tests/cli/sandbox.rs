//! An empty folder to run the command in.

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_quadrille");

pub struct Sandbox(tempfile::TempDir);

#[derive(Debug)]
pub struct Ran {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Ran {
    /// Asserts success.
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.status, Some(0), "{self:?}");
        self
    }

    /// Asserts that it failed with status 1 and a message that has each of `parts`.
    #[track_caller]
    pub fn fails_with(&self, parts: &[&str]) {
        assert!(
            self.status == Some(1) && parts.iter().all(|part| self.err.contains(part)),
            "{self:?} should have {parts:?}"
        );
    }
}

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> &Self {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    /// The names of its files, hidden ones too.
    pub fn files(&self) -> Vec<String> {
        let mut names: Vec<_> = self
            .0
            .path()
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }

    /// `program`, with the sandbox as both its working and its temporary folder.
    pub fn command(&self, program: &str, arguments: &[&str]) -> Command {
        let mut command = Command::new(program);
        let folder = std::path::Path::new(PROGRAM).parent().unwrap();
        let path = std::env::join_paths(
            [folder.to_owned()]
                .into_iter()
                .chain(std::env::split_paths(&std::env::var_os("PATH").unwrap())),
        );
        command
            .args(arguments)
            .current_dir(&self.0)
            .env("TMPDIR", self.0.path())
            .env("PATH", path.unwrap());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Ran {
        self.feed(PROGRAM, arguments, b"")
    }

    /// Runs a line of shell, in which `quadrille` is the command under test.
    pub fn shell(&self, line: &str) -> Ran {
        self.feed("bash", &["-o", "pipefail", "-c", line], b"")
    }

    /// Runs the command with these `arguments` of shell, in at most 600 MB and 20 s of processor time.
    pub fn capped(&self, arguments: &str) -> Ran {
        self.shell(&format!("ulimit -d 600000 -t 20; quadrille {arguments} --threads 2"))
    }

    pub fn feed(&self, program: &str, arguments: &[&str], input: &[u8]) -> Ran {
        let mut child = self.command(program, arguments).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let output = std::thread::scope(|scope| {
            scope.spawn(move || stdin.write_all(input));
            child.wait_with_output().unwrap()
        });
        let [out, err] = [output.stdout, output.stderr]
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Ran { status: output.status.code(), out, err }
    }

    /// Loads `file` as the relation `r` of `r.qdr`.
    pub fn load(&self, file: &str, options: &[&str]) -> Ran {
        self.run(&[&["load", "r.qdr", &format!("r={file}"), "--force"], options].concat())
    }

    /// The lines of the answer to a query on `r.qdr`, as CSV without its header, sorted.
    pub fn answer(&self, query: &str) -> Vec<String> {
        let out = self.run(&["query", "r.qdr", query]).ok().out;
        let mut rows: Vec<String> = out.lines().skip(1).map(str::to_owned).collect();
        rows.sort();
        rows
    }

    /// Writes a file, and returns what loading it says and its rows as CSV.
    #[track_caller]
    pub fn table(
        &self,
        name: &str,
        bytes: impl AsRef<[u8]>,
        options: &[&str],
    ) -> (String, Vec<String>) {
        let said = self.write(name, bytes).load(name, &[options, &["--quiet"]].concat()).ok().err;
        (said, self.answer("SELECT * FROM r"))
    }

    /// The rows of `r` as JSON, which shows their types, sorted as text.
    pub fn rows(&self) -> Vec<String> {
        let mut rows: Vec<String> = self
            .run(&["export", "r.qdr", "r", "--format", "jsonl"])
            .ok()
            .out
            .lines()
            .map(str::to_owned)
            .collect();
        rows.sort();
        rows
    }
}

/// A header and `rows` rows of two integers.
pub fn edges(rows: usize) -> String {
    ["src,dst\n".to_owned()]
        .into_iter()
        .chain((0..rows).map(|row| format!("{},{}\n", row / 50, row * 7919 % (rows / 50 + 53))))
        .collect()
}
