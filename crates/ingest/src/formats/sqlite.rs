//! The tables of a SQLite file, as they are stored.
//!
//! The file is opened for reading only, and all tables are read in one transaction. Nothing that it
//! holds is run: no view, trigger, virtual table or computed column.

use std::error::Error;
use std::io::{self, Read};
use std::ops::Range;
use std::path::Path;

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use quadrille_value::text::excerpt;
use quadrille_value::{Type, Value};
use rusqlite::config::DbConfig;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, MAIN_DB, OpenFlags};

use super::extract::{ColumnTarget, Extract, Extracts, narrow};
use super::source::FileFacts;
use super::table_spool::{ExpansionLimit, TableSpool};
use crate::IngestError;
use crate::bytes::InputFile;
use crate::error::At;
use crate::load::Load;
use crate::warnings::listed_names;

pub const MAGIC: &[u8] = b"SQLite format 3\0";
/// The bytes of the header that say whether changes go to a write-ahead log first, and what they
/// are if not.
const MODE_BYTES: Range<usize> = 18..20;
const UNLOGGED: u8 = 1;
/// How `table_xinfo` marks a column that is computed when it is read.
const COMPUTED: i64 = 2;
/// How the names end of the tables in which SQLite keeps the index of a virtual table.
const INDEX_PARTS: [&str; 10] =
    ["config", "data", "docsize", "idx", "node", "parent", "rowid", "segdir", "segments", "stat"];

const WITHOUT_LOG: &str = "it was read without the -wal file that may hold its latest changes; \
                           if it has one, load the unpacked file with that beside it";

/// Opens a file where it is, and returns its size with that of its write-ahead log.
fn open_file(path: &Path, is_logged: bool) -> Result<(Connection, u64), Box<dyn Error>> {
    let path = path.canonicalize()?;
    let mut log = path.clone().into_os_string();
    log.push("-wal");
    let log = Path::new(&log).metadata().ok().map(|metadata| metadata.len());
    // With no log, no one has the file open. SQLite would make a log and leave it, or fail to.
    let is_immutable = u8::from(is_logged && log.is_none());
    let escaped = percent_encode(path.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    let connection =
        Connection::open_with_flags(format!("file:{escaped}?immutable={is_immutable}"), flags)?;
    Ok((connection, path.metadata()?.len() + log.unwrap_or(0)))
}

/// Opens in memory a file that has no path, since SQLite reads no stream. Returns its size too.
fn open_copy(origin: &InputFile, load: &Load<'_>) -> Result<(Connection, u64), Box<dyn Error>> {
    let most = load.most_held_bytes();
    let size = io::copy(&mut origin.open()?.take(most + 1), &mut io::sink())?;
    if size > most {
        return Err("a SQLite file that is compressed, piped or in an archive is held in memory, \
                    and this one passes the limit; unpack it first, or give more --memory"
            .into());
    }
    let (mut bytes, mut header) = (origin.open()?, [0; MODE_BYTES.end]);
    bytes.read_exact(&mut header)?;
    header[MODE_BYTES].fill(UNLOGGED);
    let mut connection = Connection::open_in_memory()?;
    connection.deserialize_read_exact(MAIN_DB, header.chain(bytes), size as usize, true)?;
    Ok((connection, size))
}

/// Turns off all that a file could have run, and starts the transaction.
fn begin(connection: &Connection) -> rusqlite::Result<()> {
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_DEFENSIVE, true)?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA, false)?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_VIEW, false)?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, false)?;
    connection.execute_batch("PRAGMA cell_size_check = ON; BEGIN")
}

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// The type that SQLite's rules give a column that is `declared` so.
fn affinity(declared: &str) -> Option<Type> {
    let rules: [(&[&str], _); 4] = [
        (&["INT"], Type::Int),
        (&["CHAR", "CLOB", "TEXT"], Type::Text),
        (&["BLOB"], Type::Bytes),
        (&["REAL", "FLOA", "DOUB"], Type::Float),
    ];
    let declared = declared.to_ascii_uppercase();
    rules.iter().find(|rule| rule.0.iter().any(|part| declared.contains(part))).map(|rule| rule.1)
}

fn value(cell: ValueRef<'_>) -> Value<'_> {
    match cell {
        ValueRef::Null => Value::Null,
        ValueRef::Integer(integer) => integer.into(),
        ValueRef::Real(real) => real.into(),
        ValueRef::Text(text) => str::from_utf8(text).map_or(text.into(), Value::from),
        ValueRef::Blob(bytes) => bytes.into(),
    }
}

fn table(
    connection: &Connection,
    name: String,
    label: String,
    load: &Load<'_>,
    allowance: &ExpansionLimit,
) -> Result<Extract, IngestError> {
    let describe = || -> rusqlite::Result<Vec<(String, String, i64)>> {
        let mut query = connection.prepare(&format!("PRAGMA table_xinfo({})", quoted(&name)))?;
        query
            .query_map([], |row| Ok((row.get("name")?, row.get("type")?, row.get("hidden")?)))?
            .collect()
    };
    let (computed, stored): (Vec<_>, Vec<_>) =
        describe().at(&label)?.into_iter().partition(|column| column.2 == COMPUTED);
    let list = Vec::from_iter(stored.iter().map(|column| quoted(&column.0))).join(",");
    let query = connection.prepare(&format!("SELECT {list} FROM {} NOT INDEXED", quoted(&name)));
    let mut query = query.at(&label)?;
    let spooled = TableSpool::run(&label, load, allowance, |spool| {
        let (mut rows, mut number) = (query.query([]).at(&label)?, 0);
        while let Some(row) = rows.next().at(&label)? {
            for column in 0..stored.len() {
                spool.put(column, &value(row.get_ref(column).at(&label)?))?;
            }
            number += 1;
            spool.end_row(number)?;
        }
        Ok(())
    })?;

    // Any cell may have any type, so what is declared only counts for a column with no values.
    let contents = |column: usize| spooled.columns.get(column).copied().unwrap_or_default();
    let columns =
        stored.iter().enumerate().map(|(column, (name, declared, _))| match contents(column) {
            empty if empty.rows == 0 => (name, affinity(declared).map(Into::into)),
            filled => (name, filled.kind()),
        });
    let mut facts = FileFacts { is_untyped: true, ..FileFacts::of("SQLite", "row", columns) };
    if !computed.is_empty() {
        let names = listed_names(computed.iter().map(|column| &column.0));
        facts
            .warnings
            .push(format!("passed over {names}, which SQLite computes and does not store"));
    }
    let target =
        |place: usize| Some(ColumnTarget { place, is_spelled: contents(place).is_typed() });
    let targets = (0..stored.len()).map(target).collect();
    Ok(Extract { name, label, facts, spooled, targets, skipped: 0 })
}

/// Every table, or only the one that is `wanted` if there is such.
pub fn extract(
    origin: &InputFile,
    load: &Load<'_>,
    wanted: Option<&str>,
) -> Result<Extracts, IngestError> {
    let (label, mut extracts) = (origin.label(), Extracts::default());
    let header = origin.start(MODE_BYTES.end as u64).at(label)?;
    let is_logged = header.get(MODE_BYTES.start).is_some_and(|&mode| mode != UNLOGGED);
    let opened = match origin.plain_path()? {
        Some(path) => open_file(path, is_logged),
        None => {
            extracts.warnings.extend(is_logged.then(|| WITHOUT_LOG.into()));
            open_copy(origin, load)
        }
    };
    let (connection, size) = opened.at(label)?;
    let allowance = ExpansionLimit::of_file(size);
    begin(&connection).at(label)?;

    let list = || -> rusqlite::Result<Vec<(String, bool)>> {
        let mut query = connection.prepare(
            "SELECT name, type = 'table' AND ifnull(rootpage, 0) > 0 FROM sqlite_schema \
             WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite!_%' ESCAPE '!' ORDER BY name",
        )?;
        query.query_map([], |row| Ok((row.get(0)?, row.get(1)?)))?.collect()
    };
    let mut all = list().at(label)?;
    let is_index = |name: &str, all: &[(String, bool)]| {
        name.rsplit_once('_').is_some_and(|(owner, part)| {
            INDEX_PARTS.contains(&part)
                && all.iter().any(|(name, is_stored)| !is_stored && name == owner)
        })
    };
    all = all.iter().filter(|table| !is_index(&table.0, &all)).cloned().collect();
    narrow(&mut all, wanted, |table| &table.0);
    let (stored, others): (Vec<_>, Vec<_>) = all.into_iter().partition(|table| table.1);
    if !others.is_empty() {
        let names = listed_names(others.iter().map(|table| &table.0));
        extracts
            .warnings
            .push(format!("passed over {names}, as views and virtual tables are not run"));
    }
    for (name, _) in stored {
        let label = format!("{label}/{}", excerpt(&name));
        extracts.tables.push(table(&connection, name, label, load, &allowance)?);
    }
    Ok(extracts)
}
