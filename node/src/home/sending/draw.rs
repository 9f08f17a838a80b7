//! From a plaintext to a recorded draw, which sends, follow-ups and switches all go through.

use panini_protocol::{AnycastId, keys::DrawnKeys, stream::Encrypted};

use super::{
    message::{Message, Spool},
    outbox::Outbox,
    pending::{Dispatch, Draft, Intent, Pending, Purpose, is_same_group},
    settings::Progress,
    store::{SenderStore, Sent, SentState},
};
use crate::{
    home::{
        Card, Result,
        storage::record::{Hex, Text},
    },
    system::{Random, blocking},
};

/// Bytes in a message that takes so long to encrypt that the receivers are asked first.
const LONG_MESSAGE: u64 = 64 << 20;

/// A message that is on the disk as a ciphertext, and belongs to no anycast yet.
pub(crate) struct Spooled {
    pub(crate) spool: Spool,
    pub(crate) encrypted: Encrypted,
}

impl Outbox {
    /// Before a long encryption, it finds out whether anyone is away.
    pub(crate) async fn encrypt_for(&self, group: &[Card], message: Message) -> Result<Spooled> {
        if let Some(size) = message.size().filter(|size| *size > LONG_MESSAGE) {
            let sent = self.in_store(SenderStore::summaries).await?;
            let may_resume = |sent: &Sent| {
                sent.state == SentState::Unfinished && is_same_group(&sent.receivers, group)
            };
            if !sent.iter().any(may_resume) {
                self.check_receivers(group, None, size).await?;
            }
        }
        self.encrypt(message).await
    }

    pub(crate) async fn encrypt(&self, message: Message) -> Result<Spooled> {
        let (progress, total) = (self.settings.progress.clone(), message.size());
        // The spool stays here, so that cancelling this removes it.
        let spool = self.in_store(SenderStore::spool).await?;
        let (file, path) = (spool.file.clone(), spool.path.clone());
        let encrypt = move || {
            message.encrypt(&file, &path, |done| {
                progress(Progress::Encrypting { done, total })
            })
        };
        let encrypted = blocking(encrypt).await?;
        self.report(Progress::Encrypted {
            size: encrypted.body.size,
        });
        Ok(Spooled { spool, encrypted })
    }

    /// Takes up the unfinished send that `intent` repeats, if there is one.
    pub(crate) async fn take_up_duplicate(&self, intent: &Intent) -> Result<Option<Dispatch>> {
        let intent = intent.clone();
        self.in_store(move |store| store.take_up_duplicate(&intent))
            .await
    }

    /// Gets a set of keys, draws `actual` of them, and records the draw. `complete` adds what is
    /// particular to the purpose.
    pub(crate) async fn draw(
        &self,
        intent: Intent,
        actual: usize,
        Spooled { spool, encrypted }: Spooled,
        complete: impl FnOnce(&mut Draft, DrawnKeys) + Send + 'static,
    ) -> Result<Dispatch> {
        let claim = self.claim_keys(&intent.group, encrypted.body.size).await?;
        let id = claim.id;
        let dispatch = self.in_store(move |store| {
            store.spend(claim, &intent, spool, |keys| {
                let drawn = keys.draw(actual, &mut Random);
                let mut draft = draft(id, &intent, &drawn, encrypted);
                complete(&mut draft, drawn);
                draft
            })
        });
        let dispatch = dispatch.await?;
        self.report(Progress::Drawn(id));
        Ok(dispatch)
    }

    pub(crate) fn resuming(&self, dispatch: Dispatch) -> Dispatch {
        self.report(Progress::Resuming(dispatch.pending.anycast.0));
        dispatch
    }
}

/// Wraps the content key for the drawn keys, and drops it.
pub(crate) fn draft(
    id: AnycastId,
    intent: &Intent,
    drawn: &DrawnKeys,
    encrypted: Encrypted,
) -> Draft {
    let wrapped_keys = drawn.wrap(id, encrypted.message, &encrypted.key);
    Draft {
        pending: Pending {
            anycast: Text(id),
            message: Hex(encrypted.message),
            purpose: intent.purpose.clone(),
            size: encrypted.body.size,
            digest: Hex(encrypted.body.digest),
            wrapped_keys: wrapped_keys.into_iter().map(Hex).collect(),
            waiting: intent
                .group
                .iter()
                .map(|card| Text(card.identity()))
                .collect(),
            missed: Vec::new(),
        },
        for_follow_ups: None,
        trigger: None,
    }
}

impl Spooled {
    pub(crate) fn intent(&self, purpose: Purpose, group: &[Card]) -> Intent {
        Intent {
            purpose,
            group: group.into(),
            fingerprint: self.encrypted.fingerprint.clone(),
            follows: None,
            may_redraw: false,
        }
    }
}
