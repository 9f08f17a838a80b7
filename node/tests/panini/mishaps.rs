//! What happens to homes behind `panini`'s back, and the owner who does as she is told.

use std::{fs, path::Path, process::Command};

use crate::test_homes::{PANINI, Ran, TestHomes, copy_folder, files_ending, wait_until};

pub const CHECK_IN: &str = "switch check-in --home s --passphrase-file passphrase";
pub const DISARM: &str = "switch disarm --home s --passphrase-file passphrase";
/// What a command of the switch's owner takes besides.
pub const AS_OWNER: &str = "--home s --passphrase-file passphrase";

impl TestHomes {
    pub fn back_up(&self, name: &str) {
        copy_folder(&self.path(name), &self.path(&format!("{name}-backup")));
    }

    /// Stops its listener, if it has one, and puts the backup in its place.
    pub fn restore(&mut self, name: &str) {
        self.kill(name);
        // The files stay in use, so that no copy gets one's inode within the same tick of the clock.
        let gone = format!("{name}-gone-{}", rand::random::<u32>());
        fs::rename(self.path(name), self.path(&gone)).unwrap();
        copy_folder(&self.path(&format!("{name}-backup")), &self.path(name));
    }

    /// Runs the command that a message advises, which starts `panini <start>`, with `more` after it.
    #[track_caller]
    pub fn follow(&self, message: &str, start: &str, more: &str) -> Ran {
        let mut quoted = message.split('`').skip(1).step_by(2);
        let advice = quoted
            .find_map(|command| {
                command
                    .strip_prefix("panini ")
                    .filter(|rest| rest.starts_with(start))
            })
            .unwrap_or_else(|| panic!("`panini {start}` is not advised in: {message}"));
        let advice = advice
            .replace(" CARD", " keeper")
            .replace(" FILE", " group");
        let (advice, flag) = advice
            .split_once(" --")
            .map_or((&*advice, String::new()), |(command, flags)| {
                (command, format!("--{flags}"))
            });
        // A flag that lacks its value takes the first word of `more`.
        self.run(&format!("{advice} {flag} {more}"))
    }

    /// Lets the keeper's time run out, and waits until it is rid of its share.
    pub fn release(&self, keeper: &str) {
        self.let_the_deadline_pass(keeper);
        wait_until("it has released its share", || {
            files_ending(&self.path(keeper), "trigger").is_empty()
        });
    }

    /// Runs a script in which `panini` is this build, with the right to mount.
    pub fn run_mounting(&self, script: &str) -> Ran {
        let script = format!("panini() {{ \"$0\" \"$@\"; }}; set -e; {script}");
        let mut shell = Command::new("unshare");
        shell
            .args(["-rm", "sh", "-c", &script, PANINI])
            .current_dir(self.path(""));
        shell.output().unwrap().into()
    }
}

pub fn can_mount() -> bool {
    let folder = tempfile::tempdir().unwrap();
    let trial = Command::new("unshare")
        .args(["-rm", "mount", "-t", "tmpfs", "none"])
        .arg(folder.path())
        .output();
    trial.is_ok_and(|trial| trial.status.success())
}

/// The file stays where it is, and as long as it is.
pub fn flip_a_bit(file: &Path) {
    let mut bytes = fs::read(file).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(file, bytes).unwrap();
}

/// The receivers `a` and `b`, the keeper `k`, and a switch for both that holds the file `secret`.
/// Returns the command that armed it, and its id.
pub fn armed() -> (TestHomes, String, String) {
    let mut homes = TestHomes::listening(&["a", "b"]);
    let arm = format!("{} --actual 2 secret", homes.with_keeper());
    homes.write("secret", "secret");
    let id = homes.run(&arm).ok();
    (homes, arm, id)
}
