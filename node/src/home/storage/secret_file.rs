//! Files of secrets, each with a checksum. A key with one wrong bit would otherwise pass for one that
//! was not picked.
//!
//! The checksum lies in the file itself, so it is shredded with the secret.

use std::{io, path::Path};

use panini_protocol::SecretBytes;
use sha2::{Digest, Sha256};

use super::disk;

/// A file is this byte, the secret in its own format, and the checksum. Earlier releases stored the
/// secret alone. No single wrong bit turns this byte into a zero, or into that of a sealed secret.
const FORMAT: u8 = 0x82;

pub(super) fn checksum(bytes: &[u8]) -> [u8; 8] {
    let digest = Sha256::digest(bytes);
    std::array::from_fn(|index| digest[index])
}

fn with_checksum(secret: &[u8]) -> SecretBytes {
    [&[FORMAT], secret, &checksum(secret)].concat().into()
}

/// The bytes of a secret that it replaces are overwritten. The caller holds a lock.
pub(crate) fn write(path: &Path, secret: &[u8]) -> io::Result<()> {
    disk::replace_secret(path, &with_checksum(secret))
}

/// A zero in place of the format byte means that [`disk::shred`] was cut short.
pub(crate) fn read(path: &Path) -> io::Result<Option<SecretBytes>> {
    let Some(file) = disk::read(path)? else {
        return Ok(None);
    };
    match file.split_first() {
        Some((0, _)) => Ok(None),
        Some((&FORMAT, rest)) => match rest.split_last_chunk() {
            Some((secret, sum)) if *sum == checksum(secret) => Ok(Some(secret.to_vec().into())),
            _ => Err(disk::damaged(path)),
        },
        Some((_, rest)) if !has_checksum(rest) => Ok(Some(file)),
        // It is empty, or the wrong bit is in its first byte.
        _ => Err(disk::damaged(path)),
    }
}

fn has_checksum(bytes: &[u8]) -> bool {
    bytes
        .split_last_chunk()
        .is_some_and(|(secret, sum)| *sum == checksum(secret))
}

/// Whether the file is there and not being shredded. It may be damaged.
pub(crate) fn exists(path: &Path) -> io::Result<bool> {
    Ok(disk::unless_damaged(read(path))?.is_none_or(|secret| secret.is_some()))
}

/// Whether the file is there, and as it was written.
pub(crate) fn is_intact(path: &Path) -> io::Result<bool> {
    Ok(disk::unless_damaged(read(path))?.flatten().is_some())
}

/// Reads a secret with `parse`, which gives nothing for bytes that it does not know.
pub(crate) fn load<T>(
    path: &Path,
    parse: impl FnOnce(&[u8]) -> Option<T>,
) -> io::Result<Option<T>> {
    read(path)?
        .map(|bytes| parse(&bytes).ok_or_else(|| disk::damaged(path)))
        .transpose()
}

/// Gives a file of an earlier release its checksum, so that damage shows from now on. A full disk
/// leaves it as it is. The caller holds a lock.
pub(crate) fn upgrade(path: &Path) {
    if let (Ok(Some(file)), Ok(Some(secret))) = (disk::read(path), read(path))
        && file == secret
    {
        write(path, &secret).ok();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_wrong_bit_and_every_cut_shows() {
        let folder = tempfile::tempdir().unwrap();
        let (path, secret) = (folder.path().join("key"), [1; 33]);
        std::fs::write(&path, secret).unwrap();
        upgrade(&path);
        assert_eq!(*read(&path).unwrap().unwrap(), secret);
        let file = std::fs::read(&path).unwrap();
        for bit in 0..file.len() * 8 {
            let mut flipped = file.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            for damaged in [&flipped, &file[..bit / 8]] {
                std::fs::write(&path, damaged).unwrap();
                assert!(read(&path).is_err() && exists(&path).unwrap(), "{bit}");
            }
        }
    }
}
