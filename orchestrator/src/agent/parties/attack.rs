//! A cheating sender's round, over real links.

use std::sync::Arc;

use bytes::Bytes;
use panini_node::{Peer, instruments::RawLink};
use panini_protocol::{Identity, testbed::Stage};
use tokio::runtime::Handle;

use crate::control::{AttackOrder, Linked};

pub(super) async fn attack_over_links(
    identity: Arc<Identity>,
    peers: Vec<Peer>,
    attack_order: AttackOrder,
) -> anyhow::Result<Option<Linked>> {
    let (sockets, timeout) = (Handle::current(), attack_order.workload.timeout);
    let attack = move || {
        let mut links: Vec<Option<RawLink>> = peers.iter().map(|_| None).collect();
        let mut exchange = |receiver: usize, frame: Bytes| {
            let talk = async {
                // A receiver hangs up on what it refuses, and the next frame needs a new link.
                let mut link = match links[receiver].take() {
                    Some(link) => link,
                    None => RawLink::dial(&identity, &peers[receiver]).await.ok()?,
                };
                let answer = link.exchange(frame).await.ok()?;
                links[receiver] = Some(link)
                    .filter(|_| !is_last(&answer, receiver >= attack_order.workload.receivers));
                Some(answer)
            };
            sockets.block_on(async { tokio::time::timeout(timeout, talk).await.ok()? })
        };
        let parties: Vec<_> = peers.iter().map(|peer| peer.identity).collect();
        attack_order.carry_out(&identity, &parties, &mut exchange, &mut rand::rngs::OsRng)
    };
    Ok(tokio::task::spawn_blocking(attack).await?)
}

/// A receiver closes the link after an acknowledgement or a refusal, which are frames of types 5 and 10. A
/// dedicated mixer keeps it open only after its offer.
fn is_last(frame: &Bytes, is_mixer: bool) -> bool {
    match is_mixer {
        true => Stage::of(frame).is_none_or(|(_, stage)| stage != Stage::Offer),
        false => matches!(frame.get(1), Some(5 | 10)),
    }
}
