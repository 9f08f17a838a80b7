//! All that the sender chooses for one waiting round.

use zeroize::Zeroizing;

use crate::{
    AnycastId, PublicIdentity, SecretBytes, SecureRng, ShuffleSettings,
    codec::{Reader, put_count},
    crypto::{hybrid::HybridSecret, onion::LayerSecret, submission::Key},
    domain,
    limits::{MAX_DEDICATED_MIXERS, MAX_MIXERS, MAX_RECEIVERS},
    request::VisitKey,
    shuffle,
};

/// The first byte of the stored form. A round of the first format goes on as it began, without the
/// hybrid layer: its receivers would refuse another key request.
const CLASSICAL: u8 = 1;
const HYBRID: u8 = 2;

/// With the replies, it gives every receiver's key.
pub struct RoundSecret {
    seed: Key,
    pub(super) is_hybrid: bool,
    pub(super) is_open: bool,
    /// The receivers who mix. They are drawn before anyone answers, so that being online first gains
    /// nobody a turn.
    pub(super) mixers: Vec<usize>,
    dedicated_mixers: Vec<PublicIdentity>,
}

impl RoundSecret {
    /// For a new round among so many receivers.
    pub fn generate(
        receivers: usize,
        settings: &ShuffleSettings,
        rng: &mut impl SecureRng,
    ) -> Self {
        Self {
            seed: Key::random(rng),
            is_hybrid: true,
            is_open: settings.is_open,
            mixers: settings.draw_mixers(receivers, rng),
            dedicated_mixers: Vec::new(),
        }
    }

    /// The same, in which these parties mix, if there are any. They must keep the limits of an order.
    pub fn mixed_by(mut self, mixers: Vec<PublicIdentity>) -> Self {
        if !mixers.is_empty() {
            (self.mixers, self.dedicated_mixers) = (Vec::new(), mixers);
        }
        self
    }

    /// In the order of their turns.
    pub fn dedicated_mixers(&self) -> &[PublicIdentity] {
        &self.dedicated_mixers
    }

    /// The round's id.
    pub fn id(&self) -> AnycastId {
        shuffle::id_for(&self.layer().public())
    }

    /// Whether both rounds have the same kind of group, as many mixers, and the same dedicated ones.
    pub fn has_settings_of(&self, other: &Self) -> bool {
        let settings = |secret: &Self| {
            let mut dedicated = secret.dedicated_mixers.clone();
            dedicated.sort_unstable();
            (secret.is_open, secret.mixers.len(), dedicated)
        };
        settings(self) == settings(other)
    }

    /// The stored form.
    pub fn to_bytes(&self) -> SecretBytes {
        let mut head = vec![
            if self.is_hybrid { HYBRID } else { CLASSICAL },
            self.is_open.into(),
        ];
        put_count(&mut head, self.mixers.len());
        self.mixers
            .iter()
            .for_each(|place| put_count(&mut head, *place));
        if self.is_hybrid {
            PublicIdentity::write_list(&self.dedicated_mixers, &mut head);
        }
        [&head[..], self.seed.expose()].concat().into()
    }

    /// Reads the stored form.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(bytes);
        let format = reader.byte().ok()?;
        let is_open = reader.byte().ok()? != 0;
        let mixers = (0..reader.count(MAX_MIXERS).ok()?)
            .map(|_| reader.count(MAX_RECEIVERS).ok())
            .collect::<Option<_>>()?;
        let dedicated_mixers = match format {
            CLASSICAL => Vec::new(),
            HYBRID => PublicIdentity::read_list(&mut reader, MAX_DEDICATED_MIXERS).ok()?,
            _ => return None,
        };
        Some(Self {
            seed: Key::copy_of(reader.rest().try_into().ok()?),
            is_hybrid: format == HYBRID,
            is_open,
            mixers,
            dedicated_mixers,
        })
    }

    pub(super) fn layer(&self) -> LayerSecret {
        LayerSecret::derive(&self.derive(domain::WAITING_LAYER))
    }

    pub(super) fn hybrid_layer(&self) -> HybridSecret {
        HybridSecret::derive(&self.derive(domain::WAITING_HYBRID_LAYER))
    }

    fn derive(&self, context: &str) -> Zeroizing<[u8; 32]> {
        blake3::derive_key(context, self.seed.expose()).into()
    }

    pub(super) fn visit_key(&self, place: usize) -> VisitKey {
        let material =
            Zeroizing::new([&self.seed.expose()[..], &(place as u64).to_be_bytes()].concat());
        VisitKey(blake3::derive_key(domain::VISIT_KEY, &material).into())
    }
}
