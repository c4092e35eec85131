//! UUIDs as numbers and as text. The usual text sorts as the number does.

/// Where the hyphens stand.
const HYPHENS: [usize; 4] = [8, 13, 18, 23];
const DIGITS: usize = 32;

/// Reads 32 hexadecimal digits in either case, with the usual hyphens or none.
pub fn parse(text: &str) -> Option<u128> {
    let has_hyphens = text.len() == DIGITS + HYPHENS.len()
        && HYPHENS.iter().all(|&place| text.as_bytes()[place] == b'-');
    let mut digits =
        text.char_indices().filter(|(place, _)| !(has_hyphens && HYPHENS.contains(place)));
    (has_hyphens || text.len() == DIGITS).then_some(())?;
    digits.try_fold(0, |uuid, (_, digit)| Some(uuid << 4 | u128::from(digit.to_digit(16)?)))
}

/// The usual text: in lower case, with hyphens.
pub fn spell(uuid: u128) -> String {
    let mut text = String::with_capacity(DIGITS + HYPHENS.len());
    for shift in (0..u128::BITS).step_by(4).rev() {
        text.extend(HYPHENS.contains(&text.len()).then_some('-'));
        text.extend(char::from_digit((uuid >> shift) as u32 & 0xf, 16));
    }
    text
}

/// Whether `text`, which [`parse`] reads, is the usual text of its UUID.
pub(crate) fn is_usual(text: &str) -> bool {
    text.len() > DIGITS && !text.bytes().any(|byte| byte.is_ascii_uppercase())
}
