//! Quotas and full disks look the same whether a receiver was picked or not.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
    process::Command,
    sync::Arc,
    time::Duration,
};

use panini_node::{Carrier, Peer, Sender, home::Card};
use panini_protocol::Identity;

use crate::{
    mishaps::can_mount,
    skip::skip,
    test_homes::{PANINI, TestHomes, files_under, noise, wait_until, wait_until_tried},
};

const MOUNT: &str = "mount -t tmpfs -o size=8m,huge=never none";

/// Starts a listener that has a disk of 8 MiB to itself, for its inbox and perhaps its home.
/// Returns where that disk can be seen from here.
fn listen_on_a_small_disk(homes: &mut TestHomes, name: &str, home: &str) -> PathBuf {
    let script = format!(
        "mkdir {name}-disk && {MOUNT} {name}-disk && cp -r {name} {name}-disk/home &&
         exec \"$0\" listen --home {home} --trust senders --inbox {name}-disk/inbox"
    );
    let mut command = Command::new("unshare");
    command
        .args(["-rm", "sh", "-c", &script, PANINI])
        .current_dir(homes.path(""));
    homes.listen_by(name, command);
    format!("/proc/{}/cwd/{name}-disk", homes.listeners[name].0.id()).into()
}

fn free(disk: &Path) -> u64 {
    rustix::fs::statvfs(disk).unwrap().f_bavail
}

fn messages(disks: &[PathBuf]) -> Vec<Vec<u8>> {
    let entries = disks
        .iter()
        .flat_map(|disk| fs::read_dir(disk.join("inbox")).unwrap());
    entries
        .map(|entry| fs::read(entry.unwrap().path()).unwrap())
        .collect()
}

#[test]
fn a_disk_fills_alike_picked_or_not() {
    if !can_mount() {
        return skip("unshare, with the right to mount");
    }
    let mut homes = TestHomes::asleep(&["a", "b"]);
    let disks = ["a", "b"]
        .map(|name| listen_on_a_small_disk(&mut homes, name, &format!("{name}-disk/home")));
    let message = noise(2 << 20, 1);
    homes.write("message", &message);
    // A follow-up goes to the same receiver, so one is picked twice and the other never.
    let id = homes.run("send --home s --to group message").ok();
    for line in [
        format!("send --home s --follow-up {id} message"),
        format!("erase --home s {id}"),
    ] {
        disks
            .iter()
            .for_each(|disk| wait_until_tried(&disk.join("home")));
        homes.run(&line).ok();
        disks
            .iter()
            .for_each(|disk| wait_until_tried(&disk.join("home")));
        wait_until("both have as much room", || {
            free(&disks[0]) == free(&disks[1])
        });
    }
    assert!(messages(&disks) == [message.clone(), message]);
    let refused = homes
        .run("send --home s --to group message")
        .fails(1, "nothing was sent");
    assert_eq!(refused.err.matches("its disk is full").count(), 2);
    let log = |name| {
        homes
            .log(name)
            .lines()
            .skip_while(|line| !line.contains("listening at"))
            .skip(1)
            .map(|line| line[27..].to_owned())
            .collect::<Vec<_>>()
    };
    assert_eq!((log("a").len(), log("a")), (3, log("b")));
    homes
        .run_with("send --home s --to group -", b"a small one still fits")
        .ok();
}

#[test]
fn a_disk_that_fills_after_the_acknowledgement_loses_nothing() {
    if !can_mount() {
        return skip("unshare, with the right to mount");
    }
    let mut homes = TestHomes::asleep(&["a", "b"]);
    // Only the inboxes are on the small disks, which is another way to place them too.
    let disks = ["a", "b"].map(|name| listen_on_a_small_disk(&mut homes, name, name));
    let message = noise(2 << 20, 1);
    homes
        .run_with("switch arm --home s --to group --after 1s -", &message)
        .ok();
    for disk in &disks {
        let filling = io::copy(
            &mut io::repeat(1).take(9 << 20),
            &mut File::create(disk.join("ballast")).unwrap(),
        );
        assert_eq!(filling.unwrap_err().kind(), io::ErrorKind::StorageFull);
    }
    homes.run("switch run --home s").ok();
    ["a", "b"]
        .iter()
        .for_each(|name| wait_until_tried(&homes.path(name)));
    assert!(messages(&disks) == [message]);
    assert_eq!((free(&disks[0]), free(&disks[1])), (0, 0));
}

#[test]
fn the_work_and_the_charge_are_the_same_picked_or_not_until_the_owner_tidies() {
    let mut homes = TestHomes::asleep(&["a", "b"]);
    ["a", "b"]
        .iter()
        .for_each(|name| homes.listen(name, "--quota 1MB"));
    homes.write("message", noise(600_000, 1));
    let id = homes.run("send --home s --to group message").ok();
    assert_eq!(homes.received().len(), 1);
    // The kernel's count of the reads and writes of the thread that tries keys, and of their bytes.
    let work = |name: &str| {
        let mut threads = fs::read_dir(format!("/proc/{}/task", homes.listeners[name].0.id()))
            .unwrap()
            .flatten();
        let opening = threads.find(|thread| {
            fs::read(thread.path().join("comm")).is_ok_and(|name| name == b"opening\n")
        });
        let counts = fs::read_to_string(opening.unwrap().path().join("io")).ok()?;
        Some(
            counts
                .lines()
                .take(4)
                .map(|line| line[7..].parse().unwrap())
                .collect::<Vec<u64>>(),
        )
    };
    match (work("a"), work("b")) {
        (Some(a), Some(b)) => {
            // The allocator reads a few bytes of the kernel's settings, once, on any thread.
            let within = [16, 0, 2, 0];
            let is_alike = (0..4).all(|count| a[count].abs_diff(b[count]) <= within[count]);
            assert!(is_alike && a[0] > 600_000 && a[1] > 600_000, "{a:?} {b:?}");
        }
        _ => skip("a kernel that counts each thread's I/O"),
    }
    homes.run(&format!("erase --home s {id}")).ok();
    let refused = homes
        .run("send --home s --to group message")
        .fails(1, "nothing was sent");
    assert_eq!(refused.err.matches("exceeds your quota").count(), 2);
    for name in ["a", "b"] {
        assert_eq!(homes.json(&format!("tidy --home {name}"))["freed"], 600_000);
        assert!(files_under(&homes.path(name).join("receiver")).is_empty());
    }
    homes.run("send --home s --to group message").ok();
    assert_eq!(homes.received().len(), 2);
}

#[test]
fn a_sender_has_only_so_many_keys_and_messages_at_a_receiver() {
    let homes = TestHomes::listening(&["a"]);
    let id = homes.run("send --home s --to group senders").ok();
    homes.received();
    let stored = files_under(&homes.path("a/receiver"));
    let multiply = |kind: &str| {
        let file = stored
            .iter()
            .find(|file| file.extension().is_some_and(|found| found == kind))
            .unwrap();
        (1..4096).for_each(|copy| {
            fs::hard_link(file, file.with_file_name(format!("{copy:032x}.{kind}"))).unwrap()
        });
    };
    multiply("key");
    homes
        .run("prepare --home s --to group")
        .fails(1, "as many of your keys");
    multiply("json");
    homes
        .run(&format!(
            "send --home s --follow-up {id} --retry-for 0s group"
        ))
        .fails(1, "as many of your messages");
}

#[test]
fn keys_and_triggers_leave_the_room_that_a_switch_needs_to_fire() {
    if !can_mount() {
        return skip("unshare, with the right to mount");
    }
    let mut homes = TestHomes::asleep(&["a"]);
    // A sender without a home asks for no room before it has a key kept.
    let bare = Arc::new(Identity::generate(&mut rand::rngs::OsRng));
    let senders = homes.run("card --home s").ok();
    homes.write(
        "senders",
        format!("{senders}\npanini-card-1 {} - bare", bare.public()),
    );
    let disk = listen_on_a_small_disk(&mut homes, "a", "a-disk/home");
    assert!(homes.log("a").contains("under twice --quota"));
    let other = homes.settle("b");
    homes.write("other", other);
    homes.listen("b", "--quota 1MB");
    assert!(!homes.log("b").contains("under twice --quota"));
    homes
        .run_with("switch arm --home s --to group --after 1s -", b"secret")
        .ok();

    let room = || free(&disk) * rustix::fs::statvfs(&disk).unwrap().f_frsize;
    let page = rustix::fs::statvfs(&disk).unwrap().f_frsize;
    fs::write(
        disk.join("ballast"),
        vec![1; (room() - (1 << 20) - page) as usize],
    )
    .unwrap();
    let card = Card::read_receivers(&homes.path("group"))
        .unwrap()
        .remove(0);
    let peer = Peer {
        identity: card.identity(),
        address: card.address().unwrap().into(),
    };
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let sender = Sender::start(bare, None).unwrap();
        // One key fits into that page.
        for fits in [true, false] {
            let preparation = sender.prepare(
                vec![peer.clone()],
                Duration::from_secs(100),
                Carrier::Shuffle,
            );
            assert_eq!(preparation.await.unwrap().prepared.is_some(), fits);
        }
    });
    homes.write("passphrase", "a long passphrase");
    homes.run("switch arm --home s --to other --after 7d --keeper group --retry-for 0s --passphrase-file passphrase senders")
        .fails(1, "disk is full");
    assert_eq!(room(), 1 << 20);
    homes.run("switch run --home s").ok();
    wait_until_tried(&disk.join("home"));
    assert!(messages(&[disk]) == [b"secret"]);
}

#[test]
fn an_inbox_whose_drive_is_away_refuses_picked_or_not_until_it_is_back() {
    if !can_mount() {
        return skip("unshare, with the right to mount");
    }
    for inbox in ["drive/inbox", "drive"] {
        let mut homes = TestHomes::asleep(&["a"]);
        // Each line on its input is a command, run where the listener's mounts can be seen.
        let script = format!(
            "mkdir drive stored; touch drive/stray; {MOUNT} stored; mount --bind stored drive
             listen() {{ setpriv --pdeathsig KILL \"$0\" listen --home a --trust senders --inbox {inbox} & }}
             listen; while read -r line; do eval \"$line\"; echo \"did $line\" >&2; done"
        );
        let mut command = Command::new("unshare");
        command
            .args(["-rm", "sh", "-c", &script, PANINI])
            .current_dir(homes.path(""));
        command.stdin(std::process::Stdio::piped());
        homes.listen_by("a", command);
        let shell = &homes.listeners["a"].0;
        let run = |line: &str| {
            io::Write::write_all(
                &mut shell.stdin.as_ref().unwrap(),
                format!("{line}\n").as_bytes(),
            )
            .unwrap();
            wait_until("it is done", || {
                homes.log("a").contains(&format!("did {line}"))
            });
        };
        homes
            .run_with("switch arm --home s --to group --after 1s -", b"switch")
            .ok();
        run("umount drive");
        homes
            .run_with("send --home s --to group -", b"send")
            .fails(1, "nothing was sent");
        homes.run("switch run --home s").ok();
        run("kill $!; wait; listen");
        wait_until("it listens again", || {
            homes.log("a").matches("listening at").count() == 2
        });
        homes
            .run_with("send --home s --to group -", b"send")
            .fails(1, "nothing was sent");
        assert!(homes.log("a").contains("mount its drive again"));
        assert_eq!(fs::read_dir(homes.path("drive")).unwrap().count(), 1);

        run("mount --bind stored drive");
        homes.run_with("send --home s --to group -", b"send").ok();
        wait_until_tried(&homes.path("a"));
        let arrived = files_under(format!("/proc/{}/cwd/{inbox}", shell.id()).as_ref());
        assert_eq!(
            (arrived.len(), files_under(&homes.path("drive")).len()),
            (2, 1)
        );
    }
}

/// Fails the `FAIL_AT`th sync of the process, counted from when the file `armed` appears.
const FAILING_SYNC: &str = r#"
#include <errno.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>
static _Atomic int syncs;
int fsync(int file) {
    if (access("armed", F_OK) == 0 && ++syncs == atoi(getenv("FAIL_AT"))) {
        unlink("armed");
        errno = EIO;
        return -1;
    }
    return syscall(SYS_fsync, file);
}"#;

#[test]
fn a_message_arrives_without_a_restart_whichever_sync_fails() {
    let mut homes = TestHomes::listening(&["a"]);
    homes.write("sync.c", FAILING_SYNC);
    let mut compile = Command::new("cc");
    compile
        .args(["-shared", "-fPIC", "-o", "sync.so", "sync.c"])
        .current_dir(homes.path(""));
    assert!(compile.status().unwrap().success());
    for sync in 1.. {
        let mut listen = homes.command("listen --home a --trust senders --inbox a-inbox");
        listen
            .env("LD_PRELOAD", homes.path("sync.so"))
            .env("FAIL_AT", sync.to_string());
        homes.listen_by("a", listen);
        homes.run("prepare --home s --to group").ok();
        homes.write("armed", "");
        homes.run_with("send --home s --to group -", &[sync]).ok();
        assert_eq!(homes.readers_of(&[sync]), ["a"]);
        if fs::remove_file(homes.path("armed")).is_ok() {
            return assert!(sync > 8, "the syncs were not reached");
        }
    }
}
