//! A simulated machine, and a process on it. The process is the [`System`] of the code that it runs.

use std::{
    collections::BTreeMap,
    io,
    sync::{Arc, LazyLock, Mutex, Weak},
    task::{Context, Poll, Waker},
    time::Duration,
};

use futures::{FutureExt, future::BoxFuture};
use panini_protocol::passphrase::{Guard, Proof, Salt};
use rand::RngCore;
use tokio_util::sync::CancellationToken;

use super::{
    backups::{self, Backup},
    disk::Disk,
    files::{Files, Locks},
    network::{Endpoint, Network, Sockets, Uplink},
    world::{World, lock},
};
use crate::{
    system::{self, FileSystem, LocalTask, System, Uptime},
    system::{Stream, Transport},
};

pub const PASSPHRASE: &str = "a simulated passphrase";

pub const NEW_PASSPHRASE: &str = "another simulated passphrase";
/// What a switch's passphrase is changed to.
pub const LATER_PASSPHRASE: &str = "a later simulated passphrase";

/// That of the homes in `tests/fixtures`.
pub const FIXTURES_PASSPHRASE: &str = "a public test passphrase";

/// What happens at a chosen write to the disk, in its place.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trap {
    Kill,
    PowerCut,
    /// The write or the sync fails.
    DiskError,
}

pub struct Machine {
    pub name: String,
    pub world: Arc<World>,
    pub network: Arc<Network>,
    pub uplink: Arc<Uplink>,
    pub disk: Arc<Mutex<Disk>>,
    locks: Arc<Locks>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    boots: u8,
    booted_at: Duration,
    wall_clock_at_start: Duration,
    trap: Option<(u32, Trap)>,
    /// The tasks that wait for the machine to wake, while it is suspended.
    asleep: Option<Vec<Waker>>,
    processes: Vec<Weak<Process>>,
    /// One of so many writes is preceded by a backup.
    backs_up_one_in: Option<u32>,
    backups: Vec<Backup>,
    foreign_files: Vec<String>,
}

impl Machine {
    pub fn new(name: &str, world: &Arc<World>, network: &Arc<Network>) -> Arc<Self> {
        Arc::new(Self {
            name: name.into(),
            world: world.clone(),
            network: network.clone(),
            uplink: Arc::default(),
            disk: Arc::new(Disk::new().into()),
            locks: Arc::default(),
            state: State {
                wall_clock_at_start: Duration::from_secs(1_800_000_000),
                ..State::default()
            }
            .into(),
        })
    }

    pub fn start(self: &Arc<Self>) -> Arc<Process> {
        let process = Arc::new_cyclic(|process: &Weak<Process>| {
            let (death, process) = (CancellationToken::new(), process.clone());
            let before_write = move || {
                process
                    .upgrade()
                    .map_or(Ok(()), |process| process.spring_trap())
            };
            Process {
                files: Files::new(&self.world, &self.disk, &self.locks, &death, before_write),
                machine: self.clone(),
                sockets: Arc::default(),
                death,
            }
        });
        lock(&self.state).processes.push(Arc::downgrade(&process));
        process
    }

    pub fn set_trap(&self, trap: Option<(u32, Trap)>) {
        lock(&self.state).trap = trap;
    }

    pub fn keep_backups(&self, one_in: u32) {
        lock(&self.state).backs_up_one_in = Some(one_in);
        self.back_up();
    }

    pub fn back_up(&self) -> Backup {
        let backup = Backup::of(&lock(&self.disk), &self.world);
        lock(&self.state).backups.push(backup.clone());
        backup
    }

    pub fn any_backup(&self, is_fit: impl Fn(&Backup) -> bool) -> Option<Backup> {
        let state = lock(&self.state);
        let fit = Vec::from_iter(state.backups.iter().filter(|backup| is_fit(backup)));
        fit.get(self.world.pick(0..fit.len().max(1)))
            .copied()
            .cloned()
    }

    pub fn restore(&self, backup: &Backup, is_snapshot: bool) {
        let (name, kind) = (
            &self.name,
            ["a noticeable restore", "an unnoticeable restore"][usize::from(is_snapshot)],
        );
        self.world.note(format_args!(
            "{name}: [{kind}] to {:.3}",
            backup.at.as_secs_f64()
        ));
        match is_snapshot {
            true => self.cut_power(),
            false => self.kill_all(),
        }
        backup.put_back(&mut lock(&self.disk), &self.world, is_snapshot);
        lock(&self.state).foreign_files.clear();
    }

    /// Its owner starts again on another machine, which has nothing of her home.
    pub fn lose(&self) {
        self.world
            .note(format_args!("{}: [a lost machine]", self.name));
        self.kill_all();
        let mut disk = lock(&self.disk);
        disk.commit(backups::HOME);
        for name in Vec::from_iter(disk.under(backups::HOME).map(|(name, _)| name.clone())) {
            disk.set(name, None);
        }
        lock(&self.state).foreign_files.clear();
    }

    /// Returns whether there was such a file.
    pub fn damage(&self, parts: &[&str], may_remove: bool) -> bool {
        let damaged = backups::damage(&mut lock(&self.disk), &self.world, parts, may_remove);
        damaged
            .inspect(|file| {
                self.world
                    .note(format_args!("{}: [a damaged file]: {file}", self.name))
            })
            .is_some()
    }

    pub fn litter(&self) {
        let file = backups::litter(&mut lock(&self.disk), &self.world);
        lock(&self.state).foreign_files.extend(file);
    }

    pub fn require_foreign_files_untouched(&self) {
        for file in &lock(&self.state).foreign_files {
            let is_untouched = backups::is_untouched(&lock(&self.disk), file);
            self.world.require(
                is_untouched,
                format_args!("a foreign file was changed: {file}"),
            );
        }
    }

    fn kill_all(&self) {
        let processes = std::mem::take(&mut lock(&self.state).processes);
        processes
            .iter()
            .filter_map(Weak::upgrade)
            .for_each(|process| process.kill());
    }

    pub fn cut_power(&self) {
        self.kill_all();
        lock(&self.disk).cut_power(&self.world);
        let mut state = lock(&self.state);
        (state.boots, state.booted_at) = (state.boots + 1, self.world.now());
    }

    pub fn step_clock(&self, step: Duration, is_forward: bool) {
        let clock = &mut lock(&self.state).wall_clock_at_start;
        *clock = if is_forward {
            *clock + step
        } else {
            *clock - step
        };
    }

    pub fn suspend(&self) {
        lock(&self.state).asleep.get_or_insert_default();
    }

    pub fn wake(&self) {
        let asleep = lock(&self.state).asleep.take();
        asleep.into_iter().flatten().for_each(Waker::wake);
    }
}

pub struct Process {
    machine: Arc<Machine>,
    files: Files,
    sockets: Arc<Sockets>,
    pub death: CancellationToken,
}

impl Process {
    /// Nothing of it runs any more, and its locks and links are let go.
    pub fn kill(&self) {
        self.death.cancel();
        self.sockets.close();
    }

    pub fn endpoint(&self) -> Endpoint {
        Endpoint {
            uplink: self.machine.uplink.clone(),
            sockets: self.sockets.clone(),
        }
    }

    /// Runs `work` as this process, which then exits. There is no outcome if it dies first.
    pub async fn run<T>(self: Arc<Self>, work: impl Future<Output = T>) -> Option<T> {
        let work = system::within(&(self.clone() as Arc<dyn System>), || system::inherit(work));
        let outcome = self.death.run_until_cancelled(work).await;
        let outcome = outcome.filter(|_| !self.death.is_cancelled());
        self.kill();
        outcome
    }

    fn spring_trap(&self) -> io::Result<()> {
        let one_in = lock(&self.machine.state).backs_up_one_in;
        if one_in.is_some_and(|times| self.machine.world.one_in(times)) {
            self.machine.back_up();
        }
        let sprung = {
            let trap = &mut lock(&self.machine.state).trap;
            let sprung = trap.take_if(|(left, _)| *left == 0);
            trap.iter_mut().for_each(|(left, _)| *left -= 1);
            sprung
        };
        let Some((_, trap)) = sprung else {
            return Ok(());
        };
        self.machine
            .world
            .note(format_args!("{}: [{trap:?} at a write]", self.machine.name));
        match trap {
            Trap::Kill => self.kill(),
            Trap::PowerCut => self.machine.cut_power(),
            Trap::DiskError => {}
        }
        Err(io::Error::other("the disk failed"))
    }
}

impl System for Process {
    fn files(&self) -> &dyn FileSystem {
        &self.files
    }

    fn simulated_network(&self) -> Option<&dyn Transport> {
        Some(self)
    }

    fn monotonic(&self) -> Duration {
        self.machine.world.now()
    }

    fn uptime(&self) -> Uptime {
        let state = lock(&self.machine.state);
        Uptime {
            boot: [state.boots; 16],
            since_boot: self.machine.world.now() - state.booted_at,
        }
    }

    fn wall_clock(&self) -> Duration {
        lock(&self.machine.state).wall_clock_at_start + self.machine.world.now()
    }

    fn fill_random(&self, bytes: &mut [u8]) {
        lock(&self.machine.world.rng).fill_bytes(bytes);
    }

    /// Argon2 would take most of a history's time, so it is run once for all of them.
    fn stretch(&self, passphrase: &[u8], salt: &Salt, guard: Guard) -> Option<Proof> {
        static OF_FIXTURES: Mutex<BTreeMap<Salt, Option<Proof>>> = Mutex::new(BTreeMap::new());
        if passphrase == FIXTURES_PASSPHRASE.as_bytes() {
            let stretch = || Proof::stretch(passphrase, salt, guard);
            return lock(&OF_FIXTURES)
                .entry(*salt)
                .or_insert_with(stretch)
                .clone();
        }
        static PROOFS: LazyLock<[(&str, Option<Proof>); 3]> = LazyLock::new(|| {
            [PASSPHRASE, NEW_PASSPHRASE, LATER_PASSPHRASE]
                .map(|known| (known, Proof::derive(known.as_bytes(), &[0; 16])))
        });
        PROOFS
            .iter()
            .find(|(known, _)| known.as_bytes() == passphrase)?
            .1
            .clone()
    }

    fn spawn_thread(&self, _: &str, task: LocalTask) -> io::Result<()> {
        tokio::task::spawn_local(system::inherit(async { task().await }));
        Ok(())
    }

    fn spawn_blocking(&self, work: Box<dyn FnOnce() + Send>) {
        system::spawn(async { work() });
    }

    fn poll_running(&self, context: &mut Context<'_>) -> Poll<()> {
        match &mut lock(&self.machine.state).asleep {
            _ if self.death.is_cancelled() => Poll::Pending,
            Some(asleep) => {
                asleep.push(context.waker().clone());
                Poll::Pending
            }
            None => Poll::Ready(()),
        }
    }
}

impl Transport for Process {
    fn dial<'a>(&'a self, address: &'a str) -> BoxFuture<'a, io::Result<Stream>> {
        self.machine
            .network
            .dial(&self.machine.world, self.endpoint(), address)
            .boxed()
    }
}
