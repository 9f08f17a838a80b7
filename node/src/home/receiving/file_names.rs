//! A name that a sender gave is only text. It cannot leave its folder, hide, take another file's
//! place, or act on a terminal.

use std::{
    io::{self, ErrorKind},
    path::{Path, PathBuf},
};

use zeroize::Zeroizing;

use crate::{
    home::{card::visible, storage::disk::At},
    system::current,
};

/// Bytes in a name, which leaves room for a number within the 255 of most file systems.
const LONGEST: usize = 240;
const LONGEST_EXTENSION: usize = 16;
/// The files of one name in one folder.
const MOST_COPIES: usize = 9999;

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

/// Moves `file` into `folder` as `name`, or as `name (2)` and so on where that is taken. It stops at
/// a file for which `is_same` holds, and then moves nothing.
pub(super) fn move_under_free_name(
    file: &Path,
    folder: &Path,
    name: &str,
    is_same: impl Fn(&Path) -> bool,
) -> io::Result<PathBuf> {
    let (stem, extension) = split(name);
    for copy in 1..=MOST_COPIES {
        let path = match copy {
            1 => folder.join(name),
            _ => folder.join(format!("{stem} ({copy}){extension}")),
        };
        match current().files().rename_to_new(file, &path) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists && !is_same(&path) => {}
            Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error).at(folder),
            _ => return Ok(path),
        }
    }
    Err(io::Error::from(ErrorKind::AlreadyExists)).at(folder)
}

/// The extension comes with its dot.
fn split(name: &str) -> (&str, &str) {
    let dot = name
        .rfind('.')
        .filter(|dot| *dot > 0 && name.len() - dot <= LONGEST_EXTENSION);
    name.split_at(dot.unwrap_or(name.len()))
}
