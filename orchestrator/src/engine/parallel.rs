//! Simulates several runs at once, each on a core of its own and just as it would go alone.

use std::{
    sync::{Arc, Mutex},
    time::Instant,
};

use tokio::sync::mpsc;

use super::{
    context::{Ending, Experiment},
    measurements::{Entry, Measurements},
    rounds::Recorder,
};
use crate::{
    exit::Failure, host, injection::lock, progress::Counter, runtime::Platform,
    settings::RunSettings,
};

/// A worker waits while so many of its entries are still to be recorded.
const BACKLOG: usize = 256;

/// What a worker has learnt about the run at this place: an entry, or why it could not go on.
type News = (usize, Result<Entry, String>);

impl Experiment {
    /// Plays every run that has rounds missing, from its first round. Returns those that broke off, each
    /// with the reason.
    pub(super) async fn simulate(
        &self,
        all: &mut [Measurements],
        record: Recorder<'_>,
    ) -> Result<Vec<(usize, String)>, Failure> {
        let unfinished = all.iter().enumerate().filter(|(_, run)| run.missing() > 0);
        let mut waiting =
            Vec::from_iter(unfinished.map(|(place, run)| (place, run.settings.clone())));
        // The longest start first, so that no core is left alone with one at the end.
        waiting.sort_by_key(|(_, run)| {
            run.rounds as u64 * (run.receivers as u64 * 1000 + run.crowd_rate() as u64)
        });
        let mut counter = (!self.is_quiet)
            .then(|| Counter::new("Round", waiting.iter().map(|(_, run)| run.rounds).sum()));
        let (workers, waiting) = (
            host::cores().min(waiting.len()),
            Arc::new(Mutex::new(waiting)),
        );
        let (news, mut inbox) = mpsc::channel(BACKLOG);
        for _ in 0..workers {
            let (waiting, news) = (waiting.clone(), news.clone());
            let alone = Self {
                id: self.id.clone(),
                seed: self.seed,
                platform: Platform::Simulated,
                log_folder: self.log_folder.clone(),
                interrupt: self.interrupt.clone(),
                build: self.build.clone(),
                is_quiet: true,
            };
            let next = move || lock(&waiting).pop();
            std::thread::spawn(move || {
                std::iter::from_fn(next)
                    .try_for_each(|(place, settings)| alone.work(place, settings, &news))
            });
        }
        drop(news);
        let mut broken = Vec::new();
        while let Some((place, entry)) = inbox.recv().await {
            match entry {
                Ok(entry) => {
                    record(place, &entry)?;
                    counter
                        .iter_mut()
                        .filter(|_| matches!(entry, Entry::Round { .. }))
                        .for_each(|counter| counter.advance(format_args!("cell {}", place + 1)));
                    all[place].add(entry);
                }
                Err(reason) => broken.push((place, reason)),
            }
        }
        Ok(broken)
    }

    /// Returns nothing if no further run is wanted.
    fn work(&self, place: usize, settings: RunSettings, news: &mpsc::Sender<News>) -> Option<()> {
        let mut tell = |_: usize, entry: &Entry| {
            news.blocking_send((place, Ok(entry.clone())))
                .map_err(Failure::running)
        };
        let ending = futures::executor::block_on(self.play(
            &mut [Measurements::new(settings)],
            &[0],
            Instant::now(),
            &mut tell,
        ));
        match ending.ok()? {
            Ending::Broken(reason) => news.blocking_send((place, Err(reason))).ok(),
            Ending::Interrupted => None,
            _ => Some(()),
        }
    }
}
