//! Fuzzes the parsers of rules, SQL and SPARQL, and the queries that they accept.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| quadrille_tests::abuse::query(bytes));
