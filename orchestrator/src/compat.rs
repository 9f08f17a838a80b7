//! The library's first interface, which has some settings of a [`Spec`] and some fields of a run.

use std::{path::PathBuf, time::Duration};

use clap::ValueEnum;
use panini_protocol::Carrier;
use panini_results::{Spec, record::RunResult};

use crate::{
    api::{Error, Testbed},
    settings::name_of,
};

/// Some settings of one experiment, for [`run`]. A [`Spec`] has them all.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The possible receivers, up to 1,024.
    pub receivers: usize,
    /// How many of them get each message.
    pub actual: usize,
    /// The message's size in bytes, up to 16 MiB.
    pub size: usize,
    /// How many anycasts are measured.
    pub rounds: usize,
    /// The protocol's timeout T.
    pub timeout: Duration,
    /// What carries the receivers' keys.
    pub channel: Carrier,
    /// `local`, `nym-node`, `paper`, `mainnet`, `sandbox`, a directory's URL, or the path of a profile.
    pub network: String,
    /// Whether Nym's cover traffic is on. By default it is where the host has the cores for it.
    pub cover: Option<bool>,
    /// Where the nodes run.
    pub runtime: Runtime,
    /// Drives the messages and the network's model, never keys. By default it is random.
    pub seed: Option<u64>,
    /// A new or empty folder for the results. By default it is `results/<time>-<id>`.
    pub out: Option<PathBuf>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            receivers: 8,
            actual: 1,
            size: 512,
            rounds: 16,
            timeout: Duration::from_secs(10),
            channel: Carrier::NYM,
            network: "local".into(),
            cover: None,
            runtime: Runtime::Auto,
            seed: None,
            out: None,
        }
    }
}

/// Where the nodes of [`Settings`] run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
#[non_exhaustive]
pub enum Runtime {
    /// Docker, or processes if no engine answers
    Auto,
    /// One container for each node
    Docker,
    /// One process for each node, on loopback
    Process,
    /// One service for each node, over the hosts of the engine's Swarm
    Swarm,
    /// Compose has started the nodes, and this is the service that they dial
    #[value(hide = true)]
    Compose,
}

/// As [`Testbed::run`], for [`Settings`].
pub async fn run(settings: &Settings) -> Result<RunResult, Error> {
    let mut spec = Spec::default();
    (spec.receivers, spec.actual, spec.size, spec.rounds) = (
        settings.receivers,
        settings.actual,
        settings.size,
        settings.rounds,
    );
    spec.timeout_ms = settings.timeout.as_millis().try_into().unwrap_or(u64::MAX);
    (spec.channel, spec.runtime) = (
        name_of(&settings.channel).into(),
        name_of(&settings.runtime).into(),
    );
    (spec.network, spec.cover, spec.seed) = (
        settings.network.as_str().into(),
        settings.cover,
        settings.seed,
    );
    let testbed = settings.out.iter().fold(Testbed::new(), Testbed::out);
    Ok(RunResult::from(&testbed.run(&spec).await?.result))
}
