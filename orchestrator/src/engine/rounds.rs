//! Plays the missing rounds of some runs on one backend, and keeps count of what came of them.

use std::{collections::BTreeSet, time::Instant};

use panini_results::{Round, format};

use super::{
    context::{Ending, Experiment},
    measurements::{Entry, Measurements, OwnCpu},
    order::{self, Turn},
    retries,
};
use crate::{
    backend::{self, Backend, Played, Requirements, Survey},
    control::{self, SENDER},
    exit::Failure,
    progress::{self, Counter},
    runtime::Platform,
    settings::{self, FaultKind, RunSettings, SettingsError},
};

/// After so many rounds have failed, further ones are only counted.
const MOST_ANNOUNCED: usize = 50;

/// Is told of every entry before it is counted, with its run's place among all.
pub type Recorder<'a> = &'a mut dyn FnMut(usize, &Entry) -> Result<(), Failure>;

/// Decides what the settings left to the platform. Cover is decided for the largest run, or small ones
/// would differ from large ones in that too.
pub fn decide(all: Vec<RunSettings>, platform: &Platform) -> Result<Vec<RunSettings>, Failure> {
    let mut faults = all.iter().flat_map(|run| &run.faults);
    if let Some(fault) = faults
        .find(|fault| FaultKind::needs_signals(fault.kind))
        .filter(|_| !platform.can_signal())
    {
        let problem = format!(
            "stops and starts single nodes, which the {} runtime cannot do; use --runtime docker or process",
            platform.name()
        );
        return Err(SettingsError::Fault(fault.to_string(), problem).into());
    }
    let clients = all
        .iter()
        .filter(|run| run.network.is_some())
        .map(|run| run.receivers + 1)
        .max();
    let mut notices = BTreeSet::new();
    let decided = |mut run: RunSettings| {
        if run.network.is_some() && matches!(platform, Platform::Simulated) {
            // It costs a simulation next to nothing, and Nym's clients have it by default.
            run.spec.cover.get_or_insert(true);
        } else if let Some((network, clients)) = run.network.as_ref().zip(clients) {
            let (is_on, said) =
                settings::decide_cover(run.cover, network, clients, platform.cores());
            run.spec.cover = Some(is_on);
            notices.extend(said);
        }
        run.spec.runtime = platform.kind();
        run
    };
    let all = all.into_iter().map(decided).collect();
    notices.into_iter().for_each(progress::note);
    Ok(all)
}

impl Experiment {
    /// Starts one backend for the runs at `places`, plays their missing rounds on it, and removes it.
    /// Set-up time counts from `began`.
    pub async fn play(
        &self,
        all: &mut [Measurements],
        places: &[usize],
        began: Instant,
        record: Recorder<'_>,
    ) -> Result<Ending, Failure> {
        let requirements = Requirements::of(places.iter().map(|place| &all[*place].settings));
        // A resumed sweep must not replay the delays and losses of its first part.
        let done: usize = all.iter().map(Measurements::done).sum();
        let seed = all[places[0]]
            .settings
            .seed
            .unwrap_or(self.seed)
            .wrapping_add(done as u64);
        let (first, mut ledger) = (all[places[0]].settings.clone(), Ledger { all, record });
        self.with_backend((&first, &requirements), seed, async |backend| {
            let setup_ms = began.elapsed().as_secs_f64() * 1e3;
            if !first.is_simulated() {
                progress::note(format!("Ready after {}.", format::millis(setup_ms)));
            }
            let started = Entry::Started {
                setup_ms,
                host: backend.host(),
                build: self.build.clone(),
                streamed: backend.streams(),
                signs_ahead: backend.signs_ahead(),
            };
            places
                .iter()
                .try_for_each(|place| ledger.enter(*place, started.clone()))?;
            let ending = self.take_turns(backend, &mut ledger, places).await?;
            let survey = backend.survey().await;
            places
                .iter()
                .try_for_each(|place| ledger.enter_survey(*place, &survey, &requirements))?;
            Ok(ending)
        })
        .await
    }

    async fn take_turns(
        &self,
        backend: &mut dyn Backend,
        ledger: &mut Ledger<'_, '_>,
        places: &[usize],
    ) -> Result<Ending, Failure> {
        let turns = order::turns(ledger.all, places, self.seed);
        let (mut counter, mut failed) = (
            (!self.is_quiet).then(|| Counter::new("Round", turns.len())),
            0,
        );
        // The rounds that have started since the nodes' processor time was read.
        let mut unread: Option<usize> = None;
        for stretch in turns.chunk_by(|a, b| a.cell == b.cell) {
            for (&Turn { cell, index }, left) in stretch.iter().zip((1..=stretch.len()).rev()) {
                let settings = &ledger.all[cell].settings;
                let seed = settings.seed.unwrap_or(self.seed)
                    ^ ((cell as u64) << 32 | index.map_or(u32::MAX.into(), |index| index as u64));
                let number = index.map(|index| index + 1);
                let turn = async {
                    backend.prepare(settings, number).await?;
                    if number.is_some() && unread.is_none() {
                        backend.own_cpu().await;
                        unread = Some(0);
                    }
                    let played = match settings.rate {
                        Some(rate) => retries::with_straggler(
                            backend
                                .play_at_rate(backend::workload(settings, seed), rate, left)
                                .await?,
                        ),
                        None => retries::play(backend, settings, number, seed).await?,
                    };
                    unread = unread.map(|rounds| {
                        rounds + usize::from(played.round.cause.as_deref() != Some("overload"))
                    });
                    // What another cell does, or what is done between rounds, must not count.
                    let own_cpu = match unread.take_if(|_| {
                        left == 1 || settings.fresh_clients || !settings.faults.is_empty()
                    }) {
                        Some(rounds) => backend.own_cpu().await.map(|time| OwnCpu {
                            ms: time.as_secs_f64() * 1e3,
                            rounds,
                        }),
                        None => None,
                    };
                    anyhow::Ok((played, own_cpu))
                };
                let name =
                    number.map_or("A warm-up round".into(), |number| format!("Round {number}"));
                let (
                    Played {
                        round,
                        host_cpu,
                        timeline,
                        spans,
                        ..
                    },
                    own_cpu,
                ) = match self.interrupt.or(turn).await {
                    Some(Ok(played)) => played,
                    Some(Err(error)) => {
                        return Ok(Ending::Broken(format!(
                            "{} could not begin: {error:#}",
                            name.to_lowercase()
                        )));
                    }
                    None => return Ok(Ending::Interrupted),
                };
                if let Some(counter) = &mut counter {
                    counter.advance(announce(&name, &round, &mut failed));
                }
                let entry = match number {
                    Some(_) => Entry::Round {
                        round,
                        cpu: host_cpu,
                        own_cpu,
                        culprits: Vec::new(),
                        timeline: timeline.map(Box::new),
                        spans,
                    },
                    None => Entry::Warmup(round),
                };
                ledger.enter(cell, entry)?;
                if let Some(reason) = backend.broken() {
                    return Ok(Ending::Broken(reason));
                }
            }
        }
        Ok(Ending::Finished)
    }
}

/// The measurements of all runs, with whoever must hear of each entry first.
struct Ledger<'a, 'r> {
    all: &'a mut [Measurements],
    record: Recorder<'r>,
}

impl Ledger<'_, '_> {
    fn enter(&mut self, place: usize, entry: Entry) -> Result<(), Failure> {
        (self.record)(place, &entry).map(|()| self.all[place].add(entry))
    }

    fn enter_survey(
        &mut self,
        place: usize,
        survey: &Survey,
        requirements: &Requirements,
    ) -> Result<(), Failure> {
        let settings = &self.all[place].settings;
        let parties = Vec::from_iter(
            (0..settings.receivers)
                .map(control::receiver)
                .chain([SENDER.into()]),
        );
        // The peak is the cluster's, so it says nothing of the smaller cells that shared it.
        let peak = survey
            .peak_rss_mib
            .filter(|_| requirements.are_set_by(settings));
        let entries = [
            peak.map(|peak_rss_mib| Entry::Memory { peak_rss_mib }),
            survey.placement.clone().map(Entry::Placed),
            survey.simulation.clone().map(Entry::Simulated),
            settings
                .network
                .as_ref()
                .filter(|_| !settings.is_simulated())
                .map(|_| Entry::Gateways(survey.gateways.among(&parties))),
        ];
        entries
            .into_iter()
            .flatten()
            .try_for_each(|entry| self.enter(place, entry))
    }
}

/// Says at once why a round failed, and returns a few words for the progress bar.
fn announce(name: &str, round: &Round, failed: &mut usize) -> String {
    let Some(cause) = &round.cause else {
        return round.latency_ms.map(format::millis).unwrap_or_default();
    };
    *failed += 1;
    if *failed > MOST_ANNOUNCED {
        return cause.clone();
    }
    let under = match round.faults.join(", ") {
        faults if faults.is_empty() => faults,
        faults => format!(" under {faults}"),
    };
    progress::note(format!(
        "{name} failed ({cause}){under}: {}",
        round.detail.as_deref().unwrap_or_default()
    ));
    cause.clone()
}
