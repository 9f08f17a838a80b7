//! Switches with several keepers.

use crate::test_homes::{TestHomes, files_ending, wait_until};

const CHECK_IN: &str = "switch check-in --home s --passphrase-file passphrase";

fn armed() -> TestHomes {
    let mut homes = TestHomes::listening(&["a", "b"]);
    let arm = homes.with_three_keepers();
    homes.write("secret", "two of three");
    homes.run(&format!("{arm} secret")).ok();
    homes
}

fn release(homes: &TestHomes, keeper: &str) {
    homes.let_the_deadline_pass(keeper);
    wait_until("it has released its share", || {
        files_ending(&homes.path(keeper), "trigger").is_empty()
    });
}

#[test]
fn one_keeper_of_three_can_neither_fire_a_switch_nor_sit_on_it() {
    let mut homes = armed();
    release(&homes, "k1");
    assert_eq!(homes.received(), []);
    let ran = homes.run(CHECK_IN);
    assert!(
        ran.err.contains("friend-k1 has released its share")
            && ran.err.contains("2 of 3 keepers in time, which is enough"),
        "{}",
        ran.err
    );
    assert!(ran.ok().contains("armed, fires in"));

    homes.kill("k2");
    release(&homes, "k3");
    assert_eq!(homes.readers_of(b"two of three").len(), 1);
    assert_eq!(homes.switch()["state"], "fired");
}

#[test]
fn a_check_in_says_whom_it_reached_and_whether_that_is_enough() {
    let mut homes = armed();
    homes.kill("k3");
    let switch = &homes.json(CHECK_IN)["switches"][0];
    let reached = [0, 1, 2].map(|place| switch["keepers"][place]["reached"] == true);
    assert!(
        reached == [true, true, false] && switch["confirmed"] == true && switch["threshold"] == 2,
        "{switch:#}"
    );
    homes.kill("k2");
    let ran = homes
        .run(CHECK_IN)
        .fails(1, "1 of 3 keepers in time, which is NOT enough");
    assert!(
        ran.out.contains("keeper friend-k2: NOT reached"),
        "{}",
        ran.out
    );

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
    release(&homes, "k3");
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
