//! A possible receiver's side of all its anycasts.
//!
//! State belongs to a sender and an anycast id, not to a link, so a distribution that breaks off
//! can be resumed on a new one. Nothing in here knows whether the receiver was picked.

mod entry;
mod notice;
mod requests;

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use bytes::Bytes;

pub use self::entry::Response;
use self::entry::{Entry, ReceiverContext};
#[doc(hidden)]
pub use self::{entry::Delay, notice::Notice};
use crate::{
    AnycastId, GroupPolicy, Identity, PublicIdentity, Rejection, SecureRng,
    limits::REMEMBERED_ANYCASTS, request::PeerRequest, secret_tap::Exposure, shuffle::Scrutiny,
    wire::message::Message,
};

/// What the driver must do with a frame that was accepted.
#[doc(hidden)]
pub enum Step {
    Respond(Response),
    Carry(Job),
    /// As [`Response::Submit`], after a delay.
    SubmitLater {
        address: String,
        submission: crate::SecretBytes,
        delay: Delay,
        /// How long the sender may take over its next frame.
        patience: Duration,
    },
}

/// A request that needs a disk, or a body from the link.
#[doc(hidden)]
pub struct Job {
    pub request: PeerRequest,
    /// The anycast's key, if it is in memory.
    pub key: Option<crate::keys::HeldKey>,
    /// The whole body, if it came in the same frame.
    pub body: Option<Bytes>,
}

/// The state of one possible receiver, for all its senders and anycasts. It also serves as a dedicated
/// mixer for a sender who asks.
pub struct Receiver {
    identity: Arc<Identity>,
    /// For each sender, oldest first.
    anycasts: BTreeMap<PublicIdentity, VecDeque<Entry>>,
    has_disk: bool,
    policy: Option<GroupPolicy>,
    trusted_mixers: Vec<PublicIdentity>,
    notice: Option<Notice>,
    exposure: Exposure,
}

impl Receiver {
    /// A receiver that keeps everything in memory.
    pub fn new(identity: Arc<Identity>) -> Self {
        Self {
            identity,
            anycasts: BTreeMap::new(),
            has_disk: false,
            policy: None,
            trusted_mixers: Vec::new(),
            notice: None,
            exposure: Exposure::default(),
        }
    }

    /// From now on it takes part only in the open groups that `policy` accepts.
    pub fn insist_on(&mut self, policy: GroupPolicy) {
        self.policy = Some(policy);
    }

    /// From now on it takes part in a round with dedicated mixers only if one of these is among them. Without
    /// any it takes part in all such rounds, or in none if it [insists on](Self::insist_on) open groups.
    pub fn trust_mixers(&mut self, mixers: Vec<PublicIdentity>) {
        self.trusted_mixers = mixers;
    }

    /// What its owner should hear of the latest frame.
    #[doc(hidden)]
    pub fn take_notice(&mut self) -> Option<Notice> {
        self.notice.take()
    }

    /// Corrupts this receiver, for an audit.
    #[doc(hidden)]
    #[cfg(feature = "testbed")]
    pub fn expose_to(&mut self, tap: Option<crate::secret_tap::SecretTap>) {
        self.exposure = Exposure(tap);
    }

    /// A frame arrived from `sender`, whom the driver has authenticated and trusts.
    ///
    /// A forged or replayed frame changes nothing. A bad ring or batch ends that anycast. So does a round
    /// with a [`KeyTiming`](crate::KeyTiming), since a [`Response`] cannot say when a key is to leave.
    pub fn on_frame(
        &mut self,
        sender: &PublicIdentity,
        frame: &Bytes,
        now: Duration,
        rng: &mut impl SecureRng,
    ) -> Result<Response, Rejection> {
        match self.accept(sender, frame, now, rng)? {
            Step::Respond(response) => Ok(response),
            Step::Carry(_) | Step::SubmitLater { .. } => Err(Rejection::OutOfTurn),
        }
    }

    /// Like [`Self::on_frame`], for a driver that also carries requests out.
    #[doc(hidden)]
    pub fn accept(
        &mut self,
        sender: &PublicIdentity,
        frame: &Bytes,
        now: Duration,
        rng: &mut impl SecureRng,
    ) -> Result<Step, Rejection> {
        let (anycast, message) = Message::verify(frame, sender)?;
        if let Some(entry) = self.entry(sender, anycast) {
            entry.expire(now);
        }
        match message {
            Message::PeerRequest(message, kind) => Ok(self.on_request(
                sender,
                PeerRequest {
                    anycast,
                    message,
                    kind,
                },
                None,
            )),
            Message::Distribution(distribution) if self.has_disk => {
                let (request, body) = distribution.into_request(anycast);
                Ok(self.on_request(sender, request, Some(body)))
            }
            message => self.on_message(sender, anycast, message, now, rng),
        }
    }

    fn on_message(
        &mut self,
        sender: &PublicIdentity,
        id: AnycastId,
        message: Message,
        now: Duration,
        rng: &mut impl SecureRng,
    ) -> Result<Step, Rejection> {
        let mut delay = None;
        let mut receiver = ReceiverContext {
            delay: &mut delay,
            identity: &self.identity,
            sender,
            scrutiny: Scrutiny {
                groups: self.policy.as_ref(),
                trusted_mixers: &self.trusted_mixers,
            },
            exposure: &self.exposure,
            notice: &mut self.notice,
        };
        let entries = self.anycasts.entry(*sender).or_default();
        if let Some(entry) = entries.iter_mut().rfind(|entry| entry.id == id) {
            return Ok(match (entry.advance(message, &mut receiver, rng)?, delay) {
                (
                    Response::Submit {
                        address,
                        submission,
                    },
                    Some(delay),
                ) => Step::SubmitLater {
                    address,
                    submission,
                    delay,
                    patience: entry.patience,
                },
                (response, _) => Step::Respond(response),
            });
        }
        let (entry, response) = Entry::begin(id, message, now, &mut receiver, rng)?;
        if entries.len() == REMEMBERED_ANYCASTS {
            entries.pop_front();
        }
        entries.push_back(entry);
        Ok(Step::Respond(response))
    }

    /// Wipes the keys of anycasts whose sender never finished. Call it now and then.
    pub fn expire(&mut self, now: Duration) {
        self.anycasts
            .values_mut()
            .flatten()
            .for_each(|entry| entry.expire(now));
    }
}
