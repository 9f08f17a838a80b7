use std::{
    fs,
    os::{
        fd::AsRawFd,
        unix::fs::{FileTypeExt, PermissionsExt, symlink},
    },
};

use super::*;

const OWN: IfExists = IfExists::ReplaceOwn {
    kind: "a list",
    marks: &["list:"],
};
const ALL: [IfExists; 4] = [IfExists::Replace, OWN, IfExists::Append, IfExists::Refuse];

fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(path).unwrap()
}

#[test]
fn a_chain_of_links_is_followed_even_to_a_file_that_is_not_there_yet() {
    for if_exists in ALL {
        let folder = tempfile::tempdir().unwrap();
        let at = |name| folder.path().join(name);
        fs::create_dir(at("deep")).unwrap();
        symlink("deep/second", at("first")).unwrap();
        symlink("../real", at("deep/second")).unwrap();
        check(&at("first"), if_exists).unwrap();
        assert!(!at("real").exists());
        write_bytes(&at("first"), if_exists, b"list: 1").unwrap();
        assert_eq!(read(at("real")), "list: 1");
        write_bytes(&at("first"), OWN, b"list: 2").unwrap();
        assert_eq!(read(at("real")), "list: 2");
        assert!(at("first").is_symlink() && at("deep/second").is_symlink());
        assert!(is_same_file(&at("first"), &at("real")));
    }
}

#[test]
fn a_named_pipe_is_written_in_place_and_not_opened_by_the_check() {
    for if_exists in ALL {
        let folder = tempfile::tempdir().unwrap();
        let pipe = folder.path().join("pipe");
        let made = std::process::Command::new("mkfifo").arg(&pipe).status();
        assert!(made.unwrap().success());
        check(&pipe, if_exists).unwrap();
        let long = "x".repeat(1 << 20);
        std::thread::scope(|scope| {
            let reader = scope.spawn(|| read(&pipe));
            write_bytes(&pipe, if_exists, long.as_bytes()).unwrap();
            assert!(reader.join().unwrap() == long);
        });
        assert!(pipe.metadata().unwrap().file_type().is_fifo());
    }
}

#[test]
fn an_open_descriptor_keeps_its_file_and_what_was_written_before() {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(b"before, ").unwrap();
    let name = format!("/dev/fd/{}", file.as_raw_fd());
    write_bytes(Path::new(&name), OWN, b"ours").unwrap();
    assert_eq!(read(&name), "before, ours");
    assert_eq!(read(file.path()), "before, ours");
}

#[test]
fn a_replaced_file_keeps_its_permissions_and_its_hard_links() {
    let folder = tempfile::tempdir().unwrap();
    let (file, other) = (folder.path().join("file"), folder.path().join("other"));
    fs::write(&file, "list: old and long").unwrap();
    fs::set_permissions(&file, fs::Permissions::from_mode(0o640)).unwrap();
    write_bytes(&file, OWN, b"list: newer").unwrap();
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o640);
    fs::hard_link(&file, &other).unwrap();
    write_bytes(&file, OWN, b"list: 3").unwrap();
    assert_eq!(read(&other), "list: 3");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
}

#[test]
fn a_refusal_or_a_failure_on_the_way_leaves_everything_as_it_was() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name| folder.path().join(name);
    fs::write(at("notes"), "months of notes").unwrap();
    symlink("circle", at("circle")).unwrap();
    for (name, if_exists, reason) in [
        ("notes", OWN, "is not a list"),
        ("notes", IfExists::Refuse, "not overwritten"),
        (".", IfExists::Replace, "a folder"),
        ("new/", IfExists::Replace, "a folder"),
        ("missing/file", IfExists::Replace, "No such file"),
        ("circle", IfExists::Replace, "symbolic links"),
    ] {
        for outcome in [
            check(&at(name), if_exists),
            write_bytes(&at(name), if_exists, b"x"),
        ] {
            let error = outcome.unwrap_err().to_string();
            assert!(error.contains(reason), "{name}: {error}");
        }
    }
    for name in ["notes", "new"] {
        let half = |out: &mut dyn Write| out.write_all(b"half").and(Err(io::Error::other("no")));
        write(&at(name), IfExists::Replace, half).unwrap_err();
    }
    assert_eq!(read(at("notes")), "months of notes");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
}
