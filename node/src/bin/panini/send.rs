//! `panini send`, `prepare` and `resume`.

use std::{path::Path, sync::Arc};

use panini_node::home::{Card, Home, Message, Outbox, SendSettings, SentState};
use panini_protocol::{AnycastId, limits::MAX_SHUFFLE_RECEIVERS};
use serde_json::json;

use crate::{
    arguments::{Channel, Collection, Patience, Send},
    failure::{Failure, Outcome},
    mixnet::Membership,
    terminal::{Meter, Output, note, warn},
};

pub async fn send(home: &Home, arguments: Send, output: Output) -> Outcome {
    let Send {
        to,
        actual,
        follow_up,
        collection,
        patience,
        message_file,
    } = arguments;
    let id = if let Some(id) = follow_up {
        let message = message(&message_file)?;
        outbox(home, Collection::default(), &patience)
            .await?
            .follow_up(id, message)
            .await?;
        id
    } else {
        let group = group(&to.unwrap_or_default(), Some(actual), &collection)?;
        let message = message(&message_file)?;
        outbox(home, collection, &patience)
            .await?
            .send(&group, actual, message)
            .await?
    };
    output.result(&id.to_string(), json!({ "id": id.to_string() }))?;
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
    patience: &Patience,
    output: Output,
) -> Outcome {
    let group = group(to, None, &collection)?;
    let (outbox, mut ids) = (outbox(home, collection, patience).await?, Vec::new());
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
    patience: &Patience,
    output: Output,
) -> Outcome {
    let ids = id.map_or_else(|| unfinished(home), |id| Ok(vec![id]))?;
    if ids.is_empty() {
        note("nothing is unfinished");
    }
    let outbox = outbox(home, Collection::default(), patience).await?;
    let (mut finished, mut failures) = (Vec::new(), Vec::new());
    for id in ids {
        match outbox.resume(id).await {
            Ok(()) => finished.push(id.to_string()),
            Err(error) => failures.push(error.into()),
        }
    }
    output.result(&finished.join("\n"), json!({ "finished": finished }))?;
    crate::switch::warn_if_unattended(home, &home.switches().known()?);
    Failure::join(failures)
}

/// Reads the possible receivers, and says what is wrong with the order before any network is joined.
pub fn group(file: &Path, actual: Option<usize>, collection: &Collection) -> Outcome<Vec<Card>> {
    let group = Card::read_receivers(file)?;
    let (file, count) = (file.display(), group.len());
    if collection.network.is_none()
        && collection
            .channel
            .is_none_or(|channel| channel == Channel::Shuffle)
        && count > MAX_SHUFFLE_RECEIVERS
    {
        return Err(Failure::bad_input(format!(
            "{file} has {count} cards, and the shuffle takes up to {MAX_SHUFFLE_RECEIVERS}; name fewer, or use --channel nym"
        )));
    }
    match actual {
        Some(actual) if !(1..=count).contains(&actual) => {
            return Err(Failure::bad_input(format!(
                "--actual is {actual}, and {file} has {count} cards; ask for 1 to {count}"
            )));
        }
        Some(actual) if actual == count => {
            warn("every possible receiver gets the message, so this hides nothing about who has it")
        }
        _ => {}
    }
    Ok(group)
}

pub fn message(path: &Path) -> Outcome<Message> {
    if path != Path::new("-") {
        return Ok(Message::open(path)?);
    }
    Ok(Message::from_reader(crate::passphrase::standard_input()?))
}

pub async fn outbox(home: &Home, collection: Collection, patience: &Patience) -> Outcome<Outbox> {
    let mut settings = SendSettings::default();
    (settings.timeout, settings.retry_for) = (patience.timeout, patience.retry_for);
    settings.channel = match (collection.channel, collection.network) {
        (None | Some(Channel::Shuffle), None) => None,
        (Some(Channel::Shuffle), Some(_)) => {
            return Err(Failure::bad_input(
                "the shuffle uses no Nym network; drop --network, or use --channel nym",
            ));
        }
        (Some(Channel::Nym), None) => {
            return Err(Failure::bad_input(
                "--channel nym needs --network: mainnet, sandbox or a directory's URL",
            ));
        }
        (None | Some(Channel::Nym), Some(network)) => {
            warn(
                "Nym does not hide delays: whoever can hold one receiver's traffic back, and sees when keys reach you, learns which key is theirs. The shuffle has no such leak",
            );
            Some(Membership::join(network).await?)
        }
    };
    let meter = Meter::default();
    settings.progress = Arc::new(move |progress| meter.show(progress));
    home.outbox(settings).map_err(Failure::could_not_start)
}

fn unfinished(home: &Home) -> Outcome<Vec<AnycastId>> {
    let sent = home.sent()?.into_iter();
    Ok(sent
        .filter(|sent| sent.state == SentState::Unfinished)
        .map(|sent| sent.id)
        .collect())
}
