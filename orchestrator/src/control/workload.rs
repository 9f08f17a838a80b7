//! What the sender is to send in one round.

use std::time::Duration;

use panini_protocol::{Carrier, KeyTiming, ShuffleSettings, limits::MAX_MESSAGE};
use panini_results::spec::Protocol;
use panini_simulator::Path;
use rand::{RngCore, SeedableRng, seq::index::sample};
use serde::{Deserialize, Deserializer, Serialize, de::Error};

use crate::{injection::Opening, shaping::Shape};

/// As many anycasts as a sender runs at once. Further scheduled rounds wait for one to end.
pub const MOST_OPEN: usize = 64;

/// A baseline's frame has so many bytes besides the message.
pub const BASELINE_HEADER: usize = 17;

/// One round: an anycast to the first `receivers` of the sender's contacts.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Workload {
    pub number: u64,
    pub receivers: usize,
    pub actual: usize,
    #[serde(deserialize_with = "message_size")]
    pub size: usize,
    pub seed: u64,
    pub timeout: Duration,
    pub channel: Carrier,
    /// Keys are collected first, and only the distribution is timed.
    pub prepared: bool,
    #[serde(default)]
    pub shuffle: ShuffleSettings,
    #[serde(default)]
    pub shape: Shape,
    #[serde(default)]
    pub keeps_links: bool,
    /// The ciphertext is streamed after its request, as `panini` sends it.
    #[serde(default)]
    pub streams: bool,
    /// Without one, it starts at once.
    #[serde(default)]
    pub slot: Option<Slot>,
    #[serde(default)]
    pub timing: KeyTiming,
    /// Each receiver's own path. Without any, all have the shape's round trip.
    #[serde(default)]
    pub paths: Vec<Path>,
    /// For each, the share of the rounds for which it is there. Without any, all always are.
    #[serde(default)]
    pub online: Vec<f64>,
    /// What is sent in the place of an anycast.
    #[serde(default)]
    pub baseline: Option<Protocol>,
    /// So many of the sender's dedicated mixers mix.
    #[serde(default)]
    pub dedicated_mixers: usize,
    /// The ring is sent and signed first, and only the rest is timed.
    #[serde(default)]
    pub signs_ahead: bool,
}

/// A round's place in a schedule. The sender keeps the schedule on its own clock.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Slot {
    /// The number of the schedule's first round.
    pub schedule: u64,
    /// From that round's start to this one's.
    pub offset: Duration,
}

impl Slot {
    /// A schedule's first round starts this long after the sender has got it.
    pub const LEAD: Duration = Duration::from_millis(100);
}

impl Workload {
    /// The sender and the orchestrator each derive the message, so it never crosses the link.
    pub fn message(&self) -> Vec<u8> {
        message(self.seed, self.size)
    }

    /// The way to each receiver in this round.
    pub fn paths(&self) -> Vec<Path> {
        let (mut rng, usual) = (
            self.rng(1),
            Path {
                rtt: self.shape.rtt,
                ..Path::default()
            },
        );
        let path = |receiver: usize| Path {
            is_offline: self
                .online
                .get(receiver)
                .is_some_and(|share| rand::Rng::r#gen::<f64>(&mut rng) >= *share),
            ..self.paths.get(receiver).copied().unwrap_or(usual)
        };
        (0..self.receivers).map(path).collect()
    }

    /// The way to each receiver, and then to each dedicated mixer. Those are always online, and as far from
    /// the sender as the median receiver.
    pub fn paths_with_mixers(&self) -> Vec<Path> {
        let mut paths = self.paths();
        let mut round_trips = Vec::from_iter(paths.iter().map(|path| path.rtt));
        round_trips.sort_unstable();
        let rtt = round_trips
            .get(paths.len() / 2)
            .copied()
            .unwrap_or_default();
        paths.resize(
            self.receivers + self.dedicated_mixers,
            Path {
                rtt,
                ..Path::default()
            },
        );
        paths
    }

    pub fn opening(&self) -> Opening {
        match (self.dedicated_mixers, self.signs_ahead) {
            (1.., _) => Opening::Invitation,
            (_, true) => Opening::RingAhead,
            _ => Opening::KeyRequest,
        }
    }

    /// The receivers that a baseline reaches, each with whether it gets the message. A trusted party
    /// sends the others as much filler.
    pub fn addressees(&self) -> Vec<(usize, bool)> {
        let readers = sample(
            &mut self.rng(2),
            self.receivers,
            self.actual.min(self.receivers),
        )
        .into_vec();
        let all = (0..self.receivers).map(|receiver| (receiver, readers.contains(&receiver)));
        all.filter(|(_, reads)| *reads || self.baseline == Some(Protocol::TrustedParty))
            .collect()
    }

    /// A trusted party is as far from the sender as the nearest receiver, and has the sender's links.
    pub fn path_to_trusted_party(&self) -> Path {
        Path {
            rtt: self
                .paths()
                .iter()
                .map(|path| path.rtt)
                .min()
                .unwrap_or_default(),
            ..Path::default()
        }
    }

    /// A baseline has as long for its bytes as the anycast has: T, and their time at 5 MB a second.
    pub fn baseline_timeout(&self) -> Duration {
        self.timeout + Duration::from_secs_f64((self.size * self.receivers) as f64 / 5e6)
    }

    /// How many receivers report at the round's end.
    pub fn reporters(&self) -> usize {
        if self.baseline == Some(Protocol::Unicast) {
            self.actual
        } else {
            self.receivers
        }
    }

    /// The round that is so many places later in a schedule.
    pub fn later(&self, places: usize) -> Self {
        Self {
            number: self.number + places as u64,
            seed: self.seed.wrapping_add(places as u64),
            ..self.clone()
        }
    }

    /// The message takes stream 0.
    fn rng(&self, stream: u64) -> rand_chacha::ChaCha8Rng {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(self.seed);
        rng.set_stream(stream);
        rng
    }
}

/// A node makes a message of this size, so the limit holds on the link too.
pub(super) fn message_size<'de, D: Deserializer<'de>>(deserializer: D) -> Result<usize, D::Error> {
    Some(usize::deserialize(deserializer)?)
        .filter(|size| *size <= MAX_MESSAGE)
        .ok_or_else(|| D::Error::custom("a message over the limit"))
}

pub fn message(seed: u64, size: usize) -> Vec<u8> {
    let mut message = vec![0; size];
    rand_chacha::ChaCha8Rng::seed_from_u64(seed).fill_bytes(&mut message);
    message
}
