//! Finds the outside programs that some tests need.

use std::io::Write;
use std::process::Command;

/// The first of these commands that answers `--version`. If none does the test is skipped, or
/// fails under `PANINI_REQUIRE_ALL=1`.
pub fn find(names: &[&'static str]) -> Option<&'static str> {
    let works = |name: &&str| {
        let answer = Command::new(name).arg("--version").output();
        answer.is_ok_and(|output| output.status.success())
    };
    let found = names.iter().copied().find(works);
    if found.is_none() {
        let required = std::env::var("PANINI_REQUIRE_ALL").is_ok_and(|value| value == "1");
        assert!(!required, "{} is not installed", names[0]);
        // The harness hides `eprintln!` of a passing test.
        writeln!(std::io::stderr(), "skipped: {} is not installed", names[0]).ok();
    }
    found
}
