//! Getting one range of a file, with as many requests as that takes.

use std::io::ErrorKind;
use std::ops::Range;
use std::time::{Duration, Instant};

use object_store::path::Path;
use object_store::{GetOptions, ObjectMeta, ObjectStore};
use quadrille_format::page::PAGE_SIZE;
use quadrille_reader::Traffic;

use crate::address::Address;
use crate::error::{FetchError, Remedy};
use crate::throttle::Throttle;
use crate::transport::{Connector, STALL};

/// A range is given up after this many failures in a row, or this long without progress.
const MAX_TRIES: u32 = 6;
const MAX_TIME: Duration = STALL.saturating_mul(3);
/// The longest pause after the first failure. It doubles with each later one.
const FIRST_PAUSE: Duration = Duration::from_millis(100);

/// A file on a server.
pub struct RemoteFile {
    store: Box<dyn ObjectStore>,
    path: Path,
    throttle: Throttle,
    traffic: Traffic,
}

/// What a server gave for a range.
#[derive(Default)]
pub struct Fetched {
    /// The bytes of the range that the file has.
    pub bytes: Vec<u8>,
    pub file_size: u64,
    /// The file's ETag, or else its time.
    pub validator: Option<String>,
}

impl RemoteFile {
    pub fn new(address: &Address, traffic: &Traffic) -> Result<Self, FetchError> {
        let (store, path) = address.store(Connector(traffic.clone()))?;
        Ok(Self { store, path, throttle: Throttle::new(), traffic: traffic.clone() })
    }

    /// Only the requests after the first are counted here.
    pub async fn get(&self, range: Range<u64>) -> Result<Fetched, FetchError> {
        let mut turn = self.throttle.turn().await;
        let (mut bytes, mut tries, mut since) = (Vec::new(), 0, Instant::now());
        loop {
            let rest = range.start + bytes.len() as u64..range.end;
            let error = match self.request(rest.clone(), &mut bytes).await {
                Ok(ObjectMeta { size, e_tag, .. }) => {
                    self.throttle.note_success();
                    return Ok(Fetched { bytes, file_size: size, validator: e_tag });
                }
                Err(error) => error,
            };
            tries += 1;
            // A random share of the pause keeps requests that failed together from returning together.
            let mut pause = (FIRST_PAUSE * (1 << (tries - 1))).mul_f64(0.5 + fastrand::f64() / 2.0);
            let mut has_progressed = false;
            match &error.remedy {
                Remedy::Nothing => return Err(error),
                Remedy::Retry => {}
                Remedy::Resume(first) => {
                    bytes.extend_from_slice(first);
                    // A server that gave a few bytes at a time would otherwise be asked for ever.
                    has_progressed =
                        4 * first.len() as u64 >= (rest.end - rest.start).min(PAGE_SIZE as u64);
                }
                &Remedy::SlowDown(delay) if delay > MAX_TIME => return Err(error),
                &Remedy::SlowDown(delay) => {
                    pause = pause.max(delay);
                    turn = match self.throttle.lower(turn) {
                        Some(turn) => turn,
                        None => {
                            has_progressed = true;
                            tokio::time::sleep(pause).await;
                            self.throttle.turn().await
                        }
                    };
                }
            }
            if has_progressed {
                (tries, since) = (0, Instant::now());
            } else if tries == MAX_TRIES || tries > 1 && since.elapsed() + pause > MAX_TIME {
                return Err(FetchError::new(error.kind, format!("{error}, in {tries} tries")));
            } else {
                tokio::time::sleep(pause).await;
            }
            self.traffic.count_request(0);
        }
    }

    /// Appends the bytes of `range` to `out`, and returns what the reply says of the file.
    async fn request(
        &self,
        range: Range<u64>,
        out: &mut Vec<u8>,
    ) -> Result<ObjectMeta, FetchError> {
        let failed = |error| FetchError::cause_of("the request failed", &error);
        let options = GetOptions { range: Some(range.into()), ..GetOptions::default() };
        let reply = self.store.get_opts(&self.path, options).await.map_err(failed)?;
        let meta = reply.meta.clone();
        out.extend_from_slice(&reply.bytes().await.map_err(failed)?);
        Ok(meta)
    }
}

/// Whether `error` says that a range starts past the end of the file.
pub fn is_past_end(error: &FetchError) -> bool {
    error.kind == ErrorKind::NotSeekable
}
