//! Sizes and durations as people type them.

use std::{ops::RangeInclusive, time::Duration};

use humantime::format_duration;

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

/// A time with its unit, in any letter case.
pub fn duration(text: &str, limits: RangeInclusive<Duration>) -> Result<Duration, String> {
    // To humantime "M" is a month and "m" a minute. Nobody who types 10M here means months.
    let parsed = humantime::parse_duration(&text.trim().to_lowercase()).ok();
    parsed.filter(|duration| limits.contains(duration)).ok_or_else(|| {
        let (least, most) = (limit_text(*limits.start()), limit_text(*limits.end()));
        format!("it must be a duration from {least} to {most}, with its unit, such as 500ms, 10s or 2h")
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
