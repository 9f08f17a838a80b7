//! Asking for a keeper's passphrase. It is never an argument, which other users could see.

use std::{
    fs::File,
    io::{self, IsTerminal, Read},
    os::fd::AsFd,
    path::Path,
};

use zeroize::Zeroizing;

use crate::failure::{Failure, Outcome};

/// Bytes that are read of a passphrase's file.
const MOST: usize = 4096;

/// Standard input as a file, because its usual handle keeps a copy in a buffer.
pub fn standard_input() -> io::Result<File> {
    Ok(io::stdin().as_fd().try_clone_to_owned()?.into())
}

/// From the file if one is given, from the terminal if there is one, or else from standard input.
pub async fn read(file: Option<&Path>, is_new: bool) -> Outcome<Zeroizing<String>> {
    let file = file.map(Path::to_owned);
    let reading = tokio::task::spawn_blocking(move || match file {
        Some(path) if path != Path::new("-") => {
            File::open(&path).and_then(first_line).map_err(|error| {
                Failure::bad_input(format!("cannot read {}: {error}", path.display()))
            })
        }
        _ if io::stdin().is_terminal() => ask(is_new),
        _ => standard_input()
            .and_then(first_line)
            .map_err(|error| Failure::bad_input(format!("cannot read the passphrase: {error}"))),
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

fn first_line(file: File) -> io::Result<Zeroizing<String>> {
    // Buffers that grew would leave copies behind.
    let mut bytes = Zeroizing::new(Vec::with_capacity(2 * MOST));
    file.take(MOST as u64).read_to_end(&mut bytes)?;
    let mut text = Zeroizing::new(String::with_capacity(4 * MOST));
    let (_, _, is_damaged) = encoding_rs::UTF_8
        .new_decoder()
        .decode_to_string(&bytes, &mut text, true);
    // A guess at a code page could lock its owner out at another terminal.
    if is_damaged || text.contains('\0') {
        return Err(io::Error::other("it is not Unicode text; save it as UTF-8"));
    }
    let mut lines = text.split(['\n', '\r']);
    Ok(lines
        .find(|line| !line.trim().is_empty())
        .unwrap_or_default()
        .to_owned()
        .into())
}
