//! The observer on a healthy network, and the care it takes of files.

use std::fs;

use serde_json::json;

use crate::harness::{Scratch, free_address, http_get, list, number, wait_until};

const OBSERVE: &str = "observe --runtime process --cover off --db o.db";

#[test]
fn a_restart_continues_the_series_and_the_time_between_is_a_gap() {
    let scratch = Scratch::new();
    scratch
        .run(&format!("{OBSERVE} --interval 20ms --count 7"))
        .exits(0)
        .says("7 received");
    let summary = scratch
        .run(&format!(
            "{OBSERVE} --interval 100ms --duration 500ms --json"
        ))
        .exits(0)
        .json();
    assert_eq!(
        [&summary["sent"], &summary["received"], &summary["lost"]],
        [12, 12, 0]
    );
    assert_eq!(
        (list(&summary["gaps"]).len(), &summary["gaps"][0]["kind"]),
        (1, &json!("not-running"))
    );
    let csv = scratch.run("report o.db --csv").exits(0).stdout;
    let rows: Vec<Vec<&str>> = csv
        .lines()
        .skip(1)
        .map(|line| line.split(',').collect())
        .collect();
    assert_eq!(rows.len(), 12);
    assert!(
        rows.iter()
            .all(|row| row[2] == "received" && row[6].len() > 40 && row[8] == "1.21.6")
    );
    assert_eq!(
        rows.iter()
            .map(|row| row[3].parse().unwrap())
            .fold(0.0, f64::max),
        number(&summary["latency_ms"]["max"])
    );
    scratch.run("report o.db --timezone Asia/Tokyo").exits(0);
    assert!(scratch.read("o.html").contains("Asia/Tokyo"));
    let mode: String = rusqlite::Connection::open(scratch.path("o.db"))
        .unwrap()
        .query_row("PRAGMA journal_mode", [], |row| row.get(0))
        .unwrap();
    assert_eq!(mode, "wal");
}

#[test]
fn probes_leave_on_schedule_while_earlier_ones_are_out_and_late_ones_keep_their_latency() {
    let scratch = Scratch::new();
    scratch.write("slow.toml", "[link]\ndelay = \"400ms\"");
    let summary = scratch
        .run(&format!(
            "{OBSERVE} --network slow.toml --interval 20ms --count 10 --timeout 1s --json"
        ))
        .exits(0)
        .json();
    assert_eq!(
        [&summary["sent"], &summary["late"], &summary["lost"]],
        [10, 10, 0]
    );
    assert!(number(&summary["latency_ms"]["min"]) >= 2400.0);
    let csv = scratch.run("report o.db --csv").stdout;
    let times: Vec<i64> = csv
        .lines()
        .skip(1)
        .map(|line| {
            line.split(',')
                .nth(1)
                .unwrap()
                .parse::<jiff::Timestamp>()
                .unwrap()
                .as_millisecond()
        })
        .collect();
    assert!(
        times[9] - times[0] < 2400,
        "the last probe left before the first could arrive"
    );
}

#[test]
fn a_lost_probe_is_not_an_unreachable_network() {
    let scratch = Scratch::new();
    scratch.write("void.toml", "[link]\nloss = 1.0");
    let lost = scratch
        .run(&format!(
            "{OBSERVE} --network void.toml --interval 20ms --count 3 --timeout 200ms --json"
        ))
        .exits(0)
        .json();
    assert_eq!(
        (
            [&lost["lost"], &lost["unreachable"]],
            &lost["latency_ms"]["p50"]
        ),
        ([&json!(3), &json!(0)], &json!(null))
    );
    let away = scratch
        .run(&format!(
            "{OBSERVE}2 --network http://{} --interval 20ms --count 3 --json",
            free_address()
        ))
        .exits(3)
        .json();
    assert_eq!(
        [&away["sent"], &away["lost"], &away["unreachable"]],
        [0, 0, 3]
    );
    assert_eq!(away["gaps"][0]["kind"], "unreachable");
}

#[test]
fn the_cover_streams_cost_is_told_before_an_outside_network_is_used() {
    let ended = Scratch::new().run(&format!(
        "observe --db o.db --runtime process --cover on --count 1 --network http://{}",
        free_address()
    ));
    assert!(
        ended.stderr.find("about 40 GB a day").unwrap()
            < ended.stderr.find("cannot be reached").unwrap()
    );
}

#[test]
fn a_second_observer_is_refused_while_reports_and_the_live_page_work() {
    let scratch = Scratch::new();
    let observer = scratch.start(&format!("{OBSERVE} --interval 50ms --listen 0"));
    let address = observer.listening();
    assert!(address.starts_with("127.0.0.1:"));
    observer.wait_for("connected");
    wait_until(|| number(&scratch.run("report o.db --json").exits(0).json()["received"]) > 3.0);
    std::os::unix::fs::symlink("o.db", scratch.path("o.db-link")).unwrap();
    for name in ["", "-link"] {
        scratch
            .run(&format!("{OBSERVE}{name}"))
            .exits(2)
            .says("another observer");
    }
    assert!(http_get(&address, "/").unwrap().contains("<svg"));
    let received = number(&scratch.run("report o.db --json").json()["received"]);
    wait_until(|| {
        number(&scratch.run("report o.db --json").exits(0).json()["received"]) > received
    });
}

#[test]
fn a_file_of_another_network_program_or_release_is_refused_untouched() {
    let scratch = Scratch::new();
    fs::create_dir(scratch.path("d")).unwrap();
    let sql = |name: &str, sql: &str| {
        rusqlite::Connection::open(scratch.path(name))
            .unwrap()
            .execute_batch(sql)
            .unwrap()
    };
    for name in ["d/network.db", "d/later.db"] {
        fs::copy(crate::harness::fixture("observer-1.db"), scratch.path(name)).unwrap();
    }
    sql("d/later.db", "PRAGMA user_version = 99");
    sql(
        "d/foreign.db",
        "PRAGMA journal_mode = WAL; CREATE TABLE notes (text)",
    );
    scratch.write("d/text.db", "some notes");
    let snapshot = || -> std::collections::BTreeMap<_, _> {
        fs::read_dir(scratch.path("d"))
            .unwrap()
            .flatten()
            .map(|file| (file.path(), fs::read(file.path()).unwrap()))
            .collect()
    };
    let before = snapshot();
    for (name, reason) in [
        ("network", "another network"),
        ("later", "later release"),
        ("foreign", "not an observer's"),
        ("text", "not an observer's"),
    ] {
        scratch
            .run(&format!("observe --db d/{name}.db --network paper"))
            .exits(2)
            .says(reason);
    }
    scratch
        .run("report d/foreign.db")
        .exits(2)
        .says("not an observer's");
    assert!(snapshot() == before);
}
