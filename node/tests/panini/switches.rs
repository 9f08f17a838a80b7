//! The dead man's switch, with and without a keeper.

use std::{fs, sync::atomic::Ordering::SeqCst};

use serde_json::Value;

use crate::{
    relay::{BEFORE_THE_BODY, Relay},
    town::{Town, copy_folder, files_ending, files_under, noise, wait_until},
};

const SECRET: &[u8] = b"the files are under the third floorboard";

fn switch(town: &Town) -> Value {
    town.json("switch status --home s")["switches"][0].clone()
}

fn with_keeper(town: &mut Town) -> String {
    let card = town.settle("k");
    town.write("keeper", card);
    town.listen("k", "");
    town.write("passphrase", "\u{feff}côte à côte\r\n");
    "switch arm --home s --to group --after 7d --keeper keeper --passphrase-file passphrase".into()
}

#[test]
fn a_switch_fires_after_downtime_waits_for_an_offline_receiver_and_never_delivers_twice() {
    let mut town = Town::listening(&["a", "b", "c"]);
    town.write("message", SECRET);
    let ran = town.run("switch arm --home s --to group --actual 2 --after 1s message");
    assert!(
        ran.err.contains("delete message") && ran.err.contains("no keeper"),
        "{}",
        ran.err
    );
    let id = ran.ok();
    town.run(&format!("send --home s --follow-up {id} message"))
        .fails(2, "no follow-ups");
    let state = files_under(&town.path("s"));
    let kinds: Vec<_> = state
        .iter()
        .map(|file| file.extension().unwrap().to_str().unwrap())
        .collect();
    assert_eq!(kinds, ["json", "lock", "json", "trigger"]);
    assert_eq!(state[3].metadata().unwrap().len(), 1 + 2 * 48);
    wait_until("it is due", || switch(&town)["seconds_left"] == 0);
    assert!(town.received().is_empty());
    copy_folder(&town.path("s"), &town.path("backup"));

    town.kill("c");
    let firing = town.spawn("switch run --home s", "s");
    wait_until("two have acknowledged", || switch(&town)["waiting"] == 1);
    town.run("switch check-in --home s").fails(1, "too late");
    drop(firing);
    let mut firing = town.spawn("switch run --home s", "s");
    wait_until("it has failed again", || {
        town.log("s").contains("will keep trying")
    });
    town.listen("c", "");
    wait_until("it ends", || firing.0.try_wait().unwrap().is_some());
    assert_eq!(
        (
            switch(&town)["state"].as_str(),
            town.readers_of(SECRET).len()
        ),
        (Some("fired"), 2)
    );
    assert!(files_ending(&town.path("s"), "trigger").is_empty());

    for name in ["a", "b", "c"] {
        fs::remove_dir_all(town.path(&format!("{name}-inbox"))).unwrap();
        town.run(&format!("tidy --home {name}")).ok();
    }
    assert!(
        town.run("switch run --home backup")
            .ok()
            .contains("every receiver has acknowledged")
    );
    assert!(town.received().is_empty());
}

#[test]
fn a_check_in_moves_the_deadline_and_disarming_clears_the_receivers() {
    let town = Town::listening(&["a", "b"]);
    town.run_with("switch arm --home s --to group --after 7D -", SECRET)
        .ok();
    assert_eq!(files_ending(&town.path(""), "body").len(), 2);
    town.let_the_deadline_pass("s");
    assert!(
        town.run("switch check-in --home s")
            .ok()
            .contains("fires in 7d")
    );
    assert!(switch(&town)["seconds_left"].as_u64().unwrap() > 6 * 86_400);
    town.run("switch disarm --home s").ok();
    town.run("switch run --home s").ok();
    town.run("switch check-in --home s")
        .fails(1, "no switch is armed");
    assert_eq!(switch(&town)["state"], "disarmed");
    assert!(
        ["body", "key", "trigger", "partial"]
            .iter()
            .all(|kind| files_ending(&town.path(""), kind).is_empty())
    );
    assert!(town.received().is_empty());
}

#[test]
fn a_keeper_fires_though_the_seized_machine_tries_all_that_it_can() {
    let mut town = Town::listening(&["a", "b"]);
    let arm = with_keeper(&mut town);
    let id = town.run_with(&format!("{arm} -"), SECRET).ok();
    assert_eq!(
        files_under(&town.path("s")).len(),
        2,
        "only the identity and the ticket"
    );
    let typed_otherwise = "co\u{302}te a\u{300} co\u{302}te\n".as_bytes();
    assert!(
        town.run_with("switch check-in --home s", typed_otherwise)
            .ok()
            .contains("fires in 7d")
    );

    town.run("switch disarm --home s")
        .fails(2, "takes a passphrase");
    town.run(&format!("erase --home s {id}"))
        .fails(2, "is a switch");
    for verb in ["check-in", "disarm", "check-in", "disarm", "disarm"] {
        town.run_with(&format!("switch {verb} --home s"), b"a guess")
            .fails(1, "passphrase is wrong");
    }
    town.listen("k", "");
    town.run_with("switch disarm --home s", b"another guess")
        .fails(1, "try again in a minute");

    ["a", "b"].iter().for_each(|name| town.listen(name, ""));
    town.kill("k");
    assert!(
        town.run("switch status --home s")
            .fails(1, "as it last stood")
            .out
            .contains("armed")
    );
    assert!(town.received().is_empty());
    town.let_the_deadline_pass("k");
    town.listen("k", "");
    wait_until("it has fired", || switch(&town)["state"] == "fired");
    assert_eq!(
        (town.readers_of(SECRET).len(), town.received().len()),
        (1, 1)
    );
}

#[test]
fn an_arming_that_broke_off_is_resumed_and_the_passphrase_disarms_it() {
    let mut town = Town::asleep(&["a", "b"]);
    let relay = Relay::before(&mut town, "a", BEFORE_THE_BODY);
    town.listen("b", "");
    let arm = format!("{} message", with_keeper(&mut town));
    town.write("message", noise(500_000, 1));
    town.run(&format!("{arm} --retry-for 0s"))
        .fails(1, "NOT armed");
    town.write("other", "another passphrase");
    town.run(&arm.replace("file passphrase", "file other"))
        .fails(2, "with another deadline, keeper, passphrase");
    relay.cut_after.store(usize::MAX, SeqCst);
    let id = town.run(&arm).ok();
    assert_eq!(
        town.json("list --home b")["held"][0]["deposits"],
        serde_json::json!([id])
    );
    assert!(
        town.run("switch disarm --home s --passphrase-file passphrase")
            .ok()
            .contains("disarmed")
    );
    wait_until("the keeper has withdrawn the body", || {
        files_ending(&town.path(""), "body").is_empty()
    });
    assert!(files_ending(&town.path(""), "trigger").is_empty() && town.received().is_empty());
}

#[test]
fn a_keeper_that_will_not_do_is_refused_before_the_draw() {
    let mut town = Town::listening(&["a", "b"]);
    let arm = format!("{} group", with_keeper(&mut town));
    town.listen("k", "--max-switches 0");
    town.run(&arm).fails(1, "--max-switches");
    town.write("passphrase", "short");
    town.run(&arm).fails(2, "at least 8");
    town.write("keeper", town.run("card --home a").ok());
    town.run(&arm).fails(2, "also a possible receiver");
    assert!(files_ending(&town.path(""), "key").is_empty());
}

#[test]
fn a_switch_whose_keeper_may_have_the_trigger_is_disarmed_and_not_erased() {
    let mut town = Town::asleep(&["a", "b"]);
    let relay = Relay::before(&mut town, "a", BEFORE_THE_BODY);
    town.listen("b", "");
    let arm = format!("{} --retry-for 0s message", with_keeper(&mut town));
    town.write("message", noise(500_000, 1));
    town.run(&arm).fails(1, "NOT armed");
    copy_folder(&town.path("s/sender"), &town.path("unfinished"));
    relay.cut_after.store(usize::MAX, SeqCst);
    let id = town.run(&arm.replace("0s", "1m")).ok();
    // As if the keeper's answer had been lost.
    fs::remove_dir_all(town.path("s/sender")).unwrap();
    copy_folder(&town.path("unfinished"), &town.path("s/sender"));

    let advice = format!("panini switch disarm {id}");
    for flag in ["", "--local"] {
        town.run(&format!("erase --home s {flag} {id}"))
            .fails(2, &advice);
    }
    let status = town.run("switch status --home s").err;
    assert!(
        status.contains(&advice) && !status.contains("erase"),
        "{status}"
    );
    town.run("switch disarm --home s --passphrase-file passphrase")
        .ok();
    assert!(files_under(&town.path("s/sender")).is_empty());
}

#[test]
fn an_arming_that_is_rerun_with_new_cards_fires_at_the_new_addresses() {
    let mut town = Town::asleep(&["a", "b"]);
    let relay = Relay::before(&mut town, "a", BEFORE_THE_BODY);
    town.listen("b", "");
    let arm = format!("{} --actual 2 message", with_keeper(&mut town));
    let message = noise(500_000, 1);
    town.write("message", &message);
    town.run(&format!("{arm} --retry-for 0s"))
        .fails(1, "NOT armed");

    relay.cut_after.store(0, SeqCst);
    let moved = |name: &str, from: &str, to: &str| {
        let file = format!("{name}/identity.json");
        let identity = fs::read_to_string(town.path(&file)).unwrap();
        town.write(&file, identity.replace(from, to));
        town.run(&format!("card --home {name}")).ok()
    };
    let other = town.run("card --home b").ok();
    town.write(
        "group",
        format!("{}\n{other}", moved("a", ":7001", ":8002")),
    );
    town.write("keeper", moved("k", ":7003", ":8003"));
    town.listen("k", "");
    town.run(&format!("{arm} --retry-for 0s"))
        .fails(1, "NOT armed");
    town.listen("a", "");
    town.run("resume --home s").ok();
    town.let_the_deadline_pass("k");
    wait_until("it has fired", || switch(&town)["state"] == "fired");
    assert_eq!(town.readers_of(&message).len(), 2);
}
