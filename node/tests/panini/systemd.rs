//! The user units in `node/systemd`: systemd's own check of them, and their commands at work.

use std::{
    fs,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
    process::Command,
};

use rustix::process::{Pid, Signal, kill_process};

use crate::{
    skip::skip,
    test_homes::{PANINI, Process, TestHomes, files_under, wait_until},
};

fn units() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("systemd")
}

fn setting(unit: &str, name: &str) -> String {
    let text = fs::read_to_string(units().join(format!("panini-{unit}.service"))).unwrap();
    text.lines()
        .find_map(|line| line.strip_prefix(name)?.strip_prefix('='))
        .unwrap()
        .into()
}

/// Homes in a folder that is a user's, with `panini` installed.
fn installed(receivers: &[&str]) -> TestHomes {
    let homes = TestHomes::asleep(receivers);
    fs::create_dir_all(homes.path(".cargo/bin")).unwrap();
    symlink(PANINI, homes.path(".cargo/bin/panini")).unwrap();
    homes
}

fn command(homes: &TestHomes, unit: &str, home: &str) -> Command {
    let line = setting(unit, "ExecStart").replace("%h", homes.path("").to_str().unwrap());
    let mut words = line.split(' ');
    let mut command = Command::new(words.next().unwrap());
    command
        .args(words)
        .arg("--home")
        .arg(homes.path(home))
        .stdin(std::process::Stdio::null());
    command
}

#[test]
fn systemd_finds_no_fault_in_the_units() {
    require_sound_units(&installed(&[]), files_under(&units()));
}

pub fn require_sound_units(homes: &TestHomes, units: Vec<PathBuf>) {
    let verify = Command::new("systemd-analyze")
        .args(["--user", "verify", "--man=no"])
        .args(units)
        .env("HOME", homes.path(""))
        .env("XDG_RUNTIME_DIR", homes.path(""))
        .output();
    let Ok(output) = verify else {
        return skip("systemd-analyze");
    };
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success() && !complaints.contains("panini"),
        "{complaints}"
    );
}

#[test]
fn the_units_finish_an_arming_fire_it_and_receive_it_and_stop_cleanly() {
    let mut homes = installed(&["a"]);
    homes.protect("a");
    fs::copy(homes.path("senders"), homes.path("senders.cards")).unwrap();
    homes.write("secret", "unattended");
    let arming = homes.spawn(
        "switch arm --home s --to group --after 1s --wait 1h secret",
        "s",
    );
    wait_until("it waits", || homes.log("s").contains("waiting for"));
    drop(arming);

    let switch = Process(command(&homes, "switch", "s").spawn().unwrap());
    homes.listen_by("a", command(&homes, "listen", "a"));
    assert!(
        command(&homes, "resume", "s")
            .output()
            .unwrap()
            .status
            .success()
    );
    wait_until("it has fired", || {
        homes.run("inbox --home a").ok().contains("sealed")
    });
    assert_eq!(
        homes
            .run("inbox open --home a --out out --passphrase-file a.pass")
            .ok(),
        "out/secret"
    );
    for (unit, mut process) in [
        ("switch", switch),
        ("listen", homes.listeners.remove("a").unwrap()),
    ] {
        kill_process(Pid::from_child(&process.0), Signal::TERM).unwrap();
        assert_eq!(
            process.0.wait().unwrap().code().unwrap().to_string(),
            setting(unit, "SuccessExitStatus")
        );
    }
}

/// In a user's unit each of these implies `NoNewPrivileges`, under which the `sendmail` of Postfix
/// and of Exim cannot queue mail.
#[test]
fn the_units_that_run_an_event_command_let_it_send_mail() {
    for unit in ["listen", "switch"] {
        let text = fs::read_to_string(units().join(format!("panini-{unit}.service"))).unwrap();
        let sandboxing = [
            "NoNewPrivileges",
            "Private",
            "Protect",
            "Restrict",
            "SystemCall",
            "LockPersonality",
            "MemoryDeny",
        ];
        assert!(
            !text
                .lines()
                .any(|line| sandboxing.iter().any(|start| line.starts_with(start)))
        );
    }
}
