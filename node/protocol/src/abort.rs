//! Why an anycast ends early, and why a message is refused.

/// Why the sender gave up. Receivers are named by their position in the order.
///
/// Every variant but [`Abort::Unacknowledged`] comes before the draw: nobody has the message.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Abort {
    #[error("the timeout passed before every receiver answered")]
    Silent { receivers: Vec<usize> },
    #[error("the timeout passed with {arrived} of {expected} keys")]
    KeysMissing { arrived: usize, expected: usize },
    #[error("the link to a receiver failed: {reason}")]
    LinkLost { receiver: usize, reason: String },
    #[error("a receiver's message was refused: {rejection}")]
    BadMessage {
        receiver: usize,
        rejection: Rejection,
    },
    #[error("two receivers offered the same ring key")]
    DuplicateRingKey,
    #[error("a ring signature is invalid")]
    InvalidSignature,
    #[error("two submissions hold the same key")]
    DuplicateKey,
    #[error("two ring signatures link, so one receiver submitted twice")]
    LinkedSignatures,
    /// A layer did not open, a receiver left during its turn, or the last batch was wrong. Any
    /// receiver can cause each of these at another's turn, so nobody is named.
    #[error("the shuffle broke down, and it cannot show which receiver caused that")]
    ShuffleFailed,
    #[error("a receiver would not keep its key: {refusal}")]
    Refused { receiver: usize, refusal: Refusal },
    /// The message went out, and any receiver may or may not hold it.
    #[error("the timeout passed before every receiver acknowledged the ciphertext")]
    Unacknowledged { receivers: Vec<usize> },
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
            Self::ShuffleFailed => "shuffle-failed",
            Self::Refused { .. } => "refused",
            Self::Unacknowledged { .. } => "unacknowledged",
        }
    }

    /// The receivers at fault. Empty where the anonymous channel hides them.
    pub fn receivers(&self) -> &[usize] {
        match self {
            Self::Silent { receivers } | Self::Unacknowledged { receivers } => receivers,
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
    #[error("it is malformed")]
    Malformed,
    #[error("it is of protocol version {0}; both sides must run the same version")]
    Version(u8),
    #[error("its signature does not match the pinned key")]
    BadSignature,
    #[error("it is a replay, or out of turn")]
    OutOfTurn,
    #[error("it belongs to an anycast that is unknown or has expired")]
    UnknownAnycast,
    #[error("the ring is unsorted, of the wrong size, or holds a repeated or invalid key")]
    BadRing,
    #[error("this receiver is not in the ring, and drops out")]
    NotInRing,
    #[error("the shuffle's batch has the wrong count, a repeat or a broken layer")]
    BadBatch,
}

/// Why a receiver or a keeper declined a request. None of these depends on who was picked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    #[error("it has erased what it held of this anycast")]
    NoKey,
    #[error("it has no disk, and takes messages of up to 16 MiB")]
    TooLarge,
    #[error(
        "the message exceeds your quota there; its owner can run `panini tidy`, or raise --quota"
    )]
    Quota,
    #[error("it holds as many of your keys as it will; run `panini erase` on old anycasts")]
    TooManyKeys,
    #[error(
        "it remembers as many of your messages as it will; run `panini erase` on old anycasts, and have its owner run `panini tidy`"
    )]
    TooManyMessages,
    #[error("its disk is full, or cannot be written")]
    Storage,
    #[error("it is still reading this message from another link")]
    Busy,
    #[error("the ciphertext that reached it does not match its checksum")]
    Damaged,
    #[error("it does not allow this")]
    NotAllowed,
    #[error(
        "it keeps no more of your switches; disarm one, or have its owner raise --max-switches"
    )]
    TooManySwitches,
    #[error("the passphrase is wrong")]
    WrongPassphrase,
    #[error("too many passphrases were wrong; try again in a minute")]
    TooManyGuesses,
    #[error("it has had a message under these keys already")]
    Spent,
}
