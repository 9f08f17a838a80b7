//! People move. A card with the same keys is taken, and one with other keys never is.

use crate::{
    mishaps::{CHECK_IN, armed},
    test_homes::{TestHomes, files_ending, wait_until},
};

/// Another node, which has taken the name of `friend-a` and trusts the sender.
fn start_impostor(homes: &mut TestHomes) {
    let line = format!(
        "init --home y --name friend-a --address {}:9000",
        homes.host
    );
    homes.write("impostor.card", homes.run(&line).ok());
    homes.listen("y", "");
}

#[test]
fn a_keeper_that_has_moved_is_reached_with_its_new_card() {
    let mut homes = TestHomes::listening(&["a", "b"]);
    let arm = homes.with_keeper();
    homes.run_with(&format!("{arm} -"), b"secret").ok();
    start_impostor(&mut homes);
    homes.move_house("k", 8001);
    homes.run(CHECK_IN).fails(1, "give it with --keeper");
    homes
        .run(&format!("{CHECK_IN} --keeper impostor.card"))
        .fails(2, "other keys");
    homes.run(&format!("{CHECK_IN} --keeper k.card")).ok();
    homes.run(CHECK_IN).ok();
    homes.move_house("k", 8002);
    homes
        .run("switch disarm --home s --passphrase-file passphrase --keeper k.card")
        .ok();
    assert_eq!(homes.switch()["state"], "disarmed");
}

#[test]
fn a_switch_fires_at_the_addresses_that_its_owner_or_its_keeper_last_gave() {
    let mut homes = TestHomes::listening(&["a", "b"]);
    let arm = homes.with_keeper();
    homes
        .run_with(&format!("{arm} --actual 2 -"), b"secret")
        .ok();
    start_impostor(&mut homes);
    homes.move_house("a", 8001);
    assert_eq!(homes.switch()["receivers"][0]["away"], true);
    homes
        .run(&format!("{CHECK_IN} --to impostor.card"))
        .fails(2, "was not taken");
    // Whoever seizes the owner's machine must not be able to send the trigger astray.
    homes
        .run_with("switch check-in --home s --to a.card", b"a guess")
        .fails(1, "is wrong");
    assert_eq!(homes.switch()["at_risk"], true);
    homes.run(&format!("{CHECK_IN} --to a.card")).ok();
    assert_eq!(homes.switch()["at_risk"], false);

    homes.move_house("b", 8002);
    homes.let_the_deadline_pass("k");
    wait_until("one has it", || homes.switch()["waiting"] == 1);
    homes
        .run("update-cards --home k impostor.card")
        .fails(2, "no card was taken");
    homes.run("update-cards --home k b.card").ok();
    wait_until("it has fired", || homes.switch()["state"] == "fired");
    assert_eq!(homes.readers_of(b"secret"), ["a", "b"]);
}

#[test]
fn prepared_keys_follow_ups_and_own_switches_take_new_cards() {
    let mut homes = TestHomes::listening(&["a"]);
    let id = homes.run("prepare --home s --to group").ok();
    homes.move_house("a", 8001);
    assert_eq!(
        homes.run_with("send --home s --to a.card -", b"first").ok(),
        id
    );
    homes
        .run_with("switch arm --home s --to a.card --after 7d -", b"switch")
        .ok();
    start_impostor(&mut homes);
    homes.move_house("a", 8002);
    let follow_up = format!("send --home s --follow-up {id} -");
    homes
        .run_with(&format!("{follow_up} --to impostor.card"), b"second")
        .fails(2, "other keys");
    homes
        .run_with(&format!("{follow_up} --to a.card"), b"second")
        .ok();
    homes.run("switch check-in --home s --to a.card").ok();
    assert_eq!(homes.switch()["at_risk"], false);
    homes.move_house("a", 8003);
    homes.run("update-cards --home s a.card").ok();
    homes.run_with(&follow_up, b"third").ok();
    homes.let_the_deadline_pass("s");
    homes.run("switch run --home s").ok();
    assert_eq!(homes.received().len(), 4);
}

#[test]
fn an_address_that_only_a_keeper_has_given_is_not_dialled() {
    let (homes, ..) = armed();
    // As the first release stored it, without the receivers.
    let file = &files_ending(&homes.path("s/switches"), "json")[0];
    let mut record: serde_json::Value =
        serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap();
    let later = ["checksum", "contacts", "message", "has_token"];
    record
        .as_object_mut()
        .unwrap()
        .retain(|field, _| !later.contains(&field.as_str()));
    std::fs::write(file, record.to_string()).unwrap();
    let receiver = &homes.switch()["receivers"][0];
    assert!(
        receiver["problem"]
            .as_str()
            .is_some_and(|problem| problem.contains("not asked")),
        "{receiver}"
    );
    homes.run("update-cards --home s group").ok();
    assert_eq!(homes.switch()["receivers"][0]["holds_body"], true);
}
