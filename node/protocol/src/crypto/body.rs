//! What is public about a ciphertext.

/// Bytes of the message in a full chunk.
pub const CHUNK: usize = 64 << 10;

/// Bytes that each chunk gains.
pub const TAG: usize = 16;

/// A BLAKE3 hash.
pub type Digest = [u8; 32];

/// Describes a ciphertext that travels beside its request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Body {
    /// The plaintext's length in bytes.
    pub size: u64,
    /// The ciphertext's checksum.
    pub digest: Digest,
    /// False for the body of an ordinary round, which is encrypted in one piece.
    pub chunked: bool,
}

impl Body {
    pub(crate) fn chunks(&self) -> u64 {
        match self.chunked {
            true => self.size / CHUNK as u64 + 1,
            false => 1,
        }
    }

    /// Bytes in the ciphertext.
    pub fn length(&self) -> u64 {
        self.size + self.chunks() * TAG as u64
    }
}
