//! Trying the key on a stored ciphertext.

use std::io;

use panini_protocol::{
    file_name::decrypt_name,
    keys::OpeningKey,
    stream::{Checksum, Opener},
};
use zeroize::Zeroizing;

use super::{
    file_names::safe_name,
    receipt::{Receipt, Slot},
    stored_key::opening_key,
};
use crate::{
    home::storage::{Secrets, disk},
    system::{File, Random},
};

pub(super) struct Decryption<'a> {
    slot: &'a Slot,
    receipt: &'a Receipt,
    key: OpeningKey,
}

/// A piece of the message, or as much filler.
pub(super) struct Piece<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) offset: u64,
}

impl Piece<'_> {
    pub(super) fn write_to(&self, file: &File) -> io::Result<()> {
        file.write_at(self.bytes, self.offset)
            .map(|()| file.pass_over(self.offset, self.bytes.len()))
    }
}

impl<'a> Decryption<'a> {
    pub(super) fn new(slot: &'a Slot, receipt: &'a Receipt, secrets: &Secrets) -> io::Result<Self> {
        let key = opening_key(&slot.file("key"), receipt, secrets)?;
        Ok(Self { slot, receipt, key })
    }

    /// The name that the sender gave the file, made safe, if there is one and this receiver can read it.
    pub(super) fn file_name(&self) -> Option<Zeroizing<String>> {
        let receipt = self.receipt;
        safe_name(&decrypt_name(
            receipt.anycast.0,
            receipt.message.0,
            &self.key,
            &receipt.wrapped_keys(),
        ))
    }

    /// Reads the whole ciphertext, picked or not. Returns whether the pieces were the message.
    pub(super) fn run(
        &self,
        mut take: impl FnMut(Piece<'_>) -> io::Result<()>,
    ) -> io::Result<bool> {
        let (receipt, path) = (self.receipt, self.slot.file("body"));
        let ciphertext = disk::open_to_read(&path)?;
        if ciphertext.length()? < receipt.body().length() {
            return Err(disk::damaged(&path));
        }
        let (id, message) = (receipt.anycast.0, receipt.message.0);
        let mut opener = Opener::new(
            id,
            message,
            &receipt.body(),
            &self.key,
            &receipt.wrapped_keys(),
            &mut Random,
        );
        let (mut chunk, mut read, mut offset) = (vec![0; opener.wanted().unwrap_or(0)], 0, 0);
        let mut checksum = Checksum::default();
        while let Some(length) = opener.wanted() {
            ciphertext.read_at(&mut chunk[..length], read)?;
            ciphertext.pass_over(read, length);
            checksum.update(&chunk[..length]);
            let bytes = opener.open(&chunk[..length]);
            take(Piece { bytes, offset })?;
            (read, offset) = (read + length as u64, offset + bytes.len() as u64);
        }
        // A body may rot while a switch waits. That must not pass for not having been picked.
        match checksum.finish() == receipt.digest.0 {
            true => Ok(opener.gave_the_message()),
            false => Err(disk::damaged(&path)),
        }
    }
}
