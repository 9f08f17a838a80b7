//! Finding a Docker engine, and doing without one.

use std::{
    io::{self, Read, Write},
    net::{Shutdown, TcpListener},
    os::unix::{
        fs::PermissionsExt,
        net::{UnixListener, UnixStream},
    },
    sync::{Arc, Mutex},
    thread,
};

use serde_json::json;
use sha2::{Digest, Sha256};

use crate::harness::{ORCHESTRATOR, Scratch, command, have, lines_of};

const SMALL: &str = "run --receivers 1 --rounds 1 --cover off --json";

/// The local engine behind a TCP port, and the first line of each request that it gets.
fn engine_over_tcp() -> (String, Arc<Mutex<Vec<String>>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (host, requests) = (
        format!("tcp://{}", listener.local_addr().unwrap()),
        Arc::new(Mutex::new(vec![])),
    );
    let seen = requests.clone();
    thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let (mut engine, seen) = (
                UnixStream::connect("/var/run/docker.sock").unwrap(),
                seen.clone(),
            );
            let (mut to_client, mut from_engine) =
                (client.try_clone().unwrap(), engine.try_clone().unwrap());
            thread::spawn(move || {
                (
                    pump(&mut from_engine, &mut to_client),
                    to_client.shutdown(Shutdown::Write),
                )
            });
            thread::spawn(move || {
                let mut head = [0; 200];
                let length = client.read(&mut head)?;
                seen.lock().unwrap().extend(
                    String::from_utf8_lossy(&head[..length])
                        .lines()
                        .next()
                        .map(String::from),
                );
                engine.write_all(&head[..length])?;
                pump(&mut client, &mut engine).and(engine.shutdown(Shutdown::Write))
            });
        }
    });
    (host, requests)
}

fn pump(from: &mut dyn Read, to: &mut dyn Write) -> io::Result<u64> {
    io::copy(from, to)
}

#[test]
fn docker_host_is_used_at_a_version_that_its_engine_speaks() {
    if !have("docker -H unix:///var/run/docker.sock info") {
        return;
    }
    let (scratch, (host, requests)) = (Scratch::new(), engine_over_tcp());
    let result = scratch
        .spawn(scratch.orchestrator(SMALL).env("DOCKER_HOST", host))
        .end()
        .exits(0)
        .json();
    let used = result["versions"]["docker"]
        .as_str()
        .unwrap()
        .split("API ")
        .nth(1)
        .unwrap()
        .trim_end_matches(')');
    let minor = |version: &str| version[2..].parse::<u32>().unwrap();
    assert!(minor(used) <= minor(&lines_of("docker version --format {{.Server.APIVersion}}")[0]));
    let requests = requests.lock().unwrap();
    assert!(
        requests
            .iter()
            .any(|request| request.contains("/containers/create"))
    );
    assert!(
        requests[1..]
            .iter()
            .all(|request| request.contains(&format!("/v{used}/"))),
        "{requests:?}"
    );
}

#[test]
fn the_selected_context_is_used_even_where_its_containers_cannot_be_reached() {
    // In an empty network namespace, only the engine's socket is within reach.
    if !have("docker -H unix:///var/run/docker.sock info") || !have("unshare --net true") {
        return;
    }
    let scratch = Scratch::new();
    let meta = |name: &str, host: &str| {
        let file = format!(
            "config/contexts/meta/{}/meta.json",
            hex::encode(Sha256::digest(name))
        );
        scratch.write(
            &file,
            json!({"Name": name, "Endpoints": {"docker": {"Host": host}}}).to_string(),
        );
    };
    meta("far", "unix:///var/run/docker.sock");
    meta("gone", "unix:///nowhere/docker.sock");
    scratch.write("config/config.json", r#"{"currentContext": "gone"}"#);
    let run = |context: &str| {
        let mut isolated = command("unshare --net");
        isolated
            .arg(ORCHESTRATOR)
            .args(SMALL.split(' '))
            .args(["--runtime", "docker"]);
        scratch
            .spawn(
                isolated
                    .env_remove("DOCKER_HOST")
                    .env("DOCKER_CONFIG", "config")
                    .env("DOCKER_CONTEXT", context),
            )
            .end()
    };
    run("").exits(3).says("from the Docker context \"gone\"");
    run("unknown").exits(3).says("docker context ls");
    assert_eq!(run("far").exits(0).json()["delivered"], 1);
}

#[test]
fn without_an_engine_auto_says_so_and_docker_exits_3() {
    let scratch = Scratch::new();
    let run = |flags: &str| {
        scratch
            .spawn(
                scratch
                    .orchestrator(&format!("{SMALL} {flags}"))
                    .env("DOCKER_HOST", "unix:///nowhere/docker.sock"),
            )
            .end()
    };
    assert_eq!(
        run("--runtime auto")
            .exits(0)
            .says("no Docker engine listens")
            .json()["config"]["runtime"],
        "process"
    );
    run("--runtime docker --out out")
        .exits(3)
        .says("--runtime process");
    assert!(!scratch.path("out").exists());
}

#[test]
fn a_socket_without_permission_is_told_from_a_missing_engine() {
    let scratch = Scratch::new();
    let _socket = UnixListener::bind(scratch.path("docker.sock")).unwrap();
    std::fs::set_permissions(
        scratch.path("docker.sock"),
        PermissionsExt::from_mode(0o000),
    )
    .unwrap();
    let Some(mut unprivileged) = crate::bad_input::without_privileges() else {
        return;
    };
    unprivileged.args(SMALL.split(' ')).env(
        "DOCKER_HOST",
        format!("unix://{}", scratch.path("docker.sock").display()),
    );
    scratch
        .spawn(&mut unprivileged)
        .end()
        .exits(0)
        .says("no permission")
        .says("docker group");
}

#[test]
fn a_private_directory_is_not_asked_through_the_users_proxy() {
    let (scratch, proxy) = (Scratch::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let mut run = scratch.orchestrator(&format!("{SMALL} --runtime process"));
    for variable in ["http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY"] {
        run.env(variable, format!("http://{}", proxy.local_addr().unwrap()));
    }
    scratch.spawn(&mut run).end().exits(0);
    proxy.set_nonblocking(true).unwrap();
    assert_eq!(
        proxy.accept().unwrap_err().kind(),
        io::ErrorKind::WouldBlock
    );
}
