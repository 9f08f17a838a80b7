//! Where a run's network gets addresses enough for its nodes.

use bollard::models::{Ipam, IpamConfig, Network, SwarmInfo, SystemInfoDefaultAddressPools};
use ipnet::Ipv4Net;
use rand::seq::IteratorRandom;

use crate::runtime::capacity::addresses_in;

/// Another run may take the same subnet at the same moment.
pub const ATTEMPTS: usize = 3;

/// The ranges from which an engine or a Swarm takes its networks' addresses.
#[derive(Clone)]
pub struct Pool {
    ranges: Vec<Ipv4Net>,
    /// The prefix length of a network that asks for nothing else.
    usual: u8,
}

/// The pool has no free subnet of this prefix length.
#[derive(Debug)]
pub struct Exhausted(pub u8);

impl Pool {
    pub fn of_swarm(swarm: &SwarmInfo) -> Self {
        let cluster = swarm.cluster.clone().unwrap_or_default();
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

    /// Nothing if the engine names no pools. Docker's own then hold more than a bridge does.
    pub fn of_engine(pools: &[SystemInfoDefaultAddressPools]) -> Option<Self> {
        let ranges = pools
            .iter()
            .filter_map(|pool| Some((pool.base.as_ref()?.parse::<Ipv4Net>().ok()?, pool.size?)));
        let (ranges, sizes): (Vec<Ipv4Net>, Vec<i64>) = ranges.unzip();
        Some(Self {
            ranges,
            usual: sizes.into_iter().max()?.clamp(0, 32) as u8,
        })
    }

    /// A subnet that overlaps nothing `taken`, or nothing if one of the usual size will do.
    pub fn subnet(
        &self,
        addresses: usize,
        taken: &[Ipv4Net],
    ) -> Result<Option<Ipv4Net>, Exhausted> {
        let prefix = (0..=self.usual)
            .rev()
            .find(|prefix| addresses_in(*prefix) >= addresses)
            .unwrap_or(0);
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
        subnets
            .filter(is_free)
            .choose(&mut rand::thread_rng())
            .map(Some)
            .ok_or(Exhausted(prefix))
    }
}

/// What asks for this subnet.
pub fn ipam(subnet: Ipv4Net) -> Ipam {
    let config = IpamConfig {
        subnet: Some(subnet.to_string()),
        ..Default::default()
    };
    Ipam {
        config: Some(vec![config]),
        ..Default::default()
    }
}

pub fn subnets_of(networks: Vec<Network>) -> Vec<Ipv4Net> {
    let configs = networks
        .into_iter()
        .filter_map(|network| network.ipam?.config)
        .flatten();
    configs
        .filter_map(|config| config.subnet?.parse().ok())
        .collect()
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
        assert!(matches!(pool.subnet(510, &taken), Err(Exhausted(22))));
        assert_eq!(pool.subnet(1030, &[]).unwrap(), Some(net("10.0.0.0/21")));
        assert!(pool.subnet(3000, &[]).is_err());
    }
}
