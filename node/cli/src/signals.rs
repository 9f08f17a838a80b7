//! The one handler for SIGINT (Ctrl-C), SIGTERM and SIGHUP (a closed terminal).

use std::fs;

use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use crate::{
    exit::{Failure, Status},
    output, terminal,
};

/// A request to stop, as something to wait on. The default one never comes.
#[derive(Clone, Debug, Default)]
pub struct Interrupt(CancellationToken);

impl Interrupt {
    /// From here on the three signals no longer kill the process, so that it can save its work and
    /// clean up. A SIGHUP that was ignored from the start, as under `nohup`, stays ignored.
    ///
    /// It must be called inside a tokio runtime.
    pub fn listen() -> Result<Self, Failure> {
        let mut kinds = vec![SignalKind::interrupt(), SignalKind::terminate()];
        kinds.extend(Some(SignalKind::hangup()).filter(|kind| !may_be_ignored(*kind)));
        let token = CancellationToken::new();
        for kind in kinds {
            let token = token.clone();
            let mut arrivals = signal(kind).map_err(Failure::start)?;
            tokio::spawn(async move {
                if arrivals.recv().await.is_some() && !token.is_cancelled() {
                    terminal::note("Interrupted; stopping.");
                    output::stop_waiting_for_readers();
                    token.cancel();
                }
            });
        }
        Ok(Self(token))
    }

    /// For a command with nothing to save: the request ends the process at once, and leaves no
    /// half-written file. It takes a runtime with a thread to spare.
    pub fn then_exit(self) {
        tokio::spawn(async move {
            self.wait().await;
            output::discard_unfinished(|| std::process::exit(Status::Interrupted as i32))
        });
    }

    /// Whether the request has come.
    pub fn happened(&self) -> bool {
        self.0.is_cancelled()
    }

    /// Waits for the request.
    pub async fn wait(&self) {
        self.0.cancelled().await;
    }

    /// Runs `work`, unless the request comes first.
    pub async fn or<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        self.0.run_until_cancelled(work).await
    }
}

/// Linux lists the ignored signals as a bit mask. Elsewhere, asking takes unsafe code, and the
/// signal is left alone: to stop a job under `nohup` would be the worse mistake.
fn may_be_ignored(kind: SignalKind) -> bool {
    let mask = || {
        let status = fs::read_to_string("/proc/self/status").ok()?;
        let mask = status
            .lines()
            .find_map(|line| line.strip_prefix("SigIgn:"))?;
        u128::from_str_radix(mask.trim(), 16).ok()
    };
    mask().is_none_or(|mask| mask >> (kind.as_raw_value() - 1) & 1 == 1)
}
