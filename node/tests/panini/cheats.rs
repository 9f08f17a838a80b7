//! Receivers that cheat, and captors who have the sender's machine.

use std::sync::{Arc, atomic::Ordering::SeqCst};

use bytes::Bytes;
use panini_node::{
    Receiver, ReceiverSettings,
    home::Card,
    instruments::{Instruments, Tap},
};
use panini_protocol::{Identity, PublicIdentity, testbed::Message};

use crate::{
    relay::{BEFORE_THE_BODY, Relay},
    test_homes::{TestHomes, files_ending, files_under, noise},
};

#[test]
fn a_receiver_that_claims_to_have_no_key_gets_no_second_draw_unless_the_user_asks() {
    let mut homes = TestHomes::asleep(&["a", "b"]);
    let relay = Relay::before(&mut homes, "a", BEFORE_THE_BODY);
    homes.listen("b", "");
    homes.write("message", noise(500_000, 1));
    homes.write("only-b", homes.run("card --home b").ok());
    let send = "send --home s --to group --actual 2 --retry-for 0s message";
    homes.run(send).fails(1, "panini resume");
    homes
        .run("send --home s --to only-b message")
        .fails(2, "was drawn already");
    let id = homes.json("list --home s")["sent"][0]["id"]
        .as_str()
        .unwrap()
        .to_owned();
    homes.run(&format!("erase --home a {id}")).ok();
    relay.cut_after.store(usize::MAX, SeqCst);
    homes
        .run(&send.replace("0s", "1m"))
        .fails(1, "erased their key");
    for line in [send, "send --home s --to only-b message"] {
        homes.run(line).fails(2, "--redraw");
    }
    assert_eq!(homes.readers_of(&noise(500_000, 1)), ["b"]);
    assert_ne!(homes.run(&format!("{send} --redraw")).ok(), id);
    assert_eq!(homes.readers_of(&noise(500_000, 1)), ["a", "b", "b"]);
    assert!(files_ending(&homes.path("s"), "fingerprint").is_empty());
}

/// Spoils the outermost layer of its own onion, which the first receiver is to open.
struct Spoiler(Arc<Identity>);

impl Tap for Spoiler {
    fn inbound(&self, _: &PublicIdentity, _: &Bytes) {}

    fn outbound(&self, _: &PublicIdentity, frame: Bytes) -> Bytes {
        match Message::verify(&frame, &self.0.public()).unwrap() {
            (id, Message::Onion(onion)) => Message::Onion(vec![7; onion.len()]).sign(id, &self.0),
            _ => frame,
        }
    }
}

#[test]
fn an_honest_receiver_is_not_named_for_anothers_spoilt_onion() {
    let homes = TestHomes::listening(&["a", "b"]);
    let identity = Arc::new(Identity::generate(&mut rand::rngs::OsRng));
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let cheat = runtime.block_on(async {
        let sender = Card::read_file(&homes.path("senders")).unwrap()[0].identity();
        let settings = ReceiverSettings {
            identity: identity.clone(),
            trusted: [sender].into(),
            channel: None,
            copies: 1,
        };
        let instruments = Instruments {
            tap: Some(Arc::new(Spoiler(identity.clone()))),
            ..Instruments::default()
        };
        let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        Receiver::start_with(socket, settings, instruments, drop).unwrap()
    });
    let honest = std::fs::read_to_string(homes.path("group")).unwrap();
    homes.write(
        "group",
        format!(
            "{honest}\npanini-card-1 {} {} cheat",
            identity.public(),
            cheat.address()
        ),
    );
    let failed = homes
        .run_with("send --home s --to group -", b"text")
        .fails(1, "cannot show which receiver");
    assert!(!failed.err.contains("friend-"), "{}", failed.err);
}

#[test]
fn after_a_send_with_once_no_home_has_a_key_to_follow_up_with() {
    let homes = TestHomes::listening(&["a", "b"]);
    let id = homes
        .run_with("send --home s --to group --once -", b"text")
        .ok();
    assert_eq!(homes.readers_of(b"text").len(), 1);
    assert!(
        files_under(&homes.path("s/sender")).is_empty()
            && files_ending(&homes.path(""), "key").is_empty()
    );
    homes
        .run_with(&format!("send --home s --follow-up {id} -"), b"come out")
        .fails(2, "--once");
}

#[test]
fn once_the_message_is_deleted_and_the_homes_are_tidied_they_do_not_show_the_pick() {
    let homes = TestHomes::listening(&["a", "b"]);
    homes.run_with("send --home s --to group -", b"text").ok();
    let inbox = homes.path(&format!("{}-inbox", homes.readers_of(b"text")[0]));
    std::fs::remove_file(&files_under(&inbox)[0]).unwrap();
    let files = |name: &str| {
        let files = files_under(&homes.path(name).join("receiver")).into_iter();
        Vec::from_iter(files.map(|file| {
            (
                file.file_name().unwrap().to_owned(),
                file.metadata().unwrap().len(),
            )
        }))
    };
    // This is the window that the threat model warns of.
    assert_ne!(files("a"), files("b"));
    for name in ["a", "b"] {
        homes.run(&format!("tidy --home {name}")).ok();
    }
    assert_eq!(files("a"), files("b"));
}
