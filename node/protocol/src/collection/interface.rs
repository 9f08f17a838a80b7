//! What a way of collecting keys must provide.

use std::panic::{RefUnwindSafe, UnwindSafe};

use crate::{
    Abort, AnycastId, PublicIdentity, Rejection, SecretBytes, SecureRng, ShuffleSettings,
    crypto::{
        onion::{LayerKey, LayerSecret},
        submission::{Context, Submissions},
    },
    limits::MAX_RECEIVERS,
    secret_tap::Exposure,
    wire::message::{Message, Route},
};

/// Which anonymous channel carries the submissions of a round.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Carrier {
    /// A channel outside the protocol, which the nodes were started with.
    #[cfg_attr(
        feature = "clap",
        value(name = "nym", help = "The Nym mixnet, as in the paper")
    )]
    #[cfg_attr(feature = "serde", serde(rename = "Nym"))]
    Channel,
    /// The protocol's own decryption shuffle, which the sender relays.
    #[cfg_attr(
        feature = "clap",
        value(
            help = "A decryption shuffle, which needs no outside service, withstands delays and names cheats"
        )
    )]
    Shuffle,
}

impl Carrier {
    /// The outside channel of both programs.
    pub const NYM: Self = Self::Channel;

    /// The most possible receivers that a round can have on it.
    pub fn max_receivers(self) -> usize {
        MAX_RECEIVERS
    }
}

/// A [`Carrier`], with what the sender must know to use it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Channel {
    /// One outside the protocol, such as Nym, with the sender's address on it.
    Address(String),
    /// A decryption shuffle over the authenticated channel, in a closed group.
    Shuffle,
    /// The same, with other settings than the default.
    ShuffleWith(ShuffleSettings),
    /// The same, in which other parties mix, and the receivers do not. The pick then stays secret only if
    /// one of these is honest.
    MixedBy {
        /// Of these, only the kind of group counts.
        settings: ShuffleSettings,
        /// Their pinned keys, in the order of their turns. Each runs a [`Receiver`](crate::receiver::Receiver).
        mixers: Vec<PublicIdentity>,
    },
}

impl Channel {
    /// Which channel this is.
    pub fn carrier(&self) -> Carrier {
        match self {
            Self::Address(_) => Carrier::NYM,
            Self::Shuffle | Self::ShuffleWith(_) | Self::MixedBy { .. } => Carrier::Shuffle,
        }
    }

    pub(crate) fn shuffle(&self) -> Option<ShuffleSettings> {
        match self {
            Self::Address(_) => None,
            Self::Shuffle => Some(ShuffleSettings::default()),
            Self::ShuffleWith(settings) | Self::MixedBy { settings, .. } => Some(*settings),
        }
    }

    pub(crate) fn dedicated_mixers(&self) -> &[PublicIdentity] {
        match self {
            Self::MixedBy { mixers, .. } => mixers,
            _ => &[],
        }
    }
}

/// What follows at the sender from one event.
pub(crate) enum Progress {
    Waiting,
    /// This receiver is to get this message.
    Send(usize, Message),
    /// Every receiver's submission is in.
    Complete(Submissions),
    Failed(Abort),
}

/// The sender's side, from the key request until all submissions are in.
pub(crate) trait Collector: Send + Sync + UnwindSafe + RefUnwindSafe {
    /// What the key request tells the receivers.
    fn route(&self) -> Route;

    /// Whether a receiver's offer has the layer key, or none, that this way needs.
    fn accepts(&self, layer_key: Option<&LayerKey>) -> bool;

    /// A message came from a receiver, after the ring was sent.
    fn on_message(&mut self, _: &Context, _from: usize, _: Message) -> Result<Progress, Rejection> {
        Err(Rejection::OutOfTurn)
    }

    /// Bytes came on the outside channel.
    fn on_submission(&mut self, _: &Context, _: SecretBytes) -> Progress {
        Progress::Waiting
    }

    /// Why the round ends, now that a receiver's link is lost.
    fn on_link_lost(&self, receiver: usize, reason: String) -> Abort {
        Abort::LinkLost { receiver, reason }
    }

    /// Why the round ends, now that its time is up.
    fn on_timeout(&self) -> Abort;

    /// Gives up its layer secret, if it has one.
    fn into_layer(self: Box<Self>) -> Option<LayerSecret> {
        None
    }

    #[cfg_attr(not(feature = "testbed"), allow(dead_code))]
    fn expose(&self, _: &Exposure) {}
}

/// How a receiver's submission leaves.
pub(crate) enum Outgoing {
    /// To this address, on the outside channel.
    Submit(String, SecretBytes),
    /// To the sender, which then has one more message for this receiver.
    Reply(Message),
}

/// A receiver's side, from its offer until it has only the distribution to wait for.
pub(crate) trait Submitter: Send + Sync + UnwindSafe + RefUnwindSafe {
    /// What it adds to its offer.
    fn layer_key(&self) -> Option<LayerKey> {
        None
    }

    /// Checks the layer keys that came with the ring.
    fn check(&self, layer_keys: &[LayerKey]) -> Result<(), Rejection>;

    fn submit(
        &self,
        id: AnycastId,
        submission: SecretBytes,
        layer_keys: &[LayerKey],
        rng: &mut dyn SecureRng,
    ) -> Result<Outgoing, Rejection>;

    /// Answers the sender's one message after an [`Outgoing::Reply`]. Any other message is
    /// [`Rejection::OutOfTurn`], and changes nothing.
    fn on_message(
        &self,
        _: AnycastId,
        _: Message,
        _: &mut dyn SecureRng,
    ) -> Result<Message, Rejection> {
        Err(Rejection::OutOfTurn)
    }

    /// Gives up its layer secret, if it has one.
    fn into_layer(self: Box<Self>) -> Option<LayerSecret> {
        None
    }

    fn expose(&self, _: &Exposure) {}
}
