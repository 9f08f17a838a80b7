//! One flag's value, under every parser that needs neither the disk nor a name server.

use std::time::Duration;

use panini_node::nym;
use panini_protocol::limits::{MAX_MESSAGE, MAX_TIMEOUT};

use crate::settings::{Fault, values};

pub const MEMORY: u64 = 1 << 20;

pub fn run(input: &[u8]) -> bool {
    let text = &*String::from_utf8_lossy(input);
    let verdicts = [
        values::message_size(text).map(|size| assert!(size <= MAX_MESSAGE)),
        values::timeout(text).map(|time| assert!(time > Duration::ZERO && time <= MAX_TIMEOUT)),
        values::share(text).map(|share| assert!((0.0..=1.0).contains(&share))),
        values::time_zone(text).map(drop),
        Fault::parse(text).map(|fault| {
            let printed = fault.to_string();
            assert_eq!(Fault::parse(&printed).unwrap().to_string(), printed);
        }),
        (text.parse::<nym::Network>())
            .map(|network| assert_eq!(network.to_string().parse(), Ok(network))),
    ];
    verdicts.iter().any(Result::is_ok)
}

pub fn seeds() -> Vec<Vec<u8>> {
    let seeds = [
        "1.5 KiB",
        "16777216",
        "1m 30.5s 1000000000ns",
        "0.5%",
        "Europe/Berlin",
        "kill-receiver@3",
        "loss=7%@2",
        "mainnet",
        "http://[::1]:8080/api/",
    ];
    seeds.map(Vec::from).into()
}
