//! From the receivers' offers to their verified keys.

use std::{mem, time::Duration};

use super::{Action, Anycast, Milestone, SignedRing, State, offer::Offer};
use crate::{
    Abort, KeyTiming, Rejection, SecretBytes,
    collection::Progress,
    crypto::{
        ring::{Ring, RingKey, is_ring_key},
        submission::{Context, Submissions},
    },
    limits::MAX_SHUFFLE_RECEIVERS,
    replies::Replies,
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

    pub(super) fn on_offer(
        &mut self,
        from: usize,
        message: Message,
        now: Duration,
    ) -> Result<(), Rejection> {
        let round_trip = now.saturating_sub(self.asked.get(from).copied().unwrap_or(now));
        let offer = match message {
            Message::KeyOffer {
                ring_key,
                layer_key,
            } => Offer {
                ring_key,
                layer_key,
                is_accountable: false,
                is_hybrid: false,
                round_trip,
            },
            Message::Shuffle(offer)
                if self.mixers.is_some()
                    && let Some((ring_key, layer_key, is_hybrid)) = offer.as_offer() =>
            {
                Offer {
                    ring_key,
                    layer_key: Some(layer_key),
                    is_accountable: true,
                    is_hybrid,
                    round_trip,
                }
            }
            _ => return Err(Rejection::OutOfTurn),
        };
        let State::AwaitingOffers(collector, replies) = &mut self.state else {
            return Err(Rejection::OutOfTurn);
        };
        // Its first owner would find the key twice in the view, drop out, and be named.
        let is_copy = offer.is_accountable
            && replies
                .so_far()
                .any(|other| other.layer_key == offer.layer_key);
        if is_copy || !is_ring_key(&offer.ring_key) || !collector.accepts(offer.layer_key.as_ref())
        {
            return Err(Rejection::Malformed);
        }
        let Some(offers) = replies.answer(from, offer)? else {
            return Ok(());
        };
        if let Some(shuffle) = self
            .order
            .channel
            .shuffle()
            .filter(|_| self.mixers.is_some())
        {
            self.outdated = (0..offers.len())
                .filter(|place| !offers[*place].is_accountable)
                .collect();
            if self.outdated.is_empty() {
                self.send_view(&offers, shuffle.is_open, now);
                return Ok(());
            }
            // One cheat could otherwise take from an open group all that it was opened for.
            if shuffle.is_open || offers.len() > MAX_SHUFFLE_RECEIVERS {
                self.finish(Err(Abort::Outdated {
                    receivers: self.outdated.clone(),
                }));
                return Ok(());
            }
        }
        self.send_ring(&offers);
        Ok(())
    }

    fn send_ring(&mut self, offers: &[Offer]) {
        let mut ring_keys: Vec<RingKey> = offers.iter().map(|offer| offer.ring_key).collect();
        ring_keys.sort_unstable();
        // Each key was checked as it came, so only a repeat can be wrong here.
        let Ok(ring) = Ring::new(ring_keys) else {
            return self.finish(Err(Abort::DuplicateRingKey));
        };
        let timestamp = self.order.timestamp;
        let mut allowance = Duration::ZERO;
        if (self.timing == KeyTiming::default() && !self.signs_ahead)
            || self.order.channel.shuffle().is_some()
        {
            let layer_keys = offers.iter().filter_map(|offer| offer.layer_key).collect();
            let message = Message::Ring {
                timestamp,
                ring_keys: ring.keys().to_vec(),
                layer_keys,
            };
            self.actions
                .push_back(Action::Broadcast(message.sign(self.id, &self.identity)));
        } else {
            allowance = self.send_timed_rings(offers, ring.keys());
            self.deadline += allowance;
        }
        self.actions.push_back(Action::Reached(Milestone::RingSent));
        let context = Context {
            id: self.id,
            timestamp,
            ring,
        };
        if let State::AwaitingOffers(collector, _) = mem::replace(&mut self.state, State::Finished)
        {
            self.state = match self.signs_ahead {
                true => State::AwaitingSigned(
                    Box::new(SignedRing {
                        collector,
                        context,
                        allowance,
                    }),
                    Replies::new(offers.len()),
                ),
                false => State::Collecting(collector, context),
            };
        }
    }

    /// Returns how much longer than T the keys may then take.
    fn send_timed_rings(&mut self, offers: &[Offer], ring_keys: &[RingKey]) -> Duration {
        let (timestamp, timeout) = (self.order.timestamp, self.order.timeout);
        let round_trips = Vec::from_iter(offers.iter().map(|offer| offer.round_trip));
        let (waits, hold) = (
            self.timing.waits(&round_trips, timeout, self.signs_ahead),
            self.timing.hold.min(timeout / 2),
        );
        // The farthest receiver waits least, and it is the one that T has to allow for.
        let allowance = hold + waits.iter().min().copied().unwrap_or_default();
        for (to, wait) in waits.into_iter().enumerate() {
            let ring = Message::TimedRing {
                timestamp,
                ring_keys: ring_keys.to_vec(),
                wait,
                hold,
                is_ahead: self.signs_ahead,
            };
            self.actions.push_back(Action::Send {
                to,
                frame: ring.sign(self.id, &self.identity),
            });
        }
        allowance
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
