//! Finds the outside programs that some tests need.

use std::process::Command;

use crate::skip::skip;

/// The first of these commands that answers `--version`. If none does the test is skipped, or
/// fails under `PANINI_REQUIRE_ALL=1`.
pub fn find(names: &[&'static str]) -> Option<&'static str> {
    let works = |name: &&str| {
        let answer = Command::new(name).arg("--version").output();
        answer.is_ok_and(|output| output.status.success())
    };
    let found = names.iter().copied().find(works);
    if found.is_none() {
        skip(names[0]);
    }
    found
}
