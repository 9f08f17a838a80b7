//! The exchange of frames on one link to a receiver.

use std::{io, sync::Arc, time::Duration};

use bytes::Bytes;
use panini_protocol::{
    PublicIdentity, Rejection,
    errand::{Answer, Errand, Task},
    receiver::{Job, Response, Step},
};
use tokio::{sync::mpsc, task::spawn_blocking, time::timeout};

use super::{
    Afterwards, Begun, Intake,
    actor::{Frame, Retire},
    listener::{Listener, PATIENCE},
};
use crate::link::Link;

/// For the next byte of a body.
const BODY_PATIENCE: Duration = Duration::from_secs(30);

/// Pieces of a body that may wait for the disk.
const PIECES_AHEAD: usize = 4;

pub(super) struct Conversation {
    pub(super) listener: Arc<Listener>,
    pub(super) link: Link,
    pub(super) peer: PublicIdentity,
}

/// Tries a key. It neither logs nor touches the network.
type Opening = Box<dyn FnOnce() + Send>;

impl Conversation {
    pub(super) async fn hold(self) {
        match self.converse().await {
            // The link is closed by now.
            Ok(Some(opening)) => drop(spawn_blocking(opening)),
            Ok(None) => {}
            Err(error) => tracing::warn!("dropped the link to a sender: {error}"),
        }
    }

    async fn converse(mut self) -> io::Result<Option<Opening>> {
        let mut silence = PATIENCE;
        loop {
            let frame = self.link.reader.frame_unless_silent_for(silence).await?;
            let step = self.accept(frame).await?;
            let step = step.map_err(|rejection| {
                io::Error::other(format!("a frame was refused: {rejection}"))
            })?;
            match step {
                Step::Respond(Response::Reply { frame, patience }) => {
                    self.write(frame).await?;
                    silence = patience;
                }
                Step::Respond(Response::Submit {
                    address,
                    submission,
                }) => {
                    let channel = self.listener.channel.as_ref().ok_or_else(|| {
                        io::Error::other("it asked for Nym, which this receiver has not joined")
                    })?;
                    for _ in 0..self.listener.copies {
                        timeout(silence, channel.send(&address, &submission))
                            .await?
                            .map_err(io::Error::other)?;
                    }
                }
                Step::Respond(Response::Close { frame, sealed }) => {
                    let (store, sender) = (self.listener.store.clone(), self.peer);
                    self.close_with(frame).await;
                    return Ok(
                        sealed.map(|sealed| Box::new(move || store.open(sender, sealed)) as _)
                    );
                }
                Step::Carry(job) => return self.carry_out(job).await,
            }
        }
    }

    /// A guest never reaches the state machine.
    async fn accept(&self, frame: Bytes) -> io::Result<Result<Step, Rejection>> {
        let (listener, sender) = (&self.listener, self.peer);
        let frame = listener.instruments.inbound(&sender, frame);
        if listener.trusted.contains(&sender) {
            return listener
                .actor
                .send(Frame { sender, frame })
                .await
                .map_err(io::Error::other);
        }
        Ok(
            Errand::verify(&frame, &sender).and_then(|errand| match errand.task {
                Task::Release { .. } | Task::Withdraw { .. } => Ok(Step::Carry(Job {
                    errand,
                    key: None,
                    body: None,
                })),
                _ => Err(Rejection::OutOfTurn),
            }),
        )
    }

    async fn carry_out(mut self, Job { errand, key, body }: Job) -> io::Result<Option<Opening>> {
        let (listener, sender, errand) = (self.listener.clone(), self.peer, Arc::new(errand));
        let (store, asked) = (listener.store.clone(), errand.clone());
        let begun = spawn_blocking(move || store.begin(sender, &asked, key)).await?;
        let (answer, afterwards) = match (begun, body) {
            (Begun::Answered(answer, afterwards), _) => (answer, afterwards),
            (Begun::Wants(intake), Some(body)) => {
                let rest = body.slice(body.len().min(intake.missing().start as usize)..);
                spawn_blocking(move || fill(intake, [rest].into_iter())).await??
            }
            (Begun::Wants(intake), None) => self.read_body(&errand, intake).await?,
        };
        let mut is_first = false;
        if answer == Answer::Done
            && matches!(errand.task, Task::Keep | Task::Deliver { .. } | Task::Erase)
        {
            let (anycast, message) = (errand.anycast, errand.message);
            is_first = listener
                .actor
                .send(Retire {
                    sender,
                    anycast,
                    message,
                })
                .await
                .map_err(io::Error::other)?;
        }
        self.close_with(errand.answer(answer, &listener.identity))
            .await;
        Ok(afterwards.map(|afterwards| Box::new(move || afterwards(is_first)) as _))
    }

    async fn read_body(
        &mut self,
        errand: &Errand,
        intake: Box<dyn Intake>,
    ) -> io::Result<(Answer, Option<Afterwards>)> {
        let missing = intake.missing();
        self.write(errand.answer(Answer::SendFrom(missing.start), &self.listener.identity))
            .await?;
        let (pieces, mut arriving) = mpsc::channel(PIECES_AHEAD);
        let filling =
            spawn_blocking(move || fill(intake, std::iter::from_fn(|| arriving.blocking_recv())));
        let mut left = missing.end - missing.start;
        self.link.reader.expect_pieces();
        while left > 0 {
            let piece = self
                .link
                .reader
                .frame_unless_silent_for(BODY_PATIENCE)
                .await?;
            left = left
                .checked_sub(piece.len() as u64)
                .filter(|_| !piece.is_empty())
                .ok_or_else(|| {
                    io::Error::other("a body does not have the length that was announced")
                })?;
            if pieces.send(piece).await.is_err() {
                break;
            }
        }
        drop(pieces);
        filling.await?
    }

    async fn write(&mut self, frame: Bytes) -> io::Result<()> {
        let frame = self.listener.instruments.outbound(&self.peer, frame);
        timeout(PATIENCE, self.link.writer.frame(frame)).await?
    }

    /// A ciphertext that is whole is opened even if the sender never hears so.
    async fn close_with(self, frame: Bytes) {
        let frame = self.listener.instruments.outbound(&self.peer, frame);
        timeout(PATIENCE, self.link.writer.close_with(frame))
            .await
            .ok();
    }
}

/// A body that ends early is left as it is, to be resumed.
fn fill(
    mut intake: Box<dyn Intake>,
    pieces: impl Iterator<Item = Bytes>,
) -> io::Result<(Answer, Option<Afterwards>)> {
    for piece in pieces {
        if let Err(answer) = intake.write(&piece) {
            return Ok((answer, None));
        }
    }
    match intake.missing().is_empty() {
        true => Ok(intake.finish()),
        false => Err(io::ErrorKind::UnexpectedEof.into()),
    }
}
