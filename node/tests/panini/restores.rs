//! Homes that are older than the truth.

use std::fs;

use serde_json::Value;

use crate::{
    mishaps::{AS_OWNER, CHECK_IN, DISARM, armed},
    test_homes::{TestHomes, files_ending, files_under, wait_until},
};

#[test]
fn a_restored_keeper_waits_a_whole_period() {
    for is_of_an_earlier_release in [false, true] {
        let (mut homes, ..) = armed();
        homes.back_up("k");
        let file = &files_ending(&homes.path("k-backup/switches/kept"), "json")[0];
        let mut record: Value = serde_json::from_slice(&fs::read(file).unwrap()).unwrap();
        // As it stood an hour ago, with ten minutes left.
        record["countdown"]["left"]["secs"] = 600.into();
        record["deadline"] = (jiff::Timestamp::now().as_millisecond() - 3_000_000).into();
        record.as_object_mut().unwrap().retain(|field, _| {
            field != "checksum" && !(field == "birthmark" && is_of_an_earlier_release)
        });
        fs::write(file, record.to_string()).unwrap();
        homes.run(CHECK_IN).ok();
        homes.restore("k");
        homes.listen("k", "");
        assert!(homes.switch()["seconds_left"].as_u64() > Some(7 * 86_400 - 600));
    }
}

#[test]
fn one_receiver_that_heard_of_the_disarming_stops_a_restored_keeper() {
    let (mut homes, ..) = armed();
    homes.back_up("k");
    homes.kill("b");
    homes.run(DISARM).says("may still hold its body: friend-b");
    homes.restore("k");
    ["b", "k"].iter().for_each(|name| homes.listen(name, ""));
    homes.release("k");
    wait_until("it has told the other", || {
        files_ending(&homes.path("b"), "body").is_empty()
    });
    assert_eq!(homes.received(), []);
}

#[test]
fn disarming_keeps_at_a_receiver_that_was_away_although_the_keeper_is_gone() {
    for advised in ["switch disarm", "switch run"] {
        let (mut homes, _, id) = armed();
        homes.kill("b");
        let said = homes.run(DISARM).says("have not heard");
        homes.kill("k");
        homes
            .run(&format!("erase --home s {id}"))
            .fails(2, "would stop telling them");
        homes.listen("b", "");
        match advised {
            "switch disarm" => drop(homes.follow(&said, advised, "--home s").ok()),
            _ => {
                assert!(said.contains("`panini switch run --forever`"));
                let _running = homes.spawn("switch run --forever --home s", "s");
                wait_until("all have heard", || {
                    homes.switch()["unheard"] == serde_json::json!([])
                });
            }
        }
        assert!(files_ending(&homes.path("b"), "body").is_empty());
        homes.run(&format!("erase --home s {id}")).ok();
    }
}

#[test]
fn a_keeper_from_before_the_arming_fails_the_check_in_and_arming_anew_mends_that() {
    let mut homes = TestHomes::listening(&["a"]);
    let arm = homes.with_three_keepers().replace("k3.card", "secret");
    homes.write("secret", "secret");
    homes.back_up("k1");
    homes.run(&arm).ok();
    homes.restore("k1");
    homes.listen("k1", "");
    let ran = homes
        .run(&format!("{CHECK_IN} --json"))
        .fails(1, "too few keepers say that they have their share");
    let switch = &serde_json::from_str::<Value>(&ran.out).unwrap()["switches"][0];
    assert!(
        switch["at_risk"] == true && switch["can_fire"] == false,
        "{switch:#}"
    );

    homes.run(&arm).ok();
    homes.follow(&ran.err, "switch disarm", AS_OWNER).ok();
    homes.run(CHECK_IN).ok();
    ["k1", "k2"].iter().for_each(|keeper| homes.release(keeper));
    assert_eq!(homes.readers_of(b"secret"), ["a"]);
}

#[test]
fn a_restored_owner_learns_of_her_later_switches_and_checks_them_in() {
    let mut homes = TestHomes::listening(&["a"]);
    let arm = format!("{} -", homes.with_keeper());
    let checked_in = |ran: &str| {
        serde_json::from_str::<Value>(ran).unwrap()["switches"]
            .as_array()
            .unwrap()
            .len()
    };
    homes.back_up("s");
    homes.run_with(&arm, b"first").ok();
    homes.set_countdown("k", 3600, false);
    homes.restore("s");
    homes
        .run(CHECK_IN)
        .fails(1, "give a keeper's card with --keeper");
    homes
        .run(&format!("{CHECK_IN} --keeper keeper"))
        .says("has learnt that from its keepers");
    assert!(homes.switch()["seconds_left"].as_u64() > Some(86_400));

    homes.back_up("s");
    let second = homes.run_with(&arm, b"second").ok();
    homes.restore("s");
    let ran = homes.run(&format!("{CHECK_IN} --json"));
    assert_eq!(checked_in(&ran.out), 2);
    let said = ran.says(&format!("did not know that switch {second} is armed"));
    homes.follow(&said, "switch check-in", AS_OWNER).ok();
    homes.run(&format!("{DISARM} {second}")).ok();
}

/// A send that waits for `b`, once `a` has taken its first step.
fn waiting() -> (TestHomes, &'static str) {
    let mut homes = TestHomes::asleep(&["a", "b"]);
    homes.listen("a", "");
    homes.write("message", "message");
    let send = "send --home s --to group message";
    homes
        .run(&format!("{send} --wait 1s"))
        .fails(1, "nothing was sent yet");
    (homes, send)
}

#[test]
fn a_restored_sender_draws_again_only_when_told_to() {
    let (mut homes, send) = waiting();
    homes.back_up("s");
    homes.listen("b", "");
    homes.run("resume --home s").ok();
    homes.restore("s");
    let said = homes
        .run("resume --home s")
        .fails(2, "probably went out")
        .err;
    homes.run(send).fails(2, "--redraw");
    assert_eq!(homes.received().len(), 1);
    homes.run(&format!("{send} --redraw")).ok();
    assert_eq!(homes.received().len(), 2);
    homes.restore("s");
    homes.follow(&said, "erase", "--home s").ok();
    assert_eq!(homes.run("list --home s").ok(), "");
}

#[test]
fn a_restored_receiver_leaves_its_open_round() {
    let (mut homes, send) = waiting();
    let rounds = |homes: &TestHomes| {
        let mut files = files_under(&homes.path("a"));
        files.retain(|file| file.parent().unwrap().ends_with("rounds"));
        files
    };
    let open = rounds(&homes);
    assert_eq!(open.len(), 1);
    homes.back_up("a");
    homes.restore("a");
    ["a", "b"].iter().for_each(|name| homes.listen(name, ""));
    homes.run("resume --home s").fails(1, "friend-a");
    assert!(!open[0].exists() && homes.received().is_empty());
    homes.run(send).ok();
    assert_eq!(homes.received().len(), 1);
}

#[test]
fn a_disarming_that_nobody_could_prove_is_taken_to_the_receivers_later() {
    let (mut homes, ..) = armed();
    homes.back_up("k");
    fs::write(&files_ending(&homes.path("k/switches"), "json")[0], "").unwrap();
    ["a", "b"].iter().for_each(|name| homes.kill(name));
    let said = homes.run(DISARM).says("have not heard");
    assert!(!said.contains("switch run"), "{said}");
    ["a", "b"].iter().for_each(|name| homes.listen(name, ""));
    homes.follow(&said, "switch disarm", AS_OWNER).ok();
    homes.restore("k");
    homes.listen("k", "");
    homes.release("k");
    assert_eq!(homes.received(), []);
}

#[test]
fn a_keeper_that_is_away_is_named_although_it_keeps_no_live_switch_that_is_known() {
    let (mut homes, ..) = armed();
    homes.run(DISARM).ok();
    homes.kill("k");
    homes
        .run("switch status --home s")
        .says("friend-k did not say whether it keeps other switches");
    fs::remove_dir_all(homes.path("s/switches")).unwrap();
    homes
        .run(&format!("{CHECK_IN} --keeper keeper"))
        .fails(1, "friend-k did not answer");
}

#[test]
fn a_set_of_keys_picks_the_same_readers_however_often_everyone_forgets() {
    let names = ["a", "b", "c", "d"];
    let mut homes = TestHomes::listening(&names);
    homes.run("prepare --home s --to group").ok();
    names
        .iter()
        .chain(&["s"])
        .for_each(|name| homes.back_up(name));
    let picks = [0, 1, 2, 3, 4].map(|message| {
        homes.restore("s");
        for name in names {
            homes.restore(name);
            homes.listen(name, "");
        }
        homes
            .run_with("send --home s --to group --actual 2 -", &[message])
            .ok();
        homes.readers_of(&[message])
    });
    assert!(
        picks
            .iter()
            .all(|pick| pick.len() == 2 && *pick == picks[0]),
        "{picks:?}"
    );
}
