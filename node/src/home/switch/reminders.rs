//! Raises an event once a switch's deadline is near, and again only after a check-in.

use std::{collections::BTreeSet, time::Duration};

use panini_protocol::{AnycastId, PublicIdentity, request::Standing};

use super::entrusted::EntrustedSwitches;
use crate::{
    home::events::{Event, EventHandler, EventKind},
    system::blocking,
};

const TICK: Duration = Duration::from_secs(1);

/// What has been raised is not stored, so a restart may repeat a reminder, and cannot lose one.
pub(super) struct Reminders {
    on_event: EventHandler,
    raised: BTreeSet<(PublicIdentity, String)>,
}

impl Reminders {
    pub(super) fn new(on_event: EventHandler) -> Self {
        Self {
            on_event,
            raised: BTreeSet::new(),
        }
    }

    pub(super) fn look_at(
        &mut self,
        owner: PublicIdentity,
        id: AnycastId,
        standing: Standing,
        remind: Option<Duration>,
        is_rehearsal: bool,
    ) {
        let Some(remind) = remind else { return };
        let name = (owner, id.to_string());
        match standing {
            Standing::Armed { left } if left <= remind => {
                if self.raised.insert(name) {
                    (self.on_event)(Event {
                        kind: EventKind::Reminder { left },
                        id,
                        sender: owner,
                        is_rehearsal,
                    });
                }
            }
            _ => _ = self.raised.remove(&name),
        }
    }

    /// Reminds the owner of the switches that are with keepers, by the deadlines that those last
    /// gave, or by her own last check-in if that is sooner. Unless `forever`, it returns once no reminder is to come.
    pub(super) async fn watch_entrusted(
        mut self,
        entrusted: EntrustedSwitches,
        owner: PublicIdentity,
        forever: bool,
    ) {
        loop {
            let (store, mut is_any_to_come) = (entrusted.clone(), false);
            for switch in blocking(move || store.all())
                .await
                .iter()
                .flatten()
                .filter(|switch| !switch.is_given_up)
            {
                let standing = switch.own_standing();
                self.look_at(
                    owner,
                    switch.anycast.0,
                    standing,
                    switch.remind,
                    switch.details.is_rehearsal,
                );
                is_any_to_come |= switch.remind.is_some()
                    && matches!(standing, Standing::Armed { left } if !left.is_zero());
            }
            if !forever && !is_any_to_come {
                return;
            }
            tokio::time::sleep(TICK).await;
        }
    }
}
