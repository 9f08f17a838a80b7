//! What an audit found: the contents of `audit.json`.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, Serializer, ser::SerializeStruct};

use super::machine::{Host, Software};
use crate::{AuditSpec, spec::Observer};

/// The version of `audit.json` that this release writes.
pub const AUDIT_FORMAT: u32 = 1;

/// Everything that one audit found, and how.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Audit {
    /// The file's version: [`AUDIT_FORMAT`].
    pub format: u32,
    /// The audit's random name.
    pub id: String,
    /// When it began.
    pub started_at: Timestamp,
    /// The audit ended before every game had all its trials.
    pub partial: bool,
    /// A command that repeats the audit.
    pub command: String,
    /// Its settings.
    pub spec: AuditSpec,
    /// The software that ran it.
    pub versions: Software,
    /// The machine that ran the nodes.
    pub host: Host,
    /// The most that the chance can be of any `leak` verdict here, if nothing leaks.
    pub false_alarm_rate: f64,
    /// One game for each adversary and channel.
    pub games: Vec<Game>,
    /// For the games whose adversary has a posterior, by their places among `games`.
    pub estimates: BTreeMap<usize, GameEstimate>,
    /// Sentences that a reader of the verdicts should see.
    pub warnings: Vec<String>,
}

impl Audit {
    /// An audit that has played nothing yet.
    #[doc(hidden)]
    pub fn new(id: String, spec: AuditSpec, versions: Software, host: Host) -> Self {
        Self {
            format: AUDIT_FORMAT,
            id,
            started_at: Timestamp::now(),
            partial: true,
            command: String::new(),
            spec,
            versions,
            host,
            false_alarm_rate: 0.0,
            games: Vec::new(),
            estimates: BTreeMap::new(),
            warnings: Vec::new(),
        }
    }
}

/// How much a game's adversary knew, by its own posterior. In JSON these fields are the game's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GameEstimate {
    /// What it saw.
    pub observer: Observer,
    /// The mean entropy of its posterior.
    pub entropy_bits: f64,
    /// How often it expected to be right.
    pub best_guess: f64,
    /// Its wins agree with that.
    pub is_calibrated: bool,
}

impl GameEstimate {
    #[doc(hidden)]
    pub fn new(observer: Observer, guesses: &super::Guesses) -> Self {
        Self {
            observer,
            entropy_bits: guesses.entropy_bits,
            best_guess: guesses.best_guess,
            is_calibrated: guesses.is_calibrated,
        }
    }
}

/// An audit as its file has it. A [`Game`] can gain no field, so its estimate joins it only here.
#[derive(Serialize, Deserialize)]
struct StoredAudit {
    format: u32,
    id: String,
    started_at: Timestamp,
    partial: bool,
    command: String,
    config: AuditSpec,
    versions: Software,
    host: Host,
    false_alarm_rate: f64,
    games: Vec<StoredGame>,
    warnings: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct StoredGame {
    #[serde(flatten)]
    game: Game,
    #[serde(flatten)]
    estimate: Option<GameEstimate>,
}

impl Serialize for Audit {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self {
            format,
            id,
            started_at,
            partial,
            command,
            spec: config,
            versions,
            host,
            false_alarm_rate,
            games,
            mut estimates,
            warnings,
        } = self.clone();
        let games = games
            .into_iter()
            .enumerate()
            .map(|(place, game)| StoredGame {
                game,
                estimate: estimates.remove(&place),
            })
            .collect();
        StoredAudit {
            format,
            id,
            started_at,
            partial,
            command,
            config,
            versions,
            host,
            false_alarm_rate,
            games,
            warnings,
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Audit {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let stored = StoredAudit::deserialize(deserializer)?;
        let estimates = stored
            .games
            .iter()
            .enumerate()
            .filter_map(|(place, game)| Some((place, game.estimate.clone()?)));
        Ok(Self {
            estimates: estimates.collect(),
            games: stored.games.into_iter().map(|stored| stored.game).collect(),
            format: stored.format,
            started_at: stored.started_at,
            partial: stored.partial,
            command: stored.command,
            false_alarm_rate: stored.false_alarm_rate,
            warnings: stored.warnings,
            ..Self::new(stored.id, stored.config, stored.versions, stored.host)
        })
    }
}

/// One adversary against one channel.
///
/// The `verdict` in its JSON is its [`Game::conclusion`].
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct Game {
    /// The adversary's name, as in `--adversary`.
    pub adversary: String,
    /// The channel's name, as in `--channel`.
    pub channel: String,
    /// The rounds that were scored.
    pub trials: usize,
    /// Those of the adversary's best tactic.
    pub wins: usize,
    /// The share of trials that blind guessing wins.
    pub chance: f64,
    /// Whether a test fired. Judge a game by [`Game::conclusion`], which allows for failed rounds.
    pub verdict: Verdict,
    /// Where the true share of wins lies, allowing for all tests of the audit.
    pub interval: [f64; 2],
    /// The chance of as many wins by blind guessing, for one tactic alone.
    pub p_value: f64,
    /// The least share above `chance` that this many trials find four times in five. Null if they
    /// are too few to find any.
    pub detectable_advantage: Option<f64>,
    /// The adversary's ways of guessing.
    pub tactics: Vec<Tactic>,
    /// The best tactic's wins at each delay. Empty if the adversary delays nothing.
    pub by_delay: Vec<DelayStep>,
    /// Leaks that the scorer saw, apart from the adversary's wins.
    pub findings: Vec<String>,
    /// Rounds that failed, and so were no trials.
    pub failed_rounds: usize,
}

impl Serialize for Game {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut game = serializer.serialize_struct("Game", 13)?;
        game.serialize_field("adversary", &self.adversary)?;
        game.serialize_field("channel", &self.channel)?;
        game.serialize_field("trials", &self.trials)?;
        game.serialize_field("wins", &self.wins)?;
        game.serialize_field("chance", &self.chance)?;
        game.serialize_field("verdict", &self.conclusion())?;
        game.serialize_field("interval", &self.interval)?;
        game.serialize_field("p_value", &self.p_value)?;
        game.serialize_field("detectable_advantage", &self.detectable_advantage)?;
        game.serialize_field("tactics", &self.tactics)?;
        game.serialize_field("by_delay", &self.by_delay)?;
        game.serialize_field("findings", &self.findings)?;
        game.serialize_field("failed_rounds", &self.failed_rounds)?;
        game.end()
    }
}

/// Whether any of a game's tests fired.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    /// At least one did.
    Leak,
    /// None did.
    #[serde(alias = "inconclusive")]
    NoneFound,
}

/// What a game shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Conclusion {
    /// The system gave something away.
    Leak,
    /// No test fired, but the rounds that failed could hide a leak.
    Inconclusive,
    /// No test fired.
    NoneFound,
}

impl Conclusion {
    /// The conclusion in words, for a table.
    pub fn label(self) -> &'static str {
        match self {
            Self::Leak => "leak",
            Self::Inconclusive => "inconclusive",
            Self::NoneFound => "none found",
        }
    }
}

/// One way of guessing. Each is played in every trial.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tactic {
    /// How it guesses, in words.
    pub name: String,
    /// The trials in which it was right.
    pub wins: usize,
}

/// The trials that were played at one delay.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DelayStep {
    /// The delay between one receiver and the next.
    pub delay_ms: f64,
    /// How many there were.
    pub trials: usize,
    /// How many of them the best tactic won.
    pub wins: usize,
}
