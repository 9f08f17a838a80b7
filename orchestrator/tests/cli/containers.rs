//! Runs whose nodes are real containers.

use serde_json::{Value, json};

use crate::harness::{
    Running, Scratch, Signal, command, have, lines_of, list, number, until, wait_until,
};

const ENDLESS: &str =
    "run --runtime docker --receivers 2 --cover off --rounds 100000 --timeout 3s --out out";

/// The id of the run that this orchestrator has started.
fn run_id(run: &Running) -> String {
    let owner = format!("/{}/", run.pid());
    let networks =
        || lines_of("docker network ls --filter label=panini.run --format {{.Name}}:{{.Labels}}");
    until(|| {
        networks()
            .into_iter()
            .find(|network| network.contains(&owner))
    })["panini-".len()..][..8]
        .into()
}

fn containers(id: &str) -> Vec<String> {
    lines_of(&format!("docker ps -aq --filter label=panini.run={id}"))
}

/// Leaves out an empty network that the engine has miscounted, which nobody can remove.
fn remains(id: &str) -> Vec<String> {
    let containers = containers(id);
    let is_miscounted = |network: &String| {
        let removal = command(&format!("docker network rm {network}")).output();
        String::from_utf8_lossy(&removal.unwrap().stderr).contains("has active endpoints")
    };
    let mut networks = lines_of(&format!(
        "docker network ls -q --filter label=panini.run={id}"
    ));
    networks.retain(|network| !(containers.is_empty() && is_miscounted(network)));
    let mut volumes = lines_of(&format!(
        "docker volume ls -q --filter label=panini.run={id}"
    ));
    // Not every engine gets one, so it counts only once it should be gone.
    volumes.retain(|_| containers.is_empty());
    [containers, networks, volumes].concat()
}

fn inspect(name: &str) -> Value {
    serde_json::from_str::<Value>(&lines_of(&format!("docker inspect {name}")).concat()).unwrap()[0]
        .take()
}

#[test]
fn sixteen_receivers_deliver_sixteen_rounds_and_leave_nothing_behind() {
    if !have("docker info") {
        return;
    }
    let scratch = Scratch::new();
    let mut run = scratch.start("run --receivers 16 --size 2048 --json");
    let id = run_id(run.wait_for("Ready after"));
    // The sender, the receivers, the mixnet and the hub.
    assert_eq!(containers(&id).len(), 1 + 16 + 2);
    let result = run.end().exits(0).json();
    assert_eq!(
        (
            &result["delivered"],
            &result["config"]["runtime"],
            &result["id"]
        ),
        (&json!(16), &json!("docker"), &json!(id))
    );
    assert_eq!(remains(&id), [""; 0]);
}

#[test]
fn containers_are_confined_and_an_interrupt_removes_them() {
    if !have("docker info") {
        return;
    }
    let scratch = Scratch::new();
    let mut run = scratch.start(ENDLESS);
    let id = run_id(run.wait_for("Round 1/"));
    let node = inspect(&format!("panini-{id}-receiver-0"));
    assert_eq!(node["Config"]["User"], "65534:65534");
    assert_eq!(
        (
            &node["HostConfig"]["ReadonlyRootfs"],
            &node["HostConfig"]["CapDrop"]
        ),
        (&json!(true), &json!(["ALL"]))
    );
    assert_eq!(inspect(&format!("panini-{id}"))["Internal"], true);
    run.signal(Signal::INT);
    run.end().exits(130);
    assert_eq!(remains(&id), [""; 0]);
    assert!(number(&scratch.json("out/result.json")["delivered"]) >= 1.0);
}

#[test]
fn an_interrupt_during_start_up_leaves_nothing_behind() {
    if !have("docker info") {
        return;
    }
    let scratch = Scratch::new();
    let mut run = scratch.start("run --runtime docker --receivers 40 --out out");
    let id = run_id(&run);
    wait_until(|| containers(&id).len() > 4);
    run.signal(Signal::TERM);
    run.end().exits(130).says("gc_thresh3");
    assert_eq!(remains(&id), [""; 0]);
    assert_eq!(scratch.json("out/result.json")["partial"], true);
}

#[test]
fn a_killed_runs_nodes_end_unasked_and_clean_spares_the_live_run_beside_it() {
    if !have("docker info") {
        return;
    }
    let (first, second) = (Scratch::new(), Scratch::new());
    let (mut killed, mut live) = (
        first.start(ENDLESS),
        second.start(&ENDLESS.replace("3s", "60s")),
    );
    let (killed_id, live_id) = (
        run_id(killed.wait_for("Round 1/")),
        run_id(live.wait_for("Round 1/")),
    );
    killed.signal(Signal::KILL);
    killed.end();
    wait_until(|| containers(&killed_id).is_empty());
    // The engine is the machine's own, where an earlier run's network may be stuck.
    let ended = first.run("clean --json");
    let cleaned = ended.json();
    ended.exits(i32::from(!list(&cleaned["stuck"]).is_empty()));
    assert!(cleaned["live"].to_string().contains(&live_id));
    assert_eq!((remains(&killed_id).len(), remains(&live_id).len()), (0, 6));
    live.signal(Signal::INT);
    live.end().exits(130);
    assert_eq!(second.json("out/result.json")["failed"], 0);
}

#[test]
fn a_container_that_dies_or_freezes_is_named_and_removed() {
    if !have("docker info") {
        return;
    }
    for action in ["kill", "pause"] {
        let scratch = Scratch::new();
        let mut run = scratch.start(ENDLESS);
        let id = run_id(run.wait_for("Round 1/"));
        lines_of(&format!("docker {action} panini-{id}-receiver-1"));
        run.end().exits(1).says("receiver-1");
        assert_eq!(remains(&id), [""; 0]);
    }
}

/// Some storage drivers make a folder that the layer leaves out with mode 600, and nothing starts.
#[test]
fn the_images_layer_lists_every_folder_with_mode_755() {
    let scratch = Scratch::new();
    scratch.run("image --save image.tar").exits(0);
    let mut image = tar::Archive::new(std::fs::File::open(scratch.path("image.tar")).unwrap());
    let mut entries = image.entries().unwrap().map(Result::unwrap);
    let layer = entries.find(|entry| entry.size() > 1 << 20).unwrap();
    let mut folders = vec![std::path::PathBuf::new()];
    for entry in tar::Archive::new(layer)
        .entries()
        .unwrap()
        .map(Result::unwrap)
    {
        let path = entry.path().unwrap().into_owned();
        assert!(folders.contains(&path.parent().unwrap().into()), "{path:?}");
        if entry.header().entry_type().is_dir() && !path.ends_with("tmp") && !path.ends_with("data")
        {
            assert_eq!(entry.header().mode().unwrap(), 0o755, "{path:?}");
            folders.push(path);
        }
    }
    assert!(folders.len() > 1);
}

#[test]
fn a_saved_image_loads_and_runs_an_observer() {
    if !have("docker info") {
        return;
    }
    let scratch = Scratch::new();
    let name = scratch.run("image --save image.tar").exits(0).stdout;
    scratch.run("image --save image.tar").exits(2);
    assert!(
        lines_of(&format!(
            "docker load -i {}",
            scratch.path("image.tar").display()
        ))
        .concat()
        .contains(name.trim())
    );
    let summary = scratch
        .run(&format!(
            "observe --db o.db --count 3 --interval 100ms --image {} --json",
            name.trim()
        ))
        .exits(0)
        .json();
    assert_eq!(summary["received"], 3);
    scratch
        .run("run --image panini-testbed:absent")
        .exits(3)
        .says("no image");
}

#[test]
fn a_run_that_outgrows_the_engines_usual_networks_gets_a_larger_one() {
    let pool = "--default-address-pool base=10.77.0.0/27,size=29";
    let Some(engine) = crate::engine_host::Host::with_docker("small", 0, pool) else {
        return;
    };
    engine.wait_for_engine();
    let scratch = Scratch::new();
    let run = |receivers: usize| {
        engine
            .orchestrator(
                &scratch,
                &format!(
                    "run --runtime docker --channel shuffle --rounds 1 --receivers {receivers}"
                ),
            )
            .end()
    };
    run(6).exits(0);
    run(40).exits(3).says("no free /26");
}
