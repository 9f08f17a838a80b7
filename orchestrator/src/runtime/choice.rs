//! `--runtime`, and what `auto` comes to on this host.

use std::sync::Arc;

use super::{Kind, Platform, docker::Engine};
use crate::{exit::Failure, interrupt::Interrupt, progress, settings::Reach};

/// A runtime as the user asked for it.
pub struct Choice {
    pub runtime: Kind,
    /// An image to use, instead of one built from the running executable.
    pub image: Option<String>,
}

impl Choice {
    pub async fn choose(
        &self,
        reaches: impl IntoIterator<Item = Reach>,
        interrupt: &Interrupt,
    ) -> Result<Platform, Failure> {
        let chosen = interrupt.or(self.find(reaches)).await;
        chosen.ok_or_else(Failure::interrupted)?
    }

    async fn find(&self, reaches: impl IntoIterator<Item = Reach>) -> Result<Platform, Failure> {
        match self.runtime {
            Kind::Process | Kind::Compose if self.image.is_some() => {
                return Err(Failure::input(
                    "--image is for containers; leave it out, or use --runtime docker",
                ));
            }
            Kind::Process => return Ok(Platform::Process),
            Kind::Compose => return Ok(Platform::Compose),
            Kind::Auto | Kind::Docker | Kind::Swarm => {}
        }
        let engine = if reaches.into_iter().any(|reach| reach == Reach::Loopback) {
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
                self.on(Arc::new(engine)).await.map_err(Failure::start)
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

    async fn on(&self, engine: Arc<Engine>) -> anyhow::Result<Platform> {
        let users = self.image.as_deref();
        Ok(if self.runtime == Kind::Swarm {
            Platform::Swarm {
                hosts: engine.swarm_hosts().await?,
                image: engine.provide_swarm_image(users).await?,
                engine,
            }
        } else {
            Platform::Docker {
                image: engine.provide_image(users).await?,
                engine,
            }
        })
    }
}
