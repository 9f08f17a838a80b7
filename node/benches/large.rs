//! Large files through real `panini` processes: the time beside plain TLS copies, and the memory.
//!
//! `cargo bench --workspace --bench large`. `TMPDIR` chooses the disk, which needs 10 GiB.

#[path = "../protocol/benches/ratio/mod.rs"]
mod ratio;
#[allow(dead_code)]
#[path = "../src/transport/tls.rs"]
mod tls;

use std::{
    collections::BTreeSet,
    env,
    error::Error,
    fs::{self, File},
    io::{self, BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use panini_protocol::Identity;
use rand::{RngCore, rngs::OsRng};
use ratio::{Ratio, median};
use rustls::{ClientConnection, ServerConnection, StreamOwned};
use tls::Credentials;

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

const RECEIVERS: usize = 4;
const TRIALS: usize = 9;
const MIB: usize = 1 << 20;

fn main() -> Result<()> {
    // `cargo test --all-targets` runs benchmarks too, without this argument.
    if !env::args().any(|argument| argument == "--bench") {
        return Ok(());
    }
    let folder = tempfile::tempdir()?;
    let sealed_folder = folder.path().join("sealed");
    fs::create_dir(&sealed_folder)?;
    let (homes, sealed) = (
        TestHomes::start(folder.path(), false)?,
        TestHomes::start(&sealed_folder, true)?,
    );
    let message = write_message(folder.path(), 256)?;
    let mut times = [const { Vec::new() }; 4];
    for _ in 0..TRIALS {
        times[0].push(copy_over_tls(&message, true)?);
        times[1].push(copy_over_tls(&message, false)?);
        times[2].push(homes.send(&message)?.0);
        times[3].push(sealed.send(&message)?.0);
    }
    let times = times.map(|times| Vec::from_iter(times.iter().map(Duration::as_secs_f64)));
    println!(
        "256 MiB to {RECEIVERS} receivers on {} cores; {TRIALS} trials of each, in turn",
        thread::available_parallelism()?
    );
    let names = [
        "TLS copies, synced",
        "TLS copies, left in the page cache",
        "panini, until all have tried their key",
        "panini, to sealed inboxes",
    ];
    for (name, own) in names.iter().zip(&times) {
        let ratio = Ratio::of(own, &times[0], median);
        println!(
            "{name:40} median {:5.2} s, {ratio} times the synced copies",
            median(own)
        );
    }
    println!(
        "Ratios have 95% intervals. Handicaps: panini also collects keys, encrypts to the disk, and \
         unless sealed decrypts at each receiver into a second synced file. The copies read the file once for each \
         receiver, and neither read ahead nor write behind."
    );
    let message = write_message(folder.path(), 1024)?;
    for (kind, homes) in [("open", homes), ("sealed", sealed)] {
        let (took, senders_peak) = homes.send(&message)?;
        let peaks: Vec<_> = homes
            .listeners
            .iter()
            .map(peak_mib)
            .collect::<Option<_>>()
            .ok_or("a listener has ended")?;
        println!(
            "1 GiB to {RECEIVERS} {kind} inboxes: {took:.1?}; peak MiB of the sender {senders_peak:.1}, and of the receivers {peaks:.1?}"
        );
    }
    Ok(())
}

fn write_message(folder: &Path, mib: usize) -> Result<PathBuf> {
    let (path, mut block) = (folder.join("message"), vec![0; MIB]);
    let mut file = File::create(&path)?;
    for _ in 0..mib {
        OsRng.fill_bytes(&mut block);
        file.write_all(&block)?;
    }
    file.sync_all()?;
    Ok(path)
}

/// The baseline: the same TLS, with a thread at each end of each copy.
fn copy_over_tls(message: &Path, sync: bool) -> Result<Duration> {
    let identity = Identity::generate(&mut OsRng);
    let (credentials, key, size) = (
        Credentials::new(&identity)?,
        identity.public(),
        message.metadata()?.len(),
    );
    let (server, client) = (
        credentials.acceptor(move |seen| *seen == key)?,
        credentials.connector(key)?,
    );
    let copies: Vec<_> = (0..RECEIVERS)
        .map(|copy| message.with_extension(copy.to_string()))
        .collect();
    settle();
    let start = Instant::now();
    thread::scope(|scope| {
        let mut ends = Vec::new();
        for copy in &copies {
            let socket = TcpListener::bind("127.0.0.1:0")?;
            let (address, server, client) = (
                socket.local_addr()?,
                server.plain.clone(),
                client.config().clone(),
            );
            ends.push(scope.spawn(move || -> Result<()> {
                let mut link = StreamOwned::new(ServerConnection::new(server)?, socket.accept()?.0);
                let mut file = File::create(copy)?;
                pump(&mut link, &mut file, size)?;
                Ok(if sync { file.sync_all() } else { Ok(()) }?)
            }));
            ends.push(scope.spawn(move || -> Result<()> {
                let stream = TcpStream::connect(address)?;
                stream.set_nodelay(true)?;
                let mut link =
                    StreamOwned::new(ClientConnection::new(client, address.ip().into())?, stream);
                Ok(pump(&mut File::open(message)?, &mut link, size)?)
            }));
        }
        ends.into_iter()
            .try_for_each(|end| end.join().map_err(|_| "a copy panicked")?)
    })?;
    let took = start.elapsed();
    copies.iter().try_for_each(fs::remove_file)?;
    Ok(took)
}

fn pump(from: &mut impl Read, to: &mut impl Write, size: u64) -> io::Result<()> {
    let mut piece = vec![0; 256 << 10];
    for _ in 0..size / piece.len() as u64 {
        from.read_exact(&mut piece)?;
        to.write_all(&piece)?;
    }
    to.flush()
}

/// So that no trial pays for the writes and removals of the one before.
fn settle() {
    rustix::fs::sync();
}

struct TestHomes<'a> {
    folder: &'a Path,
    listeners: Vec<Child>,
    is_sealed: bool,
}

impl<'a> TestHomes<'a> {
    fn start(folder: &'a Path, is_sealed: bool) -> Result<Self> {
        let mut homes = Self {
            folder,
            listeners: Vec::new(),
            is_sealed,
        };
        fs::write(folder.join("passphrase"), "a benchmark's passphrase")?;
        fs::write(
            folder.join("senders"),
            homes.panini("init --home s --name s").output()?.stdout,
        )?;
        let mut group = File::create(folder.join("group"))?;
        for name in 0..RECEIVERS {
            let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
            group.write_all(
                &homes
                    .panini(&format!(
                        "init --home {name} --name {name} --address {address}"
                    ))
                    .output()?
                    .stdout,
            )?;
            let mut inbox = format!("--inbox {name}/inbox");
            if is_sealed {
                homes
                    .panini(&format!(
                        "passphrase set --home {name} --passphrase-file passphrase"
                    ))
                    .output()?;
                inbox = "--sealed".into();
            }
            let mut listener = homes
                .panini(&format!("listen --home {name} --trust senders {inbox}"))
                .stderr(Stdio::piped())
                .spawn()?;
            let log = listener.stderr.take();
            homes.listeners.push(listener);
            BufReader::new(log.ok_or("no log")?).read_line(&mut String::new())?;
        }
        Ok(homes)
    }

    /// The time from the command's start until every receiver has its message, its filler or its
    /// sealed ciphertext on the disk, and the sender's peak memory.
    fn send(&self, message: &Path) -> Result<(Duration, f64)> {
        settle();
        let (start, mut peak) = (Instant::now(), 0.0);
        let mut sender = self
            .panini("send --home s --to group")
            .arg(message)
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()?;
        let status = loop {
            peak = peak_mib(&sender).unwrap_or(peak);
            match sender.try_wait()? {
                Some(status) => break status,
                None => thread::sleep(Duration::from_millis(5)),
            }
        };
        while !self.is_sealed
            && self.files("inbox").len() + self.files("receiver/work/filler").len() < RECEIVERS
        {
            if !status.success() || start.elapsed() > Duration::from_secs(600) {
                return Err("the send failed".into());
            }
            thread::sleep(Duration::from_millis(5));
        }
        let took = start.elapsed();
        for name in (0..RECEIVERS).filter(|_| self.is_sealed) {
            self.panini(&format!(
                "inbox open --home {name} --out {name}/inbox --passphrase-file passphrase"
            ))
            .output()?;
        }
        let received = self.files("inbox");
        let compare = |file| Command::new("cmp").arg(file).arg(message).status();
        if received.len() != 1
            || !received
                .iter()
                .map(compare)
                .all(|same| same.is_ok_and(|same| same.success()))
        {
            return Err("the message did not arrive exactly once".into());
        }
        received.iter().try_for_each(fs::remove_file)?;
        for name in 0..RECEIVERS {
            self.panini(&format!("tidy --home {name}")).output()?;
        }
        Ok((took, peak))
    }

    fn files(&self, within_home: &str) -> BTreeSet<PathBuf> {
        let folders = (0..RECEIVERS)
            .flat_map(|name| fs::read_dir(self.folder.join(name.to_string()).join(within_home)));
        folders
            .flatten()
            .flatten()
            .map(|entry| entry.path())
            .collect()
    }

    fn panini(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_panini"));
        command.current_dir(self.folder).args(line.split(' '));
        command
    }
}

impl Drop for TestHomes<'_> {
    fn drop(&mut self) {
        for listener in &mut self.listeners {
            listener.kill().and_then(|()| listener.wait()).ok();
        }
    }
}

/// The kernel's high-water mark of resident memory.
fn peak_mib(process: &Child) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{}/status", process.id())).ok()?;
    let kib = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(kib.trim_end_matches("kB").trim().parse::<f64>().ok()? / 1024.0)
}
