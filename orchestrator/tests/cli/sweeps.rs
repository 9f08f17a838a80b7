//! Sweeps, and comparisons of what they measured.

use serde_json::{Value, json};

use crate::harness::{Scratch, Signal, free_address, list, signal, wait_until};

fn start_times(sweep: &Value) -> Vec<(String, usize)> {
    let runs = list(&sweep["runs"]).iter().enumerate();
    let parse = |round: &Value| {
        round["started_at"]
            .as_str()
            .unwrap()
            .parse::<jiff::Timestamp>()
            .unwrap()
    };
    let mut rounds: Vec<_> = runs
        .flat_map(|(cell, run)| {
            list(&run["rounds"])
                .iter()
                .map(move |round| (format!("{:.9}", parse(round)), cell))
        })
        .collect();
    rounds.sort();
    rounds
}

#[test]
fn cells_are_interleaved_and_a_hostile_name_stays_text() {
    let scratch = Scratch::new();
    let name = "../../<script>alert(1)</script>";
    scratch.write("plan.toml", format!("name = \"{name}\"\ncover = false\n[matrix]\nreceivers = [2, 3]\nchannel = [\"nym\", \"shuffle\"]"));
    let ended = scratch
        .run("sweep plan.toml --rounds 6 --runtime process --out out --json")
        .exits(0);
    assert_eq!(ended.stderr.matches("Starting a sender").count(), 1);
    let sweep = ended.json();
    assert_eq!(
        (&sweep["name"], list(&sweep["runs"]).len()),
        (&json!(name), 4)
    );
    for pass in start_times(&sweep).chunks(4) {
        assert_eq!(
            pass.iter().map(|round| 1 << round.1).sum::<u32>(),
            0b1111,
            "each pass has every cell once"
        );
    }
    let page = scratch.read("out/report.html");
    assert!(page.contains("&lt;script&gt;") && !page.contains("<script>"));
    assert_eq!(scratch.json("out/cells/4/result.json"), sweep["runs"][3]);
    let comparison = scratch
        .run("report out/cells/1 out/cells/3 --json --out both.html")
        .exits(0)
        .json();
    assert!(
        comparison["comparisons"][0]["differing_settings"]
            .to_string()
            .contains("shuffle")
    );
    assert!(scratch.read("both.html").contains("<svg"));
    let same = scratch
        .run("report out/cells/1 out/cells/1 --json")
        .exits(0)
        .json();
    assert_eq!(same["comparisons"][0]["exceeds_noise"], false);
    scratch
        .run("sweep plan.toml --rounds 6 --runtime process --out out")
        .exits(2)
        .says("finished");
}

#[test]
fn a_sweep_resumes_after_an_interrupt_and_after_a_kill_and_keeps_every_round() {
    let scratch = Scratch::new();
    scratch.write(
        "plan.toml",
        "rounds = 30\nreceivers = 2\nsize = [1, 2]\ncover = false",
    );
    let command = "sweep plan.toml --runtime process --json";
    let mut first = scratch.start(command);
    first.wait_for("Round 1/").signal(Signal::INT);
    let early = start_times(&first.end().exits(130).json());
    let folder = std::fs::read_dir(scratch.path("results"))
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path();
    let mut second = scratch.start(command);
    second
        .wait_for("Resuming")
        .wait_for("Round 1/")
        .signal(Signal::STOP);
    scratch
        .run(&format!("{command} --out {}", folder.display()))
        .exits(2)
        .says("in use");
    second.signal(Signal::KILL);
    second.end();
    let journal = folder.join("journal.jsonl");
    std::fs::write(
        &journal,
        std::fs::read_to_string(&journal).unwrap() + "{\"cell\":0,\"rou",
    )
    .unwrap();
    scratch
        .run(&format!("{command} --rounds 31 --out {}", folder.display()))
        .exits(2)
        .says("another plan");
    let sweep = scratch.run(command).exits(0).says("Resuming").json();
    let all = start_times(&sweep);
    assert_eq!((all.len(), &sweep["partial"]), (60, &json!(false)));
    assert!(
        !early.is_empty()
            && early
                .iter()
                .all(|round| all.iter().any(|kept| kept.0 == round.0))
    );
}

#[test]
fn a_cell_that_cannot_start_does_not_lose_the_others() {
    let scratch = Scratch::new();
    scratch.write(
        "plan.toml",
        format!(
            "rounds = 2\nreceivers = 2\ncover = false\nnetwork = [\"http://{}\", \"local\"]",
            free_address()
        ),
    );
    let sweep = scratch
        .run("sweep plan.toml --runtime process --json")
        .exits(1)
        .json();
    assert_eq!(
        (list(&sweep["runs"]).len(), &sweep["runs"][0]["delivered"]),
        (1, &json!(2))
    );
    assert!(
        sweep["failed_cells"][0]["error"]
            .as_str()
            .unwrap()
            .contains("cannot reach the Nym network")
    );
}

#[test]
fn a_sweep_starts_its_cluster_again_when_a_node_dies() {
    let scratch = Scratch::new();
    scratch.write("plan.toml", "rounds = 40\nreceivers = 2\ncover = false");
    let mut sweep = scratch.start("sweep plan.toml --runtime process --json");
    signal(sweep.wait_for("Round 1/").node("receiver-0"), Signal::KILL);
    wait_until(|| sweep.stderr().contains("Starting the cluster again"));
    assert_eq!(list(&sweep.end().json()["runs"][0]["rounds"]).len(), 40);
}

#[test]
fn the_papers_sweep_prints_its_six_cells_beside_the_published_values() {
    let scratch = Scratch::new();
    // The exit status is not checked: a round rightly fails if a key and all its resends are lost.
    let ended = scratch
        .run("sweep paper --rounds 1 --runtime process --out out")
        .says("Beside the paper")
        .says("820 ms")
        .says("4 pooled")
        .says("861 ms to 3.03 s")
        .says("a model");
    let plan = scratch.json("out/sweep.json")["plan"].to_string();
    assert!(plan.contains(r#"cover = \"off\""#), "{plan}");
    assert_eq!(
        list(&scratch.json("out/sweep.json")["runs"]).len(),
        6,
        "{ended:?}"
    );
}
