//! Text files as editors and shells save them.

use std::borrow::Cow;

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and says whether any of it was
/// damaged. Without a mark, UTF-16 is known by the zero byte in its first character.
pub fn decode(bytes: &[u8]) -> (Cow<'_, str>, bool) {
    let unmarked = match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let (text, _, is_damaged) = unmarked.decode(bytes);
    (text, is_damaged)
}
