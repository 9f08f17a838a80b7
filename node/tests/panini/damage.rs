//! Homes that are damaged, full, or shared with other programs and commands.

use std::{
    fs,
    os::unix::fs::{PermissionsExt, chown},
    path::{Path, PathBuf},
    process::Command,
    thread,
};

use crate::{
    mishaps::{AS_OWNER, CHECK_IN, DISARM, armed, can_mount, flip_a_bit},
    skip::skip,
    test_homes::{PANINI, Ran, TestHomes, files_ending, files_under, noise},
};

#[test]
fn a_flipped_bit_or_a_lost_trigger_shows_at_the_next_check_in() {
    let remove = |file: &Path| fs::remove_file(file).unwrap();
    let mishaps = [
        ("a", "body", flip_a_bit as fn(&Path)),
        ("b", "key", flip_a_bit),
        ("k", "trigger", flip_a_bit),
        ("k", "trigger", remove),
    ];
    for (home, kind, mishap) in mishaps {
        let (homes, arm, id) = armed();
        mishap(&files_ending(&homes.path(home), kind)[0]);
        let ran = homes.run(&format!("{CHECK_IN} --json"));
        assert!(
            ran.out.contains("\"at_risk\": true")
                && ran.err.contains("arm a new switch with your own copy"),
            "{kind}: {}",
            ran.err
        );
        homes.run(&arm).ok();
        homes.run(&format!("{DISARM} {id}")).ok();
        assert_eq!(homes.json(CHECK_IN)["switches"][0]["at_risk"], false);
    }
}

fn folders_under(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let below = entries
        .filter(|path| path.is_dir())
        .flat_map(|path| folders_under(&path));
    below.chain([folder.into()]).collect()
}

#[test]
fn files_of_other_programs_change_nothing() {
    let (mut homes, ..) = armed();
    let id = homes
        .run_with("send --home s --to group --actual 2 -", b"first")
        .ok();
    homes.received();
    let lists = |homes: &TestHomes| {
        ["list --home s", "list --home a", "inbox --home a"].map(|line| homes.run(line).ok())
    };
    let before = lists(&homes);
    for home in ["s", "a", "k"].map(|name| homes.path(name)) {
        for file in files_under(&home) {
            let name = file.file_name().unwrap().to_str().unwrap();
            fs::write(file.with_file_name(format!("._{name}")), [0, 5, 22, 7]).unwrap();
            fs::copy(
                &file,
                file.with_file_name(name.replace('.', " (conflicted copy).")),
            )
            .ok();
        }
        for folder in folders_under(&home) {
            fs::write(folder.join(".DS_Store"), [0, 0, 0, 1]).unwrap();
            fs::create_dir(folder.join("@eaDir")).unwrap();
        }
    }
    ["a", "k"].iter().for_each(|name| homes.listen(name, ""));
    assert_eq!(lists(&homes), before);
    homes.run(CHECK_IN).ok();
    homes
        .run_with(&format!("send --home s --follow-up {id} -"), b"second")
        .ok();
    homes.run(DISARM).ok();
    homes.run(&format!("erase --home s {id}")).ok();
    homes.run("tidy --home a").ok();
    assert_eq!(homes.readers_of(b"second"), ["a", "b"]);
}

#[test]
fn an_emptied_record_harms_only_itself_and_can_be_erased() {
    let mut homes = TestHomes::asleep(&["a"]);
    homes.protect("a");
    homes.listen("a", "--sealed");
    let id = homes.run_with("send --home s --to group -", b"lost").ok();
    let records = [homes.path("a/receiver"), homes.path("s/sender")]
        .map(|folder| files_ending(&folder, "json"));
    homes
        .run_with("send --home s --to group --file-name whole -", b"whole")
        .ok();
    records
        .iter()
        .flatten()
        .for_each(|file| fs::write(file, "").unwrap());

    homes.listen("a", "--sealed");
    homes
        .run_with("send --home s --to group --file-name later -", b"later")
        .ok();
    let opened = homes.run("inbox open --home a --out out --passphrase-file a.pass");
    assert_eq!(opened.out, "out/whole\nout/later\n");
    homes
        .follow(&opened.says("is damaged"), "erase", "--home a")
        .ok();
    assert_eq!(homes.run("inbox --home a").err, "");
    homes
        .follow(&homes.run("list --home s").ok(), "erase", "--home s")
        .ok();
    assert!(!homes.run("list --home s").ok().contains(&id));
}

#[test]
fn a_damaged_record_of_a_switch_is_got_back_from_its_keeper() {
    let (homes, _, id) = armed();
    fs::write(&files_ending(&homes.path("s/switches"), "json")[0], "").unwrap();
    let said = homes.run(CHECK_IN).fails(1, "is damaged").err;
    let erasing = homes
        .run(&format!("erase --home s {id}"))
        .fails(2, "would not stop its keepers")
        .err;
    for message in [said, erasing] {
        homes.follow(&message, "switch check-in", AS_OWNER).ok();
    }
    homes.run(DISARM).ok();
}

#[test]
fn a_receiver_that_got_the_trigger_early_still_tells_of_damage() {
    let mut homes = TestHomes::asleep(&["a"]);
    homes.protect("a");
    homes.listen("a", "--sealed");
    let arm = homes.with_keeper();
    homes.run_with(&format!("{arm} -"), b"secret").ok();
    // A keeper that has forgotten its release is one that lies about it.
    homes.back_up("k");
    homes.release("k");
    homes.restore("k");
    homes.listen("k", "");
    assert_eq!(homes.switch()["receivers"][0]["holds_body"], true);
    flip_a_bit(&files_ending(&homes.path("a/receiver"), "body")[0]);
    assert_eq!(homes.switch()["receivers"][0]["holds_body"], false);
}

#[test]
fn root_is_refused_in_the_home_of_a_user() {
    let homes = TestHomes::asleep(&[]);
    let ran = match ["s", "s/identity.json"]
        .iter()
        .try_for_each(|name| chown(homes.path(name), Some(12_345), None))
    {
        Ok(()) => homes.run("tidy --home s"),
        // In a user namespace this user is root, and root's files are someone else's.
        Err(_) if can_mount() => {
            homes.run_mounting("mount --bind /etc/passwd s/identity.json; panini tidy --home s")
        }
        Err(_) => return skip("root, or unshare"),
    };
    let said = ran.fails(2, "run this as that user").err;

    // `setpriv` does what the advised `sudo -u` would, and takes no set-up.
    let user = said.split(['#', '\'']).nth(2).unwrap();
    if user == "12345" {
        fs::set_permissions(homes.path(""), fs::Permissions::from_mode(0o755)).unwrap();
        fs::copy(PANINI, homes.path("panini")).unwrap();
        let mut as_user = Command::new("setpriv");
        as_user
            .args(["--reuid", user, "./panini", "tidy", "--home", "s"])
            .current_dir(homes.path(""));
        Ran::from(as_user.output().unwrap()).ok();
    }
}

#[test]
fn the_same_send_or_arming_twice_at_once_is_one_draw() {
    let mut homes = TestHomes::listening(&["a", "b"]);
    let arm = homes.with_keeper();
    for (round, line) in (0..).zip(["send --home s --to group", &arm].repeat(2)) {
        // Large enough for each to be under way when the other starts.
        homes.write("message", noise(8_000_000, round));
        let run = || homes.run(&format!("{line} message"));
        let (first, second) = thread::scope(|scope| {
            let first = scope.spawn(run);
            let second = run();
            (first.join().unwrap(), second)
        });
        let mut ids = Vec::from_iter(first.out.lines().chain(second.out.lines()));
        ids.dedup();
        assert_eq!(ids.len(), 1, "{}{}", first.err, second.err);
    }
    assert_eq!(homes.received().len(), 2);
    assert_eq!(files_ending(&homes.path("k"), "trigger").len(), 2);
}

fn with_a_sealed_message() -> TestHomes {
    let mut homes = TestHomes::asleep(&["a"]);
    homes.protect("a");
    homes.listen("a", "--sealed");
    homes
        .run_with(
            "send --home s --to group --file-name note -",
            &noise(100_000, 1),
        )
        .ok();
    homes.kill("a");
    homes
}

#[test]
fn a_home_that_cannot_be_written_still_opens_and_says_what_it_could_not_record() {
    if !can_mount() {
        return skip("unshare, with the right to mount");
    }
    let homes = with_a_sealed_message();
    let flags = "--home a --out out --passphrase-file a.pass";
    let ran = homes.run_mounting(&format!("mount -o bind,ro a a; panini inbox open {flags}"));
    assert_eq!(ran.out, "out/note\n");
    let said = ran.says("could not record what was opened");
    assert_eq!(homes.follow(&said, "inbox open", flags).ok(), "out/note");
    assert_eq!(homes.json("tidy --home a")["freed"], 100_000);
}

#[test]
fn tidying_frees_room_on_a_full_disk() {
    if !can_mount() {
        return skip("unshare, with the right to mount");
    }
    let ran = with_a_sealed_message().run_mounting(
        "mkdir disk; mount -t tmpfs -o size=1m none disk; cp -r a disk/a
         cat /dev/zero > disk/ballast 2> /dev/null || true
         panini inbox open --home disk/a --out out --passphrase-file a.pass
         panini tidy --home disk/a --json; head -c 90000 /dev/zero > disk/more",
    );
    let printed = ran.ok();
    assert!(
        printed.starts_with("out/note\n") && printed.contains("\"freed\": 100000"),
        "{printed}"
    );
}

#[test]
fn keys_that_a_killed_first_passphrase_left_in_the_clear_are_sealed_by_a_sealed_listener() {
    let mut homes = TestHomes::listening(&["a"]);
    homes.run("prepare --home s --to group").ok();
    homes.kill("a");
    let key = &files_ending(&homes.path("a"), "key")[0];
    let clear = fs::read(key).unwrap();
    homes.protect("a");
    // As it stood after the first of its writes.
    fs::write(key, &clear).unwrap();
    let mut identity: serde_json::Value =
        serde_json::from_slice(&fs::read(homes.path("a/identity.json")).unwrap()).unwrap();
    identity["passphrase"]["is_all_sealed"] = false.into();
    identity.as_object_mut().unwrap().remove("checksum");
    homes.write("a/identity.json", identity.to_string());
    homes.listen("a", "--sealed");
    assert_eq!(fs::read(key).unwrap()[..2], [0x82, 0x84]);
}

#[test]
fn a_keeper_remembers_more_ended_switches_than_it_lists() {
    let mut homes = TestHomes::listening(&["a"]);
    let arm = format!("{} -", homes.with_keeper());
    homes.run_with(&arm, b"first").ok();
    homes.release("k");
    for number in 0..17 {
        homes.run_with(&arm, &[number]).ok();
        let listed = homes.json("switch status --home k");
        let mut live = listed["switches"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|switch| switch["state"] == "armed");
        homes
            .run(&format!(
                "{DISARM} {}",
                live.next().unwrap()["id"].as_str().unwrap()
            ))
            .ok();
    }
    let status = homes.run("switch status --home s").ok();
    assert_eq!(
        (
            status.matches("disarmed").count().min(16),
            status.contains("fired")
        ),
        (16, true),
        "{status}"
    );
}

#[test]
fn a_wrong_digit_in_a_keepers_countdown_fires_nothing_and_is_reported() {
    let (mut homes, ..) = armed();
    homes.kill("k");
    let file = &files_ending(&homes.path("k/switches"), "json")[0];
    fs::write(
        file,
        fs::read_to_string(file)
            .unwrap()
            .replace("604800", "204800"),
    )
    .unwrap();
    homes.listen("k", "");
    homes
        .run(CHECK_IN)
        .fails(1, "its share or its record is damaged");
}
