//! The exchange of frames on one link to a receiver.

use std::{collections::BTreeSet, io, sync::Arc, time::Duration};

use actix::Addr;
use bytes::Bytes;
use futures::{FutureExt, future::join};
use panini_protocol::{
    Identity, PublicIdentity, Rejection,
    receiver::{Delay, Job, Response, Step},
    request::{Answer, PeerRequest, RequestKind},
};
use tokio::time::{Instant, timeout, timeout_at};

use super::{
    actor::{Frame, ReceiverActor, Retire},
    store::{Afterwards, Begun, Intake, Store},
};
use crate::{
    AnonymousChannel,
    actors::instruments::Instruments,
    clock,
    system::{blocking, detach},
    transport::{LONGEST_IDLE, Link},
};

/// The next byte of a body may take as long as so many steps.
const BODY_STEPS: u32 = 3;

/// While a body comes, the sender is told this often how much has.
const ACKNOWLEDGE_EVERY: Duration = Duration::from_secs(1);

/// A body of up to so many bytes is taken into memory in less time than another thread needs to wake.
const SMALL_BODY: u64 = 16 << 10;

/// What all links to one receiver share.
pub(super) struct Service {
    pub(super) actor: Addr<ReceiverActor>,
    pub(super) channel: Option<Arc<dyn AnonymousChannel>>,
    pub(super) copies: usize,
    pub(super) instruments: Instruments,
    pub(super) identity: Arc<Identity>,
    pub(super) trusted: BTreeSet<PublicIdentity>,
    pub(super) store: Arc<dyn Store>,
}

impl Service {
    pub(super) fn trusts(&self, peer: &PublicIdentity) -> bool {
        self.store
            .trusts(peer)
            .unwrap_or(self.trusted.contains(peer))
    }
}

pub(super) struct Conversation {
    pub(super) service: Arc<Service>,
    pub(super) link: Link,
    pub(super) peer: PublicIdentity,
}

/// Tries a key. It neither logs nor touches the network.
type Opening = Box<dyn FnOnce() + Send>;

impl Conversation {
    pub(super) async fn hold(self) {
        match self.converse().await {
            // The link is closed by now.
            Ok(Some(opening)) => detach(opening),
            Ok(None) => {}
            Err(error) => tracing::warn!("dropped the link to a sender: {error}"),
        }
    }

    async fn converse(mut self) -> io::Result<Option<Opening>> {
        let mut silence = self.service.store.step_timeout();
        let mut is_idle = false;
        loop {
            let frame = match self.link.reader.frame_unless_silent_for(silence).await {
                Err(_) if is_idle => return Ok(None),
                frame => frame?,
            };
            is_idle = false;
            let arrived = clock::now();
            let step = self.accept(frame).await?;
            let step = step.map_err(|rejection| {
                io::Error::other(format!("a frame was refused: {rejection}"))
            })?;
            let (frame, opening) = match step {
                Step::Respond(Response::Reply { frame, patience }) => {
                    self.write(frame).await?;
                    silence = patience;
                    continue;
                }
                Step::Respond(Response::Submit {
                    address,
                    submission,
                }) => {
                    self.submit(&address, &submission, (arrived, Delay::default()), silence)
                        .await?;
                    continue;
                }
                Step::SubmitLater {
                    address,
                    submission,
                    delay,
                    patience,
                } => {
                    silence = patience;
                    self.submit(&address, &submission, (arrived, delay), silence)
                        .await?;
                    continue;
                }
                Step::Respond(Response::Close { frame, sealed }) => {
                    let (store, sender) = (self.service.store.clone(), self.peer);
                    (
                        frame,
                        sealed
                            .map(|sealed| Box::new(move || store.open(sender, sealed)) as Opening),
                    )
                }
                Step::Carry(job) => self.carry_out(job).await?,
            };
            if !self.link.is_kept {
                self.close_with(frame).await;
                return Ok(opening);
            }
            // The acknowledgement is out before the key is tried, as it is on a link that closes.
            let written = self.write(frame).await;
            opening.into_iter().for_each(detach);
            written?;
            self.link.reader.expect_messages();
            (is_idle, silence) = (true, LONGEST_IDLE);
        }
    }

    /// Puts the key on the anonymous channel, after the delay from when the ring `arrived`.
    async fn submit(
        &self,
        address: &str,
        submission: &[u8],
        (arrived, delay): (Duration, Delay),
        silence: Duration,
    ) -> io::Result<()> {
        let channel = self.service.channel.as_ref().ok_or_else(|| {
            io::Error::other("it asked for Nym, which this receiver has not joined")
        })?;
        let now = clock::now();
        let ready = now.max(arrived + delay.wait);
        if let Some(tap) = &self.service.instruments.tap {
            tap.ready(submission, ready, delay);
        }
        if delay != Delay::default() {
            tokio::time::sleep(ready + delay.hold - now).await;
        }
        // The link may be silent for twice the sender's timeout T, and keys count for T.
        let limit = silence / 2;
        for _ in 0..self.service.copies {
            timeout(silence, channel.send_within(address, submission, limit))
                .await?
                .map_err(io::Error::other)?;
        }
        Ok(())
    }

    /// A guest never reaches the state machine.
    async fn accept(&self, frame: Bytes) -> io::Result<Result<Step, Rejection>> {
        let (service, sender) = (&self.service, self.peer);
        let frame = service.instruments.inbound(&sender, frame);
        if service.trusts(&sender) {
            return service
                .actor
                .send(Frame { sender, frame })
                .await
                .map_err(io::Error::other);
        }
        Ok(
            PeerRequest::verify(&frame, &sender).and_then(|request| match request.kind {
                RequestKind::Release { .. }
                | RequestKind::Withdraw { .. }
                | RequestKind::ShowToken { .. }
                | RequestKind::NewLock { .. }
                | RequestKind::AskForToken { .. } => Ok(Step::Carry(Job {
                    request,
                    key: None,
                    body: None,
                })),
                _ => Err(Rejection::OutOfTurn),
            }),
        )
    }

    /// Returns the answer, and what is to be done once that is out.
    async fn carry_out(
        &mut self,
        Job { request, key, body }: Job,
    ) -> io::Result<(Bytes, Option<Opening>)> {
        let (service, sender, request) = (self.service.clone(), self.peer, Arc::new(request));
        let (store, asked) = (service.store.clone(), request.clone());
        let begun = match store.is_disk() {
            true => blocking(move || io::Result::Ok(store.begin(sender, &asked, key))).await?,
            false => store.begin(sender, &asked, key),
        };
        let (answer, afterwards) = match (begun, body) {
            (Begun::Answered(answer, afterwards), _) => (answer, afterwards),
            (Begun::Wants(intake), Some(body)) => {
                let rest = body.slice(body.len().min(intake.missing().start as usize)..);
                self.finish(intake, rest).await?
            }
            (Begun::Wants(intake), None) => self.read_body(&request, intake).await?,
        };
        let mut is_first = false;
        if answer == Answer::Done
            && matches!(
                request.kind,
                RequestKind::Keep
                    | RequestKind::Deliver { .. }
                    | RequestKind::RatchetedDeliver { .. }
                    | RequestKind::Erase
            )
        {
            let (anycast, message) = (request.anycast, request.message);
            is_first = service
                .actor
                .send(Retire {
                    sender,
                    anycast,
                    message,
                })
                .await
                .map_err(io::Error::other)?;
        }
        let opening =
            afterwards.map(|afterwards| Box::new(move || afterwards(is_first)) as Opening);
        Ok((request.answer(answer, &service.identity), opening))
    }

    async fn read_body(
        &mut self,
        request: &PeerRequest,
        mut intake: Box<dyn Intake>,
    ) -> io::Result<(Answer, Option<Afterwards>)> {
        let missing = intake.missing();
        let (mut left, mut piece) = (missing.end - missing.start, Bytes::new());
        self.link.reader.expect_pieces();
        // A sender that has begun without being asked need not be. It cannot know what a disk has already.
        let is_in_memory = !self.service.store.is_disk();
        let mut arrived = is_in_memory
            .then(|| self.link.reader.frame().now_or_never())
            .flatten();
        if arrived.is_none() {
            self.write(request.answer(Answer::SendFrom(missing.start), &self.service.identity))
                .await?;
        }
        let mut due = Instant::now() + ACKNOWLEDGE_EVERY;
        while left > 0 {
            // The disk takes one piece while the link brings the next. A body that ends early is
            // left as it is, to be resumed.
            let writing = async move {
                match piece.is_empty() {
                    true => Ok(Ok(intake)),
                    false => {
                        blocking(move || io::Result::Ok(intake.write(&piece).map(|()| intake)))
                            .await
                    }
                }
            };
            let reading = async {
                match arrived.take() {
                    Some(piece) => piece,
                    None => self.next_piece(request, missing.end - left, &mut due).await,
                }
            };
            let (written, next) = join(writing, reading).await;
            intake = match written? {
                Ok(intake) => intake,
                Err(refusal) => return Ok((refusal, None)),
            };
            piece = self.service.instruments.inbound(&self.peer, next?);
            left = left
                .checked_sub(piece.len() as u64)
                .filter(|_| !piece.is_empty())
                .ok_or_else(|| {
                    io::Error::other("a body does not have the length that was announced")
                })?;
        }
        self.finish(intake, piece).await
    }

    /// Writes the last piece of a body, and has the store check the whole.
    async fn finish(
        &mut self,
        mut intake: Box<dyn Intake>,
        last: Bytes,
    ) -> io::Result<(Answer, Option<Afterwards>)> {
        let is_quick = !self.service.store.is_disk() && intake.missing().end <= SMALL_BODY;
        let finish = move || match intake.write(&last) {
            Err(refusal) => Ok((refusal, None)),
            Ok(()) if intake.missing().is_empty() => Ok(intake.finish()),
            Ok(()) => Err(io::ErrorKind::UnexpectedEof.into()),
        };
        if is_quick {
            finish()
        } else {
            blocking(finish).await
        }
    }

    /// Waits for the piece after `offset`, and acknowledges what has come whenever that is `due`.
    /// The sender cannot tell by itself, since sockets and `tor` take megabytes before any has left.
    async fn next_piece(
        &mut self,
        request: &PeerRequest,
        offset: u64,
        due: &mut Instant,
    ) -> io::Result<Bytes> {
        let silence = self.service.store.step_timeout() * BODY_STEPS;
        if !self.link.is_revised {
            return self.link.reader.frame_unless_silent_for(silence).await;
        }
        let (mut acknowledged, mut heard) = (None, Instant::now());
        loop {
            if Instant::now() >= *due {
                *due = Instant::now() + ACKNOWLEDGE_EVERY;
                let reached = offset + self.link.reader.buffered() as u64;
                if acknowledged.replace(reached) != Some(reached) {
                    heard = Instant::now();
                    self.write(request.answer(Answer::SendFrom(reached), &self.service.identity))
                        .await?;
                }
            }
            match timeout_at(*due, self.link.reader.frame()).await {
                Err(_) if heard.elapsed() < silence => {}
                piece => return piece?,
            }
        }
    }

    async fn write(&mut self, frame: Bytes) -> io::Result<()> {
        let frame = self.service.instruments.outbound(&self.peer, frame);
        timeout(
            self.service.store.step_timeout(),
            self.link.writer.frame(frame),
        )
        .await?
    }

    /// A ciphertext that is whole is opened even if the sender never hears so.
    async fn close_with(self, frame: Bytes) {
        let frame = self.service.instruments.outbound(&self.peer, frame);
        timeout(
            self.service.store.step_timeout(),
            self.link.writer.close_with(frame),
        )
        .await
        .ok();
    }
}
