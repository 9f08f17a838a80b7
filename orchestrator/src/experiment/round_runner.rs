//! A cluster whose sender and receivers are ready for rounds.

use std::{collections::BTreeMap, ops::Range, time::Duration};

use anyhow::{Context, anyhow, bail};
use jiff::Timestamp;
use panini_mixnet::Outage;
use panini_protocol::evidence;
use panini_results::record::{Host, Placement, Round};
use tokio::time::Instant;

use super::{Ending, Needs, round, round_reports::RoundReports};
use crate::{
    cluster::{Cluster, STARTUP_TIMEOUT},
    control::Party,
    control::{self, Assault, Command, Contact, Event, HUB, Linked, Routed, SENDER, Workload},
    host::CpuTime,
    injection::{Blob, Capture, Request, Response, Script},
    settings::{self, Cell, FaultKind},
};

/// The sender joins first and alone, so that a network that is down shows within this time.
const FIRST_JOIN_TIMEOUT: Duration = Duration::from_secs(15);

/// A frozen node may thaw, so it gets this many rounds before the cluster is given up.
const MAX_FROZEN_ROUNDS: usize = 3;

const PING_TIMEOUT: Duration = Duration::from_secs(2);

const INJECTOR_TIMEOUT: Duration = Duration::from_secs(30);

/// A round that has been run.
pub struct Played {
    pub round: Round,
    /// If the sender gave up, the places in its list of the receivers that it named.
    pub named: Vec<usize>,
    /// The receivers who were proved to cheat.
    pub culprits: Vec<usize>,
}

pub struct RoundRunner<'a> {
    pub(super) cluster: &'a mut Cluster,
    pub host: Host,

    /// The receivers' role. The sender's follows from it.
    party: Party,
    contacts: Vec<Contact>,
    pub(super) faults: Vec<FaultKind>,
    /// The receiver that a fault has killed or frozen.
    pub(super) absent: Option<String>,
    pub(super) rounds: u64,
    cpu: Option<CpuTime>,
    frozen_rounds: usize,
    /// The receivers in the latest such round. A smaller round may not involve the frozen one.
    frozen_among: usize,
    frozen: String,
}

impl<'a> RoundRunner<'a> {
    pub async fn set(cluster: &'a mut Cluster, needs: &Needs, seed: u64) -> Result<Self, Ending> {
        let blame = |receivers_to_blame: bool| {
            move |error: anyhow::Error| Ending::NotStarted {
                error: format!("{error:#}"),
                receivers_to_blame,
            }
        };
        let network = needs.network.as_ref();
        let (host, nym) = cluster
            .start(SENDER, network, needs.cover, seed)
            .await
            .map_err(blame(false))?;
        cluster
            .check_revision(needs.revision())
            .map_err(blame(false))?;
        // With equal shares of too few cores, clients send faster than the mixes unwrap, and queues
        // grow until every round times out. If the mixes come first, the clients slow down instead.
        let cores = (host.cores * cluster.host_count()) as f64;
        let yields = needs.cover && settings::cover_cores(needs.receivers + 1) > cores * 0.75;
        let mut runner = Self {
            cluster,
            host,

            party: Party {
                sender: None,
                nym,
                time_limit: STARTUP_TIMEOUT * 3 / 4,
                copies: needs.copies,
                yields,
                injection: needs.injection,
                gateways: needs.gateway_use(),
            },
            contacts: vec![Contact::default(); needs.receivers],
            faults: Vec::new(),
            absent: None,
            rounds: 0,
            cpu: None,
            frozen_rounds: 0,
            frozen_among: 0,
            frozen: String::new(),
        };
        runner.start_sender().await.map_err(blame(false))?;
        runner
            .start_receivers(0..needs.receivers)
            .await
            .map_err(blame(true))?;
        runner.cpu_spent().await;
        Ok(runner)
    }

    /// Gives the sender, which is running, its role.
    pub(super) async fn start_sender(&mut self) -> anyhow::Result<()> {
        let role = Command::BeParty(Party {
            sender: None,
            time_limit: FIRST_JOIN_TIMEOUT,
            yields: false,
            ..self.party.clone()
        });
        self.party.sender = Some(self.cluster.assign_one(SENDER, &role).await?.identity);
        Ok(())
    }

    /// Starts some receivers, and introduces all to the sender.
    pub(super) async fn start_receivers(&mut self, which: Range<usize>) -> anyhow::Result<()> {
        let nodes: Vec<String> = which.clone().map(control::receiver).collect();
        self.cluster.add(&nodes).await?;
        let role = Command::BeParty(self.party.clone());
        let contacts = self.cluster.assign(&nodes, &role).await?;
        self.contacts.splice(which, contacts);
        self.cluster
            .send(SENDER, Command::Meet(self.contacts.clone()));
        Ok(())
    }

    pub fn receivers(&self) -> usize {
        self.contacts.len()
    }

    pub(super) fn has_injection(&self) -> bool {
        self.party.injection.is_some()
    }

    /// The sender and every receiver.
    pub(super) fn parties(&self) -> Vec<String> {
        let receivers = (0..self.receivers()).map(control::receiver);
        std::iter::once(SENDER.into()).chain(receivers).collect()
    }

    pub(super) async fn set_outage(&mut self, outage: Outage) -> anyhow::Result<()> {
        self.cluster.set_outage(outage).await
    }

    /// Has the sender list these receivers from now on, in this order.
    pub fn introduce(&self, order: &[usize]) {
        let contacts = order.iter().map(|index| self.contacts[*index].clone());
        self.cluster.send(SENDER, Command::Meet(contacts.collect()));
    }

    /// Hands each party's injector its script for the next round.
    pub async fn load_scripts(
        &mut self,
        sender: Script,
        receivers: Vec<Script>,
    ) -> anyhow::Result<()> {
        let scripts = std::iter::once(sender).chain(receivers);
        self.ask(scripts.map(Request::Load)).await.map(drop)
    }

    /// What the sender saw of the latest round, and what each receiver did.
    pub async fn collect_captures(&mut self) -> anyhow::Result<(Capture, Vec<Capture>)> {
        let answers = self.ask(std::iter::repeat(Request::Collect)).await?;
        let mut captures = answers.into_iter().map(|answer| match answer {
            Response::Captured(capture) => *capture,
            Response::Loaded => Capture::default(),
        });
        Ok((captures.next().unwrap_or_default(), captures.collect()))
    }

    /// Gives each party that is present its order, the sender first.
    async fn ask(
        &mut self,
        orders: impl Iterator<Item = Request>,
    ) -> anyhow::Result<Vec<Response>> {
        let mut asked = Vec::new();
        for (node, order) in self.parties().into_iter().zip(orders) {
            if self.absent.as_ref() != Some(&node) {
                self.cluster.send(&node, Command::Injection(order));
                asked.push(node);
            }
        }
        if let Some(losses) = self.cluster.losses() {
            bail!(losses);
        }
        self.answers(&asked, |event| match event {
            Event::Injection(answer) => Some(answer),
            _ => None,
        })
        .await
    }

    async fn answers<T>(
        &mut self,
        nodes: &[String],
        accept: impl Fn(Event) -> Option<T>,
    ) -> anyhow::Result<Vec<T>> {
        let (deadline, mut answers) = (Instant::now() + INJECTOR_TIMEOUT, BTreeMap::new());
        while let Some(missing) = nodes.iter().find(|node| !answers.contains_key(*node)) {
            let Routed { node, body } = self.cluster.next(deadline).await.ok_or_else(|| {
                anyhow!(
                    "{missing} did not answer within {} s",
                    INJECTOR_TIMEOUT.as_secs()
                )
            })?;
            if matches!(body, Event::Left | Event::Failed(_))
                && (node == HUB || nodes.contains(&node))
                && let Some(losses) = self.cluster.losses()
            {
                bail!(losses);
            }
            answers.extend(accept(body).map(|answer| (node, answer)));
        }
        Ok(nodes
            .iter()
            .filter_map(|node| answers.remove(node))
            .collect())
    }

    /// A cell's round `number`, from 1, with its faults, and the processor time spent meanwhile. A
    /// round that warms up has no number, and no faults.
    pub(super) async fn round(
        &mut self,
        cell: &Cell,
        number: Option<usize>,
        seed: u64,
    ) -> anyhow::Result<(Played, CpuTime)> {
        let mut workload = workload(cell, seed);
        if let Some(number) = number.filter(|_| !cell.faults.is_empty()) {
            self.inflict(cell.faults_in(number))
                .await
                .context("its faults could not be set up")?;
            workload.shuffle = cell.shuffle_in(number);
        }
        if cell.scenario.fresh_clients {
            let parties = &self.parties()[..=cell.receivers];
            self.cluster
                .assign(parties, &Command::RenewClient)
                .await
                .context("its fresh clients could not join")?;
        }
        if !cell.faults.is_empty() || cell.scenario.fresh_clients {
            // Starting nodes or clients again is no part of any round.
            self.cpu_spent().await;
        }
        let played = self.play(workload).await;
        Ok((played, self.cpu_spent().await))
    }

    /// Has the sender cheat. Returns what it made of that, and the receivers who could read.
    pub async fn attack(&mut self, assault: Assault) -> anyhow::Result<(Linked, Vec<usize>)> {
        let (deadline, mut linked, mut opened) = (
            Instant::now() + assault.workload.timeout + INJECTOR_TIMEOUT,
            None::<Linked>,
            Vec::new(),
        );
        self.cluster.send(SENDER, Command::Attack(assault));
        while linked
            .as_ref()
            .is_none_or(|linked| opened.len() < linked.acknowledged)
        {
            let Routed { node, body } = self
                .cluster
                .next(deadline)
                .await
                .context("the cheating sender's round did not end")?;
            match body {
                Event::Attacked(outcome) => {
                    linked = Some(
                        outcome.context("the receivers refused a round that followed the rules")?,
                    )
                }
                Event::Opened { digest, .. } => opened.push((node, digest.is_some())),
                _ => self
                    .cluster
                    .losses()
                    .map_or(Ok(()), |losses| Err(anyhow!(losses)))?,
            }
        }
        let readers = (0..self.receivers())
            .filter(|receiver| opened.contains(&(control::receiver(*receiver), true)));
        Ok((
            linked.context("the sender did not answer")?,
            readers.collect(),
        ))
    }

    /// Numbers, runs and checks one round.
    pub async fn play(&mut self, mut workload: Workload) -> Played {
        self.rounds += 1;
        workload.number = self.rounds;
        self.cluster
            .send(SENDER, Command::Anycast(workload.clone()));
        self.judge(
            &mut RoundReports::default(),
            &workload,
            (Instant::now(), Timestamp::now()),
        )
        .await
    }

    /// Waits for the end of a round that has been ordered for `start`, and checks it.
    pub(super) async fn judge(
        &mut self,
        reports: &mut RoundReports,
        workload: &Workload,
        start: (Instant, Timestamp),
    ) -> Played {
        let receivers = workload.receivers;
        let mut involved = self.parties();
        involved.truncate(1 + receivers);
        involved.retain(|node| self.absent.as_ref() != Some(node));
        involved.push(HUB.into());
        involved.extend_from_slice(self.cluster.mixnet());
        let round::Ended {
            round,
            frozen,
            named,
            evidence,
        } = round::await_end(self.cluster, reports, workload, &involved, start).await;
        match frozen {
            Some(nodes) => {
                (self.frozen_rounds, self.frozen_among, self.frozen) =
                    (self.frozen_rounds + 1, receivers, nodes)
            }
            None if receivers >= self.frozen_among => self.frozen_rounds = 0,
            None => {}
        }
        let faults = self.faults.iter().map(ToString::to_string).collect();
        Played {
            round: Round { faults, ..round },
            named,
            culprits: self.convicted_by(&evidence),
        }
    }

    /// The orchestrator does not take the sender's word: it checks the evidence as a stranger would.
    fn convicted_by(&self, evidence: &[Blob]) -> Vec<usize> {
        let culprit = |evidence: &Blob| {
            let key = evidence::check(evidence).ok()?.culprit.to_string();
            self.contacts
                .iter()
                .position(|contact| contact.identity == key)
        };
        evidence.iter().filter_map(culprit).collect()
    }

    /// The hub reads the counters, because the nodes' host may not be this one.
    pub(super) async fn cpu_spent(&mut self) -> CpuTime {
        let answer = self.cluster.ping(&[HUB.into()], PING_TIMEOUT).await;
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
        let mut nodes = self.parties();
        nodes.retain(|node| self.absent.as_ref() != Some(node));
        let answers = self.cluster.ping(&nodes, PING_TIMEOUT).await;
        answers
            .values()
            .filter_map(|node| node.peak_rss_mib)
            .reduce(f64::max)
    }
}

/// One of a cell's rounds, which has yet to get its number.
pub(super) fn workload(cell: &Cell, seed: u64) -> Workload {
    Workload {
        number: 0,
        receivers: cell.receivers,
        actual: cell.actual,
        size: cell.size,
        seed,
        timeout: cell.timeout,
        channel: cell.channel,
        prepared: cell.prepared,
        shuffle: cell.shuffle,
        shape: cell.shape(),
        keeps_links: cell.scenario.keep_links,
        slot: None,
    }
}
