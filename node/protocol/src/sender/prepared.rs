//! An anycast in two halves: one that ends with the keys, and one that starts from them. For
//! `panini-node`: not a stable interface.

use std::{mem, sync::Arc, time::Duration};

use super::{Action, Anycast, Order, OrderError, State};
use crate::{
    Abort, AnycastId, Identity, Rejection, SecureRng,
    crypto::keys::KeySet,
    replies::Replies,
    request::{Answer, PeerRequest, RequestKind},
};

#[doc(hidden)]
impl Anycast {
    /// Collects keys, has every receiver keep its own, and finishes before the draw. The order's
    /// message is not used.
    pub fn prepare(
        identity: Arc<Identity>,
        order: Order,
        now: Duration,
        rng: &mut impl SecureRng,
    ) -> Result<Self, OrderError> {
        Ok(Self {
            prepares: true,
            ..Self::start(identity, order, now, rng)?
        })
    }

    /// The keys, once a preparation has finished well.
    pub fn take_keys(&mut self) -> Option<KeySet> {
        self.prepared.take()
    }

    /// Draws from the keys that anycast `id` prepared with the order's receivers, and distributes.
    pub fn distribute(
        identity: Arc<Identity>,
        order: Order,
        id: AnycastId,
        keys: KeySet,
        now: Duration,
    ) -> Result<Self, OrderError> {
        order.check()?;
        Ok(Self {
            state: State::ReadyToDraw(keys),
            ..Self::new(identity, order, id, now)
        })
    }

    pub(super) fn ask_to_keep(&mut self, keys: KeySet, now: Duration) {
        let frame = PeerRequest::about(self.id, RequestKind::Keep).sign(&self.identity);
        self.actions.push_back(Action::Broadcast(frame));
        self.deadline = now + self.order.timeout;
        self.state = State::AwaitingKept(keys, Replies::new(self.order.receivers.len()));
    }

    pub(super) fn on_kept(&mut self, receiver: usize, answer: Answer) -> Result<(), Rejection> {
        match (&mut self.state, answer) {
            (State::AwaitingKept(keys, replies), Answer::Done) => {
                if replies.answer(receiver, ())?.is_some() {
                    self.prepared = Some(KeySet(mem::take(&mut keys.0)));
                    self.finish(Ok(()));
                }
            }
            (State::AwaitingKept(..), Answer::Refused(refusal)) => {
                self.finish(Err(Abort::Refused { receiver, refusal }));
            }
            _ => return Err(Rejection::OutOfTurn),
        }
        Ok(())
    }
}
