//! A run's network on one engine, and what can keep the engine from removing it.
//!
//! An endpoint may outlive its container, and the API can delete it. Engines before 28.1 also keep
//! a count of endpoints apart from their list. Containers that start or end together can leave it
//! too high, and only a restart of the engine sets it right.

use anyhow::{Context, ensure};
use bollard::{
    errors::Error,
    models::{NetworkCreateRequest, NetworkDisconnectRequest, NetworkInspect},
};

use super::{Containers, Engine, RUN_LABEL};
use crate::text::list;

/// Whether this is why a network was not removed, in Docker's words or in Podman's. Other refusals
/// have the same status codes.
pub fn has_endpoints(error: &Error) -> bool {
    matches!(error, Error::DockerResponseServerError { message, .. }
        if message.contains("has active endpoints") || message.contains("has associated containers"))
}

impl Containers {
    /// The clusters of a sweep share a name, so one takes over the bridge that the last could not
    /// remove. An engine would refuse a namesake or, before 25, start no container on either.
    pub(super) async fn provide_bridge(&self) -> anyhow::Result<()> {
        let (name, label) = (self.network(), format!("{RUN_LABEL}={}", self.run));
        if let Some(kept) = self.engine.labelled_networks(&label).await?.pop() {
            ensure!(
                kept.internal == Some(self.is_internal),
                "the network {name} could not be removed, and was made for another --network; `orchestrator clean` says what holds it once this run has ended"
            );
            return Ok(());
        }
        let network = NetworkCreateRequest {
            name,
            internal: Some(self.is_internal),
            labels: Some(self.labels()),
            ..Default::default()
        };
        let created = self.engine.docker.create_network(network).await;
        created.context("the engine could not make a network; `orchestrator clean` or `docker network prune` may free one")?;
        Ok(())
    }
}

impl Engine {
    /// Deletes the endpoints that a run's vanished containers left on its bridge. If there are
    /// none, returns what else holds the bridge, with the fix.
    pub(super) async fn release_bridge(&self, id: &str) -> Result<Option<String>, Error> {
        let network: NetworkInspect = self.connection.inspect(&format!("/networks/{id}")).await?;
        let name = network.name.unwrap_or_default();
        let endpoints = network.containers.unwrap_or_default().into_values();
        let (mut released, mut strangers) = (false, Vec::new());
        for endpoint in endpoints.filter_map(|endpoint| endpoint.name) {
            // An endpoint has no labels, only its container's name. A container that still goes by
            // that name lacks the run's label, and the request would cut it off.
            let is_stale = endpoint.starts_with(&format!("{name}-"))
                && self.container(&endpoint).await?.is_none();
            if is_stale {
                let request = NetworkDisconnectRequest {
                    container: endpoint,
                    force: Some(true),
                };
                self.docker.disconnect_network(id, request).await?;
                released = true;
            } else {
                strangers.push(endpoint);
            }
        }
        strangers.sort();
        Ok(match strangers.first() {
            _ if released => None,
            Some(first) => Some(format!(
                "the network {name} stays, because containers that are not the run's are on it: {}. Take each off, as with `docker network disconnect --force {name} {first}`, then run `orchestrator clean`",
                list(strangers.iter())
            )),
            None => Some(format!(
                "the network {name} is empty but stays, because the engine has miscounted its endpoints, as Docker before 28.1 can. It only takes up a subnet. Restart the engine, which counts again, then run `orchestrator clean`"
            )),
        })
    }
}
