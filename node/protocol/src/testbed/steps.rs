//! The paper's six computation steps, for the testbed's benchmark. Each calls exactly what the
//! state machines call. Not a stable interface.

use crate::{
    Abort, AnycastId, Rejection, Sealed, SecretBytes, SecureRng,
    crypto::distribution::Distribution,
    crypto::onion::{LayerSecret, wrap},
    crypto::ring::{Ring, RingKey, RingSecret},
    crypto::submission::{Context, Key, Submissions, VerifiedKeys},
};

/// Runs one step and may time it. The paper's are `KG`, `SIG`, `VER`, `LINK`, `SE` and `DC`.
pub trait Stopwatch {
    fn time<T>(&mut self, step: &'static str, work: impl FnOnce() -> T) -> T;
}

/// A ring whose members have all submitted. Making one is slow, so many runs share it.
pub struct StepBench {
    context: Context,
    secrets: Vec<RingSecret>,
    keys: Vec<Key>,
    submissions: Vec<SecretBytes>,
}

impl StepBench {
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

    /// Runs each step once on one thread, with one actual receiver, and `member` as the receiver
    /// that is timed.
    pub fn run(
        &mut self,
        member: usize,
        message: &[u8],
        watch: &mut impl Stopwatch,
        rng: &mut impl SecureRng,
    ) -> Result<(), Abort> {
        let (id, member) = (self.context.id, member % self.secrets.len());
        watch.time("KG", || RingSecret::generate(rng));
        self.sign(member, watch, rng)?;
        let verified = self.verified(1, watch)?;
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

    /// Runs `SIG`. A receiver must check and decompress the ring before it can sign, so that is
    /// included.
    pub fn sign(
        &mut self,
        member: usize,
        watch: &mut impl Stopwatch,
        rng: &mut impl SecureRng,
    ) -> Result<(), Abort> {
        let member = member % self.secrets.len();
        let ring_keys = self.context.ring.keys().to_vec();
        (self.keys[member], self.submissions[member]) = watch
            .time("SIG", || {
                let context = Context {
                    ring: Ring::new(ring_keys).ok()?,
                    ..self.context
                };
                let key = Key::random(rng);
                let submission = context.submit(&self.secrets[member], &key, rng).ok()?;
                Some((key, submission))
            })
            .ok_or(Abort::InvalidSignature)?;
        Ok(())
    }

    /// Runs the part of `SIG` that follows the parsing, as `SIGN`.
    pub fn sign_parsed(
        &mut self,
        member: usize,
        watch: &mut impl Stopwatch,
        rng: &mut impl SecureRng,
    ) -> Result<(), Rejection> {
        let member = member % self.secrets.len();
        let (secret, key) = (&self.secrets[member], &self.keys[member]);
        self.submissions[member] = watch.time("SIGN", || self.context.submit(secret, key, rng))?;
        Ok(())
    }

    /// Runs `VER` on up to `threads` threads, and then `LINK`.
    pub fn verify(&self, threads: usize, watch: &mut impl Stopwatch) -> Result<(), Abort> {
        self.verified(threads, watch).map(drop)
    }

    /// Takes the submissions one by one, as `KEY`, and does all that is then left before the draw,
    /// as `REST`.
    pub fn verify_on_arrival(&self, watch: &mut impl Stopwatch) -> Result<(), Abort> {
        let mut submissions = Submissions::default();
        while let Some(next) = self.submissions.get(submissions.arrived().len()).cloned() {
            watch.time("KEY", || submissions.push(&self.context, next));
        }
        watch
            .time("REST", || submissions.verify(&self.context)?.check_links())
            .map(drop)
    }

    /// Takes the submissions through the shuffle, with a `WRAP` and a `TURN` for each receiver.
    pub fn shuffle(
        &self,
        watch: &mut impl Stopwatch,
        rng: &mut impl SecureRng,
    ) -> Result<(), Rejection> {
        let (id, receivers) = (self.context.id, self.secrets.len());
        let sender = LayerSecret::generate(rng).public();
        let layers: Vec<_> = (0..receivers).map(|_| LayerSecret::generate(rng)).collect();
        let keys: Vec<_> = layers.iter().map(LayerSecret::public).collect();
        let mut batch: Vec<_> = self
            .submissions
            .iter()
            .map(|inside| watch.time("WRAP", || wrap(id, inside, &sender, &keys, rng)))
            .collect::<Result<_, _>>()?;
        for layer in &layers {
            batch = watch.time("TURN", || layer.take_turn(id, &batch, receivers, rng))?;
        }
        Ok(())
    }

    fn verified(&self, threads: usize, watch: &mut impl Stopwatch) -> Result<VerifiedKeys, Abort> {
        let signed = watch.time("VER", || self.context.verify_on(threads, &self.submissions))?;
        watch.time("LINK", || signed.check_links())
    }
}

/// How many threads a node gives to a batch.
pub fn cores() -> usize {
    crate::crypto::cores::available()
}

/// The earlier name of [`StepBench`].
#[deprecated(note = "use `StepBench`")]
pub type Workbench = StepBench;
