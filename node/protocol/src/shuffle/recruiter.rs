//! The sender's side of a round with dedicated mixers, until each has offered its key.

use std::time::Duration;

use bytes::Bytes;

use super::{
    coordinator::{Coordinator, Step},
    round::Round,
};
use crate::{
    PublicIdentity, Rejection,
    crypto::{
        hybrid::HybridSecret,
        innermost::InnermostSecret,
        onion::{LayerKey, is_layer_key},
    },
    replies::Replies,
    wire::{
        shuffle::ShuffleMessage,
        view::{Mixers, SignedLayerKey, View},
    },
};

/// All that the sender has chosen for the round.
pub(crate) struct Terms {
    pub(crate) sender: PublicIdentity,
    pub(crate) senders_key: LayerKey,
    pub(crate) innermost: HybridSecret,
    pub(crate) receivers: Vec<PublicIdentity>,
    pub(crate) mixers: Vec<PublicIdentity>,
    pub(crate) is_open: bool,
    pub(crate) timeout: Duration,
}

pub(crate) struct Recruiter {
    pub(crate) terms: Terms,
    offers: Replies<SignedLayerKey>,
}

impl Recruiter {
    /// Also returns what to send each mixer.
    pub(crate) fn new(terms: Terms) -> (Self, Step) {
        let request = ShuffleMessage::MixRequest {
            timeout: terms.timeout,
            senders_key: terms.senders_key,
        };
        let places = (terms.receivers.len()..).take(terms.mixers.len());
        let requests = Step::Send(places.map(|place| (place, request.clone())).collect());
        let offers = Replies::new(terms.mixers.len());
        (Self { terms, offers }, requests)
    }

    /// With the last offer, it returns them all. `frame` is the one that `message` came in, with its
    /// signature checked.
    pub(crate) fn on_message(
        &mut self,
        from: usize,
        message: ShuffleMessage,
        frame: &Bytes,
    ) -> Result<Option<Vec<SignedLayerKey>>, Rejection> {
        let turn = from.checked_sub(self.terms.receivers.len());
        let (Some(turn), ShuffleMessage::MixerOffer { sender, layer_key }) = (turn, message) else {
            return Err(Rejection::OutOfTurn);
        };
        // Otherwise every receiver would drop out, and be named.
        if sender != self.terms.sender || !is_layer_key(&layer_key) {
            return Err(Rejection::Malformed);
        }
        let signed = SignedLayerKey {
            mixer: self.terms.mixers[turn],
            layer_key,
            signature: *frame.last_chunk().ok_or(Rejection::Malformed)?,
        };
        self.offers.answer(turn, signed)
    }

    /// The places of the mixers who have yet to offer.
    pub(crate) fn missing(&self) -> Vec<usize> {
        let turns = self.offers.missing().into_iter();
        turns
            .map(|turn| self.terms.receivers.len() + turn)
            .collect()
    }

    /// Makes the view, and an invitation for each receiver.
    pub(crate) fn invite(self, mixers: Vec<SignedLayerKey>) -> Option<(Coordinator, Step)> {
        let Terms {
            sender,
            senders_key,
            timeout,
            ..
        } = self.terms;
        let receivers = self.terms.receivers.len();
        let view = View {
            hybrid_key: Some(self.terms.innermost.public()),
            mixers: Mixers::Dedicated { receivers, mixers },
            members: if self.terms.is_open {
                self.terms.receivers.clone()
            } else {
                Vec::new()
            },
        };
        let invitation = |place: usize| {
            let view = view.clone();
            (
                place,
                ShuffleMessage::Invitation {
                    timeout,
                    senders_key,
                    place,
                    view,
                },
            )
        };
        let invitations = Step::Send((0..receivers).map(invitation).collect());
        let round = Round::new(sender, senders_key, view).ok()?;
        let innermost = InnermostSecret::Hybrid(self.terms.innermost);
        Some((
            Coordinator::new(round, innermost, self.terms.receivers),
            invitations,
        ))
    }
}
