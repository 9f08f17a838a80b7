//! Keys by the plain shuffle, which is all that earlier releases know. Each receiver wraps its submission in one layer for every party.
//! The sender passes the batch to each receiver in turn, which peels its layer and permutes it.

use crate::collection::interface::{Collector, Outgoing, Progress, Submitter};
use crate::{
    Abort, AnycastId, Rejection, SecretBytes, SecureRng,
    crypto::{
        onion::{self, LayerKey, LayerSecret},
        submission::Context,
    },
    replies::Replies,
    secret_tap::{Exposure, Secret},
    wire::message::{Message, Route},
};

/// The sender, which passes the batch on and opens the innermost layer.
pub(crate) struct BatchCollector {
    layer: LayerSecret,
    receivers: usize,
    onions: Replies<Vec<u8>>,
    /// The receiver that has the batch. Nothing moves until every onion is in.
    turn: Option<usize>,
}

impl BatchCollector {
    pub(crate) fn new(receivers: usize, rng: &mut impl SecureRng) -> Self {
        Self {
            layer: LayerSecret::generate(rng),
            receivers,
            onions: Replies::new(receivers),
            turn: None,
        }
    }

    /// Passes the batch to receiver `turn`, or opens it once all have had theirs.
    fn pass_on(&mut self, id: AnycastId, turn: usize, batch: Vec<Vec<u8>>) -> Progress {
        self.turn = Some(turn);
        if turn < self.receivers {
            return Progress::Send(turn, Message::Batch(batch));
        }
        match self.layer.peel_all(id, &batch) {
            Some(submissions) => Progress::Complete(submissions.into()),
            None => Progress::Failed(Abort::ShuffleFailed),
        }
    }
}

impl Collector for BatchCollector {
    fn route(&self) -> Route {
        Route::Shuffle(self.layer.public())
    }

    /// A key that nobody can seal for would make the others drop out, and be named.
    fn accepts(&self, layer_key: Option<&LayerKey>) -> bool {
        layer_key.is_some_and(onion::is_layer_key)
    }

    fn on_message(
        &mut self,
        context: &Context,
        from: usize,
        message: Message,
    ) -> Result<Progress, Rejection> {
        match message {
            Message::Onion(onion) if self.turn.is_none() => {
                Ok(match self.onions.answer(from, onion)? {
                    Some(batch) => self.pass_on(context.id, 0, batch),
                    None => Progress::Waiting,
                })
            }
            Message::Peeled(batch) if self.turn == Some(from) => {
                match batch.len() == self.receivers {
                    true => Ok(self.pass_on(context.id, from + 1, batch)),
                    false => Err(Rejection::BadBatch),
                }
            }
            _ => Err(Rejection::OutOfTurn),
        }
    }

    /// An honest receiver hangs up in its turn too, when someone else has spoilt the batch.
    fn on_link_lost(&self, receiver: usize, reason: String) -> Abort {
        match self.turn == Some(receiver) {
            true => Abort::ShuffleFailed,
            false => Abort::LinkLost { receiver, reason },
        }
    }

    fn on_timeout(&self) -> Abort {
        Abort::Silent {
            receivers: self
                .turn
                .map_or_else(|| self.onions.missing(), |turn| vec![turn]),
        }
    }

    fn into_layer(self: Box<Self>) -> Option<LayerSecret> {
        Some(self.layer)
    }

    fn expose(&self, exposure: &Exposure) {
        exposure.show(Secret::Layer, || self.layer.expose());
    }
}

/// A receiver, which sends one onion and takes one turn.
pub(crate) struct Mixer {
    layer: LayerSecret,
    senders_key: LayerKey,
    receivers: usize,
}

impl Mixer {
    pub(crate) fn new(senders_key: LayerKey, receivers: usize, rng: &mut impl SecureRng) -> Self {
        Self {
            layer: LayerSecret::generate(rng),
            senders_key,
            receivers,
        }
    }
}

impl Submitter for Mixer {
    fn layer_key(&self) -> Option<LayerKey> {
        Some(self.layer.public())
    }

    /// Everyone gets a turn, this receiver included.
    fn check(&self, layer_keys: &[LayerKey]) -> Result<(), Rejection> {
        if layer_keys.len() != self.receivers {
            return Err(Rejection::BadRing);
        }
        layer_keys
            .contains(&self.layer.public())
            .then_some(())
            .ok_or(Rejection::NotInRing)
    }

    fn submit(
        &self,
        id: AnycastId,
        submission: SecretBytes,
        layer_keys: &[LayerKey],
        mut rng: &mut dyn SecureRng,
    ) -> Result<Outgoing, Rejection> {
        let onion = onion::wrap(id, &submission, &self.senders_key, layer_keys, &mut rng)?;
        Ok(Outgoing::Reply(Message::Onion(onion)))
    }

    fn on_message(
        &self,
        id: AnycastId,
        message: Message,
        mut rng: &mut dyn SecureRng,
    ) -> Result<Message, Rejection> {
        match message {
            Message::Batch(batch) => Ok(Message::Peeled(self.layer.take_turn(
                id,
                &batch,
                self.receivers,
                &mut rng,
            )?)),
            _ => Err(Rejection::OutOfTurn),
        }
    }

    fn into_layer(self: Box<Self>) -> Option<LayerSecret> {
        Some(self.layer)
    }

    fn expose(&self, exposure: &Exposure) {
        exposure.show(Secret::Layer, || self.layer.expose());
    }
}
