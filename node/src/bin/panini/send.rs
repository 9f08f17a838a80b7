//! `panini send`, `prepare` and `resume`.

use std::path::Path;

use futures::future::{join_all, try_join_all};
use panini_node::home::{Home, Sent, SentState};
use panini_protocol::AnycastId;
use serde_json::json;

use crate::{
    arguments::{Collection, Send, Timeouts},
    failure::{Failure, Outcome},
    inputs,
    outbox::{self, group},
    switch,
    terminal::{Output, note, warn},
    unlocking::unlock,
};

/// Preparations that wait run side by side, so that one visit serves them all. A listener takes only
/// so many links from one sender.
const MOST_WAITING_SETS: u16 = 32;

pub async fn send(
    mut home: Home,
    arguments: Send,
    passphrase_file: Option<&Path>,
    output: Output,
) -> Outcome {
    let Send {
        to,
        actual,
        follow_up,
        once,
        redraw,
        mut collection,
        timeouts,
        file_name,
        message_file,
    } = arguments;
    let message_file = message_file.or_else(|| inputs::after_mixers(&mut collection.mixed_by));
    let (message_file, mixed_by) = (
        message_file.ok_or_else(inputs::no_message)?,
        collection.mixed_by.clone(),
    );
    let mut others = vec![("--to", to.as_deref())];
    others.extend(inputs::each("--mixed-by", &mixed_by));
    others.push(("the message", Some(&message_file)));
    inputs::require_distinct(&others)?;
    inputs::require_no_stray_cards(&message_file, to.as_deref().as_slice())?;
    inputs::require_no_secrets_within(&message_file, &home, &[passphrase_file])?;
    let follow_up = follow_up.map(|text| inputs::id(&home, &text)).transpose()?;
    let spool = home.begin_send();
    unlock(&mut home, passphrase_file, &others).await?;
    let home = &home;
    let outbox = if let Some(id) = follow_up {
        let (moved, message) = (
            to.as_deref().map(inputs::cards).transpose()?,
            inputs::message(&message_file, file_name.as_deref())?,
        );
        let settings =
            outbox::settings(Collection::default(), &timeouts, &[], Some(output)).await?;
        let outbox = outbox::open(home, settings)?;
        if let Some(cards) = moved {
            outbox.update_cards(id, &cards).await?;
        }
        outbox.follow_up(id, message.begun_with(spool)).await?;
        outbox
    } else {
        let group = group(&to.unwrap_or_default(), Some(actual), &collection)?;
        let message = inputs::message(&message_file, file_name.as_deref())?;
        let mut settings = outbox::settings(collection, &timeouts, &group, Some(output)).await?;
        (settings.once, settings.redraw) = (once, redraw);
        let outbox = outbox::open(home, settings)?;
        outbox
            .send(&group, actual, message.begun_with(spool))
            .await?;
        outbox
    };
    for Sent { id, .. } in outbox.unfinished().await.unwrap_or_default() {
        warn(format_args!(
            "anycast {id} is unfinished; `panini resume` goes on with it"
        ));
    }
    Ok(())
}

pub async fn prepare(
    home: &Home,
    to: &Path,
    count: u16,
    collection: Collection,
    timeouts: &Timeouts,
    output: Output,
) -> Outcome {
    let group = group(to, None, &collection)?;
    if timeouts.wait.is_some() && count > MOST_WAITING_SETS {
        return Err(Failure::bad_input(format!(
            "with --wait, up to {MOST_WAITING_SETS} sets are prepared at once; give a lower --count"
        )));
    }
    let settings = outbox::settings(collection, timeouts, &group, None).await?;
    let (outbox, mut ids) = (outbox::open(home, settings)?, Vec::new());
    if timeouts.wait.is_some() {
        let prepared = try_join_all((0..count).map(|_| outbox.prepare(&group))).await?;
        ids.extend(prepared.iter().map(AnycastId::to_string));
    }
    for done in ids.len() as u16..count {
        let id = outbox.prepare(&group).await;
        ids.push(
            id.inspect_err(|_| note(format_args!("{done} of {count} sets were prepared")))?
                .to_string(),
        );
    }
    Ok(output.result(&ids.join("\n"), json!({ "prepared": ids }))?)
}

pub async fn resume(
    mut home: Home,
    id: Option<&str>,
    timeouts: &Timeouts,
    passphrase_file: Option<&Path>,
    output: Output,
) -> Outcome {
    let ids = id.map_or_else(|| unfinished(&home), |id| Ok(vec![inputs::id(&home, id)?]))?;
    let (mut finished, mut failures) = (Vec::new(), Vec::new());
    if ids.is_empty() {
        note("nothing is unfinished");
    } else {
        unlock(&mut home, passphrase_file, &[]).await?;
        let settings = outbox::settings(Collection::default(), timeouts, &[], None).await?;
        let (outbox, sent) = (outbox::open(&home, settings)?, home.sent()?);
        let waits = |id: &AnycastId| {
            timeouts.wait.is_some()
                || sent
                    .iter()
                    .any(|sent| sent.id == *id && sent.wait_left.is_some())
        };
        // One that waits for days must not hold the others up.
        let (waiting, others): (Vec<AnycastId>, Vec<AnycastId>) = ids.into_iter().partition(waits);
        let in_turn = async |ids: Vec<AnycastId>| {
            let mut outcomes = Vec::new();
            for id in ids {
                outcomes.push(
                    outbox
                        .resume(id)
                        .await
                        .inspect(|()| switch::announce(&home, id))
                        .map(|()| id),
                );
            }
            outcomes
        };
        let turns = waiting.into_iter().map(|id| vec![id]).chain([others]);
        for outcome in join_all(turns.map(in_turn)).await.into_iter().flatten() {
            match outcome {
                Ok(id) => finished.push(id.to_string()),
                Err(error) => failures.push(error.into()),
            }
        }
    }
    output.result(&finished.join("\n"), json!({ "finished": finished }))?;
    let known = home.switches().known().unwrap_or_default();
    switch::warn_if_unattended(&home, &known);
    switch::warn_if_both_stand(&known);
    Failure::join(failures)
}

fn unfinished(home: &Home) -> Outcome<Vec<AnycastId>> {
    let sent = home.sent()?.into_iter();
    Ok(sent
        .filter(|sent| {
            matches!(
                sent.state,
                SentState::Unfinished | SentState::Waiting | SentState::Restored
            ) || sent.state == SentState::Damaged && sent.has_message
        })
        .map(|sent| sent.id)
        .collect())
}
