//! `panini passphrase set`, and giving a home its passphrase when a command needs that.

use std::path::Path;

use panini_node::home::Home;
use serde_json::json;
use tokio::task::block_in_place;
use zeroize::Zeroizing;

use crate::{
    failure::{Failure, Outcome},
    inputs::{self, Input},
    passphrase::{self, Kind},
    terminal::{Output, note, warn},
};

/// What the flags say of passphrases, for a command that may take a switch's too.
#[derive(Clone, Copy)]
pub struct PassphraseFiles<'a> {
    pub general: Option<&'a Path>,
    pub home: Option<&'a Path>,
}

/// Asks only if the home is locked. `others` are the command's other inputs.
pub async fn unlock(home: &mut Home, file: Option<&Path>, others: &[Input<'_>]) -> Outcome {
    let upkeep = unlock_untouched(home, file, others).await?;
    block_in_place(upkeep);
    Ok(())
}

/// Like [`unlock`], but it leaves writing to the home until the result is called.
pub async fn unlock_untouched(
    home: &mut Home,
    file: Option<&Path>,
    others: &[Input<'_>],
) -> Outcome<Box<dyn FnOnce() + Send>> {
    if !home.is_locked() {
        return Ok(Box::new(|| ()));
    }
    let all = [
        others,
        &[("the passphrase", Some(passphrase::source(file)))],
    ]
    .concat();
    let passphrase = match (inputs::require_distinct(&all), file) {
        (Ok(()), _) => passphrase::read(file, Kind::Home).await?,
        (Err(clash), None) => passphrase::read_beside_input(Kind::Home)
            .await
            .ok_or(clash)??,
        (Err(clash), Some(_)) => return Err(clash),
    };
    Ok(block_in_place(|| home.unlock_untouched(&passphrase))?)
}

/// For commands that do not take the passphrase. The others mend it as they unlock the home.
pub fn warn_if_classical(home: &Home) {
    if home.has_classical_seals() {
        warn(
            "secrets in this home are still sealed with X25519 alone, which a quantum computer could break. The next command that takes this home's passphrase adds ML-KEM, as `panini inbox open --out opened` does. A listener can keep running meanwhile",
        );
    }
}

/// Asks only if the home could not otherwise talk to anyone.
pub async fn unlock_identity(home: &mut Home, file: Option<&Path>) -> Outcome {
    match home.is_identity_locked() {
        true => unlock(home, file, &[]).await,
        false => Ok(()),
    }
}

/// Unlocks the home if `must_unlock`, and returns the switch's passphrase if `kind` asks for one.
pub async fn for_switch(
    home: &mut Home,
    files: PassphraseFiles<'_>,
    must_unlock: bool,
    kind: Option<Kind>,
    others: &[Input<'_>],
) -> Outcome<Option<Zeroizing<String>>> {
    let source = kind.map(|_| passphrase::source(files.general));
    inputs::require_distinct(&[others, &[("the passphrase", source)]].concat())?;
    let has_one_source =
        kind.is_some() && files.home.is_none() && !passphrase::is_typed(files.general);
    if must_unlock && !has_one_source {
        unlock(
            home,
            files.home.or(files.general.filter(|_| kind.is_none())),
            others,
        )
        .await?;
    }
    let Some(kind) = kind else { return Ok(None) };
    let passphrase = passphrase::read(files.general, kind).await?;
    if must_unlock && has_one_source {
        block_in_place(|| home.unlock(&passphrase)).map_err(|error| {
            Failure::bad_input(format!("{error}. Where the switch has a passphrase of its own, give the home's with --home-passphrase-file"))
        })?;
        if kind == Kind::NewForSwitch {
            warn(
                "the switch gets this home's passphrase, at which a keeper can then guess; --home-passphrase-file keeps the two apart",
            );
        }
    }
    Ok(Some(passphrase))
}

pub async fn set(
    mut home: Home,
    file: Option<&Path>,
    new_file: Option<&Path>,
    output: Output,
) -> Outcome {
    let is_change = home.is_locked();
    unlock(&mut home, file, &[]).await?;
    let new = passphrase::read(new_file.or(file.filter(|_| !is_change)), Kind::NewForHome).await?;
    block_in_place(|| home.set_passphrase(&new))?;
    note(match is_change {
        true => {
            "a copy of identity.json from before still opens this home with the old passphrase; delete such backups"
        }
        false => {
            "keep the passphrase safe: without it, nothing in this home can be opened. To listen unattended, use `panini listen --sealed`"
        }
    });
    let mut switches = home.switches().known().unwrap_or_default();
    switches.retain(|switch| switch.is_live() && switch.keeper.is_some());
    let ids = Vec::from_iter(switches.iter().map(|switch| switch.id.to_string()));
    if !ids.is_empty() {
        warn(format_args!(
            "these switches keep the passphrase that they were armed with, even if that was this home's: {}. Give it as --passphrase-file when you check in, and the new one as --home-passphrase-file. If the old one may be known, change it with `panini switch passphrase ID`",
            ids.join(", ")
        ));
    }
    if !ids.is_empty() {
        note(
            "a recovery sheet keeps the passphrase that it was made with; `panini recovery-sheet` prints a new one",
        );
    }
    let text = if is_change {
        "the passphrase is changed"
    } else {
        "the passphrase is set"
    };
    Ok(output.result(
        text,
        json!({ "changed": is_change, "unchanged_switches": ids }),
    )?)
}
