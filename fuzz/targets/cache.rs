//! Fuzzes the cache of a remote database.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| quadrille_tests::abuse::cache(bytes));
