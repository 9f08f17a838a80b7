//! The largest sizes and counts that either side accepts.

use std::time::Duration;

/// Possible receivers in one anycast.
pub const MAX_RECEIVERS: usize = 1024;

/// Possible receivers in the plain shuffle of earlier releases.
pub const MAX_SHUFFLE_RECEIVERS: usize = 64;

/// The receivers who take a turn in a shuffle, unless more are asked for or there are fewer.
pub const LEAST_MIXERS: usize = 64;

/// The receivers who can take a turn. All in an open group do, so this is its limit too.
pub const MAX_MIXERS: usize = 256;

/// The dedicated mixers of one shuffle.
pub const MAX_DEDICATED_MIXERS: usize = 16;

/// Possible receivers in a closed group with dedicated mixers. A batch must also fit into one frame,
/// which leaves fewer where there are over 10 mixers. At most [`MAX_RECEIVERS`] get the message.
pub const MAX_MIXED_RECEIVERS: usize = 10_000;

/// Bytes in the evidence against one cheat.
pub const MAX_EVIDENCE: usize = 1 << 20;

/// Bytes in a message that is held in memory.
pub const MAX_MESSAGE: usize = 16 << 20;

/// Bytes in a message that is streamed from disk to disk.
pub const MAX_STREAM: u64 = 64 << 30;

/// The time from a check-in until a switch fires: ten years.
pub const MAX_SWITCH_DELAY: Duration = Duration::from_secs(3653 * 24 * 3600);

/// The keepers of one switch.
pub const MAX_KEEPERS: usize = 16;

/// Bytes in the note that an owner leaves with a switch's keepers. It holds the cards of its group.
pub const MAX_NOTE: usize = 1 << 20;

/// How often the keys of one anycast can move on, which they do with each message.
pub const MAX_RATCHET_STEP: u32 = 1 << 20;

/// How long a sender waits for receivers who come and go: 60 days.
pub const MAX_WAIT: Duration = Duration::from_secs(60 * 24 * 3600);
/// Bytes in the name of a file that is sent.
pub const MAX_FILE_NAME: usize = 255;
/// The timeout T.
pub const MAX_TIMEOUT: Duration = Duration::from_secs(3600);

/// Bytes in the sender's address on the anonymous channel.
pub const MAX_ADDRESS: usize = 512;

/// Bytes in a submission. One Sphinx packet holds about 1,600.
pub const MAX_SUBMISSION: usize = 1300;

/// Bytes in a frame from the sender: a message, and a wrapped key for every receiver.
pub const MAX_SENDER_FRAME: usize = MAX_MESSAGE + (64 << 10);

/// Bytes in a frame from a receiver. Its answer to an [`Action::Send`](crate::sender::Action::Send)
/// may have as many more as that frame had.
pub const MAX_RECEIVER_FRAME: usize = 320 << 10;

/// Anycasts that a receiver remembers for each sender. A new one pushes that sender's oldest out.
pub const REMEMBERED_ANYCASTS: usize = 1024;

/// Bytes in one frame of a streamed body.
#[doc(hidden)]
pub const MAX_PIECE: usize = 512 << 10;
