//! The messages that a cheating party sends in place of its honest ones.

use bytes::Bytes;
use panini_protocol::{
    AnycastId, Identity, PublicIdentity, SecretBytes, SecureRng,
    request::RequestKind,
    testbed::{self, Message, Misconduct, Route, Secret, Transcript},
};

use super::{
    recording::Recording,
    script::{Cheat, Script},
};

type PublicKey = [u8; 32];

/// The ring message that a receiver got.
struct Ring {
    id: AnycastId,
    timestamp: u64,
    ring_keys: Vec<PublicKey>,
    layer_keys: Vec<PublicKey>,
}

/// The frame that a cheating sender gives `victim` in place of `frame`, if there is one. `at_delivery` is
/// called if the frame begins the ciphertext, for the cheats that are played on the link.
pub fn as_sender(
    script: &Script,
    recording: &Recording,
    identity: &Identity,
    (frame, victim): (&Bytes, &PublicIdentity),
    at_delivery: impl FnOnce(),
    rng: &mut impl SecureRng,
) -> Option<Bytes> {
    match Message::verify(frame, &identity.public()).ok()? {
        (id, mut ring @ (Message::Ring { .. } | Message::TimedRing { .. }))
            if script.has(Cheat::WrongRing) =>
        {
            let offered = recording.latest(|author, _, message| match message {
                Message::KeyOffer { ring_key, .. } if author == victim => Some(ring_key),
                _ => None,
            })?;
            tracing::info!("fault: left a receiver's key out of its ring");
            if let Message::Ring { ring_keys, .. } | Message::TimedRing { ring_keys, .. } =
                &mut ring
            {
                *ring_keys = with_outsider(std::mem::take(ring_keys), &offered, rng).1;
            }
            Some(ring.sign(id, identity))
        }
        (_, Message::PeerRequest(_, RequestKind::Deliver { .. }) | Message::Distribution(_)) => {
            at_delivery();
            script.has(Cheat::BadSignature).then(|| {
                tracing::info!("fault: spoilt the ciphertext's signature");
                let mut spoilt = frame.to_vec();
                spoilt.last_mut().into_iter().for_each(|byte| *byte ^= 1);
                spoilt.into()
            })
        }
        _ => None,
    }
}

/// What a receiver puts on the anonymous channel, given its honest submission.
pub fn submissions(
    script: &Script,
    recording: &Recording,
    honest: &[u8],
    rng: &mut impl SecureRng,
) -> Vec<SecretBytes> {
    if script.has(Cheat::Withhold) {
        tracing::info!("fault: dropped this receiver's submission");
        return Vec::new();
    }
    let ring = script.records_state().then(|| ring(recording)).flatten();
    let cheat = |cheat: Cheat| ring.as_ref().filter(|_| script.has(cheat));
    let first = cheat(Cheat::ForgeKey).and_then(|ring| forged(ring, rng));
    let second = cheat(Cheat::DoubleSubmit).and_then(|ring| second(ring, recording, rng));
    let first = first.unwrap_or_else(|| honest.to_vec().into());
    std::iter::once(first).chain(second).collect()
}

/// The frame that a cheating receiver or mixer sends in the shuffle in place of `frame`, if there is one.
pub fn in_shuffle(
    script: &Script,
    recording: &Recording,
    identity: &Identity,
    frame: &Bytes,
    rng: &mut impl SecureRng,
) -> Option<Bytes> {
    // With dedicated mixers, a receiver has no layer, and a mixer no seed.
    let [seed, layer] =
        [Secret::Seed, Secret::Layer].map(|kind| recording.secret(kind).unwrap_or_default());
    let (id, honest) = Message::verify(frame, &identity.public()).ok()?;
    if let Message::Shuffle(honest) = &honest {
        let (transcript, own) = (recording.transcript(), (identity, seed, layer));
        let mut misconduct = script
            .cheats
            .iter()
            .filter_map(|cheat| misconduct(*cheat, &transcript));
        let altered =
            misconduct.find_map(|misconduct| misconduct.alter(honest, &transcript, own, rng))?;
        return Some(Message::Shuffle(altered).sign(id, identity));
    }
    let ring = ring(recording)?;
    let innermost = recording.latest(|_, _, message| match message {
        Message::KeyRequest {
            route: Route::Shuffle(key),
            ..
        } => Some(key),
        _ => None,
    })?;

    let peel = |onion: &Vec<u8>| Some(testbed::peel(id, layer, onion)?.to_vec());
    let message = match honest {
        Message::Onion(_) if script.has(Cheat::ForgeKey) => Message::Onion(testbed::wrap(
            id,
            &forged(&ring, rng)?,
            &innermost,
            &ring.layer_keys,
            rng,
        )?),
        // The first to peel can tell its own onion from the others, and overwrite one of those.
        Message::Peeled(mut batch) if script.has(Cheat::DoubleSubmit) => {
            let own = recording.latest(|_, _, message| match message {
                Message::Onion(onion) => peel(&onion),
                _ => None,
            })?;
            let other = batch.iter_mut().find(|onion| **onion != own)?;
            *other = testbed::wrap(
                id,
                &second(&ring, recording, rng)?,
                &innermost,
                ring.layer_keys.get(1..)?,
                rng,
            )?;
            Message::Peeled(batch)
        }
        Message::Peeled(_)
            if [Cheat::Unshuffled, Cheat::Reverse, Cheat::Rotate]
                .iter()
                .any(|cheat| script.has(*cheat)) =>
        {
            let mut batch: Vec<Vec<u8>> = recording.latest(|_, _, message| match message {
                Message::Batch(batch) => batch.iter().map(peel).collect(),
                _ => None,
            })?;
            if script.has(Cheat::Reverse) {
                batch.reverse();
            }
            if script.has(Cheat::Rotate) {
                batch.rotate_left(1);
            }
            Message::Peeled(batch)
        }
        _ => return None,
    };
    Some(message.sign(id, identity))
}

fn misconduct(cheat: Cheat, transcript: &Transcript) -> Option<Misconduct> {
    Some(match cheat {
        Cheat::SpoilOnion => Misconduct::SpoilOnion(transcript.turns()?.checked_sub(1)?),
        Cheat::CopyOnion => Misconduct::RepeatOnion,
        Cheat::SwapOnion => Misconduct::SwapOnion,
        Cheat::DropOnion => Misconduct::DropOnion,
        Cheat::FalseComplaint => Misconduct::FalseComplaint,
        Cheat::FalseNoGo => Misconduct::FalseNoGo,
        Cheat::Unshuffled => Misconduct::Rotate(0),
        Cheat::Rotate => Misconduct::Rotate(1),
        Cheat::Reverse => Misconduct::Reverse,
        _ => return None,
    })
}

fn ring(recording: &Recording) -> Option<Ring> {
    recording.latest(|_, id, message| match message {
        Message::Ring {
            timestamp,
            ring_keys,
            layer_keys,
        } => Some(Ring {
            id,
            timestamp,
            ring_keys,
            layer_keys,
        }),
        Message::TimedRing {
            timestamp,
            ring_keys,
            ..
        } => Some(Ring {
            id,
            timestamp,
            ring_keys,
            layer_keys: Vec::new(),
        }),
        _ => None,
    })
}

/// The best that an outsider can forge: a valid signature for a ring in which it replaces a member.
fn forged(ring: &Ring, rng: &mut impl SecureRng) -> Option<SecretBytes> {
    tracing::info!("fault: submitted a key that an outsider signed");
    let (secret, ring_keys) = with_outsider(ring.ring_keys.clone(), ring.ring_keys.first()?, rng);
    testbed::submit(ring.id, ring.timestamp, ring_keys, &secret, rng)
}

fn second(ring: &Ring, recording: &Recording, rng: &mut impl SecureRng) -> Option<SecretBytes> {
    tracing::info!("fault: submitted a second key");
    let (keys, secret) = (ring.ring_keys.clone(), recording.secret(Secret::Ring)?);
    testbed::submit(ring.id, ring.timestamp, keys, secret, rng)
}

/// An outsider's secret, and a well-formed ring with its key instead of `member`.
fn with_outsider(
    mut ring: Vec<PublicKey>,
    member: &PublicKey,
    rng: &mut impl SecureRng,
) -> (SecretBytes, Vec<PublicKey>) {
    let (secret, public) = testbed::ring_key_pair(rng);
    ring.retain(|key| key != member);
    ring.push(public);
    ring.sort_unstable();
    (secret, ring)
}
