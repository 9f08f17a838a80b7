//! A run's overlay network, with addresses enough for its nodes.

use std::{collections::HashMap, time::Duration};

use anyhow::{Context, bail};
use bollard::models::{Ipam, IpamConfig, Network, NetworkCreateRequest};
use ipnet::Ipv4Net;
use rand::seq::IteratorRandom;

use crate::runtime::{capacity::addresses_in, docker::Engine};

/// Another run may take the same subnet at the same moment.
const ATTEMPTS: usize = 3;

/// Swarm accepts a network at once, and then gives it addresses, or silently fails to.
const ALLOCATION_POLLS: usize = 100;
const POLL: Duration = Duration::from_millis(100);

/// Where a Swarm takes its networks' addresses from.
pub struct Pool {
    ranges: Vec<Ipv4Net>,
    /// The prefix length of a network that asks for nothing else.
    usual: u8,
}

impl Pool {
    pub fn of(engine: &Engine) -> Self {
        let cluster = engine.swarm.cluster.clone().unwrap_or_default();
        let ranges = cluster.default_addr_pool.filter(|pool| !pool.is_empty());
        let ranges = ranges.unwrap_or_else(|| vec!["10.0.0.0/8".into()]);
        Self {
            ranges: ranges.iter().flat_map(|range| range.parse()).collect(),
            usual: cluster
                .subnet_size
                .filter(|size| *size > 0)
                .unwrap_or(24)
                .min(32) as u8,
        }
    }

    /// A subnet that overlaps nothing `taken`, or nothing if one of the usual size will do.
    pub fn subnet(&self, addresses: usize, taken: &[Ipv4Net]) -> anyhow::Result<Option<Ipv4Net>> {
        let prefix = (0..=self.usual)
            .rev()
            .find(|prefix| addresses_in(*prefix) >= addresses);
        let prefix = prefix.unwrap_or(0);
        if prefix == self.usual {
            return Ok(None);
        }
        let is_free = |subnet: &Ipv4Net| {
            !taken
                .iter()
                .any(|other| other.contains(subnet) || subnet.contains(other))
        };
        let subnets = self
            .ranges
            .iter()
            .flat_map(|range| range.subnets(prefix))
            .flatten();
        let subnet = subnets.filter(is_free).choose(&mut rand::thread_rng());
        subnet.map(Some).with_context(|| format!(
            "the run needs {addresses} addresses, and the Swarm's address pool has no free /{prefix}. Lower --receivers, free some with `docker network prune`, or make the Swarm with a larger `--default-addr-pool`"
        ))
    }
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
            let subnet = Pool::of(self).subnet(addresses, &self.taken_addresses().await?)?;
            let network = NetworkCreateRequest {
                name: name.into(),
                driver: Some("overlay".into()),
                // The hub is a plain container, since nothing can attach to a service's input.
                attachable: Some(true),
                internal: Some(is_internal),
                labels: Some(labels.clone()),
                ipam: subnet.map(|subnet| Ipam {
                    config: Some(vec![IpamConfig {
                        subnet: Some(subnet.to_string()),
                        ..Default::default()
                    }]),
                    ..Default::default()
                }),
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
        let subnets = networks
            .into_iter()
            .filter_map(|network| network.ipam?.config)
            .flatten()
            .filter_map(|config| config.subnet);
        let nodes = self.swarm_nodes().await?;
        let hosts = nodes
            .into_iter()
            .filter_map(|node| Some(node.status?.addr? + "/32"));
        Ok(subnets.chain(hosts).flat_map(|text| text.parse()).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_run_gets_a_free_subnet_that_holds_it_or_is_refused() {
        let net = |text: &str| text.parse::<Ipv4Net>().unwrap();
        let pool = Pool {
            ranges: vec![net("10.0.0.0/21")],
            usual: 24,
        };
        let taken = [net("10.0.0.0/24"), net("10.0.3.7/32"), net("10.0.6.0/23")];
        assert_eq!(pool.subnet(253, &taken).unwrap(), None);
        assert_eq!(pool.subnet(254, &taken).unwrap(), Some(net("10.0.4.0/23")));
        let refusal = pool.subnet(510, &taken).unwrap_err().to_string();
        assert!(refusal.contains("no free /22") && refusal.contains("--default-addr-pool"));
        assert_eq!(pool.subnet(1030, &[]).unwrap(), Some(net("10.0.0.0/21")));
        assert!(pool.subnet(3000, &[]).is_err());
    }
}
