//! Errors whose advice is followed to the letter. The tests of each topic follow more of it.

use std::{
    fs,
    sync::{Arc, atomic::Ordering::SeqCst},
};

use crate::{
    mishaps::{AS_OWNER, CHECK_IN, DISARM, armed, flip_a_bit},
    relay::{BEFORE_THE_BODY, Relay},
    test_homes::{TestHomes, files_ending, files_under, noise, wait_until},
};

/// Each row is a command that is refused, the advice that it gets, and the command that takes it.
#[test]
fn a_refused_command_works_once_it_is_changed_as_advised() {
    let mut homes = TestHomes::listening(&["a", "b"]);
    let arm = homes.with_three_keepers();
    homes.write("m", "message");
    homes.write("empty", "# nobody\n");
    let (send, own) = (
        "send --home s --to group m",
        "switch arm --home s --to group --after 7d m",
    );
    let rows: [(&str, &str, &str); 14] = [
        (
            "card --home new",
            "run `panini init`",
            "init --home new --name new",
        ),
        (
            "init --home s --name s",
            "`panini card` prints its card",
            "card --home s",
        ),
        (
            "init --home m/below --name s",
            "give another --home",
            "init --home other --name s",
        ),
        (
            "send --home s --to empty m",
            "add the lines that `panini card` prints",
            send,
        ),
        ("send --home s --to m senders", "paste the whole line", send),
        (
            &format!("{send} --actual 3"),
            "ask for 1 to 2",
            &format!("{send} --actual 2"),
        ),
        (
            &format!("{send} --channel shuffle --network http://127.0.0.1:1"),
            "drop --network",
            &format!("{send} --channel shuffle"),
        ),
        (
            &format!("{send} --wait 1h --network http://127.0.0.1:1"),
            "--network or --wait",
            &format!("{send} --wait 1h"),
        ),
        (
            "prepare --home s --to group --wait 1h --count 100",
            "give a lower --count",
            "prepare --home s --to group --wait 1h --count 2",
        ),
        (
            &format!("{own} --passphrase-file passphrase"),
            "drop --passphrase-file",
            own,
        ),
        (
            &format!("{own} --remind 8d"),
            "shorter than --after",
            &format!("{own} --remind 1d"),
        ),
        (
            &format!("{} m", arm.replace("--threshold 2", "")),
            "such as --threshold 2",
            &format!("{arm} m"),
        ),
        (
            &arm,
            "name it last",
            &format!("{arm} -- m").replace("--home s", "--home s --timeout 100s"),
        ),
        ("send --home s --to - -", "give each its own", send),
    ];
    for (refused, advice, advised) in rows {
        homes.run(refused).fails(2, advice);
        homes.run(advised).ok();
    }
    let said = homes.run(DISARM).fails(2, "give the id of one").err;
    let id = homes.follow(&said, "switch status", "--home s").ok()[..32].to_owned();
    homes.run(&format!("{DISARM} {id}")).ok();
}

#[test]
fn an_id_that_is_not_known_leads_to_the_list_of_those_that_are() {
    let (homes, _, switch) = armed();
    let (sent, unknown) = (
        homes.run("send --home s --to group secret").ok(),
        "0".repeat(32),
    );
    for (line, listing, home, known) in [
        ("erase", "list", "s", &sent),
        ("resume", "list", "s", &sent),
        ("send secret --follow-up", "list", "s", &sent),
        ("switch disarm", "switch status", "s", &switch),
        ("inbox open --out out", "inbox", "a", &switch),
    ] {
        let said = homes
            .run(&format!("{line} {unknown} --home {home}"))
            .fails(2, "`panini")
            .err;
        assert!(
            homes
                .follow(&said, listing, &format!("--home {home}"))
                .ok()
                .contains(known)
        );
    }
    let said = homes
        .run(&format!("erase --home s {switch}"))
        .fails(2, "would not stop it")
        .err;
    homes.follow(&said, "switch disarm", AS_OWNER).ok();
    homes.run(&format!("erase --home s {switch}")).ok();
}

#[test]
fn a_listener_that_cannot_start_does_once_it_is_set_up_as_advised() {
    let mut homes = TestHomes::listening(&["a"]);
    let (listen, host) = ("listen --trust senders --inbox in --home", homes.host);
    homes.write("b.card", homes.run("init --home b --name b").ok());
    homes
        .run("send --home s --to b.card senders")
        .fails(2, "`panini card --address`");
    let said = homes.run(&format!("{listen} b")).fails(2, "no address").err;
    homes.write(
        "b.card",
        homes
            .follow(&said, "card", &format!("{host}:7001 --home b"))
            .ok(),
    );
    homes
        .run(&format!("{listen} b"))
        .fails(3, "stop what uses the port");
    homes
        .run(&format!("{listen} a --bind {host}:0"))
        .fails(3, "stop that `panini listen` first");
    homes.kill("a");
    homes
        .run("listen --home b --trust senders --inbox senders/in")
        .fails(2, "give --inbox a writable folder");
    homes
        .run(&format!("{listen} b --group group --min-group 5"))
        .fails(2, "lower --min-group");
    homes.listen("b", "--group group --min-group 2");
    homes.kill("b");

    let said = homes
        .run("listen --home b --trust senders --sealed")
        .fails(2, "has none")
        .err;
    homes.write("b.pass", "a long passphrase");
    homes
        .follow(&said, "passphrase set", "--home b --passphrase-file b.pass")
        .says("`panini listen --sealed`");
    homes.listen("b", "--sealed");
    homes
        .run("send --home s --to b.card --file-name note senders")
        .ok();
    let open = "inbox open --home b --passphrase-file b.pass --out";
    homes
        .run(&format!("{open} senders/out"))
        .fails(2, "give --out a writable folder");
    assert_eq!(homes.run(&format!("{open} out")).ok(), "out/note");
}

#[test]
fn a_refusal_ends_once_the_listener_does_as_advised() {
    let mut homes = TestHomes::listening(&["a", "b"]);
    let (send, arm) = (
        "send --home s --to group m",
        format!("{} m", homes.with_keeper()),
    );
    homes.write("m", noise(600_000, 1));
    homes.write("stranger", homes.run("init --home t --name t").ok());
    homes
        .run("send --home t --to group m")
        .fails(1, "add the card to the --trust file");
    homes.write(
        "senders",
        homes.run("card --home s").ok() + "\n" + &homes.run("card --home t").ok(),
    );
    ["a", "b"].iter().for_each(|name| homes.listen(name, ""));
    homes.run("send --home t --to group m").ok();

    homes.listen("a", "--quota 1MB");
    homes.run(send).ok();
    homes.received();
    let said = homes.run(send).fails(1, "exceeds your quota").err;
    homes.follow(&said, "tidy", "--home a").ok();
    homes.run(send).ok();

    homes.listen("a", "--group group --min-group 2");
    homes.run(send).fails(1, "send with --open-group");
    homes.run(&format!("{send} --open-group")).ok();

    homes.listen("a", "");
    homes.listen("k", "--max-switches 0");
    homes.run(&arm).fails(1, "raise --max-switches");
    homes.listen("k", "--max-switches 1");
    homes.run(&arm).ok();
}

/// Returns what the send said, with its relay cutting off `a`.
pub fn broken_off(command: &str) -> (TestHomes, Arc<Relay>, String) {
    let mut homes = TestHomes::asleep(&["a", "b"]);
    let relay = Relay::before(&mut homes, "a", BEFORE_THE_BODY);
    homes.listen("b", "");
    homes.write("m", noise(500_000, 1));
    let said = homes
        .run(&format!("{command} --retry-for 0s"))
        .fails(1, "without a second draw")
        .err;
    relay.cut_after.store(usize::MAX, SeqCst);
    (homes, relay, said)
}

#[test]
fn every_way_that_is_offered_out_of_an_unfinished_send_works() {
    let send = "send --home s --to group m";
    let (homes, _relay, said) = broken_off(send);
    let other_terms = homes
        .run(&format!("{send} --actual 2"))
        .fails(2, "add --redraw")
        .err;
    homes.write("fewer", homes.run("card --home a").ok());
    let other_group = homes
        .run("send --home s --to fewer m")
        .fails(2, "--redraw")
        .err;
    let unfinished = homes
        .run("send --home s --to group senders")
        .says("is unfinished");
    assert!(
        [other_terms, unfinished]
            .iter()
            .all(|said| said.contains("`panini resume"))
    );
    let id = homes.follow(&said, "resume", "--home s").ok();
    assert!(other_group.contains(&format!("`panini resume {id}`")));
    assert_eq!(homes.readers_of(&noise(500_000, 1)).len(), 1);

    let (homes, _relay, _) = broken_off(send);
    flip_a_bit(
        &files_under(&homes.path("s/sender"))
            .into_iter()
            .max_by_key(|file| file.metadata().unwrap().len())
            .unwrap(),
    );
    let said = homes
        .run("resume --home s")
        .fails(1, "is damaged in this home")
        .err;
    homes.follow(&said, "erase", "--home s").ok();
    homes.run(send).ok();
}

#[test]
fn an_unfinished_arming_is_finished_or_cancelled_as_status_advises() {
    for advised in ["resume", "erase"] {
        let (homes, ..) = broken_off("switch arm --home s --to group --after 7d m");
        let said = homes.run("switch status --home s").err;
        homes.follow(&said, advised, "--home s").ok();
        assert_eq!(homes.switch()["state"] == "armed", advised == "resume");
        assert_eq!(
            files_ending(&homes.path("b"), "body").is_empty(),
            advised == "erase"
        );
    }
}

#[test]
fn a_waiting_send_goes_on_or_is_cancelled_as_advised() {
    for (advised, readers) in [("resume", 1), ("erase", 0)] {
        let mut homes = TestHomes::asleep(&["a", "b"]);
        homes.listen("a", "");
        let send = "send --home s --to group senders --wait 1s";
        let said = homes.run(send).fails(1, "nothing was sent yet").err;
        let waiting = homes
            .run(&format!("{send} --actual 2"))
            .fails(2, "on other terms")
            .err;
        homes.listen("b", "");
        homes
            .follow(
                if readers == 1 { &said } else { &waiting },
                advised,
                "--home s",
            )
            .ok();
        assert_eq!(homes.received().len(), readers);
        assert!(!homes.run("list --home s").ok().contains("waits"));
    }
}

#[test]
fn someone_who_has_moved_is_reached_as_advised() {
    let (mut homes, ..) = armed();
    let host = homes.host;
    homes.kill("k");
    let said = homes.run(CHECK_IN).fails(1, "give it with --keeper").err;
    let moved = homes.follow(&said, "card", &format!("{host}:8001 --home k"));
    homes.write("keeper", &moved.out);
    moved.says("start `panini listen` again");
    homes.listen("k", "");
    homes.run(&format!("{CHECK_IN} --keeper keeper")).ok();

    homes.move_house("a", 8002);
    let said = homes.run(CHECK_IN).says("If one has moved");
    fs::copy(homes.path("a.card"), homes.path("group")).unwrap();
    homes.follow(&said, "switch check-in", AS_OWNER).ok();
    assert_eq!(homes.switch()["at_risk"], false);

    homes.move_house("b", 8003);
    let said = homes
        .run("update-cards --home s b.card")
        .says("does not know the new addresses");
    homes.follow(&said, "switch check-in", AS_OWNER).ok();
    homes.release("k");
    assert_eq!(homes.readers_of(b"secret"), ["a", "b"]);
}

#[test]
fn a_disarming_that_fell_short_is_finished_or_given_up_as_advised() {
    let (mut homes, ..) = armed();
    ["k", "b"].iter().for_each(|name| homes.kill(name));
    let said = homes.run(DISARM).fails(1, "NOT disarmed").err;
    ["k", "b"].iter().for_each(|name| homes.listen(name, ""));
    homes.follow(&said, "switch disarm", AS_OWNER).ok();
    assert!(files_ending(&homes.path(""), "trigger").is_empty());

    let (mut homes, ..) = armed();
    homes.kill("k");
    let said = homes
        .run(DISARM)
        .fails(1, "If the keepers are gone for good")
        .err;
    homes.follow(&said, "erase", "--home s").ok();
    homes.listen("k", "");
    homes.release("k");
    assert!(homes.received().is_empty() && homes.switch().is_null());
}

#[test]
fn a_switch_without_a_keeper_fires_once_it_is_run_as_advised() {
    let homes = TestHomes::listening(&["a"]);
    let said = homes
        .run_with("switch arm --home s --to group --after 1s -", b"own")
        .says("that is not running");
    homes.follow(&said, "switch run", "--home s").ok();
    wait_until("it is read", || homes.readers_of(b"own") == ["a"]);
}

#[test]
fn a_damaged_ciphertext_in_a_sealed_inbox_is_cleared_away_as_advised() {
    let mut homes = TestHomes::asleep(&["a"]);
    homes.protect("a");
    homes.listen("a", "--sealed");
    homes.run("send --home s --to group senders").ok();
    flip_a_bit(&files_ending(&homes.path("a"), "body")[0]);
    let open = "inbox open --home a --out out --passphrase-file a.pass";
    let said = homes.run(open).fails(1, "Without a backup").err;
    homes.follow(&said, "erase", "--home a").ok();
    homes.run(open).says("there is nothing to open");
}
