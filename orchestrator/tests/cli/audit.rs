//! `audit`: every adversary catches a leak that is there, and the shuffle shows none.

use serde_json::{Value, json};

use crate::harness::{Scratch, Signal, fixture, list, number};

fn audit(flags: &str, status: i32) -> Value {
    let command = format!("audit --runtime process --receivers 4 --json {flags}");
    Scratch::new().run(&command).exits(status).json()
}

#[track_caller]
fn assert_all(result: &Value, games: usize, verdict: &str) {
    let verdicts: Vec<&Value> = list(&result["games"])
        .iter()
        .map(|game| &game["verdict"])
        .collect();
    assert_eq!(verdicts, vec![verdict; games], "{result:#}");
}

#[test]
fn handing_keys_over_directly_is_caught_by_order_by_tag_and_by_content() {
    let adversaries = "timing,delay-ring,delay-uplink,metadata,confidentiality";
    let result = audit(
        &format!("--channel direct --rounds 36 --delays 40ms --adversary {adversaries}"),
        1,
    );
    assert_all(&result, 5, "leak");
    let metadata = &result["games"][3];
    assert_eq!(
        metadata["tactics"][0],
        json!({"name": "a tag seen before", "wins": 36})
    );
    assert_eq!(
        (&metadata["chance"], &result["games"][4]["chance"]),
        (&json!(0.25), &json!(0.5))
    );
}

#[test]
fn delay_links_keys_over_nym_and_its_messages_carry_no_tag() {
    let scratch = Scratch::new();
    let command = "audit --runtime process --receivers 3 --rounds 20 --delays 200ms --adversary delay-ring,delay-uplink,metadata --out out";
    scratch
        .run(command)
        .exits(1)
        .says("Leak: delay-uplink on nym");
    let result = scratch.json("out/audit.json");
    let verdicts: Vec<&Value> = list(&result["games"])
        .iter()
        .map(|game| &game["verdict"])
        .collect();
    assert_eq!(verdicts, ["leak", "leak", "none-found"], "{result:#}");
    assert!(
        scratch
            .read("out/report.html")
            .contains("Success against the delay on nym")
    );
}

/// It fails by chance once in a thousand runs at most: that is the audit's false alarm rate.
#[test]
fn the_shuffle_withstands_every_adversary() {
    let result = audit("--channel shuffle --rounds 30 --delays 20ms", 0);
    assert_all(&result, 7, "none-found");
    for game in list(&result["games"]) {
        assert_eq!(game["trials"], 30);
        assert!(number(&game["detectable_advantage"]) < 0.7);
        assert!(number(&game["interval"][0]) < number(&game["chance"]));
    }
}

const CHEATING_SENDERS: &str = "--adversary collusion,split-view,swap-onions";

#[test]
fn a_cheating_sender_is_caught_in_the_controls_and_wins_nothing_in_an_open_group() {
    for control in ["--plain-shuffle", "--channel shuffle"] {
        let result = audit(&format!("{CHEATING_SENDERS} {control} --rounds 150"), 1);
        assert_all(&result, 3, "leak");
        assert_eq!(result["games"][1]["wins"], 150);
    }
    let result = audit(&format!("{CHEATING_SENDERS} --open-group --rounds 60"), 0);
    assert_all(&result, 3, "none-found");
    assert!(
        list(&result["games"])
            .iter()
            .all(|game| game["trials"] == 60)
    );
    assert_eq!(result["games"][0]["chance"], 0.5);
}

#[test]
fn a_simulated_audit_finds_what_a_real_one_does() {
    let simulated = |flags: &str, status| {
        Scratch::new()
            .run(&format!("audit --simulated --receivers 3 --json {flags}"))
            .exits(status)
            .json()
    };
    let open = simulated("--open-group --rounds 60", 0);
    assert_all(&open, 10, "none-found");
    assert_eq!(open["config"]["runtime"], "simulated");
    for (flags, games) in [
        (CHEATING_SENDERS, 3),
        (&format!("{CHEATING_SENDERS} --plain-shuffle"), 3),
        ("--channel nym --adversary delay-ring,delay-uplink", 2),
        (
            "--channel direct --adversary timing,metadata,confidentiality",
            3,
        ),
        ("--plant rotated --adversary timing", 1),
        ("--mix-delay 200ms --adversary delay-uplink", 1),
        ("--plant sender-layer --adversary confidentiality", 1),
    ] {
        assert_all(
            &simulated(&format!("{flags} --rounds 100 --seed 1"), 1),
            games,
            "leak",
        );
    }
}

#[test]
fn only_a_game_that_sends_large_messages_needs_the_bandwidth_for_them() {
    let slow =
        "audit --runtime process --channel shuffle --receivers 3 --rounds 2 --bandwidth 1Mbit";
    let scratch = Scratch::new();
    let result = scratch
        .run(&format!("{slow} --adversary timing --json"))
        .exits(0)
        .json();
    assert_eq!(result["config"]["size"], 4 << 20);
    scratch
        .run(&format!("{slow} --adversary reaction"))
        .exits(2)
        .says("no round could end in time");
}

#[test]
fn each_planted_leak_is_caught_by_its_adversary() {
    for (plant, adversary, rounds) in [
        ("unshuffled", "timing", 12),
        ("unshuffled", "delay-uplink", 12),
        ("reversed", "timing", 24),
        ("rotated", "timing", 24),
        ("extra-reader", "fairness", 8),
        ("fail-on-pick", "reaction --size 1KiB", 100),
        ("reaction", "reaction", 40),
        ("favouritism", "fairness", 300),
        ("sender-layer", "confidentiality", 8),
    ] {
        let result = audit(
            &format!("--channel shuffle --plant {plant} --adversary {adversary} --rounds {rounds}"),
            1,
        );
        assert_all(&result, 1, "leak");
        assert!(result["warnings"][0].as_str().unwrap().contains("planted"));
    }
}

#[test]
fn rounds_that_show_a_leak_by_failing_are_named_as_findings() {
    for (plant, finding) in [
        ("extra-reader", "did not go to exactly one receiver"),
        ("fail-on-pick", "receiver-0 was picked in"),
    ] {
        let flags = format!("--channel shuffle --plant {plant} --adversary timing --rounds 100");
        let game = &audit(&flags, 1)["games"][0];
        assert!(game["findings"].to_string().contains(finding), "{game:#}");
    }
}

#[test]
fn an_audit_whose_rounds_time_out_is_inconclusive() {
    let scratch = Scratch::new();
    scratch.write("slow.toml", "format = 1\nmix_delay = \"400ms\"\n");
    let flags = "--receivers 2 --rounds 5 --timeout 100ms --delays 10ms --adversary fairness";
    scratch
        .run(&format!(
            "audit --runtime process --network slow.toml {flags} --out out"
        ))
        .exits(1)
        .says("Inconclusive: fairness on nym");
    assert_all(&scratch.json("out/audit.json"), 1, "inconclusive");
    assert_all(
        &scratch.run("report out --json").exits(0).json(),
        1,
        "inconclusive",
    );
    let page = scratch.read("out/report.html");
    assert!(page.contains("could hide a leak") && !page.contains("NaN"));
}

#[test]
fn an_interrupted_audit_keeps_its_trials_and_says_that_it_is_partial() {
    let scratch = Scratch::new();
    let mut running = scratch
        .start("audit --runtime process --channel shuffle --receivers 2 --rounds 100000 --json");
    running.wait_for("Trial 1/").signal(Signal::INT);
    let result = running.end().exits(130).json();
    assert_eq!(
        (&result["partial"], list(&result["games"]).len()),
        (&json!(true), 1)
    );
}

#[test]
fn an_audit_of_format_1_opens_whole_alone_and_beside_another() {
    let scratch = Scratch::new();
    let stored = std::fs::read_to_string(fixture("audit-1.json")).unwrap();
    scratch.write("a/audit.json", &stored);
    let read = scratch.run("report a --json").exits(0).json();
    crate::stored_formats::assert_kept(&serde_json::from_str(&stored).unwrap(), &read);
    scratch.run("report a a/audit.json").exits(0).says("LEAK");
    assert!(
        scratch
            .read("comparison.html")
            .contains("delay on shuffle (audit 2)")
    );
    scratch.run("report a --csv").exits(2).says("use --json");
}

#[test]
fn settings_that_make_no_game_are_refused_by_name() {
    for (command, reason) in [
        ("audit --receivers 65 --channel shuffle", "from 2 to 64"),
        ("audit --receivers 4 --corrupt 4", "from 0 to 3"),
        ("audit --delays 1s", "up to 714 ms"),
        ("audit --network mainnet", "a network of its own"),
        ("audit --retries 2", "cannot be audited"),
        ("audit --users 10", "add --runtime simulated"),
        ("run --channel direct", "nym or shuffle"),
        (
            "run --channel shuffle --plain-shuffle --receivers 65",
            "its limit is 64",
        ),
        (
            "run --channel shuffle --open-group --receivers 257",
            "its limit is 256",
        ),
        ("run --channel shuffle --mixers 63", "from 64 to 256"),
        ("run --open-group", "use --channel shuffle"),
        (
            "audit --channel nym --adversary collusion",
            "--channel shuffle alone",
        ),
        (
            "audit --simulated --plant reaction",
            "leave --simulated out",
        ),
    ] {
        Scratch::new().run(command).exits(2).says(reason);
    }
}

/// It fails by chance once in a thousand runs at most.
#[test]
fn real_listeners_show_no_reaction_while_they_handle_a_large_file() {
    let panini = std::path::Path::new(crate::harness::ORCHESTRATOR).with_file_name("panini");
    if !crate::harness::have(&format!("{} --version", panini.display())) {
        return;
    }
    let scratch = Scratch::new();
    let mut command = scratch.orchestrator(
        "audit --adversary reaction --receivers 3 --rounds 20 --size 17MiB --json --panini",
    );
    let result = scratch.spawn(command.arg(panini)).end().exits(0).json();
    assert_all(&result, 1, "none-found");
    let game = &result["games"][0];
    assert_eq!(
        (&game["trials"], list(&game["tactics"]).len()),
        (&json!(20), 12)
    );
}

#[test]
fn kept_links_show_no_leak_and_hide_none_from_the_audit() {
    assert_all(
        &audit(
            "--keep-links --channel shuffle --rounds 30 --delays 20ms --size 64k",
            0,
        ),
        7,
        "none-found",
    );
    let planted = audit(
        "--keep-links --channel shuffle --rounds 36 --size 64k --plant reaction --adversary reaction",
        1,
    );
    assert_all(&planted, 1, "leak");
    assert_all(
        &audit(
            "--keep-links --channel direct --rounds 36 --delays 40ms --adversary delay-ring",
            1,
        ),
        1,
        "leak",
    );
}

#[test]
fn whoever_decides_who_is_online_learns_nothing_unless_the_mixers_are_predictable() {
    for group in ["", " --open-group"] {
        assert_all(
            &audit(&format!("--adversary presence --rounds 150{group}"), 0),
            1,
            "none-found",
        );
    }
    let planted = audit(
        "--adversary presence --rounds 60 --plant same-permutation",
        1,
    );
    assert_all(&planted, 1, "leak");
    assert_eq!(planted["config"]["runtime"], "simulated");
    Scratch::new()
        .run("audit --adversary presence,timing")
        .exits(2)
        .says("presence alone");
}

#[test]
fn the_default_delays_follow_the_network() {
    let slow = "audit --simulated --channel nym --mix-delay 200ms --adversary delay-uplink --json";
    let result = Scratch::new().run(slow).exits(1).json();
    assert_all(&result, 1, "leak");
    assert_eq!(
        result["config"]["delays_ms"],
        json!([714.0, 357.0, 178.0, 89.0, 44.0])
    );
}

#[test]
fn a_warning_names_its_own_audit() {
    let scratch = Scratch::new();
    let game = "audit --simulated --receivers 2 --adversary fairness --rounds 2";
    scratch.run(&format!("{game} --out real")).exits(0);
    scratch
        .run(&format!("{game} --plant unshuffled --out planted"))
        .exits(0);
    scratch.run("report real planted").exits(0);
    let page = scratch.read("comparison.html");
    let (before, _) = page
        .split_once("The leak “unshuffled” was planted")
        .unwrap();
    assert!(
        before
            .rsplit_once("Warning")
            .unwrap()
            .1
            .contains("(audit 2)")
    );
}
