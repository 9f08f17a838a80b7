//! A run's overlay network, with addresses enough for its nodes.

use std::{collections::HashMap, time::Duration};

use anyhow::{Context, bail};
use bollard::models::{Network, NetworkCreateRequest};
use ipnet::Ipv4Net;

use crate::runtime::docker::{
    Engine,
    address_pool::{ATTEMPTS, Exhausted, Pool, ipam, subnets_of},
};

/// Swarm accepts a network at once, and then gives it addresses, or silently fails to.
const ALLOCATION_POLLS: usize = 100;
const POLL: Duration = Duration::from_millis(100);

/// A subnet for an overlay network, or nothing if one of the usual size will do.
pub fn subnet(
    engine: &Engine,
    addresses: usize,
    taken: &[Ipv4Net],
) -> anyhow::Result<Option<Ipv4Net>> {
    Pool::of_swarm(&engine.swarm).subnet(addresses, taken).or_else(|Exhausted(prefix)| {
        bail!("the run needs {addresses} addresses, and the Swarm's address pool has no free /{prefix}. Lower --receivers, free some with `docker network prune`, or make the Swarm with a larger `--default-addr-pool`")
    })
}

impl Engine {
    pub(super) async fn create_overlay(
        &self,
        name: &str,
        labels: HashMap<String, String>,
        is_internal: bool,
        addresses: usize,
    ) -> anyhow::Result<()> {
        for _ in 0..ATTEMPTS {
            let subnet = subnet(self, addresses, &self.taken_addresses().await?)?;
            let network = NetworkCreateRequest {
                name: name.into(),
                driver: Some("overlay".into()),
                // The hub is a plain container, since nothing can attach to a service's input.
                attachable: Some(true),
                internal: Some(is_internal),
                labels: Some(labels.clone()),
                ipam: subnet.map(ipam),
                ..Default::default()
            };
            let created = self.docker.create_network(network).await;
            let id = created.context("the Swarm could not make a network")?.id;
            for _ in 0..ALLOCATION_POLLS {
                // Asked for the network alone, Docker 29 fails for as long as it has no addresses.
                let networks: Vec<Network> = self.connection.list("/networks", &[]).await?;
                let created = networks
                    .into_iter()
                    .find(|network| network.id.as_ref() == Some(&id));
                if created
                    .and_then(|network| network.driver)
                    .is_some_and(|driver| !driver.is_empty())
                {
                    return Ok(());
                }
                tokio::time::sleep(POLL).await;
            }
            self.docker.remove_network(&id).await?;
        }
        bail!(
            "the Swarm has no addresses left for a network; `orchestrator clean` or `docker network prune` may free some"
        )
    }

    /// The subnets of all networks, and the hosts' own addresses.
    async fn taken_addresses(&self) -> anyhow::Result<Vec<Ipv4Net>> {
        let networks: Vec<Network> = self.connection.list("/networks", &[]).await?;

        let nodes = self.swarm_nodes().await?;
        let hosts = nodes
            .into_iter()
            .filter_map(|node| Some(node.status?.addr? + "/32"));
        Ok(hosts
            .flat_map(|text| text.parse())
            .chain(subnets_of(networks))
            .collect())
    }
}
