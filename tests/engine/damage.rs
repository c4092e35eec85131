//! Damage is an error: never a wrong answer, a panic or a hang.

use quadrille::{BuildOptions, Column, Database, ErrorKind, Type, Value};
use quadrille_format::page::{PAGE_SIZE, checksum};
use quadrille_tests::{abuse, columns, file_of, forge, random_rows, sorted};

/// Some pages of dictionary, of a trie with two levels of nodes, and of text.
fn file(rows: usize) -> Vec<u8> {
    let fill = |builder: &mut quadrille::Builder| {
        builder.add_rows(
            "edge",
            &columns(2, Type::Int),
            random_rows::<2>(rows, 3000).map(|[a, b]| [a * a / 3000, b]),
        )?;
        builder.add_rows(
            "name",
            &columns(1, Type::Text),
            (0..rows / 20).map(|i| [format!("name {}", i * i)]),
        )
    };
    file_of(BuildOptions::new(), fill).unwrap()
}

/// Carried columns in each encoding, rows that repeat, and a dictionary that is compressed.
fn table_file() -> Vec<u8> {
    let kinds = [Type::Int, Type::Float, Type::Decimal, Type::Text, Type::Text, Type::Term];
    let row = |row: i64| -> [Value<'static>; 6] {
        [
            (row / 2).into(),
            (row % 7 > 0).then_some(row as f64 / 4.0).into(),
            Value::Decimal(i128::from(row % 3) << 100, 0),
            ["yes", "no"][row as usize % 2].into(),
            format!("{row} of many").into(),
            format!("\"{}\"^^<http://www.w3.org/2001/XMLSchema#int>", row % 3).into(),
        ]
    };
    let options = BuildOptions::new().layout("a", "c0").keep_duplicates(true);
    let file = file_of(options, |builder| {
        let columns = Vec::from_iter(
            (0..).zip(kinds).map(|(place, kind)| Column::new(format!("c{place}"), kind)),
        );
        builder.add_rows("a", &columns, (0..300).map(row))?;
        let repeating = (0..3).chain(0..2).map(|number| row(number).into_iter().skip(2));
        builder.add_rows("b", &columns[2..], repeating)?;
        let prose = (0..200)
            .map(|line| [format!("{line}{}", " of many".repeat(if line < 70 { 64 } else { 2 }))]);
        builder.add_rows("c", &columns[4..5], prose)
    });
    file.unwrap()
}

const TABLE_QUERIES: [&str; 3] = [
    "q(sum(x), max(d), min(t), count(w)) :- a(_, x, d, w, t, n), n > 0.",
    "q(k) :- a(k, _, d, _, t, n), b(d, _, t, n).",
    "c(t), t > '97'",
];

#[test]
fn a_flipped_bit_in_a_carried_column_or_in_compressed_text_is_caught() {
    let sound = table_file();
    let right = answers_to(&Database::from_bytes(sound.clone()).unwrap(), TABLE_QUERIES);
    assert!(right.iter().all(|answer| answer.as_ref().is_ok_and(|rows| !rows.is_empty())));
    for offset in (PAGE_SIZE..sound.len()).step_by(61) {
        let mut bytes = sound.clone();
        bytes[offset] ^= 1 << (offset % 8);
        let database = Database::from_bytes(bytes).unwrap();
        for (answer, right) in answers_to(&database, TABLE_QUERIES).iter().zip(&right) {
            assert!(
                answer == right
                    || answer.as_ref().is_err_and(|error| error.kind() == ErrorKind::Damaged)
            );
        }
        let message = database.verify().unwrap_err().to_string();
        assert!(message.contains(&format!("page {} is damaged", offset / PAGE_SIZE)), "{message}");
    }
}

/// Reads the file of these forged contents in every way, and returns whether it fails to verify.
fn is_rejected(forged: &[u8]) -> bool {
    abuse::reader(forged);
    Database::from_bytes(forge::seal(forged).unwrap())
        .and_then(|database| database.verify())
        .is_err()
}

#[test]
fn forged_blocks_symbols_and_directories_do_no_harm() {
    let file = table_file();
    let (contents, database) = (forge::contents(&file), Database::from_bytes(file).unwrap());
    // The first keys of the dictionary are plain, as are those in the test of forged files.
    let start = database.dictionary_bytes() as usize - 4000;
    let (mut random, mut rejected) = (fastrand::Rng::with_seed(2), 0);
    for offset in
        (start..contents.len()).filter(|offset| offset % 113 == 0 || offset + 330 > contents.len())
    {
        let mut forged = contents.clone();
        forged[offset] = [0, 0xff, random.u8(..)][random.usize(..3)];
        rejected += usize::from(forged != contents && is_rejected(&forged));
    }
    assert!(rejected > 100, "{rejected}");
}

fn answers(database: &Database) -> [quadrille::Result<Vec<String>>; 3] {
    let texts = [
        "q(count(), sum(a), sum(b)) :- edge(a, b), b < 300.",
        "edge(5, b)",
        "name(n), n > 'name 8'",
    ];
    answers_to(database, texts)
}

fn answers_to(database: &Database, texts: [&str; 3]) -> [quadrille::Result<Vec<String>>; 3] {
    texts.map(|text| sorted(database.prepare(text)?.run()))
}

/// Asserts that `bytes` fail to verify, and that each query on them fails or is right.
/// Returns the error.
fn assert_caught(bytes: Vec<u8>, right: &[quadrille::Result<Vec<String>>; 3]) -> quadrille::Error {
    let database = match Database::from_bytes(bytes) {
        Ok(database) => database,
        Err(error) => return error,
    };
    for (answer, right) in answers(&database).iter().zip(right) {
        assert!(
            answer == right
                || answer.as_ref().is_err_and(|error| error.kind() == ErrorKind::Damaged),
            "{answer:?}"
        );
    }
    database.verify().unwrap_err()
}

#[test]
fn a_flipped_bit_in_any_byte_is_caught_and_its_page_named() {
    let sound = file(6000);
    let right = answers(&Database::from_bytes(sound.clone()).unwrap());
    let mut named = 0;
    assert!(right.iter().all(|answer| answer.as_ref().is_ok_and(|rows| !rows.is_empty())));
    for offset in 0..sound.len() {
        let mut bytes = sound.clone();
        bytes[offset] ^= 1 << (offset % 8);
        let error = assert_caught(bytes, &right);
        let message = error.to_string();
        assert!(
            error.kind() == ErrorKind::Damaged
                && message.contains(&format!("page {} is damaged", offset / PAGE_SIZE)),
            "{offset}: {error}"
        );
        named += usize::from(message.contains("relation `edge`"));
    }
    assert!(named >= 2 * PAGE_SIZE);
}

#[test]
fn a_file_cut_short_or_extended_is_refused() {
    let sound = file(6000);
    for len in (1..sound.len())
        .filter(|len| len % PAGE_SIZE < 2 || len % 997 == 0 || *len == sound.len() - 1)
    {
        let error = Database::from_bytes(sound[..len].to_vec()).unwrap_err();
        assert!(
            error.to_string().contains(&format!("page {}", len / PAGE_SIZE))
                && error.to_string().contains("cut short"),
            "{len}: {error}"
        );
    }
    assert_eq!(
        Database::from_bytes([sound, vec![0]].concat()).unwrap_err().kind(),
        ErrorKind::Damaged
    );
}

#[test]
fn swapped_pages_and_pages_of_another_database_are_caught() {
    let (sound, other) = (file(6000), file(6001));
    assert_eq!(sound.len(), other.len());
    let right = answers(&Database::from_bytes(sound.clone()).unwrap());
    let pages = sound.len() / PAGE_SIZE;
    for (first, second) in
        (0..pages).flat_map(|first| (0..first).map(move |second| (first, second)))
    {
        let mut swapped: Vec<&[u8]> = sound.chunks(PAGE_SIZE).collect();
        swapped.swap(first, second);
        assert_caught(swapped.concat(), &right);
        // Two foreign pages can be a page of the body and the table that vouches for it.
        for foreign in [&[first][..], &[second], &[first, second]] {
            let mixed = (0..pages).map(|page| {
                &(if foreign.contains(&page) { &other } else { &sound })[page * PAGE_SIZE..]
                    [..PAGE_SIZE]
            });
            let mixed = mixed.collect::<Vec<_>>().concat();
            if foreign != [pages - 1, 0] {
                assert_caught(mixed, &right);
            }
        }
    }
}

#[test]
fn another_kind_of_file_or_a_newer_version_says_so() {
    for bytes in [Vec::new(), b"src,dst\n1,2\n".to_vec(), vec![0; 3 * PAGE_SIZE]] {
        assert_eq!(Database::from_bytes(bytes).unwrap_err().kind(), ErrorKind::NotADatabase);
    }
    assert_eq!(Database::open(std::env::temp_dir()).unwrap_err().kind(), ErrorKind::NotADatabase);
    let mut newer = file(10);
    newer[8] = 99;
    let seal = checksum(&newer[..PAGE_SIZE - 4]);
    newer[PAGE_SIZE - 4..PAGE_SIZE].copy_from_slice(&seal);
    let error = Database::from_bytes(newer).unwrap_err();
    assert!(
        error.kind() == ErrorKind::NewerFormat && error.to_string().contains("version 99"),
        "{error}"
    );
}

#[test]
fn forged_files_with_valid_checksums_do_no_harm() {
    let contents = forge::contents(&file(700));
    let mut random = fastrand::Rng::with_seed(1);
    let mut rejected = 0;
    assert_eq!(Database::from_bytes(forge::seal(&contents).unwrap()).unwrap().verify(), Ok(()));
    // The header's fields are at the start; the nodes and the catalog are near the end.
    for offset in (0..contents.len())
        .filter(|&offset| offset < 70 || offset + 500 > contents.len() || offset % 16 == 0)
    {
        let mut forged = contents.clone();
        let len = [1, 1, 8][random.usize(..3)].min(forged.len() - offset);
        forged[offset..][..len].fill([0, 0xff, random.u8(..)][random.usize(..3)]);
        rejected += usize::from(forged != contents && is_rejected(&forged));
    }
    assert!(rejected > 300, "{rejected}");
}

#[test]
fn inputs_that_fuzzing_found_do_no_harm() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../fuzz/kept");
    for (name, target) in [
        ("reader", abuse::reader as fn(&[u8])),
        ("query", abuse::query),
        ("input", abuse::input),
        ("options", abuse::options),
        ("program", abuse::program),
        ("cache", abuse::cache),
    ] {
        let replayed = root
            .join(name)
            .read_dir()
            .unwrap()
            .map(|entry| target(&std::fs::read(entry.unwrap().path()).unwrap()));
        assert!(replayed.count() > 0);
    }
}
