//! The standard streams: results go to standard output, and progress to standard error.

use std::{
    borrow::Cow,
    fmt::Display,
    io::{self, Write},
    sync::LazyLock,
};

use indicatif::{MultiProgress, ProgressBar};
use rustix::{fs::FileType, io::Errno};

static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// Shows a bar on standard error, where [`note`] will not write through it.
pub fn show_bar(bar: ProgressBar) -> ProgressBar {
    BARS.add(bar)
}

/// A line of progress. A closed standard error is no reason to stop working.
pub fn note(line: impl Display) {
    BARS.suspend(|| writeln!(io::stderr(), "{}", printable(&line.to_string())).ok());
}

/// Writes to standard output. That nobody reads it any more is no error: `head` may have seen
/// enough, or the terminal may have been closed.
pub fn to_stdout(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe || has_hung_up(&error) => Ok(()),
        outcome => outcome,
    }
}

/// A closed terminal answers with the same error as a failing disk, and no longer counts as a
/// terminal. It is still a character device.
fn has_hung_up(error: &io::Error) -> bool {
    Errno::from_io_error(error) == Some(Errno::IO)
        && rustix::fs::fstat(io::stdout())
            .is_ok_and(|file| FileType::from_raw_mode(file.st_mode) == FileType::CharacterDevice)
}

/// Whether a terminal would obey it: a control character, or one that reorders the text around it.
fn steers(c: char) -> bool {
    (c.is_control() && c != '\n') || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Replaces such characters, so that text from files and peers cannot steer the terminal.
pub fn printable(text: &str) -> String {
    text.replace(steers, " ")
}

/// The same JSON, with such characters escaped. They can only be in its strings.
pub fn printable_json(json: &str) -> String {
    let mut safe = String::with_capacity(json.len());
    for c in json.chars() {
        match steers(c) {
            true => safe += &format!("\\u{:04x}", u32::from(c)),
            false => safe.push(c),
        }
    }
    safe
}

/// Quotes a user's text, so that a printed command can be pasted into a shell.
pub fn shell_word(text: &str) -> Cow<'_, str> {
    if !text.is_empty()
        && text
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "_-./:,".contains(c))
    {
        return text.into();
    }
    format!("'{}'", text.replace('\'', r"'\''")).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shell_reads_a_quoted_word_back_unchanged() {
        for text in [
            "plain.toml",
            "",
            "two words",
            "it's $(echo x) `y` \"z\" ; *",
        ] {
            let script = format!("printf %s {}", shell_word(text));
            assert_eq!(
                std::process::Command::new("sh")
                    .args(["-c", &script])
                    .output()
                    .unwrap()
                    .stdout,
                text.as_bytes()
            );
        }
    }

    #[test]
    fn no_text_can_steer_the_terminal() {
        assert_eq!(printable("a\u{202e}b\u{9b}c\u{1b}\n"), "a b c \n");
        assert_eq!(
            printable_json("\"a\u{202e}\u{9b}é\"\n"),
            "\"a\\u202e\\u009bé\"\n"
        );
    }
}
