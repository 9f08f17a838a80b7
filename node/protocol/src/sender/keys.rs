//! From the receivers' offers to their verified keys.

use std::{mem, time::Duration};

use super::{Action, Anycast, Milestone, State};
use crate::{
    Abort, SecretBytes,
    collection::Progress,
    crypto::{
        onion::LayerKey,
        ring::{Ring, RingKey},
        submission::{Context, Submissions},
    },
    wire::message::Message,
};

impl Anycast {
    /// Bytes arrived on the anonymous channel. Strangers' bytes and exact copies are dropped.
    pub fn on_submission(&mut self, submission: SecretBytes, now: Duration) {
        self.expire(now);
        if let State::Collecting(collector, context) = &mut self.state {
            let progress = collector.on_submission(context, submission);
            self.follow(progress);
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
        if let State::AwaitingOffers(collector, _) = mem::replace(&mut self.state, State::Finished)
        {
            self.state = State::Collecting(collector, context);
        }
    }

    pub(super) fn follow(&mut self, progress: Progress) {
        match progress {
            Progress::Waiting => {}
            Progress::Send(to, message) => {
                let frame = message.sign(self.id, &self.identity);
                self.actions.push_back(Action::Send { to, frame });
            }
            Progress::Complete(submissions) => {
                if let State::Collecting(_, context) =
                    mem::replace(&mut self.state, State::Finished)
                {
                    self.actions
                        .push_back(Action::Reached(Milestone::KeysArrived));
                    self.state = State::ReadyToVerify(context, submissions);
                }
            }
            Progress::Failed(abort) => self.finish(Err(abort)),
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
