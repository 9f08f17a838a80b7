//! The dead man's switch, with and without a keeper.

use std::{fs, process::Command, sync::atomic::Ordering::SeqCst};

use serde_json::json;

use crate::{
    relay::{BEFORE_THE_BODY, Relay},
    skip::skip,
    test_homes::{TestHomes, copy_folder, files_ending, files_under, noise, wait_until},
};

const SECRET: &[u8] = b"the files are under the third floorboard";

#[test]
fn a_switch_fires_after_downtime_waits_for_an_offline_receiver_and_never_delivers_twice() {
    let mut homes = TestHomes::listening(&["a", "b", "c"]);
    homes.write("message", SECRET);
    let ran = homes.run("switch arm --home s --to group --actual 2 --after 1s message");
    assert!(
        ran.err.contains("Move message to a safe place") && ran.err.contains("no keeper"),
        "{}",
        ran.err
    );
    let id = ran.ok();
    homes
        .run(&format!("send --home s --follow-up {id} message"))
        .fails(2, "no follow-ups");
    let state = files_under(&homes.path("s"));
    let kinds: Vec<_> = state
        .iter()
        .map(|file| file.extension().unwrap().to_str().unwrap())
        .collect();
    assert_eq!(kinds, ["json", "lock", "lock", "json", "trigger"]);
    // Two wrapped keys, six entries of a file name, and what tells damage.
    assert_eq!(state[4].metadata().unwrap().len(), 1 + (2 + 6) * 48 + 9);
    wait_until("it is due", || homes.switch()["seconds_left"] == 0);
    assert!(homes.received().is_empty());
    copy_folder(&homes.path("s"), &homes.path("backup"));

    homes.kill("c");
    let firing = homes.spawn("switch run --home s", "s");
    wait_until("two have acknowledged", || homes.switch()["waiting"] == 1);
    homes.run("switch check-in --home s").fails(1, "too late");
    drop(firing);
    let mut firing = homes.spawn("switch run --home s", "s");
    wait_until("it has failed again", || {
        homes.log("s").contains("will keep trying")
    });
    homes.listen("c", "");
    wait_until("it ends", || firing.0.try_wait().unwrap().is_some());
    assert_eq!(
        (
            homes.switch()["state"].as_str(),
            homes.readers_of(SECRET).len()
        ),
        (Some("fired"), 2)
    );
    assert!(files_ending(&homes.path("s"), "trigger").is_empty());

    for name in ["a", "b", "c"] {
        fs::remove_dir_all(homes.path(&format!("{name}-inbox"))).unwrap();
        homes.run(&format!("tidy --home {name}")).ok();
    }
    assert!(
        homes
            .run("switch run --home backup")
            .ok()
            .contains("every receiver has acknowledged")
    );
    assert!(homes.received().is_empty());
}

#[test]
fn a_check_in_moves_the_deadline_and_disarming_clears_the_receivers() {
    let homes = TestHomes::listening(&["a", "b"]);
    homes
        .run_with("switch arm --home s --to group --after 7D -", SECRET)
        .ok();
    assert_eq!(files_ending(&homes.path(""), "body").len(), 2);
    homes.let_the_deadline_pass("s");
    assert!(
        homes
            .run("switch check-in --home s")
            .ok()
            .contains("fires in 7 days")
    );
    assert!(homes.switch()["seconds_left"].as_u64().unwrap() > 6 * 86_400);
    homes.run("switch disarm --home s").ok();
    homes.run("switch run --home s").ok();
    homes
        .run("switch check-in --home s")
        .fails(1, "no switch is armed");
    assert_eq!(homes.switch()["state"], "disarmed");
    assert!(
        ["body", "key", "trigger", "partial"]
            .iter()
            .all(|kind| files_ending(&homes.path(""), kind).is_empty())
    );
    assert!(homes.received().is_empty());
}

#[test]
fn a_keeper_fires_though_the_seized_machine_tries_all_that_it_can() {
    let mut homes = TestHomes::listening(&["a", "b"]);
    let arm = homes.with_keeper();
    let id = homes.run_with(&format!("{arm} -"), SECRET).ok();
    assert_eq!(
        files_under(&homes.path("s")).len(),
        3,
        "only the identity, a lock and the record of the switch"
    );
    let typed_otherwise = "co\u{302}te a\u{300} co\u{302}te\n".as_bytes();
    assert!(
        homes
            .run_with("switch check-in --home s", typed_otherwise)
            .ok()
            .contains("fires in 7 days")
    );

    homes
        .run("switch disarm --home s")
        .fails(2, "takes a passphrase");
    homes
        .run(&format!("erase --home s {id}"))
        .fails(2, "is a switch");
    for verb in ["check-in", "disarm", "check-in", "disarm", "disarm"] {
        homes
            .run_with(&format!("switch {verb} --home s"), b"a guess")
            .fails(1, "passphrase is wrong");
    }
    homes.listen("k", "");
    homes
        .run_with("switch disarm --home s", b"another guess")
        .fails(1, "try again in a minute");

    ["a", "b"].iter().for_each(|name| homes.listen(name, ""));
    homes.kill("k");
    assert!(
        homes
            .run("switch status --home s")
            .fails(1, "as it last stood")
            .out
            .contains("armed")
    );
    assert!(homes.received().is_empty());
    homes.let_the_deadline_pass("k");
    homes.listen("k", "");
    wait_until("it has fired", || homes.switch()["state"] == "fired");
    assert_eq!(
        (homes.readers_of(SECRET).len(), homes.received().len()),
        (1, 1)
    );
}

#[test]
fn an_arming_that_broke_off_is_resumed_and_the_passphrase_disarms_it() {
    let mut homes = TestHomes::asleep(&["a", "b"]);
    let relay = Relay::before(&mut homes, "a", BEFORE_THE_BODY);
    homes.listen("b", "");
    let arm = format!("{} message", homes.with_keeper());
    homes.write("message", noise(500_000, 1));
    homes
        .run(&format!("{arm} --retry-for 0s"))
        .fails(1, "NOT armed");
    homes.write("other", "another passphrase");
    homes
        .run(&arm.replace("file passphrase", "file other"))
        .fails(2, "with another deadline, keeper, passphrase");
    relay.cut_after.store(usize::MAX, SeqCst);
    let id = homes.run(&arm).ok();
    assert_eq!(
        homes.json("list --home b")["held"][0]["deposits"],
        serde_json::json!([id])
    );
    assert!(
        homes
            .run("switch disarm --home s --passphrase-file passphrase")
            .ok()
            .contains("disarmed")
    );
    wait_until("the keeper has withdrawn the body", || {
        files_ending(&homes.path(""), "body").is_empty()
    });
    assert!(files_ending(&homes.path(""), "trigger").is_empty() && homes.received().is_empty());
}

#[test]
fn a_keeper_that_will_not_do_is_refused_before_the_draw() {
    let mut homes = TestHomes::listening(&["a", "b"]);
    let arm = format!("{} senders", homes.with_keeper());
    homes.listen("k", "--max-switches 0");
    homes.run(&arm).fails(1, "--max-switches");
    homes.write("passphrase", "short");
    homes.run(&arm).fails(2, "at least 8");
    homes.write("keeper", homes.run("card --home a").ok());
    homes.run(&arm).fails(2, "also a possible receiver");
    assert!(files_ending(&homes.path(""), "key").is_empty());
}

/// A switch whose keeper has the trigger, while its owner takes the arming for unfinished.
fn half_armed() -> (TestHomes, String) {
    let mut homes = TestHomes::asleep(&["a", "b"]);
    let relay = Relay::before(&mut homes, "a", BEFORE_THE_BODY);
    homes.listen("b", "");
    let arm = format!("{} --retry-for 0s message", homes.with_keeper());
    homes.write("message", noise(500_000, 1));
    homes.run(&arm).fails(1, "NOT armed");
    copy_folder(&homes.path("s/sender"), &homes.path("unfinished"));
    relay.cut_after.store(usize::MAX, SeqCst);
    let id = homes.run(&arm.replace("0s", "1m")).ok();
    // As if the keeper's answer had been lost.
    fs::remove_dir_all(homes.path("s/sender")).unwrap();
    copy_folder(&homes.path("unfinished"), &homes.path("s/sender"));
    (homes, id)
}

#[test]
fn a_switch_whose_keeper_may_have_the_trigger_is_disarmed_and_not_erased() {
    let (homes, id) = half_armed();
    let advice = format!("panini switch disarm {id}");
    for flag in ["", "--local"] {
        homes
            .run(&format!("erase --home s {flag} {id}"))
            .fails(2, &advice);
    }
    let status = homes.run("switch status --home s").err;
    assert!(
        status.contains(&advice) && !status.contains("erase"),
        "{status}"
    );
    homes
        .run("switch disarm --home s --passphrase-file passphrase")
        .ok();
    assert!(files_under(&homes.path("s/sender")).is_empty());
}

#[test]
fn an_arming_that_is_rerun_with_new_cards_fires_at_the_new_addresses() {
    let mut homes = TestHomes::asleep(&["a", "b"]);
    let relay = Relay::before(&mut homes, "a", BEFORE_THE_BODY);
    homes.listen("b", "");
    let arm = format!("{} --actual 2 message", homes.with_keeper());
    let message = noise(500_000, 1);
    homes.write("message", &message);
    homes
        .run(&format!("{arm} --retry-for 0s"))
        .fails(1, "NOT armed");

    relay.cut_after.store(0, SeqCst);
    let moved = |name: &str, from: &str, to: &str| {
        let file = format!("{name}/identity.json");
        let identity = fs::read_to_string(homes.path(&file)).unwrap();
        homes.write(&file, identity.replace(from, to));
        homes.run(&format!("card --home {name}")).ok()
    };
    let other = homes.run("card --home b").ok();
    homes.write(
        "group",
        format!("{}\n{other}", moved("a", ":7001", ":8002")),
    );
    homes.write("keeper", moved("k", ":7003", ":8003"));
    homes.listen("k", "");
    homes
        .run(&format!("{arm} --retry-for 0s"))
        .fails(1, "NOT armed");
    homes.listen("a", "");
    homes.run("resume --home s").ok();
    homes.let_the_deadline_pass("k");
    wait_until("it has fired", || homes.switch()["state"] == "fired");
    assert_eq!(homes.readers_of(&message).len(), 2);
}

#[test]
fn a_half_armed_switch_whose_keeper_is_gone_is_erased_with_a_warning() {
    let (mut homes, id) = half_armed();
    homes.kill("k");
    let erased = homes.run(&format!("erase --home s {id}"));
    assert!(erased.err.contains("may still fire"), "{}", erased.err);
    erased.ok();
    assert!(files_under(&homes.path("s/sender")).is_empty() && homes.switch().is_null());
    homes.listen("k", "");
    homes
        .run(&format!(
            "switch disarm --home s {id} --passphrase-file passphrase"
        ))
        .ok();
    wait_until("the bodies are gone", || {
        ["a", "b"]
            .iter()
            .all(|name| files_ending(&homes.path(name), "body").is_empty())
    });
}

#[test]
fn an_arming_that_is_run_again_shows_the_deadline_that_the_keeper_holds() {
    let arm = "switch arm --home s --to group --after 7d --keeper keeper --passphrase-file passphrase message";
    let (homes, _) = half_armed();
    homes.set_countdown("k", 2 * 86_400 + 1800, false);
    let again = homes.run(arm);
    assert!(again.err.contains("fires in 2 days"), "{}", again.err);
    again.ok();

    let (mut homes, _) = half_armed();
    homes.let_the_deadline_pass("k");
    wait_until("it has fired", || {
        files_ending(&homes.path("k"), "trigger").is_empty()
    });
    for _ in 0..2 {
        homes.run(arm).fails(1, "it has fired");
    }
    assert_eq!(homes.received().len(), 1);
    homes.kill("k");
    assert_eq!(homes.switch()["state"], "fired");
}

#[test]
fn a_clock_that_is_corrected_takes_no_time_from_a_switch() {
    let preload = Command::new("faketime")
        .args(["-f", "+0", "printenv", "LD_PRELOAD"])
        .output();
    let Ok(preload) = preload.map(|output| String::from_utf8(output.stdout).unwrap()) else {
        return skip("faketime");
    };
    let mut homes = TestHomes::listening(&["a", "b"]);
    let arm = homes.with_keeper();
    homes.write("clock", "-8d");
    let mut listen = homes.command("listen --home k --trust senders --inbox k-inbox");
    listen
        .env("LD_PRELOAD", preload.trim())
        .env("FAKETIME_TIMESTAMP_FILE", homes.path("clock"));
    listen.envs([
        ("FAKETIME_NO_CACHE", "1"),
        ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
    ]);
    homes.listen_by("k", listen);
    homes.run_with(&format!("{arm} -"), SECRET).ok();
    let check_in = "switch check-in --home s --passphrase-file passphrase";
    homes.run(check_in).ok();
    let has_its_week =
        |homes: &TestHomes| homes.switch()["seconds_left"].as_u64().unwrap() > 7 * 86_400 - 600;

    // Wrong guesses while the clock is ahead must not lock the owner out once it is set back.
    homes.write("clock", "+400d");
    assert!(has_its_week(&homes));
    for _ in 0..5 {
        homes
            .run_with("switch check-in --home s", b"a guess")
            .fails(1, "is wrong");
    }
    homes.listen("k", "");
    assert!(has_its_week(&homes) && homes.received().is_empty());
    homes.run(check_in).ok();
}

#[test]
fn a_keeper_that_was_down_at_the_deadline_gives_a_quarter_of_the_period() {
    let mut homes = TestHomes::listening(&["a", "b"]);
    let arm = homes.with_keeper();
    homes.run_with(&format!("{arm} -"), SECRET).ok();
    homes.kill("k");
    homes
        .run("switch check-in --home s --passphrase-file passphrase")
        .fails(1, "NOT checked in");
    homes.set_countdown("k", 0, false);
    homes.listen("k", "");
    let left = homes.switch()["seconds_left"].as_u64().unwrap();
    assert!((41 * 3600..=42 * 3600).contains(&left), "{left}");
    homes
        .run("switch check-in --home s --passphrase-file passphrase")
        .ok();
    assert!(homes.received().is_empty());
}

#[test]
fn check_in_and_status_say_who_has_lost_the_body() {
    let mut homes = TestHomes::listening(&["a", "b", "c", "d"]);
    let arm = homes.with_keeper();
    let id = homes.run_with(&format!("{arm} -"), SECRET).ok();
    let holders = |homes: &TestHomes| {
        let switch = homes.switch();
        let receivers = switch["receivers"].as_array().unwrap().iter();
        json!([
            switch["at_risk"],
            Vec::from_iter(receivers.map(|receiver| &receiver["holds_body"]))
        ])
    };
    assert_eq!(holders(&homes), json!([false, [true, true, true, true]]));
    homes.run(&format!("erase --home a {id}")).ok();
    fs::write(&files_ending(&homes.path("b"), "body")[0], "cut short").unwrap();
    homes.kill("c");
    assert_eq!(holders(&homes), json!([true, [false, false, null, true]]));
    let checked = homes.run("switch check-in --home s --passphrase-file passphrase");
    assert!(
        checked.err.contains("could be lost: 2 of its 4"),
        "{}",
        checked.err
    );
    assert!(
        checked
            .ok()
            .contains(&format!("friend-d at {}:7004: holds the body", homes.host))
    );
}
