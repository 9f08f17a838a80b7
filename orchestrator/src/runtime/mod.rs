//! Where nodes run. A runtime only starts and removes them; it knows nothing of their work.

pub mod capacity;
mod choice;
pub mod docker;
mod process;

use std::{pin::Pin, sync::Arc};

use bytes::Bytes;
use futures::{future::BoxFuture, stream::BoxStream};
use tokio::io::{AsyncRead, AsyncWrite};

pub use self::choice::RuntimeFlags;
use self::{
    choice::Kind,
    docker::{
        Containers, Engine,
        swarm::{Hosts, Services, SwarmImage},
    },
    process::Processes,
};
use crate::{
    control::{HUB, MIXNET, SENDER, TOKEN_VARIABLE},
    host,
    settings::{self, Reach},
};

/// The hub's port, where it has an address of its own.
pub const HUB_PORT: u16 = 7000;

/// Exempts every host from a proxy. To the SDK's HTTP client, `*` covers only names.
pub const NO_PROXY: &str = "*,0.0.0.0/0,::/0";

/// What results call the orchestrator's own host.
pub const LOCAL: &str = "local";

/// A container's weight where cores are short, if not the usual 1,024. The mixnet and the sender
/// each serve all receivers, and packets pile up without bound if either falls behind. A
/// starved hub would pass for a frozen one.
pub fn cpu_shares(node: &str) -> Option<i64> {
    [HUB, MIXNET, SENDER].contains(&node).then_some(65_536)
}

/// The nodes of one run.
pub trait Runtime: Send + Sync {
    /// Refuses a number of nodes that the host cannot carry, before any is started.
    fn check_capacity(&self, nodes: usize, bytes_each: u64) -> anyhow::Result<()>;

    /// How many hosts share the nodes. It may change until the hub has started.
    fn hosts(&self) -> usize {
        1
    }

    /// The name of the host that a node runs on, or will.
    fn host_of(&self, _node: &str) -> String {
        LOCAL.into()
    }

    /// Starts the hub, and returns the host at which nodes reach it. Safe to cancel.
    fn start_hub(&self) -> BoxFuture<'_, anyhow::Result<Hub>>;

    /// Starts a node that dials `hub`, and returns its log. Safe to cancel.
    fn start_node<'a>(&'a self, name: &'a str, hub: &'a str) -> BoxFuture<'a, anyhow::Result<Log>>;

    /// Kills, freezes or thaws a node. A killed node's name is free for another start.
    fn signal<'a>(&'a self, name: &'a str, signal: Signal) -> BoxFuture<'a, anyhow::Result<()>>;

    /// Removes all that was started, or was about to be.
    fn remove_all(&self) -> BoxFuture<'_, anyhow::Result<()>>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    Kill,
    Pause,
    Resume,
}

/// A node's standard error. It ends when the node does.
pub type Log = BoxStream<'static, Bytes>;

pub struct Hub {
    pub host: String,
    pub input: Pin<Box<dyn AsyncWrite + Send>>,
    pub output: Pin<Box<dyn AsyncRead + Send>>,
    pub log: Log,
}

/// A runtime that has been chosen and is ready to start runs.
#[derive(Clone)]
pub enum Platform {
    Docker {
        engine: Arc<Engine>,
        image: String,
    },
    Swarm {
        engine: Arc<Engine>,
        image: SwarmImage,
        hosts: Hosts,
    },
    Process,
    Compose,
}

impl Platform {
    pub fn name(&self) -> String {
        settings::name_of(&match self {
            Self::Docker { .. } => Kind::Docker,
            Self::Swarm { .. } => Kind::Swarm,
            Self::Process => Kind::Process,
            Self::Compose => Kind::Compose,
        })
    }

    /// Whether its runtimes carry out [`Runtime::signal`].
    pub fn can_signal(&self) -> bool {
        !matches!(self, Self::Compose | Self::Swarm { .. })
    }

    pub fn cores(&self) -> usize {
        match self {
            Self::Docker { engine, .. } => engine.cores,
            Self::Swarm { hosts, .. } => hosts.cores(),
            Self::Process | Self::Compose => host::cores(),
        }
    }

    pub fn docker_version(&self) -> Option<String> {
        match self {
            Self::Docker { engine, .. } | Self::Swarm { engine, .. } => {
                Some(engine.version.clone())
            }
            Self::Process | Self::Compose => None,
        }
    }

    /// A runtime for one cluster of the run `run`. Nothing is started yet.
    pub fn runtime(&self, run: &str, reach: Reach) -> Box<dyn Runtime> {
        let token = match self {
            Self::Compose => std::env::var(TOKEN_VARIABLE).unwrap_or_default(),
            _ => hex::encode(rand::random::<[u8; 16]>()),
        };
        let mut environment = vec![(TOKEN_VARIABLE, token)];
        environment.extend(std::env::var("PANINI_LOG").map(|level| ("PANINI_LOG", level)));
        if reach != Reach::Internet {
            // The SDK would send even its requests to a private directory through the user's proxy.
            environment.extend(["NO_PROXY", "no_proxy"].map(|name| (name, NO_PROXY.to_owned())));
        }
        match self {
            Self::Docker { engine, image } => Box::new(Containers::new(
                engine.clone(),
                image,
                run,
                environment,
                reach,
            )),
            Self::Swarm {
                engine,
                image,
                hosts,
            } => {
                let hub = Containers::new(engine.clone(), &image.name, run, environment, reach);
                Box::new(Services::new(hub, image.clone(), hosts.clone()))
            }
            Self::Process => Box::new(Processes::new(environment, false)),
            Self::Compose => Box::new(Processes::new(environment, true)),
        }
    }
}
