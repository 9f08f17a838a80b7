//! Changing a live switch: one period, its passphrase, and replacing it.

use std::fs;

use serde_json::Value;

use crate::{
    mishaps::{AS_OWNER, CHECK_IN, DISARM, armed},
    test_homes::{TestHomes, files_ending, wait_until},
};

const CHANGE: &str =
    "switch passphrase --home s --passphrase-file passphrase --new-passphrase-file new";
const WITH_NEW: &str = "--home s --passphrase-file new";

fn days_left(switch: &Value) -> u64 {
    (switch["seconds_left"].as_u64().unwrap() + 3600) / 86_400
}

fn with_three_keepers() -> (TestHomes, String) {
    let mut homes = TestHomes::listening(&["a", "b"]);
    let arm = homes.with_three_keepers();
    homes.write("secret", "secret");
    homes.write("new", "quite different words");
    let id = homes
        .run(&format!("{arm} --actual 2 --label diary secret"))
        .ok();
    (homes, id)
}

#[test]
fn a_longer_period_outlasts_a_restart_and_a_restore_and_ends_with_the_next_check_in() {
    let (mut homes, ..) = armed();
    homes
        .run(&format!("{CHECK_IN} --for 30d"))
        .says("this one period");
    homes.back_up("k");
    homes.restore("k");
    homes.listen("k", "");
    assert_eq!(days_left(&homes.switch()), 30);
    homes.run(CHECK_IN).ok();
    assert_eq!(days_left(&homes.switch()), 7);
    homes.run(&format!("{CHECK_IN} --for 1s")).ok();
    wait_until("it has fired", || homes.readers_of(b"secret").len() == 2);

    let own = homes
        .run("switch arm --home s --to group --after 7d secret")
        .ok();
    let checked_in = homes.json(&format!("switch check-in --home s {own} --for 30d"));
    assert_eq!(days_left(&checked_in["switches"][0]), 30);
}

#[test]
fn a_check_in_waits_for_a_keeper_and_aims_at_the_deadline_of_its_first_try() {
    let (mut homes, _) = with_three_keepers();
    homes.kill("k3");
    homes.set_countdown("k3", 1000, false);
    let mut waiting = homes.spawn(&format!("{CHECK_IN} --wait 1h"), "s");
    wait_until("it waits", || {
        homes.log("s").contains("waiting for friend-k3")
    });
    homes.listen("k3", "");
    assert!(waiting.0.wait().unwrap().success(), "{}", homes.log("s"));
    let keeper = &homes.switch()["keepers"][2];
    assert!(days_left(keeper) == 7 && keeper["seconds_left"].as_u64().unwrap() <= 7 * 86_400 - 2);
}

#[test]
fn after_a_change_the_old_passphrase_does_nothing_even_from_a_copy_of_the_home() {
    let (mut homes, id) = with_three_keepers();
    homes.back_up("s");
    homes.kill("b");
    let change = format!("{CHANGE} diary");
    homes
        .run(&format!("{change} --wait 0s"))
        .says("will tell these receivers");
    homes.listen("b", "");
    let changed = homes.json(&format!("{change} --wait 2min"));
    assert!(changed["id"] == id && changed["unheard"] == serde_json::json!([]));

    homes.restore("s");
    for line in [CHECK_IN, DISARM] {
        let said = homes.run(line).fails(1, "the passphrase is wrong").err;
        assert_eq!(
            said.lines()
                .filter(|line| !line.contains("is a copy"))
                .count(),
            1,
            "{said}"
        );
    }
    assert_eq!(files_ending(&homes.path(""), "body").len(), 2);
    homes
        .run(&format!("switch check-in {WITH_NEW}"))
        .says("withstands 1 liar");
    let disarmed = homes.json(&format!("switch disarm {WITH_NEW}"));
    assert_eq!(disarmed["switches"][0]["unheard"], serde_json::json!([]));
    assert!(files_ending(&homes.path(""), "body").is_empty());
}

#[test]
fn a_change_takes_every_keeper_and_is_made_again_for_one_that_was_restored() {
    let (mut homes, _) = with_three_keepers();
    homes.kill("k1");
    homes.run(CHANGE).fails(1, "takes every keeper");
    homes.back_up("k1");
    homes.listen("k1", "");
    homes
        .run(&CHANGE.replace("file passphrase", "file senders"))
        .fails(1, "the passphrase is wrong");
    homes.run(CHECK_IN).ok();
    homes.run(CHANGE).ok();

    homes.restore("k1");
    homes.listen("k1", "");
    let check_in = format!("switch check-in {WITH_NEW}");
    let said = homes.run(&check_in).fails(1, "NOT safely").err;
    homes
        .follow(
            &said,
            "switch passphrase",
            &format!("{AS_OWNER} --new-passphrase-file new"),
        )
        .ok();
    homes.run(&check_in).ok();
}

/// The receiver takes the old passphrase's token, which the keeper refuses.
#[test]
fn a_disarming_with_the_old_passphrase_does_not_lock_the_new_one_out() {
    let (mut homes, ..) = armed();
    homes.write("new", "quite different words");
    ["a", "b"].iter().for_each(|name| homes.back_up(name));
    homes.run(&format!("{CHANGE} --wait 2min")).ok();
    homes.restore("a");
    homes.restore("b");
    homes.listen("a", "");
    homes.run(DISARM).fails(1, "NOT disarmed");
    homes.run(&format!("switch disarm {WITH_NEW}")).ok();
    assert!(files_ending(&homes.path("k"), "trigger").is_empty());
    homes.listen("b", "");
    wait_until("the keeper has told the other", || {
        files_ending(&homes.path("b"), "body").is_empty()
    });
}

#[test]
fn a_replacement_takes_what_is_left_out_from_the_old_switch_and_only_the_new_one_fires() {
    let (mut homes, old) = with_three_keepers();
    homes.write("newer", "newer");
    let replace = format!("switch arm {AS_OWNER} --replace diary --new-passphrase-file new newer");
    homes
        .run(&replace.replace("file passphrase", "file new"))
        .fails(1, "was NOT replaced");
    assert_eq!(files_ending(&homes.path("k1"), "trigger").len(), 1);
    let new = homes.run(&replace).ok();
    homes
        .run(&replace.replace("diary", &old))
        .fails(2, &format!("--replace {new}"));
    let switch = &homes.json(&format!("switch check-in diary {WITH_NEW}"))["switches"][0];
    assert!(switch["id"] == new && switch["threshold"] == 2 && days_left(switch) == 7);

    let (friend, keeper) = (homes.settle("c"), homes.settle("l"));
    homes.write("others", friend + "\n" + &homes.run("card --home a").ok());
    homes.write("keeper", keeper);
    ["c", "l"].iter().for_each(|name| homes.listen(name, ""));
    homes.kill("b");
    homes
        .run(&format!(
            "switch arm {WITH_NEW} --replace {} --to others --keeper keeper --wait 1h senders",
            &new[..6]
        ))
        .says("is disarmed");
    assert!(files_ending(&homes.path("k1"), "trigger").is_empty());
    homes.release("l");
    let readers = Vec::from_iter(homes.received().into_iter().map(|(name, _)| name));
    assert_eq!(readers, ["a", "c"]);
    assert_eq!(
        homes.readers_of(&fs::read(homes.path("senders")).unwrap()),
        readers
    );
}

#[test]
fn a_replacement_that_breaks_off_leaves_both_and_the_same_command_finishes_it_without_a_draw() {
    let (mut homes, _, old) = armed();
    let keeper = homes.settle("l");
    homes.write("l.card", keeper);
    homes.write("newer", "newer");
    let replace = format!("switch arm {AS_OWNER} --replace {old} --keeper l.card newer");
    homes.run(&replace).fails(1, "nothing was sent");
    assert_eq!(homes.switch()["can_fire"], true);

    homes.listen("l", "");
    homes.kill("k");
    let ran = homes.run(&replace).fails(1, "if both fire");
    homes.listen("k", "");
    assert_eq!(homes.run(&replace).ok(), ran.out.trim());
    assert!(files_ending(&homes.path("k"), "trigger").is_empty());
    homes.release("l");
    assert_eq!(homes.received().len(), 2);
    assert_eq!(homes.readers_of(b"newer"), ["a", "b"]);
}

#[test]
fn a_replacement_that_was_killed_is_finished_as_advised() {
    for is_run_again in [true, false] {
        let (mut homes, _, old) = armed();
        homes.write("newer", "newer");
        homes.kill("b");
        let replace = format!("switch arm {AS_OWNER} --replace {old} --wait 1h newer");
        let waiting = homes.spawn(&replace, "s");
        wait_until("it waits", || homes.log("s").contains("waiting for"));
        drop(waiting);
        homes.listen("b", "");
        let resumed = homes.run("resume --home s");
        let new = resumed.out.trim().to_owned();
        let said = resumed.says("which is still armed");
        assert_eq!(files_ending(&homes.path("k"), "trigger").len(), 2);
        homes
            .run(&replace.replace("newer", "secret"))
            .fails(2, &format!("--replace {new}"));
        match is_run_again {
            true => assert_eq!(homes.run(&replace).ok(), new),
            false => drop(homes.follow(&said, "switch disarm", AS_OWNER).ok()),
        }
        let record = homes.path(&format!("s/switches/entrusted/{new}.json"));
        assert!(!fs::read_to_string(record).unwrap().contains("digest"));
        homes.release("k");
        assert_eq!(
            (homes.readers_of(b"newer").len(), homes.received().len()),
            (2, 2)
        );
    }
}

#[test]
fn the_old_switch_stays_armed_unless_the_new_one_would_fire() {
    let (mut homes, _) = with_three_keepers();
    homes.kill("b");
    let replace = format!("switch arm {AS_OWNER} --replace diary --wait 1h senders");
    let waiting = homes.spawn(&replace, "s");
    wait_until("it waits", || homes.log("s").contains("waiting for"));
    drop(waiting);
    homes.run(&format!("{CHECK_IN} diary")).ok();
    homes.listen("b", "");
    let new = homes.run("resume --home s").ok();
    homes.run(&format!("erase --home a {new}")).ok();
    homes.run(&replace).fails(1, "stays armed");
    let both = homes.json(&format!("{CHECK_IN} diary"));
    assert!(both["switches"][0]["can_fire"] == true && both["switches"][1]["can_fire"] == true);
}

#[test]
fn a_copy_of_the_home_does_not_count_on_a_longer_period_at_a_keeper_that_is_away() {
    let (mut homes, ..) = armed();
    homes.run(&format!("{CHECK_IN} --for 30d")).ok();
    homes.back_up("s");
    homes.run(CHECK_IN).ok();
    homes.restore("s");
    homes.kill("k");
    let shown = homes.run("switch status --home s --json").out;
    assert_eq!(
        days_left(&serde_json::from_str::<Value>(&shown).unwrap()["switches"][0]),
        7
    );
}
