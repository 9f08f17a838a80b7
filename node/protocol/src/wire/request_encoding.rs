//! The bytes of requests and their answers.

use std::time::Duration;

use bytes::Bytes;

use super::request::{Addresses, Answer, RequestKind, Standing, SwitchRequest, Trigger};
use crate::crypto::body::Body;
use crate::{
    PublicIdentity, Refusal, Rejection,
    codec::{Reader, put_arrays, put_bytes, put_count},
    crypto::{passphrase::Proof, visit_key::VisitKey},
    limits::{MAX_ADDRESS, MAX_KEEPERS, MAX_MESSAGE, MAX_RECEIVERS, MAX_STREAM, MAX_SWITCH_DELAY},
};

/// A refusal's code is its place here, so new ones go at the end.
const REFUSALS: [Refusal; 16] = [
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
            Self::Switch(SwitchRequest::Entrust(trigger)) => {
                put_number(out, 9, milliseconds(trigger.after));
                out.extend(trigger.lock);
                put_addresses(out, &trigger.receivers);
                put_arrays(out, &trigger.wrapped_keys);
            }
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
            } => {
                put_number(out, 16, body.size);
                out.extend(body.digest);
                out.push(*threshold);
                put_count(out, keepers.len());
                for (keeper, commitment) in keepers {
                    keeper.write(out);
                    out.extend(commitment);
                }
            }
            Self::Switch(SwitchRequest::Remind(before)) => {
                put_number(out, 17, milliseconds(*before))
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
            9 => Self::Switch(SwitchRequest::Entrust(Trigger {
                after: read_delay(reader)?,
                lock: reader.array()?,
                receivers: read_addresses(reader)?,
                wrapped_keys: reader.arrays(MAX_RECEIVERS)?,
            })),
            10 => Self::Switch(SwitchRequest::Status),
            11 => Self::Switch(SwitchRequest::CheckIn(Proof(reader.array()?.into()))),
            12 => Self::Switch(SwitchRequest::Disarm(Proof(reader.array()?.into()))),
            13 => Self::Switch(SwitchRequest::Receivers),
            14 => Self::Switch(SwitchRequest::Readdress(
                Proof(reader.array()?.into()),
                read_addresses(reader)?,
            )),
            15 => Self::Visit {
                key: VisitKey(reader.array()?.into()),
                step: read_step(reader)?,
            },
            16 => read_shared_deposit(reader)?,
            17 => Self::Switch(SwitchRequest::Remind(read_delay(reader)?)),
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

fn read_shared_deposit(reader: &mut Reader<'_>) -> Result<RequestKind, Rejection> {
    let (body, threshold) = (read_body(reader)?, reader.byte()?);
    let keepers: Vec<_> = (0..reader.count(MAX_KEEPERS)?)
        .map(|_| Ok((PublicIdentity::read(reader)?, reader.array()?)))
        .collect::<Result<_, Rejection>>()?;
    match (1..=keepers.len()).contains(&threshold.into()) {
        true => Ok(RequestKind::SharedDeposit {
            body,
            threshold,
            keepers,
        }),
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
