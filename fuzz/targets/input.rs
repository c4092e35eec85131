//! Fuzzes the detection and reading of input files.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| quadrille_tests::abuse::input(bytes));
