//! Why an anycast ends early, and why a message is refused.

/// Why the sender gave up. Receivers are named by their position in the order, and dedicated mixers by
/// the positions that follow.
///
/// Every variant but [`Abort::Unacknowledged`] comes before the draw: nobody has the message.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Abort {
    /// The timeout passed before every receiver had answered.
    #[error("the timeout passed before every receiver answered")]
    Silent {
        /// Those who had not.
        receivers: Vec<usize>,
    },
    /// The timeout passed before every key had come over the anonymous channel.
    #[error("the timeout passed with {arrived} of {expected} keys")]
    KeysMissing {
        /// The keys that came.
        arrived: usize,
        /// The keys that were needed.
        expected: usize,
    },
    /// A link could not be made, or broke.
    #[error("the link to a receiver failed: {reason}")]
    LinkLost {
        /// Whose link it was.
        receiver: usize,
        /// What the driver said.
        reason: String,
    },
    /// A receiver sent a frame that had to be refused.
    #[error("a receiver's message was refused: {rejection}")]
    BadMessage {
        /// Who sent it.
        receiver: usize,
        /// Why it was refused.
        rejection: Rejection,
    },
    /// Two receivers offered the same ring key.
    #[error("two receivers offered the same ring key")]
    DuplicateRingKey,
    /// A submission's ring signature is invalid.
    #[error("a ring signature is invalid")]
    InvalidSignature,
    /// Two submissions hold the same key.
    #[error("two submissions hold the same key")]
    DuplicateKey,
    /// Two ring signatures link, so one receiver submitted twice.
    #[error("two ring signatures link, so one receiver submitted twice")]
    LinkedSignatures,
    /// Receivers or dedicated mixers broke the shuffle, and their own signatures prove it.
    #[error("someone cheated in the shuffle")]
    Cheated {
        /// Who did.
        receivers: Vec<usize>,
        /// For each of them, the bytes that [`evidence::check`](crate::evidence::check) takes.
        evidence: Vec<Vec<u8>>,
    },
    /// The group is open or large, and these receivers offered only the plain shuffle.
    #[error("a receiver runs an earlier release, which knows no open groups and none of over 64")]
    Outdated {
        /// Who does.
        receivers: Vec<usize>,
    },
    /// In the plain shuffle, a layer did not open, a receiver left during its turn, or the last batch was wrong. Any
    /// receiver can cause each of these at another's turn, so nobody is named.
    #[error("the shuffle broke down, and it cannot show which receiver caused that")]
    ShuffleFailed,
    /// A receiver would not take part, or would not keep its key for later.
    #[error("a receiver refused: {refusal}")]
    Refused {
        /// Who refused.
        receiver: usize,
        /// Its reason.
        refusal: Refusal,
    },
    /// The message went out, and any receiver may or may not hold it.
    #[error("the timeout passed before every receiver acknowledged the ciphertext")]
    Unacknowledged {
        /// Those who had not acknowledged it.
        receivers: Vec<usize>,
    },
}

impl Abort {
    /// A short, stable name for results and metrics.
    pub fn cause(&self) -> &'static str {
        match self {
            Self::Silent { .. } | Self::KeysMissing { .. } => "timeout",
            Self::LinkLost { .. } => "link-lost",
            Self::BadMessage { .. } => "bad-message",
            Self::DuplicateRingKey => "duplicate-ring-key",
            Self::InvalidSignature => "invalid-signature",
            Self::DuplicateKey => "duplicate-key",
            Self::LinkedSignatures => "linked-signatures",
            Self::Cheated { .. } => "cheated",
            Self::Outdated { .. } => "outdated",
            Self::ShuffleFailed => "shuffle-failed",
            Self::Refused { .. } => "refused",
            Self::Unacknowledged { .. } => "unacknowledged",
        }
    }

    /// The receivers at fault. Empty where the anonymous channel hides them.
    pub fn receivers(&self) -> &[usize] {
        match self {
            Self::Silent { receivers }
            | Self::Cheated { receivers, .. }
            | Self::Outdated { receivers }
            | Self::Unacknowledged { receivers } => receivers,
            Self::LinkLost { receiver, .. }
            | Self::BadMessage { receiver, .. }
            | Self::Refused { receiver, .. } => std::slice::from_ref(receiver),
            _ => &[],
        }
    }
}

/// Why a frame on the authenticated channel was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Rejection {
    /// Its bytes are not a frame.
    #[error("it is malformed")]
    Malformed,
    /// It is of this other version of the protocol.
    #[error("it is of protocol version {0}; both sides must run the same version")]
    Version(u8),
    /// Its signature does not match the pinned key.
    #[error("its signature does not match the pinned key")]
    BadSignature,
    /// It is a replay, or does not fit the current step.
    #[error("it is a replay, or out of turn")]
    OutOfTurn,
    /// Its anycast is unknown, or has expired.
    #[error("it belongs to an anycast that is unknown or has expired")]
    UnknownAnycast,
    /// The ring is unsorted, of the wrong size, or holds a repeated or invalid key.
    #[error("the ring is unsorted, of the wrong size, or holds a repeated or invalid key")]
    BadRing,
    /// The ring lacks this receiver's key.
    #[error("this receiver is not in the ring, and drops out")]
    NotInRing,
    /// The shuffle's batch has the wrong count, a repeat or a broken layer.
    #[error("the shuffle's batch has the wrong count, a repeat or a broken layer")]
    BadBatch,
    /// The shuffle's view breaks its rules.
    #[error("the shuffle's view has the wrong size, a repeat, or the wrong mixers")]
    BadView,
    /// A statement is about another view, place, onion or batch than it must be.
    #[error("its signed statement does not match the round")]
    BadStatement,
    /// An open group's certificate lacks a member's go.
    #[error(
        "not every member has said go to the same view and list, so the sender may be cheating"
    )]
    BadCertificate,
}

/// Why a receiver or a keeper declined a request. None of these depends on who was picked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// It holds nothing of this anycast or switch.
    #[error("it has erased what it held of this anycast")]
    NoKey,
    /// The message does not fit into the memory of a receiver without a disk.
    #[error("it has no disk, and takes messages of up to 16 MiB")]
    TooLarge,
    /// The message would exceed the sender's quota.
    #[error(
        "the message exceeds your quota there; its owner can run `panini tidy`, or raise --quota"
    )]
    Quota,
    /// It holds as many of this sender's keys as it will.
    #[error("it holds as many of your keys as it will; run `panini erase` on old anycasts")]
    TooManyKeys,
    /// It remembers as many of this sender's messages as it will.
    #[error(
        "it remembers as many of your messages as it will; run `panini erase` on old anycasts, and have its owner run `panini tidy`"
    )]
    TooManyMessages,
    /// Its disk is full, missing or failing.
    #[error("its disk is full, or cannot be written")]
    Storage,
    /// Another link is still bringing this message.
    #[error("it is still reading this message from another link")]
    Busy,
    /// The ciphertext, or something that it has stored, does not match its checksum.
    #[error("its copy is damaged, and does not match its checksum")]
    Damaged,
    /// This peer may not ask for that.
    #[error("it does not allow this")]
    NotAllowed,
    /// It keeps as many of this owner's switches as it will.
    #[error(
        "it keeps no more of your switches; have its owner raise --max-switches, or choose another keeper"
    )]
    TooManySwitches,
    /// The switch's passphrase is wrong.
    #[error("the passphrase is wrong")]
    WrongPassphrase,
    /// Too many passphrases in a row were wrong.
    #[error("too many passphrases were wrong; try again in a minute")]
    TooManyGuesses,
    /// A message has been sent under these keys already.
    #[error("it has had a message under these keys already")]
    Spent,
    /// It takes part only in the shuffle of an open group.
    #[error(
        "it takes part only in open groups; send with --open-group, to receivers who all have this release"
    )]
    ClosedGroup,
    /// The open group has members whose cards it does not hold.
    #[error(
        "the group has members who are not in its --group file; have its owner add their cards, or leave them out"
    )]
    Strangers,
    /// The open group is smaller than it accepts.
    #[error("the group is smaller than its --min-group; add receivers")]
    SmallGroup,
    /// The round's dedicated mixers include none that it trusts.
    #[error(
        "it trusts none of these mixers; add one from its --trust-mixer file to --mixed-by, or leave --mixed-by out"
    )]
    UnknownMixers,
}
