//! The flags that several commands share.

use crate::{
    interrupt::Interrupt,
    runtime::{Choice, Kind, Platform},
    settings::Reach,
};
use std::{path::PathBuf, time::Duration};

use clap::Args;

use crate::{
    exit::Failure,
    settings::{Carrier, Cell, Cover, Network, values},
};

#[derive(Args)]
pub struct NetworkFlags {
    /// local, paper, mainnet, sandbox, a directory's URL, or a TOML profile
    #[arg(long, default_value = "local", value_parser = Network::parse)]
    pub network: Network,
    /// Nym's cover traffic and paced sending
    #[arg(long, value_enum, ignore_case = true, default_value = "auto")]
    pub cover: Cover,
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
    /// The anonymous channel
    #[arg(long, value_enum, ignore_case = true, default_value = "nym")]
    channel: Carrier,
    /// How many times each key is sent over Nym, up to 8
    #[arg(long, value_name = "C", default_value = "1", value_parser = values::copies)]
    copies: usize,
    /// Collect keys before each round, and time the distribution alone
    #[arg(long)]
    prepared: bool,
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
        let cell = Cell {
            receivers,
            size,
            actual,
            rounds,
            timeout,
            network: network.clone(),
            channel,
            cover: *cover,
            copies,
            prepared,
            faults: Vec::new(),
        };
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
        reaches: impl IntoIterator<Item = Reach>,
        interrupt: &Interrupt,
    ) -> Result<Platform, Failure> {
        let choice = Choice {
            runtime: self.runtime,
            image: self.image.clone(),
        };
        choice.choose(reaches, interrupt).await
    }
}
