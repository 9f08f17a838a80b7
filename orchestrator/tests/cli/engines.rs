//! Finding a Docker engine, doing without one, and coping with one that misbehaves.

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

use axum::{Json, Router, extract::Request, http::StatusCode};
use futures::StreamExt;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::harness::{Ended, ORCHESTRATOR, Scratch, command, have, lines_of};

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

type Answer = (StatusCode, Value);

fn refusal(status: StatusCode, message: &str) -> Answer {
    (status, json!({"message": message}))
}

/// Runs the orchestrator against an engine that `answer` plays. It gets each request as
/// `METHOD /path` without the version, the label that it filters by, and its JSON body. If it
/// refuses to list containers, there are none.
fn against_mock(
    arguments: &str,
    answer: impl FnMut(&str, &str, Value) -> Answer + Send + 'static,
) -> Ended {
    let answer = Arc::new(Mutex::new(answer));
    let engine = Router::new().fallback(move |request: Request| {
        let answer = answer.clone();
        async move {
            let path = request.uri().path().trim_start_matches("/v1.41");
            let line = format!("{} {path}", request.method());
            let query = request.uri().query().unwrap_or_default();
            let filters = url::form_urlencoded::parse(query.as_bytes())
                .find(|(name, _)| name == "filters")
                .map_or(Value::Null, |(_, filters)| {
                    serde_json::from_str(&filters).unwrap()
                });
            let label = filters["label"][0].as_str().unwrap_or_default();
            let (mut chunks, mut body) = (request.into_body().into_data_stream(), Vec::new());
            while let Some(Ok(chunk)) = chunks.next().await {
                // An image is read, but not kept.
                if body.len() < 1 << 16 {
                    body.extend_from_slice(&chunk);
                }
            }
            let arch = std::env::consts::ARCH
                .replace("x86_64", "amd64")
                .replace("aarch64", "arm64");
            let (status, json) = match line.as_str() {
                "GET /version" => (
                    StatusCode::OK,
                    json!({"ApiVersion": "1.41", "Os": "linux", "Arch": arch}),
                ),
                "GET /info" => (StatusCode::OK, json!({"NCPU": 2, "MemTotal": 1u64 << 36})),
                line => {
                    let body = serde_json::from_slice(&body).unwrap_or_default();
                    let (status, json) = answer.lock().unwrap()(line, label, body);
                    match line == "GET /containers/json" && !status.is_success() {
                        true => (StatusCode::OK, json!([])),
                        false => (status, json),
                    }
                }
            };
            (status, Json(json))
        }
    });
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let listener = runtime
        .block_on(tokio::net::TcpListener::bind("127.0.0.1:0"))
        .unwrap();
    let host = format!("tcp://{}", listener.local_addr().unwrap());
    runtime.spawn(axum::serve(listener, engine).into_future());
    let scratch = Scratch::new();
    let mut orchestrator = scratch.orchestrator(arguments);
    orchestrator
        .env("DOCKER_HOST", host)
        .env_remove("DOCKER_TLS_VERIFY");
    scratch.spawn(&mut orchestrator).end()
}

fn bridge(run: &str) -> Value {
    let name = format!("panini-{run}");
    json!({"Id": name, "Name": name, "Scope": "local", "Internal": true, "Labels": {"panini.run": run}})
}

/// The bridge that a dead run left.
#[derive(Clone, Debug, PartialEq)]
struct Left {
    run: &'static str,
    endpoints: Vec<&'static str>,
    is_miscounted: bool,
}

fn left(run: &'static str, endpoints: &[&'static str], is_miscounted: bool) -> Left {
    Left {
        run,
        endpoints: endpoints.into(),
        is_miscounted,
    }
}

/// Cleans an engine whose only containers have no labels and names that end in `-live`. Returns
/// the bridges that stay.
fn clean(bridges: Vec<Left>) -> (Ended, Vec<Left>) {
    let bridges = Arc::new(Mutex::new(bridges));
    let shared = bridges.clone();
    let ended = against_mock("clean --json", move |request, label, body| {
        let mut bridges = shared.lock().unwrap();
        let words: Vec<_> = request.split('/').map(str::trim).collect();
        let named = words.get(2).and_then(|id| id.strip_prefix("panini-"));
        let index = bridges.iter().position(|left| Some(left.run) == named);
        let json = match (&words[..], index) {
            (["GET", "networks"], _) => {
                let wanted = label.strip_prefix("panini.run=");
                let runs = bridges.iter().map(|left| left.run);
                runs.filter(|run| wanted.is_none_or(|wanted| wanted == *run))
                    .map(bridge)
                    .collect()
            }
            (["GET", "networks", name], Some(index)) => {
                let endpoints = bridges[index].endpoints.iter();
                let endpoints: Value = endpoints
                    .map(|name| (format!("ep-{name}"), json!({"Name": name})))
                    .collect();
                json!({"Name": name, "Containers": endpoints})
            }
            (["DELETE", "networks", _], Some(index)) => {
                if bridges[index].is_miscounted || !bridges[index].endpoints.is_empty() {
                    return refusal(StatusCode::FORBIDDEN, "the network has active endpoints");
                }
                bridges.remove(index);
                json!({})
            }
            (["POST", "networks", _, "disconnect"], Some(index)) if body["Force"] == true => {
                bridges[index]
                    .endpoints
                    .retain(|name| body["Container"] != *name);
                json!({})
            }
            (["GET", "containers", name, "json"], _) if name.ends_with("-live") => json!({}),
            _ => return refusal(StatusCode::NOT_FOUND, request),
        };
        (StatusCode::OK, json)
    });
    let stay = bridges.lock().unwrap().clone();
    (ended, stay)
}

#[test]
fn endpoints_that_outlived_a_runs_containers_do_not_keep_its_network() {
    let (ended, stay) = clean(vec![left("a", &["panini-a-hub", "panini-a-sender"], false)]);
    assert_eq!(ended.exits(0).json()["removed"], json!(["a"]));
    assert_eq!(stay, []);
}

#[test]
fn containers_of_others_on_a_runs_network_are_named_and_left_on_it() {
    let others = ["capture", "panini-a-live"];
    let (ended, stay) = clean(vec![left(
        "a",
        &["panini-a-hub", others[0], others[1]],
        false,
    )]);
    ended
        .exits(1)
        .says("capture, panini-a-live")
        .says("docker network disconnect --force panini-a capture");
    assert_eq!(stay, [left("a", &others, false)]);
}

#[test]
fn a_miscounted_network_is_explained_and_shields_no_other_dead_run() {
    let (ended, stay) = clean(vec![left("a", &[], true), left("b", &[], false)]);
    assert_eq!(
        ended.json(),
        json!({"removed": ["b"], "live": [], "stuck": ["a"]})
    );
    ended
        .exits(1)
        .says("panini-a is empty")
        .says("Restart the engine");
    assert_eq!(stay, [left("a", &[], true)]);
}

#[test]
fn a_container_in_a_state_that_docker_does_not_have_is_removed() {
    let is_there = Arc::new(Mutex::new(true));
    let shared = is_there.clone();
    let ended = against_mock("clean --json", move |request, _, _| {
        let mut is_there = shared.lock().unwrap();
        let container = json!({
            "Id": "c", "Names": ["/panini-a-hub"], "State": "stopped", "Created": "yesterday",
            "Labels": {"panini.run": "a"},
        });
        let json = match request {
            "GET /containers/json" => is_there.then_some(container).into_iter().collect(),
            "GET /networks" => Value::Null,
            "DELETE /containers/c" => json!(std::mem::take(&mut *is_there)),
            _ => return refusal(StatusCode::NOT_FOUND, request),
        };
        (StatusCode::OK, json)
    });
    assert_eq!(ended.exits(0).json()["removed"], json!(["a"]));
    assert!(!*is_there.lock().unwrap());
}

#[test]
fn a_cluster_takes_over_its_runs_network_and_passes_on_the_engines_warnings() {
    let mut is_removed = false;
    let arguments = format!("{SMALL} --runtime docker --image given");
    against_mock(&arguments, move |request, label, _| {
        let json = match request {
            "GET /networks" => {
                let run = label.strip_prefix("panini.run=").filter(|_| !is_removed);
                run.into_iter().map(bridge).collect()
            }
            "GET /images/given/json" => json!({}),
            "POST /containers/create" => json!({"Id": "hub", "Warnings": ["no CPU shares"]}),
            _ if request.starts_with("DELETE /networks/") => {
                is_removed = true;
                json!({})
            }
            _ => return refusal(StatusCode::CONFLICT, request),
        };
        (StatusCode::OK, json)
    })
    .exits(3)
    .says("The engine warns: no CPU shares")
    .says("POST /containers/hub/attach");
}

#[test]
fn an_image_that_fails_inside_a_successful_answer_is_an_error() {
    for progress in [
        json!({"errorDetail": {"message": "the disk is full"}}),
        json!({"stream": "Error unpacking image panini-testbed:0: the disk is full\n"}),
    ] {
        against_mock("image", move |request, _, _| match request {
            "POST /images/load" => (StatusCode::OK, progress.clone()),
            _ => refusal(StatusCode::NOT_FOUND, request),
        })
        .exits(3)
        .says("the disk is full");
    }
}
