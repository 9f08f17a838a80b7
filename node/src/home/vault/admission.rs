//! Taking a ciphertext in: the limits, the reservation of space, and the writing before the
//! acknowledgement. No key has been tried at any point in here.

use std::{
    fs::File,
    io::{self, Read, Write},
    ops::Range,
    os::unix::fs::MetadataExt,
};

use panini_protocol::{
    AnycastId, PublicIdentity, Refusal,
    errand::{Answer, Body, Errand, Task},
    keys::HeldKey,
    stream::{CHUNK, Checksum},
};
use rustix::{fs::FallocateFlags, io::Errno};

use super::{
    Inbox, MAX_MESSAGES, Vault,
    inbox::PARTIAL,
    receipt::{Deposit, Receipt, Slot, Stage},
};
use crate::home::{
    disk::{self, At, SPARE, space},
    record::{Hex, Moment, Text},
};

pub(in crate::home) struct Admission {
    pub(in crate::home) vault: Vault,
    pub(in crate::home) inbox: Inbox,
    pub(in crate::home) quota: u64,
}

impl Admission {
    /// Whether a sender can reach the disk's limit within its quota, and so measure the free space.
    pub(in crate::home) fn shows_free_space(&self) -> io::Result<bool> {
        let free = space(&self.vault.0)?.1.min(space(&self.inbox.work)?.1);
        Ok(free.saturating_sub(SPARE) / 2 < self.quota)
    }

    pub(in crate::home) fn check(
        &self,
        sender: PublicIdentity,
        id: AnycastId,
        size: u64,
    ) -> io::Result<Answer> {
        let _lock = self.vault.lock()?;
        let body = Body {
            size,
            digest: Default::default(),
            chunked: true,
        };
        let receipts = self.vault.receipts(sender)?;
        let is_spent = receipts.iter().any(|(_, receipt)| receipt.anycast.0 == id);
        Ok(match self.refusal(&receipts, &body)? {
            Some(refusal) => Answer::Refused(refusal),
            None if is_spent => Answer::Refused(Refusal::Spent),
            None if self.vault.key(sender, id)?.is_some() => Answer::Done,
            None if self.vault.has_all_keys(sender)? => Answer::Refused(Refusal::TooManyKeys),
            None => Answer::Refused(Refusal::NoKey),
        })
    }

    /// Where the body goes, or the answer if none is wanted.
    pub(in crate::home) fn admit(
        &self,
        sender: PublicIdentity,
        errand: &Errand,
        key: Option<HeldKey>,
    ) -> io::Result<Result<Arrival, Answer>> {
        let slot = self.vault.slot(sender, errand.anycast, errand.message);
        let lock = self.vault.lock()?;
        let receipt = match slot.read()? {
            Some(receipt) => receipt,
            None => match self.record(&slot, errand, key)? {
                Ok(receipt) => receipt,
                Err(refusal) => return Ok(Err(Answer::Refused(refusal))),
            },
        };
        match receipt.stage {
            Stage::Arriving => {}
            Stage::Withdrawn => return Ok(Err(Answer::Refused(Refusal::NoKey))),
            _ => return Ok(Err(Answer::Done)),
        }
        // A crash may have come between the receipt and its key.
        if disk::read_secret(&slot.file("key"))?.is_none() {
            self.vault.abandon(&slot)?;
            return Ok(Err(Answer::Refused(Refusal::Busy)));
        }
        let Some(file) = disk::claim(&slot.file("body"))? else {
            return Ok(Err(Answer::Refused(Refusal::Busy)));
        };
        let body = receipt.body();
        let room = self.inbox.work.join(slot.work_name(PARTIAL));
        let reserved = reserve(&file, body.length())
            .and_then(|()| reserve(&disk::open(&room)?, body.size))
            .at(&room);
        if let Err(error) = reserved {
            self.vault.abandon(&slot)?;
            return Err(error);
        }
        drop(lock);
        Arrival::resume(self.vault.clone(), slot, file, body).map(Ok)
    }

    fn record(
        &self,
        slot: &Slot,
        errand: &Errand,
        key: Option<HeldKey>,
    ) -> io::Result<Result<Receipt, Refusal>> {
        let (body, wrapped_keys, deposit) = match &errand.task {
            Task::Deliver { body, wrapped_keys } => (body, &wrapped_keys[..], None),
            Task::Deposit {
                body,
                commitment,
                keeper,
            } => {
                let (keeper, commitment) = (Text(*keeper), Hex(*commitment));
                (body, &[][..], Some(Deposit { keeper, commitment }))
            }
            _ => return Ok(Err(Refusal::NotAllowed)),
        };
        let Some(key) = self.vault.key(slot.sender, errand.anycast)?.or(key) else {
            return Ok(Err(Refusal::NoKey));
        };
        let receipts = self.vault.receipts(slot.sender)?;
        if let Some(refusal) = self.refusal(&receipts, body)? {
            return Ok(Err(refusal));
        }
        let earlier = receipts
            .iter()
            .filter(|(_, receipt)| receipt.anycast.0 == errand.anycast);
        let mut receipt = Receipt {
            anycast: Text(errand.anycast),
            message: Hex(errand.message),
            ordinal: earlier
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
        };
        disk::make_folder(&slot.folder)?;
        // The receipt comes first, so that no key lies about which erasing would not find.
        slot.advance(&mut receipt, Stage::Arriving)?;
        let key = key.for_message(errand.anycast, errand.message);
        disk::write(&slot.file("key"), &key.to_bytes())?;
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
        disk::make_folder(&self.inbox.work)?;
        let ((home, for_ciphertext), (work, for_message)) =
            (space(&self.vault.0)?, space(&self.inbox.work)?);
        let beside = if home == work { body.size } else { 0 };
        if for_ciphertext < body.length() + beside + SPARE || for_message < body.size + SPARE {
            tracing::warn!(
                "refused a message of {} bytes: the disk has no room for it and its ciphertext",
                body.size
            );
            return Ok(Some(Refusal::Storage));
        }
        Ok(None)
    }
}

/// Takes the space now, so that the disk cannot run out after the acknowledgement.
fn reserve(file: &File, length: u64) -> io::Result<()> {
    match rustix::fs::fallocate(file, FallocateFlags::KEEP_SIZE, 0, length.max(1)) {
        Ok(()) | Err(Errno::OPNOTSUPP) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

/// A body on its way to the disk. Its file stays locked meanwhile.
pub(in crate::home) struct Arrival {
    vault: Vault,
    slot: Slot,
    file: File,
    body: Body,
    written: u64,
    checksum: Checksum,
}

impl Arrival {
    /// Goes on after what an earlier link brought.
    fn resume(vault: Vault, slot: Slot, mut file: File, body: Body) -> io::Result<Self> {
        let (mut checksum, mut written, mut piece) = (Checksum::default(), 0, vec![0; CHUNK]);
        let mut earlier = (&mut file).take(body.length());
        while let length @ 1.. = earlier.read(&mut piece).at(&slot.file("body"))? {
            checksum.update(&piece[..length]);
            written += length as u64;
        }
        Ok(Self {
            vault,
            slot,
            file,
            body,
            written,
            checksum,
        })
    }

    pub(in crate::home) fn slot(&self) -> &Slot {
        &self.slot
    }

    pub(in crate::home) fn missing(&self) -> Range<u64> {
        self.written..self.body.length()
    }

    pub(in crate::home) fn write(&mut self, piece: &[u8]) -> io::Result<()> {
        self.checksum.update(piece);
        self.file.write_all(piece).at(&self.slot.folder)?;
        let before = self.written;
        self.written += piece.len() as u64;
        disk::write_behind(&self.file, before, self.written);
        Ok(())
    }

    pub(in crate::home) fn finish(self) -> io::Result<Answer> {
        self.file.sync_all().at(&self.slot.folder)?;
        let _lock = self.vault.lock()?;
        // It may have been erased meanwhile, and even begun anew.
        let is_linked = self.file.metadata()?.nlink() > 0;
        let Some(mut receipt) = self.slot.read()?.filter(|_| is_linked) else {
            return Ok(Answer::Refused(Refusal::Busy));
        };
        if self.checksum.finish() != self.body.digest {
            self.vault.abandon(&self.slot)?;
            return Ok(Answer::Refused(Refusal::Damaged));
        }
        if receipt.deposit.is_none() {
            self.slot.advance(&mut receipt, Stage::Ready)?;
        } else {
            self.slot.advance(&mut receipt, Stage::Deposited)?;
            // A switch has no follow-ups.
            disk::shred(&self.vault.key_file(self.slot.sender, receipt.anycast.0))?;
        }
        Ok(Answer::Done)
    }
}
