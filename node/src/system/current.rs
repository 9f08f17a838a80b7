//! The [`System`] that the running code belongs to, and tasks that keep to it.
//!
//! It is the operating system, except inside a simulation.

use std::{
    cell::RefCell,
    io,
    pin::Pin,
    sync::{Arc, LazyLock},
    task::{Context, Poll, ready},
};

use rand::{CryptoRng, RngCore};
use tokio::{sync::oneshot, task::JoinHandle};

use super::{interface::System, operating_system::OperatingSystem};

thread_local! {
    static CURRENT: RefCell<Option<Arc<dyn System>>> = const { RefCell::new(None) };
}

pub(crate) fn current() -> Arc<dyn System> {
    static REAL: LazyLock<Arc<dyn System>> = LazyLock::new(|| Arc::new(OperatingSystem));
    // A runtime may drop its tasks while its thread ends.
    let entered = CURRENT.try_with(|current| current.borrow().clone());
    entered.ok().flatten().unwrap_or_else(|| REAL.clone())
}

/// Runs `work` with `system` as the current one.
pub(crate) fn within<T>(system: &Arc<dyn System>, work: impl FnOnce() -> T) -> T {
    let outer = CURRENT.try_with(|current| current.replace(Some(system.clone())));
    let outcome = work();
    if let Ok(outer) = outer {
        CURRENT.set(outer);
    }
    outcome
}

/// Ties a future to the current system. Every spawned task must be tied like this.
pub(crate) fn inherit<F: Future>(future: F) -> impl Future<Output = F::Output> {
    Inherited {
        system: current(),
        future: Some(Box::pin(future)),
    }
}

pub(crate) fn spawn<F: Future<Output: Send> + Send + 'static>(task: F) -> JoinHandle<F::Output> {
    tokio::spawn(inherit(task))
}

/// Runs work that blocks, away from the threads that serve the network.
pub(crate) async fn blocking<T: Send + 'static, E: From<io::Error> + Send + 'static>(
    work: impl FnOnce() -> Result<T, E> + Send + 'static,
) -> Result<T, E> {
    let (done, outcome) = oneshot::channel();
    detach(move || drop(done.send(work())));
    outcome.await.map_err(io::Error::other)?
}

/// Like [`blocking`], where nobody waits for the end.
pub(crate) fn detach(work: impl FnOnce() + Send + 'static) {
    current().spawn_blocking(Box::new(work));
}

struct Inherited<F> {
    system: Arc<dyn System>,
    future: Option<Pin<Box<F>>>,
}

impl<F: Future> Future for Inherited<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        let Self { system, future } = self.get_mut();
        ready!(system.poll_running(context));
        within(system, || match future {
            Some(future) => future.as_mut().poll(context),
            None => Poll::Pending,
        })
    }
}

/// Dropping a future may remove a file.
impl<F> Drop for Inherited<F> {
    fn drop(&mut self) {
        within(&self.system, || self.future = None);
    }
}

/// The current system's randomness, which is fit for keys.
pub(crate) struct Random;

impl CryptoRng for Random {}

impl RngCore for Random {
    fn next_u32(&mut self) -> u32 {
        self.next_u64() as u32
    }

    fn next_u64(&mut self) -> u64 {
        let mut bytes = [0; 8];
        self.fill_bytes(&mut bytes);
        u64::from_le_bytes(bytes)
    }

    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        current().fill_random(bytes);
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), rand::Error> {
        self.fill_bytes(bytes);
        Ok(())
    }
}
