//! A hub and its nodes, as the orchestrator sees them: commands go out, and events come back.

mod logs;

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    path::PathBuf,
    sync::LazyLock,
    time::Duration,
};

use anyhow::{anyhow, bail};
use futures::StreamExt;
use panini_dashboards::record::{Host, Placement};
use panini_node::nym;
use tokio::{sync::mpsc, task::JoinSet, time::Instant};
use tokio_util::task::TaskTracker;

use self::logs::Logs;
use crate::{
    control::{self, Command, Contact, Event, HUB, MIXNET, Reader, Routed},
    host::CpuTime,
    runtime::{Log, Runtime, Signal},
    settings::Network,
    terminal,
};

/// How long start-up may go without one more node being ready.
pub const STARTUP_PATIENCE: Duration = Duration::from_secs(60);

const STARTS_AT_ONCE: usize = 8;

static REMOVALS: LazyLock<TaskTracker> = LazyLock::new(TaskTracker::new);

/// Waits for every removal that [`Cluster::stop_soon`] has begun.
pub async fn all_removed() {
    REMOVALS.close();
    REMOVALS.wait().await;
}

/// A node's answer to a roll call.
#[derive(Clone, Copy)]
pub struct Presence {
    pub cpu: Option<CpuTime>,
    pub peak_rss_mib: Option<f64>,
}

/// Whatever else happens, [`Cluster::stop`] or [`Cluster::stop_soon`] must be called.
pub struct Cluster {
    runtime: Box<dyn Runtime>,
    logs: Logs,
    hub_address: String,
    commands: Option<mpsc::UnboundedSender<Routed<Command>>>,
    events: mpsc::UnboundedReceiver<Routed<Event>>,
    reporter: mpsc::UnboundedSender<Routed<Event>>,
    /// Events that came during a roll call.
    postponed: VecDeque<Routed<Event>>,
    joined: BTreeSet<String>,
    /// The nodes that have exited or failed, each with a sentence that says so.
    lost: BTreeMap<String, String>,
    /// A node's end is heard twice: when its link closes, and when its log does.
    ends: BTreeMap<String, usize>,
    roll_calls: u64,
    tasks: JoinSet<()>,
}

impl Cluster {
    pub fn new(runtime: Box<dyn Runtime>, log_folder: Option<PathBuf>) -> Self {
        let (reporter, events) = mpsc::unbounded_channel();
        Self {
            runtime,
            logs: Logs::new(log_folder),
            hub_address: String::new(),
            commands: None,
            events,
            reporter,
            postponed: VecDeque::new(),
            joined: BTreeSet::new(),
            lost: BTreeMap::new(),
            ends: BTreeMap::new(),
            roll_calls: 0,
            tasks: JoinSet::new(),
        }
    }

    /// Starts the hub, the node `first`, and the network if it is a private one. Returns the
    /// machine that they run on, and the settings with which to join that network.
    pub async fn start(
        &mut self,
        first: &str,
        network: Option<&Network>,
        cover: bool,
        seed: u64,
    ) -> anyhow::Result<(Host, Option<nym::Settings>)> {
        let host = self.start_hub().await?;
        let mut nodes = vec![first.to_owned()];
        nodes.extend(
            network
                .and_then(Network::profile)
                .map(|_| MIXNET.to_owned()),
        );
        self.add(&nodes).await?;
        let (network, mix_delay) = match network {
            None => return Ok((host, None)),
            Some(Network::Existing(network)) => (network.clone(), None),
            Some(Network::Private { profile, .. }) => {
                let mixnet = self
                    .assign_one(
                        MIXNET,
                        &Command::BeMixnet {
                            profile: profile.mixnet.clone(),
                            seed,
                        },
                    )
                    .await?;
                (
                    nym::Network::Directory(mixnet.address.parse()?),
                    profile.mix_delay,
                )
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
        self.follow(HUB, hub.log);
        match self.expect(HUB).await?.body {
            Event::Listening {
                version: control::VERSION,
                port,
                host,
            } => {
                self.hub_address = format!("{}:{port}", hub.host);
                Ok(host)
            }
            _ => bail!("the image holds another release of the testbed; build it again"),
        }
    }

    /// Starts nodes, and waits until each has dialled the hub.
    pub async fn add(&mut self, nodes: &[String]) -> anyhow::Result<()> {
        let starts: Vec<_> = nodes
            .iter()
            .map(|node| self.runtime.start_node(node, &self.hub_address))
            .collect();
        let logs: Vec<Log> = futures::TryStreamExt::try_collect(
            futures::stream::iter(starts).buffered(STARTS_AT_ONCE),
        )
        .await?;
        nodes
            .iter()
            .zip(logs)
            .for_each(|(node, log)| self.follow(node, log));
        while let Some(missing) = nodes.iter().find(|node| !self.joined.contains(*node)) {
            self.expect(missing).await?;
        }
        Ok(())
    }

    /// Kills nodes on purpose. They do not count as lost, and can be added again.
    pub async fn kill(&mut self, nodes: &[String]) -> anyhow::Result<()> {
        let kills = nodes
            .iter()
            .map(|node| self.runtime.signal(node, Signal::Kill));
        futures::future::try_join_all(kills).await?;
        let deadline = Instant::now() + STARTUP_PATIENCE;
        for node in nodes {
            while self.ends.get(node).is_none_or(|ends| *ends < 2) {
                self.receive(deadline)
                    .await
                    .ok_or_else(|| anyhow!("{node} was killed, and did not end"))?;
            }
            self.ends.remove(node);
            self.lost.remove(node);
            self.joined.remove(node);
        }
        Ok(())
    }

    pub async fn set_paused(&self, node: &str, paused: bool) -> anyhow::Result<()> {
        self.runtime
            .signal(
                node,
                if paused {
                    Signal::Pause
                } else {
                    Signal::Resume
                },
            )
            .await
    }

    /// Where the nodes ran.
    pub async fn placement(&mut self) -> Option<Placement> {
        None
    }

    /// How far two nodes' corrected time stamps can be off each other.
    pub fn clock_bound(&self) -> Duration {
        Duration::ZERO
    }

    /// Gives nodes their role, and waits until each is ready for it.
    pub async fn assign(
        &mut self,
        nodes: &[String],
        role: &Command,
    ) -> anyhow::Result<Vec<Contact>> {
        nodes.iter().for_each(|node| self.send(node, role.clone()));
        let mut ready = BTreeMap::new();
        while let Some(missing) = nodes.iter().find(|node| !ready.contains_key(*node)) {
            if let Routed {
                node,
                body: Event::Ready(contact),
            } = self.expect(missing).await?
            {
                ready.insert(node, contact);
            }
        }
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
    async fn expect(&mut self, awaited: &str) -> anyhow::Result<Routed<Event>> {
        let event = self.next(Instant::now() + STARTUP_PATIENCE).await;
        self.settle().await;
        if let Some((node, what)) = self.first_cause().or(self.lost.first_key_value()) {
            bail!("{what}{}", self.logs.quote(node));
        }
        event.ok_or_else(|| {
            anyhow!(
                "{awaited} was not ready within {} s{}",
                STARTUP_PATIENCE.as_secs(),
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

    /// A command to a node that is lost goes nowhere, and the loss is reported as an event.
    pub fn send(&self, node: &str, body: Command) {
        if let Some(commands) = &self.commands {
            commands
                .send(Routed {
                    node: node.into(),
                    body,
                })
                .ok();
        }
    }

    /// The next event, or nothing at the deadline. Safe to cancel.
    pub async fn next(&mut self, deadline: Instant) -> Option<Routed<Event>> {
        match self.postponed.pop_front() {
            Some(event) => Some(event),
            None => self.receive(deadline).await,
        }
    }

    async fn receive(&mut self, deadline: Instant) -> Option<Routed<Event>> {
        let event = tokio::time::timeout_at(deadline, self.events.recv())
            .await
            .ok()??;
        let node = &event.node;
        match &event.body {
            Event::Joined => drop(self.joined.insert(node.clone())),
            Event::Left => {
                *self.ends.entry(node.clone()).or_default() += 1;
                self.lost
                    .entry(node.clone())
                    .or_insert_with(|| format!("{node} has exited"));
            }
            Event::Failed(error) => drop(
                self.lost
                    .insert(node.clone(), format!("{node} failed: {error}")),
            ),
            _ => {}
        }
        Some(event)
    }

    /// After a loss, waits for the rest of the news. A node's last words, and the end of the hub
    /// that took it along, may be heard after its own end.
    pub async fn settle(&mut self) {
        let deadline = Instant::now() + Duration::from_millis(500);
        while !self.lost.is_empty()
            && let Some(event) = self.receive(deadline).await
        {
            self.postponed.push_back(event);
        }
    }

    /// When the hub or the mixnet goes, the others follow, and naming them would bury the cause.
    fn first_cause(&self) -> Option<(&String, &String)> {
        [HUB, MIXNET]
            .iter()
            .find_map(|node| self.lost.get_key_value(*node))
    }

    /// What befell the nodes that are lost, if any are.
    pub fn losses(&self) -> Option<String> {
        let cause = self.first_cause().map(|(_, what)| what.clone());
        cause.or_else(|| (!self.lost.is_empty()).then(|| list(self.lost.values())))
    }

    /// The answers of those `nodes` that give one within `patience`. It ends early on any loss.
    pub async fn roll_call(
        &mut self,
        nodes: &[String],
        patience: Duration,
    ) -> BTreeMap<String, Presence> {
        self.roll_calls += 1;
        nodes
            .iter()
            .for_each(|node| self.send(node, Command::RollCall(self.roll_calls)));
        let (deadline, mut present) = (Instant::now() + patience, BTreeMap::new());
        while present.len() < nodes.len() && self.lost.is_empty() {
            match self.receive(deadline).await {
                Some(Routed {
                    node,
                    body:
                        Event::Present {
                            number,
                            cpu,
                            peak_rss_mib,
                        },
                }) => {
                    present.extend(
                        (number == self.roll_calls)
                            .then_some((node, Presence { cpu, peak_rss_mib })),
                    );
                }
                Some(other) => self.postponed.push_back(other),
                None => break,
            }
        }
        present
    }

    /// Removes the nodes in the background, so that results are saved even if the engine hangs.
    pub fn stop_soon(self) {
        REMOVALS.spawn(self.stop());
    }

    pub async fn stop(mut self) {
        self.commands = None;
        if let Err(error) = self.runtime.remove_all().await {
            terminal::note(format!("warning: {error:#}"));
        }
    }
}

/// The first few of some names or sentences.
pub fn list(items: impl ExactSizeIterator<Item = impl ToString>) -> String {
    const SHOWN: usize = 4;
    let more = items.len().saturating_sub(SHOWN);
    let shown: Vec<String> = items.take(SHOWN).map(|item| item.to_string()).collect();
    if more == 0 {
        shown.join(", ")
    } else {
        format!("{} and {more} more", shown.join(", "))
    }
}
