//! `bench`: the paper's six computation steps, timed on one thread.

use std::{
    collections::HashMap,
    hint::black_box,
    path::{Path, PathBuf},
    time::Instant,
};

use clap::Args;
use panini_cli::output::{self, IfExists};
use panini_dashboards::{
    format::{bytes, millis},
    paper,
    record::{Host, Latency},
};
use panini_protocol::steps::{StepBench, Stopwatch};
use rand::rngs::OsRng;
use serde::Serialize;

use crate::{
    cli::terminal,
    cost_table,
    exit::{Failure, Outcome, Status},
    host,
    progress::Counter,
    settings::{costs, values},
};

const STEPS: [(&str, &str); 6] = [
    ("KG", "make a ring key pair"),
    ("SIG", "make a key and sign it"),
    ("VER", "verify all signatures"),
    ("LINK", "check all for links"),
    ("SE", "select and encrypt"),
    ("DC", "decrypt and compare"),
];

/// The paper's message size.
const MESSAGE: [u8; 1024] = [0x5a; 1024];
const WARM_UP_RUNS: usize = 3;
const MAX_RING_SIZES: usize = 64;

#[derive(Args)]
pub struct Flags {
    /// The numbers of possible receivers to try
    #[arg(long, value_name = "L,...", value_delimiter = ',', default_value = "10,20,40", value_parser = values::receivers)]
    receivers: Vec<usize>,
    /// Timed runs of each step
    #[arg(long, value_name = "N", default_value = "100", value_parser = |text: &str| values::count(text, 2..=100_000))]
    runs: usize,
    /// Print JSON instead of the table
    #[arg(long)]
    json: bool,
    /// Measure the simulator's table of costs instead, and write it here for --costs; - is standard output
    #[arg(long, value_name = "FILE", conflicts_with_all = ["receivers", "runs", "json"])]
    costs: Option<PathBuf>,
}

#[derive(Serialize)]
struct Results {
    format: u32,
    runs: usize,
    /// One, so that the steps compare across hosts. A node verifies on all its cores.
    threads: usize,
    host: Host,
    steps: Vec<Step>,
}

#[derive(Serialize)]
struct Step {
    step: &'static str,
    receivers: usize,
    mean_us: f64,
    stddev_us: f64,
    /// From other hardware, with another ring signature.
    paper_mean_us: Option<f64>,
    paper_stddev_us: Option<f64>,
}

#[derive(Default)]
struct Timings(HashMap<&'static str, Vec<f64>>);

impl Stopwatch for Timings {
    fn time<T>(&mut self, step: &'static str, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let output = black_box(work());
        let ms = start.elapsed().as_secs_f64() * 1e3;
        self.0.entry(step).or_default().push(ms);
        output
    }
}

/// Measures the table, and returns its text.
pub(super) async fn write_costs(path: &Path) -> Result<String, Failure> {
    let own = IfExists::ReplaceOwn {
        kind: "table of costs",
        marks: &[costs::MARK],
    };
    let unwritable = |error: std::io::Error| {
        Failure::input(format!(
            "cannot write {}: {error}; give --costs another file",
            path.display()
        ))
    };
    output::check(path, own).map_err(unwritable)?;
    terminal::note(
        "Measuring what each piece of a node's work costs here. Keep the machine quiet meanwhile.",
    );
    let measured = cost_table::measure()
        .await
        .map_err(|error| Failure::running(format!("the costs could not be measured: {error:#}")))?;
    let text = costs::write(&measured, &host::describe().cpu);
    output::write_bytes(path, own, text.as_bytes()).map_err(unwritable)?;
    Ok(text)
}

pub async fn execute(flags: &Flags) -> Outcome {
    if let Some(path) = &flags.costs {
        return write_costs(path).await.map(|_| Status::Success);
    }
    if flags.receivers.len() > MAX_RING_SIZES {
        return Err(Failure::input(format!(
            "--receivers takes at most {MAX_RING_SIZES} numbers"
        )));
    }
    let mut progress = Counter::new("Run", flags.receivers.len() * flags.runs);
    let mut steps = Vec::new();
    for &receivers in &flags.receivers {
        let mut bench = StepBench::new(receivers, &mut OsRng)
            .ok_or_else(|| Failure::running("the ring could not be built"))?;
        let mut run = |member: usize, timings: &mut Timings| {
            bench
                .run(member, &MESSAGE, timings, &mut OsRng)
                .map_err(Failure::running)
        };
        (0..WARM_UP_RUNS).try_for_each(|member| run(member, &mut Timings::default()))?;
        let mut timings = Timings::default();
        for member in 0..flags.runs {
            run(member, &mut timings)?;
            progress.advance(format!("{receivers} receivers"));
        }
        for (step, _) in STEPS {
            let Latency { mean, stddev, .. } =
                Latency::of(timings.0.get(step).map_or(&[], Vec::as_slice));
            let (mean, stddev) = mean
                .zip(stddev)
                .ok_or_else(|| Failure::running(format!("{step} was not timed")))?;
            let (paper_mean_us, paper_stddev_us) = paper::computation(step, receivers).unzip();
            steps.push(Step {
                step,
                receivers,
                mean_us: mean * 1e3,
                stddev_us: stddev * 1e3,
                paper_mean_us,
                paper_stddev_us,
            });
        }
    }
    drop(progress);
    let results = Results {
        format: 1,
        runs: flags.runs,
        threads: 1,
        host: host::describe(),
        steps,
    };
    terminal::show(flags.json, &results, screen(&results))?;
    Ok(Status::Success)
}

fn screen(results: &Results) -> String {
    let spread = |(mean_us, stddev_us): (f64, f64)| {
        format!("{} ± {}", millis(mean_us / 1e3), millis(stddev_us / 1e3))
    };
    let mut rows: Vec<Vec<String>> = vec![
        ["step", "", "receivers", "here", "paper (other hardware)"]
            .map(String::from)
            .into(),
    ];
    for (name, meaning) in STEPS {
        rows.extend(
            results
                .steps
                .iter()
                .filter(|step| step.step == name)
                .map(|step| {
                    let paper = step
                        .paper_mean_us
                        .zip(step.paper_stddev_us)
                        .map_or("-".into(), spread);
                    vec![
                        name.into(),
                        meaning.into(),
                        step.receivers.to_string(),
                        spread((step.mean_us, step.stddev_us)),
                        paper,
                    ]
                }),
        );
    }
    format!(
        "Mean ± standard deviation of {} runs on one thread of {}; a message of {} for one actual receiver\n{}\n\nThe paper's values are from other hardware (an EPYC 7502), in Go, with LSAG where this uses Triptych.",
        results.runs,
        results.host.cpu,
        bytes(MESSAGE.len()),
        terminal::table(&rows)
    )
}
