//! One run against another.

use serde::Serialize;

use crate::Run;
use crate::format::{self, counted, millis};
use crate::spec::{SETTINGS, Scope};
use crate::stats::Sorted;
use crate::stats::rank_test::{holm, mann_whitney};

/// The accepted chance of any false alarm among the comparisons of one call.
const LEVEL: f64 = 0.05;

/// A run with fewer rounds shows too little of its own noise to be tested.
const FEWEST_ROUNDS: usize = 4;

/// One run against the baseline. In every figure, a failed round ranks above every delivery.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Comparison {
    /// The run that the other is compared with.
    pub baseline: Side,
    /// The run that is compared with it.
    pub candidate: Side,
    /// The candidate's median minus the baseline's; null unless both are known.
    pub difference_ms: Option<f64>,
    /// That difference as a share of the baseline's median.
    pub relative_difference: Option<f64>,
    /// The chance that a round of the candidate takes longer than one of the baseline.
    pub chance_slower: Option<f64>,
    /// From a two-sided Mann-Whitney test, with Holm's correction; null if none was run.
    pub p_value: Option<f64>,
    /// Whether the runs differ by more than chance would explain.
    pub exceeds_noise: bool,
    /// No difference, however large, could have shown.
    pub too_few_rounds: bool,
    /// The settings in which the two differ.
    pub differing_settings: Vec<Difference>,
}

/// One of the two runs.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Side {
    /// What the user called the run.
    pub label: String,
    /// Its delivered rounds.
    pub delivered: usize,
    /// Its failed rounds.
    pub failed: usize,
    /// The median of all rounds; null if it falls among the failed ones, or there are no rounds.
    pub median_ms: Option<f64>,
    /// The median's 95% confidence interval; null if it reaches the failed rounds, or there are
    /// fewer than six rounds.
    pub ci95_ms: Option<[f64; 2]>,
}

/// One setting that two runs do not share.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Difference {
    /// The setting's name.
    pub setting: &'static str,
    /// Its value in the baseline.
    pub baseline: String,
    /// Its value in the other run.
    pub candidate: String,
}

/// A run, with what the user calls it.
pub type Named<'a> = (String, &'a Run);

/// A comparison, with what a reader must know beside it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Compared {
    /// The figures.
    #[serde(flatten)]
    pub comparison: Comparison,
    /// The seed and the number of rounds, where they differ. Neither changes what is measured.
    pub differing_sampling: Vec<Difference>,
    /// The warnings of both runs, each with the name of its own.
    pub warnings: Vec<String>,
}

/// Compares each later run with the first.
pub fn runs(runs: &[Named]) -> Vec<Compared> {
    pairs(&Vec::from_iter(
        runs.iter().skip(1).map(|later| [&runs[0], later]),
    ))
}

/// Compares the second of each pair with the first. The tests allow for each other.
pub(super) fn pairs(pairs: &[[&Named; 2]]) -> Vec<Compared> {
    let test = |pair: &[&Named; 2]| {
        let [first, second] = pair.map(|(_, run)| run.samples());
        (first.len().min(second.len()) >= FEWEST_ROUNDS).then(|| mann_whitney(&first, &second))
    };
    let tests: Vec<_> = pairs.iter().map(test).collect();
    let raw: Vec<_> = tests
        .iter()
        .map(|test| Some(test.as_ref()?.p_value))
        .collect();
    let family = raw.iter().flatten().count() as f64;
    let rows = pairs.iter().zip(tests).zip(holm(&raw));
    rows.map(|((pair, test), p_value)| {
        let [baseline, candidate] = pair.map(|(label, run)| Side::of(label, &run.samples()));
        let [first, second] = pair.map(|(_, run)| *run);
        let exceeds_noise = p_value.is_some_and(|p| p < LEVEL);
        let could_show = test
            .as_ref()
            .is_some_and(|test| test.smallest_p_value * family < LEVEL);
        let medians = baseline.median_ms.zip(candidate.median_ms);
        let sampling = |run: &Run| {
            let settings = SETTINGS
                .iter()
                .filter(|setting| setting.scope == Scope::Sampling);
            Vec::from_iter(settings.map(|setting| (setting.label, setting.words(&run.spec))))
        };
        let warnings = [(&baseline, first), (&candidate, second)]
            .into_iter()
            .flat_map(|(side, run)| {
                run.warnings
                    .iter()
                    .map(move |warning| format!("{}: {warning}", side.name()))
            });
        Compared {
            warnings: warnings.collect(),
            differing_sampling: unlike(sampling(first), sampling(second)),
            comparison: Comparison {
                baseline,
                candidate,
                difference_ms: medians.map(|(from, to)| to - from),
                relative_difference: medians
                    .map(|(from, to)| (to - from) / from)
                    .filter(|share| share.is_finite()),
                chance_slower: test.map(|test| test.second_larger),
                p_value,
                exceeds_noise,
                too_few_rounds: !exceeds_noise && !could_show,
                differing_settings: differences(first, second),
            },
        }
    })
    .collect()
}

impl Side {
    fn of(label: &str, samples: &Sorted) -> Self {
        let latency = samples.latency();
        Self {
            label: label.to_owned(),
            delivered: samples.finite().len(),
            failed: samples.failed(),
            median_ms: latency.p50.filter(|ms| ms.is_finite()),
            ci95_ms: latency.p50_ci95.filter(|[_, high]| high.is_finite()),
        }
    }

    fn rounds(&self) -> usize {
        self.delivered + self.failed
    }

    /// The median, which is infinite if it falls among the failed rounds.
    fn median(&self) -> f64 {
        self.median_ms.unwrap_or(f64::INFINITY)
    }

    fn median_text(&self) -> String {
        self.median_ms.map_or("over the timeout".into(), millis)
    }

    fn name(&self) -> String {
        format::excerpt(&self.label, 200).replace(['\n', '\r', '\t'], " ")
    }
}

fn unlike(
    ours: Vec<(&'static str, String)>,
    theirs: Vec<(&'static str, String)>,
) -> Vec<Difference> {
    let pairs = ours
        .into_iter()
        .zip(theirs)
        .filter(|(ours, theirs)| ours != theirs);
    pairs
        .map(|((setting, baseline), (_, candidate))| Difference {
            setting,
            baseline,
            candidate,
        })
        .collect()
}

fn differences(baseline: &Run, candidate: &Run) -> Vec<Difference> {
    let mut found = unlike(baseline.conditions(), candidate.conditions());
    // A profile edited between two runs keeps its name, so only its text shows the change.
    let (ours, theirs) = (&baseline.spec.network, &candidate.spec.network);
    if ours.name == theirs.name && ours.profile != theirs.profile {
        found.push(Difference {
            setting: "network profile",
            baseline: ours.profile.clone().unwrap_or_default(),
            candidate: theirs.profile.clone().unwrap_or_default(),
        });
    }
    found
}

impl Comparison {
    /// The finding in words, with the number of failed rounds.
    pub fn sentence(&self) -> String {
        let (first, second) = (self.baseline.name(), self.candidate.name());
        let sides = [&self.candidate, &self.baseline];
        if let Some(empty) = sides.into_iter().find(|side| side.rounds() == 0) {
            return format!(
                "{second} against {first}: too few rounds to tell, as {} has none.",
                empty.name()
            );
        }
        let change = self
            .relative_difference
            .map(|share| format!(" ({})", format::change(share)));
        let medians = format!(
            "median {} against {}{}",
            self.candidate.median_text(),
            self.baseline.median_text(),
            change.unwrap_or_default()
        );
        let finding = match self
            .p_value
            .filter(|_| !self.too_few_rounds)
            .map(format::p_value)
        {
            None => format!(
                "{second} against {first}: {medians}, but {} and {} are too few rounds \
                 to tell that from noise.",
                self.candidate.rounds(),
                self.baseline.rounds()
            ),
            Some(p) if self.exceeds_noise => format!(
                "{second} {} than {first}: {medians}. The difference exceeds the noise ({p}).",
                self.direction()
            ),
            Some(p) => format!(
                "{second} against {first}: {medians}. The difference is within the noise ({p})."
            ),
        };
        finding + &self.failures()
    }

    /// The test weighs every round, so it can point the other way from the medians.
    fn direction(&self) -> &'static str {
        let slower = self.chance_slower.is_some_and(|chance| chance > 0.5);
        match (slower, self.candidate.median() - self.baseline.median()) {
            (true, difference) if difference > 0.0 => "is slower",
            (false, difference) if difference < 0.0 => "is faster",
            (true, _) => "tends to be slower, though not at the median,",
            (false, _) => "tends to be faster, though not at the median,",
        }
    }

    fn failures(&self) -> String {
        if self.baseline.failed == 0 && self.candidate.failed == 0 {
            return String::new();
        }
        format!(
            " This counts {} in {} and {} in {} as slower than any delivery.",
            counted(self.candidate.failed, "failed round"),
            self.candidate.name(),
            format::count(self.baseline.failed),
            self.baseline.name()
        )
    }
}
