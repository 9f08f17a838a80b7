//! `panini switch disarm`, for a switch that was never armed and whose body some receivers hold.

use std::{path::Path, time::Duration};

use panini_node::home::{Home, SendSettings, SentState};
use panini_protocol::AnycastId;
use serde_json::json;

use crate::{
    arguments::{Collection, Tend, Timeouts},
    failure::Outcome,
    outbox,
    passphrase::Kind,
    terminal::Output,
    unlocking::{self, PassphraseFiles},
};

/// The switch that is named, if it is such a one.
pub(super) fn never_armed(home: &Home, arguments: &Tend) -> Outcome<Option<AnycastId>> {
    // Any other fault in the name is reported by the disarming.
    let Some(Ok(Some(id))) = arguments.id.as_ref().map(|text| home.look_up(text)) else {
        return Ok(None);
    };
    // Keepers that are named may know the switch better than this home does.
    if home.switches().find(id).is_ok() || !arguments.keeper.is_empty() {
        return Ok(None);
    }
    let mut all = home.sent()?.into_iter();
    let is_one = all.any(|sent| sent.id == id && sent.is_switch && sent.state == SentState::Erased);
    Ok(is_one.then_some(id))
}

pub(super) async fn withdraw(
    mut home: Home,
    id: AnycastId,
    arguments: &Tend,
    wait: Option<Duration>,
    passphrase_file: Option<&Path>,
    output: Output,
) -> Outcome {
    let files = PassphraseFiles {
        general: passphrase_file,
        home: arguments.home_passphrase_file.as_deref(),
    };
    let kind = home
        .withdrawal_takes_passphrase(id)?
        .then_some(Kind::Switch);
    let must_unlock = home.is_locked();
    let passphrase = unlocking::for_switch(&mut home, files, must_unlock, kind, &[]).await?;
    let timeouts = Timeouts {
        timeout: None,
        retry_for: SendSettings::default().retry_for,
        wait,
    };
    let sent = home.sent()?.into_iter().find(|sent| sent.id == id);
    let holders = sent.map(|sent| sent.awaited).unwrap_or_default();
    let settings = outbox::settings(Collection::default(), &timeouts, &holders, None).await?;
    let passphrase = passphrase.as_deref().map(String::as_str);
    outbox::open(&home, settings)?
        .withdraw(id, passphrase)
        .await?;
    Ok(output.result(
        &format!("switch {id} was never armed, and every receiver has dropped its body"),
        json!({ "switches": [], "withdrawn": id.to_string() }),
    )?)
}
