//! What is known of a round's keys: the parties' stamps, and what the mixnet saw.

use std::time::Duration;

use panini_anonymity::{Departure, Suspicion, Window};
use panini_results::{record::KeyTimes, spec::Channel};
use panini_simulator::{KeyPacket, Traced, Watch, mixnet::mean_resend};

use crate::{
    control::{LinkStamps, ReceiverStamps, SenderStamps},
    settings::{RunSettings, SDK_MIX_DELAY},
};

/// A Nym client has wrapped a key this long after it got it, at the latest.
const WRAPPING: Duration = Duration::from_millis(5);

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
    /// Leaves, of each receiver's packets, those that the sender found a key of this round in.
    pub fn keep_keys(&self, traced: &mut Traced) {
        for (receiver, packets) in traced.iter_mut().enumerate() {
            let mut others = std::mem::take(packets);
            for arrived in self.arrivals(receiver) {
                packets.extend(
                    others
                        .iter()
                        .rposition(|packet| packet.delivered <= arrived)
                        .map(|latest| others.remove(latest)),
                );
            }
            packets.sort_by_key(|packet| packet.delivered);
        }
    }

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

    /// Those of the dedicated mixers, whose links follow the receivers'.
    pub fn mixer_times(&self) -> Vec<KeyTimes> {
        let ms = |at: Option<Duration>| at.map(|at| self.since_start(at));
        let times = |link: &LinkStamps| {
            let mut times = KeyTimes::default();
            (times.offered_ms, times.turn_ms) = (
                ms(link.offered),
                ms(link.batch).zip(ms(link.peeled)).map(Into::into),
            );
            times
        };
        self.sender
            .links
            .iter()
            .skip(self.receivers.len())
            .map(times)
            .collect()
    }

    /// `packet` is the first of its key's that arrived, where the mixnet tells.
    pub fn key_times(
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
