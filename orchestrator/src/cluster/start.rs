//! Starts a cluster's nodes, a few at once, and gives them their roles.

use std::collections::BTreeMap;

use anyhow::{anyhow, bail, ensure};
use futures::{
    StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};
use panini_node::nym;
use panini_results::record::Host;
use tokio::{sync::mpsc, time::Instant};

use super::{Cluster, STARTUP_TIMEOUT, clocks::Clocks};
use crate::{
    cluster::compat as revision,
    control::{self, Command, Contact, Event, HUB, Reader, Routed},
    runtime::{Log, capacity},
    settings::Network,
};

/// For each host.
const STARTS_AT_ONCE: usize = 8;

/// For each host. Clients that all join at once would run into the SDK's timeouts.
const JOINS_AT_ONCE: usize = 32;

/// Each node with its log, as its start ends.
type Starts = BoxStream<'static, anyhow::Result<(String, Log)>>;

impl Cluster {
    /// Starts the hub, the node `first`, and the network if it is a private one. Returns the hub's
    /// machine, and the settings with which to join that network.
    pub async fn start(
        &mut self,
        first: &str,
        network: Option<&Network>,
        cover: bool,
        seed: u64,
    ) -> anyhow::Result<(Host, Option<nym::Settings>)> {
        let host = self.start_hub().await?;
        if let Some(network) = network {
            self.check_revision(revision::needed_for(network))?;
            self.plan_mixnet(network);
        }
        self.add(&[&[first.to_owned()], &self.mixnet[..]].concat())
            .await?;
        let mix_delay = network.and_then(Network::mix_delay);
        let network = match network {
            None => return Ok((host, None)),
            Some(Network::Existing(network, ..)) => network.clone(),
            Some(Network::Private {
                profile, nym_node, ..
            }) => {
                let directory = match nym_node {
                    Some(program) => self.start_nym_nodes(program, profile, seed).await?,
                    None => self.start_mixnet(profile, seed).await?,
                };
                nym::Network::Directory(directory.parse()?)
            }
        };
        Ok((
            host,
            Some(nym::Settings {
                network,
                cover,
                mix_delay,
            }),
        ))
    }

    /// Fails if the nodes are older than this [`revision`].
    pub fn check_revision(&self, least: u32) -> anyhow::Result<()> {
        ensure!(
            self.revision >= least,
            "the image holds an earlier release of the testbed, which lacks what these settings need; build it again, or leave --image out"
        );
        Ok(())
    }

    async fn start_hub(&mut self) -> anyhow::Result<Host> {
        let hub = self.runtime.start_hub().await?;
        let (commands, queue) = mpsc::unbounded_channel();
        self.commands = Some(commands);
        self.tasks.spawn(control::write_queue(hub.input, queue));
        let (mut output, reporter) = (Reader::new(hub.output), self.reporter.clone());
        self.tasks.spawn(async move {
            while let Some(event) = output.next().await {
                reporter.send(event).ok();
            }
        });
        self.nodes.push(HUB.into());
        self.follow(HUB, hub.log);
        match self.expect(HUB).await?.body {
            Event::Listening {
                version: control::VERSION,
                port,
                host,
                clock,
                file_limit,
                revision,
            } => {
                self.hub_address = format!("{}:{port}", hub.host);
                self.clocks = Clocks::of_hub(self.runtime.host_of(HUB), clock);
                (self.file_limit, self.revision) = (file_limit, revision);
                Ok(host)
            }
            _ => bail!("the image holds another release of the testbed; build it again"),
        }
    }

    /// Starts nodes, and waits until each has dialled the hub.
    pub async fn add(&mut self, nodes: &[String]) -> anyhow::Result<()> {
        let mut starts = self.starts_of(nodes)?;
        while let Some((node, log)) = starts.try_next().await? {
            self.follow(&node, log);
        }
        while let Some(missing) = nodes.iter().find(|node| !self.joined.contains(*node)) {
            self.expect(missing).await?;
        }
        Ok(())
    }

    /// Gives nodes their role, and waits until each is ready for it.
    pub async fn assign(
        &mut self,
        nodes: &[String],
        role: &Command,
    ) -> anyhow::Result<Vec<Contact>> {
        self.assign_during(stream::empty().boxed(), nodes, role)
            .await
    }

    /// [`Self::add`] and [`Self::assign`] in one. The first nodes take up their role while the engine
    /// starts the rest, which leaves the cores partly idle.
    pub async fn add_as(
        &mut self,
        nodes: &[String],
        role: &Command,
    ) -> anyhow::Result<Vec<Contact>> {
        let starts = self.starts_of(nodes)?;
        self.assign_during(starts, nodes, role).await
    }

    fn starts_of(&mut self, nodes: &[String]) -> anyhow::Result<Starts> {
        // An engine does not say what limit it gives its containers, so this waits for the hub.
        let needed = capacity::files_for(nodes.len(), capacity::FILES_PER_NODE);
        let limit = self.file_limit.unwrap_or(u64::MAX);
        ensure!(
            needed <= limit,
            "{} nodes need up to {needed} file descriptors in one container, and the engine allows {limit}; raise nofile under `default-ulimits` in its daemon.json",
            nodes.len()
        );
        let mut starts = Vec::new();
        for node in nodes.iter().cloned() {
            if !self.nodes.contains(&node) {
                self.nodes.push(node.clone());
            }
            let (runtime, hub) = (self.runtime.clone(), self.hub_address.clone());
            starts.push(async move {
                let log = runtime.start_node(&node, &hub).await?;
                Ok((node, log))
            });
        }
        let at_once = STARTS_AT_ONCE * self.runtime.hosts();
        Ok(stream::iter(starts).buffer_unordered(at_once).boxed())
    }

    async fn assign_during(
        &mut self,
        starts: Starts,
        nodes: &[String],
        role: &Command,
    ) -> anyhow::Result<Vec<Contact>> {
        let (mut starts, at_once) = (starts.fuse(), JOINS_AT_ONCE * self.runtime.hosts());
        let (mut unassigned, mut ready) = (Vec::from_iter(nodes), BTreeMap::new());
        loop {
            let room = (at_once + unassigned.len() + ready.len()).saturating_sub(nodes.len());
            unassigned
                .extract_if(.., |node| self.joined.contains(*node))
                .take(room)
                .for_each(|node| self.send(node, role.clone()));
            let event = match nodes.iter().find(|node| !ready.contains_key(*node)) {
                // A loss is reported only after the last start, when the node's log is at hand.
                _ if !starts.is_done() => tokio::select! {
                    start = starts.try_next() => {
                        start?.into_iter().for_each(|(node, log)| self.follow(&node, log));
                        continue;
                    }
                    Some(event) = self.next(Instant::now() + STARTUP_TIMEOUT) => event,
                },
                Some(missing) => self.expect(missing).await?,
                None => break,
            };
            if let Event::Ready(contact) = event.body {
                ready.insert(event.node, contact);
            }
        }
        self.survey_hosts().await;
        Ok(nodes.iter().filter_map(|node| ready.remove(node)).collect())
    }

    pub async fn assign_one(&mut self, node: &str, role: &Command) -> anyhow::Result<Contact> {
        Ok(self
            .assign(&[node.to_owned()], role)
            .await?
            .pop()
            .unwrap_or_default())
    }

    /// The next event of start-up. It is an error if any node is lost, or if none comes in time.
    pub(super) async fn expect(&mut self, awaited: &str) -> anyhow::Result<Routed<Event>> {
        let event = match self.lost.is_empty() {
            true => self.next(Instant::now() + STARTUP_TIMEOUT).await,
            false => None,
        };
        self.settle().await;
        if let Some((node, what)) = self.lost.foremost() {
            bail!("{what}{}", self.logs.quote(node));
        }
        event.ok_or_else(|| {
            anyhow!(
                "{awaited} was not ready within {} s{}",
                STARTUP_TIMEOUT.as_secs(),
                self.logs.quote(awaited)
            )
        })
    }

    fn follow(&mut self, node: &str, log: Log) {
        let (recording, reporter, node) = (
            self.logs.record(node, log),
            self.reporter.clone(),
            node.to_owned(),
        );
        self.tasks.spawn(async move {
            recording.await;
            reporter
                .send(Routed {
                    node,
                    body: Event::Left,
                })
                .ok();
        });
    }
}
