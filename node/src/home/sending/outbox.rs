//! What all steps of a send share.

use panini_protocol::limits::MAX_WAIT;

use super::{
    message::Spool,
    settings::{Progress, SendSettings},
    store::SenderStore,
};
use crate::{
    Sender,
    home::{Card, Error, Home, Result, identity::SEND_LOCK, storage::disk},
    system::{File, blocking},
    transport::{Persistence, RequestClient, tor},
};

/// Sends from a home. Its calls are safe to cancel: that is no worse than a crash.
pub struct Outbox {
    pub(crate) home: Home,
    pub(crate) sender: Sender,
    pub(crate) client: RequestClient,
    pub(crate) settings: SendSettings,
    store: SenderStore,
    /// Keeps the home from getting its first passphrase while this writes secrets in the clear.
    _in_use: Option<File>,
}

impl Home {
    /// Shows other commands that a send is under way, before its passphrase has been given.
    #[doc(hidden)]
    pub fn begin_send(&self) -> Option<Spool> {
        SenderStore::of(self).spool().ok()
    }

    /// This home as a sender. Must be called within a tokio runtime.
    pub fn outbox(&self, settings: SendSettings) -> Result<Outbox> {
        if settings.wait.is_some_and(|wait| wait > MAX_WAIT) {
            return Err(Error::input(
                "the longest wait is 60 days; give a shorter one, and resume after it",
            ));
        }
        if settings.wait.is_some() && settings.channel.is_some() {
            return Err(Error::input(
                "only the shuffle can wait for receivers: over Nym, a key that arrives while one receiver is online is known to be that one's. Leave out --wait or --network",
            ));
        }
        if !settings.mixed_by.is_empty() && settings.channel.is_some() {
            return Err(Error::input(
                "dedicated mixers take part only in the shuffle; leave out --mixed-by or --network",
            ));
        }
        if tor::is_tor_only() && settings.channel.is_some() {
            return Err(Error::input(tor::NO_NYM));
        }
        self.require_unlocked()?;
        self.store_folder("").require_home()?;
        // A full disk must not keep anyone from erasing.
        let in_use = disk::open(&self.folder.join(SEND_LOCK))
            .and_then(|file| file.lock_shared().map(|()| file));
        self.require_current()?;
        if in_use.as_ref().is_ok_and(is_first_sight_of_copy) {
            tracing::warn!("{COPY}");
        }
        let mut sender = Sender::start(self.identity()?, settings.channel.clone())?;
        sender.set_shuffle(settings.shuffle);
        let mixers = settings.mixed_by.iter().map(Card::peer);
        sender.set_dedicated_mixers(mixers.collect::<Result<_>>()?);
        sender.set_key_timing(settings.key_timing);
        Ok(Outbox {
            home: self.clone(),
            sender,
            client: RequestClient::new(self.identity()?, settings.timeout)?,
            settings,
            store: SenderStore::of(self),
            _in_use: in_use.ok(),
        })
    }
}

const COPY: &str = "this home is a copy, or was restored from a backup, and knows nothing of what was sent since. Sending such a message again would add readers, so ask the receivers first";

/// The lock file holds a format byte and its own birthmark, so a copy of the home is noticed once.
fn is_first_sight_of_copy(lock: &File) -> bool {
    let Ok(own) = lock.birthmark().map(|mark| [&[1][..], &mark].concat()) else {
        return false;
    };
    let mut stored = vec![0; own.len()];
    let has_one = lock.read_at(&mut stored, 0).is_ok();
    if stored != own {
        lock.write_at(&own, 0).ok();
    }
    has_one && stored != own
}

impl Outbox {
    /// The client for a question that nothing else repeats. A sender that waits expects absences.
    pub(crate) fn asking(&self) -> RequestClient {
        self.client.with(match self.settings.wait {
            Some(_) => Persistence::Once,
            None => Persistence::Full,
        })
    }

    pub(crate) async fn in_store<T: Send + 'static, E: Into<Error>>(
        &self,
        work: impl FnOnce(&SenderStore) -> std::result::Result<T, E> + Send + 'static,
    ) -> Result<T> {
        let store = self.store.clone();
        blocking(move || work(&store).map_err(Into::into)).await
    }

    pub(crate) fn report(&self, progress: Progress<'_>) {
        (self.settings.progress)(progress);
    }
}
