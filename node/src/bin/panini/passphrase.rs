//! Asking for a passphrase. It is never an argument, which other users could see.

use std::{
    fs::File,
    io::{self, IsTerminal, Read},
    path::{Path, PathBuf},
};

use rustix::termios::{OptionalActions, Termios, tcgetattr, tcsetattr};
use zeroize::Zeroizing;

use crate::{
    failure::{Failure, Outcome},
    inputs::{STANDARD_INPUT, standard_input},
    strength::is_very_weak,
    terminal::warn,
};

/// Bytes that are read of a passphrase's file.
const MOST: usize = 4096;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Home,
    NewForHome,
    Switch,
    NewForSwitch,
    Sheet,
    NewForSheet,
}

impl Kind {
    fn is_new(self) -> bool {
        matches!(
            self,
            Self::NewForHome | Self::NewForSwitch | Self::NewForSheet
        )
    }
}

/// Where a passphrase is read from.
pub fn source(file: Option<&Path>) -> &Path {
    file.unwrap_or(STANDARD_INPUT.as_ref())
}

pub fn is_typed(file: Option<&Path>) -> bool {
    source(file) == STANDARD_INPUT && io::stdin().is_terminal()
}

/// Whether one can be had without reading a standard input that may be meant for something else.
pub fn is_at_hand(file: Option<&Path>) -> bool {
    file.is_some() || is_typed(file)
}

/// From the file if one is given, from the terminal if there is one, or else from standard input.
pub async fn read(file: Option<&Path>, kind: Kind) -> Outcome<Zeroizing<String>> {
    let passphrase = read_from(source(file).to_owned(), is_typed(file), kind).await?;
    // Two bytes for each character, a mark and a line's end are all that one line can take.
    let has_more = |file: &&Path| {
        file.metadata()
            .is_ok_and(|facts| facts.is_file() && facts.len() > 2 * passphrase.len() as u64 + 16)
    };
    // One that is too short is refused where it is set, with that limit.
    if kind.is_new() && passphrase.trim().chars().count() >= 8 && is_very_weak(&passphrase) {
        return Err(Failure::bad_input(
            "that passphrase is too weak: it would be among an enemy's first guesses. Choose four or more unrelated words",
        ));
    }
    if let Some(file) = file.filter(has_more).filter(|_| kind.is_new()) {
        warn(format_args!(
            "only the first line of {} is the passphrase",
            file.display()
        ));
    }
    Ok(passphrase)
}

/// From the terminal, although standard input is something else. It gives nothing without one.
pub async fn read_beside_input(kind: Kind) -> Option<Outcome<Zeroizing<String>>> {
    TerminalSettings::save()?;
    Some(read_from(PathBuf::new(), true, kind).await)
}

async fn read_from(path: PathBuf, is_typed: bool, kind: Kind) -> Outcome<Zeroizing<String>> {
    let _settings = is_typed.then(TerminalSettings::save);
    let reading = tokio::task::spawn_blocking(move || match path.as_os_str() == STANDARD_INPUT {
        _ if is_typed => ask(kind),
        true => standard_input()
            .and_then(first_line)
            .map_err(|error| Failure::bad_input(format!("cannot read the passphrase: {error}"))),
        false => File::open(&path).and_then(first_line).map_err(|error| {
            Failure::bad_input(format!("cannot read {}: {error}", path.display()))
        }),
    });
    let passphrase = reading.await.map_err(Failure::failed)??;
    if passphrase.trim().is_empty() {
        let (what, flag) = match kind {
            Kind::Home => ("this home takes its passphrase", "--passphrase-file"),
            Kind::NewForHome => ("the new passphrase is missing", "--new-passphrase-file"),
            Kind::Sheet | Kind::NewForSheet => {
                ("a recovery sheet takes a passphrase", "--passphrase-file")
            }
            Kind::Switch | Kind::NewForSwitch => (
                "a switch with a keeper takes a passphrase",
                "--passphrase-file",
            ),
        };
        return Err(Failure::bad_input(format!(
            "{what}; type it at a terminal, pipe it in, or give {flag}"
        )));
    }
    Ok(passphrase)
}

fn ask(kind: Kind) -> Outcome<Zeroizing<String>> {
    let prompt = |text| {
        let typed = rpassword::prompt_password(text).map(Zeroizing::new);
        typed.map_err(|error| match error.kind() {
            io::ErrorKind::Interrupted => Failure::interrupted("interrupted"),
            _ => Failure::bad_input(format!(
                "cannot ask for the passphrase: {error}; give --passphrase-file"
            )),
        })
    };
    let (question, undone) = match kind {
        Kind::Home => ("This home's passphrase: ", None),
        Kind::NewForHome => ("This home's new passphrase: ", Some("changed")),
        Kind::Switch => ("The switch's passphrase: ", None),
        Kind::NewForSwitch => ("The switch's new passphrase: ", Some("armed or changed")),
        Kind::Sheet => ("The sheet's passphrase: ", None),
        Kind::NewForSheet => ("A passphrase for the sheet: ", Some("printed")),
    };
    let passphrase = prompt(question)?;
    if let Some(undone) = undone
        && prompt("Once more: ")? != passphrase
    {
        return Err(Failure::bad_input(format!(
            "the two passphrases differ; nothing was {undone}"
        )));
    }
    Ok(passphrase)
}

/// The prompt turns the terminal's echo off. A signal ends the program while the prompt still waits,
/// so this turns the echo on again when it is dropped.
struct TerminalSettings(File, Termios);

impl TerminalSettings {
    fn save() -> Option<Self> {
        let terminal = File::open("/dev/tty").ok()?;
        tcgetattr(&terminal)
            .ok()
            .map(|settings| Self(terminal, settings))
    }
}

impl Drop for TerminalSettings {
    fn drop(&mut self) {
        // Half a passphrase must not be left for the shell to read.
        tcsetattr(&self.0, OptionalActions::Flush, &self.1).ok();
    }
}

/// The first line that is not blank. It reads no further, since a pipe may stay open.
fn first_line(mut file: File) -> io::Result<Zeroizing<String>> {
    // Buffers that grew would leave copies behind.
    let mut text = Zeroizing::new(String::with_capacity(4 * MOST));
    let (mut decoder, mut byte) = (encoding_rs::UTF_8.new_decoder(), Zeroizing::new([0]));
    for _ in 0..MOST {
        let length = file.read(&mut *byte)?;
        let (_, _, is_damaged) = decoder.decode_to_string(&byte[..length], &mut text, length == 0);
        // A guess at a code page could lock its owner out at another terminal.
        if is_damaged || text.contains('\0') {
            return Err(io::Error::other("it is not Unicode text; save it as UTF-8"));
        }
        if length == 0 || text.ends_with(['\n', '\r']) && !text.trim().is_empty() {
            return Ok(text.trim().to_owned().into());
        }
    }
    Err(io::Error::other(format!(
        "its first line is over the limit of {MOST} bytes"
    )))
}
