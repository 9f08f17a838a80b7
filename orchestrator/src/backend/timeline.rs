//! A round key by key, put together from the parties' stamps and from what the mixnet saw.

use std::time::Duration;

use panini_anonymity::{Departure, Suspicion, Window};
use panini_results::{
    record::{KeyTimes, Waterfall},
    spec::Channel,
};
use panini_simulator::{
    KeyPacket, Traced, Watch,
    mixnet::{PACKET, mean_resend},
};
use serde::{Deserialize, Serialize};

use super::sight::Sight;
use crate::{
    control::{ReceiverStamps, SenderStamps, Workload},
    settings::{RunSettings, SDK_MIX_DELAY},
};

/// A Nym client has wrapped a key this long after it got it, at the latest.
const WRAPPING: Duration = Duration::from_millis(5);

/// A sweep's journal stores this. Times count from the round's start.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Timeline {
    /// From the backend's first round to this one.
    pub began: Duration,
    /// When the ring was sent, and when all keys were verified.
    pub milestones_ms: [Option<f64>; 2],
    /// A baseline has none.
    pub keys: Vec<KeyTimes>,
    /// Present if the round was delivered.
    pub sight: Option<Sight>,
    pub link_bytes: u64,
    /// Absent where cover traffic could not be counted.
    pub channel_bytes: Option<u64>,
    /// The sum of some packets' entropies, and their number.
    pub packet_entropy: (f64, usize),
    /// The keys whose path is known, and those among them that met no honest mix.
    pub paths: (usize, usize),
}

/// What the parties noted of one round, in the order of the sender's list.
#[derive(Clone, Default)]
pub(super) struct Stamps {
    pub sender: SenderStamps,
    pub receivers: Vec<ReceiverStamps>,
    pub opened: Vec<Option<Duration>>,
}

/// How keys get to the sender.
#[derive(Clone, Debug)]
pub(super) struct Carriage {
    pub channel: Channel,
    pub copies: usize,
    pub has_cover: bool,
    pub mix_delay: Duration,
}

/// What the mixnet saw since the round before.
#[derive(Default)]
pub(super) struct Watched {
    /// For each receiver. Both are empty if keys could not be followed.
    pub departures: Vec<Vec<Departure>>,
    pub traced: Traced,
    pub packet_entropy: (f64, usize),
    pub packets_of_parties: u64,
}

pub(super) fn millis(time: Duration) -> f64 {
    time.as_micros() as f64 / 1e3
}

impl Default for Carriage {
    fn default() -> Self {
        Self {
            channel: Channel::Nym,
            copies: 1,
            has_cover: false,
            mix_delay: SDK_MIX_DELAY,
        }
    }
}

impl Carriage {
    pub fn of(settings: &RunSettings) -> Self {
        Self {
            channel: settings.channel.clone(),
            copies: settings.copies,
            has_cover: settings.has_cover(),
            mix_delay: settings
                .network
                .as_ref()
                .and_then(|network| network.mix_delay())
                .unwrap_or(SDK_MIX_DELAY),
        }
    }

    /// From when a watcher of this receiver's link expects its key, and how it rates each packet there.
    pub fn suspicion(&self, receiver: &ReceiverStamps) -> Option<(Duration, Suspicion)> {
        let ready = receiver.ready?;
        let window = Window {
            opens_ms: millis(ready),
            lasts_ms: millis(receiver.longest_hold + WRAPPING),
        };
        Some((ready, Suspicion::new(window, self.has_cover, self.copies)))
    }
}

impl Watched {
    /// Ends the round for a watch that has played it, and has been told to follow these `receivers`.
    /// `counted` is the number of the parties' packets at the last call.
    pub fn take(
        watch: &mut Watch,
        (carriage, receivers): (&Carriage, &[ReceiverStamps]),
        now: Duration,
        counted: &mut u64,
    ) -> Self {
        let departures = |(receiver, stamps): (usize, &ReceiverStamps)| {
            carriage
                .suspicion(stamps)
                .map(|(_, suspicion)| watch.departures(receiver, suspicion))
                .unwrap_or_default()
        };
        Self {
            departures: receivers.iter().enumerate().map(departures).collect(),
            traced: watch
                .end_round(now)
                .into_iter()
                .take(receivers.len())
                .collect(),
            packet_entropy: watch.take_entropy(),
            packets_of_parties: watch.packets.1 - std::mem::replace(counted, watch.packets.1),
        }
    }
}

impl Stamps {
    /// A time on the parties' clock, as milliseconds from the round's start.
    pub fn since_start(&self, at: Duration) -> f64 {
        (at.as_micros() as i64 - self.sender.started.as_micros() as i64) as f64 / 1e3
    }

    /// When each copy of a receiver's key arrived.
    pub fn arrivals(&self, receiver: usize) -> impl Iterator<Item = Duration> {
        let own = self.receivers[receiver].fingerprint;
        self.sender
            .arrivals
            .iter()
            .filter(move |(key, _)| Some(*key) == own)
            .map(|(_, at)| *at)
    }

    /// `packet` is the first of its key's that arrived, where the mixnet tells.
    fn key_times(
        &self,
        receiver: usize,
        carriage: &Carriage,
        packet: Option<&KeyPacket>,
    ) -> KeyTimes {
        let (own, link) = (
            &self.receivers[receiver],
            self.sender.links.get(receiver).copied().unwrap_or_default(),
        );
        let arrived = link.onion.or_else(|| self.arrivals(receiver).next());
        // Without the mixnet's log, only the time that a key took tells of a resend.
        let (left, resend) = (
            packet.map(|packet| packet.sent).or(arrived),
            mean_resend(carriage.mix_delay),
        );
        let resends = own
            .sent
            .zip(left)
            .filter(|_| carriage.channel == Channel::Nym)
            .map(|(sent, left)| {
                (left.saturating_sub(sent).div_duration_f64(resend)
                    + if packet.is_some() { 0.5 } else { 0.2 }) as usize
            });
        let ms = |at: Option<Duration>| at.map(|at| self.since_start(at));
        let mut key = KeyTimes::default();
        (key.offered_ms, key.ring_ms, key.signed_ms) =
            (ms(link.offered), ms(own.ring), ms(own.signed));
        key.sent_ms = ms(packet
            .filter(|_| resends == Some(0))
            .map(|packet| packet.sent)
            .or(own.sent));
        (key.arrived_ms, key.resends) = (ms(arrived), resends.or(arrived.map(|_| 0)));
        key.turn_ms = ms(link.batch).zip(ms(link.peeled)).map(Into::into);
        key.opened_ms = ms(self.opened[receiver]);
        key
    }
}

impl Timeline {
    /// `picked` are the receivers who read the message, and `origin` is when the first round started.
    pub(super) fn of(
        stamps: &Stamps,
        (workload, picked): (&Workload, &[usize]),
        (carriage, watched): (&Carriage, Option<Watched>),
        origin: Duration,
    ) -> Self {
        let receivers = if workload.baseline.is_some() {
            0
        } else {
            stamps.receivers.len()
        };
        let traced = watched.as_ref().map_or(&[][..], |watched| &watched.traced);
        let key = |receiver: usize| {
            let mut key = stamps.key_times(
                receiver,
                carriage,
                traced.get(receiver).and_then(|packets| packets.first()),
            );
            key.picked = picked.contains(&receiver);
            key
        };
        let given = stamps
            .receivers
            .iter()
            .map(|receiver| receiver.channel_bytes);
        let known = || traced.iter().filter(|packets| !packets.is_empty());
        Self {
            began: stamps.sender.started.saturating_sub(origin),
            milestones_ms: [stamps.sender.ring_sent, stamps.sender.verified]
                .map(|at| at.map(|at| stamps.since_start(at))),
            keys: (0..receivers).map(key).collect(),
            sight: (receivers > 0)
                .then(|| Sight::of(stamps, (picked, workload.seed), carriage, watched.as_ref()))
                .flatten(),
            link_bytes: stamps.sender.link_bytes,
            channel_bytes: match (&watched, &carriage.channel) {
                (Some(watched), _) => Some(watched.packets_of_parties * PACKET as u64),
                (None, Channel::Nym) if carriage.has_cover => None,
                (None, Channel::Nym) => Some(
                    (given.filter(|bytes| *bytes > 0).count() * carriage.copies * PACKET) as u64,
                ),
                (None, _) => Some(given.sum()),
            },
            packet_entropy: watched
                .as_ref()
                .map(|watched| watched.packet_entropy)
                .unwrap_or_default(),
            paths: (
                known().count(),
                known()
                    .filter(|packets| packets.iter().any(|packet| packet.is_path_corrupt))
                    .count(),
            ),
        }
    }

    pub fn waterfall(&self) -> Waterfall {
        let mut waterfall = Waterfall::default();
        (waterfall.milestones_ms, waterfall.keys) = (self.milestones_ms, self.keys.clone());
        waterfall
    }

    /// Makes this the last try of a round whose `earlier` tries took so many milliseconds.
    pub fn follow(&mut self, earlier: &Self, ms: f64) {
        let of_keys = self.keys.iter_mut().flat_map(|key| {
            let turn = key.turn_ms.iter_mut().flatten();
            [
                &mut key.offered_ms,
                &mut key.ring_ms,
                &mut key.signed_ms,
                &mut key.sent_ms,
                &mut key.arrived_ms,
                &mut key.opened_ms,
            ]
            .into_iter()
            .flatten()
            .chain(turn)
        });
        of_keys
            .chain(self.milestones_ms.iter_mut().flatten())
            .for_each(|time| *time = ((*time + ms) * 1e3).round() / 1e3);
        (self.began, self.link_bytes) = (earlier.began, self.link_bytes + earlier.link_bytes);
        self.channel_bytes = self
            .channel_bytes
            .zip(earlier.channel_bytes)
            .map(|(own, earlier)| own + earlier);
        self.paths = (
            self.paths.0 + earlier.paths.0,
            self.paths.1 + earlier.paths.1,
        );
    }
}
