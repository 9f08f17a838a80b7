//! From the verified keys to every receiver's acknowledgement.

use std::{mem, time::Duration};

use bytes::Bytes;

use super::{Action, Anycast, Delivering, State};
use crate::{
    Rejection, SecretBytes, SecureRng,
    crypto::{
        distribution::Distribution,
        keys::KeySet,
        stream::{CHUNK, Encrypted, Encryptor, TAG},
    },
    limits::MAX_PIECE,
    replies::Replies,
    request::{Answer, RequestKind},
    wire::message::Message,
};

/// Bytes a second. All links are written at once, so no acknowledgement comes until nearly all
/// bytes are out. Distribution gets the time that takes at this rate, on top of T.
const SLOWEST_UPLINK: f64 = 5e6;

impl Anycast {
    /// Sets whether the ciphertext follows a request as a stream of pieces, as `panini` sends it. Only
    /// a receiver that carries requests out can take that.
    #[doc(hidden)]
    pub fn set_streaming(&mut self, streams: bool) {
        self.streams = streams;
    }

    /// Sets whether a streamed body follows its request at once, which saves a round trip. No receiver has
    /// any of a new body, so it need not be asked where to begin. With dedicated mixers that is always so.
    #[doc(hidden)]
    pub fn set_eager(&mut self, is_eager: bool) {
        self.is_eager = is_eager;
    }

    pub(super) fn draw(&mut self, keys: KeySet, now: Duration, rng: &mut impl SecureRng) {
        let (plaintext, receivers) = (
            mem::take(&mut self.order.message),
            self.order.receivers.len(),
        );
        let (message_id, message, body) = if self.streams {
            let (
                Encrypted {
                    message, body, key, ..
                },
                ciphertext,
            ) = encrypt(&plaintext, rng);
            let wrapped_keys = keys
                .draw(self.order.actual, rng)
                .wrap(self.id, message, &key);
            (
                message,
                Message::PeerRequest(message, RequestKind::Deliver { body, wrapped_keys }),
                Some(ciphertext),
            )
        } else {
            let whole = Distribution::seal(self.id, keys, self.order.actual, plaintext, rng);
            (whole.message_id, Message::Distribution(whole), None)
        };
        let frame = message.sign(self.id, &self.identity);
        self.actions.push_back(Action::Broadcast(frame.clone()));
        let bytes = (frame.len() + body.as_ref().map_or(0, Bytes::len)) as f64 * receivers as f64;
        self.deadline = now + self.order.timeout + Duration::from_secs_f64(bytes / SLOWEST_UPLINK);
        let is_eager = self.is_eager || !self.order.channel.dedicated_mixers().is_empty();
        if let Some(body) = body.as_ref().filter(|_| is_eager) {
            self.actions.extend(
                body.chunks(MAX_PIECE)
                    .map(|piece| Action::Broadcast(body.slice_ref(piece))),
            );
        }
        let (has_body, replies) = (vec![is_eager; receivers], Replies::new(receivers));
        self.state = State::Delivering(Box::new(Delivering {
            frame,
            message_id,
            body,
            has_body,
            replies,
        }));
    }

    pub(super) fn on_delivery_answer(
        &mut self,
        from: usize,
        message: Message,
        now: Duration,
    ) -> Result<(), Rejection> {
        let State::Delivering(delivering) = &mut self.state else {
            return Err(Rejection::OutOfTurn);
        };
        match (message, &delivering.body) {
            // A receiver that asked again and again would have the body queued each time.
            (Message::Answer(id, Answer::SendFrom(offset)), Some(body))
                if id == delivering.message_id
                    && !mem::replace(&mut delivering.has_body[from], true) =>
            {
                let rest = body
                    .get(usize::try_from(offset).unwrap_or(usize::MAX)..)
                    .ok_or(Rejection::Malformed)?;
                let send = |piece: &[u8]| Action::Send {
                    to: from,
                    frame: body.slice_ref(piece),
                };
                self.actions.extend(rest.chunks(MAX_PIECE).map(send));
            }
            (Message::Answer(id, Answer::Done), Some(_)) | (Message::Acknowledgement(id), None)
                if id == delivering.message_id =>
            {
                let is_complete = delivering.replies.answer(from, ())?.is_some();
                self.deadline = self.deadline.max(now + self.order.timeout);
                if is_complete {
                    self.finish(Ok(()));
                }
            }
            _ => return Err(Rejection::OutOfTurn),
        }
        Ok(())
    }
}

fn encrypt(plaintext: &[u8], rng: &mut impl SecureRng) -> (Encrypted, Bytes) {
    let (mut encryptor, chunks) = (Encryptor::new(rng), plaintext.len() / CHUNK + 1);
    let mut ciphertext = Vec::with_capacity(plaintext.len() + chunks * TAG);
    let mut chunk = SecretBytes::new(Vec::with_capacity(plaintext.len().min(CHUNK) + TAG));
    for start in (0..chunks).map(|index| index * CHUNK) {
        chunk.clear();
        chunk.extend_from_slice(&plaintext[start..plaintext.len().min(start + CHUNK)]);
        encryptor.seal(&mut chunk);
        ciphertext.extend_from_slice(&chunk);
    }
    (encryptor.finish(), ciphertext.into())
}
