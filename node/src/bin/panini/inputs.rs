//! The files and streams that a command reads.

use std::{
    ffi::OsString,
    fs::{File, Metadata},
    io,
    os::{fd::AsFd, unix::fs::MetadataExt},
    path::{Path, PathBuf},
};

use panini_node::home::{Card, Home, Message};
use panini_protocol::AnycastId;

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

/// The id that a label or the start of an id stands for.
pub fn id(home: &Home, text: &str) -> Outcome<AnycastId> {
    home.look_up(text)?.ok_or_else(|| {
        Failure::bad_input(format!(
            "nothing here is called {text:?}; give a label, an id of 32 hexadecimal digits, or its first 4 or more. `panini switch status` and `panini list` show them"
        ))
    })
}

pub fn ids(home: &Home, texts: &[String]) -> Outcome<Vec<AnycastId>> {
    texts.iter().map(|text| id(home, text)).collect()
}

/// Refuses a folder as the message if the home or a passphrase's file is in it.
pub fn require_no_secrets_within(
    message: &Path,
    home: &Home,
    passphrases: &[Option<&Path>],
) -> Outcome {
    let Some(folder) = message.canonicalize().ok().filter(|path| path.is_dir()) else {
        return Ok(());
    };
    let is_within = |path: &&Path| {
        path.canonicalize()
            .is_ok_and(|path| path.starts_with(&folder))
    };
    match passphrases
        .iter()
        .flatten()
        .copied()
        .chain([home.folder()])
        .find(is_within)
    {
        Some(secret) => Err(Failure::bad_input(format!(
            "{} would be sent with the folder {}, and give your keys or passphrase away; put what you want to send in a folder of its own",
            secret.display(),
            message.display()
        ))),
        None => Ok(()),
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
    Ok(Card::read_receivers(or_standard_input(path))?)
}

/// Keepers' cards, each given as such or in a file.
pub fn keeper_cards(given: &[PathBuf]) -> Outcome<Vec<Card>> {
    listeners("--keeper", given)
}

/// The values of a flag that takes cards with addresses, each as such or in a file.
pub fn listeners(flag: &str, given: &[PathBuf]) -> Outcome<Vec<Card>> {
    let read = |given: &PathBuf| match as_card(given) {
        Some(line) => {
            Ok(vec![line.parse().map_err(|error| {
                Failure::bad_input(format!("{flag}: {error}"))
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

/// Each value of a flag that takes several.
pub fn each<'a>(flag: &'a str, given: &'a [PathBuf]) -> impl Iterator<Item = Input<'a>> {
    given.iter().map(move |path| (flag, Some(path.as_path())))
}

/// The message, where it follows the mixers' cards with no flag between.
pub fn after_mixers(mixed_by: &mut Vec<PathBuf>) -> Option<PathBuf> {
    let has_several = mixed_by.len() > 1;
    mixed_by.pop_if(|last| has_several && !holds_cards(last))
}

pub fn no_message() -> Failure {
    Failure::bad_input(
        "the message file is missing; name it last, after -- if it is a file of cards",
    )
}

/// A card, or a file of cards, with or without addresses.
pub fn any_cards(given: &Path) -> Outcome<Vec<Card>> {
    Ok(match as_card(given) {
        Some(line) => vec![line.parse()?],
        None => Card::read_file(or_standard_input(given))?,
    })
}

/// The path that opens standard input, if that is what is meant.
pub fn or_standard_input(path: &Path) -> &Path {
    match path == STANDARD_INPUT && !path.exists() {
        true => "/dev/stdin".as_ref(),
        false => path,
    }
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
