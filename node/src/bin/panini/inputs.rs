//! The files and streams that a command reads.

use std::{
    ffi::OsString,
    fs::{File, Metadata},
    io,
    os::{fd::AsFd, unix::fs::MetadataExt},
    path::{Path, PathBuf},
};

use panini_node::home::{Card, Message};

use crate::failure::{Failure, Outcome};

/// Stands for standard input wherever a file is read.
pub const STANDARD_INPUT: &str = "-";

/// Standard input as a file, because its usual handle keeps a copy in a buffer.
pub fn standard_input() -> io::Result<File> {
    Ok(io::stdin().as_fd().try_clone_to_owned()?.into())
}

/// What errors call an input, and where it is read from if it was given.
pub type Input<'a> = (&'a str, Option<&'a Path>);

/// Refuses two inputs that are one stream or file, by whatever names. Each reader would take bytes
/// from the other, and a message would arrive cut short. It opens nothing, so it comes first.
/// The names of inputs that hold cards are their flags.
pub fn require_distinct(inputs: &[Input<'_>]) -> Outcome {
    let mut seen: Vec<(&str, (u64, u64))> = Vec::new();
    for (name, path) in inputs {
        // One that cannot be found is reported when it is read.
        let Some(Ok(facts)) = path.map(facts_of) else {
            continue;
        };
        // Cards in a regular file are read whole and by themselves, so they may be the message too.
        if name.starts_with("--") && facts.is_file() && *path != Some(STANDARD_INPUT.as_ref()) {
            continue;
        }
        let identity = (facts.dev(), facts.ino());
        if let Some((first, _)) = seen.iter().find(|earlier| earlier.1 == identity) {
            return Err(Failure::bad_input(format!(
                "{first} and {name} are read from the same stream or file, so nothing was done; give each its own. A passphrase is read from standard input unless you give --passphrase-file"
            )));
        }
        seen.push((name, identity));
    }
    Ok(())
}

fn facts_of(path: &Path) -> io::Result<Metadata> {
    match path == STANDARD_INPUT {
        true => standard_input()?.metadata(),
        false => path.metadata(),
    }
}

pub fn message(path: &Path, file_name: Option<&str>) -> Outcome<Message> {
    let message = match path == STANDARD_INPUT {
        true => Message::from_file(standard_input()?, "standard input")?,
        false => Message::open(path)?,
    };
    Ok(match file_name {
        Some(name) => message.with_name(name)?,
        None => message,
    })
}

/// Cards that each have an address.
pub fn cards(path: &Path) -> Outcome<Vec<Card>> {
    let is_standard = path == STANDARD_INPUT && !path.exists();
    Ok(Card::read_receivers(if is_standard {
        "/dev/stdin".as_ref()
    } else {
        path
    })?)
}

/// Keepers' cards, each given as such or in a file.
pub fn keeper_cards(given: &[PathBuf]) -> Outcome<Vec<Card>> {
    let read = |given: &PathBuf| match as_card(given) {
        Some(line) => {
            Ok(vec![line.parse().map_err(|error| {
                Failure::bad_input(format!("--keeper: {error}"))
            })?])
        }
        None => cards(given),
    };
    Ok(given
        .iter()
        .map(read)
        .collect::<Outcome<Vec<Vec<Card>>>>()?
        .concat())
}

/// Whether this is a card, or a regular file of cards.
pub fn holds_cards(given: &Path) -> bool {
    as_card(given).is_some() || given.is_file() && Card::read_file(given).is_ok()
}

/// Refuses a file of cards as the message where it stands right after another, as in
/// `--to a.card b.card`. It was meant as one more receiver or keeper, and the secret was forgotten.
pub fn require_no_stray_cards(message: &Path, cards: &[&Path]) -> Outcome {
    let words: Vec<OsString> = std::env::args_os().collect();
    let is_cards = |word: &OsString| {
        let value = word
            .to_str()
            .and_then(|word| Some(word.strip_prefix("--")?.split_once('=')?.1));
        cards.contains(&value.map_or(Path::new(word), Path::new))
    };
    let follows_cards = words
        .windows(2)
        .any(|pair| is_cards(&pair[0]) && pair[1] == message);
    let holds_receivers =
        || as_card(message).is_some() || message.is_file() && Card::read_receivers(message).is_ok();
    match follows_cards && !cards.contains(&message) && holds_receivers() {
        true => Err(Failure::bad_input(format!(
            "{} holds cards, and would have become the message, so nothing was sent. Put all receivers' cards in one file for --to, and name the message last. If these cards are the message, put -- before them",
            message.display()
        ))),
        false => Ok(()),
    }
}

fn as_card(given: &Path) -> Option<&str> {
    given
        .to_str()
        .filter(|text| text.contains("panini-card-") && !given.exists())
}
