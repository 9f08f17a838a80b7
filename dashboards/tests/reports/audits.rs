//! An audit's statistics, and its page.

use panini_dashboards::page;
use panini_dashboards::record::{AUDIT_FORMAT, AuditConfig, AuditResult, Game, Verdict};
use panini_dashboards::stats::games::{FALSE_ALARM_RATE, Score, Trial};
use rand::{Rng, SeedableRng};

use crate::pages::assert_says;
use crate::synthetic::*;

/// One tactic at a chance of one in eight, which wins the first trials.
fn score(wins: usize, trials: usize) -> Score {
    let trial = |index: usize| Trial {
        delay_ms: Some([160.0, 40.0, 10.0][index * 3 / trials]),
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
    let shuffle = Score {
        channel: "shuffle".into(),
        ..score(11, 90)
    };
    audit_of(vec![score(50, 90).judge(2), shuffle.judge(2)])
}

/// The expected values are SciPy's `binom.sf` and `beta.ppf`.
#[test]
fn the_test_the_interval_and_the_power_are_exact() {
    let game = score(160, 1000).judge(1);
    let advantage = game.detectable_advantage.unwrap();
    let ours = [game.p_value, game.interval[0], game.interval[1], advantage];
    for (ours, theirs) in ours
        .iter()
        .zip([0.000702041, 0.126047111, 0.198581517, 0.043493231])
    {
        assert!((ours - theirs).abs() < 1e-8, "{ours} is not {theirs}");
    }
    assert_eq!(score(159, 1000).judge(1).verdict, Verdict::Leak);
    assert_eq!(score(158, 1000).judge(1).verdict, Verdict::NoneFound);
    assert_eq!(score(3, 3).judge(1).detectable_advantage, None);
}

#[test]
fn more_games_or_tactics_ask_for_more_evidence() {
    let mut two_tactics = score(160, 1000);
    assert_eq!(two_tactics.judge(2).verdict, Verdict::NoneFound);
    two_tactics.tactics.push("one that never wins".into());
    assert_eq!(two_tactics.judge(1).verdict, Verdict::NoneFound);
}

#[test]
fn blind_guessing_with_many_tactics_raises_hardly_an_alarm() {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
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
