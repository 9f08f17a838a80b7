//! Experiments under Docker Compose.

use std::path::Path;

use crate::harness::{Scratch, command, have};

#[test]
fn the_papers_compose_file_is_current() {
    let kept =
        std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("../compose/paper.yml"))
            .unwrap();
    let arguments = "compose --receivers 16 --network paper --cover off";
    assert_eq!(
        Scratch::new().run(arguments).exits(0).stdout,
        kept,
        "run `orchestrator {arguments} > compose/paper.yml`"
    );
}

#[test]
fn compose_up_runs_the_experiment_writes_its_results_and_ends() {
    if !have("docker info") || !have("docker compose version") {
        return;
    }
    let scratch = Scratch::new();
    let image = scratch.run("image").exits(0).stdout;
    scratch.write("$odd:name.toml", "gateways = 1");
    scratch.write(
        "compose.yaml",
        scratch
            .run("compose --receivers 2 --rounds 3 --cover off --network $odd:name.toml")
            .exits(0)
            .stdout,
    );
    std::fs::create_dir(scratch.path("results")).unwrap();
    let user = format!(
        "{}:{}",
        rustix::process::getuid().as_raw(),
        rustix::process::getgid().as_raw()
    );
    let compose = |action: &str| {
        let mut compose = command(&format!(
            "docker compose -p panini-test-{} {action}",
            std::process::id()
        ));
        scratch
            .spawn(
                compose
                    .env("PANINI_IMAGE", image.trim())
                    .env("PANINI_USER", &user),
            )
            .end()
    };
    let runs = [compose("up"), compose("up --force-recreate")];
    compose("down").exits(0);
    for up in runs {
        assert!(!up.exits(0).says("3 delivered").stderr.contains("obsolete"));
    }
    let folder = std::fs::read_dir(scratch.path("results"))
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .file_name();
    let result = scratch.json(&format!("results/{}/result.json", folder.display()));
    assert!(result["delivered"] == 3 && result["config"]["profile"] == "gateways = 1");
}
