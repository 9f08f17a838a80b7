//! A receiver's requests. It answers from memory those that it can, and hands the others to its
//! driver. For `panini-node`: not a stable interface.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;

use super::{
    Job, Receiver, Response, Step,
    entry::{Entry, State},
};
use crate::{
    AnycastId, Identity, PublicIdentity, Refusal,
    limits::MAX_MESSAGE,
    request::{Answer, MessageId, PeerRequest, RequestKind},
};

impl Receiver {
    /// A receiver that acknowledges nothing by itself, because its driver first writes to disk.
    #[doc(hidden)]
    pub fn with_disk(identity: Arc<Identity>) -> Self {
        Self {
            has_disk: true,
            ..Self::new(identity)
        }
    }

    /// The driver is done with this key. Returns whether it was still here.
    #[doc(hidden)]
    pub fn retire(&mut self, sender: &PublicIdentity, id: AnycastId, message: MessageId) -> bool {
        let holder = self
            .entry(sender, id)
            .filter(|entry| matches!(entry.state, State::AwaitingDistribution(_)));
        holder
            .map(|entry| entry.state = State::Acknowledged(message))
            .is_some()
    }

    pub(super) fn on_request(
        &mut self,
        sender: &PublicIdentity,
        request: PeerRequest,
        body: Option<Bytes>,
    ) -> Step {
        let has_disk = self.has_disk;
        let entry = self.entry(sender, request.anycast);
        let key = entry.as_ref().and_then(|entry| match &entry.state {
            State::AwaitingDistribution(key) => Some(key.copy()),
            _ => None,
        });
        let answer = match (&request.kind, entry) {
            _ if has_disk => return Step::Carry(Job { request, key, body }),
            (RequestKind::Check { size }, _) if *size > MAX_MESSAGE as u64 => {
                Answer::Refused(Refusal::TooLarge)
            }
            (RequestKind::Deliver { body, .. }, _) if body.size > MAX_MESSAGE as u64 => {
                Answer::Refused(Refusal::TooLarge)
            }
            (RequestKind::Deliver { .. }, _) if key.is_some() => {
                return Step::Carry(Job { request, key, body });
            }
            (RequestKind::Deliver { .. }, Some(entry))
                if entry.has_acknowledged(request.message) =>
            {
                Answer::Done
            }
            (RequestKind::Check { .. }, _) if key.is_some() => Answer::Done,
            (RequestKind::Keep, Some(entry)) if key.is_some() => {
                entry.expires = Duration::MAX;
                Answer::Done
            }
            (RequestKind::Keep | RequestKind::Check { .. } | RequestKind::Deliver { .. }, _) => {
                Answer::Refused(Refusal::NoKey)
            }
            (RequestKind::Erase, entry) => {
                entry
                    .into_iter()
                    .for_each(|entry| entry.state = State::Abandoned);
                Answer::Done
            }
            _ => Answer::Refused(Refusal::NotAllowed),
        };
        Step::Respond(Response::Close {
            frame: request.answer(answer, &self.identity),
            sealed: None,
        })
    }

    #[cfg(test)]
    pub(crate) fn holds_key(&mut self, sender: &PublicIdentity, id: AnycastId) -> bool {
        self.entry(sender, id)
            .is_some_and(|entry| !matches!(entry.state, State::Abandoned | State::Acknowledged(_)))
    }

    pub(super) fn entry(&mut self, sender: &PublicIdentity, id: AnycastId) -> Option<&mut Entry> {
        let entries = self.anycasts.get_mut(sender)?;
        entries.iter_mut().rfind(|entry| entry.id == id)
    }
}

impl Entry {
    fn has_acknowledged(&self, message: MessageId) -> bool {
        matches!(self.state, State::Acknowledged(known) if known == message)
    }
}
