//! The recovery sheet: an owner's identity and her keepers' cards, on paper, under a passphrase.
//!
//! The keepers hold all else, in notes that only this identity opens. So one sheet also serves for
//! the switches that are armed after it was made.

mod lines;

use std::{fmt, io, path::Path, str::FromStr};

use panini_protocol::{
    passphrase::{Guard, Salt},
    recovery,
};
use rand::Rng;

use super::{
    Card, Error, Home, Result,
    card_file::lines_of,
    identity_file::IdentityFile,
    storage::{IDENTITY_FILE, disk},
    stretching::{check_new, stretch, warn_if_known},
    switch::UnaskedKeepers,
};
use crate::system::Random;

const FORMAT: u8 = 1;
const HEADER: usize = 1 + size_of::<Salt>();
/// Of all but the key. With the rest that makes 50 lines, which fit on one page.
const MOST_CONTENTS: usize = 920;
/// A compressed P-256 point.
const KEY: usize = 33;

const HAS_PASSPHRASE: u8 = 1;
const IS_TOR_ONLY: u8 = 2;

const HEADING: &str = "\
# panini recovery sheet. Without its passphrase it gives nothing.
# Type the numbered lines into a file, and run: panini recover FILE
# Case and spaces do not matter. There is no letter I, L, O or U.";

/// What is on the paper. It prints and parses as text, and shows nothing without its passphrase.
pub struct RecoverySheet(Vec<u8>);

impl RecoverySheet {
    /// Reads a sheet that was saved or typed in. The error names each line that has a typo.
    pub fn read(path: &Path) -> Result<Self> {
        let sheet = lines_of(path)?.join("\n").parse();
        sheet.map_err(|error| Error::input(format!("{}: {error}", path.display())))
    }
}

impl FromStr for RecoverySheet {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let bytes = lines::decode(text).map_err(Error::input)?;
        match bytes.first() == Some(&FORMAT) && bytes.len() > HEADER {
            true => Ok(Self(bytes)),
            false => Err(Error::input(
                "this sheet is from a later release; upgrade `panini`",
            )),
        }
    }
}

impl fmt::Display for RecoverySheet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{HEADING}\n\n{}", lines::encode(&self.0))
    }
}

struct Contents {
    flags: u8,
    name: String,
    keepers: Vec<Card>,
}

impl Contents {
    /// The flags, the name and a line's end, and then the key, address and name of each keeper.
    fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = [&[self.flags], self.name.as_bytes(), b"\n"].concat();
        for card in &self.keepers {
            bytes.extend(hex::decode(card.identity().to_string()).unwrap_or_default());
            bytes.extend(
                format!("{} {}\n", card.address().unwrap_or_default(), card.name()).bytes(),
            );
        }
        bytes
    }

    fn parse(bytes: &[u8]) -> Option<Self> {
        fn line(bytes: &[u8]) -> Option<(&str, &[u8])> {
            let end = bytes.iter().position(|byte| *byte == b'\n')?;
            Some((str::from_utf8(&bytes[..end]).ok()?, &bytes[end + 1..]))
        }
        let (flags, rest) = bytes.split_first()?;
        let ((name, mut rest), mut keepers) = (line(rest)?, Vec::new());
        while let Some((key, more)) = rest.split_at_checked(KEY) {
            let (text, more) = line(more)?;
            let (address, name) = text.split_once(' ')?;
            keepers
                .push(Card::new(hex::encode(key).parse().ok()?, name, Some(address), true).ok()?);
            rest = more;
        }
        Some(Self {
            flags: *flags,
            name: name.into(),
            keepers,
        })
    }
}

impl Home {
    /// Makes a sheet from which [`Self::recover`] makes this identity again. Returns it with the
    /// keepers that are on it, which are as many of the known ones as fit. This blocks for about a second.
    pub fn recovery_sheet(&self, passphrase: &str) -> Result<(RecoverySheet, Vec<Card>)> {
        check_new(passphrase)?;
        let (identity, file) = (self.identity()?, IdentityFile::read(&self.folder)?);
        let mut contents = Contents {
            flags: (HAS_PASSPHRASE * u8::from(file.lock.is_some()))
                | (IS_TOR_ONLY * u8::from(file.is_tor_only)),
            name: self.card.name().into(),
            keepers: self.switches().keepers()?,
        };
        while contents.to_bytes().len() > MOST_CONTENTS
            && let Some(card) = contents.keepers.pop()
        {
            tracing::warn!(
                "the sheet has no room for the keeper {}; keep that card beside it",
                card.name()
            );
        }
        let salt: Salt = Random.r#gen();
        let (header, key) = (
            [&[FORMAT], &salt[..]].concat(),
            stretch(passphrase, &salt, Guard::Home)?,
        );
        let sealed = recovery::encrypt(&identity, &contents.to_bytes(), &header, &key, &mut Random);
        let sealed = sealed.ok_or_else(|| disk::damaged(&self.folder.join(IDENTITY_FILE)))?;
        Ok((RecoverySheet([header, sealed].concat()), contents.keepers))
    }

    /// Makes a home in `folder` with the identity on the sheet, and no address. If the lost home had a
    /// passphrase, this one gets the sheet's. It never overwrites another identity, and can be repeated.
    ///
    /// [`Switches::discover`](super::Switches::discover) then learns the switches from the keepers on
    /// the sheet and those in `keepers`. It goes on asking each until that one has answered.
    pub fn recover(
        folder: &Path,
        sheet: &RecoverySheet,
        passphrase: &str,
        keepers: &[Card],
    ) -> Result<Self> {
        keepers.iter().try_for_each(|card| card.peer().map(drop))?;
        let (header, sealed) = sheet.0.split_at(HEADER);
        let salt = header[1..].try_into().map_err(io::Error::other)?;
        let (identity, contents) =
            recovery::decrypt(sealed, header, &stretch(passphrase, &salt, Guard::Home)?)
                .ok_or_else(|| {
                    Error::input(
                        "wrong passphrase: that is not this sheet's passphrase; nothing was made",
                    )
                })?;
        let contents = Contents::parse(&contents)
            .ok_or_else(|| Error::input("this sheet is from a later release; upgrade `panini`"))?;
        warn_if_known(passphrase, "the sheet's passphrase", "make a new sheet");
        let card = Card::new(identity.public(), &contents.name, None, true)?;
        let mut home = match Self::open(folder) {
            Ok(home) if home.card.identity() == card.identity() => home,
            _ => Self::create_as(
                folder,
                identity,
                card,
                contents.flags & IS_TOR_ONLY != 0,
                || Ok(()),
            )?,
        };
        match home.is_locked() {
            true => home.unlock(passphrase)?,
            false if contents.flags & HAS_PASSPHRASE != 0 => home.set_passphrase(passphrase)?,
            false => {}
        }
        UnaskedKeepers::of(&home).add(&[&contents.keepers, keepers].concat())?;
        Ok(home)
    }
}
