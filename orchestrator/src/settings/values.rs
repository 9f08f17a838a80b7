//! Single values as people type them, each with its limits. Flags and files share these parsers.

use std::{
    net::{Ipv4Addr, SocketAddr, ToSocketAddrs},
    ops::RangeInclusive,
    time::Duration,
};

use clap::ValueEnum;
use jiff::tz::TimeZone;
pub use panini_cli::values::duration;
use panini_protocol::limits::{MAX_MESSAGE, MAX_RECEIVERS, MAX_TIMEOUT};
use panini_results::format;

/// In one run, and in all cells of a sweep together.
pub const MAX_ROUNDS: usize = 1_000_000;

pub type Parsed<T> = Result<T, String>;

pub fn receivers(text: &str) -> Parsed<usize> {
    count(text, 1..=MAX_RECEIVERS)
}

pub fn rounds(text: &str) -> Parsed<usize> {
    count(text, 1..=MAX_ROUNDS)
}

pub fn copies(text: &str) -> Parsed<usize> {
    count(text, 1..=8)
}

pub fn message_size(text: &str) -> Parsed<usize> {
    size(text, 0..=MAX_MESSAGE)
}

pub fn timeout(text: &str) -> Parsed<Duration> {
    duration(text, Duration::from_millis(1)..=MAX_TIMEOUT)
}

/// A round trip in milliseconds, to the microsecond. A receiver gives a handshake 10 s.
pub fn rtt_ms(text: &str) -> Parsed<f64> {
    let text = if text.trim() == "0" { "0ms" } else { text };
    Ok(duration(text, Duration::ZERO..=Duration::from_secs(2))?.as_micros() as f64 / 1e3)
}

/// In bits a second. A unit of bytes is refused, since `100MB` is as often meant for bits.
pub fn bandwidth(text: &str) -> Parsed<Option<u64>> {
    let text = text.trim();
    if text.eq_ignore_ascii_case("unlimited") {
        return Ok(None);
    }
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
    match (1e4..=1e10).contains(&bits) {
        true => Ok(Some(bits.round() as u64)),
        false => Err(
            "it must be from 10kbit to 10Gbit, in bits a second, such as 100Mbit; or unlimited"
                .into(),
        ),
    }
}

/// Rounds a second, or none for one at a time.
pub fn rate(text: &str) -> Parsed<Option<f64>> {
    let text = text.trim();
    match text.strip_suffix("/s").unwrap_or(text).trim().parse() {
        _ if text.eq_ignore_ascii_case("off") => Ok(None),
        Ok(rate) if (0.001..=1000.0).contains(&rate) => Ok(Some(rate)),
        _ => Err("it must be from 0.001 to 1000 rounds a second, such as 10 or 0.5; or off".into()),
    }
}

pub fn warmup(text: &str) -> Parsed<usize> {
    count(text, 0..=10_000)
}

pub fn seed(text: &str) -> Parsed<u64> {
    text.trim()
        .parse()
        .map_err(|_| format!("it must be a whole number from 0 to {}", u64::MAX))
}

pub fn count(text: &str, limits: RangeInclusive<usize>) -> Parsed<usize> {
    let number = text
        .trim()
        .parse()
        .ok()
        .filter(|number| limits.contains(number));
    number.ok_or_else(|| {
        format!(
            "it must be a whole number from {} to {}",
            limits.start(),
            limits.end()
        )
    })
}

pub fn size(text: &str, limits: RangeInclusive<usize>) -> Parsed<usize> {
    panini_cli::values::size(text)
        .and_then(|bytes| usize::try_from(bytes).ok())
        .filter(|bytes| limits.contains(bytes))
        .ok_or_else(|| {
            format!(
                "it must be a size from {} to {}, such as 2048, 2k or 1MB",
                format::bytes(*limits.start()),
                format::bytes(*limits.end())
            )
        })
}

/// A share from 0 to 1, as `0.005` or `0.5%`.
pub fn share(text: &str) -> Parsed<f64> {
    let (number, whole) = text
        .trim()
        .strip_suffix('%')
        .map_or((text, 1.0), |number| (number, 100.0));
    let share = number
        .trim()
        .parse()
        .ok()
        .map(|number: f64| number / whole)
        .filter(|share| (0.0..=1.0).contains(share));
    share.ok_or_else(|| "it must be a share from 0 to 1, such as 0.005 or \"0.5%\"".into())
}

pub fn switch(text: &str) -> Parsed<bool> {
    match text.trim().to_lowercase().as_str() {
        "true" | "on" => Ok(true),
        "false" | "off" => Ok(false),
        _ => Err("it must be true or false".into()),
    }
}

pub fn choice<T: ValueEnum>(text: &str) -> Parsed<T> {
    T::from_str(text.trim(), true).map_err(|_| {
        let names: Vec<String> = T::value_variants().iter().map(super::name_of).collect();
        format!("it must be one of {}", names.join(", "))
    })
}

pub fn time_zone(text: &str) -> Parsed<TimeZone> {
    TimeZone::get(text.trim())
        .map_err(|_| "it must be a zone of the tz database, such as UTC or Europe/Berlin".into())
}

/// A bare port means loopback only.
pub fn listen_address(text: &str) -> Parsed<SocketAddr> {
    let text = text.trim();
    if let Ok(port) = text.trim_start_matches(':').parse() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    let address = text
        .to_socket_addrs()
        .ok()
        .and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6));
    address
        .ok_or_else(|| "it must be a port up to 65535, or an address such as 0.0.0.0:9464".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_as_people_type_them() {
        let cases = [
            ("0", 0),
            ("2048", 2048),
            ("2k", 2048),
            ("2 KiB", 2048),
            (" 2K ", 2048),
            ("2kB", 2000),
            ("1MB", 1_000_000),
            ("1.5k", 1536),
            ("16MiB", MAX_MESSAGE),
            ("512 B", 512),
        ];
        for (text, bytes) in cases {
            assert_eq!(message_size(text), Ok(bytes), "{text}");
        }
        for text in [
            "",
            "-1",
            "k",
            "10TB",
            "16777217",
            "1.024",
            "1,024",
            "1e3",
            "99999999999999999999999",
            "2 apples",
        ] {
            assert!(message_size(text).unwrap_err().contains("16 MiB"), "{text}");
        }
    }

    #[test]
    fn durations_need_a_unit_and_ignore_its_case() {
        for (text, millis) in [
            ("500ms", 500),
            ("10S", 10_000),
            ("1.5s", 1500),
            ("10M", 600_000),
            ("1m 30s", 90_000),
        ] {
            assert_eq!(timeout(text), Ok(Duration::from_millis(millis)), "{text}");
        }
        for text in ["10", "0s", "2h", "-1s", "99999999999999999999d"] {
            assert!(timeout(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_bandwidth_is_in_bits_and_one_that_could_be_bytes_is_refused() {
        for text in [
            "100Mbit",
            "100 Mbit/s",
            "100mbps",
            "100 Mb/s",
            "0.1Gbit",
            "100000kbit",
            " 100MBit ",
        ] {
            assert_eq!(bandwidth(text), Ok(Some(100_000_000)), "{text}");
        }
        for text in [
            "100", "100M", "100MB", "100MB/s", "100MBps", "9kbit", "11Gbit", "-1Mbit", "nanMbit",
            "Mbit", "1,5Mbit",
        ] {
            assert!(bandwidth(text).unwrap_err().contains("100Mbit"), "{text}");
        }
        assert_eq!(
            (rtt_ms("0"), rtt_ms("12.5ms"), rate("2.5/s")),
            (Ok(0.0), Ok(12.5), Ok(Some(2.5)))
        );
        assert!(rtt_ms("50").is_err() && rtt_ms("2001ms").is_err());
        assert!(
            ["0", "1001", "nan", "inf", "-1"]
                .iter()
                .all(|text| rate(text).is_err())
        );
    }

    #[test]
    fn shares_and_bare_ports_mean_what_they_say() {
        assert_eq!((share("0.5 %"), share("0.005")), (Ok(0.005), Ok(0.005)));
        assert!(
            ["5", "nan", "-1%", "0,5%"]
                .iter()
                .all(|text| share(text).is_err())
        );
        assert_eq!(
            listen_address("9464").unwrap().to_string(),
            "127.0.0.1:9464"
        );
        assert_eq!(
            listen_address("0.0.0.0:1").unwrap().to_string(),
            "0.0.0.0:1"
        );
    }
}
