//! Who made a container or a network, and whether that process still lives.

use std::fs;

use jiff::Timestamp;

use crate::ids::digest;

/// How long a run from another machine counts as alive without a running hub.
const STARTING_SECONDS: i64 = 120;

/// `place/pid/start/time`. The place is a boot and a PID namespace, and a process's start time
/// tells it from a later one with the same number.
pub fn own_label() -> String {
    let pid = std::process::id().to_string();
    format!(
        "{}/{pid}/{}/{}",
        place().unwrap_or_default(),
        start_time(&pid).unwrap_or_default(),
        Timestamp::now().as_second()
    )
}

/// A run from here lives as long as its orchestrator. Of any other, only its hub can tell.
pub fn is_alive(label: &str, hub_is_running: bool) -> bool {
    let [made_at, pid, start, time] = label.split('/').collect::<Vec<_>>()[..] else {
        return hub_is_running;
    };
    if place().is_some_and(|here| here == made_at) && can_see_all_processes() {
        return start_time(pid).is_some_and(|actual| actual == start);
    }
    hub_is_running
        || time.parse().is_ok_and(|time: i64| {
            Timestamp::now().as_second().saturating_sub(time) < STARTING_SECONDS
        })
}

fn place() -> Option<String> {
    let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
    let namespace = fs::read_link("/proc/self/ns/pid").ok()?;
    Some(digest(format!("{boot}{}", namespace.display()))[..16].into())
}

/// Not so where `/proc` is mounted with `hidepid`.
fn can_see_all_processes() -> bool {
    start_time("1").is_some()
}

fn start_time(pid: &str) -> Option<String> {
    let stat = fs::read_to_string(format!("/proc/{}/stat", pid.parse::<u32>().ok()?)).ok()?;
    let mut fields = stat.rsplit_once(')')?.1.split_whitespace();
    fields.next().filter(|state| *state != "Z")?;
    fields.nth(18).map(String::from)
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_run_from_here_lives_with_its_process_and_any_other_with_its_hub() {
        assert!(is_alive(&own_label(), false));
        let reused_pid = format!(
            "{}/{}/0/{}",
            place().unwrap(),
            std::process::id(),
            Timestamp::now().as_second()
        );
        assert!(!is_alive(&reused_pid, true));
        assert!(is_alive("elsewhere/1/1/0", true));
        assert!(!is_alive("elsewhere/1/1/0", false));
        assert!(is_alive(
            &format!("elsewhere/1/1/{}", Timestamp::now().as_second()),
            false
        ));
    }
}
