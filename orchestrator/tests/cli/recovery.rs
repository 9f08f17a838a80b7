//! The observer through crashes, and through a real network that freezes, dies and comes back.

use serde_json::Value;

use crate::harness::{Scratch, Signal, free_address, is_running, list, number, signal, until};

/// Waits until the summary's `field` has grown by `more`, and returns the summary.
#[track_caller]
fn grown(scratch: &Scratch, field: &str, more: f64) -> Value {
    let summary = || scratch.run("report o.db --json").exits(0).json();
    let goal = number(&summary()[field]) + more;
    until(|| Some(summary()).filter(|summary| number(&summary[field]) >= goal))
}

fn millis(time: &str) -> i64 {
    time.parse::<jiff::Timestamp>().unwrap().as_millisecond()
}

fn now() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

/// The kinds of the gaps that hold this moment.
fn gaps_at(summary: &Value, moment: i64) -> Vec<&str> {
    let holds = |gap: &&Value| {
        (millis(gap["from"].as_str().unwrap())..=millis(gap["to"].as_str().unwrap()))
            .contains(&moment)
    };
    list(&summary["gaps"])
        .iter()
        .filter(holds)
        .map(|gap| gap["kind"].as_str().unwrap())
        .collect()
}

#[test]
fn every_probe_and_gap_is_right_after_a_kill_a_frozen_gateway_and_a_restarted_network() {
    let scratch = Scratch::new();
    let listen = format!("--listen {}", free_address());
    let (mixnet, url) = scratch.mixnet(&listen);
    let command = format!(
        "observe --db o.db --network {url} --runtime process --cover off --interval 200ms --timeout 3s"
    );

    // The first observer's clients are frozen as it dies, so the gateway keeps their connections.
    let mut killed = scratch.start(&command);
    killed.wait_for("connected");
    let before = grown(&scratch, "received", 5.0);
    let old_prober = killed.node("prober");
    signal(old_prober, Signal::STOP);
    grown(&scratch, "sent", 2.0);
    killed.signal(Signal::KILL);
    killed.end();
    let while_dead = now();
    let after = scratch.run("report o.db --json").exits(0).json();
    assert!(
        number(&after["received"]) >= number(&before["received"])
            && number(&after["interrupted"]) >= 1.0
            && after["open"] == 0
    );
    let mut observer = scratch.start(&command);
    observer.wait_for("connected");
    grown(&scratch, "received", 5.0);
    if is_running(old_prober) {
        signal(old_prober, Signal::KILL);
    }

    mixnet.signal(Signal::STOP);
    observer.wait_for("no probe arrived");
    let while_frozen = now();
    let frozen = grown(&scratch, "lost", 5.0);
    mixnet.signal(Signal::CONT);
    grown(&scratch, "received", 20.0);

    drop(mixnet);
    grown(&scratch, "unreachable", 5.0);
    let while_gone = now();
    let (mixnet, _) = scratch.mixnet(&listen);
    grown(&scratch, "received", 5.0);
    let while_well = now();

    // Shutdown must not wait for a gateway that will never answer.
    mixnet.signal(Signal::STOP);
    observer.signal(Signal::TERM);
    observer.end().exits(130);

    let summary = scratch.run("report o.db --json").exits(0).json();
    assert_eq!(gaps_at(&summary, while_dead), ["not-running"], "{summary}");
    assert_eq!(gaps_at(&summary, while_frozen), ["stalled"], "{summary}");
    assert_eq!(gaps_at(&summary, while_gone), ["unreachable"], "{summary}");
    assert_eq!(gaps_at(&summary, while_well), [""; 0], "{summary}");
    // The stall is not one slow sample: each probe of it came late, with its own latency.
    assert!(
        number(&summary["late"]) >= number(&frozen["lost"]) - number(&after["lost"])
            && number(&summary["late"]) > 20.0,
        "{summary}"
    );
    assert!(
        number(&summary["latency_ms"]["max"]) > 10_000.0
            && number(&summary["latency_ms"]["min"]) > 0.0
    );
    assert!(number(&summary["reconnects"]) >= 1.0);

    // Each slot of the schedule has its row, but for the time when no observer ran.
    let csv = scratch.run("report o.db --csv").stdout;
    let row = |line: &str| {
        let fields: Vec<&str> = line.split(',').collect();
        (millis(fields[1]), fields[2] == "unreachable")
    };
    let rows: Vec<(i64, bool)> = csv.lines().skip(1).map(row).collect();
    assert_eq!(
        rows.len() as f64,
        number(&summary["sent"]) + number(&summary["unreachable"])
    );
    for invocation in rows.chunk_by(|a, b| (a.0 < while_dead) == (b.0 < while_dead)) {
        let slots = (invocation[invocation.len() - 1].0 - invocation[0].0) / 200 + 1;
        assert!(
            slots.abs_diff(invocation.len() as i64) <= 5,
            "{slots} slots, {} rows",
            invocation.len()
        );
    }
    assert!(
        rows.iter()
            .all(|(at, unsent)| !unsent || gaps_at(&summary, *at).contains(&"unreachable"))
    );
}

#[test]
fn clients_that_fall_silent_are_replaced_and_the_network_is_not_blamed() {
    let scratch = Scratch::new();
    let mut observer = scratch
        .start("observe --db o.db --runtime process --cover off --interval 500ms --timeout 2s");
    observer.wait_for("connected");
    grown(&scratch, "received", 2.0);
    let silent = observer.node("prober");
    signal(silent, Signal::STOP);
    observer.wait_for("no probe arrived");
    let while_silent = now();
    observer.wait_for("resumed");
    let summary = grown(&scratch, "received", 2.0);
    assert!(
        !is_running(silent) && summary["reconnects"] == 1 && summary["lost"] == 0,
        "{summary}"
    );
    assert_eq!(gaps_at(&summary, while_silent), ["stalled"]);
    observer.signal(Signal::INT);
    observer.end().exits(130);
}

#[test]
fn a_suspended_observer_records_a_gap_and_no_loss() {
    let scratch = Scratch::new();
    let observer = scratch
        .start("observe --db o.db --runtime process --cover off --interval 100ms --timeout 5s");
    observer.wait_for("connected");
    grown(&scratch, "received", 2.0);
    observer.signal(Signal::STOP);
    std::thread::sleep(std::time::Duration::from_secs(11));
    let while_suspended = now() - 1000;
    observer.signal(Signal::CONT);
    let summary = grown(&scratch, "received", 5.0);
    assert_eq!(
        (gaps_at(&summary, while_suspended), number(&summary["lost"])),
        (vec!["not-running"], 0.0)
    );
    assert!(
        number(&summary["max_lag_ms"]) < 10_000.0,
        "the missed slots were skipped, not sent in a burst"
    );
}

#[test]
fn an_observer_that_is_stopped_as_it_wakes_still_records_the_gap() {
    let scratch = Scratch::new();
    let mut observer = scratch.start("observe --db o.db --runtime process --cover off");
    observer.wait_for("connected");
    observer.signal(Signal::STOP);
    std::thread::sleep(std::time::Duration::from_secs(11));
    let while_suspended = now() - 1000;
    observer.signal(Signal::INT);
    observer.signal(Signal::CONT);
    observer.end().exits(130);
    let summary = scratch.run("report o.db --json").exits(0).json();
    assert_eq!(gaps_at(&summary, while_suspended), ["not-running"]);
}
