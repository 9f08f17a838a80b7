//! The notes that an owner leaves with her keepers, from which any home with her identity learns a
//! switch. Nothing else reads them until her laptop is lost, so each check-in sees to them.

use futures::future::join_all;
use panini_protocol::{
    AnycastId,
    request::{Answer, SwitchRequest},
};

use super::{
    entrusted_switch::EntrustedSwitch,
    keeper_calls::{Consultation, send},
    passphrase::Proofs,
    switches::Switches,
};
use crate::{
    home::Card,
    transport::{Persistence, RequestClient},
};

impl Switches {
    /// Nothing, unless the keeper gives a note that this owner has made for this switch.
    pub(super) async fn fetch_note(
        &self,
        client: &RequestClient,
        keeper: &Card,
        id: AnycastId,
    ) -> Option<EntrustedSwitch> {
        match send(client, id, keeper, SwitchRequest::Note).await {
            Ok(Answer::Note(note)) => {
                EntrustedSwitch::from_note(&note, &self.home.owner_key(id).ok()?)
            }
            _ => None,
        }
    }

    /// Replaces each note that is missing, damaged or out of date, at the keepers that have just taken
    /// a check-in. What fails is tried again at the next one.
    pub(super) async fn renew_notes(
        &self,
        client: &RequestClient,
        asked: &Consultation,
        proofs: &Proofs,
    ) {
        let (switch, client) = (&asked.switch, &client.with(Persistence::Once));
        let id = switch.anycast.0;
        if !switch.has_token || switch.disarming.is_some() || switch.contacts.is_empty() {
            return;
        }
        let renew = async |(place, keeper): (usize, &Card)| {
            if asked.failures[place].is_some() || client.has_found_outdated(keeper.identity()) {
                return None;
            }
            let noted = self.fetch_note(client, keeper, id).await;
            if noted.is_some_and(|noted| switch.is_told_by(&noted)) {
                return None;
            }
            let note = switch.to_note(&self.home.owner_key(id).ok()?).ok()?;
            let request = SwitchRequest::LeaveNote(proofs.keepers[place].clone(), note.into());
            send(client, id, keeper, request).await.ok()
        };
        join_all(switch.keepers().enumerate().map(renew)).await;
    }

    /// The record drops its salt once a token is known. After a change of passphrase that may be the
    /// token of the other one, which some keepers refuse. The salt is not stored again.
    pub(super) async fn recall_salt(&self, client: &RequestClient, switch: &mut EntrustedSwitch) {
        if switch.has_salt() {
            return;
        }
        let client = &client.with(Persistence::Brief);
        let live = switch.keepings().filter(|keeping| keeping.is_live());
        let notes =
            live.map(|keeping| self.fetch_note(client, &keeping.keeper.0, switch.anycast.0));
        if let Some(noted) = join_all(notes).await.into_iter().flatten().next() {
            switch.salt = noted.salt;
        }
    }
}
