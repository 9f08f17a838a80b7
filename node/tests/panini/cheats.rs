//! Receivers that cheat, and captors who have the sender's machine.

use std::sync::{Arc, Mutex, atomic::Ordering::SeqCst};

use bytes::Bytes;
use panini_node::{
    Receiver, ReceiverSettings,
    home::Card,
    instruments::{Instruments, Tap},
};
use panini_protocol::{
    Identity, PublicIdentity,
    testbed::{Message, Misconduct, Secret, ShuffleMessage, Transcript},
};
use rand::rngs::OsRng;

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

/// A receiver in this process that replaces another's onion in its turn, or that offers only what an
/// earlier release does.
struct Cheat {
    identity: Arc<Identity>,
    is_outdated: bool,
    transcript: Mutex<Transcript>,
    /// Its seed and its layer secret.
    secrets: Mutex<[Vec<u8>; 2]>,
}

impl Tap for Cheat {
    fn inbound(&self, from: &PublicIdentity, frame: &Bytes) {
        // The pieces of a body are not signed.
        if let Ok((_, message)) = Message::verify(frame, from) {
            self.transcript.lock().unwrap().hear(from, &message);
        }
    }

    fn outbound(&self, _: &PublicIdentity, frame: Bytes) -> Bytes {
        let (id, Message::Shuffle(honest)) =
            Message::verify(&frame, &self.identity.public()).unwrap()
        else {
            return frame;
        };
        let [seed, layer] = &*self.secrets.lock().unwrap();
        let altered = match honest {
            ShuffleMessage::Offer {
                ring_key,
                layer_key,
            }
            | ShuffleMessage::HybridOffer {
                ring_key,
                layer_key,
            } if self.is_outdated => Some(Message::KeyOffer {
                ring_key,
                layer_key: Some(layer_key),
            }),
            honest => Misconduct::SwapOnion
                .alter(
                    &honest,
                    &self.transcript.lock().unwrap(),
                    (&self.identity, seed, layer),
                    &mut OsRng,
                )
                .map(Message::Shuffle),
        };
        altered.map_or(frame, |message| message.sign(id, &self.identity))
    }
}

/// Writes its card to `cheat`, and the group with it to `with-cheat`. It listens while the result lives.
fn add_cheat(homes: &TestHomes, is_outdated: bool) -> impl Sized + use<> {
    let identity = Arc::new(Identity::generate(&mut OsRng));
    let cheat = Arc::new(Cheat {
        identity: identity.clone(),
        is_outdated,
        transcript: Mutex::default(),
        secrets: Mutex::default(),
    });
    let instruments = Instruments {
        tap: Some(cheat.clone()),
        secret_tap: Some(Arc::new(move |kind, bytes| match kind {
            Secret::Seed => cheat.secrets.lock().unwrap()[0] = bytes.into(),
            Secret::Layer => cheat.secrets.lock().unwrap()[1] = bytes.into(),
            _ => {}
        })),
    };
    let sender = Card::read_file(&homes.path("senders")).unwrap()[0].identity();
    let settings = ReceiverSettings {
        identity: identity.clone(),
        trusted: [sender].into(),
        channel: None,
        copies: 1,
    };
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let receiver = runtime.block_on(async {
        let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        Receiver::start_with(socket, settings, instruments, drop).unwrap()
    });
    let honest = std::fs::read_to_string(homes.path("group")).unwrap();
    let card = format!(
        "panini-card-1 {} {} Mallory",
        identity.public(),
        receiver.address()
    );
    homes.write("with-cheat", format!("{honest}\n{card}"));
    homes.write("cheat", card);
    (receiver, runtime)
}

#[test]
fn a_cheat_is_named_with_evidence_that_a_stranger_can_check_and_the_rest_get_the_message() {
    let homes = TestHomes::listening(&["a", "b"]);
    let _cheat = add_cheat(&homes, false);
    let failed = homes
        .run_with("send --home s --to with-cheat -", b"text")
        .fails(1, "delete its card from your --to file");
    assert!(
        failed.err.contains("Mallory") && !failed.err.contains("friend-"),
        "{}",
        failed.err
    );
    assert!(homes.received().is_empty());

    let mut evidence = std::fs::read(&files_ending(&homes.path("s"), "evidence")[0]).unwrap();
    homes.write("evidence", &evidence);
    let verdict = homes.json("check-evidence --home nowhere --cards with-cheat evidence");
    assert_eq!(
        (&verdict["name"], &verdict["offence"]),
        (&"Mallory".into(), &"lost-onion".into())
    );
    *evidence.last_mut().unwrap() ^= 1;
    homes.write("evidence", &evidence);
    homes
        .run("check-evidence evidence")
        .fails(1, "proves nothing");
    homes.run("check-evidence group").fails(2, "not evidence");

    homes.run_with("send --home s --to group -", b"text").ok();
    assert_eq!(homes.readers_of(b"text").len(), 1);
}

#[test]
fn a_mixer_that_cheats_is_named_as_a_mixer_and_the_advice_leads_to_a_send() {
    let mut homes = TestHomes::listening(&["a", "b"]);
    homes.with_keeper();
    let _cheat = add_cheat(&homes, false);
    let send = |mixers: &str| {
        homes.run_with(
            &format!("send --home s --to group --mixed-by {mixers} -"),
            b"text",
        )
    };
    let said = send("cheat keeper")
        .fails(1, "leave its card out of --mixed-by")
        .err;
    assert!(
        said.contains("the mixer Mallory at") && !said.contains("friend-k at"),
        "{said}"
    );
    assert!(homes.received().is_empty());
    let evidence = &files_ending(&homes.path("s"), "evidence")[0];
    let check = format!("check-evidence --cards cheat {}", evidence.display());
    assert!(homes.run(&check).ok().starts_with("The mixer Mallory"));
    assert_eq!(homes.json(&check)["role"], "mixer");
    send("keeper").ok();
    assert_eq!(homes.readers_of(b"text").len(), 1);
}

#[test]
fn both_sides_say_what_an_outdated_receiver_costs_and_an_open_group_does_not_fall_back() {
    let homes = TestHomes::listening(&["a", "b"]);
    let _outdated = add_cheat(&homes, true);
    let sent = homes.run_with("send --home s --to with-cheat --actual 3 -", b"text");
    assert!(
        sent.err.contains("Mallory has an earlier release") && sent.err.contains("cannot be named"),
        "{}",
        sent.err
    );
    sent.ok();
    assert_eq!(homes.readers_of(b"text"), ["a", "b"]);
    assert!(
        homes
            .log("a")
            .contains("a cheating sender can learn who is picked")
    );
    homes
        .run_with("send --home s --to with-cheat --open-group -", b"more")
        .fails(1, "knows no open groups");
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
