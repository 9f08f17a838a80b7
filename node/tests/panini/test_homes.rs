//! Several homes in one temporary folder: the sender `s`, and listeners that trust it.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::Write,
    net::Ipv4Addr,
    path::{Path, PathBuf},
    process::{Child, Command, Output, Stdio},
    thread,
    time::{Duration, Instant},
};

use rand::{Rng, RngCore, SeedableRng, rngs::StdRng};
use tempfile::TempDir;

pub const PANINI: &str = env!("CARGO_BIN_EXE_panini");

/// Dropping it is a `kill -9`.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

impl Process {
    pub fn has_ended(&mut self) -> bool {
        self.0.try_wait().unwrap().is_some()
    }
}

pub struct Ran {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        Self {
            status: output.status.code().unwrap(),
            out: String::from_utf8(output.stdout).unwrap(),
            err: String::from_utf8(output.stderr).unwrap(),
        }
    }
}

impl Ran {
    /// It succeeded, and said this besides. Returns all that it said.
    #[track_caller]
    pub fn says(self, words: &str) -> String {
        self.fails(0, words).err
    }

    /// Standard output, trimmed.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.status, 0, "{}", self.err);
        self.out.trim().into()
    }

    #[track_caller]
    pub fn fails(self, status: i32, words: &str) -> Self {
        assert!(
            self.status == status && self.err.contains(words),
            "{}: {}",
            self.status,
            self.err
        );
        self
    }
}

pub struct TestHomes {
    pub listeners: BTreeMap<String, Process>,
    /// A loopback address of its own, so that a port stays free while its listener restarts.
    pub host: Ipv4Addr,
    /// The homes that another program than this build runs.
    pub programs: BTreeMap<String, PathBuf>,
    homes: Vec<String>,
    folder: TempDir,
}

impl TestHomes {
    /// The receivers' cards are in `group`. None listens yet.
    pub fn asleep(receivers: &[&str]) -> Self {
        Self::run_by(BTreeMap::new(), receivers)
    }

    pub fn run_by(programs: BTreeMap<String, PathBuf>, receivers: &[&str]) -> Self {
        let mut rng = rand::thread_rng();
        let mut homes = Self {
            listeners: BTreeMap::new(),
            host: [
                127,
                rng.gen_range(1..255),
                rng.r#gen(),
                rng.gen_range(1..255),
            ]
            .into(),
            programs,
            homes: Vec::new(),
            folder: tempfile::tempdir().unwrap(),
        };
        homes.write("senders", homes.run("init --home s --name Sender").ok());
        let cards: Vec<String> = receivers.iter().map(|name| homes.settle(name)).collect();
        homes.write("group", cards.join("\n"));
        homes
    }

    pub fn listening(receivers: &[&str]) -> Self {
        let mut homes = Self::asleep(receivers);
        receivers.iter().for_each(|name| homes.listen(name, ""));
        homes
    }

    /// Makes a home with an address, and returns its card.
    pub fn settle(&mut self, name: &str) -> String {
        self.homes.push(name.into());
        let (host, port) = (self.host, 7000 + self.homes.len());
        self.run(&format!(
            "init --home {name} --name friend-{name} --address {host}:{port}"
        ))
        .ok()
    }

    pub fn listen(&mut self, name: &str, flags: &str) {
        let line = format!("listen --home {name} --trust senders --inbox {name}-inbox {flags}");
        self.listen_by(name, self.command(&line));
    }

    pub fn listen_by(&mut self, name: &str, mut command: Command) {
        self.kill(name);
        let log = File::create(self.path(&format!("{name}.log"))).unwrap();
        let mut process = Process(command.stderr(log).spawn().unwrap());
        wait_until("it listens", || {
            assert!(
                process.0.try_wait().unwrap().is_none(),
                "{}",
                self.log(name)
            );
            self.log(name).contains("listening at")
        });
        self.listeners.insert(name.into(), process);
    }

    /// Gives a home the passphrase that is then in `<name>.pass`.
    pub fn protect(&self, name: &str) {
        self.write(&format!("{name}.pass"), format!("only {name} knows this\n"));
        self.run(&format!(
            "passphrase set --home {name} --passphrase-file {name}.pass"
        ))
        .ok();
    }

    /// Lets one of the receivers listen at a time, each until the sender waits for another, until
    /// `is_done`. Returns the most spells that one of them had.
    pub fn take_turns(
        &mut self,
        names: &[&str],
        flags: &str,
        mut is_done: impl FnMut() -> bool,
    ) -> usize {
        for (spell, name) in names.iter().cycle().enumerate() {
            self.listen(name, flags);
            wait_until("the sender needs someone else", || {
                thread::sleep(Duration::from_millis(100));
                let listed = self.run("list --home s").ok();
                is_done()
                    || listed.lines().any(|line| {
                        line.contains("waits for") && !line.contains(&format!("friend-{name}"))
                    })
            });
            self.kill(name);
            if is_done() {
                return spell / names.len() + 1;
            }
        }
        unreachable!()
    }

    pub fn kill(&mut self, name: &str) {
        self.listeners.remove(name);
    }

    /// Unless the line sets T, it gets one that a busy machine cannot run into.
    pub fn command(&self, line: &str) -> Command {
        let home = line
            .split_whitespace()
            .skip_while(|word| *word != "--home")
            .nth(1);
        let program = home.and_then(|home| self.programs.get(home));
        let mut command = Command::new(program.map_or(Path::new(PANINI), PathBuf::as_path));
        command
            .current_dir(self.path(""))
            .args(line.split_whitespace())
            .stdin(Stdio::null());
        let has_timeout = ["send", "prepare", "resume", "switch arm"]
            .iter()
            .any(|name| line.starts_with(name));
        if has_timeout && !line.contains("--timeout") {
            command.args(["--timeout", "100s"]);
        }
        command
    }

    /// Its standard error goes to `<log>.log`.
    pub fn spawn(&self, line: &str, log: &str) -> Process {
        let log = File::create(self.path(&format!("{log}.log"))).unwrap();
        Process(
            self.command(line)
                .stdout(Stdio::null())
                .stderr(log)
                .spawn()
                .unwrap(),
        )
    }

    pub fn run(&self, line: &str) -> Ran {
        self.run_with(line, b"")
    }

    pub fn run_with(&self, line: &str, input: &[u8]) -> Ran {
        let mut command = self.command(line);
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        child.stdin.take().unwrap().write_all(input).ok();
        child.wait_with_output().unwrap().into()
    }

    pub fn json(&self, line: &str) -> serde_json::Value {
        serde_json::from_str(&self.run(&format!("{line} --json")).ok()).unwrap()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn log(&self, name: &str) -> String {
        fs::read_to_string(self.path(&format!("{name}.log"))).unwrap()
    }

    /// Every file in every inbox with its home, once each listener has tried all that it acknowledged.
    pub fn received(&self) -> Vec<(String, Vec<u8>)> {
        self.listeners
            .keys()
            .for_each(|name| wait_until_tried(&self.path(name)));
        let inbox = |name: &String| files_under(&self.path(&format!("{name}-inbox")));
        let files = self
            .homes
            .iter()
            .flat_map(|name| inbox(name).into_iter().map(move |file| (name, file)));
        files
            .map(|(name, file)| (name.clone(), fs::read(file).unwrap()))
            .collect()
    }

    /// As if the switch that this home keeps had been watched until its time and its grace ran out.
    pub fn let_the_deadline_pass(&self, home: &str) {
        self.set_countdown(home, 0, true);
    }

    pub fn set_countdown(&self, home: &str, seconds_left: u64, had_grace: bool) {
        let files = files_ending(&self.path(home).join("switches/kept"), "json");
        let is_armed = |file: &&PathBuf| {
            serde_json::from_slice::<serde_json::Value>(&fs::read(file).unwrap())
                .is_ok_and(|record| record["stage"] == "armed")
        };
        let file = files.iter().find(is_armed).unwrap_or(&files[0]);
        // A listener may be reading it, or saving it.
        let lock = File::open(file.parent().unwrap()).unwrap();
        lock.lock().unwrap();
        let mut record: serde_json::Value =
            serde_json::from_slice(&fs::read(file).unwrap()).unwrap();
        // A record without these is one of an earlier release, which is taken as it stands.
        record
            .as_object_mut()
            .unwrap()
            .retain(|field, _| field != "checksum" && field != "birthmark");
        record["deadline"] =
            (jiff::Timestamp::now().as_millisecond() as u64 + seconds_left * 1000).into();
        record["countdown"]["left"]["secs"] = seconds_left.into();
        record["countdown"]["left"]["nanos"] = 0.into();
        record["countdown"]["had_grace"] = had_grace.into();
        self.write("record", record.to_string());
        fs::rename(self.path("record"), file).unwrap();
    }

    /// Starts the keeper `k`, and returns the command that arms a switch of 7 days with it.
    pub fn with_keeper(&mut self) -> String {
        let card = self.settle("k");
        self.write("keeper", card);
        self.listen("k", "");
        self.write("passphrase", "\u{feff}côte à côte\r\n");
        "switch arm --home s --to group --after 7d --keeper keeper --passphrase-file passphrase"
            .into()
    }

    /// Like [`Self::with_keeper`], with any two of the keepers `k1`, `k2` and `k3`.
    pub fn with_three_keepers(&mut self) -> String {
        for name in ["k1", "k2", "k3"] {
            let card = self.settle(name);
            self.write(&format!("{name}.card"), card);
            self.listen(name, "");
        }
        self.write("passphrase", "a long passphrase");
        "switch arm --home s --to group --after 7d --passphrase-file passphrase --threshold 2 --keeper k1.card k2.card k3.card".into()
    }

    /// The sender's first switch, as `status` gives it.
    pub fn switch(&self) -> serde_json::Value {
        self.json("switch status --home s")["switches"][0].clone()
    }

    /// Gives a listener a new address, starts it there, and writes its new card to `<name>.card`.
    pub fn move_house(&mut self, name: &str, port: u16) {
        let card = self
            .run(&format!(
                "card --home {name} --address {}:{port}",
                self.host
            ))
            .ok();
        self.write(&format!("{name}.card"), card);
        self.listen(name, "");
    }

    pub fn readers_of(&self, message: &[u8]) -> Vec<String> {
        let received = self.received().into_iter();
        received
            .filter(|(_, bytes)| bytes == message)
            .map(|(name, _)| name)
            .collect()
    }
}

pub fn wait_until_tried(home: &Path) {
    let is_due = |file: &PathBuf| {
        let receipt = fs::read_to_string(file).unwrap_or_default();
        receipt.contains("\"ready\"") || receipt.contains("\"tried\"")
    };
    wait_until("all is tried", || {
        !files_ending(&home.join("receiver"), "json")
            .iter()
            .any(is_due)
    });
}

#[track_caller]
pub fn wait_until(what: &str, mut is_so: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_so() {
        assert!(
            start.elapsed() < Duration::from_secs(120),
            "waited in vain until {what}"
        );
        thread::sleep(Duration::from_millis(10));
    }
}

pub fn files_under(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut files: Vec<PathBuf> = entries
        .map(|entry| entry.path())
        .flat_map(|path| {
            if path.is_dir() {
                files_under(&path)
            } else {
                vec![path]
            }
        })
        .collect();
    files.sort();
    files
}

pub fn files_ending(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let mut files = files_under(folder);
    files.retain(|file| file.extension().is_some_and(|found| found == extension));
    files
}

pub fn copy_folder(from: &Path, to: &Path) {
    assert!(
        Command::new("cp")
            .arg("-rT")
            .args([from, to])
            .status()
            .unwrap()
            .success()
    );
}

pub fn noise(length: usize, seed: u64) -> Vec<u8> {
    let mut block = vec![0; length.min(100_003)];
    StdRng::seed_from_u64(seed).fill_bytes(&mut block);
    let mut bytes = block.repeat(length / 100_003 + 1);
    bytes.truncate(length);
    bytes
}
