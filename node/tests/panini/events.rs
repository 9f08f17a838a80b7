//! `--on-event` and `--remind`.

use std::fs;

use serde_json::Value;

use crate::test_homes::{TestHomes, wait_until};

fn listen(homes: &mut TestHomes, name: &str, hook: &str) {
    let mut command = homes.command(&format!(
        "listen --home {name} --trust senders --inbox {name}-inbox"
    ));
    command.args(["--on-event", hook]);
    homes.listen_by(name, command);
}

/// The first `count` events in `<name>.events`, without their times.
fn events(homes: &TestHomes, name: &str, count: usize) -> Vec<Value> {
    let text = || fs::read_to_string(homes.path(&format!("{name}.events"))).unwrap_or_default();
    wait_until("the events have come", || {
        text().matches('\n').count() >= count
    });
    let parse = |line: &str| {
        let mut event: Value = serde_json::from_str(line).unwrap();
        event["at"]
            .take()
            .as_str()
            .unwrap()
            .parse::<jiff::Timestamp>()
            .unwrap();
        event
    };
    text().lines().map(parse).collect()
}

fn kinds(events: &[Value]) -> Vec<&str> {
    events
        .iter()
        .map(|event| event["event"].as_str().unwrap())
        .collect()
}

#[test]
fn picked_and_unpicked_receivers_get_the_same_events_and_a_keeper_reminds_once_for_each_deadline() {
    let mut homes = TestHomes::asleep(&["a", "b"]);
    let arm = homes.with_keeper();
    ["a", "b", "k"]
        .iter()
        .for_each(|name| listen(&mut homes, name, &format!("cat >> {name}.events")));
    let id = homes
        .run_with(&format!("{arm} --remind 1d -"), b"secret")
        .ok();
    for count in 1..=2 {
        homes
            .run("switch check-in --home s --passphrase-file passphrase")
            .ok();
        // The keeper must see the new deadline before it sees that one come near.
        std::thread::sleep(std::time::Duration::from_secs(2));
        homes.set_countdown("k", 3600, true);
        assert!(events(&homes, "k", count)[count - 1]["seconds_left"].as_u64() <= Some(3600));
    }
    homes.let_the_deadline_pass("k");
    assert_eq!(
        kinds(&events(&homes, "k", 4)),
        ["reminder", "reminder", "firing", "fired"]
    );
    let seen = events(&homes, "a", 2);
    assert_eq!(kinds(&seen), ["deposited", "arrived"]);
    assert!(seen[1]["id"] == id && seen[1]["size"] == 6 && seen[1]["sender_name"] == "Sender");
    assert_eq!(seen, events(&homes, "b", 2));
    assert_eq!(homes.readers_of(b"secret").len(), 1);
}

#[test]
fn a_hook_that_hangs_or_fails_holds_nothing_up() {
    let mut homes = TestHomes::asleep(&["a", "b"]);
    listen(&mut homes, "a", "while [ -e senders ]; do sleep 1; done");
    listen(&mut homes, "b", "exit 7");
    for _ in 0..3 {
        homes
            .run_with("send --home s --to group --actual 2 -", b"hello")
            .ok();
    }
    assert_eq!(homes.received().len(), 6);
    wait_until("the failure is logged", || {
        homes.log("b").contains("exit status: 7")
    });
}

#[test]
fn the_owner_is_reminded_of_a_switch_with_a_keeper_and_told_of_its_own() {
    let mut homes = TestHomes::listening(&["a", "b"]);
    let arm = homes.with_keeper();
    homes
        .run_with(
            &format!("{} --remind 2s -", arm.replace("7d", "3s")),
            b"kept",
        )
        .ok();
    homes
        .run_with("switch arm --home s --to group --after 1s -", b"own")
        .ok();
    let run = homes
        .command("switch run --home s")
        .args(["--on-event", "cat >> s.events"])
        .output();
    assert!(run.unwrap().status.success());
    let events = events(&homes, "s", 3);
    let mut kinds = kinds(&events);
    kinds.sort();
    assert_eq!(kinds, ["fired", "firing", "reminder"]);
}

#[test]
fn a_reminder_whose_hook_has_failed_is_tried_again() {
    let mut homes = TestHomes::listening(&["a"]);
    let arm = homes.with_keeper();
    listen(
        &mut homes,
        "k",
        "if mkdir tried; then exit 1; fi; cat >> k.events",
    );
    homes
        .run_with(&format!("{arm} --remind 1d -"), b"secret")
        .ok();
    homes.set_countdown("k", 3600, true);
    assert_eq!(kinds(&events(&homes, "k", 1)), ["reminder"]);
    assert!(homes.log("k").contains("will be tried again"));
}
