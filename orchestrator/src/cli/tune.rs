//! `tune`: the fastest settings that leave enough anonymity.

use clap::Args;
use panini_results::{
    Run, Spec,
    format::{bits, millis},
    spec::{Protocol, Runtime, Setting},
};
use serde::Serialize;

use super::{
    spec_flags::{Selection, SpecFlags},
    terminal,
};
use crate::{
    engine::tune::{self, Goal, links, median_ms},
    exit::{Failure, Outcome, Status},
    interrupt::Interrupt,
    settings::{self, values},
    shell_word,
};

/// With fewer, chance decides too much.
const LEAST_ROUNDS: usize = 50;

struct Tunable;

impl Selection for Tunable {
    fn has(setting: &str) -> bool {
        !matches!(
            setting,
            "image" | "nym-node" | "gateway" | "tls-only" | "trace"
        )
    }

    fn defaults() -> Option<Spec> {
        let mut spec = Spec::default();
        (spec.runtime, spec.rounds) = (Runtime::Simulated, 400);
        Some(spec)
    }
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Flags {
    /// The entropy that an observer of the links must be left with
    #[arg(long, value_name = "BITS", value_parser = values::bits)]
    min_entropy: f64,
    /// Print JSON instead of the table
    #[arg(long)]
    json: bool,
    #[command(
        flatten,
        next_help_heading = "Settings of `run`; a --mix-delay, --hold or --align that is given stays as it is"
    )]
    spec: SpecFlags<Tunable>,
}

#[derive(Serialize)]
struct Answer {
    format: u32,
    min_entropy_bits: f64,
    reached: bool,
    /// The arguments of `run`.
    command: Option<Vec<String>>,
    /// Why there are none.
    reason: Option<String>,
    confirmations: Vec<Point>,
    candidates: Vec<Point>,
}

/// One simulated run.
#[derive(Serialize)]
struct Point {
    mix_delay_ms: Option<f64>,
    hold_ms: f64,
    align: bool,
    seed: Option<u64>,
    /// Null if most rounds failed.
    p50_ms: f64,
    failed: usize,
    entropy_bits: Option<f64>,
}

impl Point {
    fn of(run: &Run) -> Self {
        let Spec {
            mix_delay_ms,
            hold_ms,
            align,
            seed,
            ..
        } = run.spec;
        Self {
            mix_delay_ms,
            hold_ms,
            align,
            seed,
            p50_ms: median_ms(run),
            failed: run.failed,
            entropy_bits: links(run).map(|links| links.entropy_bits),
        }
    }

    fn row(&self) -> Vec<String> {
        let or_none = |text: Option<String>| text.unwrap_or("-".into());
        vec![
            or_none(self.mix_delay_ms.map(millis)),
            or_none((self.hold_ms > 0.0).then(|| millis(self.hold_ms))),
            if self.align { "on" } else { "off" }.into(),
            or_none(self.p50_ms.is_finite().then(|| millis(self.p50_ms))),
            self.failed.to_string(),
            or_none(self.entropy_bits.map(bits)),
        ]
    }
}

pub async fn execute(
    Flags {
        min_entropy,
        json,
        spec: flags,
    }: Flags,
) -> Outcome {
    let mut spec = flags.applied_to(Tunable::defaults().unwrap_or_default())?;
    // The search is simulated, wherever the settings are then to run.
    let runtime = std::mem::replace(&mut spec.runtime, Runtime::Simulated);
    if spec.rounds < LEAST_ROUNDS || spec.protocol != Protocol::Panini {
        return Err(Failure::input(format!(
            "tune measures the anycast's anonymity, which takes --protocol panini and --rounds {LEAST_ROUNDS} or more"
        )));
    }
    let (receivers, fixed) = (
        settings::check(&spec).await?.receivers,
        Vec::from_iter(flags.given().into_iter().map(|(name, _)| name)),
    );
    let mut answer = Answer {
        format: 1,
        min_entropy_bits: min_entropy,
        reached: false,
        command: None,
        reason: None,
        confirmations: Vec::new(),
        candidates: Vec::new(),
    };
    let most = (receivers as f64).log2();
    if min_entropy > most {
        answer.reason = Some(format!(
            "{receivers} receivers give {} bits at most. Ask for less, or name more receivers.",
            bits(most)
        ));
    } else {
        let tuned = tune::run(
            &Goal {
                spec,
                min_entropy,
                fixed: fixed.clone(),
            },
            Interrupt::listen()?,
        )
        .await?;
        [answer.candidates, answer.confirmations] = [&tuned.candidates, &tuned.confirmations]
            .map(|runs| runs.iter().map(Point::of).collect());
        answer.command = tuned
            .confirmations
            .first()
            .map(|run| arguments(run.spec.clone(), runtime, &fixed));
        answer.reached = answer.command.is_some();
        answer.reason = (!answer.reached).then(|| "none held on fresh seeds with at most one round in 20 failing. Ask for less, raise --timeout to allow longer delays, or try --channel shuffle.".into());
    }
    terminal::show(json, &answer, screen(&answer))?;
    Ok(if answer.reached {
        Status::Success
    } else {
        Status::Failed
    })
}

/// What the user gave, but for the seed, and all that the search decided.
fn arguments(mut spec: Spec, runtime: Runtime, given: &[&str]) -> Vec<String> {
    spec.runtime = runtime;
    let is_wanted = |setting: &&Setting| match setting.name {
        "seed" => false,
        "runtime" | "rounds" | "cover" | "mix-delay" | "hold" | "align" => true,
        name => given.contains(&name),
    };
    spec.described()
        .filter(is_wanted)
        .flat_map(|setting| setting.arguments(&spec))
        .collect()
}

fn screen(answer: &Answer) -> String {
    let table = |title: &str, points: &[Point]| {
        let heads = ["mix delay", "hold", "align", "median", "failed", "entropy"]
            .map(String::from)
            .to_vec();
        let rows = Vec::from_iter([heads].into_iter().chain(points.iter().map(Point::row)));
        match points {
            [] => String::new(),
            _ => format!("{title}\n{}\n\n", terminal::table(&rows)),
        }
    };
    let target = format!("{} bits", bits(answer.min_entropy_bits));
    let verdict = match &answer.command {
        Some(words) => format!(
            "The fastest that leaves an observer of the links {target}:\n  orchestrator run{}",
            String::from_iter(words.iter().map(|word| format!(" {}", shell_word(word))))
        ),
        None => format!(
            "No settings can reach {target}: {}",
            answer.reason.as_deref().unwrap_or_default()
        ),
    };
    table("The best of each defence (simulated)", &answer.candidates)
        + &table("Confirmed on fresh seeds", &answer.confirmations)
        + &verdict
}
