//! Ctrl-C and its kin, as something to wait on.

use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use crate::{exit::Failure, terminal};

#[derive(Clone)]
pub struct Interrupt(CancellationToken);

impl Interrupt {
    /// From here on a signal no longer kills the process, so that it can save and clean up.
    /// SIGHUP is left alone, for `nohup` to work.
    pub fn listen() -> Result<Self, Failure> {
        let mut ctrl_c = signal(SignalKind::interrupt()).map_err(Failure::start)?;
        let mut terminate = signal(SignalKind::terminate()).map_err(Failure::start)?;
        let token = CancellationToken::new();
        let interrupt = Self(token.clone());
        tokio::spawn(async move {
            tokio::select! { _ = ctrl_c.recv() => {}, _ = terminate.recv() => {} }
            terminal::note("Interrupted; stopping.");
            token.cancel();
        });
        Ok(interrupt)
    }

    pub fn happened(&self) -> bool {
        self.0.is_cancelled()
    }

    pub async fn wait(&self) {
        self.0.cancelled().await;
    }

    /// Runs `work`, unless an interrupt comes first.
    pub async fn or<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        self.0.run_until_cancelled(work).await
    }
}
