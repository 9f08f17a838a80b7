//! All that can move a run's latency, by name and in words.

use crate::{
    Run,
    format::{self, counted},
    spec::{SETTINGS, Scope},
};

impl Run {
    /// The software and the machine.
    #[doc(hidden)]
    pub fn environment(&self) -> [(&'static str, String); 5] {
        let (host, versions) = (&self.host, &self.versions);
        let (cores, memory) = (
            counted(host.cores, "core"),
            format::decimal(host.memory_mib as f64, 0),
        );
        let delivery = if self.streamed {
            "streamed"
        } else {
            "in one frame"
        };
        [
            ("testbed", versions.testbed.clone()),
            (
                "commit",
                versions.commit.clone().unwrap_or("not known".into()),
            ),
            ("delivery", delivery.into()),
            ("Nym SDK", versions.nym_sdk.clone()),
            (
                "host",
                format!(
                    "{}, {cores}, {memory} MiB, {} {}",
                    host.cpu, host.os, host.arch
                ),
            ),
        ]
    }

    /// The settings that change what is measured, and then its environment.
    #[doc(hidden)]
    pub fn conditions(&self) -> Vec<(&'static str, String)> {
        let settings = SETTINGS
            .iter()
            .filter(|setting| setting.scope != Scope::Sampling);
        settings
            .map(|setting| (setting.label, setting.words(&self.spec)))
            .chain(self.environment())
            .collect()
    }
}
