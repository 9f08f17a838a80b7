//! `panini send`, `prepare` and `resume`.

use std::path::Path;

use panini_node::home::{Home, SentState};
use panini_protocol::AnycastId;
use serde_json::json;

use crate::{
    arguments::{Collection, Send, Timeouts},
    failure::{Failure, Outcome},
    inputs,
    outbox::{self, group},
    switch,
    terminal::{Output, note, warn},
};

pub async fn send(home: &Home, arguments: Send, output: Output) -> Outcome {
    let Send {
        to,
        actual,
        follow_up,
        once,
        redraw,
        collection,
        timeouts,
        message_file,
    } = arguments;
    inputs::require_distinct(&[
        ("--to", to.as_deref()),
        ("the message", Some(&message_file)),
    ])?;
    if let Some(id) = follow_up {
        let (moved, message) = (
            to.as_deref().map(inputs::cards).transpose()?,
            inputs::message(&message_file)?,
        );
        let settings = outbox::settings(Collection::default(), &timeouts, Some(output)).await?;
        let outbox = outbox::open(home, settings)?;
        if let Some(cards) = moved {
            outbox.update_cards(id, &cards).await?;
        }
        outbox.follow_up(id, message).await?;
    } else {
        let group = group(&to.unwrap_or_default(), Some(actual), &collection)?;
        let message = inputs::message(&message_file)?;
        let mut settings = outbox::settings(collection, &timeouts, Some(output)).await?;
        (settings.once, settings.redraw) = (once, redraw);
        outbox::open(home, settings)?
            .send(&group, actual, message)
            .await?;
    }
    for id in unfinished(home).unwrap_or_default() {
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
    let settings = outbox::settings(collection, timeouts, None).await?;
    let (outbox, mut ids) = (outbox::open(home, settings)?, Vec::new());
    for done in 0..count {
        let id = outbox.prepare(&group).await;
        ids.push(
            id.inspect_err(|_| note(format_args!("{done} of {count} sets were prepared")))?
                .to_string(),
        );
    }
    Ok(output.result(&ids.join("\n"), json!({ "prepared": ids }))?)
}

pub async fn resume(
    home: &Home,
    id: Option<AnycastId>,
    timeouts: &Timeouts,
    output: Output,
) -> Outcome {
    let ids = id.map_or_else(|| unfinished(home), |id| Ok(vec![id]))?;
    if ids.is_empty() {
        note("nothing is unfinished");
    }
    let settings = outbox::settings(Collection::default(), timeouts, None).await?;
    let outbox = outbox::open(home, settings)?;
    let (mut finished, mut failures) = (Vec::new(), Vec::new());
    for id in ids {
        match outbox.resume(id).await {
            Ok(()) => {
                switch::announce(home, id);
                finished.push(id.to_string());
            }
            Err(error) => failures.push(error.into()),
        }
    }
    output.result(&finished.join("\n"), json!({ "finished": finished }))?;
    switch::warn_if_unattended(home, &home.switches().known().unwrap_or_default());
    Failure::join(failures)
}

fn unfinished(home: &Home) -> Outcome<Vec<AnycastId>> {
    let sent = home.sent()?.into_iter();
    Ok(sent
        .filter(|sent| sent.state == SentState::Unfinished)
        .map(|sent| sent.id)
        .collect())
}
