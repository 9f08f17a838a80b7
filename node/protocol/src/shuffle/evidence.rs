//! Evidence that a receiver or a mixer cheated in a shuffle, which anyone can check.
//!
//! It rests on the culprit's own signatures alone, so whoever hands it over need not be trusted. It
//! holds no key that was ever used. It shows the public keys of the sender and of any dedicated
//! mixers, the group's size, and of an open group every member's public key.

use std::fmt;

use bytes::Bytes;

use super::round::Round;
use crate::{
    AnycastId, PublicIdentity, Rejection,
    codec::{Reader, put_arrays, put_bytes, put_count},
    crypto::{
        cores,
        seed::{Digest, digest_of_list},
    },
    limits::{MAX_EVIDENCE, MAX_MIXED_RECEIVERS},
    wire::shuffle::{Claim, MAX_STATEMENT},
};

const MAGIC: &[u8] = b"panini-evidence\n";
/// The formats, which differ in the view.
const CLASSICAL: u8 = 1;
const HYBRID: u8 = 2;

/// What evidence proves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conviction {
    /// Who cheated.
    pub culprit: PublicIdentity,
    /// Whether that was a dedicated mixer, and not a receiver.
    pub is_mixer: bool,
    /// What it did.
    pub offence: Offence,
    /// The sender of the round.
    pub sender: PublicIdentity,
    /// The round's id.
    pub anycast: AnycastId,
}

/// A way to cheat in a shuffle. As text it completes a sentence about the culprit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Offence {
    /// Its onion was spoilt, or a copy of another's.
    BadOnion,
    /// It dropped or replaced an onion in its turn.
    LostOnion,
    /// It refused a sound batch.
    FalseComplaint,
    /// It said that its key was missing, although it was there.
    FalseNoGo,
}

/// Why bytes convict nobody.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidEvidence {
    /// They are no evidence at all.
    #[error("it is not evidence from a Panini shuffle")]
    Foreign,
    /// They are of this other format.
    #[error("it has format {0}, which this release does not know; upgrade it")]
    Format(u8),
    /// They are cut short, altered or made up.
    #[error("it proves nothing: it is damaged or forged")]
    Unproven,
}

impl From<Rejection> for InvalidEvidence {
    fn from(_: Rejection) -> Self {
        Self::Unproven
    }
}

impl Offence {
    /// A short, stable name for results.
    pub fn name(self) -> &'static str {
        match self {
            Self::BadOnion => "bad-onion",
            Self::LostOnion => "lost-onion",
            Self::FalseComplaint => "false-complaint",
            Self::FalseNoGo => "false-no-go",
        }
    }
}

impl fmt::Display for Offence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::BadOnion => "sent a spoilt or copied onion",
            Self::LostOnion => "dropped or replaced an onion in its turn",
            Self::FalseComplaint => "refused a sound batch",
            Self::FalseNoGo => "said that its key was missing, although it was there",
        })
    }
}

/// Checks evidence. The largest takes as long as building every onion of its round.
pub fn check(evidence: &[u8]) -> Result<Conviction, InvalidEvidence> {
    let rest = evidence
        .strip_prefix(MAGIC)
        .filter(|_| evidence.len() <= MAX_EVIDENCE);
    let mut reader = Reader::new(rest.ok_or(InvalidEvidence::Foreign)?);
    let format = reader.byte()?;
    if ![CLASSICAL, HYBRID].contains(&format) {
        return Err(InvalidEvidence::Format(format));
    }
    let (round, culprit) = (
        Round::read(&mut reader, format == HYBRID)?,
        PublicIdentity::read(&mut reader)?,
    );
    let proof = Proof::read(&mut reader)?;
    reader.finish()?;
    let offence = proof
        .offence(&round, &culprit)
        .ok_or(InvalidEvidence::Unproven)?;
    Ok(Conviction {
        culprit,
        is_mixer: round
            .dedicated_mixers()
            .iter()
            .any(|signed| signed.mixer == culprit),
        offence,
        sender: round.sender,
        anycast: round.id,
    })
}

/// Each `Bytes` is a frame with a statement that the culprit signed.
#[derive(Clone)]
pub(crate) enum Proof {
    BadOnion {
        onion: Bytes,
        seed: Bytes,
    },
    /// The seed and the place are those of the onion that was lost.
    LostOnion {
        turn: Bytes,
        got: Vec<Digest>,
        returned: Vec<Digest>,
        place: usize,
        seed: [u8; 32],
    },
    FalseComplaint {
        complaint: Bytes,
        seeds: Vec<[u8; 32]>,
    },
    FalseNoGo {
        no_go: Bytes,
        list: Vec<Digest>,
    },
}

impl Proof {
    fn offence(&self, round: &Round, culprit: &PublicIdentity) -> Option<Offence> {
        let verify = |signed: &Bytes| round.verify(signed, culprit).ok();
        let said =
            |signed: &Bytes| verify(signed).map(|statement| (statement.place, statement.claim));
        let digests = |seed: &[u8; 32], place: usize| Some(round.build(seed, place)?.digests);
        match self {
            Self::BadOnion { onion, seed } => {
                let (onion, revealed) = (verify(onion)?, verify(seed)?);
                let (Claim::Onion(sent), Claim::Seed(seed) | Claim::NoGo(_, seed)) =
                    (onion.claim, revealed.claim)
                else {
                    return None;
                };
                ((onion.place, onion.run) == (revealed.place, revealed.run)
                    && digests(&seed, onion.place)?[0] != sent)
                    .then_some(Offence::BadOnion)
            }
            Self::LostOnion {
                turn,
                got,
                returned,
                place,
                seed,
            } => {
                let (mixer, claim) = said(turn)?;
                let is_its_turn =
                    claim == Claim::Turn(digest_of_list(got), digest_of_list(returned));
                let (turn, onion) = (
                    round.turn_of(mixer).filter(|_| is_its_turn)?,
                    digests(seed, *place)?,
                );
                (got.contains(&onion[turn]) && !returned.contains(&onion[turn + 1]))
                    .then_some(Offence::LostOnion)
            }
            Self::FalseComplaint { complaint, seeds } => {
                let (mixer, Claim::Complaint(got)) =
                    said(complaint).filter(|_| seeds.len() == round.receivers())?
                else {
                    return None;
                };
                let (turn, places) = (round.turn_of(mixer)?, Vec::from_iter(0..seeds.len()));
                let at_its_turn = |places: &[usize]| -> Option<Vec<Digest>> {
                    places
                        .iter()
                        .map(|place| Some(digests(&seeds[*place], *place)?[turn]))
                        .collect()
                };
                let shares: Option<Vec<Vec<Digest>>> =
                    cores::share(&places, cores::available(), at_its_turn)
                        .into_iter()
                        .collect();
                let mut batch = shares?.concat();
                batch.sort_unstable();
                (digest_of_list(&batch) == got).then_some(Offence::FalseComplaint)
            }
            Self::FalseNoGo { no_go, list } => {
                let (place, Claim::NoGo(voted_on, seed)) = said(no_go)? else {
                    return None;
                };
                (voted_on == digest_of_list(list) && list.contains(digests(&seed, place)?.last()?))
                    .then_some(Offence::FalseNoGo)
            }
        }
    }

    /// The whole evidence against `culprit`.
    pub(crate) fn write(&self, round: &Round, culprit: &PublicIdentity) -> Vec<u8> {
        let mut out = [MAGIC, &[if round.is_hybrid() { HYBRID } else { CLASSICAL }]].concat();
        round.write(&mut out);
        culprit.write(&mut out);
        let mut begin = |code: u8, statement: &Bytes| {
            out.push(code);
            put_bytes(&mut out, statement);
        };
        match self {
            Self::BadOnion { onion, seed } => {
                begin(1, onion);
                put_bytes(&mut out, seed);
            }
            Self::LostOnion {
                turn,
                got,
                returned,
                place,
                seed,
            } => {
                begin(2, turn);
                put_arrays(&mut out, got);
                put_arrays(&mut out, returned);
                put_count(&mut out, *place);
                out.extend(seed);
            }
            Self::FalseComplaint { complaint, seeds } => {
                begin(3, complaint);
                put_arrays(&mut out, seeds);
            }
            Self::FalseNoGo { no_go, list } => {
                begin(4, no_go);
                put_arrays(&mut out, list);
            }
        }
        out
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Rejection> {
        let statement =
            |reader: &mut Reader<'_>| reader.bytes(MAX_STATEMENT).map(Bytes::copy_from_slice);
        Ok(match (reader.byte()?, statement(reader)?) {
            (1, onion) => Self::BadOnion {
                onion,
                seed: statement(reader)?,
            },
            (2, turn) => Self::LostOnion {
                turn,
                got: reader.arrays(MAX_MIXED_RECEIVERS)?,
                returned: reader.arrays(MAX_MIXED_RECEIVERS)?,
                place: reader.count(MAX_MIXED_RECEIVERS)?,
                seed: reader.array()?,
            },
            (3, complaint) => Self::FalseComplaint {
                complaint,
                seeds: reader.arrays(MAX_MIXED_RECEIVERS)?,
            },
            (4, no_go) => Self::FalseNoGo {
                no_go,
                list: reader.arrays(MAX_MIXED_RECEIVERS)?,
            },
            _ => return Err(Rejection::Malformed),
        })
    }
}
