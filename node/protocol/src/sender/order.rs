//! What the sender is asked to do, and the limits that an order must keep.

use std::{collections::BTreeSet, time::Duration};

use crate::{
    PublicIdentity, SecretBytes,
    limits::{MAX_ADDRESS, MAX_MESSAGE, MAX_RECEIVERS, MAX_SHUFFLE_RECEIVERS, MAX_TIMEOUT},
};

pub struct Order {
    pub message: SecretBytes,
    /// The possible receivers' pinned keys.
    pub receivers: Vec<PublicIdentity>,
    /// How many of them get the message.
    pub actual: usize,
    /// The paper's T.
    pub timeout: Duration,
    pub channel: Channel,
    /// Seconds since the Unix epoch. Every submission's signature covers it.
    pub timestamp: u64,
}

/// The anonymous channel that carries the submissions.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Channel {
    /// One outside the protocol, such as Nym, with the sender's address on it.
    Address(String),
    /// A decryption shuffle over the authenticated channel.
    Shuffle,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum OrderError {
    #[error("{given} possible receivers were named; name 1 to {limit}")]
    Receivers { given: usize, limit: usize },
    #[error("one key is listed twice among the possible receivers; list each once")]
    RepeatedReceiver,
    #[error("{given} actual receivers were asked for; ask for 1 to {limit}")]
    Actual { given: usize, limit: usize },
    #[error("the message has {0} bytes; the limit is {MAX_MESSAGE}")]
    MessageSize(usize),
    #[error("the timeout must be from 1 ms to {} s", MAX_TIMEOUT.as_secs())]
    Timeout,
    #[error("the sender's anonymous address is over {MAX_ADDRESS} bytes")]
    Address,
}

impl Order {
    /// Whether the order keeps every limit.
    pub fn check(&self) -> Result<(), OrderError> {
        let given = self.receivers.len();
        let limit = match &self.channel {
            Channel::Address(address) if address.len() > MAX_ADDRESS => {
                return Err(OrderError::Address);
            }
            Channel::Address(_) => MAX_RECEIVERS,
            Channel::Shuffle => MAX_SHUFFLE_RECEIVERS,
        };
        if !(1..=limit).contains(&given) {
            return Err(OrderError::Receivers { given, limit });
        }
        if self.receivers.iter().collect::<BTreeSet<_>>().len() != given {
            return Err(OrderError::RepeatedReceiver);
        }
        if !(1..=given).contains(&self.actual) {
            return Err(OrderError::Actual {
                given: self.actual,
                limit: given,
            });
        }
        if self.message.len() > MAX_MESSAGE {
            return Err(OrderError::MessageSize(self.message.len()));
        }
        if !(Duration::from_millis(1)..=MAX_TIMEOUT).contains(&self.timeout) {
            return Err(OrderError::Timeout);
        }
        Ok(())
    }
}
