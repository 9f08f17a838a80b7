//! Contact cards: `panini-card-1 <public key> <address or -> <name>`, one a line.

use std::{fmt, fs::File, io::Read, path::Path};

use anyhow::{Context, anyhow, bail, ensure};
use panini_node::Peer;
use panini_protocol::PublicIdentity;

const MARK: &str = "panini-card-1";
const MAX_NAME: usize = 64;
const MAX_FILE: u64 = 1_000_000;

pub struct Card {
    pub identity: PublicIdentity,
    pub address: Option<String>,
    pub name: String,
}

pub fn name(text: &str) -> anyhow::Result<String> {
    let name = text.split_whitespace().collect::<Vec<_>>().join(" ");
    ensure!(
        (1..=MAX_NAME).contains(&name.chars().count()) && !name.contains(char::is_control),
        "a name has 1 to {MAX_NAME} printable characters"
    );
    Ok(name)
}

pub fn address(text: &str) -> anyhow::Result<String> {
    let is_host = |host: &str| {
        (1..=255).contains(&host.len())
            && host
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte))
    };
    match text.rsplit_once(':') {
        Some((host, port)) if is_host(host) && port.parse::<u16>().is_ok_and(|port| port > 0) => {
            Ok(text.into())
        }
        _ => bail!("an address is a host and a port from 1 to 65535, as in 127.0.0.1:7001"),
    }
}

impl Card {
    fn parse(line: &str) -> anyhow::Result<Self> {
        let [MARK, key, place, words @ ..] = &line.split_whitespace().collect::<Vec<_>>()[..]
        else {
            bail!(
                "this is not a card that this release reads; paste the whole line that `panini card` prints, which starts with {MARK}"
            );
        };
        Ok(Self {
            identity: key
                .parse()
                .context("the key is damaged; paste the card again")?,
            address: (*place != "-").then(|| address(place)).transpose()?,
            name: name(&words.join(" "))?,
        })
    }

    pub fn into_peer(self) -> anyhow::Result<Peer> {
        let address = self.address.ok_or_else(|| anyhow!("the card of {:?} has no address, so it cannot receive; that takes `panini init --address`", self.name))?;
        Ok(Peer {
            identity: self.identity,
            address,
        })
    }
}

impl fmt::Display for Card {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{MARK} {} {} {}",
            self.identity,
            self.address.as_deref().unwrap_or("-"),
            self.name
        )
    }
}

pub fn read_file(path: &Path) -> anyhow::Result<Vec<Card>> {
    let file = path.display();
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {file}"))?;
    ensure!(
        bytes.len() as u64 <= MAX_FILE,
        "{file} is over the limit of 1 MB; check that it is the right file"
    );
    // Files that were joined may carry a byte-order mark on any line.
    let text = encoding_rs::UTF_8
        .decode(&bytes)
        .0
        .replace("\r\n", "\n")
        .replace('\u{feff}', "");
    let lines = (1..)
        .zip(text.split(['\n', '\r']).map(str::trim))
        .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
    let cards: Vec<Card> = lines
        .map(|(number, line): (usize, _)| {
            Card::parse(line).with_context(|| format!("{file}:{number}"))
        })
        .collect::<anyhow::Result<_>>()?;
    ensure!(
        !cards.is_empty(),
        "{file} holds no card; add the lines that `panini card` prints"
    );
    Ok(cards)
}
