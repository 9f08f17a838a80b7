//! Searches, in the simulator, for the fastest mixing delay and defences that leave enough entropy.

use std::{path::PathBuf, time::Duration};

use futures::future::join_all;
use panini_results::{
    Run, Spec,
    format::{bits, millis},
    record::Guesses,
    spec::Channel,
};

use super::{context::Experiment, measurements::Measurements, rounds::decide};
use crate::{
    exit::Failure,
    ids,
    interrupt::Interrupt,
    progress,
    runtime::Platform,
    settings::{self, MAX_DELAY, RunSettings},
};

const LEAST_DELAY_MS: f64 = 1.0;
/// With a delay of this share of T, hardly any key comes too late.
const OF_TIMEOUT: f64 = 0.05;
/// The search ends when the delay is known to within this factor. A delay that fresh seeds do not confirm
/// is raised by its square.
const PRECISION: f64 = 1.07;
const FRESH_SEEDS: usize = 2;
const MOST_RAISES: usize = 5;
/// Without cover traffic an observer sees each key leave, so a hold hides nothing from it.
const HOLDS_MS: [f64; 4] = [0.0, 100.0, 300.0, 1000.0];

/// What is asked for. Its settings are simulated.
pub struct Goal {
    pub spec: Spec,
    pub min_entropy: f64,
    /// The settings that the user gave, and that are therefore left as they are.
    pub fixed: Vec<&'static str>,
}

pub struct Tuned {
    /// The fastest run of each combination of defences that reached the goal, or else its best.
    pub candidates: Vec<Run>,
    /// The runs on fresh seeds of the fastest settings that held there. Empty if none did.
    pub confirmations: Vec<Run>,
}

pub fn links(run: &Run) -> Option<&Guesses> {
    run.anonymity.as_ref()?.links.as_ref()
}

pub fn median_ms(run: &Run) -> f64 {
    run.censored_latency().figures.p50.unwrap_or(f64::INFINITY)
}

struct Search<'a> {
    goal: &'a Goal,
    experiment: Experiment,
    longest_ms: f64,
}

pub async fn run(goal: &Goal, interrupt: Interrupt) -> Result<Tuned, Failure> {
    let base = decide(
        vec![settings::check(&goal.spec).await?],
        &Platform::Simulated,
    )?
    .remove(0);
    let experiment = Experiment {
        id: ids::new_id(),
        seed: base.seed.unwrap_or_else(ids::new_seed),
        platform: Platform::Simulated,
        log_folder: PathBuf::new(),
        interrupt,
        build: None,
        is_quiet: true,
    };
    let longest = base
        .timeout()
        .mul_f64(OF_TIMEOUT)
        .min(MAX_DELAY)
        .max(Duration::from_millis(1));
    let search = Search {
        goal,
        experiment,
        longest_ms: longest.as_millis() as f64,
    };
    let found = join_all(
        search
            .defences(&base)
            .into_iter()
            .map(|spec| search.least_delay(spec)),
    )
    .await;
    let mut candidates: Vec<Run> = found.into_iter().collect::<Result<_, _>>()?;
    candidates.sort_by(|a, b| median_ms(a).total_cmp(&median_ms(b)));
    let mut confirmations = Vec::new();
    for candidate in candidates
        .iter()
        .filter(|run| search.reaches(run, |links| links.entropy_bits))
    {
        // A delay that had to be raised may have let the next candidate catch up.
        if confirmations
            .first()
            .is_none_or(|best| median_ms(candidate) < median_ms(best) / PRECISION)
        {
            let runs = search.confirm(candidate.spec.clone()).await?;
            if runs.first().is_some_and(|new| {
                confirmations
                    .first()
                    .is_none_or(|best| median_ms(new) < median_ms(best))
            }) {
                confirmations = runs;
            }
        }
    }
    Ok(Tuned {
        candidates,
        confirmations,
    })
}

impl Search<'_> {
    fn may_change(&self, setting: &str) -> bool {
        self.goal.spec.channel == Channel::Nym && !self.goal.fixed.contains(&setting)
    }

    fn defences(&self, base: &RunSettings) -> Vec<Spec> {
        let is_open = |ms: &f64| *ms <= base.timeout_ms as f64 / 4.0 && base.has_cover();
        let holds = HOLDS_MS[1..]
            .iter()
            .copied()
            .filter(|ms| self.may_change("hold") && is_open(ms));
        let aligns = [base.align]
            .into_iter()
            .chain(self.may_change("align").then_some(true));
        let with = |hold_ms: f64, align: bool| {
            let mut spec = base.stored();
            (spec.hold_ms, spec.align) = (hold_ms, align);
            spec
        };
        [base.hold_ms]
            .into_iter()
            .chain(holds)
            .flat_map(|hold_ms| aligns.clone().map(move |align| with(hold_ms, align)))
            .collect()
    }

    /// Rounds that fail are no part of the entropy, so settings that lose many do not count.
    fn reaches(&self, run: &Run, entropy: fn(&Guesses) -> f64) -> bool {
        run.failed * 20 <= run.delivered
            && links(run)
                .is_some_and(|links| links.is_calibrated && entropy(links) >= self.goal.min_entropy)
    }

    async fn simulate(
        &self,
        spec: &Spec,
        delay_ms: Option<f64>,
        seed: u64,
    ) -> Result<Run, Failure> {
        let mut spec = spec.clone();
        (spec.mix_delay_ms, spec.seed) = (delay_ms.or(spec.mix_delay_ms), Some(seed));
        let mut all = [Measurements::new(settings::check(&spec).await?)];
        let broken = self
            .experiment
            .simulate(&mut all, &mut |_, _| Ok(()))
            .await?;
        if let Some((_, reason)) = broken.first() {
            return Err(Failure::running(reason));
        }
        if self.experiment.interrupt.happened() {
            return Err(Failure::interrupted());
        }
        let run = all[0].result(&self.experiment, self.experiment.id.clone());
        let entropy = links(&run).map_or("no entropy known".into(), |links| {
            bits(links.entropy_bits) + " bits"
        });
        let tried = all[0]
            .settings
            .flags(|setting| matches!(setting.name, "mix-delay" | "hold" | "align" | "seed"));
        progress::note(format!(
            "Tried{tried}: {entropy}, median {}.",
            millis(median_ms(&run))
        ));
        Ok(run)
    }

    /// Entropy grows with the delay, so halving finds the least that is enough, with room for chance.
    async fn least_delay(&self, spec: Spec) -> Result<Run, Failure> {
        let (seed, is_enough) = (self.experiment.seed, |run: &Run| {
            self.reaches(run, |links| links.entropy_ci95[0])
        });
        if !self.may_change("mix-delay") {
            return self.simulate(&spec, None, seed).await;
        }
        // From below, since a long delay takes long to simulate among other users.
        let (mut low, mut high) = (LEAST_DELAY_MS, LEAST_DELAY_MS);
        let mut best = self.simulate(&spec, Some(high), seed).await?;
        while !is_enough(&best) {
            if high >= self.longest_ms {
                return Ok(best);
            }
            (low, high) = (high, (high * 8.0).min(self.longest_ms));
            best = self.simulate(&spec, Some(high), seed).await?;
        }
        while high > low * PRECISION && high - low > 1.0 {
            let middle = (low * high).sqrt().round().clamp(low + 1.0, high - 1.0);
            match self.simulate(&spec, Some(middle), seed).await? {
                run if is_enough(&run) => (high, best) = (middle, run),
                _ => low = middle,
            }
        }
        Ok(best)
    }

    async fn confirm(&self, mut spec: Spec) -> Result<Vec<Run>, Failure> {
        for raise in 0..=MOST_RAISES {
            let seeds = (1..=FRESH_SEEDS).map(|nth| {
                self.experiment
                    .seed
                    .wrapping_add((raise * FRESH_SEEDS + nth) as u64)
            });
            let runs: Vec<Run> = join_all(seeds.map(|seed| self.simulate(&spec, None, seed)))
                .await
                .into_iter()
                .collect::<Result<_, _>>()?;
            if runs
                .iter()
                .all(|run| self.reaches(run, |links| links.entropy_bits))
            {
                return Ok(runs);
            }
            match spec
                .mix_delay_ms
                .as_mut()
                .filter(|ms| self.may_change("mix-delay") && **ms < self.longest_ms)
            {
                Some(ms) => *ms = (*ms * PRECISION * PRECISION).ceil().min(self.longest_ms),
                None => break,
            }
        }
        Ok(Vec::new())
    }
}
