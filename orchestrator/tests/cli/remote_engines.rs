//! Engines behind `ssh://` and TLS, reached as the `docker` command reaches them.

use std::{env, fs, net::TcpStream, os::unix::fs::PermissionsExt, process::Command};

use serde_json::json;
use sha2::{Digest, Sha256};

use crate::{
    engine_host::Host,
    harness::{ORCHESTRATOR, Scratch, command, free_address, have, lines_of, wait_until},
};

fn shell(scratch: &Scratch, script: &str) {
    let mut shell = Command::new("sh");
    scratch.spawn(shell.args(["-ec", script])).end().exits(0);
}

#[test]
fn an_engine_behind_ssh_runs_a_cluster_and_an_unknown_host_is_refused() {
    if !have("docker -H unix:///var/run/docker.sock info") || !have("ssh -V") || !have("which sshd")
    {
        return;
    }
    let (scratch, address) = (Scratch::new(), free_address());
    let folder = scratch.path("").display().to_string();
    shell(
        &scratch,
        "for key in host user; do ssh-keygen -q -t ed25519 -N '' -f $key; done
         mkdir -p /run/sshd || true",
    );
    scratch.write(
        "sshd.conf",
        format!(
            "ListenAddress {address}\nHostKey {folder}host\nAuthorizedKeysFile {folder}user.pub\n\
             PidFile none\nStrictModes no\nUsePAM yes\nPasswordAuthentication no\n"
        ),
    );
    let mut sshd = Command::new(&lines_of("which sshd")[0]);
    let _sshd = scratch.spawn(sshd.args(["-D", "-e", "-f"]).arg(scratch.path("sshd.conf")));
    wait_until(|| TcpStream::connect(&address).is_ok());

    // ssh looks for its configuration in the account's home, whatever HOME says.
    let options = format!("-F /dev/null -i {folder}user -oUserKnownHostsFile={folder}known");
    let ssh = &lines_of("which ssh")[0];
    scratch.write(
        "bin/ssh",
        format!("#!/bin/sh\nexec {ssh} {options} \"$@\"\n"),
    );
    fs::set_permissions(scratch.path("bin/ssh"), PermissionsExt::from_mode(0o755)).unwrap();
    let run = |socket: &str| {
        let flags = "run --runtime docker --receivers 8 --rounds 2 --channel shuffle --json";
        let mut run = scratch.orchestrator(flags);
        run.env("DOCKER_HOST", format!("ssh://{address}{socket}"))
            .env("PATH", format!("{folder}bin:{}", env::var("PATH").unwrap()));
        scratch.spawn(&mut run).end()
    };
    run("")
        .exits(3)
        .says("Host key verification failed")
        .says("log in once");

    let (host, port) = address.split_once(':').unwrap();
    scratch.write(
        "known",
        format!("[{host}]:{port} {}", scratch.read("host.pub")),
    );
    run("/nowhere/docker.sock")
        .exits(3)
        .says("/nowhere/docker.sock");
    let result = run("").exits(0).json();
    assert_eq!(result["delivered"], 2);
    let id = result["id"].as_str().unwrap();
    let left = lines_of(&format!("docker ps -aq --filter label=panini.run={id}"));
    assert_eq!(left, [""; 0]);
}

/// `good` holds what the engine's authority signed. `stranger` has the same client certificate, but
/// another authority, and `anonymous` has no client certificate.
const CERTIFICATES: &str =
    "new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'
leaf=\"$new -CA good/ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE\"
mkdir good stranger anonymous
$new -subj /CN=authority -keyout ca.key -out good/ca.pem
$new -subj /CN=stranger -keyout stranger.key -out stranger/ca.pem
$leaf -subj /CN=engine -addext subjectAltName=IP:127.0.0.1 -keyout engine.key -out engine.pem
$leaf -subj /CN=client -addext extendedKeyUsage=clientAuth -keyout good/key.pem -out good/cert.pem
cp good/key.pem good/cert.pem stranger
cp good/ca.pem anonymous";

#[test]
fn each_tls_setting_reaches_an_engine_exactly_when_the_docker_command_does() {
    if !have("openssl version") {
        return;
    }
    let scratch = Scratch::new();
    shell(&scratch, CERTIFICATES);
    let (folder, address) = (
        scratch.path("").display().to_string(),
        "tcp://127.0.0.1:2376",
    );
    let flags = format!(
        "--host {address} --tlsverify --tlscacert {folder}good/ca.pem \
         --tlscert {folder}engine.pem --tlskey {folder}engine.key"
    );
    let Some(host) = Host::with_docker("tls", 0, &flags) else {
        return;
    };
    host.wait_for_engine();
    for (name, files, skips) in [
        ("trusting", "good", false),
        ("wary", "stranger", false),
        ("careless", "stranger", true),
    ] {
        let key = hex::encode(Sha256::digest(name));
        let engine = json!({"Host": address, "SkipTLSVerify": skips});
        let meta = json!({"Name": name, "Metadata": {}, "Endpoints": {"docker": engine}});
        scratch.write(&format!("contexts/meta/{key}/meta.json"), meta.to_string());
        shell(
            &scratch,
            &format!("mkdir -p contexts/tls/{key}; cp -r {files} contexts/tls/{key}/docker"),
        );
    }
    let by_address = |rest: &str| format!("DOCKER_HOST={address} DOCKER_CERT_PATH={rest}");
    for (variables, is_reached) in [
        (by_address("good DOCKER_TLS_VERIFY=1"), true),
        (by_address("stranger DOCKER_TLS_VERIFY=1"), false),
        (by_address("anonymous DOCKER_TLS_VERIFY=1"), false),
        (by_address("stranger DOCKER_TLS=1"), true),
        (by_address("good"), false),
        ("DOCKER_CONTEXT=trusting".into(), true),
        ("DOCKER_CONTEXT=wary".into(), false),
        ("DOCKER_CONTEXT=careless".into(), true),
    ] {
        let beside_the_engine = format!(
            "nsenter --net --target {} env -u DOCKER_HOST -u DOCKER_TLS_VERIFY DOCKER_CONFIG=. {variables}",
            host.pid()
        );
        for program in [["docker", "ps"], [ORCHESTRATOR, "clean"]] {
            let ended = scratch
                .spawn(command(&beside_the_engine).args(program))
                .end();
            assert_eq!(
                ended.status == Some(0),
                is_reached,
                "{variables}: {ended:?}"
            );
        }
    }
}
