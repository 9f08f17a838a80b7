//! The command line. Each command has a module; flags that several share are defined once, here.

mod audit;
mod bench;
mod clean;
mod compose;
mod image;
mod mixnet;
mod observe;
mod report;
mod run;
mod sweep;

use std::{net::SocketAddr, time::Instant};

use clap::{Args, Parser};
use tokio::runtime::Builder;

use crate::{
    control::MIXNET,
    exit::Outcome,
    roles,
    settings::{Cover, Network},
};

/// Runs and measures Panini, an anonymous anycast protocol, over Nym.
#[derive(Parser)]
#[command(
    name = "orchestrator",
    version,
    after_help = "Exit status: 0 success; 1 a round failed, a threshold was missed or a leak was found; 2 bad arguments or input; 3 could not start; 130 interrupted."
)]
pub enum Command {
    /// Run one experiment
    Run(run::Flags),
    /// Run a matrix of experiments: the paper's, or a plan's
    Sweep(sweep::Flags),
    /// Time the protocol's six computation steps
    Bench(bench::Flags),
    /// Record Nym's latency, for as long as you like
    Observe(observe::Flags),
    /// Play the paper's privacy games against real nodes
    Audit(audit::Flags),
    /// Make a report from results or an observer's database, or compare runs
    Report(report::Flags),
    /// Print a Compose file with one service for each node
    Compose(compose::Flags),
    /// Run a private Nym network, and print its directory's URL
    Mixnet(mixnet::Flags),
    /// Build the nodes' image, or save it to a file
    Image(image::Flags),
    /// Remove what dead runs left, and nothing of live ones
    Clean(clean::Flags),
    #[command(hide = true)]
    Hub {
        #[arg(long)]
        listen: SocketAddr,
    },
    #[command(hide = true)]
    Node {
        #[arg(long)]
        name: String,
        #[arg(long)]
        hub: String,
    },
}

#[derive(Args)]
struct NetworkFlags {
    /// local, paper, mainnet, sandbox, a directory's URL, or a TOML profile
    #[arg(long, default_value = "local", value_parser = Network::parse)]
    network: Network,
    /// Nym's cover traffic and paced sending
    #[arg(long, value_enum, ignore_case = true, default_value = "auto")]
    cover: Cover,
}

impl Command {
    /// One thread is enough for a node's sockets, and keeps a thousand of them small.
    pub fn threads(&self) -> Builder {
        match self {
            Self::Node { name, .. } if name != MIXNET => Builder::new_current_thread(),
            Self::Hub { .. } => {
                let mut builder = Builder::new_current_thread();
                // One for standard input, and one for standard output.
                builder.max_blocking_threads(2);
                builder
            }
            _ => Builder::new_multi_thread(),
        }
    }

    pub async fn execute(self, began: Instant) -> Outcome {
        match self {
            Self::Run(flags) => run::execute(flags, began).await,
            Self::Sweep(flags) => sweep::execute(flags).await,
            Self::Bench(flags) => bench::execute(&flags),
            Self::Observe(flags) => observe::execute(flags).await,
            Self::Audit(flags) => audit::execute(flags).await,
            Self::Report(flags) => report::execute(&flags),
            Self::Compose(flags) => compose::execute(&flags),
            Self::Mixnet(flags) => mixnet::execute(flags).await,
            Self::Image(flags) => image::execute(flags).await,
            Self::Clean(flags) => clean::execute(&flags).await,
            Self::Hub { listen } => roles::hub::run(listen).await,
            Self::Node { name, hub } => roles::node::run(name, &hub).await,
        }
    }
}
