//! From a typed passphrase to the proof that a keeper asks for.

use panini_protocol::passphrase::{Proof, Salt};
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use crate::{
    home::{Error, Result},
    system::{self, blocking},
};

/// Bytes in a passphrase.
const LONGEST_PASSPHRASE: usize = 1024;

/// A passphrase is the same however a keyboard composes its letters, and with spaces around it.
pub(crate) async fn prove(passphrase: &str, salt: Salt) -> Result<Proof> {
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
    blocking(move || {
        system::current()
            .stretch(normal.as_bytes(), &salt)
            .ok_or_else(too_long)
    })
    .await
}
