//! One flag's value, under every parser that needs neither the disk nor a name server.

use panini_node::nym;
use panini_protocol::limits::{MAX_MESSAGE, MAX_TIMEOUT};

use panini_results::spec::{SETTINGS, Spec};

use crate::settings::{Fault, values};

pub const MEMORY: u64 = 1 << 20;

pub fn run(input: &[u8]) -> bool {
    let text = &*String::from_utf8_lossy(input);
    let verdicts = [
        values::share(text)
            .map(|share| assert!((0.0..=1.0).contains(&share)))
            .is_ok(),
        values::time_zone(text).is_ok(),
        Fault::parse(text)
            .map(|fault| {
                let printed = fault.to_string();
                assert_eq!(Fault::parse(&printed).unwrap().to_string(), printed);
            })
            .is_ok(),
        (text.parse::<nym::Network>())
            .map(|network| assert_eq!(network.to_string().parse(), Ok(network)))
            .is_ok(),
    ];
    let mut spec = Spec::default();
    for setting in SETTINGS {
        setting.set(&mut spec, text).ok();
    }
    assert_eq!(spec.check(), Ok(()));
    assert!(
        spec.size <= MAX_MESSAGE && (1..=MAX_TIMEOUT.as_millis()).contains(&spec.timeout_ms.into())
    );
    verdicts.contains(&true) || spec.size != 512 || spec.timeout_ms != 10_000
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
