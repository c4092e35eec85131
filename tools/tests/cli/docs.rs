//! Every `console` block of the docs runs, on the sample, and prints what the docs say.

use std::path::Path;

use crate::sandbox::Sandbox;

#[test]
fn the_examples_in_the_docs_print_what_they_say() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let pages = root
        .join("docs")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().unwrap() == "md");
    let mut checked = 0;
    for page in pages.chain(["README.md", "DESIGN.md"].map(|name| root.join(name))) {
        let sandbox = Sandbox::new();
        let text = std::fs::read_to_string(&page).unwrap();
        for name in ["sample/border.csv", "sample/country.csv", "sample/people.ttl"] {
            sandbox.write(name, std::fs::read(root.join(name)).unwrap());
        }
        sandbox.shell("quadrille load sample.qdr sample/*.csv --header").ok();
        let blocks =
            text.split("```console").skip(1).map(|block| block.split("```").next().unwrap());
        for example in blocks.flat_map(|block| block.split("\n$ ").skip(1)) {
            // A command goes on after a backslash, or while a quote is open.
            let mut ends = example.match_indices('\n').map(|(at, _)| at);
            let is_whole = |command: &str| {
                !command.ends_with('\\')
                    && ['\'', '"']
                        .iter()
                        .all(|&quote| command.matches(quote).count().is_multiple_of(2))
            };
            let (command, expected) = example
                .split_at(ends.find(|&at| is_whole(&example[..at])).unwrap_or(example.len()));
            let ran = sandbox.shell(&format!("({command}) 2>&1"));
            assert_eq!(
                ran.out.replace("\r\n", "\n").trim_end(),
                expected.trim_start_matches('\n').trim_end(),
                "{page:?}: {command}"
            );
            checked += 1;
        }
    }
    assert!(checked >= 20, "{checked}");
}
