//! The hook through which a testbed reads a party's secrets. Without the `testbed` feature, nothing
//! can be attached to it.

#[cfg(feature = "testbed")]
use std::sync::Arc;

/// What a party draws for one anycast. With the frames that it gets, these make up its state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Secret {
    /// The secret half of its ring key.
    Ring,
    /// The secret that opens its layer of the shuffle.
    Layer,
    /// The key that a receiver submits.
    Key,
    /// What its key and its onion are made from, in the accountable shuffle.
    Seed,
    /// An anycast's id, and a fingerprint of the key that a receiver submits, or of each key that the
    /// sender has collected, in their order. They tell a testbed whose key came where.
    Fingerprints,
}

/// Stands for a key in measurements.
pub fn fingerprint(key: &[u8]) -> [u8; 8] {
    let hash = blake3::derive_key(crate::domain::KEY_FINGERPRINT, key);
    std::array::from_fn(|at| hash[at])
}

#[cfg(feature = "testbed")]
/// Is shown each secret of a corrupted party.
pub type SecretTap = Arc<dyn Fn(Secret, &[u8]) + Send + Sync>;

/// Where a party reports the secrets that it draws.
#[derive(Default)]
pub(crate) struct Exposure(#[cfg(feature = "testbed")] pub(crate) Option<SecretTap>);

// The closure would otherwise take these from every caller's receiver.
impl std::panic::UnwindSafe for Exposure {}
impl std::panic::RefUnwindSafe for Exposure {}

impl Exposure {
    pub(crate) fn show_fingerprints<K: AsRef<[u8]>>(
        &self,
        id: crate::AnycastId,
        keys: impl Iterator<Item = K>,
    ) {
        self.show(Secret::Fingerprints, || {
            let fingerprints = keys.flat_map(|key| fingerprint(key.as_ref()));
            Vec::from_iter(id.0.into_iter().chain(fingerprints)).into()
        });
    }

    /// `bytes` is called only if a tap is attached.
    #[cfg_attr(not(feature = "testbed"), allow(unused_variables, clippy::unused_self))]
    pub(crate) fn show(&self, kind: Secret, bytes: impl FnOnce() -> crate::SecretBytes) {
        #[cfg(feature = "testbed")]
        if let Some(tap) = &self.0 {
            tap(kind, &bytes());
        }
    }
}
