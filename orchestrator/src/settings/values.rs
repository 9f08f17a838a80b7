//! Single values as people type them: those of a [`Spec`](panini_results::Spec), and a few more.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};

use clap::ValueEnum;
use jiff::tz::TimeZone;
use panini_protocol::limits;
pub use panini_results::spec::values::*;

const _: () = assert!(
    MAX_RECEIVERS == limits::MAX_RECEIVERS
        && MAX_MIXED_RECEIVERS == limits::MAX_MIXED_RECEIVERS
        && MAX_DEDICATED_MIXERS == limits::MAX_DEDICATED_MIXERS
        && MAX_MESSAGE == limits::MAX_MESSAGE
        && MAX_TIMEOUT.as_secs() == limits::MAX_TIMEOUT.as_secs()
        && *MIXERS.start() == limits::LEAST_MIXERS
        && *MIXERS.end() == limits::MAX_MIXERS
);

/// A variant as the user types it.
pub fn name_of(variant: &impl ValueEnum) -> String {
    variant
        .to_possible_value()
        .map(|value| value.get_name().to_owned())
        .unwrap_or_default()
}

pub fn variant<T: ValueEnum>(text: &str) -> Parsed<T> {
    T::from_str(text.trim(), true)
        .map_err(|_| ValueError::Choice(T::value_variants().iter().map(name_of).collect()))
}

pub fn time_zone(text: &str) -> Result<TimeZone, &'static str> {
    TimeZone::get(text.trim())
        .map_err(|_| "it must be a zone of the tz database, such as UTC or Europe/Berlin")
}

/// A bare port means loopback only.
pub fn listen_address(text: &str) -> Result<SocketAddr, &'static str> {
    let text = text.trim();
    if let Ok(port) = text.trim_start_matches(':').parse() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    let address = text
        .to_socket_addrs()
        .ok()
        .and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6));
    address.ok_or("it must be a port up to 65535, or an address such as 0.0.0.0:9464")
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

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
            assert!(
                message_size(text)
                    .unwrap_err()
                    .to_string()
                    .contains("16 MiB"),
                "{text}"
            );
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
            assert!(
                bandwidth(text).unwrap_err().to_string().contains("100Mbit"),
                "{text}"
            );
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
