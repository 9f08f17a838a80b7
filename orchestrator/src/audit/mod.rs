//! The paper's privacy games, played against real nodes or simulated ones.
//!
//! An [`adversary`] makes a move, and the trial runner plays it as one round. That yields a view, which
//! the adversary gets, and the truth, which only the [`scorer`] can read.

mod adversary;
mod homes;
mod parties;
mod repeat;
mod rules;
mod scorer;
mod trial_runner;
mod waiting;

pub use self::rules::{Channel, Name, Plant, Rules};
use crate::host;
use jiff::Timestamp;
use panini_results::{
    record::{AUDIT_FORMAT, AuditResult, Game},
    stats::games::FALSE_ALARM_RATE,
};

use panini_results::stats::games::Score;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use self::{
    homes::Homes,
    scorer::Scorer,
    trial_runner::{Nodes, Played, TrialRunner},
    waiting::Waiting,
};
use crate::{
    exit::Failure,
    experiment::{Ending, Experiment, Needs},
    injection::InjectionSettings,
    progress::{self, Counter},
    settings::name_of,
    simulation::Simulation,
};

/// The audit ends when this many rounds fail in a row. They are enough to tell whether the failures
/// depend on the pick.
const MAX_FAILED_IN_A_ROW: usize = 20;

/// Plays every game on each channel, and judges them.
pub async fn run(
    experiment: &Experiment,
    rules: &Rules,
    channels: &[Channel],
) -> Result<(AuditResult, Ending), Failure> {
    let started_at = Timestamp::now();
    let (mut findings, mut ending, mut warnings) =
        (Findings::default(), Ending::Finished, Vec::new());
    for channel in channels {
        ending = play_on(experiment, rules, *channel, &mut findings).await?;
        match &ending {
            Ending::Finished => continue,
            Ending::NotStarted { error, .. } | Ending::TooLarge(error)
                if findings.scores.is_empty() =>
            {
                return Err(Failure::start(error));
            }
            Ending::NotStarted { error, .. } | Ending::TooLarge(error) | Ending::Broken(error) => {
                warnings.push(format!("The audit was ended because {error}."))
            }
            Ending::Interrupted => {}
        }
        break;
    }
    let planned = channels.len() * rules.adversaries.len();
    let games: Vec<Game> = findings
        .scores
        .iter()
        .map(|score| score.judge(planned))
        .collect();
    warnings.extend(
        rules
            .plant
            .map(|plant| format!("The leak “{}” was planted on purpose.", name_of(&plant))),
    );
    if !rules.shuffle.is_open
        && rules
            .adversaries
            .iter()
            .any(|name| name.is_a_cheating_sender())
    {
        warnings.push("Only an open group is meant to withstand a sender who cheats, so these games are a control. Add --open-group for the real test.".into());
    }
    if rules.is_simulated {
        warnings.push("Links and time were simulated, so a leak through how long a party's work takes could not show.".into());
    }
    let blind = games
        .iter()
        .filter(|game| game.detectable_advantage.is_none());
    warnings.extend(blind.map(|game| format!("{} on {} had too few trials to find even an adversary who always wins; raise --rounds.", game.adversary, game.channel)));
    let result = AuditResult {
        format: AUDIT_FORMAT,
        id: experiment.id.clone(),
        started_at,
        partial: !matches!(ending, Ending::Finished),
        command: repeat::command(rules, channels, experiment),
        config: repeat::config(rules, channels, experiment),
        versions: experiment.versions(),
        host: findings.host.unwrap_or_else(host::describe),
        false_alarm_rate: FALSE_ALARM_RATE,
        games,
        warnings,
    };
    Ok((result, ending))
}

/// Plays every game on one channel, and adds their scores, also those of unfinished ones.
async fn play_on(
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
    if rules.adversaries == [Name::Presence] {
        return Ok(play_all(
            &mut Waiting::new(rules),
            experiment,
            rules,
            channel,
            &mut findings.scores,
        )
        .await);
    }
    if rules.is_simulated {
        let simulation = Simulation::new(rules.receivers, channel.is_direct, experiment.seed);
        let mut nodes = Nodes::new(simulation, rules, channel);
        return Ok(play_all(&mut nodes, experiment, rules, channel, &mut findings.scores).await);
    }
    let needs = Needs {
        has_new_shuffle: rules.shuffle.is_open
            || rules
                .adversaries
                .iter()
                .any(|name| name.is_a_cheating_sender()),
        has_scenario: rules.keeps_links,
        receivers: rules.receivers,
        size: rules.size,
        copies: rules.copies,
        network: (channel == Channel::NYM).then(|| rules.network.clone()),
        injection: Some(InjectionSettings {
            direct: channel.is_direct,
        }),
        ..Needs::default()
    };
    experiment
        .with_runner(&needs, 0, async |runner| {
            findings.host = Some(runner.host.clone());
            let mut nodes = Nodes::new(runner, rules, channel);
            Ok(play_all(&mut nodes, experiment, rules, channel, &mut findings.scores).await)
        })
        .await
}

#[derive(Default)]
struct Findings {
    pub scores: Vec<Score>,
    pub host: Option<panini_results::record::Host>,
}

async fn play_all(
    runner: &mut impl TrialRunner,
    experiment: &Experiment,
    rules: &Rules,
    channel: Channel,
    scores: &mut Vec<Score>,
) -> Ending {
    let mut counter = Counter::new("Trial", rules.trials * rules.adversaries.len());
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
                match runner.play(&next).await? {
                    Played::Delivered(view, truth) => {
                        in_a_row = 0;
                        let guesses = adversary.guess(&next, &view, &mut rng);
                        if let Some(answer) = scorer.mark(&next, &view, &truth, &guesses) {
                            adversary.learn(answer);
                            counter.advance(title.clone());
                        }
                    }
                    Played::Failed(failure) => {
                        let detail = &failure.detail;
                        progress::note(format!("A round of {title} failed: {detail}"));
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
