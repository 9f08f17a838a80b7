//! What it costs to wake a thread, to pass it a message, and to wait for a timer.

use std::time::{Duration, Instant};

use panini_simulator::{Cost, Costs};
use tokio::sync::mpsc;

use super::stopwatch::{PAUSE, RUNS, Worker, median};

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
