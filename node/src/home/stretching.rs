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

pub(crate) fn check_new(passphrase: &str) -> Result<()> {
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
