//! The guide's commands and the reference's units, as they stand in the docs.

use std::{
    fs::{self, File},
    os::unix::process::CommandExt,
    path::Path,
    process::Command,
};

use rustix::process::{Pid, Signal, kill_process_group};

use crate::test_homes::{PANINI, Process, TestHomes, files_under, wait_until};

fn blocks(page: &str, language: &str) -> Vec<String> {
    let page = fs::read_to_string(
        Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("../docs")
            .join(page),
    )
    .unwrap();
    let fenced = page.split("```").skip(1).step_by(2);
    fenced
        .filter_map(|block| Some(block.strip_prefix(language)?.strip_prefix('\n')?.to_owned()))
        .collect()
}

/// Ends the listeners that a shell has left in the background.
struct Group(Process);

impl Drop for Group {
    fn drop(&mut self) {
        kill_process_group(Pid::from_child(&self.0.0), Signal::KILL).ok();
    }
}

#[test]
fn the_guide_takes_four_homes_from_init_to_a_fired_switch() {
    let homes = TestHomes::asleep(&[]);
    let (folder, programs) = (homes.path(""), Path::new(PANINI).parent().unwrap());
    // The guide's ports may be taken, and a busy machine may miss its deadlines.
    let script = blocks("panini.md", "sh")
        .concat()
        .replace("127.0.0.1", &homes.host.to_string())
        .replace("--after 10s", "--after 7d")
        .replace(" --to ", " --timeout 100s --to ");
    let transcript = File::create(homes.path("guide.log")).unwrap();
    let shell = Command::new("sh")
        .args(["-eux", "-c", &script])
        .env(
            "PATH",
            format!("{}:{}", programs.display(), std::env::var("PATH").unwrap()),
        )
        .current_dir(&folder)
        .stdout(transcript.try_clone().unwrap())
        .stderr(transcript)
        .process_group(0)
        .spawn();
    let mut shell = Group(Process(shell.unwrap()));
    let mut has_ended = || shell.0.0.try_wait().unwrap().is_some();
    wait_until("the sender has checked in", || {
        assert!(!has_ended(), "{}", homes.log("guide"));
        homes.log("guide").contains("switch status")
    });
    homes.let_the_deadline_pass("keeper");
    wait_until("the guide ends", has_ended);
    let transcript = homes.log("guide");
    assert!(shell.0.0.wait().unwrap().success(), "{transcript}");
    let [first, second, keeper] = ["friend-1", "friend-2", "keeper"].map(|name| {
        let files = files_under(&folder.join(format!("{name}-inbox")));
        files
            .iter()
            .map(|file| fs::read_to_string(file).unwrap())
            .collect::<String>()
    });
    assert_eq!(
        (first.lines().count() + second.lines().count(), &*keeper),
        (3, "")
    );
    assert_ne!(first.contains("floorboard"), second.contains("floorboard"));
    assert_eq!(
        first.contains("Meet at noon"),
        first.contains("Make it one")
    );
}

#[test]
fn the_systemd_units_start_commands_that_exist() {
    let (homes, units) = (
        TestHomes::asleep(&[]),
        blocks("panini-reference.md", "ini").concat(),
    );
    let commands: Vec<&str> = units
        .lines()
        .filter_map(|line| line.strip_prefix("ExecStart=/usr/local/bin/panini"))
        .collect();
    assert_eq!(commands.len(), 2);
    for command in commands {
        homes
            .run(&format!("{command} --home absent"))
            .fails(2, "run `panini init`");
    }
}
