//! Which step of a round a frame or a list of fingerprints belongs to, for a testbed that times them.

use crate::{AnycastId, domain::VERSION};

/// The frames by which a key's progress is timed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// The key request, or the request to a dedicated mixer.
    Request,
    /// A receiver's or a mixer's public keys.
    Offer,
    /// The ring, or the shuffle's view, which may come as an invitation. Where the ring went ahead, it is
    /// the start.
    Ring,
    /// A receiver's onion.
    Onion,
    /// The batch, on its way to a mixer.
    Batch,
    /// The batch, on its way back.
    Peeled,
}

impl Stage {
    /// It reads only the header, so a piece of a body may pass for a frame of an unknown anycast.
    pub fn of(frame: &[u8]) -> Option<(AnycastId, Self)> {
        let ([VERSION, kind], rest) = frame.split_first_chunk()? else {
            return None;
        };
        let stage = match kind {
            1 | 24 => Self::Request,
            2 | 11 | 22 | 25 => Self::Offer,
            3 | 12 | 21 | 23 | 26 | 31 => Self::Ring,
            6 | 13 => Self::Onion,
            7 | 14 | 27 => Self::Batch,
            8 | 15 => Self::Peeled,
            _ => return None,
        };
        Some((AnycastId(*rest.first_chunk()?), stage))
    }

    /// Reads what is shown as [`Secret::Fingerprints`](crate::secret_tap::Secret::Fingerprints).
    pub fn fingerprints(shown: &[u8]) -> Option<(AnycastId, Vec<u64>)> {
        let (id, rest) = shown.split_first_chunk()?;
        let fingerprints = rest.as_chunks().0.iter().copied().map(u64::from_le_bytes);
        Some((AnycastId(*id), fingerprints.collect()))
    }
}
