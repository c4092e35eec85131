//! Sizes, times and counts, as people write and read them.

use std::time::Duration;

/// The number at the start of `text` times the factor of the unit after it.
fn scaled(text: &str, units: &[(&[&str], f64)]) -> Option<f64> {
    let (number, unit) =
        text.trim().split_at(text.trim().find(char::is_alphabetic).unwrap_or(text.trim().len()));
    let (_, factor) =
        units.iter().find(|(names, _)| names.iter().any(|name| name.eq_ignore_ascii_case(unit)))?;
    number.trim().parse::<f64>().ok().filter(|number| *number >= 0.0).map(|number| number * factor)
}

pub fn parse_size(text: &str) -> Result<usize, String> {
    let binary = |power| 1024f64.powi(power);
    let units: [(&[&str], f64); _] = [
        (&["", "b"], 1.0),
        (&["k", "kib"], binary(1)),
        (&["m", "mib"], binary(2)),
        (&["g", "gib"], binary(3)),
        (&["t", "tib"], binary(4)),
        (&["kb"], 1e3),
        (&["mb"], 1e6),
        (&["gb"], 1e9),
        (&["tb"], 1e12),
    ];
    scaled(text, &units)
        .map(|bytes| bytes as usize)
        .ok_or_else(|| "expected a size such as 256MiB or 2GiB".into())
}

pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let units: [(&[&str], f64); _] =
        [(&["ms"], 1e-3), (&["", "s", "sec"], 1.0), (&["m", "min"], 60.0), (&["h"], 3600.0)];
    let duration =
        scaled(text, &units).and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or_else(|| "expected a time such as 500ms, 10s or 2m".into())
}

/// `1 row`, `2 rows`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub fn bytes(bytes: u64) -> String {
    indicatif::BinaryBytes(bytes).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_scale_their_numbers() {
        assert_eq!(parse_size("1.5 MiB"), Ok(1_572_864));
        assert_eq!(parse_size("2mb"), Ok(2_000_000));
        assert_eq!(parse_duration("250ms"), Ok(Duration::from_millis(250)));
        assert!(
            parse_size("-1").is_err()
                && parse_size("MiB").is_err()
                && parse_duration("3 days").is_err()
        );
    }
}
