//! Files of cards, as people save them after pasting from mail and chat.

use std::{collections::BTreeMap, fs::File, io::Read, path::Path};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{Card, Error, Result, card};

const MAX_FILE: u64 = 1_000_000;

impl Card {
    /// Reads a file with one card a line. Blank lines and `#` comments are skipped.
    pub fn read_file(path: &Path) -> Result<Vec<Self>> {
        Ok(read(path)?.into_iter().map(|(_, card)| card).collect())
    }

    /// Like [`Self::read_file`], and the file may have none.
    pub(crate) fn read_any(path: &Path) -> Result<Vec<Self>> {
        Ok(read_lines(path)?
            .into_iter()
            .map(|(_, card)| card)
            .collect())
    }

    /// Reads a file of possible receivers: each has an address, and is listed once.
    pub fn read_receivers(path: &Path) -> Result<Vec<Self>> {
        let (cards, mut seen) = (read(path)?, BTreeMap::new());
        for (line, card) in &cards {
            card.peer().map_err(|error| at_line(path, *line, error))?;
            if let Some(first) = seen.insert(card.identity(), line) {
                let name = card.name();
                let problem = format!(
                    "the key of {name} is listed twice, here and on line {first}; list each receiver once"
                );
                return Err(at_line(path, *line, problem));
            }
        }
        Ok(cards.into_iter().map(|(_, card)| card).collect())
    }
}

fn read(path: &Path) -> Result<Vec<(usize, Card)>> {
    let cards = read_lines(path)?;
    if cards.is_empty() {
        return Err(Error::input(format!(
            "{} holds no card; add the lines that `panini card` prints",
            path.display()
        )));
    }
    Ok(cards)
}

/// The lines of a text file, however it was saved.
pub(super) fn lines_of(path: &Path) -> Result<Vec<String>> {
    let (file, mut bytes) = (path.display(), Vec::new());
    File::open(path)
        .and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut bytes))
        .map_err(|error| Error::input(format!("cannot read {file}: {error}")))?;
    if bytes.len() as u64 > MAX_FILE {
        return Err(Error::input(format!(
            "{file} is over the limit of 1 MB; check that it is the right file"
        )));
    }
    // Files that were joined may carry a byte-order mark on any line.
    let text = card::visible(&decode(&bytes))
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n");
    Ok(text
        .split(['\n', '\r', '\u{2028}', '\u{2029}'])
        .map(String::from)
        .collect())
}

fn read_lines(path: &Path) -> Result<Vec<(usize, Card)>> {
    let mut cards = Vec::new();
    for (number, line) in (1..).zip(lines_of(path)?) {
        // A reply quotes with ">", and DOS ends a file with Ctrl-Z.
        let line = line
            .trim_start_matches(|c: char| c.is_whitespace() || c == '>')
            .trim_end_matches(|c: char| c.is_whitespace() || c == '\u{1a}');
        let line = ["```", "`"]
            .iter()
            .find_map(|code| line.strip_prefix(code)?.strip_suffix(code))
            .unwrap_or(line);
        if !matches!(line, "" | "`" | "```") && !line.starts_with('#') {
            let card = line.parse().map_err(|error| at_line(path, number, error))?;
            cards.push((number, card));
        }
    }
    Ok(cards)
}

/// A wrong guess cannot pass unseen: it spoils a name, and the card's checksum covers that.
fn decode(bytes: &[u8]) -> String {
    let has = |pattern: &[u8]| {
        bytes
            .windows(pattern.len())
            .position(|seen| seen == pattern)
    };
    let encoding = match (Encoding::for_bom(bytes), has(b"p\0a\0n\0i\0n\0i\0")) {
        (Some((marked, _)), _) => marked,
        (None, Some(at)) if at % 2 == 0 => UTF_16LE,
        (None, Some(_)) => UTF_16BE,
        (None, None) => UTF_8,
    };
    if encoding != UTF_8 {
        return encoding.decode(bytes).0.into();
    }
    // Line by line, so that one stray byte spoils no other card.
    let lines = bytes.split_inclusive(|byte| b"\r\n".contains(byte));
    lines
        .map(|line| str::from_utf8(line).map_or_else(|_| WINDOWS_1252.decode(line).0, Into::into))
        .collect()
}

fn at_line(path: &Path, line: usize, problem: impl std::fmt::Display) -> Error {
    Error::input(format!("{}:{line}: {problem}", path.display()))
}
