//! The bytes of requests and their answers.

use std::time::Duration;

use bytes::Bytes;

use super::request::{Addresses, Answer, RequestKind, Standing, SwitchRequest, Trigger};
use crate::{
    AnycastId, PublicIdentity, Refusal, Rejection,
    codec::{Reader, put_arrays, put_bytes, put_count},
    crypto::{
        body::{Body, Digest},
        disarming::{Token, TokenLock},
        passphrase::Proof,
        ratchet::Steps,
        visit_key::VisitKey,
    },
    limits::{
        MAX_ADDRESS, MAX_KEEPERS, MAX_MESSAGE, MAX_NOTE, MAX_RATCHET_STEP, MAX_RECEIVERS,
        MAX_STREAM, MAX_SWITCH_DELAY,
    },
};

/// In one list of an owner's switches.
const MAX_LISTED: usize = 4096;

/// A refusal's code is its place here, so new ones go at the end.
const REFUSALS: [Refusal; 17] = [
    Refusal::NoKey,
    Refusal::TooLarge,
    Refusal::Quota,
    Refusal::TooManyKeys,
    Refusal::TooManyMessages,
    Refusal::Storage,
    Refusal::Busy,
    Refusal::Damaged,
    Refusal::NotAllowed,
    Refusal::TooManySwitches,
    Refusal::WrongPassphrase,
    Refusal::TooManyGuesses,
    Refusal::Spent,
    Refusal::ClosedGroup,
    Refusal::Strangers,
    Refusal::SmallGroup,
    Refusal::UnknownMixers,
];

impl RequestKind {
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        match self {
            Self::Keep => out.push(1),
            Self::Check { size } => put_number(out, 2, *size),
            Self::Deliver { body, wrapped_keys } => {
                put_number(out, 3, body.size);
                out.extend(body.digest);
                put_arrays(out, wrapped_keys);
            }
            Self::Deposit {
                body,
                commitment,
                keeper,
            } => {
                put_number(out, 4, body.size);
                out.extend(body.digest);
                out.extend(commitment);
                keeper.write(out);
            }
            Self::Release {
                owner,
                wrapped_keys,
            } => {
                out.push(5);
                owner.write(out);
                put_arrays(out, wrapped_keys);
            }
            Self::Withdraw { owner } => {
                out.push(6);
                owner.write(out);
            }
            Self::Erase => out.push(7),
            Self::Switch(SwitchRequest::Ask) => out.push(8),
            Self::Switch(SwitchRequest::Entrust(trigger)) => put_trigger(out, 9, trigger),
            Self::Switch(SwitchRequest::Status) => out.push(10),
            Self::Switch(SwitchRequest::CheckIn(proof)) => {
                out.push(11);
                out.extend_from_slice(&*proof.0);
            }
            Self::Switch(SwitchRequest::Disarm(proof)) => {
                out.push(12);
                out.extend_from_slice(&*proof.0);
            }
            Self::Switch(SwitchRequest::Receivers) => out.push(13),
            Self::Switch(SwitchRequest::Readdress(proof, receivers)) => {
                out.push(14);
                out.extend_from_slice(&*proof.0);
                put_addresses(out, receivers);
            }
            Self::Visit { key, step } => {
                out.push(15);
                out.extend_from_slice(&*key.0);
                put_bytes(out, step);
            }
            Self::SharedDeposit {
                body,
                threshold,
                keepers,
            } => put_shared_deposit(out, 16, body, *threshold, keepers),
            Self::Switch(SwitchRequest::Remind(before)) => {
                put_number(out, 17, milliseconds(*before))
            }
            Self::RatchetedDeliver {
                body,
                wrapped_keys,
                steps,
            } => {
                put_number(out, 18, body.size);
                out.extend(body.digest);
                put_arrays(out, wrapped_keys);
                out.extend([steps.own, steps.next].map(u32::to_be_bytes).as_flattened());
            }
            Self::LockedDeposit {
                body,
                threshold,
                keepers,
                lock,
            } => {
                put_shared_deposit(out, 19, body, *threshold, keepers);
                put_lock(out, lock);
            }
            Self::ShowToken { owner, token } => {
                out.push(20);
                owner.write(out);
                out.extend_from_slice(&*token.0);
            }
            Self::AskForToken { owner } => {
                out.push(21);
                owner.write(out);
            }
            Self::Switch(SwitchRequest::EntrustLocked(trigger, lock, note)) => {
                put_trigger(out, 22, trigger);
                put_lock(out, lock);
                put_bytes(out, note);
            }
            Self::Switch(SwitchRequest::ShowToken(token)) => {
                out.push(23);
                out.extend_from_slice(&*token.0);
            }
            Self::Switch(SwitchRequest::List) => out.push(24),
            Self::Switch(SwitchRequest::Note) => out.push(25),
            Self::Switch(SwitchRequest::CheckInFor(proof, period)) => {
                put_number(out, 26, milliseconds(*period));
                out.extend_from_slice(&*proof.0);
            }
            Self::Switch(SwitchRequest::Relock { old, new, lock }) => {
                out.push(27);
                out.extend_from_slice(&*old.0);
                out.extend_from_slice(&*new.0);
                put_lock(out, lock);
            }
            Self::NewLock { owner, lock } => {
                out.push(28);
                owner.write(out);
                put_lock(out, lock);
            }
            Self::Switch(SwitchRequest::LeaveNote(proof, note)) => {
                out.push(29);
                out.extend_from_slice(&*proof.0);
                put_bytes(out, note);
            }
        }
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Rejection> {
        Ok(match reader.byte()? {
            1 => Self::Keep,
            2 => Self::Check {
                size: number_up_to(reader, MAX_STREAM)?,
            },
            3 => Self::Deliver {
                body: read_body(reader)?,
                wrapped_keys: reader.arrays(MAX_RECEIVERS)?,
            },
            4 => Self::Deposit {
                body: read_body(reader)?,
                commitment: reader.array()?,
                keeper: PublicIdentity::read(reader)?,
            },
            5 => Self::Release {
                owner: PublicIdentity::read(reader)?,
                wrapped_keys: reader.arrays(MAX_RECEIVERS)?,
            },
            6 => Self::Withdraw {
                owner: PublicIdentity::read(reader)?,
            },
            7 => Self::Erase,
            8 => Self::Switch(SwitchRequest::Ask),
            9 => Self::Switch(SwitchRequest::Entrust(read_trigger(reader)?)),
            10 => Self::Switch(SwitchRequest::Status),
            11 => Self::Switch(SwitchRequest::CheckIn(read_proof(reader)?)),
            12 => Self::Switch(SwitchRequest::Disarm(read_proof(reader)?)),
            13 => Self::Switch(SwitchRequest::Receivers),
            14 => Self::Switch(SwitchRequest::Readdress(
                read_proof(reader)?,
                read_addresses(reader)?,
            )),
            15 => Self::Visit {
                key: VisitKey(reader.array()?.into()),
                step: read_step(reader)?,
            },
            16 => {
                let (body, threshold, keepers) = read_shared_deposit(reader)?;
                Self::SharedDeposit {
                    body,
                    threshold,
                    keepers,
                }
            }
            17 => Self::Switch(SwitchRequest::Remind(read_delay(reader)?)),
            18 => Self::RatchetedDeliver {
                body: read_body(reader)?,
                wrapped_keys: reader.arrays(MAX_RECEIVERS)?,
                steps: Steps {
                    own: read_ratchet_step(reader)?,
                    next: read_ratchet_step(reader)?,
                },
            },
            19 => {
                let (body, threshold, keepers) = read_shared_deposit(reader)?;
                Self::LockedDeposit {
                    body,
                    threshold,
                    keepers,
                    lock: read_lock(reader)?,
                }
            }
            20 => Self::ShowToken {
                owner: PublicIdentity::read(reader)?,
                token: read_token(reader)?,
            },
            21 => Self::AskForToken {
                owner: PublicIdentity::read(reader)?,
            },
            22 => Self::Switch(SwitchRequest::EntrustLocked(
                read_trigger(reader)?,
                read_lock(reader)?,
                read_note(reader)?,
            )),
            23 => Self::Switch(SwitchRequest::ShowToken(read_token(reader)?)),
            24 => Self::Switch(SwitchRequest::List),
            25 => Self::Switch(SwitchRequest::Note),
            26 => {
                let period = read_delay(reader)?;
                Self::Switch(SwitchRequest::CheckInFor(read_proof(reader)?, period))
            }
            27 => Self::Switch(SwitchRequest::Relock {
                old: read_proof(reader)?,
                new: read_proof(reader)?,
                lock: read_lock(reader)?,
            }),
            28 => Self::NewLock {
                owner: PublicIdentity::read(reader)?,
                lock: read_lock(reader)?,
            },
            29 => Self::Switch(SwitchRequest::LeaveNote(
                read_proof(reader)?,
                read_note(reader)?,
            )),
            _ => return Err(Rejection::Malformed),
        })
    }
}

impl Answer {
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Done => out.push(1),
            Self::SendFrom(offset) => put_number(out, 2, offset),
            Self::Refused(refusal) => {
                let code = REFUSALS.iter().take_while(|known| **known != refusal);
                out.extend([3, code.count() as u8]);
            }
            Self::Standing(Standing::Armed { left }) => {
                put_number(out, 4, milliseconds(left.min(MAX_SWITCH_DELAY)))
            }
            Self::Standing(Standing::Firing { waiting }) => put_number(out, 5, waiting as u64),
            Self::Standing(Standing::Fired { missed }) => put_number(out, 6, missed as u64),
            Self::Standing(Standing::Disarmed) => out.push(7),
            Self::Standing(Standing::Stopped) => out.push(8),
            Self::Receivers(message, ref receivers) => {
                out.push(9);
                out.extend(message);
                put_addresses(out, receivers);
            }
            Self::Step(ref step) => {
                out.push(10);
                put_bytes(out, step);
            }
            Self::Token {
                ref token,
                voucher,
                was_late,
            } => {
                out.extend([11, was_late.into()]);
                out.extend_from_slice(&*token.0);
                out.extend(voucher);
            }
            Self::Switches(ref ids) => {
                out.push(12);
                put_arrays(
                    out,
                    &Vec::from_iter(ids.iter().take(MAX_LISTED).map(|id| id.0)),
                );
            }
            Self::Note(ref note) => {
                out.push(13);
                put_bytes(out, note);
            }
        }
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Rejection> {
        let receivers = |reader| Ok(number_up_to(reader, MAX_RECEIVERS as u64)? as usize);
        Ok(match reader.byte()? {
            1 => Self::Done,
            2 => Self::SendFrom(reader.number()?),
            3 => Self::Refused(
                *REFUSALS
                    .get(usize::from(reader.byte()?))
                    .ok_or(Rejection::Malformed)?,
            ),
            4 => Self::Standing(Standing::Armed {
                left: read_delay(reader)?,
            }),
            5 => Self::Standing(Standing::Firing {
                waiting: receivers(reader)?,
            }),
            6 => Self::Standing(Standing::Fired {
                missed: receivers(reader)?,
            }),
            7 => Self::Standing(Standing::Disarmed),
            8 => Self::Standing(Standing::Stopped),
            9 => Self::Receivers(reader.array()?, read_addresses(reader)?),
            10 => Self::Step(read_step(reader)?),
            11 => Self::Token {
                was_late: match reader.byte()? {
                    flag @ (0 | 1) => flag == 1,
                    _ => return Err(Rejection::Malformed),
                },
                token: read_token(reader)?,
                voucher: reader.array()?,
            },
            12 => Self::Switches(
                reader
                    .arrays(MAX_LISTED)?
                    .into_iter()
                    .map(AnycastId)
                    .collect(),
            ),
            13 => Self::Note(read_note(reader)?),
            _ => return Err(Rejection::Malformed),
        })
    }
}

fn put_number(out: &mut Vec<u8>, kind: u8, number: u64) {
    out.push(kind);
    out.extend(number.to_be_bytes());
}

fn milliseconds(duration: Duration) -> u64 {
    u64::try_from(duration.as_millis()).unwrap_or(u64::MAX)
}

fn number_up_to(reader: &mut Reader<'_>, limit: u64) -> Result<u64, Rejection> {
    Some(reader.number()?)
        .filter(|number| *number <= limit)
        .ok_or(Rejection::Malformed)
}

fn read_delay(reader: &mut Reader<'_>) -> Result<Duration, Rejection> {
    number_up_to(reader, milliseconds(MAX_SWITCH_DELAY)).map(Duration::from_millis)
}

fn read_body(reader: &mut Reader<'_>) -> Result<Body, Rejection> {
    Ok(Body {
        size: number_up_to(reader, MAX_STREAM)?,
        digest: reader.array()?,
        chunked: true,
    })
}

fn read_step(reader: &mut Reader<'_>) -> Result<Bytes, Rejection> {
    reader.bytes(MAX_MESSAGE).map(Bytes::copy_from_slice)
}

fn read_note(reader: &mut Reader<'_>) -> Result<Bytes, Rejection> {
    reader.bytes(MAX_NOTE).map(Bytes::copy_from_slice)
}

fn read_ratchet_step(reader: &mut Reader<'_>) -> Result<u32, Rejection> {
    Ok(reader.count(MAX_RATCHET_STEP as usize)? as u32)
}

fn read_proof(reader: &mut Reader<'_>) -> Result<Proof, Rejection> {
    Ok(Proof(reader.array()?.into()))
}

fn read_token(reader: &mut Reader<'_>) -> Result<Token, Rejection> {
    Ok(Token(reader.array()?.into()))
}

fn put_lock(out: &mut Vec<u8>, lock: &TokenLock) {
    out.extend([lock.digest, lock.voucher].as_flattened());
}

fn read_lock(reader: &mut Reader<'_>) -> Result<TokenLock, Rejection> {
    Ok(TokenLock {
        digest: reader.array()?,
        voucher: reader.array()?,
    })
}

fn put_trigger(out: &mut Vec<u8>, kind: u8, trigger: &Trigger) {
    put_number(out, kind, milliseconds(trigger.after));
    out.extend(trigger.lock);
    put_addresses(out, &trigger.receivers);
    put_arrays(out, &trigger.wrapped_keys);
}

fn read_trigger(reader: &mut Reader<'_>) -> Result<Trigger, Rejection> {
    Ok(Trigger {
        after: read_delay(reader)?,
        lock: reader.array()?,
        receivers: read_addresses(reader)?,
        wrapped_keys: reader.arrays(MAX_RECEIVERS)?,
    })
}

/// Each keeper, with a hash of its share.
type Commitments = Vec<(PublicIdentity, Digest)>;

fn put_shared_deposit(
    out: &mut Vec<u8>,
    kind: u8,
    body: &Body,
    threshold: u8,
    keepers: &Commitments,
) {
    put_number(out, kind, body.size);
    out.extend(body.digest);
    out.push(threshold);
    put_count(out, keepers.len());
    for (keeper, commitment) in keepers {
        keeper.write(out);
        out.extend(commitment);
    }
}

fn read_shared_deposit(reader: &mut Reader<'_>) -> Result<(Body, u8, Commitments), Rejection> {
    let (body, threshold) = (read_body(reader)?, reader.byte()?);
    let keepers: Vec<_> = (0..reader.count(MAX_KEEPERS)?)
        .map(|_| Ok((PublicIdentity::read(reader)?, reader.array()?)))
        .collect::<Result<_, Rejection>>()?;
    match (1..=keepers.len()).contains(&threshold.into()) {
        true => Ok((body, threshold, keepers)),
        false => Err(Rejection::Malformed),
    }
}

fn put_addresses(out: &mut Vec<u8>, receivers: &Addresses) {
    put_count(out, receivers.len());
    for (identity, address) in receivers {
        identity.write(out);
        put_bytes(out, address.as_bytes());
    }
}

fn read_addresses(reader: &mut Reader<'_>) -> Result<Addresses, Rejection> {
    (0..reader.count(MAX_RECEIVERS)?)
        .map(|_| Ok((PublicIdentity::read(reader)?, read_address(reader)?)))
        .collect()
}

/// A keeper prints these, so they may hold nothing that a terminal acts on.
fn read_address(reader: &mut Reader<'_>) -> Result<String, Rejection> {
    let address = reader.bytes(MAX_ADDRESS)?;
    if !address.iter().all(u8::is_ascii_graphic) {
        return Err(Rejection::Malformed);
    }
    Ok(address.iter().copied().map(char::from).collect())
}
