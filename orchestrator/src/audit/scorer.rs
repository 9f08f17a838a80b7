//! Holds the truth, and marks the adversary's guesses against it.

use std::collections::HashSet;

use panini_anonymity::Lesson;
use panini_protocol::testbed;
use panini_results::{
    record::Guesses,
    spec::Observer,
    stats::{
        Guess,
        games::{Failures, Score, Trial},
    },
};
use serde_json::{Value, json};

use super::{
    adversary::{Move, View},
    names::Name,
    rules::Rules,
};
use crate::{backend::Sight, injection::SenderState};
use panini_results::spec::Channel;

/// What really happened in a round. Only this module can read it.
pub(super) struct Truth {
    picked: usize,
    /// Which of the move's messages was sent.
    sent: usize,
    keys: HashSet<Vec<u8>>,
    sight: Option<Sight>,
}

impl Truth {
    pub(super) fn new(picked: usize, sent: usize, sender: Option<&SenderState>) -> Self {
        let submissions = sender.iter().flat_map(|state| &state.submissions);
        let keys = submissions.filter_map(|submission| testbed::key_in(&submission.bytes));
        Self {
            picked,
            sent,
            keys: keys.map(Vec::from).collect(),
            sight: None,
        }
    }

    pub(super) fn with_sight(self, sight: Option<Sight>) -> Self {
        Self { sight, ..self }
    }
}

/// What may be told of a trial, now that its guesses have been marked.
pub(super) struct Marked {
    pub answer: usize,
    pub lesson: Option<Lesson>,
    /// For `trials.jsonl`.
    pub truth: Value,
}

/// A round that did not end with the right message at exactly one receiver.
#[derive(Default)]
pub(super) struct FailedRound {
    /// What happened, in words.
    pub detail: String,
    /// Too many or too few receivers read the message, or one read other bytes.
    pub is_misdelivered: bool,
    /// The receiver that was picked from the whole group, if the round got as far as the draw.
    pub picked: Option<usize>,
    /// The receiver that the failure can be traced to, if there is just one.
    pub at_fault: Option<usize>,
}

pub(super) struct Scorer {
    name: Name,
    score: Score,
    observer: Observer,
    posteriors: Vec<Guess>,
    rounds_with_keys_seen: usize,
    misdelivered: usize,
}

impl Scorer {
    /// A program's own adversary plays the game of `timing`, under another title.
    pub(super) fn new(
        (name, title): (Name, String),
        channel: &Channel,
        tactics: Vec<String>,
        rules: &Rules,
    ) -> Self {
        let score = Score {
            adversary: title,
            channel: channel.to_string(),
            chance: match name {
                Name::Confidentiality | Name::Collusion => 0.5,
                _ => 1.0 / rules.receivers as f64,
            },
            tactics,
            picks: (name == Name::Fairness).then(|| vec![0; rules.receivers]),
            failures: Failures {
                picks: vec![0; rules.receivers],
                ..Failures::default()
            },
            ..Score::default()
        };
        Self {
            name,
            score,
            rounds_with_keys_seen: 0,
            observer: rules.observer,
            posteriors: Vec::new(),
            misdelivered: 0,
        }
    }

    pub(super) fn trials(&self) -> usize {
        self.score.trials.len()
    }

    pub(super) fn failed_rounds(&self) -> usize {
        self.score.failed_rounds
    }

    pub(super) fn mark_failure(&mut self, round: &FailedRound) {
        self.score.failed_rounds += 1;
        self.misdelivered += usize::from(round.is_misdelivered);
        let failures = &mut self.score.failures;
        if let Some(picked) = round.picked {
            failures.picks[picked] += 1;
            failures.traced += usize::from(round.at_fault.is_some());
            failures.traced_to_pick += usize::from(round.at_fault == Some(picked));
        }
    }

    /// Returns the truth if the round was a trial. A rehearsal is none, and neither is a round
    /// in which a corrupt receiver was picked.
    pub(super) fn mark(
        &mut self,
        played: &Move,
        view: &View,
        truth: &Truth,
        (guesses, posterior): (&[usize], Option<&[f64]>),
    ) -> Option<Marked> {
        self.rounds_with_keys_seen += usize::from(sees_another_key(view, truth));
        if played.is_rehearsal || played.corrupt.contains(&truth.picked) {
            return None;
        }
        let answer = match self.name {
            Name::Confidentiality => truth.sent,
            _ => truth.picked,
        };
        if let Some(picks) = &mut self.score.picks {
            picks[truth.picked] += 1;
        }
        self.score.trials.push(Trial {
            delay_ms: played.delay.map(|delay| delay.as_secs_f64() * 1e3),
            won: guesses.iter().map(|guess| *guess == answer).collect(),
        });
        self.posteriors
            .extend(posterior.map(|posterior| Guess::of(posterior, truth.picked)));
        // The global observer learns what that of the links does, where it cannot follow packets.
        let lesson = truth.sight.as_ref().and_then(|sight| {
            match (self.observer, sight.traced(self.observer)) {
                (_, Some(_)) => None,
                (Observer::Sender, _) => sight.lesson(Observer::Sender),
                _ => sight.lesson(Observer::Links),
            }
        });
        let truth = json!({"answer": answer, "picked": truth.picked, "authors": truth.sight.as_ref().map(Sight::authors)});
        Some(Marked {
            answer,
            lesson,
            truth,
        })
    }

    /// What the adversary's own posteriors say of how much it knew.
    pub(super) fn estimate(&self) -> Option<Guesses> {
        Guess::sum_up(&self.posteriors)
    }

    /// Nothing if no round was played, since that must not read as "none found".
    pub(super) fn into_score(mut self) -> Option<Score> {
        if self.rounds_with_keys_seen > 0 {
            self.score.findings.push(format!(
                "The corrupt receivers saw an honest receiver's key in {} of the rounds.",
                self.rounds_with_keys_seen
            ));
        }
        if self.misdelivered > 0 {
            self.score.findings.push(format!(
                "In {} of the rounds, the message did not go to exactly one receiver, unchanged.",
                self.misdelivered
            ));
        }
        let played = self.trials() + self.failed_rounds();
        (played > 0 || !self.score.findings.is_empty()).then_some(self.score)
    }
}

fn sees_another_key(view: &View, truth: &Truth) -> bool {
    let is_own = |key: &[u8]| {
        view.corrupt
            .iter()
            .flat_map(|state| &state.secrets)
            .any(|own| **own == *key)
    };
    let material = view.pooled().material;
    let mut windows = material.iter().flat_map(|bytes| bytes.windows(32));
    windows.any(|window| truth.keys.contains(window) && !is_own(window))
}
