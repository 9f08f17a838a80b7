//! One card: it prints as a line that reads back the same, and that no terminal acts on. Cards of
//! version 1 have no checksum, so they let any name and address through.

use crate::home::Card;

pub const MEMORY: u64 = 1 << 20;

pub fn run(input: &[u8]) -> bool {
    match String::from_utf8_lossy(input).parse::<Card>() {
        Ok(card) => {
            check(&card.clone().with_checksum());
            check(&card);
            true
        }
        Err(error) => {
            assert!(!error.to_string().contains(char::is_control));
            false
        }
    }
}

pub fn check(card: &Card) {
    let line = card.to_string();
    assert!(!line.contains(char::is_control), "{line:?}");
    assert_eq!(&line.parse::<Card>().unwrap(), card);
}

pub fn seeds() -> Vec<Vec<u8>> {
    let plain = include_str!("../../../tests/fixtures/card-1.txt");
    let checked = include_str!("../../../tests/fixtures/card-2.txt");
    let foreign = plain
        .replace("127.0.0.1", "[::1]")
        .replace("fixture", "Zoe\u{308} \u{200f}李\u{200d}\u{fb01}");
    vec![plain.into(), checked.into(), foreign.into()]
}
