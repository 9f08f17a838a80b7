//! An audit's statistics, and its page.

use panini_dashboards::page;
use panini_dashboards::record::{
    AUDIT_FORMAT, AuditConfig, AuditResult, Conclusion, Game, Verdict,
};
use panini_dashboards::stats::games::{FALSE_ALARM_RATE, Failures, Score, Trial};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::pages::assert_says;
use crate::synthetic::*;

/// One tactic at a chance of one in eight, which wins the first trials.
fn score(wins: usize, trials: usize) -> Score {
    let trial = |index: usize| Trial {
        delay_ms: None,
        won: vec![index < wins],
    };
    Score {
        adversary: "delay-ring".into(),
        channel: "nym".into(),
        chance: 0.125,
        tactics: vec!["the order imposed".into()],
        trials: (0..trials).map(trial).collect(),
        ..Score::default()
    }
}

pub fn audit_of(games: Vec<Game>) -> AuditResult {
    let run = run_with(&[]);
    AuditResult {
        format: AUDIT_FORMAT,
        id: run.id,
        started_at: run.started_at,
        partial: false,
        command: "orchestrator audit".into(),
        config: AuditConfig {
            receivers: 8,
            corrupt: 2,
            rounds: 90,
            timeout_ms: 10_000,
            runtime: "process".into(),
            network: "local".into(),
            copies: 1,
            seed: 7,
        },
        versions: run.versions,
        host: run.host,
        false_alarm_rate: FALSE_ALARM_RATE,
        games,
        warnings: Vec::new(),
    }
}

pub fn two_channels() -> AuditResult {
    let game = |channel: &str, wins: usize| {
        let mut score = Score {
            channel: channel.into(),
            ..score(wins, 90)
        };
        for (index, trial) in score.trials.iter_mut().enumerate() {
            let step = if wins > 30 { index / 30 } else { index % 3 };
            trial.delay_ms = Some([160.0, 40.0, 10.0][step]);
        }
        score.judge(2)
    };
    audit_of(vec![game("nym", 50), game("shuffle", 11)])
}

/// The expected values are SciPy's `binom.sf` and `beta.ppf`.
#[test]
fn the_test_the_interval_and_the_power_are_exact() {
    let game = score(160, 1000).judge(1);
    let advantage = game.detectable_advantage.unwrap();
    let ours = [game.p_value, game.interval[0], game.interval[1], advantage];
    for (ours, theirs) in ours
        .iter()
        .zip([0.000702041, 0.122901544, 0.202649261, 0.047588346])
    {
        assert!((ours - theirs).abs() < 1e-8, "{ours} is not {theirs}");
    }
    assert_eq!(score(163, 1000).judge(1).verdict, Verdict::Leak);
    assert_eq!(score(162, 1000).judge(1).verdict, Verdict::NoneFound);
    assert_eq!(score(3, 3).judge(1).detectable_advantage, None);
}

#[test]
fn more_games_or_tactics_ask_for_more_evidence() {
    let mut two_tactics = score(163, 1000);
    assert_eq!(two_tactics.judge(1).verdict, Verdict::Leak);
    assert_eq!(two_tactics.judge(2).verdict, Verdict::NoneFound);
    two_tactics.tactics.push("one that guesses blindly".into());
    for (index, trial) in two_tactics.trials.iter_mut().enumerate() {
        trial.won.push(index % 8 == 0);
    }
    assert_eq!(two_tactics.judge(1).verdict, Verdict::NoneFound);
}

#[test]
fn blind_guessing_with_many_tactics_raises_hardly_an_alarm() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut blind = Score {
        tactics: vec![String::new(); 10],
        ..score(0, 50)
    };
    let alarms = (0..2000).filter(|_| {
        for trial in &mut blind.trials {
            trial.won = (0..10).map(|_| rng.gen_bool(0.125)).collect();
        }
        blind.judge(1).verdict == Verdict::Leak
    });
    assert!(alarms.count() <= 4);
}

#[test]
fn a_receiver_that_is_never_picked_is_a_leak_though_no_bet_gains_much() {
    let judge = |picks: Vec<usize>| {
        Score {
            picks: Some(picks),
            ..score(40, 280)
        }
        .judge(1)
    };
    assert_eq!(judge(vec![35; 8]).verdict, Verdict::NoneFound);
    let game = judge([vec![40; 7], vec![0]].concat());
    assert_eq!((game.verdict, game.findings.len()), (Verdict::Leak, 1));
}

#[test]
fn an_adversary_who_is_always_wrong_has_found_a_leak() {
    let game = score(0, 100).judge(1);
    assert_eq!(game.conclusion(), Conclusion::Leak);
    assert!(game.findings[0].contains("betting against it"));
}

/// The fairness game among 4 receivers, from each round's pick and whether it failed.
fn fairness(rounds: &[(usize, bool)]) -> Score {
    let mut score = Score {
        adversary: "fairness".into(),
        chance: 0.25,
        tactics: vec![String::new(); 4],
        ..Score::default()
    };
    let (mut picks, mut failed_picks) = (vec![0; 4], vec![0; 4]);
    for (picked, has_failed) in rounds {
        if *has_failed {
            score.failed_rounds += 1;
            failed_picks[*picked] += 1;
        } else {
            picks[*picked] += 1;
            let won = (0..4).map(|guess| guess == *picked).collect();
            score.trials.push(Trial {
                delay_ms: None,
                won,
            });
        }
    }
    (score.picks, score.failures.picks) = (Some(picks), failed_picks);
    score
}

#[test]
fn turning_trials_into_failures_never_turns_a_leak_into_a_pass() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut hidden = 0;
    for _ in 0..150 {
        // Biased so that many games lie near the edge of the tests.
        let weights = rand::distributions::WeightedIndex::new([40, 30, 18, 12]).unwrap();
        let mut rounds: Vec<_> = (0..100).map(|_| (rng.sample(&weights), false)).collect();
        let mut has_failed_before = false;
        for _ in 0..12 {
            let conclusion = fairness(&rounds).judge(1).conclusion();
            assert!(!has_failed_before || conclusion != Conclusion::NoneFound);
            has_failed_before = conclusion != Conclusion::NoneFound;
            hidden += usize::from(conclusion == Conclusion::Inconclusive);
            let mut tries = std::iter::repeat_with(|| rng.gen_range(0..100));
            let victim = tries.find(|at| rounds[*at].0 < 2).unwrap();
            rounds[victim].1 = true;
        }
    }
    assert!(hidden > 100, "{hidden}");
}

#[test]
fn a_few_failed_rounds_leave_a_pass_and_many_do_not() {
    let conclusion = |failed: usize| {
        let rounds: Vec<_> = (0..400).map(|at| (at % 4, at < failed)).collect();
        fairness(&rounds).judge(1).conclusion()
    };
    assert_eq!(conclusion(8), Conclusion::NoneFound);
    assert_eq!(conclusion(44), Conclusion::Inconclusive);
    assert_eq!(conclusion(400), Conclusion::Inconclusive);
}

#[test]
fn a_picked_receiver_that_fails_is_a_leak_though_the_picks_stay_even() {
    let verdict = |traced_to_pick: usize| {
        let failures = Failures {
            picks: vec![2; 8],
            traced: 16,
            traced_to_pick,
        };
        Score {
            failures,
            failed_rounds: 16,
            ..score(125, 1000)
        }
        .judge(1)
        .verdict
    };
    assert_eq!(
        (verdict(2), verdict(16)),
        (Verdict::NoneFound, Verdict::Leak)
    );
}

/// Counts the alarms of each kind of test on a system that leaks nothing, where one round in five
/// fails at random. `PANINI_SIMULATED_AUDITS` sets the number of games.
#[test]
fn on_a_sound_system_no_test_fires_more_often_than_its_share_of_the_rate() {
    let games = std::env::var("PANINI_SIMULATED_AUDITS").map_or(20_000, |n| n.parse().unwrap());
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    // Each kind, by a phrase of its finding, with the number of tests that it has of the 10.
    let kinds = [
        ("", 4),
        ("betting", 4),
        ("not uniform", 1),
        ("depending", 1),
    ];
    let mut alarms = [0; 4];
    for _ in 0..games {
        let rounds: Vec<_> = (0..75)
            .map(|_| (rng.gen_range(0..4), rng.gen_bool(0.2)))
            .collect();
        let mut score = fairness(&rounds);
        score.failures.traced = score.failed_rounds;
        score.failures.traced_to_pick = (0..score.failed_rounds)
            .filter(|_| rng.gen_bool(0.25))
            .count();
        let game = score.judge(1);
        alarms[0] += usize::from(game.p_value <= FALSE_ALARM_RATE / 10.0);
        for (alarms, (phrase, _)) in alarms.iter_mut().zip(kinds).skip(1) {
            *alarms += usize::from(game.findings.iter().any(|finding| finding.contains(phrase)));
        }
    }
    println!("too many wins, too few, uneven picks, failures: {alarms:?} in {games} games");
    for (alarms, (phrase, tests)) in alarms.into_iter().zip(kinds) {
        let allowed = f64::from(games * tests) * FALSE_ALARM_RATE / 10.0;
        assert!(
            alarms as f64 <= allowed + 3.0 * allowed.sqrt(),
            "{phrase}: {alarms}"
        );
    }
}

#[test]
fn wins_are_split_by_delay_and_each_channel_has_its_plot() {
    let audit = two_channels();
    let steps = audit.games[0].by_delay.iter();
    let steps: Vec<_> = steps
        .map(|step| (step.delay_ms, step.wins, step.trials))
        .collect();
    assert_eq!(steps, [(10.0, 0, 30), (40.0, 20, 30), (160.0, 30, 30)]);
    assert_says(
        &page::audit(&[&audit]).unwrap(),
        &[
            "1 leak found",
            "delay on nym",
            "delay on shuffle",
            "cannot prove",
        ],
    );
}

#[test]
fn an_audit_with_hostile_text_and_absurd_numbers_has_a_sound_page() {
    let mut audit = two_channels();
    (audit.command, audit.warnings) = (HOSTILE.into(), vec![HOSTILE.into()]);
    let game = &mut audit.games[0];
    (game.adversary, game.channel, game.findings) =
        (HOSTILE.into(), HOSTILE.into(), vec![HOSTILE.into()]);
    (game.wins, game.chance, game.interval) = (usize::MAX, -1e300, [1e300, -1.0]);
    (
        game.by_delay[0].wins,
        game.by_delay[0].trials,
        game.by_delay[1].delay_ms,
    ) = (usize::MAX, usize::MAX, 1e300);
    audit.games[1].trials = 0;
    for audit in [audit, audit_of(Vec::new())] {
        let html = page::audit(&[&audit]).unwrap();
        assert!(
            ["<script", "<img", "NaN"]
                .iter()
                .all(|raw| !html.contains(raw))
        );
    }
}
