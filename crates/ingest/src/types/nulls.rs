//! The words that programs write for a missing value.

/// Whether `text` means null where numbers or dates are expected. Among text it is text: `NA` is
/// also Namibia.
#[inline]
pub fn is_null_marker(text: &str) -> bool {
    match text.as_bytes() {
        [] => true,
        [b'n' | b'N', ..] => {
            ["na", "n/a", "n.a.", "null"].iter().any(|word| text.eq_ignore_ascii_case(word))
                || ["None", "NaT"].contains(&text)
        }
        [b'#', ..] => SPREADSHEET_ERRORS.contains(&text),
        [b'\\' | b'<' | b'(', ..] => ["\\N", "<NA>", "(null)"].contains(&text),
        _ => false,
    }
}

/// As Excel, LibreOffice and Google Sheets save them in English, and the commonest in German.
const SPREADSHEET_ERRORS: [&str; 14] = [
    "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!",
    "#ERROR!", "#NV", "#WERT!", "#BEZUG!", "#ZAHL!",
];
