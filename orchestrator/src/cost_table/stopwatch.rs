//! How a piece of work is timed.

use std::time::Duration;

use panini_results::stats::Sorted;
use tokio::runtime::{Builder, Runtime};

use crate::host::thread_cpu_time;

pub(super) const RUNS: usize = 200;
pub(super) const PAUSE: Duration = Duration::from_millis(1);

/// A runtime with one thread, whose processor time can be read.
pub(super) struct Worker(Runtime);

impl Worker {
    pub fn new() -> std::io::Result<Self> {
        Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .map(Self)
    }

    pub fn spawn(&self, work: impl Future<Output: Send + 'static> + Send + 'static) {
        self.0.spawn(work);
    }

    pub fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> anyhow::Result<T> {
        Ok(futures::executor::block_on(self.0.spawn(work))?)
    }

    /// Does `work`, and returns the nanoseconds of processor time that each worker took meanwhile.
    pub fn spent<const N: usize>(
        workers: [&Self; N],
        work: impl FnOnce() -> anyhow::Result<()>,
    ) -> anyhow::Result<[f64; N]> {
        let read =
            || workers.map(|worker| worker.run(async { thread_cpu_time() }).unwrap_or_default());
        let before = read();
        work()?;
        let after = read();
        Ok(std::array::from_fn(|worker| {
            after[worker].saturating_sub(before[worker]).as_nanos() as f64
        }))
    }
}

/// In nanoseconds.
pub(super) fn median(times: impl Iterator<Item = Duration>) -> f64 {
    Sorted::new(times.map(|time| time.as_nanos() as f64).collect())
        .quantile(0.5)
        .unwrap_or_default()
}
