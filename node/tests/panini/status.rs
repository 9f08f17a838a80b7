//! What an owner sees of her switches, and what she calls them.

use std::fs;

use crate::{
    mishaps::{AS_OWNER, CHECK_IN, DISARM, armed},
    test_homes::{Ran, TestHomes, files_ending, files_under},
};

#[test]
fn a_switch_is_shown_by_its_label_in_local_time_and_the_label_stays_at_home() {
    let mut homes = TestHomes::listening(&["a", "b"]);
    let arm = homes.with_keeper() + " --label Tagebücher -";
    let id = homes.run_with(&arm, b"secret").ok();
    let mut status = homes.command("switch status --home s");
    let shown = Ran::from(status.env("TZ", "Asia/Kolkata").output().unwrap()).ok();
    for words in [
        "“Tagebücher”",
        " IST on ",
        "6 bytes, set up ",
        "keeper friend-k: holds its share",
        "friend-b at",
    ] {
        assert!(shown.contains(words), "{shown}");
    }
    assert_eq!(
        shown.matches("last confirmed just now").count(),
        3,
        "{shown}"
    );
    for file in ["a", "k"]
        .iter()
        .flat_map(|name| files_under(&homes.path(name)))
    {
        assert!(!String::from_utf8_lossy(&fs::read(file).unwrap()).contains("Tageb"));
    }

    homes
        .run_with(&arm, b"other")
        .fails(2, &format!("--replace {id}"));
    homes.run(&format!("{CHECK_IN} TAGEBU\u{308}CHER")).ok();
    homes.run(&format!("{CHECK_IN} {}", &id[..4])).ok();
    homes
        .run(&format!("{CHECK_IN} {}", &id[..3]))
        .fails(2, "nothing here is called");
    homes
        .run(&format!("switch disarm {AS_OWNER} Tagebücher"))
        .ok();
    let sent = homes.run("send --home s --to group senders").ok();
    for line in [
        "send --home s senders --follow-up",
        "erase --home a",
        "erase --home s",
    ] {
        homes.run(&format!("{line} {}", &sent[..8])).ok();
    }
    homes.run("erase --home s Tagebücher").ok();
    assert!(homes.switch().is_null());
}

#[test]
fn an_absent_friend_is_no_alarm_and_a_loss_is_one_while_that_friend_is_away() {
    let (mut homes, ..) = armed();
    homes.kill("a");
    let ran = homes.run(CHECK_IN);
    assert!(
        ran.out.contains("offline") && !ran.err.contains("warning"),
        "{}",
        ran.err
    );
    assert!(homes.switch()["at_risk"] == false && homes.switch()["receivers"][0]["away"] == true);

    homes.back_up("b");
    fs::remove_file(&files_ending(&homes.path("b"), "body")[0]).unwrap();
    homes.run(CHECK_IN).says("could be lost: 1 of its 2");
    homes.kill("b");
    homes
        .run("switch status --home s")
        .says("could be lost: 1 of its 2");
    assert_eq!(homes.switch()["receivers"][1]["holds_body"], false);
    homes.restore("b");
    homes.listen("b", "");
    assert_eq!(homes.switch()["at_risk"], false);

    homes.write("stranger", homes.run("init --home t --name t").ok());
    homes.listen_by(
        "b",
        homes.command("listen --home b --trust stranger --inbox b-inbox"),
    );
    homes
        .run("switch status --home s")
        .says("could be lost: 1 of its 2");
}

#[test]
fn a_wrong_passphrase_is_one_line_and_a_very_weak_one_is_not_set() {
    let (homes, arm, _) = armed();
    homes.write("passphrase", "not the right one");
    for line in [CHECK_IN, DISARM] {
        let ran = homes.run(line).fails(1, "the passphrase is wrong");
        assert_eq!(ran.err.lines().count(), 1, "{}", ran.err);
    }
    for weak in [
        "password",
        "12345678",
        "P@ssw0rd2024!",
        "aaaaaaaaaaaaaaaa",
        "qwertyuiop",
        "test test test",
        "01.02.1990",
        "Let me in!",
    ] {
        homes.write("passphrase", weak);
        for line in [
            &arm,
            "passphrase set --home s --passphrase-file passphrase",
            "recovery-sheet --home s --passphrase-file passphrase",
        ] {
            homes.run(line).fails(2, "too weak");
        }
    }
    homes.write("passphrase", "正确的马电池订书钉");
    homes
        .run("passphrase set --home s --passphrase-file passphrase")
        .ok();
}

#[test]
fn a_duration_with_a_space_and_a_command_without_switch_get_a_hint_that_works() {
    let (homes, arm, _) = armed();
    let said = homes
        .run(&format!("check-in {AS_OWNER}"))
        .fails(2, "did you mean")
        .err;
    homes.follow(&said, "switch check-in", AS_OWNER).ok();
    homes
        .run(&arm.replace("7d", "7 days"))
        .fails(2, "write --after 7days");
    homes
        .run(&format!("{CHECK_IN} --for 3 weeks"))
        .fails(2, "write --for 3weeks");
    homes.run(&format!("{CHECK_IN} --for 3weeks")).ok();
    homes.run(&arm.replace("7d", "7days")).says("after 7 days");
}
