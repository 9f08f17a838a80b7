//! What `panini` asks of `tor`, and what it says without one. The guide's test has a real network.

use std::{
    io::{Read, Write},
    net::TcpListener,
    thread,
};

use crate::test_homes::TestHomes;

/// A well-formed name, which no service has.
const ONION: &str = "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaam2dqd.onion";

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
    let homes = with_onion_card();
    let proxy = TcpListener::bind((homes.host, 0)).unwrap();
    let address = proxy.local_addr().unwrap();
    let asked = thread::spawn(move || {
        for mut stream in proxy.incoming().flatten() {
            let (mut bytes, mut answers) = ([0; 512], [&[5, 2][..], &[1, 0]].into_iter());
            while let Ok(length @ 1..) = stream.read(&mut bytes) {
                match &bytes[..length] {
                    [5, 1, 0, kind, rest @ ..] => return (*kind, rest.to_vec()),
                    [5, _, methods @ ..] if !methods.contains(&2) => {
                        stream.write_all(&[5, 0]).unwrap()
                    }
                    _ => stream.write_all(answers.next().unwrap()).unwrap(),
                }
            }
        }
        unreachable!()
    });
    homes
        .run(&format!(
            "prepare --home s --to group --tor-socks {address}"
        ))
        .fails(1, "nothing was sent");
    // Type 3 is a name, after its length (RFC 1928).
    assert_eq!(
        asked.join().unwrap(),
        (
            3,
            [
                &[ONION.len() as u8],
                ONION.as_bytes(),
                &7401_u16.to_be_bytes()
            ]
            .concat()
        )
    );
}
