//! The distance and the load under which a run was measured.

use serde::{Deserialize, Serialize};

use super::RunResult;
use crate::format::{count, counted, millis};

/// A setting's name, its value, and a phrase that holds both.
pub type Setting = (&'static str, String, String);

/// The settings in `result.json`'s `config` that [`Config`](super::Config) has no field for. Each is
/// written only if it is set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Scenario {
    /// The round trip that was added between the sender and each receiver, in milliseconds.
    #[serde(skip_serializing_if = "is_default")]
    pub rtt_ms: f64,
    /// The limit on what the sender sends to all receivers together.
    #[serde(skip_serializing_if = "is_default")]
    pub bandwidth_bits_per_s: Option<u64>,
    /// Rounds were started on a schedule, this many a second.
    #[serde(skip_serializing_if = "is_default")]
    pub rate: Option<f64>,
    /// The rounds that were run first, and count in no figure.
    #[serde(skip_serializing_if = "is_default")]
    pub warmup: usize,
    /// The sender kept its links open between rounds.
    #[serde(skip_serializing_if = "is_default")]
    pub keep_links: bool,
    /// Every round had new Nym clients.
    #[serde(skip_serializing_if = "is_default")]
    pub fresh_clients: bool,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Scenario {
    /// Its flags, each after a space. They end a run's `command`, after the seed.
    #[doc(hidden)]
    pub fn flags(&self) -> String {
        let flags = [
            (self.rtt_ms > 0.0).then(|| format!(" --rtt {}ms", self.rtt_ms)),
            self.megabits()
                .map(|megabits| format!(" --bandwidth {megabits}Mbit")),
            self.rate.map(|rate| format!(" --rate {rate}")),
            (self.warmup > 0).then(|| format!(" --warmup {}", self.warmup)),
            self.keep_links.then(|| " --keep-links".into()),
            self.fresh_clients.then(|| " --fresh-clients".into()),
        ];
        flags.into_iter().flatten().collect()
    }

    fn of_flags(flags: &str) -> Self {
        let words: Vec<&str> = flags.split(' ').collect();
        let number = |flag: &str, unit: &str| {
            let value = words.iter().skip_while(|word| **word != flag).nth(1)?;
            value
                .strip_suffix(unit)?
                .parse::<f64>()
                .ok()
                .filter(|value| (1e-6..=1e9).contains(value))
        };
        Self {
            rtt_ms: number("--rtt", "ms").unwrap_or(0.0),
            bandwidth_bits_per_s: number("--bandwidth", "Mbit")
                .map(|megabits| (megabits * 1e6).round() as u64),
            rate: number("--rate", ""),
            warmup: number("--warmup", "").unwrap_or(0.0) as usize,
            keep_links: words.contains(&"--keep-links"),
            fresh_clients: words.contains(&"--fresh-clients"),
        }
    }

    fn megabits(&self) -> Option<f64> {
        self.bandwidth_bits_per_s.map(|bits| bits as f64 / 1e6)
    }

    /// Whether rounds ran one at a time, on new links that nothing shaped, as the paper's did.
    #[doc(hidden)]
    pub fn is_like_the_papers(&self) -> bool {
        Self {
            warmup: 0,
            fresh_clients: false,
            ..*self
        } == Self::default()
    }

    /// Every setting, set or not.
    #[doc(hidden)]
    pub fn settings(&self) -> [Setting; 6] {
        let rtt = if self.rtt_ms > 0.0 {
            millis(self.rtt_ms)
        } else {
            "0 ms".into()
        };
        let bandwidth = self
            .megabits()
            .map_or("unlimited".into(), |megabits| format!("{megabits} Mbit/s"));
        let rate = self
            .rate
            .map_or("one at a time".into(), |rate| format!("{rate} a second"));
        let links = if self.keep_links { "kept" } else { "new" };
        let clients = if self.fresh_clients { "fresh" } else { "kept" };
        [
            ("round trip", rtt.clone(), format!("round trip {rtt}")),
            (
                "bandwidth",
                bandwidth.clone(),
                format!("uplink {bandwidth}"),
            ),
            ("rate", rate.clone(), format!("rounds {rate}")),
            (
                "warm-up",
                count(self.warmup),
                counted(self.warmup, "warm-up round"),
            ),
            ("links", links.into(), format!("{links} links")),
            (
                "Nym clients",
                clients.into(),
                format!("{clients} Nym clients"),
            ),
        ]
    }

    /// The settings that are not at their defaults.
    #[doc(hidden)]
    pub fn chosen(&self) -> Vec<Setting> {
        let defaults = Self::default().settings();
        self.settings()
            .into_iter()
            .filter(|setting| !defaults.contains(setting))
            .collect()
    }
}

impl RunResult {
    /// Its distance and load. A field more would break the programs that build this type, so they
    /// are read from the end of its `command`.
    pub fn scenario(&self) -> Scenario {
        self.command
            .rsplit_once(" --seed ")
            .map(|(_, flags)| Scenario::of_flags(flags))
            .unwrap_or_default()
    }

    /// With a rate: how many rounds were delivered in a second, from the first delivery to the last.
    pub fn delivered_per_second(&self) -> Option<f64> {
        let rate = self.scenario().rate?;
        let ends: Vec<f64> = (0_u32..)
            .zip(&self.rounds)
            .filter_map(|(place, round)| {
                Some(f64::from(place) / rate + round.delivered_ms()? / 1e3)
            })
            .collect();
        let span =
            ends.iter().copied().reduce(f64::max)? - ends.iter().copied().reduce(f64::min)?;
        // Rounds that failed at either end took their time too.
        let scheduled = (self.rounds.len() - 1) as f64 / rate;
        (span > 0.0).then(|| (ends.len() - 1) as f64 / span.max(scheduled))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn its_flags_give_the_same_scenario_back() {
        let full = Scenario {
            rtt_ms: 12.345,
            bandwidth_bits_per_s: Some(1_234_567),
            rate: Some(0.25),
            warmup: 3,
            keep_links: true,
            fresh_clients: true,
        };
        for scenario in [full, Scenario::default()] {
            assert_eq!(
                Scenario::of_flags(&format!("7{}", scenario.flags())),
                scenario
            );
        }
        assert_eq!(
            Scenario::of_flags("7 --rate nan --rtt -1ms --warmup"),
            Scenario::default()
        );
    }
}
