//! Sizes and durations as people type them.

use std::{ops::RangeInclusive, time::Duration};

use humantime::format_duration;

const SHORTEST_MONTH: Duration = Duration::from_secs(28 * 24 * 3600);

/// A number of bytes. `k` and `KiB` are 1,024 bytes, and `kB` is 1,000, as in `dd`.
pub fn size(text: &str) -> Option<u64> {
    let mut text = text.trim().to_ascii_lowercase();
    if text.ends_with(['k', 'm', 'g', 't']) {
        text.push_str("ib");
    }
    // "1.024" is a thousand and twenty-four bytes to some, and must not be read as one.
    let is_fraction_of_a_byte = text.contains('.') && !text.contains(['k', 'm', 'g', 't', 'p']);
    let size = text.parse::<bytesize::ByteSize>().ok();
    size.filter(|_| !is_fraction_of_a_byte)
        .map(|size| size.as_u64())
}

/// A time with its unit, in any letter case. Where months are within the limits, an "M" that could
/// stand for them or for minutes is refused.
pub fn duration(text: &str, limits: RangeInclusive<Duration>) -> Result<Duration, String> {
    if *limits.end() >= SHORTEST_MONTH && may_mean_months(text) {
        return Err(
            "its M could mean months or minutes; write it out, as in 3months or 3min".into(),
        );
    }
    let parsed = humantime::parse_duration(&text.trim().to_lowercase()).ok();
    parsed.filter(|duration| limits.contains(duration)).ok_or_else(|| {
        let (least, most) = (limit_text(*limits.start()), limit_text(*limits.end()));
        format!("it must be a duration from {least} to {most}, with its unit, such as 500ms, 10s or 2h")
    })
}

/// After years, even a small "m" looks like months. After hours or before seconds, no "M" does.
fn may_mean_months(text: &str) -> bool {
    let units: Vec<&str> = text
        .split(|c: char| !c.is_alphabetic())
        .filter(|unit| !unit.is_empty())
        .collect();
    let starts = |place: Option<usize>, letter: [char; 2]| {
        place
            .and_then(|place| units.get(place))
            .is_some_and(|unit| unit.starts_with(letter))
    };
    units.iter().enumerate().any(|(place, unit)| {
        let (before, after) = (place.checked_sub(1), Some(place + 1));
        match *unit {
            "M" => !starts(before, ['h', 'H']) && !starts(after, ['s', 'S']),
            "m" => starts(before, ['y', 'Y']),
            _ => false,
        }
    })
}

/// humantime would write 3,650 days as years, months, days, hours, minutes and seconds.
fn limit_text(limit: Duration) -> String {
    const DAY: u64 = 24 * 3600;
    match limit.as_secs() {
        seconds @ DAY.. if seconds.is_multiple_of(DAY) => format!("{}d", seconds / DAY),
        _ => format_duration(limit).to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_m_that_could_mean_months_is_refused_wherever_months_would_fit() {
        let seconds = |text, most| {
            duration(text, Duration::ZERO..=Duration::from_secs(most)).map(|time| time.as_secs())
        };
        for text in ["3M", "1y6M", "1y 6m", "2M 3d"] {
            assert!(
                seconds(text, 1 << 30).unwrap_err().contains("3months"),
                "{text}"
            );
        }
        for (text, expected) in [
            ("3m", 180),
            ("3MIN", 180),
            ("1H30M", 5400),
            ("3M10S", 190),
            ("3months", 7_890_048),
        ] {
            assert_eq!(seconds(text, 1 << 30), Ok(expected), "{text}");
        }
        assert_eq!(seconds("3M", 3600), Ok(180));
    }
}
