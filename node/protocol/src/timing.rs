//! When the receivers' keys leave for an outside channel. Whoever knows when each key left, and when
//! each arrived, can guess whose it is.

use std::time::Duration;

/// Even the farthest receiver of an aligned round waits this long, and the second time for each key
/// of the ring. Most machines have signed by then, so their speed does not show.
const TIME_TO_SIGN: [Duration; 2] = [Duration::from_millis(20), Duration::from_micros(200)];

/// Two defences against an observer of timing. By default a key leaves as soon as it is signed.
///
/// Receivers of an earlier release know neither, and hang up. A shuffle needs neither.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct KeyTiming {
    /// Each receiver waits a secret, random time of up to this, or up to half of T if that is less.
    pub hold: Duration,
    /// Near receivers wait until the ring has reached the far ones, so that all keys leave together.
    pub align: bool,
}

impl KeyTiming {
    /// How long each receiver is to wait after the ring or the start, given the round trips to them.
    pub(crate) fn waits(
        &self,
        round_trips: &[Duration],
        timeout: Duration,
        has_signed: bool,
    ) -> Vec<Duration> {
        let farthest = round_trips.iter().max().copied().unwrap_or_default();
        let signing = match has_signed {
            true => Duration::ZERO,
            false => TIME_TO_SIGN[0] + TIME_TO_SIGN[1] * round_trips.len() as u32,
        };
        let wait = |own: &Duration| match self.align {
            true => ((farthest - *own) / 2 + signing).min(timeout / 2),
            false => Duration::ZERO,
        };
        round_trips.iter().map(wait).collect()
    }
}
