//! Mistakes are refused before anything starts, with the cause and the fix.

use std::{fs, os::unix::fs::PermissionsExt, process::Command};

use crate::harness::{ORCHESTRATOR, Scratch, command, have};

/// The orchestrator, bound by file permissions even if the tests run as root.
pub fn without_privileges() -> Option<Command> {
    if !rustix::process::geteuid().is_root() {
        return Some(Command::new(ORCHESTRATOR));
    }
    let line = "setpriv --bounding-set -all --inh-caps -all";
    let mut dropped = command(line);
    dropped.arg(ORCHESTRATOR);
    have(&format!("{line} true")).then_some(dropped)
}

#[test]
fn a_value_past_its_limit_exits_2_naming_the_flag_and_the_limit() {
    let scratch = Scratch::new();
    for (arguments, flag, limit) in [
        ("run --receivers 0", "--receivers", "1 to 1024"),
        ("run --receivers -3", "--receivers", "1 to 1024"),
        ("run --receivers 1025", "--receivers", "1 to 1024"),
        ("run --actual 9 --receivers 8", "--actual", "1 to 8"),
        ("run --size 10TB", "--size", "16 MiB"),
        ("run --rounds 1000001", "--rounds", "1000000"),
        ("run --timeout 10", "--timeout", "1ms to 1h"),
        (
            "run --channel shuffle --open-group --receivers 257",
            "--receivers",
            "256",
        ),
        ("run --network mainet", "--network", "mainnet"),
        ("compose --receivers 2 --actual 3", "--actual", "1 to 2"),
        ("bench --receivers 10,0", "--receivers", "1 to 1024"),
        ("observe --db o.db --interval 0s", "--interval", "5ms"),
        (
            "observe --db o.db --interval 10ms --cover on",
            "--interval",
            "100ms",
        ),
        (
            "observe --db o.db --timezone Mars",
            "--timezone",
            "Europe/Berlin",
        ),
        (
            "observe --db o.db --duration 11y",
            "--duration",
            "1ms to 3650d,",
        ),
        (&format!("report{}", " run".repeat(17)), "paths", "up to 16"),
        ("mixnet --listen 0.0.0.0:0", "--listen", "wildcard"),
    ] {
        scratch.run(arguments).exits(2).says(flag).says(limit);
    }
    assert!(!scratch.path("results").exists() && !scratch.path("o.db").exists());
}

#[test]
fn a_bad_plan_or_profile_is_refused_with_its_file_and_line() {
    let scratch = Scratch::new();
    scratch.write("plans/plan.toml", "network = \"net.toml\"");
    scratch.write("plans/net.toml", "[link]\njiter = \"1ms\"");
    scratch
        .run("sweep plans/plan.toml")
        .exits(2)
        .says("plan.toml:1")
        .says("net.toml:2: unknown key `jiter`; did you mean `jitter`?");
    scratch
        .run("sweep absent.toml")
        .exits(2)
        .says("absent.toml");
    scratch
        .run("sweep /dev/zero")
        .exits(2)
        .says("limit of 1 MB");
    assert!(!scratch.path("results").exists());
}

#[test]
fn earlier_results_are_never_overwritten() {
    let scratch = Scratch::new();
    scratch.write("out/result.json", "earlier");
    for arguments in [
        "run --out out",
        "run --out out/result.json",
        "sweep paper --runtime process --out out",
    ] {
        scratch
            .run(arguments)
            .exits(2)
            .says("nothing is overwritten");
    }
    assert_eq!(
        (
            scratch.read("out/result.json").as_str(),
            fs::read_dir(scratch.path("out")).unwrap().count()
        ),
        ("earlier", 1)
    );
}

#[test]
fn a_read_only_folder_is_refused_before_any_node_starts() {
    let scratch = Scratch::new();
    fs::create_dir(scratch.path("out")).unwrap();
    fs::set_permissions(scratch.path("out"), PermissionsExt::from_mode(0o555)).unwrap();
    let Some(mut run) = without_privileges() else {
        return;
    };
    let ended = scratch
        .spawn(run.args(["run", "--out", "out"]))
        .end()
        .exits(3)
        .says("cannot write results to out");
    assert!(!ended.stderr.contains("Starting"));
}

/// Runs a shell script that has a small disk of its own at `disk`.
fn on_small_disk(scratch: &Scratch, size: &str, script: &str) -> crate::harness::Ended {
    fs::create_dir_all(scratch.path("disk")).unwrap();
    let script = format!("mount -t tmpfs -o size={size} none disk && {script}");
    scratch
        .spawn(
            command("unshare --mount sh -c")
                .args([&script, ORCHESTRATOR])
                .env("TMPDIR", scratch.path("")),
        )
        .end()
}

#[test]
fn a_full_disk_is_refused_at_once_and_one_that_fills_up_loses_nothing() {
    if !have("unshare --mount mount -t tmpfs none /tmp") {
        return;
    }
    let scratch = Scratch::new();
    assert!(
        !on_small_disk(&scratch, "64k", "\"$0\" run --out disk/out")
            .exits(3)
            .says("too full")
            .stderr
            .contains("Starting")
    );
    let filler = "(until [ -d disk/out/logs ] && ls disk/out/logs/*.log; do sleep 0.05; done; cat /dev/zero > disk/filler) >/dev/null 2>&1 &";
    let script = format!(
        "{{ {filler} }}; \"$0\" run --runtime process --receivers 1 --rounds 40 --cover off --out disk/out"
    );
    let stderr = on_small_disk(&scratch, "4m", &script)
        .exits(1)
        .says("cannot write the results")
        .stderr;
    let rescued = stderr
        .split("The measurements are in ")
        .nth(1)
        .unwrap()
        .split(';')
        .next()
        .unwrap();
    assert_eq!(
        scratch
            .run(&format!("report {rescued} --json"))
            .exits(0)
            .json()["delivered"],
        40
    );
}

#[test]
fn a_report_never_overwrites_its_source_and_refuses_foreign_files() {
    let scratch = Scratch::new();
    fs::copy(
        crate::harness::fixture("result-1.json"),
        scratch.path("result.json"),
    )
    .unwrap();
    let before = scratch.read("result.json");
    for flags in ["", " --csv"] {
        scratch
            .run(&format!("report result.json --out result.json{flags}"))
            .exits(2)
            .says("not overwritten");
        (0..2).for_each(|_| {
            drop(
                scratch
                    .run(&format!(
                        "report result.json --out again{}{flags}",
                        flags.len()
                    ))
                    .exits(0),
            )
        });
    }
    assert_eq!(scratch.read("result.json"), before);
    scratch.write("result.html", "<!DOCTYPE html><title>My own notes</title>");
    scratch
        .run("report result.json")
        .exits(2)
        .says("not overwritten");
    scratch.write(
        "later.json",
        before.replacen("\"format\": 1", "\"format\": 2", 1),
    );
    scratch.run("report later.json").exits(2).says("format 2");
    scratch.write("cut.json", &before[..before.len() / 2]);
    scratch.run("report cut.json").exits(2).says("damaged");
}

#[test]
fn a_huge_result_is_refused_without_being_read() {
    let scratch = Scratch::new();
    let sparse = fs::File::create(scratch.path("result.json")).unwrap();
    sparse.set_len(100 << 30).unwrap();
    let capped = [
        "ulimit -v 1048576 && exec $0 report result.json",
        ORCHESTRATOR,
    ];
    scratch
        .spawn(command("sh -c").args(capped))
        .end()
        .exits(2)
        .says("limit of 2 GiB");
}

#[test]
fn endless_input_and_an_address_that_clients_cannot_use_are_refused_at_once() {
    let scratch = Scratch::new();
    scratch
        .run("report /dev/zero")
        .exits(2)
        .says("is not a result");
    scratch
        .run("mixnet --listen [::1]:0")
        .exits(2)
        .says("an IPv4 address");
}
