//! Learning from the keepers of switches that this home does not know, as after a restore.

use std::{collections::BTreeMap, io};

use futures::future::join_all;
use panini_protocol::{
    AnycastId, PublicIdentity,
    request::{Answer, SwitchRequest},
};

use super::{
    entrusted_switch::EntrustedSwitch, keeper_calls::send, switches::Switches,
    unasked::UnaskedKeepers,
};
use crate::{
    home::{Card, Result, sending::SenderStore, storage::disk},
    system::Random,
    transport::{Persistence, RequestClient, is_outdated},
};

/// The unknown switches that are looked into for each keeper. No keeper holds more for one owner.
const MOST_LEARNT: usize = 64;

/// What keepers said when they were asked for all of this owner's switches.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Discovery {
    /// The switches that are armed or firing, and that this home did not know to be.
    pub learnt: Vec<AnycastId>,
    /// Those that a keeper names without a note from their owner, so that this home cannot tend them.
    pub untendable: Vec<(Card, AnycastId)>,
    /// The keepers that gave no answer.
    pub silent: Vec<Card>,
    /// The keepers that hold any switch of this owner's.
    pub keeping: Vec<Card>,
}

impl Switches {
    /// Asks every keeper that this home knows, and those in `more`, for all of this owner's switches.
    /// It stores the ones that it did not know, which can then be checked in and disarmed from here.
    pub async fn discover(&self, more: &[Card]) -> Result<Discovery> {
        let mut known = self.entrusted.all()?;
        if known.iter().any(|switch| switch.is_copy) {
            tracing::warn!(
                "this home is a copy, or was restored from a backup. It learns of later switches from the keepers that it knows. If you have armed one with other keepers since, run `panini switch check-in --keeper CARD` with the card of one of them"
            );
        }
        // Of two cards for one keeper, that of a live switch has been kept up to date.
        known.sort_by_key(is_tended);
        let mut keepers: BTreeMap<PublicIdentity, (Card, Persistence)> = BTreeMap::new();
        let mut add = |card: &Card, persistence: Persistence| {
            keepers.insert(card.identity(), (card.clone(), persistence))
        };
        let salvaged = self
            .entrusted
            .damaged()?
            .into_iter()
            .flat_map(|(_, cards)| cards);
        let unasked = UnaskedKeepers::of(&self.home);
        let never_asked = unasked.cards()?;
        for card in salvaged
            .chain(never_asked.clone())
            .chain(SenderStore::of(&self.home).keepers_of_armings()?)
        {
            add(&card, Persistence::Brief);
        }
        for switch in &known {
            for card in switch.keepers() {
                add(
                    card,
                    if is_tended(switch) {
                        Persistence::Full
                    } else {
                        Persistence::Once
                    },
                );
            }
        }
        for card in more {
            add(card, Persistence::Full);
        }
        let mut discovery = Discovery::default();
        if keepers.is_empty() {
            return Ok(discovery);
        }
        let client = &self.client(Persistence::Brief)?;
        let list = async |(card, persistence): &(Card, Persistence)| {
            send(
                &client.with(*persistence),
                AnycastId::random(&mut Random),
                card,
                SwitchRequest::List,
            )
            .await
        };
        let lists = join_all(keepers.values().map(list)).await;
        let cards = Vec::from_iter(keepers.into_values().map(|(card, _)| card));
        let mut listed = Vec::new();
        for (keeper, list) in cards.iter().zip(lists) {
            match list {
                Ok(Answer::Switches(ids)) => {
                    discovery
                        .keeping
                        .extend((!ids.is_empty()).then(|| keeper.clone()));
                    listed.extend(self.strange(ids).into_iter().map(|id| (keeper, id)));
                }
                list if is_outdated(&list) => {}
                _ => discovery.silent.push(keeper.clone()),
            }
        }
        // All at once, so that a keeper that is slow on purpose costs one timeout.
        let found = listed
            .iter()
            .map(|(keeper, id)| self.look_into(client, keeper, *id, &cards));
        for (&(keeper, id), found) in listed.iter().zip(join_all(found).await) {
            match found? {
                Found::Untendable => discovery.untendable.push((keeper.clone(), id)),
                Found::Live if !discovery.learnt.contains(&id) => discovery.learnt.push(id),
                _ => {}
            }
        }
        discovery
            .untendable
            .retain(|(_, id)| !discovery.learnt.contains(id));
        if !never_asked.is_empty() {
            let untendable = discovery.untendable.iter().map(|(card, _)| card);
            let owing = Vec::from_iter(untendable.chain(&discovery.silent).map(Card::identity));
            // If this fails, they are only asked once more.
            unasked
                .change(|cards| cards.retain(|card| owing.contains(&card.identity())))
                .ok();
        }
        Ok(discovery)
    }

    fn readable(&self, id: AnycastId) -> io::Result<Option<EntrustedSwitch>> {
        disk::unless_damaged(self.entrusted.read(id)).map(Option::flatten)
    }

    /// Those of a keeper's switches that this home does not tend, or whose receivers it has forgotten.
    fn strange(&self, ids: Vec<AnycastId>) -> Vec<AnycastId> {
        let is_known = |switch: EntrustedSwitch| {
            is_tended(&switch) && !(switch.has_token && switch.contacts.is_empty())
        };
        let mut strange = Vec::new();
        for id in ids {
            if strange.len() < MOST_LEARNT
                && !strange.contains(&id)
                && !self
                    .readable(id)
                    .is_ok_and(|switch| switch.is_some_and(is_known))
            {
                strange.push(id);
            }
        }
        strange
    }

    /// `cards` are the newest that this home has of any keeper.
    async fn look_into(
        &self,
        client: &RequestClient,
        keeper: &Card,
        id: AnycastId,
        cards: &[Card],
    ) -> Result<Found> {
        let was_tended = self.readable(id)?.as_ref().is_some_and(is_tended);
        let noted = self.fetch_note(client, keeper, id).await;
        match (self.readable(id)?, noted) {
            (None, None) => return Ok(Found::Untendable),
            (None, Some(noted)) => drop(self.entrusted.add(noted, cards)?),
            (Some(_), Some(noted)) => self.remember(id, |stored| stored.recall_receivers(noted)),
            (Some(_), None) => {}
        }
        let asked = self
            .consult(client, &self.entrusted_switch(id)?, |_| {
                SwitchRequest::Status
            })
            .await?;
        Ok(match is_tended(&asked.switch) && !was_tended {
            true => Found::Live,
            false => Found::NothingNew,
        })
    }
}

enum Found {
    Untendable,
    Live,
    NothingNew,
}

fn is_tended(switch: &EntrustedSwitch) -> bool {
    switch.is_live() && !switch.is_given_up
}
