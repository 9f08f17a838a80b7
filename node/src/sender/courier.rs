//! Carries one errand to one peer, with its body if the peer asks for that.

use std::{fs::File, io, os::unix::fs::FileExt, sync::Arc, time::Duration};

use bytes::Bytes;
use panini_protocol::{
    Identity,
    errand::{Answer, Errand},
};
use rustls::{AlertDescription, Error as TlsError};
use tokio::{task::spawn_blocking, time::timeout};

use super::Peer;
use crate::link::{Credentials, Link, MAX_PIECE, Writer};

/// Bytes a second at which a receiver is trusted to sync a body, or to read back what it has.
const SLOWEST_DISK: u64 = 10_000_000;

/// The pieces in flight to all receivers take about this much memory together.
const PIECES_BUDGET: usize = 8 << 20;

#[derive(Clone)]
pub(crate) struct Courier {
    identity: Arc<Identity>,
    credentials: Credentials,
    /// For each step: the connection, a write, an answer.
    patience: Duration,
}

/// An errand that is signed once, however many get it.
pub(crate) struct Letter {
    errand: Errand,
    frame: Bytes,
}

pub(crate) struct Parcel<'a> {
    pub(crate) file: &'a Arc<File>,
    pub(crate) length: u64,
    /// How many are sent it at once.
    pub(crate) receivers: usize,
    /// Is told how far into the body this receiver is.
    pub(crate) progress: &'a (dyn Fn(u64) + Sync),
}

impl Courier {
    pub(crate) fn new(identity: Arc<Identity>, patience: Duration) -> io::Result<Self> {
        let credentials = Credentials::new(&identity)?;
        Ok(Self {
            identity,
            credentials,
            patience,
        })
    }

    pub(crate) fn sign(&self, errand: Errand) -> Letter {
        let frame = errand.sign(&self.identity);
        Letter { errand, frame }
    }

    /// An error's text is fit to follow the peer's name.
    pub(crate) async fn carry(
        &self,
        peer: &Peer,
        letter: &Letter,
        parcel: Option<Parcel<'_>>,
    ) -> io::Result<Answer> {
        self.exchange(peer, letter, parcel).await.map_err(explain)
    }

    async fn exchange(
        &self,
        peer: &Peer,
        letter: &Letter,
        parcel: Option<Parcel<'_>>,
    ) -> io::Result<Answer> {
        let Link {
            mut reader,
            mut writer,
        } = timeout(self.patience, Link::dial(&self.credentials, peer)).await??;
        let length = parcel.as_ref().map_or(0, |parcel| parcel.length);
        let patience = self.patience + Duration::from_secs(length / SLOWEST_DISK);
        let mut answer = async || {
            let frame = timeout(patience, reader.frame()).await??;
            let answer = letter.errand.read_answer(&frame, &peer.identity);
            answer.map_err(|rejection| {
                io::Error::other(format!("its answer was refused: {rejection}"))
            })
        };
        timeout(self.patience, writer.frame(letter.frame.clone())).await??;
        match (answer().await?, parcel) {
            (Answer::SendFrom(offset), Some(parcel)) => {
                parcel.write(&mut writer, offset, patience).await?;
                answer().await
            }
            (answer, _) => Ok(answer),
        }
    }
}

impl Parcel<'_> {
    async fn write(
        &self,
        writer: &mut Writer,
        mut offset: u64,
        patience: Duration,
    ) -> io::Result<()> {
        let piece = (PIECES_BUDGET / self.receivers.max(1)).clamp(16 << 10, MAX_PIECE) as u64;
        let mut buffer = Vec::new();
        while offset < self.length {
            let (file, length) = (self.file.clone(), piece.min(self.length - offset));
            let read = spawn_blocking(move || {
                buffer.resize(length as usize, 0);
                file.read_exact_at(&mut buffer, offset).map(|()| buffer)
            });
            buffer = read.await?.map_err(|error| {
                io::Error::other(format!("the ciphertext here cannot be read: {error}"))
            })?;
            timeout(patience, writer.frame(&buffer[..])).await??;
            offset += length;
            (self.progress)(offset);
        }
        Ok(())
    }
}

fn explain(error: io::Error) -> io::Error {
    let tls = error
        .get_ref()
        .and_then(|inner| inner.downcast_ref::<TlsError>());
    let text = match (tls, error.kind()) {
        (Some(TlsError::AlertReceived(AlertDescription::AccessDenied)), _) => {
            "it does not trust this card; its owner must add the card to the --trust file"
        }
        (Some(TlsError::InvalidCertificate(_)), _) => {
            "whoever listens there has another key than the card"
        }
        (_, io::ErrorKind::TimedOut) => "it did not answer in time",
        (_, io::ErrorKind::ConnectionRefused) => "nothing listens there",
        (_, io::ErrorKind::UnexpectedEof) => {
            "it closed the link; it may have stopped, or run an older release"
        }
        _ => return error,
    };
    io::Error::new(error.kind(), text)
}

/// Why an errand was not done, in words that follow the peer's name.
pub(crate) fn reason(outcome: &io::Result<Answer>) -> String {
    match outcome {
        Ok(Answer::Refused(refusal)) => refusal.to_string(),
        Ok(_) => "its answer does not fit the request".into(),
        Err(error) => error.to_string(),
    }
}
