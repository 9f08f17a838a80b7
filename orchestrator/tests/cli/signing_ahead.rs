//! With `--keep-links`, each ring is sent and signed before its round.

use serde_json::Value;

use crate::harness::{Scratch, list, median, number, simulate};

#[test]
fn keys_are_signed_before_the_round_and_leave_after_its_start() {
    for runtime in ["process", "simulated"] {
        let scratch = Scratch::new();
        let flags =
            "--receivers 3 --rounds 3 --cover off --keep-links --rtt 40ms --hold 10ms --out out";
        scratch
            .run(&format!("run --runtime {runtime} {flags}"))
            .exits(0)
            .says("signed before its round");
        assert_eq!(scratch.json("out/result.json")["signed_ahead"], true);
        let keys = scratch.csv("out/keys.csv");
        assert_eq!(keys.len(), 9);
        for key in keys {
            let time = |column: &str| key[column].parse::<f64>().unwrap();
            assert!(
                time("offered_ms") < -40.0 && time("sent_ms") >= 20.0,
                "{key:?}"
            );
        }
    }
}

#[test]
fn it_saves_time_but_no_computing_and_a_result_says_which_way_it_ran() {
    let run = |flags: &str| {
        simulate(&format!(
            "--receivers 32 --rounds 40 --cover off --shared-cores 2 --keep-links --warmup 1{flags}"
        ))
    };
    let (ahead, within) = (run(""), run(" --sign-in-round"));
    let computing = |result: &Value| number(&result["cpu_ms_per_round"]);
    assert!(median(&ahead) < median(&within) && computing(&ahead) >= computing(&within));
    assert!(ahead["signed_ahead"] == true && within["signed_ahead"] == false);
    assert_eq!(
        simulate("--keep-links --rate 5 --rounds 2")["signed_ahead"],
        false
    );
}

#[test]
fn a_result_of_an_earlier_release_with_kept_links_is_repeated_as_it_ran() {
    let scratch = Scratch::new();
    let mut old = simulate("--keep-links --rounds 2");
    old.as_object_mut().unwrap().remove("signed_ahead");
    scratch.write("old.json", old.to_string());
    scratch
        .run("rerun old.json --out again --margin 100%")
        .exits(0);
    assert_eq!(scratch.json("again/result.json")["signed_ahead"], false);
}

#[test]
fn an_adversary_still_holds_back_the_frame_that_makes_a_key_leave() {
    for runtime in ["process", "simulated"] {
        let flags = "--channel direct --keep-links --receivers 3 --rounds 20 --delays 60ms --adversary delay-ring --json";
        let result = Scratch::new()
            .run(&format!("audit --runtime {runtime} {flags}"))
            .exits(1)
            .json();
        assert!(
            number(&list(&result["games"])[0]["wins"]) >= 18.0,
            "{result:#}"
        );
    }
}
