//! `--runtime`, and what `auto` comes to on this host.

use std::{path::Path, sync::Arc};

use panini_results::spec::Runtime as Kind;

use super::{Platform, docker::Engine};
use crate::{
    exit::Failure,
    interrupt::Interrupt,
    progress,
    settings::{Network, Reach, RunSettings},
};

/// A runtime as the user asked for it.
struct Choice {
    runtime: Kind,
    /// An image to use, instead of one built from the running executable.
    image: Option<String>,
}

/// The platform for one or more runs, which share their runtime and their image.
pub async fn choose(runs: &[RunSettings], interrupt: &Interrupt) -> Result<Platform, Failure> {
    let choice = Choice {
        runtime: runs[0].runtime.clone(),
        image: runs[0].image.clone(),
    };
    let networks = Vec::from_iter(runs.iter().filter_map(|run| run.network.as_ref()));
    interrupt
        .or(choice.find(&networks))
        .await
        .ok_or_else(Failure::interrupted)?
}

impl Choice {
    async fn find(&self, networks: &[&Network]) -> Result<Platform, Failure> {
        let nym_node = networks.iter().find_map(|network| network.nym_node());
        if nym_node.is_some() && (self.image.is_some() || self.runtime == Kind::Swarm) {
            return Err(Failure::input(
                "--nym-node goes into an image that is built here, for one host; leave --image out, and use --runtime docker or process",
            ));
        }
        match self.runtime {
            Kind::Process | Kind::Compose if self.image.is_some() => {
                return Err(Failure::input(
                    "--image is for containers; leave it out, or use --runtime docker",
                ));
            }
            Kind::Process => return Ok(Platform::Process),
            Kind::Compose => return Ok(Platform::Compose),
            Kind::Simulated => return Ok(Platform::Simulated),
            _ => {}
        }
        let engine = if networks
            .iter()
            .any(|network| network.reach() == Reach::Loopback)
        {
            Err(anyhow::anyhow!(
                "containers cannot reach a directory on this host's loopback address; start it with `orchestrator mixnet --listen IP:PORT` on an address that they can reach"
            ))
        } else {
            Engine::connect().await.and_then(|engine| {
                self.image
                    .as_ref()
                    .map_or_else(|| engine.check_runs_this_executable(), |_| Ok(()))?;
                Ok(engine)
            })
        };
        match engine {
            Ok(engine) => {
                if let Err(error) = engine.clean().await {
                    progress::note(format!(
                        "Could not remove what earlier runs left: {error:#}"
                    ));
                }
                self.on(
                    Arc::new(engine),
                    nym_node.map(|program| program.path.as_path()),
                )
                .await
                .map_err(Failure::start)
            }
            Err(reason) if self.runtime == Kind::Auto && self.image.is_none() => {
                progress::note(format!(
                    "Running the nodes as processes, because {reason:#}."
                ));
                Ok(Platform::Process)
            }
            Err(reason) => Err(Failure::start(format!(
                "{reason:#}. To do without Docker, use --runtime process"
            ))),
        }
    }

    async fn on(&self, engine: Arc<Engine>, nym_node: Option<&Path>) -> anyhow::Result<Platform> {
        let users = self.image.as_deref();
        Ok(if self.runtime == Kind::Swarm {
            Platform::Swarm {
                hosts: engine.swarm_hosts().await?,
                image: engine.provide_swarm_image(users).await?,
                engine,
            }
        } else {
            Platform::Docker {
                image: engine.provide_image(users, nym_node).await?,
                engine,
            }
        })
    }
}
