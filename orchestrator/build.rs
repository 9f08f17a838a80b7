//! Records the Git commit of the source, for results to name.
//!
//! Set `PANINI_COMMIT` to name one where there is no repository.

use std::{env, process::Command};

/// All that goes into the program. While none of it changes, the commit still describes the program.
const SOURCES: [&str; 8] = [
    ".",
    "../dashboards",
    "../node",
    "../Cargo.toml",
    "../Cargo.lock",
    ":(top,glob,exclude)**/tests/**",
    ":(top,glob,exclude)**/benches/**",
    ":(top,glob,exclude)**/examples/**",
];

fn git(arguments: &[&str]) -> Option<String> {
    let output = Command::new("git")
        .arg("--no-optional-locks")
        .args(arguments)
        .output()
        .ok()?;
    output
        .status
        .success()
        .then(|| String::from_utf8_lossy(&output.stdout).trim().into())
}

fn commit() -> Option<String> {
    // A copy of the source may lie inside some other repository.
    git(&["ls-files", "--error-unmatch", "build.rs"])?;
    let head = git(&["rev-parse", "HEAD"])?;
    let watch = |path: &str| println!("cargo::rerun-if-changed={path}");
    git(&[&["ls-files", "--"], &SOURCES[..]].concat())?
        .lines()
        .for_each(watch);
    let status = ["status", "--porcelain", "--untracked-files=no", "--"];
    if git(&[&status[..], &SOURCES].concat())?.is_empty() {
        return Some(head);
    }
    // The next commit may hold these very changes.
    watch(&git(&["rev-parse", "--git-path", "logs/HEAD"])?);
    Some(head + "-dirty")
}

fn main() {
    println!("cargo::rerun-if-env-changed=PANINI_COMMIT");
    if let Some(commit) = env::var("PANINI_COMMIT").ok().or_else(commit) {
        println!("cargo::rustc-env=PANINI_COMMIT={commit}");
    }
}
