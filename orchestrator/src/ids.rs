//! Random names and seeds, and the digest that stands for a secret or a long text.

use sha2::{Digest, Sha256};

/// Names a run, its folder and its containers.
pub fn new_id() -> String {
    hex::encode(rand::random::<[u8; 4]>())
}

/// Small enough to survive tools that read JSON numbers as floats.
pub fn new_seed() -> u64 {
    rand::random::<u32>().into()
}

/// SHA-256, in hex.
pub fn digest(bytes: impl AsRef<[u8]>) -> String {
    hex::encode(Sha256::digest(bytes))
}
