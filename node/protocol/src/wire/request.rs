//! Requests that stand alone, after an anycast's keys are in: each is one signed frame, is
//! answered by one, and may be repeated.

use std::time::Duration;

use bytes::Bytes;

use crate::{
    AnycastId, PublicIdentity, Refusal,
    crypto::{
        body::{Body, Digest},
        disarming::{Token, TokenLock},
        key_wrap::WrappedKey,
        passphrase::Proof,
        ratchet::Steps,
        visit_key::VisitKey,
    },
    ids::MessageId,
};

/// What one node asks of another.
#[derive(Clone, Debug, PartialEq)]
pub enum RequestKind {
    /// Keep the key that you submitted until it is erased.
    Keep,
    /// Would you take a first message of this size? A key that is absent or spent is the last
    /// reason to refuse.
    Check {
        /// The message's size in bytes.
        size: u64,
    },
    /// The body follows, from where the receiver asks for it.
    Deliver {
        /// The ciphertext's size and checksum.
        body: Body,
        /// The content key, once for each drawn key.
        wrapped_keys: Vec<WrappedKey>,
    },
    /// Like `Deliver`, but the wrapped keys come later, and only from `keeper`. The commitment
    /// keeps anyone from spoiling the body with other ones.
    Deposit {
        /// The ciphertext's size and checksum.
        body: Body,
        /// A hash of the wrapped keys that will come.
        commitment: Digest,
        /// Who may bring them.
        keeper: PublicIdentity,
    },
    /// A switch fires: here are the wrapped keys for a deposit.
    Release {
        /// Who made the deposit.
        owner: PublicIdentity,
        /// The content key, once for each drawn key.
        wrapped_keys: Vec<WrappedKey>,
    },
    /// Drop a deposit that will not be released.
    Withdraw {
        /// Who made the deposit.
        owner: PublicIdentity,
    },
    /// Erase what you hold of this anycast.
    Erase,
    /// Something that an owner asks of its keeper.
    Switch(SwitchRequest),
    /// One step of a shuffle that waits for its receivers.
    Visit {
        /// What the receiver stores its state under.
        key: VisitKey,
        /// The signed frame that a link would have carried.
        step: Bytes,
    },
    /// Like `Deposit`, but each keeper has only a share of the wrapped keys.
    SharedDeposit {
        /// The ciphertext's size and checksum.
        body: Body,
        /// How many shares it takes.
        threshold: u8,
        /// Who may bring a share, each with a hash of it.
        keepers: Vec<(PublicIdentity, Digest)>,
    },
    /// Like `Deliver`, under keys that move on with each message.
    RatchetedDeliver {
        /// The ciphertext's size and checksum.
        body: Body,
        /// The content key, once for each drawn key at this message's step.
        wrapped_keys: Vec<WrappedKey>,
        /// That step, and how far the receiver may then move on.
        steps: Steps,
    },
    /// Like `SharedDeposit`, for one keeper or more, with the lock that the switch's token opens.
    LockedDeposit {
        /// The ciphertext's size and checksum.
        body: Body,
        /// How many shares it takes.
        threshold: u8,
        /// Who may bring a share, each with a hash of it.
        keepers: Vec<(PublicIdentity, Digest)>,
        /// What recognises the token.
        lock: TokenLock,
    },
    /// The switch was disarmed, and this proves it. Its owner and any keeper may bring it.
    ShowToken {
        /// Who made the deposit.
        owner: PublicIdentity,
        /// What the disarming made.
        token: Token,
    },
    /// Have you been shown this switch's token? A keeper asks before it fires.
    AskForToken {
        /// Who made the deposit.
        owner: PublicIdentity,
    },
    /// A keeper says that the switch has a new passphrase. It counts once enough keepers agree.
    NewLock {
        /// Who made the deposit.
        owner: PublicIdentity,
        /// What recognises the new token.
        lock: TokenLock,
    },
}

impl RequestKind {
    /// Whether only a peer that has named the second revision of the requests knows it.
    pub fn is_revised(&self) -> bool {
        use SwitchRequest::{CheckInFor, EntrustLocked, LeaveNote, List, Note, Relock, ShowToken};
        matches!(
            self,
            Self::RatchetedDeliver { .. }
                | Self::LockedDeposit { .. }
                | Self::ShowToken { .. }
                | Self::AskForToken { .. }
                | Self::Switch(EntrustLocked(..) | ShowToken(_) | List | Note)
                | Self::NewLock { .. }
                | Self::Switch(CheckInFor(..) | Relock { .. } | LeaveNote(..))
        )
    }
}

/// What a switch's owner asks of its keeper.
#[derive(Clone, Debug, PartialEq)]
pub enum SwitchRequest {
    /// Would you keep another?
    Ask,
    /// Keep this switch.
    Entrust(Trigger),
    /// Where does it stand?
    Status,
    /// Move its deadline to a whole period from now.
    CheckIn(Proof),
    /// Destroy its trigger.
    Disarm(Proof),
    /// Which receivers would you release the trigger to, and at which addresses?
    Receivers,
    /// These receivers have moved. A key that is not among the switch's receivers is ignored.
    Readdress(Proof, Addresses),
    /// Raise an event this long before each deadline. Only the first such request counts.
    Remind(Duration),
    /// Like `Entrust`, with the lock that its token opens, and a note that only its owner can read.
    EntrustLocked(Trigger, TokenLock, Bytes),
    /// Like `Disarm`, by the token, which the keeper then takes to the receivers.
    ShowToken(Token),
    /// Which of my switches are armed or firing with you?
    List,
    /// What is the note that I left with this one?
    Note,
    /// Like `CheckIn`, for one period of this length.
    CheckInFor(Proof, Duration),
    /// Take a new passphrase, and tell the receivers. The answer lists those who have yet to hear.
    Relock {
        /// The proof that has counted so far.
        old: Proof,
        /// The one that counts from now on.
        new: Proof,
        /// What recognises the new token.
        lock: TokenLock,
    },
    /// Keep this note in place of the one that you have.
    LeaveNote(Proof, Bytes),
}

/// Receivers' keys, each with its address, which is printable ASCII.
pub type Addresses = Vec<(PublicIdentity, String)>;

/// All that it takes to fire a switch.
#[derive(Clone, Debug, PartialEq)]
pub struct Trigger {
    /// How long it waits for each check-in.
    pub after: Duration,
    /// What a [`Proof`] must open.
    pub lock: Digest,
    /// Whom to release it to.
    pub receivers: Addresses,
    /// The content key, once for each drawn key.
    pub wrapped_keys: Vec<WrappedKey>,
}

/// What a node says to a request.
#[derive(Clone, Debug, PartialEq)]
pub enum Answer {
    /// It has done what was asked.
    Done,
    /// Send the body from this byte on, in frames. Another answer follows.
    SendFrom(u64),
    /// This is where the switch stands.
    Standing(Standing),
    /// It will not, for this reason.
    Refused(Refusal),
    /// The id of a switch's message, and the receivers that its keeper has yet to reach.
    Receivers(MessageId, Addresses),
    /// The signed frame that answers a visit's step.
    Step(Bytes),
    /// The switch was disarmed, and this proves it.
    Token {
        /// What the disarming made.
        token: Token,
        /// The voucher in its lock.
        voucher: Digest,
        /// It came after this keeper had begun to fire, or this receiver had got the trigger.
        was_late: bool,
    },
    /// The owner's switches that are armed or firing here.
    Switches(Vec<AnycastId>),
    /// What the owner left with a switch.
    Note(Bytes),
}

/// Where a switch stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// It fires once this much time has passed without a check-in.
    Armed {
        /// The time until the deadline.
        left: Duration,
    },
    /// This many receivers have not acknowledged yet.
    Firing {
        /// The receivers that the keeper is still trying to reach.
        waiting: usize,
    },
    /// All have answered. This many no longer had the body.
    Fired {
        /// The receivers that could not use the trigger.
        missed: usize,
    },
    /// It was cancelled before it began to fire.
    Disarmed,
    /// It was disarmed after it began to fire, so the message may have been delivered.
    Stopped,
}
