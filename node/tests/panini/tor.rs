//! What `panini` asks of `tor`, and what it says without one. `actual_tor` has a real network.

use std::{
    io::{BufRead, BufReader, Write},
    net::{SocketAddr, TcpListener},
    sync::{Arc, Mutex, atomic::Ordering::SeqCst},
    thread,
};

use panini_node::home::{Card, Home, Message, Progress, SendSettings};

use crate::{
    mishaps::CHECK_IN,
    relay::Relay,
    socks::Socks,
    stored_formats::fixture,
    test_homes::{TestHomes, copy_folder, noise},
};

/// A well-formed name, which no service has.
const ONION: &str = "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaam2dqd.onion";

fn with_onion_card() -> TestHomes {
    let homes = TestHomes::asleep(&[]);
    homes.write(
        "group",
        homes
            .run(&format!("init --home a --name a --address {ONION}:7401"))
            .ok(),
    );
    homes
}

#[test]
fn without_tor_every_command_says_how_to_get_it() {
    let homes = with_onion_card();
    let nowhere = format!("{}:1", homes.host);
    for line in [
        "init --home new --name new --tor",
        "card --home s --tor",
        "prepare --home s --to group",
    ] {
        homes
            .run(&format!(
                "{line} --tor-socks {nowhere} --tor-control {nowhere}"
            ))
            .fails(3, "apt install tor");
    }
    assert!(!homes.path("new/identity.json").exists());
    homes
        .run("listen --home a --trust senders --inbox in --tor")
        .fails(2, "panini card --tor");
    homes
        .run("listen --home a --trust senders --inbox in")
        .fails(2, "nothing can be bound at an onion address");
}

#[test]
fn an_onion_name_goes_to_the_proxy_as_a_name() {
    let mut homes = with_onion_card();
    let socks = Socks::start(homes.host);
    homes.listen("a", &format!("--bind {}:8401", homes.host));
    homes
        .run(&format!(
            "prepare --home s --to group --tor-socks {}",
            socks.address
        ))
        .ok();
    let dial = socks.dials.lock().unwrap()[0].clone();
    assert_eq!((dial.name.as_deref(), dial.port), (Some(ONION), 7401));
}

#[test]
fn a_check_in_leaves_dead_circuits_behind_and_no_two_commands_share_one() {
    let mut homes = TestHomes::listening(&["a"]);
    let (arm, socks) = (homes.with_keeper(), Socks::start(homes.host));
    homes.write(
        "keeper",
        homes
            .run(&format!("card --home k --address {ONION}:7401"))
            .ok(),
    );
    homes.listen("k", &format!("--bind {}:8401", homes.host));
    let through = format!("--tor-socks {}", socks.address);
    homes
        .run_with(&format!("{arm} {through} -"), b"secret")
        .ok();
    let earlier = socks.take_circuits();
    *socks.dead_circuits.lock().unwrap() = 4;
    homes.run(&format!("{CHECK_IN} {through}")).ok();
    let circuits = socks.take_circuits();
    assert!(circuits.len() > 4 && !circuits.iter().any(|circuit| earlier.contains(circuit)));
}

#[test]
fn a_dial_that_hangs_is_joined_by_one_with_a_new_circuit_and_descriptor() {
    let mut homes = with_onion_card();
    let (socks, (control, heard)) = (Socks::start(homes.host), control_port(&homes));
    homes.listen("a", &format!("--bind {}:8401", homes.host));
    *socks.hanging_dials.lock().unwrap() = 1;
    let through = format!("--tor-socks {} --tor-control {control}", socks.address);
    let send = format!("send --home s senders --to group --timeout 60s {through}");
    homes.run(&send).ok();
    assert!(socks.take_circuits().len() > 1);
    let refetch = format!("HSFETCH {}", ONION.strip_suffix(".onion").unwrap());
    assert_eq!(heard.lock().unwrap().matches(&refetch).count(), 1);
}

#[test]
fn a_home_that_was_made_for_tor_only_dials_no_address_directly() {
    let mut homes = TestHomes::asleep(&["a"]);
    let socks = Socks::start(homes.host);
    let through = format!("--tor-socks {}", socks.address);
    homes.write(
        "senders",
        homes
            .run(&format!("init --home t --name t --tor-only {through}"))
            .ok(),
    );
    homes.listen("a", &format!("--bind {}:8001", homes.host));
    homes
        .run_with(&format!("send --home t --to group {through} -"), b"hidden")
        .ok();
    assert_eq!(homes.readers_of(b"hidden"), ["a"]);
    let directory = format!("http://{}:1", homes.host);
    homes
        .run(&format!(
            "prepare --home t --to group --network {directory} {through}"
        ))
        .fails(2, "leave --network out");
}

#[test]
fn progress_is_what_the_receiver_has_acknowledged() {
    let mut homes = TestHomes::asleep(&["a"]);
    let relay = Relay::before(&mut homes, "a", usize::MAX);
    relay.pause.store(60, SeqCst);
    let (shown, mut settings) = (Arc::new(Mutex::new(Vec::new())), SendSettings::default());
    let seen = shown.clone();
    settings.timeout = std::time::Duration::from_secs(100);
    settings.progress = Arc::new(move |progress| {
        if let Progress::Sending { done, .. } = progress {
            seen.lock()
                .unwrap()
                .push((done, relay.carried.load(SeqCst) as u64));
        }
    });
    homes.write("message", noise(1_000_000, 1));
    let (home, group) = (
        Home::open(&homes.path("s")).unwrap(),
        Card::read_receivers(&homes.path("group")).unwrap(),
    );
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let message = Message::from_reader(std::fs::File::open(homes.path("message")).unwrap());
        home.outbox(settings)
            .unwrap()
            .send(&group, 1, message)
            .await
            .unwrap();
    });
    let shown = shown.lock().unwrap();
    // The relay counts a piece just after it has passed it on.
    assert!(
        shown
            .iter()
            .all(|(done, carried)| *done <= carried + (16 << 10)),
        "{shown:?}"
    );
    assert!(
        shown.iter().any(|(done, _)| (1..1_000_000).contains(done)),
        "{shown:?}"
    );
}

/// A stand-in that asks for no cookie, has no network, and takes no onion service. Returns its
/// address, and all that it is told.
fn control_port(homes: &TestHomes) -> (SocketAddr, Arc<Mutex<String>>) {
    let socket = TcpListener::bind((homes.host, 0)).unwrap();
    let (address, heard) = (
        socket.local_addr().unwrap(),
        Arc::new(Mutex::new(String::new())),
    );
    let transcript = heard.clone();
    thread::spawn(move || {
        for mut stream in socket.incoming().flatten() {
            for line in BufReader::new(stream.try_clone().unwrap())
                .lines()
                .map_while(Result::ok)
            {
                transcript.lock().unwrap().push_str(&line);
                let reply = match line.split(' ').next() {
                    Some("ADD_ONION") => "551 thanks\r\n",
                    Some("GETINFO") => {
                        "250-status/bootstrap-phase=NOTICE BOOTSTRAP PROGRESS=5 TAG=conn\r\n250 OK\r\n"
                    }
                    _ => "250-AUTH METHODS=NULL\r\n250 OK\r\n",
                };
                stream.write_all(reply.as_bytes()).ok();
            }
        }
    });
    (address, heard)
}

#[test]
fn a_send_blames_its_own_tor_when_that_has_no_network() {
    let mut homes = with_onion_card();
    let (socks, (control, _)) = (Socks::start(homes.host), control_port(&homes));
    let send = format!(
        "send --home s senders --tor-socks {} --tor-control {control}",
        socks.address
    );
    homes.listen("a", &format!("--bind {}:8401", homes.host));
    let id = homes.run(&format!("{send} --to group")).ok();
    *socks.dead_circuits.lock().unwrap() = usize::MAX;
    homes
        .run(&format!("{send} --follow-up {id} --retry-for 0s"))
        .fails(1, "your own `tor` has no network: it is 5% of the way");
}

#[test]
fn another_program_at_the_control_port_is_not_handed_the_onion_key() {
    let homes = TestHomes::asleep(&[]);
    copy_folder(&fixture("state-2/o"), &homes.path("o"));
    let (address, heard) = control_port(&homes);
    let known = serde_json::json!({ "format": 1, "control": address.to_string(), "cookie": homes.path("cookie") });
    homes.write("o/tor.json", known.to_string());
    let listen = format!("listen --home o --trust senders --inbox in --tor-control {address}");
    homes
        .run(&listen)
        .fails(3, "If you have set `tor` up anew, delete tor.json");
    assert!(!heard.lock().unwrap().contains("ADD_ONION"));
    std::fs::remove_file(homes.path("o/tor.json")).unwrap();
    homes.run(&listen).fails(3, "refused ADD_ONION");
}

#[test]
fn a_damaged_onion_key_is_restored_and_a_damaged_note_of_tor_is_deleted_as_advised() {
    let homes = TestHomes::asleep(&[]);
    copy_folder(&fixture("state-2/o"), &homes.path("o"));
    let (address, _) = control_port(&homes);
    let listen = format!("listen --home o --trust senders --inbox in --tor-control {address}");
    homes.write("o/onion.key", "not a key");
    homes.write("o/tor.json", "{");
    homes.run(&listen).fails(
        1,
        "onion.key is damaged, or from a later release; restore it",
    );
    std::fs::copy(fixture("state-2/o/onion.key"), homes.path("o/onion.key")).unwrap();
    homes.run(&listen).fails(
        3,
        "tor.json is damaged; see that `tor` is running, and then delete",
    );
    std::fs::remove_file(homes.path("o/tor.json")).unwrap();
    homes.run(&listen).fails(3, "refused ADD_ONION");
}
