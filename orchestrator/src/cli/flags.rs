//! The flags that several commands share.

use crate::{
    interrupt::Interrupt,
    runtime::{Choice, Kind, Platform},
};
use std::{path::PathBuf, sync::Arc, time::Duration};

use clap::Args;
use panini_node::nym::GatewayChoice;
use panini_protocol::limits::{LEAST_MIXERS, MAX_MIXERS};

use crate::{
    exit::Failure,
    settings::{Carrier, Cell, Cover, Network, NymNode, Scenario, ShuffleSettings, values},
};

#[derive(Args)]
pub struct NetworkFlags {
    /// local, nym-node, paper, mainnet, sandbox, a directory's URL, or a TOML profile
    #[arg(long, default_value = "local", value_parser = Network::parse)]
    pub network: Network,
    /// Nym's cover traffic and paced sending
    #[arg(long, value_enum, ignore_case = true, default_value = "auto")]
    pub cover: Cover,
}

#[derive(Args)]
pub struct GatewayFlags {
    /// On a network that exists, use only the gateway with this identity key
    #[arg(long, value_name = "ID", value_parser = GatewayChoice::parse_identity)]
    gateway: Option<String>,
    /// On a network that exists, use only gateways that take clients over TLS (wss)
    #[arg(long)]
    tls_only: bool,
}

impl GatewayFlags {
    /// Sets the choice for those of the networks that exist already.
    pub fn apply<'a>(
        &self,
        networks: impl IntoIterator<Item = &'a mut Network>,
    ) -> Result<(), Failure> {
        let mut is_idle = self.gateway.is_some() || self.tls_only;
        for network in networks {
            if let Network::Existing(_, choice) = network {
                (choice.identity, choice.tls_only, is_idle) =
                    (self.gateway.clone(), self.tls_only, false);
            }
        }
        if is_idle {
            return Err(Failure::input(
                "--gateway and --tls-only are for a Nym network that exists; one that is started here has new gateways, without TLS. Leave them out, or give --network mainnet or a directory's URL",
            ));
        }
        Ok(())
    }
}

#[derive(Args)]
pub struct NymNodeFlag {
    /// Run the private network's mixes and gateways as copies of this nym-node program (1.31)
    #[arg(long, value_name = "PATH")]
    nym_node: Option<PathBuf>,
}

impl NymNodeFlag {
    /// Has those of the networks that are private run on the program.
    pub async fn apply<'a>(
        &self,
        networks: impl IntoIterator<Item = &'a mut Network>,
    ) -> Result<(), Failure> {
        let Some(path) = &self.nym_node else {
            return Ok(());
        };
        let refuse =
            |reason: String| Failure::input(format!("--nym-node {}: {reason}", path.display()));
        let mut slots = Vec::new();
        for network in networks {
            if let Network::Private {
                profile, nym_node, ..
            } = network
            {
                NymNode::check(profile).map_err(refuse)?;
                slots.push(nym_node);
            }
        }
        if slots.is_empty() {
            return Err(refuse("no private network is started here; leave it out, or use --channel nym and --network local".into()));
        }
        let program = Arc::new(NymNode::at(path).await.map_err(refuse)?);
        slots
            .into_iter()
            .for_each(|slot| *slot = Some(program.clone()));
        Ok(())
    }
}

#[derive(Args)]
pub struct ShuffleFlags {
    /// In the shuffle, show the receivers who is in the group, so that they check the sender; up to 256
    #[arg(long)]
    open_group: bool,
    /// How many receivers of a large closed group take a turn in the shuffle, from 64 to 256 [default: 64]
    #[arg(long, value_name = "N", value_parser = |text: &str| values::count(text, LEAST_MIXERS..=MAX_MIXERS))]
    mixers: Option<usize>,
    /// Use the shuffle of earlier releases, which withstands no cheat; up to 64 receivers
    #[arg(long, conflicts_with_all = ["open_group", "mixers"])]
    plain_shuffle: bool,
}

impl ShuffleFlags {
    pub fn settings(&self) -> ShuffleSettings {
        let mut shuffle = ShuffleSettings::default();
        (shuffle.is_open, shuffle.is_plain) = (self.open_group, self.plain_shuffle);
        shuffle.mixers = self.mixers.unwrap_or(shuffle.mixers);
        shuffle
    }
}

/// A command that means more by one of these replaces its help.
#[derive(Args)]
pub struct ExperimentFlags {
    /// Drives the messages and the network's model, never keys [default: random]
    #[arg(long, value_name = "S", value_parser = values::seed)]
    pub seed: Option<u64>,
    /// A new or empty folder for the results [default: results/<time>-<id>]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
}

impl ExperimentFlags {
    pub fn seed_or_random(&self) -> u64 {
        self.seed.unwrap_or_else(crate::ids::new_seed)
    }
}

/// The flags that say what is measured.
#[derive(Args)]
pub struct CellFlags {
    /// Possible receivers, up to 1024
    #[arg(long, value_name = "L", default_value = "8", value_parser = values::receivers)]
    receivers: usize,
    /// Message size, up to 16 MiB
    #[arg(long, value_name = "BYTES", default_value = "512", value_parser = values::message_size)]
    size: usize,
    /// Actual receivers
    #[arg(long, value_name = "N", default_value = "1", value_parser = values::receivers)]
    actual: usize,
    /// Measured anycasts
    #[arg(long, value_name = "R", default_value = "16", value_parser = values::rounds)]
    rounds: usize,
    /// The protocol's timeout T
    #[arg(long, value_name = "T", default_value = "10s", value_parser = values::timeout)]
    timeout: Duration,
    #[command(flatten)]
    network: NetworkFlags,
    #[command(flatten)]
    gateways: GatewayFlags,
    /// The anonymous channel
    #[arg(long, value_enum, ignore_case = true, default_value = "nym")]
    channel: Carrier,
    #[command(flatten)]
    shuffle: ShuffleFlags,
    /// How many times each key is sent over Nym, up to 8
    #[arg(long, value_name = "C", default_value = "1", value_parser = values::copies)]
    copies: usize,
    /// Collect keys before each round, and time the distribution alone
    #[arg(long)]
    prepared: bool,
    #[command(flatten)]
    scenario: ScenarioFlags,
}

// With its whole path, clap takes `Option` for the parser's own type, and not for a flag's absence.
#[derive(Args)]
struct ScenarioFlags {
    /// The round trip from the sender to each receiver, up to 2s
    #[arg(long, value_name = "D", default_value = "0ms", value_parser = values::rtt_ms)]
    rtt: f64,
    /// The sender's uplink, which all receivers share, such as 100Mbit
    #[arg(long, value_name = "BITS", default_value = "unlimited", value_parser = values::bandwidth)]
    bandwidth: std::option::Option<u64>,
    /// Start this many rounds a second, whether or not earlier ones have ended; up to 1000
    #[arg(long, value_name = "R", default_value = "off", value_parser = values::rate)]
    rate: std::option::Option<f64>,
    /// Rounds that are run first, and recorded apart; up to 10,000
    #[arg(long, value_name = "K", default_value = "0", value_parser = values::warmup)]
    warmup: usize,
    /// The sender keeps its links open between rounds
    #[arg(long)]
    keep_links: bool,
    /// Give every node a new Nym client before each round, outside its time
    #[arg(long)]
    fresh_clients: bool,
}

impl ScenarioFlags {
    fn scenario(&self) -> Scenario {
        let mut scenario = Scenario::default();
        (scenario.rtt_ms, scenario.bandwidth_bits_per_s) = (self.rtt, self.bandwidth);
        (scenario.rate, scenario.warmup) = (self.rate, self.warmup);
        (scenario.keep_links, scenario.fresh_clients) = (self.keep_links, self.fresh_clients);
        scenario
    }
}

impl CellFlags {
    pub fn cell(&self) -> Result<Cell, Failure> {
        let Self {
            receivers,
            size,
            actual,
            rounds,
            timeout,
            channel,
            copies,
            prepared,
            ..
        } = *self;
        let NetworkFlags { network, cover } = &self.network;
        let mut cell = Cell {
            receivers,
            size,
            actual,
            rounds,
            timeout,
            network: network.clone(),
            channel,
            cover: *cover,
            shuffle: self.shuffle.settings(),
            copies,
            prepared,
            faults: Vec::new(),
            scenario: self.scenario.scenario(),
        };
        self.gateways.apply(cell.nym_mut())?;
        cell.check("--").map_err(Failure::input)?;
        Ok(cell)
    }
}

#[derive(Args)]
pub struct RuntimeFlags {
    /// Where nodes run
    #[arg(long, value_enum, ignore_case = true, default_value = "auto")]
    runtime: Kind,
    /// Use this image instead of one built from the running executable
    #[arg(long, value_name = "NAME")]
    image: Option<String>,
}

impl RuntimeFlags {
    pub async fn choose(
        &self,
        networks: &[&Network],
        interrupt: &Interrupt,
    ) -> Result<Platform, Failure> {
        let choice = Choice {
            runtime: self.runtime,
            image: self.image.clone(),
        };
        choice.choose(networks, interrupt).await
    }
}
