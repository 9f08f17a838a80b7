//! Files that the user names: links, pipes and standard output, in every command that writes one.

use std::{
    fs,
    os::unix::fs::{FileTypeExt, symlink},
};

use crate::harness::{Scratch, fixture, lines_of};

const RUN: &str = "run --runtime process --channel shuffle --receivers 2 --rounds 1";

/// Each command line up to the file's name, and how what it writes there begins.
fn writers(scratch: &Scratch) -> [(String, &'static str); 5] {
    fs::copy(fixture("result-1.json"), scratch.path("r.json")).unwrap();
    fs::copy(fixture("observer-1.db"), scratch.path("o.db")).unwrap();
    [
        (format!("{RUN} --junit"), "<?xml"),
        (format!("{RUN} --summary"), "### Panini"),
        ("report r.json --out".into(), "<!DOCTYPE html>"),
        ("report r.json --csv --out".into(), "run,receivers"),
        ("report o.db --csv --out".into(), "probe,time"),
    ]
}

#[test]
fn a_link_is_followed_and_stays_a_link() {
    let scratch = Scratch::new();
    for (number, (command, start)) in writers(&scratch).into_iter().enumerate() {
        let (link, real) = (format!("link-{number}"), format!("real-{number}"));
        symlink(&real, scratch.path(&link)).unwrap();
        scratch.run(&format!("{command} {link}")).exits(0);
        assert!(scratch.path(&link).is_symlink(), "{command}");
        assert!(scratch.read(&real).starts_with(start), "{command}");
    }
    symlink("real-folder", scratch.path("folder")).unwrap();
    scratch.run(&format!("{RUN} --out folder")).exits(0);
    assert!(scratch.path("real-folder/result.json").is_file());
}

#[test]
fn a_named_pipe_is_written_in_place() {
    let scratch = Scratch::new();
    let pipe = scratch.path("pipe");
    lines_of(&format!("mkfifo {}", pipe.display()));
    for (command, start) in writers(&scratch) {
        let reader = std::thread::spawn({
            let pipe = pipe.clone();
            || fs::read_to_string(pipe).unwrap()
        });
        scratch.run(&format!("{command} pipe")).exits(0);
        assert!(pipe.metadata().unwrap().file_type().is_fifo(), "{command}");
        assert!(reader.join().unwrap().starts_with(start), "{command}");
    }
}

#[test]
fn a_dash_is_standard_output_and_nothing_else_is_printed_there() {
    let scratch = Scratch::new();
    for (command, start) in writers(&scratch) {
        let ended = scratch.run(&format!("{command} -")).exits(0);
        assert!(ended.stdout.starts_with(start), "{ended:?}");
        assert!(!ended.stdout.contains("Rounds: "), "{ended:?}");
    }
    assert!(!scratch.path("-").exists());
}

#[test]
fn outputs_that_would_spoil_each_other_are_refused_before_any_work() {
    let scratch = Scratch::new();
    writers(&scratch);
    symlink("one", scratch.path("other")).unwrap();
    for (command, reason) in [
        ("run --junit - --json", "--json takes standard output"),
        ("run --junit - --summary -", "both name it"),
        ("run --junit one --summary other", "both name it"),
        ("run --out out --summary out/result.json", "own results"),
        ("run --out -", "takes a folder"),
        ("sweep paper --runtime process --out -", "takes a folder"),
        ("audit --runtime process --out -", "takes a folder"),
        ("observe --db -", "cannot go to standard output"),
        ("report r.json --json --out -", "both take standard output"),
    ] {
        scratch.run(command).exits(2).says(reason);
    }
    for name in ["-", "one", "out", "results"] {
        assert!(!scratch.path(name).exists(), "{name}");
    }
}
