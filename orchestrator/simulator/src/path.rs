//! When bytes arrive over TCP. Simulated links go by this, and so does the proxy that gives real nodes
//! their distance.

use std::time::Duration;

use rand::Rng;
use serde::{Deserialize, Serialize};

const SEGMENT: usize = 1460;
/// Linux sends a lost segment again this long after a round trip, unless later ones show the loss.
const LEAST_TIMEOUT: Duration = Duration::from_millis(200);
/// It takes three later ones for that.
const DUPLICATE_ACKS: usize = 3;
/// The first wait for a lost opening segment. Each further wait is twice as long.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(1);
const MOST_TRIES: usize = 12;
/// The uplink serves the links in turn, each for about this long, and with this many bytes.
const TURN: Duration = Duration::from_millis(1);
const TURN_BYTES: std::ops::RangeInclusive<usize> = SEGMENT..=64 << 10;

/// The way between the sender and one receiver.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Path {
    pub rtt: Duration,
    /// The share of segments that are lost, in each direction.
    pub loss: f64,
    /// The receiver's own limit in each direction, in bits of TCP's payload.
    pub bits_per_second: Option<u64>,
    /// Nothing gets through.
    pub is_offline: bool,
}

impl Path {
    /// How long TCP's handshake takes.
    pub fn connecting(&self, rng: &mut impl Rng) -> Duration {
        self.rtt + waited(1.0 - (1.0 - self.loss).powi(2), CONNECT_TIMEOUT, rng)
    }

    /// How much later lost segments make so many bytes.
    fn stall(&self, bytes: usize, rng: &mut impl Rng) -> Duration {
        let segments = if self.loss > 0.0 {
            bytes.div_ceil(SEGMENT)
        } else {
            0
        };
        let stall = |later: usize| {
            let timeout = if later < DUPLICATE_ACKS {
                LEAST_TIMEOUT
            } else {
                Duration::ZERO
            };
            waited(self.loss, self.rtt + timeout, rng)
        };
        (0..segments).map(stall).max().unwrap_or_default()
    }
}

/// The waits until a segment gets through, of which each is twice as long as the one before.
fn waited(loss: f64, first: Duration, rng: &mut impl Rng) -> Duration {
    let lost = (0..MOST_TRIES)
        .take_while(|_| loss > 0.0 && rng.r#gen::<f64>() < loss)
        .count();
    first * ((1 << lost) - 1)
}

/// The sender's uplink, which all links share, and each receiver's own line.
#[derive(Debug, Default)]
pub struct Bottleneck {
    /// For all that the sender sends, in bits of TCP's payload.
    pub bits_per_second: Option<u64>,
    busy_until: Duration,
    /// For each receiver, towards the sender and from it.
    lines: Vec<[Duration; 2]>,
}

impl Bottleneck {
    /// How many bytes a link may send before another has its turn, if there is a limit on their way.
    pub fn turn_bytes(&self, path: &Path, is_from_sender: bool) -> Option<usize> {
        let limits = self
            .bits_per_second
            .filter(|_| is_from_sender)
            .into_iter()
            .chain(path.bits_per_second);
        let bytes = (limits.min()? as f64 / 8.0 * TURN.as_secs_f64()) as usize;
        Some(bytes.clamp(*TURN_BYTES.start(), *TURN_BYTES.end()))
    }

    /// When so many bytes will have left, and when they will arrive unless earlier ones are later still.
    pub fn send(
        &mut self,
        (receiver, path): (usize, &Path),
        (bytes, is_from_sender): (usize, bool),
        now: Duration,
        rng: &mut impl Rng,
    ) -> (Duration, Duration) {
        let through = |busy_until: &mut Duration, bits: u64| {
            *busy_until = now.max(*busy_until)
                + Duration::from_secs_f64(bytes as f64 * 8.0 / bits.max(1) as f64);
            *busy_until
        };
        let mut sent = now;
        if let Some(bits) = self.bits_per_second.filter(|_| is_from_sender) {
            sent = through(&mut self.busy_until, bits);
        }
        if let Some(bits) = path.bits_per_second {
            self.lines
                .resize(self.lines.len().max(receiver + 1), Default::default());
            sent = sent.max(through(
                &mut self.lines[receiver][usize::from(is_from_sender)],
                bits,
            ));
        }
        (sent, sent + path.rtt / 2 + path.stall(bytes, rng))
    }
}
