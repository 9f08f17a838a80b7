//! The shaper as `curl` finds it. A busy machine can only add time, so these tests check that
//! nothing comes early. The last one prints the figures themselves.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpListener,
    process::{Command, Stdio},
    thread,
};

use super::*;

#[path = "../../../node/tests/panini/skip.rs"]
mod skip;

/// Answers each request with the sum of its body's bytes.
fn web_server() -> String {
    let socket = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = socket.local_addr().unwrap().to_string();
    let serve = |stream: std::net::TcpStream| {
        let (mut reader, mut line, mut length) = (BufReader::new(&stream), String::new(), 0);
        while reader.read_line(&mut line).is_ok_and(|size| size > 0) {
            length = line
                .trim()
                .strip_prefix("Content-Length: ")
                .map_or(length, |text| text.parse().unwrap());
            if std::mem::take(&mut line) == "\r\n" {
                let mut body = vec![0; length];
                reader.read_exact(&mut body).unwrap();
                let sum: u64 = body.iter().map(|byte| u64::from(*byte)).sum();
                (&stream)
                    .write_all(
                        format!("HTTP/1.1 200 OK\r\nContent-Length: 12\r\n\r\n{sum:12}").as_bytes(),
                    )
                    .unwrap();
            }
        }
    };
    thread::spawn(move || {
        socket
            .incoming()
            .flatten()
            .for_each(|stream| drop(thread::spawn(move || serve(stream))))
    });
    address
}

/// One `curl` posts `size` bytes to each address. Returns how long each took, by its own clock.
fn curl(addresses: &[&str], size: usize, flags: &[&str]) -> Option<Vec<f64>> {
    let body = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&body, vec![3; size]).unwrap();
    let output = Command::new("curl")
        .args([
            "--silent",
            "--noproxy",
            "*",
            "--header",
            "Expect:",
            "--write-out",
            "%{stderr}%{time_total}\n",
            "--data-binary",
        ])
        .arg(format!("@{}", body.path().display()))
        .args(flags)
        .args(addresses.iter().map(|address| format!("http://{address}/")))
        .output()
        .ok()?;
    assert_eq!(
        String::from_utf8_lossy(&output.stdout),
        format!("{:12}", 3 * size).repeat(addresses.len())
    );
    Some(
        String::from_utf8_lossy(&output.stderr)
            .lines()
            .filter_map(|line| line.parse().ok())
            .collect(),
    )
}

fn shaper(rtt_ms: u64, megabits: Option<u64>) -> Shaper {
    let shaper = Shaper::new();
    shaper.set_shape(Shape {
        rtt: Duration::from_millis(rtt_ms),
        bits_per_second: megabits.map(|megabits| megabits * 1_000_000),
    });
    shaper
}

#[test]
fn a_new_link_costs_two_round_trips_and_a_kept_one_costs_one() {
    let mut shaper = shaper(100, None);
    let proxy = shaper.proxy_for(&web_server()).unwrap();
    let Some(seconds) = curl(&[&proxy, &proxy], 10, &[]) else {
        return skip::skip("curl");
    };
    assert!(seconds[0] >= 0.2 && seconds[1] >= 0.1, "{seconds:?}");
}

#[test]
fn all_links_share_the_uplink() {
    let mut shaper = shaper(0, Some(16));
    let [one, other] = [(); 2].map(|()| shaper.proxy_for(&web_server()).unwrap());
    let began = Instant::now();
    let Some(_) = curl(
        &[&one, &other],
        500_000,
        &["--parallel", "--parallel-immediate", "--no-progress-meter"],
    ) else {
        return skip::skip("curl");
    };
    assert!(began.elapsed() >= Duration::from_millis(500));
}

#[test]
fn bytes_leave_one_after_another_at_the_bandwidth_and_only_the_senders_count() {
    let (rtt, start) = (Duration::from_millis(40), Duration::from_secs(1000));
    let (mut uplink, path) = (
        Bottleneck::default(),
        Path {
            rtt,
            ..Path::default()
        },
    );
    uplink.bits_per_second = Some(8_000_000);
    let mut send = |bytes, is_from_sender| {
        uplink.send(
            (0, &path),
            (bytes, is_from_sender),
            start,
            &mut rand::rngs::OsRng,
        )
    };
    assert_eq!(send(1 << 20, false).0, start);
    let sent = [1000, 3000].map(|bytes| send(bytes, true));
    assert_eq!(
        sent,
        [1, 4]
            .map(|ms| start + Duration::from_millis(ms))
            .map(|sent| (sent, sent + rtt / 2))
    );
}

#[test]
#[ignore = "a measurement, which needs curl, iperf3 and a quiet machine"]
fn shaped_links_as_outside_tools_measure_them() {
    for rtt_ms in [10, 50, 200] {
        let mut shaper = shaper(rtt_ms, None);
        let proxy = shaper.proxy_for(&web_server()).unwrap();
        let mut seconds = curl(&[&*proxy; 10], 10, &[]).unwrap();
        seconds[1..].sort_by(f64::total_cmp);
        println!(
            "--rtt {rtt_ms}ms: curl takes {:.1} ms on a new link, and then a median of {:.1} ms",
            seconds[0] * 1e3,
            seconds[5] * 1e3
        );
        assert!(seconds[5] * 1e3 >= rtt_ms as f64);
    }
    for megabits in [10, 100, 1000] {
        let port = TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap()
            .port()
            .to_string();
        let mut server = Command::new("iperf3")
            .args([
                "--server",
                "--one-off",
                "--forceflush",
                "--bind",
                "127.0.0.1",
                "--port",
                &port,
            ])
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut said = BufReader::new(server.stdout.take().unwrap()).lines();
        said.find(|line| line.as_ref().unwrap().contains("listening"));
        let mut shaper = shaper(20, Some(megabits));
        let proxy = shaper.proxy_for(&format!("127.0.0.1:{port}")).unwrap();
        let client = Command::new("iperf3")
            .args([
                "--client",
                "127.0.0.1",
                "--time",
                "4",
                "--omit",
                "1",
                "--parallel",
                "4",
                "--json",
                "--port",
                proxy.rsplit(':').next().unwrap(),
            ])
            .output();
        let report: serde_json::Value = serde_json::from_slice(&client.unwrap().stdout).unwrap();
        let measured = report["end"]["sum_received"]["bits_per_second"]
            .as_f64()
            .unwrap()
            / 1e6;
        println!("--bandwidth {megabits}Mbit: four streams of iperf3 get {measured:.1} Mbit/s");
        server.kill().and_then(|()| server.wait()).unwrap();
        assert!(measured < megabits as f64 * 1.02);
    }
}
