//! An open database.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use quadrille_execute::{ExecuteError, JoinError, ScratchPool};
use quadrille_format::{BitOrder, Code};
use quadrille_plan::{Plan, PlanError, Samples};
use quadrille_reader::{Image, PageError, Store, Traffic};
use quadrille_value::Value;
use quadrille_value::text::{label_of, url_of};

use crate::error::{Error, ErrorKind, Result};
use crate::open::{OpenOptions, store_of, unreadable};
use crate::row::shown;

/// An open database. Clones share the file, and any number of threads may use them at once.
#[derive(Clone)]
pub struct Database(Arc<OpenDatabase>);

struct OpenDatabase {
    store: Store,
    pool: ScratchPool,
    samples: Samples,
    /// How messages name the file.
    label: String,
    /// Absent unless it was opened from a URL.
    traffic: Option<Traffic>,
}

impl Database {
    /// Maps the database at `path`. This reads one page, however large the file is.
    ///
    /// Replacing or deleting the file is safe: this handle keeps the version that it opened. But if
    /// another program truncates or rewrites the file *in place*, reading the mapping can kill the
    /// process. Where that may happen, use [`Database::read`].
    ///
    /// With the feature `remote`, `path` may be an `http://`, `https://` or `s3://` URL. Each page is
    /// then fetched when it is first needed, and kept in a temporary file until the last clone is dropped.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path, &OpenOptions::new())
    }

    /// Reads the whole database at `path` into memory, after which the file does not matter.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path, &OpenOptions::new().in_memory(true))
    }

    /// Opens the database at a path or a URL as `options` say.
    pub fn open_with(path: impl AsRef<Path>, options: &OpenOptions) -> Result<Self> {
        let (path, mut options) = (path.as_ref(), options.clone());
        options.traffic = url_of(path).map(|_| options.traffic.take().unwrap_or_default());
        Ok(Self::new(options.open(path)?, label_of(path), options.traffic))
    }

    /// Opens the database whose file holds `bytes`.
    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        let label = "the database in memory";
        Ok(Self::new(store_of(Ok(Image::from_bytes(bytes)), label)?, label.into(), None))
    }

    fn new(store: Store, label: String, traffic: Option<Traffic>) -> Self {
        let (pool, samples) = Default::default();
        Self(Arc::new(OpenDatabase { store, pool, samples, label, traffic }))
    }

    /// The count of its requests, if it was opened from a URL.
    pub fn traffic(&self) -> Option<&Traffic> {
        self.0.traffic.as_ref()
    }

    /// Checks every checksum and every structure in the file.
    pub fn verify(&self) -> Result<()> {
        self.store().verify().map_err(|damage| self.damaged(damage))
    }

    /// A digest of the contents, in hexadecimal. Copies of one database have the same, and
    /// different databases almost surely do not. It is no defence against forgery.
    pub fn id(&self) -> String {
        format!("{:032x}", u128::from_be_bytes(self.store().id()))
    }

    /// The version of the file's format.
    pub fn format_version(&self) -> u32 {
        self.store().version()
    }

    /// The size of the file.
    pub fn bytes(&self) -> u64 {
        self.store().image().size()
    }

    /// The part of it that the dictionary takes.
    pub fn dictionary_bytes(&self) -> u64 {
        self.store().dictionary().size()
    }

    /// How many pages of 4 KiB have been read since the database was opened, besides its header.
    pub fn pages_touched(&self) -> u64 {
        self.store().image().pages_touched()
    }

    /// Which end of a value's rank the tries branch on first.
    pub fn bit_order(&self) -> BitOrder {
        self.store().dictionary().shape().bit_order
    }

    /// The bits in a [`Code`] of this database.
    pub fn code_bits(&self) -> u32 {
        self.store().dictionary().shape().width()
    }

    /// The code that stands for `value` in every relation. A value without one is in no key
    /// column.
    pub fn code(&self, value: &Value<'_>) -> Result<Option<Code>> {
        let dictionary = self.store().dictionary();
        let code = dictionary.code(value).and_then(|code| match value {
            Value::Text(term) if code.is_none() => {
                dictionary.code(&Value::Term(term.as_ref().into()))
            }
            _ => Ok(code),
        });
        code.map_err(|damage| self.damaged(damage))
    }

    /// The value that `code` stands for, if any. Since a code has no column, a whole number comes
    /// back as an integer and a date as a timestamp; [`Value::cast`] gives a column's own type.
    pub fn value(&self, code: Code) -> Result<Option<Value<'static>>> {
        let dictionary = self.store().dictionary();
        let rank =
            Some(dictionary.shape().rank(code)).filter(|&rank| rank < dictionary.shape().ranks());
        let value = rank.map(|rank| {
            dictionary.value(rank, &mut Vec::new()).map(|value| shown(value).into_owned())
        });
        value.transpose().map_err(|damage| self.damaged(damage))
    }

    pub(crate) fn store(&self) -> &Store {
        &self.0.store
    }

    pub(crate) fn pool(&self) -> &ScratchPool {
        &self.0.pool
    }

    /// The plan of a `query`.
    pub(crate) fn plan(&self, query: quadrille_algebra::LogicalQuery) -> Result<Plan> {
        quadrille_plan::plan(query, self.store(), &self.0.samples).map_err(|error| match error {
            PlanError::Query(error) => Error::new(ErrorKind::Query, error),
            PlanError::Damage(damage) => self.damaged(damage),
        })
    }

    #[cold]
    pub(crate) fn damaged(&self, damage: PageError) -> Error {
        unreadable(self.store(), damage, &self.0.label)
    }

    pub(crate) fn failed(&self, error: ExecuteError) -> Error {
        let kind = match &error {
            ExecuteError::Join(JoinError::Damage(damage)) => return self.damaged(*damage),
            ExecuteError::Io(error) => ErrorKind::Io(error.kind()),
            ExecuteError::Query(_) => ErrorKind::Query,
            ExecuteError::Overflow(_) => ErrorKind::Overflow,
            ExecuteError::Join(JoinError::Cancelled) => ErrorKind::Cancelled,
            ExecuteError::Join(JoinError::TimedOut(_)) => ErrorKind::TimedOut,
        };
        Error::new(kind, error)
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Database").field(&self.0.label).finish()
    }
}
