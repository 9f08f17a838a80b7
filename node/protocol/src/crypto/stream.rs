//! Bodies of any size, in bounded memory: the STREAM construction of Hoang, Reyhanitabar, Rogaway
//! and Vizár, over AES-256-GCM. For `panini-node`: not a stable interface.
//!
//! Every chunk but the last is full. The last is shorter, empty if need be, and marked as the last.

pub use super::body::{CHUNK, TAG};
use aead::{
    AeadCore, AeadInPlace,
    consts::{U0, U12, U16},
    stream::{NewStream, StreamBE32, StreamPrimitive},
};
use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use subtle::ConditionallySelectable;

use crate::{
    AnycastId, SecretBytes, SecureRng,
    crypto::keys::{ContentKey, OpeningKey},
    crypto::submission::Key,
    crypto::{
        body::{Body, Digest},
        key_wrap::{WrappedKey, header, unwrap},
    },
    ids::{MessageId, random_message_id},
    meter::{self, Operation},
};

/// The digest of a ciphertext. It lets every receiver refuse a damaged body alike, with no key.
#[derive(Default)]
pub struct Checksum(blake3::Hasher);

impl Checksum {
    /// Adds the next bytes.
    pub fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    /// The digest of all bytes so far.
    pub fn finish(&self) -> Digest {
        self.0.finalize().into()
    }
}

/// Encrypts one body under a fresh key.
pub struct Encryptor {
    message: MessageId,
    key: Key,
    stream: StreamBE32<Gcm>,
    size: u64,
    plaintext: Checksum,
    ciphertext: Checksum,
}

/// What is known of a body once it is encrypted.
pub struct Encrypted {
    /// The message's new id.
    pub message: MessageId,
    /// The ciphertext's size and checksum.
    pub body: Body,
    /// The key that opens it.
    pub key: ContentKey,
    /// The digest of the plaintext. It confirms a guess of the message, so it is a secret.
    pub fingerprint: SecretBytes,
}

impl Encryptor {
    /// Begins a body, with a fresh key and id.
    pub fn new(rng: &mut impl SecureRng) -> Self {
        let key = Key::random(rng);
        Self {
            message: random_message_id(rng),
            stream: stream(&key),
            key,
            size: 0,
            plaintext: Checksum::default(),
            ciphertext: Checksum::default(),
        }
    }

    /// Like [`Self::new`], with an id that tells everyone that this is a rehearsal.
    pub fn for_rehearsal(rng: &mut impl SecureRng) -> Self {
        let mut encryptor = Self::new(rng);
        super::rehearsal::mark(&mut encryptor.message);
        encryptor
    }

    /// Encrypts the next chunk in place. One of fewer than [`CHUNK`] bytes ends the body.
    pub fn seal(&mut self, chunk: &mut Vec<u8>) {
        let position = (self.size / CHUNK as u64) as u32;
        meter::count(Operation::EncryptByte, chunk.len());
        self.size += chunk.len() as u64;
        self.plaintext.update(chunk);
        let last = chunk.len() < CHUNK;
        seal(&self.stream, position, last, &self.message, chunk);
        self.ciphertext.update(chunk);
    }

    /// Ends the body, after its last chunk.
    pub fn finish(mut self) -> Encrypted {
        let fingerprint = self.plaintext.finish().to_vec().into();
        // The hasher buffers its last block, and cannot be wiped otherwise.
        self.plaintext.update(&[0; 128]);
        std::hint::black_box(&self.plaintext);
        Encrypted {
            message: self.message,
            body: Body {
                size: self.size,
                digest: self.ciphertext.finish(),
                chunked: true,
            },
            key: ContentKey(self.key),
            fingerprint,
        }
    }
}

/// Tries a receiver's key on a body.
///
/// A failed decryption takes another path than a good one. So where the key does not fit, each
/// chunk is replaced by a decoy of its length, which does decrypt. Every receiver makes the decoys.
pub struct Opener {
    /// For the decoys, and for the body.
    streams: [StreamBE32<Gcm>; 2],
    associated: Vec<u8>,
    /// In place of a full chunk, and of the last.
    decoys: [Vec<u8>; 2],
    chunked: bool,
    position: u32,
    chunks: u64,
    readable: bool,
    buffer: SecretBytes,
}

impl Opener {
    /// Begins to try `key`, which may or may not open one of the wrapped keys.
    pub fn new(
        id: AnycastId,
        message: MessageId,
        body: &Body,
        key: &OpeningKey,
        wrapped_keys: &[WrappedKey],
        rng: &mut impl SecureRng,
    ) -> Self {
        let (content, drawn) = unwrap(&key.0, &header(id, message), wrapped_keys);
        let streams = [stream(&Key::random(rng)), stream(&content)];
        // The decoys are about as much work as a chunk.
        meter::count(Operation::DecryptByte, CHUNK);
        // A body that came in one frame is, by its nonce, a first chunk that is not marked as last.
        let (associated, last) = match body.chunked {
            true => (message.to_vec(), body.size as usize % CHUNK),
            false => (header(id, message), body.size as usize),
        };
        let decoys = [(0, CHUNK), (1, last)].map(|(position, length)| {
            let mut decoy = Vec::with_capacity(length + TAG);
            decoy.resize(length, 0);
            // The first pass turns the zeros into noise, which no disk can leave out.
            seal(&streams[0], position + 2, false, &[], &mut decoy);
            decoy.truncate(length);
            seal(&streams[0], position, false, &associated, &mut decoy);
            decoy
        });
        Self {
            streams,
            associated,
            decoys,
            chunked: body.chunked,
            position: 0,
            chunks: body.chunks(),
            readable: drawn.into(),
            buffer: Vec::with_capacity(CHUNK.max(last) + TAG).into(),
        }
    }

    /// The length of the chunk that [`Self::open`] takes next, until the body ends.
    pub fn wanted(&self) -> Option<usize> {
        (u64::from(self.position) < self.chunks)
            .then(|| self.decoys[usize::from(self.is_at_last())].len())
    }

    /// Returns the chunk's part of the message, or as much filler.
    pub fn open(&mut self, chunk: &[u8]) -> &[u8] {
        meter::count(Operation::DecryptByte, chunk.len());
        let (last, real) = (self.is_at_last(), u8::from(self.readable));
        let source = [&self.decoys[usize::from(last)][..], chunk][usize::from(real)];
        self.buffer.clear();
        self.buffer.extend_from_slice(source);
        let position = u32::conditional_select(&last.into(), &self.position, real.into());
        let opened = self.streams[usize::from(real)].decrypt_in_place(
            position,
            last & self.chunked & self.readable,
            &self.associated,
            &mut *self.buffer,
        );
        self.readable &= opened.is_ok();
        self.buffer.truncate(chunk.len().saturating_sub(TAG));
        self.position += 1;
        &self.buffer
    }

    /// The message in a body that is all in memory, if the key was drawn. The work is the same either way.
    pub fn open_all(mut self, mut ciphertext: &[u8]) -> Option<SecretBytes> {
        let mut message = SecretBytes::new(Vec::with_capacity(ciphertext.len()));
        while let Some(chunk) = self
            .wanted()
            .and_then(|length| ciphertext.split_off(..length))
        {
            message.extend_from_slice(self.open(chunk));
        }
        self.gave_the_message().then_some(message)
    }

    /// Whether the key was drawn, and every chunk so far has opened.
    pub fn is_readable(&self) -> bool {
        self.readable
    }

    /// Whether what [`Self::open`] returned is the whole message, unaltered.
    pub fn gave_the_message(&self) -> bool {
        self.readable & (u64::from(self.position) == self.chunks)
    }

    fn is_at_last(&self) -> bool {
        u64::from(self.position) + 1 == self.chunks
    }
}

fn seal(stream: &StreamBE32<Gcm>, position: u32, last: bool, header: &[u8], chunk: &mut Vec<u8>) {
    stream
        .encrypt_in_place(position, last, header, chunk)
        .expect("AES-GCM takes far more than a chunk");
}

/// The nonce's prefix is fixed because each key encrypts one body.
fn stream(key: &Key) -> StreamBE32<Gcm> {
    let key = UnboundKey::new(&AES_256_GCM, key.expose()).expect("the key has 32 bytes");
    StreamBE32::from_aead(Gcm(LessSafeKey::new(key)), &Default::default())
}

/// AWS-LC's AES-GCM, which interleaves its two passes, under the traits that STREAM is written for.
struct Gcm(LessSafeKey);

impl AeadCore for Gcm {
    type NonceSize = U12;
    type TagSize = U16;
    type CiphertextOverhead = U0;
}

impl AeadInPlace for Gcm {
    fn encrypt_in_place_detached(
        &self,
        nonce: &aead::Nonce<Self>,
        associated: &[u8],
        buffer: &mut [u8],
    ) -> aead::Result<aead::Tag<Self>> {
        let nonce = Nonce::assume_unique_for_key((*nonce).into());
        self.0
            .seal_in_place_separate_tag(nonce, Aad::from(associated), buffer)
            .map(|tag| aead::Tag::<Self>::clone_from_slice(tag.as_ref()))
            .map_err(|_| aead::Error)
    }

    fn decrypt_in_place_detached(
        &self,
        nonce: &aead::Nonce<Self>,
        associated: &[u8],
        buffer: &mut [u8],
        tag: &aead::Tag<Self>,
    ) -> aead::Result<()> {
        let nonce = Nonce::assume_unique_for_key((*nonce).into());
        self.0
            .open_in_place_separate_tag(nonce, Aad::from(associated), tag, buffer)
            .map(|_| ())
            .map_err(|_| aead::Error)
    }
}
