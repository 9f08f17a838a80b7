//! A cluster whose sender and receivers are ready for rounds.

use std::time::Duration;

use jiff::Timestamp;
use panini_dashboards::record::{Host, Placement, Round};

use super::{Ending, Tally, round};
use crate::{
    cluster::{Cluster, STARTUP_PATIENCE},
    control::{self, Command, HUB, MIXNET, SENDER, Workload},
    host::CpuTime,
    settings::{self, Cell, Network},
};

/// The sender joins first and alone, so that a network that is down shows within this time.
const FIRST_JOIN_PATIENCE: Duration = Duration::from_secs(15);

/// A frozen node may thaw, so it gets this many rounds before the cluster is given up.
const MAX_FROZEN_ROUNDS: usize = 3;

const ROLL_CALL_PATIENCE: Duration = Duration::from_secs(2);

/// What a cluster must offer to serve some cells.
#[derive(Default)]
pub struct Needs {
    pub receivers: usize,
    size: usize,
    copies: usize,
    network: Option<Network>,
    cover: bool,
}

impl Needs {
    pub fn of<'a>(tallies: impl Iterator<Item = &'a Tally>) -> Self {
        tallies.fold(Self::default(), |needs, Tally { cell, cover, .. }| Self {
            receivers: needs.receivers.max(cell.receivers),
            size: needs.size.max(cell.size),
            copies: needs.copies.max(cell.copies),
            network: needs.network.or_else(|| cell.nym().cloned()),
            cover: needs.cover || *cover,
        })
    }

    /// Whether no other cell needs more memory in a node. Sizes within 64 KiB count as alike.
    pub fn are_set_by(&self, cell: &Cell) -> bool {
        cell.receivers == self.receivers
            && cell.size + (64 << 10) >= self.size
            && cell.nym().is_some() == self.network.is_some()
    }

    /// With the sender, the hub and the mixnet.
    pub fn nodes(&self) -> usize {
        self.receivers + 3
    }

    /// A node's own pages, a frame, and the message in it.
    pub fn bytes_each(&self) -> u64 {
        (4 << 20) + 2 * self.size as u64
    }
}

pub struct Stage<'a> {
    cluster: &'a mut Cluster,
    pub host: Host,
    has_mixnet: bool,
    receivers: Vec<String>,
    rounds: u64,
    cpu: Option<CpuTime>,
    frozen_rounds: usize,
    /// The receivers in the latest such round. A smaller round may not involve the frozen one.
    frozen_among: usize,
    frozen: String,
}

impl<'a> Stage<'a> {
    pub async fn set(cluster: &'a mut Cluster, needs: &Needs, seed: u64) -> Result<Self, Ending> {
        let blame = |receivers_to_blame: bool| {
            move |error: anyhow::Error| Ending::NotStarted {
                error: format!("{error:#}"),
                receivers_to_blame,
            }
        };
        let (host, nym) = cluster
            .start(SENDER, needs.network.as_ref(), needs.cover, seed)
            .await
            .map_err(blame(false))?;

        let role = Command::BeParty(crate::roles::Party {
            sender: None,
            nym: nym.clone(),
            patience: FIRST_JOIN_PATIENCE,
            copies: 1,
            yields: false,
            rigging: None,
        });
        let sender = cluster
            .assign_one(SENDER, &role)
            .await
            .map_err(blame(false))?
            .identity;
        let receivers: Vec<String> = (0..needs.receivers).map(control::receiver).collect();
        cluster.add(&receivers).await.map_err(blame(true))?;
        // With equal shares of too few cores, clients send faster than the mixes unwrap, and queues
        // grow until every round times out. If the mixes come first, the clients slow down instead.
        let yields =
            needs.cover && settings::cover_cores(needs.receivers + 1) > host.cores as f64 * 0.75;
        let role = Command::BeParty(crate::roles::Party {
            nym,
            patience: STARTUP_PATIENCE * 3 / 4,
            sender: Some(sender),
            copies: needs.copies,
            yields,
            rigging: None,
        });
        let contacts = cluster
            .assign(&receivers, &role)
            .await
            .map_err(blame(true))?;
        cluster.send(SENDER, Command::Meet(contacts));
        let has_mixnet = needs
            .network
            .as_ref()
            .is_some_and(|network| network.profile().is_some());
        let mut stage = Self {
            cluster,
            host,
            has_mixnet,
            receivers,
            rounds: 0,
            cpu: None,
            frozen_rounds: 0,
            frozen_among: 0,
            frozen: String::new(),
        };
        stage.cpu_spent().await;
        Ok(stage)
    }

    /// One checked round, and the processor time that the host spent meanwhile.
    pub async fn round(&mut self, cell: &Cell, seed: u64) -> (Round, CpuTime) {
        self.rounds += 1;
        let Cell {
            receivers,
            actual,
            size,
            timeout,
            channel,
            ..
        } = *cell;
        let workload = Workload {
            number: self.rounds,
            receivers,
            actual,
            size,
            seed,
            timeout,
            channel,
            prepared: cell.prepared,
        };
        let mut involved = self.receivers[..receivers].to_vec();
        involved.extend(
            [HUB, SENDER]
                .into_iter()
                .chain(self.has_mixnet.then_some(MIXNET))
                .map(String::from),
        );
        let (round, frozen) =
            round::run(self.cluster, &workload, &involved, Timestamp::now()).await;
        match frozen {
            Some(nodes) => {
                (self.frozen_rounds, self.frozen_among, self.frozen) =
                    (self.frozen_rounds + 1, receivers, nodes)
            }
            None if receivers >= self.frozen_among => self.frozen_rounds = 0,
            None => {}
        }
        (round, self.cpu_spent().await)
    }

    /// The hub reads the counters, because the nodes' host may not be this one.
    async fn cpu_spent(&mut self) -> CpuTime {
        let answer = self
            .cluster
            .roll_call(&[HUB.into()], ROLL_CALL_PATIENCE)
            .await;
        self.cluster.settle().await;
        let Some(now) = answer.get(HUB).and_then(|hub| hub.cpu) else {
            return CpuTime::default();
        };
        self.cpu
            .replace(now)
            .map(|earlier| now.since(earlier))
            .unwrap_or_default()
    }

    /// Why no further round can succeed, if that is so.
    pub fn broken(&self) -> Option<String> {
        let frozen = || {
            format!(
                "{} did not respond for {MAX_FROZEN_ROUNDS} rounds",
                self.frozen
            )
        };
        self.cluster
            .losses()
            .or_else(|| (self.frozen_rounds >= MAX_FROZEN_ROUNDS).then(frozen))
    }

    pub async fn placement(&mut self) -> Option<Placement> {
        self.cluster.placement().await
    }

    pub async fn peak_rss_mib(&mut self) -> Option<f64> {
        let nodes = [&self.receivers[..], &[SENDER.into()]].concat();
        let answers = self.cluster.roll_call(&nodes, ROLL_CALL_PATIENCE).await;
        answers
            .values()
            .filter_map(|node| node.peak_rss_mib)
            .reduce(f64::max)
    }
}
