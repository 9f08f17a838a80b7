//! What keepers and an owner can do to a switch whose body lies here: fire it, withdraw from it, and
//! prove that it was disarmed.

use std::{io, time::Duration};

use panini_protocol::{
    PublicIdentity, Refusal,
    request::{Answer, Token, TokenLock, WrappedKey},
};

use super::{
    receipt::{Receipt, Slot, Stage},
    store::ReceiverStore,
};
use crate::home::storage::{
    disk,
    record::{self, Hex},
};

/// Longer than a keeper's, since whoever seizes the owner's machine can guess at every receiver.
const GUESS_PAUSE: Duration = Duration::from_secs(3600);

impl ReceiverStore {
    /// A keeper fires a switch, with the wrapped keys or its share of them. `on_ready` is told the
    /// message's size if that was all that it still took.
    pub(crate) fn release(
        &self,
        slot: &Slot,
        keeper: PublicIdentity,
        share: &[WrappedKey],
        on_ready: impl FnOnce(u64),
    ) -> io::Result<Answer> {
        self.as_named(slot, keeper, |receipt| {
            let is_expected = receipt
                .deposit
                .as_ref()
                .is_some_and(|deposit| deposit.expects(keeper, share));
            Ok(match receipt.stage {
                _ if !is_expected => Answer::Refused(Refusal::NotAllowed),
                Stage::Arriving | Stage::Withdrawn => Answer::Refused(Refusal::NoKey),
                Stage::Deposited if !slot.is_intact(receipt)? => Answer::Refused(Refusal::NoKey),
                Stage::Deposited => {
                    match receipt
                        .deposit
                        .as_mut()
                        .and_then(|deposit| deposit.release(keeper, share))
                    {
                        Some(wrapped_keys) => {
                            receipt.wrapped_keys = wrapped_keys.into_iter().map(Hex).collect();
                            slot.advance(receipt, Stage::Ready)?;
                            on_ready(receipt.size);
                        }
                        None => record::write(&slot.file("json"), receipt)?,
                    }
                    Answer::Done
                }
                Stage::Ready | Stage::Tried | Stage::Closed => {
                    disk::sync_folder(&slot.folder).map(|()| Answer::Done)?
                }
            })
        })
    }

    /// A switch was disarmed at one keeper. The body stays while enough others could still fire it.
    pub(crate) fn withdraw(&self, slot: &Slot, keeper: PublicIdentity) -> io::Result<Answer> {
        self.as_named(slot, keeper, |receipt| {
            self.note_withdrawal(slot, keeper, receipt)
        })
    }

    /// The right token drops the body, whoever brings it, and is kept to be shown to keepers.
    pub(crate) fn take_token(
        &self,
        slot: &Slot,
        peer: PublicIdentity,
        token: &Token,
    ) -> io::Result<Answer> {
        self.as_named(slot, peer, |receipt| {
            if let Some(proof) = receipt.proof_of_disarming() {
                return disk::sync_folder(&slot.folder).map(|()| proof);
            }
            let lock = receipt
                .deposit
                .as_ref()
                .and_then(|deposit| deposit.lock.clone());
            let (Some(mut lock), Some(deposit)) = (lock, &mut receipt.deposit) else {
                return self.note_withdrawal(slot, peer, receipt);
            };
            let is_right = lock.accept(token);
            let mut verdict = is_right.then_some(()).ok_or(Refusal::WrongPassphrase);
            if peer == slot.sender && !deposit.keepers().any(|keeper| keeper == peer) {
                verdict = deposit
                    .guesses
                    .get_or_insert_default()
                    .judge(is_right, GUESS_PAUSE);
                // Right or wrong, so that a failing disk gives no free guesses.
                record::write(&slot.file("json"), receipt)?;
            }
            if let Err(refusal) = verdict {
                return Ok(Answer::Refused(refusal));
            }
            receipt
                .deposit
                .iter_mut()
                .for_each(|deposit| deposit.lock = Some(lock.clone()));
            match receipt.stage {
                Stage::Arriving | Stage::Deposited | Stage::Withdrawn => {
                    self.withdraw_now(slot, receipt)?
                }
                Stage::Ready | Stage::Tried | Stage::Closed => {
                    record::write(&slot.file("json"), receipt)?
                }
            }
            Ok(receipt.proof_of_disarming().unwrap_or(Answer::Done))
        })
    }

    /// A keeper tells of the switch's new passphrase.
    pub(crate) fn take_new_lock(
        &self,
        slot: &Slot,
        keeper: PublicIdentity,
        lock: TokenLock,
    ) -> io::Result<Answer> {
        self.as_named(slot, keeper, |receipt| {
            if let Some(deposit) = &mut receipt.deposit {
                deposit.propose_lock(keeper, lock);
            }
            record::write(&slot.file("json"), receipt).map(|()| Answer::Done)
        })
    }

    /// The token, if it has been shown here.
    pub(crate) fn give_token(&self, slot: &Slot, peer: PublicIdentity) -> io::Result<Answer> {
        self.as_named(slot, peer, |receipt| {
            Ok(receipt.proof_of_disarming().unwrap_or(Answer::Done))
        })
    }

    fn note_withdrawal(
        &self,
        slot: &Slot,
        keeper: PublicIdentity,
        receipt: &mut Receipt,
    ) -> io::Result<Answer> {
        let deposit = receipt.deposit.as_mut();
        let Some(deposit) =
            deposit.filter(|deposit| deposit.keepers().any(|named| named == keeper))
        else {
            return Ok(Answer::Refused(Refusal::NotAllowed));
        };
        if matches!(receipt.stage, Stage::Deposited | Stage::Withdrawn) {
            match deposit.withdraw(keeper) || receipt.stage == Stage::Withdrawn {
                true => self.withdraw_now(slot, receipt)?,
                false => record::write(&slot.file("json"), receipt)?,
            }
        }
        Ok(Answer::Done)
    }

    /// Acts only for the switch's owner, and for the keepers that she has named.
    fn as_named(
        &self,
        slot: &Slot,
        peer: PublicIdentity,
        act: impl FnOnce(&mut Receipt) -> io::Result<Answer>,
    ) -> io::Result<Answer> {
        let _lock = self.lock()?;
        let Some(mut receipt) = slot.read()? else {
            return Ok(Answer::Refused(Refusal::NoKey));
        };
        match &receipt.deposit {
            Some(deposit)
                if deposit
                    .keepers()
                    .chain([slot.sender])
                    .any(|named| named == peer) =>
            {
                act(&mut receipt)
            }
            _ => Ok(Answer::Refused(Refusal::NotAllowed)),
        }
    }
}
