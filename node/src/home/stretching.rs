//! From a typed passphrase to its stretched form.

use panini_protocol::passphrase::{Guard, Proof, Salt};
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use super::error::{Error, Result};
use crate::system;

/// Characters in a new passphrase.
const SHORTEST_PASSPHRASE: usize = 8;
/// Bytes in a passphrase.
const LONGEST_PASSPHRASE: usize = 1024;

/// How files of keys begin. Only a file's first line is the passphrase, and anyone can guess these.
const KEY_FILE_HEADS: [&str; 8] = [
    "-----BEGIN ",
    "---- BEGIN ",
    "PuTTY-User-Key-File-",
    "# created: ",
    "untrusted comment: ",
    "age-encryption.org/",
    "<?xml ",
    "panini-card-",
];

fn is_known(passphrase: &str) -> bool {
    KEY_FILE_HEADS
        .iter()
        .any(|head| passphrase.trim().starts_with(head))
}

/// For a passphrase that was set before such ones were refused. It must go on working.
pub(crate) fn warn_if_known(passphrase: &str, whose: &str, remedy: &str) {
    if is_known(passphrase) {
        tracing::warn!(
            "{whose} is only the first line of a key file, which anyone can guess; {remedy}"
        );
    }
}

pub(crate) fn check_new(passphrase: &str) -> Result<()> {
    if is_known(passphrase) {
        return Err(Error::input(
            "that is the first line of a key file or a card, which anyone can guess, and only the first line would count; give a file with a passphrase on its first line",
        ));
    }
    match passphrase.trim().chars().count() < SHORTEST_PASSPHRASE {
        true => Err(Error::input(format!(
            "a passphrase has at least {SHORTEST_PASSPHRASE} characters"
        ))),
        false => Ok(()),
    }
}

/// A passphrase is the same however a keyboard composes its letters, and with spaces around it.
/// This blocks for a good part of a second.
pub(crate) fn stretch(passphrase: &str, salt: &Salt, guard: Guard) -> Result<Proof> {
    let too_long = || {
        Error::input(format!(
            "a passphrase has at most {LONGEST_PASSPHRASE} bytes"
        ))
    };
    let length = passphrase.trim().nfkc().map(char::len_utf8).sum();
    if length > LONGEST_PASSPHRASE {
        return Err(too_long());
    }
    let mut normal = Zeroizing::new(String::with_capacity(length));
    normal.extend(passphrase.trim().nfkc());
    system::current()
        .stretch(normal.as_bytes(), salt, guard)
        .ok_or_else(too_long)
}
