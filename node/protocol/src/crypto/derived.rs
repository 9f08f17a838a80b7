//! Randomness that follows from a secret, for steps that must come out the same if a restored home
//! takes them again.

use rand::{CryptoRng, RngCore};
use zeroize::Zeroizing;

/// BLAKE3's keyed hash of a counter.
pub(crate) struct DerivedRng {
    key: Zeroizing<[u8; 32]>,
    counter: u64,
}

impl DerivedRng {
    /// `input` need not be secret.
    pub(crate) fn new(context: &str, secret: &[u8], input: &[u8]) -> Self {
        let key = Zeroizing::new(blake3::derive_key(context, secret));
        Self {
            key: Zeroizing::new(blake3::keyed_hash(&key, input).into()),
            counter: 0,
        }
    }
}

impl RngCore for DerivedRng {
    fn fill_bytes(&mut self, out: &mut [u8]) {
        for chunk in out.chunks_mut(32) {
            let block: Zeroizing<[u8; 32]> =
                Zeroizing::new(blake3::keyed_hash(&self.key, &self.counter.to_be_bytes()).into());
            chunk.copy_from_slice(&block[..chunk.len()]);
            self.counter += 1;
        }
    }

    fn try_fill_bytes(&mut self, out: &mut [u8]) -> Result<(), rand::Error> {
        self.fill_bytes(out);
        Ok(())
    }

    fn next_u32(&mut self) -> u32 {
        self.next_u64() as u32
    }

    fn next_u64(&mut self) -> u64 {
        let mut bytes = [0; 8];
        self.fill_bytes(&mut bytes);
        u64::from_le_bytes(bytes)
    }
}

impl CryptoRng for DerivedRng {}
