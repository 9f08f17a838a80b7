//! The one rule for a test that this machine cannot run. The other crates' tests include this file.

use std::{env, io::Write, thread};

/// Says that the running test is left out for want of `part`. With `PANINI_REQUIRE_ALL=1`, the
/// test fails instead.
#[track_caller]
pub fn skip(part: &str) {
    let is_required =
        env::var_os("PANINI_REQUIRE_ALL").is_some_and(|value| !value.is_empty() && value != "0");
    assert!(!is_required, "this test needs {part}");
    let test = thread::current();
    let line = format!(
        "skipped: {} needs {part}\n",
        test.name().unwrap_or("a test")
    );
    // The harness hides a passing test's `eprintln!`. One write keeps the line in one piece.
    std::io::stderr().write_all(line.as_bytes()).ok();
}
