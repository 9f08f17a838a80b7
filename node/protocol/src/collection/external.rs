//! Keys over an anonymous channel outside the protocol, such as Nym.

use std::mem;

use subtle::ConstantTimeEq;

use super::interface::{Collector, Outgoing, Progress, Submitter};
use crate::{
    Abort, AnycastId, Rejection, SecretBytes, SecureRng,
    crypto::{
        onion::LayerKey,
        submission::{Context, Submissions},
    },
    limits::MAX_SUBMISSION,
    wire::message::Route,
};

/// The sender's end of the channel.
pub(super) struct Inbox {
    address: String,
    expected: usize,
    submissions: Submissions,
}

impl Inbox {
    pub(super) fn new(address: &str, expected: usize) -> Self {
        Self {
            address: address.into(),
            expected,
            submissions: Submissions::default(),
        }
    }
}

impl Collector for Inbox {
    fn route(&self) -> Route {
        Route::Address(self.address.clone())
    }

    fn accepts(&self, layer_key: Option<&LayerKey>) -> bool {
        layer_key.is_none()
    }

    /// Strangers' bytes and exact copies are dropped.
    fn on_submission(&mut self, context: &Context, submission: SecretBytes) -> Progress {
        if AnycastId::of_submission(&submission) != Some(context.id) {
            return Progress::Waiting;
        }
        if submission.len() > MAX_SUBMISSION {
            return Progress::Failed(Abort::InvalidSignature);
        }
        // The keys lie in the first bytes, so those are compared in constant time.
        let head = submission.len().min(64);
        let is_copy = |earlier: &SecretBytes| {
            earlier.len() == submission.len()
                && bool::from(earlier[..head].ct_eq(&submission[..head]))
                && *earlier == submission
        };
        if !self.submissions.arrived().iter().any(is_copy) {
            self.submissions.push(context, submission);
        }
        match self.submissions.arrived().len() == self.expected {
            true => Progress::Complete(mem::take(&mut self.submissions)),
            false => Progress::Waiting,
        }
    }

    fn on_timeout(&self) -> Abort {
        Abort::KeysMissing {
            arrived: self.submissions.arrived().len(),
            expected: self.expected,
        }
    }
}

/// A receiver's end, with the sender's address.
pub(super) struct Outbox(pub(super) String);

impl Submitter for Outbox {
    fn check(&self, layer_keys: &[LayerKey]) -> Result<(), Rejection> {
        layer_keys
            .is_empty()
            .then_some(())
            .ok_or(Rejection::BadRing)
    }

    fn submit(
        &self,
        _: AnycastId,
        submission: SecretBytes,
        _: &[LayerKey],
        _: &mut dyn SecureRng,
    ) -> Result<Outgoing, Rejection> {
        Ok(Outgoing::Submit(self.0.clone(), submission))
    }
}
