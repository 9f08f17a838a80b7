//! The paper's six computation steps, for the testbed's benchmark. Each calls exactly what the
//! state machines call. Not a stable interface.

use crate::{
    Abort, AnycastId, Sealed, SecretBytes, SecureRng,
    distribution::Distribution,
    ring::{Ring, RingKey, RingSecret},
    submission::{Context, Key},
};

/// Runs one step and may time it. The names are `KG`, `SIG`, `VER`, `LINK`, `SE` and `DC`.
pub trait Stopwatch {
    fn time<T>(&mut self, step: &'static str, work: impl FnOnce() -> T) -> T;
}

/// A ring whose members have all submitted. Making one is slow, so many runs share it.
pub struct Workbench {
    context: Context,
    secrets: Vec<RingSecret>,
    keys: Vec<Key>,
    submissions: Vec<SecretBytes>,
}

impl Workbench {
    pub fn new(receivers: usize, rng: &mut impl SecureRng) -> Option<Self> {
        let secrets: Vec<RingSecret> = (0..receivers).map(|_| RingSecret::generate(rng)).collect();
        let mut ring_keys: Vec<RingKey> = secrets.iter().map(RingSecret::public).collect();
        ring_keys.sort_unstable();
        let context = Context {
            id: AnycastId::random(rng),
            timestamp: 0,
            ring: Ring::new(ring_keys).ok()?,
        };
        let keys: Vec<Key> = (0..receivers).map(|_| Key::random(rng)).collect();
        let submissions = secrets
            .iter()
            .zip(&keys)
            .map(|(secret, key)| context.submit(secret, key, rng).ok())
            .collect::<Option<_>>()?;
        Some(Self {
            context,
            secrets,
            keys,
            submissions,
        })
    }

    /// Runs each step once, with one actual receiver, and `member` as the receiver that is timed.
    pub fn run(
        &mut self,
        member: usize,
        message: &[u8],
        watch: &mut impl Stopwatch,
        rng: &mut impl SecureRng,
    ) -> Result<(), Abort> {
        let (id, member) = (self.context.id, member % self.secrets.len());
        watch.time("KG", || RingSecret::generate(rng));
        // A receiver must check and decompress the ring before it can sign, so SIG includes that.
        let ring_keys = self.context.ring.keys().to_vec();
        (self.keys[member], self.submissions[member]) = watch
            .time("SIG", || {
                let context = Context {
                    id,
                    timestamp: 0,
                    ring: Ring::new(ring_keys).ok()?,
                };
                let key = Key::random(rng);
                let submission = context.submit(&self.secrets[member], &key, rng).ok()?;
                Some((key, submission))
            })
            .ok_or(Abort::InvalidSignature)?;
        let signed = watch.time("VER", || self.context.verify(&self.submissions))?;
        let verified = watch.time("LINK", || signed.check_links())?;
        let message = SecretBytes::new(message.to_vec());
        let distribution = watch.time("SE", || Distribution::seal(id, verified, 1, message, rng));
        let mut key = Key::zero();
        key.expose_mut().copy_from_slice(self.keys[member].expose());
        watch.time("DC", || {
            Sealed {
                id,
                key,
                distribution,
            }
            .open()
        });
        Ok(())
    }
}
