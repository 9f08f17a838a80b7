//! `result.json` and `sweep.json` as they are written. Their released types can gain no field without
//! breaking programs that build them, so later fields have types of their own, and are joined here.

use panini_protocol::ShuffleSettings;
use panini_results::record::{FailedCell, Gateways, Round, RunResult, SweepResult};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub struct Run {
    pub run: RunResult,
    pub details: Details,
}

pub struct Sweep {
    pub sweep: SweepResult,
    /// One for each of its runs.
    pub details: Vec<Details>,
}

/// The later fields. They are read from the same JSON as the run.
#[derive(Deserialize)]
pub struct Details {
    #[serde(flatten)]
    pub gateways: Gateways,
    pub shuffle: Option<ShuffleUsed>,
    /// For each round, the receivers who were proved to cheat.
    #[serde(rename = "rounds", deserialize_with = "culprits_of_rounds")]
    pub culprits: Vec<Vec<usize>>,
    #[serde(default)]
    pub warmup_rounds: Vec<Round>,
    /// The processor time of the hub's host.
    pub cpu_ms_per_round: Option<f64>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct ShuffleUsed {
    pub open_group: bool,
    /// How many receivers took a turn.
    pub mixers: usize,
    pub plain: bool,
}

impl ShuffleUsed {
    pub fn of(shuffle: ShuffleSettings, receivers: usize) -> Self {
        Self {
            open_group: shuffle.is_open,
            mixers: if shuffle.lets_all_mix(receivers) {
                receivers
            } else {
                shuffle.mixers
            },
            plain: shuffle.is_plain,
        }
    }
}

fn culprits_of_rounds<'de, D: Deserializer<'de>>(rounds: D) -> Result<Vec<Vec<usize>>, D::Error> {
    #[derive(Deserialize)]
    struct Blamed {
        #[serde(default)]
        culprits: Vec<usize>,
    }
    Ok(Vec::<Blamed>::deserialize(rounds)?
        .into_iter()
        .map(|round| round.culprits)
        .collect())
}

/// One run as it is written.
#[derive(Clone, Copy)]
pub struct Joined<'a>(pub &'a RunResult, pub &'a Details);

impl Sweep {
    pub fn runs(&self) -> Vec<Joined<'_>> {
        let runs = self.sweep.runs.iter().zip(&self.details);
        runs.map(|(run, details)| Joined(run, details)).collect()
    }
}

impl Serialize for Run {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Joined(&self.run, &self.details).serialize(serializer)
    }
}

impl Serialize for Joined<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Written<'a> {
            #[serde(flatten, serialize_with = "with_culprits")]
            run: Joined<'a>,
            #[serde(skip_serializing_if = "Option::is_none")]
            shuffle: Option<ShuffleUsed>,
            #[serde(flatten)]
            gateways: &'a Gateways,
            #[serde(skip_serializing_if = "<[Round]>::is_empty")]
            warmup_rounds: &'a [Round],
            #[serde(skip_serializing_if = "Option::is_none")]
            cpu_ms_per_round: Option<f64>,
        }
        Written {
            run: *self,
            shuffle: self.1.shuffle,
            gateways: &self.1.gateways,
            warmup_rounds: &self.1.warmup_rounds,
            cpu_ms_per_round: self.1.cpu_ms_per_round,
        }
        .serialize(serializer)
    }
}

fn with_culprits<S: Serializer>(
    Joined(run, details): &Joined<'_>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    #[derive(Serialize)]
    struct Blamed<'a> {
        #[serde(flatten)]
        round: &'a Round,
        culprits: &'a [usize],
    }
    let rounds = run.rounds.iter().zip(&details.culprits);
    let rounds: Vec<Blamed<'_>> = rounds
        .map(|(round, culprits)| Blamed { round, culprits })
        .collect();
    run.serialize_with(&rounds, serializer)
}

impl Serialize for Sweep {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Written<'a> {
            format: &'a u32,
            name: &'a str,
            command: &'a str,
            plan: &'a str,
            partial: &'a bool,
            runs: Vec<Joined<'a>>,
            failed_cells: &'a [FailedCell],
        }
        let SweepResult {
            format,
            name,
            command,
            plan,
            partial,
            runs: _,
            failed_cells,
        } = &self.sweep;
        let runs = self.runs();
        Written {
            format,
            name,
            command,
            plan,
            partial,
            runs,
            failed_cells,
        }
        .serialize(serializer)
    }
}
