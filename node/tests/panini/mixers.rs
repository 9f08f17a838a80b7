//! `--mixed-by`: listeners that mix in place of the receivers.

use std::{fs, thread, time::Duration};

use crate::test_homes::{Process, TestHomes, copy_folder, files_ending, files_under, wait_until};

const FRIENDS: [&str; 3] = ["a", "b", "c"];
const KEEPERS: [&str; 3] = ["k1", "k2", "k3"];

/// The keepers listen, and their cards are in `mixers`. Returns the command that arms a switch that
/// they mix and keep.
fn with_mixers(friends: &[&str]) -> (TestHomes, String) {
    let mut homes = TestHomes::asleep(friends);
    let arm = homes.with_three_keepers();
    let cards =
        KEEPERS.map(|name| fs::read_to_string(homes.path(&format!("{name}.card"))).unwrap());
    homes.write("mixers", cards.join("\n"));
    homes.write("message", "mixed");
    (homes, format!("{arm} --wait 1h --mixed-by mixers message"))
}

/// Each of these is online once, alone, until the sender has ended or waits only for other friends.
fn visit(homes: &mut TestHomes, sender: &mut Process, names: &[&str]) {
    for name in names {
        assert!(!sender.has_ended(), "before {name}: {}", homes.log("s"));
        homes.listen(name, "");
        wait_until("the visit is over", || {
            thread::sleep(Duration::from_millis(100));
            let listed = homes.run("list --home s").ok();
            let mut waits = listed
                .lines()
                .filter(|line| line.contains("waits for"))
                .peekable();
            let is_needed =
                |line: &str| line.contains(&format!("friend-{name}")) || line.contains("mixer");
            sender.has_ended() || waits.peek().is_some() && !waits.any(is_needed)
        });
        homes.kill(name);
    }
}

#[track_caller]
fn assert_succeeded(homes: &TestHomes, mut sender: Process) {
    let status = sender.0.try_wait().unwrap();
    assert!(
        status.is_some_and(|status| status.success()),
        "{}",
        homes.log("s")
    );
}

fn count(homes: &TestHomes, home: &str, extension: &str) -> usize {
    files_ending(&homes.path(home), extension).len()
}

#[test]
fn a_switch_is_armed_in_two_visits_in_any_order_and_has_no_trigger_before_the_last_go() {
    let (mut homes, arm) = with_mixers(&FRIENDS);
    let mut sender = homes.spawn(&arm, "s");
    visit(&mut homes, &mut sender, &["a", "b", "c"]);
    assert!(homes.log("s").contains("only if one of them is honest"));
    homes.run(&arm).fails(1, "sending this message already");
    drop(sender);

    let mut sender = homes.spawn("resume --home s", "s");
    visit(&mut homes, &mut sender, &["b"]);
    assert_eq!(FRIENDS.map(|name| count(&homes, name, "body")), [0, 1, 1]);
    assert_eq!(count(&homes, "", "trigger"), 0);
    visit(&mut homes, &mut sender, &["a"]);
    assert_succeeded(&homes, sender);

    // Two keepers are enough, and the early deposits must know their shares.
    FRIENDS.iter().for_each(|name| homes.listen(name, ""));
    assert_eq!(homes.switch()["at_risk"], false);
    ["k1", "k3"]
        .iter()
        .for_each(|name| homes.let_the_deadline_pass(name));
    wait_until("all have both shares", || {
        count(&homes, "k1", "trigger") + count(&homes, "k3", "trigger") == 0
    });
    assert_eq!(homes.readers_of(b"mixed").len(), 1);
    assert_eq!(FRIENDS.map(|name| count(&homes, name, "body")), [0; 3]);
}

#[test]
fn a_send_takes_three_visits_and_leaves_a_mixer_no_key_and_no_message() {
    let (mut homes, _) = with_mixers(&FRIENDS);
    homes.kill("k2");
    let send = "send --home s --to group --wait 1h message --mixed-by";
    let mut sender = homes.spawn(&format!("{send} mixers"), "s");
    wait_until("it names the mixer", || {
        homes.log("s").contains("waiting for the mixer friend-k2,")
            && homes
                .run("list --home s")
                .ok()
                .contains("waits for the mixer friend-k2,")
    });
    homes
        .run(&format!("{send} k1.card"))
        .fails(2, "on other terms");
    homes.listen("k2", "");
    visit(
        &mut homes,
        &mut sender,
        &["a", "b", "c", "b", "a", "c", "b"],
    );
    assert_succeeded(&homes, sender);
    FRIENDS.iter().for_each(|name| homes.listen(name, ""));
    assert_eq!(homes.readers_of(b"mixed").len(), 1);

    let sent = &homes.json("list --home s")["sent"][0];
    assert_eq!(sent["mixers"].as_array().unwrap().len(), 3);
    let log = homes.log("k1");
    assert!(
        log.contains("turn as a mixer for Sender") && !log.contains("visit"),
        "{log}"
    );
    let held = &homes.json("list --home k1")["held"][0];
    assert!(
        held["keys"] == serde_json::json!([]) && held["charged"] == 0,
        "{held}"
    );
    homes
        .run(&format!("erase --home s {}", sent["id"].as_str().unwrap()))
        .ok();
    assert_eq!(count(&homes, "", "round"), 0);
}

#[test]
fn several_sets_take_the_same_two_visits_and_are_spent_only_with_their_own_mixers() {
    let (mut homes, _) = with_mixers(&["a", "b"]);
    let prepare = "prepare --home s --to group --count 3 --wait 1h --mixed-by mixers";
    let mut sender = homes.spawn(prepare, "s");
    visit(&mut homes, &mut sender, &["b", "a", "b"]);
    assert_succeeded(&homes, sender);

    ["a", "b"].iter().for_each(|name| homes.listen(name, ""));
    let listed = homes.run("list --home s").ok();
    assert_eq!(
        listed
            .matches("mixed by friend-k1, friend-k2, friend-k3")
            .count(),
        3
    );
    let send = |flags: &str| homes.run(&format!("send --home s --to group {flags} message"));
    for flags in ["", "--mixed-by k1.card k2.card"] {
        let sent = send(flags);
        assert!(sent.err.contains("had other mixers"), "{}", sent.err);
        assert!(!listed.contains(&sent.ok()));
    }
    let unmixed = homes.run("prepare --home s --to group").ok();
    assert_ne!(send("--mixed-by k3.card").ok(), unmixed);
    assert!(listed.contains(&send("--mixed-by k3.card k1.card k2.card").ok()));
    assert_eq!(homes.readers_of(b"mixed").len(), 4);
}

#[test]
fn a_round_that_fails_after_an_early_deposit_arms_nothing_and_the_body_is_taken_back() {
    let (mut homes, arm) = with_mixers(&FRIENDS);
    let mut sender = homes.spawn(&arm, "s");
    visit(&mut homes, &mut sender, &["a", "b", "c", "b"]);
    // A home that was restored leaves its round. Of those who hold the body, only one is online then.
    fs::rename(homes.path("a"), homes.path("backup")).unwrap();
    copy_folder(&homes.path("backup"), &homes.path("a"));
    homes.listen("b", "");
    visit(&mut homes, &mut sender, &["a"]);
    let (status, said) = (sender.0.wait().unwrap(), homes.log("s"));
    assert_eq!(status.code(), Some(1), "{said}");
    assert!(
        said.contains("NOT armed") && said.contains("room at friend-c."),
        "{said}"
    );
    assert_eq!(
        ["s", "b", "c"].map(|name| count(&homes, name, "body")),
        [0, 0, 1]
    );
    assert_eq!(
        count(&homes, "", "trigger") + count(&homes, "s", "content"),
        0
    );

    let id = homes.run("list --home s").ok()[..32].to_owned();
    let disarm = format!("switch disarm {id} --home s");
    homes
        .run(&format!("erase --home s {id}"))
        .fails(1, "panini switch disarm");
    homes.listen("c", "");
    homes
        .run_with(&disarm, b"not the passphrase")
        .fails(2, "refused by friend-c");
    homes
        .follow(
            &said,
            "switch disarm",
            "--home s --passphrase-file passphrase",
        )
        .ok();
    assert_eq!(count(&homes, "c", "body"), 0);
    assert!(files_under(&homes.path("s/sender")).is_empty());
}

#[test]
fn a_listener_takes_part_only_if_a_mixer_that_it_trusts_is_among_them() {
    let (mut homes, _) = with_mixers(&["a", "b"]);
    homes.listen("a", "--trust-mixer k1.card k2.card");
    homes.listen("b", "");
    let send = |homes: &TestHomes, flags: &str| {
        homes.run(&format!("send --home s --to group {flags} message"))
    };
    for wait in ["", "--wait 1h"] {
        let said = send(&homes, &format!("{wait} --mixed-by k3.card"))
            .fails(1, "trusts none of these mixers")
            .err;
        assert!(
            said.contains("friend-a at") && !said.contains("friend-b at"),
            "{said}"
        );
        send(&homes, &format!("{wait} --mixed-by k3.card k2.card")).ok();
    }
    assert_eq!(homes.log("a").matches("refused a round").count(), 2);
    send(&homes, "").ok();
    assert_eq!(homes.readers_of(b"mixed").len(), 3);

    homes.listen("b", "--group group");
    let open = "--open-group --wait 1h --mixed-by mixers";
    send(&homes, open).fails(1, "trusts none of these mixers");
    homes.listen("b", "--group group --trust-mixer k3.card");
    send(&homes, open).ok();
    assert_eq!(homes.readers_of(b"mixed").len(), 4);
}

#[test]
fn a_wrong_choice_of_mixers_is_refused_with_its_cause() {
    let (mut homes, _) = with_mixers(&["a", "b"]);
    ["a", "b"].iter().for_each(|name| homes.listen(name, ""));
    let many = (0..14).map(|number| homes.settle(&format!("m{number}")));
    let many = Vec::from_iter(many).join("\n");
    homes.write("many", many);
    homes.kill("k3");
    for (flags, status, words) in [
        ("group message", 2, "friend-a is also a possible receiver"),
        ("mixers k1.card message", 2, "friend-k1 is given twice"),
        ("mixers many message", 2, "at most 16 mixers"),
        ("senders message", 2, "no address"),
        ("nowhere message", 2, "cannot read nowhere"),
        ("k1.card k2.card", 2, "the message file is missing"),
        ("mixers --mixers 64 message", 2, "cannot be used with"),
        ("mixers message", 1, "the mixer friend-k3 at"),
    ] {
        homes
            .run(&format!("send --home s --to group --mixed-by {flags}"))
            .fails(status, words);
    }
    assert!(homes.received().is_empty());
}

#[test]
fn a_home_that_is_restored_from_the_middle_of_an_arming_does_not_take_the_switch_for_unarmed() {
    let (mut homes, arm) = with_mixers(&["a", "b"]);
    let mut sender = homes.spawn(&arm, "s");
    visit(&mut homes, &mut sender, &["a", "b"]);
    copy_folder(&homes.path("s"), &homes.path("backup"));
    visit(&mut homes, &mut sender, &["a"]);
    assert_succeeded(&homes, sender);

    let id = homes.run("list --home backup").ok()[..32].to_owned();
    KEEPERS.iter().for_each(|name| homes.kill(name));
    homes.listen("b", "");
    homes
        .run(&format!("erase --home backup {id}"))
        .fails(1, "panini switch disarm");
    let disarm = format!("switch disarm {id} --home backup --passphrase-file passphrase");
    homes.run(&disarm).fails(1, "may have been armed since");
    KEEPERS
        .iter()
        .chain(&["a"])
        .for_each(|name| homes.listen(name, ""));
    homes.run(&disarm).fails(1, "IS armed");
    homes.run(&disarm).ok();
    assert_eq!(count(&homes, "", "trigger") + count(&homes, "a", "body"), 0);
}

#[test]
fn a_mixer_overwrites_its_layers_secret_when_it_has_taken_its_turn() {
    let (mut homes, _) = with_mixers(&["a", "b"]);
    let mut sender = homes.spawn(
        "prepare --home s --to group --wait 1h --mixed-by k1.card",
        "s",
    );
    visit(&mut homes, &mut sender, &["a"]);
    let before = fs::File::open(&files_ending(&homes.path("k1"), "round")[0]).unwrap();
    visit(&mut homes, &mut sender, &["b"]);
    let left = std::io::read_to_string(before).unwrap();
    assert!(!left.is_empty() && left.bytes().all(|byte| byte == 0));
}
