//! What the sender is asked to do, and the limits that an order must keep.

use std::{collections::BTreeSet, time::Duration};

use crate::{
    PublicIdentity, SecretBytes,
    collection::Channel,
    limits::{
        LEAST_MIXERS, MAX_ADDRESS, MAX_DEDICATED_MIXERS, MAX_MESSAGE, MAX_MIXERS, MAX_RECEIVERS,
        MAX_TIMEOUT,
    },
};

/// One anycast that the sender is to make.
pub struct Order {
    /// The plaintext.
    pub message: SecretBytes,
    /// The possible receivers' pinned keys.
    pub receivers: Vec<PublicIdentity>,
    /// How many of them get the message.
    pub actual: usize,
    /// The paper's T.
    pub timeout: Duration,
    /// How the receivers' keys are to come.
    pub channel: Channel,
    /// Seconds since the Unix epoch. Every submission's signature covers it.
    pub timestamp: u64,
}

/// The limit that an order breaks.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum OrderError {
    /// There are no possible receivers, or too many for the channel.
    #[error("{given} possible receivers were named; name 1 to {limit}")]
    Receivers {
        /// How many were named.
        given: usize,
        /// How many may be.
        limit: usize,
    },
    /// One key is listed twice.
    #[error("one key is listed twice among the possible receivers; list each once")]
    RepeatedReceiver,
    /// There are no actual receivers, or more than possible ones.
    #[error("{given} actual receivers were asked for; ask for 1 to {limit}")]
    Actual {
        /// How many were asked for.
        given: usize,
        /// How many may be.
        limit: usize,
    },
    /// The message has this many bytes, which is too many.
    #[error("the message has {0} bytes; the limit is {MAX_MESSAGE}")]
    MessageSize(usize),
    /// The timeout is too short or too long.
    #[error("the timeout must be from 1 ms to {} s", MAX_TIMEOUT.as_secs())]
    Timeout,
    /// The sender's address on the anonymous channel is too long.
    #[error("the sender's anonymous address is over {MAX_ADDRESS} bytes")]
    Address,
    /// Too few or too many mixers were asked for.
    #[error("a shuffle has from {LEAST_MIXERS} to {MAX_MIXERS} mixers")]
    Mixers,
    /// This many dedicated mixers were named, which is too few or too many.
    #[error("{0} dedicated mixers were named; name 1 to {MAX_DEDICATED_MIXERS}")]
    DedicatedMixers(usize),
    /// A dedicated mixer is listed twice, or is a possible receiver too.
    #[error(
        "a dedicated mixer is listed twice, or is a possible receiver too; give each key one part"
    )]
    RepeatedMixer,
    /// The sender is among the dedicated mixers.
    #[error(
        "the sender is among the dedicated mixers, who are there to hide the pick from it; leave its key out"
    )]
    SenderMixes,
    /// Dedicated mixers were named for the plain shuffle.
    #[error("the plain shuffle has no dedicated mixers; choose one of the two")]
    PlainShuffle,
}

impl Order {
    /// Whether the order keeps every limit.
    pub fn check(&self) -> Result<(), OrderError> {
        let given = self.receivers.len();
        if matches!(&self.channel, Channel::Address(address) if address.len() > MAX_ADDRESS) {
            return Err(OrderError::Address);
        }
        let limit = self.max_receivers()?;
        if self
            .channel
            .shuffle()
            .is_some_and(|shuffle| !(LEAST_MIXERS..=MAX_MIXERS).contains(&shuffle.mixers))
        {
            return Err(OrderError::Mixers);
        }
        if !(1..=limit).contains(&given) {
            return Err(OrderError::Receivers { given, limit });
        }
        if self.receivers.iter().collect::<BTreeSet<_>>().len() != given {
            return Err(OrderError::RepeatedReceiver);
        }
        let mixers = self.channel.dedicated_mixers();
        if self
            .receivers
            .iter()
            .chain(mixers)
            .collect::<BTreeSet<_>>()
            .len()
            != given + mixers.len()
        {
            return Err(OrderError::RepeatedMixer);
        }
        let limit = given.min(MAX_RECEIVERS);
        if !(1..=limit).contains(&self.actual) {
            return Err(OrderError::Actual {
                given: self.actual,
                limit,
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

    fn max_receivers(&self) -> Result<usize, OrderError> {
        match &self.channel {
            Channel::MixedBy { settings, .. } if settings.is_plain => Err(OrderError::PlainShuffle),
            Channel::MixedBy { mixers, .. }
                if !(1..=MAX_DEDICATED_MIXERS).contains(&mixers.len()) =>
            {
                Err(OrderError::DedicatedMixers(mixers.len()))
            }
            Channel::MixedBy { settings, mixers } => {
                Ok(settings.max_receivers_mixed_by(mixers.len()))
            }
            other => Ok(other
                .shuffle()
                .map_or(MAX_RECEIVERS, |shuffle| shuffle.max_receivers())),
        }
    }

    /// The party at this position: a receiver, or after those a dedicated mixer.
    pub(super) fn party(&self, position: usize) -> Option<&PublicIdentity> {
        match position.checked_sub(self.receivers.len()) {
            None => self.receivers.get(position),
            Some(turn) => self.channel.dedicated_mixers().get(turn),
        }
    }
}
