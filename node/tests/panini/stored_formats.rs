//! Homes and cards that earlier builds wrote still work. The fixtures' keys are public test keys.

use std::{
    collections::BTreeSet,
    fs,
    net::TcpListener,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    time::UNIX_EPOCH,
};

use crate::test_homes::{
    TestHomes, copy_folder, files_ending, files_under, wait_until, wait_until_tried,
};

pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/fixtures")
        .join(name)
}

/// A fixture's homes. Their cards fix their ports, so tests take turns by holding another.
fn asleep(name: &str) -> (Option<TcpListener>, TestHomes) {
    let mut turn = None;
    wait_until("the fixture's ports are free", || {
        turn = TcpListener::bind("127.77.0.1:7000").ok();
        turn.is_some()
    });
    let homes = TestHomes::asleep(&[]);
    copy_folder(&fixture(name), &homes.path(""));
    homes.write("senders", homes.run("card --home s").ok());
    homes.write("group", homes.run("card --home a").ok());
    (turn, homes)
}

/// The same, with `a` and `k` listening.
fn woken(name: &str) -> (Option<TcpListener>, TestHomes) {
    let (turn, mut homes) = asleep(name);
    homes.listen("a", "");
    homes.listen("k", "");
    (turn, homes)
}

/// A copy would leave its round, so this gives it the time and the birthmark of an original.
fn stay_in_round(homes: &TestHomes, name: &str) {
    let round = &files_ending(&homes.path(name), "round")[0];
    let (mut bytes, metadata) = (fs::read(round).unwrap(), round.metadata().unwrap());
    let born = metadata
        .created()
        .map(|born| born.duration_since(UNIX_EPOCH).unwrap().as_nanos());
    bytes[1..9].copy_from_slice(&jiff::Timestamp::now().as_millisecond().to_be_bytes());
    bytes[9..25].copy_from_slice(
        &born
            .unwrap_or(u128::from(metadata.ino()) << 64)
            .to_be_bytes(),
    );
    fs::write(round, bytes).unwrap();
}

#[test]
fn an_identity_of_format_1_prints_its_card_as_before_or_with_a_checksum() {
    let homes = TestHomes::asleep(&[]);
    copy_folder(&fixture("home-1"), &homes.path("h"));
    for (flag, card) in [("", "card-1.txt"), ("--checksum", "card-2.txt")] {
        assert_eq!(
            homes.run(&format!("card --home h {flag}")).out,
            fs::read_to_string(fixture(card)).unwrap()
        );
        fs::copy(fixture(card), homes.path("cards")).unwrap();
        homes
            .run("send --home h --to cards --actual 2 cards")
            .fails(2, "ask for 1 to 1");
    }
}

/// The sender `s` left a prepared set, a delivered anycast with an unfinished follow-up, an
/// unfinished arming, and a switch with the keeper `k`. All of them go to `a`.
#[test]
fn homes_with_every_kind_of_state_of_format_1_go_on_where_they_stopped() {
    let (_turn, homes) = woken("state-1");
    let listed = homes.run("list --home s").ok();
    let id = |state| listed.lines().find(|line| line.contains(state)).unwrap()[..32].to_owned();
    assert_eq!(
        homes
            .run_with("send --home s --to group -", b"prepared")
            .ok(),
        id("prepared")
    );
    let resumed = homes.run_with(
        "switch arm --home s --to group --after 1s -",
        b"unfinished switch",
    );
    assert!(resumed.err.contains("resuming"), "{}", resumed.err);
    let first = homes.run("resume --home s").ok();
    homes
        .run_with(
            &format!("send --home s --follow-up {first} -"),
            b"new follow-up",
        )
        .ok();
    homes.run("switch run --home s").ok();
    wait_until("the keeper has fired", || {
        files_ending(&homes.path("k"), "trigger").is_empty()
    });
    // The keeper answers a passphrase that is right with where the switch stands.
    homes
        .run_with("switch check-in --home s", b"a public test passphrase")
        .fails(1, "too late");
    ["a", "k"]
        .iter()
        .for_each(|name| wait_until_tried(&homes.path(name)));
    let files = files_under(&homes.path("a-inbox"));
    let mut received: Vec<String> = files
        .iter()
        .map(|file| fs::read_to_string(file).unwrap())
        .collect();
    received.sort();
    assert_eq!(
        received,
        [
            "acknowledged",
            "kept switch",
            "new follow-up",
            "prepared",
            "unfinished follow-up",
            "unfinished switch"
        ]
    );
}

/// The keeper `k` counts down a switch of `s`, and `a` has refused a message that was drawn.
#[test]
fn homes_with_a_countdown_and_a_message_that_went_out_remember_both() {
    let (_turn, homes) = woken("state-1-countdown");
    homes.write("message", vec![7; 500_000]);
    homes
        .run("send --home s --to group message")
        .fails(2, "--redraw");
    homes
        .run_with("switch check-in --home s", b"a public test passphrase")
        .ok();
    assert_eq!(homes.switch()["receivers"][0]["holds_body"], true);

    homes.let_the_deadline_pass("k");
    let inbox = || files_under(&homes.path("a-inbox"));
    wait_until("the switch has fired", || !inbox().is_empty());
    assert_eq!(fs::read(&inbox()[0]).unwrap(), b"kept switch");
}

/// `s` and `a` have a passphrase, and `a` has a sealed message. `s` has a switch with the keepers `k`
/// and `l`, an arming with them that is unfinished, and a send that waits for `b`.
#[test]
fn homes_with_a_passphrase_a_waiting_round_and_shared_triggers_go_on_where_they_stopped() {
    let (_turn, mut homes) = asleep("state-2");
    homes.write("pass", "a public test passphrase");
    // A receiver drops a round that has not been visited for 90 days.
    for round in files_under(&homes.path("a"))
        .iter()
        .filter(|file| file.parent().unwrap().ends_with("rounds"))
    {
        let mut bytes = fs::read(round).unwrap();
        bytes[1..9].copy_from_slice(&jiff::Timestamp::now().as_millisecond().to_be_bytes());
        fs::write(round, bytes).unwrap();
    }
    homes.listen("a", "--sealed");
    ["b", "k", "l"]
        .iter()
        .for_each(|name| homes.listen(name, ""));
    homes
        .run("switch check-in --home s --passphrase-file pass")
        .ok();
    ["k", "l"]
        .iter()
        .for_each(|keeper| homes.let_the_deadline_pass(keeper));
    let has_fired = || {
        ["k", "l"]
            .iter()
            .all(|keeper| files_ending(&homes.path(keeper), "trigger").is_empty())
    };
    wait_until("the switch has fired", has_fired);
    assert_eq!(
        homes
            .run("resume --home s --passphrase-file pass")
            .ok()
            .lines()
            .count(),
        2
    );

    let opened = homes
        .run("inbox open --home a --out out --passphrase-file pass")
        .ok();
    let opened = Vec::from_iter(
        opened
            .lines()
            .map(|path| (path, fs::read_to_string(homes.path(path)).unwrap())),
    );
    assert_eq!(
        opened,
        [
            ("out/sealed.txt", "sealed"),
            ("out/kept.txt", "kept switch"),
            ("out/waiting.txt", "waiting")
        ]
        .map(|(path, text)| (path, text.to_owned()))
    );
    assert!(homes.run("inbox --home a").ok().contains("deposited"));
    // An onion key that is stored needs no `tor` to give its address.
    assert_eq!(
        homes.run("card --home o --tor --tor-control 1").ok(),
        homes.run("card --home o").ok()
    );
}

/// `s` has sent `a`, whose home is sealed, a message that `a` has opened and a follow-up that it has
/// not, and has a second follow-up unfinished. With the keepers `k` and `l` it has an armed switch, one
/// whose disarming `a` has not heard of, and an unfinished arming. A preparation waits for `b`, and an
/// opening at `a` was killed.
#[test]
fn homes_with_checksums_tokens_and_keys_that_move_on_go_on_where_they_stopped() {
    let (_turn, mut homes) = asleep("state-3");
    homes.write("pass", "a public test passphrase");
    stay_in_round(&homes, "a");
    fs::create_dir(homes.path("interrupted")).unwrap();
    homes.run("inbox --home a").says("had left in interrupted");
    homes.listen("a", "--sealed");
    ["b", "k", "l"]
        .iter()
        .for_each(|name| homes.listen(name, ""));
    wait_until("the disarmed switch's body is gone", || {
        files_ending(&homes.path("a"), "body").len() == 4
    });
    let status = homes.run("switch status --home s").out;
    assert_eq!(status.matches("  disarmed (").count(), 1, "{status}");
    assert_eq!(homes.run("resume --home s").ok().lines().count(), 3);

    // The keepers' notes bring back what the owner has lost.
    homes.write("keeper", homes.run("card --home k").ok());
    fs::remove_dir_all(homes.path("s/switches")).unwrap();
    let checked_in = homes.json("switch check-in --home s --passphrase-file pass --keeper keeper");
    let switches = checked_in["switches"].as_array().unwrap();
    assert!(
        switches.len() == 2 && switches.iter().all(|switch| switch["at_risk"] == false),
        "{checked_in:#}"
    );

    let opened = homes
        .run("inbox open --home a --out out --passphrase-file pass")
        .ok();
    let texts = Vec::from_iter(
        opened
            .lines()
            .map(|path| fs::read_to_string(homes.path(path)).unwrap()),
    );
    assert_eq!(texts, ["first", "second", "third"]);
}

/// It is apart from the others, since a test process that opened it would dial only through Tor.
#[test]
fn a_home_of_format_3_still_dials_only_through_its_own_tor() {
    let homes = TestHomes::listening(&["a"]);
    copy_folder(&fixture("home-3"), &homes.path("o"));
    homes
        .run("prepare --home o --to group --tor-socks 1")
        .fails(3, "apt install tor");
    homes
        .run("listen --home o --trust senders --inbox in")
        .fails(3, "does not answer at 127.77.0.1:7009");
}

/// With the keeper `k`, `s` has a rehearsal, and a switch with a label and a longer period. Its
/// passphrase was changed while `a` was away. `r` was recovered from her sheet while `k` was away.
#[test]
fn homes_with_a_label_a_longer_period_and_a_new_passphrase_go_on_where_they_stopped() {
    let (_turn, mut homes) = asleep("state-3-year");
    assert!(
        homes
            .run("inbox --home a")
            .ok()
            .contains("from Owner (a rehearsal)")
    );
    homes.listen("a", "");
    homes.listen("k", "");
    homes.write("old", "a public test passphrase");
    homes.write("new", "a later public test passphrase");
    let status = homes.run("switch status --home s").ok();
    assert!(
        status.contains("“diary”  armed, fires in 30 days")
            && status.contains("“trial”  REHEARSAL"),
        "{status}"
    );
    let changed = homes.json("switch passphrase diary --home s --passphrase-file old --new-passphrase-file new --wait 2min");
    assert_eq!(changed["unheard"], serde_json::json!([]));
    let id = changed["id"].as_str().unwrap();
    homes
        .run(&format!(
            "switch check-in {id} --home r --passphrase-file new --for 1s"
        ))
        .ok();
    let inbox = || files_under(&homes.path("a-inbox"));
    wait_until("the switch has fired", || !inbox().is_empty());
    assert_eq!(fs::read(&inbox()[0]).unwrap(), b"kept switch");
}

/// The formats of the keys that a home holds as a receiver.
fn seals(homes: &TestHomes, name: &str) -> BTreeSet<u8> {
    let keys = files_ending(&homes.path(name), "key");
    keys.iter().map(|key| fs::read(key).unwrap()[1]).collect()
}

#[test]
fn a_classical_home_says_so_and_moves_to_a_hybrid_key_while_its_listener_runs() {
    const CLASSICAL: u8 = 0x81;
    const HYBRID: u8 = 0x84;
    let (_turn, mut homes) = asleep("state-3");
    homes.write("pass", "a public test passphrase");
    let earlier_identity = fs::read(homes.path("a/identity.json")).unwrap();
    let send = |homes: &TestHomes, text: &str| {
        homes
            .run_with("send --home s --to group -", text.as_bytes())
            .ok()
    };
    let open = |homes: &TestHomes, id: &str| {
        homes.run(&format!(
            "inbox open --home a --out out --passphrase-file pass {id}"
        ))
    };
    homes.listen("a", "--sealed");
    assert!(
        homes.log("a").contains("X25519 alone"),
        "{}",
        homes.log("a")
    );
    let before = send(&homes, "before");
    homes.run("inbox --home a").says("X25519 alone");
    assert_eq!(seals(&homes, "a"), [CLASSICAL].into());

    let opened = open(&homes, &before);
    assert!(
        opened.err.contains("now sealed with ML-KEM"),
        "{}",
        opened.err
    );
    // No time in the home is from before the opening, or it would show how long that took.
    let changed = |name: &str| homes.path(name).metadata().unwrap().modified().unwrap();
    assert!(changed("a/identity.json") >= changed(&opened.ok()));
    let after = send(&homes, "after");
    assert_eq!(seals(&homes, "a"), [HYBRID].into());
    assert!(!homes.run("inbox --home a").err.contains("X25519"));

    // Putting the earlier identity back is noticed, and loses nothing that was sealed since.
    homes.write("a/identity.json", earlier_identity);
    homes.run("list --home a").says("X25519 alone");
    let path = open(&homes, &after).ok();
    assert_eq!(fs::read(homes.path(&path)).unwrap(), b"after");
    assert!(!homes.run("list --home a").err.contains("X25519"));
}

/// `s` and `a` have hybrid keys, and `a` has a sealed message. With the mixer `k`, `s` has a prepared
/// set, a preparation that waits for `a`, and a switch that it cancelled when only `a` had the body.
#[test]
fn homes_with_hybrid_keys_mixers_and_an_early_deposit_go_on_where_they_stopped() {
    let (_turn, mut homes) = asleep("state-4");
    homes.write("pass", "a public test passphrase");
    homes.write("mixer", homes.run("card --home k").ok());
    stay_in_round(&homes, "k");
    homes.listen("a", "--sealed");
    homes.listen("k", "");
    let listed = homes.run("list --home s").ok();
    let id = |state| listed.lines().find(|line| line.contains(state)).unwrap()[..32].to_owned();
    let run =
        |line: &str| homes.run_with(&format!("{line} --home s --passphrase-file pass"), b"mixed");
    assert_eq!(
        run("send --to group --mixed-by mixer -").ok(),
        id("prepared")
    );
    assert_eq!(run("resume --wait 1h").ok(), id("waiting"));
    assert!(homes.run("inbox --home a").ok().contains("deposited"));
    run(&format!("switch disarm {}", id("erased"))).ok();
    assert!(!homes.run("inbox --home a").ok().contains("deposited"));
    let opened = homes
        .run("inbox open --home a --out out --passphrase-file pass")
        .ok();
    let texts = opened
        .lines()
        .map(|path| fs::read_to_string(homes.path(path)).unwrap());
    assert_eq!(Vec::from_iter(texts), ["sealed", "mixed"]);
}
