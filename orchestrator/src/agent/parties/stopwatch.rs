//! Notes when each step of a key's way happens at a real party. It sits outside an injector, so it sees
//! what really leaves.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::{Arc, Mutex},
    time::Duration,
};

use bytes::Bytes;
use futures::{FutureExt, future::BoxFuture};
use panini_node::{
    AnonymousChannel, ChannelError, Peer, clock,
    instruments::{Instruments, Tap},
};
use panini_protocol::{
    AnycastId, PublicIdentity,
    receiver::Delay,
    testbed::{Secret, Stage},
};

use crate::{
    control::{LinkStamps, MOST_OPEN, ReceiverStamps, SenderStamps, digest, fingerprint_in},
    injection::lock,
};

/// Stamps are kept of so many anycasts, which leaves room for those that failed.
const REMEMBERED: usize = 2 * MOST_OPEN;
/// Every copy of every key, and a replay of each.
const MOST_ARRIVALS: usize = 16 * panini_protocol::limits::MAX_RECEIVERS;

#[derive(Default)]
struct Notes {
    sender: SenderStamps,
    links: BTreeMap<PublicIdentity, LinkStamps>,
    receiver: ReceiverStamps,
}

#[derive(Default)]
struct Book {
    anycasts: VecDeque<(AnycastId, Notes)>,
    link_bytes: u64,
}

pub(super) struct Stopwatch {
    book: Mutex<Book>,
    inner: Instruments,
    channel: Option<Arc<dyn AnonymousChannel>>,
}

impl Stopwatch {
    pub(super) fn new(inner: Instruments, channel: Option<Arc<dyn AnonymousChannel>>) -> Arc<Self> {
        Arc::new(Self {
            book: Mutex::default(),
            inner,
            channel,
        })
    }

    pub(super) fn instruments(self: &Arc<Self>) -> Instruments {
        let this = self.clone();
        let show = move |kind: Secret, bytes: &[u8]| match Stage::fingerprints(bytes)
            .filter(|_| kind == Secret::Fingerprints)
        {
            Some((id, all)) => this.note(Some(id), |notes| {
                (notes.receiver.fingerprint, notes.sender.fingerprints) =
                    (all.first().copied(), all)
            }),
            None => this
                .inner
                .secret_tap
                .iter()
                .for_each(|tap| tap(kind, bytes)),
        };
        Instruments {
            tap: Some(self.clone()),
            secret_tap: Some(Arc::new(show)),
        }
    }

    pub(super) fn channel(self: &Arc<Self>) -> Option<Arc<dyn AnonymousChannel>> {
        let inner = self.channel.clone()?;
        Some(Arc::new(TimedChannel {
            inner,
            stopwatch: self.clone(),
        }))
    }

    fn note(&self, id: Option<AnycastId>, write: impl FnOnce(&mut Notes)) {
        if let Some((_, notes)) = lock(&self.book)
            .anycasts
            .iter_mut()
            .rfind(|(known, _)| Some(*known) == id)
        {
            write(notes);
        }
    }

    fn note_frame(&self, peer: &PublicIdentity, frame: &Bytes) {
        let (now, stage) = (clock::now(), Stage::of(frame));
        let mut book = lock(&self.book);
        book.link_bytes += frame.len() as u64;
        let Some((id, stage)) = stage else { return };
        // With dedicated mixers, the view is the first that a receiver hears.
        if matches!(stage, Stage::Request | Stage::Ring)
            && book.anycasts.iter().all(|(known, _)| *known != id)
        {
            let forgotten = (book.anycasts.len() + 1).saturating_sub(REMEMBERED);
            book.anycasts.drain(..forgotten);
            book.anycasts.push_back((id, Notes::default()));
        }
        drop(book);
        self.note(Some(id), |notes| {
            notes.links.entry(*peer).or_default().note(stage, now);
            notes.receiver.note(stage, now);
        });
    }

    fn take(&self, is_it: impl Fn(&AnycastId) -> bool) -> Notes {
        let anycasts = &mut lock(&self.book).anycasts;
        let found = anycasts
            .iter()
            .rposition(|(id, _)| is_it(id))
            .and_then(|place| anycasts.remove(place));
        found.map(|(_, notes)| notes).unwrap_or_default()
    }

    /// Its bytes are all since the last call, so that those of overlapping rounds add up.
    pub(super) fn of_sender(&self, id: AnycastId, parties: &[Peer]) -> SenderStamps {
        let Notes { sender, links, .. } = self.take(|known| *known == id);
        SenderStamps {
            links: parties
                .iter()
                .map(|peer| links.get(&peer.identity).copied().unwrap_or_default())
                .collect(),
            link_bytes: std::mem::take(&mut lock(&self.book).link_bytes),
            nym_address: self.address(),
            ..sender
        }
    }

    /// For the anycast with this digest.
    pub(super) fn of_receiver(&self, anycast: &str) -> ReceiverStamps {
        ReceiverStamps {
            nym_address: self.address(),
            ..self.take(|id| digest(id.to_string()) == anycast).receiver
        }
    }

    pub(super) fn address(&self) -> Option<String> {
        self.channel.as_ref().map(|channel| channel.address())
    }
}

impl Tap for Stopwatch {
    fn inbound(&self, from: &PublicIdentity, frame: &Bytes) {
        self.note_frame(from, frame);
        self.inner
            .tap
            .iter()
            .for_each(|tap| tap.inbound(from, frame));
    }

    fn outbound(&self, to: &PublicIdentity, frame: Bytes) -> Bytes {
        let frame = self
            .inner
            .tap
            .iter()
            .fold(frame, |frame, tap| tap.outbound(to, frame));
        self.note_frame(to, &frame);
        frame
    }

    fn ready(&self, submission: &[u8], at: Duration, delay: Delay) {
        let now = clock::now();
        self.note(
            AnycastId::of_submission(submission),
            |Notes { receiver, .. }| {
                (receiver.signed, receiver.ready) = (Some(now.min(at)), Some(at));
                (receiver.wait, receiver.longest_hold) = (delay.wait, delay.longest_hold);
            },
        );
    }
}

struct TimedChannel {
    inner: Arc<dyn AnonymousChannel>,
    stopwatch: Arc<Stopwatch>,
}

impl TimedChannel {
    fn note_departure(&self, message: &[u8]) {
        let now = clock::now();
        self.stopwatch.note(
            AnycastId::of_submission(message),
            |Notes { receiver, .. }| {
                receiver.sent.get_or_insert(now);
                receiver.channel_bytes += message.len() as u64;
            },
        );
    }
}

impl AnonymousChannel for TimedChannel {
    fn address(&self) -> String {
        self.inner.address()
    }

    fn send<'a>(
        &'a self,
        to: &'a str,
        message: &'a [u8],
    ) -> BoxFuture<'a, Result<(), ChannelError>> {
        self.note_departure(message);
        self.inner.send(to, message)
    }

    fn send_within<'a>(
        &'a self,
        to: &'a str,
        message: &'a [u8],
        limit: Duration,
    ) -> BoxFuture<'a, Result<(), ChannelError>> {
        self.note_departure(message);
        self.inner.send_within(to, message, limit)
    }

    fn receive(&self) -> BoxFuture<'_, Option<Vec<u8>>> {
        let note = |message: &Option<Vec<u8>>| {
            let (now, message) = (clock::now(), message.as_deref().unwrap_or_default());
            self.stopwatch.note(
                AnycastId::of_submission(message),
                |Notes { sender, .. }| {
                    let has_room = sender.arrivals.len() < MOST_ARRIVALS;
                    sender.arrivals.extend(
                        fingerprint_in(message)
                            .filter(|_| has_room)
                            .map(|key| (key, now)),
                    );
                },
            );
        };
        self.inner.receive().inspect(note).boxed()
    }
}
