//! Fuzzes the parsers of rules and SQL, and the queries that they accept.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| quadrille_tests::abuse::query(bytes));
