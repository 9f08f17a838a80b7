//! An observer's database under another name, and restored from a backup.

use std::fs;

use crate::harness::{Scratch, Signal, number, wait_until};

const OBSERVE: &str = "observe --runtime process --cover off --interval 20ms --json --db";

fn received(scratch: &Scratch) -> f64 {
    let ended = scratch.run("report o.db --json");
    if ended.status == Some(0) {
        number(&ended.json()["received"])
    } else {
        0.0
    }
}

#[test]
fn a_backup_is_never_blended_with_the_log_of_a_killed_observer() {
    let scratch = Scratch::new();
    scratch.run(&format!("{OBSERVE} o.db --count 3")).exits(0);
    fs::copy(scratch.path("o.db"), scratch.path("backup.db")).unwrap();
    scratch.run(&format!("{OBSERVE} o.db --count 3")).exits(0);

    let mut observer = scratch.start(&format!("{OBSERVE} o.db"));
    wait_until(|| received(&scratch) > 10.0);
    fs::hard_link(scratch.path("o.db"), scratch.path("link.db")).unwrap();
    scratch
        .run(&format!("{OBSERVE} link.db --count 1"))
        .exits(2)
        .says("another observer");
    observer.signal(Signal::KILL);
    observer.end();
    assert!(received(&scratch) > 10.0);

    fs::copy(scratch.path("backup.db"), scratch.path("o.db")).unwrap();
    let files =
        || ["o.db", "o.db-wal", "o.db.lock"].map(|name| fs::read(scratch.path(name)).unwrap());
    let before = files();
    for command in [&format!("{OBSERVE} o.db --count 1"), "report o.db"] {
        scratch.run(command).exits(2).says("o.db-wal away");
    }
    assert!(files() == before);
    fs::rename(scratch.path("o.db-wal"), scratch.path("aside")).unwrap();
    assert_eq!(
        scratch
            .run(&format!("{OBSERVE} o.db --count 1"))
            .exits(0)
            .json()["received"],
        4
    );
}
