//! Files with any contents and valid checksums, to reach the code behind the checks.

use std::io::Write;

use quadrille_format::dictionary::Descriptor;
use quadrille_format::page::{Header, PAGE_SIZE, PageWriter};
use zerocopy::little_endian::U64;
use zerocopy::{FromBytes, IntoBytes};

/// What checksums protect in a database: the header's fields, then the body without its padding.
pub fn contents(file: &[u8]) -> Vec<u8> {
    let header = Header::parse(file).expect("a database");
    let body = &file[PAGE_SIZE..header.table().offset() as usize];
    let used = body.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    [
        header.catalog.as_bytes(),
        header.relations.as_bytes(),
        header.dictionary.as_bytes(),
        &body[..used],
    ]
    .concat()
}

/// The file that has these [`contents`], if they are long enough to hold the header's fields.
pub fn seal(contents: &[u8]) -> Option<Vec<u8>> {
    let ([catalog, relations], rest) = <[U64; 2]>::read_from_prefix(contents).ok()?;
    let (dictionary, body) = Descriptor::read_from_prefix(rest).ok()?;
    let mut file = Vec::new();
    let mut pages = PageWriter::new(&mut file).ok()?;
    pages.write_all(body).and_then(|()| pages.write_all(&[0; 16])).ok()?;
    let header = pages.finish(dictionary, catalog.get(), relations.get()).ok()?;
    file[..PAGE_SIZE].copy_from_slice(&header);
    Some(file)
}
