//! All that the paper grants an adversary: the links, and the state of corrupt parties.

use std::collections::HashSet;

use panini_protocol::testbed::{self, Ciphertext, Message, ShuffleMessage, Transcript};

use crate::audit::guest::Trial;
use crate::injection::{Blob, Departure, Link, ReceiverState, SenderState, Submission};

#[derive(Default)]
pub(crate) struct View {
    /// The receivers that the sender dialled. `links` and `departures` follow this order.
    pub order: Vec<usize>,
    pub links: Vec<Link>,
    pub departures: Vec<Vec<Departure>>,
    /// How long each took over a second anycast, sent at once after this one. Empty if none was.
    pub served: Vec<std::time::Duration>,
    pub sender: Option<SenderState>,
    pub corrupt: Vec<ReceiverState>,
    /// Whom a cheating sender takes for the reader, by each of its tactics.
    pub suspects: Vec<usize>,
    /// In a round that waits: the author of each reply, in the order of arrival.
    pub replies: Vec<usize>,
    /// The times of the keys, if the sender is corrupt and lists the receivers in their own order.
    pub times: Option<Trial>,
}

/// What the corrupt receivers have when they pool their state.
#[derive(Default)]
pub(crate) struct Pooled {
    /// Their secrets, their frames, and every onion peeled as far as their layers go.
    pub material: HashSet<Blob>,
    pub ciphertext: Option<Ciphertext>,
}

impl View {
    /// The submission whose key a corrupt sender drew, with its place in the order of arrival.
    pub(crate) fn drawn(&self) -> Option<(usize, &Submission)> {
        let submissions = self.sender.as_ref()?.submissions.iter();
        submissions
            .enumerate()
            .find(|(_, submission)| submission.drawn)
    }

    pub(crate) fn pooled(&self) -> Pooled {
        let (mut pooled, mut onions) = (Pooled::default(), Vec::new());
        let mut transcript = Transcript::default();
        for state in &self.corrupt {
            pooled.material.extend(state.secrets.iter().cloned());
            for (author, frame) in &state.frames {
                let (Ok(author), Ok((id, message))) = (
                    author.parse(),
                    Message::read_recorded(&frame.to_vec().into()),
                ) else {
                    // The pieces of a body are no messages.
                    if let Some(ciphertext) = &mut pooled.ciphertext {
                        ciphertext.add(frame);
                    }
                    pooled.material.insert(frame.clone());
                    continue;
                };
                let known = transcript.onions().len();
                transcript.hear(&author, &message);
                match message {
                    Message::Batch(batch) | Message::Peeled(batch) => {
                        onions.extend(batch.into_iter().map(|onion| (id, onion)))
                    }
                    Message::Shuffle(
                        ShuffleMessage::Batch(_)
                        | ShuffleMessage::MixerBatch(..)
                        | ShuffleMessage::Peeled { .. },
                    ) => {
                        onions.extend(
                            transcript.onions()[known..]
                                .iter()
                                .map(|onion| (id, onion.to_vec())),
                        );
                    }
                    message => {
                        pooled.material.insert(frame.clone());
                        pooled.ciphertext =
                            Ciphertext::in_message(id, message).or(pooled.ciphertext.take());
                    }
                }
            }
        }
        while let Some((id, onion)) = onions.pop() {
            if pooled.material.insert(Blob(onion.clone())) {
                let layers = self.corrupt.iter().filter_map(|state| state.layer.as_ref());
                let insides = layers.filter_map(|layer| match transcript.has_view() {
                    true => transcript.peel(layer, &onion),
                    false => testbed::peel(id, layer, &onion),
                });
                onions.extend(insides.map(|inside| (id, inside.to_vec())));
            }
        }
        pooled
    }
}
