//! Asking for a keeper's passphrase. It is never an argument, which other users could see.

use std::{
    fs::File,
    io::{self, IsTerminal, Read},
    path::Path,
};

use rustix::termios::{OptionalActions, Termios, tcgetattr, tcsetattr};
use zeroize::Zeroizing;

use crate::{
    failure::{Failure, Outcome},
    inputs::{STANDARD_INPUT, standard_input},
};

/// Bytes that are read of a passphrase's file.
const MOST: usize = 4096;

/// Where a passphrase is read from.
pub fn source(file: Option<&Path>) -> &Path {
    file.unwrap_or(STANDARD_INPUT.as_ref())
}

/// From the file if one is given, from the terminal if there is one, or else from standard input.
pub async fn read(file: Option<&Path>, is_new: bool) -> Outcome<Zeroizing<String>> {
    let path = source(file).to_owned();
    let is_typed = path.as_os_str() == STANDARD_INPUT && io::stdin().is_terminal();
    let _settings = is_typed.then(TerminalSettings::save);
    let reading = tokio::task::spawn_blocking(move || match path.as_os_str() == STANDARD_INPUT {
        _ if is_typed => ask(is_new),
        true => standard_input()
            .and_then(first_line)
            .map_err(|error| Failure::bad_input(format!("cannot read the passphrase: {error}"))),
        false => File::open(&path).and_then(first_line).map_err(|error| {
            Failure::bad_input(format!("cannot read {}: {error}", path.display()))
        }),
    });
    let passphrase = reading.await.map_err(Failure::failed)??;
    if passphrase.trim().is_empty() {
        return Err(Failure::bad_input(
            "a switch with a keeper takes a passphrase; type it at a terminal, pipe it in, or give --passphrase-file",
        ));
    }
    Ok(passphrase)
}

fn ask(is_new: bool) -> Outcome<Zeroizing<String>> {
    let prompt = |text| {
        let typed = rpassword::prompt_password(text).map(Zeroizing::new);
        typed.map_err(|error| match error.kind() {
            io::ErrorKind::Interrupted => Failure::interrupted("interrupted"),
            _ => Failure::bad_input(format!(
                "cannot ask for the passphrase: {error}; give --passphrase-file"
            )),
        })
    };
    let passphrase = prompt("The switch's passphrase: ")?;
    if is_new && prompt("Once more: ")? != passphrase {
        return Err(Failure::bad_input(
            "the two passphrases differ; nothing was armed",
        ));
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
