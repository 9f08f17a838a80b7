//! A run's network on one engine, and what can keep the engine from removing it.
//!
//! An endpoint may outlive its container, and the API can delete it. Engines before 28.1 also keep
//! a count of endpoints apart from their list. Containers that start or end together can leave it
//! too high, and only a restart of the engine sets it right.

use std::sync::atomic::Ordering;

use anyhow::{Context, bail, ensure};
use bollard::{
    errors::Error,
    models::{NetworkCreateRequest, NetworkDisconnectRequest, NetworkInspect},
};
use ipnet::Ipv4Net;

use super::{
    Containers, Engine, RUN_LABEL,
    address_pool::{ATTEMPTS, Exhausted, ipam, subnets_of},
};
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
        let nodes = self.nodes.load(Ordering::Relaxed);
        let is_large = self.engine.subnet_for(nodes, &[])?.is_some();
        let mut attempts = if is_large { ATTEMPTS } else { 1 };
        loop {
            let taken = match is_large {
                true => subnets_of(self.engine.connection.list("/networks", &[]).await?),
                false => Vec::new(),
            };
            let network = NetworkCreateRequest {
                name: name.clone(),
                internal: Some(self.is_internal),
                labels: Some(self.labels()),
                ipam: self.engine.subnet_for(nodes, &taken)?.map(ipam),
                ..Default::default()
            };
            let created = self.engine.docker.create_network(network).await;
            attempts -= 1;
            if created.is_ok() || attempts == 0 {
                return created.map(drop).context("the engine could not make a network; `orchestrator clean` or `docker network prune` may free one");
            }
        }
    }
}

impl Engine {
    /// A subnet for so many nodes, or nothing if the engine's usual networks are large enough.
    pub(super) fn subnet_for(
        &self,
        nodes: usize,
        taken: &[Ipv4Net],
    ) -> anyhow::Result<Option<Ipv4Net>> {
        self.pool.as_ref().map_or(Ok(None), |pool| pool.subnet(nodes, taken)).or_else(|Exhausted(prefix)| {
            bail!("this takes {nodes} addresses, and the engine's address pools have no free /{prefix}; lower --receivers, use --runtime process, or give the engine a larger pool (`default-address-pools` in Docker's daemon.json, `default_subnet_pools` in Podman's containers.conf)")
        })
    }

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
