//! Requests that stand alone, after an anycast's keys are in. For `panini-node`: not a stable interface.

pub use crate::{
    crypto::{
        body::{Body, Digest},
        disarming::{Token, TokenLock},
        key_wrap::{WrappedKey, commitment},
        ratchet::Steps,
        visit_key::VisitKey,
    },
    ids::{MessageId, random_message_id},
    wire::{
        peer_request::PeerRequest,
        request::{Addresses, Answer, RequestKind, Standing, SwitchRequest, Trigger},
    },
};
