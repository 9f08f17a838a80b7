//! Whether a host has room for some nodes. Limits are only read, and a refusal says how to raise one.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::ensure;
use rustix::process::{Resource, getrlimit, getuid};

use crate::host;

const MIB: u64 = 1 << 20;

/// What a container costs beyond a process: its shim, and where layers are mounted through FUSE, a
/// copy of the executable's pages.
pub const CONTAINER_BYTES: u64 = 28 * MIB;

/// The mixnet holds a client's connection to its gateway and two to the directory, and the
/// orchestrator a process's log and a handle on its end.
pub const FILES_PER_NODE: u64 = 3;

/// What a process opens however few the nodes are, with a private network of the usual size.
const BASE_FILES: u64 = 64;

/// A node's executable, its threads' stacks and its heap.
const BASE_ADDRESS_SPACE: u64 = 256 * MIB;

const THREADS_PER_PROCESS: u64 = 5;

/// With its shim's.
const THREADS_PER_CONTAINER: u64 = THREADS_PER_PROCESS + 13;

/// What is left under a limit, and the way to raise it.
#[derive(Clone, Debug, PartialEq)]
struct Room {
    free: u64,
    limit: &'static str,
}

/// What this process and its children may use. Nothing stands where there is no limit to read.
#[derive(Default)]
pub struct Limits {
    files: Option<u64>,
    address_space: Option<u64>,
    available_memory: Option<u64>,
    cgroup_memory: Option<u64>,
    /// Under the kernel's limits, which bind containers too.
    kernel_threads: Vec<Room>,
    own_threads: Vec<Room>,
}

impl Limits {
    pub fn here() -> Self {
        let mut limits = Self::read(Path::new("/"));
        limits.files = host::file_limit();
        limits.address_space = getrlimit(Resource::As).current;
        // Root is exempt from this one.
        let threads = getrlimit(Resource::Nproc)
            .current
            .filter(|_| !getuid().is_root());
        limits.own_threads.extend(threads.map(|limit| Room {
            free: limit.saturating_sub(users_threads()),
            limit: "`ulimit -u`",
        }));
        limits
            .available_memory
            .get_or_insert_with(|| host::describe().memory_mib * MIB);
        limits
    }

    fn read(root: &Path) -> Self {
        let load = fs::read_to_string(root.join("proc/loadavg")).unwrap_or_default();
        let threads = load
            .split_once('/')
            .and_then(|(_, rest)| first_number(rest))
            .unwrap_or(0);
        let kernel = [
            ("pid_max", "`sudo sysctl -w kernel.pid_max=N`"),
            ("threads-max", "`sudo sysctl -w kernel.threads-max=N`"),
        ];
        let kernel_room = |(file, limit): (&str, &'static str)| {
            let free = number_in(root.join("proc/sys/kernel").join(file))?.saturating_sub(threads);
            Some(Room { free, limit })
        };
        let cgroup_room = |group: PathBuf| {
            let used = number_in(group.join("pids.current"))?;
            Some(Room {
                free: number_in(group.join("pids.max"))?.saturating_sub(used),
                limit: "this cgroup's pids.max (TasksMax under systemd, --pids-limit in Docker)",
            })
        };
        let memory_limit = |group: PathBuf| {
            number_in(group.join("memory.max")).or(number_in(group.join("memory.limit_in_bytes")))
        };
        let available = host::field_in(root.join("proc/meminfo"), "MemAvailable");
        Self {
            available_memory: available.and_then(|kib| Some(first_number(&kib)? << 10)),
            cgroup_memory: cgroups(root, "memory")
                .into_iter()
                .filter_map(memory_limit)
                .min(),
            kernel_threads: kernel.into_iter().filter_map(kernel_room).collect(),
            own_threads: cgroups(root, "pids")
                .into_iter()
                .filter_map(cgroup_room)
                .collect(),
            ..Self::default()
        }
    }

    pub fn check_processes(&self, nodes: usize, bytes_each: u64) -> anyhow::Result<()> {
        self.check_available_memory(nodes, bytes_each)?;
        let (needed, limit) = (
            nodes as u64 * bytes_each,
            self.cgroup_memory.unwrap_or(u64::MAX),
        );
        ensure!(
            needed <= limit,
            "{nodes} nodes need about {} MiB of memory, and this cgroup allows {} MiB; raise its limit (MemoryMax under systemd, --memory in Docker), or lower --receivers or --size",
            needed / MIB,
            limit / MIB
        );
        self.check_files(nodes, FILES_PER_NODE)?;
        let (needed, limit) = (
            BASE_ADDRESS_SPACE + bytes_each,
            self.address_space.unwrap_or(u64::MAX),
        );
        ensure!(
            needed <= limit,
            "a node needs about {} MiB of address space, and may have {} MiB; raise that with `ulimit -v`",
            needed / MIB,
            limit / MIB
        );
        let rooms = self.kernel_threads.iter().chain(&self.own_threads);
        check_threads(nodes, THREADS_PER_PROCESS, rooms)
    }

    /// The engine starts containers, so only the limits of the whole host bind them.
    pub fn check_containers(&self, nodes: usize, bytes_each: u64) -> anyhow::Result<()> {
        self.check_available_memory(nodes, bytes_each)?;
        check_threads(nodes, THREADS_PER_CONTAINER, self.kernel_threads.iter())
    }

    fn check_available_memory(&self, nodes: usize, bytes_each: u64) -> anyhow::Result<()> {
        check_memory(
            nodes,
            bytes_each,
            self.available_memory.unwrap_or(0),
            "the host",
        )
    }

    pub fn check_files(&self, nodes: usize, each: u64) -> anyhow::Result<()> {
        let (needed, limit) = (files_for(nodes, each), self.files.unwrap_or(u64::MAX));
        ensure!(
            needed <= limit,
            "{nodes} nodes need up to {needed} file descriptors in one process, and the hard limit is {limit}; raise it with `ulimit -Hn {needed}` as root, or with nofile in /etc/security/limits.conf"
        );
        Ok(())
    }
}

pub fn files_for(nodes: usize, each: u64) -> u64 {
    BASE_FILES + nodes as u64 * each
}

/// Refuses nodes that cannot fit into the `memory` bytes of `host`, unless that is 0 for unknown.
pub fn check_memory(nodes: usize, bytes_each: u64, memory: u64, host: &str) -> anyhow::Result<()> {
    let needed = nodes as u64 * bytes_each;
    ensure!(
        needed <= memory || memory == 0,
        "{nodes} nodes need about {} MiB of memory, and {host} has {} MiB for them; lower --receivers or --size, or add hosts with --runtime swarm",
        needed / MIB,
        memory / MIB
    );
    Ok(())
}

/// The addresses that an IPv4 subnet has for containers: all but its own, its gateway's and the
/// broadcast address.
pub fn addresses_in(prefix: u8) -> usize {
    let all = 1_u64 << 32_u8.saturating_sub(prefix);
    all.saturating_sub(3).try_into().unwrap_or(usize::MAX)
}

fn check_threads<'a>(
    nodes: usize,
    each: u64,
    rooms: impl Iterator<Item = &'a Room>,
) -> anyhow::Result<()> {
    let needed = nodes as u64 * each;
    let Some(Room { free, limit }) = rooms.min_by_key(|room| room.free) else {
        return Ok(());
    };
    ensure!(
        needed <= *free,
        "{nodes} nodes need about {needed} threads, and there is room for {free}; raise the limit by {} or more, through {limit}",
        needed - free
    );
    Ok(())
}

/// The folders of this process's cgroup and of those above it, under either version.
fn cgroups(root: &Path, controller: &str) -> Vec<PathBuf> {
    let memberships = fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    let mut folders = Vec::new();
    for line in memberships.lines() {
        if let [_, controllers, group] = line.splitn(3, ':').collect::<Vec<_>>()[..]
            && ["", controller].contains(&controllers)
        {
            let mount = root.join("sys/fs/cgroup").join(controllers);
            let group = Path::new(group.trim_start_matches('/'));
            folders.extend(group.ancestors().map(|group| mount.join(group)));
        }
    }
    folders
}

fn users_threads() -> u64 {
    let threads = |process: fs::DirEntry| {
        let number = |field| first_number(&host::field_in(process.path().join("status"), field)?);
        number("Uid").filter(|user| *user == u64::from(getuid().as_raw()))?;
        number("Threads")
    };
    fs::read_dir("/proc")
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(threads)
        .sum()
}

fn number_in(file: PathBuf) -> Option<u64> {
    first_number(&fs::read_to_string(file).ok()?)
}

fn first_number(text: &str) -> Option<u64> {
    text.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is said to 100 processes of 4 MiB, on a host with these files.
    fn refusal(files: &[(&str, &str)]) -> Option<String> {
        let root = tempfile::tempdir().unwrap();
        for (file, text) in files {
            let path = root.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        let verdict = Limits::read(root.path()).check_processes(100, 4 * MIB);
        verdict.err().map(|error| error.to_string())
    }

    #[test]
    fn each_limit_of_the_host_is_named_when_it_is_too_low() {
        let (version_1, version_2) = (
            ("proc/self/cgroup", "4:memory:/a/b\n"),
            ("proc/self/cgroup", "0::/a/b\n"),
        );
        let load = ("proc/loadavg", "0.1 0.2 0.3 2/700 9000\n");
        let cases: [(&[_], _); 5] = [
            (
                &[(
                    "proc/meminfo",
                    "MemTotal: 9000000 kB\nMemAvailable: 307200 kB\n",
                )],
                "400 MiB of memory, and the host has 300 MiB",
            ),
            (
                &[
                    version_1,
                    (
                        "sys/fs/cgroup/memory/a/b/memory.limit_in_bytes",
                        "104857600\n",
                    ),
                ],
                "allows 100 MiB",
            ),
            (
                &[
                    version_2,
                    ("sys/fs/cgroup/a/b/memory.max", "max\n"),
                    ("sys/fs/cgroup/a/memory.max", "104857600\n"),
                ],
                "allows 100 MiB",
            ),
            (
                &[
                    version_2,
                    ("sys/fs/cgroup/a/pids.max", "300\n"),
                    ("sys/fs/cgroup/a/pids.current", "20\n"),
                ],
                "room for 280",
            ),
            (
                &[load, ("proc/sys/kernel/pid_max", "1000\n")],
                "kernel.pid_max",
            ),
        ];
        for (files, expected) in cases {
            let said = refusal(files).unwrap();
            assert!(said.contains(expected), "{said}");
        }
        assert_eq!(
            refusal(&[load, ("proc/sys/kernel/pid_max", "32768\n")]),
            None
        );
    }
}
