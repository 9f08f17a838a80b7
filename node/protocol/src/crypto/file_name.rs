//! A file's name, inside the encryption. For `panini-node`: not a stable interface.
//!
//! The name is padded to a fixed length, encrypted under the content key, and cut into entries that
//! follow the wrapped keys. To an earlier release these are wrapped keys that are not its own, so
//! it passes over them and still gets the bytes. A message without a name has the entries too.

use zeroize::Zeroizing;

use super::{
    key_wrap::{WrappedKey, cipher, decrypt, encrypt, header, unwrap, wrapping_key},
    keys::{ContentKey, OpeningKey},
};
use crate::{
    AnycastId, SecretBytes, domain,
    ids::MessageId,
    limits::{MAX_FILE_NAME, MAX_RECEIVERS},
};

const ENTRIES: usize = 6;
/// A length byte, the name, and zeros. The tag fills the last entry.
const PADDED: usize = ENTRIES * size_of::<WrappedKey>() - 16;

/// The entries for `name`. One that is over the limit is left out.
pub fn encrypt_name(name: &[u8], key: &ContentKey) -> Vec<WrappedKey> {
    let mut entries = vec![[0; 48]; ENTRIES];
    let (padded, tag) = entries.as_flattened_mut().split_at_mut(PADDED);
    if name.len() <= MAX_FILE_NAME {
        padded[0] = name.len() as u8;
        padded[1..=name.len()].copy_from_slice(name);
    }
    tag.copy_from_slice(&encrypt(
        &cipher(&wrapping_key(&key.0, domain::FILE_NAME)),
        &[],
        padded,
    ));
    entries
}

/// Appends a name's entries, unless that would make a list too long for any release to read.
pub fn append_name(wrapped_keys: &mut Vec<WrappedKey>, entries: &[WrappedKey]) {
    if wrapped_keys.len() + entries.len() <= MAX_RECEIVERS {
        wrapped_keys.extend(entries);
    }
}

/// The name as the sender gave it, which may be any bytes. It is empty if there is none, or if
/// `key` was not drawn.
pub fn decrypt_name(
    id: AnycastId,
    message: MessageId,
    key: &OpeningKey,
    wrapped_keys: &[WrappedKey],
) -> SecretBytes {
    let Some(entries) = wrapped_keys.last_chunk::<ENTRIES>() else {
        return SecretBytes::default();
    };
    let (content, drawn) = unwrap(&key.0, &header(id, message), wrapped_keys);
    let mut bytes = Zeroizing::new(entries.as_flattened().to_vec());
    let (padded, tag) = bytes.split_at_mut(PADDED);
    // A key that was not drawn gives a content key of zeros, for which a sender could encrypt.
    let fits = decrypt(
        &cipher(&wrapping_key(&content, domain::FILE_NAME)),
        &[],
        padded,
        tag,
    ) & bool::from(drawn);
    padded[1..=usize::from(padded[0]) * usize::from(fits)]
        .to_vec()
        .into()
}
