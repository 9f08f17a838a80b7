//! A hub and its nodes, as the orchestrator sees them: commands go out, and events come back.

mod clocks;
pub mod compat;
mod logs;
mod losses;
mod mixnet;
mod ping;
mod placement;
mod start;
mod stop;

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use panini_results::record::{GatewayMove, Gateways};
use tokio::{sync::mpsc, task::JoinSet, time::Instant};
use tokio_util::task::AbortOnDropHandle;

pub use self::stop::all_removed;
use self::{clocks::Clocks, logs::Logs, losses::Losses};
use crate::{
    control::{Command, Contact, Event, HUB, ReceiverStamps, Routed, SENDER, Survey},
    runtime::{LOCAL, Runtime},
};

/// How long start-up may go without one more node being ready.
pub const STARTUP_TIMEOUT: Duration = Duration::from_secs(60);

/// How often each clock other than the hub's is read.
const CLOCK_INTERVAL: Duration = Duration::from_millis(100);

/// Whatever else happens, [`Cluster::stop`] or [`Cluster::stop_soon`] must be called.
pub struct Cluster {
    runtime: Arc<dyn Runtime>,
    logs: Logs,
    hub_address: String,
    /// How many files a node may have open, as the hub reports.
    file_limit: Option<u64>,
    /// See [`crate::control::REVISION`].
    revision: u32,
    commands: Option<mpsc::UnboundedSender<Routed<Command>>>,
    events: mpsc::UnboundedReceiver<Routed<Event>>,
    reporter: mpsc::UnboundedSender<Routed<Event>>,
    /// Events that came while answers were awaited.
    postponed: VecDeque<Routed<Event>>,
    /// Every node that was started, the hub first.
    nodes: Vec<String>,
    /// Those that have dialled the hub, and whose clock is known.
    joined: BTreeSet<String>,
    lost: Losses,
    /// A node's end is heard twice: when its link closes, and when its log does.
    ends: BTreeMap<String, usize>,
    mixnet: Vec<String>,
    /// The part of the mixnet whose gateway is down.
    darkened: Option<String>,
    /// The gateway that a fault has taken off the directory.
    delisted: Option<String>,
    has_nym_nodes: bool,
    pub gateways: Gateways,
    /// The latest that each party has reported.
    nym_addresses: BTreeMap<String, String>,
    clocks: Clocks,
    clocks_due: Instant,
    /// Each host as it was before the first round.
    before: BTreeMap<String, Survey>,
    has_rounds: bool,
    pings: u64,
    tasks: JoinSet<()>,
}

impl Cluster {
    pub fn new(runtime: Box<dyn Runtime>, log_folder: Option<PathBuf>) -> Self {
        let (reporter, events) = mpsc::unbounded_channel();
        Self {
            runtime: runtime.into(),
            logs: Logs::new(log_folder),
            hub_address: String::new(),
            file_limit: None,
            commands: None,
            events,
            reporter,
            postponed: VecDeque::new(),
            nodes: Vec::new(),
            joined: BTreeSet::new(),
            lost: Losses::default(),
            ends: BTreeMap::new(),
            mixnet: Vec::new(),
            darkened: None,
            delisted: None,
            has_nym_nodes: false,
            gateways: Gateways::default(),
            nym_addresses: BTreeMap::new(),
            revision: 0,
            clocks: Clocks::default(),
            clocks_due: Instant::now(),
            before: BTreeMap::new(),
            has_rounds: false,
            pings: 0,
            tasks: JoinSet::new(),
        }
    }

    /// How far a receiver's corrected time stamp can be off the sender's.
    pub fn clock_bound(&self) -> Duration {
        self.clocks.bound_from(SENDER)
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

    /// Sends each command at its time, whatever else goes on, until the handle is dropped.
    pub fn send_on_schedule(
        &self,
        node: &'static str,
        schedule: impl Iterator<Item = (Instant, Command)> + Send + 'static,
    ) -> AbortOnDropHandle<()> {
        let commands = self.commands.clone();
        AbortOnDropHandle::new(tokio::spawn(async move {
            for (due, body) in schedule {
                tokio::time::sleep_until(due).await;
                commands.as_ref().and_then(|commands| {
                    commands
                        .send(Routed {
                            node: node.into(),
                            body,
                        })
                        .ok()
                });
            }
        }))
    }

    /// The next event, with its stamps on the hub's clock, or nothing at the deadline. Safe to cancel.
    pub async fn next(&mut self, deadline: Instant) -> Option<Routed<Event>> {
        match self.postponed.pop_front() {
            Some(event) => Some(event),
            None => self.receive(deadline).await,
        }
    }

    async fn receive(&mut self, deadline: Instant) -> Option<Routed<Event>> {
        loop {
            let mut wake = deadline;
            if !self.clocks.are_one() {
                if self.clocks_due <= Instant::now() {
                    self.clocks_due = Instant::now() + CLOCK_INTERVAL;
                    self.clocks
                        .next_to_read()
                        .iter()
                        .for_each(|node| self.read_clock(node));
                }
                wake = wake.min(self.clocks_due);
            }
            match tokio::time::timeout_at(wake, self.events.recv()).await {
                Ok(event) => {
                    if let Some(event) = self.absorb(event?) {
                        return Some(event);
                    }
                }
                Err(_) if wake == deadline => return None,
                Err(_) => {}
            }
        }
    }

    fn read_clock(&self, node: &str) {
        self.send(
            node,
            Command::ReadClock {
                asked: Duration::ZERO,
            },
        );
    }

    /// Takes note of an event, and returns what callers are to see of it.
    fn absorb(&mut self, Routed { node, mut body }: Routed<Event>) -> Option<Routed<Event>> {
        let host = || Some(self.runtime.host_of(&node)).filter(|host| host != LOCAL);
        match &mut body {
            Event::Joined => {
                self.read_clock(&node);
                return None;
            }
            Event::Clock(reading) => {
                if self
                    .clocks
                    .learn(&node, &self.runtime.host_of(&node), reading)
                {
                    self.read_clock(&node);
                }
                body = self.joined.insert(node.clone()).then_some(Event::Joined)?;
            }
            Event::Left => {
                *self.ends.entry(node.clone()).or_default() += 1;
                self.lost.exited(&node, host());
            }
            // The hub's own host is still there to tell.
            Event::Unreachable => self.lost.unreachable(
                &node,
                host().filter(|host| *host != self.runtime.host_of(HUB)),
            ),
            Event::Failed(error) => self.lost.failed(&node, host(), error),
            Event::Ready(Contact {
                gateway: Some(gateway),
                nym_address,
                ..
            }) => {
                self.nym_addresses
                    .extend(nym_address.take().map(|address| (node.clone(), address)));
                self.gateways.of_nodes.insert(node.clone(), gateway.clone());
            }
            Event::Moved(change) => self.gateways.add(GatewayMove {
                node: node.clone(),
                at: jiff::Timestamp::now(),
                from: change.from.clone(),
                to: change.to.clone(),
                reason: change.reason.clone(),
            }),
            Event::Sent(sent) => {
                self.has_rounds = true;
                if let Some(stamps) = &mut sent.stamps {
                    stamps
                        .times_mut()
                        .for_each(|stamp| self.clocks.correct(&node, &sent.anycast, stamp));
                    self.nym_addresses.extend(
                        stamps
                            .nym_address
                            .take()
                            .map(|address| (node.clone(), address)),
                    );
                }
                // A step that did not happen is stamped zero.
                for stamp in sent
                    .outcome
                    .iter_mut()
                    .flatten()
                    .filter(|stamp| !stamp.is_zero())
                {
                    self.clocks.correct(&node, &sent.anycast, stamp);
                }
            }
            Event::Opened {
                anycast,
                at,
                stamps,
                ..
            } => {
                self.clocks.correct(&node, anycast, at);
                stamps
                    .iter_mut()
                    .for_each(|stamps| self.take_stamps(&node, anycast, stamps));
            }
            Event::Stamps(anycast, stamps) => self.take_stamps(&node, anycast, stamps),
            _ => {}
        }
        Some(Routed { node, body })
    }

    fn take_stamps(&mut self, node: &str, anycast: &str, stamps: &mut ReceiverStamps) {
        stamps
            .times_mut()
            .for_each(|stamp| self.clocks.correct(node, anycast, stamp));
        self.nym_addresses.extend(
            stamps
                .nym_address
                .take()
                .map(|address| (node.into(), address)),
        );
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

    /// What befell the nodes that are lost, if any are.
    pub fn losses(&self) -> Option<String> {
        self.lost.account(|host| self.nodes_on(host))
    }

    fn nodes_on(&self, host: &str) -> Vec<&String> {
        self.nodes
            .iter()
            .filter(|node| self.runtime.host_of(node) == host)
            .collect()
    }
}
