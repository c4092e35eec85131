//! Finding the codes of one column's values, given the codes that are wanted of it.

use std::hash::BuildHasher;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use hashbrown::HashTable;
use quadrille_format::{Code, Value, key};
use quadrille_join::{Domain, Lease};
use quadrille_reader::Damage;

use crate::session::Session;

/// Searching for a value costs about as much as reading this many.
const READS_PER_SEARCH: u64 = 8;
/// An entry of the table has nine bytes. This allows for its empty slots.
const TABLE_BYTES_PER_KEY: u64 = 21;

/// What has been found of a value.
#[derive(Clone, Copy)]
pub enum Coded {
    Is(Code),
    /// It has no code, and may be wanted once it has.
    NotYet,
    Unwanted,
}

pub struct Coder<'a> {
    session: &'a Session<'a>,
    /// The codes that are wanted, if not all.
    domain: Option<&'a Domain>,
    /// How many more values are searched for before a table of the domain pays, if there is room.
    searches_left: Option<AtomicU64>,
    table: OnceLock<Result<Table, Damage>>,
}

/// A batch of keys, by the hashes of their values. A scan tests its rows against that.
struct Table {
    hasher: foldhash::fast::RandomState,
    codes: HashTable<(u32, Code)>,
    _lease: Lease,
}

/// The hash that the table knows an entry by.
fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl<'a> Coder<'a> {
    /// A coder that may hold this many bytes.
    pub fn new(session: &'a Session<'a>, domain: Option<&'a Domain>, room: usize) -> Self {
        let fits = |domain: &&Domain| {
            domain.is_key_set()
                && domain.slots * TABLE_BYTES_PER_KEY <= room as u64
                && session.universe.stored().orders_literals()
        };
        let searches_left = domain.filter(fits).map(|own| (own.slots / READS_PER_SEARCH).into());
        Self { session, domain, searches_left, table: OnceLock::new() }
    }

    /// The code of `value`. `scratch` is overwritten.
    pub fn code(&self, value: &Value<'_>, scratch: &mut [Vec<u8>; 3]) -> Result<Coded, Damage> {
        let universe = &self.session.universe;
        let code = match self.table_for(value)? {
            Some(table) => self.look_up(table, value, scratch)?,
            None => universe.code(value)?,
        };
        Ok(match (code, self.domain) {
            (Some(code), Some(domain)) if !domain.has(code) => Coded::Unwanted,
            (Some(code), _) => Coded::Is(code),
            (None, Some(domain)) if domain.is_key_set() || universe.is_stored(domain.span) => {
                Coded::Unwanted
            }
            (None, _) => Coded::NotYet,
        })
    }

    /// The table, if it is the quicker way to the code of `value`.
    fn table_for(&self, value: &Value<'_>) -> Result<Option<&Table>, Damage> {
        let (Some(left), Some(domain)) = (&self.searches_left, self.domain) else {
            return Ok(None);
        };
        if self.session.universe.stored().rank_in_range(value).is_some()
            || left.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok()
        {
            return Ok(None);
        }
        self.table
            .get_or_init(|| self.tabulate(domain))
            .as_ref()
            .map(Some)
            .map_err(|&damage| damage)
    }

    fn tabulate(&self, domain: &Domain) -> Result<Table, Damage> {
        let hasher = foldhash::fast::RandomState::default();
        let mut codes = HashTable::with_capacity(domain.slots as usize);
        let (mut text, mut key) = (Vec::new(), Vec::new());
        let (universe, slots) = (&self.session.universe, 0..domain.slots as u32);
        for code in slots.map(|slot| domain.code(slot)).filter(|&own| universe.has_value(own)) {
            key.clear();
            key::encode(&universe.value(code, &mut text)?, &mut key);
            let hash = hasher.hash_one(&key) as u32;
            codes.insert_unique(spread(hash), (hash, code), |&(hash, _)| spread(hash));
        }
        let mut lease = self.session.context.memory.lease();
        lease.set(codes.allocation_size());
        Ok(Table { hasher, codes, _lease: lease })
    }

    fn look_up(
        &self,
        table: &Table,
        value: &Value<'_>,
        [wanted, text, key]: &mut [Vec<u8>; 3],
    ) -> Result<Option<Code>, Damage> {
        wanted.clear();
        key::encode(value, wanted);
        let hash = table.hasher.hash_one(&*wanted) as u32;
        for &(_, code) in table.codes.iter_hash(spread(hash)).filter(|(own, _)| *own == hash) {
            key.clear();
            key::encode(&self.session.universe.value(code, text)?, key);
            if key == wanted {
                return Ok(Some(code));
            }
        }
        Ok(None)
    }
}
