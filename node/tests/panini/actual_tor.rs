//! A private network of real `tor` processes, and what goes wrong with one.
//!
//! Tests start in the order of their names, and these are the longest, so this file's name comes first.

use std::{
    fs::{self, File},
    path::Path,
    process::Command,
};

use crate::{
    skip::skip,
    test_homes::{PANINI, Process, TestHomes},
};

pub const SCRIPTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests");

pub fn can_run_tor() -> bool {
    let check = "command -v tor && command -v tor-gencert && unshare --map-root-user --net --pid --mount-proc --fork true";
    Command::new("sh")
        .args(["-c", check])
        .output()
        .is_ok_and(|output| output.status.success())
}

/// Starts a command in the new folder `name`. All that it prints goes to `<name>.log`.
pub fn beside_tor(homes: &TestHomes, name: &str, command: &[&str]) -> Process {
    let (folder, programs) = (homes.path(name), Path::new(PANINI).parent().unwrap());
    fs::create_dir(&folder).unwrap();
    let transcript = File::create(homes.path(&format!("{name}.log"))).unwrap();
    let shell = Command::new(format!("{SCRIPTS}/private-tor"))
        .args(command)
        .env(
            "PATH",
            format!("{}:{}", programs.display(), std::env::var("PATH").unwrap()),
        )
        .env("TMPDIR", homes.path(""))
        .current_dir(folder)
        .stdout(transcript.try_clone().unwrap())
        .stderr(transcript)
        .spawn();
    Process(shell.unwrap())
}

fn passes_beside_tor(script: &str) {
    if !can_run_tor() {
        return skip("tor, and unshare with the right to make a network namespace");
    }
    let homes = TestHomes::asleep(&[]);
    let mut shell = beside_tor(
        &homes,
        script,
        &["timeout", "900", &format!("{SCRIPTS}/{script}")],
    );
    assert!(shell.0.wait().unwrap().success(), "{}", homes.log(script));
}

#[test]
fn sends_and_check_ins_outlast_a_slow_uplink_a_change_of_network_and_restarts_of_tor() {
    passes_beside_tor("tor-trouble");
}

#[test]
fn two_visits_from_each_friend_arm_a_switch_that_the_keepers_mix() {
    passes_beside_tor("tor-mixers");
}
