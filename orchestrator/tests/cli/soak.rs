//! The observer's resources over many probes and reconnects.

use std::{fs, time::Instant};

use crate::harness::{Scratch, free_address, http_get, wait_until};

/// Resident KiB, threads and file descriptors.
fn resources(pid: u32) -> [usize; 3] {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let resident = status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:"))
        .unwrap();
    let count = |folder: &str| {
        fs::read_dir(format!("/proc/{pid}/{folder}"))
            .unwrap()
            .count()
    };
    [
        resident.trim_end_matches("kB").trim().parse().unwrap(),
        count("task"),
        count("fd"),
    ]
}

#[test]
#[ignore = "sends over 20,000 probes, which takes minutes"]
fn soak_memory_threads_and_descriptors_do_not_grow() {
    let scratch = Scratch::new();
    let listen = format!("--listen {}", free_address());
    let (mut mixnet, url) = scratch.mixnet(&listen);
    let observer = scratch.start(&format!("observe --db o.db --network {url} --runtime process --cover off --interval 8ms --timeout 2s --listen 0"));
    let address = observer.listening();
    let metric = |name: &str| -> usize {
        let text = http_get(&address, "/metrics").unwrap();
        text.lines()
            .find_map(|line| line.strip_prefix(name)?.trim().parse().ok())
            .unwrap()
    };
    let mut warm = vec![];
    for reconnects in 0..=22 {
        let goal = metric("panini_probe_latency_seconds_count") + 1000;
        wait_until(|| metric("panini_probe_latency_seconds_count") >= goal);
        let now = [
            observer.pid(),
            observer.node("hub"),
            observer.node("prober"),
        ]
        .map(resources)
        .to_vec();
        println!("{goal} probes, {reconnects} reconnects: {now:?}");
        if reconnects == 2 {
            warm = now.clone();
        }
        if reconnects == 22 {
            for (warm, now) in warm.iter().zip(now) {
                // A scrape's connection and a replaced pair's sockets come and go. A leak of one
                // descriptor for each reconnect would add 20.
                assert!(now[0] * 10 < warm[0] * 11 && now[1] <= warm[1] && now[2] <= warm[2] + 4);
            }
            break;
        }
        drop(mixnet);
        (mixnet, _) = scratch.mixnet(&listen);
        let back = Instant::now();
        wait_until(|| metric("panini_observer_reconnects_total") > reconnects);
        println!("resumed after {:?}", back.elapsed());
    }
}
