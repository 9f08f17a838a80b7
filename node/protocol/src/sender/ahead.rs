//! An anycast over an outside channel in two halves: one in which the receivers sign, and one that starts
//! with their keys leaving. For `panini-node`: not a stable interface.
//!
//! Signing is most of a round's computing, and needs no message. No key leaves in the first half, so an
//! observer learns nothing from it, and the sender holds no secret in between.

use std::{mem, sync::Arc, time::Duration};

use super::{Action, Anycast, Milestone, Order, OrderError, SignedRing, State};
use crate::{Identity, Rejection, SecureRng, wire::message::Message};

#[doc(hidden)]
impl Anycast {
    /// Sends the ring, and finishes once every receiver has signed. The order's message is not used, and
    /// its channel must be an outside one.
    pub fn sign_ahead(
        identity: Arc<Identity>,
        order: Order,
        now: Duration,
        rng: &mut impl SecureRng,
    ) -> Result<Self, OrderError> {
        Ok(Self {
            signs_ahead: true,
            ..Self::start(identity, order, now, rng)?
        })
    }

    /// The ring, once such a first half has finished well.
    pub fn take_signed_ring(&mut self) -> Option<SignedRing> {
        self.signed.take()
    }

    /// Has the keys leave that the order's receivers have signed, and goes on as any anycast does.
    pub fn start_signed(
        identity: Arc<Identity>,
        order: Order,
        ring: SignedRing,
        now: Duration,
    ) -> Result<Self, OrderError> {
        order.check()?;
        let mut anycast = Self::new(identity, order, ring.context.id, now);
        let start = Message::Start.sign(anycast.id, &anycast.identity);
        anycast.actions.extend([
            Action::Broadcast(start),
            Action::Reached(Milestone::RingSent),
        ]);
        anycast.deadline += ring.allowance;
        anycast.state = State::Collecting(ring.collector, ring.context);
        Ok(anycast)
    }

    pub(super) fn on_signed(&mut self, from: usize) -> Result<(), Rejection> {
        let State::AwaitingSigned(_, replies) = &mut self.state else {
            return Err(Rejection::OutOfTurn);
        };
        if replies.answer(from, ())?.is_some()
            && let State::AwaitingSigned(ring, _) = mem::replace(&mut self.state, State::Finished)
        {
            self.signed = Some(*ring);
            self.finish(Ok(()));
        }
        Ok(())
    }
}
