//! How a keeper answers the owner of a switch.

use std::io;

use panini_protocol::{
    PublicIdentity, Refusal,
    passphrase::Proof,
    request::{Answer, PeerRequest, SwitchRequest, Trigger},
};

use super::{kept::KeptSwitches, kept_switch::KeptSwitch};
use crate::home::{Card, storage::disk};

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
        let guarded = |proof: &Proof, change: &dyn Fn(&mut KeptSwitch)| {
            self.change(owner, id, |switch| match switch.unlock(proof) {
                Ok(()) => {
                    change(switch);
                    Answer::Standing(switch.standing())
                }
                Err(refusal) => Answer::Refused(refusal),
            })
        };
        let answer = match kind {
            SwitchRequest::Ask if !self.can_spare(0)? => Some(Answer::Refused(Refusal::Storage)),
            SwitchRequest::Ask if self.has_room(owner, limit)? => Some(Answer::Done),
            SwitchRequest::Ask => Some(Answer::Refused(Refusal::TooManySwitches)),
            SwitchRequest::Entrust(trigger) => {
                Some(self.entrust(owner, request, trigger, &[], limit)?)
            }
            SwitchRequest::Status => self
                .read_durably(owner, request)?
                .map(|switch| Answer::Standing(switch.standing())),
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
            SwitchRequest::CheckIn(proof) => guarded(proof, &KeptSwitch::check_in)?,
            SwitchRequest::Readdress(proof, addresses) => {
                guarded(proof, &|switch| drop(switch.readdress(addresses)))?
            }
            SwitchRequest::Disarm(proof) if self.forestall(owner, request, proof, limit)? => None,
            SwitchRequest::Disarm(proof) => guarded(proof, &KeptSwitch::disarm)?,
        };
        Ok(answer.unwrap_or(Answer::Refused(Refusal::NoKey)))
    }

    /// A repeat changes nothing, or it would be a check-in without the passphrase. `cards` name the
    /// receivers of a switch that is this home's own.
    pub(crate) fn entrust(
        &self,
        owner: PublicIdentity,
        request: &PeerRequest,
        trigger: &Trigger,
        cards: &[Card],
        limit: usize,
    ) -> io::Result<Answer> {
        let _lock = self.folder.lock()?;
        if let Some(switch) = self.read_durably(owner, request)? {
            return Ok(Answer::Standing(switch.standing()));
        }
        if trigger.receivers.is_empty() || trigger.wrapped_keys.is_empty() {
            return Ok(Answer::Refused(Refusal::NotAllowed));
        }
        if !self.has_room(owner, limit)? {
            return Ok(Answer::Refused(Refusal::TooManySwitches));
        }
        let switch = KeptSwitch::armed(owner, request, trigger, cards);
        let bytes =
            size_of_val(&trigger.wrapped_keys[..]) + serde_json::to_vec_pretty(&switch)?.len();
        if !disk::can_spare(&self.folder, bytes)? {
            return Ok(Answer::Refused(Refusal::Storage));
        }
        self.add(&switch, &trigger.wrapped_keys)?;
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
            self.add(&switch, &[])?;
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
