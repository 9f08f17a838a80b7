//! Switches with several keepers.

use crate::{
    mishaps::CHECK_IN,
    test_homes::{TestHomes, files_ending, wait_until},
};

fn armed() -> TestHomes {
    let mut homes = TestHomes::listening(&["a", "b"]);
    let arm = homes.with_three_keepers();
    homes.write("secret", "two of three");
    homes.run(&format!("{arm} secret")).ok();
    homes
}

#[test]
fn one_keeper_of_three_can_neither_fire_a_switch_nor_sit_on_it() {
    let mut homes = armed();
    homes.release("k1");
    assert_eq!(homes.received(), []);
    let ran = homes.run(CHECK_IN).fails(1, "checked in, but NOT safely");
    assert!(
        ran.err.contains("friend-k1 has released its share") && ran.out.contains("armed, fires in"),
        "{}",
        ran.err
    );

    homes.kill("k2");
    homes.release("k3");
    assert_eq!(homes.readers_of(b"two of three").len(), 1);
    assert_eq!(homes.switch()["state"], "fired");
}

#[test]
fn a_check_in_says_whom_it_reached_and_whether_that_is_enough() {
    let mut homes = armed();
    assert!(
        homes
            .run(CHECK_IN)
            .err
            .contains("3 of its 3 keepers hold it back, which withstands 1 liar")
    );
    assert_eq!(homes.json(CHECK_IN)["switches"][0]["liars_withstood"], 1);
    // If one of the two that confirm it lies, that one and the third fire the switch.
    homes.kill("k3");
    let ran = homes
        .run(&format!("{CHECK_IN} --json"))
        .fails(1, "withstands no liar");
    let switch = &serde_json::from_str::<serde_json::Value>(&ran.out).unwrap()["switches"][0];
    let reached = [0, 1, 2].map(|place| switch["keepers"][place]["reached"] == true);
    assert!(
        reached == [true, true, false]
            && switch["liars_withstood"] == 0
            && switch["threshold"] == 2,
        "{switch:#}"
    );
    homes.kill("k2");
    let ran = homes.run(CHECK_IN).fails(
        1,
        "fewer than 2 of its 3 keepers hold it back, which is NOT enough",
    );
    assert!(
        ran.out.contains("keeper friend-k2: NOT reached"),
        "{}",
        ran.out
    );

    homes.listen("k3", "");
    homes.move_house("k2", 8001);
    homes.run(&format!("{CHECK_IN} --keeper k2.card")).ok();
    homes
        .run_with("switch check-in --home s", b"a wrong passphrase")
        .fails(1, "NOT checked in");
}

#[test]
fn two_keepers_disarm_it_for_good_although_the_third_releases_its_share() {
    let mut homes = armed();
    homes.kill("k3");
    let ran = homes.run("switch disarm --home s --passphrase-file passphrase");
    assert!(
        ran.err.contains("friend-k3 has not been told") && ran.status == 0,
        "{}",
        ran.err
    );
    wait_until("the receivers have dropped the body", || {
        files_ending(&homes.path(""), "body").is_empty()
    });
    homes.listen("k3", "");
    homes.release("k3");
    assert!(homes.received().is_empty() && homes.switch()["state"] == "disarmed");
}

#[test]
fn a_threshold_that_cannot_work_is_refused() {
    let mut homes = TestHomes::listening(&["a", "b"]);
    let arm = homes.with_three_keepers();
    homes.write("secret", "secret");
    let refuses = |line: String, words: &str| drop(homes.run(&line).fails(2, words));
    refuses(arm.clone(), "the message file is missing");
    refuses(
        arm.replace("--threshold 2", "--threshold 4") + " secret",
        "from 1 to the number of keepers",
    );
    refuses(
        arm.replace("--threshold 2", "") + " secret",
        "--threshold 2",
    );
    refuses(arm.replace("k3.card", "k1.card") + " secret", "given twice");
    refuses(format!("{arm} secret --remind 7d"), "shorter than --after");
    let many: Vec<String> = (0..14)
        .map(|number| {
            homes
                .run(&format!(
                    "init --home m{number} --name m --address 127.0.0.1:1"
                ))
                .ok()
        })
        .collect();
    homes.write("many", many.join("\n"));
    refuses(format!("{arm} many secret"), "at most 16 keepers");
}

#[test]
fn arming_says_how_many_lying_keepers_a_switch_withstands() {
    let mut homes = TestHomes::listening(&["a"]);
    let arm = homes.with_three_keepers();
    for (threshold, borne) in [(1, 0), (2, 1), (3, 0)] {
        let line = arm.replace("--threshold 2", &format!("--threshold {threshold}"));
        homes
            .run_with(&format!("{line} -"), &[threshold])
            .says(&format!("it withstands {borne} lying keeper"));
    }
}
