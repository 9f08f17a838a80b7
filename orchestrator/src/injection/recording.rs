//! What an injector records of its node during a round, and the state that follows from it.
//!
//! Frames are kept as they are and parsed afterwards, so that watching costs the round little.

use std::time::Duration;

use bytes::Bytes;
use panini_protocol::{
    AnycastId, PublicIdentity, SecretBytes,
    testbed::{self, Ciphertext, Message, Secret, Transcript},
};

use super::{
    capture::{Blob, Capture, Departure, Link, ReceiverState, SenderState, Submission},
    script::Script,
};

/// A receiver's offer and its onion come before its turn in the shuffle.
const FRAMES_BEFORE_THE_SHUFFLE: usize = 2;

/// What an injector and its end of the anonymous channel share during a round.
#[derive(Default)]
pub struct RoundState {
    pub script: Script,
    pub recording: Recording,
    /// A submission that the sender got in an earlier round, kept for a replay.
    pub earlier: Option<Vec<u8>>,
}

impl RoundState {
    /// Forgets the last round.
    pub fn load(&mut self, script: Script) {
        let recording = std::mem::take(&mut self.recording);
        self.earlier = recording.first_arrival().or(self.earlier.take());
        self.script = script;
    }

    pub fn record(&mut self, author: PublicIdentity, bytes: &Bytes) {
        if self.script.records_state() {
            self.recording.frames.push(Frame {
                author,
                bytes: bytes.clone(),
            });
        }
    }

    pub fn record_secret(&mut self, kind: Secret, bytes: &[u8]) {
        if self.script.records_state() {
            self.recording.secrets.push((kind, bytes.to_vec().into()));
        }
    }

    /// A sender gives its receivers, in the order of its `links`.
    pub fn capture(&self, links: Vec<Link>, receivers: Option<&[PublicIdentity]>) -> Capture {
        let corrupt = self.script.corrupt.then_some(&self.recording);
        Capture {
            links,
            was_picked: self.recording.was_picked,
            departures: self.recording.departures.clone(),
            sender: corrupt
                .zip(receivers)
                .map(|(recording, receivers)| recording.of_sender(receivers)),
            receiver: corrupt
                .filter(|_| receivers.is_none())
                .map(Recording::of_receiver),
        }
    }
}

/// What a node has sent, received and drawn in this round.
#[derive(Default)]
pub struct Recording {
    pub frames: Vec<Frame>,
    pub secrets: Vec<(Secret, SecretBytes)>,
    pub departures: Vec<Departure>,
    /// Whether a receiver's key opened the message, once it has been tried.
    pub was_picked: Option<bool>,
    /// What the anonymous channel brought, each with its tag.
    pub arrivals: Vec<(Vec<u8>, Option<String>)>,
    /// When the submission may leave, and what leaves in its place. Copies share both.
    pub outgoing: Option<(Duration, Vec<SecretBytes>)>,
}

/// A signed frame that the node sent or received.
pub struct Frame {
    pub author: PublicIdentity,
    pub bytes: Bytes,
}

impl Recording {
    /// Tries `find` on each message, the latest first, and returns its first result.
    pub fn latest<T>(
        &self,
        mut find: impl FnMut(&PublicIdentity, AnycastId, Message) -> Option<T>,
    ) -> Option<T> {
        self.frames.iter().rev().find_map(|frame| {
            let (id, message) = Message::read_recorded(&frame.bytes).ok()?;
            find(&frame.author, id, message)
        })
    }

    /// The accountable shuffle, as far as these frames are of one.
    pub fn transcript(&self) -> Transcript {
        let mut transcript = Transcript::default();
        for Frame { author, bytes } in &self.frames {
            Message::read_recorded(bytes)
                .iter()
                .for_each(|(_, message)| transcript.hear(author, message));
        }
        transcript
    }

    /// The latest secret of this kind that the node drew.
    pub fn secret(&self, kind: Secret) -> Option<&[u8]> {
        let found = self.secrets.iter().rfind(|secret| secret.0 == kind);
        found.map(|secret| secret.1.as_slice())
    }

    /// The first submission that the anonymous channel brought.
    pub fn first_arrival(self) -> Option<Vec<u8>> {
        self.arrivals.into_iter().next().map(|arrival| arrival.0)
    }

    /// The node's state as a sender, with frames in the order of `receivers`.
    pub fn of_sender(&self, receivers: &[PublicIdentity]) -> SenderState {
        let frames_of = |receiver: &PublicIdentity| {
            let own = self.frames.iter().filter(|frame| frame.author == *receiver);
            own.take(FRAMES_BEFORE_THE_SHUFFLE)
                .map(|frame| Blob(frame.bytes.to_vec()))
                .collect()
        };
        SenderState {
            submissions: self.submissions().unwrap_or_default(),
            frames: receivers.iter().map(frames_of).collect(),
            layer: self.secret(Secret::Layer).map(|bytes| Blob(bytes.into())),
        }
    }

    fn submissions(&self) -> Option<Vec<Submission>> {
        let ciphertext = self.latest(|_, id, message| Ciphertext::in_message(id, message))?;
        let id = ciphertext.request().anycast;
        let transcript = self.transcript();
        let arrivals = match self.secret(Secret::Layer) {
            None => self.arrivals.clone(),
            Some(layer) if transcript.has_view() => transcript
                .submissions(layer)?
                .into_iter()
                .map(|key| (key, None))
                .collect(),
            Some(layer) => self.latest(|_, _, message| match message {
                Message::Peeled(onions) => onions
                    .iter()
                    .map(|onion| Some((testbed::peel(id, layer, onion)?.to_vec(), None)))
                    .collect(),
                _ => None,
            })?,
        };
        let mut submissions: Vec<Submission> = Vec::new();
        for (bytes, tag) in arrivals {
            if AnycastId::of_submission(&bytes) == Some(id)
                && submissions.iter().all(|earlier| *earlier.bytes != bytes)
            {
                let key = testbed::key_in(&bytes)?;
                submissions.push(Submission {
                    drawn: ciphertext.is_for(key),
                    bytes: Blob(bytes),
                    tag,
                });
            }
        }
        Some(submissions)
    }

    /// The node's state as a receiver.
    pub fn of_receiver(&self) -> ReceiverState {
        let secret = |kind: Secret| self.secret(kind).map(|bytes| Blob(bytes.into()));
        let frame = |frame: &Frame| (frame.author.to_string(), Blob(frame.bytes.to_vec()));
        ReceiverState {
            frames: self.frames.iter().map(frame).collect(),
            layer: secret(Secret::Layer),
            secrets: [Secret::Ring, Secret::Key, Secret::Seed]
                .into_iter()
                .filter_map(secret)
                .collect(),
        }
    }
}
