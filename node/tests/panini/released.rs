//! This `panini` beside the released one. `.ci/compat` builds that, and runs these tests.

use std::{collections::BTreeSet, process::Command};

use serde_json::Value;

use crate::{
    released_interface::{assert_has_fields_of, assert_has_flags_of, released},
    test_homes::{PANINI, TestHomes, files_ending, wait_until},
};

#[test]
#[ignore = "needs the released build; run .ci/compat"]
fn every_released_flag_still_exists() {
    assert_has_flags_of(&released("panini"), PANINI.as_ref());
}

/// The homes with these names are run by the released program.
fn mixed(old: &[&str]) -> TestHomes {
    let mut homes = TestHomes::run_by(
        old.iter()
            .map(|name| (name.to_string(), released("panini")))
            .collect(),
        &["a", "b"],
    );
    ["a", "b"].iter().for_each(|name| homes.listen(name, ""));
    homes
}

/// Goes through a send's and a switch's life, and returns what each command printed as JSON.
fn everything(homes: &mut TestHomes, upgrade: impl Fn(&mut TestHomes)) -> Vec<Value> {
    let arm = homes.with_keeper();
    for name in ["first", "second", "cancelled", "fired"] {
        homes.write(name, name);
    }
    let tend = |verb: &str| format!("switch {verb} --home s --passphrase-file passphrase");
    let mut printed = vec![
        homes.json("prepare --home s --to group --count 2"),
        homes.json("send --home s --to group first"),
    ];
    let id = printed[1]["id"].as_str().unwrap().to_owned();
    printed.push(homes.json(&format!("{arm} cancelled")));
    upgrade(homes);
    for line in [
        format!("send --home s --follow-up {id} second"),
        tend("check-in"),
        "switch status --home s".into(),
        "list --home s".into(),
        "list --home a".into(),
        "card --home a".into(),
        tend("disarm"),
        format!("erase --home s {id}"),
        "resume --home s".into(),
        format!("{} fired", arm.replace("7d", "1s")),
    ] {
        printed.push(homes.json(&line));
    }
    wait_until("it has fired", || {
        homes
            .run("switch status --home s")
            .out
            .contains("every receiver has")
    });
    let received = BTreeSet::from_iter(
        homes
            .received()
            .into_iter()
            .map(|(_, bytes)| String::from_utf8(bytes).unwrap()),
    );
    assert_eq!(
        (homes.received().len(), received),
        (3, ["first", "second", "fired"].map(String::from).into())
    );
    assert_eq!(homes.readers_of(b"first"), homes.readers_of(b"second"));
    printed.push(homes.json("tidy --home a"));
    printed
}

#[test]
#[ignore = "needs the released build; run .ci/compat"]
fn old_and_new_serve_each_other_in_every_role_and_print_the_same_fields() {
    let before = everything(&mut mixed(&["s", "a", "b", "k"]), |_| ());
    for old in [
        &[][..],
        &["s"],
        &["a"],
        &["k"],
        &["s", "a", "b"],
        &["s", "k"],
        &["a", "b", "k"],
    ] {
        let printed = everything(&mut mixed(old), |_| ());
        before
            .iter()
            .zip(&printed)
            .for_each(|(old, new)| assert_has_fields_of(old, new));
    }
}

#[test]
#[ignore = "needs the released build; run .ci/compat"]
fn released_homes_are_upgraded_with_a_switch_armed() {
    let printed = everything(&mut mixed(&["s", "a", "b", "k"]), |homes| {
        homes.programs.clear();
        ["a", "b", "k"]
            .iter()
            .for_each(|name| homes.listen(name, ""));
    });
    let switch = &printed[5]["switches"][0];
    assert!(
        switch["at_risk"] == false && switch["receivers"][1]["holds_body"] == true,
        "{switch:#}"
    );
}

#[test]
#[ignore = "needs the released build; run .ci/compat"]
fn a_released_keeper_is_reached_after_a_move_and_takes_new_addresses_or_is_said_to_need_upgrading()
{
    let mut homes = mixed(&["k"]);
    let arm = homes.with_keeper();
    homes.run_with(&format!("{arm} -"), b"secret").ok();
    homes.move_house("a", 8001);
    let check_in = "switch check-in --home s --passphrase-file passphrase";
    let told = homes.run(&format!("{check_in} --to a.card"));
    let help = Command::new(released("panini"))
        .args(["switch", "check-in", "--help"])
        .output();
    match String::from_utf8(help.unwrap().stdout)
        .unwrap()
        .contains("--to")
    {
        true => drop(told.ok()),
        false => drop(told.fails(1, "may need upgrading")),
    }
    let address = format!("{}:8002", homes.host);
    let card = Command::new(PANINI)
        .args(["card", "--address", &address, "--home"])
        .arg(homes.path("k"))
        .output();
    homes.write("k.card", card.unwrap().stdout);
    homes.listen("k", "");
    homes.run(&format!("{check_in} --keeper k.card")).ok();
}

#[test]
#[ignore = "needs the released build; run .ci/compat"]
fn the_newer_side_says_which_protection_is_missing() {
    let check_in = "switch check-in --home s --passphrase-file passphrase";
    let mut homes = mixed(&["k", "a"]);
    let arm = homes.with_keeper();
    homes.run_with(&format!("{arm} -"), b"secret").ok();
    let said = homes
        .run(check_in)
        .says("friend-k has an earlier release of `panini`, so it would fire");
    assert!(
        said.contains("checks only the body's length: friend-a"),
        "{said}"
    );
    // The keeper is away at the disarming, and is told later without the passphrase's salt.
    homes.kill("k");
    homes
        .run("switch disarm --home s --passphrase-file passphrase")
        .fails(1, "NOT disarmed");
    homes.listen("k", "");
    assert_eq!(homes.switch()["state"], "disarmed");

    let mut homes = mixed(&["s"]);
    let arm = homes.with_keeper();
    homes.run_with(&format!("{arm} -"), b"secret").ok();
    let id = homes
        .run_with("send --home s --to group -", b"message")
        .ok();
    homes.received();
    let said = homes.run("tidy --home a").says("whose keys do not move on");
    assert!(said.contains(&id));
    homes.follow(&said, "erase", "--home a").ok();
    homes.programs.clear();
    homes
        .run(check_in)
        .says("its disarming cannot be proved to a restored keeper");
}

#[test]
#[ignore = "needs the released build; run .ci/compat"]
fn a_released_receiver_or_mixer_is_named_and_mixers_work_once_it_is_upgraded() {
    for (old, name) in [("a", "friend-a at"), ("k", "the mixer friend-k at")] {
        let mut homes = mixed(&[old]);
        homes.with_keeper();
        let send = "send senders --home s --to group --mixed-by keeper";
        let said = homes.run(send).fails(1, "may need upgrading").err;
        assert!(said.contains(name), "{said}");
        homes.programs.clear();
        homes.listen(old, "");
        homes.run(send).ok();
    }
    mixed(&["a"])
        .run("send --home s --to group senders")
        .says("ML-KEM");
}

#[test]
#[ignore = "needs the released build; run .ci/compat"]
fn what_takes_a_newer_keeper_says_so_and_works_once_that_is_upgraded() {
    let mut homes = mixed(&["k", "a"]);
    let arm = homes.with_keeper();
    homes.run(&format!("{arm} --actual 2 senders")).ok();
    homes.write("new", "quite different words");
    let trip = "switch check-in --home s --passphrase-file passphrase --for 30d";
    let change = "switch passphrase --home s --passphrase-file passphrase --new-passphrase-file new --wait 2min";
    for line in [trip, change] {
        homes.run(line).fails(1, "have its owner upgrade");
    }
    homes.programs.remove("k");
    homes.listen("k", "");
    homes.run(trip).ok();
    homes.run(change).ok();
    homes
        .run("switch disarm --home s --passphrase-file new --wait 2min")
        .ok();
    assert!(files_ending(&homes.path(""), "body").is_empty());
}
