//! The paper's privacy games, played against real nodes.
//!
//! An [`adversary`] makes a move, and the arena plays it as one round. That yields a view, which
//! the adversary gets, and the truth, which only the [`scorer`] can read.

mod adversary;
mod arena;
mod homes;
mod scorer;

use std::{path::PathBuf, time::Duration};

use clap::ValueEnum;
use panini_dashboards::stats::games::Score;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

pub use self::adversary::Name;
use self::{
    arena::{Arena, Nodes, Played},
    homes::Homes,
    scorer::Scorer,
};
use crate::{
    exit::Failure,
    experiment::{Ending, Experiment, Needs},
    injection::InjectionSettings,
    settings::{Network, name_of},
    terminal::{self, Progress},
};

/// The audit ends when this many rounds fail in a row. They are enough to tell whether the failures
/// depend on the pick.
const MAX_FAILED_IN_A_ROW: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Channel {
    /// The Nym mixnet, as in the paper
    Nym,
    /// A decryption shuffle that the sender relays
    Shuffle,
    /// A control: keys go straight to the sender, in the clear
    Direct,
}

/// A leak that is put in on purpose, to show that the audit finds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Plant {
    /// A receiver that was picked stalls its sockets
    Reaction,
    /// The corrupt receivers can open the sender's layer of the shuffle, as if there were none
    SenderLayer,
    /// Receivers leave the shuffle's batch in order
    Unshuffled,
    /// The shuffle only reverses the batch
    Reversed,
    /// The shuffle only rotates the batch by one place
    Rotated,
    /// The sender draws a second key in every fourth round
    ExtraReader,
    /// A round fails whenever the first receiver is picked
    FailOnPick,
    /// The sender leaves half of the receivers out of every second draw
    Favouritism,
}

/// What all games of an audit share.
pub struct Rules {
    pub receivers: usize,
    pub corrupt: usize,
    pub trials: usize,
    /// Of the large messages in the reaction game.
    pub size: usize,
    /// The program to play against, instead of the testbed's nodes.
    pub panini: Option<PathBuf>,
    pub timeout: Duration,
    /// The steps by which the delaying adversaries stagger the receivers, one for each trial in turn.
    pub delays: Vec<Duration>,
    pub network: Network,
    pub copies: usize,
    pub plant: Option<Plant>,
    pub adversaries: Vec<Name>,
}

/// Plays every game on one channel, and adds their scores, also those of unfinished ones.
pub async fn conduct(
    experiment: &Experiment,
    rules: &Rules,
    channel: Channel,
    findings: &mut Findings,
) -> Result<Ending, Failure> {
    if let Some(panini) = &rules.panini {
        return Ok(
            match experiment
                .interrupt
                .or(Homes::start(panini, rules, &experiment.log_folder))
                .await
            {
                Some(Ok(mut homes)) => {
                    play_all(&mut homes, experiment, rules, channel, &mut findings.scores).await
                }
                Some(Err(error)) => Ending::NotStarted {
                    error: format!("{error:#}"),
                    receivers_to_blame: false,
                },
                None => Ending::Interrupted,
            },
        );
    }
    let needs = Needs {
        receivers: rules.receivers,
        size: rules.size,
        copies: rules.copies,
        network: (channel == Channel::Nym).then(|| rules.network.clone()),
        cover: false,
        injection: Some(InjectionSettings {
            direct: channel == Channel::Direct,
        }),
    };
    experiment
        .on_stage(&needs, 0, async |stage| {
            findings.host = Some(stage.host.clone());
            let mut nodes = Nodes::new(stage, rules, channel);
            Ok(play_all(&mut nodes, experiment, rules, channel, &mut findings.scores).await)
        })
        .await
}

#[derive(Default)]
pub struct Findings {
    pub scores: Vec<Score>,
    pub host: Option<panini_dashboards::record::Host>,
}

async fn play_all(
    arena: &mut impl Arena,
    experiment: &Experiment,
    rules: &Rules,
    channel: Channel,
    scores: &mut Vec<Score>,
) -> Ending {
    let mut progress = Progress::new("Trial", rules.trials * rules.adversaries.len());
    let mut rng = ChaCha8Rng::seed_from_u64(experiment.seed);
    for name in &rules.adversaries {
        let mut adversary = name.enter(rules);
        let mut scorer = Scorer::new(*name, channel, adversary.tactics(), rules);
        let title = format!("{} on {}", name_of(name), name_of(&channel));
        let game = async {
            let mut in_a_row = 0;
            // A game that has failed as often as it was to be played cannot pass any more.
            let most_failures = rules.trials.max(MAX_FAILED_IN_A_ROW);
            while scorer.trials() < rules.trials && scorer.failed_rounds() <= most_failures {
                let next = adversary.make_move(scorer.trials(), &mut rng);
                match arena.play(&next).await? {
                    Played::Delivered(view, truth) => {
                        in_a_row = 0;
                        let guesses = adversary.guess(&next, &view, &mut rng);
                        if let Some(answer) = scorer.mark(&next, &view, &truth, &guesses) {
                            adversary.learn(answer);
                            progress.advance(title.clone());
                        }
                    }
                    Played::Failed(failure) => {
                        let detail = &failure.detail;
                        terminal::note(format!("A round of {title} failed: {detail}"));
                        scorer.mark_failure(&failure);
                        in_a_row += 1;
                        anyhow::ensure!(
                            in_a_row < MAX_FAILED_IN_A_ROW,
                            "{in_a_row} rounds in a row failed, the last with {detail}"
                        );
                    }
                }
            }
            Ok(())
        };
        let outcome = experiment.interrupt.or(game).await;
        scores.extend(scorer.into_score());
        match outcome {
            Some(Ok(())) => {}
            Some(Err(error)) => return Ending::Broken(format!("{error:#}")),
            None => return Ending::Interrupted,
        }
    }
    Ending::Finished
}
