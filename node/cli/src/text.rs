//! Text files as editors and shells save them.

use std::{
    borrow::Cow,
    fs::File,
    io::{self, Read},
    path::Path,
};

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};

/// Nothing, if the file has more than `limit` bytes. One that states its size is then not read at
/// all, and a pipe only that far.
pub fn read_up_to(path: &Path, limit: u64) -> io::Result<Option<Vec<u8>>> {
    let (file, mut bytes) = (File::open(path)?, Vec::new());
    if file.metadata()?.len() > limit {
        return Ok(None);
    }
    let length = file.take(limit + 1).read_to_end(&mut bytes)?;
    Ok((length as u64 <= limit).then_some(bytes))
}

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
