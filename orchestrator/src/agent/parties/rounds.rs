//! The sender's rounds: each at once, or at its place in a schedule.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Context;
use panini_node::{Peer, Report, Request, Sender, clock};
use panini_protocol::Abort;
use panini_results::spec::Protocol;
use tokio::sync::Semaphore;

use super::{baseline::Baselines, stopwatch::Stopwatch};
use crate::{
    agent::Events,
    control::{Aborted, Event, MOST_OPEN, SenderStamps, Sent, Slot, Workload, digest},
    shaping::{Shape, Shaper, sleep_until},
};

/// A scheduled round's message is made this long ahead, since that is no part of its latency.
const GETTING_READY: Duration = Duration::from_millis(50);

pub(super) struct Rounds {
    player: Player,
    pub(super) peers: Vec<Peer>,
    /// The same receivers, at the ports where they take baselines.
    pub(super) baseline_peers: Vec<Peer>,
    pub(super) mixers: Vec<Peer>,
    shaper: Shaper,
    /// The latest schedule, and when it began.
    schedule: Option<(u64, Instant)>,
    open: Arc<Semaphore>,
    events: Events,
}

/// All that one round needs.
#[derive(Clone)]
pub(super) struct Player {
    pub(super) sender: Sender,
    pub(super) stopwatch: Arc<Stopwatch>,
    pub(super) baselines: Option<Arc<Baselines>>,
}

impl Rounds {
    pub(super) fn new(player: Player, events: Events) -> Self {
        Self {
            player,
            peers: Vec::new(),
            baseline_peers: Vec::new(),
            mixers: Vec::new(),
            shaper: Shaper::new(),
            schedule: None,
            open: Arc::new(Semaphore::new(MOST_OPEN)),
            events,
        }
    }

    /// The workload's receivers, and then its dedicated mixers or its trusted party, at the addresses
    /// that the sender is to dial.
    pub(super) fn parties(&mut self, workload: &Workload) -> anyhow::Result<Vec<Peer>> {
        let known = if workload.baseline.is_some() {
            &self.baseline_peers
        } else {
            &self.peers
        };
        let (mut peers, mut paths) = (
            known
                .get(..workload.receivers)
                .context("too few receivers are known")?
                .to_vec(),
            workload.paths_with_mixers(),
        );
        peers.extend_from_slice(
            self.mixers
                .get(..workload.dedicated_mixers)
                .context("too few mixers are known")?,
        );
        if let (Some(Protocol::TrustedParty), Some(baselines)) =
            (&workload.baseline, &self.player.baselines)
        {
            peers.push(baselines.trusted_party.clone());
            paths.push(workload.path_to_trusted_party());
        }
        if workload.shape != Shape::default() || !workload.paths.is_empty() {
            self.shaper.set_shape(workload.shape);
            for (peer, path) in peers.iter_mut().zip(paths) {
                // Rounds overlap, so a receiver's absence from one must not cut its links in the others.
                let address = if path.is_offline {
                    NOWHERE
                } else {
                    &peer.address
                };
                self.shaper.set_paths([(address.into(), path)]);
                peer.address = self
                    .shaper
                    .proxy_for(address)
                    .context("cannot shape the links")?;
            }
        }
        Ok(peers)
    }

    /// It returns once the round has ended, or at once if that is scheduled.
    pub(super) async fn run(&mut self, workload: Workload) -> anyhow::Result<()> {
        let (parties, mut player, events) = (
            self.parties(&workload)?,
            self.player.clone(),
            self.events.clone(),
        );
        player.sender.set_shuffle(workload.shuffle);
        player.sender.set_dedicated_mixers(
            parties[workload.receivers..][..workload.dedicated_mixers].into(),
        );
        player.sender.set_keep_links(workload.keeps_links);
        player.sender.set_streaming(workload.streams);
        player.sender.set_key_timing(workload.timing);
        let Some(Slot { schedule, offset }) = workload.slot else {
            events.send(Event::Sent(player.play(&workload, parties, None).await?));
            return Ok(());
        };
        self.schedule.take_if(|(latest, _)| *latest != schedule);
        let began = self
            .schedule
            .get_or_insert_with(|| (schedule, Instant::now() + Slot::LEAD))
            .1;
        let (due, open) = (
            began
                .checked_add(offset)
                .context("a round is scheduled for never")?,
            self.open.clone(),
        );
        tokio::spawn(async move {
            events.send(match player.play_at(due, &workload, parties, &open).await {
                Ok(sent) => Event::Sent(sent),
                Err(error) => Event::Failed(format!("{error:#}")),
            });
        });
        Ok(())
    }
}

/// The address behind the proxy of every receiver that is offline. That proxy dials nothing.
const NOWHERE: &str = "";

impl Player {
    async fn play_at(
        &self,
        due: Instant,
        workload: &Workload,
        parties: Vec<Peer>,
        open: &Semaphore,
    ) -> anyhow::Result<Sent> {
        sleep_until(due.checked_sub(GETTING_READY).unwrap_or(due)).await;
        match tokio::time::timeout_at((due + workload.timeout).into(), open.acquire()).await {
            Ok(_place) => self.play(workload, parties, Some(due)).await,
            Err(_) => Ok(Sent {
                number: workload.number,
                anycast: String::new(),
                outcome: Err(Aborted::overload(due.elapsed())),
                stamps: None,
            }),
        }
    }

    /// A round that is `due` counts from then, however late it starts.
    async fn play(
        &self,
        workload: &Workload,
        parties: Vec<Peer>,
        due: Option<Instant>,
    ) -> anyhow::Result<Sent> {
        let message = workload.message();
        sleep_until(due.unwrap_or_else(Instant::now)).await;
        let scheduled = due.map(|due| clock::now().saturating_sub(due.elapsed()));
        if workload.baseline.is_some() {
            let baselines = self
                .baselines
                .as_ref()
                .context("it was started without baselines")?;
            return Ok(baselines
                .send(
                    workload,
                    &message,
                    &parties,
                    scheduled.unwrap_or_else(clock::now),
                )
                .await);
        }
        let request = Request {
            message: message.into(),
            receivers: parties[..workload.receivers].into(),
            actual: workload.actual,
            timeout: workload.timeout,
            carrier: workload.channel,
        };
        let (mut report, ring_sent) = self.anycast(request, workload).await?;
        report.started = scheduled.unwrap_or(report.started);
        let stamps = SenderStamps {
            started: report.started,
            ring_sent,
            verified: report.keys_verified,
            ..self.stopwatch.of_sender(report.id, &parties)
        };
        Ok(account(workload.number, &report, stamps))
    }

    /// With prepared keys, the report is the distribution's, unless the keys could not be had. Also
    /// returns when the ring was sent.
    async fn anycast(
        &self,
        request: Request,
        workload: &Workload,
    ) -> anyhow::Result<(Report, Option<Duration>)> {
        if !workload.prepared {
            let report = match workload.signs_ahead {
                true => self.sender.anycast_signed_ahead(request).await?,
                false => self.sender.anycast(request).await?,
            };
            let ring_sent = report.ring_sent;
            return Ok((report, ring_sent));
        }
        let preparation = self
            .sender
            .prepare(request.receivers, request.timeout, request.carrier)
            .await?;
        let ring_sent = preparation.report.ring_sent;
        let report = match preparation.prepared {
            Some(prepared) => {
                self.sender
                    .distribute(prepared, request.message, request.actual)
                    .await?
            }
            None => preparation.report,
        };
        Ok((report, ring_sent))
    }
}

fn account(number: u64, report: &Report, stamps: SenderStamps) -> Sent {
    let milestones = [
        Some(report.started),
        report.ring_sent,
        report.keys_arrived,
        report.keys_verified,
    ];
    let aborted = |abort: Abort| {
        tracing::warn!("an anycast was aborted: {abort}");
        Aborted::of(abort, clock::now().saturating_sub(report.started))
    };
    Sent {
        number,
        anycast: digest(report.id.to_string()),
        outcome: report
            .outcome
            .clone()
            .map(|()| milestones.map(Option::unwrap_or_default))
            .map_err(aborted),
        stamps: Some(Box::new(stamps)),
    }
}
