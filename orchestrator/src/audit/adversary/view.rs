//! All that the paper grants an adversary: the links, and the state of corrupt parties.

use std::collections::HashSet;

use panini_protocol::{
    AnycastId,
    testbed::{self, Distribution, Message},
};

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
}

/// What the corrupt receivers have when they pool their state.
#[derive(Default)]
pub(crate) struct Pooled {
    /// Their secrets, their frames, and every onion peeled as far as their layers go.
    pub material: HashSet<Blob>,
    pub distribution: Option<(AnycastId, Distribution)>,
}

impl View {
    /// The submission whose key a corrupt sender drew, with its place in the order of arrival.
    pub(super) fn drawn(&self) -> Option<(usize, &Submission)> {
        let submissions = self.sender.as_ref()?.submissions.iter();
        submissions
            .enumerate()
            .find(|(_, submission)| submission.drawn)
    }

    pub(crate) fn pooled(&self) -> Pooled {
        let (mut pooled, mut onions) = (Pooled::default(), Vec::new());
        for state in &self.corrupt {
            pooled.material.extend(state.secrets.iter().cloned());
            for (author, frame) in &state.frames {
                let bytes = frame.to_vec().into();
                match author
                    .parse()
                    .map(|author| Message::verify(&bytes, &author))
                {
                    Ok(Ok((id, Message::Batch(batch) | Message::Peeled(batch)))) => {
                        onions.extend(batch.into_iter().map(|onion| (id, onion)));
                        continue;
                    }
                    Ok(Ok((id, Message::Distribution(distribution)))) => {
                        pooled.distribution = Some((id, distribution))
                    }
                    _ => {}
                }
                pooled.material.insert(frame.clone());
            }
        }
        while let Some((id, onion)) = onions.pop() {
            if pooled.material.insert(Blob(onion.clone())) {
                let layers = self.corrupt.iter().filter_map(|state| state.layer.as_ref());
                let insides = layers.filter_map(|layer| testbed::peel(id, layer, &onion));
                onions.extend(insides.map(|inside| (id, inside.to_vec())));
            }
        }
        pooled
    }
}
