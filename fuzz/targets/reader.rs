//! Fuzzes the reader, behind the checksums.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| quadrille_tests::abuse::reader(bytes));
