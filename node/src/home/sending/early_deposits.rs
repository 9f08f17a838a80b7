//! Leaving a switch's body with a receiver on the visit on which it says go, before others have voted.
//!
//! A deposit names a commitment to each share, so it takes the draw. A draw follows from the keys
//! alone, so this one is made in memory, and only its commitments are kept. The message stays undrawn
//! on the disk until all have said go, and is then drawn again, with the same result. So no crash,
//! restore or second command can find a trigger of a round that may yet fail.

use panini_protocol::{
    Refusal,
    keys::KeySet,
    request::{Answer, PeerRequest},
};

use super::{
    outbox::Outbox,
    pending::{Dispatch, Purpose},
    retries::Load,
    settings::Progress,
};
use crate::home::{Card, Result};

impl Outbox {
    /// Returns the receiver's refusal, if it has one. One that stays away gets the body after the draw.
    pub(super) async fn deposit_early(
        &self,
        load: &Load<'_>,
        card: &Card,
        keys: KeySet,
    ) -> Result<Option<Refusal>> {
        let Dispatch { pending, group, .. } = load.dispatch;
        let Purpose::Switch(plan) = &pending.purpose else {
            return Ok(None);
        };
        let (anycast, holder) = (pending.anycast.0, card.identity());
        let (owner, own) = (self.home.owner_key(anycast)?, self.home.card.identity());
        let (stored, terms) = (pending.clone(), plan.clone());
        let commitments = self.in_store(move |store| {
            store.add_holder(&stored, &terms, holder)?;
            store.foresee_commitments(&stored, keys, &owner, &own)
        });
        let (kind, earlier) = self.deposit_request(pending, plan, &commitments.await?)?;
        let request = PeerRequest {
            anycast,
            message: pending.message.0,
            kind,
        };
        let (signed, retry_limit) = (
            self.client.sign_or(request, earlier),
            load.dispatch.retry_limit(),
        );
        match self.retry(card, &signed, Some(load), &retry_limit).await {
            Ok(Answer::Done) => {}
            Ok(Answer::Refused(refusal)) => return Ok(Some(refusal)),
            _ => return Ok(None),
        }
        let (stored, total) = (pending.clone(), group.len());
        let noted = self.in_store(move |store| store.note_deposited(&stored, holder));
        // It only spares the receiver a visit, so a full disk need not end the wait.
        if let Ok(lacking) = noted.await {
            let done = total.saturating_sub(lacking);
            self.report(Progress::Acknowledged { done, total });
        }
        Ok(None)
    }
}
