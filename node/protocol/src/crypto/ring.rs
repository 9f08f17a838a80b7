//! Linkable ring signatures. No other module knows that they are Triptych's.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, PoisonError},
};

use curve25519_dalek::{
    RistrettoPoint, Scalar, ristretto::CompressedRistretto, traits::IsIdentity,
};
use subtle::{Choice, ConditionallySelectable, ConstantTimeEq};
use triptych::{
    Transcript, TriptychInputSet, TriptychParameters, TriptychProof, TriptychStatement,
    TriptychWitness,
};
use zeroize::Zeroizing;

use crate::{
    Abort, Rejection, SecretBytes, SecureRng,
    codec::Reader,
    domain,
    meter::{self, Operation},
};

/// A public ring key, as sent.
pub(crate) type RingKey = [u8; 32];

/// Equal for two signatures exactly when one secret made both.
pub(crate) type LinkingTag = [u8; 32];

/// Leaves room in a submission for its header and key.
const MAX_SIGNATURE: usize = 1240;

/// A receiver's ring key pair for one anycast.
pub(crate) struct RingSecret {
    scalar: Box<Zeroizing<Scalar>>,
    public: RingKey,
}

impl RingSecret {
    pub(crate) fn generate(rng: &mut impl SecureRng) -> Self {
        meter::count(Operation::MakeRingKey, 1);
        Self::of(Box::new(Zeroizing::new(Scalar::random(rng))))
    }

    #[cfg(feature = "testbed")]
    pub(crate) fn from_exposed(bytes: &[u8]) -> Option<Self> {
        let scalar = Scalar::from_bytes_mod_order(bytes.try_into().ok()?);
        Some(Self::of(Box::new(Zeroizing::new(scalar))))
    }

    pub(crate) fn expose(&self) -> SecretBytes {
        self.scalar.as_bytes().to_vec().into()
    }

    fn of(scalar: Box<Zeroizing<Scalar>>) -> Self {
        let public = RistrettoPoint::mul_base(&scalar).compress().to_bytes();
        Self { scalar, public }
    }

    pub(crate) fn public(&self) -> RingKey {
        self.public
    }
}

/// A checked ring: sorted, without repeats, and every key a point other than the identity.
pub(crate) struct Ring {
    keys: Vec<RingKey>,
    parameters: Arc<TriptychParameters>,
    /// A simulation that skips signatures has none.
    input_set: Option<Arc<TriptychInputSet>>,
}

impl Ring {
    pub(crate) fn new(keys: Vec<RingKey>) -> Result<Self, Rejection> {
        if !keys.is_sorted_by(|a, b| a < b) {
            return Err(Rejection::BadRing);
        }
        let build = || {
            let parameters = parameters(shape(keys.len())?)?;
            meter::count(
                Operation::ReadRingKey,
                (keys.len() + parameters.get_N() as usize) / 2,
            );
            if meter::skips_signatures() {
                return Some((parameters, None));
            }
            let points: Vec<RistrettoPoint> = keys.iter().map(point).collect::<Option<_>>()?;
            let input_set = TriptychInputSet::new_with_padding(&points, &parameters).ok()?;
            Some((parameters, Some(Arc::new(input_set))))
        };
        let (parameters, input_set) = build().ok_or(Rejection::BadRing)?;
        Ok(Self {
            keys,
            parameters,
            input_set,
        })
    }

    pub(crate) fn keys(&self) -> &[RingKey] {
        &self.keys
    }

    /// Signs `message` and the whole ring, in time that does not depend on the signer's position.
    pub(crate) fn sign(
        &self,
        secret: &RingSecret,
        message: &[u8],
        rng: &mut impl SecureRng,
    ) -> Result<Vec<u8>, Rejection> {
        let (mut position, mut found) = (0, Choice::from(0));
        for (index, key) in (0u32..).zip(&self.keys) {
            let here = key.ct_eq(&secret.public);
            position.conditional_assign(&index, here);
            found |= here;
        }
        if !bool::from(found) {
            return Err(Rejection::NotInRing);
        }
        let (base, exponent, padded) = self.dimensions();
        // Each digit multiplies the whole ring. Four commitments and the ends of each sum come on top.
        let terms = exponent * (padded + 1) + 4 * (exponent * base + 1) + 6 * (exponent + 4);
        meter::count(Operation::RingSignTerm, terms);
        if self.input_set.is_none() {
            return Ok(self.stand_in(&secret.public, message));
        }
        let mut prove = || {
            let witness = TriptychWitness::new(&self.parameters, position, &secret.scalar).ok()?;
            let tag = witness.compute_linking_tag();
            let statement = self.statement(&tag)?;
            let proof =
                TriptychProof::prove_with_rng(&witness, &statement, rng, &mut transcript(message))
                    .ok()?;
            Some([tag.compress().as_bytes().as_slice(), &proof.to_bytes()].concat())
        };
        prove().ok_or(Rejection::BadRing)
    }

    /// Verifies pairs of message and signature as one batch, and returns their linking tags.
    pub(crate) fn verify_all<'a>(
        &self,
        signed: impl Iterator<Item = (impl AsRef<[u8]>, &'a [u8])>,
    ) -> Result<Vec<LinkingTag>, Abort> {
        let (mut tags, mut statements, mut proofs, mut transcripts) =
            (vec![], vec![], vec![], vec![]);
        let (_, exponent, padded) = self.dimensions();
        // A batch pays once for the ring's points, and each signature for its own.
        meter::count(Operation::RingVerifyTerm, padded / 2);
        let mut count = 0;
        for (message, signature) in signed {
            count += 1;
            meter::count(Operation::RingVerifyTerm, 2 * exponent + 5 + padded / 100);
            if self.input_set.is_none() {
                let is_valid =
                    |tag: &&LinkingTag| self.stand_in(tag, message.as_ref()) == signature;
                // A real batch fails only at its end, so this one must cost as much.
                tags.extend(signature.first_chunk().filter(is_valid));
                continue;
            }
            let (tag, statement, proof) = self.parse(signature).ok_or(Abort::InvalidSignature)?;
            tags.push(tag);
            statements.push(statement);
            proofs.push(proof);
            transcripts.push(transcript(message.as_ref()));
        }
        if self.input_set.is_some() {
            TriptychProof::verify_batch(&statements, &proofs, &mut transcripts)
                .map_err(|_| Abort::InvalidSignature)?;
        }
        (tags.len() == count)
            .then_some(tags)
            .ok_or(Abort::InvalidSignature)
    }

    /// The base, the exponent, and the number of keys that the ring is padded to.
    fn dimensions(&self) -> (usize, usize, usize) {
        let parameters = &self.parameters;
        (
            parameters.get_n() as usize,
            parameters.get_m() as usize,
            parameters.get_N() as usize,
        )
    }

    fn stand_in(&self, tag: &LinkingTag, message: &[u8]) -> Vec<u8> {
        let mut signature = tag.to_vec();
        signature.resize(
            signature_length(self.parameters.get_n(), self.parameters.get_m()),
            0,
        );
        meter::stand_in(
            tag,
            &[self.keys.as_flattened(), message],
            &mut signature[tag.len()..],
        );
        signature
    }

    fn parse(&self, signature: &[u8]) -> Option<(LinkingTag, TriptychStatement, TriptychProof)> {
        if signature.len() != signature_length(self.parameters.get_n(), self.parameters.get_m()) {
            return None;
        }
        let mut reader = Reader::new(signature);
        // A Ristretto point has one encoding, so tags can be compared as bytes.
        let tag: LinkingTag = reader.array().ok()?;
        let statement = self.statement(&point(&tag)?)?;
        Some((
            tag,
            statement,
            TriptychProof::from_bytes(reader.rest()).ok()?,
        ))
    }

    fn statement(&self, tag: &RistrettoPoint) -> Option<TriptychStatement> {
        TriptychStatement::new(&self.parameters, self.input_set.as_ref()?, tag).ok()
    }
}

pub(crate) fn is_ring_key(key: &RingKey) -> bool {
    point(key).is_some()
}

fn point(bytes: &[u8; 32]) -> Option<RistrettoPoint> {
    CompressedRistretto(*bytes)
        .decompress()
        .filter(|point| !point.is_identity())
}

fn transcript(message: &[u8]) -> Transcript {
    let mut transcript = Transcript::new(domain::RING_SIGNATURE);
    transcript.append_message(b"message", message);
    transcript
}

/// The generators for a shape. They are public constants, so a process derives them once.
fn parameters(shape: (u32, u32)) -> Option<Arc<TriptychParameters>> {
    static DERIVED: Mutex<BTreeMap<(u32, u32), Arc<TriptychParameters>>> =
        Mutex::new(BTreeMap::new());
    let mut derived = DERIVED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(parameters) = derived.get(&shape) {
        return Some(parameters.clone());
    }
    let parameters = Arc::new(TriptychParameters::new(shape.0, shape.1).ok()?);
    derived.insert(shape, parameters.clone());
    Some(parameters)
}

/// Triptych pads a ring to base^exponent keys, and signing costs about exponent × that many
/// multiplications. This is the cheapest shape whose signature still fits one packet.
pub(crate) fn shape(members: usize) -> Option<(u32, u32)> {
    (2..=10u32)
        .filter_map(|exponent| {
            let base = (2..=32u32).find(|base| u64::from(*base).pow(exponent) >= members as u64)?;
            Some((base, exponent))
        })
        .filter(|&(base, exponent)| signature_length(base, exponent) <= MAX_SIGNATURE)
        .min_by_key(|&(base, exponent)| u64::from(exponent) * u64::from(base).pow(exponent))
}

/// The linking tag, the proof's eight-byte header, and its points and scalars.
fn signature_length(base: u32, exponent: u32) -> usize {
    32 + 8 + 32 * (7 + exponent * (base + 1)) as usize
}
