//! What this process can tell about the machine under it.

use std::{fs, sync::LazyLock, time::Duration};

use panini_results::record::Host;
use rustix::{
    process::{Resource, getrlimit},
    time::{ClockId, clock_gettime},
};
use serde::{Deserialize, Serialize};
use sysinfo::{CpuRefreshKind, MemoryRefreshKind, RefreshKind, System};

/// Above this busy share, packets mostly wait for a core.
pub const SATURATED: f64 = 0.85;

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub fn describe() -> Host {
    let wanted = RefreshKind::nothing()
        .with_cpu(CpuRefreshKind::nothing())
        .with_memory(MemoryRefreshKind::nothing().with_ram());
    let system = System::new_with_specifics(wanted);
    Host {
        os: format!(
            "{} {}",
            std::env::consts::OS,
            System::kernel_version().unwrap_or_default()
        ),
        arch: std::env::consts::ARCH.into(),
        cpu: system
            .cpus()
            .first()
            .map_or("unknown", |cpu| cpu.brand().trim())
            .into(),
        cores: cores(),
        memory_mib: system.total_memory() >> 20,
    }
}

pub fn file_limit() -> Option<u64> {
    getrlimit(Resource::Nofile).current
}

/// The same for all processes that share a monotonic clock: the boot, and the time namespace's
/// distance from it.
pub fn clock_name() -> Option<String> {
    static NAME: LazyLock<Option<String>> = LazyLock::new(|| {
        let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
        let offsets = fs::read_to_string("/proc/self/timens_offsets").unwrap_or_default();
        Some(crate::ids::digest(boot + &offsets)[..16].into())
    });
    NAME.clone()
}

/// What all threads of this process have taken so far.
pub fn own_cpu_time() -> Duration {
    clock_gettime(ClockId::ProcessCPUTime)
        .try_into()
        .unwrap_or_default()
}

/// The processor time that the calling thread has taken.
pub fn thread_cpu_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime)
        .try_into()
        .unwrap_or_default()
}

/// The most memory that this process has ever had resident.
pub fn peak_rss_mib() -> Option<f64> {
    mib(&own_status("VmHWM")?)
}

/// Resident memory, with each shared page divided among its users, so that sums mean something.
pub fn proportional_mib() -> Option<f64> {
    mib(&field_in("/proc/self/smaps_rollup", "Pss")?)
}

fn mib(kib: &str) -> Option<f64> {
    Some(kib.split_whitespace().next()?.parse::<f64>().ok()? / 1024.0)
}

fn own_status(field: &str) -> Option<String> {
    field_in("/proc/self/status", field)
}

/// The value of a line such as `Threads: 4`.
pub fn field_in(file: impl AsRef<std::path::Path>, field: &str) -> Option<String> {
    let text = fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| {
        Some(
            line.strip_prefix(field)?
                .strip_prefix(':')?
                .trim()
                .to_owned(),
        )
    })
}

/// Processor time on the cores that this process may use, in the kernel's ticks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CpuTime {
    pub busy: u64,
    pub total: u64,
}

impl CpuTime {
    pub fn since_boot() -> Option<Self> {
        Self::parse(
            &fs::read_to_string("/proc/stat").ok()?,
            &own_status("Cpus_allowed_list")?,
            cores(),
        )
    }

    /// `allowed` is a list such as `0-3,8`. `usable` is fewer than it lists under a CPU quota.
    fn parse(stat: &str, allowed: &str, usable: usize) -> Option<Self> {
        let is_allowed = |core: u32| {
            allowed.split(',').any(|range| {
                let (first, last) = range.split_once('-').unwrap_or((range, range));
                first.parse().is_ok_and(|first: u32| first <= core)
                    && last.parse().is_ok_and(|last: u32| core <= last)
            })
        };
        let (mut time, mut counted) = (Self::default(), 0);
        for mut fields in stat.lines().map(str::split_whitespace) {
            if !fields
                .next()
                .and_then(|name| name.strip_prefix("cpu")?.parse().ok())
                .is_some_and(is_allowed)
            {
                continue;
            }
            // user, nice, system, idle, iowait, irq, softirq, steal
            let ticks: Vec<u64> = fields
                .take(8)
                .map_while(|field| field.parse().ok())
                .collect();
            let total: u64 = ticks.iter().sum();
            time.busy += total - ticks.get(3..5)?.iter().sum::<u64>();
            time.total += total;
            counted += 1;
        }
        time.total = (time.total * counted.min(usable as u64)).checked_div(counted)?;
        Some(time)
    }

    pub fn since(self, earlier: Self) -> Self {
        Self {
            busy: self.busy.saturating_sub(earlier.busy),
            total: self.total.saturating_sub(earlier.total),
        }
    }

    pub fn plus(self, more: Self) -> Self {
        Self {
            busy: self.busy.saturating_add(more.busy),
            total: self.total.saturating_add(more.total),
        }
    }

    /// The busy share, if it is so high that work mostly waits for a core.
    pub fn saturation(self) -> Option<f64> {
        self.busy_share().filter(|busy| *busy > SATURATED)
    }

    pub fn busy_share(self) -> Option<f64> {
        (self.total > 0).then(|| (self.busy as f64 / self.total as f64).min(1.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_usable_cores_count_towards_the_busy_share() {
        let stat = "cpu  9 9 9 9 9 9 9 9\ncpu0 50 0 30 10 10 0 0 0 7 7\ncpu1 0 0 0 100 0 0 0 0\ncpu2 10 0 0 80 0 0 0 10\nintr 5";
        let share = |allowed, usable| {
            CpuTime::parse(stat, allowed, usable)
                .unwrap()
                .busy_share()
                .unwrap()
        };
        assert_eq!(share("0", 1), 0.8);
        assert_eq!(share("0,2", 2), 0.5);
        assert_eq!(share("0-1", 2), 0.4);
        assert_eq!(share("0-1", 1), 0.8);
    }
}
