//! A cluster whose sender and receivers are ready for rounds.

use std::{collections::BTreeMap, ops::Range, time::Duration};

use anyhow::{Context, anyhow, bail};
use jiff::Timestamp;
use panini_mixnet::Outage;

use panini_results::record::Host;
use tokio::time::Instant;

use super::{recorder::Recorder, round};
use crate::{
    backend::{
        interface::{NotStarted, Played},
        requirements::Requirements,
        round_reports::RoundReports,
    },
    cluster::{Cluster, STARTUP_TIMEOUT},
    control::Party,
    control::{self, AttackOrder, Command, Contact, Event, HUB, Linked, Routed, SENDER, Workload},
    host::CpuTime,
    injection::{Capture, Request, Response, Script},
    settings::{self, FaultKind},
};

/// The sender joins first and alone, so that a network that is down shows within this time.
const FIRST_JOIN_TIMEOUT: Duration = Duration::from_secs(15);

/// A frozen node may thaw, so it gets this many rounds before the cluster is given up.
const MAX_FROZEN_ROUNDS: usize = 3;

const PING_TIMEOUT: Duration = Duration::from_secs(2);

const INJECTOR_TIMEOUT: Duration = Duration::from_secs(30);

pub struct RoundRunner<'a> {
    pub(super) cluster: &'a mut Cluster,
    pub host: Host,

    /// The receivers' role. The sender's follows from it.
    party: Party,
    contacts: Vec<Contact>,
    mixers: Vec<Contact>,
    pub(super) faults: Vec<FaultKind>,
    /// The receiver that a fault has killed or frozen.
    pub(super) absent: Option<String>,
    pub(super) rounds: u64,
    pub(super) recorder: Recorder,
    cpu: Option<CpuTime>,
    /// The latest reading of all nodes' processor time together.
    own_cpu: Option<Duration>,
    frozen_rounds: usize,
    /// The receivers in the latest such round. A smaller round may not involve the frozen one.
    frozen_among: usize,
    frozen: String,
}

impl<'a> RoundRunner<'a> {
    pub async fn start(
        cluster: &'a mut Cluster,
        requirements: &Requirements,
        seed: u64,
    ) -> Result<Self, NotStarted> {
        let blame = |receivers_to_blame: bool| {
            move |error: anyhow::Error| NotStarted {
                error: format!("{error:#}"),
                receivers_to_blame,
            }
        };
        let network = requirements.network.as_ref();
        let (host, nym) = cluster
            .start(SENDER, network, requirements.cover, seed)
            .await
            .map_err(blame(false))?;
        cluster
            .check_revision(requirements.revision)
            .map_err(blame(false))?;
        // With equal shares of too few cores, clients send faster than the mixes unwrap, and queues
        // grow until every round times out. If the mixes come first, the clients slow down instead.
        let cores = (host.cores * cluster.host_count()) as f64;
        let yields =
            requirements.cover && settings::cover_cores(requirements.receivers + 1) > cores * 0.75;
        let mut runner = Self {
            cluster,
            host,

            party: Party {
                sender: None,
                nym,
                time_limit: STARTUP_TIMEOUT * 3 / 4,
                copies: requirements.copies,
                yields,
                injection: requirements.injection,
                gateways: requirements.gateway_use(),
                has_custom_channel: requirements.has_custom_channel,
                has_baselines: requirements.has_baselines,
                trusted_mixers: Vec::new(),
            },
            contacts: vec![Contact::default(); requirements.receivers],
            mixers: Vec::new(),
            faults: Vec::new(),
            absent: None,
            rounds: 0,
            recorder: Recorder::default(),
            cpu: None,
            own_cpu: None,
            frozen_rounds: 0,
            frozen_among: 0,
            frozen: String::new(),
        };
        runner.start_sender().await.map_err(blame(false))?;
        runner
            .start_mixers(requirements)
            .await
            .map_err(blame(false))?;
        runner
            .start_receivers(0..requirements.receivers)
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

    /// A dedicated mixer is a receiver that needs no channel, and that no round lists. They come first, so that
    /// the receivers can pin their keys.
    async fn start_mixers(&mut self, requirements: &Requirements) -> anyhow::Result<()> {
        if requirements.dedicated_mixers == 0 {
            return Ok(());
        }
        let nodes = Vec::from_iter((0..requirements.dedicated_mixers).map(control::mixer));
        let role = Command::BeParty(Party {
            nym: None,
            has_custom_channel: false,
            has_baselines: false,
            ..self.party.clone()
        });
        self.mixers = self.cluster.add_as(&nodes, &role).await?;
        if !requirements.is_unpinned {
            self.party.trusted_mixers = self
                .mixers
                .iter()
                .map(|mixer| mixer.identity.clone())
                .collect();
        }
        self.cluster
            .send(SENDER, Command::MeetMixers(self.mixers.clone()));
        Ok(())
    }

    /// Starts some receivers, and introduces all to the sender.
    pub(super) async fn start_receivers(&mut self, which: Range<usize>) -> anyhow::Result<()> {
        let nodes: Vec<String> = which.clone().map(control::receiver).collect();
        let role = Command::BeParty(self.party.clone());
        // Cover traffic begins when a client joins, and would take the cores from the engine.
        let contacts = if self.party.nym.as_ref().is_some_and(|nym| nym.cover) {
            self.cluster.add(&nodes).await?;
            self.cluster.assign(&nodes, &role).await?
        } else {
            self.cluster.add_as(&nodes, &role).await?
        };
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

    /// Those, and then every dedicated mixer.
    fn nodes(&self) -> Vec<String> {
        let mixers = (0..self.mixers.len()).map(control::mixer);
        self.parties().into_iter().chain(mixers).collect()
    }

    pub(super) async fn set_outage(&mut self, outage: Outage) -> anyhow::Result<()> {
        self.cluster.set_outage(outage).await
    }

    /// Has the sender list these receivers from now on, in this order.
    pub fn introduce(&mut self, order: &[usize]) {
        self.recorder.is_reordered = order
            .iter()
            .enumerate()
            .any(|(place, receiver)| place != *receiver);
        let contacts = order.iter().map(|index| self.contacts[*index].clone());
        self.cluster.send(SENDER, Command::Meet(contacts.collect()));
    }

    /// Hands each party's injector its script for the next round. Those without one follow the protocol.
    pub async fn load_scripts(
        &mut self,
        sender: Script,
        receivers: Vec<Script>,
    ) -> anyhow::Result<()> {
        let scripts = std::iter::once(sender)
            .chain(receivers)
            .chain(std::iter::repeat(Script::default()));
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
        for (node, order) in self.nodes().into_iter().zip(orders) {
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

    /// Has the sender cheat. Returns what it made of that, and the receivers who could read.
    pub async fn attack(
        &mut self,
        attack_order: AttackOrder,
    ) -> anyhow::Result<(Linked, Vec<usize>)> {
        let (deadline, mut linked, mut opened) = (
            Instant::now() + attack_order.workload.timeout + INJECTOR_TIMEOUT,
            None::<Linked>,
            Vec::new(),
        );
        self.cluster.send(SENDER, Command::Attack(attack_order));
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
        involved.extend((0..workload.dedicated_mixers).map(control::mixer));
        involved.push(HUB.into());
        involved.extend_from_slice(self.cluster.mixnet());
        let round::Ended {
            verdict,
            waited,
            frozen,
        } = round::await_end(self.cluster, reports, workload, &involved, start.0).await;
        let party_of = |key: &str| {
            let mut parties = self.contacts[..receivers].iter().chain(&self.mixers);
            parties.position(|contact| contact.identity == key)
        };
        let mut played = reports.round(verdict, (start.1, waited), (party_of, receivers));
        played.round.faults = self.faults.iter().map(ToString::to_string).collect();
        // Asking would pass over the reports of other rounds that are under way.
        let may_ask =
            frozen.is_none() && self.cluster.losses().is_none() && workload.slot.is_none();
        self.recorder
            .add_timeline(
                self.cluster,
                &mut played,
                (reports, workload),
                may_ask.then_some(&involved),
            )
            .await;
        match frozen {
            Some(nodes) => {
                played
                    .round
                    .detail
                    .iter_mut()
                    .for_each(|detail| *detail += &format!("; no response from {nodes}"));
                (self.frozen_rounds, self.frozen_among, self.frozen) =
                    (self.frozen_rounds + 1, receivers, nodes)
            }
            None if receivers >= self.frozen_among => self.frozen_rounds = 0,
            None => {}
        }
        played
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

    pub(super) async fn own_cpu_spent(&mut self) -> Option<Duration> {
        let mut nodes = self.nodes();
        nodes.retain(|node| self.absent.as_ref() != Some(node));
        let now = self.cluster.read_cpu(nodes, PING_TIMEOUT).await;
        let earlier = std::mem::replace(&mut self.own_cpu, now);
        now?.checked_sub(earlier?)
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

    pub async fn peak_rss_mib(&mut self) -> Option<f64> {
        let mut nodes = self.nodes();
        nodes.retain(|node| self.absent.as_ref() != Some(node));
        let answers = self.cluster.ping(&nodes, PING_TIMEOUT).await;
        answers
            .values()
            .filter_map(|node| node.peak_rss_mib)
            .reduce(f64::max)
    }
}
