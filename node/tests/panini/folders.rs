//! A folder in the place of a file.

use std::{fs, os::unix::fs::symlink, process::Command};

use crate::{
    advice::broken_off,
    test_homes::{TestHomes, files_under, noise},
};

#[test]
fn a_folder_arrives_as_one_archive_that_tar_unpacks() {
    let mut homes = TestHomes::asleep(&["a"]);
    homes.listen("a", "--keep-names");
    let deep = format!("my-notes/{}/ü -x.txt", "long".repeat(40));
    fs::create_dir_all(homes.path(&deep).parent().unwrap()).unwrap();
    fs::create_dir(homes.path("my-notes/empty")).unwrap();
    let send = "send --home s --to group";
    homes
        .run(&format!("{send} my-notes"))
        .fails(2, "no file in it");
    homes.write(&deep, noise(300_000, 1));
    symlink("../s/identity.json", homes.path("my-notes/link")).unwrap();
    homes
        .run(&format!("{send} ."))
        .fails(2, "a folder of its own");
    homes.run(&format!("{send} my-notes/")).says("is a link");
    assert_eq!(homes.received().len(), 1);
    assert!(!String::from_utf8_lossy(&homes.received()[0].1).contains("secret_key"));

    fs::rename(homes.path("my-notes"), homes.path("sent")).unwrap();
    let mut tar = Command::new("tar");
    tar.args(["-xf", "a-inbox/my-notes.tar"])
        .current_dir(homes.path(""));
    assert!(tar.status().unwrap().success());
    assert_eq!(fs::read(homes.path(&deep)).unwrap(), noise(300_000, 1));
    assert!(homes.path("my-notes/empty").is_dir() && homes.path("my-notes/link").is_symlink());
    assert_eq!(files_under(&homes.path("my-notes")).len(), 2);
}

#[test]
fn a_folder_that_is_sent_again_after_a_failure_is_not_drawn_again() {
    let (homes, relay, _) = broken_off("send --home s --to group m");
    fs::create_dir(homes.path("f")).unwrap();
    homes.write("f/one", noise(500_000, 2));
    homes.write("f/two", "two");
    let send = "send --home s --to group f --retry-for 0s";
    let cut_after = |bytes| {
        relay
            .cut_after
            .store(bytes, std::sync::atomic::Ordering::SeqCst)
    };
    cut_after(crate::relay::BEFORE_THE_BODY);
    homes.run(send).fails(1, "without a second draw");
    cut_after(usize::MAX);
    homes.write("f/two", "two");
    homes.run(send).says("with no second draw");
}
