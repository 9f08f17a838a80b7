//! The rows of docs/how-it-works/performance.md that are measured in Docker.
//!
//! Arguments choose rows by name. Without any, all are measured.

mod rounds;

use std::{env, process::ExitCode, time::Instant};

use anyhow::{Context, Result, ensure};
use bollard::{
    Docker,
    models::{ContainerCreateBody, HostConfig, NetworkCreateRequest},
    query_parameters::{CreateContainerOptions, RemoveContainerOptions, WaitContainerOptions},
};
use futures::{StreamExt, TryStreamExt, future::join_all, stream};
use rounds::{
    KEPT, ORCHESTRATOR, RECEIVERS, TURNS, against_bare_messages, in_turns, measure_rows, print_row,
    ratio::median, run,
};
use tokio::process::Command;

const DOCKER: &str = "--runtime=docker";
const ROWS: [&str; 4] = ["latency", "prepared", "large", "command"];
/// The receivers, the sender, the mixnet and the hub.
const CONTAINERS: usize = RECEIVERS + 3;
/// As in a run.
const AT_ONCE: usize = 8;

#[tokio::main]
async fn main() -> ExitCode {
    measure_rows(&ROWS, async |name: &str| match name {
        "latency" => against_bare_messages(&[DOCKER]).await,
        "prepared" => {
            let prepared = [&[DOCKER, "--prepared"][..], &KEPT].concat();
            in_turns(
                ["Unprepared", "`--prepared --keep-links`"],
                [&[DOCKER], &prepared],
            )
            .await
        }
        "large" => large().await,
        _ => command().await,
    })
    .await
}

/// Against the build in the folder `PANINI_RELEASED`, which `.ci/compat` makes.
async fn large() -> Result<()> {
    let Ok(folder) = env::var("PANINI_RELEASED") else {
        eprintln!("skipped: large needs PANINI_RELEASED, the folder of the released programs");
        return Ok(());
    };
    let released = format!("{folder}/orchestrator");
    for (name, flags) in [
        ("Median at 128 receivers", &[][..]),
        ("The same with `--keep-links`", &KEPT),
    ] {
        let flags = [&[DOCKER, "--timeout=60s"], flags].concat();
        let own = run(ORCHESTRATOR, 128, 16, &flags).await?.latencies_ms();
        let earlier = run(&released, 128, 16, &flags).await?.latencies_ms();
        print_row(
            name,
            [("This build", &own), ("The released build", &earlier)],
            median,
        );
    }
    Ok(())
}

/// The README's command from start to exit, against the least that it could take.
async fn command() -> Result<()> {
    let image = Command::new(ORCHESTRATOR).arg("image").output().await?;
    ensure!(image.status.success(), "`orchestrator image` failed");
    let (mut whole, mut floors) = (Vec::new(), [Vec::new(), Vec::new()]);
    for _ in 0..2 * TURNS {
        let start = Instant::now();
        let result = run(ORCHESTRATOR, RECEIVERS, 16, &[DOCKER]).await?;
        whole.push(start.elapsed().as_secs_f64() * 1e3);
        let rounds = result.latencies_ms().iter().sum::<f64>();
        floors[0].push(rounds + on_a_network(empty_containers).await?);
        floors[1].push(rounds + on_a_network(idle_containers).await?);
    }
    let names = [
        "Its rounds and as many empty containers",
        "Its rounds and as many that are all up at once",
    ];
    for (name, floor) in names.into_iter().zip(&floors) {
        print_row("Median", [("The command", &whole), (name, floor)], median);
    }
    Ok(())
}

/// The milliseconds to make a network, do the work on it, and remove it.
async fn on_a_network(work: impl AsyncFn(&Docker, &str) -> Result<()>) -> Result<f64> {
    let docker = Docker::connect_with_defaults()?.negotiate_version().await?;
    let (network, start) = (
        format!("panini-bench-{}", std::process::id()),
        Instant::now(),
    );
    let request = NetworkCreateRequest {
        name: network.clone(),
        internal: Some(true),
        ..Default::default()
    };
    docker.create_network(request).await?;
    let outcome = work(&docker, &network).await;
    docker.remove_network(&network).await?;
    outcome.context("a container of the baseline did not run")?;
    Ok(start.elapsed().as_secs_f64() * 1e3)
}

/// Each only prints a line, so the engine removes some while it starts others.
async fn empty_containers(docker: &Docker, network: &str) -> Result<()> {
    let run = async |_: usize| {
        let id = start(docker, network, &["--version"]).await?;
        let ended = docker.wait_container(&id, None::<WaitContainerOptions>);
        ended.try_collect::<Vec<_>>().await?;
        remove(docker, id).await
    };
    let runs = stream::iter(0..CONTAINERS).map(run);
    runs.buffer_unordered(AT_ONCE).try_collect().await
}

/// Each is a hub that nobody dials. Like a run's nodes, none goes before the last has started.
async fn idle_containers(docker: &Docker, network: &str) -> Result<()> {
    let starts = stream::iter(0..CONTAINERS)
        .map(|_| start(docker, network, &["hub", "--listen=127.0.0.1:0"]));
    let started: Vec<_> = starts.buffer_unordered(AT_ONCE).collect().await;
    let removals = started
        .into_iter()
        .map(async |id| remove(docker, id?).await);
    join_all(removals).await.into_iter().collect()
}

async fn start(docker: &Docker, network: &str, arguments: &[&str]) -> Result<String> {
    let container = ContainerCreateBody {
        image: Some("panini-testbed:latest".into()),
        cmd: Some(arguments.iter().map(ToString::to_string).collect()),
        // A hub needs a token, and ends with its input.
        env: Some(vec!["PANINI_TOKEN=unused".into()]),
        open_stdin: Some(arguments[0] == "hub"),
        host_config: Some(HostConfig {
            network_mode: Some(network.into()),
            ..Default::default()
        }),
        ..Default::default()
    };
    let id = docker
        .create_container(None::<CreateContainerOptions>, container)
        .await?
        .id;
    docker.start_container(&id, None).await?;
    Ok(id)
}

async fn remove(docker: &Docker, id: String) -> Result<()> {
    let force = RemoveContainerOptions {
        force: true,
        ..Default::default()
    };
    Ok(docker.remove_container(&id, Some(force)).await?)
}
