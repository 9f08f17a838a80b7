//! From the receivers' offers to their verified keys, over the anonymous channel or by the shuffle.

use std::{mem, time::Duration};

use subtle::ConstantTimeEq;

use super::{Action, Anycast, Milestone, State, replies::Replies};
use crate::{
    Abort, AnycastId, SecretBytes,
    limits::MAX_SUBMISSION,
    message::Message,
    ring::{Ring, RingKey},
    shuffle::LayerKey,
    submission::{Context, Submissions},
};

impl Anycast {
    /// Bytes arrived on the anonymous channel. Strangers' bytes and exact copies are dropped.
    pub fn on_submission(&mut self, submission: SecretBytes, now: Duration) {
        self.expire(now);
        let State::AwaitingSubmissions(context, submissions) = &mut self.state else {
            return;
        };
        if AnycastId::of_submission(&submission) != Some(self.id) {
            return;
        }
        if submission.len() > MAX_SUBMISSION {
            return self.finish(Err(Abort::InvalidSignature));
        }
        // The keys lie in the first bytes, so those are compared in constant time.
        let head = submission.len().min(64);
        let is_copy = |earlier: &SecretBytes| {
            earlier.len() == submission.len()
                && bool::from(earlier[..head].ct_eq(&submission[..head]))
                && *earlier == submission
        };
        if submissions.arrived().iter().any(is_copy) {
            return;
        }
        submissions.push(context, submission);
        if submissions.arrived().len() == self.order.receivers.len() {
            let submissions = mem::take(submissions);
            self.keys_arrived(submissions);
        }
    }

    pub(super) fn send_ring(&mut self, offers: &[(RingKey, Option<LayerKey>)]) {
        let mut ring_keys: Vec<RingKey> = offers.iter().map(|offer| offer.0).collect();
        ring_keys.sort_unstable();
        // Each key was checked as it came, so only a repeat can be wrong here.
        let Ok(ring) = Ring::new(ring_keys) else {
            return self.finish(Err(Abort::DuplicateRingKey));
        };
        let timestamp = self.order.timestamp;
        let layer_keys = offers.iter().filter_map(|offer| offer.1).collect();
        let message = Message::Ring {
            timestamp,
            ring_keys: ring.keys().to_vec(),
            layer_keys,
        };
        self.actions
            .push_back(Action::Broadcast(message.sign(self.id, &self.identity)));
        self.actions.push_back(Action::Reached(Milestone::RingSent));
        let context = Context {
            id: self.id,
            timestamp,
            ring,
        };
        self.state = match self.layer {
            Some(_) => State::AwaitingOnions(context, Replies::new(offers.len())),
            None => State::AwaitingSubmissions(context, Submissions::default()),
        };
    }

    /// Passes the shuffle's batch to receiver `turn`, or opens it once all have had theirs.
    pub(super) fn relay(&mut self, turn: usize, batch: Vec<Vec<u8>>) {
        if turn == self.order.receivers.len() {
            let layer = self.layer.as_ref();
            return match layer.and_then(|layer| layer.peel_all(self.id, &batch)) {
                Some(submissions) => self.keys_arrived(submissions.into()),
                None => self.finish(Err(Abort::ShuffleFailed)),
            };
        }
        if let Some(context) = self.take_context() {
            let frame = Message::Batch(batch).sign(self.id, &self.identity);
            self.actions.push_back(Action::Send { to: turn, frame });
            self.state = State::AwaitingPeel { context, turn };
        }
    }

    fn keys_arrived(&mut self, submissions: Submissions) {
        if let Some(context) = self.take_context() {
            self.actions
                .push_back(Action::Reached(Milestone::KeysArrived));
            self.state = State::ReadyToVerify(context, submissions);
        }
    }

    fn take_context(&mut self) -> Option<Context> {
        match mem::replace(&mut self.state, State::Finished) {
            State::AwaitingSubmissions(context, _)
            | State::AwaitingOnions(context, _)
            | State::AwaitingPeel { context, .. } => Some(context),
            other => {
                self.state = other;
                None
            }
        }
    }

    pub(super) fn verify(&mut self, context: &Context, submissions: Submissions) {
        match submissions
            .verify(context)
            .and_then(|signed| signed.check_links())
        {
            Ok(keys) => {
                self.actions
                    .push_back(Action::Reached(Milestone::KeysVerified));
                self.state = State::ReadyToDraw(keys.into());
            }
            Err(abort) => self.finish(Err(abort)),
        }
    }
}
