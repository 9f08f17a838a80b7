//! A file of cards, in any encoding.

use super::cards;
use crate::home::Card;

pub const MEMORY: u64 = 1 << 20;

pub fn run(input: &[u8]) -> bool {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, input).unwrap();
    let cards = Card::read_file(file.path());
    match Card::read_receivers(file.path()) {
        Ok(receivers) => {
            assert!(receivers.iter().all(|card| card.address().is_some()));
            assert_eq!(&receivers, cards.as_ref().unwrap());
        }
        Err(error) => assert!(!error.to_string().contains(char::is_control)),
    }
    cards.iter().flatten().for_each(cards::check);
    cards.is_ok()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = cards::seeds();
    let card = String::from_utf8(seeds[0].clone()).unwrap();
    let mail = format!("\u{feff}# friends\r\n```\r\n> `{}`\r\n```\r\n", card.trim());
    seeds.extend([
        mail.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        card.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        [card.trim().as_bytes(), b" \xe9\r", &seeds[1]].concat(),
        mail.into(),
    ]);
    seeds
}
