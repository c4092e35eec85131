//! Fetching the pages of a database from a web server or an S3 bucket, by range requests.
//!
//! The reader maps a sparse temporary file of the database's size, and asks a [`Remote`] for each
//! page before it first touches it. If it asks for the pages 7, 8 and 9 and then waits for one, a single
//! request fetches `Range: bytes=28672-40959`. A page goes this way:
//!
//! | file | its part |
//! | --- | --- |
//! | `remote` | notes which pages the reader wants, and makes it wait for one |
//! | `ranges` | merges those pages into few requests |
//! | `cache` | has the pages of earlier runs, if the user gave a folder |
//! | `fetcher` | makes the requests at once, on a thread of their own, and tells damage from a replaced file |
//! | `object` | gets one range through `object_store`, and tries again where that may help |
//! | `transport` | sends one request, and judges its reply |
//! | `mirror` | checks each page against its checksum, and only then writes it to the mapped file |

#![forbid(unsafe_code)]

mod address;
mod cache;
mod error;
mod fetcher;
mod io_thread;
mod mirror;
mod object;
mod positioned;
mod ranges;
mod remote;
mod throttle;
mod transport;

pub use cache::CacheFolder;
pub use remote::Remote;
