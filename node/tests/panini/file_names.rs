//! The names that files keep.

use std::{collections::BTreeSet, fs};

use crate::test_homes::{TestHomes, files_under};

#[test]
fn a_name_stays_in_its_folder_replaces_nothing_and_is_harmless_on_a_terminal() {
    let mut homes = TestHomes::asleep(&["a"]);
    homes.protect("a");
    homes.listen("a", "--sealed");
    fs::create_dir(homes.path("out")).unwrap();
    homes.write("out/taken.txt", "mine");
    std::os::unix::fs::symlink("../elsewhere", homes.path("out/link")).unwrap();
    let names = [
        ("Résumé 2026.pdf", "Résumé 2026.pdf"),
        ("taken.txt", "taken (2).txt"),
        ("link", "link (2)"),
        ("../../up", "_.._up"),
        (".bashrc", "bashrc"),
        ("-rf", "rf"),
        ("a\u{1b}[2J\nb", "a_[2J_b"),
    ];
    for (given, _) in names {
        homes.write("message", given);
        let send = homes
            .command("send --home s --to group message")
            .arg(format!("--file-name={given}"))
            .output();
        assert!(send.unwrap().status.success());
    }
    let printed = homes
        .run("inbox open --home a --out out --passphrase-file a.pass")
        .ok();
    assert_eq!(
        BTreeSet::from_iter(printed.lines().map(String::from)),
        names.map(|(_, safe)| format!("out/{safe}")).into()
    );
    for (given, safe) in names {
        assert_eq!(
            fs::read_to_string(homes.path("out").join(safe)).unwrap(),
            given
        );
    }
    assert_eq!(fs::read(homes.path("out/taken.txt")).unwrap(), b"mine");
    assert!(!homes.path("elsewhere").exists());
    homes
        .run(&format!(
            "send --home s --to group --file-name {} message",
            "x".repeat(256)
        ))
        .fails(2, "255 bytes");
}

#[test]
fn only_the_reader_has_the_name_and_an_inbox_uses_it_only_on_request() {
    let mut homes = TestHomes::asleep(&["a", "b"]);
    ["a", "b"]
        .iter()
        .for_each(|name| homes.listen(name, "--keep-names"));
    homes.write("whistle.txt", "first");
    let id = homes.run("send --home s --to group whistle.txt").ok();
    let reader = homes.readers_of(b"first").remove(0);
    assert!(homes.path(&format!("{reader}-inbox/whistle.txt")).exists());
    for file in ["a", "b", "s"]
        .iter()
        .flat_map(|home| files_under(&homes.path(home)))
    {
        assert!(
            !String::from_utf8_lossy(&fs::read(&file).unwrap()).contains("whistle"),
            "{file:?}"
        );
    }

    homes.listen(&reader, "");
    homes
        .run(&format!("send --home s --follow-up {id} whistle.txt"))
        .ok();
    homes.received();
    assert!(
        files_under(&homes.path(&format!("{reader}-inbox")))[0]
            .to_str()
            .unwrap()
            .contains(&format!("{id}-2-from-"))
    );
}
