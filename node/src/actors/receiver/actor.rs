//! The receiver actor: it owns the state machine, and answers each frame that a link brings.

use crate::system::Random;
use actix::{Actor, Context, Handler, Message};
use bytes::Bytes;
use panini_protocol::{
    AnycastId, PublicIdentity, Rejection,
    receiver::{Notice, Receiver, Step},
    request::MessageId,
};

use crate::clock;

pub(super) struct ReceiverActor(pub(super) Receiver);

pub(super) struct Frame {
    pub(super) sender: PublicIdentity,
    pub(super) frame: Bytes,
}

/// The store has taken an anycast's key over. The reply says whether the key was still here.
pub(super) struct Retire {
    pub(super) sender: PublicIdentity,
    pub(super) anycast: AnycastId,
    pub(super) message: MessageId,
}

/// Time to wipe the keys of abandoned anycasts.
pub(super) struct Expire;

impl Message for Frame {
    type Result = Result<Step, Rejection>;
}

impl Message for Retire {
    type Result = bool;
}

impl Message for Expire {
    type Result = ();
}

impl Actor for ReceiverActor {
    type Context = Context<Self>;
}

impl Handler<Frame> for ReceiverActor {
    type Result = Result<Step, Rejection>;

    fn handle(&mut self, Frame { sender, frame }: Frame, _: &mut Context<Self>) -> Self::Result {
        let step = self.0.accept(&sender, &frame, clock::now(), &mut Random);
        if let Some(notice) = self.0.take_notice() {
            log_notice(&sender, notice);
        }
        step
    }
}

impl Handler<Retire> for ReceiverActor {
    type Result = bool;

    fn handle(&mut self, key: Retire, _: &mut Context<Self>) -> bool {
        self.0.retire(&key.sender, key.anycast, key.message)
    }
}

impl Handler<Expire> for ReceiverActor {
    type Result = ();

    fn handle(&mut self, _: Expire, _: &mut Context<Self>) {
        self.0.expire(clock::now());
    }
}

/// Tells a listener's owner what a round has cost in protection, or why it was refused.
pub(crate) fn log_notice(sender: &PublicIdentity, notice: Notice) {
    match notice {
        Notice::PlainShuffle => tracing::warn!(
            "sender {sender} ran the plain shuffle, as it or another receiver has an earlier release; in that, a cheating receiver cannot be named, and a cheating sender can learn who is picked. `listen --group` refuses it"
        ),
        Notice::ClassicalShuffle => tracing::warn!(
            "sender {sender} ran a shuffle without ML-KEM, as it or another receiver has an earlier release; whoever records that round can read its keys once X25519 is broken"
        ),
        Notice::Refused(refusal) => {
            tracing::warn!("this listener refused a round of sender {sender}: {refusal}")
        }
    }
}
