//! The paper's privacy games, played against real nodes or simulated ones.
//!
//! An [`adversary`] makes a move, and the trial runner plays it as one round. That yields a view, which
//! the adversary gets, and the truth, which only the [`scorer`] can read.

mod adversary;
mod export;
mod guest;
mod homes;
mod names;
mod rules;
mod scorer;
mod stored;
mod trial_runner;
mod waiting;

use std::collections::BTreeMap;

use panini_results::{
    Audit,
    record::{GameEstimate, Host},
    spec::Channel,
    stats::games::{FALSE_ALARM_RATE, Score},
};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use self::{
    adversary::Guest,
    export::Export,
    homes::Homes,
    scorer::Scorer,
    trial_runner::{OnBackend, Played, TrialRunner},
    waiting::Waiting,
};
pub use self::{
    guest::{Adversary, Delays, Trial},
    names::{Name, PlantedLeak},
    rules::{MAX_FILE, Rules},
};
use crate::{
    backend::{NotStarted, Requirements},
    cluster::compat as revision,
    engine::{self, Ending, Experiment},
    exit::Failure,
    host,
    injection::InjectionSettings,
    progress::{self, Counter},
    results::TRIALS,
    settings::{RunSettings, name_of},
};

/// The audit ends when this many rounds fail in a row. They are enough to tell whether the failures
/// depend on the pick.
const MAX_FAILED_IN_A_ROW: usize = 20;

/// Plays every game on each channel, and judges them. A `guest` plays in the place of the rules' one adversary.
pub async fn run(
    experiment: &Experiment,
    rules: &Rules,
    guest: Option<&mut dyn Adversary>,
) -> Result<(Audit, Ending), Failure> {
    let runs = engine::decide(rules.runs.clone(), &experiment.platform)?;
    let spec = stored::spec(rules, &runs, experiment);
    let mut audit = Audit::new(
        experiment.id.clone(),
        spec,
        experiment.versions(),
        host::describe(),
    );
    let export = Export::create(&experiment.log_folder.with_file_name(TRIALS));
    let guest = guest.map(|adversary| Guest {
        adversary,
        receivers: rules.receivers,
        latest: Trial::default(),
    });
    let mut findings = Findings {
        scores: Vec::new(),
        estimates: BTreeMap::new(),
        host: None,
        saturated: Vec::new(),
        export,
        guest,
    };
    let mut ending = Ending::Finished;
    for run in &runs {
        ending = play_on(experiment, rules, run, &mut findings).await?;
        match &ending {
            Ending::Finished => continue,
            Ending::NotStarted(NotStarted { error, .. }) | Ending::TooLarge(error)
                if findings.scores.is_empty() =>
            {
                return Err(Failure::start(error));
            }
            Ending::NotStarted(NotStarted { error, .. })
            | Ending::TooLarge(error)
            | Ending::Broken(error) => {
                audit
                    .warnings
                    .push(format!("The audit was ended because {error}."));
            }
            Ending::Interrupted => {}
        }
        break;
    }
    let planned = runs.len() * rules.adversaries.len();
    audit.games = findings
        .scores
        .iter()
        .map(|score| score.judge(planned))
        .collect();
    audit.command = stored::command(&audit.spec);
    (audit.partial, audit.false_alarm_rate) =
        (!matches!(ending, Ending::Finished), FALSE_ALARM_RATE);
    audit
        .warnings
        .extend(warnings(rules, &audit, &findings.saturated));
    audit
        .warnings
        .extend(findings.export.finish().err().map(|error| {
            format!("{TRIALS} lacks some trials, since it could not be written: {error}.")
        }));
    if let Some(guest) = findings.guest {
        // No command can repeat it, and neither can `rerun`.
        audit.spec.adversaries = vec![guest.adversary.name()];
        audit.command = stored::command(&audit.spec);
    }
    audit.estimates = findings.estimates;
    audit.host = findings.host.unwrap_or(audit.host);
    Ok((audit, ending))
}

fn warnings(rules: &Rules, audit: &Audit, saturated: &[String]) -> Vec<String> {
    let has_cheat = rules
        .adversaries
        .iter()
        .any(|name| name.needs_an_open_group());
    let general = [
        rules.plant.map(|plant| format!("The leak “{}” was planted on purpose.", name_of(&plant))),
        (has_cheat && !rules.spec.spec.open_group).then(|| "Only an open group is meant to withstand a sender who cheats, so these games are a control. Add --open-group for the real test.".into()),
        rules.is_simulated().then(|| "Links and time were simulated, and work took its time from a table. A leak through how long it really takes could not show.".into()),
        (!saturated.is_empty()).then(|| format!(
            "The host was saturated during {}. Work then waits for a core, which can put keys in order or hide a reaction, so a verdict on timing is about the host as much as the channel. Use fewer receivers, a quieter host or more cores.",
            saturated.join(", ")
        )),
    ];
    let blind = audit
        .games
        .iter()
        .filter(|game| game.detectable_advantage.is_none());
    let blind = blind.map(|game| format!("{} on {} had too few trials to find even an adversary who always wins; raise --rounds.", game.adversary, game.channel));
    general.into_iter().flatten().chain(blind).collect()
}

/// Plays every game on one channel, and adds their scores, also those of unfinished ones.
async fn play_on(
    experiment: &Experiment,
    rules: &Rules,
    run: &RunSettings,
    findings: &mut Findings<'_>,
) -> Result<Ending, Failure> {
    if let Some(panini) = &rules.panini {
        return Ok(
            match experiment
                .interrupt
                .or(Homes::start(panini, rules, &experiment.log_folder))
                .await
            {
                Some(Ok(mut homes)) => {
                    play_all(&mut homes, experiment, rules, &run.channel, findings).await
                }
                Some(Err(error)) => Ending::NotStarted(NotStarted {
                    error: format!("{error:#}"),
                    receivers_to_blame: false,
                }),
                None => Ending::Interrupted,
            },
        );
    }
    // The simulation has stream 0 of this seed, and the adversaries have stream 2. Among real nodes, nothing secret follows from it.
    let mut secrets = if rules.is_simulated() {
        ChaCha8Rng::seed_from_u64(experiment.seed)
    } else {
        ChaCha8Rng::from_entropy()
    };
    secrets.set_stream(1);
    if rules.adversaries == [Name::Presence] {
        return Ok(play_all(
            &mut Waiting::new(rules, secrets),
            experiment,
            rules,
            &run.channel,
            findings,
        )
        .await);
    }
    let mut requirements = Requirements::of([run]);
    requirements.is_unpinned = rules.plant.is_some_and(PlantedLeak::unpins_mixers);
    requirements.injection = Some(InjectionSettings {
        direct: run.channel == Channel::Direct,
    });
    if rules
        .adversaries
        .iter()
        .any(|name| name.is_a_cheating_sender())
    {
        requirements.revision = requirements.revision.max(revision::ACCOUNTABLE_SHUFFLE);
    }
    experiment
        .with_backend((run, &requirements), experiment.seed, async |backend| {
            findings.host = Some(backend.host());
            if let Err(error) = backend.prepare(run, Some(1)).await {
                return Ok(Ending::Broken(format!("{error:#}")));
            }
            Ok(play_all(
                &mut OnBackend::new(backend, rules, run, secrets),
                experiment,
                rules,
                &run.channel,
                findings,
            )
            .await)
        })
        .await
}

struct Findings<'a> {
    scores: Vec<Score>,
    /// By their games' places among the scores.
    estimates: BTreeMap<usize, GameEstimate>,
    export: Export,
    guest: Option<Guest<'a>>,
    host: Option<Host>,
    /// The games during which the host had no core to spare.
    saturated: Vec<String>,
}

async fn play_all(
    runner: &mut impl TrialRunner,
    experiment: &Experiment,
    rules: &Rules,
    channel: &Channel,
    findings: &mut Findings<'_>,
) -> Ending {
    let trials = rules.spec.spec.rounds;
    let mut counter = Counter::new("Trial", trials * rules.adversaries.len());
    let mut rng = ChaCha8Rng::seed_from_u64(experiment.seed);
    rng.set_stream(2);
    for name in &rules.adversaries {
        let mut own = name.enter(rules);
        let (adversary, called): (&mut dyn adversary::Adversary, _) = match &mut findings.guest {
            Some(guest) => {
                let called = guest.adversary.name();
                (guest, called)
            }
            None => (&mut *own, name_of(name)),
        };
        let mut scorer = Scorer::new((*name, called.clone()), channel, adversary.tactics(), rules);
        let title = format!("{called} on {channel}");
        let game = async {
            let mut in_a_row = 0;
            // A game that has failed as often as it was to be played cannot pass any more.
            let most_failures = trials.max(MAX_FAILED_IN_A_ROW);
            while scorer.trials() < trials && scorer.failed_rounds() <= most_failures {
                let next = adversary.make_move(scorer.trials(), &mut rng);
                match runner.play(&next).await? {
                    Played::Delivered(view, truth) => {
                        in_a_row = 0;
                        let guesses = adversary.guess(&next, &view, &mut rng);
                        if let Some(marked) =
                            scorer.mark(&next, &view, &truth, (&guesses, adversary.posterior()))
                        {
                            findings.export.add(
                                (&called, &channel.to_string(), scorer.trials()),
                                (&next, &view),
                                &guesses,
                                &marked.truth,
                            );
                            adversary.learn(marked.answer);
                            marked
                                .lesson
                                .into_iter()
                                .for_each(|lesson| adversary.study(lesson));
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
        let busy = runner.take_host_cpu().saturation();
        findings
            .saturated
            .extend(busy.map(|busy| format!("{title} ({:.0}% busy)", busy * 100.0)));
        findings.estimates.extend(scorer.estimate().map(|guesses| {
            (
                findings.scores.len(),
                GameEstimate::new(rules.observer, &guesses),
            )
        }));
        findings.scores.extend(scorer.into_score());
        match outcome {
            Some(Ok(())) => {}
            Some(Err(error)) => return Ending::Broken(format!("{error:#}")),
            None => return Ending::Interrupted,
        }
    }
    Ending::Finished
}
