//! The store of a receiver without a disk: it opens each message in memory, and hands it over.

use std::{ops::Range, sync::Arc};

use crate::system::Random;
use panini_protocol::{
    AnycastId, PublicIdentity, Refusal, Sealed, SecretBytes,
    keys::{HeldKey, OpeningKey},
    request::{Answer, Body, MessageId, PeerRequest, RequestKind, WrappedKey},
    stream::{Checksum, Opener},
};

use super::{Afterwards, Begun, Delivery, Intake, Store};
use crate::clock;

#[derive(Clone)]
pub(super) struct Memory {
    pub(super) deliver: Arc<dyn Fn(Delivery) + Send + Sync>,
    pub(super) trusted_mixers: Arc<[PublicIdentity]>,
}

impl Memory {
    fn deliver(
        &self,
        sender: PublicIdentity,
        anycast: AnycastId,
        size: usize,
        message: Option<SecretBytes>,
    ) {
        let at = clock::now();
        (self.deliver)(Delivery {
            anycast,
            sender,
            at,
            size,
            message,
        });
    }
}

impl Store for Memory {
    fn is_disk(&self) -> bool {
        false
    }

    fn trusted_mixers(&self) -> Vec<PublicIdentity> {
        self.trusted_mixers.to_vec()
    }

    fn begin(&self, sender: PublicIdentity, request: &PeerRequest, key: Option<HeldKey>) -> Begun {
        let (RequestKind::Deliver { body, wrapped_keys }, Some(key)) = (&request.kind, key) else {
            return Begun::Answered(Answer::Refused(Refusal::NotAllowed), None);
        };
        Begun::Wants(Box::new(Buffer {
            memory: self.clone(),
            sender,
            anycast: request.anycast,
            message: request.message,
            body: *body,
            key: key.for_message(request.anycast, request.message),
            wrapped_keys: wrapped_keys.clone(),
            ciphertext: Vec::new(),
        }))
    }

    fn open(&self, sender: PublicIdentity, sealed: Sealed) {
        let (anycast, size) = (sealed.anycast(), sealed.size());
        self.deliver(sender, anycast, size, sealed.open());
    }
}

/// A streamed body. The state machine has checked that it is within the limit for memory.
struct Buffer {
    memory: Memory,
    sender: PublicIdentity,
    anycast: AnycastId,
    message: MessageId,
    body: Body,
    key: OpeningKey,
    wrapped_keys: Vec<WrappedKey>,
    ciphertext: Vec<u8>,
}

impl Buffer {
    fn open(self) {
        let (id, size) = (self.anycast, self.body.size as usize);
        let opener = Opener::new(
            id,
            self.message,
            &self.body,
            &self.key,
            &self.wrapped_keys,
            &mut Random,
        );
        let message = opener.open_all(&self.ciphertext);
        self.memory.deliver(self.sender, id, size, message);
    }
}

impl Intake for Buffer {
    fn missing(&self) -> Range<u64> {
        self.ciphertext.len() as u64..self.body.length()
    }

    fn write(&mut self, piece: &[u8]) -> Result<(), Answer> {
        self.ciphertext.extend_from_slice(piece);
        Ok(())
    }

    fn finish(self: Box<Self>) -> (Answer, Option<Afterwards>) {
        let mut checksum = Checksum::default();
        checksum.update(&self.ciphertext);
        if checksum.finish() != self.body.digest {
            return (Answer::Refused(Refusal::Damaged), None);
        }
        let open = move |is_first: bool| {
            if is_first {
                self.open();
            }
        };
        (Answer::Done, Some(Box::new(open)))
    }
}
