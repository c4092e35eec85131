//! Fuzzes the parsers of layouts, types, delimiters and orders.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| quadrille_tests::abuse::options(bytes));
