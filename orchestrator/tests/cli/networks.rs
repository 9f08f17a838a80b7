//! Networks that the run does not start itself.

use std::{
    io::{Read, Write},
    net::TcpListener,
    sync::{
        Arc,
        atomic::{AtomicU8, Ordering},
    },
};

use serde_json::{Value, json};

use crate::harness::{Scratch, Signal, free_address, http_get, number, wait_until};

#[test]
fn a_directorys_url_works_by_address_and_by_name() {
    let scratch = Scratch::new();
    let (_mixnet, url) = scratch.mixnet("");
    for url in [url.clone(), url.replace("127.0.0.1", "localhost")] {
        let result = scratch
            .run(&format!(
                "run --network {url} --receivers 3 --rounds 2 --cover off --json"
            ))
            .exits(0)
            .json();
        assert_eq!(
            (&result["delivered"], &result["config"]["network"]),
            (&json!(2), &json!(url))
        );
    }
}

#[test]
fn an_unreachable_network_exits_3_and_says_what_was_tried() {
    let scratch = Scratch::new();
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    for (address, reason) in [
        (free_address(), "refused"),
        (silent.local_addr().unwrap().to_string(), "no answer within"),
    ] {
        scratch
            .run(&format!("run --network http://{address} --out out"))
            .exits(3)
            .says(&address)
            .says(reason);
    }
}

#[test]
fn start_up_waits_for_a_slow_network_rather_than_for_a_fixed_time() {
    let scratch = Scratch::new();
    let (mixnet, url) = scratch.mixnet("");
    mixnet.signal(Signal::STOP);
    let mut run = scratch.start(&format!(
        "run --network {url} --receivers 2 --rounds 1 --cover off"
    ));
    run.node("sender");
    std::thread::sleep(std::time::Duration::from_secs(2));
    assert!(!run.stderr().contains("Ready"));
    mixnet.signal(Signal::CONT);
    run.end().exits(0);
}

#[test]
fn a_profiles_delays_add_to_every_latency_and_results_call_it_a_model() {
    let scratch = Scratch::new();
    scratch.write("slow.toml", "mix_delay = \"0ms\"\n[link]\ndelay = \"50ms\"");
    let result = scratch
        .run(
            "run --runtime process --network slow.toml --receivers 1 --rounds 2 --cover off --json",
        )
        .exits(0)
        .json();
    assert_eq!(result["config"]["network_kind"], "modelled");
    assert!(number(&result["latency_ms"]["min"]) >= 6.0 * 50.0);
}

const FAILING: u8 = 0;
const EMPTY: u8 = 1;
const HEALTHY: u8 = 2;

/// A directory in front of a real one, that spoils the answers as `mood` says.
fn moody_directory(real: String, mood: Arc<AtomicU8>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let mut request = [0; 4096];
            let length = client.read(&mut request).unwrap_or(0);
            let request = String::from_utf8_lossy(&request[..length]);
            let Some(body) = request
                .split(' ')
                .nth(1)
                .and_then(|path| http_get(&real, path))
            else {
                continue;
            };
            let mut body: Value = serde_json::from_str(&body).unwrap();
            let mood = mood.load(Ordering::Relaxed);
            if mood == EMPTY {
                body["nodes"] =
                    json!({"pagination": {"total": 0, "page": 0, "size": 0}, "data": []});
            }
            let (status, body) = if mood == FAILING {
                ("503 Service Unavailable", "maintenance".into())
            } else {
                ("200 OK", body.to_string())
            };
            write!(client, "HTTP/1.1 {status}\r\nContent-Type: application/json\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}", body.len()).ok();
        }
    });
    url
}

#[test]
fn an_observer_explains_and_outlasts_a_directory_that_errs_or_is_empty_and_follows_its_pages() {
    let scratch = Scratch::new();
    scratch.write("wide.toml", "mixes = [16, 16, 1]\ngateways = 17");
    let (_mixnet, url) = scratch.mixnet("--network wide.toml");
    let mood = Arc::new(AtomicU8::new(FAILING));
    let url = moody_directory(
        url["http://".len()..].trim_end_matches('/').into(),
        mood.clone(),
    );
    let observer = scratch.start(&format!(
        "observe --db o.db --network {url} --runtime process --cover off --interval 200ms"
    ));
    observer.wait_for("tried again");
    mood.store(EMPTY, Ordering::Relaxed);
    observer.wait_for("no gateways");
    mood.store(HEALTHY, Ordering::Relaxed);
    wait_until(|| number(&scratch.run("report o.db --json").json()["received"]) > 0.0);
    let gaps = scratch.run("report o.db --json").json()["gaps"].take();
    assert!(
        gaps[0]["kind"] == "unreachable" && gaps[0]["detail"].as_str().unwrap().contains("503"),
        "{gaps}"
    );
}

#[test]
fn a_host_without_ca_roots_is_told_so_instead_of_panicking() {
    let scratch = Scratch::new();
    scratch.write("roots/none.pem", "");
    let mut command = scratch.orchestrator("run --runtime process --receivers 1");
    command
        .env("SSL_CERT_FILE", scratch.path("roots/none.pem"))
        .env("SSL_CERT_DIR", scratch.path("roots"));
    scratch
        .spawn(&mut command)
        .end()
        .exits(3)
        .says("install ca-certificates");
}
