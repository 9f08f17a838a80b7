//! How a simulator learns what the state machines compute, and spares itself the signatures.
//!
//! All of it takes the feature `testbed`, and holds only on the calling thread, for the length of
//! one call to `Machine::run`. No key comes from here: keys come from the caller's generator.

#![cfg_attr(not(feature = "testbed"), allow(dead_code))]

use std::cell::Cell;

/// A unit of computing, whose cost is the same each time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// Signing a frame, apart from hashing it.
    SignFrame,
    /// Verifying a frame, apart from hashing it.
    VerifyFrame,
    /// Hashing one byte of a frame.
    HashByte,
    /// Encrypting one byte of a message, with its checksums.
    EncryptByte,
    /// Trying a key on one byte of a message.
    DecryptByte,
    /// Making a ring key pair.
    MakeRingKey,
    /// Checking one key of a ring.
    ReadRingKey,
    /// One multiplication of a point, while a ring signature is made.
    RingSignTerm,
    /// The same, while ring signatures are verified.
    RingVerifyTerm,
    /// Making the key pair for a layer of the shuffle.
    MakeLayerKey,
    /// Adding one layer to an onion.
    SealLayer,
    /// Removing an outer layer.
    OpenLayer,
    /// Removing an innermost layer that is X25519 alone.
    OpenInnermost,
    /// Making the key pair for a hybrid innermost layer.
    MakeHybridKey,
    /// Adding such a layer.
    SealHybrid,
    /// Removing it.
    OpenHybrid,
}

impl Operation {
    /// How many kinds there are.
    pub const KINDS: usize = Self::OpenHybrid as usize + 1;
}

/// How often each [`Operation`] was done, by its number.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Work {
    /// On the party's own thread.
    pub own: [u64; Operation::KINDS],
    /// On further threads meanwhile, as shares of a batch.
    pub beside: [u64; Operation::KINDS],
}

/// A simulated party's computer.
#[derive(Clone, Copy, Debug)]
pub struct Machine {
    /// The cores that it shares a batch among.
    pub cores: usize,
    /// Hashes of the same length stand in for ECDSA and ring signatures. They catch an altered or
    /// misplaced message as those do, but anyone could forge them.
    pub skips_signatures: bool,
}

thread_local! {
    static MACHINE: Cell<Option<Machine>> = const { Cell::new(None) };
    static WORK: Cell<Work> = Cell::default();
    static IS_BESIDE: Cell<bool> = const { Cell::new(false) };
}

impl Machine {
    /// Does `step` as this machine would, and returns what that took.
    #[cfg(feature = "testbed")]
    pub fn run<T>(self, step: impl FnOnce() -> T) -> (T, Work) {
        /// Ends the simulation even if the step panics.
        struct End;
        impl Drop for End {
            fn drop(&mut self) {
                MACHINE.set(None);
                IS_BESIDE.set(false);
            }
        }
        let _end = End;
        MACHINE.set(Some(self));
        WORK.take();
        (step(), WORK.take())
    }
}

/// The machine that this thread is simulating, if any.
pub(crate) fn machine() -> Option<Machine> {
    cfg!(feature = "testbed").then(|| MACHINE.get()).flatten()
}

pub(crate) fn skips_signatures() -> bool {
    machine().is_some_and(|machine| machine.skips_signatures)
}

pub(crate) fn count(operation: Operation, times: usize) {
    if machine().is_some() {
        let mut work = WORK.get();
        let counts = if IS_BESIDE.get() {
            &mut work.beside
        } else {
            &mut work.own
        };
        counts[operation as usize] += times as u64;
        WORK.set(work);
    }
}

/// Counts `work` as done on another thread.
pub(crate) fn beside<T>(work: impl FnOnce() -> T) -> T {
    let earlier = IS_BESIDE.replace(true);
    let output = work();
    IS_BESIDE.set(earlier);
    output
}

/// Fills `signature` with what stands in for one by `signer` over `parts`.
pub(crate) fn stand_in(signer: &[u8], parts: &[&[u8]], signature: &mut [u8]) {
    let mut hasher = blake3::Hasher::new();
    hasher.update(signer);
    parts.iter().for_each(|part| _ = hasher.update(part));
    hasher.finalize_xof().fill(signature);
}
