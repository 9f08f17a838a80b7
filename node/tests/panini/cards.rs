//! Identities, and cards as they come out of mail and chat.

use std::os::unix::fs::PermissionsExt;

use panini_node::home::{Card, Home};
use unicode_normalization::UnicodeNormalization;

use crate::test_homes::TestHomes;

fn cards(homes: &TestHomes) -> Vec<Card> {
    let names = [
        ("café crème", "[::1]:7001"),
        ("接收 者 #2", "localhost:7002"),
        ("نامه\u{200c}ها", "127.0.0.1:7003"),
    ];
    let card = |(name, address): (&str, &str)| {
        Home::create(&homes.path(address), name, Some(address))
            .unwrap()
            .card()
            .clone()
    };
    names.map(card).into()
}

#[test]
fn an_identity_is_private_and_never_overwritten() {
    let homes = TestHomes::asleep(&[]);
    let card = homes.run("init --home h --name first").ok();
    homes
        .run("init --home h --name second")
        .fails(2, "never overwritten");
    assert_eq!(homes.run("card --home h").ok(), card);
    assert_eq!(homes.json("card --home h")["card"], card);
    let mode = |name| homes.path(name).metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!((mode("h"), mode("h/identity.json")), (0o700, 0o600));
}

#[test]
fn an_address_is_a_host_name_or_either_kind_of_ip_address() {
    let homes = TestHomes::asleep(&[]);
    let address = |home: usize, typed| {
        let home = Home::create(&homes.path(&home.to_string()), "n", Some(typed)).ok()?;
        home.card().address().map(String::from)
    };
    let good = [
        (" Example.ORG:1 ", "example.org:1"),
        ("bücher.example:2", "xn--bcher-kva.example:2"),
        ("[0::1]:3", "[::1]:3"),
        ("::1:4", "[::1]:4"),
        ("192.0.2.1:5", "192.0.2.1:5"),
    ];
    for (home, (typed, stored)) in good.into_iter().enumerate() {
        assert_eq!(address(home, typed).as_deref(), Some(stored));
    }
    for typed in [
        "",
        "host",
        "host:0",
        "host:65536",
        ":1",
        "::1",
        "a b:1",
        "http://host:1",
        "[::1:1",
        "256.0.0.1:1",
    ] {
        assert_eq!(address(9, typed), None, "{typed}");
    }
}

#[test]
fn how_a_card_file_was_saved_makes_no_difference() {
    let homes = TestHomes::asleep(&[]);
    let cards = cards(&homes);
    let plain: String = cards.iter().map(|card| format!("{card}\n")).collect();
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let pasted: String = cards
        .iter()
        .map(|card| format!("\u{feff}> \u{200e}`{card}` \t\r\n\r\n# a note\r"))
        .collect();
    let forms = [
        pasted.clone().into_bytes(),
        plain.replace(' ', "\u{a0} ").into_bytes(),
        plain
            .nfd()
            .filter(|c| *c != '\u{200c}')
            .collect::<String>()
            .into_bytes(),
        utf16(&pasted, u16::to_le_bytes),
        utf16(&pasted, u16::to_be_bytes),
        utf16(&plain, u16::to_le_bytes),
        utf16(&plain, u16::to_be_bytes),
    ];
    let contacts = |cards: &[Card]| {
        cards
            .iter()
            .map(|card| (card.identity(), card.address().map(String::from)))
            .collect::<Vec<_>>()
    };
    for form in forms {
        homes.write("cards", form);
        assert_eq!(
            contacts(&Card::read_file(&homes.path("cards")).unwrap()),
            contacts(&cards)
        );
    }
    homes.write(
        "cards",
        encoding_rs::WINDOWS_1252.encode(&cards[0].to_string()).0,
    );
    assert_eq!(Card::read_file(&homes.path("cards")).unwrap(), cards[..1]);
    homes.write(
        "cards",
        [b"# one line in a code page: \xe9\n", plain.as_bytes()].concat(),
    );
    assert_eq!(Card::read_file(&homes.path("cards")).unwrap(), cards);
}

#[test]
fn no_lost_or_changed_character_passes() {
    let line: Vec<char> = cards(&TestHomes::asleep(&[]))[0]
        .to_string()
        .chars()
        .collect();
    for at in 0..line.len() {
        let (before, after) = (
            String::from_iter(&line[..at]),
            String::from_iter(&line[at + 1..]),
        );
        let other = if line[at] == '7' { '8' } else { '7' };
        for damaged in [
            format!("{before}{other}{after}"),
            format!("{before}{after}"),
            before,
        ] {
            assert!(damaged.parse::<Card>().is_err(), "{damaged}");
        }
    }
}

#[test]
fn a_bad_card_is_refused_with_its_line_and_is_not_echoed() {
    let homes = TestHomes::asleep(&["a"]);
    let card = homes.run("card --home a").ok();
    let refuses = |second: &str, words| {
        homes.write("cards", format!("{card}\r\n\r\n{second}"));
        let ran = homes
            .run("send --home s --to cards senders")
            .fails(2, "cards:3: ")
            .fails(2, words);
        assert!(!ran.err.contains('\x1b'));
    };
    refuses(&card.replace("7001", "7002"), "checksum does not match");
    refuses(&card.replace("friend", "\x1b[2J"), "damaged");
    refuses("Dear \x1b[2J", "not a card");
    refuses(&card, "listed twice, here and on line 1");
    refuses(&homes.run("card --home s").ok(), "no address");
}
