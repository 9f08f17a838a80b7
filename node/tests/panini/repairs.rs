//! Advice for a home that is stuck, full or damaged, followed to the letter.

use std::fs;

use panini_node::home::Home;
use rustix::process::{Pid, Signal, kill_process};

use crate::{
    advice::broken_off,
    mishaps::{AS_OWNER, CHECK_IN, DISARM, armed, can_mount, flip_a_bit},
    skip::skip,
    stored_formats::fixture,
    test_homes::{TestHomes, copy_folder, files_ending, files_under, wait_until},
};

#[test]
fn a_home_that_was_sealed_with_a_key_files_first_line_opens_and_takes_a_better_passphrase() {
    let homes = TestHomes::asleep(&[]);
    copy_folder(&fixture("home-2-key-file"), &homes.path("h"));
    homes.write("key", "-----BEGIN PUBLIC KEY-----\nAAAA\n");
    homes.write("better", "a long passphrase");
    let open = "inbox open --home h --out out --passphrase-file";
    let said = homes.run(&format!("{open} key")).says("anyone can guess");
    homes
        .follow(
            &said,
            "passphrase set",
            "--home h --passphrase-file key --new-passphrase-file better",
        )
        .ok();
    assert!(
        !homes
            .run(&format!("{open} better"))
            .says("")
            .contains("guess")
    );
}

#[test]
fn a_damaged_unfinished_send_is_erased_and_sent_again() {
    let send = "send --home s --to group m";
    for (line, status) in [("resume --home s", 1), (send, 2)] {
        let (homes, _relay, said) = broken_off(send);
        let id = said.split("`panini resume ").nth(1).unwrap()[..32].to_owned();
        fs::write(
            &files_ending(&homes.path(&format!("s/sender/{id}/pending")), "json")[0],
            "",
        )
        .unwrap();
        let said = homes
            .run(&line.replace("resume", &format!("resume {id}")))
            .fails(status, "is damaged in this home")
            .err;
        homes.follow(&said, "erase", "--home s").ok();
        homes.run(send).ok();
    }
}

#[test]
fn a_waiting_send_that_is_stopped_or_started_twice_is_resumed() {
    let mut homes = TestHomes::asleep(&["a"]);
    let send = "send --home s --to group senders --wait 1h";
    let mut first = homes.spawn(send, "s");
    wait_until("it waits", || homes.log("s").contains("waiting for"));
    let second = homes.run(send).fails(1, "stop it and run").err;
    kill_process(Pid::from_child(&first.0), Signal::INT).unwrap();
    first.0.wait().unwrap();
    assert!(
        homes
            .log("s")
            .contains("`panini resume` goes on with what `panini list` shows")
    );
    homes.listen("a", "");
    homes.follow(&second, "resume", "--home s").ok();
    assert_eq!(homes.received().len(), 1);
}

#[test]
fn an_erasing_that_missed_a_receiver_is_given_up() {
    let mut homes = TestHomes::listening(&["a"]);
    let id = homes.run("send --home s --to group senders").ok();
    homes.kill("a");
    homes
        .run(&format!("erase --home s {id}"))
        .fails(1, "with --local to give up on them");
    homes.run(&format!("erase --home s {id} --local")).ok();
    assert!(files_under(&homes.path("s/sender")).is_empty());
}

#[test]
fn a_receiver_that_is_full_of_keys_or_messages_has_room_after_an_erasing_and_a_tidying() {
    for (kind, advice) in [
        ("key", "as many of your keys"),
        ("json", "as many of your messages"),
    ] {
        let homes = TestHomes::listening(&["a"]);
        let send = "send --home s --to group senders";
        let id = homes.run(send).ok();
        homes.received();
        let file = files_ending(&homes.path("a/receiver"), kind).remove(0);
        let name = file.file_name().unwrap().to_str().unwrap();
        for copy in 1..4096 {
            fs::copy(
                &file,
                file.with_file_name(name.replace(&id, &format!("{copy:032x}"))),
            )
            .unwrap();
        }
        let said = homes.run(send).fails(1, advice).err;
        homes.follow(&said, "erase", &format!("{id} --home s")).ok();
        if kind == "json" {
            homes.follow(&said, "tidy", "--home a").ok();
        }
        homes.run(send).ok();
    }
}

#[test]
fn an_arming_whose_keeper_was_away_is_finished() {
    let mut homes = TestHomes::listening(&["a"]);
    let arm = format!("{} -", homes.with_three_keepers());
    homes.kill("k3");
    let said = homes
        .run_with(&format!("{arm} --wait 5s"), b"secret")
        .fails(1, "`panini resume")
        .err;
    homes.listen("k3", "");
    homes.follow(&said, "resume", "--home s --wait 1h").ok();
    homes.run(CHECK_IN).ok();
}

#[test]
fn a_restored_arming_that_no_keeper_has_is_erased_and_armed_anew() {
    let mut homes = TestHomes::asleep(&["a"]);
    let arm = format!("{} senders", homes.with_keeper());
    homes
        .run(&format!("{arm} --wait 1s"))
        .fails(1, "nothing was sent yet");
    homes.back_up("s");
    homes.restore("s");
    homes.listen("a", "");
    let listed = homes.run("list --home s").ok();
    let said = homes
        .follow(&listed, "resume", "--home s")
        .fails(2, "was probably armed")
        .err;
    assert_eq!(
        homes.follow(&said, "switch status", "--home s").out.trim(),
        ""
    );
    homes.follow(&said, "erase", "--home s").ok();
    homes.run(&arm).ok();
}

#[test]
fn a_switch_that_its_owner_cannot_tend_is_stopped_by_its_receivers() {
    let (homes, _, id) = armed();
    fs::remove_file(&files_ending(&homes.path("k"), "note")[0]).unwrap();
    fs::write(&files_ending(&homes.path("s/switches"), "json")[0], "").unwrap();
    let said = homes.run(CHECK_IN).fails(1, "is damaged").err;
    homes.follow(&said, "erase", "--home s").ok();
    let said = homes
        .run(&format!("{CHECK_IN} --keeper keeper"))
        .fails(1, "cannot check in")
        .err;
    homes.follow(&said, "erase", "--home a").ok();
    let said = homes
        .run(&format!("switch disarm --home b {id}"))
        .fails(2, "A receiver drops")
        .err;
    homes.follow(&said, "erase", "--home b").ok();
    homes.release("k");
    assert_eq!(homes.received(), []);
}

#[test]
fn a_half_disarmed_switch_says_so_and_is_disarmed_to_the_end() {
    let mut homes = TestHomes::listening(&["a"]);
    let arm = homes.with_three_keepers().replace("k3.card", "-");
    homes.run_with(&arm, b"secret").ok();
    ["a", "k2"].iter().for_each(|name| homes.kill(name));
    homes.run(DISARM).fails(1, "NOT disarmed");
    let said = homes.run(CHECK_IN).fails(1, "its disarming has begun").err;
    ["a", "k2"].iter().for_each(|name| homes.listen(name, ""));
    homes.follow(&said, "switch disarm", AS_OWNER).ok();
    assert!(files_ending(&homes.path(""), "trigger").is_empty());
}

#[test]
fn a_home_with_as_many_switches_as_it_keeps_arms_another_with_a_keeper_or_after_a_disarming() {
    let mut homes = TestHomes::listening(&["a"]);
    let (kept, own) = (
        homes.with_keeper(),
        "switch arm --home s --to group --after 7d -",
    );
    let ids = Vec::from_iter((0..64).map(|number| homes.run_with(own, &[number]).ok()));
    homes
        .run_with(own, b"one more")
        .fails(2, "give this one a --keeper, or disarm one");
    homes.run_with(&format!("{kept} -"), b"one more").ok();
    homes
        .run(&format!("switch disarm --home s {}", ids[0]))
        .ok();
    homes.run_with(own, b"and another").ok();
}

#[test]
fn an_open_group_is_taken_once_the_cards_are_added_as_advised() {
    let mut homes = TestHomes::listening(&["a", "b", "c"]);
    let cards = fs::read_to_string(homes.path("group")).unwrap();
    homes.write("two", cards.rsplit_once('\n').unwrap().0);
    let send = |homes: &TestHomes, to: &str| {
        homes.run(&format!("send --home s --open-group senders --to {to}"))
    };
    homes.listen("a", "--group two --min-group 2");
    send(&homes, "group").fails(1, "have its owner add their cards, or leave them out");
    send(&homes, "two").ok();
    homes.listen("a", "--group group --min-group 3");
    send(&homes, "two").fails(1, "add receivers");
    send(&homes, "group").ok();
}

#[test]
fn an_arming_whose_share_or_trigger_is_damaged_is_disarmed_and_made_again() {
    let mut homes = TestHomes::listening(&["a"]);
    let arm =
        format!("{} -- senders", homes.with_three_keepers()).replace("7d", "7d --timeout 100s");
    homes.kill("k3");
    let waiting = homes.spawn(&arm.replace("7d", "7d --wait 1h"), "s");
    wait_until("a keeper has its share", || {
        !files_ending(&homes.path("k1/switches"), "json").is_empty()
    });
    drop(waiting);
    flip_a_bit(&files_ending(&homes.path("k1"), "trigger")[0]);
    homes.listen("k3", "");
    let said = homes
        .run("resume --home s")
        .fails(1, "cannot keep its share");
    homes.follow(&said.err, "switch disarm", AS_OWNER).ok();
    homes.run(&arm).ok();
    homes.run(CHECK_IN).says("withstands 1 liar");

    let own = "switch arm --home s --to group --after 7d m";
    let (homes, _relay, _) = broken_off(own);
    // As after a crash between storing the trigger and clearing the arming away.
    homes.back_up("s");
    homes.run("resume --home s").ok();
    copy_folder(&homes.path("s-backup/sender"), &homes.path("s/sender"));
    flip_a_bit(&files_ending(&homes.path("s/switches"), "trigger")[0]);
    let said = homes
        .run("resume --home s")
        .fails(1, "is damaged in this home");
    homes.follow(&said.err, "switch disarm", "--home s").ok();
    homes.run(own).ok();
    homes.let_the_deadline_pass("s");
    homes.run("switch run --home s").ok();
    assert_eq!(homes.received().len(), 1);
}

#[test]
fn an_inbox_whose_drive_is_gone_for_good_is_forgotten_as_advised() {
    if !can_mount() {
        return skip("unshare, with the right to mount");
    }
    let mut homes = TestHomes::asleep(&["a"]);
    homes
        .run_mounting(
            r#"mkdir drive; mount -t tmpfs none drive
            "$0" listen --home a --trust senders --inbox drive/in 2> first.log &
            until grep -qs "listening at" first.log; do kill -0 $!; sleep 0.05; done; kill -9 $!; wait $! || true"#,
        )
        .ok();
    let listen = "listen --home a --trust senders --inbox drive/in";
    let send = "send --home s --to group senders";
    homes.listen_by("a", homes.command(listen));
    assert_eq!(homes.run(send).status, 1);
    let log = homes.log("a");
    let advice = log.split_once("gone for good, delete ").unwrap().1;
    for file in advice.split_once(", or").unwrap().0.split(" and ") {
        fs::remove_file(homes.path(file)).unwrap();
    }
    homes.listen_by("a", homes.command(listen));
    homes.run(send).ok();
    wait_until("it is read", || {
        !files_under(&homes.path("drive/in")).is_empty()
    });
}

#[test]
fn an_open_group_that_is_too_large_works_with_fewer_cards() {
    let homes = TestHomes::listening(&["a", "b"]);
    let card = |number| {
        let folder = homes.path(&format!("many/{number}"));
        let home = Home::create(
            &folder,
            &format!("{number}"),
            Some(&format!("{}:1", homes.host)),
        );
        format!("{}\n", home.unwrap().card())
    };
    homes.write("many.cards", String::from_iter((0..257).map(card)));
    let send = "send --home s senders --to";
    homes
        .run(&format!("{send} many.cards --open-group"))
        .fails(2, "name fewer, or leave --open-group out");
    // Nobody listens for those, so it gets as far as finding that out.
    homes
        .run(&format!("{send} many.cards"))
        .fails(1, "nothing was sent");
    homes.run(&format!("{send} group --open-group")).ok();
}
