//! The receiver actor: it owns the state machine, and answers each frame that a link brings.

use actix::{Actor, Context, Handler, Message};
use bytes::Bytes;
use panini_protocol::{
    PublicIdentity, Rejection,
    receiver::{Receiver, Response},
};
use rand::rngs::OsRng;

use crate::clock;

pub(super) struct ReceiverActor(pub(super) Receiver);

pub(super) struct Frame {
    pub(super) sender: PublicIdentity,
    pub(super) frame: Bytes,
}

/// Time to wipe the keys of abandoned anycasts.
pub(super) struct Expire;

impl Message for Frame {
    type Result = Result<Response, Rejection>;
}

impl Message for Expire {
    type Result = ();
}

impl Actor for ReceiverActor {
    type Context = Context<Self>;
}

impl Handler<Frame> for ReceiverActor {
    type Result = Result<Response, Rejection>;

    fn handle(&mut self, Frame { sender, frame }: Frame, _: &mut Context<Self>) -> Self::Result {
        self.0.on_frame(&sender, &frame, clock::now(), &mut OsRng)
    }
}

impl Handler<Expire> for ReceiverActor {
    type Result = ();

    fn handle(&mut self, _: Expire, _: &mut Context<Self>) {
        self.0.expire(clock::now());
    }
}
