//! A runtime that has been chosen, and is ready to start runs.

use std::sync::Arc;

use panini_results::spec::Runtime as Kind;

use super::{
    docker::{
        Containers, Engine,
        swarm::{Hosts, Services, SwarmImage},
    },
    interface::{NO_PROXY, Runtime},
    process::Processes,
};
use crate::{control::TOKEN_VARIABLE, host, settings::Reach};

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
    Simulated,
}

impl Platform {
    pub fn kind(&self) -> Kind {
        match self {
            Self::Docker { .. } => Kind::Docker,
            Self::Swarm { .. } => Kind::Swarm,
            Self::Process => Kind::Process,
            Self::Compose => Kind::Compose,
            Self::Simulated => Kind::Simulated,
        }
    }

    pub fn name(&self) -> String {
        self.kind().to_string()
    }

    /// Whether its runtimes carry out [`Runtime::signal`].
    pub fn can_signal(&self) -> bool {
        !matches!(self, Self::Compose | Self::Swarm { .. })
    }

    pub fn cores(&self) -> usize {
        match self {
            Self::Docker { engine, .. } => engine.cores,
            Self::Swarm { hosts, .. } => hosts.cores(),
            Self::Process | Self::Compose | Self::Simulated => host::cores(),
        }
    }

    pub fn docker_version(&self) -> Option<String> {
        match self {
            Self::Docker { engine, .. } | Self::Swarm { engine, .. } => {
                Some(engine.version.clone())
            }
            Self::Process | Self::Compose | Self::Simulated => None,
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
            Self::Process | Self::Simulated => Box::new(Processes::new(environment, false)),
            Self::Compose => Box::new(Processes::new(environment, true)),
        }
    }
}
