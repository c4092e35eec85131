//! Fuzzes the parser of programs in Soufflé's syntax, and the programs that it accepts.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| quadrille_tests::abuse::program(bytes));
