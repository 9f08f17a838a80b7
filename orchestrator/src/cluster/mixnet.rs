//! The private network of a cluster. Mixing is about half of what cover traffic costs, so each
//! host runs a part of it.

use std::{collections::BTreeMap, time::Duration};

use anyhow::{Context, bail};
use panini_mixnet::{Geography, Outage, Sighting};
use tokio::time::Instant;

use super::{Cluster, STARTUP_TIMEOUT};
use crate::{
    cluster::compat as revision,
    control::{self, Command, Event, HUB, MIXNET, NymNodes},
    settings::{Network, NetworkProfile, NymNode},
};

/// How long the clients of a delisted gateway get to notice, before the round begins anyway.
const MOVING_TIME: Duration = Duration::from_secs(10);

impl Cluster {
    /// A network whose keys rotate is one part, since its directory must learn each new key.
    pub(super) fn plan_mixnet(&mut self, network: &Network) {
        let parts = match network.profile() {
            None => 0,
            Some(profile) if profile.behaviour.epochs.is_some() || network.nym_node().is_some() => {
                1
            }
            Some(profile) => profile
                .behaviour
                .roles(&profile.mixnet)
                .len()
                .min(self.runtime.hosts()),
        };
        self.mixnet = (0..parts).map(control::mixnet_part).collect();
    }

    /// Returns the directory's URL.
    pub(super) async fn start_nym_nodes(
        &mut self,
        program: &NymNode,
        profile: &NetworkProfile,
        seed: u64,
    ) -> anyhow::Result<String> {
        self.has_nym_nodes = true;
        let role = Command::BeNymNodes(NymNodes {
            program: self.runtime.path_of_nym_node(&program.path),
            profile: profile.mixnet.clone(),
            behaviour: profile.behaviour,
            seed,
        });
        Ok(self.assign_one(MIXNET, &role).await?.address)
    }

    /// Returns the directory's URL.
    pub(super) async fn start_mixnet(
        &mut self,
        profile: &NetworkProfile,
        seed: u64,
    ) -> anyhow::Result<String> {
        let nodes = self.mixnet.clone();
        for (part, node) in nodes.iter().enumerate() {
            let role = Command::BeMixnet {
                profile: profile.mixnet.clone(),
                behaviour: profile.behaviour,
                seed,
                part,
                parts: nodes.len(),
            };
            self.send(node, role);
        }
        let mut bound = BTreeMap::new();
        while let Some(missing) = nodes.iter().find(|node| !bound.contains_key(*node)) {
            let event = self.expect(missing).await?;
            if let Event::Bound(listings) = event.body {
                bound.insert(event.node, listings);
            }
        }
        let network = Command::Connect(bound.into_values().flatten().collect());
        let contacts = self.assign(&nodes, &network).await?;
        Ok(contacts.into_iter().next().unwrap_or_default().address)
    }

    /// The nodes that run the private network, if there is one.
    pub fn mixnet(&self) -> &[String] {
        &self.mixnet
    }

    /// Whether the network is the embedded one, and knows where its clients are.
    pub fn can_place(&self) -> bool {
        !self.mixnet.is_empty()
            && !self.has_nym_nodes
            && self.check_revision(revision::ANONYMITY).is_ok()
    }

    /// Whether one log, on the parties' own clock, has all of the network's links.
    pub fn can_watch(&self) -> bool {
        self.can_place() && self.mixnet.len() == 1 && self.clocks.are_one()
    }

    pub fn nym_addresses(&self, parties: &[String]) -> Vec<String> {
        parties
            .iter()
            .map(|party| self.nym_addresses.get(party).cloned().unwrap_or_default())
            .collect()
    }

    /// `clients` are the Nym addresses of the sender and the receivers.
    pub async fn place(&mut self, geography: &Geography, clients: &[String]) -> anyhow::Result<()> {
        for part in self.mixnet.clone() {
            self.ask_part(&part, Command::Place(geography.clone(), clients.into()))
                .await?;
        }
        Ok(())
    }

    /// What the network has seen since the last call, and up to when. The first call starts its log.
    pub async fn take_sightings(
        &mut self,
        time_limit: Duration,
    ) -> Option<(Duration, Vec<(Duration, Sighting)>)> {
        let sightings = |event: &Event| match event {
            Event::Sightings(until, all) => Some(all.clone().map(|all| (*until, all))),
            _ => None,
        };
        self.ask(
            &[MIXNET.into()],
            &Command::TakeSightings,
            time_limit,
            sightings,
        )
        .await
        .remove(MIXNET)?
    }

    /// Replaces the outage in force, in all parts of the network.
    pub async fn set_outage(&mut self, outage: Outage) -> anyhow::Result<()> {
        let parts = self.mixnet.clone();
        if !outage.gateway {
            self.darkened = None;
        } else if self.darkened.is_none() {
            let mut clients = Vec::new();
            for part in &parts {
                if let Event::MostClients(most) = self.ask_part(part, Command::CountClients).await?
                {
                    clients.push((most, part.clone()));
                }
            }
            self.darkened = clients.into_iter().max().map(|(_, part)| part);
        }
        for part in &parts {
            let share = Outage {
                mix: outage.mix && part == MIXNET,
                gateway: self.darkened.as_ref() == Some(part),
                ..outage
            };
            self.ask_part(part, Command::SetOutage(share)).await?;
        }
        Ok(())
    }

    /// Takes the gateway with the most clients off the directory, or puts it back.
    pub async fn set_delisted(&mut self, is_delisted: bool) -> anyhow::Result<()> {
        self.check_revision(revision::CHANGING_NETWORKS)?;
        let busiest = || {
            self.gateways
                .by_gateway()
                .first()
                .map(|(gateway, _)| gateway.to_string())
        };
        let Some(gateway) = self.delisted.clone().or_else(busiest) else {
            return Ok(());
        };
        self.delisted = is_delisted.then(|| gateway.clone());
        let command = Command::SetListed {
            gateway: gateway.clone(),
            is_listed: !is_delisted,
        };
        self.ask_part(MIXNET, command).await?;
        // A round takes less time than clients do to read the directory again.
        let deadline = Instant::now() + MOVING_TIME;
        while is_delisted
            && self.gateways.of_nodes.values().any(|used| *used == gateway)
            && let Some(event) = self.receive(deadline).await
        {
            self.postponed.push_back(event);
        }
        Ok(())
    }

    /// An outage may have cost clients, so their loss is no error here.
    async fn ask_part(&mut self, part: &str, question: Command) -> anyhow::Result<Event> {
        self.send(part, question);
        let deadline = Instant::now() + STARTUP_TIMEOUT;
        while !self.lost.has(part) && !self.lost.has(HUB) {
            let event = self.receive(deadline).await.with_context(|| {
                format!(
                    "{part} did not answer within {} s",
                    STARTUP_TIMEOUT.as_secs()
                )
            })?;
            if event.node == part && matches!(event.body, Event::Ready(_) | Event::MostClients(_)) {
                return Ok(event.body);
            }
        }
        bail!(self.losses().unwrap_or_default())
    }
}
