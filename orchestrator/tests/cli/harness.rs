//! Starts the orchestrator in a scratch folder, and watches what it does.

#[path = "../../../node/tests/panini/skip.rs"]
pub mod skip;

use std::{
    fs::{self, File},
    io::{Read, Write},
    net::{TcpListener, TcpStream, UdpSocket},
    path::PathBuf,
    process::{Child, Command},
    sync::atomic::{AtomicUsize, Ordering},
    time::{Duration, Instant},
};

pub use rustix::process::Signal;
use serde_json::Value;

/// Only there so that a fault cannot hang the tests. It is no speed target.
const TIME_LIMIT: Duration = Duration::from_secs(150);

pub const ORCHESTRATOR: &str = env!("CARGO_BIN_EXE_orchestrator");

pub fn fixture(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests/fixtures", name]
        .iter()
        .collect()
}

/// Whether this command works here. If not, the test is skipped, or fails in CI.
pub fn have(line: &str) -> bool {
    let works = command(line)
        .output()
        .is_ok_and(|output| output.status.success());
    if !works {
        skip::skip(&format!("`{line}` to work"));
    }
    works
}

pub fn command(line: &str) -> Command {
    let mut words = line.split(' ');
    let mut command = Command::new(words.next().unwrap());
    command.args(words);
    command
}

pub fn lines_of(line: &str) -> Vec<String> {
    let output = command(line).output().unwrap();
    assert!(
        output.status.success(),
        "{line}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout)
        .unwrap()
        .lines()
        .map(String::from)
        .collect()
}

#[track_caller]
pub fn until<T>(mut found: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = found() {
            return value;
        }
        assert!(start.elapsed() < TIME_LIMIT, "waited in vain");
        std::thread::sleep(Duration::from_millis(100));
    }
}

#[track_caller]
pub fn wait_until(mut holds: impl FnMut() -> bool) {
    until(|| holds().then_some(()));
}

/// An address that stays free until the test's own program binds it.
///
/// Linux hands out ports from 32768 up unasked, so this takes a lower one. The UDP port of the same
/// number stays bound, which keeps other tests off it, in any process.
pub fn free_address() -> String {
    let claim = |port: u16| {
        let marker = UdpSocket::bind(("127.0.0.1", port)).ok()?;
        let address = marker.local_addr().ok()?;
        TcpListener::bind(address).ok()?;
        std::mem::forget(marker);
        Some(address.to_string())
    };
    (21_000..22_000).find_map(claim).unwrap()
}

/// The body of a successful answer.
pub fn http_get(address: &str, path: &str) -> Option<String> {
    let (mut stream, mut answer) = (TcpStream::connect(address).ok()?, String::new());
    write!(stream, "GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n").ok()?;
    stream.read_to_string(&mut answer).ok()?;
    let (head, body) = answer.split_once("\r\n\r\n")?;
    (head.split(' ').nth(1) == Some("200")).then(|| body.into())
}

pub fn signal(pid: u32, signal: Signal) {
    rustix::process::kill_process(rustix::process::Pid::from_raw(pid as i32).unwrap(), signal)
        .unwrap();
}

pub fn is_running(pid: u32) -> bool {
    fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|stat| !stat.contains(") Z "))
}

pub struct Scratch {
    folder: tempfile::TempDir,
    commands: AtomicUsize,
}

impl Scratch {
    pub fn new() -> Self {
        Self {
            folder: tempfile::tempdir().unwrap(),
            commands: AtomicUsize::new(0),
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    /// The rows of a CSV file, each by its columns' names.
    pub fn csv(&self, name: &str) -> Vec<std::collections::HashMap<String, String>> {
        csv::Reader::from_path(self.path(name))
            .unwrap()
            .deserialize()
            .map(Result::unwrap)
            .collect()
    }

    pub fn orchestrator(&self, arguments: &str) -> Command {
        let mut command = Command::new(ORCHESTRATOR);
        command.args(arguments.split(' '));
        command
    }

    pub fn spawn(&self, command: &mut Command) -> Running {
        let number = self.commands.fetch_add(1, Ordering::Relaxed);
        let [stdout, stderr] =
            ["out", "err"].map(|stream| self.path(&format!(".{number}.{stream}")));
        command
            .current_dir(&self.folder)
            .stdout(File::create(&stdout).unwrap())
            .stderr(File::create(&stderr).unwrap());
        Running {
            child: command.spawn().unwrap(),
            stdout,
            stderr,
        }
    }

    pub fn start(&self, arguments: &str) -> Running {
        self.spawn(&mut self.orchestrator(arguments))
    }

    pub fn run(&self, arguments: &str) -> Ended {
        self.start(arguments).end()
    }

    /// A private network, and its directory's URL.
    pub fn mixnet(&self, arguments: &str) -> (Running, String) {
        let mixnet = self.start(format!("mixnet {arguments}").trim());
        let url = until(|| {
            Some(
                fs::read_to_string(&mixnet.stdout)
                    .ok()?
                    .strip_suffix('\n')?
                    .to_owned(),
            )
        });
        (mixnet, url)
    }
}

/// It is killed when dropped.
pub struct Running {
    child: Child,
    stdout: PathBuf,
    stderr: PathBuf,
}

impl Running {
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, which: Signal) {
        signal(self.pid(), which);
    }

    pub fn stderr(&self) -> String {
        fs::read_to_string(&self.stderr).unwrap()
    }

    #[track_caller]
    pub fn wait_for(&self, text: &str) -> &Self {
        wait_until(|| {
            let alive = is_running(self.pid());
            let said = self.stderr().contains(text);
            assert!(
                said || alive,
                "it ended without saying {text:?}:\n{}",
                self.stderr()
            );
            said
        });
        self
    }

    /// The address that `--listen 0` got.
    pub fn listening(&self) -> String {
        self.wait_for("/\n")
            .stderr()
            .split("Listening on http://")
            .nth(1)
            .unwrap()
            .split('/')
            .next()
            .unwrap()
            .into()
    }

    /// Each child process, with its arguments.
    pub fn children(&self) -> Vec<(u32, String)> {
        let threads = fs::read_dir(format!("/proc/{}/task", self.pid()))
            .unwrap()
            .flatten();
        let pids: String = threads
            .filter_map(|thread| fs::read_to_string(thread.path().join("children")).ok())
            .collect();
        let arguments = |pid: &str| {
            Some((
                pid.parse().ok()?,
                fs::read_to_string(format!("/proc/{pid}/cmdline"))
                    .ok()?
                    .replace('\0', " "),
            ))
        };
        pids.split_whitespace().filter_map(arguments).collect()
    }

    pub fn node(&self, name: &str) -> u32 {
        until(|| {
            self.children()
                .into_iter()
                .find(|child| child.1.contains(&format!(" {name} ")))
        })
        .0
    }

    #[track_caller]
    pub fn end(&mut self) -> Ended {
        let status = until(|| self.child.try_wait().unwrap());
        Ended {
            status: status.code(),
            stdout: fs::read_to_string(&self.stdout).unwrap(),
            stderr: self.stderr(),
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

#[derive(Debug)]
pub struct Ended {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ended {
    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(
            self.status,
            Some(status),
            "\n{}\n{}",
            self.stdout,
            self.stderr
        );
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(
            self.stdout.contains(text) || self.stderr.contains(text),
            "{text:?} is not in:\n{}\n{}",
            self.stdout,
            self.stderr
        );
        self
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}

pub fn list(value: &Value) -> &Vec<Value> {
    value.as_array().unwrap()
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// The result of a simulated run with a fixed seed, in which any number of rounds may fail.
pub fn simulate(flags: &str) -> Value {
    let command = format!("run --runtime simulated --seed 1 --max-failed 100000 --json {flags}");
    Scratch::new().run(&command).exits(0).json()
}

pub fn median(result: &Value) -> f64 {
    number(&result["latency_ms"]["p50"])
}
