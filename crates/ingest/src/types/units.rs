//! Amounts with a currency or a percent sign, as spreadsheets save them.

/// What may stand before or after an amount. The first few go with a decimal point.
const SIGNS: [&str; 28] = [
    "$", "US$", "£", "¥", "₹", "%", "€", "R$", "A$", "C$", "₩", "₽", "₺", "₪", "฿", "₫", "₴", "₦",
    "₱", "USD", "EUR", "GBP", "CHF", "kr", "kr.", "zł", "Kč", "Ft",
];

/// A currency, or percent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AmountUnit(u8);

impl AmountUnit {
    pub const PERCENT: Self = Self(5);

    /// Whether `1,200` of it is surely more than a thousand.
    pub fn has_decimal_point(self) -> bool {
        self.0 < Self::PERCENT.0
    }

    /// The unit and the number of `$5`, `-$5`, `$-5`, `($5)`, `5 €` or `5%`. Accountants write zero as `$ -`.
    pub fn split(text: &str) -> Option<(Self, String)> {
        let bracketed = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
        let negated = bracketed.or_else(|| text.strip_prefix(['-', '\u{2212}']));
        let text = negated.unwrap_or(text);
        let start = text.find(|c: char| c.is_ascii_digit() || c == '-' || c == '+')?;
        let end = text.rfind(|c: char| c.is_ascii_digit()).map_or(text.len(), |last| last + 1);
        let (spaced, number) = match (&text[..start], &text[end..]) {
            (before, _) if &text[start..] == "-" => (before, "0"),
            ("" | ".", after) => (after, &text[..end]),
            (before, "") if before.ends_with("$.") => (&before[..start - 1], &text[start - 1..]),
            (before, "") => (before, &text[start..]),
            _ => return None,
        };
        // `EUR1` is a code.
        if spaced.chars().all(char::is_alphabetic) {
            return None;
        }
        let place = SIGNS.iter().position(|sign| *sign == spaced.trim())?;
        let sign = if negated.is_some() { "-" } else { "" };
        Some((Self(place as u8), [sign, number].concat()))
    }
}
