//! How a key request shows what its sender knows, in fields that earlier releases take as they are.
//! The request is signed, so nobody on the way can take a signal out.

use std::time::Duration;

use crate::{AnycastId, crypto::onion::LayerKey, domain};

/// In milliseconds: 59 minutes. The minute from here to the longest timeout carries the hybrid signal.
const SIGNALLING: u64 = 3_540_000;
const TAGS: u64 = 2048;
/// 2²² ms is over the longest timeout.
const MOST_DOUBLINGS: u64 = 22;

/// The id by which a sender shows that it knows the accountable shuffle. To earlier releases it is as
/// random as any other.
pub(crate) fn id_for(senders_key: &LayerKey) -> AnycastId {
    let hash = blake3::derive_key(domain::ACCOUNTABLE_ID, senders_key);
    AnycastId(std::array::from_fn(|at| hash[at]))
}

/// The timeout by which a sender shows that it knows the hybrid layer too. It holds the true one, rounded
/// up to a power of two. An earlier release takes it at its word, and is only more patient.
pub(crate) fn hybrid_timeout(senders_key: &LayerKey, timeout: Duration) -> Duration {
    let doublings = u64::from(timeout.as_millis().next_power_of_two().ilog2()).min(MOST_DOUBLINGS);
    Duration::from_millis(SIGNALLING + (doublings + 1) * TAGS + tag(senders_key))
}

/// The timeout within a [`hybrid_timeout`], if `announced` is one.
pub(crate) fn read_hybrid_timeout(senders_key: &LayerKey, announced: Duration) -> Option<Duration> {
    let code = u64::try_from(announced.as_millis())
        .ok()?
        .checked_sub(SIGNALLING + TAGS)?;
    (code % TAGS == tag(senders_key) && code / TAGS <= MOST_DOUBLINGS)
        .then(|| Duration::from_millis(1 << (code / TAGS)))
}

fn tag(senders_key: &LayerKey) -> u64 {
    let hash = blake3::derive_key(domain::HYBRID_SIGNAL, senders_key);
    u64::from(u16::from_be_bytes([hash[0], hash[1]])) % TAGS
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::limits::MAX_TIMEOUT;

    #[test]
    fn the_hybrid_signal_is_a_valid_timeout_that_holds_the_true_one() {
        for key in (0..=255).map(|byte| [byte; 32]) {
            for timeout in [1, 2, 3, 10_000, 3_600_000].map(Duration::from_millis) {
                let announced = hybrid_timeout(&key, timeout);
                let read = read_hybrid_timeout(&key, announced).unwrap();
                assert!(announced < MAX_TIMEOUT && (timeout..timeout * 2).contains(&read));
            }
            for minutes in [0, 1, 59, 60] {
                assert_eq!(
                    read_hybrid_timeout(&key, Duration::from_secs(minutes * 60)),
                    None
                );
            }
        }
    }
}
