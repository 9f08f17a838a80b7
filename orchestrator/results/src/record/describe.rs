//! A result's settings in words.

use super::{Config, GapKind, NetworkKind, RunResult, Setting};
use crate::format::{self, counted};

impl NetworkKind {
    /// A short phrase to print beside the network's name.
    pub fn describe(self) -> &'static str {
        match self {
            Self::Private => "a private Nym network with no link delay or loss",
            Self::Modelled => "a model: a private Nym network with added delay or loss",
            Self::Public => "a public Nym network",
            Self::External => "an external Nym network of unknown make-up",
        }
    }
}

impl GapKind {
    #[doc(hidden)]
    pub fn words(self) -> &'static str {
        match self {
            Self::NotRunning => "Not running",
            Self::Unreachable => "Unreachable",
            Self::Stalled => "Stalled",
        }
    }
}

impl Config {
    /// Each setting that can move the latency: its name, its value, and a phrase holding both.
    #[doc(hidden)]
    pub fn settings(&self) -> [(&'static str, String, String); 11] {
        let cover = if self.cover { "on" } else { "off" };
        let keys = if self.prepared {
            "prepared"
        } else {
            "collected in the round"
        };
        let faults = match self.faults.join(" ") {
            faults if faults.is_empty() => "none".into(),
            faults => faults,
        };
        let size = format::bytes(self.size);
        let timeout = format::millis(self.timeout_ms as f64);
        [
            (
                "receivers",
                format::count(self.receivers),
                counted(self.receivers, "receiver"),
            ),
            ("size", size.clone(), size),
            (
                "actual",
                format::count(self.actual),
                counted(self.actual, "actual receiver"),
            ),
            (
                "network",
                self.network.clone(),
                format!("network “{}”", self.network),
            ),
            (
                "channel",
                self.channel.clone(),
                format!("{} channel", self.channel),
            ),
            ("cover", cover.into(), format!("cover {cover}")),
            (
                "copies",
                format::count(self.copies),
                format!("keys sent {}×", self.copies),
            ),
            (
                "runtime",
                self.runtime.clone(),
                format!("{} runtime", self.runtime),
            ),
            ("timeout", timeout.clone(), format!("timeout {timeout}")),
            ("keys", keys.into(), format!("keys {keys}")),
            ("faults", faults.clone(), format!("faults: {faults}")),
        ]
    }
}

impl RunResult {
    /// Those of its config, and then those of its scenario.
    #[doc(hidden)]
    pub fn settings(&self) -> Vec<Setting> {
        self.config
            .settings()
            .into_iter()
            .chain(self.scenario().settings())
            .collect()
    }

    /// The settings, the software and the machine, by name.
    #[doc(hidden)]
    pub fn conditions(&self) -> Vec<(&'static str, String)> {
        let host = &self.host;
        let cores = counted(host.cores, "core");
        let settings = self
            .settings()
            .into_iter()
            .map(|(name, value, _)| (name, value));
        let surroundings = [
            ("testbed", self.versions.testbed.clone()),
            ("Nym SDK", self.versions.nym_sdk.clone()),
            (
                "host",
                format!(
                    "{}, {cores}, {} MiB, {} {}",
                    host.cpu,
                    format::decimal(host.memory_mib as f64, 0),
                    host.os,
                    host.arch
                ),
            ),
        ];
        settings.chain(surroundings).collect()
    }
}
