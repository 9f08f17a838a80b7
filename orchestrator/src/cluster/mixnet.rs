//! The private network of a cluster. Mixing is about half of what cover traffic costs, so each
//! host runs a part of it.

use std::collections::BTreeMap;

use anyhow::{Context, bail};
use panini_mixnet::{Outage, Profile};
use tokio::time::Instant;

use super::{Cluster, STARTUP_TIMEOUT};
use crate::control::{self, Command, Event, HUB, MIXNET};

impl Cluster {
    pub(super) fn plan_mixnet(&mut self, profile: &Profile) {
        let nodes = profile.mixes.iter().sum::<usize>() + profile.gateways;
        self.mixnet = (0..self.runtime.hosts().min(nodes))
            .map(control::mixnet_part)
            .collect();
    }

    /// Returns the directory's URL.
    pub(super) async fn start_mixnet(
        &mut self,
        profile: &Profile,
        seed: u64,
    ) -> anyhow::Result<String> {
        let nodes = self.mixnet.clone();
        for (part, node) in nodes.iter().enumerate() {
            let (profile, parts) = (profile.clone(), nodes.len());
            self.send(
                node,
                Command::BeMixnet {
                    profile,
                    seed,
                    part,
                    parts,
                },
            );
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
