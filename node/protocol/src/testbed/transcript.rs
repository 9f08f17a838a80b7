//! An accountable shuffle as one party has seen it so far.

use bytes::Bytes;

use crate::{
    PublicIdentity, SecretBytes,
    crypto::{
        hybrid::HybridSecret,
        innermost::InnermostSecret,
        onion::{LayerKey, LayerSecret},
        seed,
    },
    domain::VERSION,
    shuffle::Round,
    wire::{
        message::{Message, Route},
        shuffle::ShuffleMessage,
        view::View,
    },
};

/// Give it a party's frames of one round, in order.
#[derive(Default)]
pub struct Transcript {
    senders_key: Option<LayerKey>,
    pub(super) round: Option<Round>,
    /// The latest batch that a mixer was given.
    pub(super) batch: Bytes,
    /// The latest that a mixer returned.
    peeled: Bytes,
    /// Every onion in all those.
    onions: Vec<Bytes>,
}

impl Transcript {
    /// Takes note of a message that `author` signed.
    pub fn hear(&mut self, author: &PublicIdentity, message: &Message) {
        let (latest, batch) = match message {
            Message::KeyRequest {
                route: Route::Shuffle(key),
                ..
            }
            | Message::Shuffle(ShuffleMessage::MixRequest {
                senders_key: key, ..
            }) => {
                *self = Self {
                    senders_key: Some(*key),
                    ..Self::default()
                };
                return;
            }
            Message::Shuffle(ShuffleMessage::Invitation {
                senders_key, view, ..
            }) => {
                self.senders_key = Some(*senders_key);
                return self.see(author, view);
            }
            Message::Shuffle(ShuffleMessage::View(view)) => return self.see(author, view),
            Message::Shuffle(ShuffleMessage::MixerBatch(view, batch)) => {
                self.see(author, view);
                (&mut self.batch, batch)
            }
            Message::Shuffle(ShuffleMessage::Batch(batch)) => (&mut self.batch, batch),
            Message::Shuffle(ShuffleMessage::Peeled { batch, .. }) => (&mut self.peeled, batch),
            _ => return,
        };
        *latest = batch.clone();
        let size = self
            .round
            .as_ref()
            .map_or(0, |round| batch.len() / round.receivers());
        self.onions.extend(
            batch
                .chunks(size.max(1))
                .map(|onion| batch.slice_ref(onion)),
        );
    }

    fn see(&mut self, sender: &PublicIdentity, view: &View) {
        if self.round.as_ref().is_none_or(|round| round.view != *view) {
            self.round = self
                .senders_key
                .and_then(|key| Round::new(*sender, key, view.clone()).ok());
        }
    }

    /// How many mixers the round has, once its view is known.
    pub fn turns(&self) -> Option<usize> {
        self.round.as_ref().map(Round::turns)
    }

    /// Whether the round is an accountable shuffle that has got as far as its view.
    pub fn has_view(&self) -> bool {
        self.round.is_some()
    }

    /// The onions of every batch.
    pub fn onions(&self) -> &[Bytes] {
        &self.onions
    }

    /// Removes an onion's outer layer, if it was sealed for `layer_secret`: a mixer's, or the sender's.
    pub fn peel(&self, layer_secret: &[u8], onion: &[u8]) -> Option<SecretBytes> {
        let round = self.round.as_ref()?;
        let is_innermost = onion.len() == round.onion_size(round.turns());
        secret_of(layer_secret, round.is_hybrid() && is_innermost)?
            .open(seed::label(&round.hash), onion)
    }

    /// The keys of the last batch in its order, each laid out as the start of a ring-signed submission.
    pub fn submissions(&self, senders_secret: &[u8]) -> Option<Vec<Vec<u8>>> {
        let round = self.round.as_ref()?;
        let secret = secret_of(senders_secret, round.is_hybrid())?;
        let open = |onion: &[u8]| {
            let key = secret.open(seed::label(&round.hash), onion)?;
            Some([&[VERSION][..], &round.id.0, &key].concat())
        };
        self.peeled
            .chunks(round.onion_size(round.turns()))
            .map(open)
            .collect()
    }
}

fn secret_of(exposed: &[u8], is_hybrid: bool) -> Option<InnermostSecret> {
    Some(match is_hybrid {
        true => InnermostSecret::Hybrid(HybridSecret::from_exposed(exposed)?),
        false => InnermostSecret::Classical(LayerSecret::from_exposed(exposed)?),
    })
}
