//! Gathers a real round's stamps, and has the private network's log watched.

use std::{collections::HashMap, time::Duration};

use panini_mixnet::{Geography, Sighting};
use panini_results::spec::Channel;
use panini_simulator::{Crowd, Passage, Topology, Watch, corrupt_mixes};

use crate::{
    backend::{
        interface::Played,
        round_reports::RoundReports,
        span::Span,
        stamps::{Carriage, Stamps, Watched},
        timeline::Timeline,
    },
    cluster::Cluster,
    control::{self, Workload},
    injection::HoldTimes,
    settings::{NetworkProfile, RunSettings},
};

const TIME_LIMIT: Duration = Duration::from_secs(2);

/// How the coming rounds are timed and watched.
#[derive(Default)]
pub(super) struct Recorder {
    carriage: Carriage,
    traces: bool,
    /// What the mixnet was last told: the places, and the parties' Nym addresses.
    placed: (Geography, Vec<String>),
    /// When the first round started, on the parties' clock.
    origin: Option<Duration>,
    log: Option<MixnetLog>,
    /// How long an audit holds each receiver's traffic, outside of what the receiver stamps.
    pub holds: Vec<HoldTimes>,
    /// An audit has reordered the sender's list.
    pub is_reordered: bool,
}

struct MixnetLog {
    watch: Watch,
    topology: Topology,
    is_corrupt: Vec<bool>,
    /// By a packet's number on its present link: its number in the watch, and the mixes that it has passed.
    flights: HashMap<u64, (u64, usize)>,
    numbered: u64,
    counted: u64,
}

impl MixnetLog {
    /// A mix's position is its node's number, whatever layer it is in at the time.
    fn new(
        profile: &NetworkProfile,
        mix_delay: Duration,
        receivers: usize,
        start: Duration,
    ) -> Self {
        let nodes = profile.behaviour.roles(&profile.mixnet).len();
        Self {
            watch: Watch::new(
                (receivers, receivers),
                nodes - profile.mixnet.gateways,
                Crowd::new(0.0, 0),
                start,
            ),
            topology: Topology::new(
                profile.mixnet.clone(),
                profile.behaviour,
                mix_delay,
                vec![false; nodes],
            ),
            is_corrupt: Vec::new(),
            flights: HashMap::new(),
            numbered: 0,
            counted: 0,
        }
    }

    fn passage(
        &mut self,
        (at, sighting): (Duration, Sighting),
    ) -> Option<(Duration, u64, Passage)> {
        let (packet, passage) = match sighting {
            Sighting::Sent(client, number) => {
                self.numbered += 1;
                self.flights.insert(number, (self.numbered, 0));
                (self.numbered, Passage::Sent { client })
            }
            Sighting::Mixed(position, came, left, hold) => {
                let (packet, layer) = self.flights.remove(&came)?;
                self.flights.insert(left, (packet, layer + 1));
                let is_corrupt = self.is_corrupt.get(position) == Some(&true);
                (
                    packet,
                    Passage::Mixed {
                        layer,
                        position,
                        is_corrupt,
                        leaves: at + hold,
                    },
                )
            }
            Sighting::Lost(number) => (self.flights.remove(&number)?.0, Passage::Lost),
            Sighting::Delivered(client, number) => (
                self.flights.remove(&number)?.0,
                Passage::Delivered { client },
            ),
        };
        self.watch.record(at, packet, passage);
        Some((at, packet, passage))
    }
}

impl Recorder {
    /// Has the coming rounds recorded as these settings need, with the parties in their places.
    pub(super) async fn record_as(
        &mut self,
        (cluster, parties): (&mut Cluster, &[String]),
        settings: &RunSettings,
        seed: u64,
    ) -> anyhow::Result<()> {
        (self.carriage, self.traces) = (Carriage::of(settings), settings.trace);
        let profile = settings
            .network
            .as_ref()
            .and_then(|network| network.profile());
        let Some(profile) = profile.filter(|_| cluster.can_place()) else {
            return Ok(());
        };
        let geography = settings
            .sites
            .as_ref()
            .map(|sites| sites.geography.clone())
            .unwrap_or_default();
        let wanted = (geography, cluster.nym_addresses(parties));
        if wanted != self.placed {
            cluster.place(&wanted.0, &wanted.1).await?;
            self.placed = wanted;
        }
        // The keys of rounds that overlap cannot be told apart on a link.
        if settings.rate.is_some() || !cluster.can_watch() {
            self.log = None;
        } else if self.log.is_none() {
            // A log that has overflowed starts again with this call, and the next one gives its time.
            let start = match cluster.take_sightings(TIME_LIMIT).await {
                None => cluster.take_sightings(TIME_LIMIT).await,
                taken => taken,
            };
            self.log = start.map(|(start, _)| {
                MixnetLog::new(profile, self.carriage.mix_delay, parties.len() - 1, start)
            });
        }
        if let Some(log) = &mut self.log {
            log.is_corrupt = corrupt_mixes(
                &profile.mixnet,
                &profile.behaviour,
                settings.corrupt_mixes,
                seed,
            );
        }
        Ok(())
    }

    /// Adds its timeline to a round that has just ended. The nodes that are `present` will answer
    /// if they are asked for their stamps.
    pub(super) async fn add_timeline(
        &mut self,
        cluster: &mut Cluster,
        played: &mut Played,
        (reports, workload): (&RoundReports, &Workload),
        present: Option<&[String]>,
    ) {
        let Some(mut stamps) = reports
            .stamps(workload.receivers)
            .filter(|_| !self.is_reordered)
        else {
            return;
        };
        if played.round.cause.is_some() && workload.baseline.is_none() {
            // Without their stamps, the wrong receiver could be named.
            let Some((anycast, present)) = reports.anycast().zip(present) else {
                return;
            };
            let silent =
                (0..workload.receivers).filter(|receiver| stamps.opened[*receiver].is_none());
            let nodes = Vec::from_iter(
                silent
                    .map(control::receiver)
                    .filter(|node| present.contains(node)),
            );
            let mut answers = cluster.read_stamps(&nodes, anycast, TIME_LIMIT).await;
            for (receiver, own) in stamps.receivers.iter_mut().enumerate() {
                answers
                    .remove(&control::receiver(receiver))
                    .into_iter()
                    .for_each(|answer| *own = answer);
            }
        }
        for (own, holds) in stamps.receivers.iter_mut().zip(&self.holds) {
            own.wait += holds.ring + holds.uplink;
            [&mut own.ready, &mut own.sent]
                .into_iter()
                .flatten()
                .for_each(|at| *at += holds.uplink);
        }
        let origin = *self.origin.get_or_insert(stamps.sender.started);
        let (watched, spans) = self.watch(cluster, &stamps).await.unzip();
        played.spans.extend(
            spans
                .into_iter()
                .flatten()
                .filter_map(|span| span.since(origin)),
        );
        played.timeline = Some(Timeline::of(
            &stamps,
            (workload, &played.round.actual),
            (&self.carriage, watched),
            origin,
        ));
    }

    async fn watch(
        &mut self,
        cluster: &mut Cluster,
        stamps: &Stamps,
    ) -> Option<(Watched, Vec<Span>)> {
        let Recorder {
            carriage,
            log: kept,
            traces,
            ..
        } = self;
        // If the network does not answer, or has dropped some sightings, the next round starts afresh.
        let mut log = kept.take_if(|_| carriage.channel == Channel::Nym)?;
        let (until, sightings) = cluster.take_sightings(TIME_LIMIT).await?;
        for (receiver, own) in stamps.receivers.iter().enumerate() {
            carriage
                .suspicion(own)
                .into_iter()
                .for_each(|(ready, suspicion)| log.watch.follow(receiver, ready, suspicion));
        }
        let passages = Vec::from_iter(
            sightings
                .into_iter()
                .filter_map(|sighting| log.passage(sighting)),
        );
        log.watch.advance(until, &log.topology);
        let watched = Watched::take(
            &mut log.watch,
            (carriage, &stamps.receivers),
            until,
            &mut log.counted,
        );
        // A node that is down says nothing of the packets that end there.
        let oldest = log.numbered.saturating_sub(100_000);
        log.flights.retain(|_, (packet, _)| *packet > oldest);
        *kept = Some(log);
        Some((
            watched,
            passages
                .into_iter()
                .filter(|_| *traces)
                .map(Span::of_passage)
                .collect(),
        ))
    }
}
