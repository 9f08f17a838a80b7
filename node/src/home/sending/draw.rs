//! From a plaintext to a recorded draw, which sends, follow-ups and switches all go through.

use panini_protocol::{AnycastId, file_name, request::WrappedKey, stream::Encrypted};

use super::{
    draft::{Content, Locks},
    message::{Message, Spool},
    outbox::Outbox,
    pending::{Dispatch, Intent, Pending, Purpose, Undrawn, is_same_group},
    settings::Progress,
    store::{SenderStore, Sent, Unsent},
};
use crate::{
    home::{
        Card, Result,
        storage::record::{Hex, Text},
    },
    system::blocking,
};

/// Bytes in a message that takes so long to encrypt that the receivers are asked first.
const LONG_MESSAGE: u64 = 64 << 20;

/// A message that is on the disk as a ciphertext, and belongs to no anycast yet.
pub(crate) struct Spooled {
    spool: Spool,
    encrypted: Encrypted,
    name: Vec<WrappedKey>,
}

impl Outbox {
    /// From here on, a send of the same message that ends before this one draws is noticed.
    pub(crate) async fn begin(&self, mut message: Message) -> Result<Message> {
        message.spool = Some(self.spool_of(&mut message).await?);
        Ok(message)
    }

    async fn spool_of(&self, message: &mut Message) -> Result<Spool> {
        match message.spool.take() {
            Some(spool) => Ok(spool),
            None => self.in_store(SenderStore::spool).await,
        }
    }

    /// Before a long encryption, it finds out whether anyone is away.
    pub(crate) async fn encrypt_for(&self, group: &[Card], message: Message) -> Result<Spooled> {
        if let Some(size) = message
            .size()
            .filter(|size| *size > LONG_MESSAGE && self.settings.wait.is_none())
        {
            let sent = self.unfinished().await?;
            let may_resume = |sent: &Sent| is_same_group(&sent.receivers, group);
            if !sent.iter().any(may_resume) {
                self.check_receivers(group, None, size).await?;
            }
        }
        self.encrypt(message).await
    }

    pub(crate) async fn encrypt(&self, mut message: Message) -> Result<Spooled> {
        let (progress, total) = (self.settings.progress.clone(), message.size());
        // The spool stays here, so that cancelling this removes it.
        let spool = self.spool_of(&mut message).await?;
        let (file, path, name) = (
            spool.file.clone(),
            spool.path.clone(),
            message.file_name.clone(),
        );
        let encrypt = move || {
            message.encrypt(&file, &path, |done| {
                progress(Progress::Encrypting { done, total })
            })
        };
        let encrypted = blocking(encrypt).await?;
        self.report(Progress::Encrypted {
            size: encrypted.body.size,
        });
        Ok(Spooled {
            spool,
            name: file_name::encrypt_name(&name, &encrypted.key),
            encrypted,
        })
    }

    pub(crate) fn intent(&self, spooled: &Spooled, purpose: Purpose, group: &[Card]) -> Intent {
        Intent {
            purpose,
            group: group.into(),
            mixers: self.settings.mixed_by.clone(),
            fingerprint: spooled.encrypted.fingerprint.clone(),
            spool: spooled.spool.path.clone(),
            follows: None,
            may_redraw: false,
            until: self.end_of_wait(),
        }
    }

    /// Takes up the unfinished send that `intent` repeats, if there is one.
    pub(crate) async fn take_up_duplicate(&self, intent: &Intent) -> Result<Option<Dispatch>> {
        let intent = intent.clone();
        self.in_store(move |store| store.take_up_duplicate(&intent))
            .await
    }

    /// Gets a set of keys, and records a draw from it. Where the keys must be waited for, it
    /// records the message undrawn.
    pub(crate) async fn draw(
        &self,
        intent: Intent,
        spooled: Spooled,
        keeps_keys: bool,
        locks: Locks,
    ) -> Result<Dispatch> {
        let size = spooled.encrypted.body.size;
        let claim = match self.claim_prepared(&intent.group, size).await? {
            Some(claim) => claim,
            None if self.settings.wait.is_some() => {
                let (round, _) = self.claim_round(&intent.group).await?;
                let (id, unsent) = (
                    round.id,
                    spooled.unsent(round.id, intent, keeps_keys, locks),
                );
                let dispatch = self
                    .in_store(move |store| store.enqueue(round, unsent))
                    .await?;
                self.report(Progress::Queued(id));
                return Ok(dispatch);
            }
            None => {
                self.check_receivers(&intent.group, None, size).await?;
                self.collect(&intent.group).await?
            }
        };
        let (id, unsent) = (
            claim.id,
            spooled.unsent(claim.id, intent, keeps_keys, locks),
        );
        let owner = self.home.owner_key(id)?;
        let dispatch = self
            .in_store(move |store| store.spend(claim, unsent, &owner))
            .await?;
        self.report(Progress::Drawn(id));
        Ok(dispatch)
    }

    /// Waits for the keys of a message that is still undrawn, and records a draw from them.
    pub(super) async fn draw_queued(&self, dispatch: Dispatch) -> Result<Dispatch> {
        let (id, pending) = (dispatch.pending.anycast.0, &dispatch.pending);
        if pending.may_have_gone_out() {
            return Err(pending.probably_went_out());
        }
        if let Some(round) = self.in_store(move |store| store.claim_round(id)).await? {
            self.run_round(round, Some(&dispatch), pending.until)
                .await?;
        }
        let owner = self.home.owner_key(id)?;
        let dispatch = self
            .in_store(move |store| store.draw_queued(dispatch, &owner))
            .await?;
        self.report(Progress::Drawn(id));
        Ok(dispatch)
    }

    pub(crate) fn resuming(&self, dispatch: Dispatch) -> Dispatch {
        self.report(Progress::Resuming(dispatch.pending.anycast.0));
        dispatch
    }
}

impl Spooled {
    /// Gives the message to anycast `id`.
    pub(super) fn unsent(
        self,
        id: AnycastId,
        intent: Intent,
        keeps_keys: bool,
        locks: Locks,
    ) -> Unsent {
        let Encrypted {
            message, body, key, ..
        } = self.encrypted;
        let pending = Pending {
            anycast: Text(id),
            message: Hex(message),
            purpose: intent.purpose.clone(),
            size: body.size,
            digest: Hex(body.digest),
            wrapped_keys: self.name.into_iter().map(Hex).collect(),
            waiting: intent
                .group
                .iter()
                .map(|card| Text(card.identity()))
                .collect(),
            missed: Vec::new(),
            undrawn: Some(Undrawn { keeps_keys }),
            until: intent.until,
            step: None,
            unratcheted_keys: Vec::new(),
            has_outdated: false,
            is_behind: false,
        };
        Unsent {
            pending,
            content: Content { key, locks },
            spool: self.spool,
            intent,
        }
    }
}
