//! Which receivers a switch has reached since it began to fire. None of that depends on the pick.

use futures::future::join_all;
use panini_protocol::{
    AnycastId, PublicIdentity,
    request::{Answer, Standing, SwitchRequest},
};

use super::{contact::Contact, keeper_calls::send, keeping::Keeping, switches::Switches};
use crate::{home::Result, transport::Persistence};

impl Switches {
    /// The name of each receiver, and whether it has got the trigger. The keepers are asked, so a
    /// receiver need not be online now. Of a switch that has ended, only a rehearsal lists them.
    pub async fn reached(&self, id: AnycastId) -> Result<Vec<(String, bool)>> {
        if let Some(switch) = self.kept.read(self.own(), id)? {
            let has_fired = matches!(
                switch.standing(),
                Standing::Firing { .. } | Standing::Fired { .. }
            );
            let is_awaited = |key| switch.waiting.iter().any(|(awaited, _)| *awaited == key);
            let names = switch.names.iter();
            return Ok(names
                .map(|(key, name)| (name.clone(), has_fired && !is_awaited(*key)))
                .collect());
        }
        let switch = self.entrusted_switch(id)?;
        let awaited_by = async |keeping: &Keeping| match keeping.standing() {
            Standing::Fired { .. } => Some(Vec::new()),
            Standing::Firing { .. } => {
                let client = self.client(Persistence::Brief).ok()?;
                match send(&client, id, &keeping.keeper.0, SwitchRequest::Receivers).await {
                    Ok(Answer::Receivers(_, awaited)) => Some(awaited),
                    _ => None,
                }
            }
            _ => None,
        };
        let lists = join_all(switch.keepings().map(awaited_by)).await;
        let mut lost: Vec<PublicIdentity> = Vec::new();
        // A keeper only counts those who no longer had the body.
        if matches!(switch.standing(), Standing::Fired { missed: 1.. }) {
            let checks = self.health(id).await.unwrap_or_default().into_iter();
            lost.extend(
                checks
                    .filter(|check| check.holds_body != Some(true))
                    .map(|check| check.receiver),
            );
        }
        let describe = |contact: &Contact| {
            let key = contact.key.0;
            let shares = lists
                .iter()
                .flatten()
                .filter(|awaited| awaited.iter().all(|one| one.0 != key));
            (
                contact.name_or_key(),
                shares.count() >= switch.threshold() && !lost.contains(&key),
            )
        };
        Ok(switch.contacts.iter().map(describe).collect())
    }
}
