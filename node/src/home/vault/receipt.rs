//! What a receiver records of one message. None of it says whether the receiver was picked.

use std::{io, path::PathBuf};

use panini_protocol::{AnycastId, PublicIdentity, errand::Body};
use serde::{Deserialize, Serialize};

use crate::home::record::{self, Hex, Moment, Text};

#[derive(Serialize, Deserialize)]
pub(super) struct Receipt {
    pub(super) anycast: Text<AnycastId>,
    pub(super) message: Hex<16>,
    /// Its place among the anycast's messages, from 1, by this receiver's count.
    pub(super) ordinal: u64,
    pub(super) size: u64,
    pub(super) digest: Hex<32>,
    pub(super) chunked: bool,
    pub(super) stage: Stage,
    /// When it reached that stage.
    pub(super) since: Moment,
    /// Whether its size counts against the sender's quota.
    pub(super) charged: bool,
    pub(super) wrapped_keys: Vec<Hex<48>>,
    pub(super) deposit: Option<Deposit>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Stage {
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

#[derive(Serialize, Deserialize)]
pub(super) struct Deposit {
    pub(super) keeper: Text<PublicIdentity>,
    pub(super) commitment: Hex<32>,
}

impl Receipt {
    pub(super) fn body(&self) -> Body {
        Body {
            size: self.size,
            digest: self.digest.0,
            chunked: self.chunked,
        }
    }
}

/// Where the files of one message lie. Their names are hexadecimal numbers of a fixed length.
#[derive(Clone, PartialEq)]
pub(in crate::home) struct Slot {
    pub(super) sender: PublicIdentity,
    /// `<anycast>-<message>`.
    pub(super) name: String,
    pub(super) folder: PathBuf,
}

impl Slot {
    pub(super) fn file(&self, extension: &str) -> PathBuf {
        self.folder.join(&self.name).with_extension(extension)
    }

    /// The name of one of its files in a work folder, which all senders share.
    pub(super) fn work_name(&self, extension: &str) -> String {
        format!("{}-{}.{extension}", self.sender, self.name)
    }

    pub(super) fn read(&self) -> io::Result<Option<Receipt>> {
        record::read(&self.file("json"))
    }

    pub(super) fn advance(&self, receipt: &mut Receipt, stage: Stage) -> io::Result<()> {
        (receipt.stage, receipt.since) = (stage, Moment::now());
        record::write(&self.file("json"), receipt)
    }
}
