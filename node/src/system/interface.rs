//! What a machine must provide.

use std::{
    io,
    task::{Context, Poll},
    time::Duration,
};

use futures::future::LocalBoxFuture;
use panini_protocol::passphrase::{Guard, Proof, Salt};

use super::{files::FileSystem, stream::Transport};

/// A reading of the clock that nobody can set: it counts from the machine's start, and goes on while
/// the machine is suspended.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Uptime {
    /// Differs from one start of the machine to the next.
    pub boot: [u8; 16],
    pub since_boot: Duration,
}

impl Uptime {
    /// The time since an earlier reading, unless the machine was restarted in between.
    pub fn since(self, earlier: Self) -> Option<Duration> {
        let passed = self.since_boot.checked_sub(earlier.since_boot);
        passed.filter(|_| self.boot == earlier.boot)
    }
}

/// Makes a future on the thread that is to run it.
pub(crate) type LocalTask = Box<dyn FnOnce() -> LocalBoxFuture<'static, ()> + Send>;

/// The machine, as one process sees it.
pub(crate) trait System: Send + Sync {
    fn files(&self) -> &dyn FileSystem;

    /// A network that takes the place of every real transport.
    fn simulated_network(&self) -> Option<&dyn Transport> {
        None
    }

    /// The clock for timeouts and measurements. It stops while the machine is suspended.
    fn monotonic(&self) -> Duration;

    fn uptime(&self) -> Uptime;

    /// The time since the Unix epoch, by a clock that may jump either way.
    fn wall_clock(&self) -> Duration;

    fn fill_random(&self, bytes: &mut [u8]);

    /// Stretches a passphrase, which takes a good part of a second.
    fn stretch(&self, passphrase: &[u8], salt: &Salt, guard: Guard) -> Option<Proof>;

    /// Runs a task on a thread of its own, where it may block.
    fn spawn_thread(&self, name: &str, task: LocalTask) -> io::Result<()>;

    /// Starts work that blocks, away from the threads that serve the network.
    fn spawn_blocking(&self, work: Box<dyn FnOnce() + Send>);

    /// Whether the process gets to run now. A simulated one may be suspended, or dead.
    fn poll_running(&self, _: &mut Context<'_>) -> Poll<()> {
        Poll::Ready(())
    }
}
