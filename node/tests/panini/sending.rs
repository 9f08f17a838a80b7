//! Sends, prepared sets, follow-ups and erasure.

use std::{fs, io::Write, process::Stdio, sync::atomic::Ordering::SeqCst, thread};

use rustix::process::{Pid, Signal, kill_process};

use crate::{
    relay::{BEFORE_THE_BODY, Relay},
    test_homes::{Process, TestHomes, copy_folder, files_ending, files_under, noise, wait_until},
};

#[cfg(feature = "nym")]
#[test]
fn two_of_three_listeners_get_the_file_by_the_shuffle_and_over_nym() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let mixnet = runtime
        .block_on(panini_mixnet::Mixnet::start(
            &Default::default(),
            ([127, 0, 0, 1], 0).into(),
            1,
        ))
        .unwrap();
    let network = format!("--network {}", mixnet.url());
    let mut homes = TestHomes::asleep(&["a", "b", "c"]);
    ["a", "b", "c"]
        .iter()
        .for_each(|name| homes.listen(name, &network));
    for flags in ["", &network] {
        let message = format!("\0exactly these bytes\r\n{flags}");
        let line = format!("send --home s --to group --actual 2 {flags} -");
        let ran = homes.run_with(&line, message.as_bytes());
        assert_eq!(
            ran.err.contains("Nym does not hide delays"),
            !flags.is_empty()
        );
        let id = ran.ok();
        let readers = homes.readers_of(message.as_bytes());
        assert_eq!(readers.len(), 2);
        let name = format!(
            "{id}-from-{}",
            homes.json("card --home s")["key"].as_str().unwrap()
        );
        assert!(
            homes
                .path(&format!("{}-inbox", readers[0]))
                .join(name)
                .exists()
        );
    }
    let defended = format!("send --home s --to group {network} --align --hold 300ms");
    homes
        .run(&format!("{defended} --timeout 500ms group"))
        .fails(2, "half of --timeout");
    homes.run_with(&format!("{defended} -"), b"held").ok();
    assert_eq!(homes.readers_of(b"held").len(), 1);
    homes.listen("c", "");
    homes
        .run(&format!(
            "send --home s --to group --channel NYM {network} group"
        ))
        .fails(1, "your --network\n    friend-c");
    assert_eq!(homes.received().len(), 5);
}

#[test]
fn a_bad_order_is_refused_before_anyone_is_dialled() {
    let homes = TestHomes::asleep(&["a", "b"]);
    fs::File::create(homes.path("huge"))
        .unwrap()
        .set_len((64 << 30) + 1)
        .unwrap();
    for (flags, words) in [
        ("--actual 3 group", "ask for 1 to 2"),
        ("--actual 0 group", "ask for 1 to 2"),
        ("--channel nym group", "needs --network"),
        ("--timeout 2h group", "--timeout"),
        ("absent", "cannot read absent"),
        ("s", "a folder of its own"),
        ("huge", "64 GiB"),
    ] {
        homes
            .run(&format!("send --home s --to group {flags}"))
            .fails(2, words);
    }
    homes
        .run(&format!(
            "send --home s --follow-up {} group",
            "0".repeat(32)
        ))
        .fails(2, "no drawn keys");
    homes
        .run("send --home s --to group --actual 2 group")
        .fails(1, "hides nothing");
}

#[test]
fn everyone_who_cannot_take_part_is_named_and_nothing_is_sent() {
    let mut homes = TestHomes::listening(&["a", "b", "c", "d"]);
    homes.run("prepare --home s --to group").ok();
    homes.kill("b");
    homes.listen("d", "--quota 10");
    homes.write("others", homes.run("card --home a").ok());
    homes.listen_by(
        "c",
        homes.command("listen --home c --trust others --inbox c-inbox"),
    );
    let ran = homes
        .run("send --home s --to group group")
        .fails(1, "nothing was sent");
    for (name, why) in [
        ("b", "nothing listens"),
        ("c", "does not trust"),
        ("d", "quota"),
    ] {
        assert!(
            ran.err
                .lines()
                .any(|line| line.contains(&format!("friend-{name}")) && line.contains(why)),
            "{}",
            ran.err
        );
    }
    assert!(!ran.err.contains("friend-a"));
    assert_eq!(homes.json("list --home s")["sent"][0]["state"], "prepared");
    assert!(files_ending(&homes.path(""), "body").is_empty());
}

#[test]
fn a_broken_off_send_resumes_the_same_draw_where_it_stopped() {
    let mut homes = TestHomes::asleep(&["a", "b"]);
    let relay = Relay::before(&mut homes, "a", 2_000_000);
    homes.listen("b", "");
    let message = noise(3_000_000, 1);
    homes.write("message", &message);
    let line = "send --home s --to group --retry-for 0s message";
    homes
        .run(line)
        .fails(1, "friend-a")
        .fails(1, "panini resume");
    let id = homes.json("list --home s")["sent"][0]["id"].clone();
    homes
        .run(&format!("{line} --actual 2"))
        .fails(2, "drawn for this group already");
    // The one that has acknowledged is not needed again.
    homes.received();
    homes.kill("b");
    assert_eq!(homes.json(&line.replace("0s", "1m"))["id"], id);
    assert!(relay.carried.load(SeqCst) < 4_000_000);
    assert_eq!(
        (homes.readers_of(&message).len(), homes.received().len()),
        (1, 1)
    );
    assert!(files_ending(&homes.path(""), "body").is_empty());
}

#[test]
fn an_altered_or_truncated_ciphertext_reaches_no_inbox() {
    let mut homes = TestHomes::asleep(&["a"]);
    let relay = Relay::before(&mut homes, "a", BEFORE_THE_BODY);
    homes.write("message", noise(1_000_000, 1));
    homes
        .run("send --home s --to group --retry-for 0s message")
        .fails(1, "panini resume");
    relay.cut_after.store(usize::MAX, SeqCst);
    let spool = &files_ending(&homes.path("s"), "body")[0];
    let intact = fs::read(spool).unwrap();
    let mut altered = intact.clone();
    altered[900_000] ^= 1;
    for bytes in [&altered[..], &intact[..900_000]] {
        fs::write(spool, bytes).unwrap();
        homes
            .run("resume --home s --retry-for 0s")
            .fails(1, "is damaged in this home");
        assert!(homes.received().is_empty());
    }
    fs::write(spool, intact).unwrap();
    homes.run("resume --home s").ok();
    assert_eq!(homes.readers_of(&noise(1_000_000, 1)), ["a"]);
}

#[test]
fn prepared_sets_outlast_restarts_and_each_is_spent_once() {
    let mut homes = TestHomes::listening(&["a", "b", "c"]);
    let prepared = homes.run("prepare --home s --to group --count 2").ok();
    ["a", "b", "c"]
        .iter()
        .for_each(|name| homes.listen(name, ""));
    let cards = fs::read_to_string(homes.path("group")).unwrap();
    homes.write("group", cards.lines().rev().collect::<Vec<_>>().join("\n"));
    let homes = &homes;
    let sends = thread::scope(|scope| {
        let send =
            |byte| scope.spawn(move || homes.run_with("send --home s --to group -", &[byte]));
        [0, 1, 2, 3].map(send).map(|send| send.join().unwrap())
    });
    for ran in &sends {
        assert_eq!(
            ran.err.contains("collecting keys"),
            !prepared.contains(ran.out.trim())
        );
    }
    let mut ids = sends.map(|ran| ran.ok());
    ids.sort();
    assert!(ids.windows(2).all(|pair| pair[0] != pair[1]));
    assert!(prepared.lines().all(|id| ids.contains(&id.into())));
    assert!((0..4).all(|byte| homes.readers_of(&[byte]).len() == 1));
}

#[test]
fn a_set_whose_key_one_receiver_has_erased_is_passed_over() {
    let homes = TestHomes::listening(&["a", "b"]);
    let stale = homes.run("prepare --home s --to group").ok();
    homes.run(&format!("erase --home a {stale}")).ok();
    let id = homes.run_with("send --home s --to group -", b"").ok();
    assert_eq!(homes.readers_of(b"").len(), 1);
    assert_eq!(
        homes.json("list --home b")["held"][0]["keys"],
        serde_json::json!([id])
    );
}

#[test]
fn a_home_restored_from_a_backup_does_not_spend_a_set_again() {
    let homes = TestHomes::listening(&["a", "b"]);
    let id = homes.run("prepare --home s --to group").ok();
    copy_folder(&homes.path("s"), &homes.path("backup"));
    assert_eq!(homes.run("send --home s --to group group").ok(), id);
    assert_ne!(homes.run("send --home backup --to group senders").ok(), id);
    homes
        .run(&format!("send --home s --follow-up {id} group"))
        .ok();
}

#[test]
fn an_interrupted_send_leaves_no_ciphertext_behind() {
    let homes = TestHomes::asleep(&["a", "b"]);
    let mut command = homes.command("send --home s --to group -");
    let mut sender = Process(
        command
            .stdin(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    sender
        .0
        .stdin
        .as_ref()
        .unwrap()
        .write_all(&noise(1 << 20, 1))
        .unwrap();
    assert_eq!(files_ending(&homes.path("s"), "spool").len(), 1);
    kill_process(Pid::from_child(&sender.0), Signal::INT).unwrap();
    wait_until("it ends", || sender.0.try_wait().unwrap().is_some());
    assert_eq!(sender.0.wait().unwrap().code(), Some(130));
    assert!(files_under(&homes.path("s/sender")).is_empty());
}

#[test]
fn follow_ups_reach_the_same_receivers_until_either_side_erases() {
    let mut homes = TestHomes::listening(&["a", "b", "c", "d"]);
    let id = homes
        .run_with("send --home s --to group --actual 2 -", b"first")
        .ok();
    let (readers, follow_up) = (
        homes.readers_of(b"first"),
        format!("send --home s --follow-up {id} -"),
    );
    ["a", "b", "c", "d"]
        .iter()
        .for_each(|name| homes.listen(name, ""));
    for message in [b"second", b"third!"] {
        assert_eq!(homes.run_with(&follow_up, message).ok(), id);
        assert_eq!(homes.readers_of(message), readers);
    }
    let held = homes.json("list --home a");
    assert!(
        ["b", "c", "d"]
            .iter()
            .all(|name| homes.json(&format!("list --home {name}")) == held)
    );
    homes.run(&format!("erase --home {} {id}", readers[0])).ok();
    homes
        .run_with(&follow_up, b"fourth")
        .fails(1, &format!("friend-{}", readers[0]));
    assert_eq!(homes.readers_of(b"fourth"), readers[1..]);

    // A second name for the file shows that its bytes are overwritten, and not just unlinked.
    fs::hard_link(
        &files_ending(&homes.path("s"), "keys")[0],
        homes.path("link"),
    )
    .unwrap();
    homes.kill("d");
    homes
        .run(&format!("erase --home s {id}"))
        .fails(1, "friend-d");
    let left = fs::read(homes.path("link")).unwrap();
    assert!(left.len() > 64 && left.iter().all(|byte| *byte == 0));
    homes
        .run_with(&follow_up, b"fifth")
        .fails(2, "no drawn keys");
    homes.listen("d", "");
    homes.run(&format!("erase --home s {id}")).ok();
    assert!(
        files_under(&homes.path("s/sender")).is_empty()
            && files_ending(&homes.path(""), "key").is_empty()
    );
    assert_eq!(homes.received().len(), 7);
}

#[test]
fn a_large_file_is_streamed_in_little_memory() {
    let homes = TestHomes::listening(&["a"]);
    let message = noise(100 << 20, 1);
    homes.write("message", &message);
    let peak = |id: u32| {
        let status = fs::read_to_string(format!("/proc/{id}/status")).unwrap_or_default();
        status.lines().find_map(|line| {
            line.strip_prefix("VmHWM:")?
                .trim_end_matches("kB")
                .trim()
                .parse::<u64>()
                .ok()
        })
    };
    let (mut sender, mut senders_peak) =
        (homes.spawn("send --home s --to group message", "s"), None);
    wait_until("it is sent", || {
        senders_peak = peak(sender.0.id()).or(senders_peak);
        sender.0.try_wait().unwrap().is_some()
    });
    assert_eq!(homes.readers_of(&message), ["a"]);
    for kib in [senders_peak, peak(homes.listeners["a"].0.id())] {
        assert!(kib.unwrap() < 64 << 10, "{kib:?}");
    }
}

#[test]
fn the_same_send_gets_no_second_draw_while_the_first_still_runs() {
    let mut homes = TestHomes::asleep(&["a", "b"]);
    // No piece of the body gets through, so the first send keeps trying.
    Relay::before(&mut homes, "a", BEFORE_THE_BODY);
    homes.write("message", noise(500_000, 1));
    homes.listen("b", "");
    let line = "send --home s --to group message";
    // Both start before either has drawn, and the third after.
    let mut sends = ["first", "second"].map(|log| homes.spawn(line, log));
    wait_until("one has given way", || {
        sends
            .iter_mut()
            .any(|send| send.0.try_wait().unwrap().is_some())
    });
    let logs = homes.log("first") + &homes.log("second");
    assert_eq!(
        logs.matches("another panini is sending").count(),
        1,
        "{logs}"
    );
    let listed = homes.run("list --home s").ok();
    let drawn: Vec<_> = listed
        .lines()
        .filter(|line| line.contains("unfinished"))
        .collect();
    assert_eq!(drawn.len(), 1);
    homes
        .run(line)
        .fails(1, &format!("already, as anycast {}", &drawn[0][..32]));
}
