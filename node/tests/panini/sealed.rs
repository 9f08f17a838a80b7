//! Passphrases, and inboxes that stay sealed.

use std::{collections::BTreeMap, fs};

use crate::test_homes::{TestHomes, files_ending, files_under, noise};

fn sealed() -> TestHomes {
    let mut homes = TestHomes::asleep(&["a", "b"]);
    for name in ["a", "b"] {
        homes.protect(name);
        homes.listen(name, "--sealed");
    }
    homes
}

fn open(homes: &TestHomes, name: &str) -> String {
    homes
        .run(&format!(
            "inbox open --home {name} --out {name}-out --passphrase-file {name}.pass"
        ))
        .ok()
}

/// Each file of a receiver with its contents, or with only its length where those are its own
/// random bytes. Times are blanked out.
fn appearance(homes: &TestHomes, name: &str) -> BTreeMap<String, String> {
    let folder = homes.path(name);
    let describe = |file: std::path::PathBuf| {
        let (path, bytes) = (
            file.strip_prefix(&folder).unwrap().display().to_string(),
            fs::read(&file).unwrap(),
        );
        let contents = match path.rsplit('.').next().unwrap() {
            "json" if path != "identity.json" => {
                let mut record: serde_json::Value = serde_json::from_slice(&bytes).unwrap();
                record["since"].take();
                record.to_string()
            }
            "body" => hex::encode(bytes),
            _ => bytes.len().to_string(),
        };
        (path, contents)
    };
    files_under(&folder).into_iter().map(describe).collect()
}

#[test]
fn the_homes_of_picked_and_unpicked_receivers_cannot_be_told_apart() {
    let mut homes = sealed();
    let (arm, message) = (homes.with_keeper(), noise(200_000, 1));
    homes.write("photo.jpg", &message);
    let id = homes.run("send --home s --to group photo.jpg").ok();
    homes
        .run_with(&format!("send --home s --follow-up {id} -"), b"and this")
        .ok();
    homes
        .run_with(&format!("{arm} -"), b"under the third floorboard")
        .ok();
    assert_eq!(
        homes.json("inbox --home a")["inbox"][2]["state"],
        "deposited"
    );
    homes.let_the_deadline_pass("k");
    crate::test_homes::wait_until("it has fired", || {
        files_ending(&homes.path("k"), "trigger").is_empty()
    });

    assert_eq!(appearance(&homes, "a"), appearance(&homes, "b"));
    assert_eq!(files_ending(&homes.path("a"), "body").len(), 3);
    assert!(
        files_ending(&homes.path("a"), "key")
            .iter()
            .all(|key| fs::read(key).unwrap()[0] == 0x81),
        "a key is not sealed"
    );

    let written = [open(&homes, "a"), open(&homes, "b")].join("\n");
    assert_eq!(appearance(&homes, "a"), appearance(&homes, "b"));
    let mut opened: Vec<Vec<u8>> = written
        .split_whitespace()
        .map(|path| fs::read(homes.path(path)).unwrap())
        .collect();
    opened.sort_by_key(Vec::len);
    assert_eq!(
        opened,
        [&b"and this"[..], b"under the third floorboard", &message]
    );
    assert!(written.contains("-out/photo.jpg"), "{written}");
    assert_eq!(
        [open(&homes, "a"), open(&homes, "b")].join("\n"),
        written,
        "opening again made copies"
    );

    for name in ["a", "b"] {
        homes.run(&format!("tidy --home {name}")).ok();
        assert_eq!(homes.run(&format!("inbox --home {name}")).ok(), "");
    }
    assert_eq!(appearance(&homes, "a"), appearance(&homes, "b"));
}

#[test]
fn a_wrong_passphrase_changes_nothing_and_a_new_one_opens_what_came_before() {
    let homes = sealed();
    homes
        .run_with(
            "send --home s --to group --actual 2 --file-name note -",
            b"kept",
        )
        .ok();
    let bytes = || {
        Vec::from_iter(
            files_under(&homes.path("a"))
                .iter()
                .map(|file| fs::read(file).unwrap()),
        )
    };
    let before = bytes();
    for line in ["inbox open --home a --out out", "passphrase set --home a"] {
        homes
            .run_with(line, b"not this one\nnor this one\n")
            .fails(2, "not this home's passphrase");
        homes.run(line).fails(2, "--passphrase-file");
    }
    homes
        .run_with("passphrase set --home a --passphrase-file a.pass", b"short")
        .fails(2, "at least 8");
    homes.run("tidy --home a").ok();
    assert!(bytes() == before);

    homes
        .run_with(
            "passphrase set --home a",
            b"only a knows this\r\na newer passphrase\r\n",
        )
        .ok();
    homes
        .run("inbox open --home a --out out --passphrase-file a.pass")
        .fails(2, "not this home's");
    assert_eq!(
        homes
            .run_with("inbox open --home a --out out", b"a newer passphrase")
            .ok(),
        "out/note"
    );
}

#[test]
fn a_passphrase_seals_what_a_sender_holds_already_and_its_identity() {
    let mut homes = TestHomes::listening(&["a", "b"]);
    let arm = homes.with_keeper();
    let id = homes.run_with("send --home s --to group -", b"first").ok();
    let prepared = homes.run("prepare --home s --to group").ok();
    let key_files = || files_ending(&homes.path("s"), "keys");
    let identity: serde_json::Value =
        serde_json::from_slice(&fs::read(homes.path("s/identity.json")).unwrap()).unwrap();
    let mut secrets: Vec<Vec<u8>> = key_files()
        .iter()
        .map(|file| fs::read(file).unwrap()[1..33].to_vec())
        .collect();
    secrets.push(identity["secret_key"].as_str().unwrap().into());
    homes.protect("s");
    for file in files_under(&homes.path("s")) {
        let bytes = fs::read(&file).unwrap();
        assert!(
            !secrets
                .iter()
                .any(|secret| bytes.windows(secret.len()).any(|window| window == secret)),
            "{file:?}"
        );
    }

    homes.write("second", "second");
    homes
        .run(&format!("send --home s --follow-up {id} second"))
        .fails(2, "takes its passphrase");
    homes
        .run(&format!(
            "send --home s --follow-up {id} second --passphrase-file s.pass"
        ))
        .ok();
    assert_eq!(homes.readers_of(b"first"), homes.readers_of(b"second"));
    homes
        .run(&format!("{arm} second"))
        .fails(2, "--home-passphrase-file");
    assert_eq!(
        homes
            .run(&format!("{arm} --home-passphrase-file s.pass second"))
            .ok(),
        prepared
    );
    homes
        .run("switch check-in --home s --passphrase-file passphrase --home-passphrase-file s.pass")
        .ok();
    homes.run(&format!("erase --home s --local {id}")).ok();
}

#[test]
fn a_listener_is_sealed_or_unlocked_and_a_first_passphrase_waits_for_it_to_stop() {
    let mut homes = TestHomes::listening(&["a"]);
    homes
        .run_with("passphrase set --home a", b"a long passphrase")
        .fails(2, "stop it first");
    homes.kill("a");
    homes
        .run("listen --home a --trust senders --sealed")
        .fails(2, "passphrase set");
    homes.protect("a");
    homes
        .run("listen --home a --trust senders --inbox in")
        .fails(2, "--sealed");
    homes.listen("a", "--sealed");
    homes
        .run_with("send --home s --to group -", b"while sealed")
        .ok();
    homes.listen("a", "--passphrase-file a.pass");
    assert_eq!(homes.readers_of(b"while sealed"), ["a"]);
}
