//! A name that a sender gave is only text. It cannot leave its folder, hide, take another file's
//! place, or act on a terminal.

use std::{
    io::{self, ErrorKind},
    path::{Path, PathBuf},
};

use zeroize::Zeroizing;

use crate::{
    home::{
        card::visible,
        storage::disk::{self, At},
    },
    system::current,
};

/// Bytes in a name, which leaves room for a number within the 255 of most file systems.
const LONGEST: usize = 240;
const LONGEST_EXTENSION: usize = 16;
/// The files of one name in one folder.
pub(super) const MOST_COPIES: usize = 9999;

/// Nothing if no usable name is left.
pub(crate) fn safe_name(given: &[u8]) -> Option<Zeroizing<String>> {
    let text = Zeroizing::new(visible(&String::from_utf8_lossy(given)));
    // The punctuation is what a USB stick's file system refuses.
    let is_unsafe = |c: char| c.is_control() || "\u{2028}\u{2029}/\\:*?\"<>|".contains(c);
    let text = Zeroizing::new(text.replace(is_unsafe, "_"));
    let text =
        text.trim_start_matches(|c: char| c.is_whitespace() || c == '.' || c == '-' || c == '~');
    let (stem, extension) = split(text.trim_end_matches(|c: char| c.is_whitespace() || c == '.'));
    let stem = &stem[..stem.floor_char_boundary(LONGEST - extension.len())];
    (!stem.is_empty()).then(|| [stem, extension].concat().into())
}

/// `name` for the first copy, and then `name (2)` and so on.
pub(super) fn numbered(folder: &Path, name: &str, copy: usize) -> PathBuf {
    let (stem, extension) = split(name);
    match copy {
        1 => folder.join(name),
        _ => folder.join(format!("{stem} ({copy}){extension}")),
    }
}

/// A link that leads nowhere takes its name too.
pub(super) fn is_taken(path: &Path) -> io::Result<bool> {
    Ok(current().files().read_link(path).is_ok() || disk::exists(path)?)
}

/// Moves `file` into `folder` as `name`, with a number where that is taken. It bisects, so that a
/// thousand files of one name do not each take a thousand tries.
pub(super) fn move_under_free_name(file: &Path, folder: &Path, name: &str) -> io::Result<()> {
    let is_taken = |copy: usize| is_taken(&numbered(folder, name, copy));
    let (mut taken, mut free) = (0, 1);
    while is_taken(free)? {
        if free == MOST_COPIES {
            return Err(io::Error::from(ErrorKind::AlreadyExists)).at(folder);
        }
        (taken, free) = (free, MOST_COPIES.min(free * 2));
    }
    while free - taken > 1 {
        let middle = taken.midpoint(free);
        *if is_taken(middle)? {
            &mut taken
        } else {
            &mut free
        } = middle;
    }
    current()
        .files()
        .rename_to_new(file, &numbered(folder, name, free))
        .at(folder)
}

/// The extension comes with its dot.
fn split(name: &str) -> (&str, &str) {
    let dot = name
        .rfind('.')
        .filter(|dot| *dot > 0 && name.len() - dot <= LONGEST_EXTENSION);
    name.split_at(dot.unwrap_or(name.len()))
}
