//! What a friend who is no engineer sees and does.

use std::{fs, os::unix::fs::PermissionsExt, process::Command};

use crate::{
    systemd::require_sound_units,
    test_homes::{Ran, TestHomes, wait_until},
};

/// The command, with a stand-in for `program` that writes its arguments to `<log>`, one a line.
fn with_stand_in(homes: &TestHomes, line: &str, program: &str, log: &str) -> Command {
    let folder = homes.path(&format!("{log}-bin"));
    fs::create_dir_all(&folder).unwrap();
    let script = format!(
        "#!/bin/sh\nprintf '%s\\n' \"$@\" >> '{}'\n",
        homes.path(log).display()
    );
    fs::write(folder.join(program), script).unwrap();
    fs::set_permissions(folder.join(program), fs::Permissions::from_mode(0o755)).unwrap();
    let mut command = homes.command(line);
    command
        .env("PATH", folder)
        .env("XDG_CONFIG_HOME", homes.path("config"));
    command
}

#[test]
fn the_listener_says_what_has_come_and_what_to_type_and_says_the_same_picked_or_not() {
    let mut homes = TestHomes::asleep(&["a", "b"]);
    homes.write("senders", homes.run("init --home t --name <b>$(id)&").ok());
    for name in ["a", "b"] {
        homes.protect(name);
        let line = format!("listen --home {name} --trust senders --sealed --notify");
        homes.listen_by(
            name,
            with_stand_in(&homes, &line, "notify-send", &format!("{name}.told")),
        );
    }
    homes.run_with("send --home t --to group -", b"text").ok();
    let told = |name: &str| {
        let read = || fs::read_to_string(homes.path(&format!("{name}.told"))).unwrap_or_default();
        wait_until("it has notified", || read().contains("has arrived"));
        read()
    };
    assert_eq!(told("a"), told("b"));
    assert!(
        told("a").contains("from &lt;b&gt;$(id)&amp;,"),
        "{}",
        told("a")
    );
    let open = |name: &str| {
        let flags = format!("--home {name} --passphrase-file {name}.pass");
        homes.follow(&homes.log(name), "inbox open", &flags).ok()
    };
    assert_ne!(open("a").is_empty(), open("b").is_empty());
}

#[test]
fn the_listener_says_when_a_visit_is_finished() {
    let mut homes = TestHomes::asleep(&["a", "b"]);
    homes.listen("a", "");
    let _waiting = homes.spawn("send --home s --to group senders --wait 1h", "s");
    wait_until("it says so", || {
        homes.log("a").contains("The visit from Sender is finished")
    });
}

#[test]
fn a_change_to_the_trust_file_counts_at_once_and_a_damaged_one_changes_nothing() {
    let mut homes = TestHomes::listening(&["a"]);
    let arm = homes.with_keeper();
    homes.run_with(&format!("{arm} -"), b"secret").ok();
    let [first, second] =
        ["card --home s", "init --home t --name Second"].map(|line| homes.run(line).ok());
    let send = |home: &str| homes.run_with(&format!("send --home {home} --to group -"), b"text");
    homes.write("senders", &second);
    send("t").ok();
    send("s").fails(1, "add the card to the --trust file");
    homes.write("senders", format!("{}\n{second}", &first[..40]));
    send("t").ok();
    assert!(homes.log("a").contains("senders:1: this card is damaged"));

    // A listener that started without the owner's card lets her keeper in once it has that.
    homes.write("senders", &second);
    homes.listen("a", "");
    homes.write("senders", format!("{first}\n{second}"));
    homes.release("k");
    assert_eq!(homes.readers_of(b"secret"), ["a"]);
}

#[test]
fn one_command_installs_a_service_that_systemd_takes() {
    let homes = TestHomes::asleep(&["a"]);
    let line = "listen --home a --trust=senders --trust-mixer=group --trust-mixer senders group --sealed --install --notify";
    let install = || {
        let mut command = with_stand_in(&homes, line, "systemctl", "asked");
        Ran::from(
            command
                .args(["--on-event", "echo \"100%\" $HOME\n:"])
                .output()
                .unwrap(),
        )
    };
    let said = install().fails(2, "has none").err;
    homes.write("a.pass", "only a knows this");
    homes
        .follow(&said, "passphrase set", "--home a --passphrase-file a.pass")
        .ok();
    let path = install().ok();
    let (unit, folder) = (
        fs::read_to_string(&path).unwrap(),
        homes.path("").canonicalize().unwrap(),
    );
    let arguments = format!(
        r#""listen" "--home" "{0}/a" "--trust" "{0}/senders" "--trust-mixer" "{0}/group" "--trust-mixer" "{0}/senders" "{0}/group" "--sealed" "--notify" "--on-event" "echo \"100%%\" $$HOME\x0a:""#,
        folder.display()
    );
    assert!(
        unit.lines()
            .any(|line| line.starts_with("ExecStart=\"/") && line.ends_with(&arguments)),
        "{unit}"
    );
    assert_eq!(
        fs::read_to_string(homes.path("asked"))
            .unwrap()
            .replace('\n', " "),
        "--user daemon-reload --user enable panini-listen.service --user restart panini-listen.service "
    );
    let reminding = with_stand_in(
        &homes,
        "switch run --home s --install",
        "systemctl",
        "asked",
    )
    .output();
    let reminding = Ran::from(reminding.unwrap()).ok();
    assert!(
        fs::read_to_string(&reminding)
            .unwrap()
            .contains("\"--forever\"")
    );

    require_sound_units(&homes, [path, reminding].map(Into::into).into());
}

#[test]
fn cards_are_compared_by_words_and_taken_from_a_chat_and_namesakes_draw_a_warning() {
    let mut homes = TestHomes::listening(&["a"]);
    let own = homes.run("card --home a --fingerprint").ok();
    assert_eq!(
        own.strip_prefix("friend-a: ").unwrap().split(' ').count(),
        12
    );
    homes.move_house("a", 8001);
    let card = homes.run("card --home a").ok();
    for pasted in [
        format!("[12:03] Ann: {card}"),
        format!("“{card}”"),
        format!("<ann> here: \"{card}\"."),
    ] {
        homes.write("pasted", pasted);
        assert_eq!(
            homes.run("card --home nowhere --fingerprint pasted").ok(),
            own
        );
    }
    homes.run_with("send --home s --to pasted -", b"text").ok();
    homes.write("pasted", format!("{} {card}", &card[1..]));
    homes.run("card --fingerprint pasted").fails(2, "pasted:1");
    homes.write(
        "pasted",
        homes
            .run("init --home o --name O'Brien")
            .ok()
            .replace('\'', "’"),
    );
    assert!(
        homes
            .run("card --fingerprint pasted")
            .ok()
            .starts_with("O'Brien: ")
    );

    let impostor = homes
        .run(&format!(
            "init --home i --name FRIEND-A --address {}:1",
            homes.host
        ))
        .ok();
    homes.write("group", format!("{card}\n{impostor}"));
    let said = homes
        .run("prepare --home s --to group")
        .fails(1, "the same name")
        .err;
    let both = homes.follow(&said, "card", "").ok();
    assert!(
        both.starts_with(&own) && !both.ends_with(&own[10..]),
        "{both}"
    );
}
