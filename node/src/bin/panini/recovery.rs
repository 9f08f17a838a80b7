//! `panini recovery-sheet` and `recover`.

use std::path::{Path, PathBuf};

use panini_node::home::{Card, Home, RecoverySheet};
use serde_json::json;
use tokio::task::block_in_place;

use crate::{
    failure::Outcome,
    inputs,
    passphrase::{self, Kind},
    switch,
    terminal::{Output, names, note, warn},
    unlocking::{self, PassphraseFiles},
};

pub async fn sheet(mut home: Home, files: PassphraseFiles<'_>, output: Output) -> Outcome {
    // The home's is one that she types often, and a typo in it cannot go unnoticed.
    let takes_the_homes = home.is_locked() && files.home.is_none();
    let passphrase = if takes_the_homes {
        let passphrase = passphrase::read(files.general, Kind::Home).await?;
        block_in_place(|| home.unlock(&passphrase))?;
        passphrase
    } else {
        unlocking::unlock(&mut home, files.home, &[]).await?;
        passphrase::read(files.general, Kind::NewForSheet).await?
    };
    let (sheet, keepers) = block_in_place(|| home.recovery_sheet(&passphrase))?;
    let cards = Vec::from_iter(keepers.iter().map(Card::to_string));
    output.result(
        &sheet.to_string(),
        json!({ "sheet": sheet.to_string(), "keepers": cards }),
    )?;
    note(format_args!(
        "print this, and keep it away from this machine. It opens with {}, and each switch still takes its own",
        if takes_the_homes {
            "the passphrase that this home has now"
        } else {
            "the passphrase that you have just given"
        }
    ));
    match keepers.is_empty() {
        true => {
            warn("this home knows no keeper yet, so you will also need a keeper's card to recover")
        }
        false => note(format_args!(
            "it has the cards of {}. It also serves for later switches; for one with only other keepers you need the card of one, or a new sheet",
            names(&keepers)
        )),
    }
    for switch in home.switches().known()? {
        let has_note = switch.has_token && switch.keepers.iter().any(|keeper| !keeper.is_outdated);
        if switch.is_live() && switch.owner == home.card().identity() && !has_note {
            warn(format_args!(
                "no sheet brings switch {} back: it has no keeper, or an earlier release of `panini` armed or keeps it",
                switch.id
            ));
        }
    }
    Ok(())
}

pub async fn recover(
    folder: &Path,
    sheet: Option<PathBuf>,
    mut keepers: Vec<PathBuf>,
    passphrase_file: Option<&Path>,
    output: Output,
) -> Outcome {
    // `--keeper` takes every value that follows it, and the sheet may be the last of those.
    let sheet = sheet.or_else(|| keepers.pop()).unwrap_or_default();
    // At a terminal she can type the sheet, and then its passphrase.
    let source = Some(passphrase::source(passphrase_file))
        .filter(|_| !passphrase::is_typed(passphrase_file));
    let mut others = vec![("the sheet", Some(&*sheet)), ("the passphrase", source)];
    others.extend(keepers.iter().map(|given| ("--keeper", Some(&**given))));
    inputs::require_distinct(&others)?;
    let (sheet, keepers) = (
        RecoverySheet::read(inputs::or_standard_input(&sheet))?,
        inputs::keeper_cards(&keepers)?,
    );
    let passphrase = passphrase::read(passphrase_file, Kind::Sheet).await?;
    let home = block_in_place(|| Home::recover(folder, &sheet, &passphrase, &keepers))?;
    note(format_args!(
        "this is the home of {} again, and its card is still good for sending",
        home.card().name()
    ));
    if Home::open(folder)?.is_locked() {
        note("it has the sheet's passphrase, which `panini passphrase set` changes");
    }
    switch::recover(&home, &keepers, output).await
}
