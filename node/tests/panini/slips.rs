//! Commands that a person did not mean as typed.

use std::fs;

use crate::{
    mishaps::{AS_OWNER, CHECK_IN, DISARM, armed},
    test_homes::{TestHomes, copy_folder, files_ending},
};

#[test]
fn a_period_is_spelt_out_before_anything_starts_and_an_unclear_one_is_refused() {
    let mut homes = TestHomes::asleep(&["a"]);
    let arm = homes.with_keeper();
    let run = |period: &str| {
        homes.run_with(
            &format!("{} --wait 1s -", arm.replace("7d", period)),
            b"secret",
        )
    };
    for period in ["3M", "1y6M", "1y6m"] {
        run(period).fails(2, "month");
    }
    run("3m").fails(1, "will fire after 3 minutes without a check-in");
}

#[test]
fn a_key_file_is_no_new_passphrase() {
    let mut homes = TestHomes::listening(&["a"]);
    let arm = homes.with_keeper();
    homes.write(
        "passphrase",
        "-----BEGIN PRIVATE KEY-----\nAAAA\n-----END PRIVATE KEY-----\n",
    );
    homes
        .run("passphrase set --home s --passphrase-file passphrase")
        .fails(2, "first line");
    homes
        .run_with(&format!("{arm} -"), b"secret")
        .fails(2, "first line");
    homes.run("prepare --home s --to group").ok();
}

#[test]
fn a_new_passphrase_names_the_switches_that_keep_the_old_one() {
    let (homes, _, id) = armed();
    homes
        .run("passphrase set --home s --passphrase-file passphrase")
        .ok();
    homes.write("newer", "a newer passphrase");
    let said = homes
        .run("passphrase set --home s --passphrase-file passphrase --new-passphrase-file newer")
        .says(&id);
    assert!(said.contains("the new one as --home-passphrase-file"));
    homes
        .run(&format!("{CHECK_IN} --home-passphrase-file newer"))
        .ok();
}

#[test]
fn a_second_card_does_not_become_the_message() {
    let mut homes = TestHomes::listening(&["a", "b"]);
    for name in ["a", "b"] {
        homes.write(
            &format!("{name}.card"),
            homes.run(&format!("card --home {name}")).ok(),
        );
    }
    homes.with_keeper();
    for line in [
        "send --home s --to a.card b.card",
        "switch arm --home s --after 7d --to a.card b.card",
    ] {
        homes.run(line).fails(2, "put -- before them");
    }
    homes.run("switch arm --home s --after 7d --to group --passphrase-file passphrase --keeper keeper b.card").fails(2, "--");
    assert!(files_ending(&homes.path(""), "key").is_empty());
    homes
        .run("send --home s --timeout 100s --to a.card -- b.card")
        .ok();
    assert_eq!(
        homes.readers_of(&fs::read(homes.path("b.card")).unwrap()),
        ["a"]
    );
}

#[test]
fn a_keeper_is_told_what_a_keeper_can_do() {
    let (homes, _, id) = armed();
    let said = ["erase", "switch disarm", "switch check-in"].map(|verb| {
        homes
            .run(&format!("{verb} --home k {id}"))
            .fails(2, "only its owner can check in or disarm it")
            .err
    });
    homes.follow(&said[0], "erase", "--home k").ok();
    assert!(files_ending(&homes.path("k"), "trigger").is_empty());
    homes.run(CHECK_IN).fails(1, "too few keepers");
    homes.run(DISARM).ok();
}

#[test]
fn a_mistyped_disarming_does_not_hide_that_a_keeper_has_lost_its_share() {
    let mut homes = TestHomes::listening(&["a"]);
    let arm = homes.with_three_keepers().replace("k3.card", "-");
    let id = homes.run_with(&arm, b"secret").ok();
    homes.run(&format!("erase --home k2 --local {id}")).ok();
    homes
        .run_with("switch disarm --home s --wait 7d", b"a long passphrasf")
        .fails(1, "NOT disarmed");
    homes
        .run(CHECK_IN)
        .fails(1, "too few keepers say that they have their share");
    homes.run(DISARM).ok();
}

#[test]
fn a_disarmed_switch_leaves_no_salt_to_test_passphrases_with_although_a_keeper_is_gone() {
    let mut homes = TestHomes::listening(&["a"]);
    let arm = homes.with_three_keepers();
    homes.run_with(&format!("{arm} -"), b"secret").ok();
    homes.kill("k3");
    let said = homes.run(DISARM).says("friend-k3 has not been told");
    let record = fs::read_to_string(&files_ending(&homes.path("s/switches"), "json")[0]).unwrap();
    assert!(
        record.contains(&format!("\"salt\": \"{}\"", "0".repeat(32))),
        "{record}"
    );
    homes.listen("k3", "");
    homes.follow(&said, "switch disarm", AS_OWNER).ok();
    assert!(files_ending(&homes.path("k3"), "trigger").is_empty());
}

#[test]
fn erasing_what_is_kept_for_another_never_takes_a_live_switch_of_the_same_id() {
    let (homes, _, id) = armed();
    // What the owner's own listener stores when her keeper sends it a disarming with her id.
    copy_folder(
        &homes.path("k/switches/kept"),
        &homes.path("s/switches/kept"),
    );
    let cards = ["s", "k"].map(|name| homes.run(&format!("card --home {name}")).ok());
    let [own, other] = cards.each_ref().map(|card| card.split(' ').nth(1).unwrap());
    let file = &files_ending(&homes.path("s/switches/kept"), "json")[0];
    let mut record: serde_json::Value = serde_json::from_slice(&fs::read(file).unwrap()).unwrap();
    record.as_object_mut().unwrap().remove("checksum");
    (record["owner"], record["stage"]) = (other.into(), "disarmed".into());
    fs::remove_file(file).unwrap();
    fs::write(
        file.to_str().unwrap().replace(own, other),
        record.to_string(),
    )
    .unwrap();
    assert!(
        homes
            .run("switch status --home s")
            .out
            .contains("disarmed (kept here for")
    );
    homes
        .run(&format!("erase --home s {id}"))
        .fails(2, "may be armed");
    homes.run(CHECK_IN).ok();
}

#[test]
fn a_disarming_that_comes_after_the_firing_claims_no_safety() {
    let (mut homes, ..) = armed();
    homes.release("k");
    homes.kill("k");
    let said = homes
        .run(DISARM)
        .fails(1, "too late for some receivers")
        .err;
    assert!(!said.contains("nobody can read it"), "{said}");
}

#[test]
fn a_disarming_that_waits_says_at_once_that_its_passphrase_was_refused_and_does_not_guess_again() {
    let mut homes = TestHomes::listening(&["a"]);
    let arm = homes.with_three_keepers();
    homes.run_with(&format!("{arm} -"), b"secret").ok();
    ["a", "k2", "k3"].iter().for_each(|name| homes.kill(name));
    homes
        .run_with("switch disarm --home s --wait 15s", b"a long passphrasf")
        .fails(1, "If you may have mistyped it");
    ["k2", "k3"].iter().for_each(|name| homes.listen(name, ""));
    homes.run(CHECK_IN).ok();
}
