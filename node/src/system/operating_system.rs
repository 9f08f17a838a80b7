//! The real machine.

use std::{
    fs, io,
    sync::LazyLock,
    thread,
    time::{Duration, SystemTime},
};

use panini_protocol::passphrase::{Guard, Proof, Salt};
use rand::{RngCore, rngs::OsRng};
use rustix::time::{ClockId, clock_gettime};
use sha2::{Digest, Sha256};

use super::{
    files::FileSystem,
    interface::{LocalTask, System, Uptime},
    os_files::OsFiles,
};

/// Names this start of the machine. A container may see its clocks shifted, so the shift counts too.
/// Where the kernel does not tell, each process takes itself for a new start, which is safe.
static BOOT: LazyLock<[u8; 16]> = LazyLock::new(|| {
    let Ok(id) = fs::read("/proc/sys/kernel/random/boot_id") else {
        return rand::random();
    };
    let shift = fs::read("/proc/self/timens_offsets").unwrap_or_default();
    let digest = Sha256::digest([id, shift].concat());
    std::array::from_fn(|index| digest[index])
});

pub(super) struct OperatingSystem;

impl System for OperatingSystem {
    fn files(&self) -> &dyn FileSystem {
        &OsFiles
    }

    fn monotonic(&self) -> Duration {
        read(ClockId::Monotonic)
    }

    fn uptime(&self) -> Uptime {
        Uptime {
            boot: *BOOT,
            since_boot: read(ClockId::Boottime),
        }
    }

    fn wall_clock(&self) -> Duration {
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
    }

    fn fill_random(&self, bytes: &mut [u8]) {
        OsRng.fill_bytes(bytes);
    }

    fn stretch(&self, passphrase: &[u8], salt: &Salt, guard: Guard) -> Option<Proof> {
        Proof::stretch(passphrase, salt, guard)
    }

    fn spawn_thread(&self, name: &str, task: LocalTask) -> io::Result<()> {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        runtime.enable_time();
        let run = move || match runtime.build() {
            Ok(runtime) => runtime.block_on(async { task().await }),
            Err(error) => tracing::error!("a thread could not start: {error}"),
        };
        thread::Builder::new()
            .name(name.into())
            .spawn(run)
            .map(drop)
    }

    fn spawn_blocking(&self, work: Box<dyn FnOnce() + Send>) {
        tokio::task::spawn_blocking(work);
    }
}

fn read(clock: ClockId) -> Duration {
    Duration::try_from(clock_gettime(clock)).unwrap_or_default()
}
