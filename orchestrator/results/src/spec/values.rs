//! Single values as people type them, each with its limits. Flags and files share these parsers.

use std::{ops::RangeInclusive, time::Duration};

use crate::format;

/// In one run, and in all cells of a sweep together.
pub const MAX_ROUNDS: usize = 1_000_000;

// The protocol's limits. The orchestrator does not compile unless they agree.
pub const MAX_RECEIVERS: usize = 1024;
/// With dedicated mixers, which only the simulator takes that far.
pub const MAX_MIXED_RECEIVERS: usize = 10_000;
pub const MAX_DEDICATED_MIXERS: usize = 16;
pub const MAX_MESSAGE: usize = 16 << 20;
pub const MAX_TIMEOUT: Duration = Duration::from_secs(3600);
pub const MIXERS: RangeInclusive<usize> = 64..=256;

/// Of a mix, or of a link between two.
pub const MAX_DELAY: Duration = Duration::from_secs(10);

/// A receiver gives a handshake 10 s, which a longer round trip would not leave it.
pub const MAX_RTT: Duration = Duration::from_secs(2);
/// Of a key at its receiver.
pub const MAX_HOLD: Duration = Duration::from_secs(600);

/// What a value must be, and is not.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ValueError {
    /// A whole number between these two.
    #[error("it must be a whole number from {0} to {1}")]
    Count(u64, u64),
    /// A number of bytes between these two.
    #[error(
        "it must be a size from {} to {}, such as 2048, 2k or 1MB",
        format::bytes(*.0),
        format::bytes(*.1)
    )]
    Size(usize, usize),
    /// A duration, within the limits that the text gives.
    #[error("{0}")]
    Duration(String),
    /// Bits a second.
    #[error("it must be from 10kbit to 10Gbit, in bits a second, such as 100Mbit; or unlimited")]
    Bandwidth,
    /// Rounds a second.
    #[error("it must be from 0.001 to 1000 rounds a second, such as 10 or 0.5; or off")]
    Rate,
    /// Packets a second.
    #[error("it must be from 0.001 to 10000 packets a second, such as 1 or 55")]
    PacketRate,
    /// A share of one.
    #[error("it must be a share from 0 to 1, such as 0.005 or \"0.5%\"")]
    Share,
    /// On or off.
    #[error("it must be true or false")]
    Switch,
    /// One of these words.
    #[error("it must be one of {}", .0.join(", "))]
    Choice(Vec<String>),
}

pub type Parsed<T> = Result<T, ValueError>;

pub fn count(text: &str, limits: RangeInclusive<usize>) -> Parsed<usize> {
    let number = text
        .trim()
        .parse()
        .ok()
        .filter(|number| limits.contains(number));
    number.ok_or(ValueError::Count(
        *limits.start() as u64,
        *limits.end() as u64,
    ))
}

pub fn receivers(text: &str) -> Parsed<usize> {
    count(text, 1..=MAX_RECEIVERS)
}

/// An experiment's other settings decide whether it may have over [`MAX_RECEIVERS`], so an error names that.
pub fn possible_receivers(text: &str) -> Parsed<usize> {
    count(text, 1..=MAX_MIXED_RECEIVERS).or_else(|_| receivers(text))
}

pub fn rounds(text: &str) -> Parsed<usize> {
    count(text, 1..=MAX_ROUNDS)
}

pub fn size(text: &str, limits: RangeInclusive<usize>) -> Parsed<usize> {
    panini_cli::values::size(text)
        .and_then(|bytes| usize::try_from(bytes).ok())
        .filter(|bytes| limits.contains(bytes))
        .ok_or(ValueError::Size(*limits.start(), *limits.end()))
}

pub fn message_size(text: &str) -> Parsed<usize> {
    size(text, 0..=MAX_MESSAGE)
}

pub fn duration(text: &str, limits: RangeInclusive<Duration>) -> Parsed<Duration> {
    panini_cli::values::duration(text, limits).map_err(ValueError::Duration)
}

pub fn timeout(text: &str) -> Parsed<Duration> {
    duration(text, Duration::from_millis(1)..=MAX_TIMEOUT)
}

/// In milliseconds, to the microsecond. Zero needs no unit.
pub fn delay_ms(text: &str, longest: Duration) -> Parsed<f64> {
    let text = if text.trim() == "0" { "0ms" } else { text };
    Ok(duration(text, Duration::ZERO..=longest)?.as_micros() as f64 / 1e3)
}

pub fn rtt_ms(text: &str) -> Parsed<f64> {
    delay_ms(text, MAX_RTT)
}

/// In bits a second. A unit of bytes is refused, since `100MB` is as often meant for bits.
pub fn bandwidth(text: &str) -> Parsed<Option<u64>> {
    optional(text, "unlimited", |text| {
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let lower = unit.to_lowercase();
        let prefix = ["bit", "bits", "bit/s", "bits/s", "bps", "b/s"]
            .iter()
            .find_map(|bits| lower.strip_suffix(bits));
        let factor = match prefix.filter(|_| !unit.contains("B/") && !unit.contains("Bp")) {
            Some("") => 1.0,
            Some("k") => 1e3,
            Some("m") => 1e6,
            Some("g") => 1e9,
            _ => f64::NAN,
        };
        let bits = number
            .trim()
            .parse()
            .map_or(f64::NAN, |number: f64| number * factor);
        (1e4..=1e10)
            .contains(&bits)
            .then(|| bits.round() as u64)
            .ok_or(ValueError::Bandwidth)
    })
}

/// Rounds a second, or none for one at a time.
pub fn rate(text: &str) -> Parsed<Option<f64>> {
    optional(text, "off", |text| {
        let rate = text.strip_suffix("/s").unwrap_or(text).trim().parse().ok();
        rate.filter(|rate| (0.001..=1000.0).contains(rate))
            .ok_or(ValueError::Rate)
    })
}

/// Packets a second, or none for the rate of Nym's own client.
pub fn packet_rate(text: &str) -> Parsed<Option<f64>> {
    optional(text, "default", |text| {
        let rate = text.strip_suffix("/s").unwrap_or(text).trim().parse().ok();
        rate.filter(|rate| (0.001..=10_000.0).contains(rate))
            .ok_or(ValueError::PacketRate)
    })
}

/// From 0 to 16, with or without its unit.
pub fn bits(text: &str) -> Result<f64, &'static str> {
    let bits = text
        .trim()
        .trim_end_matches("bits")
        .trim_end_matches("bit")
        .trim()
        .parse()
        .ok();
    bits.filter(|bits| (0.0..=16.0).contains(bits))
        .ok_or("it must be a number of bits from 0 to 16, such as 2.9")
}

pub fn seed(text: &str) -> Parsed<u64> {
    text.trim()
        .parse()
        .map_err(|_| ValueError::Count(0, u64::MAX))
}

/// A share from 0 to 1, as `0.005` or `0.5%`.
pub fn share(text: &str) -> Parsed<f64> {
    let (number, whole) = text
        .trim()
        .strip_suffix('%')
        .map_or((text, 1.0), |number| (number, 100.0));
    let share = number.trim().parse().ok().map(|number: f64| number / whole);
    share
        .filter(|share| (0.0..=1.0).contains(share))
        .ok_or(ValueError::Share)
}

pub fn switch(text: &str) -> Parsed<bool> {
    match text.trim().to_lowercase().as_str() {
        "true" | "on" => Ok(true),
        "false" | "off" => Ok(false),
        _ => Err(ValueError::Switch),
    }
}

/// The one of `names` that the text is, in any letter case.
pub fn choice<'a>(text: &str, names: impl Iterator<Item = &'a str> + Clone) -> Parsed<&'a str> {
    let found = names
        .clone()
        .find(|name| text.trim().eq_ignore_ascii_case(name));
    found.ok_or_else(|| ValueError::Choice(names.map(String::from).collect()))
}

/// Nothing, if the text is the word `unset`.
pub fn optional<T>(
    text: &str,
    unset: &str,
    parse: impl FnOnce(&str) -> Parsed<T>,
) -> Parsed<Option<T>> {
    let text = text.trim();
    (!text.eq_ignore_ascii_case(unset))
        .then(|| parse(text))
        .transpose()
}
