//! Numbers as people read them, the same on the terminal and on the pages.

use std::borrow::Cow;

/// What stands where there is no value.
#[doc(hidden)]
pub const ABSENT: &str = "–";

/// A duration in milliseconds, to three significant digits: `15.8 µs`, `84.2 ms`, `1.23 s`.
pub fn millis(ms: f64) -> String {
    if !ms.is_finite() {
        return ABSENT.into();
    }
    // The limits sit where rounding would otherwise print 1,000 of the smaller unit.
    match ms.abs() {
        0.0 => "0 ms".into(),
        size if size < 0.9995 => format!("{} µs", three_digits(ms * 1e3)),
        size if size < 999.5 => format!("{} ms", three_digits(ms)),
        _ => format!("{} s", three_digits(ms / 1e3)),
    }
}

/// An exact size: `512 B`, `2 KiB`, `1,500 B`. Two different sizes never read the same.
pub fn bytes(size: usize) -> String {
    for (shift, unit) in [(30, "GiB"), (20, "MiB"), (10, "KiB")] {
        if size > 0 && size.trailing_zeros() >= shift {
            return format!("{} {unit}", count(size >> shift));
        }
    }
    format!("{} B", count(size))
}

fn three_digits(value: f64) -> String {
    let decimals = match value.abs() {
        size if size < 0.9995 => 3,
        size if size < 9.995 => 2,
        size if size < 99.95 => 1,
        _ => 0,
    };
    decimal(value, decimals)
}

/// A number with its thousands grouped, or in scientific notation where that would be too long.
#[doc(hidden)]
pub fn decimal(value: f64, decimals: usize) -> String {
    if value.abs() >= 1e9 {
        return format!("{value:.2e}");
    }
    let text = format!("{:.decimals$}", value.abs());
    let (whole, fraction) = text.split_at(text.find('.').unwrap_or(text.len()));
    let sign = if value < 0.0 { "-" } else { "" };
    format!("{sign}{}{fraction}", grouped(whole))
}

#[doc(hidden)]
pub fn count(number: usize) -> String {
    grouped(&number.to_string())
}

fn grouped(digits: &str) -> String {
    let mut text = String::new();
    for (index, digit) in digits.chars().enumerate() {
        if index > 0 && (digits.len() - index).is_multiple_of(3) {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

/// A count with its noun, which must form its plural with an s.
#[doc(hidden)]
pub fn counted(number: usize, noun: &str) -> String {
    let plural = if number == 1 { "" } else { "s" };
    format!("{} {noun}{plural}", count(number))
}

/// A share of one as a percentage. Only none reads `0%`, and only all reads `100%`.
#[doc(hidden)]
pub fn percent(share: f64) -> String {
    match share * 100.0 {
        value if !value.is_finite() => ABSENT.into(),
        0.0 => "0%".into(),
        100.0 => "100%".into(),
        value if (0.0..0.01).contains(&value) => "<0.01%".into(),
        value if value > 99.9 && value < 100.0 => ">99.9%".into(),
        value => format!("{}%", decimal(value, if value < 1.0 { 2 } else { 1 })),
    }
}

/// A relative change, with its sign.
#[doc(hidden)]
pub fn change(relative: f64) -> String {
    if !relative.is_finite() {
        return ABSENT.into();
    }
    let sign = if relative < 0.0 { "−" } else { "+" };
    format!("{sign}{}%", decimal(relative.abs() * 100.0, 1))
}

#[doc(hidden)]
pub fn p_value(p: f64) -> String {
    match p {
        _ if p < 0.001 => "p < 0.001".into(),
        _ if p < 0.1 => format!("p = {p:.3}"),
        _ => format!("p = {p:.2}"),
    }
}

/// A stretch of wall-clock time, in its two largest units.
#[doc(hidden)]
pub fn span(ms: f64) -> String {
    if ms < 59_950.0 {
        return millis(ms);
    }
    let seconds = (ms / 1e3).round() as u64;
    let (large, large_unit, small, small_unit) = match seconds {
        0..3_600 => (seconds / 60, "min", seconds % 60, "s"),
        3_600..86_400 => (seconds / 3_600, "h", seconds % 3_600 / 60, "min"),
        _ => (seconds / 86_400, "d", seconds % 86_400 / 3_600, "h"),
    };
    match small {
        0 => format!("{large} {large_unit}"),
        _ => format!("{large} {large_unit} {small} {small_unit}"),
    }
}

/// A user's text, cut to `limit` characters and rid of those that XML forbids or that reorder
/// the text around them.
#[doc(hidden)]
pub fn excerpt(text: &str, limit: usize) -> Cow<'_, str> {
    let unfit = |c: char| {
        (c.is_control() && !matches!(c, '\n' | '\r' | '\t'))
            || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
    };
    if text.len() <= limit && !text.contains(unfit) {
        return Cow::Borrowed(text);
    }
    let mut rest = text.chars().map(|c| if unfit(c) { '\u{fffd}' } else { c });
    let mut kept: String = rest.by_ref().take(limit).collect();
    if rest.next().is_some() {
        kept.push('…');
    }
    Cow::Owned(kept)
}

/// The start of a gateway's identity key, which is enough to tell it from the others.
#[doc(hidden)]
pub fn short_identity(identity: &str) -> String {
    identity
        .chars()
        .filter(char::is_ascii_alphanumeric)
        .take(8)
        .collect()
}

/// An entropy, without its unit.
#[doc(hidden)]
pub fn bits(bits: f64) -> String {
    if bits.is_finite() {
        decimal(bits, 2)
    } else {
        ABSENT.into()
    }
}

/// A mean number of bytes, to three significant digits.
#[doc(hidden)]
pub fn mean_bytes(bytes: f64) -> String {
    match bytes {
        _ if !bytes.is_finite() => ABSENT.into(),
        ..999.5 => format!("{} B", decimal(bytes, 0)),
        ..999.5e3 => format!("{} kB", three_digits(bytes / 1e3)),
        _ => format!("{} MB", three_digits(bytes / 1e6)),
    }
}
