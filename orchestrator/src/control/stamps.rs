//! When each step of a key's way happened, as the parties note it. Real and simulated ones note the same.
//!
//! A key is known here only by its fingerprint. Times are readings of the party's own clock.

use std::time::Duration;

use panini_protocol::testbed::Stage;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SenderStamps {
    pub started: Duration,
    pub ring_sent: Option<Duration>,
    pub verified: Option<Duration>,
    /// In the order of its list, and then those of any dedicated mixers.
    pub links: Vec<LinkStamps>,
    /// Each copy of a key that came on the anonymous channel.
    pub arrivals: Vec<(u64, Duration)>,
    /// The keys, in the order in which it had them for the draw.
    pub fingerprints: Vec<u64>,
    /// In the frames on all its links, in both directions.
    pub link_bytes: u64,
    pub nym_address: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct LinkStamps {
    pub offered: Option<Duration>,
    pub onion: Option<Duration>,
    pub batch: Option<Duration>,
    pub peeled: Option<Duration>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ReceiverStamps {
    pub ring: Option<Duration>,
    pub signed: Option<Duration>,
    /// The key could have left, but for its secret hold.
    pub ready: Option<Duration>,
    /// How long after the ring the observers know it to have waited.
    pub wait: Duration,
    pub longest_hold: Duration,
    pub sent: Option<Duration>,
    pub fingerprint: Option<u64>,
    /// The bytes that it gave the anonymous channel.
    pub channel_bytes: u64,
    pub nym_address: Option<String>,
}

impl LinkStamps {
    pub fn note(&mut self, stage: Stage, at: Duration) {
        let stamp = match stage {
            Stage::Offer => &mut self.offered,
            Stage::Onion => &mut self.onion,
            Stage::Batch => &mut self.batch,
            Stage::Peeled => &mut self.peeled,
            Stage::Request | Stage::Ring => return,
        };
        stamp.get_or_insert(at);
    }
}

impl SenderStamps {
    pub fn times_mut(&mut self) -> impl Iterator<Item = &mut Duration> {
        let links = self.links.iter_mut().flat_map(|link| {
            [
                &mut link.offered,
                &mut link.onion,
                &mut link.batch,
                &mut link.peeled,
            ]
        });
        let optional = links
            .chain([&mut self.ring_sent, &mut self.verified])
            .flatten();
        optional
            .chain(self.arrivals.iter_mut().map(|(_, at)| at))
            .chain([&mut self.started])
    }
}

impl ReceiverStamps {
    pub fn note(&mut self, stage: Stage, at: Duration) {
        match stage {
            Stage::Ring => self.ring = self.ring.or(Some(at)),
            Stage::Onion => (self.signed, self.ready, self.sent) = (Some(at), Some(at), Some(at)),
            _ => {}
        }
    }

    pub fn times_mut(&mut self) -> impl Iterator<Item = &mut Duration> {
        [
            &mut self.ring,
            &mut self.signed,
            &mut self.ready,
            &mut self.sent,
        ]
        .into_iter()
        .flatten()
    }
}

/// How a stamp names the key in a submission.
pub fn fingerprint_in(submission: &[u8]) -> Option<u64> {
    let key = panini_protocol::testbed::key_in(submission)?;
    Some(u64::from_le_bytes(panini_protocol::testbed::fingerprint(
        key,
    )))
}
