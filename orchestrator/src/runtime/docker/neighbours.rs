//! The kernel's neighbour table, which all containers share. When it is full, packets vanish.

use std::{fs, path::Path};

use anyhow::ensure;

const SETTING: &str = "net.ipv4.neigh.default.gc_thresh3";

/// Receivers never talk to each other. Each talks to the hub, the sender, and the mixnet or else
/// the bridge, and each of those to it.
const ENTRIES_PER_NODE: usize = 6;

/// Below this many nodes, even a table of the stock size that others half fill has room.
const WORTH_MENTIONING: usize = 30;

/// `proc` is where the engine's `/proc` can be read, if anywhere. Returns what to tell the user.
pub fn check(proc: Option<&Path>, nodes: usize) -> anyhow::Result<Option<String>> {
    let needed = nodes * ENTRIES_PER_NODE;
    let read = |file: &str| fs::read_to_string(proc?.join(file)).ok();
    let Some(limit) = read("sys/net/ipv4/neigh/default/gc_thresh3")
        .and_then(|text| text.trim().parse::<usize>().ok())
    else {
        return Ok((nodes > WORTH_MENTIONING).then(|| {
            format!("The engine's neighbour table cannot be checked from here. If rounds time out, see that {SETTING} on its host leaves room for {needed} entries.")
        }));
    };
    // The first column of this file is the count for all namespaces, in hexadecimal.
    let used = read("net/stat/arp_cache").and_then(|text| {
        usize::from_str_radix(text.lines().nth(1)?.split_whitespace().next()?, 16).ok()
    });
    let free = limit.saturating_sub(used.unwrap_or(0));
    ensure!(
        needed <= free,
        "{nodes} containers need up to {needed} entries in the kernel's neighbour table, and {free} of {limit} are free, so packets would vanish. Run `sudo sysctl -w {SETTING}={}`, or use --runtime process",
        (limit + needed).next_power_of_two()
    );
    Ok((nodes > WORTH_MENTIONING).then(|| format!("The neighbour table has room: up to {needed} entries are needed, and {SETTING} leaves {free}.")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn too_many_nodes_for_the_table_are_refused_with_the_setting() {
        let proc = tempfile::tempdir().unwrap();
        let write = |file: &str, text: &str| {
            let path = proc.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        };
        write("sys/net/ipv4/neigh/default/gc_thresh3", "1024\n");
        assert_eq!(check(Some(proc.path()), 19).unwrap(), None);
        assert!(
            check(Some(proc.path()), 160 + 3)
                .unwrap()
                .unwrap()
                .contains(SETTING)
        );
        assert!(
            check(Some(proc.path()), 171)
                .unwrap_err()
                .to_string()
                .contains("sysctl -w net.ipv4.neigh.default.gc_thresh3=4096")
        );
        write("net/stat/arp_cache", "entries  allocs\n00000300 00000001\n");
        assert!(
            check(Some(proc.path()), 43)
                .unwrap_err()
                .to_string()
                .contains("256 of 1024 are free")
        );
        assert!(
            check(None, 40)
                .unwrap()
                .unwrap()
                .contains("cannot be checked")
        );
    }
}
