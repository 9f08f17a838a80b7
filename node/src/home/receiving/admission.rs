//! Taking a ciphertext in: the limits, the reservation of space, and the writing before the
//! acknowledgement. No key has been tried at any point in here.

use std::{io, ops::Range};

use panini_protocol::{
    AnycastId, GroupPolicy, PublicIdentity, Refusal,
    keys::HeldKey,
    request::{Answer, Body, PeerRequest, RequestKind},
    stream::Checksum,
};

use super::{
    deposit::Deposit,
    inbox::Inbox,
    receipt::{PARTIAL, Receipt, Slot, Stage},
    store::{MAX_MESSAGES, ReceiverStore},
    stored_key::StoredKey,
};
use crate::{
    home::storage::{
        disk::{self, At, SPARE, space},
        record::{Hex, Moment, Text},
        secret_file,
    },
    system::File,
};

pub(crate) struct Admission {
    pub(crate) store: ReceiverStore,
    /// Absent in a sealed listener, which tries no key.
    pub(crate) inbox: Option<Inbox>,
    pub(crate) quota: u64,
    pub(crate) policy: Option<GroupPolicy>,
    pub(crate) own: PublicIdentity,
}

impl Admission {
    /// A key may have been kept before the listener had its policy, and so be known to the sender.
    fn distrusts(&self, key: &StoredKey, sender: PublicIdentity) -> bool {
        self.policy
            .as_ref()
            .is_some_and(|policy| !key.is_accepted_by(policy, &sender, &self.own))
    }

    fn require_drive(&self) -> io::Result<()> {
        self.inbox.as_ref().map_or(Ok(()), Inbox::require_drive)
    }

    /// Whether a sender can reach the disk's limit within its quota, and so measure the free space.
    pub(crate) fn shows_free_space(&self) -> io::Result<bool> {
        let Some(inbox) = &self.inbox else {
            return Ok(false);
        };
        let free = space(&self.store.0)?.1.min(space(&inbox.work)?.1);
        Ok(free.saturating_sub(SPARE) / 2 < self.quota)
    }

    pub(crate) fn check(
        &self,
        sender: PublicIdentity,
        id: AnycastId,
        size: u64,
    ) -> io::Result<Answer> {
        let _lock = self.store.lock()?;
        self.require_drive()?;
        let body = Body {
            size,
            digest: Default::default(),
            chunked: true,
        };
        let receipts = self.store.receipts(sender)?;
        let is_spent = receipts.iter().any(|(_, receipt)| receipt.anycast.0 == id);
        Ok(match self.refusal(&receipts, &body)? {
            Some(refusal) => Answer::Refused(refusal),
            None if is_spent => Answer::Refused(Refusal::Spent),
            None if self
                .store
                .key(sender, id)?
                .is_some_and(|key| !self.distrusts(&key, sender)) =>
            {
                Answer::Done
            }
            None if self.store.has_all_keys(sender)? => Answer::Refused(Refusal::TooManyKeys),
            None => Answer::Refused(Refusal::NoKey),
        })
    }

    /// Where the body goes, or the answer if none is wanted.
    pub(crate) fn admit(
        &self,
        sender: PublicIdentity,
        request: &PeerRequest,
        key: Option<HeldKey>,
    ) -> io::Result<Result<Arrival, Answer>> {
        let slot = self.store.slot(sender, request.anycast, request.message);
        let lock = self.store.lock()?;
        self.require_drive()?;
        let receipt = match slot.read()? {
            Some(receipt) => receipt,
            None => match self.record(&slot, request, key)? {
                Ok(receipt) => receipt,
                Err(refusal) => return Ok(Err(Answer::Refused(refusal))),
            },
        };
        match receipt.stage {
            Stage::Arriving => {}
            Stage::Withdrawn => return Ok(Err(Answer::Refused(Refusal::NoKey))),
            // A switch's owner repeats its deposit to learn whether the body is still here.
            Stage::Deposited => {
                disk::sync_folder(&slot.folder)?;
                // However often she asks, reading the body must not hold up a keeper.
                drop(lock);
                return Ok(Err(match slot.is_sound(&receipt)? {
                    true => Answer::Done,
                    false => Answer::Refused(Refusal::NoKey),
                }));
            }
            // One lying keeper can have brought the trigger, while the others still show it as armed.
            Stage::Ready if receipt.deposit.is_some() => {
                disk::sync_folder(&slot.folder)?;
                drop(lock);
                return Ok(Err(match slot.is_spoilt_unopened(&receipt)? {
                    false => Answer::Done,
                    true => Answer::Refused(Refusal::NoKey),
                }));
            }
            _ => return disk::sync_folder(&slot.folder).map(|()| Err(Answer::Done)),
        }
        // A crash may have come between the receipt and its key.
        if !secret_file::is_intact(&slot.file("key"))? {
            self.store.abandon(&slot)?;
            return Ok(Err(Answer::Refused(Refusal::Busy)));
        }
        let Some(file) = disk::claim(&slot.file("body"))? else {
            return Ok(Err(Answer::Refused(Refusal::Busy)));
        };
        let body = receipt.body();
        let reserve_room = |inbox: &Inbox| {
            disk::open(&inbox.work.join(slot.work_name(PARTIAL)))?
                .reserve(body.size)
                .at(&inbox.work)
        };
        // The space is taken now, so that the disk cannot run out after the acknowledgement.
        let reserved = file
            .reserve(body.length())
            .at(&slot.folder)
            .and_then(|()| self.inbox.as_ref().map_or(Ok(()), reserve_room));
        if let Err(error) = reserved {
            self.store.abandon(&slot)?;
            return Err(error);
        }
        drop(lock);
        Arrival::resume(self.store.clone(), slot, file, body).map(Ok)
    }

    fn record(
        &self,
        slot: &Slot,
        request: &PeerRequest,
        key: Option<HeldKey>,
    ) -> io::Result<Result<Receipt, Refusal>> {
        let (body, wrapped_keys, steps, deposit) = match &request.kind {
            RequestKind::Deliver { body, wrapped_keys } => (body, &wrapped_keys[..], None, None),
            RequestKind::RatchetedDeliver {
                body,
                wrapped_keys,
                steps,
            } => (body, &wrapped_keys[..], Some([steps.own, steps.next]), None),
            RequestKind::Deposit {
                body,
                commitment,
                keeper,
            } => (
                body,
                &[][..],
                None,
                Deposit::new(&[(*keeper, *commitment)], 1, None),
            ),
            RequestKind::SharedDeposit {
                body,
                threshold,
                keepers,
            } => (body, &[][..], None, Deposit::new(keepers, *threshold, None)),
            RequestKind::LockedDeposit {
                body,
                threshold,
                keepers,
                lock,
            } => (
                body,
                &[][..],
                None,
                Deposit::new(keepers, *threshold, Some(*lock)),
            ),
            _ => return Ok(Err(Refusal::NotAllowed)),
        };
        let key = match (self.store.key(slot.sender, request.anycast)?, key) {
            // The sender has used an id twice, and may know whose the older key is.
            (Some(stored), Some(fresh)) if !stored.is_same_as(&fresh) => {
                return Ok(Err(Refusal::Spent));
            }
            (Some(key), _) => key,
            (None, Some(key)) => StoredKey::Clear(key),
            (None, None) => return Ok(Err(Refusal::NoKey)),
        };
        if self.distrusts(&key, slot.sender) {
            return Ok(Err(Refusal::ClosedGroup));
        }
        let receipts = self.store.receipts(slot.sender)?;
        if let Some(refusal) = self.refusal(&receipts, body)? {
            return Ok(Err(refusal));
        }
        let earlier = receipts
            .iter()
            .filter(|(_, receipt)| receipt.anycast.0 == request.anycast);
        let mut receipt = Receipt {
            anycast: Text(request.anycast),
            message: Hex(request.message),
            ordinal: earlier
                .clone()
                .map(|(_, receipt)| receipt.ordinal)
                .max()
                .unwrap_or(0)
                + 1,
            size: body.size,
            digest: Hex(body.digest),
            chunked: body.chunked,
            stage: Stage::Arriving,
            since: Moment::now(),
            charged: true,
            wrapped_keys: wrapped_keys.iter().copied().map(Hex).collect(),
            deposit,
            work_folder: None,
            was_opened: false,
            steps,
            scrubbed: None,
        };
        // A sender whose home was restored may come with a step whose key is spent.
        let is_spent = earlier
            .into_iter()
            .any(|(_, other)| other.next_step() > receipt.step());
        let key = key.for_message(&receipt, &self.store.0.secrets)?;
        let Some(key) = key.filter(|_| !is_spent) else {
            return Ok(Err(Refusal::Spent));
        };
        disk::make_folder(&slot.folder)?;
        // The receipt comes first, so that no key lies about which erasing would not find.
        slot.advance(&mut receipt, Stage::Arriving)?;
        secret_file::write(&slot.file("key"), &key)?;
        // A message shows that the round which collected the key is over.
        disk::remove(&self.store.round_file(slot.sender, request.anycast))?;
        Ok(Ok(receipt))
    }

    fn refusal(&self, receipts: &[(Slot, Receipt)], body: &Body) -> io::Result<Option<Refusal>> {
        let charged = receipts.iter().filter(|(_, receipt)| receipt.charged);
        let charged: u64 = charged.map(|(_, receipt)| receipt.size).sum();
        if receipts.len() >= MAX_MESSAGES {
            return Ok(Some(Refusal::TooManyMessages));
        }
        if charged + body.size > self.quota {
            return Ok(Some(Refusal::Quota));
        }
        let (home, for_ciphertext) = space(&self.store.0)?;
        let mut has_room = for_ciphertext >= body.length() + SPARE;
        if let Some(inbox) = &self.inbox {
            disk::make_folder(&inbox.work)?;
            let (work, for_message) = space(&inbox.work)?;
            let beside = if home == work { body.length() } else { 0 };
            has_room &= for_message >= body.size + beside + SPARE;
        }
        if !has_room {
            tracing::warn!(
                "refused a message of {} bytes: the disk has no room for it and its ciphertext",
                body.size
            );
            return Ok(Some(Refusal::Storage));
        }
        Ok(None)
    }
}

/// A body on its way to the disk. Its file stays locked meanwhile.
pub(crate) struct Arrival {
    store: ReceiverStore,
    slot: Slot,
    file: File,
    body: Body,
    written: u64,
    checksum: Checksum,
}

impl Arrival {
    /// Goes on after what an earlier link brought.
    fn resume(store: ReceiverStore, slot: Slot, file: File, body: Body) -> io::Result<Self> {
        let (mut checksum, written) = (Checksum::default(), file.length()?.min(body.length()));
        disk::read_through(&file, written, |piece| checksum.update(piece)).at(&slot.file("body"))?;
        Ok(Self {
            store,
            slot,
            file,
            body,
            written,
            checksum,
        })
    }

    pub(crate) fn slot(&self) -> &Slot {
        &self.slot
    }

    pub(crate) fn missing(&self) -> Range<u64> {
        self.written..self.body.length()
    }

    pub(crate) fn write(&mut self, piece: &[u8]) -> io::Result<()> {
        self.checksum.update(piece);
        self.file
            .write_at(piece, self.written)
            .at(&self.slot.folder)?;
        self.file.pass_over(self.written, piece.len());
        self.written += piece.len() as u64;
        Ok(())
    }

    pub(crate) fn finish(self) -> io::Result<Answer> {
        if let Err(error) = self.file.sync() {
            // The kernel now takes the unwritten pages for written, so a second sync would prove
            // nothing. The sender must send them again.
            self.file.set_length(0).at(&self.slot.folder)?;
            return Err(error).at(&self.slot.folder);
        }
        let _lock = self.store.lock()?;
        // It may have been erased meanwhile, and even begun anew.
        let is_linked = self.file.is_linked()?;
        let Some(mut receipt) = self.slot.read()?.filter(|_| is_linked) else {
            return Ok(Answer::Refused(Refusal::Busy));
        };
        if self.checksum.finish() != self.body.digest {
            self.store.abandon(&self.slot)?;
            return Ok(Answer::Refused(Refusal::Damaged));
        }
        if receipt.deposit.is_none() {
            self.slot.advance(&mut receipt, Stage::Ready)?;
        } else {
            self.slot.advance(&mut receipt, Stage::Deposited)?;
            // A switch has no follow-ups.
            disk::shred(&self.store.key_file(self.slot.sender, receipt.anycast.0))?;
        }
        Ok(Answer::Done)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::home::Home;

    #[test]
    fn a_second_key_under_a_stored_id_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let home = Home::create(folder.path(), "node", None).unwrap();
        let admission = Admission {
            store: ReceiverStore::of(&home),
            inbox: Inbox::open(&folder.path().join("inbox"), &home).ok(),
            quota: 1 << 20,
            policy: None,
            own: home.card().identity(),
        };
        let sender = admission.own;
        let id: AnycastId = "07".repeat(size_of::<AnycastId>()).parse().unwrap();
        let key = |byte| HeldKey::from_bytes(&[&[1][..], &[byte; 32]].concat());
        let keep = |byte| admission.store.keep(sender, id, key(byte)).unwrap();
        let spent = || Answer::Refused(Refusal::Spent);
        assert_eq!(
            [keep(1), keep(2), keep(1)],
            [Answer::Done, spent(), Answer::Done]
        );

        let body = Body {
            size: 4,
            digest: Default::default(),
            chunked: true,
        };
        let wrapped_keys = vec![];
        let delivery = PeerRequest::about(id, RequestKind::Deliver { body, wrapped_keys });
        let deliver = |byte| admission.admit(sender, &delivery, key(byte)).unwrap().err();
        assert_eq!([deliver(2), deliver(1)], [Some(spent()), None]);
    }
}
