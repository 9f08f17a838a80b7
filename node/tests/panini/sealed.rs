//! Passphrases, and inboxes that stay sealed.

use std::fs;

use crate::{
    test_homes::{TestHomes, files_ending, files_under},
    traces::sealed,
};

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
        .map(|file| fs::read(file).unwrap()[2..34].to_vec())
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
