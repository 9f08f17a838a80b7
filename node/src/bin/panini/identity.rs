//! `panini init` and `card`.

use std::path::Path;

use panini_node::{
    home::{Card, Home},
    tor::{self, Endpoint},
};
use serde_json::json;
use sha2::{Digest, Sha256};

use crate::{
    failure::{Failure, Outcome},
    terminal::{Output, note},
    unlocking,
};

/// Where senders reach a home.
pub enum Address<'a> {
    Direct(&'a str),
    /// With `tor`'s control port.
    Onion(Option<&'a Endpoint>),
}

impl<'a> Address<'a> {
    pub fn of(address: Option<&'a str>, tor: bool, control: Option<&'a Endpoint>) -> Option<Self> {
        address
            .map(Self::Direct)
            .or(tor.then_some(Self::Onion(control)))
    }
}

pub async fn init(
    folder: &Path,
    name: &str,
    address: Option<Address<'_>>,
    output: Output,
) -> Outcome {
    let home = match address {
        None => Home::create(folder, name, None)?,
        Some(Address::Direct(address)) => Home::create(folder, name, Some(address))?,
        Some(Address::Onion(control)) => Home::create_with_onion(folder, name, control)
            .await
            .map_err(Failure::at_start)?,
    };
    if tor::is_tor_only() {
        home.set_tor_only()?;
    }
    show(home.card(), output)
}

pub async fn card(
    mut home: Home,
    address: Option<Address<'_>>,
    checksum: bool,
    passphrase_file: Option<&Path>,
    output: Output,
) -> Outcome {
    if let Some(address) = address {
        unlocking::unlock_identity(&mut home, passphrase_file).await?;
        match address {
            Address::Direct(address) => home.set_address(address)?,
            Address::Onion(control) => home
                .set_onion_address(control)
                .await
                .map_err(Failure::at_start)?,
        }
        note(
            "start `panini listen` again, and give this card to everyone who sends to you or whose switch you keep",
        );
    }
    match checksum {
        true => show(&home.card().clone().with_checksum(), output),
        false => show(home.card(), output),
    }
}

/// Words for each card's key. They stay the same when its owner moves.
pub fn fingerprint(cards: &[Card], output: Output) -> Outcome {
    // 132 bits, so that nobody can search for a key with the same words.
    const WORDS: usize = 12;
    let words = |card: &Card| {
        let digest = Sha256::digest(format!("panini-fingerprint-1 {}", card.identity()));
        let list = bip39::Language::English.word_list();
        let word = |pair: &[u8; 2]| list[usize::from(u16::from_be_bytes(*pair)) % list.len()];
        Vec::from_iter(digest.as_chunks().0.iter().take(WORDS).map(word)).join(" ")
    };
    Card::warn_of_namesakes(cards);
    note(
        "the card is genuine if its owner reads you the same words from `panini card --fingerprint`",
    );
    let lines = Vec::from_iter(
        cards
            .iter()
            .map(|card| format!("{}: {}", card.name(), words(card))),
    );
    let json = |card: &Card| json!({ "name": card.name(), "key": card.identity().to_string(), "fingerprint": words(card) });
    Ok(output.result(
        &lines.join("\n"),
        json!({ "cards": Vec::from_iter(cards.iter().map(json)) }),
    )?)
}

fn show(card: &Card, output: Output) -> Outcome {
    let line = card.to_string();
    let json = json!({ "card": line, "name": card.name(), "address": card.address(), "key": card.identity().to_string() });
    Ok(output.result(&line, json)?)
}
