//! How a keeper answers the owner of a switch.

use std::io;

use bytes::Bytes;
use panini_protocol::{
    PublicIdentity, Refusal,
    passphrase::Proof,
    request::{Answer, PeerRequest, Standing, SwitchRequest, TokenLock, Trigger},
};

use super::{details::Details, kept::KeptSwitches, kept_switch::KeptSwitch};
use crate::home::{Card, storage::disk, stored_lock::WITHOUT_TOKEN};

/// What may come with a trigger.
#[derive(Default)]
pub(crate) struct Extras<'a> {
    pub(super) lock: Option<TokenLock>,
    pub(super) note: Option<&'a [u8]>,
    /// They name the receivers of a switch that is this home's own.
    pub(super) cards: &'a [Card],
    pub(super) details: Option<Details>,
}

impl KeptSwitches {
    /// `limit` is for the owner's live switches.
    pub(crate) fn serve(
        &self,
        owner: PublicIdentity,
        request: &PeerRequest,
        kind: &SwitchRequest,
        limit: usize,
    ) -> io::Result<Answer> {
        let id = request.anycast;
        // The record is written for a wrong passphrase and a right one alike, so a failing disk
        // gives no free guesses.
        let guarded = |act: &dyn Fn(&mut KeptSwitch) -> Result<(), Refusal>| {
            let acted = self.change(owner, id, |switch| (act(switch), switch.clone()))?;
            let answer = |(outcome, switch): (Result<(), Refusal>, KeptSwitch)| match outcome {
                // Where it stands is no secret, and no guess can change that any more.
                Err(refusal) if switch.is_live() || refusal == Refusal::NotAllowed => {
                    Ok(Answer::Refused(refusal))
                }
                _ => self.answer(&switch),
            };
            acted.map(answer).transpose()
        };
        let answer = match kind {
            SwitchRequest::Ask if !self.can_spare(0)? => Some(Answer::Refused(Refusal::Storage)),
            SwitchRequest::Ask if self.has_room(owner, limit)? => Some(Answer::Done),
            SwitchRequest::Ask => Some(Answer::Refused(Refusal::TooManySwitches)),
            SwitchRequest::Entrust(trigger) => {
                tracing::warn!("switch {id} {WITHOUT_TOKEN}");
                Some(self.entrust(owner, request, trigger, Extras::default(), limit)?)
            }
            SwitchRequest::EntrustLocked(trigger, lock, note) => {
                let extras = Extras {
                    lock: Some(*lock),
                    note: Some(note),
                    ..Extras::default()
                };
                Some(self.entrust(owner, request, trigger, extras, limit)?)
            }
            SwitchRequest::List => {
                let live = self
                    .all()?
                    .into_iter()
                    .filter(|switch| switch.owner.0 == owner && switch.is_live());
                Some(Answer::Switches(
                    live.map(|switch| switch.anycast.0).collect(),
                ))
            }
            SwitchRequest::Note => self
                .note(owner, id)?
                .map(|note| Answer::Note(Bytes::copy_from_slice(&note))),
            SwitchRequest::ShowToken(token) => guarded(&|switch| switch.unlock_by_token(token))?,
            SwitchRequest::Status => self
                .read_durably(owner, request)?
                .map(|switch| self.answer(&switch))
                .transpose()?,
            SwitchRequest::Receivers => self.read(owner, id)?.map(|switch| {
                let receivers = switch
                    .waiting
                    .into_iter()
                    .map(|(key, address)| (key.0, address));
                Answer::Receivers(switch.message.0, receivers.collect())
            }),
            SwitchRequest::Remind(remind) => self.change(owner, id, |switch| {
                switch.remind_before(*remind);
                Answer::Standing(switch.standing())
            })?,
            SwitchRequest::CheckIn(proof) => {
                guarded(&|switch| switch.unlock(proof).map(|()| switch.check_in(None)))?
            }
            SwitchRequest::CheckInFor(proof, period) => guarded(&|switch| {
                switch
                    .unlock(proof)
                    .map(|()| switch.check_in(Some(*period)))
            })?,
            SwitchRequest::Relock { old, new, lock } => {
                match guarded(&|switch| switch.relock(old, new, *lock))? {
                    Some(Answer::Standing(Standing::Armed { .. })) => self
                        .read(owner, id)?
                        .map(|switch| Answer::Receivers(switch.message.0, switch.untold_of_lock())),
                    other => other,
                }
            }
            SwitchRequest::LeaveNote(proof, note) => match guarded(&|switch| switch.unlock(proof))?
            {
                Some(Answer::Standing(Standing::Armed { .. })) => {
                    Some(self.replace_note(owner, id, note)?)
                }
                other => other,
            },
            SwitchRequest::Readdress(proof, addresses) => guarded(&|switch| {
                switch
                    .unlock(proof)
                    .map(|()| drop(switch.readdress(addresses)))
            })?,
            SwitchRequest::Disarm(proof) if self.forestall(owner, request, proof, limit)? => None,
            SwitchRequest::Disarm(proof) => {
                guarded(&|switch| switch.unlock(proof).map(|()| switch.disarm()))?
            }
        };
        Ok(answer.unwrap_or(Answer::Refused(Refusal::NoKey)))
    }

    /// A countdown without its share must not pass for a switch that is armed.
    fn answer(&self, switch: &KeptSwitch) -> io::Result<Answer> {
        Ok(match switch.is_live() && !self.has_share(switch)? {
            true => Answer::Refused(Refusal::Damaged),
            false => switch.answer(),
        })
    }

    /// A repeat changes nothing, or it would be a check-in without the passphrase.
    pub(crate) fn entrust(
        &self,
        owner: PublicIdentity,
        request: &PeerRequest,
        trigger: &Trigger,
        extras: Extras<'_>,
        limit: usize,
    ) -> io::Result<Answer> {
        let _lock = self.folder.lock()?;
        if let Some(switch) = self.read_durably(owner, request)? {
            return self.answer(&switch);
        }
        if trigger.receivers.is_empty() || trigger.wrapped_keys.is_empty() {
            return Ok(Answer::Refused(Refusal::NotAllowed));
        }
        if !self.has_room(owner, limit)? {
            return Ok(Answer::Refused(Refusal::TooManySwitches));
        }
        let mut switch = KeptSwitch::armed(owner, request, trigger, extras.cards);
        switch.token_lock = extras.lock.map(Into::into);
        switch.details = extras.details;
        let bytes = size_of_val(&trigger.wrapped_keys[..])
            + extras.note.map_or(0, <[u8]>::len)
            + serde_json::to_vec_pretty(&switch)?.len();
        if !disk::can_spare(&self.folder, bytes)? {
            return Ok(Answer::Refused(Refusal::Storage));
        }
        self.add(&switch, &trigger.wrapped_keys, extras.note)?;
        Ok(Answer::Standing(switch.standing()))
    }

    pub(crate) fn has_room(&self, owner: PublicIdentity, limit: usize) -> io::Result<bool> {
        let mut live = self.all()?;
        live.retain(|switch| switch.owner.0 == owner && switch.is_live());
        Ok(live.len() < limit)
    }

    /// Stores a switch that is unknown here as disarmed, and says whether it was unknown. Its trigger
    /// may still be on its way, and must not arm it after the owner has given it up.
    fn forestall(
        &self,
        owner: PublicIdentity,
        request: &PeerRequest,
        proof: &Proof,
        limit: usize,
    ) -> io::Result<bool> {
        let _lock = self.folder.lock()?;
        let is_unknown = self.read(owner, request.anycast)?.is_none();
        if is_unknown && limit > 0 {
            let nothing = Trigger {
                after: Default::default(),
                lock: proof.lock(),
                receivers: Vec::new(),
                wrapped_keys: Vec::new(),
            };
            let mut switch = KeptSwitch::armed(owner, request, &nothing, &[]);
            switch.disarm();
            self.add(&switch, &[], None)?;
        }
        Ok(is_unknown)
    }

    /// The owner acts on what it is told, so a power cut must not take that back.
    fn read_durably(
        &self,
        owner: PublicIdentity,
        request: &PeerRequest,
    ) -> io::Result<Option<KeptSwitch>> {
        let switch = self.read(owner, request.anycast)?;
        switch
            .map(|switch| disk::sync_folder(&self.folder).map(|()| switch))
            .transpose()
    }

    fn can_spare(&self, bytes: usize) -> io::Result<bool> {
        let _lock = self.folder.lock()?;
        disk::can_spare(&self.folder, bytes)
    }
}
