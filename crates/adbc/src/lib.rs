//! Quadrille's driver for ADBC 1.1, which is its interface for C and all that can call C.
//!
//! `adbc_ffi` turns the four types here into the standard's table of functions. A `Driver` opens a
//! `Database`, whose `Connection`s answer the `catalog` calls and make `Statement`s. Each of those
//! hands its `settings` down to the next. A statement runs its query once for each row of its
//! `parameters`, and the `answer` joins those runs into one stream.
//!
//! So `SELECT b FROM border WHERE a = ?`, bound to a batch with the rows `Italy` and `Czechia`, is prepared
//! once and run twice, and the caller reads one Arrow stream: `Switzerland`, then `Germany`.

mod answer;
mod cancel;
mod catalog;
mod connection;
mod database;
mod error;
mod parameters;
mod settings;
mod statement;

#[allow(missing_docs, unsafe_code)]
mod entry {
    adbc_ffi::export_driver!(AdbcDriverQuadrilleInit, crate::database::Driver);
}
