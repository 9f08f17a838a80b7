//! What it costs to wake a thread, to pass it a message, and to wait for a timer.

use std::time::{Duration, Instant};

use panini_simulator::{Cost, Costs};
use tokio::{
    runtime::{Builder, Runtime},
    sync::mpsc,
};

use super::{PAUSE, RUNS, median};
use crate::host::thread_cpu_time;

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

pub(super) fn measure(costs: &mut Costs) -> anyhow::Result<()> {
    let worker = Worker::new()?;
    let ((post, mut inbox), (tell, delays)) = (
        mpsc::unbounded_channel::<Instant>(),
        std::sync::mpsc::channel(),
    );
    worker.spawn(async move {
        while let Some(posted) = inbox.recv().await {
            tell.send(posted.elapsed()).ok();
        }
    });
    let [spent] = Worker::spent([&worker], || {
        Ok((0..RUNS).try_for_each(|_| {
            post.send(Instant::now())
                .map(|()| std::thread::sleep(PAUSE))
        })?)
    })?;
    let handover = spent / RUNS as f64;
    costs.set(Cost::Handover, handover);
    costs.set(
        Cost::Wake,
        (median(delays.try_iter()) - handover / 2.0).max(0.0),
    );

    let late = worker.run(async {
        let mut late = Duration::ZERO;
        // The waits end at every point between two of the timer's ticks.
        for wait in (0..RUNS as u32).map(|run| PAUSE + PAUSE * run / RUNS as u32) {
            let start = Instant::now();
            tokio::time::sleep(wait).await;
            late += start.elapsed().saturating_sub(wait);
        }
        late
    })?;
    costs.set(Cost::Timer, late.as_nanos() as f64 / RUNS as f64);
    Ok(())
}
