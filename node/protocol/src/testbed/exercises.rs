//! Work that is mostly one operation, so that a benchmark can find what that costs.

use std::hint::black_box;

use rand::rngs::OsRng;

use crate::{
    AnycastId, Identity,
    crypto::{
        hybrid::{HybridKey, HybridSecret},
        onion::{self, LayerSecret},
        ring::{Ring, RingSecret},
        seed,
        stream::{CHUNK, Checksum, Encryptor, Opener},
        submission::Key,
    },
    keys::HeldKey,
    meter::Operation,
};

const RING: usize = 16;

/// Besides `operation`, the work has only operations that come before it in that type.
pub fn exercise(operation: Operation) -> Option<Box<dyn FnMut()>> {
    fn boxed<T>(mut work: impl FnMut() -> T + 'static) -> Option<Box<dyn FnMut()>> {
        Some(Box::new(move || drop(black_box(work()))))
    }
    let (identity, layer) = (
        Identity::generate(&mut OsRng),
        LayerSecret::generate(&mut OsRng),
    );
    let secrets = Vec::from_iter((0..RING).map(|_| RingSecret::generate(&mut OsRng)));
    let mut keys = Vec::from_iter(secrets.iter().map(RingSecret::public));
    keys.sort_unstable();
    let ring = Ring::new(keys.clone()).ok()?;
    let label = seed::label(&[0; 32]);
    let onion = onion::seal(label, &[0; 400], &layer.public(), &mut OsRng)?;
    let hybrid = HybridSecret::generate(&mut OsRng);
    let innermost = hybrid.public().seal(label, &[0; 32], &mut OsRng)?;
    let encrypt = || {
        let (mut encryptor, mut chunk) = (Encryptor::new(&mut OsRng), vec![0; CHUNK - 1]);
        encryptor.seal(&mut chunk);
        (encryptor.finish(), chunk)
    };
    match operation {
        Operation::SignFrame => boxed(move || identity.sign(&[])),
        Operation::VerifyFrame => {
            let signature = identity.sign(&[]);
            boxed(move || identity.public().verify(&[], &signature))
        }
        Operation::HashByte => boxed(move || identity.sign(&[0; CHUNK])),
        Operation::EncryptByte => boxed(encrypt),
        Operation::DecryptByte => {
            let ((sealed, chunk), id) = (encrypt(), AnycastId::random(&mut OsRng));
            let key = HeldKey::from(Key::zero()).for_message(id, sealed.message);
            boxed(move || {
                Checksum::default().update(&chunk);
                Opener::new(id, sealed.message, &sealed.body, &key, &[], &mut OsRng)
                    .open_all(&chunk)
            })
        }
        Operation::MakeRingKey => boxed(|| RingSecret::generate(&mut OsRng)),
        Operation::ReadRingKey => boxed(move || Ring::new(keys.clone())),
        Operation::RingSignTerm => boxed(move || ring.sign(&secrets[0], &[], &mut OsRng)),
        Operation::RingVerifyTerm => {
            let sign = |secret: &RingSecret| ring.sign(secret, &[], &mut OsRng).ok();
            let signatures: Vec<Vec<u8>> = secrets.iter().map(sign).collect::<Option<_>>()?;
            boxed(move || ring.verify_all(signatures.iter().map(|signature| ([], &signature[..]))))
        }
        Operation::MakeLayerKey => boxed(|| LayerSecret::generate(&mut OsRng)),
        Operation::SealLayer => {
            boxed(move || onion::seal(label, &onion, &layer.public(), &mut OsRng))
        }
        // So few stay on one thread.
        Operation::OpenLayer => boxed(move || layer.open_outer(label, &[&onion; 7])),
        Operation::OpenInnermost => boxed(move || layer.open_innermost(label, &onion)),
        Operation::MakeHybridKey => boxed(|| HybridSecret::generate(&mut OsRng)),
        // A receiver reads the key for each layer that it seals.
        Operation::SealHybrid => boxed(move || {
            HybridKey::from_bytes(hybrid.public().as_bytes())?.seal(label, &[0; 32], &mut OsRng)
        }),
        Operation::OpenHybrid => boxed(move || hybrid.open(label, &innermost)),
    }
}
