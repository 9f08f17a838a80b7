//! How well a run hid who was picked.

use serde::{Deserialize, Serialize};

use crate::spec::Observer;

/// What each observer could tell of whose key was drawn.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Anonymity {
    /// The entropy of an observer who knows nothing: log₂ of the number of receivers.
    pub max_bits: f64,
    /// How often such an observer guesses right.
    pub chance: f64,
    /// The rounds that got as far as the draw, and could be judged.
    pub rounds: usize,
    /// They are fewer than [`Self::ENOUGH_ROUNDS`], so an observer could learn more than it did here.
    pub too_few_rounds: bool,
    /// An observer that could not be computed is absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sender: Option<Guesses>,
    /// As `sender`, for [`Observer::Links`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub links: Option<Guesses>,
    /// As `sender`, for [`Observer::Global`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub global: Option<Guesses>,
    /// The mean entropy of one packet among all that leave the mixnet, where its links could be watched.
    pub packet_entropy_bits: Option<f64>,
    /// Present if some mixes were corrupt.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub corrupt_paths: Option<CorruptPaths>,
}

impl Anonymity {
    /// With fewer rounds, no observer is computed.
    pub const LEAST_ROUNDS: usize = 8;
    /// With fewer, the figures are rough.
    pub const ENOUGH_ROUNDS: usize = 100;

    /// That observer's figures, if it was computed.
    pub fn of(&self, observer: Observer) -> Option<&Guesses> {
        match observer {
            Observer::Sender => self.sender.as_ref(),
            Observer::Links => self.links.as_ref(),
            Observer::Global => self.global.as_ref(),
        }
    }

    /// Every observer that was computed, the weakest first.
    pub fn observers(&self) -> impl Iterator<Item = (Observer, &Guesses)> {
        Observer::ALL
            .into_iter()
            .filter_map(|observer| Some((observer, self.of(observer)?)))
    }
}

/// One observer's guesses at whose key was drawn.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Guesses {
    /// The rounds in which it guessed.
    pub rounds: usize,
    /// The mean entropy of its posterior. If it won more often than it expected to, this is no more than
    /// its wins leave room for.
    pub entropy_bits: f64,
    /// The 95% confidence interval of that mean.
    pub entropy_ci95: [f64; 2],
    /// The mean of its posterior's highest probability: how often it expects to be right.
    pub best_guess: f64,
    /// How often it was.
    pub win_rate: f64,
    /// The 95% confidence interval of that.
    pub interval: [f64; 2],
    /// The mean natural logarithm of the picked receiver's probability over another's. There is none if
    /// every other was ruled out.
    pub epsilon: Option<f64>,
    /// The share of such pairs in which the other receiver was ruled out.
    pub delta: f64,
    /// Its wins agree with what it expected. Otherwise its model is wrong, and so may these figures be.
    pub is_calibrated: bool,
    /// Its guesses in groups, from those that it rated lowest.
    pub calibration: Vec<CalibrationBin>,
}

/// Guesses that an observer rated alike.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CalibrationBin {
    /// How many they are.
    pub rounds: usize,
    /// Their mean rating.
    pub best_guess: f64,
    /// The share of them that were right.
    pub win_rate: f64,
    /// Its 95% confidence interval.
    pub interval: [f64; 2],
}

/// The keys that met no honest mix, so that the global observer followed them for certain.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CorruptPaths {
    /// The keys whose path is known.
    pub keys: usize,
    /// The share of them of which some copy met only corrupt mixes.
    pub share: f64,
    /// The first round with such a key, from 1.
    pub first_round: Option<usize>,
    /// From the run's first round to that one.
    pub first_after_seconds: Option<f64>,
}
