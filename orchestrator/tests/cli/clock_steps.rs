//! The observer while its wall clock is set, by libfaketime.

use serde_json::json;

use crate::harness::{ORCHESTRATOR, Scratch, command, have, number};

#[test]
fn setting_the_wall_clock_back_and_forward_leaves_no_gap() {
    if !have("faketime now true") {
        return;
    }
    let scratch = Scratch::new();
    let set_clock = |offset: &str| {
        scratch.write("next-offset", offset);
        std::fs::rename(scratch.path("next-offset"), scratch.path("offset")).unwrap();
    };
    set_clock("+0");
    // Without its variable, the library reads the offset from the file at every call.
    let mut observe = command("faketime -m --exclude-monotonic now env -u FAKETIME");
    observe
        .env("FAKETIME_TIMESTAMP_FILE", scratch.path("offset"))
        .env("FAKETIME_NO_CACHE", "1")
        .arg(ORCHESTRATOR)
        .args("observe --db o.db --runtime process --cover off --json".split(' '))
        .args("--interval 100ms --count 100".split(' '));
    let mut observer = scratch.spawn(&mut observe);
    observer.wait_for("connected");
    set_clock("-1h");
    observer.wait_for("set back by 3600 s");
    set_clock("+1h");
    observer.wait_for("set forward by 7200 s");
    let summary = observer.end().exits(0).json();
    assert_eq!(
        (&summary["gaps"], &summary["received"]),
        (&json!([]), &json!(100))
    );
    assert!(number(&summary["latency_ms"]["max"]) < 3_000_000.0);
}
