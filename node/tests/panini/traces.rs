//! What a sealed home shows of the pick, and what is left of a message once it is tidied away.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::{self, File, FileTimes},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    thread,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use rustix::process::{Pid, Signal, kill_process};

use crate::test_homes::{TestHomes, files_ending, files_under, noise, wait_until};

pub fn sealed() -> TestHomes {
    let mut homes = TestHomes::asleep(&["a", "b"]);
    for name in ["a", "b"] {
        homes.protect(name);
        homes.listen(name, "--sealed");
    }
    homes
}

fn opening(name: &str) -> String {
    format!("inbox open --home {name} --out {name}-out --passphrase-file {name}.pass")
}

fn paths_under(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten();
    let below = entries.flat_map(|entry| paths_under(&entry.unwrap().path()));
    below.chain([folder.into()]).collect()
}

/// The mark of an opening has a name of its own.
fn is_mark(path: &Path) -> bool {
    path.is_file() && path.parent().unwrap().ends_with("receiver")
}

fn name_in(home: &Path, path: &Path) -> String {
    match is_mark(path) {
        true => "a mark".into(),
        false => path.strip_prefix(home).unwrap().display().to_string(),
    }
}

/// Each file and folder with all its metadata but times, and its contents where those are not its
/// own random bytes.
fn appearance(homes: &TestHomes, name: &str) -> BTreeMap<String, String> {
    let home = homes.path(name);
    let describe = |path: PathBuf| {
        let (relative, metadata) = (name_in(&home, &path), path.metadata().unwrap());
        let contents = match relative.rsplit('.').next().unwrap() {
            "json" if relative != "identity.json" => {
                let mut record: serde_json::Value =
                    serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
                record["since"].take();
                record["checksum"].take();
                record.to_string()
            }
            "body" => hex::encode(
                fs::read(&path)
                    .unwrap()
                    .chunks(4096)
                    .map(|page| page[0])
                    .collect::<Vec<_>>(),
            ),
            _ => String::new(),
        };
        // A long file takes a few more blocks if a busy disk has split it up, before any key is tried.
        let blocks = match metadata.len() > 64 << 20 {
            true => metadata.blocks() >> 11,
            false => metadata.blocks(),
        };
        let numbers = [
            metadata.len(),
            blocks,
            metadata.nlink(),
            metadata.mode().into(),
        ];
        (relative, format!("{numbers:?} {contents}"))
    };
    paths_under(&home).into_iter().map(describe).collect()
}

fn times(path: &Path) -> [Option<SystemTime>; 4] {
    let Ok(metadata) = path.metadata() else {
        return [None; 4];
    };
    let changed = UNIX_EPOCH + Duration::new(metadata.ctime() as u64, metadata.ctime_nsec() as u32);
    [
        metadata.accessed().ok(),
        metadata.modified().ok(),
        Some(changed),
        metadata.created().ok(),
    ]
}

/// Each time in a home that `act` has set, by its file and its kind.
fn times_set_by(home: &Path, act: impl FnOnce()) -> BTreeMap<(String, &'static str), SystemTime> {
    let paths = paths_under(home);
    // With `relatime`, only a read of what has not been read for a day leaves a time.
    let long_ago = FileTimes::new().set_accessed(UNIX_EPOCH);
    paths
        .iter()
        .for_each(|path| File::open(path).unwrap().set_times(long_ago).unwrap());
    let before = Vec::from_iter(paths.iter().map(|path| times(path)));
    thread::sleep(Duration::from_millis(50));
    act();
    let mut set = BTreeMap::new();
    for (path, before) in paths.iter().zip(before) {
        for ((kind, now), before) in ["accessed", "modified", "changed", "made"]
            .into_iter()
            .zip(times(path))
            .zip(before)
        {
            set.extend(
                now.filter(|_| now != before)
                    .map(|now| ((name_in(home, path), kind), now)),
            );
        }
    }
    set
}

/// Does the same in both homes, which must then look alike, and have had the same times set.
#[track_caller]
fn in_both(homes: &TestHomes, act: impl Fn(&str)) -> [Vec<SystemTime>; 2] {
    let set = ["a", "b"].map(|name| times_set_by(&homes.path(name), || act(name)));
    assert_eq!(
        BTreeSet::from_iter(set[0].keys()),
        BTreeSet::from_iter(set[1].keys())
    );
    assert_eq!(appearance(homes, "a"), appearance(homes, "b"));
    set.map(|set| set.into_values().collect())
}

#[test]
fn picked_and_unpicked_homes_look_alike_after_every_command() {
    let mut homes = sealed();
    let (arm, message) = (homes.with_keeper(), noise(20_000_000, 1));
    homes.write("photo.jpg", &message);
    let id = homes.run("send --home s --to group photo.jpg").ok();
    homes
        .run_with(&format!("send --home s --follow-up {id} -"), b"and this")
        .ok();
    homes
        .run_with(&format!("{arm} -"), b"under the third floorboard")
        .ok();
    assert_eq!(
        homes.json("inbox --home a")["inbox"][2]["state"],
        "deposited"
    );
    homes.release("k");
    ["a", "b"].iter().for_each(|name| homes.kill(name));
    assert_eq!(appearance(&homes, "a"), appearance(&homes, "b"));
    assert_eq!(files_ending(&homes.path("a"), "body").len(), 3);
    let is_sealed = |key: &PathBuf| fs::read(key).unwrap()[..2] == [0x82, 0x84];
    assert!(files_ending(&homes.path("a"), "key").iter().all(is_sealed));

    let open = |name: &str| drop(homes.run(&opening(name)).ok());
    let outputs = |name: &str| files_under(&homes.path(&format!("{name}-out")));
    for (name, set) in ["a", "b"].into_iter().zip(in_both(&homes, open)) {
        // No time is from before the work, so no two of them tell how long it took.
        let written = outputs(name)
            .into_iter()
            .map(|file| times(&file)[1])
            .max()
            .flatten();
        assert!(
            !set.is_empty() && set.iter().all(|time| Some(*time) >= written),
            "{set:?} {written:?}"
        );
    }
    in_both(&homes, open);
    let mut opened = Vec::from_iter(
        [outputs("a"), outputs("b")]
            .concat()
            .iter()
            .map(|file| fs::read(file).unwrap()),
    );
    opened.sort_by_key(Vec::len);
    assert!(opened == [&b"and this"[..], b"under the third floorboard", &message]);

    for line in [
        "inbox",
        "list",
        "card",
        "passphrase set --passphrase-file NAME.pass --new-passphrase-file passphrase",
        "tidy",
        &format!("erase {id}"),
        "tidy",
    ] {
        in_both(&homes, |name| {
            drop(
                homes
                    .run(&format!("{} --home {name}", line.replace("NAME", name)))
                    .ok(),
            )
        });
    }
    assert_eq!(homes.run("inbox --home a").ok(), "");
}

#[test]
fn an_interrupted_opening_leaves_no_plaintext_and_looks_alike_picked_or_not() {
    let mut homes = sealed();
    homes.write("large", noise(150_000_000, 1));
    homes.run("send --home s --to group large").ok();
    ["a", "b"].iter().for_each(|name| homes.kill(name));
    let outputs = |name: &str| files_under(&homes.path(&format!("{name}-out")));
    let interrupt = |name: &str, signal: Signal| {
        let mut process = homes.spawn(&opening(name), "open");
        wait_until("it writes", || !outputs(name).is_empty());
        kill_process(Pid::from_child(&process.0), signal).unwrap();
        process.0.wait().unwrap();
    };
    in_both(&homes, |name| interrupt(name, Signal::INT));
    assert!(outputs("a").is_empty() && outputs("b").is_empty());

    in_both(&homes, |name| interrupt(name, Signal::KILL));
    assert_eq!((outputs("a").len(), outputs("b").len()), (1, 1));
    in_both(&homes, |name| {
        let (folder, away) = (homes.path(&format!("{name}-out")), homes.path("away"));
        fs::rename(&folder, &away).unwrap();
        let said = homes
            .run(&format!("inbox --home {name}"))
            .says("plug its drive in");
        fs::rename(&away, &folder).unwrap();
        assert!(said.contains("run `panini inbox`"));
        homes
            .run(&format!("inbox --home {name}"))
            .says("cleared away");
    });
    assert!(outputs("a").is_empty() && outputs("b").is_empty());
}

#[test]
fn a_message_that_is_tidied_away_does_not_open_with_another_copy_of_its_ciphertext() {
    let homes = sealed();
    let id = homes
        .run_with("send --home s --to group --actual 2 -", b"first")
        .ok();
    let copies =
        ["body", "json"].map(|kind| files_ending(&homes.path("b/receiver"), kind).remove(0));
    let key = files_ending(&homes.path("a/receiver"), "key").remove(0);
    let put_back = || {
        // With the key that the home keeps for follow-ups.
        let beside = homes
            .path("a")
            .join(copies[0].strip_prefix(homes.path("b")).unwrap());
        fs::copy(&key, beside.with_extension("key")).unwrap();
        for file in &copies {
            fs::copy(
                file,
                homes
                    .path("a")
                    .join(file.strip_prefix(homes.path("b")).unwrap()),
            )
            .unwrap();
        }
    };
    put_back();
    let opened = homes.run(&opening("a"));
    let path = homes.path(opened.out.trim());
    opened.says("wait until all of its group has had time to get it");
    fs::remove_file(path).unwrap();
    homes.run("tidy --home a").ok();
    put_back();
    assert_eq!(homes.run(&opening("a")).out.trim(), "");

    homes
        .run_with(
            &format!("send --home s --follow-up {id} --file-name second -"),
            b"second",
        )
        .ok();
    assert_eq!(homes.run(&opening("a")).out.trim(), "a-out/second");
}
