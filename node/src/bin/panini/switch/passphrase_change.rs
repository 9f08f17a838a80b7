//! `panini switch passphrase`.

use std::{path::Path, time::Duration};

use panini_node::home::Home;
use serde_json::json;

use super::tending::Tending;
use crate::{
    arguments::Tend,
    failure::{Failure, Outcome},
    passphrase::{self, Kind},
    terminal::{Output, warn},
};

pub(super) async fn change(
    home: Home,
    arguments: Tend,
    old_file: Option<&Path>,
    new_file: Option<&Path>,
    wait: Duration,
    output: Output,
) -> Outcome {
    let mut tending = Tending::begin(home, &arguments, None, old_file, |switch| {
        switch.keeper.is_some()
    })
    .await?;
    if tending.chosen()?.is_empty() {
        tending.discover().await?;
    }
    let switch = tending.the_only_one()?;
    let id = switch.id;
    if switch.keeper.is_none() {
        return Err(Failure::bad_input(format!(
            "switch {id} has no keeper, and so no passphrase; `panini passphrase set` changes this home's"
        )));
    }
    tending.require_passphrase().await?;
    let new = passphrase::read(new_file, Kind::NewForSwitch).await?;
    let old = tending.passphrase().unwrap_or_default();
    if old.trim() == new.trim() {
        return Err(Failure::bad_input(
            "the new passphrase is the old one; give another with --new-passphrase-file",
        ));
    }
    let unheard = tending
        .home
        .switches()
        .change_passphrase(id, old, &new, wait)
        .await?;
    if !unheard.is_empty() {
        warn(format_args!(
            "the keepers will tell these receivers when they are online: {}. Until then, the old passphrase and a copy of this home could still make them drop the body",
            unheard.join(", ")
        ));
    }
    Ok(output.result(
        &format!("the passphrase of switch {id} is changed, and its deadline is as it was"),
        json!({ "id": id.to_string(), "changed": true, "unheard": unheard }),
    )?)
}
