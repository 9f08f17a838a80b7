//! `kill -9` on either side, at any point of a send.

use std::{collections::BTreeMap, fs, thread, time::Instant};

use crate::test_homes::{TestHomes, files_ending, noise, wait_until};

/// Kills are spread evenly over the time that one send takes.
const KILLS: u32 = 20;

const SIZE: usize = 400_000;

/// Sends one message in each trial, and calls `crash` at another point of each.
fn trials(
    mut crash: impl FnMut(&mut TestHomes, &mut std::process::Child),
) -> (TestHomes, BTreeMap<String, Vec<u8>>) {
    let mut homes = TestHomes::listening(&["a", "b"]);
    let (mut sent, mut span) = (BTreeMap::new(), None);
    for trial in 0..=KILLS {
        let id = homes.run("prepare --home s --to group").ok();
        let message = noise(SIZE, trial.into());
        homes.write("message", &message);
        let start = Instant::now();
        let mut sender = homes.spawn("send --home s --to group message", "s");
        if let Some(span) = span {
            thread::sleep(span * trial / KILLS);
            crash(&mut homes, &mut sender.0);
        }
        sender.0.wait().unwrap();
        if span.is_none() {
            homes.received();
            span = Some(start.elapsed());
        }
        homes.run("resume --home s").ok();
        if homes.run("list --home s").ok().contains("prepared") {
            // The crash came before the draw, so the set must still be good.
            assert!(homes.readers_of(&message).is_empty());
            assert_eq!(homes.run("send --home s --to group message").ok(), id);
        }
        sent.insert(id, message);
    }
    (homes, sent)
}

fn assert_each_arrived_once(homes: &TestHomes, sent: &BTreeMap<String, Vec<u8>>) {
    let mut received: Vec<_> = homes
        .received()
        .into_iter()
        .map(|(_, bytes)| bytes)
        .collect();
    let mut expected: Vec<_> = sent.values().cloned().collect();
    received.sort();
    expected.sort();
    assert!(
        received == expected,
        "{} of {} arrived",
        received.len(),
        expected.len()
    );
    for leftover in ["body", "partial", "spool", "picked"] {
        assert_eq!(
            files_ending(&homes.path(""), leftover),
            [] as [std::path::PathBuf; 0]
        );
    }
}

#[test]
fn a_killed_sender_loses_no_set_and_adds_no_reader() {
    let (homes, sent) = trials(|_, sender| drop(sender.kill()));
    assert_each_arrived_once(&homes, &sent);
}

#[test]
fn a_killed_receiver_loses_no_key_and_no_message_and_shows_no_partial_file() {
    let (homes, sent) = trials(|homes, _| {
        homes.listeners.clear();
        assert!(
            homes
                .received()
                .iter()
                .all(|(_, bytes)| bytes.len() == SIZE)
        );
        ["a", "b"].iter().for_each(|name| homes.listen(name, ""));
    });
    assert_each_arrived_once(&homes, &sent);
}

#[test]
fn what_was_acknowledged_is_opened_after_a_crash() {
    let mut homes = TestHomes::listening(&["a", "b"]);
    // A file in the inbox's place holds both up between the acknowledgement and the opening.
    for inbox in ["a-inbox", "b-inbox"] {
        fs::remove_dir(homes.path(inbox)).unwrap();
        homes.write(inbox, "");
    }
    homes
        .run_with("send --home s --to group -", b"acknowledged")
        .ok();
    for name in ["a", "b"] {
        wait_until("it says so, picked or not", || {
            homes.log(name).contains("a ciphertext is kept")
        });
        homes.kill(name);
        fs::remove_file(homes.path(&format!("{name}-inbox"))).unwrap();
        homes.listen(name, "");
    }
    assert_eq!(homes.readers_of(b"acknowledged").len(), 1);
}

#[test]
fn a_home_has_one_listener() {
    let homes = TestHomes::listening(&["a"]);
    let line = "listen --home a --trust senders --inbox other";
    homes.run(line).fails(3, "cannot listen");
    homes
        .run(&format!("{line} --bind {}:8001", homes.host))
        .fails(3, "listening already");
}
