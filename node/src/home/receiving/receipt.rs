//! What a receiver records of one message. None of it says whether the receiver was picked.

use std::{io, path::PathBuf};

use panini_protocol::{
    AnycastId, PublicIdentity,
    request::{Answer, Body, WrappedKey},
};
use serde::{Deserialize, Serialize};

use super::deposit::Deposit;
use crate::home::storage::{
    disk,
    record::{self, Hex, Moment, Record, Text},
    secret_file,
};

/// The extensions of a work file: reserved or being written, and then one of the two outcomes.
pub(crate) const PARTIAL: &str = "partial";
pub(crate) const OUTCOMES: [&str; 2] = ["filler", "picked"];

/// The extension of an empty file that stands for `was_opened`, where the disk had no room for that.
pub(crate) const OPENED: &str = "opened";

/// The folder, within a work folder, that filler is moved to.
pub(crate) const FILLER: &str = "filler";

#[derive(Serialize, Deserialize)]
pub(crate) struct Receipt {
    pub(crate) anycast: Text<AnycastId>,
    pub(crate) message: Hex<16>,
    /// Its place among the anycast's messages, from 1, by this receiver's count.
    pub(crate) ordinal: u64,
    pub(crate) size: u64,
    pub(crate) digest: Hex<32>,
    pub(crate) chunked: bool,
    pub(crate) stage: Stage,
    /// When it reached that stage.
    pub(crate) since: Moment,
    /// Whether its size counts against the sender's quota.
    pub(crate) charged: bool,
    pub(crate) wrapped_keys: Vec<Hex<48>>,
    pub(crate) deposit: Option<Deposit>,
    /// While it is tried, the work folder that its outcome was written to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) work_folder: Option<String>,
    /// Its owner has tried the key by hand. The ciphertext stays until the next tidying.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) was_opened: bool,
    /// Its step in the anycast's ratchet, and the one to which the key may then move on. Absent where
    /// the sender has an earlier release, whose keys never move.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) steps: Option<[u32; 2]>,
    /// For a body that is too long to be read at each question: when it was, and whether it was sound.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) scrubbed: Option<(Moment, bool)>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Stage {
    Arriving,
    /// The body is whole, and its wrapped keys are with the keeper.
    Deposited,
    /// Acknowledged, and still to be tried.
    Ready,
    /// The message or its filler is written, and still to be moved.
    Tried,
    /// It is remembered so that a repeat delivers nothing.
    Closed,
    Withdrawn,
}

impl Record for Receipt {
    fn format(&self) -> u32 {
        match self.was_opened || self.deposit.as_ref().is_some_and(Deposit::is_shared) {
            _ if self.step() > 0 => 3,
            true => 2,
            false => 1,
        }
    }
}

impl Receipt {
    pub(crate) fn step(&self) -> u32 {
        self.steps.map_or(0, |[own, _]| own)
    }

    /// No later message of its anycast has a lower step. One that is not whole yet vouches for nothing.
    pub(crate) fn next_step(&self) -> u32 {
        self.steps
            .filter(|_| self.stage != Stage::Arriving)
            .map_or(0, |[_, next]| next)
    }

    /// The answer that proves its switch's disarming, if that has been shown here.
    pub(crate) fn proof_of_disarming(&self) -> Option<Answer> {
        self.deposit
            .as_ref()?
            .lock
            .as_ref()?
            .proof(self.stage != Stage::Withdrawn)
    }

    pub(crate) fn wrapped_keys(&self) -> Vec<WrappedKey> {
        self.wrapped_keys.iter().map(|key| key.0).collect()
    }

    /// Whether it was acknowledged with its wrapped keys, and its ciphertext is still here.
    pub(crate) fn can_be_tried(&self) -> bool {
        matches!(self.stage, Stage::Ready | Stage::Tried)
    }

    /// The name of its file, unless that gets the one which the sender gave. A sender chooses its
    /// ids, so the name has its key too: it cannot take another's name.
    pub(crate) fn default_name(&self, sender: PublicIdentity) -> String {
        match (self.anycast.0, self.ordinal) {
            (id, 1) => format!("{id}-from-{sender}"),
            (id, ordinal) => format!("{id}-{ordinal}-from-{sender}"),
        }
    }

    pub(crate) fn body(&self) -> Body {
        Body {
            size: self.size,
            digest: self.digest.0,
            chunked: self.chunked,
        }
    }
}

/// Where the files of one message lie. Their names are hexadecimal numbers of a fixed length.
#[derive(Clone, PartialEq)]
pub(crate) struct Slot {
    pub(crate) sender: PublicIdentity,
    /// `<anycast>-<message>`.
    pub(crate) name: String,
    pub(crate) folder: PathBuf,
}

impl Slot {
    pub(crate) fn file(&self, extension: &str) -> PathBuf {
        self.folder.join(&self.name).with_extension(extension)
    }

    /// The name of one of its files in a work folder, which all senders share.
    pub(crate) fn work_name(&self, extension: &str) -> String {
        format!("{}-{}.{extension}", self.sender, self.name)
    }

    pub(crate) fn read(&self) -> io::Result<Option<Receipt>> {
        let mut receipt: Option<Receipt> = record::read(&self.file("json"))?;
        if let Some(receipt) = receipt
            .as_mut()
            .filter(|receipt| receipt.stage == Stage::Ready)
        {
            receipt.was_opened |= disk::exists(&self.file(OPENED))?;
        }
        Ok(receipt)
    }

    /// Whether the ciphertext is here in full, with the key to try on it. No key is tried.
    pub(crate) fn is_intact(&self, receipt: &Receipt) -> io::Result<bool> {
        let body = disk::if_present(disk::open_to_read(&self.file("body")))?;
        let length = body.map(|body| body.length()).transpose()?;
        Ok(length == Some(receipt.body().length()) && secret_file::is_intact(&self.file("key"))?)
    }

    pub(crate) fn advance(&self, receipt: &mut Receipt, stage: Stage) -> io::Result<()> {
        (receipt.stage, receipt.since) = (stage, Moment::now());
        record::write(&self.file("json"), receipt)
    }
}
