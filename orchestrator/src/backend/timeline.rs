//! A round key by key, put together from the parties' stamps and from what the mixnet saw.

use std::time::Duration;

use panini_results::{
    record::{KeyTimes, Waterfall},
    spec::Channel,
};
use panini_simulator::mixnet::PACKET;
use serde::{Deserialize, Serialize};

use super::{
    sight::Sight,
    stamps::{Carriage, Stamps, Watched},
};
use crate::control::Workload;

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
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub mixers: Vec<KeyTimes>,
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

impl Timeline {
    /// `picked` are the receivers who read the message, and `origin` is when the first round started.
    pub(super) fn of(
        stamps: &Stamps,
        (workload, picked): (&Workload, &[usize]),
        (carriage, mut watched): (&Carriage, Option<Watched>),
        origin: Duration,
    ) -> Self {
        watched
            .iter_mut()
            .for_each(|watched| stamps.keep_keys(&mut watched.traced));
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
            mixers: stamps.mixer_times(),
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
        waterfall.mixers.clone_from(&self.mixers);
        waterfall
    }

    /// Makes this the last try of a round whose `earlier` tries took so many milliseconds.
    pub fn follow(&mut self, earlier: &Self, ms: f64) {
        let of_keys = self
            .keys
            .iter_mut()
            .chain(&mut self.mixers)
            .flat_map(|key| {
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
