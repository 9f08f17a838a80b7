//! `validate`: one plan on real nodes and in the simulator, side by side.

use std::path::PathBuf;

use clap::Args;
use panini_results::{
    Run, Spec,
    format::{change, millis},
    spec::{Channel, Runtime, Setting},
    stats::Sorted,
};
use serde::Serialize;

use super::{
    bench::write_costs, output_flags::OutputFlags, spec_flags::SpecFlags, sweep::Overrides,
    terminal,
};
use crate::{
    exit::{Failure, Outcome, Status},
    ids,
    interrupt::Interrupt,
    results::Folder,
    settings::{Plan, SettingsError, costs},
};

/// Each percentile, with the share by which the simulator may be off.
const TOLERANCES: [(&str, f64, f64); 2] = [("p50", 0.5, 0.05), ("p95", 0.95, 0.10)];
/// Over Nym, the simulator plays so many rounds for each real one, up to the second number, so that its own chance
/// hardly counts.
const MORE_ROUNDS: [usize; 2] = [20, 4000];

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Flags {
    /// A shipped plan, or the path of a TOML plan
    #[arg(default_value = "validation")]
    plan: PathBuf,
    #[command(flatten)]
    output: OutputFlags,
    #[command(
        flatten,
        next_help_heading = "Settings for every cell, in place of the plan's. Without --costs, they are measured first"
    )]
    overrides: SpecFlags<Overrides>,
}

#[derive(Serialize)]
struct Comparison {
    settings: String,
    percentile: &'static str,
    /// Each is null if it falls among failed rounds.
    real_ms: f64,
    real_ci95_ms: Option<[f64; 2]>,
    simulated_ms: f64,
    error: f64,
    verdict: Verdict,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Verdict {
    Within,
    Missed,
    TooFewRounds,
}

pub async fn execute(
    Flags {
        plan,
        output,
        overrides,
    }: Flags,
) -> Outcome {
    let (of_the_model, of_both): (Vec<_>, Vec<_>) = overrides
        .given()
        .into_iter()
        .partition(|(name, _)| matches!(*name, "costs" | "shared-cores"));
    let (plan, mut model) = (Plan::load(&plan, &of_both)?, Spec::default());
    of_the_model
        .iter()
        .try_for_each(|(name, value)| model.set(name, value))
        .map_err(SettingsError::from)?;
    costs::read(&mut model.costs)?;
    if plan.cells[0].is_simulated() {
        return Err(Failure::input(
            "validate runs the plan on real nodes too, so its runtime must not be simulated; give --runtime process or docker",
        ));
    }
    let folder = Folder::claim(output.out.as_deref(), &ids::new_id(), 0)?;
    std::fs::remove_dir(folder.logs()).ok();
    let interrupt = Interrupt::listen()?;
    if model.costs.name.is_none() {
        let path = folder.path.join("costs.toml");
        model.costs = path.to_string_lossy().as_ref().into();
        model.costs.text = Some(
            interrupt
                .or(write_costs(&path))
                .await
                .ok_or_else(Failure::interrupted)??,
        );
    }
    let sweep = async |plan: &Plan, name: &str| match output
        .testbed(&interrupt)
        .out(folder.path.join(name))
        .sweep(plan)
        .await?
    {
        saved if saved.finished => Ok(saved.result.runs),
        _ if interrupt.happened() => Err(Failure::interrupted()),
        saved => Err(Failure::running(format!(
            "some cells could not be run; see the report in {}",
            saved.folder.display()
        ))),
    };
    let real = sweep(&plan, "real").await?;
    let twin = |run: &Run| {
        let mut spec = run.spec.clone();
        (spec.runtime, spec.image, spec.costs) = (Runtime::Simulated, None, model.costs.clone());
        spec.shared_cores = if of_the_model.iter().any(|(name, _)| *name == "shared-cores") {
            model.shared_cores
        } else {
            run.host.cores
        };
        // Only a mixnet varies much. A queue, or a fault in one round, would not be the same with more rounds.
        if spec.channel == Channel::Nym
            && spec.rate.is_none()
            && spec.faults.iter().all(|fault| !fault.contains('@'))
        {
            spec.rounds = (spec.rounds * MORE_ROUNDS[0])
                .min(MORE_ROUNDS[1])
                .max(spec.rounds);
        }
        spec
    };
    let mut all = Vec::new();
    for (number, run) in (1..).zip(&real) {
        let simulated = output
            .testbed(&interrupt)
            .out(folder.path.join("simulated").join(format!("{number}")))
            .run(&twin(run))
            .await?;
        if interrupt.happened() {
            return Err(Failure::interrupted());
        }
        all.extend(TOLERANCES.map(|tolerance| compare(run, &simulated.result, tolerance)));
    }
    terminal::show(
        output.json,
        &serde_json::json!({"format": 1, "comparisons": all}),
        screen(&all),
    )?;
    terminal::note(format!(
        "\nBoth sides' results are in {}.",
        folder.path.display()
    ));
    Ok(if all.iter().any(|one| one.verdict == Verdict::Missed) {
        Status::Failed
    } else {
        Status::Success
    })
}

fn compare(
    real: &Run,
    simulated: &Run,
    (percentile, share, tolerance): (&'static str, f64, f64),
) -> Comparison {
    let [measured, predicted] = [real, simulated]
        .map(|run| Sorted::with_failures(run.rounds.iter().map(|round| round.latency_ms)));
    let [real_ms, simulated_ms] =
        [&measured, &predicted].map(|all| all.quantile(share).unwrap_or(f64::INFINITY));
    let is_telling = |setting: &&Setting| {
        setting.name == "receivers"
            || (setting.is_set(&real.spec)
                && !matches!(
                    setting.name,
                    "rounds" | "warmup" | "runtime" | "seed" | "network" | "timeout"
                ))
    };
    let interval = measured.interval(share);
    Comparison {
        settings: Vec::from_iter(
            real.spec
                .described()
                .filter(is_telling)
                .map(|setting| setting.phrase(&real.spec)),
        )
        .join(", "),
        percentile,
        real_ms,
        real_ci95_ms: interval,
        simulated_ms,
        error: simulated_ms / real_ms - 1.0,
        verdict: verdict(real_ms, interval, simulated_ms, tolerance),
    }
}

/// Being off is a miss if the real rounds pin their figure down to within the tolerance, or if the
/// simulator is off by more than that from every value that they leave open.
fn verdict(real: f64, interval: Option<[f64; 2]>, simulated: f64, tolerance: f64) -> Verdict {
    let is_near = |value: f64, to: f64| value == to || (value / to - 1.0).abs() <= tolerance;
    match interval {
        _ if is_near(simulated, real) => Verdict::Within,
        Some([low, high])
            if (is_near(low, real) && is_near(high, real))
                || !is_near(simulated, simulated.clamp(low, high)) =>
        {
            Verdict::Missed
        }
        _ => Verdict::TooFewRounds,
    }
}

fn screen(all: &[Comparison]) -> String {
    let time = |ms: f64| {
        if ms.is_finite() {
            millis(ms)
        } else {
            "failed".into()
        }
    };
    let row = |one: &Comparison| {
        let verdict = match one.verdict {
            Verdict::Within => "within",
            Verdict::Missed => "MISSED",
            Verdict::TooFewRounds => "too few rounds",
        };
        let interval = one
            .real_ci95_ms
            .map_or("-".into(), |ends| ends.map(time).join(" to "));
        let error = if one.error.is_finite() {
            change(one.error)
        } else {
            "-".into()
        };
        vec![
            one.settings.clone(),
            one.percentile.into(),
            time(one.real_ms),
            interval,
            time(one.simulated_ms),
            error,
            verdict.into(),
        ]
    };
    let heads = [
        "settings",
        "",
        "real",
        "95% interval",
        "simulated",
        "error",
        "verdict",
    ]
    .map(String::from)
    .to_vec();
    let table = terminal::table(&Vec::from_iter(
        [heads].into_iter().chain(all.iter().map(row)),
    ));
    format!(
        "The simulator against real nodes\n{table}\n\nA median may be off by 5%, and a p95 by 10%. \"too few rounds\" is off by more, which chance may explain."
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn being_off_is_a_miss_unless_chance_may_explain_it() {
        let judged = |interval, simulated| verdict(100.0, interval, simulated, 0.05);
        assert_eq!(judged(Some([98.0, 102.0]), 104.0), Verdict::Within);
        assert_eq!(judged(Some([98.0, 102.0]), 106.0), Verdict::Missed);
        assert_eq!(judged(Some([90.0, 110.0]), 112.0), Verdict::TooFewRounds);
        assert_eq!(judged(Some([90.0, 110.0]), 80.0), Verdict::Missed);
        assert_eq!(judged(None, 300.0), Verdict::TooFewRounds);
    }
}
