//! Contact cards: `panini-card-2 <public key> <address or -> <name> <checksum>`, on one line.
//! Version 1 is the same without the checksum.

use std::{collections::BTreeMap, fmt, net::Ipv6Addr, str::FromStr};

use panini_protocol::PublicIdentity;
use sha2::{Digest, Sha256};
use unicode_normalization::UnicodeNormalization;

use super::{Error, Result};
use crate::Peer;

const PLAIN: &str = "panini-card-1";
const CHECKED: &str = "panini-card-2";
const MAX_NAME: usize = 64;

/// Who a node is, and where it listens. It prints and parses as one line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Card {
    identity: PublicIdentity,
    address: Option<String>,
    name: String,
    has_checksum: bool,
}

impl Card {
    pub(crate) fn new(
        identity: PublicIdentity,
        name: &str,
        address: Option<&str>,
        has_checksum: bool,
    ) -> Result<Self> {
        Ok(Self {
            identity,
            address: address.map(checked_address).transpose()?,
            name: checked_name(name)?,
            has_checksum,
        })
    }

    /// The public key. Two cards with one key are the same node, whatever their addresses.
    pub fn identity(&self) -> PublicIdentity {
        self.identity
    }

    /// `host:port`. A node without one can only send.
    pub fn address(&self) -> Option<&str> {
        self.address.as_deref()
    }

    /// It holds nothing that a terminal acts on.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The same card in the current version.
    pub fn with_checksum(mut self) -> Self {
        self.has_checksum = true;
        self
    }

    pub(crate) fn has_checksum(&self) -> bool {
        self.has_checksum
    }

    pub(crate) fn peer(&self) -> Result<Peer> {
        let address = self.address.clone().ok_or_else(|| {
            Error::input(format!(
                "the card of {} has no address, so it cannot receive; its owner can add one with `panini card --address`",
                self.name
            ))
        })?;
        Ok(Peer {
            identity: self.identity,
            address,
        })
    }

    /// How messages name this node.
    pub(crate) fn label(&self) -> String {
        format!(
            "{} at {}",
            self.name,
            self.address().unwrap_or("no address")
        )
    }

    /// Becomes the one of `newer` that has this card's key and an address, if there is one.
    pub(crate) fn update_from(&mut self, newer: &[Self]) -> bool {
        let same = |card: &&Self| card.identity == self.identity && card.address.is_some();
        newer
            .iter()
            .find(same)
            .map(|card| *self = card.clone())
            .is_some()
    }

    /// It catches accidents, not forgers. What mail and chat do to a name's encoding does not count.
    fn checksum(&self) -> String {
        let name: String = self.name.nfkc().filter(|c| !is_shaping(*c)).collect();
        let address = self.address().unwrap_or("-").to_ascii_lowercase();
        let text = format!("{CHECKED} {} {address} {name}", self.identity);
        hex::encode(&Sha256::digest(text)[..4])
    }
}

impl FromStr for Card {
    type Err = Error;

    fn from_str(line: &str) -> Result<Self> {
        let line = visible(line);
        let bare = unwrapped(&line);
        // The checksum shows whether a chat program has curled the quotes in a name.
        Self::parse(bare).or_else(|error| {
            let straight = bare.replace(['‘', '’'], "'").replace(['“', '”', '„'], "\"");
            let undashed = straight.replacen(" – ", " - ", 1).replacen(" — ", " - ", 1);
            Self::parse(&straight)
                .or_else(|_| Self::parse(&undashed))
                .map_err(|_| error)
        })
    }
}

/// A card without what a chat puts around it, such as a time and a name before it, or quotes.
fn unwrapped(line: &str) -> &str {
    const QUOTES: [char; 12] = ['"', '\'', '`', '‘', '’', '‚', '“', '”', '„', '«', '»', '*'];
    let Some(start) = line.to_ascii_lowercase().find("panini-card-") else {
        return line;
    };
    let (before, card) = line.split_at(start);
    // Then it is the rest of another card, which must not be dropped unseen.
    if before
        .split(|c: char| !c.is_ascii_hexdigit())
        .any(|run| run.len() >= 32)
    {
        return line;
    }
    match card.to_ascii_lowercase().starts_with(CHECKED) {
        true => card.trim_end_matches(|c: char| !c.is_alphanumeric()),
        // Without a checksum, the end is the name's own unless it closes a quote.
        false if before.trim_end().ends_with(QUOTES) => {
            card.trim_end().strip_suffix(QUOTES).unwrap_or(card)
        }
        false => card,
    }
}

impl Card {
    /// Warns of each name that is on cards with different keys, since one of them may be an impostor's.
    #[doc(hidden)]
    pub fn warn_of_namesakes(cards: &[Self]) {
        let mut first_keys = BTreeMap::new();
        for card in cards {
            let name = card.name.nfkc().filter(|c| !is_shaping(*c));
            let name = String::from_iter(name.flat_map(char::to_lowercase));
            if *first_keys.entry(name).or_insert(card.identity) != card.identity {
                tracing::warn!(
                    "two cards have the same name, {}, and different keys. If they are not two people, one is old or an impostor's; compare `panini card --fingerprint FILE` with its owner by telephone",
                    card.name
                );
            }
        }
    }

    fn parse(line: &str) -> Result<Self> {
        let words: Vec<&str> = line.split_whitespace().collect();
        let damaged = |what| {
            Error::input(format!(
                "this card is damaged: {what}; paste the whole line again, and see that it is not wrapped"
            ))
        };
        let mark = words.first().unwrap_or(&"").to_ascii_lowercase();
        let (key, place, name, checksum) = match (&*mark, &words[..]) {
            (PLAIN, [_, key, place, name @ ..]) => (key, place, name, None),
            (CHECKED, [_, key, place, name @ .., checksum]) => (key, place, name, Some(checksum)),
            (PLAIN | CHECKED, _) => return Err(damaged("it ends early")),
            _ => {
                return Err(Error::input(
                    "this is not a card that this release reads; paste the whole line that `panini card` prints, which starts with panini-card-, or put a # before a comment",
                ));
            }
        };
        let identity = key.parse().map_err(|_| damaged("its key is not valid"))?;
        let address = Some(*place).filter(|place| *place != "-");
        let card = Self::new(identity, &name.join(" "), address, checksum.is_some())
            .map_err(|_| damaged("its address or its name is not valid"))?;
        match checksum {
            Some(checksum) if !checksum.eq_ignore_ascii_case(&card.checksum()) => {
                Err(damaged("its checksum does not match"))
            }
            _ => Ok(card),
        }
    }
}

impl fmt::Display for Card {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (key, address, name) = (self.identity, self.address().unwrap_or("-"), &self.name);
        match self.has_checksum {
            true => write!(f, "{CHECKED} {key} {address} {name} {}", self.checksum()),
            false => write!(f, "{PLAIN} {key} {address} {name}"),
        }
    }
}

/// The text without byte-order marks, direction marks and the like, which chat programs add and
/// which could reorder a terminal's line.
pub(crate) fn visible(text: &str) -> String {
    let is_invisible = |c: &char| matches!(c, '\u{ad}' | '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}');
    text.chars().filter(|c| !is_invisible(c)).collect()
}

/// Joiners and variation selectors belong to a name, but not every program keeps them.
fn is_shaping(c: char) -> bool {
    matches!(c, '\u{200c}' | '\u{200d}' | '\u{fe00}'..='\u{fe0f}')
}

pub(crate) fn checked_name(text: &str) -> Result<String> {
    let name = visible(text)
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ");
    let length = name.nfc().count().min(name.chars().count());
    if !(1..=MAX_NAME).contains(&length) || name.contains(char::is_control) {
        return Err(Error::input(format!(
            "a name has 1 to {MAX_NAME} printable characters"
        )));
    }
    Ok(name)
}

fn bad_address() -> Error {
    Error::input(
        "an address is a host and a port from 1 to 65535, as in example.org:7001, 192.0.2.1:7001 or [2001:db8::1]:7001",
    )
}

/// What a card may hold.
fn checked_address(text: &str) -> Result<String> {
    let is_host = |host: &str| {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte);
        (1..=255).contains(&host.len()) && host.bytes().all(is_allowed)
    };
    match text.rsplit_once(':') {
        Some((host, port)) if is_host(host) && port.parse::<u16>().is_ok_and(|port| port > 0) => {
            Ok(text.into())
        }
        _ => Err(bad_address()),
    }
}

/// An address as someone typed it, in the form for a new card. A name in any script becomes ASCII.
pub(crate) fn typed_address(text: &str) -> Result<String> {
    let (host, port) = text.trim().rsplit_once(':').ok_or_else(bad_address)?;
    let port: u16 = port.parse().map_err(|_| bad_address())?;
    let host = match host.parse::<Ipv6Addr>() {
        Ok(bare) => url::Host::Ipv6(bare),
        Err(_) => url::Host::parse(host).map_err(|_| bad_address())?,
    };
    checked_address(&format!("{host}:{port}"))
}
