//! What all steps of a send share.

use panini_protocol::limits::MAX_WAIT;

use super::{
    settings::{Progress, SendSettings},
    store::SenderStore,
};
use crate::{
    Sender,
    home::{Error, Home, Result, identity::SEND_LOCK, storage::disk},
    system::{File, blocking},
    transport::RequestClient,
};

/// Sends from a home. Its calls are safe to cancel: that is no worse than a crash.
pub struct Outbox {
    pub(crate) home: Home,
    pub(crate) sender: Sender,
    pub(crate) client: RequestClient,
    pub(crate) settings: SendSettings,
    /// Keeps the home from getting its first passphrase while this writes secrets in the clear.
    _in_use: Option<File>,
}

impl Home {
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
        self.require_unlocked()?;
        self.store_folder("").require_home()?;
        // A full disk must not keep anyone from erasing.
        let in_use = disk::open(&self.folder.join(SEND_LOCK))
            .and_then(|file| file.lock_shared().map(|()| file));
        self.require_current()?;
        let mut sender = Sender::start(self.identity()?, settings.channel.clone())?;
        sender.set_shuffle(settings.shuffle);
        Ok(Outbox {
            home: self.clone(),
            sender,
            client: RequestClient::new(self.identity()?, settings.timeout)?,
            settings,
            _in_use: in_use.ok(),
        })
    }
}

impl Outbox {
    pub(crate) async fn in_store<T: Send + 'static, E: Into<Error>>(
        &self,
        work: impl FnOnce(&SenderStore) -> std::result::Result<T, E> + Send + 'static,
    ) -> Result<T> {
        let store = SenderStore::of(&self.home);
        blocking(move || work(&store).map_err(Into::into)).await
    }

    pub(crate) fn report(&self, progress: Progress<'_>) {
        (self.settings.progress)(progress);
    }
}
